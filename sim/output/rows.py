"""The rows that steps add to the tables. They stay plain arrays until many steps can become Arrow tables at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

import numpy as np
import pyarrow as pa

Columns = dict[str, Any]  # a single value is repeated in every row, and a column that is not given is null
_SEVERAL = (np.ndarray, list, tuple)


@dataclass(frozen=True, eq=False)
class StepRows:
    schemas: Mapping[str, pa.Schema]
    columns: Mapping[str, Columns]  # by table; one that is left out has no rows


def stacked(table: str, steps: Sequence[StepRows]) -> pa.Table:
    return arrow_table(steps[0].schemas[table], [step.columns.get(table, {}) for step in steps])


def arrow_table(schema: pa.Schema, blocks: Sequence[Columns]) -> pa.Table:
    """The rows of each block in turn."""
    filled = [(block, count) for block in blocks if (count := _row_count(block))]
    if not filled:
        return pa.Table.from_batches([], schema)
    counts = np.array([count for _, count in filled])
    columns = []
    for name, kind in zip(schema.names, schema.types, strict=True):
        columns.append(pa.chunked_array(_chunks([block.get(name) for block, _ in filled], counts, kind), kind))
    return pa.Table.from_arrays(columns, schema=schema)


def _row_count(columns: Columns) -> int:
    for values in columns.values():
        if isinstance(values, _SEVERAL):
            return len(values)
    return 0


def _chunks(values: list[Any], counts: np.ndarray, kind: pa.DataType) -> Iterator[pa.Array]:
    """One array for each run of blocks that give the column in the same form."""
    first = 0
    for form, group in groupby(values, type):
        given = list(group)
        if issubclass(form, np.ndarray):
            yield pa.array(np.concatenate(given), kind)
        elif issubclass(form, _SEVERAL):
            yield pa.array(list(chain.from_iterable(given)), kind)
        else:
            once = np.array(given) if issubclass(form, np.number) else np.fromiter(given, object)
            yield pa.array(once.repeat(counts[first : first + len(given)]), kind)
        first += len(given)
