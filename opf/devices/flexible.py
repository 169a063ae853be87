"""Flexible demand: a part of a bus's load that is curtailed at its own price, or shifted within a day.

`shifted_mw` is the amount by which shifting lowers the load, and `owed_mwh` its sum since the day began. Every plan
brings that back to 0 by its own end and by the day's end, so energy is kept from plan to plan.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.commitment import SAME_DURATION_H
from grid.costs import Costs
from grid.flows import sum_at_buses
from grid.limits import outside
from grid.powerflow import Balancers
from opf.devices.kind import BalancingOrder, DeviceKind, Layout, Response
from opf.devices.loads import LoadKind
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder, Term, earlier

_POSTPONING = 0.45  # of a shortage price: at a horizon's end, owing energy is better than shedding load or spilling


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    name: tuple[str, ...]
    bus: Ints
    shift_mwh: Floats
    day_ends_h: Floats  # (days,)
    curtail_mw: Floats
    curtail_price_per_mwh: Floats
    shift_mw: Floats
    shift_price_per_mwh: Floats


class FlexibleKind(DeviceKind):
    FLEET = "flexible_demand"
    INJECTS: ClassVar = {"curtailed_mw": 1, "shifted_mw": 1}
    HOLDS_INJECTION = True
    LINKS: ClassVar = {"owed": "the shifted energy of", "flexible_share": "the load at the bus of"}
    SET_POINTS = ("curtailed_mw", "shifted_mw")
    COSTS = ("flexibility_cost",)
    ACCOUNTS, TABLE = ("load",), FLEET
    COLUMNS: ClassVar = {
        "flexible_demand": "name bus curtailed_mw shifted_mw owed_mwh",
        "steps": "curtailed_mw shifted_mw unreturned_mw",
        "plans": "curtailed_mw shifted_mw",
    }
    TROUBLES: ClassVar = {"unreturned_mw": "of shifted load was not made up by the day's end"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.loads: FlexibleLoads = problem[self.FLEET]
        self.bus, self.bus_load = self.loads.bus, LoadKind(problem)
        self.demand_mw = np.maximum(self.bus_load.demand_mva[:, self.bus].real, 0) * self.energised
        self.owed_mwh = problem.get("owed_mwh", np.zeros(len(self.bus)))
        self.ends_day = (abs(problem.edges_h[1:, None] - self.loads.day_ends_h) < SAME_DURATION_H).any(axis=1)[:, None]
        self.same_bus = self.bus[:, None] == self.bus

    def label(self, device: int) -> str:
        return f"flexible load {self.loads.name[device]}"

    def injects(self, quantity: str) -> Complexes:
        """It has the power factor of its bus's load."""
        return self.bus_load.mva_per_mw[:, self.bus]

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        loads, base, live = self.loads, self.base, self.energised
        most = np.minimum(loads.curtail_mw, self.demand_mw) / base
        price = loads.curtail_price_per_mwh * base * self.hours
        curtailed = builder.add_quantity(most > 0, 0.0, most, price, **self.at_bus("curtailed_mw"))
        costs = _kinked(0.0, loads.shift_price_per_mwh * live).per_unit(base, self.hours)
        limits = -loads.shift_mw / base, np.minimum(loads.shift_mw, self.demand_mw) / base
        shifted = builder.add_priced_quantity(live & (loads.shift_mw > 0), *limits, costs, **self.at_bus("shifted_mw"))

        shifts, carried = np.broadcast_to(loads.shift_mw > 0, live.shape), np.zeros(live.shape)
        most = self._most_owed_mwh() / base
        owed = builder.add_priced_quantity(shifts, -most, most, self._owing_costs().per_unit(base, 1.0))
        carried[0] = self.owed_mwh / base
        before = earlier(np.where(self.ends_day[..., None], -1, owed))
        terms: list[Term] = [(1.0, owed), (-1.0, before), (-self.hours, shifted)]
        layout.rows["owed"] = builder.add_links(shifts, self.stages, terms, carried)
        layout.quantities.update(curtailed_mw=curtailed, shifted_mw=shifted, owed_mwh=owed)
        self._keep_within_the_load(builder, layout)

    def _keep_within_the_load(self, builder: ProgramBuilder, layout: Layout) -> None:
        """What is curtailed, shifted and shed at a bus is together at most its load. Its first device has the row."""
        members = np.argsort(~self.same_bus, axis=1, kind="stable")[:, : self.same_bus.sum(axis=1).max()]
        is_member = np.take_along_axis(self.same_bus, members, axis=1)[..., None]
        terms: list[Term] = [(1.0, layout["unserved_mva"][:, self.bus])]
        for name in self.INJECTS:
            terms.append((1.0, np.where(is_member, layout[name][:, members], -1).reshape(*self.demand_mw.shape, -1)))
        first = (self.demand_mw > 0) & (members[:, 0] == np.arange(len(self.bus)))
        demand = self.demand_mw / self.base
        reach = demand + self.same_bus @ self.loads.shift_mw / self.base  # so that the lower limit is never near
        layout.rows["flexible_share"] = builder.add_limits(first, self.stages, terms, reach, demand - reach)

    def _must_return(self) -> Floats:
        return self.ends_day | (np.arange(self.problem.steps)[:, None] == self.problem.steps - 1)

    def _most_owed_mwh(self) -> Floats:
        return self.loads.shift_mwh * ~(self._must_return() & (self.problem.shortage is None))

    def _owing_costs(self) -> Costs:
        """At a day's end, energy that is still owed is lost load, and energy consumed ahead is priced as surplus."""
        shortage, share = self.problem.shortage, np.where(self.ends_day, 1, _POSTPONING * self._must_return())
        prices = (0.0, 0.0) if shortage is None else (shortage.surplus_price, shortage.lost_load_price)
        return _kinked(*(share * np.full(len(self.bus), price) for price in prices))

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        paid = self.loads.curtail_price_per_mwh * dispatch["curtailed_mw"]
        paid = paid + self.loads.shift_price_per_mwh * np.maximum(dispatch["shifted_mw"], 0)
        unreturned = self._owing_costs()(dispatch["owed_mwh"]) * self.ends_day / self.hours
        return {"flexibility_cost": paid + unreturned}

    def penalty(self, dispatch: Dispatch) -> float:
        return float((self._owing_costs()(dispatch["owed_mwh"]) * ~self.ends_day).sum())

    def excesses(self, dispatch: Dispatch) -> Values:
        loads, curtailed, shifted, owed = self.loads, *(dispatch[name] for name in (*self.INJECTS, "owed_mwh"))
        before = np.vstack([self.owed_mwh, (owed * ~self.ends_day)[:-1]])
        lowered = (curtailed + shifted) @ self.same_bus + dispatch.unserved_mva[:, self.bus].real * self.energised
        return {
            "curtailment limit": outside(curtailed, 0, loads.curtail_mw),
            "shift limit": np.maximum(abs(shifted) - loads.shift_mw, abs(owed) - self._most_owed_mwh()),
            "shifted energy balance": abs(owed - before - self.hours * shifted),
            "load limit": lowered - self.demand_mw,
        }

    def capped(self, points: Named) -> Values:
        """Where the bus has less load than was planned for, all its devices lower it by less, in proportion."""
        loads, hours, live = self.loads, self.problem.step_h[0], self.energised[0]
        least = np.maximum(-loads.shift_mw, -(loads.shift_mwh + self.owed_mwh) / hours)
        most = np.minimum(loads.shift_mw, (loads.shift_mwh - self.owed_mwh) / hours)
        shifted = np.clip(points.get("shifted_mw", -self.owed_mwh / hours), least, most) * live
        curtailed = np.clip(points.get("curtailed_mw", 0.0), 0, loads.curtail_mw) * live
        shed = self.bus_load.capped(points)["unserved_mva"][self.bus].real
        room = self.demand_mw[0] - shed + self.same_bus @ np.maximum(-shifted, 0)
        fits = np.minimum(room / np.maximum(self.same_bus @ (curtailed + np.maximum(shifted, 0)), 1e-12), 1)
        shifted, curtailed = np.minimum(shifted, fits * shifted), fits * curtailed
        # The plant curtails what is left of the curtailable load before it sheds any.
        left = np.maximum(self.demand_mw[0] - shed - self.same_bus @ (curtailed + np.maximum(shifted, 0)), 0)
        unused = loads.curtail_mw - curtailed
        most = curtailed + unused * np.minimum(left / np.maximum(self.same_bus @ unused, 1e-12), 1)
        flexible = sum_at_buses(self.bus, most + np.maximum(shifted, 0), len(self.network.buses))
        limits = {"most_curtailed_mw": most, "unsheddable_mw": flexible, "owed_mwh": self.owed_mwh}
        return {"curtailed_mw": curtailed, "shifted_mw": shifted} | limits

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        """Before the plant sheds load, raised load falls back and curtailable load is curtailed."""
        curtailed, ratio, none = state["curtailed_mw"], self.injects("curtailed_mw")[step].imag, 0.0 * self.bus
        unused, raised = state.get("most_curtailed_mw", curtailed) - curtailed, np.maximum(-state["shifted_mw"], 0)
        return [
            (BalancingOrder.STORAGE, "shifted_mw", Balancers(self.bus, raised, raised, none, ratio)),
            (BalancingOrder.STORAGE, "curtailed_mw", Balancers(self.bus, curtailed + unused, unused, curtailed, ratio)),
        ]

    def settled(self, dispatch: Dispatch) -> Values:
        power = super().settled(dispatch)
        return power | {"owed_mwh": self.owed_mwh + self.hours * power["shifted_mw"]}

    def measured(self, dispatch: Dispatch) -> Values:
        return {"owed_mwh": (dispatch["owed_mwh"] * ~self.ends_day)[0]}

    def totals(self, dispatch: Dispatch) -> Values:
        return {name: dispatch[name].sum(axis=1) for name in self.INJECTS if dispatch.get(name) is not None}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        """The load columns are what was asked for after this response."""
        own = {"name": self.loads.name, "bus": self.network.buses.number[self.bus]}
        own |= {name: dispatch[name][0] for name in (*self.INJECTS, "owed_mwh")}
        lowered = sum_at_buses(self.bus, self.injection_mva(dispatch)[0], len(self.network.buses))
        load, unreturned = self.bus_load.demand_mva[0] - lowered, abs(dispatch["owed_mwh"]) * self.ends_day / self.hours
        totals = {"load_mw": load.real.sum(), "unreturned_mw": unreturned.sum()}
        return {self.FLEET: own, "buses": {"load_mw": load.real, "load_mvar": load.imag}, "steps": totals}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        return {"curtailed_load_mwh": energy_mwh["curtailed_mw"], "unreturned_mwh": energy_mwh["unreturned_mw"]}


def _kinked(below: Floats | float, above: Floats) -> Costs:
    """A price for each unit below 0, and another for each unit above."""
    zero = np.zeros((*above.shape, 1))
    slope = zero - np.asarray(below)[..., None]
    return Costs(np.concatenate([zero, slope, zero], axis=-1), zero, above[..., None] - slope)
