"""What limits the starting and stopping of generators, and what each start and stop costs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grid.arrays import Bools, Floats

SAME_DURATION_H = 1e-6
_SAME_OUTPUT_MW = 1e-2


@dataclass(frozen=True, eq=False)
class CommitmentData:
    """Arrays are (generators,), with a row for each converter too. The no-load cost is part of the cost curve.

    A reader that has such data returns `CommitmentData.of(count, min_up_h=…, …)` as `Case.commitment`.
    """

    decided: Bools  # by the commitment; the others run whenever they are in service
    must_run: Bools  # it runs whenever it is available
    fast_start: Bools  # it can be started and stopped within the day, outside the daily schedule
    min_up_h: Floats
    min_down_h: Floats
    # (generators, categories) A start costs that of the last category whose lag has passed since the stop, or else
    # that of the first. Lags and costs both rise. A shorter list is padded by repeating its last entry.
    startup_lag_h: Floats
    startup_cost: Floats
    shutdown_cost: Floats
    startup_mw: Floats  # the greatest output in the first step after a start; inf for no limit
    shutdown_mw: Floats  # and in the last one before a stop
    initial_h: Floats  # the hours on (+) or off (−) before the run; NaN is as in the first step, since long ago
    initial_mw: Floats  # NaN where it is not known

    @staticmethod
    def of(count: int, **given: Any) -> "CommitmentData":
        """What is not given is no limit and no cost. `startup_cost` may be one number for each generator."""
        none, zero = np.full(count, np.inf), np.zeros(count)
        blank: dict[str, Any] = dict.fromkeys(("min_up_h", "min_down_h", "startup_cost", "shutdown_cost"), zero)
        blank |= dict.fromkeys(("must_run", "fast_start"), zero > 0) | {"decided": zero == 0}
        blank |= dict.fromkeys(("startup_mw", "shutdown_mw"), none)
        blank |= dict.fromkeys(("initial_h", "initial_mw"), zero + np.nan)
        data = CommitmentData(**blank | {"startup_lag_h": zero} | given)
        cost = np.reshape(data.startup_cost, (count, -1))
        return replace(data, startup_cost=cost, startup_lag_h=np.reshape(data.startup_lag_h, cost.shape))

    def cost_of_start(self, off_h: Floats) -> Floats:
        """For (..., generators) hours since each one stopped."""
        passed = self.startup_lag_h <= off_h[..., None] + SAME_DURATION_H
        return np.where(passed, self.startup_cost, self.startup_cost[:, :1]).max(axis=-1)

    def may_run(self, status_h: Floats) -> Bools:
        """For (..., generators) hours on (+) or off (−): whether each is on, or has been off for long enough."""
        return ~((status_h < 0) & (SAME_DURATION_H - status_h < self.min_down_h))

    def must_stay_on(self, status_h: Floats) -> Bools:
        return (status_h > 0) & (status_h + SAME_DURATION_H < self.min_up_h)

    def above_shutdown_limit(self, p_mw: Floats) -> Bools:
        """Whether each generator makes too much to stop."""
        return p_mw > self.shutdown_mw + _SAME_OUTPUT_MW


def advanced(status_h: Floats, running: Bools, hours: float) -> Floats:
    """The hours on (+) or off (−) after one more step. A status of NaN has always been what it now is."""
    sign = np.where(running, 1.0, -1.0)
    return sign * (np.maximum(np.where(np.isnan(status_h), np.inf, sign * status_h), 0) + hours)


def padded_categories(categories: list[list[tuple[float, float]]]) -> dict[str, Floats]:
    """`startup_lag_h` and `startup_cost`, from each generator's list of (hours off, $)."""
    width = max(map(len, categories), default=1)
    table = np.array([[*row, *row[-1:] * (width - len(row))] for row in categories], float).reshape(-1, width, 2)
    return {"startup_lag_h": table[..., 0], "startup_cost": table[..., 1]}
