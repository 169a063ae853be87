"""What depends on the time of day: γ, and the return of storage to its starting energy."""

from functools import lru_cache

import numpy as np

from controllers.observation import System
from forecasts.forecaster import Forecast
from grid.arrays import Floats
from grid.limits import within
from opf.model.problem import EnergyGoal
from scenarios.config.sections.controller import ControllerSettings
from scenarios.config.sections.time import DAY_H, day_ends_h
from scenarios.series import SAME_TIME_H

PAPER_SCHEDULE = ((15.0, 1e2), (17.0, 1e3), (19.0, 1e4), (21.0, 1e5), (24.0, 1e6))  # (until hour, γ)


def scheduled_gamma(settings: ControllerSettings, horizon_end_h: float) -> float:
    """Equation (2) of the PSCC paper, a constant, or the user's schedule. Schedules repeat daily."""
    gamma = settings.gamma
    if isinstance(gamma, int | float):
        return float(gamma)
    schedule = PAPER_SCHEDULE if isinstance(gamma, str) else tuple((step.until_h, step.gamma) for step in gamma)
    hour = horizon_end_h - SAME_TIME_H
    if schedule[-1][0] <= DAY_H:
        hour %= DAY_H
    return next((value for until_h, value in schedule if hour < until_h), schedule[-1][1])


def day_around(system: System, time_h: float) -> tuple[float, float]:
    """The start and end of the day that holds a time within the run."""
    edges = _day_edges_h(system.duration_h, system.step_h)
    day = edges.searchsorted(time_h + SAME_TIME_H) - 1
    return float(edges[day]), float(edges[day + 1])


@lru_cache(maxsize=4)
def _day_edges_h(duration_h: float, step_h: float) -> Floats:
    return np.append(0.0, day_ends_h(duration_h, step_h))


def elastic_goal(system: System, step: int, lower_mwh: Floats, upper_mwh: Floats) -> EnergyGoal:
    return EnergyGoal(step, lower_mwh, upper_mwh, system.settings.end_of_day_price, system.settings.end_of_day_price)


def within_reach_mwh(system: System, forecast: Forecast, edges_h: Floats) -> tuple[Floats, Floats]:
    """The least and the most energy from which each unit can get back to its starting energy over some steps."""
    units, hours, inflow_mw = system.storage, (edges_h[1:] - edges_h[:-1])[:, None], forecast.inflow_mw(edges_h)
    connected = np.array([network.islands.energised for network in forecast.networks(edges_h)])[:, units.bus]
    usable_h = hours * (forecast.storage_available(edges_h) & connected)
    rises = units.energy_gain(units.most_charge_mw, 0.0, usable_h) + (0.0 if inflow_mw is None else hours * inflow_mw)
    falls = -units.energy_gain(0.0, units.most_discharge_mw, usable_h)  # with all inflow spilled
    kept = units.retention(hours)
    if (kept == 1).all():  # each bound then moves only one way, so it need only be limited once
        reach = system.initial_mwh + np.array([-rises.sum(axis=0), falls.sum(axis=0)])
    else:
        reach = np.array([system.initial_mwh] * 2)
        for change, share in zip(np.stack([-rises, falls], axis=1)[::-1], kept[::-1], strict=True):
            reach = within((reach + change) / share, units.least_mwh, units.most_mwh)
    low, high = within(reach, units.least_mwh, units.most_mwh)
    return low, high


def return_goals(system: System, forecast: Forecast, edges_h: Floats) -> tuple[EnergyGoal, ...]:
    """The starting energy at each day's end in the horizon; at the horizon's end, within reach of it by the next."""
    home, ends, last = system.initial_mwh, _day_edges_h(system.duration_h, system.step_h)[1:], edges_h[-1]
    at_day_end = abs(edges_h[1:, None] - ends).min(axis=1) < SAME_TIME_H
    goals = [elastic_goal(system, int(step), home, home) for step in at_day_end.nonzero()[0]]
    if not at_day_end[-1] and last < ends[-1]:
        end = day_around(system, last)[1]
        low, high = within_reach_mwh(system, forecast, np.linspace(last, end, round((end - last) / system.step_h) + 1))
        if (low > system.storage.least_mwh).any() or (high < system.storage.most_mwh).any():
            goals.append(elastic_goal(system, len(edges_h) - 2, low, high))
    return tuple(goals)
