"""Wind (or solar) sites, and the one storage model. `bus` is a 0-based position in the network's buses."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from grid.arrays import Bools, Floats, Ints

Each = Floats | float  # a value for each device, or one for all


def _no_floats() -> Floats:
    return np.zeros(0)


def _no_buses() -> Ints:
    return np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class WindSites:
    """Curtailable down to nothing."""

    name: tuple[str, ...] = ()
    bus: Ints = field(default_factory=_no_buses)
    capacity_mw: Floats = field(default_factory=_no_floats)
    cost_per_mwh: Each = 0.0
    is_solar: Bools | bool = False
    rating_mva: Each = np.nan  # of the inverter; NaN for unity power factor

    def __len__(self) -> int:
        return len(self.name)

    def deliverable_mw(self, available_mw: Floats) -> Floats:
        """The part of the available power that the inverters can pass."""
        return np.fmin(available_mw, self.rating_mva)


@dataclass(frozen=True, eq=False)
class StorageUnits:
    """E_end = E_start·retention + energy_gain + hours·(inflow − spill). Power is measured at the bus."""

    name: tuple[str, ...] = ()
    bus: Ints = field(default_factory=_no_buses)
    power_mw: Floats = field(default_factory=_no_floats)
    energy_mwh: Floats = field(default_factory=_no_floats)
    charge_efficiency: Floats = field(default_factory=_no_floats)
    discharge_efficiency: Floats = field(default_factory=_no_floats)
    charge_power_mw: Each = np.nan  # NaN where `power_mw` is the limit
    discharge_power_mw: Each = np.nan
    min_soc: Each = 0.0
    max_soc: Each = 1.0
    self_discharge_per_h: Each = 0.0
    cycling_cost_per_mwh: Each = 0.0  # of discharge
    rating_mva: Each = np.nan  # of the inverter; NaN for unity power factor

    def __len__(self) -> int:
        return len(self.name)

    @cached_property
    def least_mwh(self) -> Floats:
        return self.min_soc * self.energy_mwh

    @cached_property
    def most_mwh(self) -> Floats:
        return self.max_soc * self.energy_mwh

    @cached_property
    def most_charge_mw(self) -> Floats:
        return self._power_limit(self.charge_power_mw)

    @cached_property
    def most_discharge_mw(self) -> Floats:
        return self._power_limit(self.discharge_power_mw)

    def _power_limit(self, own_mw: Each) -> Floats:
        return np.fmin(np.where(np.isnan(own_mw), self.power_mw, own_mw), self.rating_mva)

    def retention(self, hours: Each) -> Floats:
        """The share of the stored energy that self-discharge leaves after `hours`."""
        return (np.ones(len(self)) - self.self_discharge_per_h) ** hours

    def energy_gain(self, charge_mw: Each, discharge_mw: Each, hours: Each) -> Floats:
        """The change in stored MWh that comes from the bus."""
        return hours * (self.charge_efficiency * charge_mw - discharge_mw / self.discharge_efficiency)

    def power_limits(self, stored_mwh: Floats, hours: float, inflow_mw: Each = 0.0) -> tuple[Floats, Floats]:
        """The most MW that each unit can charge, and discharge, throughout `hours`. Inflow can be used or spilled."""
        left = stored_mwh * self.retention(hours)
        room = (self.most_mwh - left) / (hours * self.charge_efficiency)
        reserve = (left + hours * inflow_mw - self.least_mwh) * self.discharge_efficiency / hours
        return room.clip(0, self.most_charge_mw), reserve.clip(0, self.most_discharge_mw)
