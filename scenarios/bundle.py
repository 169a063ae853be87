"""A configuration with the files that it reads, in a form that can be moved."""

import hashlib
from pathlib import Path
from typing import Any

from grid.cases import find_case
from grid.text import read_bytes
from scenarios.atomic import write_atomically
from scenarios.config import Config
from scenarios.schema import find_all
from scenarios.tables.files import MAX_FILE_MB
from scenarios.yaml_input import dump_yaml

CONFIG_FILE = "config.yaml"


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


def bundle(config: Config) -> dict[str, bytes]:
    """The content of each relative path: config.yaml, with every key filled in, and its inputs."""
    names: dict[Path, str] = {}
    for path in input_files(config):
        name, copy = f"inputs/{path.name}", 1
        while name.casefold() in map(str.casefold, names.values()):
            copy += 1
            name = f"inputs/{copy}/{path.name}"
        names[path] = name
    files = {name: read_bytes(path, MAX_FILE_MB) for path, name in names.items()}
    return files | {CONFIG_FILE: dump_yaml(_plain(config.model_dump(), names)).encode()}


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
    """SHA-256 of everything that decides a run's result, wherever its files are kept."""
    files = bundle(config)
    if isinstance(config.network, str):
        files[config.network] = find_case(config.network).read_bytes()
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
