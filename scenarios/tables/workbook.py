"""Excel workbooks, whose cells are read as the sheet shows them."""

import datetime as dt
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from grid.errors import InputError
from scenarios.tables.body import refuse_too_large
from scenarios.tables.headers import squashed
from scenarios.tables.layout import Row, filled_cells, is_value
from scenarios.tables.spellings import clock_text

_LITERAL = re.compile(r'"[^"]*"|\\.|_.|\[[^\]h]*\]')  # parts of a number format that are only shown


def sheet_rows(data: bytes, path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    def pages(**options: bool) -> list[Any]:
        return list(openpyxl.load_workbook(io.BytesIO(data), **options).worksheets)

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        markup = [archive.read(name) for name in archive.namelist() if "worksheets/" in name]
        has_formulas, has_merges = (
            any(re.search(rb"<(\w+:)?" + tag + rb"[ >/]", text) for text in markup) for tag in (b"f", b"mergeCell")
        )
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            # `data_only` gives a formula's saved result; nothing is calculated. Merges need the slower, full reading.
            every_page = pages(read_only=not has_merges, data_only=True)
            formulas = pages(read_only=True) if has_formulas else [None] * len(every_page)
            wanted = [
                _rows(page, written, path)
                for page, written in zip(every_page, formulas, strict=True)
                if sheet is None or squashed(page.title) == squashed(sheet)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and ZIP readers raise
        raise InputError(f"{path}: this cannot be read as an .xlsx workbook ({error}); save it again") from None
    filled = [rows for rows in wanted if rows]
    # Beside the data there is often a sheet of remarks.
    filled = [rows for rows in filled if any(is_value(cell) for _, cells in rows for cell in cells)] or filled
    if len(filled) > 1 or not wanted:
        titles = ", ".join(page.title for page in every_page)
        raise InputError(f"{path}: its sheets are {titles}. Choose one: {{file: {path.name}, sheet: NAME}}")
    return filled[0] if filled else []


def _cells_by_row(page: Any, path: Path) -> Any:
    if page.parent.read_only:
        page.reset_dimensions()  # some writers state a wrong size
    count = 0
    for cells in page.iter_rows():
        refuse_too_large(path, count := count + len(cells) + 1)
        yield cells


def _rows(page: Any, with_formulas: Any, path: Path) -> list[Row]:
    formulas = {
        (cell.row, cell.column): cell.value if isinstance(cell.value, str) else "=…"
        for cells in (() if with_formulas is None else _cells_by_row(with_formulas, path))
        for cell in cells
        if cell.data_type == "f"
    }
    grid = [
        # A formula whose saved result is empty text has that type. One without any result stays as it was typed.
        [
            formulas.get((row, column)) if cell.value is None and cell.data_type == "n" else _shown(cell)
            for column, cell in enumerate(cells, 1)
        ]
        for row, cells in enumerate(_cells_by_row(page, path), 1)
    ]
    for merged in () if page.parent.read_only else page.merged_cells.ranges:
        value = grid[merged.min_row - 1][merged.min_col - 1]
        # Words that span columns are a title or a footer, and are not repeated across them.
        last_column = merged.max_col if is_value(value) and merged.min_row > 1 else merged.min_col
        for cells in grid[merged.min_row - 1 : merged.max_row]:
            cells[merged.min_col - 1 : last_column] = [value] * (last_column - merged.min_col + 1)
    return [(number, cells) for number, cells in enumerate(grid, 1) if filled_cells(cells)]


def _shown(cell: Any) -> str | float | None:
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return value if value is None else str(value).strip()
    if isinstance(value, int | float):
        is_percent = "%" in cell.number_format and "%" in _LITERAL.sub("", cell.number_format)
        return f"{value * 100:.15g}%" if is_percent else value
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    elif isinstance(value, dt.datetime) and value < dt.datetime(1900, 1, 3):  # 24:00 is stored as the first day
        value -= dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        return clock_text(value.total_seconds())
    # A time that was filled down by a formula can fall short of the full second.
    return str((value + dt.timedelta(seconds=0.5)).replace(microsecond=0) if isinstance(value, dt.datetime) else value)
