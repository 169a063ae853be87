"""Generators' prices over time, and the cost curves that they give."""

import re
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.costs import Costs
from grid.errors import InputError
from grid.network import Network
from scenarios.config.sections.prices import PriceList
from scenarios.config.sections.profiles import SeriesFile
from scenarios.series import Series
from scenarios.series.profiles import ProfileReader, Spread
from scenarios.series.quantities import Quantities, refuse_values
from scenarios.series.schedules import generator_rows
from scenarios.tables.timed import TimedTable

# Such as "$/MWh", "(EUR per kWh)" or "ct_per_kwh", in a header.
_PRICE_UNIT = re.compile(r"[\s_(\[]*([$€£¥¢]|(?<![^\W_])[a-z]{1,6})?[\s_]*(?:/|per[\s_])\s*([kmg])wh?\b[)\]]?", re.I)
_HUNDREDTHS = {"¢", "c", "ct", "cent", "cents", "p", "pence"}
_PER_MWH = {"k": 1e3, "m": 1.0, "g": 1e-3}


@dataclass(frozen=True, eq=False)
class PriceSeries:
    generators: Ints  # the position of each column's generator, ascending
    values: Spread
    are_factors: bool = False  # on the generators' own cost curves, or else $/MWh


@dataclass(frozen=True, eq=False)
class Tariff:
    """What the columns of `generators.price` mean. It does not hold their values, which are forecast."""

    own: Costs  # (generators,) as configured
    generators: Ints
    are_factors: bool
    export: PriceSeries | None

    def costs(self, prices: Floats, edges_h: Floats) -> Costs:
        """(intervals, generators) cost curves, from the columns' (intervals, columns) values."""
        costs, at = Costs.stack([self.own] * len(prices)), self.generators
        factor = np.maximum(prices, 0)[..., None] if self.are_factors else 0.0
        costs.polynomial[:, at] *= factor
        costs.jumps[:, at] *= factor
        costs.polynomial[:, at, 1] += 0.0 if self.are_factors else prices
        if self.export is None:
            return costs
        # An export that earned more than an import costs would make the curve concave, so it earns the same at most.
        margin = np.zeros((*costs.polynomial.shape[:2], 1))
        at = self.export.generators
        margin[:, at, 0] = np.maximum(costs.polynomial[:, at, 1] - self.export.values(edges_h), 0)
        costs.polynomial[..., 1:2] -= margin
        kinks, jumps = np.concatenate([0 * margin, costs.kinks], -1), np.concatenate([margin, costs.jumps], -1)
        order = np.argsort(kinks, axis=-1, kind="stable")
        return replace(costs, kinks=np.take_along_axis(kinks, order, -1), jumps=np.take_along_axis(jumps, order, -1))


def read_prices(
    reader: ProfileReader,
    given: SeriesFile | tuple[PriceList, ...],
    key: str,
    network: Network,
    is_forecast: bool = False,
) -> PriceSeries:
    if not isinstance(given, SeriesFile):
        return _listed_prices(reader, given, key, network)
    table = reader.table_of(given)
    names = [_PRICE_UNIT.sub("", name) for name in table.names]
    only_one = len(names) == 1 and network.case_generators == 1 and not re.search(r"\d$", names[0])
    generators = np.zeros(1, int) if only_one else generator_rows(table, network, names)
    are_factors = {table.unit(name) in ("factor", "percent") for name in table.names} == {True}
    values = table.values * [_scale(table, name, are_factors) for name in table.names]
    if are_factors:
        refuse_values(table, values < 0, "is a negative factor; correct it, or give the price in $/MWh")
    source = Quantities(table, values, False, "factors on the cost curves" if are_factors else "$/MWh")
    order = np.argsort(generators)
    spread = Spread(reader.over_time(table, values, is_forecast), order, np.ones(len(order)))
    return PriceSeries(generators[order], replace(spread, source=source), are_factors)


def _scale(table: TimedTable, name: str, is_factor: bool) -> float:
    """To $/MWh, or to a factor. No currency is converted."""
    header = table.origins.get(name, name)
    unit, stated = table.unit(name), _PRICE_UNIT.search(f"{name} {header} {table.table.subheaders.get(header, '')}")
    if is_factor:
        return 0.01 if unit == "percent" else 1.0
    if stated is not None:
        return _PER_MWH[stated[2].lower()] * (0.01 if (stated[1] or "").lower() in _HUNDREDTHS else 1.0)
    if unit not in (None, "kwh", "mwh", "gwh"):
        remedy = "Head it like `G1 ($/MWh)`, or make every column a factor on its generator's cost curve"
        raise InputError(f"{table.table.label}, column {name}: {unit} is not the unit of a price. {remedy}")
    return _PER_MWH[(unit or "m")[0]]


def _listed_prices(reader: ProfileReader, lists: tuple[PriceList, ...], key: str, network: Network) -> PriceSeries:
    series: dict[int, Series] = {}
    for at, listed in enumerate(lists):
        if listed.generator > network.case_generators or listed.generator - 1 in series:
            remedy = f"give each row of the case's generator table, from 1 to {network.case_generators}, once at most"
            raise InputError(f"{key}.{at}: generator {listed.generator} is unknown, or is listed twice; {remedy}")
        row_h = listed.step_min / 60 if listed.step_min else reader.config.time.step_h
        row_h = reader.config.time.duration_h if len(listed.values) == 1 else row_h
        series[listed.generator - 1] = reader.listed(np.array(listed.values), row_h, listed.repeat, f"{key}.{at}")
    generators = np.array(sorted(series))

    def columns(edges_h: Floats) -> Floats:
        return np.hstack([series[generator](edges_h) for generator in generators])

    return PriceSeries(generators, Spread(columns, np.arange(len(series)), np.ones(len(series))))
