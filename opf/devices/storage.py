"""Storage units."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from grid.arrays import Floats
from grid.limits import outside, within
from grid.powerflow import Balancers
from opf.devices.inverters import InverterKind
from opf.devices.kind import BalancingOrder, Layout, Response
from opf.devices.terminal_cost import TerminalCost, terminal_cost, unpenalised_mwh
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder, Term, earlier


class StorageKind(InverterKind):
    REACTIVE = "storage_mvar"
    INJECTS: ClassVar = {"charge_mw": -1, "discharge_mw": 1, REACTIVE: 1j}
    HOLDS_INJECTION = True
    LINKS: ClassVar = {"energy": "the energy of"}
    ACCOUNTS, TABLE = ("storage",), "storage"
    SET_POINTS = ("storage_mw", REACTIVE, "spill_mw")
    COSTS = ("cycling_cost",)
    COLUMNS: ClassVar = {
        "storage": "name bus charge_mw discharge_mw energy_mwh initial_mwh q_mvar inflow_mw spill_mw",
        "steps": "inflow_mw spill_mw",
    }

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem, problem.storage.bus, problem.storage.rating_mva)
        self.units, self.initial_mwh = problem.storage, problem.initial_mwh
        self.usable = self.energised & (problem.storage_available is None or problem.storage_available)
        self.has_inflow, self.kept = problem.inflow_mw is not None, self.units.retention(self.hours)
        self.inflow_mw = np.zeros(self.usable.shape) if problem.inflow_mw is None else problem.inflow_mw

    @cached_property
    def terminal_cost(self) -> TerminalCost:
        """Self-discharge can take a unit below its least energy. It then charges back as fast as it can."""
        return terminal_cost(self.problem, self._least_mwh(self.usable * self.units.most_charge_mw), self._least_mwh(0))

    def _least_mwh(self, charge_mw: Floats | float) -> Floats:
        """(steps, units) the least energy allowed, or as much of it as this charging power can keep in store."""
        units, energy = self.units, self.initial_mwh
        least = units.least_mwh + np.zeros(self.usable.shape)
        if least.any():
            for step, gain in enumerate(units.energy_gain(charge_mw, 0.0, self.hours) + self.hours * self.inflow_mw):
                energy = np.minimum(self.kept[step] * energy + gain, units.most_mwh)
                least[step] = np.minimum(least[step], energy)
        return least

    def label(self, device: int) -> str:
        return f"storage unit {self.units.name[device]}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Equations (1e) to (1k) of Marley, Molzahn and Hiskens, and the terminal cost."""
        units, hours = self.units, self.hours
        inflow, wear = self.inflow_mw / self.base, units.cycling_cost_per_mwh * self.base * hours
        # A unit with no room can still pass on its inflow, and make up for its self-discharge.
        moves = (units.most_mwh > units.least_mwh) | (inflow > 0) | (units.most_mwh * self.kept < units.most_mwh)
        power = self.usable * moves * np.array([units.most_charge_mw, units.most_discharge_mw])[:, None] / self.base
        works = power.max(axis=0) > 0
        charge = builder.add_quantity(works, 0.0, power[0], **self.at_bus("charge_mw"))
        discharge = builder.add_quantity(works, 0.0, power[1], wear, **self.at_bus("discharge_mw"))
        builder.add_exclusive(charge, discharge)
        self.add_reactive(builder, layout, self.usable, charge, discharge)
        energy = self.terminal_cost.add_energy(builder, self.base)
        terms: list[Term] = [(1.0, energy), (-self.kept, earlier(energy))]
        terms += [(-units.energy_gain(1.0, 0.0, hours), charge), (-units.energy_gain(0.0, 1.0, hours), discharge)]
        if self.has_inflow:
            layout.quantities["spill_mw"] = builder.add_quantity(inflow > 0, 0.0, inflow)
            terms.append((hours, layout["spill_mw"]))
        given = hours * inflow
        given[0] += self.kept[0] * self.initial_mwh / self.base
        layout.rows["energy"] = builder.add_links(np.ones(works.shape, bool), self.stages, terms, given)
        layout.quantities.update(charge_mw=charge, discharge_mw=discharge, energy_mwh=energy)

    def read(self, quantities: Values) -> Values:
        """Spill is free, so a solver spreads it over the steps. This puts it off for as long as that costs nothing."""
        if not self.has_inflow:
            return {}
        energy, spilled = quantities["energy_mwh"].copy(), self.hours * quantities["spill_mw"]
        room = np.maximum(unpenalised_mwh(self.problem) - energy, 0)
        can_spill = np.maximum(self.hours * self.inflow_mw - spilled, 0)
        for step in range(self.problem.steps - 1, 0, -1):
            room[step - 1] = np.minimum(room[step - 1], (room[step] + can_spill[step]) / self.kept[step])
        saved = np.zeros(len(self.bus))
        for step in range(self.problem.steps):
            spare = self.kept[step] * saved + spilled[step]
            saved = np.clip(spare, 0, room[step])
            energy[step], spilled[step] = energy[step] + saved, spare - saved
        return {"energy_mwh": energy, "spill_mw": spilled / self.hours}

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        return {"cycling_cost": self.units.cycling_cost_per_mwh * dispatch.discharge_mw}

    def penalty(self, dispatch: Dispatch) -> float:
        return self.terminal_cost(dispatch.energy_mwh)

    def excesses(self, dispatch: Dispatch) -> Values:
        charge, discharge, energy = dispatch.charge_mw, dispatch.discharge_mw, dispatch.energy_mwh
        most_charge = self.usable * self.units.most_charge_mw
        most_discharge = self.usable * self.units.most_discharge_mw
        spill, before = dispatch.get("spill_mw", 0.0), np.concatenate([self.initial_mwh[None], energy[:-1]])
        return self.rating_excess(dispatch, self.usable) | {
            "power limit": np.maximum(outside(charge, 0, most_charge), outside(discharge, 0, most_discharge)),
            "charging while discharging": np.minimum(charge, discharge),
            "energy limit": outside(energy, self.terminal_cost.lower, self.terminal_cost.upper),
            "energy balance": abs(self._unspilled_mwh(before, charge, discharge) - self.hours * spill - energy),
            "spill limit": np.maximum(-spill, spill - self.inflow_mw),
        }

    def _unspilled_mwh(self, before_mwh: Floats, charge_mw: Floats, discharge_mw: Floats) -> Floats:
        """The energy at each step's end, were nothing spilled in it."""
        gain = self.units.energy_gain(charge_mw, discharge_mw, self.hours)
        return self.kept * before_mwh + gain + self.hours * self.inflow_mw

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        return super().set_points(planned) | {"storage_mw": planned["discharge_mw"] - planned["charge_mw"]}

    def capped(self, points: Named) -> Values:
        hours, inflow_mw = self.problem.step_h[0], self.inflow_mw[0]
        most_charge, most_discharge = self.units.power_limits(self.initial_mwh, hours, inflow_mw)
        net_mw = within(points["storage_mw"], -most_charge, most_discharge) * self.usable[0]
        spill = {"spill_mw": np.clip(points.get("spill_mw", 0.0), 0, inflow_mw)} if self.has_inflow else {}
        reactive = self.capped_reactive(points, net_mw, self.usable[0])
        return _directions(net_mw) | reactive | spill | {"energy_mwh": self.initial_mwh}

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        """A unit only backs off towards rest."""
        charge, discharge, none = state["charge_mw"], state["discharge_mw"], 0.0 * self.bus
        return [
            (BalancingOrder.STORAGE, "charge_mw", Balancers(self.bus, charge, charge, none)),
            (BalancingOrder.STORAGE, "discharge_mw", Balancers(self.bus, discharge, none, discharge)),
        ]

    def settled(self, dispatch: Dispatch) -> Values:
        """A unit spills what was asked, but all that it cannot hold, and nothing that it needs for its least energy."""
        units, state = self.units, _directions((dispatch.discharge_mw - dispatch.charge_mw) * self.energised)
        energy = self._unspilled_mwh(self.initial_mwh, **state)
        if self.has_inflow:
            least, most = (energy - units.most_mwh) / self.hours, (energy - units.least_mwh) / self.hours
            state["spill_mw"] = np.clip(np.clip(dispatch.get("spill_mw", 0.0), least, most), 0, self.inflow_mw)
            energy = energy - self.hours * state["spill_mw"]
        return super().settled(dispatch) | state | {"energy_mwh": within(energy, 0, units.most_mwh)}

    def measured(self, dispatch: Dispatch) -> Values:
        return {"stored_mwh": dispatch.energy_mwh[0]}

    def totals(self, dispatch: Dispatch) -> Values:
        totals = {name: dispatch[name].sum(axis=1) for name in ("charge_mw", "discharge_mw", "energy_mwh")}
        return totals | {"storage_mw": totals["discharge_mw"] - totals["charge_mw"]}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        units = {"name": self.units.name, "bus": self.network.buses.number[self.bus], "initial_mwh": self.initial_mwh}
        units |= {name: dispatch[name][0] for name in ("charge_mw", "discharge_mw", "energy_mwh")}
        units["q_mvar"] = self.q_mvar(dispatch)[0]
        water = {"inflow_mw": self.inflow_mw[0], "spill_mw": dispatch.get("spill_mw", 0 * self.inflow_mw)[0]}
        return {"storage": units | water, "steps": {name: values.sum() for name, values in water.items()}}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        short, capacity = self.initial_mwh - final["stored_mwh"], self.units.energy_mwh
        return {
            "storage_charged_mwh": energy_mwh["charge_mw"],
            "storage_discharged_mwh": energy_mwh["discharge_mw"],
            "inflow_mwh": energy_mwh["inflow_mw"],
            "spilled_mwh": energy_mwh["spill_mw"],
            "final_energy_mwh": final["stored_mwh"].sum(),
            "energy_shortfall_mwh": np.maximum(short, 0).sum(),
            "worst_energy_deviation_pct": (100 * abs(short) / np.where(capacity > 0, capacity, 1)).max(initial=0),
        }


def _directions(net_mw: Floats) -> Values:
    return {"charge_mw": np.maximum(-net_mw, 0), "discharge_mw": np.maximum(net_mw, 0)}
