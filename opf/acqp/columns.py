"""The matrix by which everything but the voltages enters a model's rows."""

from typing import NamedTuple

from grid.arrays import Floats, Ints


class Columns(NamedTuple):
    """Compressed sparse columns. Within a column, balance rows come first."""

    start: Ints
    row: Ints
    value: Floats
