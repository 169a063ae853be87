"""The limits that an outcome breaks, by how much, and for how long each has been broken."""

import numpy as np

from grid.arrays import Complexes
from grid.flows import Flows
from grid.limits import Excesses, limit_excesses
from grid.network import Network
from opf.model.named import Values
from sim.recording.tolerances import TOLERANCE_PU


def broken_limits(network: Network, voltage_pu: Complexes, flows: Flows) -> Excesses:
    """The excesses that are above the tolerance."""
    found = vars(limit_excesses(network, voltage_pu, flows))
    return Excesses(**{name: np.where(excess > TOLERANCE_PU, excess, 0.0) for name, excess in found.items()})


class ViolationLog:
    def __init__(self) -> None:
        self.lasted_h = np.zeros(0)

    def add(self, network: Network, excesses: Excesses, of_devices: Values, hours: float) -> Values:
        """The step's rows. `of_devices` holds the unit and the sizes of each further kind of violation."""
        kinds = {
            "overload": ("MVA", network.base_mva * excesses.rating_pu),
            "angle": ("deg", np.degrees(excesses.angle_rad)),
            "high_voltage": ("pu", excesses.high_voltage_pu),
            "low_voltage": ("pu", excesses.low_voltage_pu),
        } | of_devices
        units, sizes = zip(*kinds.values(), strict=True)
        size = np.concatenate(sizes)
        if not (broken := size > 0).any():
            self.lasted_h = np.zeros(len(size))
            return dict.fromkeys(("kind", "element", "size", "unit", "duration_h"), ())
        kind = np.repeat(np.arange(len(kinds)), [len(part) for part in sizes])
        elements = [network.buses.number if unit == "pu" else 1 + np.arange(len(part)) for unit, part in kinds.values()]
        self.lasted_h = (np.pad(self.lasted_h, (0, len(size) - len(self.lasted_h))) + hours) * broken
        return {
            "kind": np.array(list(kinds))[kind[broken]].tolist(),
            "element": np.concatenate(elements)[broken],
            "size": size[broken],
            "unit": np.array(units)[kind[broken]].tolist(),
            "duration_h": self.lasted_h[broken],
        }
