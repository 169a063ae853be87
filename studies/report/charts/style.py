"""The look that all figures share.

Figures are Plotly's plain dictionaries, since building its checked objects would take most of a report's time.
"""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from grid.arrays import Floats
from studies.report.panels import Figure, Trace
from studies.report.time_axis import TimeAxis

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE, YELLOW = "#1c2733", "#7a8794", "#e6eaee", "#E8D21D"
SCALE = "Cividis"
PRICE_SCALE = [[0, "#fdf3d0"], [0.35, "#f0a868"], [0.7, "#b5467e"], [1, "#3b1a6b"]]
AMOUNT_SCALE = [[0, "#e8f1f8"], [0.5, SKY], [1, "#05466e"]]

_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, INK)
_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star")
_AXIS = {
    "gridcolor": PALE,
    "zerolinecolor": "#b8c1ca",
    "automargin": True,
    "ticklabelstandoff": 4,
    "title": {"standoff": 8, "font": {"size": 12}},
    "exponentformat": "none",
    "separatethousands": True,
    "hoverformat": ",.6~r",
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "colorway": _COLOURS,
        "margin": {"l": 10, "r": 20, "t": 20, "b": 48},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
            "maxheight": 0.5,
        },
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "hoverlabel": {"namelength": -1},
    }
}


def as_text(words: object) -> str:
    """Plotly reads tags and entities in every label, so a user's words go through here."""
    return html.escape(str(words), quote=False)


def new_figure(x_title: str, y_title: str, traces: Iterable[Trace] = (), **layout: Any) -> Figure:
    for axis, title in (("xaxis", x_title), ("yaxis", y_title)):
        layout[axis] = {"title": {"text": as_text(title)}} | layout.get(axis, {})
    return {"data": list(traces), "layout": {"template": _TEMPLATE} | layout}


def time_figure(time: TimeAxis, y_title: str, traces: Iterable[Trace] = (), **layout: Any) -> Figure:
    return new_figure("", y_title, traces, **({"hovermode": "x unified", "xaxis": time.layout()} | layout))


def spanning(values: Any, least: float) -> dict[str, Any]:
    """Settings for an axis that spans at least this much, so that it cannot magnify the solver's noise."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    middle = float(known.min() + known.max()) / 2 if known.size else 0.0
    return {"autorangeoptions": {"include": [middle - least / 2, middle + least / 2]}}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "dash": _DASHES[index // len(_COLOURS) % len(_DASHES)]}


def marker_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 8}


def translucent(hex_colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(hex_colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def curve(name: str, x: Any, values: Any, line: Mapping[str, Any], **more: Any) -> Trace:
    drawn = {"type": "scatter", "x": x, "y": np.asarray(values, float), "name": as_text(name), "mode": "lines"}
    return drawn | {"line": {"width": 2, **line}} | more


def staircase(name: str, edges: Any, values: Any, line: Mapping[str, Any], **more: Any) -> Trace:
    """Values that each hold from one edge to the next."""
    values = np.asarray(values, float)
    return curve(name, edges, np.append(values, values[-1:]), {"shape": "hv", **line}, **more)


def bars(name: str, x: Any, y: Any, fill: str | Sequence[str], **more: Any) -> Trace:
    marker = {"color": fill, "line": {"width": 0}}
    return {"type": "bar", "x": x, "y": y, "name": as_text(name), "marker": marker, "showlegend": bool(name)} | more


def level_line(value: float, axis: str = "y") -> dict[str, Any]:
    """A dotted line across the plot at a limit."""
    other = "x" if axis == "y" else "y"
    place = {f"{axis}0": value, f"{axis}1": value, f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", "line": {"color": INK, "dash": "dot", "width": 1}} | place


def colour_bar(title: str) -> dict[str, Any]:
    """It lies above the plot, which leaves a phone's whole width to the data."""
    place = {
        "orientation": "h",
        "x": 1,
        "xanchor": "right",
        "y": 1,
        "yanchor": "bottom",
        "len": 210,
        "lenmode": "pixels",
    }
    words = {"title": {"text": title, "side": "top", "font": {"size": 12}}, "nticks": 5, "tickformat": ",~r"}
    return place | words | {"thickness": 9, "outlinewidth": 0, "xpad": 14, "ypad": 4, "tickangle": 0}


def row_axis(labels: Sequence[str]) -> dict[str, Any]:
    """A row for each label, from the top. Rows are numbered, since two labels may be the same."""
    ticks = {
        "tickvals": list(range(len(labels))),
        "ticktext": ["<br>".join(as_text(_shortened(line)) for line in label.split("\n", 1)) for label in labels],
    }
    look = {"showgrid": False, "zeroline": False, "tickfont": {"size": 11}}
    return ticks | look | {"range": [len(labels) - 0.5, -0.5]}


def row_bars(
    labels: Sequence[str], values: Mapping[str, Floats], x_title: str, fills: Sequence[str], stacked: bool = False
) -> Figure:
    """In each labelled row, a bar for each set of values."""
    traces = [
        bars(name, row, list(range(len(labels))), fill, orientation="h", hovertemplate="%{y}: %{x:,.4~r}")
        for (name, row), fill in zip(values.items(), fills, strict=False)
    ]
    height = max(130 + len(labels) * (15 if stacked else 8 + 12 * len(values)), 200)
    layout = {"yaxis": row_axis(labels), "height": height, "barmode": "relative" if stacked else "group"}
    return new_figure(x_title, "", traces, showlegend=True, **layout)


def _shortened(label: str) -> str:
    return label if len(label) <= 30 else f"{label[:18]}…{label[-11:]}"


def heat_figure(
    time: TimeAxis, edges_h: Floats, labels: Sequence[str], values: Floats, unit: str, **more: Any
) -> Figure:
    """(periods, elements) values as a row of cells for each element. NaN is blank."""
    cells = {"type": "heatmap", "x": time.at(edges_h), "y": list(range(len(labels))), "z": values.T.round(2), "ygap": 1}
    cells |= {"colorscale": AMOUNT_SCALE, "colorbar": colour_bar(unit), "hoverongaps": False}
    cells |= {"hovertemplate": f"%{{y}}<br>%{{x}}<br>%{{z:,.4~r}} {unit}<extra></extra>"}
    layout = {"yaxis": row_axis(labels), "hovermode": "closest", "height": max(130 + 15 * len(labels), 220)}
    return time_figure(time, "", [cells | more], **layout)


def add_choices(figure: Figure, choices: Mapping[str, Sequence[Trace]]) -> Figure:
    """Add several sets of traces, of which a menu shows one at a time."""
    owners = [name for name, traces in choices.items() for _ in traces]
    for position, traces in enumerate(choices.values()):
        figure["data"] += [trace | {"visible": position == 0} for trace in traces]
    if len(choices) > 1:
        buttons = [
            {"label": as_text(name), "method": "restyle", "args": [{"visible": [owner == name for owner in owners]}]}
            for name in choices
        ]
        menu = {"buttons": buttons, "x": 1, "xanchor": "right", "y": 1.02, "yanchor": "bottom", "bgcolor": "white"}
        figure["layout"] |= {"updatemenus": [menu], "legend": {"y": 0, "yref": "container", "yanchor": "bottom"}}
    return figure
