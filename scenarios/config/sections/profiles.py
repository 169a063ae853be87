"""Table files, profiles over time, and the load."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from grid.messages import suggestion
from scenarios.config.schema import (
    Hour,
    InputFile,
    Positive,
    Section,
    chosen_by,
    form,
    has_key,
    resolve_path,
)
from scenarios.config.sections.time import Zone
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
_ANY_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Names = Annotated[tuple[str, ...], OneOrMore]
ColumnChoice = Annotated[
    Annotated[Names, form("list")] | Annotated[dict[str, Names], Field(min_length=1), form("sums")],
    chosen_by(lambda value: "sums" if isinstance(value, Mapping) else "list", "a list of names, or a mapping of them"),
]


class SeriesFile(TableFile):
    unit: Annotated[Literal["mw", "kw", "gw", "mwh", "kwh", "gwh", "factor", "percent"], _ANY_CASE] | None = None
    """What the values are. Energy is that of each row's interval, and becomes mean power. Default: what the file says,
    or else what the values' size shows."""
    by: Literal["system", "area", "bus"] | None = None
    """For load, what a column stands for. `system` adds up a long table's zones, or the columns that are named.
    Default: what the headers show."""
    columns: ColumnChoice | None = None
    """The value columns to read and, in a long table, the names whose rows to read. A mapping such as
    `{area 1: [EAST, NORTH], area 2: WEST}` adds up each list under a new header. Default: all."""
    time_column: Annotated[Names, Field(min_length=1)] | None = None
    """The column that gives the time, or a list such as `[Date, Hour]`. Default: found from the headers and cells."""
    zone: Zone | None = None
    """The time zone of this table's local times. Default: the one that it names, or else `time.zone`."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 01/02/2024, for a file whose dates do not show it."""
    time_marks: Literal["start", "end"] = "start"
    """Whether a row's time is the start or the end of its interval, where the header does not say."""
    step_min: Annotated[Positive, Field(ge=0.01)] | None = None
    """The length of a row, where the table does not show it. Default: `time.step_min`."""
    gaps: Literal["refuse", "hold"] = "refuse"
    """`hold` lets a value last until the next one, through missing rows and empty cells."""

    @property
    def named_columns(self) -> tuple[str, ...]:
        """Every name in `columns`."""
        groups = self.columns.values() if isinstance(self.columns, dict) else [self.columns or ()]
        return tuple(dict.fromkeys(name for names in groups for name in names))

    def __hash__(self) -> int:
        return hash((self.file, self.named_columns))  # a mapping of columns has no hash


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


Peak = Annotated[
    Annotated[Literal["case"], form("word")] | Annotated[Positive, form("number")],
    chosen_by(lambda value: "word" if str(value).isalpha() else "number", "a number of MW, or case"),
]


class Load(Section):
    profile: Profile = "flat"
    """The actual load: a named shape, a number, a list with one factor a step, or a table. Factors scale the case's
    active and reactive load."""
    peak_mw: Peak | None = None
    """Scales the profile so that its highest value, within the run or not, is this many MW. `case` is the case's own
    load. Forecasts from files are scaled by the same factor. Default: no scaling."""
    scale: Factor = 1.0
    """Multiplies the load, and its forecasts from files."""
    trend: Trend | None = None
    """Makes the actual load leave its profile and follow a straight line. With `forecast.load.revision`, the controller
    does not foresee this."""
