from dataclasses import replace
from fractions import Fraction
from math import comb

import numpy as np
import pytest

from controllers.security.inputs import reserve_costs
from grid.cases import load_network
from opf import methods
from opf.model.options import SolveOptions
from opf.model.problem import Ramps, Shortage
from opf.secure.contingency_screening import violation_rates
from opf.secure.guarantee import violation_bound
from opf.secure.requirement import Outage, Requirement
from opf.secure.search import solve_secure
from scenarios.config.sections.security import ReserveCostSettings
from tests.opf.secure_oracles import QUIET, ipopt_optimum, pypower, pypower_state, windy, worst_excess
from tests.oracles import random_problem, to_pypower

HOLDS_PU = 2e-5


@pytest.fixture(scope="module")
def case14():
    return windy("case14", (9, 3), 40)


def around(problem, count, spread=0.2, seed=0):
    forecast = problem.wind_available_mw[0]
    errors = spread * forecast * np.random.default_rng(seed).normal(size=(count, len(forecast)))
    return np.clip(forecast + errors, 0, problem.wind.capacity_mw)


def requirement(problem, wind_mw=None, **settings):
    wind_mw = np.zeros((0, len(problem.wind))) if wind_mw is None else np.array(wind_mw, float)
    return Requirement(**{"participation": problem.network.generators.p_max_mw, "wind_mw": wind_mw} | settings)


def priced(problem, ratio):
    return reserve_costs(problem.network, ReserveCostSettings(cost_ratio=ratio)) if ratio else None


def state(result, wind_mw=None, outage=None):
    problem, policy = result.step.problem, result.last.policy
    wind_mw = problem.wind_available_mw[0] if wind_mw is None else wind_mw
    out = {} if outage is None else {f"{outage.kind}_out": outage.index}
    return pypower_state(problem, result.solution.dispatch, policy.participation, policy.wind_share * wind_mw, **out)


def test_the_bound_is_the_dissertations():
    assert violation_bound(1500, 4, 1e-4) == pytest.approx(0.02807, abs=5e-6)
    assert violation_bound(7, 7, 1e-4) == 1


def test_the_bounds_of_all_support_sizes_use_up_the_confidence():
    total = sum(comb(40, k) * Fraction(1 - violation_bound(40, k, 1e-3)) ** (40 - k) for k in range(40))
    assert float(total) == pytest.approx(1e-3)


def test_pypower_finds_every_scenario_within_limits_and_the_deterministic_dispatch_not(case14):
    wind_mw = around(case14, 15)
    result = solve_secure(case14, requirement(case14, wind_mw, curtailment=False))
    assert result.solution.status == "ok" and len(result.support) <= 5
    excesses = [worst_excess(state(result, row)) for row in wind_mw]
    assert -1e-4 < max(excesses) < HOLDS_PU
    plain = methods.solve(case14).dispatch
    shares, windiest = case14.network.generators.p_max_mw, wind_mw[wind_mw.sum(axis=1).argmax()]
    assert worst_excess(pypower_state(case14, plain, shares, windiest)) > 1e-3


def test_the_measured_violations_are_those_that_pypower_finds(case14):
    result = solve_secure(case14, requirement(case14, around(case14, 4), curtailment=False))
    fresh = around(case14, 15, seed=1)
    rate, _ = violation_rates(result.step, result.solution.dispatch, result.last.policy, (), fresh, "ac", 1e-5)
    assert 0 < rate == np.mean([worst_excess(state(result, row)) > 1e-5 for row in fresh]) < 1


@pytest.mark.parametrize(("optimised", "ratio"), [(False, 0), (False, 2), (True, 0), (True, 2)])
def test_the_cost_is_ipopts_with_every_scenario_stated_at_once(case14, optimised, ratio):
    wind_mw, capacity = around(case14, 6), case14.network.generators.p_max_mw
    settings = {"optimise_participation": optimised, "reserve_costs": priced(case14, ratio), "curtailment": False}
    result = solve_secure(case14, requirement(case14, wind_mw, **settings))
    optimum = ipopt_optimum(case14, wind_mw, None if optimised else capacity / capacity.sum(), ratio)
    assert result.solution.objective == pytest.approx(optimum, rel=2e-5)
    moves = [abs(state(result, row)["gen"][:, 1] - result.solution.dispatch.p_mw[0]) for row in wind_mw]
    np.testing.assert_allclose(result.reserve_mw, np.max(moves, axis=0), atol=0.01)


def test_the_most_wind_is_ipopts():
    problem = windy("case14", (9, 3, 12), 120)
    wind_mw = around(problem, 5, spread=0.3)
    settings = {"optimise_participation": True, "cost_weight": 0.0, "wind_value": 1.0, "headroom_value": 0.01}
    hosted = solve_secure(problem, requirement(problem, wind_mw, **settings)).solution.dispatch.wind_mw.sum()
    assert hosted == pytest.approx(-ipopt_optimum(problem, wind_mw, hosting=True), rel=1e-3) and hosted < 300


@pytest.mark.parametrize("ranking", ["violation", "error", "count"])
def test_neither_the_order_nor_the_scenarios_outside_the_support_matter(case14, ranking):
    wind_mw = around(case14, 300).round()  # so that there are ties to break
    first = solve_secure(case14, requirement(case14, wind_mw, ranking=ranking))
    for rows in (np.random.default_rng(1).permutation(300), list(first.support[::-1])):
        again = solve_secure(case14, requirement(case14, wind_mw[rows], ranking=ranking))
        np.testing.assert_array_equal(again.solution.dispatch.p_mw, first.solution.dispatch.p_mw)
        np.testing.assert_array_equal(wind_mw[rows][list(again.support)], wind_mw[list(first.support)])


def test_a_price_is_the_cost_of_more_load_in_every_scenario(case14):
    wanted = requirement(case14, [[20, 25], [60, 65]], curtailment=False)
    solution, more = solve_secure(case14, wanted).solution, np.eye(14)[[13]] * 0.5
    up, down = (solve_secure(replace(case14, load_mva=case14.load_mva + s * more), wanted).solution for s in (1, -1))
    assert solution.prices.active[0, 13] == pytest.approx(up.objective - down.objective, rel=2e-3)


def test_a_scenario_that_cannot_be_met_is_named(case14):
    wind_mw = [[45, 41], [400, 390], [30, 38]]
    result = solve_secure(case14, requirement(case14, wind_mw, curtailment=False))
    assert result.solution.status == "infeasible"
    assert result.solution.message.startswith("scenario 2 (790 MW of wind in all) cannot be met")
    lenient = solve_secure(case14, requirement(case14, wind_mw, curtailment=False), insist=False)
    assert lenient.solution.status == "ok" and lenient.unmet_scenarios == 1
    assert [disturbance.scenario for disturbance in lenient.unsecured] == [1]
    assert all(worst_excess(state(lenient, row)) < HOLDS_PU for row in wind_mw[::2])


def test_curtailment_meets_it(case14):
    result = solve_secure(case14, requirement(case14, [[400, 390]]))
    assert result.solution.status == "ok" and result.solution.dispatch.wind_mw.sum() < 40
    assert worst_excess(state(result, np.array([400, 390]))) < HOLDS_PU


def test_a_problem_with_no_solution_at_the_forecast_blames_no_scenario(case14):
    heavy = replace(case14, load_mva=5 * case14.load_mva)
    solution = solve_secure(heavy, requirement(heavy, around(heavy, 3))).solution
    assert solution.status == "infeasible" and "even at the forecast" in solution.message


def test_n_minus_1_holds_in_pypower_and_the_exceptions_are_named():
    problem = windy("case24_ieee_rts")
    outages = [Outage("branch", index) for index in range(38)] + [
        Outage("generator", index) for index in (0, 14, 22, 32)
    ]
    limits = {"rating_scale": 1.2, "voltage_margin_pu": 0.05}
    result = solve_secure(problem, requirement(problem, outages=tuple(outages), **limits))
    # Bus 7 hangs on one line, and the reactor at bus 6 needs the charging of the cable from bus 10.
    assert [outage.describe(problem.network) for outage in result.islanding] == ["branch 11 (7–8)"]
    assert [given_up.outage.describe(problem.network) for given_up in result.unsecured] == ["branch 10 (6–10)"]
    assert result.solution.status == "ok" and len(result.secured) == 40 and len(result.last.disturbances) < 10
    assert max(worst_excess(state(result, outage=outage), **limits) for outage in result.secured) < HOLDS_PU
    assert worst_excess(state(result, outage=Outage("branch", 9)), **limits) > 0.1


def test_the_n_minus_1_cost_is_ipopts():
    network = load_network("case14")
    problem = windy(replace(network, branches=replace(network.branches, rating_mva=np.full(20, 120.0))))
    lines, capacity = [1, 3], network.generators.p_max_mw
    result = solve_secure(problem, requirement(problem, outages=tuple(Outage("branch", index) for index in lines)))
    assert not result.unsecured and result.solution.objective > 1.001 * methods.solve(problem).objective
    optimum = ipopt_optimum(problem, [], capacity / capacity.sum(), branches_out=lines)
    assert result.solution.objective == pytest.approx(optimum, rel=2e-5)


def test_generators_may_stop_at_their_reactive_limits_after_an_outage():
    problem, outages = windy("case118"), (Outage("branch", 103), Outage("branch", 136))
    result = solve_secure(problem, requirement(problem, outages=outages, saturate_reactive=True))
    assert result.secured == outages and result.last.disturbances
    dispatched = (problem, result.solution.dispatch, result.last.policy.participation, [])
    assert max(worst_excess(pypower_state(*dispatched, outage.index, saturate=True)) for outage in outages) < HOLDS_PU
    assert worst_excess(pypower_state(*dispatched, 136)) > 0.01


def test_losing_the_only_generator_with_a_share_is_not_secured(case14):
    wanted = requirement(
        case14, participation=np.eye(5)[0], reserve_costs=priced(case14, 1), outages=(Outage("generator", 0),)
    )
    assert "no generator with a share" in next(iter(solve_secure(case14, wanted).unsecured.values()))


def test_storage_ramps_scenarios_and_outages_together():
    problem = random_problem(load_network("case24_ieee_rts"), 3, steps=3, step_h=0.5, units=3, sites=3, ramps=False)
    previous = methods.solve(problem).dispatch.p_mw[0]
    ramps = Ramps(0.6 * problem.network.generators.p_max_mw, previous_p_mw=previous)
    problem = replace(problem, ramps=ramps, shortage=Shortage(1e4, 1e3))
    wind_mw, outages = around(problem, 4), (Outage("branch", 22), Outage("generator", 20))
    result = solve_secure(
        problem, requirement(problem, wind_mw, outages=outages, outages_in_scenarios=True), insist=False
    )
    assert result.solution.status == "ok" and not result.unsecured and len(result.last.disturbances) > 1
    assert abs(result.solution.dispatch.unserved_mva).max() < 1e-3
    for outage in (None, *outages):
        for row in wind_mw:
            solved = state(result, row, outage)
            assert worst_excess(solved) < HOLDS_PU
            running = solved["gen"][:, 7] > 0
            assert (abs(solved["gen"][:, 1] - previous) <= 0.5 * ramps.p_mw_per_h + 1e-2)[running].all()


def test_each_island_answers_its_own_wind():
    network = load_network("case24_ieee_rts")
    parted = replace(network, branches=replace(network.branches, in_service=np.arange(38) != 10))
    problem = windy(parted, (7, 3), 20)
    result = solve_secure(problem, requirement(problem, [[10, 20], [30, 20]], curtailment=False))
    at_bus_7 = network.buses.number[network.generators.bus] == 7
    assert result.solution.status == "ok"
    np.testing.assert_allclose(result.reserve_mw, at_bus_7 * 10 / 3, atol=1e-3)


def test_a_dc_dispatch_holds_in_dc_and_fails_in_ac(case14):
    wind_mw = around(case14, 200)
    wanted = requirement(case14, wind_mw, curtailment=False, reserve_costs=priced(case14, 2), model="dc")
    result = solve_secure(case14, wanted)
    assert result.reserve_mw.sum() == pytest.approx(abs(wind_mw.sum(axis=1) - 80).max(), abs=1e-3)
    assert result.solution.dispatch.p_mw.sum() == pytest.approx(259 - 80, abs=1e-3)
    checked = (result.step, result.solution.dispatch, result.last.policy, (), wind_mw)
    assert violation_rates(*checked, "dc", 1e-5)[0] == 0 and violation_rates(*checked, "ac", 1e-5)[0] > 0.5


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_dc_n_minus_1_dispatch_holds_in_pypowers_dc_power_flow():
    problem = windy("case24_ieee_rts")
    outages = tuple(Outage("branch", index) for index in range(38))
    result, loadings = solve_secure(problem, requirement(problem, outages=outages, model="dc", rating_scale=0.8)), []
    for outage in result.secured:
        case = to_pypower(problem.network)
        case["gen"][:, 1], case["branch"][outage.index, 10] = result.solution.dispatch.p_mw[0], 0
        branch = pypower.rundcpf(case, QUIET)[0]["branch"]
        loadings.append((abs(branch[:, 13]) / branch[:, 5]).max())
    assert len(loadings) > 30 and max(loadings) == pytest.approx(0.8, abs=1e-5)


def test_a_time_limit_is_reported(case14):
    solution = solve_secure(case14, requirement(case14, around(case14, 5)), SolveOptions(time_limit_s=1e-9)).solution
    assert not solution.usable and "time limit" in solution.message
