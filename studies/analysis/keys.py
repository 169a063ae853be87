"""Configuration keys in a reader's words, for titles and sentences. Variants keep their own names in the tables."""

import re
from collections.abc import Mapping
from typing import Any

from studies.analysis import wording
from studies.analysis.wording import CASE, GAMMA, KNOWN_KEYS

_UNITS = {  # a key's ending, the longest first
    "_mw_per_h": "MW/h",
    "_per_mwh": "$/MWh",
    "_per_kwh": "$/kWh",
    "_per_kw": "$/kW",
    "_per_h": "per h",
    "_mvar": "Mvar",
    "_mwh": "MWh",
    "_mva": "MVA",
    "_min": "min",
    "_mw": "MW",
    "_pu": "p.u.",
    "_h": "h",
    "_s": "s",
}
_DEVICES = {"storage.units": "battery", "wind.sites": "wind site", "solar.sites": "solar site", "events": "event"}
_WORDS = {"soc": "state of charge", "vm": "voltage", "sigma": "error", "scale": "size", "terminal": "terminal policy"}


def _parts(key: str) -> tuple[str, str, str]:
    """What the key is about, such as "battery 2"; which of its properties; and the unit."""
    if key in KNOWN_KEYS:
        return "", *KNOWN_KEYS[key]
    owner, rest = "", re.sub(r"^(controller|time|limits)\.", "", key)
    for start, device in _DEVICES.items():
        if found := re.fullmatch(rf"{re.escape(start)}\.(\d+)\.(.+)", key):
            owner, rest = device + f" {int(found[1]) + 1}" * (found[1] != "0"), found[2]
    ending = next((ending for ending in _UNITS if rest.endswith(ending)), "")
    words = re.split(r"[._]", rest.removesuffix(ending))
    sized = words[0] in ("storage", "wind", "solar")
    name = " ".join(word if word == "scale" and not sized else _WORDS.get(word, word) for word in words)
    return owner, name, _UNITS.get(ending, "×" if words[-1] == "scale" else "")


def key_name(key: str) -> str:
    """Such as "battery power"."""
    return " ".join(filter(None, _parts(key)[:2]))


def axis_title(key: str) -> str:
    unit = _parts(key)[2]
    return (key_name(key) if key == GAMMA else capitalised(key_name(key))) + f" ({unit})" * bool(unit)


def is_quantity(key: str, levels: list[str]) -> bool:
    """Whether values between the levels mean something. Those between two buses or rows do not."""
    names_an_element = key.split(".")[-1] in (CASE, "bus", "branch", "generator", "area", "seed")
    return not names_an_element and all(re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", level) for level in levels)


def level_name(key: str, value: Any) -> str:
    """A level where its key goes without saying, as in a legend: "4 h" or "bus 80"."""
    _, name, unit = _parts(key)
    text = wording.level(key, value)
    if name in ("bus", "branch", "generator"):
        return f"{name} {text}"
    if key == GAMMA or not unit or not is_quantity(key, [wording.plain(value)]):
        return text
    return f"{text}×" if unit == "×" else f"{text} {unit}"


def described(values: Mapping[str, Any]) -> str:
    """Such as "battery at bus 80, power 50 MW, horizon 4 h"."""
    phrases, last_owner = [], ""
    for key, value in values.items():
        owner, name, _ = _parts(key)
        level = level_name(key, value)
        phrase = level if key == CASE or level.startswith(f"{name} ") else f"{name} {level}"
        phrase = f"at {phrase}" if name == "bus" else phrase
        phrases.append(f"{owner} {phrase}" if owner and owner != last_owner else phrase)
        last_owner = owner
    return ", ".join(phrases) or "base"


def capitalised(text: str) -> str:
    """γ stays as it is."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text
