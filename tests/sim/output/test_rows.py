"""Steps' rows become one Arrow table, in whatever form each step gave a column."""

import numpy as np
import pyarrow as pa

from sim.output.rows import arrow_table

SCHEMA = pa.schema({"step": pa.int64(), "name": pa.string(), "price": pa.float64()})


def test_arrays_lists_single_values_and_gaps_keep_their_rows():
    blocks = [
        {"step": 0, "name": ("a", "b"), "price": np.array([1.5, 2.5])},
        {"step": 1, "name": []},
        {"step": 2, "name": ["c"]},
        {"step": np.int64(3), "name": ["d", "e"], "price": 7},
        {"step": 4, "name": "f", "price": [8.0, None]},
    ]
    table = arrow_table(SCHEMA, blocks)
    assert table.schema == SCHEMA
    assert table.to_pydict() == {
        "step": [0, 0, 2, 3, 3, 4, 4],
        "name": list("abcdeff"),
        "price": [1.5, 2.5, None, 7.0, 7.0, 8.0, None],
    }


def test_a_table_without_rows_keeps_its_columns():
    table = arrow_table(SCHEMA, [{"step": 0}])
    assert table.schema == SCHEMA and len(table) == 0
