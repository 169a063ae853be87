"""Wind and solar sites."""

from typing import ClassVar

import numpy as np

from grid.arrays import Bools, Floats
from grid.limits import outside, within
from grid.powerflow import Balancers
from opf.devices.inverters import InverterKind
from opf.devices.kind import NEGLIGIBLE_MW, BalancingOrder, Layout, Response
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder

_KINDS = ("wind", "solar")


class RenewableKind(InverterKind):
    REACTIVE = "wind_mvar"
    INJECTS: ClassVar = {"wind_mw": 1, REACTIVE: 1j}
    HOLDS_INJECTION = True  # its reactive power, that is
    SET_POINTS = ("wind_limit_mw", "wind_share", REACTIVE)
    ACCOUNTS, TABLE = ("wind_only", "solar"), "wind"
    COSTS = ("renewable_cost",)
    COLUMNS: ClassVar = {"wind": "name bus available_mw p_mw q_mvar kind", "steps": "solar_available_mw solar_mw"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem, problem.wind.bus, problem.wind.rating_mva)
        self.sites, self.available_mw = problem.wind, problem.wind_available_mw
        self.most_mw = self.sites.deliverable_mw(self.available_mw)
        self.is_solar = np.broadcast_to(self.sites.is_solar, self.bus.shape)

    def label(self, device: int) -> str:
        return f"{'solar' if self.is_solar[device] else 'wind'} site {self.sites.name[device]}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Equation (1d) of Marley, Molzahn and Hiskens."""
        most, price = self.most_mw / self.base, self.sites.cost_per_mwh * self.base * self.hours
        layout.quantities["wind_mw"] = builder.add_quantity(self.energised, 0.0, most, price, **self.at_bus("wind_mw"))
        self.add_reactive(builder, layout, self.energised, layout["wind_mw"])

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        return {"renewable_cost": self.sites.cost_per_mwh * dispatch.wind_mw}

    def excesses(self, dispatch: Dispatch) -> Values:
        available = {"available power": outside(dispatch.wind_mw, 0, self.available_mw)}
        return available | self.rating_excess(dispatch, self.energised)

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        """A site that the plan does not curtail gives whatever the wind brings."""
        curtailed = planned["wind_mw"] < planned["wind_available_mw"] - NEGLIGIBLE_MW
        return super().set_points(planned) | {"wind_limit_mw": np.where(curtailed, planned["wind_mw"], np.inf)}

    def capped(self, points: Named) -> Values:
        most = self.most_mw[0]
        output = within(np.minimum(points["wind_share"] * most, points["wind_limit_mw"]), 0, most)
        return {"wind_mw": output} | self.capped_reactive(points, output, self.energised[0])

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        """A curtailed site rises within its rating first. To rise further it gives up reactive power, along a chord."""
        most, output, q = self.most_mw[step], state["wind_mw"], state.get(self.REACTIVE, 0.0)
        free = np.maximum(np.minimum(most, self.beside(q)), output) if self.any_rated else most
        responses = [(BalancingOrder.RENEWABLES, "wind_mw", Balancers(self.bus, most, free - output, output))]
        if self.any_rated and (held_back := np.where(most - free > NEGLIGIBLE_MW, most - free, 0)).any():
            given_up = np.clip(q, -self.beside(most), self.beside(most)) - q
            ratio = np.divide(given_up, held_back, out=np.zeros(len(most)), where=held_back > 0)
            room = Balancers(self.bus, held_back, held_back, 0 * most, ratio)
            responses.append((BalancingOrder.INVERTERS, "wind_mw", room))
        return responses

    def totals(self, dispatch: Dispatch) -> Values:
        return {"wind_mw": dispatch.wind_mw.sum(axis=1)}

    def accounts(self) -> dict[str, Bools | slice]:
        return {"wind_only": ~self.is_solar, "solar": self.is_solar}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        sites = {"name": self.sites.name, "bus": self.network.buses.number[self.bus]}
        sites |= {"available_mw": self.available_mw[0], "p_mw": dispatch.wind_mw[0], "q_mvar": self.q_mvar(dispatch)[0]}
        sites["kind"] = [_KINDS[is_solar] for is_solar in self.is_solar.tolist()]
        solar = {"solar_available_mw": sites["available_mw"] @ self.is_solar, "solar_mw": sites["p_mw"] @ self.is_solar}
        return {"wind": sites, "steps": solar | {"wind_available_mw": self.available_mw.sum()}}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        """The `wind` keys count the solar sites too."""
        both, solar = (np.array([energy_mwh[f"{kind}_available_mw"], energy_mwh[f"{kind}_mw"]]) for kind in _KINDS)
        summary: Values = {}
        for name, (available, used) in (("wind", both), ("wind_only", np.maximum(both - solar, 0)), ("solar", solar)):
            summary |= {f"{name}_available_mwh": available, f"{name}_curtailed_mwh": max(available - used, 0.0)}
        return summary
