"""Finds the header among a file's first rows: below any title, and above any row of units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from grid.errors import InputError
from scenarios.tables.cells import cell_text
from scenarios.tables.headers import priced_per, split_unit, squashed, unit_named
from scenarios.tables.numbers import MISSING
from scenarios.tables.spellings import looks_like_time

MAX_TITLE_ROWS = 50
# A header is known by one of these, where it has one.
_HEADER_WORDS = {"bus", "name", "generator", "time", "timestamp", "datetime", "date", "hour", "timeh", "step", "period"}
_NUMBER_LIKE = re.compile(r"[-+.,]?\d[-+\d\s.,:/'%eETZ]*")
_OTHER_UNIT = re.compile(r"[(\[]?(-|[$€£¥]|h|hours?|mva|mvar)[)\]]?", re.I)  # these never change how a value is read

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Heading:
    headers: list[str]
    subheaders: list[str]  # the row of units, if there is one
    title: str
    last_row: int  # the number of the file's last row above the body

    @property
    def names(self) -> list[str]:
        """The headers, each with the unit below it unless it has that unit already."""
        names = list(self.headers)
        for at, (header, below) in enumerate(zip(self.headers, self.subheaders, strict=False)):
            own, stated = split_unit(header)[1], unit_named(below) or split_unit(below)[1]
            if priced_per(header) and priced_per(below):
                own, stated = priced_per(header), priced_per(below)
            if header and stated not in (None, own):
                names[at] = f"{header} ({below.strip('()[]')})"
        return names


def filled_cells(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell is not None and cell != ""]


def is_value(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return bool(_NUMBER_LIKE.fullmatch(cell)) or looks_like_time(cell)


def find_heading(label: str, every_row: list[Row]) -> Heading:
    filled = [row for row in every_row[: 20 * MAX_TITLE_ROWS] if filled_cells(row[1])]
    rows = [row for row in filled if not re.match(r"#(\s|$)", str(row[1][0]))]
    if not rows:
        raise InputError(f"{label}: the table is empty")
    at = _find_header([cells for _, cells in rows[: 2 * MAX_TITLE_ROWS]])
    above = [cells for number, cells in filled if number < rows[at or 0][0]]
    title = "\n".join(" ".join(map(cell_text, filled_cells(cells))) for cells in above)
    if at is None:
        width = len(rows[0][1])
        names = ["value"] if width == 1 else [f"column {number + 1}" for number in range(width)]
        return Heading(names, [], title, rows[0][0] - 1)
    headers = [cell_text(cell) for cell in rows[at][1]]
    if at + 2 < len(rows) and _gives_units(rows[at + 1][1]):
        return Heading(headers, [cell_text(cell) for cell in rows[at + 1][1]], title, rows[at + 1][0])
    return Heading(headers, [], title, rows[at][0])


def _gives_units(cells: Sequence[Any]) -> bool:
    filled = filled_cells(cells)
    if any(map(is_value, filled)):
        return False
    if any(unit_named(cell) or split_unit(cell)[1] or priced_per(cell) for cell in filled):
        return True
    # Dashes alone could be missing values, unless the row also lacks a time or a name.
    return all(map(_OTHER_UNIT.fullmatch, filled)) and (not cells[0] or {*filled} != {"-"})


def _is_under(cells: Sequence[Any], above: Sequence[Any]) -> bool:
    """Whether a row only adds units to the headers above it, some of which may be merged down into it."""
    first, *others = cells
    alike = len(filled_cells(above)) >= max(len(filled_cells(cells)), 2)
    units = all(isinstance(cell, str) and unit_named(cell) for cell in filled_cells(others)[-1:])
    leads = not first or first == above[0] or bool(re.fullmatch(r"(?i)[(\[].*|units?|utc|-|.*(yyyy|hh).*", str(first)))
    return alike and units and leads and _gives_units(cells)


def _find_header(rows: list[Sequence[Any]]) -> int | None:
    """The header's position among the rows. None if the values begin without one."""
    top = [filled_cells(cells) for cells in rows[:MAX_TITLE_ROWS]]
    widest = max(map(len, top))
    first_value = _first_row_of_values(rows, widest)
    known = [(sum(squashed(str(cell)) in _HEADER_WORDS for cell in cells), len(cells)) for cells in top]
    scores = [(words > 0 and 2 * width > widest, width, words) for words, width in known]
    if max(scores)[0]:
        at = top.index(top[max(at for at, score in enumerate(scores) if score == max(scores))])
    elif widest == 1:
        begun = (is_value(cell) or re.fullmatch(MISSING, cell, re.I) for cell, *_ in top)
        at = next((at for at, is_body in enumerate(begun) if is_body), len(top)) - 1
        return None if at < 0 else at - (at > 0 and bool(re.fullmatch(r"[(\[].*", top[at][0])))
    elif not first_value:
        # Numbers can head columns, as those of buses do, but a date cannot.
        dated = any(isinstance(cell, str) and looks_like_time(cell) for cell in rows[0][:1])
        return None if dated else next(at for at, cells in enumerate(top) if len(cells) >= max(widest - 1, 2))
    else:
        wide = [at for at, cells in enumerate(top[:first_value]) if 2 * (len(cells) + (not rows[at][0])) > widest]
        at = wide[-1] if wide else first_value - 1
    return at - (at > 0 and _is_under(rows[at], rows[at - 1]))


def _first_row_of_values(rows: list[Sequence[Any]], widest: int) -> int | None:
    """The first wide row with a value in the first column that has values further down."""
    lower = rows[len(rows) // 2 :][:MAX_TITLE_ROWS]
    for column in range(max(map(len, lower))):
        if 2 * sum(is_value(cells[column]) for cells in lower if column < len(cells)) > len(lower):
            valued = [at for at, cells in enumerate(rows) if column < len(cells) and is_value(cells[column])]
            return next((at for at in valued if 2 * len(filled_cells(rows[at])) > widest), valued[0])
    return None
