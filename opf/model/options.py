"""How to solve a horizon problem."""

from dataclasses import dataclass, field
from typing import Literal

from opf.model.global_options import GlobalOptions
from opf.model.slp_options import SlpOptions

Method = Literal["acqp", "dc", "slp", "global"]
Start = Literal["socp", "dc", "case", "flat"]
BoundName = Literal["socp", "sdp"]


@dataclass(frozen=True)
class SolveOptions:
    method: Method = "acqp"
    start: Start = "socp"  # used when no guess is given
    bound: BoundName | None = None
    balance_tolerance_pu: float = 1e-6
    limit_tolerance_pu: float = 1e-5
    max_iterations: int = 500  # AC-QP's interior-point iterations, in all
    time_limit_s: float | None = None
    threads: int | None = None  # across the steps; None is one for each core
    as_published: bool = False  # AC-QP with none of our additions
    merge_below_pu: float = 0.0  # join the ends of branches of lower impedance
    persist: bool = True  # False: soft limits are tried next, so give up early on a problem that looks infeasible
    slp: SlpOptions = field(default_factory=SlpOptions)
    global_search: GlobalOptions = field(default_factory=GlobalOptions)

    @property
    def other_start(self) -> Start:
        """The one to try when `start` has failed."""
        return "socp" if self.start == "flat" else "flat"
