"""The contents of summary.json."""

import pandas as pd

from controllers import Observation, System
from opf.devices import COST_ITEMS, from_each_kind
from opf.model.named import Values
from scenarios.config.bundle import input_hashes
from scenarios.world import World
from sim.clock import Cadence
from sim.output.folder import FORMAT_VERSION, Summary, package_version
from sim.output.tables import with_own_names
from sim.recording.recorder import DEGRADED_MW, TROUBLES
from sim.recording.settlement import settlement_summary


def unfinished(command: str, world: World, cadence: Cadence) -> Summary:
    """What is known at the start. It stays on disk, with the totals so far, if the run is killed."""
    config = world.config
    return {
        "format_version": FORMAT_VERSION,
        "package_version": package_version(),
        "command": command,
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
        "notes": [*world.notes, *cadence.notes(world)],
    }


def totals(steps: pd.DataFrame, cadence: Cadence, system: System, world: World, final_state: Values) -> Summary:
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
        "message": _troubles(steps, step_h),
        "steps": len(steps),
        **costs,
        "total_cost": sum(costs.values()),
        **settlement_summary(steps),
        "emissions_t": steps.emissions_t.sum() if world.network.generators.emissions_t_per_mwh.any() else None,
        "losses_mwh": energy["losses_mw"],
        **from_each_kind(first, lambda kind: kind.summary(energy, final_state)),
        "violation_steps": violated,
        "violation_h": violated * step_h,
        "longest_violation_h": steps.longest_violation_h.max(),
        "worst_overload_mva": steps.overload_mva.max(),
        "worst_loading_pct": steps.max_loading_pct.max(),
        "worst_voltage_violation_pu": steps.voltage_violation_pu.max(),
        "fallback_steps": (steps.fallback != "").sum(),
        "diverged_steps": (steps.power_flow != "converged").sum(),
        "unconverged_solves": (steps.solved & (steps.solver_status == "feasible")).sum(),
        "solves": len(solves),
        "solve_s": solves.sum(),
        "median_solve_s": solves.median(),
        "longest_solve_s": solves.max(),
    }


def _troubles(steps: pd.DataFrame, step_h: float) -> str:
    """Why a run is degraded."""

    def in_steps(chosen: pd.Series) -> str:
        count, first = chosen.sum(), steps.step[chosen].iloc[0]
        return f"in step {first}" if count == 1 else f"in {count} steps, first in step {first}"

    found = []
    for column, what in reversed(TROUBLES.items()):
        if (chosen := steps[column] > DEGRADED_MW).any():
            found.append(f"{step_h * steps[column].sum():,.3f} MWh {what} {in_steps(chosen)}")
    for remedy, what in (("shed_load", "until load was cut off"), ("blackout", "and an island was blacked out")):
        if (chosen := steps.power_flow == remedy).any():
            found.append(f"the power flow had no solution {what} {in_steps(chosen)}")
    for fallback in steps.fallback[steps.fallback != ""].unique():
        chosen = steps.fallback == fallback
        found.append(f"fallback {fallback} {in_steps(chosen)} ({steps.message[chosen].iloc[0]})")
    return "; ".join(found)
