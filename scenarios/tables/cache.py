"""The tables that one configuration reads."""

from dataclasses import dataclass, field

from scenarios.config.sections.profiles import SeriesFile, TableFile
from scenarios.tables import Table, read_table
from scenarios.tables.timed import TimedTable, read_timed_table


@dataclass(frozen=True, eq=False)
class InputTables:
    """Reads each table once, and gathers what was assumed in reading them."""

    _lists: list[Table] = field(default_factory=list)
    _series: dict[SeriesFile, TimedTable] = field(default_factory=dict)

    def table(self, spec: TableFile) -> Table:
        self._lists.append(read_table(spec))
        return self._lists[-1]

    def timed(self, spec: SeriesFile) -> TimedTable:
        if spec not in self._series:
            self._series[spec] = read_timed_table(spec)
        return self._series[spec]

    def instead(self, spec: SeriesFile, other: SeriesFile) -> TimedTable:
        """Another reading of the same file, after which the notes of the first no longer hold."""
        self.timed(spec).table.notes.clear()
        return self.timed(other)

    @property
    def notes(self) -> list[str]:
        tables = self._lists + [timed.table for timed in self._series.values()]
        return [note for table in tables for note in table.notes]
