"""The commitment problem and its solution. Arrays are (steps, generators) unless they say otherwise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from grid.arrays import Bools, Floats
from grid.commitment import CommitmentData
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Status


@dataclass(frozen=True, eq=False)
class CommitmentProblem:
    """A horizon problem in whose networks a generator is in service if it is available."""

    horizon: HorizonProblem
    data: CommitmentData
    decided: Bools  # (generators,) the others run whenever they are in service
    status_h: Floats  # (generators,) hours on (+) or off (−) at the start; NaN is as in the first step, since long ago
    previous_mw: Floats  # (generators,) NaN where it is not known
    least: Bools  # where a unit must be on
    loss_fraction: Floats | float = 0.0  # (steps,) of load
    headroom_mw: Floats | float = 0.0  # (steps,) spare capacity that running units can reach within the step
    swing_up_mw: Floats | float = 0.0  # (steps,) how far load less renewables rises above its mean within the step
    swing_down_mw: Floats | float = 0.0  # (steps,) how far load falls below its mean
    # The greatest rise and fall into each step, in place of the ramp rule. A stop then counts as a fall to the minimum.
    moves_mw: tuple[Floats, Floats] | None = None
    may_trip: tuple[int, ...] = ()  # generators that the others must be able to replace, one at a time
    holds_voltage: bool = True  # whether each island with load needs a running generator


@dataclass(frozen=True)
class CommitmentOptions:
    network: Literal["ac", "dc", "none"] = "dc"
    gap: float = 0.005
    time_limit_s: float = np.inf


@dataclass(frozen=True, eq=False)
class Commitment:
    """`feasible` is a schedule that was not proved to be within the gap. There is none unless it is `usable`."""

    status: Status
    on: Bools
    dispatch: Dispatch | None = None  # in the DC model
    objective: float = np.nan  # $, with the prices of shortage
    lower_bound: float = np.nan
    message: str = ""

    @property
    def usable(self) -> bool:
        return self.dispatch is not None

    @property
    def gap(self) -> float:
        return max(self.objective - self.lower_bound, 0.0) / max(abs(self.objective), 1e-9)
