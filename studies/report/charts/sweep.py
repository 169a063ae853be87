"""The figures of a sweep of runs: savings, trajectories and timing by each varied key, and their map."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache

import pandas as pd
import plotly.graph_objects as go

from sim import Result, load_result
from studies.analysis import wording
from studies.analysis.comparison import MEASURES, SUCCEEDED
from studies.analysis.wording import CASE, GAMMA, HORIZON
from studies.report.charts import overlays
from studies.report.charts.style import (
    SCALE,
    Chart,
    add_choices,
    as_text,
    colour,
    line_style,
    marker_style,
    new_figure,
    time_figure,
)
from studies.result import Sweep

_INTERVALS = "Bars are 95% confidence intervals over the seeds."
_MAX_DIFFERENCES = 60


def sweep_charts(sweep: Sweep) -> Iterator[Chart]:
    if sweep.succeeded.empty:
        return
    grid = [key for key, levels in sweep.factors.items() if key != CASE and len(levels) > 1]
    # The key with the most levels is the study's subject, and leads.
    factors = sorted(grid, key=lambda key: -len(sweep.factors[key])) or [CASE]
    main = "saving_pct" if sweep.criterion == "net_cost" and "saving_pct" in sweep.measures else sweep.criterion
    read = cache(lambda name: load_result(sweep.folder / name))
    for factor in factors:
        yield _by_level(sweep, factor, main)
        if factor == factors[0] and "attained_pct" in sweep.measures:
            yield _by_level(sweep, factor, "attained_pct")
        yield from _trajectories(sweep, factor, read)
    if len(grid) > 1:
        rows, columns = (HORIZON, GAMMA) if {HORIZON, GAMMA} <= set(grid) else factors[:2]
        yield _map(sweep, rows, columns, main)
    for measure in ("violation_h", "worst_overload_mva", "unserved_mwh", "reserve_cost"):
        if measure in sweep.measures and sweep.succeeded[measure].any():
            yield _by_level(sweep, factors[0], measure)
    yield from _differences(sweep)


def _slices(sweep: Sweep, *free: str) -> dict[str, list[str]]:
    """The variants of each case that lie along the free keys, with the other keys held."""
    held = {key: text for key, text in sweep.summary["base_levels"].items() if key not in free}
    if CASE in free or CASE not in sweep.factors:
        return {"": sweep.having(held)}
    return {case: sweep.having(held | {CASE: case}) for case in sweep.factors[CASE]}


def _held(sweep: Sweep, *free: str) -> str:
    held = {key: text for key, text in sweep.summary["base_levels"].items() if key not in free}
    return f" At {wording.settings(held)}." if held else ""


def _label(sweep: Sweep, variant: str, factor: str) -> str:
    return wording.level(factor, sweep.summary["variants"][variant].get(factor, variant))


def _means(sweep: Sweep, variants: list[str]) -> pd.DataFrame:
    """A variant that lacks a seed is blank, since its mean is not over the same days as the others'.

    Variants whose money differs by solver noise alone are drawn level, since an axis would magnify the noise.
    """
    table = sweep.variants.set_index("variant")
    table = table[table["runs"] == len(sweep.summary["seeds"])].reindex(variants)
    ranked = [name for name in variants if name in sweep.ranking.scores]
    money = [name for name in table if name.startswith((sweep.criterion, "saving_pct", "attained_pct"))]
    compared = [
        name for name in ("net_cost", "saving", "capital_charge") if name in table and table[name][ranked].notna().all()
    ]
    for name in ranked if compared else ():
        noise = abs(table.loc[ranked, compared] - table.loc[name, compared]) <= sweep.ranking.tolerance(name)
        table.loc[name, money] = table.loc[noise.all(axis=1).idxmax(), money]
    return table


def _by_level(sweep: Sweep, factor: str, measure: str) -> Chart:
    traces = []
    for index, (case, variants) in enumerate(_slices(sweep, factor).items()):
        means = _means(sweep, variants)
        labels = [as_text(_label(sweep, name, factor)) for name in variants]
        margins = {"array": (means[f"{measure}_high"] - means[measure]).fillna(0), "thickness": 1.2, "width": 3}
        traces.append(
            go.Scatter(
                x=list(map(float, labels)) if factor == HORIZON else labels,
                y=means[measure],
                error_y=margins | {"visible": bool(margins["array"].gt(1e-9).any())},
                name=as_text(case),
                mode="markers" if factor == CASE else "lines+markers",
                line=line_style(index),
                marker=marker_style(index),
                showlegend=bool(case),
            )
        )
    figure = new_figure(wording.axis_title(factor), MEASURES[measure], traces)
    figure.update_xaxes({"tickvals": traces[0].x} if factor == HORIZON else {"type": "category"})
    captions = {
        "saving_pct": "Against no storage, net of unserved load and end-of-day energy.",
        "attained_pct": "100% is one solve of the whole run with perfect foresight, and 0% is no storage.",
        "net_benefit": "The saving against no storage, less the capital charge for the run.",
        "net_cost": "Generation, unserved load, reserves, and the energy missing at the end.",
    }
    caption = (
        f"{captions.get(measure, '')}{_held(sweep, factor)} {_INTERVALS if len(sweep.summary['seeds']) > 1 else ''}"
    )
    title = f"{MEASURES[measure].split(' (')[0]} by {wording.key_name(factor)}"
    return Chart(f"{measure}_by_{factor.split('.')[-1]}", title, caption.strip(), figure)


def _trajectories(sweep: Sweep, factor: str, read: Callable[[str], Result]) -> Iterator[Chart]:
    good_baselines = set(sweep.baselines.loc[sweep.baselines["status"].isin(SUCCEEDED), "folder"])

    def results(variants: list[str], column: str) -> Mapping[str, list[Result]]:
        lines = {}
        for name in variants:
            rows = sweep.succeeded[sweep.succeeded["variant"] == name]
            if len(rows):
                folders = list(dict.fromkeys(rows.get(column, ())))
                usable = column == "folder" or good_baselines.issuperset(folders)
                text = sweep.summary["variants"][name].get(factor, name)
                label = f"{text} h" if factor == HORIZON else wording.level(factor, text)
                lines[label] = [read(folder) for folder in folders] if usable else []
        return lines

    energy, cost, saving, timing = {}, {}, {}, {}
    for case, variants in _slices(sweep, factor).items():
        if lines := results(variants, "folder"):
            one_world = all(sweep.same_world(name, variants[0]) for name in variants)
            foresight = next(iter(results(variants, "foresight_folder").values())) if one_world else []
            energy[case] = overlays.energy_traces(lines, foresight)
            cost[case] = overlays.cost_traces(lines)
            saving[case] = overlays.saving_traces(lines, results(variants, "no_storage_folder"))
            timing[case] = overlays.timing_traces(lines)
    note = _held(sweep, factor) + (" Means over the seeds." if len(sweep.summary["seeds"]) > 1 else "")
    for name, title, caption, figure, choices in (
        ("energy", "Stored energy", "All units together.", time_figure("Stored energy (MWh)"), energy),
        ("hourly_saving", "Hourly saving", "Charging shows as a loss.", time_figure(MEASURES["saving_pct"]), saving),
        ("cost", "Cost", "Generation and unserved load.", time_figure("Cost ($/h)"), cost),
        (
            "timing",
            "Solve time",
            "Every solve, its start included.",
            overlays.timing_figure(wording.axis_title(factor)),
            timing,
        ),
    ):
        if any(choices.values()):
            heading = f"{title} by {wording.key_name(factor)}"
            yield Chart(f"{name}_by_{factor.split('.')[-1]}", heading, caption + note, add_choices(figure, choices))


def _map(sweep: Sweep, rows: str, columns: str, measure: str) -> Chart:
    choices = {}
    for case, variants in _slices(sweep, rows, columns).items():
        values = _means(sweep, variants)[measure]
        cells = {(_label(sweep, name, rows), _label(sweep, name, columns)): values[name] for name in variants}
        down, across = ([wording.level(key, text) for text in sweep.factors[key]] for key in (rows, columns))
        heatmap = go.Heatmap(
            x=list(map(as_text, across)),
            y=list(map(as_text, down)),
            z=[[cells[row, column] for column in across] for row in down],
            texttemplate="%{z:.3f}" if measure == "saving_pct" else "%{z:,.0f}",
            colorscale=SCALE,
            reversescale=measure in ("net_cost", "cost_with_capital"),
            colorbar={"title": {"text": MEASURES[measure], "side": "right"}, "thickness": 12},
            xgap=2,
            ygap=2,
            name="",
        )
        choices[case] = [heatmap]
    axis = {"type": "category", "showgrid": False}
    figure = new_figure(wording.axis_title(columns), wording.axis_title(rows), xaxis=axis, yaxis=axis)
    title = f"{MEASURES[measure].split(' (')[0]} by {wording.key_name(rows)} and {wording.key_name(columns)}"
    return Chart("map", title, f"Brighter is better.{_held(sweep, rows, columns)}", add_choices(figure, choices))


def _differences(sweep: Sweep) -> Iterator[Chart]:
    """Along the first factor that leaves the world as it is, or else along the first."""
    table = sweep.differences
    table = table[(table["measure"] == "net_cost") & (table["pairs"] > 0)]
    if table.empty:
        return
    alike = table[list(map(sweep.same_world, table["variant"], table["against"]))]
    table = table if alike.empty else alike
    factor = next(key for key in sweep.factors if key in set(table["factor"]))
    if factor != CASE and len(sweep.summary["seeds"]) == 1:  # it would only repeat the figures above
        return
    shown = table[table["factor"] == factor].head(_MAX_DIFFERENCES)
    names = [
        f"{name} − {_label(sweep, other, factor) if factor == CASE else other}"
        for name, other in zip(shown["variant"], shown["against"], strict=True)
    ]
    points = go.Scatter(
        x=shown["mean"],
        y=list(map(as_text, names)),
        error_x={"array": (shown["high"] - shown["mean"]).fillna(0), "thickness": 1.2, "width": 3},
        mode="markers",
        marker={"color": colour(0), "size": 8},
    )
    figure = new_figure("Difference in net cost ($)", "", [points], height=max(320, 90 + 20 * len(shown)))
    figure.update_layout(
        yaxis={"type": "category", "autorange": "reversed"}, xaxis={"rangemode": "tozero", "tickformat": ",~r"}
    )
    caption = f"Taken seed by seed. {_INTERVALS} differences.parquet has more."
    yield Chart("differences", "Paired differences", caption, figure, wide=len(shown) > 8)
