"""`solve`: one horizon, solved once and written as a run's tables."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from time import perf_counter

import numpy as np

from controllers import Decision, Observation, Plan, RecedingHorizon, System
from controllers.days import return_goals
from controllers.receding import with_security
from controllers.security.figures import solve_summary
from forecasts.forecaster import build_forecaster
from grid.messages import joined
from opf.horizon.formulation import storage_power_mw
from opf.model.problem import HorizonProblem, Terminal
from opf.model.solution import Solution
from scenarios.config.loading import ConfigSource, Overrides, load_config
from scenarios.world import World, build_world
from sim.clock import Cadence
from sim.loop.closed_loop import build_controller
from sim.output.folder import plain
from sim.output.opening import Folder, open_store
from sim.output.result import Result
from sim.output.store import Store
from sim.plant import Plant
from sim.plant.outcome import Actuals, Outcome
from sim.recording.recorder import Recorder, gap_of
from sim.recording.summary import Summary, totals, unfinished

_BALANCED_PU = 1e-5


def solve(
    config: ConfigSource = None,
    out: Folder | None = None,
    *,
    overrides: Overrides = (),
    overwrite: bool = False,
    foresight: bool = False,
) -> Result:
    """Solve the first horizon of a configuration, or one hour of a bare case at its own load.

    All load must be served. If it cannot be, the status is `infeasible` and the tables are empty.

    `foresight` gives the best that any controller could do: the whole run in one solve, knowing the true future, with
    storage back at its starting energy at each day's end, and shortage priced as in a run.
    """
    began = perf_counter()
    settings = load_config(config, overrides)
    if foresight:
        whole = {"horizon_h": settings.time.steps * settings.time.step_h, "shrink_horizon": True, "time_limit_s": None}
        settings = settings.with_perfect_forecast()
        settings = settings.model_copy(update={"controller": settings.controller.model_copy(update=whole)})
    world = build_world(settings)
    controller = build_controller(world)
    assert isinstance(controller, RecedingHorizon)
    cadence = Cadence(settings.horizon_steps(0), settings.time.step_min, 1)
    summary = unfinished("solve", world, cadence)
    with open_store(out, settings, summary, overwrite) as store:
        summary = _solve_into(store, world, controller, cadence, foresight, summary)
        return store.finish(plain(summary | {"wall_s": perf_counter() - began}))


def _solve_into(
    store: Store, world: World, controller: RecedingHorizon, cadence: Cadence, foresight: bool, summary: Summary
) -> Summary:
    """Writes the tables, and returns the finished summary."""
    system, forecast = controller.system, build_forecaster(world).issue(0.0)

    edges, state = cadence.horizon_edges_h(0, cadence.steps), Plant(system, world.participation).state
    observation, solve_began = Observation(edges, state.stored_mwh, state.p_mw, state.q_mvar), perf_counter()
    if foresight:
        terminal = Terminal(goals=return_goals(system, forecast, edges))
        problem = replace(system.problem(observation, forecast), terminal=terminal)
    else:
        controller.policy.must_hold = True
        problem = replace(controller.problem(observation, forecast), shortage=None)
    day_plan_s = perf_counter() - solve_began
    solution = controller.solver(forecast, final=not foresight)(problem, controller.options, None)
    solve_s = perf_counter() - solve_began

    recorder = Recorder(world, cadence)
    if solution.usable:
        plan = Plan.of(edges, problem, solution)
        shared = replace(
            with_security(plan.decision(), solution),
            attempts=(solution,),
            gamma=problem.terminal.gamma,
            day_plan_s=day_plan_s,
            message=joined(solution.message, controller.policy.fault),
        )
        shared = replace(shared, fallback=shared.fallback or ("no_day_plan" if controller.policy.fault else ""))
        for step, outcome in enumerate(_outcomes(world, system, problem, solution, plan)):
            reference = float(controller.policy.reference_mwh(edges[step + 1]).sum())
            decision: Decision = replace(shared, prices=plan.prices.active[step], reference_mwh=reference)
            store.append(step, recorder.tables(step, outcome, decision, None if step else solve_s, 0.0))
        store.close()
        summary |= totals(store.read("steps"), cadence.step_h, world, outcome.energy_mwh)
    else:
        store.append(0, recorder.empty())
        store.close()
        summary |= {"status": solution.status, "finished": True, "message": "", "cost": None, "unserved_mwh": None}
    return solution.details | summary | _solution_summary(solution, summary) | solve_summary(solution)


def _solution_summary(solution: Solution, summary: Summary) -> Summary:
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
    if solution.lower_bound is not None:
        added["lower_bound"] = solution.lower_bound
        added["gap"] = gap_of(solution)
    return added


def _outcomes(
    world: World, system: System, problem: HorizonProblem, solution: Solution, plan: Plan
) -> Iterator[Outcome]:
    """The solution itself where it obeys the AC equations. One that does not, such as a DC plan, goes to the plant."""
    dispatch, usable = solution.dispatch, storage_power_mw(problem) > 0
    plant = Plant(system, world.participation)
    for step, network in enumerate(problem.networks):
        load, wind = problem.load_mva[step] * network.buses.in_service, problem.wind_available_mw[step]
        points = plan.decision(step).set_points
        if solution.residuals.balance_pu > _BALANCED_PU:
            plant.receive(points, system.step_h)
            yield plant.operate(Actuals(network, load, wind, usable[step]), system.step_h)
            continue
        yield Outcome(
            network=network,
            voltage_pu=dispatch.voltage_pu[step],
            load_mva=load,
            unserved_mva=np.where(network.islands.energised & (points.shed_mw == 0), 0, dispatch.unserved_mva[step]),
            p_mw=points.p_mw - points.surplus_mw,
            q_mvar=points.q_mvar,
            surplus_mw=np.asarray(points.surplus_mw),
            wind_available_mw=wind,
            wind_mw=dispatch.wind_mw[step],
            storage_mw=points.storage_mw,
            initial_mwh=dispatch.energy_mwh[step - 1] if step else problem.initial_mwh,
            energy_mwh=dispatch.energy_mwh[step],
        )
