"""Who supplied the load: the dispatch by fuel or unit, commitment, reserves and flexible demand."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from grid.arrays import Floats
from sim.recording.tolerances import DEGRADED_MW
from studies.analysis.wording import column, dollars
from studies.report.charts.over_time import MAX_CELL_ROWS, heat_map, run_figure, stacked_area, step_line
from studies.report.charts.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    YELLOW,
    colour,
    translucent,
)
from studies.report.panels import MAX_ROWS, Chart, Panel, Table, Trace, shown_if
from studies.report.view import RunView, highest, largest, lowest

_NAMED_UNITS = 6
_MUTED = ("#55616e", "#a08c78", "#8794a1", "#c4b39f", "#6f6259", "#aab4be", "#8c7f9c", "#7f9a94")
_OTHER = "#d3d9df"
_FUEL_NAMES = {"ng": "Natural gas", "gas": "Natural gas", "dfo": "Distillate oil", "rfo": "Residual oil", "": "Other"}
_FUEL_COLOURS = {"Wind": GREEN, "Solar": YELLOW, "Hydro": SKY, "Nuclear": "#8c7f9c", "Coal": "#4a4f55"}
_FUEL_COLOURS |= {"Natural gas": "#c4a484", "Oil": "#7a4a32", "Other": _OTHER, "Generators": "#b4bec8"}


def dispatch_panels(view: RunView) -> Iterator[Panel]:
    yield _dispatch(view)
    yield from _units(view)
    yield from _commitment(view)
    yield from _reserves(view)
    yield from _flexible_demand(view)


def _sources(view: RunView) -> tuple[dict[str, Floats], str]:
    """(periods,) MW supplied under each name, from the bottom of the stack up, and how generators are grouped."""
    supplied = view.derived("generators", ["p_mw"], lambda rows: rows.p_mw.clip(lower=0))
    energy, sources = view.hours @ supplied, defaultdict[str, Floats](lambda: np.zeros(len(supplied)))
    fuels: Any = view.equipment.network.generators.fuel[: len(energy)] if view.equipment else []
    if any(fuels):
        for fuel, output in zip(fuels, supplied.T, strict=True):
            sources[_FUEL_NAMES.get(fuel.lower(), fuel[:1].upper() + fuel[1:])] += output
        steadiest = sorted(sources, key=lambda name: sources[name].std() / (sources[name].mean() or 1))
        return {name: sources[name] for name in steadiest}, " by fuel"
    named = largest(energy, _NAMED_UNITS + (np.count_nonzero(energy) == _NAMED_UNITS + 1))
    if energy[named].sum() < 0.3 * energy.sum():
        return {"Generators": supplied.sum(axis=1)}, ""
    for at in named:
        sources[view.label("generators", at)] += supplied[:, at]
    return {**sources, "Other generators": np.delete(supplied, named, axis=1).sum(axis=1)}, " by unit"


def _dispatch(view: RunView) -> Chart:
    steps, (sources, grouping), sites = view.steps, _sources(view), view.values("wind", "p_mw")
    is_solar = view.equipment.is_solar if view.equipment else np.zeros(sites.shape[1], bool)
    for name, chosen in (("Wind" if view.equipment else "Wind and solar", ~is_solar), ("Solar", is_solar)):
        sources[name] = sources.pop(name, 0) + sites @ chosen
    spare, known = cycle(_MUTED), _FUEL_COLOURS | {"Other generators": _OTHER, "Wind and solar": GREEN}
    # What flows out of the network has a stack of its own, so that an export cannot cover the charging.
    exported = view.derived("generators", ["p_mw"], lambda rows: rows.p_mw.clip(upper=0)).sum(axis=1)
    layers = [(name, power, known.get(name) or next(spare), "supply", "") for name, power in sources.items()]
    layers += [
        ("Discharge", view.total(steps.discharge_mw), BLUE, "supply", ""),
        ("Unserved", view.total(steps.unserved_mw), VERMILION, "supply", "x"),
        ("Curtailed", view.total((steps.wind_available_mw - steps.wind_mw).clip(lower=0)), GREEN, "supply", "/"),
        ("Charge", -view.total(steps.charge_mw), ORANGE, "demand", ""),
        ("Export or pumping", exported, PURPLE, "demand", ""),
        ("Surplus", -view.total(steps.surplus_mw), VERMILION, "demand", "/"),
    ]
    traces = [stacked_area(view, *parts) for parts in layers if abs(parts[1]).max() > DEGRADED_MW]
    traces.append(step_line(view, "Load", view.total(steps.load_mw), {"color": INK}))
    caption = "Supply above the load goes to losses, and to what is drawn below zero."
    if steps.surplus_mw.max() > DEGRADED_MW:
        caption += " Surplus is output beyond this supply, which the network could not take."
    figure = run_figure(view, "Power (MW)", traces, labelled=True, height=400)
    return Chart("dispatch", f"Dispatch{grouping}", caption, figure, wide=True, place=shown_if(len(view.hours) > 1))


def _units(view: RunView) -> Iterator[Panel]:
    output, running = view.values("generators", "p_mw"), view.values("generators", "in_service") > 0
    size = highest(abs(output), 0)
    if view.equipment:
        capacity = view.equipment.network.generators.p_max_mw[: len(size)]
        size = np.where(np.isfinite(capacity), np.maximum(capacity, size), size)
    used = np.flatnonzero(highest(abs(output), 0) > DEGRADED_MW)
    if len(used) < 1 + (len(view.hours) > 1):
        return
    if len(view.hours) > 1:
        movement = abs(np.diff(output, axis=0)).sum(axis=0)
        chosen = np.sort(used[largest(movement[used], MAX_CELL_ROWS * 2 // 3, above=-1)])
        share = np.where(running, 100 * output / np.where(size > 0, size, 1), np.nan)
        caption = "As a share of the unit's maximum. A blank is out of service."
        caption += f" These are the {len(chosen)} of {len(used):,} units that moved most." * (len(chosen) < len(used))
        figure = heat_map(
            view, "generators", chosen, share, "% of maximum", zmin=min(0, np.nanmin(share[:, chosen])), zmax=100
        )
        yield Chart("units", "Output of each generator", caption, figure)
    yield _unit_table(view, output, size)


def _unit_table(view: RunView, output: Floats, size: Floats) -> Table:
    energy = view.hours @ output
    chosen = largest(abs(energy), MAX_ROWS, DEGRADED_MW)
    rows = {"Generator": [view.label("generators", at) for at in chosen]}
    rows["Energy (MWh)"] = column(energy[chosen])
    rows["Capacity factor (%)"] = column(100 * energy[chosen] / (size[chosen] * view.hours.sum()), 0)
    for name in ("revenue", "profit"):
        if np.isfinite(money := view.summed("generators", name)).any():
            rows[f"{name.capitalize()} ($)"] = column(money[chosen], 0)
    caption = "Those that produced most come first." + " Revenue is at the price of the unit's bus." * (
        "Revenue ($)" in rows
    )
    return Table("generators", "Generators", caption, pd.DataFrame(rows), wide=False)


def _commitment(view: RunView) -> Iterator[Chart]:
    """A unit that an outage alone took out is no matter of commitment."""
    running = view.values("generators", "in_service")
    switched = lowest(running, 0) < highest(running, 0)
    if view.equipment is None:
        return
    for event in view.equipment.events:
        if event.type == "generator_outage":
            switched[event.targets[event.targets < len(switched)]] = False
    if not (switched.any() or view.summary.get("startup_cost")):
        return
    units, firm = view.equipment.network.generators, np.arange(running.shape[1])
    firm = np.setdiff1d(firm, view.equipment.varying_generators)
    on, output = running[:, firm], view.values("generators", "p_mw")[:, firm]
    traces: list[Trace] = [
        step_line(view, "Minimum", on @ units.p_min_mw[firm], {"color": GREY, "width": 1}),
        step_line(view, "Maximum", on @ np.nan_to_num(units.p_max_mw[firm], posinf=0), {"color": BLUE})
        | {"fill": "tonexty", "fillcolor": translucent(BLUE, 0.1)},
        step_line(view, "Output", output.sum(axis=1), {"color": INK}),
    ]
    caption = (
        f"Of the units that were on: from {on.sum(axis=1).min():.0f} to {on.sum(axis=1).max():.0f} of {len(firm):,}."
    )
    caption += " Those whose limits follow a series are left out." * (len(firm) < running.shape[1])
    if startup_cost := view.summary.get("startup_cost"):
        caption += f" Start-ups cost {dollars(startup_cost)}."
    yield Chart("committed_capacity", "Committed capacity", caption, run_figure(view, "Power (MW)", traces))
    changing = np.flatnonzero(lowest(running, 0) < highest(running, 0))
    chosen = changing[largest(units.p_max_mw[changing], 2 * MAX_CELL_ROWS, above=-np.inf)]
    if len(chosen):
        chosen = chosen[np.argsort(-(view.hours @ running)[chosen], kind="stable")]
        look = {"zmin": 0, "zmax": 100, "colorscale": [[0, "#f1f4f6"], [1, BLUE]], "showscale": False}
        which = "units" if len(chosen) == len(changing) else f"{len(chosen)} largest of the {len(changing)} units"
        figure = heat_map(view, "generators", chosen, 100 * running, "% of the time on", **look)
        yield Chart("commitment", "Commitment", f"The {which} that started or stopped. Blue is on.", figure)


def _reserves(view: RunView) -> Iterator[Panel]:
    products = view.elements("reserves")
    if products.empty:
        return
    award, short, price = (view.values("reserves", name) for name in ("award_mw", "shortfall_mw", "price"))
    sign, traces = np.where(products["direction"] == "up", 1, -1), []
    for at, (name, direction) in enumerate(zip(products["product"], products["direction"], strict=True)):
        traces.append(stacked_area(view, name, sign[at] * award[:, at], colour(at), direction))
    for direction, way in (("up", 1), ("down", -1)):
        if (missing := short @ (sign == way)).max() > DEGRADED_MW:
            traces.append(stacked_area(view, f"Shortfall {direction}", way * missing, VERMILION, direction, "x"))
    caption = "What was held for each product." + " Downward reserve is below zero." * bool((sign < 0).any())
    yield Chart("reserves", "Reserves", caption, run_figure(view, "Reserve (MW)", traces, showlegend=True))
    share = view.hours / view.hours.sum()
    rows = {
        "Product": products["product"],
        "Direction": products["direction"],
        "Mean held (MW)": column(share @ award),
        "Shortfall (MWh)": column(view.hours @ short, 1),
        "Mean price ($/MW·h)": column(share @ price, 2),
    }
    yield Table("reserve_products", "Reserve products", "", pd.DataFrame(rows), wide=False)


def _flexible_demand(view: RunView) -> Iterator[Chart]:
    steps = view.steps
    parts = (
        ("Curtailed", steps.curtailed_mw, VERMILION, "lowered"),
        ("Put off", steps.shifted_mw.clip(lower=0), BLUE, "lowered"),
        ("Made up", steps.shifted_mw.clip(upper=0), ORANGE, "raised"),
    )
    traces = [
        stacked_area(view, name, view.total(mw), *look) for name, mw, *look in parts if mw.abs().max() > DEGRADED_MW
    ]
    if traces:
        figure = run_figure(view, "Load lowered (MW)", traces, showlegend=True)
        yield Chart("flexible_demand", "Flexible demand", "All flexible loads together.", figure)
