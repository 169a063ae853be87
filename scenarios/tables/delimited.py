"""CSV files. The first lines show the layout, and pyarrow reads the rest of a long file."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from grid.errors import InputError
from grid.files import MAX_FILE_MB, decode, find_encoding, read_bytes
from scenarios.tables.body import assemble, refuse_too_large, tabulate
from scenarios.tables.cells import Column, Texts, matches
from scenarios.tables.headers import names_things
from scenarios.tables.layout import Heading, Row, find_heading
from scenarios.tables.numbers import MARKS
from scenarios.tables.operators import aemo_report_rows
from scenarios.tables.table import Table

HEAD_BYTES = 200_000  # a file of up to this size is read a row at a time
_HEAD_LINES = 200
_NO_DELIMITER = "\x1f"
_CODED = pa.dictionary(pa.int32(), pa.string())


def read_delimited(path: Path, data: bytes | None, encoding: str | None, decimal: str | None, wanted: Any) -> Table:
    """Without `data`, a long file in UTF-8 is read as it streams by. `wanted` are the columns that were asked for."""
    if data is None:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES) + file.readline()
        if find_encoding(head, encoding) in ("utf-8", "utf-8-sig"):
            try:
                if table := _read_long(path, decode(head, path), path, decimal):
                    return table
            except UnicodeError:
                pass  # The first lines were plain ASCII, and a later one is in another code page.
        data = path.read_bytes()
    text = decode(data, path, encoding)
    table = _read_long(path, text[:HEAD_BYTES], text.encode(), decimal) if len(text) > HEAD_BYTES else None
    if table is None:
        rows, delimiter = _rows(text, path)
        table = tabulate(str(path), aemo_report_rows(rows, path, wanted), delimiter)
    if encoding is None and find_encoding(data) == "cp1252":
        table.note("it is not UTF-8, and was read as Windows-1252; if names look wrong, set `encoding`.")
    return table


def read_with_header(path: Path, header: str) -> Table:
    """A table of a fixed layout. It may be all text, so that only a known header tells its heading from its rows."""
    data = read_bytes(path, MAX_FILE_MB)
    table = tabulate(str(path), *_rows(decode(data, path), path), header)
    if find_encoding(data) == "cp1252":
        table.note("it is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8.")
    return table


def _find_delimiter(text: str) -> str | None:
    """None for a single column, whose commas are then part of its numbers."""
    lines = text[:1_000_000].split("\n", _HEAD_LINES)[:_HEAD_LINES]
    bare = [re.sub(r'"[^"]*"', "text", line) for line in lines if line.strip() and not line.startswith("#")]
    # A comma comes last, because it may be a decimal mark.
    for delimiter in "\t;|":
        count = sum(delimiter in line for line in bare)
        if 2 * count > len(bare) or (count >= 2 and sum(delimiter in line for line in bare[-count - 1 :]) == count):
            # A bar is also part of names such as BZN|DE, in rows whose header has commas and no bar.
            first = next(at for at, line in enumerate(bare) if delimiter in line)
            if delimiter != "|" or not (first and 0 < bare[first - 1].count(",") == bare[first].count(",")):
                return delimiter
    with_commas = [line.strip() for line in bare if "," in line]
    return None if all(re.fullmatch(r"[-+\d.,\s%]+", line) for line in with_commas) else ","


def _rows(text: str, path: Path) -> tuple[list[Row], str | None]:
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    delimiter = declared[1] if declared else _find_delimiter(text)
    refuse_too_large(path, text.count(delimiter or "\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or _NO_DELIMITER, skipinitialspace=True)
    try:
        rows: list[Row] = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; look for a quote that is never closed") from None
    return rows[bool(declared) :], delimiter


def _read_long(path: Path, head: str, source: Path | bytes, decimal: str | None) -> Table | None:
    """None if only a reading of each row in turn will do."""
    head = "\n".join(head.split("\n", _HEAD_LINES)[:-1])
    rows, delimiter = _rows(head, path)
    if len(rows) < 5 or rows[0][1][:1] in (["C"], ["I"]) or any(f'{mark} "' in head for mark in ",;"):
        return None
    heading, sample = find_heading(str(path), rows), tabulate(str(path), rows, delimiter)
    if rows[-1][0] - rows[0][0] >= len(rows):  # some cell spans lines
        return None
    width = max(len(cells) for number, cells in rows if number >= heading.last_row)
    decimal = decimal or sample.shown_decimal or ("point" if delimiter in (",", "\t") else None)
    try:
        columns = _by_pyarrow(source, heading, width, sample, decimal)
    except pa.ArrowInvalid:
        columns = _by_pandas(source, heading, width, sample)
    refuse_too_large(path, len(columns) * len(columns[0]))
    numbers = np.arange(heading.last_row + 1, heading.last_row + 1 + len(columns[0]), dtype=np.int32)
    return replace(assemble(str(path), heading, columns, numbers, delimiter), decimal=sample.shown_decimal)


def _by_pyarrow(source: Path | bytes, heading: Heading, width: int, sample: Table, decimal: str | None) -> list[Column]:
    """Fails on rows of unequal length, and on text in a column that began with plain numbers."""
    mark = MARKS[decimal or "point"][0]
    plain = rf"(-?(0|[1-9]\d*)({re.escape(mark)}\d+)?(e[-+]?\d+)?)?"
    types = {str(at): _CODED for at in range(width)}
    for at, header in enumerate(heading.names):
        is_values = decimal and header in sample.columns and not names_things(header)
        if is_values and matches(sample.coded(header).distinct, plain).all():
            types[str(at)] = pa.float64()
    with pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(str(source)) as file:
        content = pyarrow.csv.read_csv(
            file,
            pyarrow.csv.ReadOptions(column_names=list(types), skip_rows=heading.last_row, block_size=4 << 20),
            pyarrow.csv.ParseOptions(delimiter=sample.delimiter or _NO_DELIMITER, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, decimal_point=mark, null_values=["", "NA", "NaN", "nan"]),
        )
    columns: list[Column] = []
    for chunks in content.columns:
        cells = chunks.combine_chunks()
        coded = cells.type == _CODED
        columns.append(Texts.of(cells.dictionary, cells.indices.to_numpy()) if coded else cells.to_numpy(False))
    del content, chunks
    pa.default_memory_pool().release_unused()
    return columns


def _by_pandas(source: Path | bytes, heading: Heading, width: int, sample: Table) -> list[Column]:
    """Slower, but it keeps every cell as text and fills out short rows, such as those of a footer."""
    try:
        frame = pd.read_csv(
            io.BytesIO(source) if isinstance(source, bytes) else source,
            sep=sample.delimiter or _NO_DELIMITER,
            names=range(width + 1),
            skiprows=heading.last_row,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            compression=None,
        )
    except pd.errors.ParserError as error:
        cause = str(error).strip().rpartition(": ")[2]
        raise InputError(f"{sample.label}: {cause}; look for a stray delimiter or quote in that line") from None
    return [Texts.of(list(cells.cat.categories), cells.cat.codes.to_numpy()) for _, cells in frame.items()]
