"""The time zones that tables name, in their cells or their headers."""

import datetime as dt
import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from scenarios.tables.headers import tokens

# A zone, and its hours ahead of UTC in winter. Its abbreviations are for winter, for summer, and for whichever applies.
_ZONES = {
    "America/New_York": (-5, "EST", "EDT", "EPT ET"),
    "America/Chicago": (-6, "CST", "CDT", "CPT CT"),
    "America/Denver": (-7, "MST", "MDT", "MPT MT"),
    "America/Los_Angeles": (-8, "PST", "PDT", "PPT PT"),
    "America/Anchorage": (-9, "AKST", "AKDT", ""),
    "Europe/London": (0, "GMT", "BST", ""),
    "Europe/Lisbon": (0, "WET", "WEST", "WET"),
    "Europe/Brussels": (1, "CET", "CEST", "CET"),
    "Europe/Berlin": (1, "MEZ", "MESZ", "MEZ"),
    "Europe/Athens": (2, "EET", "EEST", "EET"),
    "Australia/Sydney": (10, "AEST", "AEDT", ""),
    "Australia/Adelaide": (9.5, "ACST", "ACDT", ""),
    "Pacific/Auckland": (12, "NZST", "NZDT", ""),
}
USUAL_ZONES = tuple(_ZONES)
OFFSET_H = {"Z": 0.0, "UTC": 0.0, "HST": -10.0, "AWST": 8.0, "JST": 9.0, "KST": 9.0} | {
    name: float(winter_h + summer) for winter_h, *names, _ in _ZONES.values() for summer, name in enumerate(names)
}
_ZONE_OF = {name: zone for zone, (_, *names) in _ZONES.items() for name in " ".join(names).split()}
_PREVAILING = {name for *_, names in _ZONES.values() for name in names.split()}
_IN_WORDS = {"eastern": "New_York", "central": "Chicago", "mountain": "Denver", "pacific": "Los_Angeles"}
_IN_WORDS["arizona"] = "Phoenix"
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])(\d\d?)(?::?(\d\d))?", re.I)


def fixed_zone(offset_h: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(hours=float(offset_h)))


def offset_named(text: str) -> float | None:
    """The hours ahead of UTC of `EDT`, `+02:00` or `UTC-5`."""
    if found := _OFFSET.fullmatch(text):
        offset_h = int(found[1] + "1") * (int(found[2]) + int(found[3] or 0) / 60)
        return offset_h if abs(offset_h) <= 14 else None
    return OFFSET_H.get(text.upper())


def zone_of(names: set[str]) -> dt.tzinfo | None:
    """The one zone whose clock these abbreviations are readings of."""
    zones = {_ZONE_OF.get(name.upper()) for name in names}
    return ZoneInfo(zone) if len(zones) == 1 and (zone := zones.pop()) else None


def zone_in(text: str) -> dt.tzinfo | None:
    """The zone in a header. `CET/CEST` and `EPT` follow the clocks, while `EST` and `UTC+1` are fixed."""
    if place := re.search(rf"\b({'|'.join(_IN_WORDS)})( prevailing)?( time)?\)?$", text, re.I):
        is_elsewhere = re.search("europe|austral", text, re.I)
        return None if is_elsewhere else ZoneInfo(f"America/{_IN_WORDS[place[1].lower()]}")
    for key in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", text):
        try:
            return ZoneInfo(key)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue  # CET/CEST has the form of a zone's name too.
    names = {word.upper() for word in tokens(text) if len(word) > 2} | set(re.findall(r"\b[ECMP]T\b", text))
    names &= (OFFSET_H.keys() | _PREVAILING) - {"WEST"}  # which is far more often a place
    if (names & _PREVAILING or len(names) > 1) and (zone := zone_of(names - {"UTC"})):
        return zone
    if re.search(r"[-+]\d+\s*/", text):
        return None  # UTC+1/+2 does not say when the clocks change.
    if (found := re.search(r"(UTC|GMT)\s*[-+]\d[\d:]*", text, re.I)) and (ahead := offset_named(found[0])) is not None:
        return fixed_zone(ahead)
    if re.search(r"^(utc|gmt)|(utc|gmt)$", text, re.I):
        return dt.UTC
    return fixed_zone(OFFSET_H[names.pop()]) if len(names) == 1 and names <= OFFSET_H.keys() else None


def zone_in_title(title: str, header: str) -> dt.tzinfo | None:
    """From words such as `local_time in Europe/Rome`, `all times are in UTC` or `Time zone: EST`."""
    for subject in (rf"{re.escape(header)} in", r"(times|timestamps)( are| is)?( in)?|time ?zone\W*"):
        if found := re.search(rf"(?<!\w)(?:{subject}) ?(?P<zone>[\w/+:-]+)", title, re.I):
            return None if "local" in header.lower() and header not in found[0] else zone_in(found["zone"])
    return None
