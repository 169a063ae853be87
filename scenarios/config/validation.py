"""Validates data against a section, and says what is wrong in the user's own terms."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from grid.errors import InputError
from grid.messages import suggestion
from scenarios.config.schema import Model

MAX_ERRORS_SHOWN = 5


def sections_in(annotation: Any) -> list[type]:
    """The sections that a key of this type can hold."""
    if isinstance(annotation, type) and (issubclass(annotation, BaseModel) or dataclasses.is_dataclass(annotation)):
        return [annotation]
    return list(dict.fromkeys(section for part in get_args(annotation) for section in sections_in(part)))


def _keys(section: Any) -> dict[str, Any]:
    if issubclass(section, BaseModel):
        return {name: field.annotation for name, field in section.model_fields.items()}
    return {field.name: field.type for field in dataclasses.fields(section)}


def _dotted_keys(section: type, depth: int = 3) -> Iterator[str]:
    for name, annotation in _keys(section).items():
        yield name
        for inner in sections_in(annotation) if depth > 1 else []:
            yield from (f"{name}.{key}" for key in _dotted_keys(inner, depth - 1))


def _unknown_key(model: type, path: list[Any]) -> str:
    sections = [model]
    for part in (part for part in path[:-1] if isinstance(part, str)):
        sections = [inner for section in sections for inner in sections_in(_keys(section).get(part))]
    known = list(dict.fromkeys(key for section in sections for key in _keys(section)))
    if path[-1] in known:
        return "this key does not go with the others beside it"
    hint = suggestion(path[-1], known)
    elsewhere = [key for key in _dotted_keys(model) if key.endswith(f".{path[-1]}") or key == path[-1]]
    if elsewhere and not hint.startswith("Did"):
        hint = f"Did you mean {min(elsewhere, key=lambda key: key.count('.'))}?"
    return f"unknown key. {hint}"


def _explain(model: type, error: Mapping[str, Any]) -> str:
    path = [part for part in error["loc"] if not str(part).startswith("<")]
    kind, message, given = error["type"], error["msg"], error["input"]
    if kind in ("extra_forbidden", "unexpected_keyword_argument", "invalid_key"):
        message = _unknown_key(model, path)
    elif kind == "missing":
        message = "this is required"
    elif kind == "value_error":
        message = message.removeprefix("Value error, ")
    else:
        if kind in ("model_type", "dataclass_type"):
            message = "give keys and values here, as in {key: value}"
        message = message.replace("Input should", "it should").replace("valid tuple", "list").replace("Tuple", "it")
        if isinstance(given, str | int | float):
            message += f", not {str(given)[:60]!r}" if isinstance(given, str) else f", not {given}"
    return f"{'.'.join(map(str, path))}: {message}" if path else message


def validate(model: type[Model], data: Any, label: str, folder: Path | None = None) -> Model:
    """`data` as a `model`. `label` says where it came from, and `folder` is what its paths are relative to."""
    try:
        return model.model_validate(data, context={"folder": folder or Path.cwd()})
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        # A misspelt key also makes the right one missing, and a list with a bad item also comes out too short.
        causes = [error for error in errors if error["type"] not in ("missing", "too_short")] or errors
        lines = list(dict.fromkeys(f"{label}: {_explain(model, error)}" for error in causes[:MAX_ERRORS_SHOWN]))
        if len(causes) > MAX_ERRORS_SHOWN:
            lines.append(f"and {len(causes) - MAX_ERRORS_SHOWN} more")
        raise InputError("\n".join(lines)) from None
