"""Columns of dates, of times of day and of ranges of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from grid.arrays import Floats
from scenarios.tables.cells import Texts, matches
from scenarios.tables.spellings import CLOCK, DateOrder, day_number, time_of_day
from scenarios.tables.stamps import Stamps
from scenarios.tables.table import Table
from scenarios.tables.zones import offset_named, zone_in, zone_of

_REPEAT_MARKS = ("DST", "*")  # beside the second of two equal times
# Spellings that become a usual one: a pattern, and what takes its place.
_RESPELT = (
    (r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d)(Z|[-+]\d{4})?$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[T _:]?(\d\d)(\d\d)(Z|[-+]\d{4})?$", r"\1 \2:\3\4"),
    (r"^((?:19|20)\d{6})[T _]?(\d\d)$", r"\1 \2:00"),
    (r"^(\d{4}-\d\d-\d\d)[T ](\d\d)(Z|[-+]\d\d(?::\d\d)?)?$", r"\1 \2:00\3"),
    (r"^(\d+[-/.]\d+[-/.]\d+) (\d\d?)$", r"\1 \2:00"),
    (r"^(\S+ \d\d?)\.(\d\d)$", r"\1:\2"),
    (r"^(\d\d?)\s*[-–]\s*(\d\d?)$", r"\1:00 - \2:00"),
)
_SPACED_RANGE = rf"(?i)^(?P<start>.*?{CLOCK}.*?)(?: (?:-|–|—|to|bis) |–|/)(?P<end>.*{CLOCK}.*)$"
_TIGHT_RANGE = r"^(?P<start>(?:.*[ T])?\d\d?:\d\d(?::\d\d)?) ?-(?P<end>\d\d?:\d\d(?::\d\d)?)$"


def _each(texts: Texts, read: Callable[[str], Any], failed: Any) -> list[Any]:
    def attempt(text: str) -> Any:
        try:
            return read(text)
        except (ValueError, OverflowError):
            return failed

    return [attempt(text) for text in texts.distinct.to_pylist()]


def _parts(cells: Texts, pattern: str) -> list[Texts]:
    """A column for each group of the pattern, which is empty where that does not match."""
    return [Texts.of(part, cells.codes) for part in pc.extract_regex(cells.distinct, pattern).flatten()]


def _moves_with(start: Texts, end: Texts) -> bool:
    """What follows the dash in 00:00-01:00 is the row's end if it moves with the time, and else a UTC offset."""
    times_of_day = len(_parts(start, r"(?P<time>\d\d?:\d\d(?::\d\d)?)$")[0].distinct)
    if times_of_day <= 2:  # too few to show a movement
        return bool(matches(start.distinct, r"[\d:]+").all()) or (
            len(end.distinct) == len(start.distinct) == 2 and start.text(-1).endswith(end.text(0))
        )
    return len(end.distinct) >= max(times_of_day - 1, 3)


@dataclass(frozen=True)
class DateReader:
    table: Table
    order: DateOrder | None = None  # as the user gave it
    usual_order: DateOrder | None = None  # of the operator
    has_zone: bool = False  # the user named the table's zone, which then explains an unclear abbreviation

    def read(self, header: str) -> Stamps:
        """A column of dates, of times of day or of both, each of which may be a range."""
        cells = self.table.coded(header)
        if (empty := cells.where("")).any():
            raise self.table.fault(np.argmax(empty), "the time is missing; fill it in", header)
        if not pc.all(pc.string_is_ascii(cells.distinct)).as_py():
            cells = Texts.of(pc.replace_substring_regex(cells.distinct, r"\p{Zs}+", " "), cells.codes)
        for pattern, spelling in _RESPELT:
            if re.match(pattern, cells.text(0)):
                cells = Texts.of(pc.replace_substring_regex(cells.distinct, pattern, spelling), cells.codes)
        if (ends := self._range(header, cells)) is None:
            return self._moments(header, cells)
        (times,) = _parts(ends[1], rf"(?i)(?P<time>{CLOCK}.*)")
        end_h, suffixes = zip(*_each(times, time_of_day, (np.nan, "")), strict=True)
        stamps = self._moments(header, ends[0]).until(np.array(end_h)[times.codes])
        if stamps.is_absolute or not any(suffixes):
            return stamps
        # A zone that follows the range is that of both its ends.
        if len({*suffixes}) == 1 and (zone := zone_in(suffixes[0])):
            return replace(stamps, zone=zone)
        zones = Texts.of(list(suffixes), times.codes)
        zoned = self.with_zones(stamps, header, zones)
        return zoned if all(suffixes) else replace(zoned, offset_h=None)

    def _range(self, header: str, cells: Texts) -> list[Texts] | None:
        """The starts and the ends, if the cells are ranges."""
        for pattern in (_SPACED_RANGE, _TIGHT_RANGE):
            if not re.match(pattern, cells.text(0)):
                continue
            start, end = _parts(cells, pattern)
            if pattern == _TIGHT_RANGE and not _moves_with(start, end):
                continue
            if (odd := start.where("")).any():
                cause = f"{cells.text(np.argmax(odd))[:60]!r} is not a range of time as other rows are; correct it"
                raise self.table.fault(np.argmax(odd), cause, header)
            return [start, end]
        return None

    def _moments(self, header: str, cells: Texts) -> Stamps:
        dates, times = _parts(cells, rf"(?is)^(?P<date>|.*?[\sT_,:])(?P<time>{CLOCK}.*)$")
        # A cell without a time of day does not match, and is all date.
        if (bare := times.where("")).any():
            whole = pc.if_else(bare, cells.distinct.take(cells.codes), dates.distinct.take(dates.codes))
            dates = Texts.of(whole)
        clock_h, suffixes = zip(*_each(times, time_of_day, (np.nan, "")), strict=True)
        if np.isnan(clock_h).any():
            row = times.first_row(np.isnan(clock_h))
            raise self.table.fault(row, f"{cells.text(row)[:60]!r} is not a time of day; correct it", header)
        zones = Texts.of(list(suffixes), times.codes)
        hours = np.array(clock_h)[times.codes]
        closes_day = max(clock_h) == 24 and min(clock_h) > 0
        if dates.distinct.to_pylist() == [""]:
            return self.with_zones(Stamps("clock", hours, marks_end=closes_day), header, zones)
        american = any(str(zone_of({name})).startswith("America") for name in set(suffixes))
        days = self._days(header, dates, self.usual_order or ("month_first" if american else None))
        return self.with_zones(Stamps("dated", 24 * days + hours, marks_end=closes_day), header, zones)

    def with_zones(self, stamps: Stamps, header: str, zones: Texts) -> Stamps:
        """With the UTC offsets of each row's abbreviation, offset or zone."""
        names = zones.distinct.to_pylist()
        if (marked := np.isin(names, _REPEAT_MARKS)).any():
            stamps = replace(stamps, repeated=marked[zones.codes])
        if self.has_zone and any(name.isalpha() and (name == "CST" or offset_named(name) is None) for name in names):
            return stamps
        offsets = np.array([offset_named(name) for name in names], float)
        if (unknown := np.isnan(offsets) & ~marked & (np.array(names) != "")).any():
            if len(names) == 1 and (zone := zone_in(names[0]) or zone_in(names[0].title())):
                return replace(stamps, zone=zone)
            row = zones.first_row(unknown)
            remedy = "name the file with its zone, as in {file: …, zone: Asia/Kolkata}"
            raise self.table.fault(row, f"{zones.text(row)[:60]!r} is not a known time zone; {remedy}", header)
        if np.isnan(offsets).all():
            return stamps
        zone = zone_of({name for name, offset in zip(names, offsets, strict=True) if not np.isnan(offset)})
        if np.isnan(offsets).any() and zone is None:
            cause = "this time has no UTC offset, and others do; add it"
            raise self.table.fault(zones.first_row(np.isnan(offsets)), cause, header)
        if "CST" in names:
            self.table.note("CST was read as North America's, UTC−6; the file's `zone` says otherwise.")
        # Some exports name the zone only around a change of the clocks.
        return replace(stamps, offset_h=offsets[zones.codes], zone=zone if np.isnan(offsets).any() else None)

    def _days(self, header: str, dates: Texts, usual: DateOrder | None) -> Floats:
        orders: list[DateOrder] = [self.order] if self.order else ["day_first", "month_first"]
        tried = {order: np.array(_each(dates, partial(day_number, order=order), np.nan)) for order in orders}
        readings = {order: days for order, days in tried.items() if not np.isnan(days).any()}
        if not readings:
            row = max(dates.first_row(np.isnan(days)) for days in tried.values())
            cause = f"{self.table.coded(header).text(row)[:60]!r} is not a date and time"
            raise self.table.fault(row, f"{cause}; write 2024-02-01 19:00+01:00 or the like", header)
        order = next(iter(readings))
        if len(readings) > 1 and (differ := readings["day_first"] != readings["month_first"]).any():
            # A series has no gaps, so a reading that jumps from month to month is not the one that was meant.
            unbroken = [order for order, days in readings.items() if 0 < np.ptp(days) < len(set(days))]
            if len(unbroken) != 1 and usual is None:
                row = dates.first_row(differ)
                remedy = "Name the file as {file: …, date_order: day_first} or {file: …, date_order: month_first}"
                raise self.table.fault(
                    row, f"{dates.text(row)} could have the day or the month first. {remedy}", header
                )
            order = unbroken[0] if len(unbroken) == 1 else usual or order
            why = "which leaves no days out" if len(unbroken) == 1 else "as is usual in such exports"
            self.table.note(f"dates were read {order.replace('_', ' ')}, {why}.")
        return np.asarray(readings[order][dates.codes], float)
