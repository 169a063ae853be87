"""Several runs on one pair of axes. Each line stands for a list of runs, one a seed, and shows their mean."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sim import Result
from studies.report.charts.style import GREY, INK, as_text, colour, curve, line_style, new_figure, staircase

Lines = Mapping[str, Sequence[Result]]


def hourly_cost(result: Result) -> pd.Series:
    """$/h at each step, unserved load and surplus included."""
    return result.steps[["cost", "unserved_cost", "surplus_cost"]].sum(axis=1) / result.summary["step_h"]


def stored_energy(result: Result, column: str = "energy_mwh") -> pd.Series:
    """MWh at the start and at the end of each step, by hour."""
    values = [result.summary["initial_energy_mwh"], *result.steps[column]]
    return pd.Series(values, np.arange(len(values)) * result.summary["step_h"], float)


def reference_energy(result: Result) -> pd.Series:
    """The controller sets it once a step, however many the plant takes."""
    ends_a_step = ~result.steps["control_step"].duplicated(keep="last")
    return stored_energy(result, "reference_mwh")[[True, *ends_a_step]]


def _mean(series: Sequence[pd.Series]) -> pd.Series:
    return pd.concat(series, axis=1).mean(axis=1)


def cost_traces(lines: Lines) -> list[go.Scatter]:
    return [
        staircase(name, _mean([hourly_cost(run) for run in runs]), runs[0].summary["step_h"], line_style(index))
        for index, (name, runs) in enumerate(lines.items())
    ]


def energy_traces(lines: Lines, foresight: Sequence[Result] = ()) -> list[go.Scatter]:
    drawn: list[tuple[str, Sequence[Result], Callable[[Result], pd.Series], dict[str, str]]]
    drawn = [(name, runs, stored_energy, line_style(index)) for index, (name, runs) in enumerate(lines.items())]
    if foresight:
        drawn.append(("Perfect foresight", foresight, stored_energy, {"color": INK, "dash": "dot"}))
    first = next(iter(lines.values()))
    if first[0].steps["reference_mwh"].notna().any():
        drawn.append(("Reference", first, reference_energy, {"color": GREY, "dash": "dash"}))
    means = [(name, _mean([energy(run) for run in runs]), line) for name, runs, energy, line in drawn]
    return [curve(name, energy.index, energy, line) for name, energy, line in means]


def saving_traces(lines: Lines, no_storage: Lines) -> list[go.Scatter]:
    """Hour by hour, in % of the cost with no storage."""
    traces = []
    for index, (name, runs) in enumerate(lines.items()):
        if no_storage[name]:
            own, bare = (_mean([_by_hour(run) for run in group]) for group in (runs, no_storage[name]))
            traces.append(staircase(name, 100 * (bare - own) / bare.abs().where(bare != 0), 1.0, line_style(index)))
    return traces


def _by_hour(result: Result) -> pd.Series:
    """$ in each hour. A step need not end on the hour, and a run and its baseline need not have the same steps."""
    step_h = result.summary["step_h"]
    so_far = np.concatenate([[0], np.cumsum(hourly_cost(result) * step_h)])
    edges_h = np.arange(len(so_far)) * step_h
    return pd.Series(np.diff(np.interp(np.arange(np.ceil(edges_h[-1] - 1e-9) + 1), edges_h, so_far)))


def timing_traces(lines: Lines) -> list[go.Box]:
    traces = []
    for index, (name, runs) in enumerate(lines.items()):
        times = pd.concat([run.steps.loc[run.steps["solved"], "solve_s"] for run in runs])
        traces.append(go.Box(y=times, name=as_text(name), marker={"color": colour(index), "size": 4}, showlegend=False))
    return traces


def timing_figure(x_title: str) -> go.Figure:
    return new_figure(
        x_title,
        "Time of one solve (s)",
        xaxis_type="category",
        yaxis={"type": "log", "dtick": "D2", "tickformat": "~g"},
    )
