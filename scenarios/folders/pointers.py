"""The series that timeseries_pointers.csv names. Day-ahead ones are the forecast, and real-time ones the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from grid.errors import InputError
from grid.messages import listed, suggestion
from scenarios.config.sections.profiles import SeriesFile
from scenarios.folders.files import Files
from scenarios.series import Series, middles
from scenarios.series.calendar import Clock
from scenarios.series.from_tables import ordered_series
from scenarios.series.quantities import refuse_values
from scenarios.tables.counters import PERIODS_A_DAY
from scenarios.tables.headers import HeaderIndex, squashed
from scenarios.tables.timed import TimedTable, read_timed_table

DAY_AHEAD, REAL_TIME = "DAY_AHEAD", "REAL_TIME"
_EPOCH = pd.Timestamp("2001-01-01")
_ROUNDING = 1.05  # of a capacity


@dataclass(frozen=True)
class Subject:
    """What a series is of. Its words are squashed, except for the element's name."""

    category: str
    name: str
    parameter: str


class Pointers:
    def __init__(self, files: Files) -> None:
        self._files, sheet = files, files.sheet("timeseries_pointers.csv", "Data File")
        self._settings = files.sheet("simulation_objects.csv", "Simulation_Parameters")
        self._sources: dict[Subject, dict[str, str]] = {}
        self._wording: dict[Subject, str] = {}
        self._used: set[Subject] = set()
        self._read: dict[Path, tuple[TimedTable, Series]] = {}
        stages = {squashed(stage): stage for stage in (DAY_AHEAD, REAL_TIME)}
        rows = zip(*map(sheet.texts, ("Simulation", "Category", "Object", "Parameter", "Data File")), strict=True)
        for at, (stage, category, name, parameter, file) in enumerate(rows):
            if squashed(stage) not in stages:
                raise sheet.table.fault(at, f"{stage} is not known; write {DAY_AHEAD} or {REAL_TIME}", "Simulation")
            subject = Subject(squashed(category).replace("region", "area"), name, squashed(parameter))
            if self._sources.setdefault(subject, {}).setdefault(stages[squashed(stage)], file) != file:
                raise sheet.table.fault(at, f"an earlier row gives another file for {parameter} of {name}; keep one")
            self._wording[subject] = f"{parameter} of {name}"

    def __contains__(self, subject: Subject) -> bool:
        return subject in self._sources

    def names(self, category: str) -> list[str]:
        return list(dict.fromkeys(subject.name for subject in self._sources if subject.category == category))

    def setting(self, name: str, stage: str) -> list[str]:
        """The items of a cell of simulation_objects.csv."""
        rows = zip(self._settings.texts("Simulation_Parameters", ""), self._settings.lists(stage), strict=True)
        return next((items for key, items in rows if squashed(key) == squashed(name)), [])

    def series(self, subject: Subject, stage: str, column: str | None = None, most_mw: float = np.inf) -> Series:
        """One column, over hours since a fixed date. Where one stage has none, the other's stands in."""
        self._used.add(subject)
        files, notes = self._sources[subject], self._files.notes
        found = {key: path for key, file in files.items() if (path := self._files.find(file)) is not None}
        if DAY_AHEAD not in found and (DAY_AHEAD in files or not found):
            absent = files.get(DAY_AHEAD, files.get(REAL_TIME))
            cause = f"there is no file {absent}, which holds {self._wording[subject]}"
            raise InputError(f"{self._files.folder / 'timeseries_pointers.csv'}: {cause}. Add it, or remove those rows")
        if stage not in found:
            (other,) = found
            name = found[other].name
            lacks = f"There is no {Path(files[stage]).name}" if stage in files else f"No {stage} series is named"
            notes.append(f"{lacks}, so {name} is both the forecast and the outcome.")
            stage = other
        table, series = self._table(found[stage], stage)
        index = HeaderIndex(table.names)
        header = index.find(subject.name) or index.find(column or subject.name)
        readers = sum(files[stage] in sources.values() for sources in self._sources.values())
        if header is None and not (len(table.names) == 1 and (readers == 1 or table.numbered)):
            hint = suggestion(subject.name, table.names)
            raise InputError(f"{table.table.label}: there is no column {subject.name}, which a pointer needs. {hint}")
        at = 0 if header is None else table.names.index(header)
        if (too_large := table.values[:, at] > _ROUNDING * most_mw).any():
            cause = f"is above the unit's PMax MW of {most_mw:g}; correct one of them"
            refuse_values(table.select([table.names[at]]), too_large[:, None], cause)
        return replace(series, values=np.minimum(series.values[:, at : at + 1], most_mw))

    def _table(self, path: Path, stage: str) -> tuple[TimedTable, Series]:
        if path not in self._read:
            stated = "".join(self.setting("Period_Resolution", stage))
            spec = SeriesFile(file=path, unit="mw")
            table = read_timed_table(spec)
            # The stated resolution settles what a table of less than a day leaves open.
            if stated.replace(".", "", 1).isdecimal() and float(stated) and np.ptp(table.stamps.wall_h) < 24:
                table = read_timed_table(spec.model_copy(update={"step_min": float(stated) / 60}))
            if table.stamps.kind != "dated" or table.stamps.is_absolute:
                raise InputError(f"{path}: give its times as Year, Month, Day and Period, or as dates with no zone")
            refuse_values(table, table.values < 0, "is negative; correct it")
            if (empty := np.isnan(table.values)).any():
                row, column = np.argwhere(empty)[0]
                raise table.table.fault(row, "the value is missing; fill it in", table.names[column])
            self._read[path] = table, ordered_series(table, table.values, Clock(_EPOCH), 1.0)
        return self._read[path]

    def unused(self) -> list[str]:
        """A note on the series that nothing asked for."""
        left = [words for subject, words in self._wording.items() if subject not in self._used]
        return [f"These series are not modelled: {listed(left, 4)}."] * bool(left)


def as_frame(columns: Mapping[str, Series | float]) -> pd.DataFrame:
    """One table at the finest resolution, over the time that all its series cover. At least one is a series."""
    series = [one for one in columns.values() if isinstance(one, Series)]
    first, last = max(one.edges_h[0] for one in series), min(one.edges_h[-1] for one in series)
    if first >= last:
        raise InputError(f"the series of {listed(columns, 3)} have no time in common; give them the same dates")
    step_s = np.gcd.reduce([round(3600 * (one.edges_h[1] - one.edges_h[0])) for one in series])
    edges_s = np.arange(round(3600 * first), round(3600 * last) + 1, step_s)
    times_h = middles(edges_s / 3600)
    values = {name: one.at(times_h)[:, 0] if isinstance(one, Series) else one for name, one in columns.items()}
    starts = _EPOCH + pd.to_timedelta(edges_s[:-1], unit="s")
    if last - first < 48 or 86_400 / step_s not in PERIODS_A_DAY or edges_s[0] % step_s:
        return pd.DataFrame({"time": starts, **values})
    period = 1 + edges_s[:-1] % 86_400 // step_s  # numbers are read many times faster than dates
    return pd.DataFrame({"Year": starts.year, "Month": starts.month, "Day": starts.day, "Period": period, **values})
