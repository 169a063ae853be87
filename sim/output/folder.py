"""The rules of an output folder: who may write to it, how, and which formats can be read."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from grid.errors import InputError
from grid.files import write_atomically

FORMAT_VERSION = 2
SUMMARY = "summary.json"

Summary = dict[str, Any]


def package_version() -> str:
    """A checkout's own, if this is one; otherwise the installed distribution's."""
    project = Path(__file__).parents[2] / "pyproject.toml"
    if project.is_file():
        import tomllib

        declared = tomllib.loads(project.read_text(encoding="utf-8")).get("project", {})
        if declared.get("name") == "gridhorizon":
            return str(declared["version"])
    try:
        return metadata.version("gridhorizon")
    except metadata.PackageNotFoundError:
        return "unknown"


def summary_header(command: str) -> Summary:
    """The keys with which every summary begins."""
    return {"format_version": FORMAT_VERSION, "package_version": package_version(), "command": command}


def is_finished(folder: Path) -> bool:
    return (folder / SUMMARY).is_file() and bool(read_summary(folder).get("finished", True))


@contextmanager
def claimed(folder: Path, may_hold_files: bool = False) -> Iterator[None]:
    """Make the folder, and keep other runs out of it meanwhile. Nothing in it is removed."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file; give --out a folder")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: there is no permission to write here; choose another --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another --out") from None
    with _locked(folder):
        if not may_hold_files and any(folder.iterdir()):
            raise InputError(f"{folder}: this folder is not empty; give another --out, or add --overwrite or --resume")
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so that a killed run leaves no lock file behind."""
    if sys.platform == "win32":  # it cannot lock a folder
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing here; let it end, or choose another --out") from None
        except OSError:
            pass  # nor can some network file systems, which is no reason to refuse them
        yield
    finally:
        os.close(handle)


@contextmanager
def new_folder(stem: Path) -> Iterator[Path]:
    """The first of STEM, STEM-2, … that is free. It is made at once, so that runs started together each get their own.

    Input that is refused leaves no empty folder behind.
    """
    parent_is_new = not stem.parent.exists()
    for folder in _numbered(stem):
        try:
            folder.mkdir(parents=True)
            break
        except OSError as error:
            if isinstance(error, FileExistsError) and os.path.lexists(folder):
                continue
            raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another with --out") from None
    try:
        yield folder
    except InputError:
        with suppress(OSError):
            folder.rmdir()
            if parent_is_new:
                stem.parent.rmdir()
        raise


def latest_folder(stem: Path) -> Path:
    """The last of STEM, STEM-2, … that exists, or STEM if none does."""
    return [stem, *takewhile(Path.exists, _numbered(stem))][-1]


def _numbered(stem: Path) -> Iterator[Path]:
    return (stem if number == 1 else stem.with_name(f"{stem.name}-{number}") for number in count(1))


def plain(value: Any) -> Any:
    """The value as JSON can hold it. What is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, (json.dumps(plain(content), indent=2) + "\n").encode())


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder}: there is no {SUMMARY} here; give the folder that a run wrote") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}); repeat the run") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: there is no format_version, so gridhorizon did not write it; give a run's folder")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version}, but this version reads up to {FORMAT_VERSION}; upgrade gridhorizon"
        )
    return summary
