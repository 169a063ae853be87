"""From a table's time columns to the time of each row. Of several, it takes the surest and checks the others."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from grid.arrays import Floats
from grid.errors import InputError
from grid.messages import listed
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables.cells import Texts, matches
from scenarios.tables.columns import Columns, Part, TimeColumn
from scenarios.tables.counters import calendar_days, counted_moments, hours_of_day, periods_of_day, whole_numbers
from scenarios.tables.dates import DateReader
from scenarios.tables.headers import squashed
from scenarios.tables.operators import Convention
from scenarios.tables.stamps import ROUNDING_H, Stamps, usual_spacing
from scenarios.tables.table import Table
from scenarios.tables.zones import zone_in

_DIGITS = r"(19|20)\d{6}(\d\d){0,3}"  # a date, and perhaps a time, without separators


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


@dataclass(frozen=True)
class TimeReader:
    table: Table
    columns: Columns
    spec: SeriesFile
    convention: Convention

    def read(self) -> Source:
        source = self._choose()
        stamps = source.stamps
        if self.spec.zone is not None:
            stamps = replace(stamps, zone=ZoneInfo(self.spec.zone), offset_h=None)
        elif stamps.kind == "dated" and not stamps.is_absolute and self.convention.zone is not None:
            stamps = replace(stamps, zone=self.convention.zone)
            self.table.note(f"its times were read in {stamps.zone}, as {self.convention.operator} gives them.")
        for flag in self.columns.of("repeat"):
            stamps = replace(stamps, repeated=self.table.coded(flag.header).where("y|yes|true|1"))
        # A row whose own length is given has a known start.
        if self.spec.time_marks == "end" and stamps.length_h is None and stamps.kind != "step":
            stamps = replace(stamps, marks_end=True)
        return replace(source, stamps=stamps)

    def issued(self) -> Stamps | None:
        columns = sorted(self.columns.of("issued"), key=lambda column: zone_in(column.header) != dt.UTC)
        if columns:
            return replace(self._column(columns[0]), marks_end=False)
        elapsed = self.columns.of("issued_elapsed")
        return Stamps("elapsed", self.table.numbers(elapsed[0].header)) if elapsed else None

    def _ask(self, headers: list[str], cause: str) -> InputError:
        remedy = " or ".join(f"{{file: …, time_column: {header!r}}}" for header in headers[:3])
        return InputError(f"{self.table.label}: {listed(headers)} {cause}. Name the file as {remedy}")

    def _one(self, part: Part) -> TimeColumn | None:
        """The column of starts, or else that of ends."""
        columns = self.columns.of(part)
        columns = [column for column in columns if not column.marks_end] or columns
        texts = [self.table.coded(column.header) for column in columns] if len(columns) > 1 else []
        if any(
            not np.array_equal(other.codes, texts[0].codes) or other.distinct != texts[0].distinct for other in texts
        ):
            raise self._ask([column.header for column in columns], "could each give the time")
        return columns[0] if columns else None

    def _choose(self) -> Source:
        moments, elapsed = self.columns.of("moment"), self._one("elapsed")
        sources = [Source((column,), self._column(column)) for column in moments]
        if elapsed and not any(column.is_plain for column in moments):
            if dated := self.columns.of("moment", "date"):
                raise self._ask([elapsed.header, dated[0].header], "could each give the time")
            return Source((elapsed,), Stamps("elapsed", np.round(self.table.numbers(elapsed.header) * 600) / 600))
        if not sources:
            return self._assembled()
        # Columns such as a date and an hour often stand beside a full time, and then show at most the local clock.
        with suppress(InputError):
            if (parts := self._assembled(quietly=True)).stamps.kind == "dated" and len(parts.columns) > 1:
                sources += [parts] if parts.stamps.later_h is not None or self.columns.of("clock") else []
        sources.sort(key=lambda source: source.doubt)
        chosen = self._reconciled(sources[0], sources[1:])
        others = self.columns.of("moment", "date", "clock", "record")
        if unused := [column.header for column in others if column not in chosen.columns]:
            self.table.note(f"the time was taken from {listed(chosen.headers)}, and not from {listed(unused, 5)}.")
        return chosen

    def _reconciled(self, chosen: Source, others: list[Source]) -> Source:
        """The chosen time, with its rows' ends and its local clock where other columns give them."""
        first = chosen.columns[0]
        if (
            not chosen.stamps.is_absolute
            and first.is_plain
            and any("local" in one.headers[0].lower() for one in others)
        ):
            chosen = replace(chosen, stamps=replace(chosen.stamps, zone=dt.UTC))
        stamps, used = chosen.stamps, chosen.columns
        row_h = usual_spacing(stamps.wall_h) or 1.0
        for other in others:
            given = other.stamps
            later_h = given.wall_h - chosen.stamps.wall_h
            apart_h = later_h - row_h * (given.marks_end - stamps.marks_end)
            alike = given.is_absolute == stamps.is_absolute and other.is_utc == chosen.is_utc
            if given.kind != stamps.kind or (len(other.columns) > 1 and not chosen.is_utc):
                continue
            if alike and given.marks_end and not stamps.marks_end and len(other.columns) == 1:
                stamps, used = stamps.until(given.wall_h + stamps.wall_h - chosen.stamps.wall_h), used + other.columns
            elif chosen.is_utc and not other.is_utc and np.median(abs(apart_h)) <= 14:
                # A column that is called just the time keeps its own clock.
                if not first.is_plain and stamps.hours is chosen.stamps.hours:
                    stamps, used = _on_local_clock(stamps, apart_h, given.zone), used + other.columns
            elif np.median(abs(apart_h)) > ROUNDING_H and not _differ_by_zone(stamps, given, apart_h):
                if not first.is_plain or other.columns[0].is_plain:
                    raise self._ask([first.header, other.headers[0]], "give different times")
        return Source(used, stamps)

    def _dates(self) -> DateReader:
        return DateReader(self.table, self.spec.date_order, self.convention.date_order)

    def _column(self, column: TimeColumn) -> Stamps:
        header, cells = column.header, self.table.coded(column.header)
        is_count = all(
            matches(texts, r"[-+]?\d*[.,]?\d+").all() for texts in (cells.distinct[:1], cells.distinct[:999])
        )
        if is_count and not matches(cells.distinct[:1], _DIGITS).all():
            stamps = counted_moments(self.table, header)
        else:
            stamps = self._dates().read(header)
        ends = (
            column.marks_end or stamps.marks_end or (column.part == "moment" and self.convention.ends(squashed(header)))
        )
        if ends and not column.marks_end and stamps.length_h is None and self.spec.time_marks == "start":
            why = "since it runs up to 24:00" if stamps.marks_end else f"as {self.convention.operator} gives it"
            self.table.note(f"{header} was read as the end of each row's interval, {why}.")
        return self._zoned(replace(stamps, marks_end=ends and stamps.length_h is None), header)

    def _zoned(self, stamps: Stamps, header: str) -> Stamps:
        zone = zone_in(header) or zone_in(self.table.subheaders.get(header, ""))
        if stamps.offset_h is not None:
            return replace(stamps, zone=zone) if isinstance(zone, ZoneInfo) else stamps
        if zone is None and stamps.zone is None and (column := self._one("zone")):
            cells = self.table.coded(column.header)
            names = [f"+{name}" if name[:1].isdigit() else name for name in cells.distinct.to_pylist()]
            return self._dates().with_zones(stamps, column.header, Texts.of(names, cells.codes))
        return replace(stamps, zone=zone or stamps.zone)

    def _days(self) -> Source | None:
        if date := self._one("date"):
            return Source((date,), self._column(date))
        calendar = [column for part in ("year", "month", "day") if (column := self._one(part))]
        if len(calendar) == 3:
            stamps = calendar_days(self.table, [column.header for column in calendar])
            return Source(tuple(calendar), self._zoned(stamps, calendar[0].header))
        if calendar:
            raise InputError(f"{self.table.label}: a {calendar[0].header} column needs all of Year, Month and Day")
        return None

    def _within_day(self, days: Source | None, table: Table) -> Source | None:
        hour, minute, period = self._one("hour"), self._one("minute"), self._one("period")
        if clock := self._one("clock"):
            stamps = self._column(clock)
            for end in (column for column in self.columns.of("clock") if column.marks_end and not clock.marks_end):
                return Source((clock, end), stamps.until(self._column(end).hours))
            return Source((clock,), stamps)
        if hour:
            finer = minute or (period if days else None)
            stamps = hours_of_day(table, hour, finer, self.spec, days and days.stamps)
            return Source((hour, finer) if finer else (hour,), self._zoned(stamps, hour.header))
        if days and period is None and len(np.unique(days.stamps.hours)) < len(table):
            period = self._one("step")
        if days and period:
            return Source((period,), periods_of_day(table, period.header, days.stamps, self.spec))
        return None

    def _assembled(self, quietly: bool = False) -> Source:
        """The time from columns that each give a part of it."""
        table = replace(self.table, notes=[]) if quietly else self.table
        days = self._days()
        within = self._within_day(days, table)
        if not quietly and (records := [column.header for column in self.columns.of("record")]):
            if days is None and self.spec.time_column is None:
                raise self._ask([*records, *self.columns.keys[:1]], "could each give the time")
            table.note(f"the time was not taken from {listed(records, 5)}.")
        if days and within:
            return Source(days.columns + within.columns, _joined(days.stamps, within.stamps))
        if source := days or within:
            return replace(source, stamps=replace(source.stamps, hours=source.stamps.wall_h, later_h=None))
        if counter := self._one("step") or self._one("period"):
            steps = whole_numbers(table, counter.header)
            return Source((counter,), Stamps("step", steps - min(steps.min(), 1)))
        if left := self.columns.of("minute"):
            raise InputError(f"{table.label}: column {left[0].header} needs an hour beside it; or give time_h instead")
        table.note("it has no time column, so its rows were taken to follow each other from the run's start.")
        return Source((), Stamps("step", np.arange(len(table), dtype=float)))


def _joined(days: Stamps, within: Stamps) -> Stamps:
    offset_h = days.offset_h if within.offset_h is None else within.offset_h
    hours = days.hours + within.hours
    return replace(within, kind="dated", hours=hours, offset_h=offset_h, zone=within.zone or days.zone)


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
