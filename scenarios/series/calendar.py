"""The run's clock: from dates and times of day to hours since its start."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.errors import InputError
from scenarios.config.sections.time import Time
from scenarios.series import SAME_TIME_H, Series, middles, split
from scenarios.series.instants import issue_instants, row_length_h, start_instants, timestamp
from scenarios.tables.stamps import Stamps, without_rounding_error
from scenarios.tables.timed import TimedTable
from scenarios.tables.zones import USUAL_ZONES, fixed_zone

NOMINAL_DATE = pd.Timestamp("2000-01-01")  # of a run for which only a time of day is known
HOUR = pd.Timedelta(hours=1)
LOOKAHEAD_H = 48.0  # past the end of the run, within which a change of the clocks can matter to a plan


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


def _offsets_h(utc_h: Floats, zone: dt.tzinfo) -> Floats:
    """How far a zone is ahead of UTC at these hours since 1970."""
    seconds = np.round(utc_h * 3600).astype("int64")
    local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return np.asarray(local.as_unit("s").asi8 - seconds) / 3600


@dataclass(frozen=True)
class Clock:
    start: pd.Timestamp  # with a zone, if any input has one
    # The zone of tables that name none, if it is not the start's: one that the user did not give is not put on them.
    table_zone: dt.tzinfo | None = None

    @property
    def is_dated(self) -> bool:
        return self.start.date() != NOMINAL_DATE.date()

    @property
    def start_clock_h(self) -> float:
        return self.start.hour + self.start.minute / 60 + self.start.second / 3600

    def time_at(self, t_h: float) -> pd.Timestamp:
        return self.start + pd.Timedelta(seconds=round(t_h * 3600))

    def epoch_us(self, t_h: float) -> int:
        """The same time as Arrow stores it: in microseconds since 1970, and in UTC if it has a zone."""
        return self._start_us + 1_000_000 * round(t_h * 3600)

    @cached_property
    def _start_us(self) -> int:
        return int(self.start.as_unit("us").asm8.view("int64"))

    def _put_forward_h(self, times_h: Floats) -> Floats:
        """By how much the clocks have been changed since the start."""
        if not isinstance(self.start.tzinfo, ZoneInfo):
            return np.zeros(len(times_h))
        offsets_h = _offsets_h(self.start.timestamp() / 3600 + np.append(0, times_h), self.start.tzinfo)
        return offsets_h[1:] - offsets_h[0]

    def time_of_day_h(self, times_h: Floats) -> Floats:
        """What the local clock shows."""
        return (self.start_clock_h + times_h + self._put_forward_h(times_h)) % 24

    def follow(self, series: Series, until_h: float) -> Series:
        """From a series over the hours that the local clock shows since the start, to one over the hours that pass."""
        span_h = np.array([-LOOKAHEAD_H, until_h + LOOKAHEAD_H])
        quarters_h = np.arange(span_h[0] - self.start_clock_h % 0.25, span_h[1], 0.25)  # clocks change on one of these
        shifts_h = self._put_forward_h(quarters_h)
        if not shifts_h.any():
            return series
        changes_h = quarters_h[1:][np.diff(shifts_h) != 0]
        breaks_h = [series.breaks(*(span_h + shift_h)) - shift_h for shift_h in np.unique(shifts_h)]
        edges_h = split(span_h, np.unique(np.concatenate([changes_h, *breaks_h]).round(9)))
        shown_h = middles(edges_h) + self._put_forward_h(middles(edges_h))
        covered = np.flatnonzero(series.repeats | ((shown_h > series.edges_h[0]) & (shown_h < series.edges_h[-1])))
        first, last = covered[0], covered[-1] + 1
        return Series(edges_h[first : last + 1], series.at(shown_h[first:last]))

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

    def starts_h(self, table: TimedTable, row_h: float) -> Floats:
        """Of a table's rows, with NaN for an empty one that the clocks skip. Times of day are as the clock shows."""
        stamps = table.stamps
        if stamps.kind == "dated":
            return self._since_start(start_instants(table, self.table_zone or self.start.tzinfo, row_h))
        hours = stamps.hours * (row_h if stamps.kind == "step" else 1) - row_h * stamps.marks_end
        return without_rounding_error(self._around_start(hours, stamps) if stamps.kind == "clock" else hours)

    def issues_h(self, issued: Stamps, table: TimedTable) -> Floats:
        if issued.kind != "dated":
            return without_rounding_error(issued.hours)
        return self._since_start(
            issue_instants(issued, table.stamps.zone or self.table_zone or self.start.tzinfo, table)
        )

    def _since_start(self, utc_h: Floats) -> Floats:
        return without_rounding_error(utc_h - self.start.timestamp() / 3600)

    def _around_start(self, clock_h: Floats, stamps: Stamps) -> Floats:
        """Times of day may pass midnight: they begin after the longest pause between them."""
        if len(clock_h) > 2 and stamps.hours[0] == stamps.hours[-1] == 0 and stamps.hours[-2] >= 23:
            return np.append(clock_h[:-1], clock_h[-1] + 24) - self.start_clock_h  # the day ends with the next midnight
        distinct = np.unique(clock_h)
        if distinct[-1] > 24:
            return clock_h - self.start_clock_h
        pauses = np.round(np.diff(distinct, prepend=distinct[-1] - 24), 6)
        begin = distinct[np.argmax(pauses)]
        hours = np.where(clock_h < begin, clock_h + 24, clock_h) - self.start_clock_h
        return hours - 24 * (hours.max() >= 24)


def _offset_at(stamps: Stamps, wall: pd.Timestamp) -> float:
    if stamps.has_every_offset or stamps.zone is None:
        assert stamps.offset_h is not None
        return float(stamps.offset_h[np.argmin(abs(stamps.wall_h - wall.timestamp() / 3600))])
    return float(_in_zone(wall, stamps.zone, "time.start").utcoffset() / HOUR)


def _first_time(table: TimedTable, zone: dt.tzinfo | None) -> pd.Timestamp:
    """Where a dated table begins, on its own clock or with its own offset."""
    stamps, starts = table.stamps, start_instants(table, zone, row_length_h(table) or 0.0)
    first = np.nanargmin(starts)
    time = timestamp(starts[first])
    if stamps.offset_h is not None and stamps.has_every_offset:
        return time.tz_localize("UTC").tz_convert(fixed_zone(stamps.offset_h[first]))
    if (zone := stamps.zone or zone) is None:
        return time
    return time.tz_localize("UTC").tz_convert(fixed_zone(_offsets_h(starts[[first]], zone)[0]))


def _changing_zone(table: TimedTable, start: pd.Timestamp, duration_h: float) -> dt.tzinfo | None:
    """The zone of a table that is on the start's clock, if that clock changes during the run."""
    stamps, start_h = table.stamps, start.timestamp() / 3600
    if isinstance(stamps.zone, ZoneInfo):
        offsets_h = _offsets_h(start_h + np.arange(0, duration_h + LOOKAHEAD_H), stamps.zone)
        return stamps.zone if np.ptp(offsets_h) and offsets_h[0] == start.utcoffset() / HOUR else None
    if stamps.offset_h is None:
        return None
    utc_h = stamps.wall_h - stamps.offset_h
    during = (utc_h >= start_h) & (utc_h <= start_h + duration_h + LOOKAHEAD_H)
    utc_h, offsets_h = np.append(start_h, utc_h[during]), np.append(start.utcoffset() / HOUR, stamps.offset_h[during])
    if len(np.unique(offsets_h[1:])) < 2:
        return None
    # Results can hold only a named zone, and any that has the table's offsets shows the same clock.
    for name in (*USUAL_ZONES, *sorted(available_timezones())):
        if np.array_equal(_offsets_h(utc_h, ZoneInfo(name)), offsets_h):
            table.table.note(f"its UTC offsets change as those of {name} do, so the run follows that zone's clock.")
            return ZoneInfo(name)
    table.table.note("its UTC offsets change during the run, but the run's clock does not; set time.zone if it should.")
    return None


def find_clock(time: Time, tables: list[TimedTable]) -> Clock:
    """Whatever `time.start` leaves open, be it the date, the time of day or the UTC offset, the tables decide."""
    zone = ZoneInfo(time.zone) if time.zone else None
    dated = [table for table in tables if table.stamps.kind == "dated"]
    if time.start is not None and _clock_h(time.start) is None:
        start = pd.Timestamp(time.start)
    else:
        start = _first_time(dated[0], zone) if dated else NOMINAL_DATE
        if time.start is not None:
            first = (start if zone is None or start.tzinfo is None else start.tz_convert(zone)).tz_localize(None)
            start = Clock(first).time_at(Clock(first).hours_of(time.start, "time.start"))
    if zone is not None:
        return Clock(_in_zone(start, zone, "time.start"))
    if start.tzinfo is None:
        offsets = {_offset_at(table.stamps, start): table.table.label for table in dated if table.stamps.is_absolute}
        if not offsets:
            return Clock(start)
        if max(offsets) - min(offsets) > SAME_TIME_H:
            cause = f"{' and '.join(offsets.values())} have different UTC offsets"
            raise InputError(f"time.start: {cause}; give time.start its own, or set time.zone")
        start = start.tz_localize(fixed_zone(next(iter(offsets))))
    changing = next(filter(None, (_changing_zone(table, start, time.duration_h) for table in dated)), None)
    return Clock(start) if changing is None else Clock(start.tz_convert(changing), start.tzinfo)
