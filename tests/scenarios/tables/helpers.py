"""Writes made-up series, in which each hour's load tells which hour it is."""

from itertools import pairwise

import pandas as pd

from tests.scenarios.helpers import world_of

HOUR = pd.Timedelta(hours=1)


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


def load_world(tmp_path, content, options=None, **sections):
    (tmp_path / "load.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return world_of(tmp_path, load={"profile": {"file": "load.csv", **(options or {})}}, **sections)


def intervals(first_day, zone, minutes=60, days=3):
    """The start, the end and the MW of each interval. The load is 200 MW in the first hour, and rises by 1 an hour."""
    first, last = (pd.Timestamp(first_day) + pd.Timedelta(days=day) for day in (0, days))
    edges = pd.date_range(first, last, freq=f"{minutes}min", tz=zone)
    return [(start, end, 200 + (start - edges[0]) // HOUR) for start, end in pairwise(edges)]


def period(start, minutes=60):
    """Counted from 1 at midnight, as time passes."""
    return (start - start.normalize()) // pd.Timedelta(minutes=minutes) + 1


def utc(time):
    return time.tz_convert("UTC")


def american(time):
    return f"{time.month}/{time.day}/{time.year} {(time.hour - 1) % 12 + 1}:{time:%M:%S %p}"
