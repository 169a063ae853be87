"""Prices over time."""

from typing import Annotated

from pydantic import Field

from scenarios.config.schema import Positive, Section, chosen_by, form
from scenarios.config.sections.devices import rows_form
from scenarios.config.sections.profiles import SeriesFile


class PriceList(Section):
    generator: Annotated[int, Field(ge=1)] = 1
    """Its row in the case, from 1."""
    values: Annotated[tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(min_length=1)]
    """Its prices in $/MWh, from the start of the run. A list that spans whole days repeats."""
    step_min: Annotated[Positive, Field(ge=0.01)] | None = None
    """How long each price lasts. Default: `time.step_min`, or the whole run for a single price."""
    repeat: bool = False
    """Start again after the last, so that the list need not cover the run."""


Prices = Annotated[
    Annotated[tuple[PriceList, ...], Field(min_length=1), form("list")] | Annotated[SeriesFile, form("file")],
    chosen_by(rows_form, "a table file, or a list such as [{generator: 1, values: [30, 80], step_min: 720}]"),
]
