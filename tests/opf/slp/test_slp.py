from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runopf

import sim
from grid.cases import load_network
from grid.costs import Costs
from grid.devices import StorageUnits
from grid.errors import InputError
from grid.flows import angle_differences_rad, branch_flows_mva
from opf.horizon.formulation import formulate
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import EnergyGoal, HorizonProblem, Shortage, Terminal
from opf.model.slp_options import SlpOptions
from opf.slp.circuit import Circuit
from opf.slp.offers import make_offers
from tests.oracles import random_problem, solve_ipopt, to_pypower


def slp(problem, guess=None, time_limit_s=None, **settings):
    options = SolveOptions(method="slp", start="dc", time_limit_s=time_limit_s, slp=SlpOptions(**settings))
    return solve(problem, options, guess)


def one_step(name):
    return HorizonProblem.single_step(load_network(name))


def assert_near_ipopt(problem, solution, tolerance=1e-3):
    assert solution.status == "ok", solution.message
    assert solution.residuals.balance_pu < 1e-7
    reference = solve_ipopt(problem)
    assert -1e-4 < (solution.objective - reference.objective) / abs(reference.objective) < tolerance
    return reference


def test_taylor_series_of_power_errs_by_the_product_of_the_changes():
    circuit = Circuit(formulate(one_step("pglib_opf_case89_pegase"))[0])
    rng = np.random.default_rng(0)
    v_hat, elsewhere, v = 1 + 0.05 * (rng.normal(size=(3, circuit.nodes)) + 1j * rng.normal(size=(3, circuit.nodes)))
    ends, change = circuit.ends, v - v_hat
    series = ends.linear_power(v_hat, ends.current(elsewhere))
    estimate = series.value + series.slope @ np.concatenate([change.real, change.imag])
    exact = np.concatenate(branch_flows_mva(load_network("pglib_opf_case89_pegase"), v)) / 100
    np.testing.assert_allclose(exact - estimate, change[ends.node] * np.conj(ends.current(v - elsewhere)), atol=1e-8)


def test_offers_interpolate_a_cubic_cost():
    network = load_network("case9")
    cubic = Costs.smooth(np.tile([0, 5, 0.1, 1e-3], (3, 1)))
    network = replace(network, generators=replace(network.generators, costs=cubic))
    program, layout = formulate(HorizonProblem.single_step(network))
    offers = make_offers(program, 4)
    mine = offers.variable == layout["p_mw"][0, 0, 0]
    p = np.linspace(10, 250, 5)
    np.testing.assert_allclose(offers.price[mine] / 100, np.diff(5 * p + 0.1 * p**2 + 1e-3 * p**3) / 60)
    np.testing.assert_allclose(np.cumsum(offers.upper[mine]) * 100, p[1:])


@pytest.mark.parametrize("start", ["flat", "uniform", "dc", "ac"])
def test_each_of_the_papers_starts_reaches_the_optimum(start):
    problem = one_step("case57")
    assert_near_ipopt(problem, slp(problem, start=start))


@pytest.mark.parametrize("name", ["case118", "case300", "pglib_opf_case89_pegase", "case_RTS_GMLC"])
def test_public_cases_match_ipopt(name):
    problem = one_step(name)
    assert_near_ipopt(problem, slp(problem))


def test_the_papers_single_pass_reproduces_table_v():
    solution = slp(one_step("case14"), max_passes=1, cost_tolerance=np.inf, refine_offers=False, start="flat")
    assert (solution.status, solution.details["passes"]) == ("ok", 1)
    assert solution.cost == pytest.approx(8091, rel=2e-3)


def test_angle_limits_hold_where_they_bind():
    problem = one_step("pglib_opf_case14_ieee__sad")
    solution = slp(problem)
    assert_near_ipopt(problem, solution)
    angles = abs(angle_differences_rad(problem.network, solution.dispatch.voltage_pu))
    assert (angles - problem.network.branches.angle_max_rad).max() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("name", "tolerance"), [("pglib_opf_case5_pjm", 1e-3), ("pglib_opf_case30_ieee__api", 3e-2)])
def test_prices_under_congestion_match_ipopt(name, tolerance):
    problem = one_step(name)
    solution = slp(problem)
    prices = assert_near_ipopt(problem, solution).prices.active
    assert prices.max() > 2 * prices.min()
    np.testing.assert_allclose(solution.prices.active, prices, atol=tolerance * prices.max())


def test_current_limits_match_pypower():
    problem = one_step("pglib_opf_case5_pjm")
    reference = runopf(to_pypower(problem.network), ppoption(VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM=2))
    solution = slp(problem, branch_limit="current")
    assert reference["success"]
    assert solution.status == "ok"
    assert solution.cost == pytest.approx(reference["f"], rel=5e-4)
    assert solution.cost < 0.99 * slp(problem).cost


@pytest.mark.parametrize(("name", "seed"), [("case14", 6), ("case24_ieee_rts", 15), ("pglib_opf_case39_epri", 22)])
def test_horizons_with_storage_and_ramps_match_ipopt(name, seed):
    problem = random_problem(load_network(name), seed, ramps=True)
    solution = slp(problem)
    reference = assert_near_ipopt(problem, solution)
    np.testing.assert_allclose(
        solution.prices.active, reference.prices.active, atol=0.03 * reference.prices.active.max()
    )
    assert_near_ipopt(problem, slp(problem, solution.guess(np.arange(problem.steps))))


def test_storage_does_not_burn_energy_when_that_would_pay():
    network = load_network("case9")
    paid_to_run = Costs.smooth(np.tile([0, -20.0], (3, 1)))
    network = replace(network, generators=replace(network.generators, costs=paid_to_run))
    unit = StorageUnits(("S",), np.array([4]), *np.array([[50.0], [20.0], [0.7], [0.7]]))
    problem = replace(random_problem(network, 0, steps=3, step_h=1, ramps=False), storage=unit)
    problem = replace(problem, initial_mwh=np.array([10.0]), terminal=Terminal())
    relaxed = solve_ipopt(problem).dispatch
    assert np.minimum(relaxed.charge_mw, relaxed.discharge_mw).max() > 10
    dispatch = (solution := slp(problem)).dispatch
    assert solution.status == "ok"
    assert np.minimum(dispatch.charge_mw, dispatch.discharge_mw).max() < 1e-6
    assert dispatch.energy_mwh[-1] == pytest.approx(20, abs=1e-3)


def test_an_outage_that_cuts_off_a_bus_sheds_its_load():
    network = load_network("case30")
    problem = replace(random_problem(network, 3, steps=2, ramps=False), shortage=Shortage(5000, 500))
    attached = (network.branches.from_bus == 25) | (network.branches.to_bus == 25)
    cut = replace(network, branches=replace(network.branches, in_service=~attached))
    problem = replace(problem, networks=(network, cut))
    solution = slp(problem)
    assert_near_ipopt(problem, solution)
    assert solution.dispatch.unserved_mva[1, 25] == problem.load_mva[1, 25]


def test_a_slack_that_the_power_flow_hides_is_not_taken_for_an_optimum():
    # Here marginal costs are far above the linear coefficients, and so above Table I's penalty.
    problem = one_step("case9")
    solution = slp(problem)
    np.testing.assert_allclose(solution.prices.active, assert_near_ipopt(problem, solution).prices.active, rtol=0.01)
    assert slp(problem, max_passes=1, cost_tolerance=np.inf).status != "ok"


def test_penalties_rise_above_the_price_of_lost_load():
    problem = one_step("case9")
    problem = replace(problem, load_mva=3 * problem.load_mva, shortage=Shortage(5000, 500))
    solution = slp(problem)
    assert_near_ipopt(problem, solution)
    assert solution.details["penalty_factor"] > 1
    assert solution.dispatch.unserved_mva.real.sum() > 100


def test_an_impossible_demand_is_penalised_and_priced_without_the_penalties():
    problem = one_step("pglib_opf_case5_pjm")
    solution = slp(replace(problem, load_mva=1.6 * problem.load_mva))
    assert (solution.status, solution.details["outcome"]) == ("infeasible", "penalised")
    dearest = 40
    assert dearest <= solution.prices.active.max() < 2.5 * dearest * solution.details["penalty_factor"] / 100


def test_an_unreachable_energy_goal_is_proved_infeasible():
    problem = random_problem(load_network("case9"), 0, steps=1, step_h=0.01)
    full = problem.storage.energy_mwh
    solution = slp(replace(problem, terminal=Terminal(goals=(EnergyGoal(0, full, full),))))
    assert solution.status == "infeasible"
    assert "proved" in solution.message


def test_stopping_early_is_never_ok():
    problem = one_step("pglib_opf_case118_ieee")
    unfinished = slp(one_step("case118"), max_passes=1, cost_tolerance=1e-9)
    assert (unfinished.status, unfinished.details["outcome"]) == ("feasible", "feasible")
    for solution in slp(problem, max_passes=1, max_iterations=1), slp(problem, time_limit_s=1e-9):
        assert (solution.status, solution.details["outcome"]) == ("failed", "unsolved")
        assert np.isfinite(solution.dispatch.voltage_pu).all()


@pytest.mark.parametrize("setting", [{"segments": 0}, {"monitor_loading": 90}, {"active_penalty": float("nan")}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=f"slp.{next(iter(setting))} is"):
        SlpOptions(**setting)


def test_as_the_controller_it_costs_what_acqp_costs():
    short = ["time.duration_h=3", "controller.horizon_h=1.5"]
    by_slp, by_acqp = (
        sim.simulate("default", overrides=[*short, f"controller.method={m}"]).summary for m in ("slp", "acqp")
    )
    assert (by_slp["status"], by_slp["method"], by_slp["fallback_steps"]) == ("ok", "slp", 0)
    assert by_slp["cost"] == pytest.approx(by_acqp["cost"], rel=1e-3)
