"""What operators' exports leave unsaid, because their readers are expected to know it."""

import datetime as dt
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from grid.errors import InputError
from grid.messages import listed
from scenarios.tables.headers import squashed
from scenarios.tables.layout import Row
from scenarios.tables.zones import fixed_zone


@dataclass(frozen=True)
class Convention:
    operator: str = ""
    signs: tuple[str, ...] = ()  # patterns, each of which some header matches once it is squashed
    date_order: Literal["day_first", "month_first"] | None = None  # where the dates allow both
    decimal: str | None = None  # where the numbers allow both
    ending: str = ""  # the header of a time that ends its interval without saying so
    zone: dt.tzinfo | None = None  # of times that name none

    def ends(self, spelling: str) -> bool:
        return bool(self.ending and re.fullmatch(self.ending, spelling))


_AEMO_TIME = "settlementdate|intervaldatetime"
_AEMO_VALUES = "regionid|duid|rrp|(total|scheduled|operational)demand.*"
_CONVENTIONS = (
    Convention("AEMO", (_AEMO_TIME, _AEMO_VALUES), "day_first", None, _AEMO_TIME, fixed_zone(10)),
    Convention("EIA", ("period", "respondent|subba|fromba"), ending="period", zone=dt.UTC),
    Convention("EIA", ("ba|region", "utctime", "localdate", "d|df|ng"), "month_first", ending="utctime|localtime"),
    Convention("EIA", ("balancingauthority|regioncode|bacode",), "month_first"),
    Convention("ENTSO-E", ("mtu.*|time(cetcest|eeteest|wetwest)",), "day_first"),
    Convention("ERCOT", ("operday|dstflag|repeatedhourflag|ercot",), "month_first"),
    Convention("MISO", ("marketday|mktdate", "hourending|mkthour|he"), "month_first", zone=fixed_zone(-5)),
    Convention("NYISO", ("ptid|nyiso",), "month_first"),
    Convention("PJM", (".*(beginning|ending)ept",), "month_first"),
    Convention("CAISO", ("oprdt|caiso(total)?",), "month_first"),
    Convention("NESO", ("settlementperiod", "nd|tsd"), "day_first", zone=ZoneInfo("Europe/London")),
    Convention("SMARD", (".*mwh?(original|berechnete)auflösungen",), decimal="comma"),
    Convention("SMARD", (".*mwh?(original|calculated)resolutions",), decimal="point"),
)


def find_convention(headers: list[str]) -> Convention:
    spellings = "\n".join(map(squashed, headers))
    for convention in _CONVENTIONS:
        if all(re.search(f"^({sign})$", spellings, re.M) for sign in convention.signs):
            return convention
    return Convention()


def aemo_report_rows(rows: list[Row], path: Path, wanted: tuple[str, ...]) -> list[Row]:
    """The table that has the wanted columns, if the rows are AEMO's: C for a comment, I for a header and D for data."""
    if {cells[0] for _, cells in rows if cells} - {"C"} != {"I", "D"}:
        return rows
    tables: dict[str, list[Row]] = {}
    for number, cells in rows:
        if cells and cells[0] != "C":
            tables.setdefault(" ".join(cells[1:3]), []).append((number, cells[4:]))
    scores = {name: len({*map(squashed, table[0][1])} & {*map(squashed, wanted)}) for name, table in tables.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        remedy = "Choose a column that only one of them has: {file: …, columns: NAME}"
        raise InputError(f"{path}: this report holds the tables {listed(best, 8)}. {remedy}")
    return tables[best[0]]
