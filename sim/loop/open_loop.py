"""`solve`: one horizon, solved once and written as a run's tables."""

from dataclasses import asdict, replace
from math import gcd
from time import perf_counter

import numpy as np

from controllers import Plan, RecedingHorizon, System
from controllers.attempts import Solver, describe_violations, solve_in_turn
from controllers.commitment import Committer
from controllers.days import return_goals
from controllers.receding import with_security
from controllers.security.figures import solve_summary
from forecasts.forecaster import build_forecaster
from grid.arrays import Ints
from grid.messages import joined
from opf.devices.kind import NEGLIGIBLE_MW
from opf.model.problem import HorizonProblem, Terminal
from opf.model.solution import Solution
from scenarios.config.overrides import Overrides
from scenarios.config.pglib_uc import read_pglib_uc
from scenarios.loading import ConfigSource, load_config
from scenarios.world import World, build_world
from sim.caller_settings import keeps_caller_settings
from sim.clock import Cadence
from sim.loop.commitment import committed, with_commitment_summary, with_commitments
from sim.loop.pglib_uc import solve_pglib_uc
from sim.output.folder import Summary, plain
from sim.output.opening import Folder, open_store
from sim.output.result import Result
from sim.output.store import Store
from sim.plant import Plant
from sim.recording.recorder import Recorder, gap_of
from sim.recording.summary import totals, unfinished

_BALANCED_PU = 1e-5


@keeps_caller_settings()
def solve(
    config: ConfigSource = None,
    out: Folder | None = None,
    *,
    overrides: Overrides = (),
    overwrite: bool = False,
    foresight: bool = False,
) -> Result:
    """Solve the first horizon of a configuration once, or one hour of a case alone, and return its `Result`.

    All load must be served. If it cannot be, the status is `infeasible` and the tables are empty.

    With `foresight`, the whole run is one OPF that knows the actual future, which is the best that any controller could
    do. Storage then returns to its starting energy at the end of each day, and load may be shed as in a run.
    """
    began = perf_counter()
    settings = load_config(config, overrides)
    if (instance := read_pglib_uc(settings.network)) is not None:
        return solve_pglib_uc(instance, settings, out, overwrite)
    if foresight:
        whole = {"horizon_h": settings.time.steps * settings.time.step_h, "shrink_horizon": True, "time_limit_s": None}
        settings = settings.with_perfect_forecast()
        settings = settings.model_copy(update={"controller": settings.controller.model_copy(update=whole)})
    world = build_world(settings)
    controller = RecedingHorizon(System.of(world))
    cadence = Cadence(settings.horizon_steps(0), settings.time.step_min, 1)
    cadence, starts = _foresight_steps(world) if foresight else (cadence, np.arange(cadence.steps))
    summary = unfinished("solve", world, cadence)
    with open_store(out, world, summary, overwrite) as store:
        summary = _solve_into(store, world, controller, cadence, starts, foresight, summary)
        return store.finish(plain(summary | {"wall_s": perf_counter() - began}))


def _foresight_steps(world: World) -> tuple[Cadence, Ints]:
    """The rows of the tables, and those at which a step of the solve starts.

    A control step is divided wherever the plant would see a change of the network within it. Mean load and wind cost no
    more than their detail does, unless ramp limits or prices make the detail matter.
    """
    fine = Cadence.of(world)
    starts = {*range(0, fine.steps, fine.ratio), *map(fine.first_step_from, world.change_times_h)} - {fine.steps}
    if fine.ratio > 1 and (world.ramps is not None or world.tariff is not None):
        edges = fine.step_h * np.arange(fine.steps + 1)
        series = np.hstack([world.load_mva(edges), world.wind_mw(edges), world.weather["price"].actual(edges)])
        changes = abs(np.diff(series, axis=0)) > NEGLIGIBLE_MW
        starts |= {*(1 + np.flatnonzero(changes.any(axis=1))).tolist()}
    joined_steps = gcd(fine.ratio, *starts)
    return replace(fine, ratio=fine.ratio // joined_steps), np.array(sorted(starts)) // joined_steps


def _solve_into(
    store: Store,
    world: World,
    controller: RecedingHorizon,
    rows: Cadence,
    starts: Ints,
    foresight: bool,
    summary: Summary,
) -> Summary:
    """Writes the tables, and returns the finished summary."""
    system, forecast = controller.system, build_forecaster(world).issue(0.0)
    edges, plant = np.array([rows.time_h(row) for row in (*starts, rows.steps)]), Plant(system, world.participation)
    commitments = []
    if world.config.unit_commitment is not None:
        committer = Committer(system, world.config)
        forecast, commitments = committer.decide(plant.observe(edges), forecast), committer.take_rows()
    source, began = world if foresight else forecast, perf_counter()
    if foresight:
        problem = replace(system.problem(plant.observe(edges), world), control_step=starts // rows.ratio)
        problem = committed(problem, forecast.commitment)
        problem = replace(problem, terminal=Terminal(goals=return_goals(system, forecast, edges)))
    else:
        problem = replace(controller.problem(plant.observe(edges), forecast), shortage=None)
    day_plan_s = perf_counter() - began
    solver = controller.solver(forecast, final=not foresight)
    problem, solution, soft_note = _solve_once(controller, solver, problem, foresight)
    solve_s, recorder, fault = perf_counter() - began, Recorder(world, rows), controller.policy.fault
    if not solution.usable:
        store.append(0, recorder.empty())
        store.close()
        summary |= {"status": solution.status, "finished": True, "message": "", "cost": None, "unserved_mwh": None}
        return _with_solution(summary, solution)

    plan = Plan.of(edges, problem, solution)
    shared = replace(with_security(plan.decision(), solution), attempts=(solution,), day_plan_s=day_plan_s)
    shared = replace(shared, gamma=problem.terminal.gamma, message=joined(solution.message, fault))
    if soft_note:
        shared = replace(shared, fallback="soft_limits", message=joined(soft_note, shared.message))
    shared = replace(shared, fallback=shared.fallback or ("no_day_plan" if fault else ""))
    shared = with_commitments(shared, commitments)
    for row, step in enumerate(np.repeat(np.arange(len(starts)), np.diff(starts, append=rows.steps)).tolist()):
        actual = replace(
            system.problem(plant.observe(edges[step : step + 2]), source), step_h=np.diff(rows.edges_h(row))
        )
        actual = committed(actual, forecast.commitment if foresight else None)
        if solution.residuals.balance_pu > _BALANCED_PU:  # a DC plan, for one, is not yet a state of the network
            outcome = plant.operate(actual, plan.decision(step).set_points)
        else:
            outcome = plant.advance(actual, solution.dispatch.take(np.array([step])))
        reference = float(controller.policy.reference_mwh(edges[step + 1]).sum())
        decision = replace(
            shared, prices=plan.prices.active[step], price_basis=plan.basis(step), reference_mwh=reference
        )
        store.append(row, recorder.rows(row, outcome, decision, None if row else solve_s, 0.0))
    store.close()
    summary |= totals(store.read("steps"), store.read("trips"), rows, system, world, plant.state)
    summary = with_commitment_summary(summary, store.read("commitments"))
    return _with_solution(summary, solution)


def _solve_once(
    controller: RecedingHorizon, solver: Solver, problem: HorizonProblem, foresight: bool
) -> tuple[HorizonProblem, Solution, str]:
    """The problem as solved, its solution, and what it needed of soft limits.

    Foresight falls back on them as a run does. A plain solve is asked whether the hard limits can be kept.
    """
    system, options = controller.system, controller.options
    if foresight and system.soft_limits is not None:
        tries = solve_in_turn(system, solver, problem, options, None)
        if tries.attempts:
            note = tries.message if tries.fallback == "soft_limits" else ""
            return tries.problem, tries.attempts[-1].with_effort_of(*tries.attempts), note
    problem = replace(problem, soft=system.soft_limits) if system.always_soft else problem
    solution = solver(problem, options, None)
    return problem, solution, describe_violations(solution)


def _with_solution(summary: Summary, solution: Solution) -> Summary:
    unsaid = "" if solution.message in summary["message"] else solution.message
    added = {
        "status": "degraded" if solution.status == "feasible" else summary["status"],
        "solver_status": solution.status,
        "message": joined(unsaid, summary["message"]),
        "objective": solution.objective if solution.usable else None,
        "iterations": solution.iterations,
        "inner_iterations": solution.inner_iterations,
        "residuals": asdict(solution.residuals),
        "timings": asdict(solution.timings),
    }
    if solution.usable and solution.violations:
        added["violation_penalty"] = solution.violation_penalty
    if solution.lower_bound is not None:
        added["lower_bound"] = solution.lower_bound
        added["gap"] = gap_of(solution)
    return solution.details | summary | added | solve_summary(solution)
