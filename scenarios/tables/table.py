"""A table's cells, and reading them as text or numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.errors import InputError

_SPACES = str.maketrans({"\u2212": "-", "\u2013": "-"} | dict.fromkeys(" \xa0\u202f\u2009'\u2019"))
_SPACED = re.compile(
    r"[-+\u2212]?\d{1,3}([ \xa0\u202f\u2009'\u2019]\d{3})+([.,]\d*)? ?%?|[^ \xa0\u202f\u2009'\u2019]+\s?%?"
)
ROWS_SAMPLED = 2000  # for the decimal mark of the table as a whole
_PLAIN = re.compile(r"[-+.0-9eE]*")
_SWITCHES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, and the thousands separator


def _pattern(template: str, decimal: str) -> re.Pattern[str]:
    mark, separator = map(re.escape, _MARKS[decimal])
    return re.compile(template.replace("M", mark).replace("S", separator), re.M | re.ASCII)


_NUMBER = r"[-+]?(\d+M?\d*|M\d+|[1-9]\d{0,2}(S\d{2,3})*S\d{3}(M\d*)?)([eE][-+]?\d+)?%?"
# Numbers that only one decimal mark can explain. 1,234 and 1.234 are not among them.
_TELLING = r"^[-+]?(\d*M(\d{1,2}|\d{4,})|(0*|\d{4,})M\d+|\d*M\d+[eE][-+]?\d+|[\dS]+S\d{3}M\d*|\d+(S\d{3}){2,})%?$"
NUMBER = {decimal: _pattern(_NUMBER, decimal) for decimal in _MARKS}
TELLING = {decimal: _pattern(_TELLING, decimal) for decimal in _MARKS}
_UNTELLING = re.compile(r"^[-+]?[1-9]\d{0,2}([.,])\d{3}%?$", re.M)


def cell_text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _could_be_value(cell: Any) -> bool:
    text = cell_text(cell).lower()
    return text in _SWITCHES or bool(re.match(r"[-+\u2212(]?[.,]?\d", text))


@dataclass(frozen=True, eq=False)
class Table:
    label: str  # the file, for messages
    columns: dict[str, Any]  # by header: an array of cells, which are text in a CSV file and typed otherwise
    rows: Ints  # each row's number in the file
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed

    @property
    def headers(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def fault(self, row: int | np.integer[Any], message: str, header: str | None = None) -> InputError:
        column = "" if header is None else f", column {header}"
        return InputError(f"{self.label}, row {self.rows[row]}{column}: {message}")

    def note(self, text: str) -> None:
        if (note := f"{Path(self.label).name}: {text}") not in self.notes:
            self.notes.append(note)

    def select(self, headers: list[str]) -> "Table":
        decimal = self.decimal or self._shown_decimal
        return replace(self, columns={header: self.columns[header] for header in headers}, decimal=decimal)

    def texts(self, header: str) -> list[str]:
        return [cell_text(cell) for cell in self.columns[header]]

    def holds_words(self, header: str) -> bool:
        """Whether a column has text, and nothing that could be a value."""
        cells = self.columns[header]
        if cells.dtype.kind != "O" or any(map(_could_be_value, cells)):
            return False
        return any(text.lower() not in _MISSING for text in self.texts(header))

    def numbers(self, header: str, allow_empty: bool = False, switches: bool = False) -> Floats:
        """Finite values, with NaN for an empty cell if that is allowed. `switches` reads on and off as 1 and 0."""
        cells = self.columns[header]
        values = cells.astype(float) if cells.dtype.kind in "biuf" else self._parse(header, switches)
        if np.isinf(values).any():
            raise self.fault(np.argmax(np.isinf(values)), "the value is infinite; give a finite number", header)
        if not allow_empty and np.isnan(values).any():
            raise self.fault(np.argmax(np.isnan(values)), "the value is missing; fill it in", header)
        return values

    def _written_numbers(self, header: str, rows: int | None = None) -> str:
        return "\n".join(cell for cell in self.columns[header][:rows] if isinstance(cell, str)).translate(_SPACES)

    @cached_property
    def _shown_decimal(self) -> str | None:
        written = [self._written_numbers(header, ROWS_SAMPLED) for header in self.columns]
        shown = [decimal for decimal in _MARKS if any(TELLING[decimal].search(text) for text in written)]
        return shown[0] if len(shown) == 1 else None

    def _decimal_mark(self, header: str) -> str:
        written = self._written_numbers(header)
        doubtful = _UNTELLING.search(written)
        shown = [
            decimal for decimal, (mark, _) in _MARKS.items() if mark in written and TELLING[decimal].search(written)
        ]
        if not shown:  # 1,234,567 shows the mark that it lacks
            shown = [
                decimal
                for decimal, (_, other) in _MARKS.items()
                if other in written and TELLING[decimal].search(written)
            ]
        if doubtful is None:
            return shown[0] if shown else "point"
        if decided := self.decimal or (shown[0] if shown else self._shown_decimal):
            return decided
        usual = {(";", ","): "comma", (",", ","): "point"}.get((str(self.delimiter), doubtful[1]))
        if usual is not None:
            self.note(f"{doubtful[0]} was read with a decimal {usual}; `decimal` says otherwise.")
            return usual
        if doubtful[1] == "." and self.delimiter != ";":
            return "point"
        row = [text.translate(_SPACES) for text in self.texts(header)].index(doubtful[0])
        remedy = "Name the file as {file: …, decimal: point} or {file: …, decimal: comma}"
        raise self.fault(row, f"{doubtful[0]} could have a decimal mark or a thousands separator. {remedy}", header)

    def _parse(self, header: str, switches: bool) -> Floats:
        decimal = self._decimal_mark(header)
        mark, separator = _MARKS[decimal]
        cells = self.columns[header]
        if decimal == "point" and all(isinstance(cell, str) for cell in cells) and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):  # a faulty cell is found below, and named
                return cells.astype(float)
        values = np.empty(len(self))
        for row, cell in enumerate(cells):
            if isinstance(cell, int | float):
                values[row] = cell
                continue
            text = "" if cell is None else str(cell)
            if NUMBER[decimal].fullmatch(text) or (
                _SPACED.fullmatch(text) and NUMBER[decimal].fullmatch(text := text.translate(_SPACES))
            ):
                plain = text.replace(separator, "").replace(mark, ".")
                values[row] = float(plain[:-1]) / 100 if plain.endswith("%") else float(plain)
            elif text.lower() in _MISSING:
                values[row] = np.nan
            elif switches and text.lower() in _SWITCHES:
                values[row] = _SWITCHES[text.lower()]
            else:
                mixed = any(pattern.fullmatch(text) for pattern in NUMBER.values())
                cause = f"does not have the decimal {decimal} of other rows" if mixed else "is not a number"
                raise self.fault(row, f"{str(cell)[:60]!r} {cause}; correct it", header)
        return values
