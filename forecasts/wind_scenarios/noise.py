"""Scenarios from the forecast's own noise model."""

from dataclasses import dataclass

import numpy as np

from forecasts.noise import correlated_normals, error_std
from grid.arrays import Bools, Floats
from scenarios.config.sections.forecast import ForecastModel
from scenarios.world import World

_BLOCK = 100


@dataclass(frozen=True, eq=False)
class NoiseErrors:
    wind: ForecastModel
    solar: ForecastModel
    is_solar: Bools
    capacity_mw: Floats

    @staticmethod
    def of(world: World) -> "NoiseErrors":
        settings = world.config.forecast.settings
        return NoiseErrors(settings("wind"), settings("solar"), world.is_solar, world.wind.capacity_mw)

    @property
    def description(self) -> str:
        return f"the noise model (sigma {self.wind.sigma:g} for wind, site correlation {self.wind.site_correlation:g})"

    def errors_mw(self, forecast_mw: Floats, lead_h: float, count: int, rng: np.random.Generator) -> Floats:
        """As in the forecasts, wind errors scale with capacity and solar ones with output."""
        errors = np.empty((count, len(forecast_mw)))
        kinds = (self.wind, ~self.is_solar, self.capacity_mw), (self.solar, self.is_solar, forecast_mw)
        for (settings, sites, scale_mw), own in zip(kinds, rng.spawn(2), strict=True):
            # Drawn in blocks of one size, so that a larger count extends a smaller one and trials over N are paired.
            shape = (_BLOCK, int(sites.sum()))
            blocks = [correlated_normals(own, shape, settings.site_correlation) for _ in range(0, count, _BLOCK)]
            normals = np.vstack([np.empty((0, shape[1])), *blocks])[:count]
            errors[:, sites] = error_std(settings, lead_h) * scale_mw[sites] * normals
        return errors
