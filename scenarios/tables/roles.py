"""The roles that the columns of a series can have, and the headers that suggest each."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal

from scenarios.tables.headers import squashed, tokens
from scenarios.tables.zones import OFFSET_H, zone_in

# A moment is a date with a time of day, and a clock is a time of day alone. A record says when a row was written.
Part = Literal[
    "moment", "date", "clock", "year", "month", "day", "hour", "minute", "period", "step", "elapsed",
    "zone", "repeat", "issued", "issued_elapsed", "record",
]  # fmt: skip
LABELS = ("bus", "area", "site", "name", "generator")  # these head names whatever the cells are
REPEATED = 1.5  # rows for each time, from which on a table is long; a change of the clocks repeats only a few

_BEFORE = "(settlement|trading|trade|market|mkt|opr|oper|operating|delivery|dispatch|data|local|utc|gmt|unix)?"
_ZONE = "|".join([*map(str.lower, OFFSET_H), "ept|cpt|mpt|ppt|local"])
_AFTER = f"(number|num|no|nr|id|index|ofday|ofyear|ending|end|beginning|start|starting)?({_ZONE}){{0,2}}"
# By the header alone, once it is squashed.
HEADERS: dict[Part, str] = {
    "elapsed": "timeh|elapsedh",
    "issued_elapsed": "issuedh",
    "issued": "issued|issuedat|issuetime|issuedtime",
    "step": "step|timestep|snapshot",
    "year": f"{_BEFORE}(year|jahr|année|año)",
    "month": f"{_BEFORE}(month|monat|mois|mes)",
    "day": "day|dayofmonth|tag|jour|día",
    "hour": f"{_BEFORE}(hour|hr|he|stunde|heure|hora){_AFTER}",
    "minute": "minutes?",
    "period": f"{_BEFORE}(period|interval|sp){_AFTER}",
    "date": f"{_BEFORE}(date|datum)|(market|oper|operating|trading)day|oprdt",
    "moment": f"{_BEFORE}(time|timestamp|datetime|epoch)(utc)?|utc|dateandtime|(interval)?start|starttime"
    "|validtime|targettime",
}
_END = re.compile("ending|end(time|date)|(time|date|interval|period|hour)end")
_END_WORDS = {"end", "ending", "ends", "he", "to", "until", "bis", "ende", "fin", "fine", "hasta", "tot", "do"}


@dataclass(frozen=True)
class TimeColumn:
    header: str
    part: Part

    @property
    def marks_end(self) -> bool:
        says_end = {*tokens(self.header)} & _END_WORDS or _END.search(squashed(self.header))
        return bool(says_end) and not self.marks_start

    @property
    def marks_start(self) -> bool:
        return bool({*tokens(self.header)} & {"from", "von"} or re.search("start|begin", self.header, re.I))

    @property
    def is_plain(self) -> bool:
        """Whether its header calls it the time, and no more."""
        return bool(re.fullmatch(HEADERS["moment"], squashed(self.header))) and "local" not in self.header.lower()


@dataclass(frozen=True)
class Columns:
    times: list[TimeColumn]
    names: list[str]  # of zones or sites, or remarks
    values: list[str]
    units: str | None = None  # the column that gives each row's unit

    def of(self, *parts: Part) -> list[TimeColumn]:
        return [column for column in self.times if column.part in parts]

    @property
    def keys(self) -> list[str]:
        """The columns that together tell one time from another."""
        return [column.header for column in self.times if column.part != "record"]

    @property
    def instant_keys(self) -> list[str]:
        """Those of them on which zones with different clocks agree."""
        utc = [column.header for column in self.of("moment") if zone_in(column.header) == dt.UTC]
        return utc[:1] + [column.header for column in self.of("issued", "issued_elapsed")] if utc else self.keys
