"""Quantities over time. Times are hours since the run's start, and resampling conserves energy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grid.arrays import Floats
from scenarios.config.schema import SAME_TIME_H

# From the n + 1 edges of n intervals to each column's mean over each of them, (n, columns).
Signal = Callable[[Floats], Floats]


def split(edges_h: Floats, breaks_h: Floats) -> Floats:
    """The edges, and the breaks that fall between them."""
    inside = breaks_h[(breaks_h > edges_h[0]) & (breaks_h < edges_h[-1])]
    if not len(inside):
        return edges_h
    after = edges_h.searchsorted(inside)
    apart = np.minimum(edges_h[after] - inside, inside - edges_h[after - 1]) > SAME_TIME_H
    return np.union1d(edges_h, inside[apart]) if apart.any() else edges_h


def middles(edges_h: Floats) -> Floats:
    return (edges_h[:-1] + edges_h[1:]) / 2


def average(values: Floats, pieces_h: Floats, edges_h: Floats) -> Floats:
    """From means over the pieces that `split` made, back to means over the intervals."""
    if len(pieces_h) == len(edges_h):
        return values
    first = np.searchsorted(pieces_h, edges_h)
    weights = np.diff(pieces_h) / np.repeat(np.diff(edges_h), np.diff(first))
    return np.add.reduceat(values * weights[:, None], first[:-1])


@dataclass(frozen=True, eq=False)
class Series:
    """Constant over each row. Outside its rows it repeats, or else holds the nearest one."""

    edges_h: Floats  # (rows + 1,)
    values: Floats  # (rows, columns)
    repeats: bool = False

    def at(self, times_h: Floats) -> Floats:
        first, last = self.edges_h[0], self.edges_h[-1]
        times_h = first + (times_h - first) % (last - first) if self.repeats else times_h
        return self.values[self.edges_h[1:-1].searchsorted(times_h, "right")]

    def breaks(self, start_h: float, end_h: float) -> Floats:
        """Every row edge between two times."""
        if not self.repeats:
            return self.edges_h[slice(*np.searchsorted(self.edges_h, [start_h, end_h]))]
        first, period = self.edges_h[0], self.edges_h[-1] - self.edges_h[0]
        rounds = np.arange((start_h - first) // period, (end_h - first) // period + 1)
        return (rounds[:, None] * period + self.edges_h[:-1]).ravel()

    def __call__(self, edges_h: Floats) -> Floats:
        pieces = split(edges_h, self.breaks(edges_h[0], edges_h[-1]))
        return average(self.at(middles(pieces)), pieces, edges_h)


@dataclass(frozen=True, eq=False)
class Sampled:
    """A daily shape, read at the start of each step and held through it."""

    shape: Callable[[Floats], Floats]
    time_of_day_h: Callable[[Floats], Floats]  # from hours since the start
    step_h: float

    def __call__(self, edges_h: Floats) -> Floats:
        pieces = split(edges_h, np.arange(edges_h[0] // self.step_h, edges_h[-1] / self.step_h + 1) * self.step_h)
        starts = np.floor(middles(pieces) / self.step_h) * self.step_h
        return average(self.shape(self.time_of_day_h(starts))[:, None], pieces, edges_h)


@dataclass(frozen=True, eq=False)
class IssuedSeries:
    """Forecasts by time of issue. Rows are sorted by the time that they are for, then by issue."""

    issued_h: Floats  # (rows,)
    start_h: Floats
    values: Floats  # (rows, columns)
    row_h: float

    @cached_property
    def _longest_lead_h(self) -> float:
        return float((self.start_h - self.issued_h).max(initial=0))

    def known_at(self, now_h: float) -> Series | None:
        """For each time from now on, up to the first that has none, the latest forecast issued so far."""
        reach_h = np.array([-self.row_h, self._longest_lead_h + self.row_h])
        first, last = np.searchsorted(self.start_h, now_h + reach_h + SAME_TIME_H)
        rows = first + np.flatnonzero(self.issued_h[first:last] <= now_h + SAME_TIME_H)
        rows = rows[np.diff(self.start_h[rows], append=np.inf) > SAME_TIME_H]
        if not len(rows) or self.start_h[rows[0]] > now_h + SAME_TIME_H:
            return None
        rows = rows[: 1 + np.argmax(np.diff(self.start_h[rows], append=np.inf) > self.row_h + SAME_TIME_H)]
        return Series(np.append(self.start_h[rows], self.start_h[rows[-1]] + self.row_h), self.values[rows])


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """Follows `signal`, except that between two times it moves in a straight line from the level that it had."""

    signal: Signal
    start_h: float
    end_h: float
    change_per_h: float
    level: Floats  # (columns,)

    def __call__(self, edges_h: Floats) -> Floats:
        pieces = split(edges_h, np.array([self.start_h, self.end_h]))
        times = middles(pieces)[:, None]
        line = self.level * np.maximum(1 + self.change_per_h * (times - self.start_h), 0)
        departed = (times > self.start_h) & (times < self.end_h)
        return average(np.where(departed, line, self.signal(pieces)), pieces, edges_h)
