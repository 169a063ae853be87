"""What the charts of one run over time have in common."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from studies.report.charts.style import VERMILION, as_text, heat_figure, staircase, time_figure, translucent
from studies.report.panels import Figure, Trace
from studies.report.view import RunView, highest, lowest

MAX_LINES = 5
MAX_CELL_ROWS = 30
_MAX_EVENTS = 30


def step_line(view: RunView, name: str, values: Any, line: Mapping[str, Any], **more: Any) -> Trace:
    """A line that holds one value through each period."""
    return staircase(name, view.time.at(view.edges_h), values, line, **more)


def stacked_area(view: RunView, name: str, values: Floats, colour: str, group: str, hatch: str = "") -> Trace:
    """One area of a stacked chart."""
    fill = {"fillcolor": translucent(colour, 0.15 if hatch else 0.85), "stackgroup": group}
    pattern = {"fillpattern": {"shape": hatch, "fgcolor": colour, "size": 6}} if hatch else {}
    return step_line(view, name, values, {"color": colour, "width": 0}, **fill, **pattern)


def band(view: RunView, column: str, colour: str) -> list[Trace]:
    """From the lowest to the highest value among the energised buses."""
    edge, fill = {"color": translucent(colour, 0.55), "width": 1}, translucent(colour, 0.15)
    low, high = lowest(view.values("buses", column, "min"), 1), highest(view.values("buses", column, "max"), 1)
    return [
        step_line(view, "Lowest bus", low, edge),
        step_line(view, "Highest bus", high, edge, fill="tonexty", fillcolor=fill),
    ]


def run_figure(view: RunView, y_title: str, traces: Iterable[Trace], labelled: bool = False, **layout: Any) -> Figure:
    """Events are shaded, and fallbacks are crossed."""
    figure, time = time_figure(view.time, y_title, traces, **layout), view.time
    shapes, labels = list(layout.get("shapes", ())), []
    events = [event for event in view.summary["events"] if event["start_h"] < time.span_h]
    for at, event in enumerate(events[:_MAX_EVENTS]):
        start, stop = time.at([event["start_h"], min(event["end_h"] or time.span_h, time.span_h)])
        shade = {"fillcolor": translucent(VERMILION, 0.06), "line": {"color": VERMILION, "width": 0.7, "dash": "dot"}}
        shapes.append({"type": "rect", "x0": start, "x1": stop, "yref": "paper", "y0": 0, "y1": 1, **shade})
        side = "left" if event["start_h"] < time.span_h / 2 else "right"
        place = {"x": start, "xanchor": side, "yref": "paper", "y": 0.5, "yshift": -18 * (at % 4), "showarrow": False}
        labels.append({"text": as_text(event["description"]), "font": {"size": 11}, "bgcolor": "white", **place})
    figure["layout"] |= {"shapes": shapes, "annotations": labels if labelled and len(labels) <= 8 else []}
    fallbacks = view.steps[view.steps["fallback"] != ""]
    fallbacks = fallbacks[~(fallbacks["step"] // view.steps_per_period).duplicated()]
    if len(fallbacks):
        figure["layout"]["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
        crosses = {"type": "scatter", "x": time.at(fallbacks["time_h"]), "y": np.full(len(fallbacks), 0.97)}
        crosses |= {"yaxis": "y2", "name": "Fallback", "mode": "markers", "hoverinfo": "name+text"}
        crosses |= {"marker": {"symbol": "x", "size": 6, "color": VERMILION}}
        figure["data"].append(crosses | {"hovertext": list(map(as_text, fallbacks["fallback"]))})
    return figure


def heat_map(view: RunView, table: str, chosen: Ints, values: Floats, unit: str, **more: Any) -> Figure:
    """A row for each of the chosen elements."""
    labels = [view.label(table, at) for at in chosen]
    return heat_figure(view.time, view.edges_h, labels, values[:, chosen], unit, **more)
