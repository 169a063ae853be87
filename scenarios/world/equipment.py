"""What a run's tables are about, for those who read them afterwards."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from grid.arrays import Bools, Ints
from grid.devices import StorageUnits, WindSites
from grid.network import Network
from scenarios.config.bundle import stored_settings
from scenarios.world import World
from scenarios.world.events import Event


@dataclass(frozen=True, eq=False)
class Equipment:
    """The part of a world that is small, and holds no series."""

    network: Network  # as configured, with no events or schedules
    storage: StorageUnits
    wind: WindSites
    events: tuple[Event, ...]
    varying_generators: Ints  # the generators whose limits follow an availability table
    settings: dict[str, Any]  # the configuration, as a run stores it

    @staticmethod
    def of(world: World) -> "Equipment":
        availability, settings = world.timeline.availability, stored_settings(world.config)
        varying = np.zeros(0, int) if availability is None else availability.generators
        return Equipment(world.network, world.storage, world.wind, world.events, varying, settings)

    @property
    def is_solar(self) -> Bools:
        return np.asarray(self.wind.is_solar)

    def listing(self, table: str) -> pd.DataFrame:
        """A row for each element of a result table. The first column is what that table knows it by."""
        if table in NETWORK_LISTINGS:
            return NETWORK_LISTINGS[table](self.network)
        fleet: StorageUnits | WindSites = getattr(self, table)
        columns = {field.name: getattr(fleet, field.name) for field in fields(fleet) if field.name != "is_solar"}
        kinds = {"kind": np.where(self.is_solar, "solar", "wind")} if table == "wind" else {}
        return pd.DataFrame(columns | {"bus": self.network.buses.number[fleet.bus]} | kinds)


def _buses(network: Network) -> pd.DataFrame:
    buses, shunt_mva = network.buses, network.base_mva * network.buses.shunt_pu
    columns = {"bus": buses.number, "name": buses.name, "in_service": buses.in_service, "area": buses.area}
    columns |= {"base_kv": buses.base_kv, "load_mw": buses.load_mva.real, "load_mvar": buses.load_mva.imag}
    columns |= {"shunt_mvar": shunt_mva.imag, "vm_min_pu": buses.vm_min_pu, "vm_max_pu": buses.vm_max_pu}
    return pd.DataFrame(columns)


def _branches(network: Network) -> pd.DataFrame:
    branches, number, kv = network.branches, network.buses.number, network.buses.base_kv
    is_transformer = (branches.tap != 1) | (abs(kv[branches.from_bus] - kv[branches.to_bus]) > 0)
    columns = {"branch": 1 + np.arange(len(branches)), "name": branches.name}
    columns |= {"from_bus": number[branches.from_bus], "to_bus": number[branches.to_bus]}
    columns |= {"kind": np.where(is_transformer, "transformer", "line"), "in_service": branches.in_service}
    columns |= {"rating_mva": branches.rating_mva, "rate_b_mva": branches.rate_b_mva, "rate_c_mva": branches.rate_c_mva}
    return pd.DataFrame(columns)


def _generators(network: Network) -> pd.DataFrame:
    units = network.generators
    columns = {"generator": 1 + np.arange(len(units)), "name": units.name, "bus": network.buses.number[units.bus]}
    keys = ("fuel", "in_service", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
    columns |= {key: getattr(units, key) for key in keys}
    full_mw = np.where(np.isfinite(units.p_max_mw) & (units.p_max_mw > 0), units.p_max_mw, np.nan)
    columns["full_load_cost_per_mwh"] = units.costs(full_mw) / full_mw
    return pd.DataFrame(columns)[: network.case_generators]


NETWORK_LISTINGS = {"buses": _buses, "branches": _branches, "generators": _generators}
LISTINGS = (*NETWORK_LISTINGS, "storage", "wind")
