"""From a CSV, Parquet or Excel file to a table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from grid.errors import InputError
from grid.files import MAX_FILE_MB, decode, file_version, find_encoding, read_bytes
from scenarios.config.sections.profiles import TableFile
from scenarios.tables.headers import squashed
from scenarios.tables.layout import MAX_CELLS, Row, filled_cells, is_value, refuse_repeated, tabulate, too_large
from scenarios.tables.table import Table


def read_table(source: TableFile | Path) -> Table:
    """The format is told from the content, not from the suffix."""
    spec = TableFile.model_construct(file=source) if isinstance(source, Path) else source
    table = _read(spec.file, spec.sheet, spec.decimal, spec.encoding, file_version(spec.file))
    return replace(table, notes=list(table.notes))  # each reader adds its own


@lru_cache(maxsize=8)
def _read(path: Path, sheet: str | None, decimal: str | None, encoding: str | None, version: object) -> Table:
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or a password-protected Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        label = str(path) if sheet is None else f"{path}, sheet {sheet}"
        return tabulate(label, _excel_rows(data, path, sheet), None, decimal)
    if sheet is not None:
        raise InputError(f"{path}: only an Excel workbook has sheets; remove `sheet`")
    if data.startswith(b"PAR1"):
        return _parquet_table(data, path, decimal)
    text = decode(data, path, encoding)
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    delimiter = declared[1] if declared else _find_delimiter(text)
    if text.count(delimiter or "\n") > MAX_CELLS:
        raise too_large(path)
    table = tabulate(str(path), _csv_rows(text, delimiter, path)[bool(declared) :], delimiter, decimal)
    if encoding is None and find_encoding(data) == "cp1252":
        table.note("it is not UTF-8, and was read as Windows-1252; if names look wrong, set `encoding`.")
    return table


def _find_delimiter(text: str) -> str | None:
    """None for a single column, whose commas are then part of its numbers."""
    lines = [line for line in text[:1_000_000].split("\n", 200)[:200] if line.strip() and not line.startswith("#")]
    bare = [re.sub(r'"[^"]*"', "text", line) for line in lines]
    # A comma comes last, because it may be a decimal mark.
    for delimiter in "\t;|":
        count = sum(delimiter in line for line in bare)
        if 2 * count > len(bare) or (count >= 2 and sum(delimiter in line for line in bare[-count - 1 :]) == count):
            return delimiter
    with_commas = [line.strip() for line in bare if "," in line]
    return None if all(re.fullmatch(r"[-+\d.,\s%]+", line) for line in with_commas) else ","


def _csv_rows(text: str, delimiter: str | None, path: Path) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; look for a quote that is never closed") from None


def _excel_rows(data: bytes, path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    def rows_of(page: Any) -> list[Row]:
        page.reset_dimensions()  # some writers state a wrong size
        rows: list[Row] = []
        count = 0
        for number, cells in enumerate(page.iter_rows(values_only=True), 1):
            if (count := count + len(cells) + 1) > MAX_CELLS:
                raise too_large(path)
            if any(cell is not None for cell in cells):
                rows.append((number, [cell.strip() if isinstance(cell, str) else cell for cell in cells]))
        return rows

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path}: unpacked, the workbook is over the limit of {MAX_FILE_MB:,} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            # `data_only` gives a formula's saved result; nothing is calculated.
            pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            wanted = [page for page in pages if sheet is None or squashed(page.title) == squashed(sheet)]
            filled = [rows for rows in map(rows_of, wanted) if rows]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and ZIP readers raise
        raise InputError(f"{path}: this cannot be read as an .xlsx workbook ({error}); save it again") from None
    # Beside the data there is often a sheet of remarks.
    filled = [
        rows for rows in filled if any(is_value(cell) for _, cells in rows for cell in filled_cells(cells))
    ] or filled
    if len(filled) > 1 or not wanted:
        titles = ", ".join(page.title for page in pages)
        raise InputError(f"{path}: its sheets are {titles}. Choose one: {{file: {path.name}, sheet: NAME}}")
    return filled[0] if filled else []


def _parquet_table(data: bytes, path: Path, decimal: str | None) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise too_large(path)
        content = file.read()
        headers, columns = _range_indexes(content)
        for name, column in zip(content.column_names, content.columns, strict=True):
            numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            unnamed_index = name.startswith("__index_level_")
            if not (unnamed_index and numeric):
                headers.append("time" if unnamed_index else name.strip())
                columns.append(column.to_numpy() if numeric else _objects(column.to_pylist()))
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, OverflowError, ValueError) as error:  # the last three: odd times
        raise InputError(f"{path}: this cannot be read as Parquet ({error!r}); write it again") from None
    refuse_repeated(headers, str(path))
    return Table(str(path), dict(zip(headers, columns, strict=True)), np.arange(1, len(content) + 1), None, decimal)


def _range_indexes(content: Any) -> tuple[list[str], list[Any]]:
    """The names and values of those that have a name. pandas stores them in the metadata, not as columns."""
    indexes = (content.schema.pandas_metadata or {}).get("index_columns", [])
    spans = {
        str(index["name"]).strip(): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index["kind"] == "range" and index["name"] is not None
    }
    # A tool that filters the rows can leave the metadata behind.
    kept = [name for name, span in spans.items() if len(span) == len(content) and name not in content.column_names]
    return kept, [np.array(spans[name]) for name in kept]


def _objects(cells: Iterable[Any]) -> Any:
    return np.fromiter(cells, object)
