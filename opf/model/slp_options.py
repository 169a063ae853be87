"""Settings of successive LP. Where Table I of Castillo et al. (2016) has a setting, the default is its value."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from grid.errors import InputError


@dataclass(frozen=True)
class SlpOptions:
    max_iterations: int = 20
    """The most LPs in one pass. It is LIM in Table I of Castillo et al., whose symbols follow in brackets."""
    max_passes: int = 12
    """The most passes. The first is the paper's algorithm, and later ones seek any saving that it left."""
    cost_tolerance: float = 2e-4
    """No further pass is made for a relative saving smaller than this."""
    segments: int = 10
    """The number of linear segments that replace each curved cost."""
    refine_offers: bool = True
    """Whether to add short cost segments around the last LP's dispatch."""
    step_decay: float = 0.25
    """How much faster the limit on voltage steps shrinks as the solution nears feasibility (a)."""
    step_exponent: float = 1.5
    """The least power of the iteration count by which that limit shrinks (b)."""
    monitor_loading: float = 0.9
    """A branch's limit enters the LP once it is loaded to this fraction (r)."""
    active_penalty: float = 2.5
    """The penalty on violated active power limits, as a multiple of the highest linear cost coefficient."""
    reactive_penalty: float = 12.5
    """The same for reactive power limits."""
    voltage_penalty: float = 15.0
    """The same for voltage limits."""
    branch_penalty: float = 25.0
    """The same for branch limits."""
    active_tolerance: float = 1e-3
    """A pass has converged if each bus's relative active power mismatch is under this, or their sum is under 5 times
    this."""
    reactive_tolerance: float = 5e-3
    """The same for reactive power, with 10 times this for the sum."""
    branch_limit: Literal["apparent_power", "current"] = "apparent_power"
    """Whether a rating limits `apparent_power`, or the `current` that it gives at 1 p.u. as in the paper. Reported
    loadings always use apparent power."""
    start: Literal["flat", "uniform", "dc", "ac"] | None = None
    """One of the paper's starts: `flat` or `uniform` random voltages, or the `dc` or `ac` optimum with each bus's load
    changed by up to 10%. Default: `controller.start`."""
    seed: int = 0
    """The seed of the `uniform`, `dc` and `ac` starts."""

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
