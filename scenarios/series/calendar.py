"""The run's clock: from dates and times of day to hours since its start."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.errors import InputError
from scenarios.config.sections.time import Time
from scenarios.series import SAME_TIME_H
from scenarios.tables import Table
from scenarios.tables.dates import Stamps
from scenarios.tables.timed import TimedTable

NOMINAL_DATE = pd.Timestamp("2000-01-01")  # of a run for which only a time of day is known
HOUR = pd.Timedelta(hours=1)


def _timestamp(hours: float) -> pd.Timestamp:
    return pd.Timestamp(round(hours * 3600), unit="s")


def _clock_h(moment: str) -> float | None:
    """The hour of the day, if the moment has no date."""
    return int(moment[:2]) + int(moment[3:]) / 60 if len(moment) == 5 else None


def _in_zone(moment: pd.Timestamp, zone: dt.tzinfo | None, key: str) -> pd.Timestamp:
    if zone is None:
        return moment
    if moment.tzinfo is not None:
        return moment.tz_convert(zone)
    placed = moment.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(placed):
        raise InputError(f"{key}: the clocks in {zone} skip or repeat {moment}; give the time with its UTC offset")
    return placed


def _utc_hours(stamps: Stamps, zone: dt.tzinfo | None, table: Table, repeats: bool = False) -> Floats:
    """Hours since 1970. With no offset and no zone, the table's own clock stands for UTC."""
    if stamps.offset_h is not None or zone is None:
        return stamps.hours - (0 if stamps.offset_h is None else stamps.offset_h) + stamps.later_h
    wall = pd.to_datetime(np.round(stamps.hours * 3600).astype("int64"), unit="s")
    # When the clocks go back, the first of two equal times is the earlier, unless the file runs backwards.
    earlier = ~wall.duplicated("first" if wall[0] <= wall[-1] else "last") | repeats
    placed = wall.tz_localize(zone, ambiguous=earlier, nonexistent="NaT")
    if placed.hasnans:
        row = np.argmax(placed.isna())
        raise table.fault(row, f"the clocks in {zone} skip {wall[row]}. If the table ignores that, remove time.zone")
    return placed.as_unit("s").asi8 / 3600 + stamps.later_h


@dataclass(frozen=True)
class Clock:
    start: pd.Timestamp  # with a zone, if any input has one

    @property
    def is_dated(self) -> bool:
        return self.start.date() != NOMINAL_DATE.date()

    @property
    def start_clock_h(self) -> float:
        return self.start.hour + self.start.minute / 60 + self.start.second / 3600

    def time_at(self, t_h: float) -> pd.Timestamp:
        return self.start + pd.Timedelta(seconds=round(t_h * 3600))

    def hours_of(self, moment: str, key: str, not_before_h: float = 0.0) -> float:
        """A configured moment. A time of day is its first occurrence from `not_before_h` on."""
        clock_h = _clock_h(moment)
        if clock_h is None:
            time = pd.Timestamp(moment)
        else:
            earliest = self.time_at(not_before_h).tz_localize(None)
            time = earliest.normalize() + pd.Timedelta(minutes=round(clock_h * 60))
            time += pd.Timedelta(days=int(time < earliest))
        if time.tzinfo is not None and self.start.tzinfo is None:
            raise InputError(f"{key}: {moment} has a UTC offset, so time.start needs one too, or set time.zone")
        return float((_in_zone(time, self.start.tzinfo, key) - self.start) / HOUR)

    def hours(self, stamps: Stamps, table: Table, repeats: bool = False) -> Floats:
        """A table's times. `repeats` says that the same time is expected on many rows."""
        if stamps.kind == "dated":
            hours = _utc_hours(stamps, self.start.tzinfo, table, repeats) - self.start.timestamp() / 3600
        elif stamps.kind == "clock":
            hours = self._around_start(stamps.hours)
        else:
            hours = stamps.hours
        return np.round(hours * 36_000) / 36_000

    def _around_start(self, clock_h: Floats) -> Floats:
        """Times of day may pass midnight: they begin after the longest pause between them."""
        distinct = np.unique(clock_h)
        if distinct[-1] > 24:
            return clock_h - self.start_clock_h
        pauses = np.round(np.diff(distinct, prepend=distinct[-1] - 24), 6)
        begin = distinct[np.argmax(pauses)]
        hours = np.where(clock_h < begin, clock_h + 24, clock_h) - self.start_clock_h
        return hours - 24 * (hours.max() >= 24)


def _offset_at(table: TimedTable, wall: pd.Timestamp) -> float:
    stamps = table.stamps
    assert stamps.offset_h is not None
    return float(stamps.offset_h[np.argmin(abs(stamps.hours + stamps.later_h - wall.timestamp() / 3600))])


def _first_time(table: TimedTable) -> pd.Timestamp:
    """Where a dated table begins, on its own clock or with its own offset."""
    stamps = table.stamps
    wall = stamps.hours + stamps.later_h
    first = np.argmin(wall - (0 if stamps.offset_h is None else stamps.offset_h))
    lengths = np.diff(np.unique(wall))
    back_h = lengths.min() if table.spec.time_marks == "end" and len(lengths) else 0
    time = _timestamp(wall[first] - back_h)
    return time if stamps.offset_h is None else time.tz_localize(_fixed(stamps.offset_h[first]))


def _fixed(offset_h: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(hours=float(offset_h)))


def find_clock(time: Time, tables: list[TimedTable]) -> Clock:
    """Whatever `time.start` leaves open, be it the date, the time of day or the UTC offset, the tables decide."""
    zone = ZoneInfo(time.zone) if time.zone else None
    dated = [table for table in tables if table.stamps.kind == "dated"]
    if time.start is not None and _clock_h(time.start) is None:
        start = pd.Timestamp(time.start)
    else:
        start = _first_time(dated[0]) if dated else NOMINAL_DATE
        if time.start is not None:
            first = (start if zone is None or start.tzinfo is None else start.tz_convert(zone)).tz_localize(None)
            start = Clock(first).time_at(Clock(first).hours_of(time.start, "time.start"))
    if zone is not None or start.tzinfo is not None:
        return Clock(_in_zone(start, zone, "time.start"))
    offsets = {_offset_at(table, start): table.table.label for table in dated if table.stamps.offset_h is not None}
    if max(offsets, default=0) - min(offsets, default=0) > SAME_TIME_H:
        files = " and ".join(offsets.values())
        raise InputError(f"time.start: {files} have different UTC offsets; give time.start its own, or set time.zone")
    return Clock(start.tz_localize(_fixed(next(iter(offsets)))) if offsets else start)
