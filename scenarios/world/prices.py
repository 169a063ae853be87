"""The true prices of a run, beside those that their forecasts are made from."""

from dataclasses import replace
from typing import Any

import numpy as np

from grid.cases import Case
from grid.errors import InputError
from grid.network import Network
from scenarios.series.prices import PriceSeries, Tariff, read_prices
from scenarios.series.profiles import ProfileReader, Spread
from scenarios.world.weather import Weather, expectations, no_columns


def actual_prices(reader: ProfileReader, case: Case) -> tuple[PriceSeries | None, Case]:
    """A generator that has a price needs no cost curve in the case."""
    given = reader.config.generators.price
    if given is None:
        return None, case
    prices = read_prices(reader, given, "generators.price", case.network)
    priced = np.isin(np.arange(len(case.has_cost)), prices.generators) & (not prices.are_factors)
    return prices, replace(case, has_cost=case.has_cost | priced)


def price_weather(reader: ProfileReader, network: Network, prices: PriceSeries | None) -> tuple[Tariff | None, Weather]:
    settings, key = reader.config.generators, "generators.export_price"
    export = None if settings.export_price is None else read_prices(reader, settings.export_price, key, network)
    if export is not None:
        if prices is None or prices.are_factors or export.are_factors or {*export.generators} - {*prices.generators}:
            raise InputError(f"{key}: give it in $/MWh, and for generators that have a generators.price in $/MWh")
        for generator in export.generators[network.generators.p_min_mw[export.generators] >= 0]:
            remedy = "give it a negative p_min_mw in generators.table"
            reader.notes.append(f"{key} has no effect on generator {generator + 1}, which cannot export; {remedy}.")
    if prices is None:
        return None, Weather(no_columns)

    def read_forecast(given: Any, key: str) -> Spread:
        forecast = read_prices(reader, given, key, network, is_forecast=True)
        if forecast.generators.tolist() != prices.generators.tolist() or forecast.are_factors != prices.are_factors:
            raise InputError(f"{key}: give the same generators as generators.price does, in the same kind of unit")
        return forecast.values

    tariff = Tariff(network.generators.costs, prices.generators, prices.are_factors, export)
    return tariff, Weather(
        prices.values, *expectations(reader, "price", read_forecast, prices.values), prices.values.source
    )
