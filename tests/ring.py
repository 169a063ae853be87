"""A 30-bus ring with a local optimum in which power circulates. It stands in for the loop of Bukhsh et al. (2013)."""

import numpy as np

from grid.costs import Costs
from grid.flows import angle_differences_rad
from grid.network import Branches, Buses, Generators, Network
from tests.oracles.instances import random_problem

BUSES = 30


def ring_network():
    """Generators and loads alternate. The case's own angles make one full turn round the ring, 12° a line."""
    position, each = np.arange(BUSES), np.ones(BUSES)
    buses = Buses(
        number=position + 1,
        in_service=each > 0,
        is_reference=position == 0,
        area=np.ones(BUSES, int),
        load_mva=(100 + 20j) * (position % 2),
        shunt_pu=0j * each,
        vm_min_pu=0.95 * each,
        vm_max_pu=1.05 * each,
        voltage_pu=np.exp(-2j * np.pi * position / BUSES),
    )
    lines = Branches(
        from_bus=position,
        to_bus=(position + 1) % BUSES,
        in_service=each > 0,
        impedance_pu=(0.01 + 0.1j) * each,
        shunt_from_pu=0j * each,
        shunt_to_pu=0j * each,
        tap=each + 0j,
        rating_mva=np.inf * each,
        angle_min_rad=-np.inf * each,
        angle_max_rad=np.inf * each,
    )
    each = np.ones(BUSES // 2)
    generators = Generators(
        bus=position[::2],
        in_service=each > 0,
        p_min_mw=0 * each,
        p_max_mw=300 * each,
        q_min_mvar=-300 * each,
        q_max_mvar=300 * each,
        p_mw=100 * each,
        q_mvar=0 * each,
        vm_pu=each,
        costs=Costs.smooth(np.outer(each, [0, 20, 0.02])),
    )
    return Network("ring30", 100.0, buses, lines, generators)


def ring_problem():
    """Eight half-hour steps with five wind sites and three storage units, as in the paper."""
    return random_problem(ring_network(), 0, steps=8, step_h=0.5, units=3, sites=5, ramps=False, gamma=1e4)


def turns(problem, dispatch):
    """(steps,) how often the voltage angle winds round the ring."""
    return np.rint(angle_differences_rad(problem.network, dispatch.voltage_pu).sum(axis=1) / (2 * np.pi))
