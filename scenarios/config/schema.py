"""What all sections of a configuration share: the base class, paths, and keys that have several forms."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
)

from grid.files import user_path

SAME_TIME_H = 1e-7  # sums of steps differ by rounding

Model = TypeVar("Model", bound=BaseModel)
Found = TypeVar("Found")
Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Hour = Annotated[float, Field(ge=0, le=1e6)]  # since the run's start
Fraction = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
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
        _refuse_truth_as_number(value, result)
        return result


def _refuse_truth_as_number(given: Any, read: Any) -> None:
    if isinstance(given, bool) and not isinstance(read, bool | Section | None):
        raise ValueError(f"{str(given).lower()} has no meaning here")
    if isinstance(given, list | tuple) and isinstance(read, list | tuple):
        for pair in zip(given, read, strict=False):
            _refuse_truth_as_number(*pair)


class FleetSection(Section):
    """Configures a kind of device. Its fleet reaches every horizon problem under the section's own key."""

    def fleet(self, reader: Any) -> Any:
        """The devices' data, or None if there are none. `reader` is a `scenarios.world.fleets.FleetReader`."""
        raise NotImplementedError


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
    path = folder / user_path(value)
    if not os.path.isfile(path):
        path = folder / user_path(str(value).replace("\\", "/"))  # written on Windows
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
