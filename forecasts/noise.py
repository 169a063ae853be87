"""Forecast errors that grow with the lead, and stay consistent from one issue to the next.

Every five minutes the weather gets a random shock, whose effect then fades with the time constant `correlation_h`. A
forecast knows the shocks up to its issue, so its error is the sum of those that come later. Two issues share all the
shocks after the second, and the error's variance at lead τ is sigma²·(1 − exp(−2τ / correlation_h)).
"""

import numpy as np

from grid.arrays import Floats
from scenarios.config.sections.forecast import ForecastModel
from scenarios.randomness import stream
from scenarios.series import SAME_TIME_H, Series

SHOCK_H = 1 / 12  # fixed, so that runs with different steps share their errors
SHOCKS_PER_DRAW = 48


def error_std(settings: ForecastModel, lead_h: Floats | float) -> Floats:
    """The standard deviation, in the unit of `sigma`, of the error at a time that is `lead_h` after the issue."""
    return (settings.sigma or 0.0) * np.sqrt(-np.expm1(-2 * np.asarray(lead_h) / settings.correlation_h))


def correlated_normals(rng: np.random.Generator, shape: tuple[int, ...], site_correlation: float) -> Floats:
    """Standard normal values, with the same correlation between any two along the last axis."""
    common = rng.standard_normal((*shape[:-1], 1))
    return np.sqrt(site_correlation) * common + np.sqrt(1 - site_correlation) * rng.standard_normal(shape)


def forecast_errors(settings: ForecastModel, seed: int, name: str, sites: int, issued_h: float, end_h: float) -> Series:
    """The errors of one issue, from then until `end_h`."""
    first = int((issued_h + SAME_TIME_H) / SHOCK_H)
    last = max(int(np.ceil(end_h / SHOCK_H)), first + 1)
    draws = [
        correlated_normals(stream(seed, f"{name} forecast", draw), (SHOCKS_PER_DRAW, sites), settings.site_correlation)
        for draw in range(first // SHOCKS_PER_DRAW, (last - 1) // SHOCKS_PER_DRAW + 1)
    ]
    errors = np.vstack(draws)[first % SHOCKS_PER_DRAW :][: last - first] * error_std(settings, SHOCK_H)
    kept = np.exp(-SHOCK_H / settings.correlation_h)
    for row in range(1, len(errors)):
        errors[row] += kept * errors[row - 1]
    return Series(np.arange(first, last + 1) * SHOCK_H, errors)
