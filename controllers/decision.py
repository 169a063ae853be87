"""What a controller hands to the plant: set-points, and the plan that they come from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from opf.devices import KINDS, itemised_cost, united
from opf.horizon.translation import shadow_prices
from opf.model.named import Named
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Prices, Solution
from scenarios.series import SAME_TIME_H

State = dict[str, Any]  # numeric arrays, or dictionaries of them


@dataclass(frozen=True, eq=False)
class SetPoints(Named):
    """Requests, which hold until the next decision. The plant caps each at what is possible."""

    running: Bools  # (generators,)
    p_mw: Floats
    q_mvar: Floats  # decides only the split among the generators of one bus
    voltage_pu: Complexes  # (buses,) held in magnitude at generators; elsewhere the power flow's start
    storage_mw: Floats  # (units,) net discharge
    wind_limit_mw: Floats | float = float("inf")  # (sites,)
    wind_share: Floats | float = 1.0  # (sites,) the fraction of the available power to take
    shed_mw: Floats | float = 0.0  # (buses,)
    surplus_mw: Floats | float = 0.0  # (generators,) the part of p_mw that the network cannot take
    participation: Floats | None = None  # (generators,) in place of the configured factors


@dataclass(frozen=True, eq=False)
class PriceBasis:
    """The planned step to which a decision's prices belong."""

    voltage_pu: Complexes  # (buses,)
    q_mvar: Floats  # (generators,)
    shadow_prices: Floats  # (branches,) $/h for one more MVA of rating
    has_losses: bool


@dataclass(frozen=True, eq=False)
class Decision:
    """Only the set-points act. The rest is recorded."""

    set_points: SetPoints
    prices: Floats | None = None  # (buses,) $/MWh
    plan: "Plan | None" = None  # if a new one was made
    attempts: tuple[Solution, ...] = ()  # every solve of the horizon, in order
    gamma: float = 0.0
    reference_mwh: float | None = None  # the total that the terminal policy expects at this step's end
    day_plan_s: float = 0.0
    fallback: str = ""  # anything here marks the run as degraded
    message: str = ""
    columns: dict[str, float] = field(default_factory=dict)  # added to the steps table; the first decision names them
    price_basis: PriceBasis | None = None  # without it, prices have no loss part and no branch has a shadow price
    commitments: tuple[dict[str, Any], ...] = ()  # the loop's own: rows for the unit commitments solved in this step


@dataclass(frozen=True, eq=False)
class Plan:
    """A solved horizon placed in time: the source of set-points and of the next warm start."""

    edges_h: Floats  # (steps + 1,)
    dispatch: Dispatch
    prices: Prices
    running: Bools  # (steps, generators)
    load_mw: Floats  # (steps,) as forecast
    wind_available_mw: Floats  # (steps, sites) as forecast
    cost: Floats  # (steps,) $ for delivered generation
    costs: dict[str, Floats] = field(default_factory=dict)  # (steps,) $ of every cost item
    shadow_prices: Floats | None = None  # (steps, branches)
    has_losses: bool = True

    @staticmethod
    def of(edges_h: Floats, problem: HorizonProblem, solution: Solution) -> "Plan":
        costs = itemised_cost(problem, solution.dispatch)
        return Plan(
            edges_h,
            solution.dispatch,
            solution.prices,
            running=np.array([network.live_generators for network in problem.networks]),
            load_mw=problem.load_mva.real @ problem.network.buses.in_service,
            wind_available_mw=problem.wind_available_mw,
            cost=costs["cost"],
            costs=costs,
            shadow_prices=shadow_prices(problem, solution.prices),
            has_losses=solution.details.get("model") != "dc",
        )

    def covers(self, time_h: float) -> bool:
        return bool(time_h + SAME_TIME_H < self.edges_h[-1])

    def lead_at(self, times_h: Floats | float) -> Ints:
        """The step that holds each time; the last one for any later time."""
        return np.asarray(np.searchsorted(self.edges_h[1:-1], times_h + SAME_TIME_H))

    def guess(self, edges_h: Floats) -> Guess:
        """This plan, shifted to another horizon."""
        leads = self.lead_at((edges_h[:-1] + edges_h[1:]) / 2)
        return Guess(self.dispatch.take(leads), self.prices.take(leads))

    def decision(self, lead: int = 0) -> Decision:
        """Apply one step."""
        planned = self.dispatch.at(lead) | {"running": self.running[lead]}
        planned["wind_available_mw"] = self.wind_available_mw[lead]
        set_points = SetPoints.of(
            voltage_pu=planned["voltage_pu"], **united(kind.set_points(planned) for kind in KINDS)
        )
        return Decision(set_points, self.prices.active[lead], None if lead else self, price_basis=self.basis(lead))

    def basis(self, lead: int) -> PriceBasis:
        shadow = np.zeros(1) if self.shadow_prices is None else self.shadow_prices[lead]
        return PriceBasis(self.dispatch.voltage_pu[lead], self.dispatch.q_mvar[lead], shadow, bool(self.has_losses))

    def state(self) -> State:
        return vars(self) | {"dispatch": self.dispatch.named(), "prices": vars(self.prices)}

    @staticmethod
    def restored(state: State | None) -> "Plan | None":
        if not state:
            return None
        parts: State = {"dispatch": Dispatch.of(**state["dispatch"]), "prices": Prices(**state["prices"])}
        return Plan(**state | parts)
