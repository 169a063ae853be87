"""The load at each bus, and the part of it that is shed. Load is shed at its own power factor.

A kind that changes the load takes its part out of the plant's reach by `unsheddable_mw`, and restates the load columns.
"""

from typing import ClassVar

import numpy as np

from grid.arrays import Complexes, Floats
from grid.limits import within
from grid.powerflow import Balancers
from opf.devices.kind import BalancingOrder, DeviceKind, Layout, Response, unless_negligible
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder


class LoadKind(DeviceKind):
    INJECTS: ClassVar = {"unserved_mva": 1}
    SET_POINTS = ("shed_mw",)
    COSTS = ("unserved_cost",)
    ACCOUNTS = ("load",)
    COLUMNS: ClassVar = {"buses": "load_mw load_mvar unserved_mw unserved_mvar", "steps": "base_load_mw"}
    TROUBLES: ClassVar = {"unserved_mw": "of load was shed"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.bus, load = np.arange(len(self.network.buses)), problem.load_mva
        # A negative load is a generator, which trips when its bus is dead.
        self.demand_mva = load * (self.network.buses.in_service & (self.energised | (load.real >= 0)))
        self.mva_per_mw = np.where(load.real > 0, load / np.where(load.real > 0, load.real, 1), 1)
        self.price = 0.0 if problem.shortage is None else problem.shortage.lost_load_price

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        demand, price = self.demand_mva.real / self.base, self.price * self.base * self.hours
        builder.constant += float((price * demand)[~self.energised].sum())
        sheddable = self.energised & (demand > 0) & (self.problem.shortage is not None)
        at_bus = self.at_bus("unserved_mva") | {"injection": self.mva_per_mw}
        layout.quantities["unserved_mva"] = builder.add_quantity(sheddable, 0.0, demand, price, **at_bus)

    def read(self, quantities: Values) -> Values:
        return {"unserved_mva": np.where(self.energised, quantities["unserved_mva"] * self.mva_per_mw, self.demand_mva)}

    def injection_mva(self, dispatch: Dispatch) -> Complexes:
        """Where the problem allows no shedding, load at a dead bus stays as an imbalance."""
        if self.problem.shortage is None:
            return -self.demand_mva + 0j
        return (dispatch.unserved_mva - self.demand_mva + 0j) * self.energised

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        return {"unserved_cost": self.price * np.maximum(dispatch.unserved_mva.real, 0)}

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        return {"shed_mw": unless_negligible(planned["unserved_mva"].real)}

    def capped(self, points: Named) -> Values:
        shed_mw = within(points["shed_mw"], 0, np.maximum(self.demand_mva[0].real, 0))
        return {"unserved_mva": shed_mw * self.mva_per_mw[0] + 0j}

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        shed, ratio, none = state["unserved_mva"].real, self.mva_per_mw[step].imag, 0.0 * self.bus
        served = np.maximum(self.demand_mva[step].real - shed - state.get("unsheddable_mw", 0), 0)
        return [
            (BalancingOrder.RESTORE_LOAD, "unserved_mva", Balancers(self.bus, shed, none, shed, ratio)),
            (BalancingOrder.SHED_LOAD, "unserved_mva", Balancers(self.bus, served, served, none, ratio)),
        ]

    def settled(self, dispatch: Dispatch) -> Values:
        shed = np.where(self.demand_mva.real > 0, unless_negligible(dispatch.unserved_mva), dispatch.unserved_mva)
        return {"unserved_mva": np.where(self.energised, shed, self.demand_mva)}

    def totals(self, dispatch: Dispatch) -> Values:
        return {"unserved_mw": dispatch.unserved_mva.real.sum(axis=1)}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        load, shed = self.demand_mva[0], dispatch.unserved_mva[0]
        buses = {"load_mw": load.real, "load_mvar": load.imag, "unserved_mw": shed.real, "unserved_mvar": shed.imag}
        return {"buses": buses, "steps": dict.fromkeys(("load_mw", "base_load_mw"), load.real.sum())}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        return {"load_mwh": energy_mwh["load_mw"], "unserved_mwh": energy_mwh["unserved_mw"]}
