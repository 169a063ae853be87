"""Long tables, which have a row for each time and each zone or site: choosing their rows, and making them wide."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from grid.arrays import Floats, Ints
from grid.errors import InputError
from grid.messages import listed, suggestion
from scenarios.tables.cells import Texts, combined_codes
from scenarios.tables.headers import HeaderIndex, names_things, squashed
from scenarios.tables.roles import LABELS, REPEATED, Columns
from scenarios.tables.table import Table

_MOST_NAMES = 50_000  # a column with more holds remarks


@dataclass(frozen=True)
class Choice:
    """What each of the names in `columns` stands for."""

    headers: dict[str, str]  # a column of values
    cells: dict[str, dict[str, str]]  # a cell in a column of names, by that column's header


def find_names(table: Table, columns: Columns, wanted: tuple[str, ...]) -> Choice:
    index = HeaderIndex(columns.values)
    choice = Choice({name: header for name in wanted if (header := index.find(name))}, {})
    left = [name for name in wanted if name not in choice.headers]
    known = {header: table.coded(header).distinct[:_MOST_NAMES].to_pylist() for header in columns.names if left}
    indexes = {header: HeaderIndex(names) for header, names in known.items()}
    while left:
        # A name may stand in several columns, as a zone and as an area in it. The finest that has most of them counts.
        found = {header: {name: cell for name in left if (cell := at.find(name))} for header, at in indexes.items()}
        header = max(found, key=lambda header: (len(found[header]), len(known[header])), default=None)
        if header is None or not found[header]:
            every_name = columns.values + [name for names in known.values() for name in names]
            raise InputError(f"{table.label}: there is no column {left[0]}. {suggestion(left[0], every_name)}")
        choice.cells[header] = found[header]
        left = [name for name in left if name not in found[header]]
    return choice


def chosen_rows(table: Table, choice: Choice) -> Table:
    """Those with one of the chosen names in each column that has any."""
    if not choice.cells:
        return table
    kept = np.ones(len(table), bool)
    for header, cells in choice.cells.items():
        column = table.coded(header)
        kept &= np.isin(column.distinct.to_pylist(), list(cells.values()))[column.codes]
    table = table.select(table.headers, kept)
    for header, cells in choice.cells.items():
        if lost := set(cells.values()) - set(table.coded(header).distinct.to_pylist()):
            cause = f"no row has {min(lost)} together with the names chosen from other columns"
            raise InputError(f"{table.label}: {cause}; in `columns`, name zones from one of {listed(choice.cells)}")
    return table


def find_label(table: Table, columns: Columns, choice: Choice, one_value: bool) -> str | None:
    """The column whose names tell the table's series apart. None for a wide table."""
    varied = [header for header in columns.names if len(table.coded(header).distinct) > 1]
    named = [header for header in varied if header in choice.cells or squashed(header) in LABELS]
    keys = [table.coded(header) for header in columns.instant_keys]
    if varied and keys and len(table) >= REPEATED * combined_codes(keys)[1]:
        if len(varied) == 1:
            return varied[0]
        series = {header: combined_codes([*keys, table.coded(header)])[1] for header in varied}
        ranks = {header: (series[header], header in choice.cells, *_rank(table, header)) for header in varied}
        label = max(varied, key=ranks.__getitem__)
        if (picked := [header for header in varied if header in choice.cells]) and label not in picked:
            label = picked[0]
        if len(table) >= REPEATED * series[label]:
            _refuse_second_label(table, keys, label, varied)
        return label
    if named or not one_value:
        return named[0] if named else None
    labels = [header for header in columns.names if header in choice.cells or squashed(header) in LABELS]
    return max(labels, key=lambda header: (header in choice.cells, *_rank(table, header)), default=None)


def _rank(table: Table, header: str) -> tuple[bool, ...]:
    """Greatest for the column that a reader would call the name."""
    return squashed(header) in LABELS, not table.coded(header).text(0).isdecimal(), names_things(header)


def _refuse_second_label(table: Table, keys: list[Texts], label: str, varied: list[str]) -> None:
    pairs = [*keys, table.coded(label)]
    series = {header: combined_codes([*pairs, table.coded(header)])[1] for header in varied}
    if series[other := max(varied, key=series.__getitem__)] > series[label]:
        names, others = (table.coded(header).distinct[:100].to_pylist() for header in (label, other))
        cause = f"each {label} has a series for each {other} ({listed(others, 8)})"
        raise InputError(f"{table.label}: {cause}. Choose one, as in {{file: …, columns: {[others[0], names[0]]}}}")


def first_rows(codes: Ints, count: int) -> Ints:
    """The first row that has each code."""
    first = np.empty(count, np.int32)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1, dtype=np.int32)
    return first


def widen(table: Table, times: Ints, count: int, names: Texts, values: Floats) -> tuple[Ints, Floats]:
    """For each row of the wide table, its first row in the long one; and the values, (names, those rows).

    `times` numbers each long row's time, from 0 up to `count`.
    """
    if count * len(names.distinct) > 20 * len(table):
        raise InputError(f"{table.label}: its series do not share their times; give each a row at every time")
    cells = names.codes.astype(np.int32) * np.int32(count) + times
    taken = np.zeros(count * len(names.distinct), bool)
    taken[cells] = True
    if np.count_nonzero(taken) < len(cells):
        # A repeated time gets a row of its own, to be judged with the other times: the clocks may have gone back.
        rows = np.flatnonzero((np.bincount(cells) > 1)[cells])
        turn = pd.Series(rows).groupby(cells[rows]).cumcount().to_numpy()
        rows, turn = rows[turn > 0], turn[turn > 0]
        extra = pd.factorize(turn * count + times[rows])[0]
        times = times.astype(np.int32)
        times[rows] = count + extra
        return widen(table, times, count + int(extra.max()) + 1, names, values)
    wide = np.full(len(taken), np.nan)
    wide[cells] = values
    first, by_name = first_rows(times, count), wide.reshape(-1, count)
    if (np.diff(first) > 0).all():
        return first, by_name
    return np.sort(first), by_name[:, np.argsort(first)]
