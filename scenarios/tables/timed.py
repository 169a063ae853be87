"""Tables over time: which columns say when, and which hold values."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.errors import InputError
from grid.messages import suggestion
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables import Table, read_table
from scenarios.tables.dates import EPOCH, Stamps, read_stamps
from scenarios.tables.headers import HeaderIndex, split_unit, squashed
from scenarios.tables.table import cell_text

_ROLES = {
    "time": "time timestamp datetime dateandtime start starttime intervalstart validtime targettime",
    "utc": "timeutc timestamputc datetimeutc utc utctime utctimestamp",
    "elapsed": "timeh elapsedh",
    "issued": "issued issuedat issuetime issuedtime",
    "issued_elapsed": "issuedh",
    "hour": "hour hourofday hourbeginning",
    "hour_ending": "hourending",
    **{role: role for role in ("date", "year", "month", "day", "period", "minute", "step")},
}
_ROLE_OF = {word: role for role, spellings in _ROLES.items() for word in spellings.split()}
_CLOCK_LIKE = re.compile(r"\d:\d\d")
_DATE_LIKE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}$")
_LABELS = ("bus", "area", "site", "name", "generator")  # head the column that names things in a long table


@dataclass(frozen=True, eq=False)
class TimedTable:
    """Rows are in the file's order."""

    spec: SeriesFile
    table: Table  # the value columns
    stamps: Stamps
    issued: Stamps | None = None
    row_h: float | None = None  # where the layout itself says

    @property
    def names(self) -> list[str]:
        return self.table.headers

    def select(self, names: list[str]) -> "TimedTable":
        return self if names == self.names else replace(self, table=self.table.select(names))

    @cached_property
    def values(self) -> Floats:
        """(rows, columns), with NaN for an empty cell if gaps are to be held."""
        hold = self.spec.gaps == "hold"
        return np.column_stack([self.table.numbers(name, allow_empty=hold, switches=True) for name in self.names])

    @property
    def stated_unit(self) -> str | None:
        """From the configuration, else from the headers."""
        if any(cell_text(cells[0]).endswith("%") for cells in self.table.columns.values()):
            return "factor"  # 95% has already been read as 0.95
        units = {unit for name in self.names if (unit := split_unit(name)[1])}
        if len(units) > 1:
            raise InputError(f"{self.table.label}: its columns mix {' and '.join(sorted(units))}; use one unit")
        return self.spec.unit or next(iter(units), None)


def read_timed_table(spec: SeriesFile) -> TimedTable:
    table = read_table(spec)
    if not len(table):
        raise InputError(f"{table.label}: there are no rows below the header")
    roles = _time_columns(table)
    values = [header for header in table.headers if header not in roles.values()]
    label = next((header for header in values if squashed(header) in _LABELS), None)
    remarks = [header for header in values if header != label and table.holds_words(header)]
    if spec.columns is None and len(remarks) < len(values) - (label is not None):
        values = [header for header in values if header not in remarks]
        for header in remarks:
            table.note(f"column {header} holds no numbers and was left out.")
    if label is not None:
        table = _widen(table, list(roles.values()), label, [header for header in values if header != label], spec)
        values = [header for header in table.headers if header not in roles.values()]
    if spec.columns is not None and label is None:
        values = _chosen(table, values, spec.columns)
    if not values:
        raise InputError(f"{table.label}: there is no column of values beside the time")
    stamps, row_h = _stamps(table, roles, spec)
    issued = None
    if "issued" in roles:
        issued = read_stamps(table, roles["issued"], spec.date_order)
    elif "issued_elapsed" in roles:
        issued = Stamps("elapsed", table.numbers(roles["issued_elapsed"]))
    return TimedTable(spec, table.select(values), stamps, issued, row_h)


def _time_columns(table: Table) -> dict[str, str]:
    """The header of each role. A column of dates or clock times is the time, whatever its header."""
    roles: dict[str, str] = {}
    for header in table.headers:
        if (role := _ROLE_OF.get(squashed(header))) is not None and roles.setdefault(role, header) != header:
            raise InputError(f"{table.label}: both {roles[role]} and {header} give the time; keep one")
    if not roles:
        for header, cells in table.columns.items():
            if _CLOCK_LIKE.search(cell_text(cells[0])):
                roles.setdefault("time", header)
            elif _DATE_LIKE.match(cell_text(cells[0])):
                roles.setdefault("date", header)
    return roles


def _chosen(table: Table, headers: list[str], wanted: tuple[str, ...]) -> list[str]:
    index, chosen = HeaderIndex(headers), []
    for name in wanted:
        if (header := index.find(name)) is None:
            raise InputError(f"{table.label}: there is no column {name}. {suggestion(name, headers)}")
        chosen.append(header)
    return list(dict.fromkeys(chosen))


def _widen(table: Table, times: list[str], label: str, values: list[str], spec: SeriesFile) -> Table:
    """From a row for each time and thing, to a column for each thing."""
    values = values if spec.columns is None else _chosen(table, values, spec.columns)
    if len(values) != 1 or not times:
        cause = f"a table with a {label} column needs a time column and one column of values"
        raise InputError(f"{table.label}: {cause}; if it has several, choose one with `columns`")
    numbers, things = table.numbers(values[0], switches=True), table.texts(label)
    keys = pd.DataFrame({header: table.texts(header) for header in times})
    # A repeated time gets a row of its own, to be judged with the other times: the clocks may have gone back.
    keys[label] = keys.assign(**{label: things}).groupby([*times, label]).cumcount()
    row = keys.groupby([*times, label], sort=False).ngroup().to_numpy()
    first = np.unique(row, return_index=True)[1]
    column, names = pd.factorize(np.array(things))
    if len(first) * len(names) > 20 * len(table):
        raise InputError(
            f"{table.label}: its values of {label} do not share their times; give each a row at every time"
        )
    wide = np.full((len(first), len(names)), np.nan)
    wide[row, column] = numbers
    kind = squashed(label) if squashed(label) in ("bus", "area") else ""
    headers = [f"{kind} {name} {split_unit(values[0])[1] or ''}".strip() for name in names]
    columns = {header: table.columns[header][first] for header in times} | dict(zip(headers, wide.T, strict=True))
    return replace(table, columns=columns, rows=table.rows[first])


def _whole_numbers(table: Table, header: str) -> Floats:
    numbers = table.numbers(header)
    if (odd := (numbers % 1 != 0) | (numbers < 0) | (numbers > 1e9)).any():
        raise table.fault(np.argmax(odd), f"{numbers[odd][0]:g} should be a whole number from 0 up", header)
    return numbers


def _calendar_hours(table: Table, roles: dict[str, str]) -> Floats:
    dates = np.column_stack([_whole_numbers(table, roles[role]) for role in ("year", "month", "day")]).astype(int)
    distinct, first, of_row = np.unique(dates, axis=0, return_index=True, return_inverse=True)
    days = []
    for (year, month, day), row in zip(distinct, first, strict=True):
        try:
            days.append((dt.date(year if 1800 <= year <= 2140 else 0, month, day) - EPOCH).days)
        except ValueError:
            raise table.fault(row, f"year {year}, month {month}, day {day} is not a date; correct it") from None
    return 24.0 * np.array(days)[of_row.ravel()]


def _period_h(table: Table, periods: Floats, midnights: Floats, spec: SeriesFile) -> float:
    if spec.step_min is not None:
        return spec.step_min / 60
    last_periods = pd.Series(periods).groupby(midnights).max()
    whole_days = last_periods[last_periods.isin([24, 48, 72, 96, 144, 288, 1440])]
    if whole_days.empty:
        cause = f"its days have up to {last_periods.max():g} periods, which does not show how long a period is"
        raise InputError(f"{table.label}: {cause}. Name the file as {{file: …, step_min: MINUTES}}")
    return float(24 / whole_days.max())


def _hour_of_day(table: Table, roles: dict[str, str], spec: SeriesFile) -> Floats:
    header = roles.get("hour") or roles["hour_ending"]
    if ":" in table.texts(header)[0]:
        hours = read_stamps(table, header, spec.date_order).hours
    else:
        hours = table.numbers(header)
    if "minute" in roles:
        return hours + table.numbers(roles["minute"]) / 60
    counts_from_one = hours.min() == 1 and hours.max() % 24 == 0 and spec.time_marks == "start"
    if counts_from_one and "hour" in roles:
        table.note(f"{header} runs from 1 to {hours.max():g}, so hour 1 is the one that ends at 01:00.")
    return hours - (counts_from_one or "hour_ending" in roles)


def _stamps(table: Table, roles: dict[str, str], spec: SeriesFile) -> tuple[Stamps, float | None]:
    """The rows' times, and their length if the layout gives it."""
    if "utc" in roles:
        stamps = read_stamps(table, roles["utc"], spec.date_order)
        return replace(stamps, offset_h=np.zeros(len(table)) if stamps.offset_h is None else stamps.offset_h), None
    if "date" in roles and "time" in roles and ":" in table.texts(roles["time"])[0][:3]:
        dates = [text.removesuffix(" 00:00:00") for text in table.texts(roles["date"])]
        joined = np.array([f"{d} {t}" for d, t in zip(dates, table.texts(roles["time"]), strict=True)], object)
        return read_stamps(replace(table, columns={roles["date"]: joined}), roles["date"], spec.date_order), None
    if "time" in roles:
        return read_stamps(table, roles["time"], spec.date_order), None
    if "elapsed" in roles:
        return Stamps("elapsed", np.round(table.numbers(roles["elapsed"]) * 600) / 600), None
    days = None
    if {"year", "month", "day"} <= roles.keys():
        days = Stamps("dated", _calendar_hours(table, roles))
    elif "date" in roles:
        days = read_stamps(table, roles["date"], spec.date_order)
    elif partial := roles.keys() & {"year", "month", "day"}:
        raise InputError(f"{table.label}: a {roles[min(partial)]} column needs all of Year, Month and Day")
    if "hour" in roles or "hour_ending" in roles:
        hours = _hour_of_day(table, roles, spec)
        return (Stamps("clock", hours) if days is None else replace(days, hours=days.hours + hours)), None
    if days is not None and "period" in roles:
        periods = _whole_numbers(table, roles["period"])
        row_h = _period_h(table, periods, days.hours, spec)
        return replace(days, later_h=(periods - min(periods.min(), 1)) * row_h), row_h
    if days is not None:
        return days, None
    if counter := roles.get("step") or roles.get("period"):
        steps = _whole_numbers(table, counter)
        return Stamps("step", steps - min(steps.min(), 1)), None
    table.note("it has no time column, so its rows were taken to follow each other from the run's start.")
    return Stamps("step", np.arange(len(table), dtype=float)), None
