"""Tables with a row for each day, and a column for each hour or period."""

import re
from dataclasses import replace

import numpy as np

from grid.messages import listed
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables.cells import Texts
from scenarios.tables.counters import PERIODS_A_DAY
from scenarios.tables.headers import split_unit
from scenarios.tables.roles import Columns, Part, TimeColumn
from scenarios.tables.spellings import looks_like_time
from scenarios.tables.table import Table
from scenarios.tables.units import find_unit, read_values, unit_text

_NUMBERED = re.compile(r"(?P<word>he|h|hr|hour|hour_?ending|stunde|period|sp|interval|q)?_?(?P<number>\d+)(_?h)?")
_WHOLE_DAYS = {count * hours // 24 for count in PERIODS_A_DAY for hours in (24, 25)}


def _times_across(columns: Columns, spec: SeriesFile) -> tuple[dict[str, str], TimeColumn] | None:
    """The time that each header stands for, and the column that those times would make."""
    timelike = [header for header in columns.values if looks_like_time(header)]
    if len(timelike) > 1 and all(re.match(r"\d\d?(:|\s*[-–ap])", header, re.I) for header in timelike):
        clocks = {header: re.sub(r"\s*[(\[](?!DST).*", "", header) for header in timelike}
        clocks |= {header: "24:00" for header in timelike[1:] if re.fullmatch("0?0:00(:00)?", clocks[header])}
        return clocks, TimeColumn("time of day", "clock")
    found = {header: match for header in columns.values if (match := _NUMBERED.fullmatch(split_unit(header)[0]))}
    numbers, words = [int(match["number"]) for match in found.values()], {match["word"] for match in found.values()}
    if len(numbers) not in _WHOLE_DAYS or numbers[0] > 1 or set(np.diff(numbers)) != {1} or len(words) > 1:
        return None
    if words == {None} and (spec.by in ("bus", "area") or spec.step_min == 1440 or not columns.of("date", "day")):
        return None
    part: Part = "hour" if len(numbers) <= 25 else "period"
    header = "hour ending" if part == "hour" and numbers[0] == 1 else part
    return dict(zip(found, map(str, numbers), strict=True)), TimeColumn(header, part)


def unfold_days(table: Table, columns: Columns, spec: SeriesFile) -> tuple[Table, Columns, tuple[str, ...]]:
    """With a row for each time, if the times run across; and the headers, if they are numbers and nothing more."""
    if columns.of("moment", "clock", "hour", "period", "elapsed") or not (across := _times_across(columns, spec)):
        return table, columns, ()
    times, within = across
    headers, kept = list(times), [header for header in table.headers if header not in columns.values]
    table.note(f"columns {headers[0]} to {headers[-1]} were read as the times of each row's day.")
    if left := [header for header in columns.values if header not in times]:
        table.note(f"{listed(left, 3)} stood beside them, and went unused.")
    unit = find_unit(table, headers[0], spec, columns.units)
    values = np.column_stack([read_values(table, header, unit) for header in headers])
    # The columns of a 25th hour are empty on every other day.
    ordinary = next((count for count in PERIODS_A_DAY[::-1] if count <= len(headers)), len(headers))
    rows, at = np.nonzero((np.arange(len(headers)) < ordinary) | ~np.isnan(values))
    days = table.select(kept, rows)
    cells, name = dict(days.columns), f"value ({unit_text(unit)})" if unit else "value"
    cells[within.header], cells[name] = Texts.of(list(times.values()))[at], values[rows, at]
    unfolded = replace(days, columns=cells)
    bare = tuple(headers) if all(map(str.isdecimal, headers)) else ()
    return unfolded, replace(columns, times=[*columns.times, within], values=[name]), bare
