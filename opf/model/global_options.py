"""Settings of the global search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GlobalOptions:
    gap: float = 0.01
    """Stop when the cost is proved to be within this fraction of the global optimum: 0.01 is 1%."""
    max_nodes: int = 1000
    """Stop after this many nodes."""
    time_limit_s: float = 600.0
    """Stop after this long in one solve, or at the controller's own time limit if that is shorter."""
    tighten: bool = True
    """Narrow the ranges of the worst branches' flows before splitting a node."""
    decompose: bool = False
    """Bound each node step by step, with priced storage and ramps, in place of one SDP for the whole horizon."""
    subgradient_iterations: int = 10
    """With `decompose`, how many sets of prices to try at each node."""

    def __post_init__(self) -> None:
        if not 1e-5 <= self.gap < 1:
            raise ValueError(f"gap is {self.gap}, but must be a fraction from 1e-5 to below 1; for 1%, write 0.01")
        for name in ("max_nodes", "time_limit_s", "subgradient_iterations"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} is {getattr(self, name)}, but must be above 0")
