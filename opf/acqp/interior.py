"""One interior-point iteration on a `Subproblem`: Mehrotra's predictor and corrector, then Gondzio's corrections."""

from typing import NamedTuple

import numpy as np

from grid.arrays import Floats
from opf.acqp import bounds
from opf.acqp.bounds import largest, mean_size
from opf.acqp.iterate import Iterate
from opf.acqp.newton import NewtonSystem
from opf.acqp.subproblem import Subproblem

_DUAL_TOLERANCE = 1e-5
_OFF_CENTRE, _OFF_CENTRE_WHEN_WARM = 10.0, 1e3  # in barriers: the most by which a start's product may be too large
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


def centred(qp: Subproblem, y: Floats, barrier: float, warm: bool = False) -> Iterate:
    """The point near the QP's origin at which each bound's complementarity is about `barrier`.

    The multipliers y of a `warm` start are believed, so those of the bounds may stray further to agree with them.
    """
    model, u = qp.model, qp.origin.copy()
    slope = qp.multiply(np.zeros(len(u)), y, qp.curvature)[0] + qp.gradient
    index, found = np.empty(2 * len(u), np.int64), np.empty((4, 2 * len(u)))
    off_centre = _OFF_CENTRE_WHEN_WARM if warm else _OFF_CENTRE
    count = bounds.centre(model.lower, model.upper, model.states, barrier, off_centre, slope, u, index, found)
    return Iterate(u, y, index[:count], *found[:, :count])


def optimality(qp: Subproblem, point: Iterate) -> Optimality:
    slope, mismatch = qp.multiply(point.u - qp.origin, point.y, qp.curvature)
    slope += qp.gradient
    mismatch += qp.mismatch
    model, error = qp.model, np.empty(len(slope))
    bounds.unbalanced_slope(
        slope, model.node_strength, model.lower, model.upper, point.index, point.sign, point.z, error
    )
    dual = largest(error) / max(1.0, mean_size(point.y))
    return Optimality(slope, mismatch, max(largest(mismatch), largest(point.shift)), dual)


def final_barrier(qp: Subproblem, point: Iterate) -> float:
    """The barrier at which the duality gap is a millionth of the objective, within what round-off allows."""
    return min(max(1e-6 * abs(qp.objective) / len(point.z), 1e-9), 1e-7)


def is_optimal(point: Iterate, state: Optimality, final: float) -> bool:
    """Tests stationarity and complementarity. Each caller judges feasibility by its own equations."""
    return point.barrier <= 1.5 * final and state.dual < _DUAL_TOLERANCE


def predictor_corrector(system: NewtonSystem, point: Iterate, state: Optimality, least_barrier: float) -> Direction:
    count, lacking = len(point.z), -state.mismatch

    def towards(target: Floats, refinements: int) -> Direction:
        """Newton's step to gap·z = target."""
        given, descent = (point.index, point.sign, point.gap, point.z, point.shift, target), -state.slope
        bounds.subtract_barrier_slope(*given, descent)
        du, dy = system.solve(descent, lacking, refinements)
        d_gap, d_z = np.empty(count), np.empty(count)
        return Direction(du, dy, d_gap, d_z, *bounds.steps(*given, du, d_gap, d_z))

    def products(along: Direction, primal: float, dual: float) -> Floats:
        found = np.empty(count)
        bounds.products_after(point.gap, along.gap, min(primal, 1.0), point.z, along.z, min(dual, 1.0), found)
        return found

    barrier = point.barrier
    affine = towards(np.zeros(count), 0)
    primal, dual = min(affine.primal_step, 1.0), min(affine.dual_step, 1.0)
    reachable = mean_size(products(affine, primal, dual))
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
        pulled = products(best, 1.5 * best.primal_step + 0.2, 1.5 * best.dual_step + 0.2)
        bounds.recentre(target, aim, pulled)
        target = pulled
        if (trial := towards(target, refinements)).progress < 1.02 * best.progress:
            break
        best = trial
    return best


def advance(point: Iterate, along: Direction, longest: float = 1.0) -> float:
    """Step as far as the bounds, and the primal limit `longest`, allow. Returns the primal step."""
    margin = min(max(0.99, 1 - 10 * point.barrier), 0.9995)
    primal, dual = min(longest, margin * along.primal_step), min(1.0, margin * along.dual_step)
    point.u, point.gap = moved(point.u, primal, along.u), moved(point.gap, primal, along.gap)
    point.y, point.z = moved(point.y, dual, along.y), moved(point.z, dual, along.z)
    point.shift = (1 - primal) * point.shift
    return primal


def moved(origin: Floats, length: float, direction: Floats) -> Floats:
    found = np.empty(len(origin))
    bounds.add_multiple(origin, length, direction, found)
    return found
