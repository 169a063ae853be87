"""When each row of a table is, as the table says it."""

import datetime as dt
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np

from grid.arrays import Bools, Floats

ROUNDING_H = 1e-3  # of typed or floating-point times


@dataclass(frozen=True, eq=False)
class Stamps:
    # What `hours` counts from. dated: 1970-01-01 00:00 on the table's own clock; clock: the midnight before the run
    # starts; elapsed: the run's start. For step, it counts rows of a length that the table does not give.
    kind: Literal["dated", "clock", "elapsed", "step"]
    hours: Floats
    offset_h: Floats | None = None  # ahead of UTC; NaN in a row that leaves it to `zone`
    zone: dt.tzinfo | None = None  # that the table names for all its rows
    # Hours or periods may be numbered within each day. Then `hours` is the midnight, and this is the time after it.
    later_h: Floats | None = None
    is_period: bool = False  # periods count the time that passes, while hours may instead follow the clock
    marks_end: bool = False
    length_h: Floats | None = None  # of each row, where the table gives it
    repeated: Bools | None = None  # the rows that are marked as the second of two equal times

    @property
    def wall_h(self) -> Floats:
        """The time on the table's own clock, if that does not change during the day."""
        return self.hours if self.later_h is None else self.hours + self.later_h

    @property
    def has_every_offset(self) -> bool:
        return self.offset_h is not None and not np.isnan(self.offset_h).any()

    @property
    def is_absolute(self) -> bool:
        return self.offset_h is not None or self.zone is not None

    def until(self, end_h: Floats) -> "Stamps":
        """As the starts of rows that end at these times of day."""
        length_h = np.round((end_h - self.wall_h) % 24 * 60) / 60
        # A row that ends at 00:59 or 00:59:59 lasts until the full hour.
        length_h += (np.round(length_h * 60) % 5 == 4) / 60
        # When the clocks go back, a row ends at or before the time at which it began.
        turned_back = ((length_h == 0) | (length_h > 23)) & (np.median(length_h) % 24 > 0)
        length_h = np.where(turned_back, (length_h + 1) % 24, np.where(length_h == 0, 24, length_h))
        return replace(self, marks_end=False, length_h=length_h)

    def take(self, rows: Any) -> "Stamps":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: value[rows] for name, value in arrays.items() if isinstance(value, np.ndarray)})


def without_rounding_error(hours: Floats) -> Floats:
    """To the nearest tenth of a second."""
    return np.round(hours * 36_000) / 36_000


def usual_spacing(hours: Floats) -> float | None:
    """The commonest time from one distinct value to the next."""
    lengths, counts = np.unique(np.diff(np.unique(hours[~np.isnan(hours)])).round(6), return_counts=True)
    return float(without_rounding_error(lengths[np.argmax(counts)])) if len(lengths) else None
