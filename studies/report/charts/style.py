"""The look that all figures share."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import plotly.graph_objects as go

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1c2733", "#7a8794", "#e6eaee"
SCALE = "Cividis"
HOURS = "Time since the start (h)"

_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, INK)
_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star")
_AXIS = {
    "gridcolor": PALE,
    "zerolinecolor": "#b8c1ca",
    "automargin": True,
    "ticklabelstandoff": 4,
    "title": {"standoff": 8, "font": {"size": 12}},
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "colorway": _COLOURS,
        "margin": {"l": 10, "r": 16, "t": 34, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": _AXIS,
        "yaxis": _AXIS | {"exponentformat": "none", "separatethousands": True, "hoverformat": ",.6~r"},
        "hoverlabel": {"namelength": -1},
    }
}


@dataclass(frozen=True)
class Chart:
    """A figure with the words that go above it. Those are plain text."""

    name: str
    title: str
    caption: str
    figure: go.Figure
    wide: bool = False


def as_text(words: object) -> str:
    """Plotly reads tags and entities in every label, so a user's words go through here."""
    return html.escape(str(words), quote=False)


def new_figure(x_title: str, y_title: str, traces: Sequence[Any] = (), **layout: Any) -> go.Figure:
    figure = go.Figure(list(traces), {"template": _TEMPLATE})
    return figure.update_layout(**layout).update_layout(xaxis_title=as_text(x_title), yaxis_title=as_text(y_title))


def time_figure(y_title: str, traces: Sequence[Any] = (), **layout: Any) -> go.Figure:
    return new_figure(HOURS, y_title, traces, hovermode="x unified", **layout)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "dash": _DASHES[index // len(_COLOURS) % len(_DASHES)]}


def marker_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 8}


def translucent(hex_colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(hex_colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def curve(name: str, hours: Any, values: Any, line: Mapping[str, Any], **more: Any) -> go.Scatter:
    return go.Scatter(x=hours, y=values, name=as_text(name), mode="lines", line={"width": 2, **line}, **more)


def staircase(name: str, values: Any, step_h: float, line: Mapping[str, Any], **more: Any) -> go.Scatter:
    """Values that each hold for one step, the last one included."""
    held = [*values, *list(values)[-1:]]
    return curve(name, [step * step_h for step in range(len(held))], held, {"shape": "hv", **line}, **more)


def add_choices(figure: go.Figure, choices: Mapping[str, Sequence[Any]]) -> go.Figure:
    """Add several sets of traces, of which a menu shows one at a time."""
    owners = [name for name, traces in choices.items() for _ in traces]
    for position, traces in enumerate(choices.values()):
        figure.add_traces([trace.update(visible=position == 0) for trace in traces])
    if len(choices) > 1:
        buttons = [
            {"label": as_text(name), "method": "restyle", "args": [{"visible": [owner == name for owner in owners]}]}
            for name in choices
        ]
        menu = {"buttons": buttons, "x": 1, "xanchor": "right", "y": 1.02, "yanchor": "bottom", "bgcolor": "white"}
        figure.update_layout(updatemenus=[menu], legend={"y": 0, "yref": "container", "yanchor": "bottom"})
    return figure
