"""Times that are given as plain numbers: calendar columns, hours, periods, Unix time and serial dates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.errors import InputError
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables.cells import Texts, matches
from scenarios.tables.headers import squashed
from scenarios.tables.roles import TimeColumn
from scenarios.tables.stamps import Stamps
from scenarios.tables.table import Table

PERIODS_A_DAY = (24, 48, 72, 96, 144, 288, 1440)
_LETTERED_HOUR = r"(?P<prefix>he|h|hr|hour)? ?(?P<number>\d\d?) ?(?P<again>\*|x|dst|b)?a?"


def whole_numbers(table: Table, header: str) -> Floats:
    numbers = table.numbers(header)
    if (odd := (numbers % 1 != 0) | (numbers < 0) | (numbers > 1e9)).any():
        raise table.fault(np.argmax(odd), f"{numbers[odd][0]:g} should be a whole number from 0 up", header)
    return numbers


def counted_moments(table: Table, header: str) -> Stamps:
    numbers = table.numbers(header)
    if numbers.min() > 20_000 and numbers.max() < 80_000:  # a spreadsheet's days since 1899-12-30
        return Stamps("dated", np.round((numbers - 25_569) * 1440) / 60)
    for per_second in (1, 1e3, 1e6, 1e9):
        if numbers.min() > 1e8 * per_second and numbers.max() < 5e9 * per_second:  # Unix time
            return Stamps("dated", np.round(numbers / per_second, 1) / 3600, np.zeros(len(numbers)))
    remedy = "Head the column time_h (hours since the run's start), hour (of the day) or step"
    raise table.fault(0, f"{numbers[0]:g} could be an hour or a count. {remedy}", header)


def calendar_days(table: Table, headers: list[str]) -> Stamps:
    """From the columns of the year, the month and the day."""
    year, month, day = (whole_numbers(table, header) for header in headers)
    possible = (year >= 1800) & (year <= 2140) & (month <= 12) & (day <= 31)
    dates = pd.to_datetime({"year": year * possible, "month": month * possible, "day": day * possible}, errors="coerce")
    if (odd := dates.isna().to_numpy()).any():
        row = np.argmax(odd)
        raise table.fault(row, f"year {year[row]:g}, month {month[row]:g}, day {day[row]:g} is not a date; correct it")
    return Stamps("dated", dates.to_numpy("datetime64[h]").astype(float))


def periods_of_day(table: Table, header: str, days: Stamps, spec: SeriesFile) -> Stamps:
    periods = whole_numbers(table, header)
    periods = periods - min(periods.min(), 1)
    counts = pd.Series(periods + 1).groupby(days.hours).max()
    is_settled = squashed(header) == "settlementperiod"  # These are mostly half-hours, so 24 may be half a day.
    if spec.step_min is not None:
        row_h = spec.step_min / 60
    elif is_settled and 25 < counts.max() <= 50:
        row_h = 0.5
    elif (whole_days := counts[counts.isin(PERIODS_A_DAY)]).size and not (is_settled and counts.tolist() == [24]):
        row_h = 24 / whole_days.max()
    elif counts.max() in (25, 50, 100, 300):  # the day on which the clocks go back
        row_h = 25 / counts.max()
    else:
        cause = f"its days have up to {counts.max():g} periods, which does not show how long a period is"
        raise InputError(f"{table.label}: {cause}. Name the file as {{file: …, step_min: MINUTES}}")
    length_h = np.full(len(table), row_h)
    return Stamps("clock", np.zeros(len(table)), later_h=periods * row_h, is_period=True, length_h=length_h)


def hours_of_day(
    table: Table, column: TimeColumn, finer: TimeColumn | None, spec: SeriesFile, days: Stamps | None
) -> Stamps:
    """`finer` gives the minute, or the period within the hour."""
    cells, ends, repeated = table.columns[column.header], column.marks_end, None
    if isinstance(cells, Texts) and matches(cells.distinct, _LETTERED_HOUR).all():
        found = [match for text in cells.distinct.to_pylist() if (match := re.fullmatch(_LETTERED_HOUR, text, re.I))]
        hours = np.array([float(match["number"]) for match in found])[cells.codes]
        repeated = np.array([bool(match["again"]) for match in found])[cells.codes]
        ends |= any(str(match["prefix"]).lower() == "he" for match in found)
    else:
        hours = table.numbers(column.header)
    last = hours.max()
    whole_days = last % 24 == 0 or (days is not None and last == 25)
    if not ends and hours.min() == 1 and whole_days and (finer or spec.time_marks == "start"):
        table.note(f"{column.header} runs from 1 to {last:g}, so hour 1 is the one that ends at 01:00.")
        ends = True
    if days is not None and last == 25:
        # Some operators call the repeated hour 25, and put it in its place after hour 2.
        before = pd.Series(hours).mask(hours == 25).ffill().to_numpy()
        hours = np.where((hours == 25) & np.isin(before, (2, 3)), before, hours)
    stamps = Stamps("clock", np.zeros(len(table)), later_h=hours, marks_end=ends, repeated=repeated)
    if finer is None:
        return stamps
    parts = table.numbers(finer.header)
    if finer.part == "minute":
        # Minutes from 5 to 60 are the ends of their intervals.
        closing = parts.min() > 0 and parts.max() == 60
        return replace(stamps, later_h=hours - ends + parts / 60, marks_end=bool(closing))
    count = parts.max() + (parts.min() == 0)
    if count == 1 or count > 12:  # no periods, or those of the whole day
        return stamps if count == 1 or days is None else periods_of_day(table, finer.header, days, spec)
    later_h = hours - ends + (parts - min(parts.min(), 1)) / count
    return replace(stamps, later_h=later_h, marks_end=False, length_h=np.full(len(table), 1 / count))
