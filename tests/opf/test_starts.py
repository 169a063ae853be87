from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from grid.flows import bus_outflow_mva
from opf.convex import start
from opf.convex.cones import ConeSolution
from opf.horizon.formulation import formulate
from opf.horizon.translation import read_dispatch, read_prices
from opf.starts import starting_point
from tests.opf.convex_cases import awkward_network, single_step
from tests.oracles import random_problem, solve_ipopt


def started(problem, kind, **settings):
    program, layout = formulate(problem)
    point = starting_point(program, kind, **settings)
    return point, read_dispatch(problem, layout, point), read_prices(problem, layout, point)


@pytest.mark.parametrize("kind", ["socp", "dc", "case", "flat"])
@pytest.mark.parametrize("steps", [2, 36])
def test_every_start_is_finite_and_within_its_bounds(kind, steps):
    network = awkward_network()
    problem = random_problem(network, 1, steps=steps, ramps=True)
    outage = replace(
        network, branches=replace(network.branches, in_service=network.branches.in_service & (np.arange(22) != 16))
    )
    program, _ = formulate(replace(problem, networks=(outage, *problem.networks[1:])))
    point = starting_point(program, kind)
    assert (point.start, point.message) == (kind, "")
    assert (program.lower <= point.x).all() and (point.x <= program.upper).all()
    assert (abs(point.voltage) > 0.9).all() and (abs(point.voltage) < 1.1).all()
    assert np.angle(point.voltage[:, 0]) == pytest.approx(0, abs=1e-12)


def test_on_a_radial_network_the_socp_start_is_the_optimum():
    problem = random_problem(load_network("case33bw"), 2, steps=3, ramps=False, gamma=1e6)
    optimum = solve_ipopt(problem)
    _, dispatch, prices = started(problem, "socp", tolerance=1e-9)
    assert dispatch.voltage_pu == pytest.approx(optimum.dispatch.voltage_pu, abs=1e-4)
    assert prices.active == pytest.approx(optimum.prices.active, rel=1e-3)
    assert prices.reactive == pytest.approx(optimum.prices.reactive, abs=1e-2)
    assert prices.energy == pytest.approx(optimum.prices.energy, rel=1e-2)


@pytest.mark.parametrize("steps", [1, 24])
def test_the_fitted_angles_carry_the_relaxed_dispatch(steps):
    network = load_network("case30")
    program, _ = formulate(random_problem(network, 3, steps=steps, ramps=False))
    point = starting_point(program, "socp")
    supply = (program.injection_matrix() @ point.x).reshape(program.load.shape) - program.load
    assert abs(bus_outflow_mva(network, point.voltage) / 100 - supply).real.mean() < 0.25 * abs(supply).mean()
    assert abs((bus_outflow_mva(network, point.voltage) / 100 - supply).real).max() < 0.02


def test_the_dc_start_adds_three_percent_for_losses():
    _, dispatch, _ = started(single_step("case9"), "dc", tolerance=1e-8)
    assert dispatch.p_mw.sum() == pytest.approx(1.03 * 315)


def test_the_case_start_is_the_cases_own_schedule():
    problem = single_step("case14")
    _, dispatch, _ = started(problem, "case")
    assert dispatch.p_mw[0] == pytest.approx([232.4, 40, 0, 0, 0])
    assert np.degrees(np.angle(dispatch.voltage_pu[0, 13])) == pytest.approx(-16.04)


def test_a_start_that_fails_gives_way_and_says_why(monkeypatch):
    point, *_ = started(single_step("case9", load=3), "socp")
    assert point.start == "flat"
    assert "SOCP relaxation appears infeasible" in point.message and "DC model" in point.message

    def failing(program, tolerance):
        return ConeSolution("failed", np.zeros(len(program.linear)), {})

    monkeypatch.setattr(start, "cone_solvers", lambda: (failing, start.solve_clarabel))
    assert started(single_step("case9"), "socp")[0].start == "socp"
