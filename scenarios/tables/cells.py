"""A column's cells: floats, or text that is stored and parsed once for each distinct value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Texts:
    distinct: Any  # a pyarrow array of trimmed text, each of which some row has
    codes: Ints  # (rows,) positions in `distinct`

    @staticmethod
    def of(texts: Any, codes: Ints | None = None) -> "Texts":
        """From each row's text, or from texts and each row's position among them."""
        given = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.string())
        encoded = pc.utf8_trim_whitespace(given.fill_null("")).dictionary_encode()
        merged = encoded.indices.to_numpy()
        if codes is None or len(encoded.dictionary) < len(given):
            codes = merged if codes is None else merged[codes]
        return Texts(encoded.dictionary, codes)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Texts":
        codes, used = self.codes[rows], np.zeros(len(self.distinct), bool)
        used[codes] = True
        if used.all():
            return Texts(self.distinct, codes)
        return Texts(self.distinct.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def text(self, row: int | np.integer[Any]) -> str:
        return str(self.distinct[int(self.codes[row])].as_py())

    def where(self, pattern: str) -> Bools:
        """The rows whose whole text matches."""
        found = matches(self.distinct, pattern)
        return found[self.codes] if found.any() else np.zeros(len(self), bool)

    def first_row(self, marked: Bools) -> int:
        """The first row that has one of the marked distinct texts."""
        return int(np.argmax(marked[self.codes]))

    def sample(self, most: int = 200) -> list[str]:
        """Distinct texts from all over the column."""
        return list(self.distinct[:: len(self.distinct) // most + 1].to_pylist())


Column = Texts | Floats  # among floats, NaN is an empty cell


def matches(texts: Any, pattern: str) -> Bools:
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=True)
    return np.asarray(found.to_numpy(zero_copy_only=False), bool)


def cell_text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def as_texts(column: Column) -> Texts:
    if isinstance(column, Texts):
        return column
    encoded = pa.array(column).dictionary_encode()
    return Texts.of([cell_text(cell) for cell in encoded.dictionary.to_pylist()], encoded.indices.to_numpy())


def blank(column: Column) -> Bools:
    return column.where("") if isinstance(column, Texts) else np.isnan(column)


def combined_codes(columns: Sequence[Texts]) -> tuple[Ints, int]:
    """A number for each row, which rows share if they agree in all the columns; and how many numbers there are."""
    codes, count = columns[0].codes, len(columns[0].distinct)
    for column in columns[1:]:
        encoded = pa.array(codes.astype(np.int64) * len(column.distinct) + column.codes).dictionary_encode()
        codes, count = encoded.indices.to_numpy(), len(encoded.dictionary)
    return codes, count
