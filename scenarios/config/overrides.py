"""Overrides of dotted configuration keys, as `--set` gives them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from grid.errors import InputError
from scenarios.config.yaml_input import MAX_DEPTH, parse_yaml

Overrides = Iterable[str] | Mapping[str, Any]


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    """`KEY=VALUE` texts as a mapping; each value is YAML."""
    if isinstance(overrides, Mapping):
        return dict(overrides)
    parsed: dict[str, Any] = {}
    for text in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set {text}: write KEY=VALUE, as in --set controller.horizon_h=2")
        parsed.pop(key, None)  # the last one given is also applied last
        parsed[key] = parse_yaml(value, f"--set {key}", key)
    return parsed


def overridden(data: Any, changes: Mapping[str, Any]) -> Any:
    for key, value in changes.items():
        data = _with_value(data, key.split(".")[:MAX_DEPTH], value, key)
    return data


def _with_value(node: Any, parts: list[str], value: Any, key: str) -> Any:
    """A copy, because YAML aliases share nodes and the caller's own mapping must not change."""
    if not parts:
        return value
    part, rest = parts[0], parts[1:]
    if isinstance(node, list | tuple):
        if not (part.isdecimal() and int(part) < len(node)):
            raise InputError(f"--set {key}: {part} is not a position in this list of {len(node)}; they count from 0")
        return [_with_value(item, rest, value, key) if at == int(part) else item for at, item in enumerate(node)]
    if isinstance(node, str | Path) and Path(node).suffix:
        node = {"file": node}  # a path alone stands for this
    section = dict(node) if isinstance(node, Mapping) else {}
    return section | {part: _with_value(section.get(part), rest, value, key)}
