"""Tables over time, whatever their layout, as a time for each row and a column for each series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from grid.arrays import Bools, Floats
from grid.errors import InputError
from grid.messages import listed
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables import Table, read_table
from scenarios.tables.across import unfold_days
from scenarios.tables.cells import Column, combined_codes
from scenarios.tables.columns import classify
from scenarios.tables.headers import HeaderIndex, likeliest, squashed
from scenarios.tables.long import Choice, chosen_rows, find_label, find_names, first_rows, widen
from scenarios.tables.operators import Convention, find_convention
from scenarios.tables.roles import Columns
from scenarios.tables.stamps import Stamps
from scenarios.tables.times import TimeReader
from scenarios.tables.units import BASE_UNIT, find_unit, read_values, unit_text


@dataclass(frozen=True, eq=False)
class TimedTable:
    """Rows are in the file's order."""

    spec: SeriesFile
    table: Table  # the value columns
    stamps: Stamps
    issued: Stamps | None
    time_headers: list[str]
    units: dict[str, str | None]  # of each column, where it is stated
    origins: dict[str, str]  # where in the file a column came from, if it is not a column there
    label: str | None = None  # the column that named the series of a long table
    numbered: tuple[str, ...] = ()  # headers that were read as hours or periods, but are bare numbers

    @property
    def names(self) -> list[str]:
        return self.table.headers

    def select(self, names: list[str]) -> "TimedTable":
        return self if names == self.names else replace(self, table=self.table.select(names))

    @cached_property
    def values(self) -> Floats:
        """(rows, columns) in each column's own unit, with NaN for an empty cell."""
        return np.array([read_values(self.table, name, self.unit(name)) for name in self.names]).T

    @cached_property
    def is_empty(self) -> Bools:
        """The rows without any value."""
        return np.logical_and.reduce([self.table.missing(name) for name in self.names])

    @cached_property
    def stated_units(self) -> list[str]:
        return sorted({unit for name in self.names if (unit := self.units[name])})

    @property
    def is_energy(self) -> bool:
        return any(BASE_UNIT[unit] == "mwh" for unit in self.stated_units)

    def unit(self, name: str) -> str | None:
        """A column that states none has that of the others."""
        if self.units[name] is None and len(self.stated_units) > 1:
            cause = f"its columns mix {listed(map(unit_text, self.stated_units))}, and {name} has no unit"
            raise InputError(f"{self.table.label}: {cause}; add one to its header")
        return self.units[name] or next(iter(self.stated_units), None)

    def _held_values(self) -> Floats:
        """If gaps are to be held, each column must hold its own value before it is added to others."""
        if self.spec.gaps != "hold" or self.issued is not None:
            return self.values
        offset_h = 0 if self.stamps.offset_h is None else np.nan_to_num(self.stamps.offset_h)
        order = np.argsort(self.stamps.wall_h - offset_h, kind="stable")
        held = pd.DataFrame(self.values[order]).ffill().to_numpy()[np.argsort(order)]
        return np.where(self.is_empty[:, None], np.nan, held)  # an empty row may be one that the clocks skip

    def summed(self, groups: Mapping[str, Sequence[str]]) -> "TimedTable":
        """A column for each group of columns."""
        columns: dict[str, Column] = {}
        units, origins = {}, {}
        for name, members in groups.items():
            group = self.select(list(members))
            if len(group.stated_units) > 1:
                cause = f"{listed(members, 5)} mix {listed(map(unit_text, group.stated_units))}"
                raise InputError(f"{self.table.label}: {cause}, so they cannot be added up; use one unit")
            columns[name], units[name] = group._held_values().sum(axis=1), group.unit(members[0])
            origins[name] = " + ".join(members)
        return replace(self, table=replace(self.table, columns=columns), units=units, origins=origins, label=None)


def read_timed_table(spec: SeriesFile) -> TimedTable:
    table = read_table(spec)
    if not len(table):
        raise InputError(f"{table.label}: there are no rows below the header")
    convention = find_convention(table.headers)
    if table.decimal is None and convention.decimal is not None:
        table = replace(table, decimal=table.shown_decimal or convention.decimal)
    table, columns, numbered = unfold_days(table, _with_money(table, classify(table, spec.time_column), spec), spec)
    choice = find_names(table, columns, spec.named_columns)
    table = chosen_rows(table, choice)
    values = list(dict.fromkeys(choice.headers.values())) or columns.values
    if not values:
        for header in columns.names:
            table.refuse_unreadable(header)
        found = f": {listed(columns.names, 3)} holds no numbers" if columns.names else ""
        raise InputError(f"{table.label}: there is no column of values beside the time{found}")
    label = find_label(table, columns, choice, len(values) == 1)
    for header in columns.names if spec.columns is None else ():
        if header != label and table.holds_words(header):
            table.note(f"column {header} holds no numbers and was left out.")
    if label is None:
        reader = TimeReader(table, columns, spec, convention)
        source, units = reader.read(), {header: find_unit(table, header, spec, columns.units) for header in values}
        timed = TimedTable(spec, table.select(values), source.stamps, reader.issued(), source.headers, units, {})
    else:
        timed = _read_long(table, columns, label, values, spec, convention)
    timed = replace(timed, numbered=numbered)
    return timed.summed(_groups(timed, spec.columns, choice)) if isinstance(spec.columns, Mapping) else timed


def _with_money(table: Table, columns: Columns, spec: SeriesFile) -> Columns:
    """Amounts such as $31.50 are values if they are asked for or stand alone, but not beside a load."""
    money = [header for header in columns.names if table.holds_money(header)]
    if columns.values:
        money = [header for header in money if header in map(HeaderIndex(money).find, spec.named_columns)]
    names = [header for header in columns.names if header not in money]
    return replace(columns, names=names, values=columns.values + money)


def _series_name(label: str, cell: str) -> str:
    return f"{squashed(label)} {cell}" if squashed(label) in ("bus", "area") and cell.isdecimal() else cell


def _read_long(
    table: Table, columns: Columns, label: str, values: list[str], spec: SeriesFile, convention: Convention
) -> TimedTable:
    if not columns.keys:
        raise InputError(f"{table.label}: a table with a {label} column needs a time column; add one")
    if len(values) > 1:
        names = [name for name in spec.named_columns if name not in values]
        cause = f"each {label} has several columns of values ({listed(values, 8)})"
        raise InputError(
            f"{table.label}: {cause}. Choose one, as in {{file: …, columns: {[likeliest(values), *names]}}}"
        )
    names_column = table.coded(label)
    if (unnamed := names_column.where("")).any():
        raise table.fault(np.argmax(unnamed), "the name is missing; fill it in", label)
    # Each distinct time is read once, from the first row that has it.
    times, count = combined_codes([table.coded(header) for header in columns.keys])
    first = first_rows(times, count)
    in_order = np.sort(first)
    time_headers = [column.header for column in columns.times]
    reader = TimeReader(table.select(time_headers, in_order), columns, spec, convention)
    source, issued = reader.read(), reader.issued()
    position = np.searchsorted(in_order, first)
    merged = times
    if source.stamps.has_every_offset and issued is None:
        # Zones on different clocks write the same instant differently.
        instants, distinct = pd.factorize(np.round(source.stamps.wall_h - source.stamps.offset_h, 6)[position])
        if len(distinct) < count:
            merged, count = instants.astype(np.int32)[times], len(distinct)
    unit = find_unit(table, values[0], spec, columns.units)
    rows, wide = widen(table, merged, count, names_column, read_values(table, values[0], unit))
    names = [_series_name(label, cell) for cell in names_column.distinct.to_pylist()]
    at = position[times[rows]]
    return TimedTable(
        spec,
        replace(table, columns=dict(zip(names, wide, strict=True)), rows=table.rows[rows]),
        source.stamps.take(at),
        issued and issued.take(at),
        source.headers,
        dict.fromkeys(names, unit),
        dict.fromkeys(names, values[0]),
        label,
    )


def _groups(timed: TimedTable, groups: Mapping[str, Sequence[str]], choice: Choice) -> dict[str, list[str]]:
    """The columns that make up each of the user's series."""
    columns = choice.headers
    if (label := timed.label) is not None:
        columns = {name: _series_name(label, cell) for name, cell in choice.cells.get(label, {}).items()}
    elif not columns:
        columns = dict.fromkeys(timed.spec.named_columns, timed.names[0]) if len(timed.names) == 1 else {}
    members = {
        name: [*dict.fromkeys(columns[one] for one in names if one in columns)] for name, names in groups.items()
    }
    for name, found in members.items():
        if not found:
            remedy = f"Add to it one or more of {listed(timed.names, 8)}"
            raise InputError(f"{timed.table.label}: `columns` does not say which series makes up {name}. {remedy}")
    return members
