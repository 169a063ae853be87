"""A configuration with the files that it reads, in a form that can be moved."""

import hashlib
import json
from pathlib import Path
from typing import Any

from grid.cases import find_case
from grid.files import MAX_FILE_MB, read_bytes, write_atomically
from scenarios.config.root import Config
from scenarios.config.schema import find_all
from scenarios.config.yaml_input import dump_yaml

CONFIG_FILE = "config.yaml"
SETTINGS = "configuration"  # among the hashes


def input_files(config: Config) -> list[Path]:
    """The user's files that the configuration names. A packaged case is not one of them."""
    return list(dict.fromkeys(find_all(config, Path)))


def _plain(value: Any, names: dict[Path, str]) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, names) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, names) for item in value]
    if isinstance(value, Path):
        return names[value]
    return str(value) if isinstance(value, str) else value


def _bundled_names(config: Config) -> dict[Path, str]:
    names: dict[Path, str] = {}
    for path in input_files(config):
        name, copy = f"inputs/{path.name}", 1
        while name.casefold() in map(str.casefold, names.values()):
            copy += 1
            name = f"inputs/{copy}/{path.name}"
        names[path] = name
    return names


def _contents(names: dict[Path, str]) -> dict[str, bytes]:
    return {name: read_bytes(path, MAX_FILE_MB) for path, name in names.items()}


def stored_settings(config: Config) -> dict[str, Any]:
    """Every key as plain data, with each file under its name in the bundle."""
    return _plain(config.model_dump(), _bundled_names(config))


def bundle(config: Config) -> dict[str, bytes]:
    """The content of each relative path: config.yaml, with every key filled in, and its inputs."""
    return _contents(_bundled_names(config)) | {CONFIG_FILE: dump_yaml(stored_settings(config)).encode()}


def write_bundle(files: dict[str, bytes], folder: Path) -> Path:
    """Returns the path of config.yaml."""
    for name, content in files.items():
        path = folder / name
        # A resumed run reads these very files, and must not lose them to an interrupted write.
        if not (path.is_file() and path.read_bytes() == content):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content)
    return folder / CONFIG_FILE


def save_config(config: Config, folder: Path) -> Path:
    return write_bundle(bundle(config), folder)


def input_hashes(config: Config) -> dict[str, str]:
    """SHA-256 of everything that decides a run's result, wherever its files are kept.

    Keys at their default are left out, so that a later version with more keys gives the same hash.
    """
    names = _bundled_names(config)
    keys = _plain(config.model_dump(exclude_defaults=True, exclude={"report": True}), names)
    keys["controller"] = {key: value for key, value in keys.get("controller", {}).items() if key != "threads"}
    files = _contents(names) | {SETTINGS: json.dumps(keys, sort_keys=True).encode()}
    if isinstance(config.network, str):
        files[config.network] = find_case(config.network).read_bytes()
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
