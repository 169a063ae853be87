"""DataFrames, Series and networks that are given in Python, where a configuration takes a file.

Each is written to a file once, under a name that its content decides. From then on it is an input like any other: it is
read, hashed, stored with the run and sent to workers by the same code.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from grid.cases.matpower_struct import case_file_text, is_case
from grid.errors import InputError
from grid.files import write_atomically
from scenarios.config.root import Config
from scenarios.config.schema import locate
from scenarios.config.validation import sections_in

_WRITING = Lock()


@cache
def _scratch() -> TemporaryDirectory[str]:
    """It lasts as long as the process, because a `Config` that names its files may."""
    return TemporaryDirectory(prefix="gridhorizon-objects-")


def is_network(value: Any) -> bool:
    """A pandapower net, a PYPOWER case or a PowerModels one."""
    return _is_pandapower(value) or is_case(value)


def _is_pandapower(value: Any) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__)


def with_objects_as_files(value: Any, key: str = "") -> Any:
    """A copy of the value of a dotted configuration key as plain data, with the path of a file for each object."""
    if isinstance(value, pd.DataFrame) or (isinstance(value, pd.Series) and _takes_file(key)):
        if not _takes_file(key):
            raise InputError(f"{key}: this key takes no table, so it cannot be a DataFrame; give plain values")
        return stored_table(key, value)
    if key == "network" and isinstance(value, Mapping):
        return stored_file(key, *_case_file(value))
    if isinstance(value, Mapping):
        return {name: with_objects_as_files(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_objects_as_files(item, f"{key}.{at}") for at, item in enumerate(value)]
    return value.tolist() if isinstance(value, pd.Series | np.ndarray | np.number) else value


def stored_name(path: Path) -> str | None:
    """The relative path of an object's file, or None for any other file."""
    is_ours = _scratch.cache_info().currsize and path.is_relative_to(_scratch().name)
    return path.relative_to(_scratch().name).as_posix() if is_ours else None


def _takes_file(key: str) -> bool:
    """Elsewhere a Series stands for a list. An unknown key is left for validation to name."""
    sections: list[Any] = [Config]
    parts = [part for part in key.split(".") if not part.isdecimal()]
    for part in parts:
        models = [section for section in sections if issubclass(section, BaseModel)]
        fields = [model.model_fields[part] for model in models if part in model.model_fields]
        if not fields:
            return True
        sections = [inner for field in fields for inner in sections_in(field.annotation)]
    return parts[-1:] == ["file"] or any("file" in getattr(section, "model_fields", ()) for section in sections)


def stored_table(key: str, table: pd.DataFrame | pd.Series) -> str:
    return stored_file(key, ".parquet", _parquet(table, key))


def stored_file(key: str, suffix: str, content: bytes) -> str:
    stem = re.sub(r"[^\w.]", "_", key.removesuffix(".file"))[:60]
    name = f"inputs/{stem}-{hashlib.sha256(content).hexdigest()[:12]}{suffix}"
    with _WRITING:
        folder = Path(_scratch().name)
        if not (folder / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / name, content)
    return locate(name, folder)


def _parquet(table: pd.DataFrame | pd.Series, key: str) -> bytes:
    import pyarrow as pa

    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    frame = table.set_axis([_header(column) for column in table.columns], axis="columns")
    frame.attrs = {}
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{key}: the table has two columns named {repeated}; rename or drop one")
    if isinstance(frame.index, pd.PeriodIndex):
        frame.index = frame.index.to_timestamp()
    if frame.index.name in frame.columns and frame.index.equals(pd.Index(frame[frame.index.name])):
        frame = frame.reset_index(drop=True)
    for name, kind in frame.dtypes.items():
        if isinstance(kind, pd.PeriodDtype):
            frame[name] = frame[name].dt.to_timestamp()
        elif pd.api.types.is_object_dtype(kind) and pd.api.types.infer_dtype(frame[name]).startswith("mixed"):
            frame[name] = frame[name].map(_cell_text, na_action="ignore")  # a Parquet column holds one type
    try:
        return frame.to_parquet()
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"{key}: this table cannot be stored ({error}); give numbers, times and text") from None


def _header(column: Any) -> str:
    return " ".join(map(str, column)).strip() if isinstance(column, tuple) else str(column)


def _cell_text(cell: Any) -> str:
    """A list of points is written as in a table file."""
    if isinstance(cell, list | tuple | np.ndarray):
        return " ".join(":".join(map(str, np.ravel(point))) for point in cell)
    return str(cell)


def _case_file(network: Mapping[str, Any]) -> tuple[str, bytes]:
    """The suffix and the content."""
    if not is_network(network):
        kinds = "a case's name, a path, a pandapower net, or a PYPOWER dictionary with bus, gen and branch"
        raise InputError(f"network: give {kinds}")
    try:
        if _is_pandapower(network):
            return ".json", _pandapower_json(network).encode()
        if isinstance(network["bus"], Mapping):
            return ".json", json.dumps(dict(network), sort_keys=True).encode()
        return ".m", case_file_text(network).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"network: {error}") from None


def _pandapower_json(net: Any) -> str:
    """Without the results of pandapower's own solves, so that one of them does not change a run's inputs."""
    import pandapower

    document = json.loads(pandapower.to_json(net))
    solved = ("converged", "OPF_converged")
    kept = {
        name: item for name, item in document["_object"].items() if not name.startswith("res_") and name not in solved
    }
    return json.dumps(document | {"_object": kept})
