"""From a table's time columns to the time of each row."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from grid.errors import InputError
from grid.messages import listed
from scenarios.config.sections.profiles import SeriesFile
from scenarios.tables.cells import Texts, matches
from scenarios.tables.counters import calendar_days, counted_moments, hours_of_day, periods_of_day, whole_numbers
from scenarios.tables.dates import DateReader
from scenarios.tables.headers import squashed
from scenarios.tables.operators import Convention
from scenarios.tables.roles import Columns, Part, TimeColumn
from scenarios.tables.sources import Source, ask_which, reconcile
from scenarios.tables.stamps import Stamps
from scenarios.tables.table import Table
from scenarios.tables.zones import zone_in, zone_in_title

_DIGITS = r"(19|20)\d{6}(\d\d){0,3}"  # a date, and perhaps a time, without separators


@dataclass(frozen=True)
class TimeReader:
    table: Table
    columns: Columns
    spec: SeriesFile
    convention: Convention

    def read(self) -> Source:
        source = self._choose()
        stamps = source.stamps
        if closing := _closing_midnights(stamps):
            self.table.note("each day's rows end with its own 00:00, so the times were read as ends of intervals.")
            stamps = closing
        if self.spec.zone and stamps.offset_h is None and not source.is_utc:
            stamps = replace(stamps, zone=ZoneInfo(self.spec.zone))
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

    def _one(self, part: Part) -> TimeColumn | None:
        """The column of starts, or else that of ends."""
        columns = self.columns.of(part)
        columns = [column for column in columns if not column.marks_end] or columns
        texts = [self.table.coded(column.header) for column in columns] if len(columns) > 1 else []
        if any(
            not np.array_equal(other.codes, texts[0].codes) or other.distinct != texts[0].distinct for other in texts
        ):
            raise ask_which(self.table, [column.header for column in columns], "could each give the time")
        return columns[0] if columns else None

    def _choose(self) -> Source:
        moments, elapsed = self.columns.of("moment"), self._one("elapsed")
        sources = [Source((column,), self._column(column)) for column in moments]
        if elapsed and not any(column.is_plain for column in moments):
            if dated := self.columns.of("moment", "date"):
                raise ask_which(self.table, [elapsed.header, dated[0].header], "could each give the time")
            return Source((elapsed,), Stamps("elapsed", np.round(self.table.numbers(elapsed.header) * 600) / 600))
        if not sources:
            return self._assembled()
        # Columns such as a date and an hour often stand beside a full time, and then show at most the local clock.
        with suppress(InputError):
            if (parts := self._assembled(quietly=True)).stamps.kind == "dated" and len(parts.columns) > 1:
                sources += [parts] if parts.stamps.later_h is not None or self.columns.of("clock") else []
        chosen = reconcile(self.table, sources)
        others = self.columns.of("moment", "date", "clock", "record")
        if unused := [column.header for column in others if column not in chosen.columns]:
            self.table.note(f"the time was taken from {listed(chosen.headers)}, and not from {listed(unused, 5)}.")
        return chosen

    def _dates(self) -> DateReader:
        return DateReader(self.table, self.spec.date_order, self.convention.date_order, bool(self.spec.zone))

    def _column(self, column: TimeColumn) -> Stamps:
        header, cells = column.header, self.table.coded(column.header)
        if matches(cells.distinct[:999], r"[-+]?\d*[.,]?\d+").all() and not re.fullmatch(_DIGITS, cells.text(0)):
            stamps = counted_moments(self.table, header)
        else:
            stamps = self._dates().read(header)
        by_convention = column.part == "moment" and self.convention.ends(squashed(header))
        ends = column.marks_end or stamps.marks_end or by_convention
        if ends and not column.marks_end and stamps.length_h is None and self.spec.time_marks == "start":
            why = "since it runs up to 24:00" if stamps.marks_end else f"as {self.convention.operator} gives it"
            self.table.note(f"{header} was read as the end of each row's interval, {why}.")
        return self._zoned(replace(stamps, marks_end=ends and stamps.length_h is None), header)

    def _zoned(self, stamps: Stamps, header: str) -> Stamps:
        zone = (
            zone_in(header) or zone_in(self.table.subheaders.get(header, "")) or zone_in_title(self.table.title, header)
        )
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
            stamps = hours_of_day(table, hour, finer, self.spec, days.stamps if days else None)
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
                raise ask_which(self.table, [*records, *self.columns.keys[:1]], "could each give the time")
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


def _closing_midnights(stamps: Stamps) -> Stamps | None:
    """With 24:00 for 00:00, if that always comes right after the last evening row of the same date."""
    if stamps.kind != "dated" or stamps.later_h is not None or stamps.length_h is not None:
        return None
    midnight = stamps.hours % 24 == 0
    behind_h = (np.roll(stamps.hours, 1) - stamps.hours)[midnight]
    hours = stamps.hours + 24 * midnight
    if midnight[0] or not midnight.any() or not ((behind_h >= 23) & (behind_h < 24)).all():
        return None
    return replace(stamps, hours=hours, marks_end=True) if (np.diff(hours) > -1).all() else None
