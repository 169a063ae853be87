from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from tests.oracles import random_problem, solve_ipopt
from tests.ring import ring_problem, turns


def published(problem, start="socp", guess=None, **options):
    return solve(problem, SolveOptions(as_published=True, start=start, **options), guess)


def assert_near(solution, objective):
    assert solution.status == "ok", solution.message
    assert solution.residuals.balance_pu < 1e-7
    assert solution.objective == pytest.approx(objective, rel=2e-3)


@pytest.mark.parametrize("start", ["socp", "dc", "case", "flat"])
def test_each_start_comes_near_ipopt(start):
    problem = HorizonProblem.single_step(load_network("case57"))
    solution = published(problem, start)
    assert_near(solution, solve_ipopt(problem).objective)
    assert "0.001 p.u." in solution.message


def test_the_outer_loop_adds_a_branch_that_becomes_overloaded():
    problem = HorizonProblem.single_step(load_network("pglib_opf_case5_pjm"))
    solution = published(problem, "case")
    assert_near(solution, 17551.89)
    assert solution.details["monitored_branches"][0] < solution.details["monitored_branches"][-1]


def test_angle_limits_are_monitored_too():
    problem = HorizonProblem.single_step(load_network("pglib_opf_case57_ieee__sad"))
    assert_near(published(problem), solve_ipopt(problem).objective)


def test_idle_storage_switches_to_charging():
    problem = random_problem(load_network("case24_ieee_rts"), 1, steps=4, step_h=1, ramps=True, gamma=1e6)
    full = problem.storage.energy_mwh
    problem = replace(problem, initial_mwh=0.5 * full, terminal=replace(problem.terminal, target_mwh=0.6 * full))
    solution = published(problem, "case")  # which starts every unit in the discharging status
    reference = solve_ipopt(problem)
    assert_near(solution, reference.objective)
    assert np.minimum(solution.dispatch.charge_mw, solution.dispatch.discharge_mw).max() == 0
    np.testing.assert_allclose(solution.dispatch.energy_mwh[-1], reference.dispatch.energy_mwh[-1], atol=0.5)
    assert_near(published(problem, guess=solution.guess(np.arange(4))), reference.objective)


def test_a_start_without_a_power_flow_fails_and_says_so():
    problem = HorizonProblem.single_step(load_network("case9"))
    solution = published(replace(problem, load_mva=10 * problem.load_mva), "case")
    assert not solution.usable
    assert "power flow of the start" in solution.message


def test_a_time_limit_is_not_convergence():
    solution = published(HorizonProblem.single_step(load_network("case9")), time_limit_s=1e-9)
    assert solution.status != "ok"
    assert "limit on time" in solution.message


@pytest.mark.parametrize("as_published", [True, False])
def test_on_a_ring_only_the_bad_start_ends_with_circulating_power(as_published):
    problem = ring_problem()
    bad, good = (solve(problem, SolveOptions(start=start, as_published=as_published)) for start in ("case", "socp"))
    assert_near(bad, solve_ipopt(problem, start="case").objective)
    assert_near(good, solve_ipopt(problem, start="flat").objective)
    assert (turns(problem, bad.dispatch) == 1).all()
    assert (turns(problem, good.dispatch) == 0).all()
    assert bad.objective > 1.05 * good.objective
