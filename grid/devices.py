"""Wind (or solar) sites, and the one storage model. `bus` is a 0-based position in the network's buses."""

from dataclasses import dataclass, field

import numpy as np

from grid.arrays import Floats, Ints


def _no_floats() -> Floats:
    return np.zeros(0)


def _no_buses() -> Ints:
    return np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class WindSites:
    """Free, curtailable, and at unity power factor."""

    name: tuple[str, ...] = ()
    bus: Ints = field(default_factory=_no_buses)
    capacity_mw: Floats = field(default_factory=_no_floats)

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class StorageUnits:
    name: tuple[str, ...] = ()
    bus: Ints = field(default_factory=_no_buses)
    power_mw: Floats = field(default_factory=_no_floats)  # limits charge and discharge, at the bus
    energy_mwh: Floats = field(default_factory=_no_floats)
    charge_efficiency: Floats = field(default_factory=_no_floats)
    discharge_efficiency: Floats = field(default_factory=_no_floats)

    def __len__(self) -> int:
        return len(self.name)

    def energy_gain(self, charge_mw: Floats | float, discharge_mw: Floats | float, hours: Floats | float) -> Floats:
        """The change in stored MWh."""
        return hours * (self.charge_efficiency * charge_mw - discharge_mw / self.discharge_efficiency)

    def power_limits(self, stored_mwh: Floats, hours: float) -> tuple[Floats, Floats]:
        """The most MW that each unit can charge, and discharge, throughout `hours`."""
        room = (self.energy_mwh - stored_mwh) / (hours * self.charge_efficiency)
        reserve = stored_mwh * self.discharge_efficiency / hours
        return np.clip(room, 0, self.power_mw), np.clip(reserve, 0, self.power_mw)
