"""Wind and solar sites."""

from typing import ClassVar

import numpy as np

from grid.arrays import Floats
from grid.limits import outside
from grid.powerflow import Balancers
from opf.devices.kind import NEGLIGIBLE_MW, BalancingOrder, DeviceKind, Layout, Response
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder


class RenewableKind(DeviceKind):
    INJECTS: ClassVar = {"wind_mw": 1}
    SET_POINTS = ("wind_limit_mw", "wind_share")
    ACCOUNTS, TABLE = ("wind",), "wind"
    COLUMNS: ClassVar = {"wind": "name bus available_mw p_mw"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.sites, self.bus, self.available_mw = problem.wind, problem.wind.bus, problem.wind_available_mw

    def label(self, device: int) -> str:
        return f"wind site {self.sites.name[device]}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Equation (1d) of Marley, Molzahn and Hiskens."""
        most = self.available_mw / self.base
        layout.quantities["wind_mw"] = builder.add_quantity(self.energised, 0.0, most, **self.at_bus("wind_mw"))

    def excesses(self, dispatch: Dispatch) -> Values:
        return {"available power": outside(dispatch.wind_mw, 0, self.available_mw)}

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        """A site that the plan does not curtail gives whatever the wind brings."""
        curtailed = planned["wind_mw"] < planned["wind_available_mw"] - NEGLIGIBLE_MW
        return {"wind_limit_mw": np.where(curtailed, planned["wind_mw"], np.inf)}

    def capped(self, points: Named) -> Values:
        available = self.available_mw[0]
        return {"wind_mw": np.clip(np.minimum(points["wind_share"] * available, points["wind_limit_mw"]), 0, available)}

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        available, output = self.available_mw[step], state["wind_mw"]
        return [(BalancingOrder.RENEWABLES, "wind_mw", Balancers(self.bus, available, available - output, output))]

    def totals(self, dispatch: Dispatch) -> Values:
        return {"wind_mw": dispatch.wind_mw.sum(axis=1)}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        sites = {"name": self.sites.name, "bus": self.network.buses.number[self.bus]}
        sites |= {"available_mw": self.available_mw[0], "p_mw": dispatch.wind_mw[0]}
        return {"wind": sites, "steps": {"wind_available_mw": self.available_mw.sum()}}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        available = energy_mwh["wind_available_mw"]
        return {"wind_available_mwh": available, "wind_curtailed_mwh": max(available - energy_mwh["wind_mw"], 0.0)}
