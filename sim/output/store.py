"""Where a run's tables go: to memory, or to a folder that survives a kill at any moment.

Until a run ends, each `NAME.parquet` is a folder with a file per step, which pandas and pyarrow read as one table.
At the end those files are joined into one of the same name.
"""

import shutil
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from controllers.decision import State
from grid.errors import InputError
from grid.files import draft_of, write_atomically
from scenarios.config.bundle import write_bundle
from sim.output.checkpoint import read_checkpoint, write_checkpoint
from sim.output.folder import SUMMARY, write_json
from sim.output.result import Result, load_result, read_table
from sim.output.tables import COLUMNS

CHECKPOINT = "checkpoint.npz"
_ROW_GROUP = 32_768  # rows held at once while joining

Tables = dict[str, pa.Table]


class MemoryStore:
    def __init__(self) -> None:
        self._parts: dict[str, list[pa.Table]] = {name: [] for name in COLUMNS}

    def append(self, step: int, tables: Tables) -> None:
        for name, table in tables.items():
            if len(table) or not self._parts[name]:
                self._parts[name].append(table)

    def checkpoint(self, state: State, summary: dict[str, Any]) -> None:
        """Nothing outlives the process, so there is nothing to resume."""

    def read(self, name: str) -> pd.DataFrame:
        return pa.concat_tables(self._parts[name], promote_options="default").to_pandas()

    def close(self) -> None:
        pass

    def finish(self, summary: dict[str, Any]) -> Result:
        return Result(summary, None, {name: self.read(name) for name in COLUMNS})


class FolderStore:
    """Nothing is touched until the first step is done, so input that a solver refuses costs no earlier result."""

    def __init__(self, folder: Path, inputs: dict[str, bytes], summary: dict[str, Any]) -> None:
        self.folder, self._inputs, self._first_summary = folder, inputs, dict(summary)

    def _begin(self) -> None:
        """Replace what an earlier run wrote here, and nothing else."""
        for name in (CHECKPOINT, "report.html"):
            (self.folder / name).unlink(missing_ok=True)
        write_json(self.folder / SUMMARY, self._first_summary)  # first, so that whatever a kill leaves can be resumed
        for name in reversed(COLUMNS):
            _remove(self._table(name))
            _remove(self._joined_parts(name))
        write_bundle(self._inputs, self.folder)

    def append(self, step: int, tables: Tables) -> None:
        if step == 0:
            self._begin()
        for name in COLUMNS:
            if len(tables[name]) or step == 0:
                self._table(name).mkdir(exist_ok=True)
                sink = pa.BufferOutputStream()
                pq.write_table(tables[name], sink, compression="none", use_dictionary=False, write_statistics=False)
                write_atomically(self._table(name) / f"{step:08d}.parquet", memoryview(sink.getvalue()))

    def checkpoint(self, state: State, summary: dict[str, Any]) -> None:
        write_checkpoint(self.folder / CHECKPOINT, state)
        write_json(self.folder / SUMMARY, summary)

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
                    _require_readable(part)
        if self._table("steps").is_dir() and len(self._parts("steps")) != kept:
            raise InputError(f"{self._table('steps')}: some finished steps are missing; start again with --overwrite")
        return state

    def read(self, name: str) -> pd.DataFrame:
        return read_table(self.folder, name)

    def close(self) -> None:
        """Join each table's files. This can be stopped anywhere and done again."""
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
        return load_result(self.folder)

    def _table(self, name: str) -> Path:
        return self.folder / f"{name}.parquet"

    def _joined_parts(self, name: str) -> Path:
        return self.folder / f".{name}.parts"

    def _parts(self, name: str) -> list[Path]:
        return sorted(self._table(name).glob("[0-9]*.parquet"))


Store = MemoryStore | FolderStore


def _require_readable(part: Path) -> None:
    """A power cut can leave a file empty. Better to learn it now than when the run has ended."""
    try:
        pq.read_metadata(part)
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"{part}: cannot be read ({error}); start again with --overwrite") from None


def _join(parts: list[Path], path: Path) -> None:
    """Steps that an earlier version wrote lack the columns added since, which are then null."""
    schema = pa.unify_schemas([pq.read_schema(parts[-1]), pq.read_schema(parts[0])])
    held: list[pa.Table] = []
    with path.open("wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        rows = 0
        for part in parts:
            with pq.ParquetFile(part) as source:
                held.append(source.read(use_threads=False))
            rows += len(held[-1])
            if rows >= _ROW_GROUP or len(held) == 256 or part is parts[-1]:
                writer.write_table(pa.concat_tables([schema.empty_table(), *held], promote_options="default"))
                held, rows = [], 0


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
