"""How far given voltages take a network beyond its limits."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats
from grid.flows import angle_differences_rad, branch_flows_mva
from grid.network import Network


@dataclass(frozen=True, eq=False)
class Excesses:
    """Each is 0 where the limit holds, or its element is not energised."""

    rating_pu: Floats  # (..., branches) at the worse end
    angle_rad: Floats
    high_voltage_pu: Floats  # (..., buses)
    low_voltage_pu: Floats

    @property
    def voltage_pu(self) -> Floats:
        return self.high_voltage_pu + self.low_voltage_pu


def outside(values: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    """The distance from a range."""
    return np.maximum(np.maximum(lower - values, values - upper), 0)


def loading_pct(network: Network, voltage_pu: Complexes) -> Floats:
    """(branches,) of the worse end; 0 where unrated."""
    return 100 * abs(np.array(branch_flows_mva(network, voltage_pu))).max(axis=0) / network.branches.rating_mva


def extremes(network: Network, voltage_pu: Complexes, loading: Floats, excesses: Excesses) -> dict[str, float]:
    """The result columns that say how near a state is to its limits, and where. An element of 0 is none."""
    magnitude, numbers = abs(voltage_pu), network.buses.number
    lowest, highest = np.where(network.islands.energised, magnitude, np.inf).argmin(), magnitude.argmax()
    return {
        "max_loading_pct": loading.max(initial=0),
        "max_loading_branch": 1 + loading.argmax() if loading.any() else 0,
        "min_vm_pu": magnitude[lowest],
        "min_vm_bus": numbers[lowest],
        "max_vm_pu": magnitude[highest],
        "max_vm_bus": numbers[highest],
        "voltage_violation_pu": excesses.voltage_pu.max(),
        "voltage_violation_bus": numbers[excesses.voltage_pu.argmax()] * excesses.voltage_pu.any(),
    }


def limit_excesses(network: Network, voltage_pu: Complexes) -> Excesses:
    """For (..., buses) voltages."""
    buses, branches, energised = network.buses, network.branches, network.islands.energised
    s_from, s_to = branch_flows_mva(network, voltage_pu)
    angle, magnitude = angle_differences_rad(network, voltage_pu), abs(voltage_pu)
    return Excesses(
        np.maximum(np.maximum(abs(s_from), abs(s_to)) - branches.rating_mva, 0) / network.base_mva,
        outside(angle, branches.angle_min_rad, branches.angle_max_rad) * network.live_branches,
        np.maximum(magnitude - buses.vm_max_pu, 0) * energised,
        np.maximum(buses.vm_min_pu - magnitude, 0) * energised,
    )
