"""Parquet files, with the index and the types that pandas stores in them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from grid.errors import InputError
from scenarios.tables.body import refuse_repeated, refuse_too_large
from scenarios.tables.cells import Column, Texts, cell_text
from scenarios.tables.spellings import clock_text, looks_like_time
from scenarios.tables.table import Table


def read_parquet(data: bytes, path: Path) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        refuse_too_large(path, file.metadata.num_rows * file.metadata.num_columns)
        texts = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string())]
        named = _named_columns(pd.read_parquet(pa.BufferReader(data), read_dictionary=texts))
        columns = {header: _column(cells) for header, cells in named}
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{path}: this cannot be read as Parquet ({error!r}); write it again") from None
    refuse_repeated([header for header, _ in named], str(path))
    zones = {header: str(cells.tz) for header, cells in named if getattr(cells, "tz", None)}
    return Table(str(path), columns, np.arange(1, file.metadata.num_rows + 1, dtype=np.int32), subheaders=zones)


def _named_columns(frame: pd.DataFrame) -> list[tuple[str, pd.Index]]:
    """The levels of the index, then the columns. An index of numbers without a name only counts the rows."""
    named = [(_header(name), pd.Index(cells)) for name, cells in frame.items()]
    levels = []
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if level.name is not None:
            # `set_index(drop=False)` leaves the same column twice.
            levels += [] if _header(level.name) in dict(named) else [(_header(level.name), level)]
        elif isinstance(level, pd.TimedeltaIndex) and level.max() > pd.Timedelta(days=1):
            levels.append(("time_h", level.total_seconds() / 3600))
        elif len(level) and not (frame.index.nlevels == 1 and pd.api.types.is_numeric_dtype(level)):
            is_time = isinstance(level, pd.PeriodIndex) or looks_like_time(str(_column_text(level[:1])[0]))
            free = [name for name in ("time" if is_time else "name", "index") if name not in dict(named + levels)]
            levels.append((free[0], level))
    return levels + named


def _header(name: Any) -> str:
    return " ".join(map(cell_text, name)).strip() if isinstance(name, tuple) else cell_text(name)


def _column(cells: pd.Index) -> Column:
    if pd.api.types.is_numeric_dtype(cells):
        return np.asarray(cells.to_numpy(float, na_value=np.nan))
    codes, distinct = cells.factorize(use_na_sentinel=False)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = pd.Index(list(distinct))
        if pd.api.types.is_numeric_dtype(distinct):
            return _column(distinct)[codes]
    return Texts.of(_column_text(distinct), codes.astype(np.int32))


def _column_text(cells: pd.Index) -> list[str]:
    if isinstance(cells, pd.IntervalIndex):
        return [" - ".join(ends) for ends in zip(_column_text(cells.left), _column_text(cells.right), strict=True)]
    if isinstance(cells, pd.PeriodIndex):
        cells = cells.to_timestamp()
    if isinstance(cells, pd.TimedeltaIndex):
        return ["" if np.isnan(seconds) else clock_text(seconds) for seconds in cells.total_seconds()]
    return ["" if cell is pd.NA else cell_text(cell) for cell in cells.tolist()]
