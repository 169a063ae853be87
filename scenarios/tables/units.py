"""The unit of a column of values: from the configuration, its header, a row or column of units, or the title."""

import re

import numpy as np

from grid.arrays import Floats
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables.headers import split_unit, unit_named
from scenarios.tables.table import Table

# What each is in MW, in MWh, or as a factor.
SCALES = {
    "mw": {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3},
    "mwh": {"wh": 1e-6, "kwh": 1e-3, "mwh": 1.0, "gwh": 1e3, "twh": 1e6},
    "factor": {"factor": 1.0, "percent": 0.01},
}
BASE_UNIT = {unit: base for base, scales in SCALES.items() for unit in scales}
_IN_TITLE = re.compile(r"(?:\bin |\bunits?\W+|\beinheit\W+|[(\[])([kmg]wh?)\b(?!/)", re.I)


def unit_text(unit: str) -> str:
    """As people write it."""
    return {"factor": "factors", "percent": "percent"}.get(unit) or unit.upper().replace("K", "k").replace("H", "h")


def find_unit(table: Table, header: str, spec: SeriesFile, unit_column: str | None = None) -> str | None:
    stated = split_unit(header)[1]
    if stated is None and unit_column is not None:
        cells = table.coded(unit_column)
        if len(cells.distinct) > 1 and spec.unit is None:
            row = np.argmax(cells.codes != cells.codes[0])
            raise table.fault(row, f"{cells.text(row)!r} is not the unit of the first row; use one unit", unit_column)
        stated = unit_named(cells.text(0))
    if spec.unit and stated and spec.unit != stated:
        table.note(f"{header} was read in {unit_text(spec.unit)}, as `unit` says, though it is in {unit_text(stated)}.")
    unit = spec.unit or stated or _unit_in_title(table, header)
    # 95% is read as 0.95.
    return "factor" if unit != "percent" and table.has_percent_sign(header).any() else unit


def _unit_in_title(table: Table, header: str) -> str | None:
    own = re.search(rf"(?<!\w){re.escape(header)} in (\S+?)[,;.]?(\s|$)", table.title)
    units = {unit_named(own[1])} if own else {unit.lower() for unit in _IN_TITLE.findall(table.title)}
    if len(units) != 1 or (unit := units.pop()) is None:
        return None
    # renewables.ninja gives the output of a 1 kW plant unless asked otherwise, and that is a capacity factor.
    if unit == "kw" and np.nanmax(table.numbers(header, allow_empty=True), initial=0) <= 1:
        return None
    table.note(f"the values were read in {unit_text(unit)}, as the title says.")
    return unit


def read_values(table: Table, header: str, unit: str | None) -> Floats:
    """In that unit, with NaN for an empty cell."""
    values = table.numbers(header, allow_empty=True, switches=True)
    return np.where(table.has_percent_sign(header), values * 100, values) if unit == "percent" else values
