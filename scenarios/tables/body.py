"""From the cells below a header to a table: without blank rows, comments, repeated headers and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from grid.arrays import Bools, Ints
from grid.errors import InputError
from scenarios.tables.cells import Column, Texts, as_texts, blank, matches
from scenarios.tables.headers import squashed
from scenarios.tables.layout import Heading, Row, filled_cells, find_heading, is_value
from scenarios.tables.numbers import column_of
from scenarios.tables.spellings import looks_like_time
from scenarios.tables.table import Table

MAX_CELLS = 50_000_000


def refuse_too_large(label: str | Path, cells: int) -> None:
    if cells > MAX_CELLS:
        remedy = "keep only the times needed"
        raise InputError(f"{label}: the table has over {MAX_CELLS:,} cells, which is the limit; {remedy}")


def refuse_repeated(headers: list[str], label: str) -> None:
    for header, count in Counter(headers).items():
        if count > 1:
            raise InputError(f"{label}: {count} columns are headed {header}; give each its own name")


def tabulate(label: str, rows: list[Row], delimiter: str | None, known: str | None = None) -> Table:
    """The table in all the rows of a file. The first row that has the `known` header is its heading."""
    headed = (row for row in rows if known and squashed(known) in map(squashed, row[1]))
    number, headers = next(headed, (0, ()))
    heading = Heading(list(headers), [], "", number) if headers else find_heading(label, rows)
    body = [row for row in rows if row[0] > heading.last_row]
    refuse_too_large(label, len(body) * max((len(cells) for _, cells in body), default=0))
    columns = [column_of(cells) for cells in zip_longest(*(cells for _, cells in body))]
    return assemble(label, heading, columns, np.array([number for number, _ in body], int), delimiter)


def assemble(label: str, heading: Heading, columns: list[Column], numbers: Ints, delimiter: str | None) -> Table:
    """`numbers` are those of the rows in the file."""
    columns = columns + [Texts.of([""] * len(numbers))] * (len(heading.headers) - len(columns))
    kept = ~(_rows_like(columns, []) | _rows_like(columns, heading.headers))
    if isinstance(columns[0], Texts):
        kept &= ~columns[0].where(r"#(\s.*)?")
    notes = []
    while kept.any():
        last = len(kept) - 1 - int(np.argmax(kept[::-1]))
        if not _is_footer([as_texts(column[[last]]).text(0) for column in columns]):
            break
        kept[last] = False
        notes.append(f"row {numbers[last]} was taken for a footer and left out.")
    if not kept.all():
        columns, numbers = [column[kept] for column in columns], numbers[kept]
    if len(filled_cells(heading.headers)) == 1 and len(numbers):  # in a single column, an empty line may be a gap
        skipped = np.setdiff1d(np.arange(numbers[0], numbers[-1]), numbers)
        if 0 < len(skipped) < len(numbers) - 1:
            notes.append(f"row {skipped[0]} is empty and was skipped.")
    subheaders = dict(zip(heading.names, heading.subheaders, strict=False))
    named = _name_columns(label, heading.names, columns, numbers)
    table = Table(label, named, numbers, delimiter, title=heading.title, subheaders=subheaders)
    for note in notes:
        table.note(note)
    return table


def _rows_like(columns: list[Column], cells: list[str]) -> Bools:
    """The rows that have these cells, and nothing after them."""
    alike = np.ones(len(columns[0]), bool)
    for column, cell in zip_longest(columns, cells, fillvalue=""):
        if not alike.any():
            break
        if isinstance(column, Texts):
            code = column.distinct.index(cell).as_py()
            alike &= code >= 0 and column.codes == code
        else:
            alike &= column == float(cell) if cell.isdecimal() else np.isnan(column) & (not cell)
    return alike


def _is_footer(cells: Sequence[str]) -> bool:
    first, *others = filled_cells(cells)
    if is_value(first):
        return False
    is_remark = not others and not first[0].isdigit() and " " in first
    return is_remark or squashed(first) in ("total", "totals", "sum")


def _name_columns(label: str, headers: list[str], columns: list[Column], numbers: Ints) -> dict[str, Column]:
    named: list[tuple[str, Column]] = []
    for at, cells in enumerate(columns):
        header = headers[at] if at < len(headers) else ""
        if header and not re.fullmatch(r"Unnamed: \d+", header):
            named.append((header, cells))
        elif (filled := ~blank(cells)).any():
            texts = as_texts(cells)
            first = texts.text(np.argmax(filled))
            if named:
                remedy = "Give the column a header, or quote a value that contains the delimiter"
                cause = f"{first!r} is in column {at + 1}, which has no header"
                raise InputError(f"{label}, row {numbers[np.argmax(filled)]}: {cause}. {remedy}")
            # pandas writes its index with no header. Long numbers are dates, and shorter ones count rows.
            if looks_like_time(first) or not matches(texts.distinct, r"\d{0,7}").all():
                named.append(("index" if "time" in headers else "time", cells))
    refuse_repeated([header for header, _ in named], label)
    return dict(named)
