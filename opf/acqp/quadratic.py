"""One QP solved in full, as the papers do."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from opf.acqp import interior
from opf.acqp.bounds import largest
from opf.acqp.damping import DampedSystem
from opf.acqp.elastic import ElasticSlacks
from opf.acqp.iterate import Iterate, pack, unpack
from opf.acqp.model import Model, with_interior
from opf.acqp.monitoring import monitor
from opf.acqp.subproblem import Subproblem, linearise
from opf.acqp.threads import across_blocks
from opf.program import Point, Program

_MOST_ITERATIONS = 150
_PRIMAL_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class QpResult:
    point: Point
    reduced_costs: Floats  # (variables,) $ per p.u.: positive at a lower bound, negative at an upper
    solved: bool
    violation_pu: float  # the largest elastic slack: above 0, the QP's own constraints cannot all be met
    inner_iterations: int
    predicted_outflow: Complexes  # (blocks, buses) by the linearisation


class Minimum(NamedTuple):
    point: Iterate
    state: interior.Optimality
    solved: bool
    violation: float
    iterations: int


def minimise(model: Model, origin: Floats, y: Floats) -> Minimum:
    """Solve the QP at `origin`, with the cost's curvature only, from the multipliers y. Circles stay exact."""
    at, no_prices = model.evaluate(origin), np.zeros(len(y))
    qp = linearise(model, origin, at, no_prices)
    point, system, elastic = interior.centred(qp, y, 0.1), DampedSystem(model), ElasticSlacks(model)
    iterations = 0
    while True:
        if elastic.add_where_needed(point):
            qp = linearise(model, np.append(qp.origin, np.zeros(len(point.u) - len(qp.origin))), at, no_prices)
        if len(model.circles):
            qp = _with_circles_at(qp, point)
        state, final = interior.optimality(qp, point), interior.final_barrier(qp, point)
        if elastic.violation(point) > 1e-6:
            final *= 100  # multipliers at the elastic price leave less room above round-off
        solved = interior.is_optimal(point, state, final) and state.primal < _PRIMAL_TOLERANCE
        if solved or iterations == _MOST_ITERATIONS or not system.factor_convex(qp, point):
            return Minimum(point, state, solved, elastic.violation(point), iterations)
        along = interior.predictor_corrector(system, point, state, final)
        if not np.isfinite(largest(along.u) + largest(along.z)):
            return Minimum(point, state, False, elastic.violation(point), iterations)
        interior.advance(point, along)
        iterations += 1


def _with_circles_at(qp: Subproblem, point: Iterate) -> Subproblem:
    """The same linearised network, with the devices expanded about the point."""
    model, prices = qp.model, np.zeros(len(point.y))
    origin = np.append(qp.origin[: model.states], point.u[model.states :])
    prices[model.circles.rows] = point.y[model.circles.rows]
    return linearise(model, origin, model.evaluate(origin), prices)


def solve_qp(
    program: Program,
    origin: Point,
    monitored: Bools,
    lower: Floats,
    upper: Floats,
    vm_min: Floats | None = None,
    vm_max: Floats | None = None,
    threads: int | None = None,
) -> QpResult:
    """Linearise at `origin`, with the cost's curvature only, and the limits of the (blocks, branches) `monitored`.

    Exclusive pairs are not enforced: bar a direction by its upper bound.
    """
    with across_blocks(program, threads) as spread, np.errstate(all="ignore"):
        model = Model(replace(program, lower=lower, upper=upper), spread)
        order = model.numbering.elimination.order
        for bounds, magnitude in ((model.lower, vm_min), (model.upper, vm_max)):
            if magnitude is not None:
                model.state(bounds)[..., 1] = magnitude[:, order] ** 2
        states = slice(model.states)
        model.lower[states], model.upper[states] = with_interior(model.lower[states], model.upper[states])
        u, y = unpack(model, Point(origin.x, origin.voltage))
        limited = np.isfinite(model.grids.limit[model.grids.variant])
        positions = np.flatnonzero(monitored[:, model.numbering.branch, None] & limited)
        margins = monitor(model, u, model.evaluate(u), positions)
        u, y = np.append(u, margins), np.append(y, np.zeros(len(positions)))
        solution = minimise(model, u, y)
        point, state = solution.point, solution.state
        found = pack(model, point.u, point.y)
        injected = (program.injection_matrix() @ found.x).reshape(program.load.shape)
        return QpResult(
            found,
            state.slope[model.devices] * model.price_scale,
            solution.solved,
            solution.violation,
            solution.iterations,
            injected - program.load,
        )
