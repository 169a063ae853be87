"""When the run starts, how long it lasts, and its steps."""

import datetime as dt
import re
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from grid.arrays import Floats
from scenarios.config.schema import Positive, Section

MAX_PLANT_STEPS = 1_000_000


def _moment(value: Any) -> str:
    """A time of day as HH:MM, or a date and time in ISO form."""
    text = value.isoformat() if isinstance(value, dt.date | dt.time) else str(value).strip()
    text = re.sub(r"(^|[ T])(\d:\d\d)", r"\g<1>0\2", text)
    try:
        if re.fullmatch(r"\d\d:\d\d(:00)?", text):
            return dt.time.fromisoformat(text).strftime("%H:%M")
        moment = dt.datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"{text[:60]!r} is not a time; write 19:00, 2020-07-05 19:00 or 2020-07-05 19:00+02:00"
        ) from None
    if not 1800 <= moment.year <= 2140:
        raise ValueError("the year should lie between 1800 and 2140")
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def _known_zone(zone: str) -> str:
    try:
        return zone and str(ZoneInfo(zone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{zone!r} is not a time zone; write one like Europe/Warsaw, or UTC") from None


Moment = Annotated[str, BeforeValidator(_moment)]
Zone = Annotated[str, AfterValidator(_known_zone)]
DAY_H = 24.0


def day_ends_h(duration_h: float, step_h: float) -> Floats:
    """A day is 24 hours counted from the run's start, to the nearest step. The last one ends with the run."""
    steps = np.round(np.arange(DAY_H, duration_h + DAY_H, DAY_H) / step_h)
    return np.unique(np.minimum(steps * step_h, duration_h))


def whole_multiple(length: float, of: float) -> bool:
    """To within the rounding of a typed value: 0.3333 h is one step of 20 minutes."""
    count = length / of
    return round(count) >= 1 and abs(count - round(count)) < 1e-3


class Time(Section):
    start: Moment | None = None
    """A time of day (`19:00`), or a date and time (`2020-07-05 19:00`, with an optional UTC offset). Without a date,
    the run starts on the first day of its dated tables. Default: where those tables start, or 00:00."""
    zone: Zone | None = None
    """The run's time zone, such as `Europe/Warsaw`. Events, daily profiles, results and any table that names no zone of
    its own follow its clock. Default: the clock of the tables."""
    duration_h: Annotated[float, Field(gt=0, le=1e6)] = 24.0
    """The length of the run: a whole number of steps."""
    step_min: Annotated[float, Field(ge=1, le=1440)] = 30.0
    """The length of a step of the plan, and the time between two solves."""
    plant_step_min: Annotated[Positive, Field(ge=0.1)] | None = None
    """The time between two power flows of the plant. It must divide `step_min`. Default: `step_min`."""

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if not whole_multiple(self.duration_h, self.step_h):
            raise ValueError(f"duration_h {self.duration_h:g} is not a whole number of {self.step_min:g}-minute steps")
        if not whole_multiple(self.step_min, self.plant_step_min or self.step_min):
            raise ValueError(f"plant_step_min {self.plant_step_min:g} does not divide step_min {self.step_min:g}")
        if (count := self.steps * self.plant_steps_per_step) > MAX_PLANT_STEPS:
            raise ValueError(f"the run has {count:,} steps, and the limit is {MAX_PLANT_STEPS:,}; shorten duration_h")
        return self

    @property
    def step_h(self) -> float:
        return self.step_min / 60

    @property
    def steps(self) -> int:
        return round(self.duration_h / self.step_h)

    @property
    def plant_steps_per_step(self) -> int:
        return round(self.step_min / (self.plant_step_min or self.step_min))

    @property
    def plant_step_h(self) -> float:
        return self.step_h / self.plant_steps_per_step
