"""Small problems for the tests of the convex models and the global search."""

from dataclasses import replace

import numpy as np

from grid.cases import load_network
from grid.costs import Costs
from grid.devices import StorageUnits, WindSites
from opf.model.problem import HorizonProblem


def changed(network, part, **values):
    table = getattr(network, part)
    spread = {name: value if isinstance(value, Costs) else np.full(len(table), value) for name, value in values.items()}
    return replace(network, **{part: replace(table, **spread)})


def single_step(name, load=1.0):
    network = load_network(name) if isinstance(name, str) else name
    return HorizonProblem.single_step(changed(network, "buses", load_mva=load * network.buses.load_mva))


def with_storage(network, factors, bus, power_mw=30.0, energy_mwh=40.0, initial_mwh=0.0, efficiency=0.9, step_h=1.0):
    steps, each = len(factors), np.ones(1)
    unit = StorageUnits(
        ("cell",), np.array([bus]), power_mw * each, energy_mwh * each, efficiency * each, efficiency * each
    )
    load = np.outer(factors, network.buses.load_mva)
    return HorizonProblem(
        (network,) * steps, np.full(steps, step_h), load, WindSites(), np.zeros((steps, 0)), unit, initial_mwh * each
    )


def awkward_network():
    """case14 with a phase shifter, a reversed parallel transformer, an outage, a cut-off bus, and limits that bind."""
    network = load_network("case14")
    rows = np.append(np.arange(len(network.branches)), [7, 0])
    lines = type(network.branches)(**{name: values[rows] for name, values in vars(network.branches).items()})
    lines.from_bus[20], lines.to_bus[20] = lines.to_bus[20], lines.from_bus[20]
    lines.tap[20], lines.tap[8] = 1.03 * np.exp(0.02j), 0.97 * np.exp(-0.05j)
    lines.impedance_pu[20] = 0.02 + 0.4j
    lines.in_service[[5, 13]] = False
    lines.rating_mva[:] = 120.0
    lines.rating_mva[[0, 21]] = 45.0
    lines.angle_min_rad[:], lines.angle_max_rad[:] = -0.3, 0.35
    lines.angle_max_rad[2] = 0.09
    running = np.arange(5) != 4
    shunts = network.buses.shunt_pu + 0.02 * (np.arange(14) == 4)
    return changed(
        changed(replace(network, branches=lines), "generators", in_service=running), "buses", shunt_pu=shunts
    )


def several_optima():
    """case9 at light load, with little room to absorb reactive power. Its best local optimum costs 3,087.84 $/h."""
    return single_step(changed(load_network("case9"), "generators", q_min_mvar=-5.0), load=0.6)


def paid_to_waste():
    """Generators are paid to run, so a unit would charge and discharge at once. It is nearly full."""
    network = load_network("case9")
    costs = Costs.smooth(np.array([[0, -20, 0.01], [0, -15, 0.02], [0, -10, 0.01]]))
    network = changed(network, "branches", impedance_pu=1j * network.branches.impedance_pu.imag)
    return with_storage(changed(network, "generators", costs=costs), [1.0, 0.8, 0.9], 4, 60.0, 40.0, 35.0, 0.7)


def with_costs(polynomial):
    return single_step(changed(load_network("case9"), "generators", costs=Costs.smooth(np.array(polynomial, float))))


CUBIC = [[0, 5, 0.02, 4e-4], [0, 2, 0.1, -1e-4], [0, 8, 0, 2e-4]]
CONCAVE = [[0, 30, -0.03], [0, 28, -0.02], [0, 20, 0.02]]
