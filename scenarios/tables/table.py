"""A table's cells, and reading them as text or numbers."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from grid.arrays import Bools, Floats, Ints
from grid.errors import InputError
from scenarios.tables.cells import Column, Texts, as_texts, matches
from scenarios.tables.numbers import (
    CURRENCY,
    DOUBTFUL,
    MARKS,
    MISSING,
    SWITCHES,
    UNREADABLE,
    parse_numbers,
    shown_decimals,
    unspaced,
)

TEXTS_SAMPLED = 2000  # of each column, for the decimal mark of the table as a whole
_VALUE_LIKE = "|".join([r"[-+\x{2212}(]?[.,]?\d.*", *SWITCHES, "=.+"])


@dataclass(frozen=True, eq=False)
class Table:
    label: str  # the file, for messages
    columns: dict[str, Column]  # by header
    rows: Ints  # each row's number in the file
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed
    title: str = ""  # the text above the header
    subheaders: dict[str, str] = field(default_factory=dict)  # what is said of a column beside its header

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

    def select(self, headers: list[str], rows: Any = None) -> "Table":
        """Some columns, and some rows or all."""
        columns = {header: self.columns[header] for header in headers}
        table = replace(self, columns=columns, decimal=self.decimal or self.shown_decimal)
        if rows is None:
            return table
        return replace(table, columns={header: cells[rows] for header, cells in columns.items()}, rows=self.rows[rows])

    def coded(self, header: str) -> Texts:
        return as_texts(self.columns[header])

    def texts(self, header: str) -> list[str]:
        column = self.coded(header)
        return list(column.distinct.take(column.codes).to_pylist())

    def missing(self, header: str) -> Bools:
        """The rows whose cell is empty, or says that it has no value."""
        cells = self.columns[header]
        return cells.where(MISSING) if isinstance(cells, Texts) else np.isnan(cells)

    def has_percent_sign(self, header: str) -> Bools:
        cells = self.columns[header]
        return cells.where(".*%") if isinstance(cells, Texts) else np.zeros(len(self), bool)

    def holds_words(self, header: str) -> bool:
        """Whether a column has text, and nothing that could be a value."""
        cells = self.columns[header]
        if not isinstance(cells, Texts) or matches(cells.distinct, _VALUE_LIKE).any():
            return False
        return not matches(cells.distinct, f"{MISSING}|{UNREADABLE}").all()

    def holds_money(self, header: str) -> bool:
        """Whether a column's cells begin with a currency sign, as in $31.50."""
        cells = self.columns[header]
        return isinstance(cells, Texts) and bool(matches(cells.distinct, rf"[-(]?{CURRENCY}\s*[-(]?[\d.].*").any())

    def refuse_unreadable(self, header: str) -> None:
        cells = self.columns[header]
        if isinstance(cells, Texts) and (unreadable := cells.where(UNREADABLE)).any():
            text = cells.text(np.argmax(unreadable))
            raise self.fault(np.argmax(unreadable), f"{text[:60]!r} cannot be read{_remedy(text)}", header)

    def numbers(self, header: str, allow_empty: bool = False, switches: bool = False) -> Floats:
        """Finite values, with NaN for an empty cell if that is allowed. `switches` reads on and off as 1 and 0."""
        cells = self.columns[header]
        values = self._parse(header, cells, switches) if isinstance(cells, Texts) else cells
        if np.isinf(values).any():
            raise self.fault(np.argmax(np.isinf(values)), "the value is infinite; give a finite number", header)
        if not allow_empty and np.isnan(values).any():
            raise self.fault(np.argmax(np.isnan(values)), "the value is missing; fill it in", header)
        return values

    @cached_property
    def shown_decimal(self) -> str | None:
        """The mark that the table as a whole shows. A cell such as (1,2) is no evidence, since it may be a list."""
        written = [cells.distinct[:TEXTS_SAMPLED] for cells in self.columns.values() if isinstance(cells, Texts)]
        plain = [texts.filter(~matches(texts, r"\(.*\)")) for texts in written]
        shown = shown_decimals(unspaced(pa.concat_arrays(plain))) if plain else []
        return shown[0] if len(shown) == 1 else None

    def _decimal_mark(self, header: str, cells: Texts, written: Any) -> str:
        shown, doubtful = shown_decimals(written), matches(written, DOUBTFUL)
        if not doubtful.any():
            return shown[0] if shown else "point"
        if decided := self.decimal or next(iter(shown), None):
            return decided
        row = cells.first_row(doubtful)
        text = cells.text(row)
        if self.shown_decimal == "comma" and self.delimiter == ",":
            self.note(f"{text} was read with a decimal comma, because another column has one.")
        if self.shown_decimal:
            return self.shown_decimal
        mark = "," if "," in text else "."
        if usual := {(";", ","): "comma", (",", ","): "point"}.get((str(self.delimiter), mark)):
            self.note(f"{text} was read with a decimal {usual}; `decimal` says otherwise.")
            return usual
        if mark == "." and self.delimiter != ";":
            return "point"
        remedy = "Name the file as {file: …, decimal: point} or {file: …, decimal: comma}"
        raise self.fault(row, f"{text} could have a decimal mark or a thousands separator. {remedy}", header)

    def _parse(self, header: str, cells: Texts, switches: bool) -> Floats:
        written = unspaced(cells.distinct)
        decimal = self._decimal_mark(header, cells, written)
        values = parse_numbers(written, decimal)
        for words, value in SWITCHES.items() if switches else ():
            values[matches(written, words)] = value
        if (faulty := np.isnan(values) & ~matches(written, MISSING)).any():
            row = cells.first_row(faulty)
            mixed = any(not np.isnan(parse_numbers(written, other)[cells.codes[row]]) for other in MARKS)
            cause = f"does not have the decimal {decimal} of other rows" if mixed else "is not a number"
            raise self.fault(row, f"{cells.text(row)[:60]!r} {cause}{_remedy(cells.text(row))}", header)
        return values[cells.codes]


def _remedy(text: str) -> str:
    if re.match("=.", text):
        return ", since the formula has no saved result; open the file in a spreadsheet program and save it as .xlsx"
    return "; correct it"
