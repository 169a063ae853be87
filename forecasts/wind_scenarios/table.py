"""Scenarios from the user's table."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.devices import WindSites
from grid.errors import InputError
from grid.messages import suggestion
from opf.secure.contingency_screening import canonical_order
from scenarios.config.sections.security import ScenarioSettings, ScenarioTable
from scenarios.randomness import stream
from scenarios.tables import Table, read_table
from scenarios.tables.headers import HeaderIndex, split_unit

_ROUNDING = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class TabledScenarios:
    """The rows to meet, and the rows kept back. Which are which depends on the seed, but not on their order."""

    spec: ScenarioTable
    capacity_mw: Floats
    values: Floats  # (rows, sites) in the file's order
    chosen: Ints  # ascending
    kept_back: Ints

    @staticmethod
    def read(spec: ScenarioTable, settings: ScenarioSettings, wind: WindSites, seed: int) -> "TabledScenarios":
        table = read_table(spec)
        if not len(table):
            raise InputError(f"{table.label}: there are no rows below the header; give one for each scenario")
        count = settings.count or len(table)
        if count > len(table):
            raise InputError(
                f"security.scenarios.count: {table.label} has only {len(table):,} rows. "
                "Lower it, or leave it out to use all"
            )
        values = _site_columns(table, spec, wind)
        shuffled = stream(seed, "scenario table").permutation(canonical_order(values))
        chosen, kept_back = np.sort(shuffled[:count]), shuffled[count : count + settings.validation_count]
        return TabledScenarios(spec, wind.capacity_mw, values, chosen, kept_back)

    @property
    def description(self) -> str:
        return f"{len(self.chosen):,} rows of {self.spec.file.name}, with {len(self.kept_back):,} kept back to check"

    def draw(self, forecast_mw: Floats, lead_h: float, rng: np.random.Generator) -> Floats:
        return self._available_mw(self.values[self.chosen], forecast_mw)

    def fresh(self, forecast_mw: Floats, lead_h: float, rng: np.random.Generator) -> Floats:
        return self._available_mw(self.values[self.kept_back], forecast_mw)

    def _available_mw(self, values: Floats, forecast_mw: Floats) -> Floats:
        power = {"mw": values, "error_mw": forecast_mw + values, "factor": forecast_mw * values}[self.spec.values]
        return np.clip(power, 0, self.capacity_mw)


def site_headers(label: str, headers: list[str], names: tuple[str, ...], remedy: str) -> list[str]:
    index, found = HeaderIndex(headers), []
    for name in names:
        if (header := index.find(name)) is None:
            raise InputError(f"{label}: there is no column {name}. {remedy}. {suggestion(name, headers)}")
        found.append(header)
    return found


def _site_columns(table: Table, spec: ScenarioTable, wind: WindSites) -> Floats:
    headers = site_headers(table.label, table.headers, wind.name, "Head a column with each site's name")
    expected = "factor" if spec.values == "factor" else "mw"
    columns = []
    for header, name, capacity_mw in zip(headers, wind.name, wind.capacity_mw, strict=True):
        if split_unit(header)[1] not in (None, expected, split_unit(name)[1]):
            raise InputError(
                f"{table.label}: the unit of column {header} is not that of security.scenarios.table.values, which is "
                f"{spec.values}. Convert the column, or change that key"
            )
        values = table.numbers(header)
        if spec.values != "error_mw" and (values < 0).any():
            cause = "wind cannot be negative. If the cells are forecast errors, say so with `values: error_mw`"
            raise table.fault(np.argmax(values < 0), cause, header)
        if spec.values == "mw" and (over := values > capacity_mw * _ROUNDING).any():
            cause = f"{values[over][0]:g} MW is over the site's capacity of {capacity_mw:g} MW; correct one of them"
            raise table.fault(np.argmax(over), cause, header)
        columns.append(values)
    return np.column_stack(columns)
