"""Dates and times of day, in their usual spellings."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from grid.arrays import Floats
from scenarios.tables.table import Table

EPOCH = dt.date(1970, 1, 1)
_TIME = re.compile(
    r"(?:^|[\sT_,]+)(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<rest>\d\d)?)?$",
    re.I | re.ASCII,
)
_COMPACT = re.compile(r"(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?(Z|[-+]\d{4})?")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*", re.I)
DateOrder = Literal["day_first", "month_first"]


@dataclass(frozen=True, eq=False)
class Stamps:
    """When each row of a table is, as the table says it."""

    # What `hours` counts from. dated: 1970-01-01 00:00 on the table's own clock; clock: the midnight before the run
    # starts; elapsed: the run's start. For step, it counts rows of a length that the table does not give.
    kind: Literal["dated", "clock", "elapsed", "step"]
    hours: Floats
    offset_h: Floats | None = None  # ahead of UTC
    later_h: Floats | float = 0.0  # time that passes after `hours`, whatever the clocks do


def _split(text: str) -> tuple[str, float | None, float | None]:
    """The date's text, the hour of the day, and the UTC offset."""
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups()[:3], compact[4] or "00", compact[5] or "")
    found = _TIME.search(text)
    if found is None:
        return text, None, None
    hour, minute, second = (
        int(found["hour"]),
        int(found["minute"] or 0),
        float((found["second"] or "0").replace(",", ".")),
    )
    if minute > 59 or second >= 60 or hour + minute / 60 > (12.99 if found["half"] else 24):
        raise ValueError(text)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    offset = 0.0 if found["utc"] else None
    if found["sign"]:
        offset = int(found["sign"] + "1") * (int(found["east"]) + int(found["rest"] or 0) / 60)
    return text[: found.start()], hour + minute / 60 + round(second) / 3600, offset


def _day_number(text: str, order: DateOrder) -> int:
    """Days since 1970. `order` matters only where the spelling leaves it open."""
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|of)\b", "", _WEEKDAY.sub("", text)))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    first, second, _ = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif first.isalpha() or (second.isdigit() and order == "month_first" and "." not in text):
        month, day, year = parts
    else:
        day, month, year = parts
    if month.isalpha():
        month = str([len(month) > 2 and name.startswith(month.lower()) for name in _MONTHS.split()].index(True) + 1)
    date = dt.date(int(year) + (2000 if int(year) < 70 else 1900) * (len(year) == 2), int(month), int(day))
    if not 1800 <= date.year <= 2140:
        raise ValueError(text)
    return (date - EPOCH).days


def _days(table: Table, header: str, dates: list[str], order: DateOrder | None) -> Floats:
    distinct = list(dict.fromkeys(dates))
    readings, failures = {}, []
    orders: list[DateOrder] = [order] if order else ["day_first", "month_first"]
    for candidate in orders:
        days = {}
        try:
            for date in distinct:
                days[date] = _day_number(date, candidate)
            readings[tuple(days.values())] = candidate
        except (ValueError, OverflowError):
            failures.append(dates.index(distinct[len(days)]))
    if not readings:
        cell = table.texts(header)[max(failures)][:60]
        raise table.fault(
            max(failures), f"{cell!r} is not a date and time; write 2024-02-01 19:00+01:00 or the like", header
        )
    if len(readings) > 1:
        # A series has no gaps, so a reading that jumps from month to month is not the one that was meant.
        unbroken = [days for days in readings if len(set(days)) > 1 and max(days) - min(days) < len(set(days))]
        if len(unbroken) != 1:
            date = next(date for date, *both in zip(distinct, *readings, strict=True) if both[0] != both[1])
            remedy = "Name the file as {file: …, date_order: day_first} or {file: …, date_order: month_first}"
            raise table.fault(dates.index(date), f"{date} could have the day or the month first. {remedy}", header)
        table.note(f"dates were read {readings[unbroken[0]].replace('_', ' ')}, which leaves no days out.")
        readings = {unbroken[0]: readings[unbroken[0]]}
    day_of = dict(zip(distinct, next(iter(readings)), strict=True))
    return np.array([day_of[date] for date in dates], float)


def _counted(table: Table, header: str) -> Stamps:
    """Times that were saved as plain numbers."""
    numbers = table.numbers(header)
    if numbers.min() > 20_000 and numbers.max() < 80_000:  # a spreadsheet's days since 1899-12-30
        return Stamps("dated", np.round((numbers - 25_569) * 1440) / 60)
    for per_second in (1, 1e3):
        if numbers.min() > 1e8 * per_second and numbers.max() < 5e9 * per_second:  # Unix time
            return Stamps("dated", numbers / per_second / 3600, np.zeros(len(numbers)))
    remedy = "Head the column time_h (hours since the run's start), hour (of the day) or step"
    raise table.fault(0, f"{numbers[0]:g} could be an hour or a count. {remedy}", header)


def read_stamps(table: Table, header: str, order: DateOrder | None) -> Stamps:
    """A column of dates, of times of day, or of both."""
    texts = [" ".join(text.split()) for text in table.texts(header)]
    if all(re.fullmatch(r"[-+]?\d*[.,]?\d+", text) for text in texts) and not re.fullmatch(
        r"(19|20)\d{6}(\d{4}(\d\d)?)?", texts[0]
    ):
        return _counted(table, header)
    parts = []
    for row, text in enumerate(texts):
        try:
            parts.append(_split(text))
        except ValueError:
            raise table.fault(row, f"{text[:60]!r} is not a time of day; correct it", header) from None
        if not text:
            raise table.fault(row, "the time is missing; fill it in", header)
    dates, clock, offsets = zip(*parts, strict=True)
    hours, offset_h = np.nan_to_num(np.array(clock, float)), np.array(offsets, float)
    if 0 < np.isnan(offset_h).sum() < len(offset_h):
        raise table.fault(np.argmax(np.isnan(offset_h)), "this time has no UTC offset, and others do; add it", header)
    if not any(dates):
        return Stamps("clock", hours)
    hours += 24 * _days(table, header, list(dates), order)
    return Stamps("dated", hours, None if offsets[0] is None else offset_h)
