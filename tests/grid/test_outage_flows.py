"""Power flows after outages, with reused factors, against PYPOWER and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from grid.powerflow import power_flow
from grid.powerflow.outages import OutageFlows
from opf import methods
from tests.opf.secure_oracles import pypower_state, windy


def solved(network, p_mw=None, injection=0, magnitude=1):
    """The arguments of `OutageFlows` for the case's own schedule."""
    fleet = network.generators
    shares = fleet.p_max_mw * network.live_generators
    island = network.islands.label[fleet.bus]
    shares = shares / np.bincount(island, shares)[island]
    injection = injection - network.buses.load_mva
    start = network.case_voltage_pu() * magnitude
    rules = {"participation": shares, "p_range_mw": (-np.inf, np.inf), "reactive_limits": False}
    flow = power_flow(network, injection, fleet.p_mw if p_mw is None else p_mw, fleet.q_mvar, start, **rules)
    return injection, flow.p_mw, flow.q_mvar, flow.voltage_pu, shares


@pytest.mark.parametrize("saturate", [False, True])
def test_the_states_are_pypowers(saturate):
    problem = windy("case118")
    network, dispatch = problem.network, methods.solve(problem).dispatch
    shares = network.generators.p_max_mw / network.generators.p_max_mw.sum()
    state = -network.buses.load_mva, dispatch.p_mw[0], dispatch.q_mvar[0], dispatch.voltage_pu[0]
    branches, generators = [7, 50, 65, 103], [4, 36]  # a transformer and one of two parallel lines are among them
    elements = np.array(branches + [len(network.branches) + row for row in generators])
    states = OutageFlows(network, *state, shares, reactive_limits=saturate).solve(elements)
    outages = [{"branch_out": row} for row in branches] + [{"generator_out": row} for row in generators]
    assert states.converged.all() and (states.holds.sum(axis=1).min() < 50) == saturate
    for voltage, imbalance, outage in zip(states.voltage_pu, states.imbalance_pu, outages, strict=True):
        theirs = pypower_state(problem, dispatch, shares, [], saturate=saturate, **outage)
        # That oracle never releases a bus, so it may leave one a little beyond its set-point.
        np.testing.assert_allclose(abs(voltage), theirs["bus"][:, 7], atol=2e-4 if saturate else 1e-7)
        moved = theirs["gen"][0, 1] - dispatch.p_mw[0, 0]
        assert moved == pytest.approx(100 * imbalance[0] * shares[0], abs=1e-3)


def test_each_island_takes_up_its_own_imbalance_and_a_dead_bus_stays_out():
    network = load_network("case24_ieee_rts")
    closed = ~np.isin(np.arange(38), [10, 3, 7])  # bus 7 stands alone with its generators, and bus 4 is dead
    network = replace(network, branches=replace(network.branches, in_service=closed))
    arguments = solved(network)
    flows = OutageFlows(network, *arguments, reactive_limits=False)
    states = flows.solve(np.array([22, 38 + 8]))
    alone = flows.island[6]
    assert states.converged.all() and flows.island[3] == -1
    assert abs(states.imbalance_pu[0, alone]) < 1e-8 < 1e-2 < states.imbalance_pu[0, 1 - alone]
    # The two generators that are left at bus 7 have two thirds of the shares, and there are no losses.
    assert states.imbalance_pu[1, alone] == pytest.approx(1.5 * arguments[1][8] / 100)
    assert abs(states.imbalance_pu[1, 1 - alone]) < 1e-8


def test_an_outage_with_no_solution_says_so_and_leaves_the_next_alone():
    network = load_network("case14")
    heavy = replace(network, buses=replace(network.buses, load_mva=2.5 * network.buses.load_mva))
    flows = OutageFlows(heavy, *solved(heavy), reactive_limits=False)
    together, apart = flows.solve(np.array([2, 4]), extent=np.array([30.0, 1.0])), flows.solve(np.array([4]))
    assert together.converged.tolist() == [False, True] and np.isfinite(together.voltage_pu).all()
    np.testing.assert_array_equal(together.voltage_pu[1], apart.voltage_pu[0])


def test_the_derivatives_are_those_of_finite_differences():
    network = load_network("case14")
    injection, p_mw, q_mvar, voltage, shares = solved(network)

    def quantities(change=0, magnitude=1):
        """ln|V| at bus 14, the imbalance, and the reactive output at bus 2, without the branch from bus 2 to 4."""
        flows = OutageFlows(
            network, injection + 100 * change, p_mw, q_mvar, voltage * magnitude, shares, reactive_limits=False
        )
        states = flows.solve(np.array([3]))
        return (
            flows,
            states,
            np.array([np.log(abs(states.voltage_pu[0, 13])), *states.imbalance_pu[0], states.q_pu[0, 1]]),
        )

    flows, states, _ = quantities()
    by_state, by_imbalance, by_q = np.zeros((3, 14, 2)), np.zeros((3, 1)), np.zeros((3, 14))
    by_state[0, 13, 1] = by_imbalance[1, 0] = by_q[2, 1] = 1
    by_injection, by_voltage = flows.derivatives(states, np.zeros(3, int), by_state, by_imbalance, by_q)
    for bus, step in enumerate(1e-3 * np.eye(14)):
        for part in (1, 1j):
            slope = (quantities(part * step)[2] - quantities(-part * step)[2]) / 2e-3
            np.testing.assert_allclose((by_injection[:, bus] / part).real, slope, atol=2e-5)
        slope = (quantities(magnitude=np.exp(step))[2] - quantities(magnitude=np.exp(-step))[2]) / 2e-3
        np.testing.assert_allclose(by_voltage[:, bus], slope, atol=2e-4)
