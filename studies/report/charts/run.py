"""The figures of one run or solve. They show totals and the worst few elements, so size does not slow them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sim import Result
from studies.report.charts.overlays import hourly_cost, reference_energy, stored_energy
from studies.report.charts.style import (
    BLUE,
    GREEN,
    GREY,
    HOURS,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Chart,
    as_text,
    curve,
    line_style,
    new_figure,
    staircase,
    time_figure,
    translucent,
)

_WORST = 5
_MAX_PLANS = 100
_MAX_EVENTS = 30
_NEGLIGIBLE_MW = 1e-3


def run_charts(result: Result) -> Iterator[Chart]:
    if result.steps.empty:
        return
    makers = [_dispatch]
    if result.summary["storage_capacity_mwh"] > 0:
        makers.append(_energy)
    makers += [_prices, _cost]
    closed_loop = result.summary["command"] == "run"
    if closed_loop:
        makers += [_load_forecast] + [_wind_forecast] * bool(result.steps["wind_available_mw"].any())
    if result.summary["storage_capacity_mwh"] > 0 and result.steps["gamma"].gt(0).any():
        makers.append(_gamma)
    makers += [_branches] * bool(result.steps["max_loading_pct"].gt(0).any()) + [_voltages] + [_timing] * closed_loop
    for make in makers:
        chart = make(result)
        _mark(chart.figure, result, labelled=make is _dispatch)
        yield chart


def _held(result: Result, name: str, values: pd.Series, line: dict[str, object], **more: object) -> go.Scatter:
    return staircase(name, values, result.summary["step_h"], line, **more)


def _dispatch(result: Result) -> Chart:
    steps = result.steps
    curtailed = (steps["wind_available_mw"] - steps["wind_mw"]).clip(lower=0)
    layers = [
        ("Generators", steps["generation_mw"], GREY, "supply", ""),
        ("Wind and solar", steps["wind_mw"], GREEN, "supply", ""),
        ("Discharge", steps["discharge_mw"], BLUE, "supply", ""),
        ("Unserved", steps["unserved_mw"], VERMILION, "supply", "x"),
        ("Curtailed", curtailed, GREEN, "supply", "/"),
        ("Charge", -steps["charge_mw"], ORANGE, "demand", ""),
    ]
    traces = [
        _held(
            result,
            name,
            power,
            {"color": colour, "width": 0},
            stackgroup=group,
            fillcolor=translucent(colour, 0.15 if hatch else 0.4 if colour == GREY else 0.8),
            fillpattern={"shape": hatch, "fgcolor": colour, "size": 6},
        )
        for name, power, colour, group, hatch in layers
        if power.abs().max() > _NEGLIGIBLE_MW
    ]
    traces.append(_held(result, "Load", steps["load_mw"], {"color": INK}))
    caption = "Supply above the load goes to charging and losses."
    return Chart("dispatch", "Dispatch", caption, time_figure("Power (MW)", traces))


def _some_plans(result: Result) -> Iterator[pd.DataFrame]:
    plans = result.plans.groupby("step")
    return (plan for _, plan in islice(plans, 0, None, -(-max(len(plans), 1) // _MAX_PLANS)))


def _strands(name: str, strands: list[tuple[list[float], list[float]]], colour: str) -> go.Scatter:
    """Many short lines as one trace."""
    hours = [hour for times, _ in strands for hour in (*times, None)]
    values = [value for _, levels in strands for value in (*levels, None)]
    return curve(name, hours, values, {"color": translucent(colour, 0.6), "width": 1}, hoverinfo="skip")


def _energy(result: Result) -> Chart:
    actual, traces = stored_energy(result), []
    if result.summary["command"] == "run":
        strands = [
            ([plan["time_h"].iloc[0], *plan["end_h"]], [actual.iloc[plan["step"].iloc[0]], *plan["energy_mwh"]])
            for plan in _some_plans(result)
        ]
        traces.append(_strands("Successive plans", strands, ORANGE))
    if result.steps["reference_mwh"].notna().any():
        reference = reference_energy(result)
        traces.append(curve("Reference", reference.index, reference, {"color": INK, "dash": "dash", "width": 1.5}))
    traces.append(curve("Stored", actual.index, actual, {"color": BLUE, "width": 3}))
    caption = f"All units together, of a capacity of {result.summary['storage_capacity_mwh']:,.0f} MWh."
    return Chart(
        "energy", "Stored energy", caption, time_figure("Stored energy (MWh)", traces, yaxis_rangemode="tozero")
    )


def _forecast(result: Result, name: str, title: str, column: str, colour: str) -> Chart:
    strands = [(list((plan["time_h"] + plan["end_h"]) / 2), list(plan[column])) for plan in _some_plans(result)]
    forecasts = _strands("Successive forecasts", strands, ORANGE)
    if all(len(times) == 1 for times, _ in strands):
        forecasts.update(mode="markers", marker={"color": ORANGE, "size": 4})
    middles = result.steps["time_h"] + result.summary["step_h"] / 2
    figure = time_figure(
        f"{title} (MW)", [forecasts, curve("Actual", middles, result.steps[column], {"color": colour})]
    )
    return Chart(name, f"{title}: forecast and actual", "What each solve expected over its horizon.", figure)


def _load_forecast(result: Result) -> Chart:
    return _forecast(result, "load_forecast", "Load", "load_mw", INK)


def _wind_forecast(result: Result) -> Chart:
    return _forecast(result, "wind_forecast", "Available wind and solar", "wind_available_mw", GREEN)


def _by_step(result: Result, column: str) -> pd.DataFrame:
    """The lowest, median and highest value among the energised buses, at each step."""
    parts = [
        piece[piece["vm_pu"] > 0].groupby("step")[column].agg(["min", "median", "max"])
        for piece in result.pieces("buses", list({"step", "vm_pu", column}))
    ]
    return (
        pd.concat(parts)
        .groupby(level=0)
        .agg({"min": "min", "median": "mean", "max": "max"})
        .reindex(result.steps["step"])
    )


def _band(result: Result, spread: pd.DataFrame, colour: str) -> list[go.Scatter]:
    edge = {"color": translucent(colour, 0.5), "width": 1}
    return [
        _held(result, "Lowest bus", spread["min"], edge),
        _held(result, "Highest bus", spread["max"], edge, fill="tonexty", fillcolor=translucent(colour, 0.15)),
        _held(result, "Median", spread["median"], {"color": colour}),
    ]


def _prices(result: Result) -> Chart:
    figure = time_figure("Price ($/MWh)", _band(result, _by_step(result, "price"), PURPLE))
    return Chart("prices", "Prices", "The planned cost of one more MWh at a bus. A wide band means congestion.", figure)


def _cost(result: Result) -> Chart:
    generation, total = result.steps["cost"] / result.summary["step_h"], hourly_cost(result)
    traces = [_held(result, "Generation", generation, {"color": BLUE}, showlegend=True)]
    if (total - generation).max() > 0.01:
        traces.append(_held(result, "With unserved load and surplus", total, {"color": VERMILION, "dash": "dot"}))
    return Chart("cost", "Cost", "Of what the plant did.", time_figure("Cost ($/h)", traces))


def _gamma(result: Result) -> Chart:
    trace = _held(result, "γ", result.steps["gamma"], {"color": BLUE})
    axis = {"type": "log", "exponentformat": "power", "dtick": 1}
    caption = "The weight on missing the target energy at the end of the horizon that begins then."
    return Chart("gamma", "Terminal penalty γ", caption, time_figure("γ ($ per (100 MWh)²)", [trace], yaxis=axis))


def _worst(result: Result, table: str, element: str, by: str, shown: str, above: float) -> pd.DataFrame:
    """`shown` at each step, in a column for each of the few elements whose `by` peaks highest."""
    peaks = pd.Series(dtype=float)
    for piece in result.pieces(table, [element, by]):
        peak = piece.groupby(element)[by].max()
        peaks = pd.concat([peaks, peak], axis=1).max(axis=1) if len(peaks) else peak
    chosen = peaks[peaks > above].nlargest(_WORST).index
    if chosen.empty:
        return pd.DataFrame()
    rows = pd.concat([piece[piece[element].isin(chosen)] for piece in result.pieces(table, ["step", element, shown])])
    return rows.pivot(index="step", columns=element, values=shown).reindex(result.steps["step"])[chosen]


def _branches(result: Result) -> Chart:
    loadings = _worst(result, "branches", "branch", "loading_pct", "loading_pct", above=0)
    traces = [_held(result, f"Branch {row}", loadings[row], line_style(at)) for at, row in enumerate(loadings)]
    figure = time_figure("Loading (% of rating)", traces, showlegend=True)
    figure.add_shape(
        type="line", xref="paper", x0=0, x1=1, y0=100, y1=100, line={"color": INK, "dash": "dot", "width": 1}
    )
    return Chart("branches", "Most loaded branches", "Numbered by their row in the case file.", figure)


def _voltages(result: Result) -> Chart:
    traces = _band(result, _by_step(result, "vm_pu"), BLUE)
    worst = _worst(result, "buses", "bus", "violation_pu", "vm_pu", above=1e-4)
    traces += [_held(result, f"Bus {bus}", worst[bus], line_style(at + 1)) for at, bus in enumerate(worst)]
    caption = "The buses named went furthest outside their limits." if len(worst) else "No bus left its limits."
    return Chart("voltages", "Voltages", caption, time_figure("Voltage magnitude (p.u.)", traces))


def _timing(result: Result) -> Chart:
    solves = result.steps[result.steps["solved"]]
    parts = {"Day plan": "day_plan_s", "Start": "start_s", "QP": "qp_s", "Power flow": "power_flow_s"}
    times = {name: solves[column] for name, column in parts.items()}
    times["Other"] = (solves["solve_s"] - solves[list(parts.values())].sum(axis=1)).clip(lower=0)
    bars = [
        go.Bar(x=solves["time_h"], y=seconds, name=name, marker={"color": colour, "line_width": 0}, offset=0)
        for (name, seconds), colour in zip(times.items(), (PURPLE, ORANGE, BLUE, SKY, GREY), strict=True)
    ]
    figure = new_figure(HOURS, "Time of one solve (s)", bars, barmode="stack", bargap=0.1, hovermode="x unified")
    caption = "The first solve starts cold, and the others from the plan before."
    tallest, usual = solves["solve_s"].max(), solves["solve_s"].quantile(0.9)
    if tallest > 4 * usual:
        figure.update_yaxes(range=[0, 3 * usual])
        caption += f" The tallest bar, cut off here, is {tallest:.3g} s."
    return Chart("timing", "Solve times", caption, figure)


def _mark(figure: go.Figure, result: Result, labelled: bool) -> None:
    """Events are shaded, and fallbacks are crossed."""
    end_h = len(result.steps) * result.summary["step_h"]
    shapes, labels = list(figure.layout.shapes), []
    for at, event in enumerate(result.summary["events"][:_MAX_EVENTS]):
        start, stop = event["start_h"], min(event["end_h"] or end_h, end_h)
        shade = {"fillcolor": translucent(VERMILION, 0.07), "line": {"color": VERMILION, "width": 0.7, "dash": "dot"}}
        shapes.append({"type": "rect", "x0": start, "x1": max(start, stop), "yref": "paper", "y0": 0, "y1": 1, **shade})
        place = {"x": start, "xanchor": "left", "yref": "paper", "y": 0.5, "yshift": -18 * (at % 4), "showarrow": False}
        labels.append({"text": as_text(event["description"]), "font": {"size": 11}, "bgcolor": "white", **place})
    figure.update_layout(shapes=shapes, annotations=labels if labelled else [], xaxis_range=[0, end_h])
    fallbacks = result.steps[result.steps["fallback"] != ""]
    if len(fallbacks):
        figure.update_layout(yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True})
        figure.add_scatter(
            x=fallbacks["time_h"],
            y=np.full(len(fallbacks), 0.96),
            yaxis="y2",
            name="Fallback",
            mode="markers",
            marker={"symbol": "x", "size": 8, "color": VERMILION},
            hovertext=fallbacks["fallback"].map(as_text),
            hoverinfo="name+text",
        )
