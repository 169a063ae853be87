"""Turns a step's outcome, and the decision behind it, into rows of the result tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from controllers.decision import Decision, Plan
from grid.arrays import Floats
from grid.flows import branch_flows_mva
from grid.limits import extremes, loading_pct
from opf.devices import KINDS, bus_injection_mva, devices_of, from_each_kind, itemised_cost, united
from opf.devices.shunts import susceptance_mvar
from opf.horizon.translation import with_dead_buses_priced
from opf.model.solution import Solution
from scenarios.world import World
from sim.clock import Cadence
from sim.output.tables import COLUMNS, Schemas, own_name
from sim.plant import Outcome
from sim.recording.make_whole import MakeWhole
from sim.recording.price_parts import price_parts
from sim.recording.settlement import settle
from sim.recording.trips import Trips
from sim.recording.violations import ViolationLog, broken_limits

DEGRADED_MW = 1e-3  # less than this, unserved or in surplus, is the solvers' tolerance
TROUBLES = united(kind.TROUBLES for kind in KINDS)
_NO_DEVICES = {column: 0.0 for kind in KINDS for column in kind.COLUMNS.get("steps", "").split()}
_NO_COMMITMENT = {"started": False, "startup_cost": 0.0, "shutdown_cost": 0.0}

Columns = dict[str, Any]


class Recorder:
    def __init__(self, world: World, cadence: Cadence, trips: Trips | None = None) -> None:
        self.world, self.cadence, self.trips = world, cadence, trips
        self.log = ViolationLog()
        self.make_whole = MakeWhole(world, cadence)
        self._schemas: Schemas | None = None  # known from the first decision

    def empty(self) -> dict[str, pa.Table]:
        return Schemas(self.world.time_at(0.0).tz).empty

    def tables(
        self, step: int, outcome: Outcome, decision: Decision, solve_s: float | None, plant_s: float
    ) -> dict[str, pa.Table]:
        """`solve_s` is None in a step that carries on with an earlier decision."""
        problem, dispatch, time_h = outcome.problem, outcome.dispatch, self.cadence.time_h(step)
        rows: dict[str, Columns] = {name: {} for name in COLUMNS} | self._network_rows(outcome, decision)
        for kind in devices_of(problem):
            for table, columns in kind.rows(dispatch).items():
                rows[table] = rows[table] | columns
        prices = _prices(outcome, decision, rows["buses"]["load_mw"])
        for table, columns in (settle(outcome, prices, self.world.initial_mwh) | {"buses": prices}).items():
            rows[table] = rows[table] | columns
        paid = self.make_whole.pay(step, rows)
        rows["generators"] = _NO_COMMITMENT | rows["generators"] | {"make_whole": paid}
        rows["steps"]["make_whole"] = paid.sum()
        sums = from_each_kind(problem, lambda kind: kind.totals(dispatch)) | itemised_cost(problem, dispatch)
        totals = (
            _NO_DEVICES
            | rows["steps"]
            | {name: values[0] for name, values in sums.items()}
            | _decision_totals(decision, solve_s)
        )
        troubled = any(totals[column] > DEGRADED_MW for column in TROUBLES) or outcome.power_flow != "converged"
        time, status = self.world.time_at(time_h), "degraded" if troubled or decision.fallback else "ok"
        totals |= {"time": time, "time_h": [time_h], "plant_s": plant_s, "power_flow": outcome.power_flow}
        totals = {own_name(name, decision.columns): value for name, value in totals.items()}
        rows["steps"] = totals | decision.columns | {"status": status}
        rows["plans"] = _plan_rows(decision.plan if solve_s is not None else None, outcome)
        rows["trips"] = self.trips.rows(step) if self.trips else {}
        solves = decision.commitments if solve_s is not None else ()
        rows["commitments"] = {column: [row.get(column) for row in solves] for column in COLUMNS["commitments"]}
        self._schemas = schemas = self._schemas or Schemas(time.tz, tuple(decision.columns))
        when = {"step": step, "control_step": step // self.cadence.ratio}
        return {name: schemas.table(name, _row_count(columns), columns | when) for name, columns in rows.items()}

    def _network_rows(self, outcome: Outcome, decision: Decision) -> dict[str, Columns]:
        problem, dispatch = outcome.problem, outcome.dispatch
        network, voltage, basis = problem.network, dispatch.voltage_pu[0], decision.price_basis
        s_from, s_to = branch_flows_mva(network, voltage)
        loading = loading_pct(network, voltage)
        excesses = broken_limits(network, voltage)
        given_way = from_each_kind(problem, lambda kind: kind.violations(dispatch))
        violations = self.log.add(network, excesses, given_way, self.cadence.step_h)
        buses = {
            "bus": network.buses.number,
            "vm_pu": abs(voltage),
            "va_deg": np.angle(voltage, deg=True),
            "violation_pu": excesses.voltage_pu,
            "shunt_mvar": susceptance_mvar(network),
        }
        branches: Columns = {
            "branch": 1 + np.arange(len(loading)),
            "in_service": network.live_branches,
            "loading_pct": loading,
        }
        branches |= {"p_from_mw": s_from.real, "q_from_mvar": s_from.imag, "p_to_mw": s_to.real, "q_to_mvar": s_to.imag}
        branches |= {end: network.buses.number[getattr(network.branches, end)] for end in ("from_bus", "to_bus")}
        if decision.prices is not None:
            branches["shadow_price"] = 0.0 if basis is None else basis.shadow_prices * network.live_branches
        totals = {
            "losses_mw": bus_injection_mva(problem, dispatch).real.sum() - dispatch.p_mw[0] @ network.is_converter,
            **extremes(network, voltage, loading, excesses),
            "unserved_buses": (shed := dispatch.unserved_mva[0].real > DEGRADED_MW).sum(),
            "most_unserved_bus": network.buses.number[dispatch.unserved_mva[0].real.argmax()] if shed.any() else 0,
            "overload_mva": network.base_mva * excesses.rating_pu.max(initial=0),
            "angle_violation_deg": np.degrees(excesses.angle_rad.max(initial=0)),
            "ramp_violation_mva": violations["size"][["ramp" in kind for kind in violations["kind"]]].max(initial=0),
            "violations": len(violations["size"]),
            "longest_violation_h": self.log.lasted_h.max(),
        }
        return {"buses": buses, "branches": branches, "violations": violations, "steps": totals}


def _prices(outcome: Outcome, decision: Decision, load_mw: Floats) -> Columns:
    if decision.prices is None:
        return {}
    prices = with_dead_buses_priced(outcome.problem, np.asarray(decision.prices))[0]
    return price_parts(outcome.problem.network, prices, load_mw, decision.price_basis)


def _row_count(columns: Columns) -> int:
    return next((len(values) for values in columns.values() if isinstance(values, np.ndarray | list | tuple)), 0)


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
    when = {"lead": np.arange(len(plan.cost)), "time_h": plan.edges_h[:-1], "end_h": plan.edges_h[1:]}
    expected = {"load_mw": plan.load_mw, "wind_available_mw": plan.wind_available_mw.sum(axis=1), "cost": plan.cost}
    return (
        _NO_DEVICES
        | when
        | plan.costs
        | expected
        | from_each_kind(outcome.problem, lambda kind: kind.totals(plan.dispatch))
    )
