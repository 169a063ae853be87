"""What all sections of a configuration share: the base class, paths, and readable validation errors."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from grid.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Found = TypeVar("Found")
Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Hour = Annotated[float, Field(ge=0, le=1e6)]  # since the run's start
Fraction = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
MAX_ERRORS_SHOWN = 5


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_as_meant(cls, value: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """A heading with nothing under it is its default, and `true` is not the number 1."""
        field = cls.model_fields[str(info.field_name)]
        if value is None and not field.is_required() and type(None) not in get_args(field.annotation):
            return field.get_default(call_default_factory=True)
        result = handler(value)
        if isinstance(value, bool) and not isinstance(result, bool):
            raise ValueError(f"{str(value).lower()} has no meaning here")
        return result


class Located(str):
    """Text that, if it turns out to be a path, is relative to its own folder rather than the configuration's."""

    folder: Path


def locate(value: Any, folder: Path) -> Any:
    """A copy of plain data with its text, unless marked already, marked as coming from `folder`."""
    if isinstance(value, str) and not isinstance(value, Located):
        located = Located(value)
        located.folder = folder
        return located
    if isinstance(value, Mapping):
        return {key: locate(item, folder) for key, item in value.items()}
    return [locate(item, folder) for item in value] if isinstance(value, list | tuple) else value


def resolve_path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError("give the path of a file")
    folder = value.folder if isinstance(value, Located) else (info.context or {}).get("folder", Path.cwd())
    path = folder / os.path.expanduser(value)
    if not os.path.isfile(path):
        path = folder / os.path.expanduser(str(value).replace("\\", "/"))  # written on Windows
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}. A path is relative to the file that names it")
    return Path(os.path.abspath(path))


InputFile = Annotated[Path, BeforeValidator(resolve_path)]


def form(name: str) -> Tag:
    """Labels one form of a key that has several. The brackets keep it out of error messages."""
    return Tag(f"<{name}>")


def chosen_by(choose: Callable[[Any], str], expected: str) -> Discriminator:
    """Picks a key's form from its value, so that a mistake is reported once, for the form that was meant."""

    def tag(value: Any) -> str:
        return f"<{choose(value)}>"

    return Discriminator(tag, custom_error_type="form", custom_error_message=f"give {expected}")


def has_key(value: Any, key: str) -> bool:
    """For a section either as written or as validated."""
    return key in value if isinstance(value, Mapping) else isinstance(value, BaseModel) and hasattr(value, key)


def word_or_number(value: Any) -> str:
    return "word" if isinstance(value, str) else "number"


def find_all(value: Any, kind: type[Found]) -> Iterator[Found]:
    """Every instance of `kind` within a validated section, in the order of its keys."""
    if isinstance(value, kind):
        yield value
    elif isinstance(value, BaseModel | Mapping | tuple | list):
        for item in value if isinstance(value, tuple | list) else dict(value).values():
            yield from find_all(item, kind)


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


def suggestion(word: object, known: Any) -> str:
    """A sentence that names the nearest known word, or lists them."""
    names = [str(name) for name in known]
    text = str(word).lower()[:100]
    lowered = {name.lower(): name for name in names}
    nearest = get_close_matches(text, lowered, n=1, cutoff=0.7) or [n for n in lowered if n.startswith(f"{text}_")]
    if nearest:
        return f"Did you mean {lowered[nearest[0]]}?"
    return "Known: " + (", ".join(names[:25]) or "none") + (", …" if len(names) > 25 else ".")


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


def _explain(model: type, error: ErrorDetails) -> str:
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
