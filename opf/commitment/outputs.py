"""The rows that tie the output of units to their statuses: capacity, start-up and shut-down limits, and ramps.

They are the tight ones of Knueven, Ostrowski and Watson (2020). Power is in p.u., and arrays are (steps, generators).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.commitment import SAME_DURATION_H
from opf.commitment.milp import Milp, Term
from opf.commitment.problem import CommitmentProblem
from opf.commitment.statuses import Statuses, recent, shifted
from opf.devices.kind import NEGLIGIBLE_MW

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Outputs:
    """A running unit makes `lower`, and what its `pieces` add."""

    problem: CommitmentProblem
    statuses: Statuses
    available: Bools  # False for a generator that is not decided
    lower: Floats
    pieces: Ints  # (steps, generators, pieces) in the order of their costs
    widths: Floats
    rise: Floats  # the greatest, from the step before
    fall: Floats

    @cached_property
    def span(self) -> Floats:
        return self.widths.sum(axis=-1)

    def _above_lower(self, limit_mw: Floats) -> Floats:
        return np.clip(limit_mw / self.problem.horizon.network.base_mva - self.lower, 0, self.span)

    @cached_property
    def starting(self) -> Floats:
        """The most that the pieces can add in the step of a start."""
        return self._above_lower(self.problem.data.startup_mw)

    @cached_property
    def stopping(self) -> Floats:
        """And in the step before a stop, unless an outage forces that stop."""
        return np.where(shifted(self.available, -1, False), self._above_lower(self.problem.data.shutdown_mw), self.span)

    @cached_property
    def next_stop(self) -> Ints:
        return shifted(self.statuses.stop, -1)

    @cached_property
    def _min_up_h(self) -> Floats:
        return self.problem.data.min_up_h * self.statuses.keeps_times

    @cached_property
    def _may_do_both(self) -> Bools:
        """Where a unit can start, stop at the step's end, and be limited by each."""
        brief = self._min_up_h <= self.problem.horizon.step_h[:, None] + SAME_DURATION_H
        return brief & (np.maximum(self.starting, self.stopping) < self.span - _ROUNDING)

    @cached_property
    def _ramps_bind(self) -> tuple[Bools, Bools]:
        both, upper = self.available & shifted(self.available, 1, False), self.lower + self.span
        return (
            both & (self.rise + _ROUNDING < upper - shifted(self.lower, 1, 0)),
            both & (self.fall + _ROUNDING < shifted(upper, 1, 0) - self.lower),
        )

    def capacity(self) -> list[Term]:
        """Terms whose sum is at least the greatest output."""
        on, start = self.statuses.on, self.statuses.start
        lost_to_stop = np.where(
            self._may_do_both, np.maximum(self.starting - self.stopping, 0), self.span - self.stopping
        )
        return [(self.lower + self.span, on), (self.starting - self.span, start), (-lost_to_stop, self.next_stop)]

    def add_rows(self, milp: Milp, wants_spare: Bools) -> list[Term]:
        """Returns terms that add up to each unit's spare capacity, which hold in the steps that want it."""
        rises = self._ramps_bind[0]
        # Where capacity is the only limit on the spare power, it needs no column.
        spare = milp.add_columns(self.available & wants_spare[:, None] & (rises | self._may_do_both))
        self._forbid_stops(milp)
        self._add_piece_limits(milp)
        self._add_total_limits(milp, spare, (spare >= 0) | rises)
        self._add_ramps(milp, spare)
        plain = spare < 0
        terms = [(plain * size, columns) for size, columns in (*self.capacity(), (-self.lower, self.statuses.on))]
        return [*terms, (-1.0 * plain[..., None], self.pieces), (1.0, spare)]

    def _forbid_stops(self, milp: Milp) -> None:
        """A unit cannot stop after a step in which its ramp limit still holds it above its shut-down limit."""
        horizon = self.problem.horizon
        next_minimum = shifted(np.array([network.generators.p_min_mw for network in horizon.networks]), -1, 0)
        lower_mw = self.lower * horizon.network.base_mva
        held = self.problem.data.above_shutdown_limit(lower_mw) & (lower_mw > next_minimum + NEGLIGIBLE_MW)
        milp.upper[self.next_stop[held & shifted(self.available, -1, False) & (self.next_stop >= 0)]] = 0

    def _add_piece_limits(self, milp: Milp) -> None:
        ends, shape = np.cumsum(self.widths, axis=-1), self.pieces.shape
        at_start, at_stop = (np.clip(ends - top[..., None], 0, self.widths) for top in (self.starting, self.stopping))
        on, start, stop = (
            np.broadcast_to(columns[..., None], shape)
            for columns in (self.statuses.on, self.statuses.start, self.next_stop)
        )
        both, present = self._may_do_both[..., None], self.pieces >= 0
        used: list[Term] = [(1.0, self.pieces), (-self.widths, on)]
        rest = np.where(both, np.maximum(at_stop - at_start, 0), at_stop)
        milp.add_rows(present, [*used, (at_start, start), (rest, stop)], upper=0)
        other_way = present & both & (np.minimum(at_start, at_stop) > _ROUNDING)
        milp.add_rows(other_way, [*used, (np.maximum(at_start - at_stop, 0), start), (at_stop, stop)], upper=0)

    def _add_total_limits(self, milp: Milp, spare: Ints, present: Bools) -> None:
        """A unit that started some steps ago, or stops in some steps, is also held by its ramp since or until then."""
        horizon, statuses, span = self.problem.horizon, self.statuses, self.span
        times, upper = horizon.edges_h[:-1], self.lower + span
        starts, ages = recent(statuses.start, times, self._min_up_h * present.any(axis=0))
        # Only a start so recent that the unit cannot stop at this step's end excludes that stop.
        excludes = ages + horizon.step_h[:, None, None] < self._min_up_h[:, None] - SAME_DURATION_H
        reach, short = self.lower + self.starting, [span - self.starting]
        for _ in range(1, starts.shape[-1]):
            reach = shifted(reach, 1, np.inf) + self.rise
            short.append(np.maximum(upper - reach, 0))
        after_start = np.stack(short, axis=-1) * (excludes | (ages == 0))
        used: list[Term] = [(1.0, self.pieces), (1.0, spare), (-span, statuses.on)]
        milp.add_rows(present, [*used, (after_start, starts), (-self.capacity()[2][0], self.next_stop)], upper=0)
        lost = [(np.maximum(self.stopping - self.starting, 0), statuses.start), (span - self.stopping, self.next_stop)]
        milp.add_rows(present & self._may_do_both, [*used, *lost], upper=0)

    def _add_ramps(self, milp: Milp, spare: Ints) -> None:
        on, start, stop = self.statuses.on, self.statuses.start, self.statuses.stop
        (rises, falls), before = self._ramps_bind, shifted(self.pieces, 1)
        step = self.lower - shifted(self.lower, 1, 0)
        rise, fall = np.where(rises, self.rise - step, 0), np.where(falls, self.fall + step, 0)
        up: list[Term] = [(1.0, self.pieces), (1.0, spare), (-1.0, before), (-rise, on), (rise - self.starting, start)]
        milp.add_rows(rises, up, upper=0)
        last = shifted(self.stopping, 1, 0)
        if self.problem.moves_mw is not None:
            last = np.minimum(last, fall)
        down: list[Term] = [(1.0, before), (-1.0, self.pieces), (-fall, shifted(on, 1)), (fall - last, stop)]
        milp.add_rows(falls, down, upper=0)
