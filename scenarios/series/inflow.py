"""The inflow of storage units over time."""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats
from grid.errors import InputError
from grid.messages import listed
from scenarios.config.sections.profiles import SeriesFile
from scenarios.series.places import named_columns
from scenarios.series.profiles import ProfileReader, Spread
from scenarios.series.quantities import refuse_values
from scenarios.tables.headers import HeaderIndex

_KEY = "storage.inflow_profile"


def read_inflow(reader: ProfileReader, names: tuple[str, ...], own_mw: Floats) -> Spread | None:
    """MW into each unit's store, from its own `inflow_mw` and the profile. None if no unit has any."""
    profile = reader.config.storage.inflow_profile
    if isinstance(profile, SeriesFile) and names:
        return _from_table(reader, profile, names, own_mw)
    if not own_mw.any():
        if profile is not None:
            reader.notes.append(f"{_KEY} has no effect: no storage unit has an inflow_mw for it to multiply.")
        return None
    factors = reader.factors(1.0 if profile is None else profile, _KEY)
    return Spread(factors, np.zeros(len(names), int), own_mw)


def _from_table(reader: ProfileReader, spec: SeriesFile, names: tuple[str, ...], own_mw: Floats) -> Spread:
    """A unit that has no column keeps its own inflow. One column that names no unit is shared by those with any."""
    table = reader.table_of(spec, names)
    index, label = HeaderIndex(table.names), table.table.label
    follows = np.array([index.find(name) is not None for name in names])
    if not follows.any():
        follows = (own_mw > 0) | (len(names) == 1)
        if len(table.names) > 1 or not follows.any():
            remedy = f"Head each column with the name of its unit ({listed(names)})"
            raise InputError(f"{label}: no column names a storage unit. {remedy}")
    column = np.full(len(names), -1)
    table, column[follows] = named_columns(table, [names[at] for at in np.flatnonzero(follows)], "unit")
    totals = np.bincount(column[follows], own_mw[follows])
    # Without an inflow of its own, a unit has nothing that a factor could multiply, so bare numbers are MW.
    if not totals.any() and not any(map(table.unit, table.names)):
        table = replace(table, units=dict.fromkeys(table.names, "mw"))
    source = reader.quantities(table, totals.max())
    refuse_values(table, source.values < 0, "is negative; correct it, and give losses as self_discharge_per_h")
    weights = own_mw
    if source.in_mw:
        weights = np.divide(own_mw, totals[column], out=np.ones(len(names)), where=totals[column] > 0)
    elif not totals.all():
        name = table.names[np.argmin(totals)]
        raise InputError(f"{label}, column {name}: a factor needs an inflow_mw to multiply; give that, or give MW")
    series = reader.over_time(table, source.values, is_forecast=False)
    return Spread(series, column, weights * follows, own_mw * ~follows, source)
