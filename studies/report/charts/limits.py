"""How near the network came to its limits: loading, congestion, voltages, trips and violations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.messages import duration
from sim.recording.tolerances import DEGRADED_MW
from studies.analysis.wording import column
from studies.report.charts.over_time import MAX_LINES, band, run_figure, step_line
from studies.report.charts.style import (
    BLUE,
    INK,
    curve,
    level_line,
    line_style,
    new_figure,
    row_bars,
    spanning,
)
from studies.report.panels import MAX_ROWS, Chart, Panel, Table, shown_if
from studies.report.view import RunView, highest, largest

AT_LIMIT_PCT, OVERLOADED_PCT = 99.5, 100.1
_OUTSIDE_PU = 1e-4


def limit_panels(view: RunView) -> Iterator[Panel]:
    is_snapshot = len(view.hours) == 1
    if view.steps.max_loading_pct.gt(0).any():
        yield _branches_at_once(view) if is_snapshot else _branches(view)
    yield _voltage_profile(view) if is_snapshot else _voltages(view)
    yield from _inverters(view)
    yield _congestion(view)
    yield _violations(view)


def _branches(view: RunView) -> Chart:
    """Of those that reach the same peak, the ones that stay there longest are drawn."""
    loading = view.values("branches", "loading_pct", "max")
    chosen = largest(highest(loading, 0).round() + loading.mean(axis=0) / 1e3, MAX_LINES)
    traces = [
        step_line(view, view.label("branches", row), loading[:, row], line_style(at)) for at, row in enumerate(chosen)
    ]
    axis = {"autorangeoptions": {"include": [0, 103]}}
    figure = run_figure(view, "Loading (% of rating)", traces, showlegend=True, shapes=[level_line(100)], yaxis=axis)
    return Chart("branches", "Most loaded branches", "Each by its row in the case, and its two buses.", figure)


def _voltages(view: RunView) -> Chart:
    traces, voltage = band(view, "vm_pu", BLUE), view.values("buses", "vm_pu")
    traces.append(step_line(view, "Median", pd.DataFrame(voltage).median(axis=1), {"color": BLUE}))
    worst = largest(highest(view.values("buses", "violation_pu", "max"), 0), MAX_LINES, _OUTSIDE_PU)
    traces += [
        step_line(view, view.label("buses", bus), voltage[:, bus], line_style(at + 1)) for at, bus in enumerate(worst)
    ]
    caption = "The buses named went furthest outside their limits." if len(worst) else "No bus left its limits."
    if view.equipment:
        buses = view.equipment.network.buses
        free = buses.in_service & (buses.vm_min_pu < buses.vm_max_pu)
        sides = [pd.Series(limit[free]).round(4).value_counts().index for limit in (buses.vm_min_pu, buses.vm_max_pu)]
        limits = {limit for side in sides for limit in side[:2]} | {*buses.vm_min_pu[worst], *buses.vm_max_pu[worst]}
        levels = [value for limit in sorted(limits) if 0 < limit < 2 for value in (limit, limit, np.nan)]
        x = view.time.at([0, view.time.span_h, view.time.span_h]) * (len(levels) // 3)
        traces.append(curve("Limits", x, levels, {"color": INK, "dash": "dot", "width": 1.2}, hoverinfo="skip"))
        caption += " Limits differ by bus, and the most common are drawn." * any(len(side) > 1 for side in sides)
    figure = run_figure(view, "Voltage magnitude (p.u.)", traces, yaxis=spanning(voltage, 0.02))
    return Chart("voltages", "Voltages", caption, figure, place=shown_if(voltage.shape[1] > 1))


def _branches_at_once(view: RunView) -> Chart:
    (loading,) = view.values("branches", "loading_pct")
    chosen = largest(loading, 3 * MAX_LINES)
    labels = [view.label("branches", row) for row in chosen]
    figure = row_bars(labels, {"": loading[chosen]}, "Loading (% of rating)", [BLUE], stacked=True)
    figure["layout"]["shapes"] = [level_line(100, "x")]
    return Chart("branches", "Most loaded branches", "Each by its row in the case, and its two buses.", figure)


def _voltage_profile(view: RunView) -> Chart:
    (voltage,), buses = view.values("buses", "vm_pu"), list(map(str, view.elements("buses")["bus"]))
    traces = [curve("Voltage", buses, voltage, {}, mode="markers", marker={"color": BLUE, "size": 5})]
    if view.equipment:
        limits, line = view.equipment.network.buses, {"color": INK, "dash": "dot", "width": 1.2, "shape": "hvh"}
        traces += [
            curve("Lower limit", buses, limits.vm_min_pu, line),
            curve("Upper limit", buses, limits.vm_max_pu, line),
        ]
    axes = {"xaxis": {"type": "category", "showgrid": False, "nticks": 12}, "yaxis": spanning(voltage, 0.02)}
    figure = new_figure("Bus", "Voltage magnitude (p.u.)", traces, hovermode="x unified", **axes)
    return Chart("voltages", "Voltages", "In the order of the case.", figure, place=shown_if(len(buses) > 1))


def _inverters(view: RunView) -> Iterator[Chart]:
    tables = [table for table in ("wind", "storage") if len(view.elements(table))]
    labels = [label for table in tables for label in view.labels(table)]
    mvar = np.hstack([np.zeros((len(view.hours), 0)), *(view.values(table, "q_mvar") for table in tables)])
    chosen = largest(highest(abs(mvar), 0), MAX_LINES, DEGRADED_MW)
    if len(chosen):
        traces = [step_line(view, labels[unit], mvar[:, unit], line_style(at)) for at, unit in enumerate(chosen)]
        figure = run_figure(view, "Reactive power (Mvar)", traces, showlegend=True)
        caption = "Of those that gave or took most. Above zero they raise the voltage."
        yield Chart("inverters", "Reactive power of inverters", caption, figure)


def _flow_mva(rows: pd.DataFrame) -> Floats:
    return np.maximum(np.hypot(rows.p_from_mw, rows.q_from_mvar), np.hypot(rows.p_to_mw, rows.q_to_mvar))


def _congestion(view: RunView) -> Table:
    """A plan that was made on a forecast may price a limit that the actual flow then just misses."""
    binding = view.derived(
        "branches",
        ["loading_pct", "shadow_price"],
        lambda rows: (rows.loading_pct >= AT_LIMIT_PCT) | (rows.shadow_price.abs() >= 0.01),
    )
    hours = view.hours @ binding
    if not hours.any():
        return Table("congestion", "", "", pd.DataFrame())
    flows = ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]
    rent = view.hours @ view.derived(
        "branches", ["shadow_price", *flows], lambda rows: rows.shadow_price * _flow_mva(rows)
    )
    priced, peak = np.isfinite(rent).any(), highest(view.values("branches", "loading_pct", "max"), 0)
    congested = np.flatnonzero(hours)
    chosen = congested[np.lexsort((-hours[congested], -np.nan_to_num(rent[congested]).round()))]
    rows = {"Branch": [view.label("branches", at) for at in chosen]}
    rows["Congested for"] = list(map(duration, hours[chosen]))
    caption = "Those that reached their rating, or whose rating had a price in the plan."
    if priced:
        shadow_price = highest(view.values("branches", "shadow_price", "max"), 0)
        rows["Rent ($)"] = column(rent[chosen], 0)
        rows["Highest shadow price ($/MVAh)"] = column(shadow_price[chosen], 2)
        caption += (
            " Rent is the shadow price times the flow in MVA. It need not add up to the congestion rent under Costs and"
            " payments, which is on active power and includes voltage limits."
        )
    rows["First at"] = [view.time.text(view.edges_h[np.argmax(binding[:, at] > 0)]) for at in chosen]
    rows["Highest loading (%)"] = column(peak[chosen], 1)
    if view.equipment:
        network = view.equipment.network
        rows["Rating (MVA)"] = column(network.branches.rating_mva[chosen])
        for title, end in (("From", network.branches.from_bus), ("To", network.branches.to_bus)):
            rows[title] = [view.label("buses", bus) for bus in end[chosen]]
    return Table("congestion", "Congested branches", caption, pd.DataFrame(rows))


def _violations(view: RunView) -> Table:
    """One row an element and kind, those outside their limits longest first."""
    keys = ["kind", "element", "unit"]
    parts = [
        piece.groupby(keys).agg(size=("size", "max"), count=("size", "count"), first=("step", "min"))
        for piece in view.result.pieces("violations", [*keys, "size", "step"])
        if len(piece)
    ]
    rows = []
    if parts:
        totals = pd.concat(parts).groupby(level=keys).agg({"size": "max", "count": "sum", "first": "min"})
        for (kind, element, unit), size, count, first in totals.nlargest(MAX_ROWS + 1, ["count", "size"]).itertuples():
            table = "branches" if kind in ("overload", "angle") else "generators"
            where = view.bus_label(element) if "voltage" in kind else view.label(table, element - 1)
            when = view.time.text(first * view.step_h), duration(count * view.step_h)
            rows.append((kind.replace("_", " ").capitalize(), where, f"{size:.3g} {unit.replace('pu', 'p.u.')}", *when))
    table = pd.DataFrame(rows, columns=["Kind", "Where", "Largest excess", "First at", "For"])
    return Table("violations", "Limits broken", "", table)
