"""The optimum of a program under the DC model, with no storage unit charging and discharging at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import polynomial

from grid.arrays import Ints
from grid.messages import listed
from opf.convex.cones import ConeProgram, ConeSolution, ModelError, elastic
from opf.convex.dc_model import DcModel
from opf.convex.devices import irregular_costs
from opf.convex.infeasibility import MOST_NAMED, VIOLATION_PRICES, branch_faults, link_faults
from opf.convex.solvers import solve_clarabel
from opf.convex.storage_statuses import choose_idle
from opf.model.solution import Status
from opf.program import Point, Program

FEASIBLE_PU = 1e-6
_OVERLAP_PU = 1e-7
_OPTIMAL = 1e-6  # relative
_SEARCHED_PAIRS = 600  # with more, statuses are searched for only if rounding them leaves no solution
_COST_UPDATES = 30
_solver = partial(solve_clarabel, tolerance=1e-9)


@dataclass(frozen=True, eq=False)
class DcOutcome:
    status: Status  # in the DC model
    point: Point  # finite, whatever the status
    objective: float
    message: str = ""
    solves: int = 0
    iterations: int = 0


def solve_dc(
    program: Program,
    loss_fraction: float = 0.0,
    block_names: Sequence[str] | None = None,
    link_names: dict[int, str] | None = None,
) -> DcOutcome:
    """Links on voltage magnitudes are dropped. Names are for the message, as in `infeasibility.prove_program`."""
    x = np.clip(0.0, program.lower, program.upper)
    point = Point(x, np.ones(program.load.shape, complex))
    try:
        model = DcModel(program, loss_fraction)
        relaxed = _solve(model, program)
        if relaxed.status == "infeasible":
            point, message = _least_violation(model, block_names, link_names or {})
            return DcOutcome("infeasible", point, program.objective(point.x), message, model.solves, model.iterations)
        found = _exclusive(model, relaxed) if relaxed.has_point else relaxed
        status, message = _verdict(model, relaxed, found)
        if relaxed.has_point:
            point = model.read_point(found if found.has_point else relaxed)
        return DcOutcome(status, point, program.objective(point.x), message, model.solves, model.iterations)
    except ModelError as error:
        return DcOutcome("failed", point, program.objective(x), str(error))


def _solve(model: DcModel, program: Program) -> ConeSolution:
    """A cost that is not a convex quadratic is replaced by one that touches it, until the point stays put."""
    found, irregular = model.solve(program, _solver), irregular_costs(program)
    if not len(irregular):
        return found
    true = np.pad(program.cost[irregular], ((0, 0), (1, 0))).T
    for _ in range(_COST_UPDATES):
        if not found.has_point:
            return found
        at, cost = found.z[irregular], program.cost.copy()
        slope, curvature = (polynomial.polyval(at, polynomial.polyder(true, order), tensor=False) for order in (1, 2))
        cost[irregular] = 0
        cost[irregular, 1] = np.maximum(curvature / 2, 0)
        cost[irregular, 0] = slope - 2 * cost[irregular, 1] * at
        found = model.solve(replace(program, cost=cost), _solver)
        if abs(found.z[irregular] - at).max() < FEASIBLE_PU:
            return found
    return replace(found, status="inaccurate") if found.has_point else found


def _exclusive(model: DcModel, relaxed: ConeSolution) -> ConeSolution:
    """Round each unit that does both to its net direction. If that costs something, search for better directions."""
    rounded = _rounded(model, relaxed, np.zeros(0, int))
    if rounded.has_point and (
        _excess(model, relaxed, rounded) <= _OPTIMAL or len(model.program.exclusive) > _SEARCHED_PAIRS
    ):
        return rounded
    while True:
        watched = len(model.watched)
        idle = choose_idle(model.cone_program(model.program), model.program.exclusive, [relaxed.z, rounded.z])
        if idle is None:
            return rounded
        searched = _solve(model, _with_idle(model.program, idle))
        if searched.has_point:
            return rounded if rounded.has_point and _excess(model, rounded, searched) > 0 else searched
        if len(model.watched) == watched:
            return rounded


def _rounded(model: DcModel, found: ConeSolution, idle: Ints) -> ConeSolution:
    pairs = model.program.exclusive
    while found.has_point and (both := pairs[found.z[pairs].min(axis=1) > _OVERLAP_PU]).size:
        idle = np.append(idle, both[np.arange(len(both)), found.z[both].argmin(axis=1)])
        found = _solve(model, _with_idle(model.program, idle))
    return found


def _with_idle(program: Program, idle: Ints) -> Program:
    upper = program.upper.copy()
    upper[idle] = 0
    return replace(program, upper=upper)


def _excess(model: DcModel, better: ConeSolution, worse: ConeSolution) -> float:
    low, high = (model.program.objective(found.z[: len(model.program.lower)]) for found in (better, worse))
    return (high - low) / max(abs(high), 1.0)


def _verdict(model: DcModel, relaxed: ConeSolution, found: ConeSolution) -> tuple[Status, str]:
    if not relaxed.has_point:
        return "failed", "the solver failed on the DC model"
    if not found.has_point:
        return "infeasible", "no DC plan was found in which no storage unit charges and discharges at once (not proved)"
    violation = model.violation(found.z)
    if violation > FEASIBLE_PU:
        return "failed", f"the plan misses the DC model's own constraints by {violation:.2g} p.u."
    if found.status != "solved":
        return "feasible", "the solver stopped before the DC plan was optimal"
    excess = _excess(model, relaxed, found)
    return "ok", f"the storage directions are within {100 * excess:.2g}% of the best" if excess > _OPTIMAL else ""


def _least_violation(model: DcModel, blocks: Sequence[str] | None, links: dict[int, str]) -> tuple[Point, str]:
    """Branches are blamed only if supply could match demand without them."""
    program = model.program

    def least(prices: dict[str, float], cones: ConeProgram) -> ConeSolution:
        found = _solver(elastic(cones, prices))
        return replace(found, z=found.z[: len(cones.linear)])

    found = model.solve(program, partial(least, {"flow": 1.0}))
    if not found.has_point:
        model = DcModel(program, model.loss_fraction)
        found = model.solve(program, partial(least, VIOLATION_PRICES), rounds=1)
    if not found.has_point:
        raise ModelError("the DC model has no solution, and the solver failed to find where the fault lies")
    point = model.read_point(found)
    assert point.limit_prices is not None
    surplus = model.surplus(found.z) * program.networks[0].base_mva
    message = "the DC model has no solution, which does not prove that the AC problem has none"
    worst = int(abs(surplus).argmax())
    if abs(surplus[worst]) > FEASIBLE_PU:
        where = blocks[worst] if blocks else f"step {worst}"
        message += (
            f": at best it is {abs(surplus[worst]):.4g} MW {'short' if surplus[worst] < 0 else 'in excess'} in {where}"
        )
    if limits := branch_faults(program, point.limit_prices) + link_faults(found.duals["links"], links):
        message += f"; the limits at fault include {listed(limits, MOST_NAMED)}"
    return Point(point.x, point.voltage), message
