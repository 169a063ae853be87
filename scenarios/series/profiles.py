"""From a configured profile to load at each bus, or available power at each site."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Floats, Ints
from grid.devices import WindSites
from grid.errors import InputError
from grid.messages import suggestion
from grid.network import Buses
from scenarios.config.root import Config
from scenarios.config.sections.profiles import InlineSeries, Profile, SeriesFile
from scenarios.config.shapes import SHAPES
from scenarios.series import SAME_TIME_H, IssuedSeries, Sampled, Series, Signal
from scenarios.series.calendar import Clock
from scenarios.series.from_tables import covering_series, issued_series
from scenarios.tables.cache import InputTables
from scenarios.tables.headers import HeaderIndex, split_unit
from scenarios.tables.timed import TimedTable

LARGEST_FACTOR = 2.0  # in a table that does not state its unit
METERING_ERROR = 0.05  # of capacity: measured output passes its range by a little
_PLACE = re.compile(r"(?:(?:load|demand|p)_?)?(?P<kind>bus|area)?_?(?P<number>\d+)(?:_(?:load|demand|p))?")


@dataclass(frozen=True, eq=False)
class Spread:
    """A few columns over time, shared out over buses or sites only when asked for."""

    columns: Signal | IssuedSeries
    shares: csr_array  # (buses or sites, columns)
    constant: Floats | float = 0.0

    def as_issued(self, issued_h: float) -> "Spread":
        if not isinstance(self.columns, IssuedSeries):
            return self
        known = self.columns.known_at(issued_h)
        if known is None:
            raise InputError(f"no forecast in the table was issued by hour {issued_h:g} of the run; add one")
        return replace(self, columns=known)

    def __call__(self, edges_h: Floats) -> Floats:
        assert not isinstance(self.columns, IssuedSeries), "choose the issue first"
        return np.ascontiguousarray((self.shares @ self.columns(edges_h).T).T) + self.constant


def _shares(column: Ints, weights: Floats, count: int) -> csr_array:
    """`column` says which column each bus or site follows, with −1 for none."""
    rows = np.flatnonzero(column >= 0)
    return csr_array((weights[rows], (rows, column[rows])), shape=(len(column), count))


def values_and_unit(table: TimedTable, typical_mw: float) -> tuple[Floats, bool]:
    """The values as MW or as factors, and whether they are MW. `typical_mw` is the most that a factor of 1 means."""
    values, unit, label = table.values, table.stated_unit, table.table.label
    if unit == "mwh":
        raise InputError(f"{label}: the values are in MWh; give mean power, or for hourly rows {{file: …, unit: mw}}")
    if unit is None:
        largest = float(np.nanmax(values, initial=0))
        unit = "factor" if largest <= LARGEST_FACTOR else "mw"
        # Small MW look like factors on a feeder, and percentages look like MW on a large system.
        doubtful = typical_mw <= 2 * LARGEST_FACTOR if unit == "factor" else largest <= 120 < typical_mw / 5
        if doubtful and largest > 0:
            remedy = "End the headers with _mw, _factor or _percent, or name the file as {file: …, unit: mw}"
            raise InputError(f"{label}: values of up to {largest:g} could be MW, factors or percent. {remedy}")
        table.table.note(f"the values were read as {'factors' if unit == 'factor' else 'MW'}.")
    scale = {"percent": 0.01, "kw": 1e-3, "gw": 1e3}.get(unit, 1.0)
    return values * scale, unit not in ("factor", "percent")


def refuse_values(table: TimedTable, faulty: Floats, cause: str) -> None:
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise table.table.fault(row, f"{table.values[row, column]:g} {cause}", table.names[column])


@dataclass(frozen=True)
class ProfileReader:
    config: Config
    clock: Clock
    input_tables: InputTables
    notes: list[str]

    def _over_time(self, table: TimedTable, values: Floats, is_forecast: bool) -> Signal | IssuedSeries:
        by_issue = is_forecast and table.issued is not None
        return (issued_series if by_issue else covering_series)(table, values, self.clock, self.config)

    def _factors(self, profile: Profile, key: str, largest: float = np.inf) -> Signal:
        """A profile that is not a file."""
        time = self.config.time
        if isinstance(profile, str):
            return Sampled(SHAPES[profile], self.clock.start_clock_h, time.plant_step_h)
        if isinstance(profile, InlineSeries):
            values, row_h, repeat = np.array(profile.values), profile.step_min / 60, profile.repeat
        else:
            values = np.array(profile, float, ndmin=1)
            row_h, repeat = time.step_h if isinstance(profile, tuple) else time.duration_h, False
        if values.max() > largest:
            raise InputError(f"{key}: {values.max():g} is not a capacity factor; those lie between 0 and 1")
        span_h = len(values) * row_h
        if span_h < time.steps * time.step_h - SAME_TIME_H and not repeat:
            cause = f"{len(values)} values of {row_h * 60:g} minutes cover {span_h:g} of {time.duration_h:g} hours"
            remedy = "Give one for each step, or write {values: […], step_min: MINUTES}, with repeat: true if it recurs"
            raise InputError(f"{key}: {cause}. {remedy}")
        if isinstance(profile, tuple) and span_h > self.config.last_horizon_end_h + SAME_TIME_H:
            self.notes.append(f"{key} has {len(values)} values, one a step, which is more than the run uses.")
        whole_days = abs(span_h / 24 - round(span_h / 24)) < SAME_TIME_H
        return Series(np.arange(len(values) + 1) * row_h, values[:, None], repeat or whole_days)

    def load(self, profile: Profile, key: str, buses: Buses, is_forecast: bool = False) -> Spread:
        """Complex MVA at each bus."""
        own = buses.load_mva * self.config.load.scale
        if not isinstance(profile, SeriesFile):
            return Spread(self._factors(profile, key), _shares(np.zeros(len(buses), int), own, 1))
        table = self.input_tables.timed(profile)
        by, column = _load_columns(table, buses)
        counted = (column >= 0) & buses.in_service
        totals = np.bincount(column[counted], buses.load_mva.real[counted], len(table.names))
        values, in_mw = values_and_unit(table, abs(totals).max())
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
        return Spread(self._over_time(table, values, is_forecast), _shares(column, weights, len(totals)), constant)

    def sites(self, profile: Profile, key: str, sites: WindSites, scale: float, is_forecast: bool = False) -> Spread:
        """MW at each site. `sites` are as the user gave them, before `scale`."""
        capacity = sites.capacity_mw
        if not isinstance(profile, SeriesFile):
            return Spread(self._factors(profile, key, 1), _shares(np.zeros(len(sites), int), capacity * scale, 1))
        table, column = _site_columns(self.input_tables.timed(profile), sites)
        totals = np.bincount(column, capacity)
        values, in_mw = values_and_unit(table, totals.max())
        factors = values / np.maximum(totals, 1e-12) if in_mw else values
        whole = "the capacity of its sites" if in_mw else "1, the largest capacity factor"
        refuse_values(table, factors > 1 + METERING_ERROR, f"is above {whole}; correct it, its unit or the capacity")
        refuse_values(table, factors < -METERING_ERROR, "is negative; correct it")
        if outside := int(((factors < 0) | (factors > 1 + 1e-9)).sum()):
            table.table.note(f"{outside} values lie slightly outside their site's range, and were brought within it.")
        series = self._over_time(table, np.clip(factors, 0, 1), is_forecast)
        return Spread(series, _shares(column, capacity * scale, len(totals)))


def _site_columns(table: TimedTable, sites: WindSites) -> tuple[TimedTable, Ints]:
    """The columns that are used, and the one that each site follows."""
    index = HeaderIndex(table.names)
    found = [index.find(name) for name in sites.name]
    if len(table.names) == 1 and found == [None] * len(sites):
        return table, np.zeros(len(sites), int)
    if None in found:
        name = sites.name[found.index(None)]
        remedy = "Head a column with each site's name, or give one column for all"
        raise InputError(
            f"{table.table.label}: there is no column for site {name}. {remedy}. {suggestion(name, table.names)}"
        )
    used = {header: at for at, header in enumerate(dict.fromkeys(map(str, found)))}
    if unused := [name for name in table.names if name not in used]:
        table.table.note(f"{len(unused)} columns name no site and were left out, such as {unused[0]}.")
    return table.select(list(used)), np.array([used[str(header)] for header in found])


def _load_columns(table: TimedTable, buses: Buses) -> tuple[str, Ints]:
    """What the columns stand for, and the one that each bus follows, with −1 for none."""
    label, names, by = table.table.label, table.names, table.spec.by
    places = [_PLACE.fullmatch(split_unit(name)[0]) for name in names]
    if len(names) == 1 and (by == "system" or (by is None and places[0] is None)):
        return "system", np.zeros(len(buses), int)
    if by == "system" or None in places:
        odd = names[places.index(None)] if None in places else names[1]
        remedy = "Give one column for the system, head columns like `bus 5` or `area 2`, or choose some with `columns`"
        raise InputError(f"{label}: column {odd} is not a bus or an area. {remedy}")
    numbers = [int(place["number"]) for place in places if place]
    kinds = {by} if by else {place["kind"] for place in places if place and place["kind"]}
    known = {"bus": buses.number, "area": buses.area}
    if not kinds:
        missing = {kind: len(set(numbers) - set(present)) for kind, present in known.items()}
        kinds = {kind for kind in known if missing[kind] == min(missing.values())}
        if len(kinds) > 1 and missing["bus"]:
            kinds = {"bus"}
    if len(kinds) > 1:
        raise InputError(
            f"{label}: the columns could be buses or areas. Name the file as {{file: …, by: bus}} or by: area"
        )
    kind = str(kinds.pop())
    present = set(known[kind].tolist())
    column_of: dict[int, int] = {}
    for at, (name, number) in enumerate(zip(names, numbers, strict=True)):
        if number not in present:
            raise InputError(
                f"{label}, column {name}: the case has no {kind} {number}; correct the header or remove the column"
            )
        if column_of.setdefault(number, at) != at:
            raise InputError(
                f"{label}, column {name}: {kind} {number} already has column {names[column_of[number]]}; keep one"
            )
    return kind, np.array([column_of.get(number, -1) for number in known[kind].tolist()])
