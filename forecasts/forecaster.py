"""Everything that the controller believes at one time."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from forecasts.models import QuantityForecaster, UserModel
from grid.arrays import Bools, Complexes, Floats
from grid.network import Network
from scenarios.world import World
from scenarios.world.events import Event, known_at, storage_available, with_events


@dataclass(frozen=True, eq=False)
class Forecast:
    """Ask it about any intervals from `now_h` on, by their n + 1 edges in hours since the run's start."""

    now_h: float
    issued_h: float  # of its load and weather
    events: tuple[Event, ...]  # as they are known at `now_h`
    _forecaster: "Forecaster" = field(repr=False)

    def load_mva(self, edges_h: Floats) -> Complexes:
        """(intervals, buses) means."""

        def expected(pieces_h: Floats) -> Complexes:
            return self._forecaster.load(self.now_h, self.issued_h, pieces_h)

        return with_events(expected, self.events, "load_step", np.asarray(edges_h, float))

    def wind_mw(self, edges_h: Floats) -> Floats:
        """(intervals, sites) means of the power available, for wind and then solar sites."""

        def expected(pieces_h: Floats) -> Floats:
            models = self._forecaster.wind, self._forecaster.solar
            return np.hstack([model(self.now_h, self.issued_h, pieces_h) for model in models])

        return with_events(expected, self.events, "wind_drop", np.asarray(edges_h, float))

    def networks(self, edges_h: Floats) -> tuple[Network, ...]:
        """What is known to be out for any part of an interval is out for all of it."""
        timeline = self._forecaster.world.timeline
        return tuple(timeline.during(self.events, start_h, end_h) for start_h, end_h in pairwise(edges_h))

    def storage_available(self, edges_h: Floats) -> Bools:
        """(intervals, units)."""
        units = len(self._forecaster.world.storage)
        return np.array([storage_available(self.events, units, start_h, end_h) for start_h, end_h in pairwise(edges_h)])


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A forecast depends on the configuration and the time alone, so a resumed run needs no saved random state."""

    world: World
    load: QuantityForecaster
    wind: QuantityForecaster
    solar: QuantityForecaster

    def issue(self, now_h: float) -> Forecast:
        """The latest load and weather forecasts, with the events known now."""
        config = self.world.config
        issued_h = config.forecast.latest_issue_h(now_h, config.time.step_h)
        return Forecast(now_h, issued_h, known_at(self.world.events, now_h), self)


def build_forecaster(
    world: World, load: UserModel | None = None, wind: UserModel | None = None, solar: UserModel | None = None
) -> Forecaster:
    """The configured models, or the user's own in place of any of them."""
    return Forecaster(
        world,
        QuantityForecaster(world, "load", load),
        QuantityForecaster(world, "wind", wind),
        QuantityForecaster(world, "solar", solar),
    )
