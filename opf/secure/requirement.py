"""What the first step of a horizon must withstand."""

from dataclasses import dataclass
from typing import Literal

from grid.arrays import Floats
from grid.costs import Costs
from grid.network import Network, Rating

Ranking = Literal["violation", "error", "count"]
NetworkModel = Literal["ac", "dc"]
Formulation = Literal["auto", "exact", "linearised"]


@dataclass(frozen=True)
class Outage:
    kind: Literal["branch", "generator"]
    index: int  # 0-based row

    def describe(self, network: Network) -> str:
        if self.kind == "branch":
            return f"branch {network.branch_label(self.index)}"
        return f"generator {self.index + 1} (bus {network.buses.number[network.generators.bus[self.index]]})"


@dataclass(frozen=True)
class Disturbance:
    """One more state of the first step: other wind, an outage, or both."""

    scenario: int | None = None  # a row of `Requirement.wind_mw`
    outage: Outage | None = None

    def describe(self, network: Network) -> str:
        parts = [] if self.outage is None else [f"the outage of {self.outage.describe(network)}"]
        return " in ".join(parts if self.scenario is None else [*parts, f"scenario {self.scenario + 1}"])


@dataclass(frozen=True, eq=False)
class Requirement:
    participation: Floats  # (generators,) weights, at least 0; only the start if they are optimised
    wind_mw: Floats  # (scenarios, sites) available in the first step; may have no rows
    outages: tuple[Outage, ...] = ()
    outages_in_scenarios: bool = False
    rating: Rating = "rate_a"  # after an outage
    rating_scale: float = 1.0
    voltage_margin_pu: float = 0.0
    saturate_reactive: bool = False  # after an outage, a bus at its reactive limit lets go of its voltage
    optimise_participation: bool = False
    curtailment: bool = True
    reserve_costs: Costs | None = None  # (generators,) $/h of MW held; None: reserve is free, and is not a limit
    cost_weight: float = 1.0  # on all of the objective but the value of wind
    headroom_value: float = 0.0  # $ for each output or voltage in the middle of its range rather than at a limit
    wind_value: Floats | float = 0.0  # (sites,) $/MWh paid for the first step's wind
    model: NetworkModel = "ac"
    ranking: Ranking = "violation"
    formulation: Formulation = "auto"  # an outage is a network of its own, or cuts; by default, cuts if there are many

    @property
    def can_be_linearised(self) -> bool:
        fixed_response = not self.optimise_participation and self.reserve_costs is None
        return self.model == "ac" and fixed_response and not len(self.wind_mw)

    @property
    def optimise_reserves(self) -> bool:
        """Whether each generator's reserve is a decision of its own."""
        return self.optimise_participation and self.reserve_costs is not None
