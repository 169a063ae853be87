"""Settings of successive LP. Where Table I of Castillo et al. (2016) has a setting, the default is its value."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from grid.errors import InputError


@dataclass(frozen=True)
class SlpOptions:
    max_iterations: int = 20  # LIM: the LPs of one pass
    max_passes: int = 12  # 1 is the paper's method alone
    cost_tolerance: float = 2e-4  # no further pass is made for a smaller relative saving
    segments: int = 10  # of each curved offer
    refine_offers: bool = True  # add short segments around the last LP's dispatch
    step_decay: float = 0.25  # a
    step_exponent: float = 1.5  # b
    monitor_loading: float = 0.9  # r: a branch end becomes a flowgate at this fraction of its limit
    active_penalty: float = 2.5  # each penalty is a multiple of the highest linear cost coefficient
    reactive_penalty: float = 12.5
    voltage_penalty: float = 15.0
    branch_penalty: float = 25.0
    active_tolerance: float = 1e-3  # at one bus; the sum over buses may be 5 times this
    reactive_tolerance: float = 5e-3  # and here 10 times
    branch_limit: Literal["apparent_power", "current"] = "apparent_power"  # current: the rating at 1 p.u. voltage
    start: Literal["flat", "uniform", "dc", "ac"] | None = None  # the paper's starts; None: the solve's own `start`
    seed: int = 0  # of the uniform, dc and ac starts

    def __post_init__(self) -> None:
        penalties = ("active_penalty", "reactive_penalty", "voltage_penalty", "branch_penalty")
        for name in ("max_iterations", "max_passes", "segments", "step_exponent", *penalties):
            self._require(name, 0 < getattr(self, name) < inf, "a finite number above 0")
        for name in ("cost_tolerance", "active_tolerance", "reactive_tolerance"):
            self._require(name, getattr(self, name) > 0, "above 0")
        for name in ("step_decay", "seed"):
            self._require(name, 0 <= getattr(self, name) < inf, "a finite number, at least 0")
        self._require("monitor_loading", 0 <= self.monitor_loading <= 1, "a fraction from 0 to 1")

    def _require(self, name: str, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"slp.{name} is {getattr(self, name)}, but must be {what}")
