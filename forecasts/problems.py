"""From a forecast to the problem that it poses."""

import numpy as np

from forecasts.forecaster import Forecast
from grid.arrays import Floats
from opf.problem import HorizonProblem
from scenarios.world import World


def horizon_problem(world: World, forecast: Forecast, edges_h: Floats) -> HorizonProblem:
    """From the run's initial energy, with no terminal policy, no previous outputs and no load shedding."""
    edges_h = np.asarray(edges_h, float)
    available = forecast.storage_available(edges_h)
    return HorizonProblem(
        networks=forecast.networks(edges_h),
        step_h=np.diff(edges_h),
        load_mva=forecast.load_mva(edges_h),
        wind=world.wind,
        wind_available_mw=forecast.wind_mw(edges_h),
        storage=world.storage,
        initial_mwh=world.initial_mwh,
        storage_available=None if available.all() else available,
        ramps=world.ramps,
    )
