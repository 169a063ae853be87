"""`plan`: how much wind each candidate site can host (chapters IX and X)."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from controllers.observation import Observation, System
from controllers.security.figures import reported, solve_summary
from controllers.security.solver import SecureSolver
from forecasts.forecaster import build_forecaster
from grid.arrays import Floats
from grid.devices import StorageUnits
from grid.errors import InputError
from grid.files import user_path, write_atomically
from opf.model.problem import HorizonProblem
from opf.secure.search import SecureSolution, solve_secure
from scenarios.config.bundle import input_hashes, save_config
from scenarios.config.overrides import Overrides
from scenarios.config.root import Config
from scenarios.loading import ConfigSource, load_config
from scenarios.world import World, build_world
from sim.caller_settings import keeps_caller_settings
from sim.output.folder import claimed, plain, summary_header, write_json

# What `most_wind` would give up to move one output or voltage from its limit to the middle of its range.
_HEADROOM_MW = 0.3
_LEAST_FORECAST = 0.01  # of capacity


@dataclass(frozen=True, eq=False)
class WindPlan:
    """The result of `plan_wind`."""

    summary: dict[str, Any]
    """The contents of `summary.json`, such as `status` and `wind_hosted_mw`."""
    sites: pd.DataFrame
    """Each site's `name`, `bus`, `capacity_mw`, `hosted_mw`, `output_mw` and `peak_mw`."""
    generators: pd.DataFrame
    """Each `generator`, with its `bus`, `p_mw`, `vm_pu`, `participation` and `reserve_mw`."""

    def lines(self) -> list[str]:
        """The result in sentences, as the command prints it."""
        summary = self.summary
        if summary["wind_hosted_mw"] is None:
            return [f"No plan ({summary['status']}): {summary['message']}"]
        lines = [f"The sites can host {summary['wind_hosted_mw']:,.1f} MW of {self.sites.capacity_mw.sum():,.1f} MW."]
        lines += [f"  {site.name} (bus {site.bus}): {site.hosted_mw:,.1f} MW" for site in self.sites.itertuples()]
        lines.append(f"Generation costs {summary['cost']:,.0f} $/h, and reserve {summary['reserve_cost']:,.0f} $/h.")
        lines.append(
            f"All {summary['scenarios']:,} scenarios hold, on a support set of {summary['support_scenarios']}: "
            f"the probability of a violation is at most {summary['violation_bound']:.2%}."
        )
        if summary["violation_rate"] is not None:
            lines.append(
                f"Measured on {summary['validation_scenarios']:,} fresh scenarios: {summary['violation_rate']:.2%}."
            )
        return lines + [summary["message"]] * bool(summary["message"])


@keeps_caller_settings()
def plan_wind(
    config: ConfigSource, out: Path | str | None = None, *, overrides: Overrides = (), overwrite: bool = False
) -> WindPlan:
    """Find how much wind each site can host, and return a `WindPlan`. A failure is reported in its status."""
    began = perf_counter()
    config = load_config(config, overrides)
    world = build_world(_for_planning(config))
    solver, problem = SecureSolver(world), _one_hour(world, System.of(world))
    _check_forecast(world, problem.wind_available_mw[0])
    folder = None if out is None else user_path(out)
    with nullcontext() if folder is None else claimed(folder, overwrite):
        plan = _plan(config, world, solver, problem)
        plan.summary["wall_s"] = perf_counter() - began
        if folder is not None:
            _write(plan, config, folder)
    return plan


def _plan(config: Config, world: World, solver: SecureSolver, problem: HorizonProblem) -> WindPlan:
    forecast_mw, capacity_mw = problem.wind_available_mw[0], world.wind.capacity_mw
    # A scenario is the factors E of section 9.1 on a site's output, and the share of it that is taken is the decision.
    scale = capacity_mw / forecast_mw if config.planning.hosted == "output" else np.ones(len(capacity_mw))
    problem = replace(problem, wind_available_mw=scale * forecast_mw[None])
    lead_h, options = solver.lead_h(config.time.step_h), world.config.controller.solve_options()
    # ξ₁ and ξ₂ of (10.1a). Even a slight cost would push the dispatch onto limits that do not bound the wind.
    most_wind = config.planning.objective == "most_wind"
    cost_weight, wind_weight = (0.0, 1.0) if most_wind else (1.0, config.planning.wind_value)
    requirement = replace(
        solver.requirement,
        wind_mw=scale * solver.scenarios(forecast_mw, lead_h),
        cost_weight=cost_weight,
        headroom_value=_HEADROOM_MW if most_wind else 0.0,
        wind_value=wind_weight * capacity_mw / problem.wind_available_mw[0],
    )
    result = solve_secure(problem, requirement, options)
    solution = reported(
        result, config.security.scenarios.beta, options, scale * solver.fresh_scenarios(forecast_mw, lead_h)
    )
    sites, generators = _tables(result)
    errors_mw = (result.last.policy.wind_share * (requirement.wind_mw - problem.wind_available_mw)).sum(axis=1)
    figures = {
        "wind_hosted_mw": sites.hosted_mw.sum(),
        "cost": solution.cost,
        "reserve_cost": result.last.reserve_cost,
        "largest_error_mw": abs(errors_mw).max(),
    }
    sound = solution.status == "ok" and not result.unsecured
    summary = {
        **summary_header("plan"),
        "network": world.network.name,
        "seed": config.seed,
        "input_hashes": input_hashes(config),
        "status": solution.status if sound or not solution.usable else "degraded",
        "finished": True,
        "message": solution.message,
        "goal": config.planning.objective,
        "step_h": 1.0,
        "unserved_mwh": 0.0 if solution.usable else None,
        "iterations": solution.iterations,
        "solve_s": solution.timings.total_s,
        **solve_summary(solution),
        **(figures if solution.usable else dict.fromkeys(figures)),
        "notes": world.notes,
    }
    rows = slice(None if solution.usable else 0)
    return WindPlan(plain(summary), sites[rows], generators[rows])


def _for_planning(config: Config) -> Config:
    if config.controller.method not in ("acqp", "dc", "scenario"):
        raise InputError(f"controller.method: `plan` cannot use {config.controller.method}. Leave the key out")
    if config.shunts.switchable != "none":
        raise InputError("shunts.switchable: `plan` keeps every shunt as the case has it. Leave the key out")
    security: dict[str, Any] = {"participation": config.planning.participation, "curtailment": True}
    if config.controller.method == "dc":
        security["model"] = "dc"
    return config.model_copy(
        update={
            "controller": config.controller.model_copy(update={"method": "scenario"}),
            "security": config.security.model_copy(update=security),
        }
    )


def _one_hour(world: World, system: System) -> HorizonProblem:
    observation = Observation.of(edges_h=np.array([0.0, system.step_h]), **system.initial_state())
    problem = system.problem(observation, build_forecaster(world).issue(0.0))
    bare = replace(problem, storage=StorageUnits(), initial_mwh=np.zeros(0), storage_available=None, inflow_mw=None)
    return replace(bare, step_h=np.ones(1), ramps=None, shortage=None)


def _check_forecast(world: World, forecast_mw: Floats) -> None:
    for site in np.flatnonzero(np.isfinite(world.wind.rating_mva)):
        cause = f"site {world.wind.name[site]} has a rating_mva, but `plan` sizes sites at unity power factor"
        raise InputError(f"{'solar' if world.is_solar[site] else 'wind'}.sites: {cause}. Leave the key out")
    connected = world.network_at(0.0).islands.energised[world.wind.bus]
    for site in np.flatnonzero(~connected):
        raise InputError(
            f"wind.sites: the bus of {world.wind.name[site]} is not energised. Move the site, or remove it"
        )
    for site in np.flatnonzero(forecast_mw <= _LEAST_FORECAST * world.wind.capacity_mw):
        raise InputError(
            f"wind.profile: site {world.wind.name[site]} has next to no wind in the first step, and `plan` takes each "
            "scenario as a multiple of that forecast. Give it a capacity, and a typical capacity factor such as 0.5"
        )


def _tables(result: SecureSolution) -> tuple[pd.DataFrame, pd.DataFrame]:
    step, policy, dispatch = result.step, result.last.policy, result.solution.dispatch
    wind, fleet, number = step.problem.wind, step.network.generators, step.network.buses.number
    sites = {
        "name": wind.name,
        "bus": number[wind.bus],
        "capacity_mw": wind.capacity_mw,
        "hosted_mw": policy.wind_share * wind.capacity_mw,
        "output_mw": dispatch.wind_mw[0],
        "peak_mw": policy.wind_share * step.requirement.wind_mw.max(axis=0),
    }
    generators = {
        "generator": np.arange(1, len(fleet) + 1),
        "bus": number[fleet.bus],
        "p_mw": dispatch.p_mw[0],
        "vm_pu": abs(dispatch.voltage_pu[0, fleet.bus]),
        "participation": policy.participation,
        "reserve_mw": result.reserve_mw,
    }
    return pd.DataFrame(sites), pd.DataFrame(generators)[~step.network.is_converter]


def _write(plan: WindPlan, config: Config, folder: Path) -> None:
    (folder / "report.html").unlink(missing_ok=True)
    save_config(config, folder)
    for name, table in (("sites", plan.sites), ("generators", plan.generators)):
        write_atomically(folder / f"{name}.parquet", table.to_parquet(index=False))
    write_json(folder / "summary.json", plan.summary)
