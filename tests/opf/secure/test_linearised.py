"""N-1 security by cuts, against PYPOWER's power flow, IPOPT, and the search that states each outage exactly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from grid.cases import load_network
from opf import methods
from opf.horizon.translation import shadow_prices
from opf.model.problem import Ramps, Shortage
from opf.model.progress import reporting
from opf.secure import cut_solution, first_step
from opf.secure.outages import islanding_outages
from opf.secure.requirement import Outage
from opf.secure.response import screen
from opf.secure.search import solve_secure
from tests.opf.secure.test_secure import HOLDS_PU, requirement, state
from tests.opf.secure_oracles import ipopt_optimum, pypower_state, windy, worst_excess
from tests.oracles import random_problem

EMERGENCY = {"rating_scale": 1.2, "voltage_margin_pu": 0.05}


def branches(rows):
    return tuple(Outage("branch", row) for row in rows)


def by_cuts(problem, outages, options=None, **settings):
    result = solve_secure(problem, requirement(problem, outages=outages, formulation="linearised", **settings), options)
    assert result.linearised
    return result


def exactly(problem, outages, **settings):
    return solve_secure(problem, requirement(problem, outages=outages, formulation="exact", **settings))


def rated_case14(rating_mva):
    network = load_network("case14")
    return windy(replace(network, branches=replace(network.branches, rating_mva=np.full(20, rating_mva))))


def test_the_cost_is_ipopts_to_a_tenth_of_a_percent():
    problem = rated_case14(120.0)
    result, capacity = by_cuts(problem, branches([1, 3])), problem.network.generators.p_max_mw
    optimum = ipopt_optimum(problem, [], capacity / capacity.sum(), branches_out=[1, 3])
    assert not result.unsecured and 1.001 * methods.solve(problem).objective < optimum
    assert optimum * (1 - 1e-6) < result.solution.objective < optimum * (1 + 1e-3)


def test_what_is_secured_holds_in_pypower_and_what_is_not_does_not():
    problem = windy("case24_ieee_rts")
    outages = branches(range(38)) + tuple(Outage("generator", row) for row in (0, 14, 22, 32))
    result = by_cuts(problem, outages, **EMERGENCY)
    assert [each.outage for each in result.unsecured] == [Outage("branch", 9)] and len(result.secured) == 40
    assert result.solution.status == "ok" and len(result.rounds[1].added) > 1
    assert max(worst_excess(state(result, outage=outage), **EMERGENCY) for outage in result.secured) < HOLDS_PU
    assert worst_excess(state(result, outage=Outage("branch", 9)), **EMERGENCY) > 0.1


def test_saturating_generators_hold_in_pypower():
    problem = windy("case118")
    result = by_cuts(problem, branches([103, 136]), saturate_reactive=True)
    dispatched = (problem, result.solution.dispatch, result.last.policy.participation, [])
    assert not result.unsecured and result.binding
    assert max(worst_excess(pypower_state(*dispatched, row, saturate=True)) for row in (103, 136)) < HOLDS_PU


@pytest.mark.parametrize(("case", "saturate"), [("pglib_opf_case39_epri", True), ("pglib_opf_case60_c", False)])
def test_it_secures_as_many_outages_as_the_exact_search(case, saturate):
    problem = windy(case)
    outages = branches(range(len(problem.network.branches))) + tuple(Outage("generator", row) for row in (0, 2, 4))
    settings = {"saturate_reactive": saturate, "rating_scale": 1.3, "voltage_margin_pu": 0.05}
    assert len(by_cuts(problem, outages, **settings).secured) >= len(exactly(problem, outages, **settings).secured) > 30


def test_an_outage_that_collapses_the_voltage_is_brought_back():
    problem, limits = windy("pglib_opf_case57_ieee"), {"rating_scale": 1.3, "voltage_margin_pu": 0.05}
    outage = Outage("generator", 0)
    result = by_cuts(problem, (outage,), saturate_reactive=True, **limits)
    plain, policy = methods.solve(problem).dispatch, result.last.policy
    before = screen(result.step, plain, policy, outage, result.step.forecast_mw[None], "ac", 1e-5)
    assert before.describe(problem.network, 0) == "the power flow does not converge" and not result.unsecured
    after = pypower_state(problem, result.solution.dispatch, policy.participation, [], generator_out=0, saturate=True)
    assert worst_excess(after, **limits) < HOLDS_PU


def test_prices_are_the_costs_of_more_load_and_of_more_rating():
    problem, outages = rated_case14(100.0), branches([1, 3])
    solution, more = by_cuts(problem, outages).solution, np.eye(14)[[3]] * 0.5
    up, down = (exactly(replace(problem, load_mva=problem.load_mva + s * more), outages).solution for s in (1, -1))
    assert solution.prices.active[0, 3] == pytest.approx(up.objective - down.objective, rel=5e-3)
    saved = exactly(rated_case14(99.5), outages).solution.objective
    saved -= exactly(rated_case14(100.5), outages).solution.objective
    assert saved > 1 and shadow_prices(problem, solution.prices).sum() == pytest.approx(saved, rel=2e-2)


def ramped_horizon(units):
    problem = random_problem(load_network("case24_ieee_rts"), 3, steps=3, step_h=0.5, units=units, sites=3, ramps=False)
    previous = methods.solve(problem).dispatch.p_mw[0]
    ramps = Ramps(0.6 * problem.network.generators.p_max_mw, previous_p_mw=previous)
    return replace(problem, ramps=ramps, shortage=Shortage(1e4, 1e3))


@pytest.mark.parametrize("units", [3, 80])  # of many, most stay as planned
def test_a_horizon_with_storage_and_ramps_is_planned_again_after_its_first_step(units):
    problem, outages = ramped_horizon(units), (*branches([6, 22, 24]), Outage("generator", 20))
    result, exact = by_cuts(problem, outages, rating_scale=0.9), exactly(problem, outages, rating_scale=0.9)
    assert result.solution.status == "ok" and not result.unsecured and result.binding
    assert result.solution.objective == pytest.approx(exact.solution.objective, rel=2e-3)
    dispatch, ramps = result.solution.dispatch, problem.ramps
    assert (abs(np.diff(dispatch.p_mw, axis=0)) <= 0.5 * ramps.p_mw_per_h + 1e-3).all()
    for outage in outages:
        solved = state(result, outage=outage)
        assert worst_excess(solved, rating_scale=0.9) < HOLDS_PU
        running = solved["gen"][:, 7] > 0
        assert (abs(solved["gen"][:, 1] - ramps.previous_p_mw) <= 0.5 * ramps.p_mw_per_h + 1e-2)[running].all()


def test_the_whole_horizon_is_solved_if_the_later_steps_cannot_follow(monkeypatch):
    rest = first_step.FirstStep.rest

    def overloaded(self, first):
        program, start = rest(self, first)
        return replace(program, load=9 * program.load), start

    monkeypatch.setattr(first_step.FirstStep, "rest", overloaded)
    problem, outage = replace(ramped_horizon(3), shortage=None), Outage("generator", 20)
    result = by_cuts(problem, (outage,))
    assert result.solution.status == "ok" and worst_excess(state(result, outage=outage)) < HOLDS_PU


def test_a_solver_that_fails_leaves_the_outages_named(monkeypatch):
    solve = cut_solution.solve_program
    monkeypatch.setattr(
        cut_solution, "solve_program", lambda *a, **k: replace(solve(*a, **k), status="failed", message="broken")
    )
    result = by_cuts(rated_case14(120.0), branches([1]))
    assert result.solution.usable and not result.secured
    assert "as the solver failed (broken)" in next(iter(result.unsecured.values()))


def test_losing_the_only_generator_with_a_share_is_named():
    problem = rated_case14(60.0)
    result = by_cuts(problem, (Outage("generator", 0),), participation=np.eye(5)[0], rating_scale=0.1)
    assert "no generator with a share" in next(iter(result.unsecured.values()))


def test_rounds_are_reported_to_a_listener_and_never_printed(capsys):
    lines = []
    with reporting(lines.append):
        result = by_cuts(rated_case14(120.0), branches([1, 3]))
    assert sum(line.startswith("Security, round") for line in lines) == len(result.rounds) > 1
    assert capsys.readouterr() == ("", "")


def test_the_outages_that_split_a_network_are_those_of_a_search_for_islands():
    network = load_network("case300")
    table, count = network.branches, len(network.buses)

    def islands(row):
        ends = np.delete(table.from_bus, row), np.delete(table.to_bus, row)
        return connected_components(coo_array((np.ones(len(ends[0])), ends), (count, count)), directed=False)[0]

    splitting = branches(row for row in range(len(table)) if islands(row) > 1)
    assert tuple(islanding_outages(network, branches(range(len(table))))) == splitting and len(splitting) > 50
