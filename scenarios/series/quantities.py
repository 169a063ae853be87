"""A table's values as MW or as factors, whatever unit they were written in."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats
from grid.errors import InputError
from grid.messages import listed
from scenarios.series.calendar import Clock
from scenarios.series.from_tables import place_rows
from scenarios.tables.timed import TimedTable
from scenarios.tables.units import BASE_UNIT, SCALES, unit_text

LARGEST_FACTOR = 2.0  # in a table that does not state its unit


@dataclass(frozen=True, eq=False)
class Quantities:
    table: TimedTable
    values: Floats  # (rows, columns) in the table's order
    in_mw: bool  # or else factors
    written_in: str  # the unit, in words


def read_quantities(table: TimedTable, typical_mw: float | None, clock: Clock, step_h: float) -> Quantities:
    """`typical_mw` is the most that a factor of 1 means, if the values must fit that."""
    values, units = table.values, [unit for name in table.names if (unit := table.unit(name))]
    units = units or [_unit_by_size(table, typical_mw)] * len(table.names)
    bases, written_in = np.array([BASE_UNIT[unit] for unit in units]), listed(map(unit_text, units))
    if 0 < np.sum(bases == "factor") < len(bases):
        raise InputError(f"{table.table.label}: its columns mix {written_in}; use one unit")
    if (scales := np.array([SCALES[BASE_UNIT[unit]][unit] for unit in units])).min() != 1 or scales.max() != 1:
        values = values * scales
    if table.is_energy:
        rows, hours = place_rows(table, clock, step_h), np.ones(len(values))
        hours[rows.order] = rows.lengths_h
        values = values / np.where(bases == "mwh", hours[:, None], 1)
        written_in += f" in each row's {rows.usual_h * 60:g} minutes"
        table.table.note(f"the values are {written_in}, and were turned into mean MW.")
    return Quantities(table, values, bases[0] != "factor", written_in)


def _unit_by_size(table: TimedTable, typical_mw: float | None) -> str:
    largest = float(np.nanmax(table.values, initial=0))
    unit = "factor" if largest <= LARGEST_FACTOR else "mw"
    # Small MW look like factors on a feeder, and percentages look like MW on a large system.
    if typical_mw is not None and largest > 0:
        doubtful = typical_mw <= 2 * LARGEST_FACTOR if unit == "factor" else largest <= 120 < typical_mw / 5
        if doubtful:
            remedy = "End the headers with _mw, _factor or _percent, or name the file as {file: …, unit: mw}"
            cause = f"values of up to {largest:g} could be MW, factors or percent"
            raise InputError(f"{table.table.label}: {cause}. {remedy}")
    table.table.note(f"the values were read as {unit_text(unit)}.")
    return unit


def refuse_values(table: TimedTable, faulty: Bools, cause: str) -> None:
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise table.table.fault(row, f"{table.values[row, column]:g} {cause}", table.names[column])
