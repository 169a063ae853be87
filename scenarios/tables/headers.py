"""Headers as people write them, and the units in them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

Spelling = Callable[[str], str]
# These count wherever they stand in a header.
_UNITS = {
    **{unit: unit for unit in ("mw", "kw", "gw", "mwh", "kwh", "gwh", "twh", "factor", "percent")},
    **{
        "pct": "percent",
        "factors": "factor",
        "megawatts": "mw",
        "kilowatts": "kw",
        "megawatthours": "mwh",
        "kilowatthours": "kwh",
    },
}
# These could be part of a name, so they count only at a header's end or in brackets, and the last two only in brackets.
_SHORT_UNITS = {"pu": "factor", "p_u": "factor", "cf": "factor"}
_BRACKETED_UNITS = {"w": "w", "wh": "wh"}
_PRICE = re.compile(r"(/|\bper[ _])\s*([kmg]w)h?(?![a-z])", re.I)
_NAMING_WORDS = {"bus", "area", "site", "name", "generator", "zone", "region", "node", "id", "ptid", "code", "type"}


def words(header: str) -> str:
    """`Capacity (MW)` is `capacity_mw`, and `7.0`, as pandas heads a column of floats, is `7`."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("%", " percent ")
    text = re.sub(r"^(\d+)\.0$", r"\1", text)
    return re.sub(r"[\W_]+", "_", text).strip("_")


def squashed(header: str) -> str:
    """`CapacityMW` and `capacity_mw` are alike."""
    return words(header).replace("_", "")


def tokens(header: str) -> list[str]:
    """`HourEnding (UTC)` is hour, ending and utc."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)).split("_")


def unit_named(text: str) -> str | None:
    """The unit, if the text is nothing else."""
    return (_UNITS | _SHORT_UNITS | _BRACKETED_UNITS).get(words(_per_hour(text)))


def priced_per(text: str) -> str | None:
    """`kw` for `ct/kWh`, and `mw` for `cost_per_mwh`. None if the text names no price."""
    found = _PRICE.search(text.replace("_per", " per"))
    return found[2].lower() if found else None


def _per_hour(text: str) -> str:
    """MWh/h is MW."""
    return re.sub(r"([kmg]w)h\s*/\s*h(r|our)?\b", r"\1", text, flags=re.I)


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str | None]:
    """The header's words without its unit, and the unit. One in brackets counts first, then one at the end."""
    if priced_per(header):
        return words(header), None
    header = re.sub(r"(?<=[a-z])(?=(MW|GW|KW|kW)h?(?![a-z]))", " ", _per_hour(header))
    for bracket in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", header):
        if unit := unit_named(bracket[1]) or unit_named(bracket[1].strip().partition(" of ")[0]):
            return words(f"{header[: bracket.start()]} {header[bracket.end() :]}"), unit
    text = words(header)
    for suffix, unit in (_UNITS | _SHORT_UNITS).items():
        if f"_{text}".endswith(f"_{suffix}"):
            return text.removesuffix(suffix).rstrip("_"), unit
    parts = text.split("_")
    at = next((at for at, part in enumerate(parts) if part in _UNITS), None)
    return (text, None) if at is None else ("_".join(parts[:at] + parts[at + 1 :]), _UNITS[parts[at]])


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


def names_things(header: str) -> bool:
    """Whether the header says that its cells are names or identifiers, even if they are numbers."""
    return tokens(header)[-1] in _NAMING_WORDS and split_unit(header)[1] is None


def likeliest(headers: Iterable[str], pattern: str = "total|load|demand|last|^nd$|^mw$|^value$") -> str:
    """The header of actual values to give as an example in a message."""
    return max(headers, key=lambda name: (bool(re.search(pattern, name, re.I)), "forecast" not in name.lower()))
