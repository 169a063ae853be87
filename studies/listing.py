"""The elements of a configuration or case as a table of text, for `gridhorizon show`."""

import math

import pandas as pd

from grid.cases import load_network
from grid.errors import InputError
from grid.messages import suggestion
from scenarios.config.root import Config
from scenarios.world import build_world
from scenarios.world.equipment import LISTINGS, NETWORK_LISTINGS, Equipment


def list_elements(config: Config, table: str) -> tuple[list[str], str]:
    """The lines of the table, and a warning if it shows the case without the configuration's changes."""
    if table not in LISTINGS:
        raise InputError(f"{table}: there are no such elements to show. {suggestion(table, LISTINGS)}")
    try:
        return _lines(Equipment.of(build_world(config)).listing(table), table), ""
    except InputError as error:
        if table not in NETWORK_LISTINGS:
            raise
        # These numbers are what one needs to mend a wrong row, or to give a case the costs that it lacks.
        listing = NETWORK_LISTINGS[table](load_network(config.network))
        return _lines(listing, table), f"This is the case as it was read, since it cannot yet be run: {error}"


def _lines(listing: pd.DataFrame, table: str) -> list[str]:
    if listing.empty:
        return [f"There is nothing under {table}."]
    columns = []
    for name, values in listing.items():
        cells = [str(name), *map(_cell, values.tolist())]
        if any(cells[1:]):
            width, is_number = max(map(len, cells)), values.dtype.kind in "if"
            columns.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else "none" if math.isinf(value) else f"{value + 0:.6g}"
    return " ".join(str(value).splitlines())
