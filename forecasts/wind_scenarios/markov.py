"""Scenarios from a Markov chain of the forecast error, fitted to history (section 7.4.1).

The chain's state is the level of the total error. A scenario takes the state that the chain reaches after the lead, and
then the sites' errors at a random moment of history in that state, which keeps the way in which they vary together.
"""

from dataclasses import dataclass, replace

import numpy as np

from forecasts.wind_scenarios.table import site_headers
from grid.arrays import Floats, Ints
from grid.devices import WindSites
from grid.errors import InputError
from scenarios.config.sections.security import WindHistory
from scenarios.config.sections.time import Time
from scenarios.series import SAME_TIME_H
from scenarios.series.calendar import find_clock
from scenarios.series.from_tables import ordered_series
from scenarios.series.quantities import read_quantities
from scenarios.tables.timed import read_timed_table
from scenarios.tables.units import BASE_UNIT

_MOMENTS_PER_STATE = 5


@dataclass(frozen=True, eq=False)
class MarkovErrors:
    step_h: float  # of the history, and so of the chain
    transition: Floats  # (states, states) each row adds up to 1
    initial: int
    moments_mw: Floats  # (moments, sites) the errors of history, at the sites' own capacity, sorted by state
    first_moment: Ints  # (states + 1,)

    @staticmethod
    def fit(history: WindHistory, wind: WindSites) -> "MarkovErrors":
        errors, step_h = _historical_errors(history, wind)
        if len(errors) < _MOMENTS_PER_STATE * history.states:
            raise InputError(
                f"security.scenarios.history: the two files share {len(errors)} steps, and {history.states} states "
                f"need at least {_MOMENTS_PER_STATE * history.states}. Give a longer history, or lower `states`"
            )
        errors_mw = errors * wind.capacity_mw
        total = errors_mw.sum(axis=1) / (wind.capacity_mw.sum() or 1)
        levels = np.quantile(total, np.arange(1, history.states) / history.states)
        state = np.unique(np.searchsorted(levels, total), return_inverse=True)[1]
        counts = np.zeros((state.max() + 1,) * 2)
        np.add.at(counts, (state[:-1], state[1:]), 1)
        counts += np.diag(counts.sum(axis=1) == 0)  # a state that is seen only at the very end
        return MarkovErrors(
            step_h,
            counts / counts.sum(axis=1, keepdims=True),
            int(state[np.argmin(abs(total - history.initial_error))]),
            errors_mw[np.argsort(state, kind="stable")],
            np.concatenate([[0], np.cumsum(np.bincount(state))]),
        )

    @property
    def description(self) -> str:
        history = f"{len(self.moments_mw):,} steps of {self.step_h:g} h"
        return f"a Markov chain of {len(self.transition)} states, fitted to {history}"

    def errors_mw(self, forecast_mw: Floats, lead_h: float, count: int, rng: np.random.Generator) -> Floats:
        steps = max(int(np.ceil(lead_h / self.step_h - SAME_TIME_H)), 1)
        reached = np.cumsum(np.linalg.matrix_power(self.transition, steps)[self.initial])
        for_state, for_moment = rng.random((count, 2)).T
        state = np.searchsorted(reached, for_state * reached[-1], "right")
        return self.moments_mw[self.first_moment[state] + (for_moment * np.diff(self.first_moment)[state]).astype(int)]


def _historical_errors(history: WindHistory, wind: WindSites) -> tuple[Floats, float]:
    """(moments, sites) actual − forecast, as a fraction of the most that the column ever holds; and the step."""
    if history.columns is not None and len(history.columns) != len(wind):
        raise InputError(
            f"security.scenarios.history.columns: there are {len(history.columns)} for {len(wind)} sites. "
            "Name one for each site; sites may share one"
        )
    tables = [read_timed_table(spec) for spec in (history.forecast, history.actual)]
    clock, chosen = find_clock(Time(), tables), []
    for table in tables:
        names = history.columns or (tuple(table.names) * len(wind) if len(table.names) == 1 else wind.name)
        headers = site_headers(table.table.label, table.names, names, "Choose each site's with history.columns")
        chosen.append((table.select(list(dict.fromkeys(headers))), headers))
    stated = [unit for table, _ in chosen for unit in table.stated_units]
    if len({table.stamps.kind for table in tables}) > 1 or len({BASE_UNIT[unit] == "factor" for unit in stated}) > 1:
        raise InputError(
            "security.scenarios.history: the two files differ in their unit, or in how they give the time. "
            "Make them alike"
        )
    series = []
    for table, headers in chosen:
        if not table.stated_units:  # only the two files' ratio matters, so any unit that they share will do
            table = replace(table, units=dict.fromkeys(table.names, stated[0] if stated else "mw"))
        values = read_quantities(table, None, clock, 1.0).values[:, [table.names.index(name) for name in headers]]
        series.append(ordered_series(table, values, clock, 1.0))
    forecast, actual = series
    inside = (forecast.edges_h > actual.edges_h[0] - SAME_TIME_H) & (
        forecast.edges_h < actual.edges_h[-1] + SAME_TIME_H
    )
    edges_h = forecast.edges_h[inside]
    if len(edges_h) < 2:
        raise InputError(
            "security.scenarios.history: the two files have no time in common. Give both for the same period"
        )
    expected, came = forecast(edges_h), actual(edges_h)
    most = np.maximum(expected, came).max(axis=0)
    return (came - expected) / np.where(most > 0, most, 1), float(np.median(np.diff(edges_h)))
