"""How far given voltages take a network beyond its limits."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats
from grid.flows import Flows, angle_differences_rad, branch_flows_mva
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


def within(values: Floats | float, lower: Floats | float, upper: Floats | float) -> Floats:
    """`np.clip`, at a third of its cost on short arrays."""
    return np.minimum(np.maximum(values, lower), upper)


def outside(values: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    """The distance from a range."""
    return np.maximum(np.maximum(lower - values, values - upper), 0)


def _larger_end_mva(network: Network, voltage_pu: Complexes, flows: Flows | None) -> Floats:
    s_from, s_to = flows or branch_flows_mva(network, voltage_pu)
    return np.maximum(abs(s_from), abs(s_to))


def loading_pct(network: Network, voltage_pu: Complexes, flows: Flows | None = None) -> Floats:
    """(branches,) of the worse end; 0 where unrated. A caller that has the branch flows can pass them."""
    return 100 * _larger_end_mva(network, voltage_pu, flows) / network.branches.rating_mva


def extremes(network: Network, voltage_pu: Complexes, loading: Floats, excesses: Excesses) -> dict[str, float]:
    """The result columns that say how near a state is to its limits, and where. An element of 0 is none."""
    magnitude, numbers = abs(voltage_pu), network.buses.number
    lowest, highest = np.where(network.islands.energised, magnitude, np.inf).argmin(), magnitude.argmax()
    peak, violation = loading.max(initial=0), excesses.voltage_pu
    worst = violation.argmax()
    return {
        "max_loading_pct": peak,
        "max_loading_branch": 1 + loading.argmax() if peak else 0,
        "min_vm_pu": magnitude[lowest],
        "min_vm_bus": numbers[lowest],
        "max_vm_pu": magnitude[highest],
        "max_vm_bus": numbers[highest],
        "voltage_violation_pu": violation[worst],
        "voltage_violation_bus": numbers[worst] if violation[worst] else 0,
    }


def limit_excesses(network: Network, voltage_pu: Complexes, flows: Flows | None = None) -> Excesses:
    """For (..., buses) voltages."""
    buses, branches, energised = network.buses, network.branches, network.islands.energised
    angle, magnitude = angle_differences_rad(network, voltage_pu), abs(voltage_pu)
    return Excesses(
        np.maximum(_larger_end_mva(network, voltage_pu, flows) - branches.rating_mva, 0) / network.base_mva,
        outside(angle, branches.angle_min_rad, branches.angle_max_rad) * network.live_branches,
        np.maximum(magnitude - buses.vm_max_pu, 0) * energised,
        np.maximum(buses.vm_min_pu - magnitude, 0) * energised,
    )
