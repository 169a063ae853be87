import itertools
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf

from grid.cases import load_network
from grid.costs import Costs
from opf.convex.dc_program import solve_dc
from opf.horizon.formulation import formulate
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import Ramps, Shortage
from tests.opf.convex_cases import CUBIC, awkward_network, changed, paid_to_waste, single_step, with_costs, with_storage
from tests.oracles import to_pypower

DC = SolveOptions(method="dc")


@pytest.mark.parametrize("name", ["pglib_opf_case5_pjm", "pglib_opf_case118_ieee__api", "pglib_opf_case300_ieee"])
def test_cost_angles_and_prices_match_pypower(name):
    problem = single_step(name)
    expected = rundcopf(to_pypower(problem.network), ppoption(VERBOSE=0, OUT_ALL=0))
    solution = solve(problem, DC)
    assert expected["success"] and solution.status == "ok"
    assert solution.cost == pytest.approx(expected["f"], rel=1e-6)
    assert solution.prices.active[0] == pytest.approx(expected["bus"][:, 13], abs=1e-2)
    turned = solution.dispatch.voltage_pu[0] * np.exp(-1j * np.radians(expected["bus"][:, 8]))
    assert np.angle(turned / turned[0]) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("field", "branch", "columns", "limit", "step"),
    [("rating_mva", 0, [0, 1], 30, 0.01), ("angle_max_rad", 2, [2], 0.02, 1e-5)],
)
def test_a_limits_price_is_what_easing_it_saves(field, branch, columns, limit, step):
    network = awkward_network()
    network = changed(network, "branches", **{field: np.where(np.arange(22) == branch, limit, 999)})
    eased = changed(network, "branches", **{field: getattr(network.branches, field) + step * (np.arange(22) == branch)})
    before, after = solve(single_step(network), DC), solve(single_step(eased), DC)
    per_unit = step / 100 if field == "rating_mva" else step
    assert before.cost - after.cost > 1e-3
    assert before.prices.limits[0, branch, columns].sum() == pytest.approx(
        (before.cost - after.cost) / per_unit, rel=1e-2
    )


def test_the_plan_says_that_it_is_not_ac_feasible():
    problem = single_step("case14")
    solution = solve(problem, DC)
    assert solution.status == "ok" and solution.details["model"] == "dc" and "DC plan" in solution.message
    assert solution.residuals.balance_pu > 0.01
    assert abs(solution.dispatch.voltage_pu[0, [0, 1, 2]]) == pytest.approx([1.06, 1.045, 1.01])


@pytest.mark.parametrize("step_h", [1.0, 0.25])
def test_arbitrage_worked_by_hand(step_h):
    """Power costs 10 $/MWh up to 250 MW, then 50. The unit buys 30 MW at 10, and sells 81% of it at 50."""
    costs = Costs.smooth(np.array([[0, 10.0], [0, 50], [0, 60]]))
    network = changed(load_network("case9"), "generators", costs=costs, p_min_mw=0.0)
    solution = solve(with_storage(network, [200 / 315, 1.0], 4, step_h=step_h), DC)
    assert solution.cost == pytest.approx(step_h * (2300 + 2500 + 50 * (65 - 24.3)))
    assert solution.prices.active[:, 4] == pytest.approx([10, 50], abs=1e-4)
    assert solution.prices.energy[:, 0] == pytest.approx([45, 45], abs=1e-4)


def test_storage_directions_are_the_best_of_all_when_doing_both_would_pay():
    problem = paid_to_waste()
    program, _ = formulate(problem)
    costs = []
    for sides in itertools.product([0, 1], repeat=3):
        upper = program.upper.copy()
        upper[program.exclusive[np.arange(3), sides]] = 0
        costs.append(solve_dc(replace(program, upper=upper)).objective)
    solution = solve(problem, DC)
    assert solution.status == "ok" and solution.objective == pytest.approx(min(costs), rel=1e-6)
    assert solution.objective > solve_dc(replace(program, exclusive=program.exclusive[:0])).objective + 1
    assert not (solution.dispatch.charge_mw * solution.dispatch.discharge_mw).any()


def test_a_surplus_that_only_simultaneous_charging_could_absorb_is_not_ok():
    solution = solve(with_storage(load_network("case9"), [28 / 315], 4, initial_mwh=40.0, efficiency=0.7), DC)
    assert solution.status == "infeasible" and "at once" in solution.message


def test_cubic_costs_meet_at_one_marginal_cost():
    problem = with_costs(CUBIC)
    solution = solve(problem, DC)
    marginal = problem.network.generators.costs.marginal(solution.dispatch.p_mw[0])
    assert solution.status == "ok" and marginal == pytest.approx(solution.prices.active[0, 0], rel=1e-5)


def test_ramps_hold_and_a_shortage_is_priced_or_named():
    problem = replace(with_storage(load_network("case9"), [1.0, 1.5], 4, power_mw=0.0), ramps=Ramps(np.full(3, 20.0)))
    refused = solve(problem, DC)
    assert refused.status == "infeasible"
    assert "the ramp limit of generator" in refused.message
    shedding = solve(replace(problem, shortage=Shortage(1e4, 1e5)), DC)
    assert shedding.dispatch.unserved_mva.real.sum(axis=1) == pytest.approx([0, 97.5], abs=1e-4)


def test_an_overloaded_branch_is_named():
    network = load_network("case9")
    ratings = np.where(np.isin(np.arange(9), [1, 2]), 40.0, network.branches.rating_mva)
    solution = solve(single_step(changed(network, "branches", rating_mva=ratings)), DC)
    assert solution.status == "infeasible" and "the rating of branch 2 (4–5)" in solution.message
