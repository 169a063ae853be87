"""One interior-point iteration on a `Subproblem`: Mehrotra's predictor and corrector, then Gondzio's corrections."""

from typing import NamedTuple

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import kernel
from opf.acqp.iterate import Iterate
from opf.acqp.newton import NewtonSystem
from opf.acqp.subproblem import Subproblem

_DUAL_TOLERANCE = 1e-5
_ROOM = 0.1  # the share of its range by which a variable is at most pushed off a bound
_MOST_OFF_CENTRE = 10.0
_LEAST_REDUCTION = 0.01  # of the barrier, in one iteration
_REFINE_BELOW = 1e-5  # above this barrier the Newton system is well enough conditioned to need no refinement
_CENTRING_CORRECTIONS = 2


class Optimality(NamedTuple):
    """How far an iterate is from solving a QP."""

    slope: Floats  # the Lagrangian's gradient, without the bounds' multipliers
    mismatch: Floats
    primal: float
    dual: float  # in prices, relative to their mean where that is over 1


class Direction(NamedTuple):
    u: Floats
    y: Floats
    gap: Floats
    z: Floats
    primal_step: float  # the longest that keeps every gap at least 0
    dual_step: float

    @property
    def step(self) -> float:
        return min(self.primal_step, self.dual_step, 1.0)

    @property
    def progress(self) -> float:
        return min(self.primal_step, 1.0) + min(self.dual_step, 1.0)


def centred(qp: Subproblem, y: Floats, barrier: float) -> Iterate:
    """The point near the QP's origin at which each bound's complementarity is about `barrier`."""
    model, u = qp.model, qp.origin
    slope = qp.multiply(np.zeros(len(u)), y, qp.curvature)[0] + qp.gradient
    free, room, least = model.lower != model.upper, _ROOM * (model.upper - model.lower), np.sqrt(barrier)
    lower = model.lower + np.minimum(room, barrier / np.maximum(slope, least))
    upper = model.upper - np.minimum(room, barrier / np.maximum(-slope, least))
    below, above = np.flatnonzero(free & np.isfinite(lower)), np.flatnonzero(free & np.isfinite(upper))
    index, sign = np.concatenate([below, above]), np.repeat([1.0, -1.0], [len(below), len(above)])
    bound = np.concatenate([model.lower[below], model.upper[above]])
    inside = np.clip(u, lower, upper)
    gap = np.maximum(sign * (inside[index] - bound), 1e-16)
    # Voltages stay put, and their bounds give way instead: moving one end of a short line would drive a huge flow.
    inside[: model.states] = u[: model.states]
    z = barrier / gap
    unbalanced = slope - np.bincount(index, sign * z, len(u))
    z += np.clip(sign * unbalanced[index], 0, _MOST_OFF_CENTRE * z)
    return Iterate(inside, y, index, sign, gap, z, gap - sign * (inside[index] - bound))


def optimality(qp: Subproblem, point: Iterate) -> Optimality:
    slope, mismatch = qp.multiply(point.u - qp.origin, point.y, qp.curvature)
    slope += qp.gradient
    mismatch += qp.mismatch
    model = qp.model
    dual = _dual_error(slope, model.node_strength, model.lower, model.upper, point.index, point.sign, point.z, point.y)
    return Optimality(slope, mismatch, max(largest(mismatch), largest(point.shift)), dual)


def final_barrier(qp: Subproblem, point: Iterate) -> float:
    """The barrier at which the duality gap is a millionth of the objective, within what round-off allows."""
    return min(max(1e-6 * abs(qp.objective) / len(point.z), 1e-9), 1e-7)


def is_optimal(point: Iterate, state: Optimality, final: float) -> bool:
    """Tests stationarity and complementarity. Each caller judges feasibility by its own equations."""
    return point.barrier <= 1.5 * final and state.dual < _DUAL_TOLERANCE


def bound_curvature(point: Iterate) -> Floats:
    """Σ: what the barrier adds to the Hessian's diagonal."""
    return np.bincount(point.index, point.z / point.gap, len(point.u))


def predictor_corrector(system: NewtonSystem, point: Iterate, state: Optimality, least_barrier: float) -> Direction:
    def towards(target: Floats, refinements: int) -> Direction:
        """Newton's step to gap·z = target."""
        bounds = (point.index, point.sign, point.gap, point.z, point.shift, target)
        du, dy = system.solve(_barrier_descent(state.slope, *bounds), -state.mismatch, refinements)
        return Direction(du, dy, *_bound_steps(du, *bounds))

    barrier = point.barrier
    affine = towards(np.zeros(len(point.z)), 0)
    primal, dual = min(affine.primal_step, 1.0), min(affine.dual_step, 1.0)
    reachable = _mean_product(point.gap, affine.gap, primal, point.z, affine.z, dual)
    aim = max(barrier * min(max((reachable / barrier) ** 2, _LEAST_REDUCTION), 1.0), least_barrier)
    second_order = affine.gap * affine.z
    refinements = 2 if barrier < _REFINE_BELOW else 0
    target = aim - second_order
    best = towards(target, refinements)
    if best.step < max(min(affine.step, 0.5), 0.1):
        # The correction is for a full step, and misleads when the predictor gets nowhere near one.
        cautious = aim - primal * dual * second_order
        if (trial := towards(cautious, refinements)).step > best.step:
            best, target = trial, cautious
    for _ in range(_CENTRING_CORRECTIONS):
        if best.step > 0.9:
            break
        target = _recentred_target(point.gap, point.z, best, target, aim)
        if (trial := towards(target, refinements)).progress < 1.02 * best.progress:
            break
        best = trial
    return best


def advance(point: Iterate, along: Direction, longest: float = 1.0) -> float:
    """Step as far as the bounds, and the primal limit `longest`, allow. Returns the primal step."""
    margin = min(max(0.99, 1 - 10 * point.barrier), 0.9995)
    primal, dual = min(longest, margin * along.primal_step), min(1.0, margin * along.dual_step)
    point.u, point.gap = point.u + primal * along.u, point.gap + primal * along.gap
    point.y, point.z = point.y + dual * along.y, point.z + dual * along.z
    point.shift = (1 - primal) * point.shift
    return primal


@kernel
def largest(values: Floats) -> float:
    """The largest size; infinite if any is NaN."""
    worst, total = 0.0, 0.0
    for value in values:
        worst, total = max(worst, abs(value)), total + value
    return worst if total == total else np.inf


@kernel
def _dual_error(
    slope: Floats, strength: Floats, lower: Floats, upper: Floats, index: Ints, sign: Floats, z: Floats, y: Floats
) -> float:
    error = slope * (lower != upper)
    for k in range(len(index)):
        error[np.uint64(index[k])] -= sign[k] * z[k]
    for i in range(2 * len(strength)):
        error[i] /= strength[i >> 1]
    return largest(error) / max(1.0, np.abs(y).mean())


@kernel
def _barrier_descent(
    slope: Floats, index: Ints, sign: Floats, gap: Floats, z: Floats, shift: Floats, target: Floats
) -> Floats:
    descent = -slope
    for k in range(len(index)):
        descent[np.uint64(index[k])] += sign[k] * (target[k] + z[k] * shift[k]) / gap[k]
    return descent


@kernel
def _bound_steps(
    du: Floats, index: Ints, sign: Floats, gap: Floats, z: Floats, shift: Floats, target: Floats
) -> tuple[Floats, Floats, float, float]:
    d_gap, d_z = np.empty(len(z)), np.empty(len(z))
    primal, dual = 1e3, 1e3
    for k in range(len(z)):
        d_gap[k] = sign[k] * du[np.uint64(index[k])] - shift[k]
        d_z[k] = (target[k] - z[k] * d_gap[k]) / gap[k] - z[k]
        if gap[k] + primal * d_gap[k] < 0:
            primal = -gap[k] / d_gap[k]
        if z[k] + dual * d_z[k] < 0:
            dual = -z[k] / d_z[k]
    return d_gap, d_z, primal, dual


@kernel
def _recentred_target(gap: Floats, z: Floats, along: Direction, target: Floats, aim: float) -> Floats:
    """Pull the products that a longer step would leave far from `aim` back to within a factor of 10."""
    primal, dual = min(1.0, 1.5 * along.primal_step + 0.2), min(1.0, 1.5 * along.dual_step + 0.2)
    pulled = np.empty(len(z))
    for k in range(len(z)):
        product = (gap[k] + primal * along.gap[k]) * (z[k] + dual * along.z[k])
        pulled[k] = target[k] + max(min(max(product, 0.1 * aim), 10 * aim) - product, -10 * aim)
    return pulled


@kernel
def _mean_product(gap: Floats, d_gap: Floats, primal: float, z: Floats, d_z: Floats, dual: float) -> float:
    total = 0.0
    for k in range(len(z)):
        total += (gap[k] + primal * d_gap[k]) * (z[k] + dual * d_z[k])
    return total / len(z)
