"""The actual load, wind, solar power or prices, with the profiles from which their forecasts are made."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats
from grid.devices import WindSites
from grid.errors import InputError
from grid.network import Buses
from scenarios.config.root import Config
from scenarios.config.sections.forecast import ForecastModel, Quantity
from scenarios.config.sections.profiles import Profile
from scenarios.series import LinearTrend, Signal
from scenarios.series.peak import find_peak_scale
from scenarios.series.profiles import ProfileReader, Spread
from scenarios.series.quantities import Quantities

DEFAULT_SHAPE = {"wind": "night_peak", "solar": "clear_day"}
_MODEL_OF_KEY = {
    "bias": "bias",
    "sigma": "noise",
    "correlation_h": "noise",
    "site_correlation": "noise",
    "profile": "file",
}


@dataclass(frozen=True, eq=False)
class Weather:
    actual: Signal
    forecast: Spread | None = None  # of the file model
    unrevised: Spread | None = None  # what is expected until a revision arrives
    source: Quantities | None = None  # the table that the actual values were read from


def no_columns(edges_h: Floats) -> Floats:
    return np.zeros((len(edges_h) - 1, 0))


def _unused_keys(config: Config, quantity: Quantity) -> list[str]:
    """They are no error, because a study may vary the model and leave its keys in place."""
    own, model = getattr(config.forecast, quantity), config.forecast.settings(quantity).model
    # Wind scenarios are drawn with the noise keys, whatever the forecast's own model.
    in_use = [model, "noise"] if quantity in DEFAULT_SHAPE and config.controller.method == "scenario" else [model]
    return [
        f"forecast.{quantity}.{key} has no effect on the {model} model."
        for key, owner in _MODEL_OF_KEY.items()
        if owner not in in_use and getattr(own, key) != ForecastModel.model_fields[key].default
    ]


def expectations(
    reader: ProfileReader, quantity: Quantity, read: Callable[[Profile, str], Spread], plain: Spread
) -> tuple[Spread | None, Spread | None]:
    settings, key = reader.config.forecast.settings(quantity), f"forecast.{quantity}"
    reader.notes.extend(_unused_keys(reader.config, quantity))
    forecast = unrevised = None
    if settings.model == "file" and settings.profile is not None:
        forecast = read(settings.profile, f"{key}.profile")
    if settings.revision is not None:
        before = settings.revision.before
        unrevised = plain if before is None else read(before, f"{key}.revision.before")
    return forecast, unrevised


def load_weather(reader: ProfileReader, buses: Buses) -> Weather:
    config, trend = reader.config, reader.config.load.trend
    unscaled = reader.load(config.load.profile, "load.profile", buses)
    to_peak = find_peak_scale(reader, unscaled, buses)
    plain = to_peak(unscaled)
    actual: Signal = plain
    if trend is not None:
        end_h = trend.until_h or np.inf
        if 1 + trend.change_per_h * (min(end_h, config.time.duration_h) - trend.from_h) < 0:
            raise InputError(
                "load.trend: the load would fall below zero within the run; give until_h, or a slower fall"
            )
        level = plain(np.array([trend.from_h, trend.from_h + config.time.plant_step_h]))[0]
        actual = LinearTrend(plain, trend.from_h, end_h, trend.change_per_h, level)

    def read_forecast(profile: Profile, key: str) -> Spread:
        return to_peak(reader.load(profile, key, buses, is_forecast=True))

    return Weather(actual, *expectations(reader, "load", read_forecast, plain), plain.source)


def site_weather(reader: ProfileReader, quantity: Quantity, sites: WindSites) -> Weather:
    section = getattr(reader.config, quantity)
    if not len(sites):
        if section.profile is not None:
            reader.notes.append(f"{quantity}.profile has no effect: there are no {quantity}.sites.")
        return Weather(no_columns)

    def read_forecast(profile: Profile, key: str) -> Spread:
        return reader.sites(profile, key, sites, section.scale, is_forecast=True)

    profile = DEFAULT_SHAPE[quantity] if section.profile is None else section.profile
    actual = reader.sites(profile, f"{quantity}.profile", sites, section.scale)
    return Weather(actual, *expectations(reader, quantity, read_forecast, actual), actual.source)
