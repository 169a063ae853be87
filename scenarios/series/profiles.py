"""From a configured profile to load at each bus, or available power at each site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.devices import WindSites
from grid.errors import InputError
from grid.network import Buses
from scenarios.config.root import Config
from scenarios.config.sections.profiles import InlineSeries, Profile, SeriesFile
from scenarios.config.shapes import SHAPES
from scenarios.series import SAME_TIME_H, IssuedSeries, Sampled, Series, Signal
from scenarios.series.calendar import Clock
from scenarios.series.from_tables import covering_series, issued_series
from scenarios.series.places import load_columns, named_columns
from scenarios.series.quantities import Quantities, read_quantities, refuse_values
from scenarios.tables.cache import InputTables
from scenarios.tables.timed import TimedTable

METERING_ERROR = 0.05  # of capacity: measured output passes its range by a little


@dataclass(frozen=True, eq=False)
class Spread:
    """A few columns over time, shared out over buses or sites only when asked for."""

    columns: Signal | IssuedSeries
    column: Ints  # (buses or sites,) the one that each follows; any, if its weight is 0
    weight: Floats
    constant: Floats | float = 0.0
    source: Quantities | None = None  # the table that it was read from

    def as_issued(self, issued_h: float) -> "Spread":
        if not isinstance(self.columns, IssuedSeries):
            return self
        known = self.columns.known_at(issued_h)
        if known is None:
            raise InputError(f"no forecast in the table was issued by hour {issued_h:g} of the run; add one")
        return replace(self, columns=known)

    def __call__(self, edges_h: Floats) -> Floats:
        assert not isinstance(self.columns, IssuedSeries), "choose the issue first"
        return self.columns(edges_h).take(self.column, axis=1) * self.weight + self.constant


@dataclass(frozen=True)
class ProfileReader:
    config: Config
    clock: Clock
    input_tables: InputTables
    notes: list[str]

    def table_of(self, spec: SeriesFile, names: Sequence[str] | None = None) -> TimedTable:
        """For columns that stand for generators, or for sites with these names. Bare numbers then are not hours."""
        table = self.input_tables.timed(spec)
        if table.numbered and (names is None or {*names} <= {*table.numbered}) and spec.by is None:
            return self.input_tables.instead(spec, spec.model_copy(update={"by": "bus"}))
        return table

    def quantities(self, table: TimedTable, typical_mw: float | None) -> Quantities:
        return read_quantities(table, typical_mw, self.clock, self.config.time.step_h)

    def over_time(self, table: TimedTable, values: Floats, is_forecast: bool) -> Signal | IssuedSeries:
        by_issue = is_forecast and table.issued is not None
        return (issued_series if by_issue else covering_series)(table, values, self.clock, self.config)

    def factors(self, profile: Profile, key: str, largest: float = np.inf) -> Signal:
        """A profile that is not a file."""
        time = self.config.time
        if isinstance(profile, str):
            return Sampled(SHAPES[profile], self.clock.time_of_day_h, time.plant_step_h)
        if isinstance(profile, InlineSeries):
            values, row_h, repeat = np.array(profile.values), profile.step_min / 60, profile.repeat
        else:
            values = np.array(profile, float, ndmin=1)
            row_h, repeat = time.step_h if isinstance(profile, tuple) else time.duration_h, False
        if values.max() > largest:
            raise InputError(f"{key}: {values.max():g} is not a capacity factor; those lie between 0 and 1")
        if isinstance(profile, tuple) and len(values) * row_h > self.config.last_horizon_end_h + SAME_TIME_H:
            self.notes.append(f"{key} has {len(values)} values, one a step, which is more than the run uses.")
        return self.listed(values, row_h, repeat, key)

    def listed(self, values: Floats, row_h: float, repeat: bool, key: str) -> Series:
        """Values from the run's start. They repeat if they span whole days."""
        time, span_h = self.config.time, len(values) * row_h
        if span_h < time.steps * time.step_h - SAME_TIME_H and not repeat:
            cause = f"{len(values)} values of {row_h * 60:g} minutes cover {span_h:g} of {time.duration_h:g} hours"
            remedy = "Give one for each step, or write {values: […], step_min: MINUTES}, with repeat: true if it recurs"
            raise InputError(f"{key}: {cause}. {remedy}")
        whole_days = abs(span_h / 24 - round(span_h / 24)) < SAME_TIME_H
        return Series(np.arange(len(values) + 1) * row_h, values[:, None], repeat or whole_days)

    def load(self, profile: Profile, key: str, buses: Buses, is_forecast: bool = False) -> Spread:
        """Complex MVA at each bus."""
        own = buses.load_mva * self.config.load.scale
        if not isinstance(profile, SeriesFile):
            return Spread(self.factors(profile, key), np.zeros(len(buses), int), own)
        table, by, column = load_columns(self.input_tables.timed(profile), buses)
        counted = (column >= 0) & buses.in_service
        totals = np.bincount(column[counted], buses.load_mva.real[counted], len(table.names))
        # A series that is scaled to a peak need not be of the case's size, so its size leaves no doubt.
        source = self.quantities(table, None if self.config.load.peak_mw else abs(totals).max())
        values, in_mw = source.values, source.in_mw
        if by != "bus" or not in_mw:
            refuse_values(table, values < 0, "is negative; only a single bus's load in MW can be")
        weights, constant = own, np.where(column < 0, own, 0)
        if in_mw:
            empty = (column >= 0) & (totals[column] == 0)
            if by != "bus" and empty.any():
                cause = f"the case has no load in {table.names[column[empty][0]]} by which to share MW among buses"
                raise InputError(f"{table.table.label}: {cause}; give the load by bus")
            # A bus with no active load in the case has no power factor to keep, so its reactive load stays.
            weights = np.where(empty, self.config.load.scale, own / np.where(totals == 0, 1, totals)[column])
            constant = constant + np.where(empty, own, 0)
        if (left := (column < 0) & buses.in_service & (buses.load_mva != 0)).any():
            table.table.note(f"{left.sum()} buses with load have no column, and keep the case's load throughout.")
        series = self.over_time(table, values, is_forecast)
        return Spread(series, column, weights * (column >= 0), constant, source)

    def sites(self, profile: Profile, key: str, sites: WindSites, scale: float, is_forecast: bool = False) -> Spread:
        """MW at each site. `sites` are as the user gave them, before `scale`."""
        capacity = sites.capacity_mw
        if not isinstance(profile, SeriesFile):
            return Spread(self.factors(profile, key, 1), np.zeros(len(sites), int), capacity * scale)
        table, column = named_columns(self.table_of(profile, sites.name), sites.name)
        totals = np.bincount(column, capacity)
        source = self.quantities(table, totals.max())
        values, in_mw = source.values, source.in_mw
        factors = values / np.maximum(totals, 1e-12) if in_mw else values
        whole = "the capacity of its sites" if in_mw else "1, the largest capacity factor"
        if not (factors.min() >= 0 and factors.max() <= 1):
            above = f"is above {whole}; correct it, its unit or the capacity"
            refuse_values(table, factors > 1 + METERING_ERROR, above)
            refuse_values(table, factors < -METERING_ERROR, "is negative; correct it")
            if outside := int(((factors < 0) | (factors > 1 + 1e-9)).sum()):
                cause = f"{outside} values lie slightly outside their site's range"
                table.table.note(f"{cause}, and were brought within it.")
            factors = np.clip(factors, 0, 1)
        series = self.over_time(table, factors, is_forecast)
        return Spread(series, column, capacity * scale, source=source)
