"""What the controller expected and how it worked: forecasts, the terminal penalty, solve times and fallbacks."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from grid.messages import duration
from studies.analysis.wording import number
from studies.report.charts.over_time import run_figure, step_line
from studies.report.charts.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, bars, curve, translucent
from studies.report.panels import Chart, Panel, Table, Trace, shown_if
from studies.report.view import RunView

_MAX_PLANS = 100
_FORECAST_ERROR = 1e-4  # of the peak; less is a perfect forecast


def controller_panels(view: RunView) -> Iterator[Panel]:
    steps, closed_loop = view.steps, view.summary["command"] == "run"
    if closed_loop:
        yield _forecast(view, "load_forecast", "Load", "load_mw", steps.base_load_mw, INK)
    if closed_loop and steps.wind_available_mw.any():
        title = "Available wind and solar"
        yield _forecast(view, "wind_forecast", title, "wind_available_mw", steps.wind_available_mw, GREEN)
    if view.summary["storage_capacity_mwh"] > 0 and steps.gamma.gt(0).any():
        yield _gamma(view)
    if closed_loop:
        yield _timing(view)
    yield _fallbacks(view)


def sampled_plans(view: RunView) -> list[pd.DataFrame]:
    plans = view.result.plans
    made = plans["step"].unique()
    chosen = made[:: max(-(-len(made) // _MAX_PLANS), 1)]
    return [plan for _, plan in plans[plans["step"].isin(chosen)].groupby("step")]


def plan_lines(view: RunView, name: str, lines: Sequence[tuple[list[float], list[float]]]) -> Trace:
    """Many short lines as one trace."""
    hours = [hour for times, _ in lines for hour in (*times, times[-1])]
    values = [value for _, levels in lines for value in (*levels, np.nan)]
    return curve(name, view.time.at(hours), values, {"color": translucent(ORANGE, 0.6), "width": 1}, hoverinfo="skip")


def _forecast(view: RunView, name: str, title: str, column: str, actual: pd.Series, colour: str) -> Chart:
    plans = sampled_plans(view)
    lines = [(list((plan["time_h"].to_numpy() + plan["end_h"].to_numpy()) / 2), list(plan[column])) for plan in plans]
    forecasts = plan_lines(view, "Successive forecasts", lines)
    if all(len(times) == 1 for times, _ in lines):
        forecasts |= {"mode": "markers", "marker": {"color": ORANGE, "size": 4}}
    middles = view.time.at(view.edges_h[:-1] + view.hours / 2)
    figure = run_figure(
        view, f"{title} (MW)", [forecasts, curve("Actual", middles, view.total(actual), {"color": colour})]
    )
    is_wrong = _largest_error(view, column, actual) > _FORECAST_ERROR * actual.abs().max()
    caption = "What each plan expected over its horizon."
    return Chart(name, f"{title}: forecast and actual", caption, figure, place=shown_if(is_wrong))


def _largest_error(view: RunView, column: str, actual: pd.Series) -> float:
    """Of any plan, against the actual mean over the same interval."""
    plans = view.result.plans[view.result.plans["end_h"] <= view.time.span_h + 1e-9]
    so_far, edges_h = np.append(0, actual.cumsum() * view.step_h), view.step_h * np.arange(len(actual) + 1)
    energy = np.interp(plans["end_h"], edges_h, so_far) - np.interp(plans["time_h"], edges_h, so_far)
    return float((plans[column] - energy / (plans["end_h"] - plans["time_h"])).abs().max())


def _gamma(view: RunView) -> Chart:
    trace = step_line(view, "γ", view.total(view.steps.gamma, "max"), {"color": BLUE})
    figure = run_figure(
        view, "γ ($ per (100 MWh)²)", [trace], yaxis={"type": "log", "exponentformat": "power", "dtick": 1}
    )
    caption = "The weight on missing the target energy at the end of the horizon that begins then."
    return Chart("gamma", "Terminal penalty γ", caption, figure, place="folded")


def _timing(view: RunView) -> Chart:
    parts = {"Day plan": "day_plan_s", "Start": "start_s", "QP": "qp_s", "Power flow": "power_flow_s"}
    solves = view.steps.loc[view.steps.solved, ["step", "time_h", "solve_s", *parts.values()]]
    solves = solves.loc[solves.groupby(solves.step // view.steps_per_period).solve_s.idxmax()]
    times = {name: solves[column] for name, column in parts.items()}
    times["Other"] = (solves.solve_s - solves[list(parts.values())].sum(axis=1)).clip(lower=0)
    traces = [
        bars(name, view.time.at(solves.time_h), seconds.to_numpy(), colour, offset=0)
        for (name, seconds), colour in zip(times.items(), (PURPLE, ORANGE, BLUE, SKY, GREY), strict=True)
    ]
    figure = run_figure(view, "Time of one solve (s)", traces, barmode="stack", bargap=0.1)
    caption = f"The median solve took {number(view.steps.solve_s[view.steps.solved].median())} s."
    tallest, usual = solves.solve_s.max(), solves.solve_s.quantile(0.9)
    if tallest > 4 * usual:
        figure["layout"]["yaxis"]["range"] = [0, 3 * usual]
        caption += f" The tallest bar, cut off here, is {tallest:.3g} s."
    return Chart("timing", "Solve times", caption, figure, place="folded")


def _fallbacks(view: RunView) -> Table:
    """Consecutive steps under one fallback are one row, with the first cause."""
    steps = view.steps
    spells = steps[steps.fallback != ""].groupby((steps.fallback != steps.fallback.shift()).cumsum())
    rows = [
        (view.time.text(first.time_h), duration(size * view.step_h), first.fallback, first.message)
        for first, size in zip(spells.head(1).itertuples(), spells.size(), strict=True)
    ]
    caption = "What the controller did when it had no plan that kept every limit."
    table = pd.DataFrame(rows, columns=["From", "For", "Fallback", "Cause"])
    return Table("fallbacks", "Fallbacks", caption, table, place="folded")
