"""Table files, profiles over time, and the load."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from grid.messages import suggestion
from scenarios.config.schema import Hour, InputFile, Positive, Section, chosen_by, form, has_key, resolve_path
from scenarios.config.shapes import SHAPES


class TableFile(Section):
    file: InputFile
    """A CSV, Parquet or Excel file. Where no other key is needed, the path alone will do."""
    sheet: str | None = None
    """The sheet of an Excel workbook that has several."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for a file whose numbers do not show it."""
    encoding: str | None = None
    """The code page of a text file that is not in UTF-8, UTF-16 or Windows-1252, such as `cp1250`."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, value: Any, info: ValidationInfo) -> Any:
        return {"file": resolve_path(value, info)} if isinstance(value, str | Path) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


OneOrMore = BeforeValidator(_as_list)


class SeriesFile(TableFile):
    unit: Literal["mw", "factor", "percent"] | None = None
    """What the values are. Default: what the headers say, or else what their size shows."""
    by: Literal["system", "area", "bus"] | None = None
    """For load, what a column stands for. Default: what the headers show."""
    columns: Annotated[tuple[str, ...], OneOrMore] | None = None
    """The value columns to read. Default: all."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 01/02/2024, for a file whose dates do not show it."""
    time_marks: Literal["start", "end"] = "start"
    """Whether a row's time is the start or the end of its interval."""
    step_min: Annotated[Positive, Field(ge=0.01)] | None = None
    """The length of a row, where the table does not show it. Default: `time.step_min`."""
    gaps: Literal["refuse", "hold"] = "refuse"
    """`hold` lets a value last until the next one, through missing rows and empty cells."""


Factor = Annotated[float, Field(ge=0, le=100)]
Factors = Annotated[tuple[Factor, ...], Field(min_length=1)]


class InlineSeries(Section):
    values: Factors
    """Factors from the start of the run."""
    step_min: Annotated[Positive, Field(ge=0.01)]
    """How long each lasts, whatever the run's own step."""
    repeat: bool = False
    """Start again after the last, so that the list need not cover the run."""


def _known_shape(name: str) -> str:
    if name not in SHAPES:
        raise ValueError(
            f"{name!r} is not a named shape, and a file's name needs its suffix. {suggestion(name, SHAPES)}"
        )
    return name


def _profile_form(value: Any) -> str:
    if isinstance(value, str):
        return "file" if "." in value or "/" in value else "shape"
    if isinstance(value, int | float):
        return "number"
    if isinstance(value, list | tuple | np.ndarray):
        return "list"
    return "values" if has_key(value, "values") else "file"


Profile = Annotated[
    Annotated[str, AfterValidator(_known_shape), form("shape")]
    | Annotated[Factor, form("number")]
    | Annotated[Factors, form("list")]
    | Annotated[InlineSeries, form("values")]
    | Annotated[SeriesFile, form("file")],
    chosen_by(_profile_form, "a named shape, a number, a list of factors or a file"),
]


class Trend(Section):
    from_h: Hour
    """When, in hours from the start, the load leaves its profile."""
    change_per_h: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """Its change each hour, as a fraction of its level at that time: -0.02 is a steady fall."""
    until_h: Positive | None = None
    """When it returns to its profile. Default: never."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.until_h is not None and self.until_h <= self.from_h:
            raise ValueError("until_h must come after from_h")
        return self


class Load(Section):
    profile: Profile = "flat"
    """The actual load: a named shape, a number, a list with one factor a step, or a table. Factors scale the case's
    active and reactive load."""
    scale: Factor = 1.0
    """Multiplies the load, and its forecasts from files."""
    trend: Trend | None = None
    """From some hour on, the actual load follows a straight line instead. With `forecast.load.revision`, this is a
    peak that fails to come."""
