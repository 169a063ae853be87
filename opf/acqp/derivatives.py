"""Branch flows and their first and second derivatives, in the angle θ and w = |V|².

With u = V_n·conj(V_f), a branch's flows at its near and far ends are

    S_n = conj(y_nn)·w_n + conj(y_nf)·u        S_f = conj(y_ff)·w_f + conj(y_fn)·conj(u)

and du = u·(j·dθ_n − j·dθ_f + dw_n/2w_n + dw_f/2w_f). `state` is (blocks, nodes, 2): θ and w. Derivatives are stored as
the symmetric matrix [[H, Jᵀ], [J, 0]] in 4×4 blocks over (θ, w, λ_P, λ_Q): one for each node and one for each branch.
"""

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.compiling import lean_kernel, lean_subroutine
from opf.acqp.grids import Grids
from opf.acqp.simd import clear

# A rating is held as √(|S|² + (εR)²) ≤ R·√(1 + ε²): the same set as |S| ≤ R, nearly as linear, and smooth at S = 0.
SMOOTHING = 0.1


@lean_kernel
def evaluate(
    first: int, last: int, grids: Grids, state: Floats, voltages: Complexes, mutual: Complexes, outflow: Floats
) -> None:
    """Each node's V, each branch's u, and the (blocks, nodes, 2) active and reactive power leaving each node."""
    for b in range(first, last):
        voltage = voltages[b]
        y, shunt, out, at = grids.admittance[grids.variant[b]], grids.shunt[grids.variant[b]], outflow[b], state[b]
        for j in range(len(voltage)):
            magnitude = np.sqrt(at[j, 1])
            voltage[j] = complex(magnitude * np.cos(at[j, 0]), magnitude * np.sin(at[j, 0]))
            out[j, 0], out[j, 1] = shunt[j].real * at[j, 1], shunt[j].imag * at[j, 1]
        for k in range(len(y)):
            n, f = np.uint64(grids.near[k]), np.uint64(grids.far[k])
            u = mutual[b, k] = voltage[n] * np.conj(voltage[f])
            s_near, s_far = y[k, 0] * at[n, 1] + y[k, 1] * u, y[k, 3] * at[f, 1] + y[k, 2] * np.conj(u)
            out[n, 0] += s_near.real
            out[n, 1] += s_near.imag
            out[f, 0] += s_far.real
            out[f, 1] += s_far.imag


@lean_subroutine
def _end_flow(y: Complexes, k: int, at_far_end: bool, u: complex, w_near: float, w_far: float) -> tuple[complex, ...]:
    """S at one end, and its derivatives by θ_n (the negative of that by θ_f), w_n and w_f."""
    if not at_far_end:
        shared = y[k, 1] * u
        return y[k, 0] * w_near + shared, 1j * shared, y[k, 0] + shared * (0.5 / w_near), shared * (0.5 / w_far)
    shared = y[k, 2] * np.conj(u)
    return y[k, 3] * w_far + shared, -1j * shared, shared * (0.5 / w_near), y[k, 3] + shared * (0.5 / w_far)


@lean_subroutine
def _add_curvature(
    node: Floats, branch: Floats, k: int, n: int, f: int, share: complex, w_near: float, w_far: float
) -> None:
    """The Hessian of g = Re(share), where share ∝ u.

    Its second variation is −g·(a² + b²) + 2·(∂g/∂θ)·a·c, with a = dθ_n − dθ_f, b = dw_n/2w_n − dw_f/2w_f and
    c = dw_n/2w_n + dw_f/2w_f.
    """
    aa, ac = -share.real, -share.imag
    near, far = 0.5 / w_near, 0.5 / w_far
    node[n, 0, 0] += aa
    node[n, 0, 1] += ac * near
    node[n, 1, 0] += ac * near
    node[n, 1, 1] += aa * near * near
    node[f, 0, 0] += aa
    node[f, 0, 1] -= ac * far
    node[f, 1, 0] -= ac * far
    node[f, 1, 1] += aa * far * far
    branch[k, 0, 0] -= aa
    branch[k, 0, 1] += ac * far
    branch[k, 1, 0] -= ac * near
    branch[k, 1, 1] -= aa * near * far


@lean_subroutine
def _add_jacobian(node: Floats, j: int, by_angle: complex, by_w: complex) -> None:
    node[j, 2, 0] += by_angle.real
    node[j, 3, 0] += by_angle.imag
    node[j, 2, 1] += by_w.real
    node[j, 3, 1] += by_w.imag


@lean_subroutine
def add_outer_product(node: Floats, branch: Floats, k: int, n: int, f: int, g: Floats, i: int, weight: float) -> None:
    """Add weight·g[i]·g[i]ᵀ, for a gradient over (θ_n, w_n, θ_f, w_f)."""
    for r in range(2):
        for c in range(2):
            node[n, r, c] += weight * g[i, r] * g[i, c]
            node[f, r, c] += weight * g[i, 2 + r] * g[i, 2 + c]
            branch[k, r, c] += weight * g[i, r] * g[i, 2 + c]


@lean_kernel
def linearise_balance(
    first: int,
    last: int,
    grids: Grids,
    state: Floats,
    mutual: Complexes,
    prices: Floats,
    nodes: Floats,
    branches: Floats,
) -> None:
    """The outflow's Jacobian, and the Hessian of prices·outflow."""
    for b in range(first, last):
        y, shunt = grids.admittance[grids.variant[b]], grids.shunt[grids.variant[b]]
        node, branch = nodes[b], branches[b]
        clear(node)
        clear(branch)
        for k in range(len(y)):
            n, f = np.uint64(grids.near[k]), np.uint64(grids.far[k])
            u, w_near, w_far = mutual[b, k], state[b, n, 1], state[b, f, 1]
            _, angle, own, other = _end_flow(y, k, False, u, w_near, w_far)
            _add_jacobian(node, n, angle, own)
            branch[k, 2, 0], branch[k, 3, 0] = -angle.real, -angle.imag
            branch[k, 2, 1], branch[k, 3, 1] = other.real, other.imag
            _, angle, other, own = _end_flow(y, k, True, u, w_near, w_far)
            _add_jacobian(node, f, -angle, own)
            branch[k, 0, 2], branch[k, 0, 3] = angle.real, angle.imag
            branch[k, 1, 2], branch[k, 1, 3] = other.real, other.imag
            near_price, far_price = complex(prices[b, n, 0], prices[b, n, 1]), complex(prices[b, f, 0], prices[b, f, 1])
            share = (np.conj(near_price) * y[k, 1] + far_price * np.conj(y[k, 2])) * u
            _add_curvature(node, branch, k, n, f, share, w_near, w_far)
        for j in range(len(node)):
            _add_jacobian(node, j, 0j, shunt[j])
            for r in range(2):
                node[j, r, 2], node[j, r, 3] = node[j, 2, r], node[j, 3, r]


@lean_kernel
def limit_excess(grids: Grids, state: Floats, mutual: Complexes, limits: Ints, excess: Floats) -> None:
    """By how much each of the (rows, 3) limits, given as block, branch and kind, is exceeded."""
    for i in range(len(limits)):
        b, k, kind = limits[i, 0], limits[i, 1], limits[i, 2]
        n, f, bound = grids.near[k], grids.far[k], grids.limit[grids.variant[b], k, kind]
        if kind < 2:
            s = _end_flow(
                grids.admittance[grids.variant[b]], k, kind == 1, mutual[b, k], state[b, n, 1], state[b, f, 1]
            )[0]
            excess[i] = np.sqrt(s.real**2 + s.imag**2 + (SMOOTHING * bound) ** 2) - bound * np.sqrt(1 + SMOOTHING**2)
        else:
            excess[i] = (5 - 2 * kind) * (state[b, n, 0] - state[b, f, 0]) - bound


@lean_kernel
def linearise_limits(
    grids: Grids,
    state: Floats,
    mutual: Complexes,
    limits: Ints,
    prices: Floats,
    nodes: Floats,
    branches: Floats,
    gradients: Floats,
    across: Floats,
) -> None:
    """Each limit's gradient over (θ_n, w_n, θ_f, w_f). Adds the Hessian of prices·excess. `across` is scratch."""
    clear(gradients)
    for i in range(len(limits)):
        b, k, kind = limits[i, 0], limits[i, 1], limits[i, 2]
        if kind >= 2:
            gradients[i, 0], gradients[i, 2] = 5 - 2 * kind, 2 * kind - 5
            continue
        n, f, y, u = grids.near[k], grids.far[k], grids.admittance[grids.variant[b]], mutual[b, k]
        s, by_angle, by_near, by_far = _end_flow(y, k, kind == 1, u, state[b, n, 1], state[b, f, 1])
        floor = SMOOTHING * grids.limit[grids.variant[b], k, kind]
        size, price = np.sqrt(s.real**2 + s.imag**2 + floor**2), max(prices[i], 0.0)
        flow = np.sqrt(s.real**2 + s.imag**2)
        turn = np.conj(s) * (1 / flow) if flow > 0 else 1 + 0j
        for c, derivative in enumerate((by_angle, by_near, -by_angle, by_far)):
            across[0, c], across[1, c] = (turn * derivative).real, (turn * derivative).imag
            gradients[i, c] = across[0, c] * flow / size
        # The norm's own curvature, along S and across it; then that of S.
        for side in range(2):
            weight = price / size * (1.0 if side else (floor / size) ** 2)
            add_outer_product(nodes[b], branches[b], k, n, f, across, side, weight)
        share = (np.conj(s) * y[k, 1] if kind == 0 else s * np.conj(y[k, 2])) * u * (price / size)
        _add_curvature(nodes[b], branches[b], k, n, f, share, state[b, n, 1], state[b, f, 1])


@lean_kernel
def limits_near(grids: Grids, state: Floats, mutual: Complexes, loading: float, monitored: Bools, found: Ints) -> int:
    """List the flat positions in `monitored` of the other limits that are at least this loaded. Returns their count."""
    count, relaxed = 0, 1 / loading
    for b in range(len(state)):
        y, limit = grids.admittance[grids.variant[b]], grids.limit[grids.variant[b]]
        for k in range(len(y)):
            n, f, u = np.uint64(grids.near[k]), np.uint64(grids.far[k]), mutual[b, k]
            s_near, s_far = y[k, 0] * state[b, n, 1] + y[k, 1] * u, y[k, 3] * state[b, f, 1] + y[k, 2] * np.conj(u)
            angle = state[b, n, 0] - state[b, f, 0]
            near_limit = (
                s_near.real**2 + s_near.imag**2 >= (loading * limit[k, 0]) ** 2,
                s_far.real**2 + s_far.imag**2 >= (loading * limit[k, 1]) ** 2,
                angle >= min(loading * limit[k, 2], relaxed * limit[k, 2]),
                -angle >= min(loading * limit[k, 3], relaxed * limit[k, 3]),
            )
            for kind in range(4 * (near_limit[0] | near_limit[1] | near_limit[2] | near_limit[3])):
                if near_limit[kind] and not monitored[b, k, kind]:
                    found[count] = 4 * (b * len(y) + k) + kind
                    count += 1
    return count
