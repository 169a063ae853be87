"""What storage held and earned, in all and unit by unit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.messages import counted
from studies.analysis.wording import column, number
from studies.report.charts.controller import plan_lines, sampled_plans
from studies.report.charts.over_time import MAX_CELL_ROWS, heat_map, run_figure
from studies.report.charts.overlays import reference_energy, stored_energy
from studies.report.charts.style import BLUE, INK, curve, line_style
from studies.report.panels import Chart, Panel, Table
from studies.report.view import RunView, largest

_MAX_LINES = 7


def storage_panels(view: RunView) -> Iterator[Panel]:
    if not view.summary["storage_capacity_mwh"] > 0:
        return
    yield _energy(view)
    discharged = view.hours @ view.values("storage", "discharge_mw")
    if len(discharged) > 1 and len(view.hours) > 1 and view.equipment:
        yield _each_unit(view, view.equipment.storage.energy_mwh, discharged)
    yield _earnings(view, discharged)


def _energy(view: RunView) -> Chart:
    actual, traces, time = stored_energy(view.result), [], view.time
    if view.summary["command"] == "run":
        lines = [
            ([plan["time_h"].iloc[0], *plan["end_h"]], [actual.iloc[plan["step"].iloc[0]], *plan["energy_mwh"]])
            for plan in sampled_plans(view)
        ]
        traces.append(plan_lines(view, "Successive plans", lines))
    if view.steps["reference_mwh"].notna().any():
        reference = reference_energy(view.result).iloc[:: view.steps_per_period]
        traces.append(
            curve("Reference", time.at(reference.index), reference, {"color": INK, "dash": "dash", "width": 1})
        )
    actual = actual.iloc[np.round(view.edges_h / view.step_h).astype(int)]
    traces.append(curve("Stored", time.at(actual.index), actual, {"color": BLUE, "width": 3}))
    capacity = view.summary["storage_capacity_mwh"]
    units = counted(len(view.elements("storage")), "unit")
    axis = {"autorangeoptions": {"include": [0, capacity]}}
    figure = run_figure(view, "Stored energy (MWh)", traces, yaxis=axis)
    return Chart("energy", "Stored energy", f"{units}, with a capacity of {number(capacity)} MWh.", figure)


def _each_unit(view: RunView, capacity_mwh: Floats, discharged: Floats) -> Chart:
    full = np.where(capacity_mwh > 0, capacity_mwh, np.nan) / 100
    caption = "The energy in each unit, as a share of its capacity."
    if len(full) <= _MAX_LINES:
        lasts = np.round(view.edges_h[1:] / view.step_h).astype(int) - 1
        first, rest = (
            view.at_steps("storage", "initial_mwh", np.array([0])),
            view.at_steps("storage", "energy_mwh", lasts),
        )
        share, x = np.vstack([first, rest]) / full, view.time.at(view.edges_h)
        traces = [curve(label, x, share[:, at], line_style(at)) for at, label in enumerate(view.labels("storage"))]
        figure = run_figure(view, "State of charge (%)", traces, yaxis={"range": [-3, 103]})
    else:
        chosen = largest(discharged, MAX_CELL_ROWS // 2, above=-1)
        caption += f" These are the {len(chosen)} of {len(full):,} that discharged most." * (len(chosen) < len(full))
        figure = heat_map(
            view, "storage", chosen, view.values("storage", "energy_mwh") / full, "% full", zmin=0, zmax=100
        )
    return Chart("storage_units", "State of charge by unit", caption, figure)


def _earnings(view: RunView, discharged: Floats) -> Table:
    revenue, profit = view.summed("storage", "revenue"), view.summed("storage", "profit")
    if np.isnan(revenue).all() and view.steps_per_period == 1:  # format 1 did not store it
        buses = pd.Index(view.elements("buses")["bus"]).get_indexer(view.elements("storage")["bus"])
        sold = view.values("storage", "discharge_mw") - view.values("storage", "charge_mw")
        revenue = view.hours @ (sold * np.nan_to_num(view.values("buses", "price")[:, buses]))
    ends = [
        view.at_steps("storage", name, np.array([step]))[0]
        for name, step in (("initial_mwh", 0), ("energy_mwh", len(view.steps) - 1))
    ]
    rows: dict[str, list[str]] = {"Unit": view.labels("storage"), "Revenue ($)": column(revenue, 0)}
    if (abs(profit - revenue) >= 0.5).any():
        rows["After its costs ($)"] = column(profit, 0)
    if view.equipment:
        units = view.equipment.storage
        rows |= {"Power (MW)": column(units.power_mw), "Capacity (MWh)": column(units.energy_mwh)}
    rows |= {"Charged (MWh)": column(view.hours @ view.values("storage", "charge_mw"))}
    rows |= {"Discharged (MWh)": column(discharged), "At the start (MWh)": column(ends[0])}
    rows |= {"At the end (MWh)": column(ends[1])}
    table = pd.DataFrame(rows).iloc[np.argsort(-np.nan_to_num(revenue), kind="stable")]
    caption = "Revenue is sales less purchases at the price of the unit's bus, whatever energy is left at the end."
    return Table("storage", "Storage earnings", caption, table)
