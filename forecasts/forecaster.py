"""Everything that the controller believes at one time."""

from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from forecasts.models import QuantityForecaster, UserModel
from forecasts.sealed import Sealed
from grid.arrays import Bools, Complexes, Floats
from grid.costs import Costs
from grid.network import Network
from opf.commitment.schedule import KeptSchedule
from scenarios.config.sections.forecast import QUANTITIES
from scenarios.series import Signal
from scenarios.series.prices import Tariff
from scenarios.world import World
from scenarios.world.events import Event, known_at, storage_available, with_events
from scenarios.world.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the controller expects of the future.

    Each method takes the n + 1 edges of any n future intervals, in hours since the start of the run, and returns a row
    for each interval.
    """

    now_h: float
    issued_h: float
    """When the forecasts of load and weather were issued."""
    events: tuple[Event, ...]
    """The events, as far as they are known now."""
    _load: Sealed = field(repr=False)  # before events
    _wind: Sealed = field(repr=False)
    _price: Sealed = field(repr=False)
    _tariff: Tariff | None = field(repr=False)
    _timeline: Timeline = field(repr=False)  # the case and its generators' schedules, which are known from the start
    _units: int = field(repr=False)
    _inflow: Signal | None = field(repr=False)  # known from the start, as the schedules are
    commitment: KeptSchedule | None = field(default=None, repr=False)  # what unit commitment has decided

    def load_mva(self, edges_h: Floats) -> Complexes:
        """The mean load at each bus, as MW + j·Mvar."""
        return with_events(self._load, self.events, "load_step", np.asarray(edges_h, float))

    def wind_mw(self, edges_h: Floats) -> Floats:
        """The mean power available at each wind site, and then at each solar site."""
        return with_events(self._wind, self.events, "wind_drop", np.asarray(edges_h, float))

    def inflow_mw(self, edges_h: Floats) -> Floats | None:
        """The mean inflow of each storage unit, or None if no unit has one."""
        return None if self._inflow is None else self._inflow(np.asarray(edges_h, float))

    def prices(self, edges_h: Floats) -> Floats:
        """The mean price of each generator in `generators.price`, in the order of their rows."""
        return self._price(np.asarray(edges_h, float))

    def costs(self, edges_h: Floats) -> Costs | None:
        """(intervals, generators) cost curves at those prices. None if no price changes with time."""
        return None if self._tariff is None else self._tariff.costs(self.prices(edges_h), np.asarray(edges_h, float))

    def networks(self, edges_h: Floats) -> tuple[Network, ...]:
        """The network, without any element that is not committed or is known to be out for part of the interval."""
        networks = tuple(self._timeline.during(self.events, start_h, end_h) for start_h, end_h in pairwise(edges_h))
        return networks if self.commitment is None else self.commitment.networks(networks, edges_h)

    def storage_available(self, edges_h: Floats) -> Bools:
        """Whether each storage unit is in service."""
        return np.array([storage_available(self.events, self._units, *ends) for ends in pairwise(edges_h)])


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A forecast depends on the configuration and the time alone, so a resumed run needs no saved random state."""

    world: World
    load: QuantityForecaster
    wind: QuantityForecaster
    solar: QuantityForecaster
    price: QuantityForecaster

    def issue(self, now_h: float) -> Forecast:
        """The latest load and weather forecasts, with the events known now."""
        world, config = self.world, self.world.config
        issued_h = config.forecast.latest_issue_h(now_h, config.time.step_h)
        load, price = (Sealed(partial(model, now_h, issued_h)) for model in (self.load, self.price))
        wind = Sealed(lambda edges_h: np.hstack([model(now_h, issued_h, edges_h) for model in (self.wind, self.solar)]))
        known = world.tariff, world.timeline, len(world.storage), world.inflow
        return Forecast(now_h, issued_h, known_at(world.events, now_h), load, wind, price, *known)


def build_forecaster(world: World, **own: UserModel | None) -> Forecaster:
    """The configured models, or the user's own for any quantity."""
    return Forecaster(world, *(QuantityForecaster(world, quantity, own.get(quantity)) for quantity in QUANTITIES))
