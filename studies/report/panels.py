"""What a report is made of. Every title, caption and cell is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

Trace = dict[str, Any]
Figure = dict[str, Any]  # Plotly's `data` and `layout`
# A panel that has nothing to say is left out of the page, but `figures` still has it.
Place = Literal["shown", "folded", "left out"]
MAX_ROWS = 300


@dataclass(frozen=True)
class Frame:
    """One position of a slider."""

    label: str
    note: str
    traces: Sequence[Trace]  # what each trace of the figure then has in place of its own


@dataclass(frozen=True)
class Slider:
    frames: Sequence[Frame]
    start: int
    views: Sequence[str] = ()  # a trace whose `meta` is one of these is drawn only in that view


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    figure: Figure
    wide: bool = False
    place: Place = "shown"
    slider: Slider | None = None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    caption: str
    rows: pd.DataFrame
    wide: bool = True
    place: Place = "shown"
    totals: Sequence[str] = ()  # the first cells of the rows that add up those above


Panel = Chart | Table


@dataclass(frozen=True)
class Page:
    subject: str
    answer: str
    warnings: Sequence[str] = ()
    findings: Sequence[str] = ()
    key_figures: Mapping[str, str] = field(default_factory=dict)
    panels: Sequence[Panel] = ()
    footer: str = ""

    @property
    def charts(self) -> list[Chart]:
        return [panel for panel in self.panels if isinstance(panel, Chart)]


def shown_if(condition: object) -> Place:
    return "shown" if condition else "left out"
