"""Which buses, areas or sites the columns of a series stand for."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.arrays import Ints
from grid.errors import InputError
from grid.messages import listed, suggestion
from grid.network import Buses
from scenarios.tables.headers import HeaderIndex, likeliest, split_unit, words
from scenarios.tables.timed import TimedTable

_PLACE = re.compile(r"(?:(?:load|demand|p)_?)?(?P<kind>bus|area)?_?(?P<number>\d+)(?:_(?:load|demand|p))?")


def named_columns(table: TimedTable, names: Sequence[str], noun: str = "site") -> tuple[TimedTable, Ints]:
    """The columns that are used, and the one that each site, or other named device, follows."""
    index = HeaderIndex(table.names)
    found = [index.find(name) for name in names]
    if len(table.names) == 1 and found == [None] * len(names):
        return table, np.zeros(len(names), int)
    if None in found:
        name = names[found.index(None)]
        example = likeliest(table.names, "wind|solar|electricity|mw")
        remedy = (
            f"Head a column with each site's name, choose one for all as in {{file: …, columns: {example!r}}}, "
            f"or give each site its own as in {{file: …, columns: {{SITE: COLUMN}}}}. {suggestion(name, table.names)}"
        )
        raise InputError(f"{table.table.label}: there is no column for site {name}. {remedy}")
    used = {header: at for at, header in enumerate(dict.fromkeys(map(str, found)))}
    if unused := [name for name in table.names if name not in used]:
        table.table.note(f"{len(unused)} columns name no {noun} and were left out, such as {unused[0]}.")
    # In a site's own name, such as KW Nord, letters are not a unit.
    for name, header in zip(names, map(str, found), strict=True):
        unit = split_unit(header)[1]
        is_name = words(header) == words(name) and not words(name).endswith(f"_{unit}")
        if is_name and table.spec.unit is None and table.units[header] == unit and header not in table.origins:
            table = replace(table, units=table.units | {header: None}) if unit else table
    return table.select(list(used)), np.array([used[str(header)] for header in found])


def _system_load(table: TimedTable, is_places: bool) -> TimedTable:
    """The sum of several columns, if the user asked for that."""
    names, spec, label = table.names, table.spec, table.table.label
    is_listed = isinstance(spec.columns, tuple) and all(map(HeaderIndex(spec.columns).find, names))
    if (is_listed and table.label) or (spec.by == "system" and (is_listed or is_places or table.label)):
        total = table.summed({"system": names})
        for name, column in zip(names, table.values.T, strict=True):
            if len(names) > 2 and np.allclose(2 * column, total.values[:, 0], 2e-3, equal_nan=True) and not is_listed:
                cause = f"{name} is already the sum of the others"
                raise InputError(
                    f"{label}: {cause}. Choose it alone: {{file: …, columns: {[*spec.named_columns, name]}}}"
                )
        table.table.note(f"{listed(names, 12)} were added up.")
        return total
    kept = [name for name in spec.named_columns if not HeaderIndex(names).find(name)]
    example, two = likeliest(names), [*kept, *names[:2]]
    odd = next((name for name in names if not _PLACE.fullmatch(split_unit(name)[0])), names[0])
    cause = f"{table.label or 'column'} {odd} is not a bus or an area, and there are several ({listed(names, 12)})"
    remedy = (
        f"Choose one as in {{file: …, columns: {[*kept, example]}}}, "
        f"add some up as in {{file: …, columns: {{system: {two}}}}}, "
        f"or give each area its own as in {{file: …, columns: {{area 1: {two}}}}}"
    )
    raise InputError(f"{label}: {cause}. {remedy}")


def load_columns(table: TimedTable, buses: Buses) -> tuple[TimedTable, str, Ints]:
    """The columns that are used, what they stand for, and the one that each bus follows, with −1 for none."""
    label, names, by = table.table.label, table.names, table.spec.by
    loaded = {str(number) for number in buses.number[buses.load_mva != 0]}
    if by is None and loaded <= {*table.numbered} <= {*map(str, buses.number)} and table.numbered:
        cause = f"columns {table.numbered[0]} to {table.numbered[-1]} could be the hours of each day, or the buses"
        raise InputError(
            f"{label}: {cause}. For hours write {{file: …, by: system}}, and for buses {{file: …, by: bus}}"
        )
    places = [_PLACE.fullmatch(split_unit(name)[0]) for name in names]
    # pandas heads a series that has no name with 0.
    is_unnamed = names == ["0"] and 0 not in buses.number
    if len(names) == 1 and (by == "system" or (by is None and (places[0] is None or is_unnamed))):
        return table, "system", np.zeros(len(buses), int)
    if len(names) == 1 and places[0] is None:
        remedy = f"Say which it is, as in {{file: …, columns: {{{by} 1: {names[0]!r}}}}}, or remove `by`"
        raise InputError(f"{label}: column {names[0]} is not a bus or an area. {remedy}")
    if by == "system" or None in places:
        return _system_load(table, None not in places), "system", np.zeros(len(buses), int)
    numbers = [int(place["number"]) for place in places if place]
    kinds = {by} if by else {place["kind"] for place in places if place and place["kind"]}
    known = {"bus": buses.number, "area": buses.area}
    if not kinds:
        missing = {kind: len(set(numbers) - set(present)) for kind, present in known.items()}
        kinds = {kind for kind in known if missing[kind] == min(missing.values())}
        if len(kinds) > 1 and missing["bus"]:
            kinds = {"bus"}
    if len(kinds) > 1:
        remedy = "Name the file as {file: …, by: bus} or {file: …, by: area}"
        raise InputError(f"{label}: the columns could be buses or areas. {remedy}")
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
    return table, kind, np.array([column_of.get(number, -1) for number in known[kind].tolist()])
