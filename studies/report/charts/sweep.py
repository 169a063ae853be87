"""The figures of a sweep of runs: savings, trajectories and timing by each varied key, and their map."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from grid.arrays import Floats
from sim import Result, load_result
from sim.recording.tolerances import cost_tolerance
from studies.analysis import keys, wording
from studies.analysis.comparison import MEASURES, SUCCEEDED
from studies.analysis.wording import CASE, GAMMA, HORIZON
from studies.report.charts import overlays
from studies.report.charts.style import (
    SCALE,
    add_choices,
    as_text,
    bars,
    colour,
    curve,
    line_style,
    marker_style,
    new_figure,
    spanning,
    time_figure,
)
from studies.report.panels import Chart, Figure, Place, Trace, shown_if
from studies.report.time_axis import TimeAxis
from studies.result import Sweep

_INTERVALS = "Whiskers are 95% confidence intervals over the seeds."
_MAX_DIFFERENCES = 60
_MAX_LABELS = 10
_NOISE = 1e-4  # in the units of each of the troubles
_TROUBLES = ("violation_h", "worst_overload_mva", "worst_voltage_violation_pu", "unserved_mwh", "reserve_cost")
_TITLES = {"saving_pct": "Saving in percent"}
_CAPTIONS = {
    "saving": "Against no storage, net of unserved load and end-of-day energy.",
    "saving_pct": "The same, as a share of the cost with no storage.",
    "attained_pct": "100% is one solve of the whole run with perfect foresight, and 0% is no storage.",
    "net_benefit": "The saving against no storage, less the capital charge for the run.",
    "net_cost": "Every cost item, and the energy missing at the end.",
}


def sweep_charts(sweep: Sweep) -> Iterator[Chart]:
    """What answers the study's question comes first, then its limits, and then the runs over time."""
    if sweep.succeeded.empty:
        return
    factors, has_savings = _factors(sweep), "saving_pct" in sweep.measures
    main = "saving_pct" if sweep.criterion == "net_cost" and has_savings else sweep.criterion
    for factor in factors:
        leads = factor == factors[0]
        if sweep.criterion != "net_cost" or not has_savings:
            yield _by_level(sweep, factor, sweep.criterion)
        if has_savings:
            yield _by_level(sweep, factor, "saving")
            yield _by_level(sweep, factor, "saving_pct", shown_if(leads and main == "saving_pct"))
        if leads and "attained_pct" in sweep.measures:
            yield _by_level(sweep, factor, "attained_pct", shown_if(sweep.variants["attained_pct"].min() < 99))
    if len(factors) > 1:
        rows, columns = (HORIZON, GAMMA) if {HORIZON, GAMMA} <= set(factors) else factors[:2]
        yield _map(sweep, rows, columns, main)
    for measure in _TROUBLES:
        if measure in sweep.measures and sweep.succeeded[measure].any():
            yield _by_level(sweep, factors[0], measure, shown_if(sweep.succeeded[measure].max() > _NOISE))
    yield from _differences(sweep)
    read = cache(lambda name: load_result(sweep.folder / name))
    for factor in factors:
        yield from _trajectories(sweep, factor, read)


def _factors(sweep: Sweep) -> list[str]:
    """The key with the most levels is the study's subject, and leads."""
    grid = [key for key, levels in sweep.factors.items() if key != CASE and len(levels) > 1]
    return sorted(grid, key=lambda key: -len(sweep.factors[key])) or [CASE]


def _held_levels(sweep: Sweep, free: tuple[str, ...]) -> dict[str, str]:
    """Those of the base. In a study of storage they are the best variant's, since a poor site says little of size."""
    levels = sweep.summary["base_levels"]
    if any(key.startswith("storage.") for key in levels) and sweep.ranks:
        best = sweep.summary["variants"][next(iter(sweep.ranks.values())).index[0]]
        levels = {key: best[key] for key in levels}
    return {key: text for key, text in levels.items() if key not in free}


def _slices(sweep: Sweep, *free: str) -> dict[str, list[str]]:
    """The variants of each case that lie along the free keys, with the other keys held."""
    held = _held_levels(sweep, free)
    if CASE in free or CASE not in sweep.factors:
        return {"": sweep.having(held)}
    return {case: sweep.having(held | {CASE: case}) for case in sweep.factors[CASE]}


def _held(sweep: Sweep, *free: str) -> str:
    held = _held_levels(sweep, free)
    return f" With {keys.described(held)}." if held else ""


def _label(sweep: Sweep, variant: str, factor: str) -> str:
    return wording.level(factor, sweep.summary["variants"][variant].get(factor, variant))


def _means(sweep: Sweep, variants: list[str]) -> pd.DataFrame:
    """A variant that lacks a seed is blank, since its mean is not over the same days as the others'.

    Variants whose money differs by solver noise alone are drawn level, since an axis would magnify the noise.
    """
    table = sweep.variants.set_index("variant")
    table = table[table["runs"] == len(sweep.summary["seeds"])].reindex(variants)
    ranked = [name for name in variants if name in sweep.ranking.scores]
    money = [name for name in table if name.startswith((sweep.criterion, "saving", "attained_pct"))]
    compared = [
        name for name in ("net_cost", "saving", "capital_charge") if name in table and table[name][ranked].notna().all()
    ]
    for name in ranked if compared else ():
        noise = abs(table.loc[ranked, compared] - table.loc[name, compared]) <= sweep.ranking.tolerance(name)
        table.loc[name, money] = table.loc[noise.all(axis=1).idxmax(), money]
    return table


def _by_level(sweep: Sweep, factor: str, measure: str, place: Place = "shown") -> Chart:
    """A quantity's levels are joined by a line, and categories are bars."""
    traces, slices = [], _slices(sweep, factor)
    is_quantity = keys.is_quantity(factor, sweep.factors.get(factor, [CASE]))
    to_scale = is_quantity and factor != GAMMA and _evenly_enough(list(map(float, sweep.factors[factor])))
    for index, (case, variants) in enumerate(slices.items()):
        if is_quantity:
            variants = sorted(variants, key=lambda name: float(sweep.summary["variants"][name][factor]))
        means = _means(sweep, variants)
        labels = [as_text(_label(sweep, name, factor)) for name in variants]
        x, y = list(map(float, labels)) if to_scale else labels, means[measure].to_numpy()
        margins = (means[f"{measure}_high"] - means[measure]).fillna(0).to_numpy()
        more: Trace = {
            "error_y": {"array": margins, "thickness": 1.2, "width": 3, "visible": bool(margins.max() > 1e-9)}
        }
        if measure == "saving_pct":
            more |= {"customdata": means["saving"].to_numpy(), "hovertemplate": "%{y:.3f}%, %{customdata:$,.0f}"}
        if is_quantity:
            more |= {"mode": "lines+markers", "marker": marker_style(index), "showlegend": bool(case)}
            traces.append(curve(case, x, y, line_style(index)) | more)
        else:
            is_labelled = len(slices) * len(labels) <= _MAX_LABELS and not more["error_y"]["visible"]
            traces.append(
                bars(case, x, y, colour(index), **more) | ({"text": _written(measure, y)} if is_labelled else {})
            )
    x_axis = {"tickvals": traces[0]["x"]} if to_scale else {"type": "category"}
    y_axis = spanning([value for trace in traces for value in trace["y"]], _least_span(sweep, measure))
    figure = new_figure(keys.axis_title(factor), MEASURES[measure], traces, xaxis=x_axis, yaxis=y_axis)
    intervals = _INTERVALS if len(sweep.summary["seeds"]) > 1 else ""
    caption = f"{_CAPTIONS.get(measure, '')}{_held(sweep, factor)} {intervals}".strip()
    return Chart(_name(sweep, measure, factor), _title(measure, factor), caption, figure, place=place)


def _title(measure: str, *factors: str) -> str:
    return f"{_TITLES.get(measure) or MEASURES[measure].split(' (')[0]} by {' and '.join(map(keys.key_name, factors))}"


def _name(sweep: Sweep, kind: str, factor: str) -> str:
    """A key's last word names its figures. Where two keys share that, the last keeps it and others are in full."""
    word = factor.split(".")[-1]
    sharing = [key for key in _factors(sweep) if key.split(".")[-1] == word]
    return f"{kind}_by_{word if factor == sharing[-1] else factor.replace('.', '_')}"


def _evenly_enough(levels: list[float]) -> bool:
    """Levels such as 10, 100 and 1,000 would crowd one end of a linear axis."""
    return bool(np.diff(np.sort(levels)).min(initial=np.inf) >= np.ptp(levels) / 50)


def _written(measure: str, values: Floats) -> list[str]:
    if MEASURES[measure].endswith("($)"):
        return list(map(wording.dollars, values))
    return [text + "%" * measure.endswith("_pct") for text in wording.column(values)]


def _least_span(sweep: Sweep, measure: str) -> float:
    """Of an axis or a colour scale. The solver's tolerance then fills at most a tenth of it."""
    cost = float(sweep.succeeded["net_cost"].abs().max())
    if MEASURES[measure].endswith("($)"):
        return 10 * cost_tolerance(cost)
    return {"saving_pct": 1000 * cost_tolerance(cost) / (cost or 1), "attained_pct": 1.0}.get(measure, 10 * _NOISE)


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
                label = keys.level_name(factor, text)
                lines[label] = [read(folder) for folder in folders] if usable else []
        return lines

    by_case = {case: results(variants, "folder") for case, variants in _slices(sweep, factor).items()}
    runs = [run for lines in by_case.values() for line in lines.values() for run in line]
    time, energy, cost, saving, timing = TimeAxis.of(runs), {}, {}, {}, {}
    for case, variants in _slices(sweep, factor).items():
        if lines := by_case[case]:
            one_world = all(sweep.same_world(name, variants[0]) for name in variants)
            foresight = next(iter(results(variants, "foresight_folder").values())) if one_world else []
            energy[case] = overlays.energy_traces(time, lines, foresight, reference=one_world)
            cost[case] = overlays.cost_traces(time, lines)
            saving[case] = overlays.saving_traces(time, lines, results(variants, "no_storage_folder"))
            timing[case] = overlays.timing_traces(lines)
    note = _held(sweep, factor) + (" Means over the seeds." if len(sweep.summary["seeds"]) > 1 else "")
    stores = any(run.summary["storage_capacity_mwh"] for run in runs)
    shares = [value for traces in saving.values() for trace in traces for value in trace["y"]]
    saving_figure = time_figure(time, "Saving (% of the hour's cost)", yaxis=spanning(shares, 0.01))
    panels: list[tuple[str, str, str, Figure, dict[str, list[Trace]], Place]] = [
        (
            "energy",
            "Stored energy",
            "All units together.",
            time_figure(time, "Stored energy (MWh)"),
            energy,
            shown_if(stores),
        ),
        ("hourly_saving", "Hourly saving", "Charging shows as a loss.", saving_figure, saving, shown_if(stores)),
        (
            "cost",
            "Cost",
            "All items together.",
            time_figure(time, "Cost ($/h)"),
            cost,
            shown_if(not any(saving.values())),
        ),
        ("timing", "Solve time", "Every solve.", overlays.timing_figure(keys.axis_title(factor)), timing, "folded"),
    ]
    for name, title, caption, figure, choices, place in panels:
        if any(choices.values()):
            heading = f"{title} by {keys.key_name(factor)}"
            yield Chart(_name(sweep, name, factor), heading, caption + note, add_choices(figure, choices), place=place)


def _map(sweep: Sweep, rows: str, columns: str, measure: str) -> Chart:
    choices = {}
    for case, variants in _slices(sweep, rows, columns).items():
        values = _means(sweep, variants)[measure]
        cells = {(_label(sweep, name, rows), _label(sweep, name, columns)): values[name] for name in variants}
        down, across = ([wording.level(key, text) for text in sweep.factors[key]] for key in (rows, columns))
        low, high = spanning(values, _least_span(sweep, measure))["autorangeoptions"]["include"]
        heatmap = {
            "type": "heatmap",
            "x": list(map(as_text, across)),
            "y": list(map(as_text, down)),
            "z": np.array([[cells[row, column] for column in across] for row in down]),
            "zmin": np.fmin(low, values.min()),
            "zmax": np.fmax(high, values.max()),
            "texttemplate": "%{z:.3f}" if measure == "saving_pct" else "%{z:$,.0f}",
            "colorscale": SCALE,
            "reversescale": measure in ("net_cost", "cost_with_capital"),
            "showscale": False,
        }
        choices[case] = [heatmap | {"xgap": 2, "ygap": 2, "name": ""}]
    axis = {"type": "category", "showgrid": False}
    figure = new_figure(keys.axis_title(columns), keys.axis_title(rows), xaxis=axis, yaxis=axis)
    title = _title(measure, rows, columns)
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
        f"{sweep.title(name)} − {_label(sweep, other, factor) if factor == CASE else sweep.title(other)}"
        for name, other in zip(shown["variant"], shown["against"], strict=True)
    ]
    margins = {"array": (shown["high"] - shown["mean"]).fillna(0).to_numpy(), "thickness": 1.2, "width": 3}
    points = {"type": "scatter", "x": shown["mean"].to_numpy(), "y": list(map(as_text, names)), "error_x": margins}
    figure = new_figure(
        "Difference in net cost ($)",
        "",
        [points | {"mode": "markers", "marker": marker_style(0)}],
        height=max(320, 90 + 20 * len(shown)),
        xaxis={"rangemode": "tozero", "tickformat": ",~r"} | spanning(shown["mean"], _least_span(sweep, "net_cost")),
        yaxis={"type": "category", "autorange": "reversed"},
    )
    caption = f"Taken seed by seed. {_INTERVALS} differences.parquet has more."
    yield Chart("differences", "Paired differences", caption, figure, wide=len(shown) > 8)
