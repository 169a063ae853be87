"""Turns a step's outcome, and the decision behind it, into rows of the result tables."""

import numpy as np
import pyarrow as pa

from controllers.decision import Decision, Plan
from grid.arrays import Floats
from grid.flows import branch_flows_mva
from grid.limits import extremes, loading_pct
from grid.network import Network, per_network
from opf.devices import KINDS, devices_of, from_each_kind, united
from opf.devices.shunts import susceptance_mvar
from opf.horizon.translation import with_dead_buses_priced
from opf.model.solution import Solution
from scenarios.world import World
from sim.clock import Cadence
from sim.output.rows import Columns, StepRows
from sim.output.tables import COLUMNS, own_name, table_schemas
from sim.plant import Outcome
from sim.recording.make_whole import MakeWhole
from sim.recording.price_parts import price_parts
from sim.recording.settlement import settle
from sim.recording.tolerances import DEGRADED_MW
from sim.recording.trips import Trips
from sim.recording.violations import ViolationLog, broken_limits

TROUBLES = united(kind.TROUBLES for kind in KINDS)
_NO_DEVICES = {column: 0.0 for kind in KINDS for column in kind.COLUMNS.get("steps", "").split()}
_NO_COMMITMENT = {"started": False, "startup_cost": 0.0, "shutdown_cost": 0.0}


class Recorder:
    def __init__(self, world: World, cadence: Cadence, trips: Trips | None = None) -> None:
        self.world, self.cadence, self.trips = world, cadence, trips
        self.log = ViolationLog()
        self.make_whole = MakeWhole(world, cadence)
        self._schemas: dict[str, pa.Schema] = {}  # known from the first decision

    def empty(self) -> StepRows:
        return StepRows(table_schemas(self.world.time_at(0.0).tz), {})

    def rows(self, step: int, outcome: Outcome, decision: Decision, solve_s: float | None, plant_s: float) -> StepRows:
        """`solve_s` is None in a step that carries on with an earlier decision."""
        rows: dict[str, Columns] = {name: {"step": step} for name in COLUMNS}
        rows["steps"] |= _NO_DEVICES
        rows["generators"] |= _NO_COMMITMENT
        _add(rows, self._network_rows(outcome, decision))
        for kind in devices_of(outcome.problem):
            _add(rows, kind.rows(outcome.dispatch))
        prices = _prices(outcome, decision, rows["buses"]["load_mw"])
        _add(rows, settle(outcome, prices, self.world.initial_mwh) | {"buses": prices})
        rows["generators"]["make_whole"] = paid = self.make_whole.pay(step, rows)
        rows["steps"] |= _decision_totals(decision, solve_s) | {"make_whole": paid.sum(), "plant_s": plant_s}
        rows["steps"] = self._step_row(step, outcome, decision, rows["steps"])
        if self.trips:
            rows["trips"] |= self.trips.rows(step)
        if solve_s is not None:
            rows["plans"] |= _plan_rows(decision.plan, outcome) | {"control_step": step // self.cadence.ratio}
            for column in COLUMNS["commitments"][1:] if decision.commitments else ():
                rows["commitments"][column] = [solve.get(column) for solve in decision.commitments]
        self._schemas = self._schemas or table_schemas(self.world.time_at(0.0).tz, tuple(decision.columns))
        return StepRows(self._schemas, rows)

    def _step_row(self, step: int, outcome: Outcome, decision: Decision, row: Columns) -> Columns:
        """Completes the row of the `steps` table with the devices' totals, the time, the status and any own columns."""
        for kind in devices_of(outcome.problem):
            for name, values in kind.totals(outcome.dispatch).items():
                row[name] = values[0]
        troubled = any(row[column] > DEGRADED_MW for column in TROUBLES) or outcome.power_flow != "converged"
        time_h = self.cadence.time_h(step)
        # The one list gives the table its one row.
        when = {
            "time_h": [time_h],
            "time": self.world.clock.epoch_us(time_h),
            "control_step": step // self.cadence.ratio,
        }
        row = when | row | {"power_flow": outcome.power_flow}
        row["status"] = "degraded" if troubled or decision.fallback else "ok"
        if not decision.columns:
            return row
        return {own_name(name, decision.columns): value for name, value in row.items()} | decision.columns

    def _network_rows(self, outcome: Outcome, decision: Decision) -> dict[str, Columns]:
        problem, dispatch = outcome.problem, outcome.dispatch
        network, voltage, basis = problem.network, dispatch.voltage_pu[0], decision.price_basis
        flows = s_from, s_to = branch_flows_mva(network, voltage)
        loading, excesses = loading_pct(network, voltage, flows), broken_limits(network, voltage, flows)
        given_way = from_each_kind(problem, lambda kind: kind.violations(dispatch))
        violations = self.log.add(network, excesses, given_way, self.cadence.step_h)
        buses, branches = _element_columns(network)
        buses = buses | {
            "vm_pu": abs(voltage),
            "va_deg": np.angle(voltage, deg=True),
            "violation_pu": excesses.voltage_pu,
        }
        branches = branches | {"loading_pct": loading}
        branches |= {"p_from_mw": s_from.real, "q_from_mvar": s_from.imag, "p_to_mw": s_to.real, "q_to_mvar": s_to.imag}
        if decision.prices is not None:
            branches["shadow_price"] = 0.0 if basis is None else basis.shadow_prices * network.live_branches
        unserved_mw, sizes = dispatch.unserved_mva[0].real, zip(violations["kind"], violations["size"], strict=True)
        shedding_buses = np.count_nonzero(unserved_mw > DEGRADED_MW)
        totals = {
            **extremes(network, voltage, loading, excesses),
            "unserved_buses": shedding_buses,
            "most_unserved_bus": network.buses.number[unserved_mw.argmax()] if shedding_buses else 0,
            "overload_mva": network.base_mva * excesses.rating_pu.max(initial=0),
            "angle_violation_deg": np.degrees(excesses.angle_rad.max(initial=0)),
            "ramp_violation_mva": max((size for kind, size in sizes if "ramp" in kind), default=0.0),
            "violations": len(violations["size"]),
            "longest_violation_h": self.log.lasted_h.max(),
        }
        return {"buses": buses, "branches": branches, "violations": violations, "steps": totals}


def _add(rows: dict[str, Columns], more: dict[str, Columns]) -> None:
    for table, columns in more.items():
        rows[table] |= columns


@per_network
def _element_columns(network: Network) -> tuple[Columns, Columns]:
    """Those of the `buses` and `branches` tables that depend on the network alone."""
    number, branches = network.buses.number, network.branches
    ends = {"from_bus": number[branches.from_bus], "to_bus": number[branches.to_bus]}
    return (
        {"bus": number, "shunt_mvar": susceptance_mvar(network)},
        {"branch": 1 + np.arange(len(branches)), "in_service": network.live_branches} | ends,
    )


def _prices(outcome: Outcome, decision: Decision, load_mw: Floats) -> Columns:
    if decision.prices is None:
        return {}
    prices = with_dead_buses_priced(outcome.problem, np.asarray(decision.prices))[0]
    return price_parts(outcome.problem.network, prices, load_mw, decision.price_basis)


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
    totals = from_each_kind(outcome.problem, lambda kind: kind.totals(plan.dispatch))
    return when | _NO_DEVICES | plan.costs | expected | totals
