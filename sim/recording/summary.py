"""The contents of summary.json."""

import pandas as pd

from controllers import Observation, System
from opf.devices import COST_ITEMS, from_each_kind
from opf.model.named import Values
from scenarios.config.bundle import input_hashes
from scenarios.world import World
from sim.clock import Cadence
from sim.output.folder import Summary, summary_header
from sim.output.tables import with_own_names
from sim.recording.adequacy import adequacy_warnings
from sim.recording.message import run_message
from sim.recording.settlement import capital_charge, settlement_summary
from sim.recording.wording import WARNING


def unfinished(command: str, world: World, cadence: Cadence) -> Summary:
    """What is known at the start. It stays on disk, with the totals so far, if the run is killed."""
    config, warnings = world.config, adequacy_warnings(world, cadence.control_steps)
    return {
        **summary_header(command),
        "status": "failed",
        "finished": False,
        "message": "this has not finished" + ("; complete it with --resume" if command == "run" else ""),
        "network": world.network.name,
        "method": config.controller.method,
        "seed": config.seed,
        "input_hashes": input_hashes(config),
        "step_h": cadence.step_h,
        "control_step_h": config.time.step_h,
        "duration_h": cadence.time_h(cadence.steps),
        "horizon_h": config.controller.horizon_h,
        "steps": 0,
        "cost": 0.0,
        "unserved_mwh": 0.0,
        "wall_s": 0.0,
        "storage_capacity_mwh": world.storage.energy_mwh.sum(),
        "initial_energy_mwh": world.initial_mwh.sum(),
        "events": [
            {key: getattr(event, key) for key in ("type", "description", "start_h", "end_h", "announced")}
            for event in world.events
        ],
        "notes": [*world.notes, *cadence.notes(world), *(WARNING + text for text in warnings)],
    }


def totals(
    steps: pd.DataFrame, trips: pd.DataFrame, cadence: Cadence, system: System, world: World, final_state: Values
) -> Summary:
    steps, step_h = with_own_names(steps), cadence.step_h
    if "reserve_cost_per_h" in steps:  # steps that format 1 wrote before an interruption have only this
        steps = steps.fillna({"reserve_cost": step_h * steps.reserve_cost_per_h})
    costs = {item: steps[item].sum() for item in COST_ITEMS}
    energy = {column: step_h * steps[column].sum() for column in steps if column.endswith("_mw")}
    first = system.problem(Observation.of(edges_h=cadence.edges_h(0), **system.initial_state()), world)
    solves, violated = steps.solve_s[steps.solved], (steps.violations > 0).sum()
    return {
        "status": "ok" if (steps.status == "ok").all() else "degraded",
        "finished": True,
        "message": run_message(world, steps, trips, step_h),
        "steps": len(steps),
        **costs,
        "total_cost": sum(costs.values()),
        **settlement_summary(steps),
        "capital_charge": capital_charge(world, len(steps) * step_h),
        "emissions_t": steps.emissions_t.sum() if world.network.generators.emissions_t_per_mwh.any() else None,
        "losses_mwh": energy["losses_mw"],
        **from_each_kind(first, lambda kind: kind.summary(energy, final_state)),
        "violation_steps": violated,
        "violation_h": violated * step_h,
        "longest_violation_h": steps.longest_violation_h.max(),
        "worst_overload_mva": steps.overload_mva.max(),
        "worst_loading_pct": steps.max_loading_pct.max(),
        "worst_voltage_violation_pu": steps.voltage_violation_pu.max(),
        "trips": len(trips),
        "collapsed_trips": (trips.power_flow == "collapsed").sum(),
        "worst_trip_loading_pct": trips.max_loading_pct.max(),
        "worst_trip_min_vm_pu": trips.min_vm_pu.min(),
        "worst_trip_max_vm_pu": trips.max_vm_pu.max(),
        "fallback_steps": (steps.fallback != "").sum(),
        "diverged_steps": (steps.power_flow != "converged").sum(),
        "unconverged_solves": (steps.solved & (steps.solver_status == "feasible")).sum(),
        "solves": len(solves),
        "solve_s": solves.sum(),
        "median_solve_s": solves.median(),
        "longest_solve_s": solves.max(),
    }
