"""What each run changed against the first: costs, shedding, dispatch, loading, voltages and prices."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from grid.arrays import Floats, Ints
from opf.devices import COST_ITEMS
from studies.analysis.wording import cost_name
from studies.report.charts import style
from studies.report.charts.style import as_text, colour, new_figure, row_axis, spanning
from studies.report.panels import Chart, Figure, Trace, shown_if
from studies.report.time_axis import TimeAxis
from studies.report.view import RunView, highest, largest, lowest

Views = Mapping[str, RunView]
Measure = Callable[[RunView], Floats]
_MAX_ELEMENTS = 12
_SUPPLIERS = ("generators", "wind")


def same_elements(first: RunView, other: RunView, table: str) -> bool:
    """Otherwise a row or number would not mean the same thing in both."""
    if first.labels(table) == other.labels(table):
        return True
    return table != "branches" and first.elements(table).equals(other.elements(table))


def _row_bars(labels: list[str], values: Mapping[str, Floats], x_title: str, skipped: int) -> Figure:
    """Runs keep their colours, though the first `skipped` have no bars."""
    return style.row_bars(labels, values, x_title, [colour(skipped + at) for at in range(len(values))])


def _row_dots(labels: list[str], values: Mapping[str, Floats], x_title: str, least: float) -> Figure:
    rows, table = np.arange(len(labels)), np.array(list(values.values()))
    spans = np.stack([lowest(table, 0), highest(table, 0), np.full(len(rows), np.nan)], axis=1)
    ties = {"type": "scatter", "x": spans.ravel(), "y": rows.repeat(3), "mode": "lines", "hoverinfo": "skip"}
    traces: list[Trace] = [ties | {"line": {"color": "#b8c1ca", "width": 2}, "showlegend": False}]
    for at, (name, row) in enumerate(values.items()):
        dots = {"type": "scatter", "x": row, "y": rows, "name": as_text(name), "mode": "markers"}
        traces.append(dots | {"marker": style.marker_style(at), "hovertemplate": "%{y}: %{x:,.4~r}"})
    axis = row_axis(labels) | {"showgrid": True}
    return new_figure(
        x_title, "", traces, xaxis=spanning(table, least), yaxis=axis, height=max(110 + 20 * len(rows), 200)
    )


def _most_changed(values: Mapping[str, Floats], least: float) -> Ints:
    first, *others = values.values()
    return largest(highest(abs(np.array(others) - first), 0), _MAX_ELEMENTS, least)


def cost_changes(views: Views, end_energy_cost: Mapping[str, float]) -> Iterator[Chart]:
    labels = [*map(cost_name, COST_ITEMS), "Energy missing at the end"]
    costs = {
        name: np.array([*(view.summary.get(item) or 0.0 for item in COST_ITEMS), end_energy_cost[name]])
        for name, view in views.items()
    }
    first, chosen = next(iter(costs)), np.sort(_most_changed(costs, 0.5))
    if len(chosen):
        changes = {name: (cost - costs[first])[chosen] for name, cost in costs.items() if name != first}
        figure = _row_bars([labels[at] for at in chosen], changes, "Change in cost ($)", 1)
        figure["data"] = [trace | {"texttemplate": "%{x:+$,.0f}"} for trace in figure["data"]]
        figure["layout"]["height"] += 10 * len(chosen) * len(changes)
        place = shown_if(len(chosen) * len(changes) > 1)
        yield Chart("cost_change", "Change in cost, by item", f"Against “{first}”.", figure, place=place)


def _energy_by_supplier(view: RunView) -> pd.Series:
    """MWh by label, so that a unit that only one run has counts as nothing in the other."""
    parts = [pd.Series(view.hours @ view.values(table, "p_mw"), view.labels(table)) for table in _SUPPLIERS]
    net_mw = view.values("storage", "discharge_mw") - view.values("storage", "charge_mw")
    parts.append(pd.Series(view.hours @ net_mw, view.labels("storage")))
    return pd.concat(parts).groupby(level=0, sort=False).sum()


def element_changes(views: Views) -> Iterator[Chart]:
    """For runs on the same buses. A chart is left out if nothing in it changed."""
    name, first = next(iter(views.items()))
    views = {key: view for key, view in views.items() if same_elements(first, view, "buses")}
    if len(views) < 2:
        return
    small_mwh = 1e-5 * max(abs(first.summary["load_mwh"]), 1)

    energy = pd.DataFrame({key: _energy_by_supplier(view) for key, view in views.items()}).fillna(0)
    chosen = _most_changed({key: energy[key].to_numpy() for key in views}, small_mwh)
    if len(chosen):
        change = energy.sub(energy[name], axis=0).iloc[chosen, 1:]
        change = change.sort_values(change.columns[0], ascending=False)
        values = {key: change[key].to_numpy() for key in change}
        figure = _row_bars(list(change.index), values, "Change in energy supplied (MWh)", 1)
        yield Chart(
            "redispatch", "Redispatch by unit", f"The units whose energy changed most against “{name}”.", figure
        )

    shed = {key: view.hours @ view.values("buses", "unserved_mw") for key, view in views.items()}
    chosen = largest(np.max(list(shed.values()), axis=0), _MAX_ELEMENTS, 1e-3)
    if len(chosen):
        labels = [first.label("buses", at) for at in chosen]
        figure = _row_bars(labels, {key: mwh[chosen] for key, mwh in shed.items()}, "Unserved load (MWh)", 0)
        yield Chart("shedding_by_bus", "Load shed by bus", "The buses that lost most.", figure)

    charts: list[tuple[str, str, str, str, Measure, float]] = [
        ("loading_change", "Peak loading", "% of rating", "branches", _peak_loading, 0.1),
        ("voltage_change", "Lowest voltage", "p.u.", "buses", _lowest_voltage, 5e-4),
        ("price_change", "Mean price", "$/MWh", "buses", _mean_price, 0.01),
    ]
    for chart, title, unit, table, measure, least in charts:
        values = {key: measure(view) for key, view in views.items() if same_elements(first, view, table)}
        if len(values) > 1 and len(chosen := _most_changed(values, least)):
            labels, element = [first.label(table, at) for at in chosen], table.removesuffix("es")
            figure = _row_dots(
                labels, {key: row[chosen] for key, row in values.items()}, f"{title} ({unit})", 20 * least
            )
            figure["layout"]["shapes"] = [style.level_line(100, "x")] * (table == "branches")
            yield Chart(chart, f"{title} by {element}", f"The {table} where it changed most.", figure)


def _peak_loading(view: RunView) -> Floats:
    return highest(view.values("branches", "loading_pct", "max"), 0)


def _lowest_voltage(view: RunView) -> Floats:
    return lowest(view.values("buses", "vm_pu", "min"), 0)


def _mean_price(view: RunView) -> Floats:
    return pd.DataFrame(view.values("buses", "price")).mean().to_numpy()


def series_changes(views: Views, time: TimeAxis) -> Iterator[Chart]:
    """Each run over time, where the runs differ."""
    charts: list[tuple[str, str, str, Measure, float]] = [
        ("shedding", "Unserved load", "MW", lambda view: view.total(view.steps.unserved_mw), 1e-3),
        ("loading", "Highest loading", "% of rating", lambda view: view.total(view.steps.max_loading_pct, "max"), 0.1),
        ("voltages", "Lowest voltage", "p.u.", lambda view: lowest(view.values("buses", "vm_pu", "min"), 1), 5e-4),
        ("prices", "Mean price paid by load", "$/MWh", lambda view: view.mean_price, 0.01),
    ]
    edges_h = np.unique(np.concatenate([view.edges_h for view in views.values()]).round(9))
    for name, title, unit, measure, least in charts:
        values = {key: measure(view) for key, view in views.items()}
        aligned = [
            np.append(values[key], np.nan)[np.searchsorted(view.edges_h, edges_h[:-1] + 1e-6) - 1]
            for key, view in views.items()
        ]
        if highest(abs(np.array(aligned[1:]) - aligned[0]).ravel(), 0) > least:
            traces = [
                style.staircase(
                    key, time.at(view.edges_h), values[key], style.line_style(at) | {"width": 2 + (at == 0)}
                )
                for at, (key, view) in enumerate(views.items())
            ]
            shapes = [style.level_line(100)] * (name == "loading")
            figure = style.time_figure(
                time, f"{title} ({unit})", traces, yaxis=spanning(aligned, 20 * least), shapes=shapes
            )
            yield Chart(name, title, "", figure)
