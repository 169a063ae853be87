"""Putting a table's rows in order on the run's clock, and checking that they cover it."""

import numpy as np
import pandas as pd

from grid.arrays import Floats, Ints
from grid.errors import InputError
from scenarios.config.root import Config
from scenarios.series import SAME_TIME_H, IssuedSeries, Series
from scenarios.series.calendar import Clock
from scenarios.tables.timed import TimedTable

_SHRINK = "Extend it, shorten time.duration_h, or set controller.shrink_horizon: true to stop horizons at the run's end"
_ZONE = ". If the clocks changed then, set time.zone or write UTC offsets"
_ROUNDING_H = 1e-3  # of typed or floating-point times


def _when(clock: Clock, table: TimedTable, t_h: float) -> str:
    if table.stamps.kind in ("elapsed", "step"):
        return f"hour {t_h:g} of the run"
    return clock.time_at(t_h).strftime("%Y-%m-%d %H:%M" if table.stamps.kind == "dated" else "%H:%M")


def _starts(table: TimedTable, clock: Clock, step_h: float) -> tuple[Floats, float]:
    """Each row's start, and the length of a row."""
    given_h = table.row_h or (table.spec.step_min and table.spec.step_min / 60)
    if table.stamps.kind == "step":
        return table.stamps.hours * (given_h or step_h), given_h or step_h
    starts = clock.hours(table.stamps, table.table, repeats=table.issued is not None)
    lengths, counts = np.unique(np.diff(np.unique(starts)).round(6), return_counts=True)
    row_h = given_h or (round(lengths[np.argmax(counts)] * 36_000) / 36_000 if len(lengths) else step_h)
    return starts - row_h * (table.spec.time_marks == "end"), row_h


def _check_spacing(table: TimedTable, clock: Clock, order: Ints, starts: Floats, row_h: float) -> None:
    lengths = np.diff(starts)
    naive = table.stamps.kind == "dated" and table.stamps.offset_h is None
    if (repeated := np.flatnonzero(lengths < SAME_TIME_H)).size:
        at = repeated[0]
        remedy = "add dates to a table of over a day" if table.stamps.kind == "clock" else "keep one of them"
        cause = f"{_when(clock, table, starts[at])} is also on row {table.table.rows[order[at]]}; {remedy}"
        raise table.table.fault(order[at + 1], cause + _ZONE * naive)
    if table.spec.gaps == "refuse" and (uneven := np.flatnonzero(abs(lengths - row_h) > _ROUNDING_H)).size:
        at = uneven[0]
        before, after = (_when(clock, table, starts[side]) for side in (at, at + 1))
        kind = "there is a gap" if lengths[at] > row_h else "the spacing changes"
        cause = f"rows are {row_h * 60:g} minutes apart, but {kind} between {before} and {after}"
        remedy = "Correct the rows, or name the file as {file: …, gaps: hold} to let each value last until the next"
        raise table.table.fault(order[at + 1], f"{cause}. {remedy}" + _ZONE * naive)


def _held(table: TimedTable, values: Floats, order: Ints) -> Floats:
    values = values[order]
    if np.isnan(values[0]).any():
        header = table.names[np.argmax(np.isnan(values[0]))]
        raise table.table.fault(order[0], "the first value is missing, so there is none to hold; fill it in", header)
    return pd.DataFrame(values).ffill().to_numpy() if np.isnan(values).any() else values


def ordered_series(table: TimedTable, values: Floats, clock: Clock, step_h: float) -> Series:
    """`values`, which are in the table's row order, over time. A whole day of times without dates repeats."""
    if table.issued is not None:
        raise InputError(f"{table.table.label}: only a forecast can have an issue time; remove that column")
    starts, row_h = _starts(table, clock, step_h)
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    _check_spacing(table, clock, order, starts, row_h)
    edges = np.append(starts, starts[-1] + row_h)
    repeats = table.stamps.kind == "clock" and abs(edges[-1] - edges[0] - 24) < SAME_TIME_H
    return Series(edges, _held(table, values, order), repeats)


def covering_series(table: TimedTable, values: Floats, clock: Clock, config: Config, lasts: bool = False) -> Series:
    """Also checks that it covers every horizon. With `lasts` and held gaps, its last row holds for good."""
    series = ordered_series(table, values, clock, config.time.step_h)
    first, last = series.edges_h[[0, -1]]
    if series.repeats:
        return series
    hours = table.stamps.hours + table.stamps.later_h
    if first > _ROUNDING_H:
        cause = f"the series begins at {_when(clock, table, first)}, after the run does, at {_when(clock, table, 0)}"
        raise table.table.fault(np.argmin(hours), f"{cause}. Move time.start, or extend the series")
    needed_h = config.last_horizon_end_h
    if last < needed_h - _ROUNDING_H and not (lasts and table.spec.gaps == "hold"):
        covers_run = last > config.time.duration_h - _ROUNDING_H
        end, needed = _when(clock, table, last), _when(clock, table, needed_h)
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
    starts, row_h = _starts(table, clock, config.time.step_h)
    issued = clock.hours(table.issued, table.table, repeats=True)
    order = np.lexsort((issued, starts))
    if (repeated := np.flatnonzero((np.diff(starts[order]) == 0) & (np.diff(issued[order]) == 0))).size:
        other = table.table.rows[order[repeated[0]]]
        raise table.table.fault(order[repeated[0] + 1], f"row {other} has the same time and issue; keep one of them")
    series = IssuedSeries(issued[order], starts[order], values[order], row_h)
    for step in range(config.time.steps):
        now_h, end_h = step * config.time.step_h, (step + config.horizon_steps(step)) * config.time.step_h
        issue_h = config.forecast.latest_issue_h(now_h, config.time.step_h)
        known = series.known_at(issue_h)
        if known is None or known.edges_h[-1] < end_h - _ROUNDING_H:
            missing = _when(clock, table, issue_h if known is None else known.edges_h[-1])
            cause = f"nothing issued by {_when(clock, table, issue_h)} forecasts {missing}, which a horizon needs"
            raise InputError(f"{table.table.label}: {cause}. Add that forecast, or shorten controller.horizon_h")
    return series
