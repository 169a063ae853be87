"""The oracles are themselves held to outside figures."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runopf

from grid.cases import load_network
from opf.model.problem import HorizonProblem
from tests.oracles import IpoptModel, random_problem, solve_ipopt, to_pypower


@pytest.mark.parametrize(("name", "cost"), [("case89_pegase", 1.0729e5), ("case14_ieee__sad", 2.7768e3)])
def test_ipopt_finds_pglibs_published_cost(name, cost):
    problem = HorizonProblem.single_step(load_network(f"pglib_opf_{name}"))
    assert solve_ipopt(problem).objective == pytest.approx(cost, rel=5e-5)


def test_ipopt_and_pypower_agree_on_cost_and_prices():
    network = load_network("case30")
    by_pypower = runopf(to_pypower(network), ppoption(VERBOSE=0, OUT_ALL=0))
    by_ipopt = solve_ipopt(HorizonProblem.single_step(network))
    assert by_ipopt.objective == pytest.approx(by_pypower["f"], rel=1e-6)
    np.testing.assert_allclose(by_ipopt.prices.active[0], by_pypower["bus"][:, 13], rtol=1e-3)


def test_a_reused_and_warm_model_agrees_with_a_fresh_one():
    first = random_problem(load_network("case14"), 1, steps=3, ramps=True)
    order = np.array([1, 2, 2])
    second = replace(first, load_mva=first.load_mva[order], wind_available_mw=first.wind_available_mw[order])
    model = IpoptModel(first)
    warm = model.solve(second, warm=model.solve().shifted(order))
    expected = solve_ipopt(second).objective
    assert expected != pytest.approx(solve_ipopt(first).objective, rel=1e-4)
    assert [warm.objective, model.solve(second).objective] == pytest.approx([expected] * 2, rel=1e-6)
