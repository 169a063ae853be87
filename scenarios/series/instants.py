"""From the times in a dated table to exact instants, through the days on which the clocks change."""

import datetime as dt

import numpy as np
import pandas as pd

from grid.arrays import Bools, Floats
from scenarios.tables.stamps import ROUNDING_H, Stamps, usual_spacing
from scenarios.tables.timed import TimedTable


def timestamp(hours: float) -> pd.Timestamp:
    return pd.Timestamp(round(hours * 3600), unit="s")


def row_length_h(table: TimedTable) -> float | None:
    """Of most rows. None if there is only one time, and nothing says how long it lasts."""
    stamps = table.stamps
    if table.spec.step_min is not None:
        return table.spec.step_min / 60
    if stamps.length_h is not None and not np.isnan(stamps.length_h).all():
        return float(pd.Series(stamps.length_h).mode().iloc[0])
    spacing_h = usual_spacing(stamps.wall_h - (stamps.offset_h if stamps.has_every_offset else 0))
    return None if stamps.kind == "step" else spacing_h or (None if stamps.later_h is None else 1.0)


def _placed(wall_h: Floats, zone: dt.tzinfo, earlier: Bools | bool = True) -> Floats:
    """Hours since 1970 in UTC, with NaN for a time that the clocks skip."""
    wall = pd.to_datetime(np.round(wall_h * 3600).astype("int64"), unit="s")
    placed = wall.tz_localize(zone, ambiguous=np.broadcast_to(earlier, len(wall)).copy(), nonexistent="NaT")
    return np.where(placed.isna(), np.nan, placed.as_unit("s").asi8 / 3600)


def _by_the_clock(wall_h: Floats, stamps: Stamps, zone: dt.tzinfo, table: TimedTable) -> Floats:
    """Of two equal times the first is the earlier, unless the file marks the later one or runs backwards."""
    early, late = _placed(wall_h, zone), _placed(wall_h, zone, False)
    twice = np.flatnonzero(late > early)
    if stamps.offset_h is not None:
        twice = twice[np.isnan(stamps.offset_h[twice])]
    if table.issued is not None or not (again := pd.Index(wall_h[twice]).duplicated()).any():
        return early
    marked = np.zeros(len(twice), bool) if stamps.repeated is None else stamps.repeated[twice]
    if stamps.repeated is not None and marked.sum() == again.sum():
        # A flag that stays set through the summer marks the earlier of the two.
        later = twice[marked if stamps.repeated.sum() == marked.sum() else ~marked]
    else:
        near = np.flatnonzero(abs(wall_h - wall_h[twice[0]]) < 3)
        near = wall_h[near[late[near] == early[near]]]
        rising = np.sign(np.diff(near if len(near) > 1 else wall_h[[0, -1]]))
        if len({*rising} - {0}) > 1 or np.ptp(twice[abs(wall_h[twice] - wall_h[twice[0]]) < 3]) >= len(twice):
            cause = f"the clocks in {zone} repeat {timestamp(wall_h[twice[0]])}, and the rows are not in order of time"
            raise table.table.fault(twice[0], f"{cause}; sort them, or write UTC offsets")
        later = twice[again if rising.sum() >= 0 else pd.Index(wall_h[twice]).duplicated("last")]
    early[later] = late[later]
    return early


def _faults(starts_h: Floats, table: TimedTable, row_h: float) -> int:
    """How far a reading of the times is from an unbroken series."""
    placed = ~np.isnan(starts_h)
    uneven = abs(np.diff(np.sort(starts_h[placed])) - row_h) > ROUNDING_H
    return int(uneven.sum() + (0 if placed.all() else 2 * (~placed & ~table.is_empty).sum()))


def _readings(table: TimedTable, zone: dt.tzinfo, back_h: float) -> list[Floats]:
    """The ways in which operators label the hours around a change of the clocks, with the likeliest first."""
    stamps = table.stamps
    # An end is either the start's clock time plus the row's length, or what the clock shows at that instant.
    readings = [_by_the_clock(stamps.wall_h - back_h, stamps, zone, table)]
    if back_h:
        readings.append(_by_the_clock(stamps.wall_h, stamps, zone, table) - back_h)
    if stamps.later_h is None:
        return readings
    # Hours may instead be counted as they pass, up to 23 or 25.
    later_h, midnight = stamps.later_h - back_h, _placed(stamps.hours, zone)
    day_h = _placed(stamps.hours + 24, zone) - midnight
    midnight = np.where(np.isnan(midnight), _placed(stamps.hours + 1, zone), midnight)  # some clocks skip it
    if not stamps.is_period and (later_h.min(), later_h.max()) == (1, 23) and (day_h == 23).all():
        later_h = later_h - 1
    counted = np.where((later_h > day_h - ROUNDING_H) & (later_h.max() < 25), np.nan, midnight + later_h)
    if stamps.is_period:
        return [counted]
    on_long_day = np.isin(stamps.hours, stamps.hours[(later_h >= 24) & ((day_h > 24) | bool(back_h))])
    readings = [np.where(on_long_day, counted, reading) for reading in readings]
    return [*readings, np.where(on_long_day | (day_h < 24), counted, readings[0])]


def start_instants(table: TimedTable, zone: dt.tzinfo | None, row_h: float) -> Floats:
    """Hours since 1970 in UTC, with NaN for an empty row at a time that does not exist.

    `zone` is that of times which name none. Without any, the table's own clock stands for UTC.
    """
    stamps, zone = table.stamps, table.stamps.zone or zone
    back_h = row_h if stamps.marks_end else 0.0
    starts = stamps.wall_h - back_h - (0 if stamps.offset_h is None else stamps.offset_h)
    if stamps.offset_h is not None and not np.isnan(starts).any():
        return starts
    if zone is None:
        _refuse_long_day(table, back_h)
        return starts
    readings = _readings(table, zone, back_h)
    if stamps.offset_h is not None:
        readings = [np.where(np.isnan(starts), reading, starts) for reading in readings]
    starts = min(readings, key=lambda reading: _faults(reading, table, row_h))
    if np.isnan(starts).any() and (skipped := np.isnan(starts) & ~table.is_empty).any():
        row = np.argmax(skipped)
        when = timestamp(stamps.wall_h[row] - back_h)
        cause = f"the clocks in {zone} skip {when}"
        if stamps.later_h is not None and stamps.later_h[row] - back_h >= 23:
            cause = (
                f"{timestamp(stamps.hours[row]).date()} has no hour {stamps.later_h[row] - back_h + 1:.0f} in {zone}"
            )
        winter_h = min(pd.Timestamp(when.year, month, 1, tz=zone).utcoffset() for month in (1, 7)) / pd.Timedelta("1h")
        fixed = f"Etc/GMT{-winter_h:+.0f}" if winter_h % 1 == 0 else "UTC"
        remedy = f"If the table keeps standard time all year, name it as {{file: …, zone: {fixed}}}"
        raise table.table.fault(row, f"{cause}. {remedy}")
    return starts


def _refuse_long_day(table: TimedTable, back_h: float) -> None:
    stamps = table.stamps
    if stamps.later_h is None or not (back_h or stamps.length_h is not None):
        return
    if 24 <= (later_h := stamps.later_h - back_h).max() < 25:
        cause = "this row is in hour 25 of its day, so the clocks went back"
        raise table.table.fault(np.argmax(later_h), f"{cause}; set time.zone, which says when")


def issue_instants(stamps: Stamps, zone: dt.tzinfo | None, table: TimedTable) -> Floats:
    """Like `start_instants`, for the times at which forecasts were issued."""
    if (zone := stamps.zone or zone) is None or stamps.has_every_offset:
        return stamps.wall_h - (0 if stamps.offset_h is None else stamps.offset_h)
    if np.isnan(issued := _placed(stamps.wall_h, zone)).any():
        row = np.argmax(np.isnan(issued))
        raise table.table.fault(row, f"the clocks in {zone} skip {timestamp(stamps.wall_h[row])}; correct the issue")
    return issued
