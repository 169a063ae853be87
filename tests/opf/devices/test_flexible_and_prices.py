"""Flexible demand and prices over time, against IPOPT on seeded random fleets."""

from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from grid.costs import Costs
from opf.devices.flexible import FlexibleLoads
from opf.methods import solve
from opf.model.options import SolveOptions
from tests.oracles.instances import random_problem
from tests.oracles.ipopt import solve_ipopt

CASES = [("case9", 0), ("case14", 1), ("case30", 2), ("case24_ieee_rts", 3)]
OPTIONS = SolveOptions(start="flat", threads=1)


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_flexible_demand(name, seed):
    network, rng = load_network(name), np.random.default_rng(seed)
    rigid = random_problem(network, seed, steps=5, step_h=1)
    bus = rng.choice(np.flatnonzero(network.buses.load_mva.real > 0), 3, replace=False)
    curtail, shift, most = rng.uniform(0.2, 0.7, (3, 3)) * network.buses.load_mva.real[bus]
    price = solve(rigid, OPTIONS).prices.active[:, bus].mean(axis=0)
    prices = price * rng.uniform(0.8, 1.1, 3), price * rng.uniform(0, 0.01, 3)
    loads = FlexibleLoads(("a", "b", "c"), bus, most, np.array([24.0]), curtail, prices[0], shift, prices[1])
    problem = rigid.changed(flexible_demand=loads, owed_mwh=most * rng.uniform(-0.3, 0.3, 3))
    found = solve(problem, OPTIONS)
    assert found.status == "ok" and found.objective == pytest.approx(solve_ipopt(problem).objective, rel=1e-5)
    assert found.dispatch["curtailed_mw"].max() > 0.1 and found.dispatch["shifted_mw"].max() > 0.1


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_prices_over_time(name, seed):
    """The oracle gets them as a different network in each step."""
    network = load_network(name)
    problem, fleet = random_problem(network, seed, steps=5), network.generators
    curves = [Costs.smooth(fleet.costs.polynomial.copy()) for _ in range(problem.steps)]
    for curve, prices in zip(curves, np.random.default_rng(seed).uniform(1, 60, (problem.steps, 2)), strict=True):
        curve.polynomial[:2] = np.outer(prices, [0, 1, 0])
    networks = tuple(replace(network, generators=replace(fleet, costs=curve)) for curve in curves)
    found, expected = (
        solve(replace(problem, costs=Costs.stack(curves)), OPTIONS),
        solve_ipopt(replace(problem, networks=networks)),
    )
    assert found.status == "ok" and found.objective == pytest.approx(expected.objective, rel=1e-5)
