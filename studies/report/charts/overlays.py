"""Several runs on one pair of axes. Each line stands for a list of runs, one a seed, and shows their mean."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from opf.devices import COST_ITEMS
from sim import Result
from sim.output.tables import with_own_names
from studies.report.charts.style import GREY, INK, as_text, colour, curve, line_style, new_figure, staircase
from studies.report.panels import Figure, Trace
from studies.report.time_axis import TimeAxis

Lines = Mapping[str, Sequence[Result]]


def hourly_cost(result: Result) -> pd.Series:
    """$/h at each step, of all cost items."""
    return with_own_names(result.steps).reindex(columns=COST_ITEMS).sum(axis=1) / result.summary["step_h"]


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


def _stepped(time: TimeAxis, name: str, values: pd.Series, step_h: float, index: int) -> Trace:
    return staircase(name, time.at(step_h * np.arange(len(values) + 1)), values, line_style(index))


def cost_traces(time: TimeAxis, lines: Lines) -> list[Trace]:
    return [
        _stepped(time, name, _mean([hourly_cost(run) for run in runs]), runs[0].summary["step_h"], index)
        for index, (name, runs) in enumerate(lines.items())
    ]


def energy_traces(
    time: TimeAxis, lines: Lines, foresight: Sequence[Result] = (), reference: bool = False
) -> list[Trace]:
    drawn: list[tuple[str, Sequence[Result], Callable[[Result], pd.Series], dict[str, str]]]
    drawn = [(name, runs, stored_energy, line_style(index)) for index, (name, runs) in enumerate(lines.items())]
    if foresight:
        drawn.append(("Perfect foresight", foresight, stored_energy, {"color": INK, "dash": "dot"}))
    first = next(iter(lines.values()))
    if reference and first[0].steps["reference_mwh"].notna().any():
        drawn.append(("Reference", first, reference_energy, {"color": GREY, "dash": "dash"}))
    means = [(name, _mean([energy(run) for run in runs]), line) for name, runs, energy, line in drawn]
    return [curve(name, time.at(energy.index), energy, line) for name, energy, line in means]


def saving_traces(time: TimeAxis, lines: Lines, no_storage: Lines) -> list[Trace]:
    """Hour by hour, in % of the cost with no storage. The pointer shows the dollars."""
    traces = []
    for index, (name, runs) in enumerate(lines.items()):
        if no_storage[name]:
            own, bare = (_mean([_by_hour(run) for run in group]) for group in (runs, no_storage[name]))
            trace = _stepped(time, name, 100 * (bare - own) / bare.abs().where(bare != 0), 1.0, index)
            saved = (bare - own).to_numpy()
            tip = {"customdata": np.append(saved, saved[-1]), "hovertemplate": "%{y:.2f}%, %{customdata:$,.0f}"}
            traces.append(trace | tip)
    return traces


def _by_hour(result: Result) -> pd.Series:
    """$ in each hour. A step need not end on the hour, and a run and its baseline need not have the same steps."""
    step_h = result.summary["step_h"]
    so_far = np.concatenate([[0], np.cumsum(hourly_cost(result) * step_h)])
    edges_h = np.arange(len(so_far)) * step_h
    return pd.Series(np.diff(np.interp(np.arange(np.ceil(edges_h[-1] - 1e-9) + 1), edges_h, so_far)))


def timing_traces(lines: Lines) -> list[Trace]:
    traces = []
    for index, (name, runs) in enumerate(lines.items()):
        times = pd.concat([run.steps.loc[run.steps["solved"], "solve_s"] for run in runs]).to_numpy()
        look = {"marker": {"color": colour(index), "size": 4}, "showlegend": False}
        traces.append({"type": "box", "y": times, "name": as_text(name)} | look)
    return traces


def timing_figure(x_title: str, traces: Sequence[Trace] = ()) -> Figure:
    axis = {"type": "log", "dtick": "D2", "tickformat": "~g"}
    return new_figure(x_title, "Time of one solve (s)", traces, xaxis={"type": "category"}, yaxis=axis)
