"""Commitment and availability tables."""

import re
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.errors import InputError
from grid.network import Network
from scenarios.series import Series, middles, split
from scenarios.series.from_tables import covering_series
from scenarios.series.profiles import ProfileReader
from scenarios.series.quantities import Quantities, refuse_values
from scenarios.tables.headers import split_unit
from scenarios.tables.timed import TimedTable


@dataclass(frozen=True, eq=False)
class Schedule:
    generators: Ints  # the position of each column's generator
    series: Series
    source: Quantities | None = None  # the table that it was read from

    def change_times(self, end_h: float) -> Floats:
        edges = split(np.array([0, end_h]), self.series.breaks(0, end_h))
        return edges[1:-1][np.diff(self.series.at(middles(edges)), axis=0).any(axis=1)]


def generator_rows(table: TimedTable, network: Network, names: list[str] | None = None) -> Ints:
    """The generator of each column. `names` stand in for the headers."""
    count, numbers = network.case_generators, []
    for name in names or table.names:
        found = re.fullmatch(r"(?:g|gen|generator|unit)?_?(\d+)", split_unit(name)[0])
        if found is None or not 1 <= int(found[1]) <= count or int(found[1]) in numbers:
            remedy = f"head each column with a different row of the case's generator table, from 1 to {count}"
            raise InputError(f"{table.table.label}, column {name}: this is not a generator, or is one twice; {remedy}")
        numbers.append(int(found[1]))
    return np.array(numbers) - 1


def read_commitment(reader: ProfileReader, network: Network) -> Schedule | None:
    """1 where a generator is in service."""
    config = reader.config
    if config.generators.commitment is None:
        return None
    table = reader.table_of(config.generators.commitment)
    generators, values = generator_rows(table, network), table.values
    refuse_values(table, ~np.isin(values, (0, 1)) & ~np.isnan(values), "is neither 0 nor 1; correct it")
    series = covering_series(table, values, reader.clock, config, lasts=True)
    return Schedule(generators, series, Quantities(table, values, False, "1 for on and 0 for off"))


def read_availability(reader: ProfileReader, network: Network) -> Schedule | None:
    """The most MW of each generator."""
    config = reader.config
    if config.generators.availability is None:
        return None
    table = reader.table_of(config.generators.availability)
    generators = generator_rows(table, network)
    p_max = network.generators.p_max_mw[generators]
    source = reader.quantities(table, p_max.max())
    values, in_mw = source.values, source.in_mw
    if not in_mw and np.isinf(p_max).any():
        name = table.names[np.argmax(p_max)]
        raise InputError(f"{table.table.label}, column {name}: this generator has no maximum to scale; give MW")
    available = values if in_mw else values * p_max
    refuse_values(table, values < 0, "is negative; correct it")
    refuse_values(table, available > p_max + 1e-6, "is above the generator's maximum; raise that in generators.table")
    return Schedule(generators, covering_series(table, available, reader.clock, config, lasts=True), source)
