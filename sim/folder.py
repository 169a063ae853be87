"""The rules of an output folder: who may write to it, how, and which formats can be read."""

import json
import math
import os
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from grid.errors import InputError
from scenarios.atomic import write_atomically

FORMAT_VERSION = 1
SUMMARY = "summary.json"


def package_version() -> str:
    """A checkout's own, if this is one; otherwise the installed distribution's."""
    project = Path(__file__).parents[1] / "pyproject.toml"
    if project.is_file():
        import tomllib

        declared = tomllib.loads(project.read_text(encoding="utf-8")).get("project", {})
        if declared.get("name") == "gridhorizon":
            return str(declared["version"])
    try:
        return metadata.version("gridhorizon")
    except metadata.PackageNotFoundError:
        return "unknown"


def refuse_if_used(folder: Path, overwrite: bool = False) -> None:
    """Check, without making it, that the folder can be written and that it holds nothing unless `overwrite`."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file; give --out a folder")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: there is no permission to write here; choose another --out")
    if nearest == folder and not overwrite and any(folder.iterdir()):
        raise InputError(f"{folder}: this folder is not empty; choose another --out, or add --overwrite or --resume")


def claim_folder(folder: Path, overwrite: bool = False) -> None:
    """Make the folder, unless it is refused. Nothing in it is removed."""
    refuse_if_used(folder, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another --out") from None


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
