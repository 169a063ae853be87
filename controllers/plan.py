"""A solved horizon placed in time: the source of set-points and of the next warm start."""

from dataclasses import dataclass

import numpy as np

from controllers.decision import Decision, SetPoints, State
from grid.arrays import Bools, Floats, Ints
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Prices, Solution
from scenarios.series import SAME_TIME_H

NEGLIGIBLE_MW = 1e-4  # an interior-point solution comes this close to a bound without touching it


@dataclass(frozen=True, eq=False)
class Plan:
    edges_h: Floats  # (steps + 1,)
    dispatch: Dispatch
    prices: Prices
    running: Bools  # (steps, generators)
    load_mw: Floats  # (steps,) as forecast
    wind_available_mw: Floats  # (steps, sites) as forecast
    cost: Floats  # (steps,) $ for generation

    @staticmethod
    def of(edges_h: Floats, problem: HorizonProblem, solution: Solution) -> "Plan":
        dispatch = solution.dispatch
        steps = zip(problem.networks, dispatch.p_mw, dispatch.q_mvar, strict=True)
        return Plan(
            edges_h,
            dispatch,
            solution.prices,
            running=np.array([network.live_generators for network in problem.networks]),
            load_mw=problem.load_mva.real @ problem.network.buses.in_service,
            wind_available_mw=problem.wind_available_mw,
            cost=problem.step_h * [network.hourly_cost(p, q) for network, p, q in steps],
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
        """Apply one step. A site that the plan does not curtail gives whatever the wind brings."""
        dispatch = self.dispatch
        curtailed = dispatch.wind_mw[lead] < self.wind_available_mw[lead] - NEGLIGIBLE_MW
        set_points = SetPoints(
            running=self.running[lead],
            p_mw=dispatch.p_mw[lead],
            q_mvar=dispatch.q_mvar[lead],
            voltage_pu=dispatch.voltage_pu[lead],
            storage_mw=dispatch.discharge_mw[lead] - dispatch.charge_mw[lead],
            wind_limit_mw=np.where(curtailed, dispatch.wind_mw[lead], np.inf),
            shed_mw=_unless_negligible(dispatch.unserved_mva[lead].real),
            surplus_mw=_unless_negligible(dispatch.surplus_mw[lead]),
        )
        return Decision(set_points, self.prices.active[lead], self if lead == 0 else None)

    def state(self) -> State:
        return vars(self) | {"dispatch": vars(self.dispatch), "prices": vars(self.prices)}

    @staticmethod
    def restored(state: State | None) -> "Plan | None":
        if not state:
            return None
        parts: State = {"dispatch": Dispatch(**state["dispatch"]), "prices": Prices(**state["prices"])}
        return Plan(**state | parts)


def _unless_negligible(power_mw: Floats) -> Floats:
    return np.where(power_mw > NEGLIGIBLE_MW, power_mw, 0.0)
