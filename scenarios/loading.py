"""From what the user names to a validated `Config`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from grid.cases.names import CASE_SUFFIXES, named_cases, unknown_case
from grid.errors import InputError
from grid.files import user_path
from grid.messages import suggestion
from scenarios.config.examples import SHIPPED, shipped_configs
from scenarios.config.objects import is_network, with_objects_as_files
from scenarios.config.overrides import Overrides, overridden, parse_overrides
from scenarios.config.root import Config
from scenarios.config.schema import Located, locate
from scenarios.config.validation import validate
from scenarios.config.yaml_input import read_yaml
from scenarios.folders import beneath, folder_keys
from scenarios.folders.files import source_folder

_ONE_HOUR = {"time": {"duration_h": 1, "step_min": 60}, "controller": {"horizon_h": 1}}  # what a bare case runs for

ConfigSource = str | Path | Mapping[str, Any] | Config | None


def find_config(name_or_path: str | Path) -> Path:
    """The user's file, else a shipped one of that name, else the config.yaml of a folder."""
    path, text = user_path(name_or_path), str(name_or_path)
    shipped = shipped_configs()
    for candidate in (path, shipped.get(text.removesuffix(".yaml")), path / "config.yaml"):
        if candidate is not None and os.path.isfile(candidate):
            return candidate
    if os.path.isdir(path):
        raise InputError(f"{path}: this folder has no config.yaml; name the configuration file itself")
    if path.suffix in CASE_SUFFIXES or (text.startswith(("case", "pglib")) and not path.suffix):
        raise unknown_case(text)
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: there is no such file")
    raise InputError(f"{text}: there is no such file or shipped configuration. {suggestion(text, shipped)}")


def _with_changes(data: Any, changes: Mapping[str, Any], home: Path) -> Any:
    """Where the network is a folder, its keys lie beneath the user's, so that a change can reach into them."""
    given = overridden(data, changes)
    network = given.get("network")
    if not isinstance(network, str | Path) or network in named_cases():
        return given
    folder = (network.folder if isinstance(network, Located) else home) / user_path(str(network).replace("\\", "/"))
    if not str(network).strip() or not os.path.isdir(folder):
        return given
    keys = folder_keys(folder, given)
    return beneath(overridden(beneath(data, keys), changes), keys)


def _is_case(source: str | Path) -> bool:
    path = Path(source)
    if os.path.isdir(path) and not os.path.isfile(path / "config.yaml"):
        return source_folder(path) is not None
    if not os.path.isfile(path):
        return str(source) in named_cases()
    if path.suffix.lower() == ".json":  # JSON is also YAML, so a small file may be a configuration
        try:
            return path.stat().st_size > 100_000 or "network" not in read_yaml(path)
        except InputError:
            return True
    return path.suffix.lower() in CASE_SUFFIXES


def load_config(source: ConfigSource = None, overrides: Overrides = (), folder: Path | None = None) -> Config:
    """Read and validate a configuration from a file, a shipped name, a run's folder, a dictionary or a case alone.

    `overrides` replace dotted keys. Relative paths in them, or in a dictionary, start from `folder`, which is the
    current folder by default. A DataFrame or Series can replace a table file, and a pandapower net or PYPOWER
    dictionary can replace a case. The returned configuration's `without_storage()` gives a copy with no storage.
    """
    home = folder = Path(folder or Path.cwd())
    source = "default" if source is None else source
    data: Any
    if isinstance(source, Config):
        data, label = source.as_keys(), source.source or "configuration"
    elif is_network(source):
        data, label = with_objects_as_files({"network": source, **_ONE_HOUR}), "network"
    elif isinstance(source, Mapping):
        data, label = with_objects_as_files(source), "configuration"
    elif not isinstance(source, str | os.PathLike):
        kinds = "a path, an example's name, a dictionary or a network"
        raise InputError(f"a configuration is {kinds}, not a {type(source).__name__}")
    elif _is_case(source):
        data, label, home = {"network": str(source), **_ONE_HOUR}, str(source), Path.cwd()
    else:
        path = find_config(source)
        data, label, home = read_yaml(path), str(source if path.parent == SHIPPED else path), path.absolute().parent
    changes = parse_overrides(overrides)
    located = {key: locate(with_objects_as_files(value, key), folder) for key, value in changes.items()}
    data = _with_changes(data, located, home)
    if changes:
        label += f" (with {', '.join(changes)} set)"
    return validate(Config, dict(data), label, home).read_from(label)
