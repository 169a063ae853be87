"""The limits that an outcome breaks, by how much, and for how long each has been broken."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grid.arrays import Complexes, Floats
from grid.flows import angle_differences_rad
from grid.network import Network

TOLERANCE_PU = 1e-4  # also in radians: ten times what the solver allows itself


@dataclass(frozen=True, eq=False)
class Excesses:
    """Each is 0 where the limit holds to within the tolerance."""

    overload_mva: Floats  # (branches,)
    angle_deg: Floats
    high_voltage_pu: Floats  # (buses,)
    low_voltage_pu: Floats

    @staticmethod
    def of(network: Network, voltage_pu: Complexes, flow_mva: Floats) -> "Excesses":
        def beyond(excess: Floats, counts: Floats) -> Floats:
            return np.where((excess > TOLERANCE_PU) & counts, excess, 0.0)

        buses, branches, base = network.buses, network.branches, network.base_mva
        live, energised, angle = (
            network.live_branches,
            network.islands.energised,
            angle_differences_rad(network, voltage_pu),
        )
        return Excesses(
            base * beyond((flow_mva - branches.rating_mva) / base, live),
            np.degrees(beyond(np.maximum(angle - branches.angle_max_rad, branches.angle_min_rad - angle), live)),
            beyond(abs(voltage_pu) - buses.vm_max_pu, energised),
            beyond(buses.vm_min_pu - abs(voltage_pu), energised),
        )


class ViolationLog:
    def __init__(self, network: Network) -> None:
        rows, numbers = np.arange(1, len(network.branches) + 1), network.buses.number
        counts = [len(rows), len(rows), len(numbers), len(numbers)]
        self._element = np.concatenate([rows, rows, numbers, numbers])
        self._kind = np.repeat(["overload", "angle", "high_voltage", "low_voltage"], counts)
        self._unit = np.repeat(["MVA", "deg", "pu", "pu"], counts)
        self.lasted_h = np.zeros(len(self._element))

    def add(self, excesses: Excesses, hours: float) -> dict[str, Any]:
        """The step's rows."""
        size = np.concatenate(list(vars(excesses).values()))
        broken = size > 0
        self.lasted_h = (self.lasted_h + hours) * broken
        return {
            "kind": self._kind[broken].tolist(),
            "element": self._element[broken],
            "size": size[broken],
            "unit": self._unit[broken].tolist(),
            "duration_h": self.lasted_h[broken],
        }
