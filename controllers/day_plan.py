"""The coarse plan to the day's end, which tells a short horizon what lies beyond it."""

from dataclasses import replace

import numpy as np

from controllers.attempts import solve_in_turn
from controllers.days import DAY_H, elastic_goal
from controllers.decision import Plan
from controllers.observation import Observation, System
from forecasts.forecaster import Forecast
from grid.arrays import Floats
from opf import methods
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem, Terminal
from opf.model.solution import Guess
from scenarios.series import SAME_TIME_H


def day_problem(system: System, observation: Observation, forecast: Forecast, edges_h: Floats) -> HorizonProblem:
    """Long steps from the measured energy back to the starting energy.

    Each step takes the network of its middle. Were a generator out for a whole step because of a short stop, the plan
    would see a shortage that is not there. Ramp limits mean little at this step length, and are left out.
    """
    middles = (edges_h[:-1] + edges_h[1:]) / 2
    instants = np.stack([middles, middles + 1e-4], axis=1).ravel()
    goal = elastic_goal(system, len(middles) - 1, system.initial_mwh, system.initial_mwh)
    return replace(
        system.problem(replace(observation, edges_h=edges_h), forecast),
        networks=forecast.networks(instants)[::2],
        storage_available=forecast.storage_available(instants)[::2],
        terminal=Terminal(goals=(goal,)),
        ramps=None,
    )


def solve_day(system: System, problem: HorizonProblem, edges_h: Floats, earlier: Plan | None) -> Plan | str:
    """The plan, or why there is none. A DC controller plans its day in DC, and every other by AC-QP."""
    settings = system.settings
    options = SolveOptions("dc" if settings.method == "dc" else "acqp", settings.start, threads=settings.threads)
    tries = solve_in_turn(system, methods.solve, problem, options, _guess(earlier, edges_h))
    return (
        f"the day plan failed: {tries.message}"
        if tries.solution is None
        else Plan.of(edges_h, tries.problem, tries.solution)
    )


def _guess(earlier: Plan | None, edges_h: Floats) -> Guess | None:
    """From an earlier plan of the same day, or from yesterday's if that holds the same hours."""
    if earlier is None:
        return None
    if earlier.covers(edges_h[0]):
        return earlier.guess(edges_h)
    return earlier.guess(edges_h - DAY_H) if earlier.edges_h[0] < edges_h[0] - DAY_H + SAME_TIME_H else None


def energy_at(plan: Plan, first_mwh: Floats, time_h: float) -> Floats:
    """Each unit's planned energy, which is linear within a step. `first_mwh` is that at the plan's start."""
    lead = int(plan.lead_at(time_h))
    before = plan.dispatch.energy_mwh[lead - 1] if lead else first_mwh
    elapsed = np.interp(time_h, plan.edges_h[lead : lead + 2], [0.0, 1.0])
    return before + elapsed * (plan.dispatch.energy_mwh[lead] - before)
