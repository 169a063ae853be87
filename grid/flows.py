"""Branch flows and bus injections at given voltages."""

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.network import Network

Flows = tuple[Complexes, Complexes]  # the MVA entering each branch at its from and to ends


def sum_at_buses(bus: Ints, values: Complexes, bus_count: int) -> Complexes:
    """Add up (..., devices) values into (..., buses)."""
    total = np.zeros((*values.shape[:-1], bus_count), values.dtype)
    if values.size:  # one dimension is much the quickest
        places = bus if total.size == bus_count else np.arange(0, total.size, bus_count)[:, None] + bus
        np.add.at(total.ravel(), places.ravel(), values.ravel())
    return total


def branch_flows_mva(network: Network, voltage_pu: Complexes) -> Flows:
    """For (..., buses) voltages."""
    y_ff, y_ft, y_tf, y_tt = network.admittances.T
    v_from, v_to = voltage_pu[..., network.branches.from_bus], voltage_pu[..., network.branches.to_bus]
    return (
        network.base_mva * v_from * np.conj(y_ff * v_from + y_ft * v_to),
        network.base_mva * v_to * np.conj(y_tf * v_from + y_tt * v_to),
    )


def bus_outflow_mva(network: Network, voltage_pu: Complexes, flows: Flows | None = None) -> Complexes:
    """The power leaving each bus through its branches and shunt."""
    s_from, s_to = flows or branch_flows_mva(network, voltage_pu)
    branches, count = network.branches, len(network.buses)
    shunt = network.base_mva * np.conj(network.buses.shunt_pu) * abs(voltage_pu) ** 2 * network.islands.energised
    return shunt + sum_at_buses(branches.from_bus, s_from, count) + sum_at_buses(branches.to_bus, s_to, count)


def angle_differences_rad(network: Network, voltage_pu: Complexes) -> Floats:
    """θ_from − θ_to of each branch, in (−π, π]."""
    return np.angle(voltage_pu[..., network.branches.from_bus] * np.conj(voltage_pu[..., network.branches.to_bus]))
