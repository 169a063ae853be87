"""Clock time, for axes and for text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scenarios.series.calendar import Clock
from sim import Result


@dataclass(frozen=True)
class TimeAxis:
    """From hours since a run's start to what a reader sees. Without a clock, they stay hours."""

    clock: Clock | None
    span_h: float

    @staticmethod
    def of(results: Iterable[Result]) -> "TimeAxis":
        """Runs on different days share the time of day, if they start at the same one."""
        runs = [result for result in results if len(result.steps)]
        starts = [run.steps["time"].iloc[0] for run in runs]
        span_h = max((len(run.steps) * run.summary["step_h"] for run in runs), default=0.0)
        if len({start.time() for start in starts}) != 1:
            return TimeAxis(None, span_h)
        same_day = len({start.date() for start in starts}) == 1
        return TimeAxis(Clock(starts[0] if same_day else pd.Timestamp(f"2000-01-01 {starts[0].time()}")), span_h)

    def at(self, hours: Any) -> Any:
        """Places on the axis. It keeps the UTC offset of the start, or it would fold where the clocks go back."""
        hours = np.asarray(hours, float)
        if self.clock is None:
            return hours.tolist()
        start = self.clock.start.tz_localize(None).to_datetime64().astype("datetime64[s]")
        return np.datetime_as_string(start + np.round(3600 * hours).astype("timedelta64[s]")).tolist()

    def text(self, hour: float) -> str:
        """What the local clock showed, with as much of the date as tells the run's days apart."""
        if self.clock is None:
            return f"hour {hour:.4g}"
        time = self.clock.time_at(hour)
        clock = f"{time:%H:%M:%S}".removesuffix(":00") + f" {time:%Z}" * self._clocks_change
        if self.span_h <= 24:
            return clock
        return f"{time.day} {time:%b} {clock}" if self.clock.is_dated else f"day {time.dayofyear}, {clock}"

    @property
    def _clocks_change(self) -> bool:
        if self.clock is None:
            return False
        return (
            len({self.clock.time_at(hour).utcoffset() for hour in (*range(0, int(self.span_h), 720), self.span_h)}) > 1
        )

    def layout(self) -> dict[str, Any]:
        span = {"range": self.at([0, self.span_h])}
        if self.clock is None:
            return span | {"title": {"text": "Time since the start (h)"}}
        day = "%-d %b" if self.clock.is_dated else "day %-j"
        clock = "%H:%M" if self.span_h <= 24 else f"%H:%M\n{day}"
        stops = [{"dtickrange": [None, 86_399_999], "value": clock}, {"dtickrange": [86_400_000, None], "value": day}]
        title = f"Time ({self.clock.start:%Z} throughout)" if self._clocks_change else "Time"
        formats = {"tickformatstops": stops, "hoverformat": clock.replace("\n", ", ")}
        return span | formats | {"type": "date", "title": {"text": title}}
