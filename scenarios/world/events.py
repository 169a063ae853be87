"""Events on the run's clock, and what they do to load and wind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.cases import Case
from grid.devices import StorageUnits, WindSites
from grid.errors import InputError
from grid.messages import suggestion
from grid.network import Network
from scenarios.config.sections import events as settings
from scenarios.series import SAME_TIME_H, Signal, average, middles, split
from scenarios.series.calendar import Clock
from scenarios.world.fleets import bus_positions, shunt_buses


@dataclass(frozen=True, eq=False)
class Event:
    number: int  # its position in the configuration
    type: str
    start_h: float
    end_h: float  # inf for never
    announced: bool
    end_known: bool
    description: str
    targets: Ints  # positions of branches, generators, storage units, buses or sites
    factor: float = 1.0
    rating_mva: float = np.inf
    change_mva: Complexes | None = None  # (targets,)

    def overlaps(self, start_h: float, end_h: float) -> bool:
        """In force during some of the interval. An interval of no length is the instant that follows it."""
        return self.start_h < max(end_h - SAME_TIME_H, start_h + SAME_TIME_H) and self.end_h > start_h + SAME_TIME_H


def known_at(events: Sequence[Event], now_h: float) -> tuple[Event, ...]:
    """The events as they are believed to be."""
    return tuple(
        event if event.end_known or event.end_h <= now_h + SAME_TIME_H else replace(event, end_h=np.inf)
        for event in events
        if event.announced or event.start_h <= now_h + SAME_TIME_H
    )


def with_events(signal: Signal, events: Sequence[Event], kind: str, edges_h: Floats) -> Floats:
    """Means of load or wind, with the events of one type applied in their order."""
    events = [event for event in events if event.type == kind and event.overlaps(edges_h[0], edges_h[-1])]
    if not events:
        return signal(edges_h)
    pieces = split(edges_h, np.array([time for event in events for time in (event.start_h, event.end_h)]))
    values, times = np.array(signal(pieces)), middles(pieces)
    for event in events:
        where = np.ix_((times > event.start_h) & (times < event.end_h), event.targets)
        before = values[where]
        after = before * event.factor + (0 if event.change_mva is None else event.change_mva)
        values[where] = np.where((after.real < 0) & (before.real >= 0), 0, after)
    return average(values, pieces, edges_h)


def without_events(values: Floats, events: Sequence[Event], start_h: float, end_h: float) -> Floats:
    """Undo what load steps or wind drops did, on average, between two times. A drop to nothing cannot be undone."""
    for event in reversed(events):
        share = max(min(event.end_h, end_h) - max(event.start_h, start_h), 0) / (end_h - start_h)
        change = 0 if event.change_mva is None else share * event.change_mva
        values[:, event.targets] = (values[:, event.targets] - change) / (1 + share * (event.factor - 1) or 1)
    return values


def storage_available(events: Sequence[Event], units: int, start_h: float, end_h: float) -> Bools:
    available = np.ones(units, bool)
    for event in events:
        if event.type == "storage_outage" and event.overlaps(start_h, end_h):
            available[event.targets] = False
    return available


def _listed(noun: str, items: Sequence[Any]) -> str:
    return f"{noun} " + ", ".join(map(str, items[:8])) + (f" and {len(items) - 8} more" if len(items) > 8 else "")


@dataclass(frozen=True)
class EventReader:
    network: Network
    wind: WindSites
    storage: StorageUnits
    clock: Clock
    case: Case

    def read(self, number: int, given: settings.EventSettings) -> Event:
        key = f"events.{number}"
        start_h = self.clock.hours_of(given.at, f"{key}.at") if given.at is not None else float(given.at_h or 0)
        end_h = given.until_h or start_h + (given.duration_h or np.inf)
        if given.until is not None:
            end_h = self.clock.hours_of(given.until, f"{key}.until", start_h + 1 / 60)
        if end_h <= max(start_h, 0) + SAME_TIME_H:
            raise InputError(
                f"{key}: it would end at hour {end_h:g} of the run, which is not after it or the run begins"
            )
        timing = max(start_h, 0), end_h, given.announced, given.announced or given.end_known
        return Event(number, given.type, *timing, **self._effect(given, key))

    def _effect(self, given: settings.EventSettings, key: str) -> dict[str, Any]:
        if isinstance(given, settings.BranchEvent):
            return self._branch_effect(given, key)
        if isinstance(given, settings.LoadStep):
            return self._load_effect(given, key)
        if isinstance(given, settings.GeneratorOutage):
            rows = self._rows(given.generator, len(self.network.generators), "generator", key)
            return {"targets": rows, "description": _listed("Generator", given.generator) + " out"}
        if isinstance(given, settings.ShuntOutage):
            buses = shunt_buses(self.case, given.bus, f"{key}.bus")
            return {"targets": buses, "description": _listed("Shunt at bus", given.bus) + " out"}
        if isinstance(given, settings.StorageOutage):
            units = _named(given.unit, self.storage.name, np.arange(len(self.storage)), f"{key}.unit")
            return {
                "targets": units,
                "description": (_listed("Storage", given.unit) if given.unit else "All storage") + " out",
            }
        sites = _named(given.site, self.wind.name, np.flatnonzero(np.logical_not(self.wind.is_solar)), f"{key}.site")
        place = _listed("Site", given.site) if given.site else "All wind"
        return {"targets": sites, "factor": given.factor, "description": f"{place} drops to {given.factor:.0%}"}

    def _rows(self, numbers: Sequence[int], count: int, noun: str, key: str) -> Ints:
        for number in numbers:
            if not 1 <= number <= count:
                raise InputError(
                    f"{key}.{noun}: {self.network.name} has no {noun} {number}; its rows run from 1 to {count}"
                )
        return np.unique(numbers) - 1

    def _branch_effect(self, given: settings.BranchEvent, key: str) -> dict[str, Any]:
        branches = self.network.branches
        if given.between is None:
            rows = self._rows(given.branch or (), len(branches), "branch", key)
        else:
            ends = bus_positions(self.network, given.between, [f"{key}.between"] * 2)
            rows = np.flatnonzero(
                (np.sort(ends) == np.sort([branches.from_bus, branches.to_bus], axis=0).T).all(axis=1)
            )
            if len(rows) != 1:
                found = _listed("branches", (rows + 1).tolist()) + " join" if len(rows) else "no branch joins"
                buses = "buses {} and {}".format(*given.between)
                raise InputError(f"{key}.between: {found} {buses}; name the branch by its row, with `branch`")
        name = _listed("Branch", [self.network.branch_label(row) for row in rows])
        if not isinstance(given, settings.BranchDerating):
            return {"targets": rows, "description": f"{name} out"}
        if given.factor is None:
            return {
                "targets": rows,
                "rating_mva": given.rating_mva,
                "description": f"{name} derated to {given.rating_mva:g} MVA",
            }
        if np.isinf(branches.rating_mva[rows]).any():
            raise InputError(
                f"{key}.factor: a branch that has no rating cannot be derated by a factor; give rating_mva"
            )
        return {"targets": rows, "factor": given.factor, "description": f"{name} derated to {given.factor:.0%}"}

    def _load_effect(self, given: settings.LoadStep, key: str) -> dict[str, Any]:
        buses = self.network.buses
        place, targets = "System load", np.flatnonzero(buses.in_service)
        if given.bus is not None:
            place = _listed("Load at bus", given.bus)
            targets = np.unique(bus_positions(self.network, given.bus, [f"{key}.bus"] * len(given.bus)))
        elif given.area is not None:
            areas = np.unique(buses.area[targets]).tolist()
            if unknown := [area for area in given.area if area not in areas]:
                raise InputError(f"{key}.area: {self.network.name} has no area {unknown[0]}. {suggestion('', areas)}")
            place, targets = _listed("Load in area", given.area), targets[np.isin(buses.area[targets], given.area)]
        if given.change_mw is None:
            return {"targets": targets, "factor": given.factor, "description": f"{place} steps to {given.factor:.0%}"}
        shares = np.where(buses.load_mva[targets].real > 0, buses.load_mva[targets], 0)
        shares = shares if shares.any() else np.ones(len(targets), complex)
        change = given.change_mw * shares / shares.real.sum()
        return {"targets": targets, "change_mva": change, "description": f"{place} steps by {given.change_mw:+g} MW"}


def _named(wanted: Sequence[str] | None, names: tuple[str, ...], default: Ints, key: str) -> Ints:
    for name in wanted or ():
        if name not in names:
            raise InputError(f"{key}: nothing is named {name}. {suggestion(name, names)}")
    return default if wanted is None else np.unique([names.index(name) for name in wanted])
