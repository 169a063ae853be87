"""Numbers as they are written: with either decimal mark, thousands separators, percent signs and currency signs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid.arrays import Floats
from scenarios.tables.cells import Column, Texts, cell_text, matches

MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, and the thousands separator
SWITCHES = {"on|true|yes": 1.0, "off|false|no": 0.0}
MISSING = "|-|na|n/a|n/e|#n/a|nan|nat|null|none"
UNREADABLE = r"=.+|#(n/a|[a-z/0]+[!?]|#+)"  # a spreadsheet's formula without a result, or its error value
DOUBTFUL = r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?"  # 1,234 and 1.234
CURRENCY = "[$€£¥]"

_SPACE = "[ \xa0\u202f\u2009'\u2019]"
_SPACED = rf"[-+]?(\d{{1,3}}({_SPACE}\d{{3}})+([.,]\d*)?{_SPACE}?%?|[\d.,]+{_SPACE}%)"
_NUMBER = r"[-+]?(\d+M?\d*|M\d+|[1-9]\d{0,2}(S\d{2,3})*S\d{3}(M\d*)?)(e[-+]?\d+)?%?"
# Numbers that only one decimal mark can explain.
_TELLING = r"[-+]?(\d*M(\d{1,2}|\d{4,})|(0*|\d{4,})M\d+|\d*M\d+e[-+]?\d+|[\dS]+S\d{3}M\d*|\d+(S\d{3}){2,})%?"


def _pattern(template: str, decimal: str) -> str:
    mark, separator = map(re.escape, MARKS[decimal])
    return template.replace("M", mark).replace("S", separator)


def unspaced(texts: Any) -> Any:
    """With a plain minus sign, and without a currency sign or the spaces that group digits."""
    texts = pc.replace_substring_regex(texts, "[\u2212\u2013]", "-")
    if matches(texts, rf".*({CURRENCY}|\)).*").any():
        texts = pc.replace_substring_regex(texts, rf"^([-+(]?){CURRENCY}{_SPACE}*|{_SPACE}*{CURRENCY}(\)?)$", r"\1\2")
        texts = pc.replace_substring_regex(texts, r"^\(([\d.,]+)\)$", r"-\1")  # as accountants write it
    return pc.if_else(matches(texts, _SPACED), pc.replace_substring_regex(texts, _SPACE, ""), texts)


def shown_decimals(texts: Any) -> list[str]:
    """The decimal marks that some of these unspaced numbers must have."""
    return [decimal for decimal in MARKS if matches(texts, _pattern(_TELLING, decimal)).any()]


def parse_numbers(texts: Any, decimal: str) -> Floats:
    """NaN where an unspaced text is no number."""
    mark, separator = MARKS[decimal]
    numbers = pc.if_else(matches(texts, _pattern(_NUMBER, decimal)), texts, None)
    plain = pc.replace_substring(pc.replace_substring(numbers, separator, ""), mark, ".")
    values = pc.utf8_trim(plain, "+%").cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(pc.ends_with(texts, "%").to_numpy(zero_copy_only=False), values / 100, values)


def column_of(cells: Sequence[Any]) -> Column:
    """From cells that are each text, a number or None."""
    written = [cell for cell in cells if isinstance(cell, str) and cell]
    if not written and any(isinstance(cell, int | float) for cell in cells):
        return np.array([np.nan if cell in (None, "") else cell for cell in cells], float)
    if not any(isinstance(cell, float) for cell in cells):
        return Texts.of([cell_text(cell) for cell in cells])
    # Stored numbers among text are written with the text's own decimal mark, in a way that leaves no doubt.
    mark = "," if shown_decimals(unspaced(pa.array(written))) == ["comma"] else "."

    def spelt(cell: float) -> str:
        text = cell_text(cell)
        return (text + "0" * bool(re.fullmatch(DOUBTFUL, text))).replace(".", mark)

    return Texts.of([spelt(cell) if isinstance(cell, float) else cell_text(cell) for cell in cells])
