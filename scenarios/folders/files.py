"""The files of a folder in the RTS-GMLC layout, whatever the letter case of their names and headers."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from grid.arrays import Floats
from grid.errors import InputError
from grid.files import file_version
from scenarios.tables import Table
from scenarios.tables.delimited import read_with_header
from scenarios.tables.headers import squashed


def find_path(folder: Path, relative: str) -> Path | None:
    """The published pointers write HYDRO for the folder Hydro, and those made on Windows have backslashes."""
    path = folder
    for part in Path(relative.replace("\\", "/")).parts:
        if not os.path.exists(path / part):
            alike = sorted(n for n in os.listdir(path) if n.casefold() == part.casefold()) if path.is_dir() else []
            if not alike:
                return None
            part = alike[0]
        path = path / part
    return path


def source_folder(folder: Path) -> Path | None:
    """The one that holds bus.csv: the folder itself, or the one within RTS_Data or within its repository."""
    found = (find_path(folder, f"{inner}bus.csv") for inner in ("", "SourceData/", "RTS_Data/SourceData/"))
    return next((path.parent for path in found if path is not None), None)


@dataclass(frozen=True)
class Sheet:
    """A table with a row for each element. A column without a default is required."""

    table: Table

    def __len__(self) -> int:
        return len(self.table)

    def header(self, name: str, required: bool = False) -> str | None:
        def spelt(text: str) -> str:
            return squashed(text).replace("mmbtu", "mbtu")  # the published files and their manual differ

        found = next((header for header in self.table.headers if spelt(header) == spelt(name)), None)
        if found is None and required and len(self):
            raise InputError(f"{self.table.label}: there is no column {name}; add it")
        return found

    def numbers(self, name: str, default: Floats | float | None = None) -> Floats:
        header = self.header(name, required=default is None)
        if header is None:
            return np.zeros(len(self)) + (0.0 if default is None else default)
        values = self.table.numbers(header, allow_empty=default is not None)
        return values if default is None else np.where(np.isnan(values), default, values)

    def amounts(self, name: str, default: Floats | float | None = None) -> Floats:
        """Numbers that cannot be negative."""
        values = self.numbers(name, default)
        if (values < 0).any():
            raise self.table.fault(np.argmax(values < 0), "the value is negative; correct it", self.header(name))
        return values

    def whole_numbers(self, name: str) -> list[int]:
        values = self.numbers(name)
        if (faulty := (values != np.round(values)) | (abs(values) > 1e15)).any():
            raise self.table.fault(np.argmax(faulty), "this is not a whole number; correct it", self.header(name))
        return [int(value) for value in values]

    def texts(self, name: str, default: str | None = None) -> list[str]:
        header = self.header(name, required=default is None)
        texts = [""] * len(self) if header is None else [text.strip() for text in self.table.texts(header)]
        if default is None and "" in texts:
            raise self.table.fault(texts.index(""), "the value is missing; fill it in", header)
        return [text or default or "" for text in texts]

    def lists(self, name: str) -> list[list[str]]:
        """Cells such as `(Gas CT, Coal)`."""
        cells = (text.strip("()[] ").replace(";", ",").split(",") for text in self.texts(name, ""))
        return [[item.strip() for item in items if item.strip()] for items in cells]

    def with_column(self, name: str, values: Floats) -> "Sheet":
        return Sheet(replace(self.table, columns=self.table.columns | {self.header(name) or name: values}))

    def where(self, chosen: list[bool]) -> "Sheet":
        return Sheet(self.table.select(self.table.headers, np.flatnonzero(chosen)))


@dataclass(frozen=True)
class Files:
    """Keeps the version of every file that was looked for, so that a folder is read again only once it changes."""

    folder: Path
    notes: list[str] = field(default_factory=list)
    versions: dict[str, object] = field(default_factory=dict)

    def _version(self, relative: str) -> object:
        path = find_path(self.folder, relative)
        return path and file_version(path)

    def find(self, relative: str) -> Path | None:
        self.versions[relative] = self._version(relative)
        return find_path(self.folder, relative)

    def have_changed(self) -> bool:
        return any(self._version(relative) != version for relative, version in self.versions.items())

    def sheet(self, name: str, header: str, required: bool = False) -> Sheet:
        """`header` is one that it is known to have. An optional file that is absent has no rows."""
        if (path := self.find(name)) is not None:
            table = read_with_header(path, header)
            self.notes.extend(table.notes)
            return Sheet(replace(table, notes=self.notes))  # reading its numbers can add notes
        if required:
            raise InputError(f"{self.folder}: there is no {name}, which a folder in the RTS-GMLC layout needs")
        return Sheet(Table(str(self.folder / name), {}, np.zeros(0, int)))
