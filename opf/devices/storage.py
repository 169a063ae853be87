"""Storage units."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from grid.arrays import Floats
from grid.limits import outside
from grid.powerflow import Balancers
from opf.devices.kind import BalancingOrder, DeviceKind, Layout, Response
from opf.devices.terminal_cost import TerminalCost, terminal_cost
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder, Term, earlier


class StorageKind(DeviceKind):
    INJECTS: ClassVar = {"charge_mw": -1, "discharge_mw": 1}
    HOLDS_INJECTION = True
    LINKS: ClassVar = {"energy": "the energy of"}
    SET_POINTS = ("storage_mw",)
    ACCOUNTS, TABLE = ("storage",), "storage"
    COLUMNS: ClassVar = {"storage": "name bus charge_mw discharge_mw energy_mwh initial_mwh"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.units, self.bus, self.initial_mwh = problem.storage, problem.storage.bus, problem.initial_mwh
        self.usable = self.energised & (problem.storage_available is None or problem.storage_available)

    @cached_property
    def terminal_cost(self) -> TerminalCost:
        return terminal_cost(self.problem)

    def label(self, device: int) -> str:
        return f"storage unit {self.units.name[device]}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Equations (1e) to (1k) of Marley, Molzahn and Hiskens, and the terminal cost."""
        units, hours = self.units, self.hours
        power = self.usable * units.power_mw * (units.energy_mwh > 0) / self.base
        charge = builder.add_quantity(power > 0, 0.0, power, **self.at_bus("charge_mw"))
        discharge = builder.add_quantity(power > 0, 0.0, power, **self.at_bus("discharge_mw"))
        builder.add_exclusive(charge, discharge)
        energy = self.terminal_cost.add_energy(builder, self.base)
        terms: list[Term] = [(1.0, energy), (-1.0, earlier(energy))]
        terms += [(-units.energy_gain(1.0, 0.0, hours), charge), (-units.energy_gain(0.0, 1.0, hours), discharge)]
        carried = np.zeros(power.shape)
        carried[0] = self.initial_mwh / self.base
        layout.rows["energy"] = builder.add_links(np.ones(power.shape, bool), self.stages, terms, carried)
        layout.quantities.update(charge_mw=charge, discharge_mw=discharge, energy_mwh=energy)

    def penalty(self, dispatch: Dispatch) -> float:
        return self.terminal_cost(dispatch.energy_mwh)

    def excesses(self, dispatch: Dispatch) -> Values:
        charge, discharge, energy = dispatch.charge_mw, dispatch.discharge_mw, dispatch.energy_mwh
        power, gain = self.usable * self.units.power_mw, self.units.energy_gain(charge, discharge, self.hours)
        return {
            "power limit": np.maximum(outside(charge, 0, power), outside(discharge, 0, power)),
            "charging while discharging": np.minimum(charge, discharge),
            "energy limit": outside(energy, self.terminal_cost.lower, self.terminal_cost.upper),
            "energy balance": abs(np.diff(energy, axis=0, prepend=self.initial_mwh[None]) - gain),
        }

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        return {"storage_mw": planned["discharge_mw"] - planned["charge_mw"]}

    def capped(self, points: Named) -> Values:
        most_charge, most_discharge = self.units.power_limits(self.initial_mwh, self.problem.step_h[0])
        net_mw = np.clip(points["storage_mw"], -most_charge, most_discharge) * self.usable[0]
        return _directions(net_mw) | {"energy_mwh": self.initial_mwh}

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        """A unit only backs off towards rest."""
        charge, discharge, none = state["charge_mw"], state["discharge_mw"], 0.0 * self.bus
        return [
            (BalancingOrder.STORAGE, "charge_mw", Balancers(self.bus, charge, charge, none)),
            (BalancingOrder.STORAGE, "discharge_mw", Balancers(self.bus, discharge, none, discharge)),
        ]

    def settled(self, dispatch: Dispatch) -> Values:
        power = _directions((dispatch.discharge_mw - dispatch.charge_mw) * self.energised)
        energy = self.initial_mwh + self.units.energy_gain(power["charge_mw"], power["discharge_mw"], self.hours)
        return power | {"energy_mwh": np.clip(energy, 0, self.units.energy_mwh)}

    def measured(self, dispatch: Dispatch) -> Values:
        return {"stored_mwh": dispatch.energy_mwh[0]}

    def totals(self, dispatch: Dispatch) -> Values:
        totals = {name: dispatch[name].sum(axis=1) for name in ("charge_mw", "discharge_mw", "energy_mwh")}
        return totals | {"storage_mw": totals["discharge_mw"] - totals["charge_mw"]}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        units = {"name": self.units.name, "bus": self.network.buses.number[self.bus], "initial_mwh": self.initial_mwh}
        return {"storage": units | {name: dispatch[name][0] for name in ("charge_mw", "discharge_mw", "energy_mwh")}}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        short, capacity = self.initial_mwh - final["stored_mwh"], self.units.energy_mwh
        return {
            "storage_charged_mwh": energy_mwh["charge_mw"],
            "storage_discharged_mwh": energy_mwh["discharge_mw"],
            "final_energy_mwh": final["stored_mwh"].sum(),
            "energy_shortfall_mwh": np.maximum(short, 0).sum(),
            "worst_energy_deviation_pct": (100 * abs(short) / np.where(capacity > 0, capacity, 1)).max(initial=0),
        }


def _directions(net_mw: Floats) -> Values:
    return {"charge_mw": np.maximum(-net_mw, 0), "discharge_mw": np.maximum(net_mw, 0)}
