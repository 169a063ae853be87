"""Putting a table's rows in order on the run's clock, and checking that they cover it."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from grid.arrays import Floats, Ints
from grid.errors import InputError
from scenarios.config.root import Config
from scenarios.series import SAME_TIME_H, IssuedSeries, Series
from scenarios.series.calendar import Clock
from scenarios.series.instants import row_length_h
from scenarios.tables.stamps import ROUNDING_H
from scenarios.tables.timed import TimedTable

_SHRINK = "Extend it, shorten time.duration_h, or set controller.shrink_horizon: true to stop horizons at the run's end"
_ZONE = ". If the clocks changed then, set time.zone or write UTC offsets"
_HOLD = "name the file as {file: …, gaps: hold} to let each value last until the next"


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows in order of time."""

    order: Ints  # their positions in the table
    starts_h: Floats
    lengths_h: Floats  # as the table means them, so without any gap that follows
    usual_h: float


def when(clock: Clock, table: TimedTable, t_h: float) -> str:
    """A time, in the table's own terms."""
    if table.stamps.kind in ("elapsed", "step"):
        return f"hour {t_h:g} of the run"
    if table.stamps.kind == "clock":
        return Clock(clock.start.tz_localize(None)).time_at(t_h).strftime("%H:%M")
    return clock.time_at(t_h).strftime("%Y-%m-%d %H:%M")


def place_rows(table: TimedTable, clock: Clock, step_h: float) -> Rows:
    row_h = row_length_h(table) or step_h
    starts = clock.starts_h(table, row_h)
    order = np.argsort(starts, kind="stable")[: np.count_nonzero(~np.isnan(starts))]
    starts, lengths = starts[order], np.full(len(order), row_h)
    spacing = np.append(np.diff(starts), np.nan)
    if table.stamps.length_h is not None and table.spec.step_min is None:
        lengths = np.nan_to_num(table.stamps.length_h[order], nan=row_h)
        # The row in which the clocks go forward, at night, seems an hour longer than those beside it.
        at_night = (table.stamps.wall_h[order] + 1) % 24 < 5
        beside = np.maximum(np.roll(lengths, 1), np.roll(lengths, -1))
        lengths = lengths - (at_night & (abs(lengths - 1 - beside) < ROUNDING_H))
    if row_h == 24 and table.stamps.kind == "dated":
        lengths = np.where(np.isin(spacing, (23, 25)), spacing, lengths)
    return Rows(order, starts, lengths, row_h)


def _zone_hint(table: TimedTable, clock: Clock) -> str:
    is_fixed = clock.table_zone is not None or not isinstance(clock.start.tzinfo, ZoneInfo)
    return _ZONE * (table.stamps.kind == "dated" and not table.stamps.is_absolute and is_fixed)


def _check_spacing(table: TimedTable, clock: Clock, rows: Rows) -> None:
    order, starts, spacing = rows.order, rows.starts_h, np.diff(rows.starts_h)
    if (repeated := np.flatnonzero(spacing < SAME_TIME_H)).size:
        at = repeated[0]
        remedy = "add dates to a table of over a day" if table.stamps.kind == "clock" else "keep one of them"
        cause = f"{when(clock, table, starts[at])} is also on row {table.table.rows[order[at]]}; {remedy}"
        raise table.table.fault(order[at + 1], cause + _zone_hint(table, clock))
    if (
        table.spec.gaps == "hold"
        or not (uneven := np.flatnonzero(abs(spacing - rows.lengths_h[:-1]) > ROUNDING_H)).size
    ):
        return
    # Some meters add a reading now and then between their regular ones, of which none is missing.
    counts = (starts - starts[0]) / rows.usual_h
    regular = abs(counts - counts.round()) * rows.usual_h < ROUNDING_H
    is_whole = regular.sum() == int(counts[-1] + ROUNDING_H) + 1 and table.stamps.length_h is None
    if is_whole and regular.mean() > 0.8 and not table.stamps.marks_end and not table.is_energy:
        table.table.note(f"{(~regular).sum()} rows lie between the regular ones; each value lasts until the next.")
        return
    at = uneven[0]
    before, after = (when(clock, table, starts[side]) for side in (at, at + 1))
    kind = "there is a gap" if spacing[at] > rows.lengths_h[at] else "the spacing changes"
    cause = f"rows are {rows.lengths_h[at] * 60:g} minutes apart, but {kind} between {before} and {after}"
    raise table.table.fault(order[at + 1], f"{cause}. Correct the rows, or {_HOLD}" + _zone_hint(table, clock))


def _filled(table: TimedTable, values: Floats, rows: Rows, clock: Clock, span_h: tuple[float, float]) -> Floats:
    """The values in order. An empty cell matters only within the span that is used."""
    if len(rows.order) < len(values) or (np.diff(rows.order) < 0).any():
        values = values[rows.order]
    if not (empty := np.isnan(values)).any():
        return values
    used = (rows.starts_h + rows.lengths_h > span_h[0] + ROUNDING_H) & (rows.starts_h < span_h[1] - ROUNDING_H)
    held = pd.DataFrame(values).ffill()
    cause = f"the value is missing; fill it in, or {_HOLD}"
    if table.spec.gaps == "hold":
        empty, cause = held.isna().to_numpy(), "the first value is missing, so there is none to hold; fill it in"
    if (needed := empty & (used | ~used.any())[:, None]).any():
        at, column = np.argwhere(needed)[0]
        name = table.names[min(column, len(table.names) - 1)]
        if table.origins:  # The row of a long table that is missing has no number, but it has a time.
            cause = f"at {when(clock, table, rows.starts_h[at])}, {cause}"
        raise table.table.fault(rows.order[at], cause, name if table.label else table.origins.get(name, name))
    if empty.any():
        table.table.note(f"{empty.sum():,} values are missing, all at times that the run does not reach.")
    return np.asarray(held.bfill().to_numpy())


def ordered_series(
    table: TimedTable, values: Floats, clock: Clock, step_h: float, span_h: tuple[float, float] = (-np.inf, np.inf)
) -> Series:
    """`values`, which are in the table's row order, over time. A whole day of times without dates repeats."""
    if table.issued is not None:
        raise InputError(f"{table.table.label}: only a forecast can have an issue time; remove that column")
    rows = place_rows(table, clock, step_h)
    _check_spacing(table, clock, rows)
    edges = np.append(rows.starts_h, rows.starts_h[-1] + rows.lengths_h[-1])
    if table.stamps.kind == "clock" and table.stamps.hours[-1] == 0 and abs(edges[-2] - edges[0] - 24) < SAME_TIME_H:
        # The closing midnight is the next day's first row.
        edges, rows = (
            edges[:-1],
            replace(rows, order=rows.order[:-1], starts_h=edges[:-2], lengths_h=rows.lengths_h[:-1]),
        )
    repeats = table.stamps.kind == "clock" and abs(edges[-1] - edges[0] - 24) < SAME_TIME_H
    return Series(edges, _filled(table, values, rows, clock, (-np.inf, np.inf) if repeats else span_h), repeats)


def covering_series(table: TimedTable, values: Floats, clock: Clock, config: Config, lasts: bool = False) -> Series:
    """Also checks that it covers every horizon. With `lasts` and held gaps, its last row holds for good."""
    needed_h = config.last_horizon_end_h
    series = ordered_series(table, values, clock, config.time.step_h, (0.0, needed_h))
    is_daily = series.repeats
    if table.stamps.kind == "clock":
        series = clock.follow(series, needed_h)
    if is_daily:
        return series
    first, last = series.edges_h[[0, -1]]
    hours = table.stamps.wall_h
    if first > ROUNDING_H:
        cause = f"the series begins at {when(clock, table, first)}, after the run does, at {when(clock, table, 0)}"
        raise table.table.fault(np.argmin(hours), f"{cause}. Move time.start, or extend the series")
    if last < needed_h - ROUNDING_H and not (lasts and table.spec.gaps == "hold"):
        covers_run = last > config.time.duration_h - ROUNDING_H
        end, needed = when(clock, table, last), when(clock, table, needed_h)
        remedy = _SHRINK if covers_run else "Extend it, move time.start, or shorten time.duration_h"
        if table.stamps.kind == "step" and table.spec.step_min is None and not covers_run:
            remedy += ". Each row was taken for one step; {file: …, step_min: MINUTES} says otherwise"
        cause = f"the series ends at {end}, before the last horizon does, at {needed}"
        raise table.table.fault(np.argmax(hours), f"{cause}. {remedy}")
    return series


def issued_series(table: TimedTable, values: Floats, clock: Clock, config: Config) -> IssuedSeries:
    """Forecasts by time of issue, checked to cover every horizon from the issue that its solve uses."""
    assert table.issued is not None
    if {table.issued.kind, table.stamps.kind} - {"dated", "elapsed"}:
        raise InputError(f"{table.table.label}: give dates in both time and issued, or use time_h and issued_h")
    if np.isnan(values).any():
        raise table.table.fault(np.argmax(np.isnan(values).any(axis=1)), "a forecast is missing; fill it in")
    row_h = row_length_h(table) or config.time.step_h
    starts, issued = clock.starts_h(table, row_h), clock.issues_h(table.issued, table)
    order = np.lexsort((issued, starts))
    if (repeated := np.flatnonzero((np.diff(starts[order]) == 0) & (np.diff(issued[order]) == 0))).size:
        other = table.table.rows[order[repeated[0]]]
        raise table.table.fault(order[repeated[0] + 1], f"row {other} has the same time and issue; keep one of them")
    series = IssuedSeries(issued[order], starts[order], values[order], row_h)
    commits_h = 0.0
    for step in range(config.time.steps):
        now_h, end_h = step * config.time.step_h, (step + config.horizon_steps(step)) * config.time.step_h
        issue_h, key = config.forecast.latest_issue_h(now_h, config.time.step_h), "controller.horizon_h"
        if config.unit_commitment is not None and now_h > commits_h - ROUNDING_H:
            commits_h = config.unit_commitment.next_commitment_h(now_h, config.time.step_h)
            if (interval_end_h := min(commits_h, config.time.duration_h)) > end_h:
                end_h, key = interval_end_h, "unit_commitment.interval_h"
        known = series.known_at(issue_h)
        if known is None or known.edges_h[-1] < end_h - ROUNDING_H:
            missing = when(clock, table, issue_h if known is None else known.edges_h[-1])
            cause = f"nothing issued by {when(clock, table, issue_h)} forecasts {missing}, which a horizon needs"
            raise InputError(f"{table.table.label}: {cause}. Add that forecast, or shorten {key}")
    return series
