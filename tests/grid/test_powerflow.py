from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from grid.elimination import eliminate
from grid.flows import bus_outflow_mva, sum_at_buses
from grid.powerflow import Balancers, power_flow
from grid.powerflow.block_lu import factorise, substitute
from tests.oracles import to_pypower


def case_schedule(network, load_factor=1.0):
    fleet, voltage = network.generators, network.buses.voltage_pu.copy()
    live = network.live_generators
    voltage[fleet.bus[live]] *= fleet.vm_pu[live] / abs(voltage[fleet.bus[live]])
    return -load_factor * network.buses.load_mva, fleet.p_mw, fleet.q_mvar, voltage


def imbalance_mva(network, injection, flow):
    supply = injection + sum_at_buses(network.generators.bus, flow.p_mw + 1j * flow.q_mvar, len(network.buses))
    return abs(bus_outflow_mva(network, flow.voltage_pu) - supply)[..., network.islands.energised].max()


def with_branches(network, **changes):
    return replace(network, branches=replace(network.branches, **changes))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case89pegase", "case300", "case3012wp"])
def test_single_slack_matches_pypower(name):
    pypower = pytest.importorskip("pypower.api")
    network = load_network(name)
    expected, success = pypower.runpf(to_pypower(network), pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    slack = network.buses.is_reference[network.generators.bus] * 1.0
    flow = power_flow(
        network, *case_schedule(network), participation=slack, p_range_mw=(-np.inf, np.inf), reactive_limits=False
    )
    assert success and flow.converged and flow.iterations <= 6
    voltage = expected["bus"][:, 7] * np.exp(1j * np.radians(expected["bus"][:, 8]))
    np.testing.assert_allclose(flow.voltage_pu, voltage, atol=1e-7)
    assert flow.p_mw.sum() == pytest.approx(expected["gen"][:, 1].sum(), abs=1e-4)


def test_block_factors_solve_like_a_dense_matrix():
    pattern, rng = eliminate(load_network("case57")), np.random.default_rng(0)
    diagonal = rng.normal(size=(57, 4)) + np.array([0, 9, 9, 0])
    lower, upper = rng.normal(size=(2, len(pattern.row), 4))
    column, dense = np.repeat(np.arange(57), np.diff(pattern.start)), np.zeros((57, 57, 4))
    dense[range(57), range(57)], dense[pattern.row, column], dense[column, pattern.row] = diagonal, lower, upper
    x = rng.normal(size=(57, 2))
    expected = np.linalg.solve(dense.reshape(57, 57, 2, 2).transpose(0, 2, 1, 3).reshape(114, 114), x.ravel())
    factorise(pattern.start, pattern.row, np.ones(57), diagonal, lower, upper)
    substitute(pattern.start, pattern.row, diagonal, lower, upper, x)
    np.testing.assert_allclose(x.ravel(), expected, atol=1e-10)


def test_a_vanishing_pivot_is_survived():
    """Bus 14 is eliminated before its two neighbours. With reactances that cancel, its block is zero."""
    network = load_network("case30")
    branches, node = network.branches, eliminate(network).node
    pair = (branches.from_bus == 13) | (branches.to_bus == 13)
    assert node[13] == node[[branches.from_bus[pair], branches.to_bus[pair]]].min()
    impedance = branches.impedance_pu.copy()
    impedance[pair] = 0.1j, -0.1j
    network = with_branches(network, impedance_pu=impedance)
    injection, p, q, _ = case_schedule(network, 0.3)
    flow = power_flow(network, injection, 0.3 * p, q, np.ones(30, complex))
    assert flow.converged and imbalance_mva(network, injection, flow) < 1e-5


def test_imbalance_is_shared_by_participation_within_limits():
    network = load_network("case9")
    injection, p, q, voltage = case_schedule(network, 1.5)
    capped = replace(network, generators=replace(network.generators, p_max_mw=np.array([250, 170.0, 270])))
    flow = power_flow(capped, injection, p, q, voltage, participation=np.array([1.0, 5, 3]))
    moved = flow.p_mw - p
    assert flow.p_mw[1] == pytest.approx(170) and moved[2] == pytest.approx(3 * moved[0])
    assert not flow.excess_mw.any() and imbalance_mva(network, injection, flow) < 1e-5


def test_later_groups_move_only_once_generators_are_at_their_limits():
    network = load_network("case9")
    injection, p, q, voltage = case_schedule(network)
    wind = Balancers(np.array([4, 6]), np.array([1.0, 1.0]), np.zeros(2), np.array([5.0, 40.0]))
    batch = injection + np.array([[100], [310], [400]]) * (np.arange(9) == 6)
    flow = power_flow(network, batch, p, q, voltage, after=[wind])
    curtailed = -flow.moves_mw[0]
    assert flow.converged.all() and not curtailed[0].any()
    assert curtailed[1, 0] == pytest.approx(5) and 5 < curtailed[1, 1] < 40
    np.testing.assert_allclose((flow.p_mw - flow.excess_mw)[1:], 10)
    assert not flow.excess_mw[:2].any() and flow.excess_mw[2].sum() < -50
    assert imbalance_mva(network, batch - sum_at_buses(wind.bus, curtailed, 9), flow) < 1e-5


@pytest.mark.parametrize(("name", "factor"), [("case118", 1.2), ("case14", 1.4), ("case3012wp", 1.02)])
def test_a_bus_holds_its_voltage_or_sits_on_the_reactive_limit_that_explains_why_not(name, factor):
    network = load_network(name)
    schedule, fleet, live = case_schedule(network, factor), network.generators, network.live_generators
    flow = power_flow(network, *schedule)
    assert flow.converged and imbalance_mva(network, schedule[0], flow) < 1e-5
    above = (abs(flow.voltage_pu) - abs(schedule[3]))[fleet.bus][live]
    to_max, to_min = (fleet.q_max_mvar - flow.q_mvar)[live], (flow.q_mvar - fleet.q_min_mvar)[live]
    assert min(to_max.min(), to_min.min()) > -1e-4 and (abs(above) > 1e-4).any()
    assert (to_max[above < -1e-6] < 1e-4).all() and (to_min[above > 1e-6] < 1e-4).all()


def test_a_load_beyond_all_reactive_reserve_is_not_called_solved():
    network = load_network("case14")
    assert power_flow(network, *case_schedule(network, 1.8), reactive_limits=False).converged
    assert not power_flow(network, *case_schedule(network, 1.8)).converged


def test_each_island_balances_alone_and_one_without_a_generator_is_dead():
    network = load_network("case9")
    network = with_branches(network, in_service=~np.isin(np.arange(9), [2, 7, 8]))  # {1,4,5}, {2,3,6,7,8}, {9}
    injection, *rest = case_schedule(network)
    flow = power_flow(network, injection, *rest)
    assert flow.converged and flow.voltage_pu[8] == 0 and imbalance_mva(network, injection, flow) < 1e-5
    assert 90 < flow.p_mw[0] < 92 and 100 < flow.p_mw[1:].sum() < 102


def test_converters_keep_their_power():
    network = load_network("case_RTS_GMLC")
    injection, p, q, voltage = case_schedule(network, 0.9)
    flow = power_flow(network, injection, p, q, voltage)
    assert flow.converged and network.is_converter.any()
    np.testing.assert_array_equal(flow.p_mw[network.is_converter], p[network.is_converter])


def test_a_batch_matches_its_cases_and_owns_up_to_the_one_that_diverges():
    network = load_network("case118")
    injection, *rest = case_schedule(network)
    batch = injection * np.array([[0.8], [20.0], [1.1]])
    flow = power_flow(network, batch, *rest)
    assert flow.converged.tolist() == [True, False, True] and np.isfinite(flow.voltage_pu).all()
    np.testing.assert_allclose(flow.voltage_pu[2], power_flow(network, batch[2], *rest).voltage_pu, atol=1e-12)
