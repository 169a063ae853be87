"""`solve` on a PGLib-UC file: its commitment and dispatch, as the library's model statement defines them."""

from dataclasses import asdict, replace
from time import perf_counter

import numpy as np

from controllers import Decision, Plan, System
from grid.arrays import Bools
from grid.errors import InputError
from grid.network import Network
from opf.commitment.problem import CommitmentOptions, CommitmentProblem
from opf.commitment.search import commit
from opf.devices.commitment import CommitmentKind
from opf.devices.kind import NEGLIGIBLE_MW
from opf.model.problem import HorizonProblem
from opf.model.solution import Prices, Timings
from scenarios.config.pglib_uc import Instance
from scenarios.config.root import Config
from scenarios.config.sections.commitment import UnitCommitment
from scenarios.loading import load_config
from scenarios.world import World
from scenarios.world.pglib_uc import instance_world
from sim.clock import Cadence
from sim.output.folder import plain
from sim.output.opening import Folder, open_store
from sim.output.result import Result
from sim.plant import Plant
from sim.recording.recorder import Recorder
from sim.recording.summary import totals, unfinished

_MAY_BE_SET = {"report", "controller", "unit_commitment", "unit_commitment.gap", "unit_commitment.time_limit_s"}


def solve_pglib_uc(instance: Instance, config: Config, out: Folder | None, overwrite: bool) -> Result:
    began, settings = perf_counter(), config.unit_commitment or UnitCommitment()
    _refuse_other_keys(config, settings)
    world = instance_world(instance, config)
    system, rows, as_given = System.of(world), Cadence.of(world), replace(world, config=config)
    summary = unfinished("solve", as_given, rows) | {"method": "milp", "horizon_h": instance.time_periods}
    with open_store(out, as_given, summary, overwrite) as store:
        problem, least_mw = _problem(instance, world, system)
        found = commit(problem, CommitmentOptions("none", settings.gap, settings.time_limit_s))
        solve_s, recorder = perf_counter() - began, Recorder(world, rows)
        summary |= {"finished": True, "solver_status": found.status, "iterations": 1}
        summary["timings"] = asdict(Timings(qp_s=solve_s, total_s=solve_s))
        if found.dispatch is None:
            store.append(0, recorder.empty())
            store.close()
            summary |= {"status": found.status, "message": found.message, "cost": None, "unserved_mwh": None}
            return store.finish(plain(summary | {"wall_s": perf_counter() - began}))

        horizon, plant = problem.horizon, Plant(system, world.participation)
        dispatch = found.dispatch.changed(wind_mw=found.dispatch.wind_mw + least_mw)
        horizon = replace(
            horizon,
            networks=tuple(_running(world.network, on) for on in found.on),
            load_mva=horizon.load_mva + least_mw.sum(axis=1, keepdims=True),
            wind_available_mw=horizon.wind_available_mw + least_mw,
        )
        none = np.zeros((horizon.steps, 1))
        plan = Plan(
            horizon.edges_h, dispatch, Prices(none, none, none), found.on, none, horizon.wind_available_mw, none
        )
        for step in range(horizon.steps):
            series = {name: horizon[name][step : step + 1] for name in ("networks", "load_mva", "wind_available_mw")}
            actual = replace(system.problem(plant.observe(rows.edges_h(step)), world), **series)
            outcome = plant.advance(actual, dispatch.take(np.array([step])))
            decision = Decision(plan.decision(step).set_points)
            store.append(step, recorder.rows(step, outcome, decision, None if step else solve_s, 0.0))
        store.close()
        summary |= totals(store.read("steps"), store.read("trips"), rows, system, world, plant.state)
        summary |= {"objective": found.objective, "lower_bound": found.lower_bound, "gap": found.gap}
        summary |= {"status": "ok" if found.status == "ok" else "degraded", "message": found.message}
        return store.finish(plain(summary | {"wall_s": perf_counter() - began}))


def _running(network: Network, on: Bools) -> Network:
    """The model has no voltages, so its bus stays energised even with every unit off."""
    running = network.running_only(on)
    vars(running)["islands"] = network.islands
    return running


def _refuse_other_keys(config: Config, settings: UnitCommitment) -> None:
    bare, plain_config = load_config(config.network), Config(network=config.network)
    changed = [key for key, value in config if value not in (getattr(bare, key), getattr(plain_config, key))]
    changed += [f"unit_commitment.{key}" for key, value in settings if value != getattr(UnitCommitment(), key)]
    changed = [key for key in changed if key not in _MAY_BE_SET]
    if changed:
        raise InputError(
            f"{changed[0]}: a PGLib-UC file states its whole problem; set only unit_commitment.gap and time_limit_s"
        )


def _problem(instance: Instance, world: World, system: System) -> tuple[CommitmentProblem, np.ndarray]:
    """Also the (steps, sites) least output of the renewables, which the problem has taken off the load."""
    steps, network, data = instance.time_periods, world.network, system.fleets[CommitmentKind.FLEET]
    sites, units = instance.renewable_generators.values(), instance.thermal_generators.values()
    least, most = (
        np.array([getattr(site, key) for site in sites]).reshape(len(sites), steps).T
        for key in ("power_output_minimum", "power_output_maximum")
    )
    rise, fall = np.array([(unit.ramp_up_limit, unit.ramp_down_limit) for unit in units]).T
    fleet = network.generators
    lower = np.fmin(np.fmax(fleet.p_min_mw, data.initial_mw - fall), fleet.p_max_mw)
    upper = np.fmax(np.fmin(fleet.p_max_mw, data.initial_mw + rise), lower)
    first = replace(network, generators=replace(fleet, p_min_mw=lower, p_max_mw=upper))
    load = (instance.demand - least.sum(axis=1))[:, None] + 0j
    horizon = HorizonProblem(
        (first, *[network] * (steps - 1)), np.ones(steps), load, world.wind, most - least, world.storage, np.zeros(0)
    )
    every = np.ones((steps, len(fleet)), bool)
    must_run = every & [unit.must_run for unit in units]
    must_run[0] |= lower > fleet.p_min_mw + NEGLIGIBLE_MW
    problem = CommitmentProblem(
        horizon,
        data,
        every[0],
        data.initial_h,
        data.initial_mw,
        must_run,
        headroom_mw=np.array(instance.reserves),
        moves_mw=(every * rise, every * fall),
        holds_voltage=False,
    )
    return problem, least
