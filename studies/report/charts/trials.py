"""Box plots of repeated solves or plans, and the figure of one plan."""

from collections.abc import Iterator

import pandas as pd

from studies.analysis import keys, wording
from studies.analysis.comparison import MEASURES
from studies.report.charts.style import BLUE, PALE, as_text, bars, colour, new_figure
from studies.report.panels import Chart, Figure, Trace
from studies.result import Sweep

_PLOTTED = ("wind_hosted_mw", "cost", "reserve_cost", "objective", "support_scenarios", "gap_pct", "wall_s")
_CAPTION = "A box spans the middle half of the trials, and its line is their median."


def trial_charts(sweep: Sweep) -> Iterator[Chart]:
    runs = sweep.succeeded
    violations = {"Bound": "violation_bound", "Measured": "violation_rate"}
    if shown := {name: 100 * runs[key] for name, key in violations.items() if key in sweep.measures}:
        caption = f"The bound comes from the support set; the rate is measured on fresh scenarios. {_CAPTION}"
        yield Chart("violation", "Probability of a violation", caption, _boxes(sweep, shown, "Probability (%)"))
    for measure in _PLOTTED:
        if measure in sweep.measures and runs[measure].any():
            title = MEASURES[measure]
            yield Chart(measure, title.split(" (")[0], _CAPTION, _boxes(sweep, {"": runs[measure]}, title))


def _boxes(sweep: Sweep, samples: dict[str, pd.Series], y_title: str) -> Figure:
    """The last factor runs along the axis, and the others pick the colour."""
    factor, levels, groups = sweep.along_last_factor()
    places = levels.map(lambda text: as_text(wording.level(factor, text) or "base"))
    traces: list[Trace] = []
    for name, values in samples.items():
        for group, sample in values.groupby(groups, sort=False):
            label = as_text(", ".join(filter(None, [name, str(group)])))
            style = {"marker": {"color": colour(len(traces)), "size": 4}, "showlegend": bool(label)}
            traces.append(
                {"type": "box", "x": list(places[sample.index]), "y": sample.to_numpy(float), "name": label} | style
            )
    return new_figure(keys.axis_title(factor), y_title, traces, boxmode="group", xaxis={"type": "category"})


def plan_charts(sites: pd.DataFrame) -> Iterator[Chart]:
    if sites.empty:
        return
    names = [as_text(f"{name} (bus {bus})") for name, bus in zip(sites["name"], sites["bus"], strict=True)]
    traces = [
        bars("Allowed", names, sites["capacity_mw"].to_numpy(), PALE),
        bars("Hosted", names, sites["hosted_mw"].to_numpy(), BLUE),
    ]
    figure = new_figure("Site", "Wind (MW)", traces, barmode="overlay", xaxis={"type": "category"}, height=380)
    yield Chart("sites", "Wind hosted by site", "Beside the most that each site was allowed.", figure, wide=True)
