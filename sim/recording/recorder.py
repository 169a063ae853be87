"""Turns a step's outcome, and the decision behind it, into rows of the result tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from controllers.decision import Decision
from controllers.plan import Plan
from grid.flows import branch_flows_mva
from opf.model.solution import Solution
from scenarios.world import World
from sim.clock import Cadence
from sim.output.tables import Schemas
from sim.plant.outcome import Outcome
from sim.recording.violations import ViolationLog, broken_limits

DEGRADED_MW = 1e-3  # less than this, unserved or in surplus, is the solvers' tolerance

Columns = dict[str, Any]


class Recorder:
    def __init__(self, world: World, cadence: Cadence) -> None:
        self.world, self.cadence = world, cadence
        self.log = ViolationLog(world.network)

    def empty(self) -> dict[str, pa.Table]:
        return Schemas(self.world.time_at(0.0).tz).empty()

    def tables(
        self, step: int, outcome: Outcome, decision: Decision, solve_s: float | None, plant_s: float
    ) -> dict[str, pa.Table]:
        """`solve_s` is None in a step that carries on with an earlier decision."""
        time_h, hours = self.cadence.time_h(step), self.cadence.step_h
        time = self.world.time_at(time_h).round("ms")
        rows, totals = self._network_rows(outcome, decision)
        rows |= self._device_rows(outcome)
        totals |= self._balance(outcome, hours) | _decision_totals(decision, solve_s)
        rows["plans"] = _plan_rows(decision.plan if solve_s is not None else None, outcome)
        troubled = max(totals["unserved_mw"], totals["surplus_mw"]) > DEGRADED_MW or outcome.power_flow != "converged"
        totals |= {"time": time, "time_h": [time_h], "plant_s": plant_s, "power_flow": outcome.power_flow}
        rows["steps"] = decision.columns | totals | {"status": "degraded" if troubled or decision.fallback else "ok"}
        schemas = Schemas(time.tz, tuple(decision.columns))
        when = {"step": step, "control_step": step // self.cadence.ratio}
        return {name: schemas.table(name, _row_count(columns), columns | when) for name, columns in rows.items()}

    def _network_rows(self, outcome: Outcome, decision: Decision) -> tuple[dict[str, Columns], Columns]:
        network, voltage = outcome.network, outcome.voltage_pu
        s_from, s_to = branch_flows_mva(network, voltage)
        flow = np.maximum(abs(s_from), abs(s_to))
        loading, excesses = 100 * flow / network.branches.rating_mva, broken_limits(network, voltage)
        violations = self.log.add(excesses, self.cadence.step_h)
        buses = {
            "bus": network.buses.number,
            "vm_pu": abs(voltage),
            "va_deg": np.angle(voltage, deg=True),
            "load_mw": outcome.load_mva.real,
            "load_mvar": outcome.load_mva.imag,
            "unserved_mw": outcome.unserved_mva.real,
            "unserved_mvar": outcome.unserved_mva.imag,
            "price": decision.prices,
            "violation_pu": excesses.voltage_pu,
        }
        branches = {"branch": 1 + np.arange(len(flow)), "in_service": network.live_branches, "loading_pct": loading}
        lines, taken = network.dc_lines, -(outcome.p_mw + 1j * outcome.q_mvar)
        dc_lines = {"dc_line": 1 + np.arange(len(lines)), "in_service": network.live_generators[lines.sending]}
        rows = {
            "buses": buses,
            "branches": branches | _end_flows(s_from, s_to),
            "dc_lines": dc_lines | _end_flows(taken[lines.sending], taken[lines.receiving]),
            "violations": violations,
        }
        return rows, {
            "max_loading_pct": loading.max(initial=0),
            "overload_mva": network.base_mva * excesses.rating_pu.max(initial=0),
            "voltage_violation_pu": excesses.voltage_pu.max(),
            "violations": len(violations["size"]),
            "longest_violation_h": self.log.lasted_h.max(),
        }

    def _device_rows(self, outcome: Outcome) -> dict[str, Columns]:
        network, wind, storage = outcome.network, self.world.wind, self.world.storage
        number, own = network.buses.number, np.flatnonzero(~network.is_converter)
        return {
            "generators": {
                "generator": own + 1,
                "bus": number[network.generators.bus[own]],
                "in_service": network.live_generators[own],
                "p_mw": outcome.p_mw[own],
                "q_mvar": outcome.q_mvar[own],
                "surplus_mw": outcome.surplus_mw[own],
            },
            "storage": {
                "name": storage.name,
                "bus": number[storage.bus],
                "charge_mw": np.maximum(-outcome.storage_mw, 0),
                "discharge_mw": np.maximum(outcome.storage_mw, 0),
                "energy_mwh": outcome.energy_mwh,
                "initial_mwh": outcome.initial_mwh,
            },
            "wind": {
                "name": wind.name,
                "bus": number[wind.bus],
                "available_mw": outcome.wind_available_mw,
                "p_mw": outcome.wind_mw,
            },
        }

    def _balance(self, outcome: Outcome, hours: float) -> Columns:
        network, prices = outcome.network, self.world.shortage
        generation, wind, storage = (
            outcome.p_mw @ ~network.is_converter,
            outcome.wind_mw.sum(),
            outcome.storage_mw.sum(),
        )
        load, unserved, surplus = outcome.load_mva.real.sum(), outcome.unserved_mva.real.sum(), outcome.surplus_mw.sum()
        return {
            "cost": hours * network.hourly_cost(outcome.p_mw, outcome.q_mvar),
            "load_mw": load,
            "generation_mw": generation,
            "wind_available_mw": outcome.wind_available_mw.sum(),
            "wind_mw": wind,
            "storage_mw": storage,
            "charge_mw": np.maximum(-outcome.storage_mw, 0).sum(),
            "discharge_mw": np.maximum(outcome.storage_mw, 0).sum(),
            "energy_mwh": outcome.energy_mwh.sum(),
            "losses_mw": generation + wind + storage - (load - unserved),
            "unserved_mw": unserved,
            "unserved_cost": hours * unserved * prices.lost_load_price,
            "surplus_mw": surplus,
            "surplus_cost": hours * surplus * prices.surplus_price,
        }


def _row_count(columns: Columns) -> int:
    return next((len(values) for values in columns.values() if isinstance(values, np.ndarray | list | tuple)), 0)


def _end_flows(s_from: np.ndarray, s_to: np.ndarray) -> Columns:
    return {"p_from_mw": s_from.real, "q_from_mvar": s_from.imag, "p_to_mw": s_to.real, "q_to_mvar": s_to.imag}


def _decision_totals(decision: Decision, solve_s: float | None) -> Columns:
    """Work is counted in the step in which it was done."""
    attempts = decision.attempts if solve_s is not None else ()
    applied = decision.attempts[-1] if decision.attempts else None
    bound = applied.lower_bound if applied is not None and applied.usable else None
    return {
        "gamma": decision.gamma,
        "reference_mwh": decision.reference_mwh,
        "solver_status": applied.status if applied else "failed" if decision.fallback else "",
        "fallback": decision.fallback,
        "message": decision.message,
        "solved": solve_s is not None,
        "iterations": sum(solution.iterations for solution in attempts),
        "inner_iterations": sum(solution.inner_iterations for solution in attempts),
        "solve_s": solve_s or 0.0,
        "start_s": sum(solution.timings.start_s for solution in attempts),
        "qp_s": sum(solution.timings.qp_s for solution in attempts),
        "power_flow_s": sum(solution.timings.power_flow_s for solution in attempts),
        "day_plan_s": decision.day_plan_s if solve_s is not None else 0.0,
        "lower_bound": bound,
        "gap": None if applied is None else gap_of(applied),
    }


def gap_of(solution: Solution) -> float | None:
    """How far the objective is above the lower bound, as a fraction."""
    return solution.details["gap_pct"] / 100 if solution.usable and "gap_pct" in solution.details else None


def _plan_rows(plan: Plan | None, outcome: Outcome) -> Columns:
    if plan is None:
        return {}
    dispatch = plan.dispatch
    return {
        "lead": np.arange(len(plan.cost)),
        "time_h": plan.edges_h[:-1],
        "end_h": plan.edges_h[1:],
        "load_mw": plan.load_mw,
        "wind_available_mw": plan.wind_available_mw.sum(axis=1),
        "generation_mw": (dispatch.p_mw - dispatch.surplus_mw) @ ~outcome.network.is_converter,
        "wind_mw": dispatch.wind_mw.sum(axis=1),
        "storage_mw": (dispatch.discharge_mw - dispatch.charge_mw).sum(axis=1),
        "energy_mwh": dispatch.energy_mwh.sum(axis=1),
        "unserved_mw": dispatch.unserved_mva.real.sum(axis=1),
        "cost": plan.cost,
    }
