"""The one solution type that every method returns. Arrays have the step first."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any, Literal

from grid.arrays import Complexes, Floats, Ints
from opf.model.named import Named
from opf.model.soft import Violation

# ok: converged, and feasible by recomputation. feasible: feasible, but stopped before its optimality test was met.
# infeasible: no feasible point (`message` says whether that is proved). failed: anything else.
Status = Literal["ok", "feasible", "infeasible", "failed"]


@dataclass(frozen=True, eq=False)
class Dispatch(Named):
    voltage_pu: Complexes  # (steps, buses); 0 at a bus that is not energised
    p_mw: Floats  # (steps, generators)
    q_mvar: Floats
    wind_mw: Floats  # (steps, sites)
    charge_mw: Floats  # (steps, units)
    discharge_mw: Floats
    energy_mwh: Floats  # at each step's end
    unserved_mva: Complexes  # (steps, buses)
    surplus_mw: Floats  # (steps, generators) the part of p_mw that the network does not take

    def take(self, steps: Ints) -> "Dispatch":
        return Dispatch.of(**self.at(steps))

    def at(self, steps: Ints | int) -> dict[str, Floats]:
        return {name: values[steps] for name, values in self.named().items()}


@dataclass(frozen=True, eq=False)
class Prices:
    active: Floats  # (steps, buses) $/MWh
    reactive: Floats  # (steps, buses) $/Mvarh
    energy: Floats  # (steps, units) $/MWh: what one more MWh in store during the step is worth
    limits: Floats | None = None  # (steps, branches, 4) as `Point.limit_prices`
    links: dict[str, Floats] = field(default_factory=dict)  # multipliers of the devices' other rows, (steps, devices)
    outage_limits: Floats | None = None  # (branches, 4) the first step's `limits` in its disturbances, added up

    def take(self, steps: Ints) -> "Prices":
        limits = None if self.limits is None else self.limits[steps]
        links = {name: values[steps] for name, values in self.links.items()}
        return Prices(self.active[steps], self.reactive[steps], self.energy[steps], limits, links)


@dataclass(frozen=True, eq=False)
class Guess:
    """Where a solve starts. With prices, it is a warm start."""

    dispatch: Dispatch
    prices: Prices | None = None


@dataclass(frozen=True, eq=False)
class ResponsePolicy:
    """How a secure dispatch answers a disturbance. Generators keep their voltage set-points, and storage its power."""

    participation: Floats  # (generators,) d of the dissertation's (7.1); adds up to 1 in each island
    wind_share: Floats  # (sites,) the fraction of the available wind that a site delivers
    reserve_mw: Floats  # (generators,) how far each may move, up or down; inf where reserve is free


@dataclass(frozen=True)
class Residuals:
    """The worst violations of the AC problem, recomputed from the dispatch."""

    balance_pu: float
    limits_pu: float  # voltages, ratings, angles (rad), device ranges, ramps, energy, simultaneous charging
    worst: str = ""  # names the largest violation


@dataclass(frozen=True)
class Timings:
    start_s: float = 0.0
    qp_s: float = 0.0  # in the method's subproblems, of whatever kind
    power_flow_s: float = 0.0
    total_s: float = 0.0

    def __add__(self, other: "Timings") -> "Timings":
        return Timings(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True, eq=False)
class Solution:
    status: Status
    dispatch: Dispatch  # finite, whatever the status
    prices: Prices
    objective: float  # $: every cost item, the terminal cost and `violation_penalty`
    cost: float  # $: delivered generation alone
    residuals: Residuals
    iterations: int = 0  # subproblems solved: QPs, LPs or nodes
    inner_iterations: int = 0  # interior-point or simplex iterations in all
    timings: Timings = field(default_factory=Timings)
    lower_bound: float | None = None
    message: str = ""
    details: dict[str, Any] = field(default_factory=dict)  # a method's own figures, fit for JSON
    policy: ResponsePolicy | None = None  # of a secure solution
    violations: tuple[Violation, ...] = ()  # the soft limits that it breaks by more than the tolerance
    violation_penalty: float = 0.0  # $ that steered the plan, and that nobody pays

    @property
    def usable(self) -> bool:
        return self.status in ("ok", "feasible")

    def with_effort_of(self, *solves: "Solution") -> "Solution":
        """This solution, with the iterations and times of all the solves that led to it."""
        return replace(
            self,
            iterations=sum(solve.iterations for solve in solves),
            inner_iterations=sum(solve.inner_iterations for solve in solves),
            timings=sum((solve.timings for solve in solves), Timings()),
        )

    def guess(self, steps: Ints) -> Guess:
        """A warm start for a horizon whose step k resembles this one's `steps[k]`."""
        return Guess(self.dispatch.take(steps), self.prices.take(steps))
