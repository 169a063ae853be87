"""A run's result: its summary, and its tables as DataFrames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from grid.errors import InputError
from grid.files import user_path
from grid.messages import suggestion
from scenarios.config.pglib_uc import read_pglib_uc
from scenarios.loading import load_config
from scenarios.world import build_world
from scenarios.world.equipment import Equipment
from scenarios.world.pglib_uc import instance_world
from sim.output.folder import read_summary
from sim.output.tables import COLUMNS, FORMAT_1_TABLES, common_schema, conformed, table_schemas


@dataclass(frozen=True, eq=False)
class Result:
    """The result of a run or a solve. Each table is a DataFrame, such as `result.steps`, that is read on first use."""

    summary: dict[str, Any]
    """The status and totals, as in `summary.json`."""
    folder: Path | None
    """The folder that holds the result, or None if it is in memory."""
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _equipment: Equipment | None = field(default=None, repr=False)

    @cached_property
    def equipment(self) -> Equipment:
        """The network and devices. Those of a stored run are read from the configuration in its folder."""
        if self._equipment is not None:
            return self._equipment
        if self.folder is None:
            raise InputError("this result has neither its network nor a folder to read that from; repeat the run")
        instance = read_pglib_uc((config := load_config(self.folder)).network)
        return Equipment.of(build_world(config) if instance is None else instance_world(instance, config))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in COLUMNS:
            raise AttributeError(f"a result has no {name}; its tables are {', '.join(COLUMNS)}")
        return self.table(name)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables and self.folder is not None:
            finished = self.summary.get("finished", True)
            table = read_table(self.folder, name, may_be_absent=not finished)
            # A kill can fall between two tables of one step.
            self._tables[name] = table if finished or name == "steps" else table[table.step < len(self.steps)]
        return self._tables[name]

    def with_time(self, name: str) -> pd.DataFrame:
        """Return a copy of the named table, with the start of each row's step in `time` and `time_h`."""
        if name not in COLUMNS:
            raise InputError(f"a result has no table {name}. {suggestion(name, COLUMNS)}")
        table, steps = self.table(name).copy(), self.steps
        if "time_h" not in table:
            table.insert(1, "time_h", steps["time_h"].to_numpy()[table["step"]])
        if "time" not in table:
            since = pd.to_timedelta((3600 * table["time_h"]).round(), unit="s")
            table.insert(1, "time", steps["time"].iloc[0] + since if len(steps) else steps["time"])
        return table

    def pieces(self, name: str, columns: list[str]) -> Iterator[pd.DataFrame]:
        """Yield some columns of a table in pieces of whole steps, for a run that is too long to hold in memory.

        A column that was added after the run was stored is null.
        """
        if self.folder is None or name in self._tables:
            yield _chosen(self.table(name), name, columns)
            return
        steps = math.inf if self.summary.get("finished", True) else len(self.steps)
        for piece in _row_groups(_files(self.folder, name), list(dict.fromkeys(["step", *columns]))):
            frame = piece.to_pandas()
            yield _chosen(frame if steps == math.inf else frame[frame.step < steps], name, columns)


def _chosen(table: pd.DataFrame, name: str, columns: list[str]) -> pd.DataFrame:
    absent = {column: math.nan for column in columns if column not in table and column in COLUMNS[name]}
    return (table.assign(**absent) if absent else table)[columns]


def load_result(folder: str | PathLike[str]) -> Result:
    """Open the folder of a run or a solve, finished or not, as a `Result`."""
    folder = user_path(folder)
    return Result(read_summary(folder), folder.absolute())


def read_table(folder: Path, name: str, may_be_absent: bool = False) -> pd.DataFrame:
    files = _files(folder, name)
    if not files and (may_be_absent or (name in COLUMNS and name not in FORMAT_1_TABLES)):
        return table_schemas()[name].empty_table().to_pandas()
    if not files:
        raise InputError(f"{folder / name}.parquet: this table is missing; repeat the run")
    parts = list(_row_groups(files))
    return conformed(parts, common_schema([parts[0].schema, parts[-1].schema])).to_pandas()


def stored_row_groups(folder: Path, name: str) -> Iterator[pa.Table]:
    return _row_groups(_files(folder, name))


def _files(folder: Path, name: str) -> list[Path]:
    """One file, or several if the run has not finished."""
    path = folder / f"{name}.parquet"
    if path.is_file():
        return [path]
    return sorted((path if path.is_dir() else folder / f".{name}.parts").glob("[0-9]*.parquet"))


def _row_groups(files: list[Path], columns: list[str] | None = None) -> Iterator[pa.Table]:
    for path in files:
        try:
            with pq.ParquetFile(path) as file:
                if file.num_row_groups == 0:
                    yield file.read(columns)
                for group in range(file.num_row_groups):
                    yield file.read_row_group(group, columns, use_threads=False)
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"{path}: cannot be read ({error}); repeat the run") from None
