"""AC-QP's optima against IPOPT, PYPOWER, PGLib's published costs, and sums worked by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pypower.api import ppoption, runopf

from benchmarks.baseline import published_results
from benchmarks.pglib import judge
from grid import caching
from grid.cases import load_network
from grid.costs import Costs
from grid.devices import StorageUnits, WindSites
from grid.network import Branches, Buses, Generators, Network
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import EnergyGoal, HorizonProblem, Ramps, Shortage, Terminal
from tests.opf.convex_cases import awkward_network, changed, single_step
from tests.oracles import random_problem, solve_ipopt, to_pypower
from tests.oracles.instances import with_real_devices


def copper_plate(prices, p_min_mw=(0, 0), p_max_mw=(100, 100)):
    """Two generators at bus 1, and a lossless line to bus 2."""
    two, one, yes = np.ones(2), np.ones(1), np.ones(2, bool)
    numbers = np.array([1, 2])
    buses = Buses(numbers, yes, numbers == 1, numbers, 0j * two, 0j * two, 0.9 * two, 1.1 * two, two + 0j)
    ends, unlimited = (np.array([0]), np.array([1])), np.inf * one
    line = Branches(*ends, yes[:1], 0.01j * one, 0j * one, 0j * one, one + 0j, unlimited, -unlimited, unlimited)
    ranges = np.array([p_min_mw, p_max_mw, [-99, -99], [99, 99]], float)
    costs = Costs.smooth(np.stack([0 * two, prices], axis=1))
    return Network("plate", 100.0, buses, line, Generators(0 * numbers, yes, *ranges, 0 * two, 0 * two, two, costs))


def with_unit(network, load_mw, step_h, energy_mwh, initial_mwh=0.0, **fields):
    """A 20 MW unit at the load, which keeps 90% on the way in and 80% on the way out."""
    steps, one = len(load_mw), np.ones(1)
    unit = StorageUnits(("cell",), np.array([1]), 20 * one, energy_mwh * one, 0.9 * one, 0.8 * one)
    load, calm = np.outer(load_mw, [0, 1 + 0j]), (WindSites(), np.zeros((steps, 0)))
    return HorizonProblem((network,) * steps, np.full(steps, step_h), load, *calm, unit, initial_mwh * one, **fields)


@pytest.mark.parametrize("step_h", [1.0, 0.25])
def test_arbitrage_by_hand(step_h):
    """An hour at 10 $/MWh, then one at 50. Filling 9 MWh takes 10 MWh and gives back 7.2."""
    steps = round(1 / step_h)
    found = solve(with_unit(copper_plate([10, 50]), [50] * steps + [150] * steps, step_h, energy_mwh=9))
    assert found.status == "ok"
    assert found.cost == pytest.approx(10 * (60 + 100) + 50 * (50 - 7.2), rel=1e-6)
    assert found.dispatch.energy_mwh[steps - 1, 0] == pytest.approx(9, abs=1e-4)
    np.testing.assert_allclose(found.prices.active[:, 1], [10] * steps + [50] * steps, rtol=1e-4)


def test_terminal_penalty_by_hand():
    """Discharge stops where γ's slope, 2γ·ΔE/100², meets the 0.8·10 $ that a stored MWh saves: ΔE = 4."""
    found = solve(with_unit(copper_plate([10, 50]), [50], 1.0, 30, initial_mwh=20, terminal=Terminal(1e4)))
    assert found.dispatch.energy_mwh[0, 0] == pytest.approx(16, abs=1e-3)
    assert found.objective == pytest.approx(10 * (50 - 3.2) + 16, rel=1e-6)


def test_a_full_unit_does_not_burn_energy_at_a_negative_price():
    problem = with_unit(copper_plate([-30, 50]), [50], 1.0, energy_mwh=9, initial_mwh=9)
    found = solve(problem)
    assert solve_ipopt(problem).objective < -30 * 55  # doing both at once would pay
    assert (found.status, found.cost) == ("ok", pytest.approx(-30 * 50, rel=1e-6))
    assert not np.minimum(found.dispatch.charge_mw, found.dispatch.discharge_mw).any()


def test_statuses_at_negative_prices_are_the_best_of_all():
    problem = with_unit(copper_plate([-30, 50]), [50, 50, 50], 1.0, energy_mwh=9, initial_mwh=9)
    patterns = product([False, True], repeat=3)
    best = min(solve_ipopt(problem, np.array(pattern)[:, None]).objective for pattern in patterns)
    assert solve(problem).objective == pytest.approx(best, rel=1e-6)


def test_zero_prices_leave_no_overlap():
    problem = random_problem(load_network("case30"), 2, steps=6, units=5, ramps=False, gamma=1e4)
    problem = replace(problem, wind_available_mw=np.full_like(problem.wind_available_mw, 500))
    problem = replace(problem, networks=(changed(problem.network, "branches", rating_mva=np.inf),) * 6)
    found = solve(problem)
    assert found.status == "ok" and abs(found.prices.active).max() < 1e-2
    assert not np.minimum(found.dispatch.charge_mw, found.dispatch.discharge_mw).any()
    assert found.objective == pytest.approx(solve_ipopt(problem).objective, abs=1e-2)


def test_ramps_hold_from_the_previous_output():
    ramps = Ramps(np.array([20.0, np.inf]), previous_p_mw=np.array([30.0, 0.0]))
    found = solve(with_unit(copper_plate([10, 50]), [90, 90], 0.5, energy_mwh=0, ramps=ramps))
    np.testing.assert_allclose(found.dispatch.p_mw, [[40, 50], [50, 40]], atol=1e-3)


def test_shortage_and_surplus_are_priced():
    problem = with_unit(copper_plate([10, 50], p_min_mw=(40, 0)), [230, 25], 1.0, 0, shortage=Shortage(1e4, 1e3))
    found = solve(problem)
    np.testing.assert_allclose(found.dispatch.unserved_mva.real.sum(axis=1), [30, 0], atol=1e-4)
    np.testing.assert_allclose(found.dispatch.surplus_mw.sum(axis=1), [0, 15], atol=1e-4)
    assert found.objective == pytest.approx(6000 + 30e4 + 400 + 15e3, rel=1e-6)
    assert solve(replace(problem, shortage=None)).status == "infeasible"


def test_an_energy_goal_out_of_reach_is_infeasible_only_if_hard():
    goal = EnergyGoal(0, np.array([30.0]), np.array([30.0]))
    hard = with_unit(copper_plate([10, 50]), [50], 1.0, 40, terminal=Terminal(goals=(goal,)))
    assert solve(hard).status == "infeasible"
    priced = solve(replace(hard, terminal=Terminal(goals=(replace(goal, shortfall_price=500.0),))))
    assert priced.objective == pytest.approx(10 * 70 + 500 * (30 - 18), rel=1e-6)


@pytest.mark.parametrize("case", ["case30", "case39", "case89pegase"])
def test_single_step_matches_pypower(case):
    expected = runopf(to_pypower(load_network(case)), ppoption(VERBOSE=0, OUT_ALL=0))
    found = solve(single_step(case))
    assert expected["success"] and found.status == "ok"
    assert found.cost == pytest.approx(expected["f"], rel=2e-6)
    np.testing.assert_allclose(found.prices.active[0], expected["bus"][:, 13], rtol=5e-3)


def cubic_costs():
    return changed(load_network("case9"), "generators", costs=Costs.smooth(np.outer([1, 2, 3], [9, 5, 0.02, 3e-4])))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("network", [awkward_network, cubic_costs, "case30pwl", "case_RTS_GMLC", "case118"])
def test_random_horizons_match_ipopt(network, seed):
    problem = random_problem(load_network(network) if isinstance(network, str) else network(), seed, ramps=seed == 1)
    found = solve(problem)
    assert found.status == "ok"
    assert found.objective == pytest.approx(solve_ipopt(problem).objective, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", ["case9", "case30", "case24_ieee_rts"])
def test_random_batteries_reservoirs_and_inverters_match_ipopt(case, seed):
    problem = with_real_devices(random_problem(load_network(case), seed), seed)
    problem = replace(problem, shortage=Shortage(1e4, 1e3) if seed % 2 else None)
    found = solve(problem, SolveOptions(start="socp" if seed < 2 else "flat", bound="socp"))
    assert found.status == "ok"
    assert found.objective == pytest.approx(solve_ipopt(problem).objective, rel=1e-5)
    assert found.lower_bound == pytest.approx(found.objective, rel=5e-3) and found.lower_bound <= found.objective + 1e-2


@pytest.mark.parametrize("index", np.random.default_rng(7).choice(63, 8, replace=False).tolist())
def test_pglib_sample(index):
    assert judge(published_results(800)[index]).passed


@pytest.mark.parametrize("start", ["dc", "case", "flat"])
def test_every_start_reaches_the_published_cost(start):
    found = solve(single_step("pglib_opf_case118_ieee"), SolveOptions(start=start))
    assert (found.status, found.message, found.cost) == ("ok", "", pytest.approx(9.7214e4, rel=1e-5))


def test_a_warm_start_reaches_the_same_optimum_sooner():
    problem = random_problem(load_network("case118"), 4, steps=6, step_h=0.25, ramps=True)
    order = np.array([1, 2, 3, 4, 5, 5])
    later = replace(problem, load_mva=problem.load_mva[order], wind_available_mw=problem.wind_available_mw[order])
    cold, warm = solve(later, SolveOptions(start="flat")), solve(later, guess=solve(problem).guess(order))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.inner_iterations < cold.inner_iterations


def test_threads_do_not_change_the_result():
    problem = random_problem(load_network("pglib_opf_case500_goc"), 0, steps=6, units=40, ramps=False)
    one, two = (solve(problem, SolveOptions(start="flat", threads=threads)) for threads in (1, 2))
    assert one.status == "ok"
    np.testing.assert_array_equal(one.dispatch.charge_mw, two.dispatch.charge_mw)


@pytest.mark.parametrize("options", [SolveOptions(max_iterations=2), SolveOptions(time_limit_s=1e-6)])
def test_a_solve_that_is_cut_short_is_not_ok(options):
    found = solve(single_step("pglib_opf_case118_ieee"), options)
    assert found.status == "failed" and "limit" in found.message
    assert found.residuals.balance_pu > 1e-6


@pytest.mark.parametrize("start", ["socp", "flat"])
def test_ramp_limits_that_are_only_watched_still_hold(start):
    problem = random_problem(load_network("pglib_opf_case73_ieee_rts"), 3, steps=5, step_h=0.5, ramps=True)
    found, expected = solve(problem, SolveOptions(start=start)), solve_ipopt(problem).objective
    assert expected > solve_ipopt(replace(problem, ramps=None)).objective * (1 + 1e-5)
    assert (found.status, found.objective) == ("ok", pytest.approx(expected, rel=1e-6))


def test_where_the_problem_is_not_convex_the_better_of_two_local_optima_is_kept():
    (published,) = (each for each in published_results(9241) if each.case == "pglib_opf_case9241_pegase__api")
    assert judge(published).passed


def test_a_solve_does_not_depend_on_the_patterns_that_earlier_ones_left():
    problems = [random_problem(load_network("case14"), seed, steps=3, ramps=seed % 2 == 0) for seed in range(4)]
    fresh = []
    for problem in problems:
        caching._remembered.cache_clear()
        fresh.append(solve(problem).dispatch.p_mw)
    for problem, expected in 2 * list(zip(problems, fresh, strict=True)):
        assert (solve(replace(problem)).dispatch.p_mw == expected).all()
    assert caching._remembered.cache_info().hits


@pytest.mark.parametrize(("level", "worth", "stored"), [(10 + 1e-12, 30, 10), (-1e-12, -30, 0)])
def test_a_value_of_energy_may_bend_at_a_level_that_round_off_has_put_out_of_range(level, worth, stored):
    """Energy costs 10 $/MWh, so the unit fills if it is worth 30 and empties if it is worth −30."""
    goal = EnergyGoal(0, np.array([level]), np.array([level]), shortfall_price=worth + 1, excess_price=1 - worth)
    problem = with_unit(copper_plate([10, 50]), [50], 1.0, 10.0, initial_mwh=5.0, terminal=Terminal(goals=(goal,)))
    assert solve(problem).dispatch.energy_mwh[0, 0] == pytest.approx(stored, abs=1e-3)
