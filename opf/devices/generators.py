"""Generators, and the converters of DC lines, which the network holds as rows of the same table."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.costs import Costs
from grid.limits import outside, within
from grid.network import UNLIMITED_MW, Network
from grid.powerflow import Balancers
from opf.devices.kind import NEGLIGIBLE_MW, BalancingOrder, DeviceKind, Layout, Response, unless_negligible
from opf.devices.ramps import ROUNDING_MW, OutputRange, output_range
from opf.devices.soft_ramps import SoftRamps, eased_range
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.soft import Violation
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder

_RAMPS = {"p_mw": ("ramp", "MW"), "q_mvar": ("reactive_ramp", "Mvar")}


class GeneratorKind(DeviceKind):
    """`p_mw` is all that a machine makes, and `surplus_mw` the part of it that the network cannot take.

    Between `p_floor_mw` and `p_ceiling_mw`, it can still ramp in time to the ranges of the plan's later steps.
    """

    INJECTS: ClassVar = {"p_mw": 1, "q_mvar": 1j, "surplus_mw": -1}
    LINKS: ClassVar = {
        "ramp_p": "the ramp limit of",
        "ramp_q": "the reactive ramp limit of",
        "mean_ramp": "the ramp limit of",
        "surplus": "the surplus of",
    }
    SET_POINTS: ClassVar[tuple[str, ...]] = (
        "running",
        "p_mw",
        "q_mvar",
        "surplus_mw",
        "participation",
        "p_floor_mw",
        "p_ceiling_mw",
    )
    SET_POINTS += ("reserve_cost_per_h", "beyond_ramp_p_mw", "beyond_ramp_q_mvar")
    COSTS = ("cost", "surplus_cost", "reserve_cost")
    COLUMNS: ClassVar = {
        "generators": "generator bus in_service p_mw q_mvar surplus_mw emissions_t",
        "steps": "emissions_t",
    }
    ACCOUNTS, TABLE = ("generator", "dc_line"), "generators"
    TROUBLES: ClassVar = {"surplus_mw": "was in surplus"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.bus, self.is_machine = self.network.generators.bus, ~self.network.is_converter
        self.listed = self.is_machine
        self.running = problem.running

    @cached_property
    def ranges(self) -> dict[str, OutputRange]:
        soft = self.soft_ramps
        return {
            name: soft[name].range if name in soft else output_range(self.problem, name != "p_mw") for name in _RAMPS
        }

    @cached_property
    def soft_ramps(self) -> dict[str, SoftRamps]:
        return {name: soft for name in _RAMPS if (soft := SoftRamps.of(self.problem, name != "p_mw"))}

    @cached_property
    def curves(self) -> dict[str, Costs]:
        """The $/h of each output that has a cost, (steps, generators)."""
        reactive = [curve for network in self.problem.networks if (curve := network.generators.reactive_costs)]
        return {"p_mw": self.problem.cost_curves} | ({"q_mvar": Costs.stack(reactive)} if reactive else {})

    def label(self, device: int) -> str:
        return f"generator {device + 1}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Equations (1a) to (1c) of Marley, Molzahn and Hiskens, with ramp limits and surplus."""
        for name in ("p_mw", "q_mvar"):
            self._add_output(builder, layout, name)
        self._add_mean_ramp(builder, layout)
        self._add_surplus(builder, layout)

    def _add_output(self, builder: ProgramBuilder, layout: Layout, name: str) -> None:
        limits, at_bus = self.ranges[name], self.at_bus(name)
        lower, upper, move, origin = limits.lower / self.base, limits.upper / self.base, limits.move, limits.origin
        if name in self.curves:
            costs = self.curves[name].per_unit(self.base, self.hours)
            output = builder.add_priced_quantity(self.running, lower, upper, costs, **at_bus)
        else:
            output = builder.add_quantity(self.running, lower, upper, **at_bus)
        layout.quantities[name] = output
        if self.problem.ramps is None:
            return
        can_bind = move + ROUNDING_MW < self.base * np.maximum(upper - lower[origin], upper[origin] - lower)
        if can_bind.any():
            terms = [(1.0, output), (-1.0, output[origin])]
            layout.rows[f"ramp_{name[0]}"] = builder.add_limits(can_bind, self.stages, terms, move / self.base)
        if name in self.soft_ramps:
            rows, up, down = self.soft_ramps[name].formulate(builder, output, self.running)
            layout.rows[f"ramp_{name[0]}"] = rows
            layout.quantities[f"beyond_ramp_{name}"] = np.concatenate([up, down], axis=-1)

    def _add_mean_ramp(self, builder: ProgramBuilder, layout: Layout) -> None:
        """A plan made within a control step also ramps from that step's mean output.

        Otherwise a short first step would be a cheap place to ramp ahead, and a harmless trip would lower the cost.
        """
        ramps, limits, output = self.problem.ramps, self.ranges["p_mw"], layout["p_mw"]
        if ramps is None or ramps.latest_p_mw is None or self.problem.steps == 1:
            return
        soft = self.soft_ramps.get("p_mw")
        limits = limits if soft is None else soft.hard
        latest, left = ramps.latest_p_mw, self.problem.step_h[0] / ramps.control_step_h
        present = np.isfinite(limits.move) & (outside(latest, limits.least, limits.most) < limits.move)
        present &= (limits.origin == 0)[:, None]
        terms, past = [(1.0, output), (-left, output[:1])], (1 - left) * latest / self.base
        if soft is not None:  # the violation of the step's own ramp limit eases this one too
            terms.append((1.0, layout["beyond_ramp_p_mw"][..., 1:]))
            terms.append((-1.0, layout["beyond_ramp_p_mw"][..., :1]))
        layout.rows["mean_ramp"] = builder.add_limits(present, self.stages, terms, limits.move / self.base, past)

    def _add_surplus(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Only output that a generator cannot avoid is surplus: its minimum, or any while a ramp limit holds it up."""
        ramps, shortage, limits = self.problem.ramps, self.problem.shortage, self.ranges["p_mw"]
        held_up = (limits.lower >= 0) & (ramps is not None and np.isfinite(ramps.p_mw_per_h))
        most = np.where(held_up, limits.upper, limits.lower) / self.base
        present = self.running & self.is_machine & (most > 0) & (shortage is not None)
        price = 0.0 if shortage is None else shortage.surplus_price * self.base * self.hours
        surplus = builder.add_quantity(present, 0.0, most, price, **self.at_bus("surplus_mw"))
        layout.quantities["surplus_mw"] = surplus
        if (may_exceed := present & held_up & (limits.upper > limits.lower)).any():
            # The delivered power is at least 0. Its other limit, twice the greatest output, is never near.
            size = np.minimum(most, UNLIMITED_MW / self.base)
            terms = [(1.0, layout["p_mw"]), (-1.0, surplus)]
            layout.rows["surplus"] = builder.add_limits(may_exceed, self.stages, terms, size, size)

    def read(self, quantities: Values) -> Values:
        if self.problem.ramps is None:
            return {}
        floor, ceiling = np.clip([self.ranges["p_mw"].least, self.ranges["p_mw"].most], -UNLIMITED_MW, UNLIMITED_MW)
        return {"p_floor_mw": floor, "p_ceiling_mw": ceiling}

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        """The fuel that is burnt for surplus is a cost of that surplus."""

        def fuel(p_mw: Floats) -> Floats:
            outputs = {"p_mw": p_mw, "q_mvar": dispatch.q_mvar}
            return sum(curve(outputs[name]) for name, curve in self.curves.items()) * self.running

        surplus, shortage = dispatch.surplus_mw, self.problem.shortage
        reserve = dispatch.get("reserve_cost_per_h", 0.0) + np.zeros(surplus.shape)
        costs = {"cost": fuel(dispatch.p_mw - surplus), "reserve_cost": reserve}
        if shortage is not None and surplus.any():
            costs["surplus_cost"] = fuel(dispatch.p_mw) - costs["cost"] + shortage.surplus_price * surplus
        return costs

    def excesses(self, dispatch: Dispatch) -> Values:
        found = {"surplus limit": outside(dispatch.surplus_mw, 0, np.maximum(dispatch.p_mw, 0))}
        for words, (name, limits) in zip(("active", "reactive"), self.ranges.items(), strict=True):
            output = dispatch[name]
            beyond = outside(output, limits.lower, limits.upper)
            found[f"{words} power limit"] = np.where(self.running, beyond, abs(output))
            if self.problem.ramps is not None:
                found[f"{words} ramp limit"] = abs(output - output[limits.origin]) - limits.move
        return found

    def soft_violations(self, dispatch: Dispatch, tolerance_pu: float) -> tuple[list[Violation], float]:
        found, penalty = [], 0.0
        for name, soft in self.soft_ramps.items():
            (kind, unit), excess = _RAMPS[name], soft.excess(dispatch[name], self.running)
            excess[excess <= tolerance_pu * self.base] = 0.0
            for step, at in np.argwhere(excess).tolist():
                found.append(Violation(kind, step, at, self.label(at), float(excess[step, at]), unit))
            penalty += soft.price.penalty(excess / self.base)
        return found, penalty

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        return super().set_points(planned) | {"surplus_mw": unless_negligible(planned["surplus_mw"])}

    def operated(self, network: Network, points: Named) -> Network:
        if self.problem.ramps is not None:
            # A plan on soft limits says how far beyond its ramp limit it asks each generator to go.
            beyond = [unless_negligible(np.asarray(points.get(f"beyond_ramp_{name}", 0.0))) for name in _RAMPS]
            p, q = (eased_range(self.problem, name != "p_mw", by) for name, by in zip(_RAMPS, beyond, strict=True))
            limits = {"p_min_mw": p.lower, "p_max_mw": p.upper, "q_min_mvar": q.lower, "q_max_mvar": q.upper}
            fleet = replace(network.generators, **{name: values[0] for name, values in limits.items()})
            network = replace(network, generators=fleet)
        return network.running_only(np.asarray(points["running"], bool))

    def capped(self, points: Named) -> Values:
        fleet = self.network.generators
        p = within(points["p_mw"], fleet.p_min_mw, fleet.p_max_mw) * self.running[0]
        return {
            "p_mw": p,
            "q_mvar": np.asarray(points["q_mvar"], float),
            "surplus_mw": within(points["surplus_mw"], 0, np.maximum(p, 0)),
            "p_floor_mw": within(points.get("p_floor_mw", -np.inf), fleet.p_min_mw, p),
            "p_ceiling_mw": within(points.get("p_ceiling_mw", np.inf), p, fleet.p_max_mw),
            "reserve_cost_per_h": points.get("reserve_cost_per_h", 0.0) + np.zeros(len(p)),
        }

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        network, p, surplus, none = self.problem.networks[step], state["p_mw"], state["surplus_mw"], 0.0 * self.bus
        fleet, movable, island = network.generators, network.live_machines, network.islands.label[self.bus]
        ungoverned = movable & (participation == 0) & (np.bincount(island, participation * movable) > 0)[island]
        size = np.minimum(fleet.p_max_mw - fleet.p_min_mw, UNLIMITED_MW) * ungoverned
        others = Balancers(self.bus, size, fleet.p_max_mw - p, p - fleet.p_min_mw)
        minimum = np.maximum(fleet.p_min_mw - surplus, 0) * movable
        found = [
            (BalancingOrder.USE_SURPLUS, "surplus_mw", Balancers(self.bus, surplus, surplus, none)),
            (BalancingOrder.OTHER_GENERATORS, "p_mw", others),
            (BalancingOrder.SPILL, "surplus_mw", Balancers(self.bus, minimum, none, minimum)),
        ]
        if self.problem.ramps is not None and "p_floor_mw" in state:  # this breaks a ramp limit later, so it comes late
            limits = np.clip([fleet.p_max_mw, fleet.p_min_mw], -UNLIMITED_MW, UNLIMITED_MW)
            up, down = np.maximum([limits[0] - state["p_ceiling_mw"], state["p_floor_mw"] - limits[1]], 0)
            weight = np.minimum(up + down, UNLIMITED_MW) * (movable & ~ungoverned)
            found.append((BalancingOrder.OTHER_GENERATORS, "p_mw", Balancers(self.bus, weight, up, down)))
        return found

    def settled(self, dispatch: Dispatch) -> Values:
        surplus = unless_negligible(dispatch.surplus_mw)
        return {"p_mw": dispatch.p_mw * self.running, "surplus_mw": surplus * self.running}

    def measured(self, dispatch: Dispatch) -> Values:
        state, ramps = {"p_mw": dispatch.p_mw[0], "q_mvar": dispatch.q_mvar[0]}, self.problem.ramps
        if ramps is not None:
            state |= {"ramp_origin_mw": ramps.previous_p_mw, "ramp_origin_mvar": ramps.previous_q_mvar}
        return {name: np.where(self.running[0], values, np.nan) for name, values in state.items()}

    def violations(self, dispatch: Dispatch) -> Values:
        ramps, found = self.problem.ramps, {}
        if ramps is not None:
            for name, unit, output, origin, rate in (
                ("ramp", "MW", dispatch.p_mw, ramps.previous_p_mw, ramps.p_mw_per_h),
                ("reactive_ramp", "Mvar", dispatch.q_mvar, ramps.previous_q_mvar, ramps.q_mvar_per_h),
            ):
                if rate is not None:
                    beyond = abs(output[0] - origin) - rate * ramps.control_step_h
                    found[name] = unit, np.where(self.running[0] & (beyond > 10 * NEGLIGIBLE_MW), beyond, 0.0)
        return found

    def totals(self, dispatch: Dispatch) -> Values:
        delivered = (dispatch.p_mw - dispatch.surplus_mw) @ self.is_machine
        return {"generation_mw": delivered, "surplus_mw": dispatch.surplus_mw.sum(axis=1)}

    def accounts(self) -> dict[str, Bools | slice]:
        return {"generator": self.is_machine, "dc_line": ~self.is_machine}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        emitted = self.hours[0] * self.network.generators.emissions_t_per_mwh * np.maximum(dispatch.p_mw[0], 0)
        columns: dict[str, Ints] = {
            "generator": 1 + np.arange(len(self.bus)),
            "bus": self.network.buses.number[self.bus],
            "in_service": self.running[0],
            "p_mw": dispatch.p_mw[0] - dispatch.surplus_mw[0],
            "q_mvar": dispatch.q_mvar[0],
            "surplus_mw": dispatch.surplus_mw[0],
            "emissions_t": emitted,
        }
        machines = {name: values[self.listed] for name, values in columns.items()}
        return {"generators": machines, "steps": {"emissions_t": emitted.sum()}}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        return {"surplus_mwh": energy_mwh["surplus_mw"]}
