"""The forecast of one quantity: a built-in model, or the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecasts.noise import forecast_errors
from forecasts.sealed import Sealed
from grid.arrays import Floats, Ints
from grid.errors import InputError
from scenarios.config.sections.forecast import ForecastModel, Quantity
from scenarios.series import SAME_TIME_H, Signal, average, middles, split
from scenarios.world import World
from scenarios.world.events import without_events

# A user's model: (issued_h, edges_h, history) -> (intervals, buses or sites). `history(edges_h)` gives past means.
UserModel = Callable[[float, Floats, Signal], Floats]


@dataclass(frozen=True, eq=False)
class QuantityForecaster:
    """Forecasts load at each bus, power at each wind or solar site, or generators' prices, before any events."""

    world: World
    quantity: Quantity
    user_model: UserModel | None = None

    @cached_property
    def settings(self) -> ForecastModel:
        return self.world.config.forecast.settings(self.quantity)

    @cached_property
    def _columns(self) -> Ints:
        """Its own among all buses, or among all sites."""
        if self.quantity == "load":
            return np.arange(len(self.world.network.buses))
        if self.quantity == "price":
            return np.arange(0 if self.world.tariff is None else len(self.world.tariff.generators))
        return np.flatnonzero(self.world.is_solar == (self.quantity == "solar"))

    @cached_property
    def _capacity_mw(self) -> Floats:
        return self.world.wind.capacity_mw[self._columns]

    @property
    def _actual(self) -> Signal:
        return self.world.weather[self.quantity].actual

    def __call__(self, now_h: float, issued_h: float, edges_h: Floats) -> Floats:
        time = self.world.config.time
        if self.world.config.forecast.current_step == "forecast" or self._is_exact(issued_h):
            return self._issued(issued_h, edges_h)
        step_end_h = ((now_h + SAME_TIME_H) // time.step_h + 1) * time.step_h
        pieces = split(edges_h, np.array([step_end_h]))
        values = np.where(middles(pieces)[:, None] < step_end_h, self._measured(now_h), self._issued(issued_h, pieces))
        return average(values, pieces, edges_h)

    def _is_unrevised(self, issued_h: float) -> bool:
        return self.settings.revision is not None and issued_h < self.settings.revision.at_h - SAME_TIME_H

    def _is_exact(self, issued_h: float) -> bool:
        return self.user_model is None and self.settings.model == "perfect" and not self._is_unrevised(issued_h)

    def _measured(self, now_h: float) -> Floats:
        """What the plant has during its own current step."""
        return self._actual(self._measured_h(now_h))

    def _measured_h(self, now_h: float) -> Floats:
        step_h = self.world.config.time.step_h / self.world.plant_steps_per_step
        return np.array([now_h, ((now_h + SAME_TIME_H) // step_h + 1) * step_h])

    def _issued(self, issued_h: float, edges_h: Floats) -> Floats:
        if not len(self._columns):
            return self._actual(edges_h)
        model = self._built_in if self.user_model is None else self._users
        values = model(issued_h, edges_h)
        return values if self.quantity in ("load", "price") else np.clip(values, 0, self._capacity_mw)

    def _built_in(self, issued_h: float, edges_h: Floats) -> Floats:
        weather, model = self.world.weather[self.quantity], self.settings.model
        profile = weather.unrevised if self._is_unrevised(issued_h) else weather.forecast
        if profile is None and model == "persistence":
            return np.repeat(self._last_seen(issued_h), len(edges_h) - 1, axis=0)
        values = (weather.actual if profile is None else profile.as_issued(issued_h))(edges_h)
        if model == "file" and profile is not None and self.quantity != "price":
            return self._corrected(values, profile.as_issued(issued_h), issued_h, edges_h)
        if model == "bias":
            return values * (1 + self.settings.bias)
        return self._with_noise(values, issued_h, edges_h) if model == "noise" else values

    def _last_seen(self, issued_h: float) -> Floats:
        return self._actual(self._last_seen_h(issued_h))

    def _last_seen_h(self, issued_h: float) -> Floats:
        config = self.world.config
        if issued_h < SAME_TIME_H or config.forecast.current_step == "measured":
            return self._measured_h(issued_h)
        return np.array([max(issued_h - config.time.plant_step_h, 0), issued_h])

    def _corrected(self, values: Floats, expected: Signal, issued_h: float, edges_h: Floats) -> Floats:
        if (fades_h := self.world.config.forecast.error_fades_h) is None:
            return values
        seen_h = self._last_seen_h(issued_h)
        then = expected(seen_h)
        left = np.exp(-np.maximum(middles(edges_h) - seen_h.mean(), 0) / fades_h)[:, None]
        if self.quantity == "solar":  # an error sets with the sun
            left = left * np.minimum(values / np.maximum(then, 1e-9), 1)
        return values + left * (self._actual(seen_h) - then)

    def _with_noise(self, values: Floats, issued_h: float, edges_h: Floats) -> Floats:
        group = np.arange(values.shape[1])
        if self.quantity == "load":
            group = np.unique(self.world.network.buses.area, return_inverse=True)[1]
        errors = forecast_errors(
            self.settings, self.world.config.seed, self.quantity, group.max() + 1, issued_h, edges_h[-1]
        )
        error = errors(edges_h)[:, group]
        # Errors of load, sun and prices scale with their level: nobody forecasts sunshine at night.
        return values + error * self._capacity_mw if self.quantity == "wind" else values * np.maximum(1 + error, 0)

    def _users(self, issued_h: float, edges_h: Floats) -> Floats:
        """The model's history shows what was metered, events included.

        Its forecast is taken to carry on the events of the latest interval that it read. They are taken out, because
        all known events are applied afterwards, and would otherwise count twice.
        """
        world, is_load, read = self.world, self.quantity == "load", []

        def history(past_h: Floats) -> Floats:
            past_h = np.asarray(past_h, float)
            if past_h[-1] > issued_h + SAME_TIME_H:
                raise InputError(
                    f"at hour {issued_h:g} the {self.quantity} forecaster asked for hour {past_h[-1]:g}, still to come"
                )
            if self.quantity == "price":
                return self._actual(past_h)
            read.append((past_h[-2], past_h[-1]))
            return (world.load_mva if is_load else world.wind_mw)(past_h)[:, self._columns]

        assert self.user_model is not None
        values = np.asarray(self.user_model(issued_h, edges_h.copy(), Sealed(history)))
        shape = len(edges_h) - 1, len(self._columns)
        if values.shape != shape or not np.isfinite(values).all():
            cause = f"an array of shape {values.shape}" if values.shape != shape else "values that are not finite"
            raise InputError(
                f"the {self.quantity} forecaster returned {cause}; it should return finite values of shape {shape}"
            )
        if not read:
            return values.astype(complex if is_load else float)
        whole = np.zeros((shape[0], len(world.network.buses if is_load else world.wind)), complex if is_load else float)
        whole[:, self._columns] = values if is_load else values.real
        events = [event for event in world.events if event.type == ("load_step" if is_load else "wind_drop")]
        return without_events(whole, events, *max(read, key=lambda interval: interval[1]))[:, self._columns]
