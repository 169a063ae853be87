from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from grid.flows import branch_flows_mva, bus_outflow_mva
from opf.merging import plan_merger
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem, Shortage
from tests.oracles import random_problem, solve_ipopt

SHORT = 4  # the row of case9's line from bus 6 to bus 7


def changed(rows, **values):
    """A copy of buses or branches with {position: value} set in some fields."""
    arrays = {name: getattr(rows, name).copy() for name in values}
    for name, entries in values.items():
        arrays[name][list(entries)] = list(entries.values())
    return replace(rows, **arrays)


def with_short_line(rating_mva=150):
    network = load_network("case9")
    return replace(
        network, branches=changed(network.branches, impedance_pu={SHORT: 1e-4j}, rating_mva={SHORT: rating_mva})
    )


def test_a_merged_bus_draws_what_its_members_draw():
    network = load_network("pglib_opf_case89_pegase")
    problem = HorizonProblem.single_step(network)
    merger = plan_merger(problem, 1e-3)
    small = merger.reduce(problem).network
    assert len(small.buses) < 80
    rng = np.random.default_rng(0)
    voltage = rng.uniform(0.9, 1.1, len(small.buses)) * np.exp(1j * rng.uniform(-0.2, 0.2, len(small.buses)))
    whole = bus_outflow_mva(network, voltage[merger.group])
    np.testing.assert_allclose(bus_outflow_mva(small, voltage), merger.total(whole), atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"method": "slp"}, {"as_published": True}])
def test_results_balance_on_the_users_buses(settings):
    problem = random_problem(with_short_line(), 2, steps=3, ramps=False)
    options = SolveOptions(merge_below_pu=1e-3, **settings)
    solution = solve(problem, options)
    assert solution.status == "ok", solution.message
    assert (solution.details["merged_buses"], solution.details["solved_whole"]) == (1, False)
    assert solution.residuals.balance_pu < 1e-7
    reference = solve_ipopt(problem)
    assert solution.objective == pytest.approx(reference.objective, rel=2e-3 if settings else 1e-5)
    flows = [branch_flows_mva(problem.network, s.dispatch.voltage_pu)[0][:, SHORT].real for s in (solution, reference)]
    np.testing.assert_allclose(*flows, atol=2)
    np.testing.assert_allclose(solution.prices.active, reference.prices.active, rtol=0.02)
    assert solve(problem, options, solution.guess(np.arange(3))).objective == pytest.approx(
        solution.objective, rel=2e-3
    )


def test_a_merged_line_that_overloads_sends_the_solve_to_the_whole_network():
    problem = HorizonProblem.single_step(with_short_line(rating_mva=25))
    solution = solve(problem, SolveOptions(merge_below_pu=1e-3))
    assert solution.status == "ok"
    assert solution.details["solved_whole"]
    assert f"rating at branch {SHORT + 1}" in solution.message
    assert solution.objective == pytest.approx(solve_ipopt(problem).objective, rel=1e-5)


def test_shed_load_goes_back_to_the_members():
    problem = HorizonProblem.single_step(with_short_line(np.inf))
    load = problem.load_mva.copy()
    load[0, [5, 6]] = 300, 600
    problem = replace(problem, load_mva=load, shortage=Shortage(5000, 500))
    solution = solve(problem, SolveOptions(merge_below_pu=1e-3))
    assert solution.status == "ok", solution.message
    assert solution.objective == pytest.approx(solve_ipopt(problem).objective, rel=1e-3)
    assert (solution.dispatch.unserved_mva.real <= load.real + 1e-9).all()


def test_what_is_not_merged():
    network = with_short_line()
    opened = replace(network, branches=changed(network.branches, in_service={SHORT: False}))
    tapped = replace(network, branches=changed(network.branches, tap={SHORT: 1.02}))
    apart = replace(network, buses=changed(network.buses, vm_min_pu={5: 1.0}, vm_max_pu={6: 0.99}))
    problem = random_problem(network, 0, steps=2)
    counts = [
        len(plan_merger(replace(problem, networks=(network, n)), 1e-3).leader) for n in (network, opened, tapped, apart)
    ]
    assert counts == [8, 9, 9, 9]


def test_the_dc_method_says_that_it_merges_nothing():
    solution = solve(HorizonProblem.single_step(with_short_line()), SolveOptions(method="dc", merge_below_pu=1e-3))
    assert (solution.status, solution.details["merged_buses"]) == ("ok", 0)
    assert "no buses were merged" in solution.message
