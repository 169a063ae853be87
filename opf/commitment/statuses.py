"""The binaries of a commitment, and the rows that hold only them.

The formulation is that of Knueven, Ostrowski and Watson (2020), in hours, so that steps may differ in length.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.commitment import SAME_DURATION_H
from opf.commitment.milp import Milp
from opf.commitment.problem import CommitmentProblem


@dataclass(frozen=True, eq=False)
class Statuses:
    """Columns, (steps, generators). A start or a stop is at the beginning of its step."""

    on: Ints
    start: Ints
    stop: Ints
    keeps_times: Bools  # (generators,) whether rows hold it to its minimum up and down times


def shifted(values: np.ndarray, steps: int, fill: float = -1) -> np.ndarray:
    """Each step's row is that of `steps` earlier, or later if that is negative."""
    moved, count = np.full_like(values, fill), len(values)
    if abs(steps) < count:
        moved[max(steps, 0) : count + min(steps, 0)] = values[max(-steps, 0) : count - max(steps, 0)]
    return moved


def recent(columns: Ints, times_h: Floats, within_h: Floats) -> tuple[Ints, Floats]:
    """(steps, generators, steps back) the columns of the step and of those under `within_h` before, and their ages."""
    reach = np.arange(len(times_h)) - np.searchsorted(times_h, times_h - within_h.max(initial=0) + SAME_DURATION_H)
    back = range(max(reach.max(), 0) + 1)
    ages = np.stack([times_h - shifted(times_h, steps, -np.inf) for steps in back], axis=-1)[:, None]
    window = np.stack([shifted(columns, steps) for steps in back], axis=-1)
    return np.where((ages < within_h[:, None] - SAME_DURATION_H) | (ages == 0), window, -1), ages


def add_statuses(milp: Milp, problem: CommitmentProblem, no_load: Floats) -> Statuses:
    """`no_load` is the cost of being on for a step at the least output."""
    data, status = problem.data, problem.status_h
    times = problem.horizon.edges_h[:-1] - problem.horizon.start_h
    least, most = _bounds(problem, times)
    present = np.broadcast_to(problem.decided, least.shape)
    follows = present.copy()
    follows[0] &= ~np.isnan(status)
    was_least, was_most = (np.vstack([status > 0, bound[:-1]]) for bound in (least, most))
    on = milp.add_columns(present, least, most, no_load, integer=True)
    start = milp.add_columns(follows & most & ~was_least, 0, 1, data.startup_cost[:, -1], integer=True)
    stop = milp.add_columns(follows & ~least & was_most, 0, 1, data.shutdown_cost, integer=True)
    before = np.zeros(least.shape)
    before[0] = status > 0
    milp.add_rows(follows, [(1, on), (-1, shifted(on, 1)), (-1, start), (1, stop)], before, before)

    free = problem.decided & (least != most).any(axis=0)
    milp.add_rows(present & free, [(1, recent(start, times, data.min_up_h)[0]), (-1, on)], upper=0)
    milp.add_rows(present & free, [(1, recent(stop, times, data.min_down_h)[0]), (1, on)], upper=1)
    statuses = Statuses(on, start, stop, free)
    _add_warm_starts(milp, problem, statuses, times)
    return statuses


def _bounds(problem: CommitmentProblem, times_h: Floats) -> tuple[Bools, Bools]:
    """With what is left of each minimum time, and no stop from above the shut-down limit. An outage overrides both."""
    data, status = problem.data, problem.status_h
    most = problem.horizon.running
    unchanged = status + np.sign(status) * times_h[:, None]
    most &= data.may_run(unchanged)
    held = data.must_stay_on(unchanged)
    held[0] |= (status > 0) & data.above_shutdown_limit(problem.previous_mw)
    return (problem.least & most) | (held & np.logical_and.accumulate(most)), most


def _add_warm_starts(milp: Milp, problem: CommitmentProblem, statuses: Statuses, times_h: Floats) -> None:
    """Every start is charged as a cold one, and gets the difference back if it is matched with a recent stop."""
    data, start, cold = problem.data, statuses.start, problem.data.startup_cost[:, -1]
    varies = problem.decided & (data.startup_cost[:, 0] < cold)
    if not varies.any():
        return
    stops, ages = recent(statuses.stop, times_h, data.startup_lag_h[:, -1] * varies)
    saving = cold[:, None] - np.moveaxis(data.cost_of_start(np.moveaxis(ages, -1, 1)), 1, -1)
    possible = (stops >= 0) & (ages > 0) & (ages > data.min_down_h[:, None] - SAME_DURATION_H) & (saving > 0)
    pairs = milp.add_columns(possible & (start >= 0)[..., None], 0, 1, -saving)
    saving = cold - data.cost_of_start(times_h[:, None] - problem.status_h)
    first = milp.add_columns((start >= 0) & (problem.status_h < 0) & (saving > 0), 0, 1, -saving)
    by_stop = np.stack([shifted(pairs[..., back], -back) for back in range(pairs.shape[-1])], axis=-1)
    milp.add_rows((pairs.max(axis=-1) >= 0) | (first >= 0), [(1, pairs), (1, first), (-1, start)], upper=0)
    milp.add_rows(by_stop.max(axis=-1) >= 0, [(1, by_stop), (-1, statuses.stop)], upper=0)
    milp.add_rows(first.max(axis=0) >= 0, [(1, first.T)], upper=1)
