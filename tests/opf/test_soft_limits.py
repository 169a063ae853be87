"""Every method solves the same soft problem. The right values are worked by hand, or are IPOPT's."""

from dataclasses import replace

import numpy as np
import pytest

from opf import methods
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem, Ramps, Shortage
from opf.model.soft import SoftLimits
from scenarios.loading import load_config
from scenarios.world import build_world
from tests.oracles.ipopt import solve_ipopt
from tests.sim.cases import write_case

CHEAP = SoftLimits(voltage_price=2000, overload_price=5, angle_price=20, ramp_price=10)
OPTIONS = {
    "acqp": SolveOptions(threads=1, bound="socp"),
    "published": SolveOptions(threads=1, as_published=True),
    "dc": SolveOptions("dc"),
    "slp": SolveOptions("slp"),
    "global": SolveOptions("global", threads=1),
}


def network_of(case, **limits):
    return build_world(load_config({"network": case, "limits": limits})).network


def across_a_line(tmp_path, rating_mva=0, max_angle_deg=np.inf):
    """Power at 10 $/MWh lies across a lossless line from 200 MW of load, which can have its own at 30 $/MWh."""
    generators = [(1, 0, 300, 300, 10), (2, 0, 300, 300, 30)]
    network = network_of(write_case(tmp_path, [(0, 0, 0), (200, 0, 0)], generators, [(1, 2, 0.01, rating_mva, 0)]))
    angle = np.radians([max_angle_deg])
    network = replace(network, branches=replace(network.branches, angle_min_rad=-angle, angle_max_rad=angle))
    return replace(HorizonProblem.single_step(network), soft=CHEAP)


@pytest.mark.parametrize("method", OPTIONS)
def test_a_line_is_overloaded_until_the_price_meets_the_saving(tmp_path, method):
    """Two ends at 5·(1 + v/10) $/MVAh reach the saving of 20 $/MWh at v = 10, for a penalty of $150."""
    solution = methods.solve(across_a_line(tmp_path, rating_mva=100), OPTIONS[method])
    (violation,) = solution.violations
    assert solution.status == "ok" and (violation.kind, violation.element) == ("overload", "branch 1 (1–2)")
    assert violation.size == pytest.approx(10, abs=0.3)
    assert solution.objective == pytest.approx(1100 + 2700 + 150, rel=2e-4)
    assert solution.cost == pytest.approx(solution.objective - solution.violation_penalty)
    if method in ("acqp", "global"):
        assert 0.99 * solution.objective < solution.lower_bound <= solution.objective


@pytest.mark.parametrize("method", OPTIONS)
def test_an_angle_limit_gives_way_until_the_price_meets_the_saving(tmp_path, method):
    """A degree carries V²·174.5 MW, which saves 20 $/MWh. Its price is 3000·(1 + v/0.5°)."""
    soft = replace(CHEAP, voltage_price=1e7, angle_price=3000, angle_doubling_deg=0.5)
    problem = replace(across_a_line(tmp_path, max_angle_deg=0.5), soft=soft)
    solution = methods.solve(
        problem, replace(OPTIONS[method], global_search=replace(OPTIONS[method].global_search, max_nodes=3))
    )
    saving = 20 * 1e4 * np.radians(1) * (1 if method == "dc" else 1.05**2)
    (violation,) = solution.violations
    assert violation.kind == "angle" and violation.size == pytest.approx(0.5 * (saving / 3000 - 1), abs=0.01)
    assert (solution.lower_bound or 0) <= solution.objective


@pytest.mark.parametrize("method", OPTIONS)
def test_a_ramp_limit_gives_way_until_the_price_meets_the_saving(tmp_path, method):
    """From 50 MW at 20 MW/h, the price 10·(1 + v/20) reaches the saving of 20 $/MWh at v = 20."""
    ramps = Ramps(np.array([20, np.inf]), previous_p_mw=np.array([50, np.nan]))
    solution = methods.solve(replace(across_a_line(tmp_path), ramps=ramps), OPTIONS[method])
    assert [each.kind for each in solution.violations] == ["ramp"]
    assert solution.dispatch.p_mw[0, 0] == pytest.approx(90, abs=0.5)
    assert solution.objective == pytest.approx(900 + 3300 + 300, rel=2e-4)


@pytest.fixture(scope="module")
def squeezed():
    """No dispatch of case14 keeps such narrow voltages and low ratings. Also IPOPT's solution on soft limits."""
    network = network_of("pglib_opf_case14_ieee__sad", vm_min_pu=1.0, vm_max_pu=1.02, branch_rating_scale=0.4)
    problem = replace(
        HorizonProblem.single_step(network), shortage=Shortage(1000, 100), soft=replace(CHEAP, voltage_price=2e4)
    )
    return problem, solve_ipopt(problem)


@pytest.mark.parametrize(("method", "tolerance"), [("acqp", 1e-5), ("slp", 2e-3)])
def test_ipopt_finds_the_same_optimum(squeezed, method, tolerance):
    problem, peer = squeezed
    solution = methods.solve(problem, OPTIONS[method])
    assert {each.kind for each in solution.violations} >= {"low_voltage", "high_voltage", "overload", "angle"}
    assert solution.objective == pytest.approx(peer.objective, rel=tolerance)
    assert (solution.lower_bound or 0) <= peer.objective


def test_soft_limits_that_need_not_be_broken_change_nothing():
    hard = HorizonProblem.single_step(network_of("pglib_opf_case30_ieee"))
    soft = methods.solve(replace(hard, soft=SoftLimits.relative_to(10_000)))
    assert not soft.violations and soft.objective == pytest.approx(methods.solve(hard).objective, rel=1e-6)


def test_merging_does_not_hide_the_overload_of_a_merged_line(tmp_path):
    solution = methods.solve(across_a_line(tmp_path, rating_mva=100), SolveOptions(merge_below_pu=0.02))
    assert solution.details["solved_whole"] and solution.violations[0].size == pytest.approx(10, abs=0.3)
