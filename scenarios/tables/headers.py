"""Headers as people write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable

Spelling = Callable[[str], str]
UNITS = {
    "mw": "mw",
    "kw": "kw",
    "gw": "gw",
    "mwh": "mwh",
    "factor": "factor",
    "pu": "factor",
    "p_u": "factor",
    "cf": "factor",
    "percent": "percent",
    "pct": "percent",
}


def words(header: str) -> str:
    """`Capacity (MW)` is `capacity_mw`."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("%", " percent ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def squashed(header: str) -> str:
    """`CapacityMW` and `capacity_mw` are alike."""
    return words(header).replace("_", "")


def split_unit(header: str) -> tuple[str, str | None]:
    """The header's words without its unit, and the unit."""
    text = words(header)
    suffix = next((suffix for suffix in UNITS if f"_{text}".endswith(f"_{suffix}")), None)
    return (text, None) if suffix is None else (text.removesuffix(suffix).rstrip("_"), UNITS[suffix])


class HeaderIndex:
    """Finds the header that a name stands for: the same text, else the only one with the same words or letters."""

    _SPELLINGS: tuple[tuple[Spelling, Spelling], ...] = (  # of the name, and of the header
        (str, str),
        (words, words),
        (words, lambda header: split_unit(header)[0]),
        (squashed, squashed),
        (squashed, lambda header: squashed(split_unit(header)[0])),
    )

    def __init__(self, headers: Iterable[str]) -> None:
        self._indexes: list[dict[str, list[str]]] = [{} for _ in self._SPELLINGS]
        for header in headers:
            for index, (_, spell) in zip(self._indexes, self._SPELLINGS, strict=True):
                index.setdefault(spell(header), []).append(header)

    def find(self, name: str) -> str | None:
        for index, (spell, _) in zip(self._indexes, self._SPELLINGS, strict=True):
            if len(found := index.get(spell(name), [])) == 1:
                return found[0]
        return None
