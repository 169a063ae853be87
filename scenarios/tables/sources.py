"""A table may give the time in several ways. The surest counts, and the others must agree with it."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats
from grid.errors import InputError
from grid.messages import listed
from scenarios.tables.roles import TimeColumn
from scenarios.tables.stamps import ROUNDING_H, Stamps, usual_spacing
from scenarios.tables.table import Table


@dataclass(frozen=True, eq=False)
class Source:
    """One way in which a table gives the time."""

    columns: tuple[TimeColumn, ...]
    stamps: Stamps

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    @property
    def doubt(self) -> tuple[int, ...]:
        """Least for the surest: one column, of exact instants, which are starts, under a plain header."""
        stamps = self.stamps
        exact = stamps.offset_h is not None or self.is_utc
        return len(self.columns), not exact, not stamps.is_absolute, stamps.marks_end, not self.columns[0].is_plain

    @property
    def is_utc(self) -> bool:
        offset_h = self.stamps.offset_h
        return self.stamps.zone == dt.UTC if offset_h is None else not offset_h.any()


def ask_which(table: Table, headers: list[str], cause: str) -> InputError:
    remedy = " or ".join(f"{{file: …, time_column: {header!r}}}" for header in headers[:3])
    return InputError(f"{table.label}: {listed(headers)} {cause}. Name the file as {remedy}")


def reconcile(table: Table, sources: list[Source]) -> Source:
    """The surest time, with its rows' ends and its local clock where other columns give them."""
    chosen, *others = sorted(sources, key=lambda source: source.doubt)
    first = chosen.columns[0]
    has_local = any("local" in other.headers[0].lower() for other in others)
    if has_local and first.is_plain and not chosen.stamps.is_absolute:
        apart = any(not np.array_equal(other.stamps.wall_h, chosen.stamps.wall_h) for other in others)
        if apart:
            table.note(f"{first.header} was read as UTC, since the local time has a column of its own.")
            chosen = replace(chosen, stamps=replace(chosen.stamps, zone=dt.UTC))
    stamps, used = chosen.stamps, chosen.columns
    row_h = usual_spacing(stamps.wall_h) or 1.0
    for other in (other for other in others if other.stamps.kind == stamps.kind):
        given, is_whole = other.stamps, len(other.columns) == 1
        if is_whole and stamps.marks_end and not other.columns[0].marks_start:
            given = replace(given, marks_end=True)  # It does not say, so it is like the one that does.
        later_h = given.wall_h - chosen.stamps.wall_h
        # An hour's number ends an hour, however short the rows are.
        back_h = row_h if given.later_h is None else max(row_h, 1.0)
        apart_h = later_h - back_h * given.marks_end + row_h * stamps.marks_end
        only_other_ends = given.marks_end and not stamps.marks_end
        alike = given.is_absolute == stamps.is_absolute and other.is_utc == chosen.is_utc
        if alike and only_other_ends and is_whole and 0 < np.median(later_h) <= 24:
            stamps, used = stamps.until(stamps.wall_h + later_h), used + other.columns
        elif alike and only_other_ends and not np.median(later_h):
            table.note(f"{first.header} was read as the end of each row's interval, as {other.headers[-1]} is.")
            stamps = replace(stamps, marks_end=True)
        elif chosen.is_utc and not other.is_utc and np.median(abs(apart_h)) <= 14:
            # Starts that are called just the time keep their own clock.
            if (stamps.marks_end or not first.is_plain) and stamps.hours is chosen.stamps.hours:
                apart_h = apart_h if is_whole or row_h >= 1 else np.ceil(apart_h - ROUNDING_H)
                stamps, used = _on_local_clock(stamps, apart_h, given.zone), used + other.columns
        elif not first.is_plain or (is_whole and other.columns[0].is_plain):
            differ = np.median(abs(apart_h)) > (ROUNDING_H if is_whole else 1 - ROUNDING_H)
            if differ and not _differ_by_zone(stamps, given, apart_h):
                raise ask_which(table, [first.header, other.headers[0]], "give different times")
    return Source(used, stamps)


def _differ_by_zone(one: Stamps, other: Stamps, apart_h: Floats) -> bool:
    """Whether two columns, of which the first names its zone, can be the same instants."""
    if one.offset_h is not None and other.offset_h is not None:
        return bool(np.nanmedian(abs(apart_h - other.offset_h + one.offset_h)) < ROUNDING_H)
    return one.is_absolute and bool(np.median(abs(apart_h)) <= 24)


def _on_local_clock(utc: Stamps, ahead_h: Floats, zone: dt.tzinfo | None) -> Stamps:
    """The same instants. A local clock has two offsets at most; any other is a slip in how an hour was numbered."""
    offset_h = np.round(ahead_h * 4) / 4
    offsets, counts = np.unique(offset_h, return_counts=True)
    usual = offsets[np.argmax(counts)]
    offset_h = np.where(abs(offset_h - usual) > 1, usual, offset_h)
    return replace(utc, hours=utc.wall_h + offset_h, later_h=None, offset_h=offset_h, zone=zone)
