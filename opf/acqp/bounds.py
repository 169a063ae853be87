"""The interior-point method's arithmetic on the variables' bounds, whose arrays `Iterate` describes."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import lean_kernel
from opf.acqp.quads import four_of, load, plus, sizes, total

_LONGEST_STEP = 1e3
_ROOM = 0.1  # the share of its range by which a variable is at most pushed off a bound


@lean_kernel
def largest(values: Floats) -> float:
    """The largest size; infinite if any is NaN."""
    worst, bits = 0, values.view(np.int64)  # sizes have the order of their bits, which the compiler can vectorise
    for i in range(len(bits)):
        worst = max(worst, bits[i] & 0x7FFFFFFFFFFFFFFF)
    size = np.int64(worst).view(np.float64)
    return size if size == size else np.inf


@lean_kernel
def mean_size(values: Floats) -> float:
    sums, whole = four_of(0.0), len(values) - len(values) % 4
    for i in range(0, whole, 4):
        sums = plus(sums, sizes(load(values, i)))
    rest = 0.0
    for i in range(whole, len(values)):
        rest += abs(values[i])
    return (total(sums) + rest) / len(values)


@lean_kernel
def add_multiple(origin: Floats, length: float, direction: Floats, moved: Floats) -> None:
    for i in range(len(origin)):
        moved[i] = origin[i] + length * direction[i]


@lean_kernel
def unbalanced_slope(
    slope: Floats, strength: Floats, lower: Floats, upper: Floats, index: Ints, sign: Floats, z: Floats, error: Floats
) -> None:
    """The dual residual. That of a node's θ and w is relative to the node's strength."""
    for i in range(len(slope)):
        error[i] = slope[i] * (lower[i] != upper[i])
    for k in range(len(index)):
        error[np.uint64(index[k])] -= sign[k] * z[k]
    for j in range(len(strength)):
        error[2 * j] /= strength[j]
        error[2 * j + 1] /= strength[j]


@lean_kernel
def add_curvature(index: Ints, gap: Floats, z: Floats, diagonal: Floats) -> None:
    """Σ: what the barrier adds to the Hessian's diagonal."""
    for k in range(len(index)):
        diagonal[np.uint64(index[k])] += z[k] / gap[k]


@lean_kernel
def subtract_barrier_slope(
    index: Ints, sign: Floats, gap: Floats, z: Floats, shift: Floats, target: Floats, descent: Floats
) -> None:
    for k in range(len(index)):
        descent[np.uint64(index[k])] += sign[k] * (target[k] + z[k] * shift[k]) / gap[k]


@lean_kernel
def steps(
    index: Ints,
    sign: Floats,
    gap: Floats,
    z: Floats,
    shift: Floats,
    target: Floats,
    du: Floats,
    d_gap: Floats,
    d_z: Floats,
) -> tuple[float, float]:
    """The changes that go with du. Returns the longest primal and dual steps that keep every gap and z at least 0."""
    primal, dual = _LONGEST_STEP, _LONGEST_STEP
    for k in range(len(z)):
        of_gap = sign[k] * du[np.uint64(index[k])] - shift[k]
        of_z = (target[k] - z[k] * of_gap) / gap[k] - z[k]
        d_gap[k], d_z[k] = of_gap, of_z
        if min(gap[k] + primal * of_gap, z[k] + dual * of_z) < 0:
            primal = -gap[k] / of_gap if gap[k] + primal * of_gap < 0 else primal
            dual = -z[k] / of_z if z[k] + dual * of_z < 0 else dual
    return primal, dual


@lean_kernel
def gap_steps(index: Ints, sign: Floats, gap: Floats, du: Floats, d_gap: Floats) -> float:
    """The same for a step that moves u alone."""
    primal = _LONGEST_STEP
    for k in range(len(gap)):
        d_gap[k] = sign[k] * du[np.uint64(index[k])]
        if gap[k] + primal * d_gap[k] < 0:
            primal = -gap[k] / d_gap[k]
    return primal


@lean_kernel
def products_after(
    gap: Floats, d_gap: Floats, primal: float, z: Floats, d_z: Floats, dual: float, found: Floats
) -> None:
    for k in range(len(z)):
        found[k] = (gap[k] + primal * d_gap[k]) * (z[k] + dual * d_z[k])


@lean_kernel
def recentre(target: Floats, aim: float, products: Floats) -> None:
    """Turn the products into the target that pulls those far from `aim` back to within a factor of 10."""
    for k in range(len(target)):
        products[k] = target[k] + max(min(max(products[k], 0.1 * aim), 10 * aim) - products[k], -10 * aim)


@lean_kernel
def centre(
    lower: Floats,
    upper: Floats,
    states: int,
    barrier: float,
    off_centre: float,
    slope: Floats,
    u: Floats,
    index: Ints,
    found: Floats,
) -> int:
    """Move u inside its bounds, until each product is about `barrier`. Returns the count of bounds.

    The rows of `found` get their sign, gap, z and shift. Voltages stay put, and their bounds give way instead, because
    moving one end of a short line would drive a huge flow. To balance the slope, a product may be up to `off_centre`
    barriers larger.
    """
    least, count = np.sqrt(barrier), 0
    for i in range(len(u)):
        if lower[i] == upper[i]:
            continue
        room, first, unbalanced = _ROOM * (upper[i] - lower[i]), count, slope[i]
        inside = max(u[i], lower[i] + min(room, barrier / max(slope[i], least)))
        inside = min(inside, upper[i] - min(room, barrier / max(-slope[i], least)))
        u[i] = u[i] if i < states else inside
        for sign, bound in ((1.0, lower[i]), (-1.0, upper[i])):
            if np.isfinite(bound):
                gap = max(sign * (inside - bound), 1e-16)
                index[count], found[0, count], found[1, count], found[2, count] = i, sign, gap, barrier / gap
                found[3, count] = gap - sign * (u[i] - bound)
                unbalanced, count = unbalanced - sign * barrier / gap, count + 1
        for k in range(first, count):
            found[2, k] += min(max(found[0, k] * unbalanced, 0.0), off_centre * found[2, k])
    return count
