"""Wind scenarios around a forecast: from the noise model, a table, or a Markov chain fitted to history."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecasts.wind_scenarios.markov import MarkovErrors
from forecasts.wind_scenarios.noise import NoiseErrors
from forecasts.wind_scenarios.table import TabledScenarios
from grid.arrays import Floats
from grid.errors import InputError
from scenarios.world import World

DEFAULT_COUNT = 1500


class ScenarioSource(Protocol):
    """Scenarios are (scenarios, sites) available MW."""

    @property
    def description(self) -> str: ...

    def draw(self, forecast_mw: Floats, lead_h: float, rng: np.random.Generator) -> Floats:
        """Those that a dispatch must meet."""

    def fresh(self, forecast_mw: Floats, lead_h: float, rng: np.random.Generator) -> Floats:
        """Others, on which to measure it. There may be none."""


class ErrorModel(Protocol):
    @property
    def description(self) -> str: ...

    def errors_mw(self, forecast_mw: Floats, lead_h: float, count: int, rng: np.random.Generator) -> Floats:
        """(count, sites) independent draws of actual − forecast."""


@dataclass(frozen=True, eq=False)
class SampledScenarios:
    model: ErrorModel
    capacity_mw: Floats
    count: int
    fresh_count: int

    @property
    def description(self) -> str:
        return f"{self.count:,} from {self.model.description}"

    def draw(self, forecast_mw: Floats, lead_h: float, rng: np.random.Generator) -> Floats:
        return self._sample(forecast_mw, lead_h, self.count, rng)

    def fresh(self, forecast_mw: Floats, lead_h: float, rng: np.random.Generator) -> Floats:
        return self._sample(forecast_mw, lead_h, self.fresh_count, rng)

    def _sample(self, forecast_mw: Floats, lead_h: float, count: int, rng: np.random.Generator) -> Floats:
        return np.clip(forecast_mw + self.model.errors_mw(forecast_mw, lead_h, count, rng), 0, self.capacity_mw)


def scenario_source(world: World) -> ScenarioSource:
    settings = world.config.security.scenarios
    if not len(world.wind):
        raise InputError(
            "wind.sites: there are none, so there are no wind scenarios. Add sites, or use controller.method acqp"
        )
    if settings.table is not None:
        return TabledScenarios.read(settings.table, settings, world.wind, world.config.seed)
    model = NoiseErrors.of(world) if settings.history is None else MarkovErrors.fit(settings.history, world.wind)
    return SampledScenarios(model, world.wind.capacity_mw, settings.count or DEFAULT_COUNT, settings.validation_count)
