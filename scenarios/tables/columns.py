"""What each column of a series is, judged by its cells and its header: part of the time, a name, or values."""

import re
from dataclasses import replace

import numpy as np

from grid.errors import InputError
from grid.messages import suggestion
from scenarios.tables.cells import Texts, combined_codes, matches
from scenarios.tables.headers import HeaderIndex, names_things, split_unit, squashed, tokens
from scenarios.tables.numbers import parse_numbers, unspaced
from scenarios.tables.roles import HEADERS, LABELS, REPEATED, Columns, Part, TimeColumn
from scenarios.tables.spellings import looks_like_time
from scenarios.tables.table import Table
from scenarios.tables.zones import offset_named, zone_in

_LARGEST = {"year": 2140, "month": 12, "day": 31, "hour": 25, "minute": 60, "period": 1500}
_ISSUED = re.compile("issue|evaluated")
_RECORD = re.compile("publish|created|generated|updated|modified|lastchanged|revis|download|retriev|commission")
# Dates that are not read, such as those with a foreign weekday, must still be known for dates.
_DATE_WITHIN = re.compile(r"\w+\W+(\d\d?[./-]\d\d?[./-]\d{4}|\d{4}-\d\d-\d\d|\d\d?\.? \w+ \d{4})\b")
_MIDNIGHT = r"[^:]*[^\d:](00?:00(:00(\.0+)?)?|12:00(:00)? ?am) ?(z|utc|[-+]\d\d:?\d\d)?"
_BARE_HOUR = r"[^:]*(\d[Th_]\d|\d ?[ap]\.?m\b|\d[-/.]\d+[-/.]\d+ \d|\d{8} \d)[^:]*"  # 5 pm, or 2024-07-13T17
_COMPACT = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"


def classify(table: Table, time_column: tuple[str, ...] | None = None) -> Columns:
    parts = {header: _time_part(table, header) for header in table.headers}
    times = [TimeColumn(header, part) for header, part in parts.items() if part]
    others = [header for header, part in parts.items() if not part]
    if time_column is not None:
        times = _as_named(table, times, time_column)
    else:
        times += _calendar_by_cells(table, times, others)
        if not any(column.part not in ("record", "zone", "repeat", "issued") for column in times):
            times = [replace(column, part=_by_cells(table, column.header) or column.part) for column in times]
    times = _without_idle(table, times + _counter_by_cells(table, times, others))
    others = [header for header in others if header not in {column.header for column in times}]
    units = next((header for header in others if _gives_units(table, header)), None)
    columns = Columns(times, [], [], units)
    keys = [table.coded(header) for header in columns.instant_keys]
    is_long = bool(keys) and len(table) >= REPEATED * combined_codes(keys)[1]
    for header in (header for header in others if header != units):
        (columns.names if _holds_names(table, header, is_long) else columns.values).append(header)
    return columns


def _sample(table: Table, header: str) -> list[str]:
    cells = table.columns[header]
    if not isinstance(cells, Texts):
        return [f"{cell:.15g}" for cell in cells[:: len(cells) // 20 + 1].tolist() if cell == cell]
    return [text for text in cells.sample(20) if text]


def _by_cells(table: Table, header: str) -> Part | None:
    """For a column most of whose cells look like dates or times of day."""
    sample = _sample(table, header)
    if sample and split_unit(header)[1] is None:
        if all(re.fullmatch(_COMPACT, text) for text in sample):
            return "date"
        if all(re.fullmatch(rf"{_COMPACT}(\d\d){{1,3}}|(1\d|20)\d{{8}}(000)?", text) for text in sample):
            return "moment"
    timelike = [text for text in sample if looks_like_time(text) or _DATE_WITHIN.match(text)]
    if 2 * len(timelike) <= len(sample):
        return None
    if all(re.match(r"\d\d?(:|h|\s*[ap]\.?m\b|\s*[-–]\s*\d\d$)", text, re.I) for text in timelike):
        return "clock"
    # Spreadsheets and databases write midnight after a date that has no time of day.
    distinct = table.coded(header).distinct
    if not all(matches(texts, f"[^:]*|{_MIDNIGHT}").all() for texts in (distinct[:50], distinct)):
        return "moment"
    return "moment" if matches(distinct, _BARE_HOUR).any() else "date"


def _time_part(table: Table, header: str) -> Part | None:
    spelling, sample = squashed(header), _sample(table, header)
    if spelling in LABELS:
        return None
    named = next((part for part, pattern in HEADERS.items() if re.fullmatch(pattern, spelling)), None)
    if named in ("elapsed", "issued", "issued_elapsed"):
        return named
    if (shown := _by_cells(table, header)) and not names_things(header):
        return "issued" if _ISSUED.search(spelling) else "record" if _RECORD.search(spelling) else shown
    if named in _LARGEST and not spelling.startswith(named) and not _could_count(sample, _LARGEST[named]):
        return None  # HE and SP are also places.
    if named in ("day", "month", "period") and table.holds_words(header):
        return None  # such as Monday, or peak
    is_flag = all(re.fullmatch("(?i)[yn01]|yes|no|true|false", text) for text in sample)
    if is_flag and re.fullmatch("(is)?dst(flag)?|repeat(ed)?hour(flag)?", spelling):
        return "repeat"
    if re.fullmatch("timezone.*|tz|(utc|gmt|tz)offset.*", spelling):
        return "zone"
    is_zones = all(text.isalpha() and offset_named(text) is not None for text in sample)
    if is_zones and not names_things(header) and zone_in(" ".join(sample)):
        return "zone"
    return named or ("moment" if header == table.headers[0] and _is_serial(table, header, sample) else None)


def _could_count(sample: list[str], largest: int) -> bool:
    found = [re.fullmatch(r"\D*(\d+)\D*", text) for text in sample]
    return all(match and int(match[1]) <= largest for match in found) and sample != ["0"]


def _is_serial(table: Table, header: str, sample: list[str]) -> bool:
    """Whether these are a spreadsheet's days since 1899, which advance by a whole number of minutes."""
    if len(table.headers) < 2 or not sample or not all(re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text) for text in sample):
        return False
    minutes = np.diff(np.unique([float(text.replace(",", ".")) for text in table.texts(header)[:50] if text])) * 1440
    return len(minutes) > 1 and np.ptp(minutes) < 0.1 and minutes[0] < 1439 and split_unit(header)[1] is None


def _counts(table: Table, header: str) -> list[int]:
    """The distinct values in order, if all are small whole numbers."""
    if not all(map(str.isdecimal, _sample(table, header))) or squashed(header) in LABELS or split_unit(header)[1]:
        return []
    distinct = table.coded(header).distinct
    return sorted(map(int, distinct.to_pylist())) if matches(distinct, r"\d{1,4}").all() else []


def _calendar_by_cells(table: Table, times: list[TimeColumn], others: list[str]) -> list[TimeColumn]:
    """Year, month and day at the front, under headers in any language."""
    if any(column.part in ("moment", "date", "year", "step", "elapsed") for column in times) or len(others) < 4:
        return []
    ranges: dict[Part, range] = {"year": range(1990, 2061), "month": range(1, 13), "day": range(1, 32)}
    for order in (list(ranges), list(ranges)[::-1]):
        counts = [_counts(table, header) for header in others[:3]]
        if all(found and {*found} <= {*ranges[part]} for part, found in zip(order, counts, strict=True)):
            return [TimeColumn(header, part) for header, part in zip(others, order, strict=False)]
    return []


def _counter_by_cells(table: Table, times: list[TimeColumn], others: list[str]) -> list[TimeColumn]:
    """Beside dates without a time of day, the column that numbers each day's hours or periods."""
    parts = {column.part for column in times}
    if not parts & {"date", "day"} or parts & {"moment", "clock", "hour", "period"}:
        return []
    for header in others:
        counts = [] if names_things(header) else _counts(table, header)
        if len(counts) >= 23 and counts[0] <= 1 and counts[-1] - counts[0] == len(counts) - 1:
            return [TimeColumn(header, "hour" if counts[-1] <= 25 else "period")]
    return []


def _without_idle(table: Table, times: list[TimeColumn]) -> list[TimeColumn]:
    """The same columns, of which those that add nothing to the others become records."""
    columns, idle = Columns(times, [], []), []
    issues = [one for one in columns.of("issued") if not re.fullmatch(HEADERS["issued"], squashed(one.header))]
    keys = [table.coded(header) for header in columns.keys] if issues else []
    others = [table.coded(one.header) for one in times if issues and one.part not in ("record", "issued")]
    if others and combined_codes(keys)[1] == combined_codes(others)[1]:
        idle += issues  # No time was forecast twice.
    # SETTLEMENT_PERIOD belongs to SETTLEMENT_DATE, whatever other dates there are.
    counters = {tokens(one.header)[0] for one in columns.of("period", "hour")}
    own = [one for one in columns.of("date") if tokens(one.header)[0] in counters]
    if len(own) == 1 < len(columns.of("date")):
        idle += [one for one in columns.of("date", "clock") if one not in own]
    return [replace(one, part="record") if one in idle else one for one in times]


def _as_named(table: Table, times: list[TimeColumn], names: tuple[str, ...]) -> list[TimeColumn]:
    """The columns that the user named, with those that complete them. Any other times are only records."""
    index, parts = HeaderIndex(table.headers), {column.header: column.part for column in times}
    chosen: dict[str, Part] = {}
    for name in names:
        if (header := index.find(name)) is None:
            raise InputError(f"{table.label}: time_column {name} is not a column. {suggestion(name, table.headers)}")
        part = parts.get(header)
        if part in (None, "record", "issued"):
            counts = _counts(table, header)
            part = _by_cells(table, header) or ("moment" if not counts else "hour" if counts[-1] <= 25 else "period")
        chosen[header] = part or "moment"
    given, completing = {*chosen.values()}, {"zone", "repeat", "issued", "issued_elapsed"}
    days, within = {"date", "year", "month", "day"}, {"clock", "hour", "minute", "period"}
    if given <= days:
        completing |= within | (set() if "date" in given else days - {"date"})
    elif given <= within and len(names) == 1:
        completing |= days
    rest = {header: part if part in completing else "record" for header, part in parts.items() if header not in chosen}
    return [TimeColumn(header, part) for header, part in (chosen | rest).items()]


def _gives_units(table: Table, header: str) -> bool:
    sample = _sample(table, header) if tokens(header)[-1] in ("unit", "units", "uom", "einheit") else []
    return any(split_unit(text)[1] and not split_unit(text)[0] for text in sample)


def _holds_names(table: Table, header: str, is_long: bool) -> bool:
    cells = table.columns[header]
    if squashed(header) in (*LABELS, "ptid") or table.holds_words(header):
        return True
    if not is_long:
        return False
    if names_things(header) and all(map(str.isdecimal, _sample(table, header))):
        return True
    # Names may begin with a digit, as 309_WIND_1 does.
    if not isinstance(cells, Texts) or table.missing(header).all() or matches(cells.distinct, "on|off|").all():
        return False
    written = unspaced(cells.distinct)
    return all(np.isnan(parse_numbers(written, decimal)).all() for decimal in ("point", "comma")) and (
        not matches(cells.distinct, "true|false|yes|no|=.+").all()
    )
