"""Where a run's tables go: to memory, or to a folder that survives a kill at any moment.

Until a run ends, each `NAME.parquet` is a folder with a file for each write, which pandas and pyarrow read as one
table. At the end those files are joined into one of the same name.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from controllers.decision import State
from grid.errors import InputError
from grid.files import draft_of, write_atomically
from scenarios.config.bundle import write_bundle
from scenarios.world.equipment import Equipment
from sim.output.checkpoint import Snapshot, read_checkpoint, snapshot, write_checkpoint
from sim.output.folder import SUMMARY, write_json
from sim.output.result import Result, load_result, read_table
from sim.output.rows import StepRows, stacked
from sim.output.tables import COLUMNS, common_schema, conformed

CHECKPOINT = "checkpoint.npz"
WRITE_INTERVAL_S = 1.0  # writing takes longer than a small step does, so quick steps are written together
_ROW_GROUP = 32_768  # rows held at once while joining
_PARTS = "[0-9]*.parquet"  # of an unfinished table, each named after its first step
_HELD_STEPS = 256  # in memory, before they become Arrow tables


class MemoryStore:
    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._held: list[StepRows] = []
        self._parts: dict[str, list[pa.Table]] = {name: [] for name in COLUMNS}

    def append(self, step: int, rows: StepRows) -> None:
        self._held.append(rows)
        if len(self._held) == _HELD_STEPS:
            self._stack_held()

    def _stack_held(self) -> None:
        held, self._held = self._held, []
        for name in COLUMNS if held else ():
            self._parts[name].append(stacked(name, held))

    def checkpoint(self, state: State, summary: dict[str, Any]) -> None:
        """Nothing outlives the process, so there is nothing to resume."""

    def read(self, name: str) -> pd.DataFrame:
        return pa.concat_tables(self._parts[name]).to_pandas()

    def close(self) -> None:
        self._stack_held()

    def finish(self, summary: dict[str, Any]) -> Result:
        return Result(summary, None, {name: self.read(name) for name in COLUMNS}, self._equipment)


class FolderStore:
    """Nothing is touched until the first step is done, so input that a solver refuses costs no earlier result."""

    def __init__(self, folder: Path, inputs: dict[str, bytes], summary: dict[str, Any], equipment: Equipment) -> None:
        self.folder, self._inputs, self._first_summary, self._equipment = folder, inputs, dict(summary), equipment
        self._held: dict[int, StepRows] = {}
        self._held_checkpoint: tuple[Snapshot, dict[str, Any]] | None = None
        self._written_s = -np.inf

    def begin(self) -> None:
        """Replace what an earlier run wrote here, and nothing else."""
        for name in (CHECKPOINT, "report.html"):
            (self.folder / name).unlink(missing_ok=True)
        write_json(self.folder / SUMMARY, self._first_summary)  # first, so that whatever a kill leaves can be resumed
        for name in reversed(COLUMNS):
            _remove(self._table(name))
            _remove(self._joined_parts(name))
        write_bundle(self._inputs, self.folder)

    def append(self, step: int, rows: StepRows) -> None:
        if step == 0:
            self.begin()
        self._held[step] = rows
        if step == 0 or self._is_due():
            self.write()

    def checkpoint(self, state: State, summary: dict[str, Any]) -> None:
        self._held_checkpoint = snapshot(state), dict(summary)
        if not self._held or self._is_due():
            self.write()

    def _is_due(self) -> bool:
        return perf_counter() - self._written_s >= WRITE_INTERVAL_S

    def write(self) -> None:
        """Write all that is held. If that fails, the folder still resumes from the checkpoint before."""
        held, checkpoint, self._held, self._held_checkpoint = self._held, self._held_checkpoint, {}, None
        if checkpoint is not None:  # no file spans a checkpoint, so resuming only has to remove whole files
            self._write_steps({step: held.pop(step) for step in list(held) if step < checkpoint[0]["step"]})
            write_checkpoint(self.folder / CHECKPOINT, checkpoint[0])
            write_json(self.folder / SUMMARY, checkpoint[1])
        self._write_steps(held)
        self._written_s = perf_counter()

    def _write_steps(self, steps: dict[int, StepRows]) -> None:
        for name in COLUMNS if steps else ():
            table, first = stacked(name, list(steps.values())), min(steps)
            if len(table) or first == 0:
                self._table(name).mkdir(exist_ok=True)
                sink = pa.BufferOutputStream()
                pq.write_table(table, sink, compression="none", use_dictionary=False, write_statistics=False)
                write_atomically(self._table(name) / f"{first:08d}.parquet", memoryview(sink.getvalue()))

    def rewind(self) -> State | None:
        """The last checkpoint, if there is one. Steps written after it are removed, to be done again."""
        state = read_checkpoint(self.folder / CHECKPOINT)
        kept = 0 if state is None else int(state["step"])
        for name in reversed(COLUMNS):
            if self._joined_parts(name).is_dir() and not self._table(name).exists():
                self._joined_parts(name).rename(self._table(name))
            if kept == 0:
                _remove(self._table(name))
            for part in self._parts(name):
                if int(part.stem) >= kept:
                    part.unlink()
                else:
                    _rows_in(part)
        if self._table("steps").is_dir() and sum(map(_rows_in, self._parts("steps"))) != kept:
            raise InputError(f"{self._table('steps')}: some finished steps are missing; start again with --overwrite")
        return state

    def read(self, name: str) -> pd.DataFrame:
        return read_table(self.folder, name)

    def close(self) -> None:
        """Join each table's files. This can be stopped anywhere and done again."""
        self.write()
        for name in COLUMNS:
            table = self._table(name)
            if table.is_dir():
                try:
                    _join(self._parts(name), draft_of(table))
                    table.rename(self._joined_parts(name))
                    draft_of(table).rename(table)
                finally:
                    draft_of(table).unlink(missing_ok=True)
            _remove(self._joined_parts(name))

    def finish(self, summary: dict[str, Any]) -> Result:
        write_json(self.folder / SUMMARY, summary)
        (self.folder / CHECKPOINT).unlink(missing_ok=True)
        return replace(load_result(self.folder), _equipment=self._equipment)

    def _table(self, name: str) -> Path:
        return self.folder / f"{name}.parquet"

    def _joined_parts(self, name: str) -> Path:
        return self.folder / f".{name}.parts"

    def _parts(self, name: str) -> list[Path]:
        return sorted(self._table(name).glob(_PARTS))


Store = MemoryStore | FolderStore


def steps_written(folder: Path) -> int:
    """At least so many, in a run that another process is still writing. The names of its files are enough to tell."""
    try:
        return max((int(part.stem) for part in (folder / "steps.parquet").glob(_PARTS)), default=0)
    except OSError:  # that process has just joined them
        return 0


def _rows_in(part: Path) -> int:
    """A power cut can leave a file empty. Better to learn it now than when the run has ended."""
    try:
        return pq.read_metadata(part).num_rows
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"{part}: cannot be read ({error}); start again with --overwrite") from None


def _join(parts: list[Path], path: Path) -> None:
    schema = common_schema([pq.read_schema(parts[0]), pq.read_schema(parts[-1])])
    held: list[pa.Table] = []
    with path.open("wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        rows = 0
        for part in parts:
            with pq.ParquetFile(part) as source:
                held.append(source.read(use_threads=False))
            rows += len(held[-1])
            if rows >= _ROW_GROUP or len(held) == 256 or part is parts[-1]:
                writer.write_table(conformed(held, schema))
                held, rows = [], 0


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
