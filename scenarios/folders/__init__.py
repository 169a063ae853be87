"""Folders in the RTS-GMLC layout, which Prescient's inputs share.

A folder is turned into a case file, tables and configuration keys, which lie beneath the user's own. From then on it is
an ordinary configuration: it is checked, hashed, stored with the run and sent to workers by the same code.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from grid.cases.records_format import records_text
from grid.errors import InputError
from scenarios.config.objects import stored_file
from scenarios.folders.files import Files, source_folder
from scenarios.folders.system import FolderInputs, Keys, read_folder, system_name

_ABSENT = object()


@lru_cache(maxsize=4)
def _read(source: Path) -> tuple[Files, FolderInputs]:
    files = Files(source)
    return files, read_folder(files)


def folder_keys(folder: Path, given: Mapping[str, Any]) -> Keys:
    """The dotted keys that a folder brings, less those that make no sense beside the `given` configuration."""
    source = source_folder(Path(os.path.abspath(folder)))
    if source is None:
        remedy = "Name a case file, or a folder in the RTS-GMLC layout"
        raise InputError(f"network: {folder} has no bus.csv, and no SourceData/bus.csv. {remedy}")
    if _read(source)[0].have_changed():
        _read.cache_clear()
    inputs = _read(source)[1]
    keys, notes = _beside(inputs.keys, given), list(inputs.records.notes)
    if "generators.availability" in keys and _replaces(given, "generators.availability"):
        notes.append("generators.availability takes the place of the folder's, so give it the hydro units' output too.")
    records = replace(inputs.records, name=system_name(source), notes=notes)
    return keys | {"network": stored_file("network", ".json", records_text(records).encode())}


def _value(given: Any, key: str) -> Any:
    for part in key.split("."):
        given = given.get(part, _ABSENT) if isinstance(given, Mapping) else _ABSENT
    return given


def _replaces(given: Mapping[str, Any], key: str) -> bool:
    """A mapping that names no file and no fleet only changes part of the folder's value, as `units.0.bus` does."""
    value = _value(given, key)
    return bool({"file", "values", "count"} & value.keys()) if isinstance(value, Mapping) else value is not _ABSENT


def _beside(own: Keys, given: Mapping[str, Any]) -> Keys:
    keys = dict(own)
    for quantity in ("load", "wind", "solar"):
        models = [_value(given, key) for key in (f"forecast.{quantity}.model", "forecast.model")]
        model = next((model for model in models if model not in (_ABSENT, None)), "file")
        if model != "file" or _replaces(given, f"{quantity}.profile"):
            keys.pop(f"forecast.{quantity}.profile", None)
        if _value(given, f"{quantity}.sites") in ([], (), None):
            keys.pop(f"{quantity}.profile", None)
            keys.pop(f"forecast.{quantity}.profile", None)
    # The folder's way of correcting its own forecasts is not put on the user's.
    if not any(key.startswith("forecast.") and key.endswith(".profile") for key in keys):
        keys = {key: value for key, value in keys.items() if not key.startswith("forecast.")}

    gone: set[str] = set()
    for key in ("wind.sites", "solar.sites", "storage.units"):
        if _replaces(given, key):
            listed = value if isinstance(value := _value(given, key), list | tuple) else ()
            kept = {str(unit.get("name")) for unit in listed if isinstance(unit, Mapping)}
            gone |= {unit["name"] for unit in own.get(key, ())} - kept
    if gone & {unit["name"] for unit in own.get("storage.units", ()) if not unit["charge_power_mw"]}:
        keys.pop("storage.inflow_profile", None)
    if "reserves.products" in keys:
        keys["reserves.products"] = [
            product
            | {"eligible": [e for e in product["eligible"] if not (isinstance(e, dict) and gone & {*e.values()})]}
            for product in keys["reserves.products"]
        ]
    return keys


def beneath(data: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
    """The configuration, with each of the dotted keys that it does not give itself."""

    def filled(node: Any, parts: list[str], value: Any) -> Any:
        if not parts:
            adds = isinstance(node, Mapping) and isinstance(value, Mapping) and not _replaces({"key": node}, "key")
            return value | node if adds else value if node is _ABSENT else node
        if node is _ABSENT or node is None:
            node = {}
        if not isinstance(node, Mapping):
            return node  # validation names the mistake
        return {**node, parts[0]: filled(node.get(parts[0], _ABSENT), parts[1:], value)}

    merged = dict(data)
    for key, value in keys.items():
        merged = filled(merged, key.split("."), value)
    return merged | {"network": keys["network"]}
