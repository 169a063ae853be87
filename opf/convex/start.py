"""Starting points from the convex models. Each raises `ModelError` if its model gives none."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.flows import angle_differences_rad, bus_outflow_mva, sum_at_buses
from opf.convex.cones import ConeSolution, ModelError
from opf.convex.dc_model import LOSS_FRACTION, DcModel
from opf.convex.decomposition import Decomposition
from opf.convex.socp import Relaxation, read_point
from opf.convex.solvers import cone_solvers, solve_clarabel
from opf.program import Point, Program
from opf.program.injections import is_storage, shift_injections

_NODES_AT_ONCE = 400  # blocks × buses: the size up to which the whole SOCP is solved
_DC_ROUNDS = 5
_LOADED = 0.15  # a rating is stated only if the copper-plate plan uses this much of it
_LARGE = 1000  # buses, beyond which the relaxation takes tens of times as long as the interior-point solve
_LOOSER = 10.0
_TIGHT_ANGLES_RAD = 1.0  # a wider range of angle, such as ±30°, seldom binds


def dc_start(program: Program, tolerance: float, rounds: int = _DC_ROUNDS) -> Point:
    return _dc_plan(program, tolerance, rounds)[1]


def copper_plate_prices(program: Program) -> Floats:
    """Rough multipliers for the links; 0 if even the copper plate has no solution."""
    model = DcModel(program, LOSS_FRACTION)
    found = model.solve(program, solve_clarabel, rounds=1)
    return found.duals["links"] if found.is_near_optimal else np.zeros(len(program.link_rhs))


def _dc_plan(program: Program, tolerance: float, rounds: int) -> tuple[DcModel, Point]:
    for loss_fraction in (LOSS_FRACTION, 0.0):  # the allowance alone can overload a branch or exhaust the generators
        model = DcModel(program, loss_fraction)
        solution = model.solve(program, partial(solve_clarabel, tolerance=tolerance), rounds)
        if solution.is_near_optimal:
            return model, model.read_point(solution)
    raise ModelError(f"the DC model {_fault(solution)}")


def socp_start(program: Program, tolerance: float, coarse: bool = False) -> Point:
    """The whole relaxation where that is quick. Otherwise that of one typical block, carried over to the others.

    A `coarse` one is enough for the interior-point method. On a large network it is solved less accurately, and leaves
    out the branch limits that are far from binding, which are most of its cost.
    """
    if len(program.networks) == 1 or program.load.size <= _NODES_AT_ONCE:
        watched = None
        if coarse and _is_large(program):
            with suppress(ModelError):
                watched = _loaded(*_dc_plan(program, tolerance, rounds=1), block=0)
        return _relaxed(program, tolerance, coarse, watched)
    model, plan = _dc_plan(program, tolerance, rounds=1)
    assert plan.link_prices is not None
    net_load = (program.load.real - _injected(program, plan.x * is_storage(program)).real).sum(axis=1)
    typical = int(np.argsort(net_load)[len(net_load) // 2])
    parts = Decomposition(program, plan.link_prices)
    block, columns = parts.block_program(typical), parts.columns(typical)
    lower, upper, loaded = block.lower.copy(), block.upper.copy(), _loaded(model, plan, typical)
    lower[block.exclusive] = upper[block.exclusive] = plan.x[columns[block.exclusive]]
    try:
        relaxed = _relaxed(replace(block, lower=lower, upper=upper), tolerance, coarse, loaded)
    except ModelError:  # the copper plate may ask more of storage than the network can carry
        relaxed = _relaxed(block, tolerance, coarse, loaded)
    return _carried_over(model, plan, relaxed, typical, columns)


def _is_large(program: Program) -> bool:
    return program.load.shape[1] > _LARGE


def _loaded(model: DcModel, plan: Point, block: int) -> Bools:
    linear = model.networks[block]
    flows = linear.susceptance * angle_differences_rad(linear.network, plan.voltage[block])
    return abs(flows) > _LOADED * linear.rating


def _relaxed(program: Program, tolerance: float, coarse: bool, watched: Bools | None = None) -> Point:
    relaxation = Relaxation.of(program, cuts=False)
    if coarse and _is_large(program):
        relaxation, tolerance = replace(relaxation, widest_sector_rad=_TIGHT_ANGLES_RAD), _LOOSER * tolerance
    if watched is not None:
        relaxation = replace(relaxation, rated=relaxation.rated[watched[relaxation.corridors.branch[relaxation.rated]]])
    # Clarabel is as quick as ECOS, and does not need cvxpy, whose import takes longer than a small day's solves.
    for solver in cone_solvers()[:: -1 if coarse else 1]:
        solution = solver(relaxation.cone_program, tolerance)
        if solution.is_near_optimal:
            return read_point(relaxation, solution)
        if solution.status == "infeasible":
            break
    raise ModelError(f"the SOCP relaxation {_fault(solution)}")


def _fault(solution: ConeSolution) -> str:
    return "appears infeasible" if solution.status == "infeasible" else "could not be solved"


def _injected(program: Program, x: Floats) -> Complexes:
    return (program.injection_matrix() @ x).reshape(program.load.shape)


def _carried_over(model: DcModel, plan: Point, relaxed: Point, typical: int, columns: Ints) -> Point:
    """Correct every block of the copper-plate plan as the relaxation corrected the typical one."""
    program = model.program
    assert plan.balance_prices is not None and relaxed.balance_prices is not None and relaxed.limit_prices is not None
    own = relaxed.x[: len(columns)]
    correction = sum_at_buses(
        program.bus[columns], program.injection[columns] * (own - plan.x[columns]), program.load.shape[1]
    )
    x = shift_injections(program, plan.x, np.tile(correction, len(program.networks)))
    x[columns] = own
    voltage = np.tile(relaxed.voltage, (len(program.networks), 1))
    surplus = (_injected(program, x) - program.load).real
    for block, linear in enumerate(model.networks):
        mismatch = surplus[block] - bus_outflow_mva(linear.network, voltage[block]).real / linear.network.base_mva
        islands = linear.membership
        mismatch -= (islands @ mismatch / islands.sum(axis=1)) @ islands
        voltage[block] *= np.exp(1j * linear.laplacian.solve(mismatch))
    level = abs(plan.balance_prices).mean(axis=1)
    floor = 0.05 * level.max() + 1e-12
    ratio = ((level + floor) / (level[typical] + floor))[:, None]
    return Point(x, voltage, ratio * relaxed.balance_prices, plan.link_prices, ratio[..., None] * relaxed.limit_prices)
