"""Named daily shapes: a factor for each time of day, in hours."""

from collections.abc import Callable
from functools import partial

import numpy as np

from grid.arrays import Floats

# Percent of the daily peak, from the hour that begins at midnight, as published with the IEEE Reliability Test System.
_RTS96_PERCENT = {
    "winter_weekday": "67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63",
    "winter_weekend": "78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81",
    "summer_weekday": "64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72",
    "summer_weekend": "74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80",
    "spring_fall_weekday": "63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70",
    "spring_fall_weekend": "75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85",
}


def _hourly(percent: Floats, clock_h: Floats) -> Floats:
    """`percent` runs from midnight to the next midnight."""
    return np.interp(clock_h % 24, np.arange(25.0), percent) / 100


def _night_peak(clock_h: Floats) -> Floats:
    """Synthetic wind: 0.7 at 02:00 and 0.3 at 14:00."""
    return 0.5 + 0.2 * np.cos(2 * np.pi * (clock_h - 2) / 24)


def _clear_day(clock_h: Floats) -> Floats:
    """Synthetic sun: half a sine wave from 06:00 to 18:00."""
    return np.maximum(np.sin(2 * np.pi * (clock_h - 6) / 24), 0).round(12)


SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "flat": np.ones_like,
    **{
        f"rts96_{name}": partial(_hourly, np.resize(np.array(percent.split(), float), 25))
        for name, percent in _RTS96_PERCENT.items()
    },
    "night_peak": _night_peak,
    "clear_day": _clear_day,
}
