"""The limits that an outcome breaks, by how much, and for how long each has been broken."""

from typing import Any

import numpy as np

from grid.arrays import Complexes
from grid.limits import Excesses, limit_excesses
from grid.network import Network

TOLERANCE_PU = 1e-4  # also in radians: ten times what the solver allows itself


def broken_limits(network: Network, voltage_pu: Complexes) -> Excesses:
    """The excesses that are above the tolerance."""
    found = vars(limit_excesses(network, voltage_pu))
    return Excesses(**{name: np.where(excess > TOLERANCE_PU, excess, 0.0) for name, excess in found.items()})


class ViolationLog:
    def __init__(self, network: Network) -> None:
        rows, numbers = np.arange(1, len(network.branches) + 1), network.buses.number
        counts = [len(rows), len(rows), len(numbers), len(numbers)]
        self._element = np.concatenate([rows, rows, numbers, numbers])
        self._kind = np.repeat(["overload", "angle", "high_voltage", "low_voltage"], counts)
        self._unit = np.repeat(["MVA", "deg", "pu", "pu"], counts)
        self._base_mva = network.base_mva
        self.lasted_h = np.zeros(len(self._element))

    def add(self, excesses: Excesses, hours: float) -> dict[str, Any]:
        """The step's rows."""
        overload_mva, angle_deg = self._base_mva * excesses.rating_pu, np.degrees(excesses.angle_rad)
        size = np.concatenate([overload_mva, angle_deg, excesses.high_voltage_pu, excesses.low_voltage_pu])
        broken = size > 0
        self.lasted_h = (self.lasted_h + hours) * broken
        return {
            "kind": self._kind[broken].tolist(),
            "element": self._element[broken],
            "size": size[broken],
            "unit": self._unit[broken].tolist(),
            "duration_h": self.lasted_h[broken],
        }
