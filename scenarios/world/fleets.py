"""The wind, solar and storage fleets of a configuration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.cases import Case
from grid.devices import StorageUnits, WindSites
from grid.errors import InputError
from grid.network import Network
from opf.devices.reserves import Reserves
from opf.model.problem import Ramps
from scenarios.config.schema import FleetSection, Model
from scenarios.config.sections.devices import MAX_DEVICES, Device, Placement, Renewable, Site, Storage, Unit
from scenarios.config.sections.profiles import TableFile
from scenarios.config.sections.reserves import ReserveSettings
from scenarios.randomness import stream
from scenarios.series.profiles import ProfileReader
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


def scaled(sites: WindSites, scale: float) -> WindSites:
    return replace(sites, capacity_mw=sites.capacity_mw * scale)


def join_sites(wind: WindSites, solar: WindSites) -> WindSites:
    if shared := set(wind.name) & set(solar.name):
        raise InputError(f"solar.sites: the name {min(shared)} is also that of a wind site; give each its own")
    capacity_mw = np.append(wind.capacity_mw, solar.capacity_mw)
    return WindSites(wind.name + solar.name, np.append(wind.bus, solar.bus), capacity_mw)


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

    def sites(self, section: Renewable, quantity: str) -> WindSites:
        """The sites as the user gave them, before `scale`."""
        rows = self.devices(section.sites, Site, f"{quantity}.sites")
        names, buses = self.names_and_buses(rows, "PV" if quantity == "solar" else "W")
        return WindSites(names, buses, np.array([row.capacity_mw for _, row in rows], float))

    def storage(self, section: Storage) -> tuple[StorageUnits, Floats]:
        """The units, and their energy at the start."""
        rows = self.devices(section.units, Unit, "storage.units")
        keys = ("power_mw", "energy_mwh", "charge_efficiency", "discharge_efficiency", "initial_soc")
        power, energy, charge, discharge, soc = (
            np.array([getattr(row, key) for _, row in rows], float) for key in keys
        )
        power, energy = power * section.scale, energy * section.scale
        return StorageUnits(*self.names_and_buses(rows, "S"), power, energy, charge, discharge), soc * energy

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
            if name in model.model_fields:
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
