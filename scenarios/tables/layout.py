"""Finds the table in a file's rows: its header below any title, its body, and its columns' names."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from grid.errors import InputError
from scenarios.tables.headers import squashed
from scenarios.tables.table import Table, cell_text

MAX_CELLS = 50_000_000
MAX_TITLE_ROWS = 50
# A header is known by one of these, where it has one.
_HEADER_WORDS = {"bus", "name", "generator", "time", "timestamp", "datetime", "date", "hour", "timeh", "step", "period"}
_VALUE_LIKE = re.compile(r"[-+.,]?\d[-+\d\s.,:/'%eETZ]*")

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


def too_large(path: Path) -> InputError:
    return InputError(f"{path}: the table has over {MAX_CELLS:,} cells, which is the limit; keep only the times needed")


def refuse_repeated(headers: list[str], label: str) -> None:
    for header, count in Counter(headers).items():
        if count > 1:
            raise InputError(f"{label}: {count} columns are headed {header}; give each its own name")


def filled_cells(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell is not None and cell != ""]


def is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_VALUE_LIKE.fullmatch(cell))


def _find_header(rows: list[Row]) -> int | None:
    """The header's position among the rows, below any title. None for a bare column of numbers."""
    top = [filled_cells(cells) for _, cells in rows[:MAX_TITLE_ROWS]]
    known = [(sum(squashed(str(cell)) in _HEADER_WORDS for cell in cells), len(cells)) for cells in top]
    widest = max(map(len, top))
    scores = [(words > 0 and 2 * width > widest, width, words) for words, width in known]
    if max(scores)[0]:
        last = max(at for at, score in enumerate(scores) if score == max(scores))
        return top.index(top[last])
    if widest == 1:
        first_value = next((at for at, cells in enumerate(top) if is_value(cells[0])), len(top))
        return first_value - 1 if first_value else None
    return next(at for at, cells in enumerate(top) if len(cells) >= max(widest - 1, 2) or rows[at][1][0] in ("", None))


def _is_footer(cells: Sequence[Any], width: int) -> bool:
    first, *others = filled_cells(cells)
    if not isinstance(first, str) or is_value(first):
        return False
    is_remark = not others and not first[0].isdigit() and (width > 1 or " " in first)
    return squashed(first) in ("total", "totals", "sum") or (is_remark and " " in first)


def tabulate(label: str, every_row: list[Row], delimiter: str | None, decimal: str | None) -> Table:
    rows = [row for row in every_row if any(row[1]) or filled_cells(row[1])]
    rows = [row for row in rows if not str(row[1][0]).startswith("# ")]
    if not rows:
        raise InputError(f"{label}: the table is empty")
    at = _find_header(rows)
    header = ["value"] if at is None else list(rows[at][1])
    body = [row for row in rows[0 if at is None else at + 1 :] if row[1] != header]
    notes = []
    while body and _is_footer(body[-1][1], len(header)):
        notes.append(f"row {body.pop()[0]} was taken for a footer and left out.")
    if body and len(filled_cells(header)) == 1:  # in a single column, an empty line is a missing value
        blank = sorted(set(range(body[0][0], body[-1][0])) - {number for number, _ in body})
        if blank and len(blank) < len(body) - 1:
            notes.append(f"row {blank[0]} is empty and was skipped.")
    width = max(len(header), max((len(cells) for _, cells in body), default=0))
    if width * len(body) > MAX_CELLS:
        raise too_large(Path(label))
    grid = np.full((len(body), width), "", object)
    for target, (_, cells) in zip(grid, body, strict=True):
        target[: len(cells)] = cells
    numbers = np.array([number for number, _ in body], int)
    named = _name_columns(label, [cell_text(cell) for cell in header], grid, numbers)
    table = Table(label, named, numbers, delimiter, decimal)
    for note in notes:
        table.note(note)
    return table


def _name_columns(label: str, headers: list[str], grid: Any, numbers: Any) -> dict[str, Any]:
    named: list[tuple[str, Any]] = []
    for at, cells in enumerate(grid.T):
        header = headers[at] if at < len(headers) else ""
        if header and not re.fullmatch(r"Unnamed: \d+", header):
            named.append((header, cells))
        elif filled := filled_cells(cells):
            if named:
                row = numbers[list(cells).index(filled[0])]
                remedy = "Give the column a header, or quote a value that contains the delimiter"
                raise InputError(
                    f"{label}, row {row}: {filled[0]!r} is in column {at + 1}, which has no header. {remedy}"
                )
            if not all(cell_text(cell).isdigit() for cell in filled):  # pandas writes its index with no header
                named.append(("time", cells))
    refuse_repeated([header for header, _ in named], label)
    return dict(named)
