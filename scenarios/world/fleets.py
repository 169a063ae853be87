"""The wind, solar and storage fleets of a configuration."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.cases import Case
from grid.devices import StorageUnits, WindSites
from grid.errors import InputError
from grid.messages import suggestion
from grid.network import Network
from opf.devices.reserve_offers import Reserves
from opf.model.problem import Ramps
from scenarios.config.schema import FleetSection, Model
from scenarios.config.sections.devices import MAX_DEVICES, Device, Placement, Renewable, Site, Storage, Unit
from scenarios.config.sections.profiles import TableFile
from scenarios.config.sections.reserves import ReserveSettings
from scenarios.randomness import stream
from scenarios.series.inflow import read_inflow
from scenarios.series.profiles import ProfileReader, Spread
from scenarios.tables.rows import read_rows
from scenarios.world.reserves import read_reserves


def bus_positions(network: Network, numbers: Sequence[int], labels: Sequence[str]) -> Ints:
    """`labels` say where each number was given."""
    position = {number: at for at, number in enumerate(network.buses.number.tolist())}
    for number, label in zip(numbers, labels, strict=True):
        if number not in position:
            span = f"{min(position)} to {max(position)}"
            raise InputError(f"{label}: {network.name} has no bus {number}; use one of its own numbers ({span})")
        if not network.buses.in_service[position[number]]:
            raise InputError(f"{label}: bus {number} is isolated in {network.name}; choose another")
    return np.array([position[number] for number in numbers], int)


def shunt_buses(case: Case, wanted: Sequence[int] | str, key: str) -> Ints:
    """The positions of these buses, each of which must have a reactor or a capacitor, or of `all` that have one."""
    buses = case.network.buses
    banks = np.isin(np.arange(len(buses)), [bank.bus for bank in case.switched_shunts])
    found = np.flatnonzero(((buses.shunt_pu.imag != 0) | banks) & buses.in_service)
    if isinstance(wanted, str):
        return found
    chosen = np.unique(bus_positions(case.network, wanted, [key] * len(wanted)))
    if len(bare := np.setdiff1d(chosen, found)):
        known = suggestion("", buses.number[found].tolist())
        raise InputError(f"{key}: bus {buses.number[bare[0]]} has no reactor or capacitor. {known}")
    return chosen


def scaled(sites: WindSites, scale: float) -> WindSites:
    return replace(sites, capacity_mw=sites.capacity_mw * scale, rating_mva=sites.rating_mva * scale)


def join_sites(wind: WindSites, solar: WindSites) -> WindSites:
    if shared := set(wind.name) & set(solar.name):
        raise InputError(f"solar.sites: the name {min(shared)} is also that of a wind site; give each its own")
    columns = {key.name: np.append(*(getattr(part, key.name) for part in (wind, solar))) for key in fields(wind)[1:]}
    return WindSites(wind.name + solar.name, **columns)


def _columns(rows: Sequence[tuple[str, Device]], model: type[Device], fleet: type) -> dict[str, Any]:
    """Each number that the rows and the fleet both have, with NaN where a row leaves it out."""
    keys = {key.name for key in fields(fleet)} & model.model_fields.keys() - Device.model_fields.keys()
    return {key: np.array([getattr(row, key) for _, row in rows], float) for key in keys}


@dataclass(frozen=True)
class FleetReader:
    case: Case
    network: Network  # as configured
    profiles: ProfileReader  # with the configuration, the clock, the tables and the notes
    ramps: Ramps | None = None

    def others(self) -> dict[str, Any]:
        """The fleet of each section that builds its own, by the section's key."""
        sections = {key: section for key, section in self.profiles.config if isinstance(section, FleetSection)}
        return {key: fleet for key, section in sections.items() if (fleet := section.fleet(self)) is not None}

    def reserves(self, section: ReserveSettings) -> Reserves:
        config = self.profiles.config
        units = {"wind": self.sites(config.wind, "wind"), "solar": self.sites(config.solar, "solar")}
        return read_reserves(section, self.profiles, self.network, self.ramps, units, self.storage(config.storage)[0])

    def shunt_buses(self, wanted: Sequence[int] | str, key: str) -> Ints:
        return shunt_buses(self.case, wanted, key)

    def sites(self, section: Renewable, quantity: str) -> WindSites:
        """The sites as the user gave them, before `scale`."""
        rows = self.devices(section.sites, Site, f"{quantity}.sites")
        names, buses = self.names_and_buses(rows, "PV" if quantity == "solar" else "W")
        return WindSites(
            names, buses, is_solar=np.full(len(rows), quantity == "solar"), **_columns(rows, Site, WindSites)
        )

    def storage(self, section: Storage) -> tuple[StorageUnits, Floats, Spread | None]:
        """The units, their energy at the start, and their inflow."""
        rows = self.devices(section.units, Unit, "storage.units")
        columns = _columns(rows, Unit, StorageUnits)
        for key in ("power_mw", "energy_mwh", "charge_power_mw", "discharge_power_mw", "rating_mva"):
            columns[key] *= section.scale
        units = StorageUnits(*self.names_and_buses(rows, "S"), **columns)
        soc, inflow_mw = np.array([(row.initial_soc, row.inflow_mw) for _, row in rows], float).reshape(-1, 2).T
        inflow = read_inflow(self.profiles, units.name, inflow_mw)
        self._note_idle_units(units, inflow)
        return units, soc * units.energy_mwh, inflow

    def _note_idle_units(self, units: StorageUnits, inflow: Spread | None) -> None:
        config = self.profiles.config
        fed = inflow is not None and inflow(np.array([0, config.time.duration_h]))[0] > 0
        stuck = (units.most_charge_mw == 0) & (units.most_discharge_mw > 0) & np.logical_not(fed)
        if stuck.any() and config.controller.end_of_day == "return":
            cause = f"Storage unit {units.name[np.argmax(stuck)]} cannot charge and has no inflow"
            remedy = "To let it discharge, give it inflow_mw, or set controller.end_of_day: penalty"
            self.profiles.notes.append(f"{cause}, so it keeps its energy for the day's end. {remedy}.")

    def devices(
        self, source: tuple[Model, ...] | Placement | TableFile, model: type[Model], key: str
    ) -> list[tuple[str, Model]]:
        if isinstance(source, Placement):
            return self._place(source, model, key)
        return read_rows(source, model, key, self.profiles.input_tables, MAX_DEVICES)

    def _place(self, placement: Placement, model: type[Model], key: str) -> list[tuple[str, Model]]:
        network, seed = self.network, self.profiles.config.seed if placement.seed is None else placement.seed
        candidates = placement.buses or network.buses.number[network.islands.energised].tolist()
        bus_positions(network, candidates, [f"{key}.buses"] * len(candidates))
        # Each quantity has its own stream, so that a larger fleet begins with the smaller one.
        columns = {"bus": np.resize(stream(seed, f"{key}.bus").permutation(candidates), placement.count)}
        for name, value in placement:
            if name in model.model_fields and value is not None:
                low, high = value if isinstance(value, tuple) else (value, value)
                columns[name] = stream(seed, f"{key}.{name}").uniform(low, high, placement.count)
        rows = [{name: values[at].item() for name, values in columns.items()} for at in range(placement.count)]
        return [(key, model.model_validate(row)) for row in rows]

    def names_and_buses(self, rows: Sequence[tuple[str, Device]], prefix: str) -> tuple[tuple[str, ...], Ints]:
        names: dict[str, str] = {}
        for at, (label, row) in enumerate(rows):
            name = row.name or f"{prefix}{at + 1}"
            if name in names:
                raise InputError(f"{label}: the name {name} is taken ({names[name]}); give each its own")
            names[name] = label
        return tuple(names), bus_positions(self.network, [row.bus for _, row in rows], [label for label, _ in rows])
