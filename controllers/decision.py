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
    """What the controller asks of the plant until the next decision.

    The plant limits each request to what is possible, and refuses values that are not finite or have the wrong shape.
    `changed(name=value)` returns an edited copy. It also takes `storage_mvar` and `wind_mvar` for inverters, `spill_mw`
    for reservoirs, `curtailed_mw` and `shifted_mw` for flexible loads, and `shunt_mvar` for switchable shunts. Reserve
    awards come from a plan, so without one the whole requirement is a shortfall.
    """

    running: Bools
    """Whether each generator is on."""
    p_mw: Floats
    """Each generator's active power."""
    q_mvar: Floats
    """Each generator's reactive power, which only decides the split among the generators of one bus."""
    voltage_pu: Complexes
    """Each bus's complex voltage. Generators hold its magnitude, and the rest starts the power flow."""
    storage_mw: Floats
    """Each storage unit's discharge, which is negative for charging."""
    wind_limit_mw: Floats | float = float("inf")
    """A cap on each site's output."""
    wind_share: Floats | float = 1.0
    """The fraction of its available power that each site delivers."""
    shed_mw: Floats | float = 0.0
    """The load to shed at each bus."""
    surplus_mw: Floats | float = 0.0
    """The part of each generator's `p_mw` that the network cannot take."""
    participation: Floats | None = None
    """The generators' participation factors, in place of the configured ones."""


@dataclass(frozen=True, eq=False)
class PriceBasis:
    """The planned step to which a decision's prices belong."""

    voltage_pu: Complexes  # (buses,)
    q_mvar: Floats  # (generators,)
    shadow_prices: Floats  # (branches,) $/h for one more MVA of rating
    has_losses: bool


@dataclass(frozen=True, eq=False)
class Decision:
    """What a controller returns. Only the set-points affect the plant, and the rest is recorded."""

    set_points: SetPoints
    """The `SetPoints`."""
    prices: Floats | None = None
    """The price at each bus, in $/MWh. Without it, prices and settlement are null in the results."""
    plan: "Plan | None" = None
    """The `Plan`, if a new one was made."""
    attempts: tuple[Solution, ...] = ()  # every solve of the horizon, in order
    gamma: float = 0.0
    reference_mwh: float | None = None  # the total that the terminal policy expects at this step's end
    day_plan_s: float = 0.0
    fallback: str = ""
    """The name of a fallback that was used. Any text here marks the run as degraded."""
    message: str = ""
    """Text for the `message` column of the `steps` table."""
    columns: dict[str, float] = field(default_factory=dict)
    """Your own numbers for the `steps` table, under new names that the first decision must give. If a later version
    uses such a name too, its own column becomes `gridhorizon_NAME`."""
    price_basis: PriceBasis | None = None  # without it, prices have no loss part and no branch has a shadow price
    commitments: tuple[dict[str, Any], ...] = ()  # the loop's own: rows for the unit commitments solved in this step


@dataclass(frozen=True, eq=False)
class Plan:
    """The solution of one multiperiod OPF. Its arrays have a row for each period."""

    edges_h: Floats
    """The n + 1 edges of its n periods."""
    dispatch: Dispatch
    """The planned values, such as `p_mw` and `voltage_pu`."""
    prices: Prices
    """The multipliers, of which `active` holds the price at each bus."""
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
            running=problem.running,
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
        """Return the `Decision` that applies one of its periods."""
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
