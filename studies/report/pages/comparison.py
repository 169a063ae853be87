"""The report that sets several runs side by side."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from grid.errors import InputError
from sim import Result, load_result
from sim.output.folder import read_summary
from studies.analysis.accounts import EnergyPrices, net_cost
from studies.analysis.wording import dollars, number, percent
from studies.report.charts import overlays
from studies.report.charts.style import Chart, as_text, colour, new_figure, time_figure
from studies.report.pages.document import Page


def _named(folders: Sequence[Path]) -> dict[str, Result]:
    """Each by the part of its path that tells it from the others."""
    for folder in folders:
        summary = read_summary(folder)
        if summary["command"] not in ("run", "solve"):
            raise InputError(f"{folder}: only runs and solves can be compared; report this {summary['command']} alone")
        if summary["status"] not in ("ok", "degraded"):
            raise InputError(f"{folder}: there is no result to compare ({summary['message']}); leave it out")
    paths = [folder.resolve() for folder in folders]
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)}: this folder is named twice; name each once")
    common = os.path.commonpath([path.parent for path in paths])
    return {path.relative_to(common).as_posix(): load_result(path) for path in paths}


def comparison_page(folders: Sequence[Path]) -> Page:
    results = _named(folders)
    first = next(iter(results.values()))
    prices = EnergyPrices.closing(first)

    def cost_of(result: Result) -> float:
        """One set of prices for all that have the first's units, or equal shortfalls would be charged unequally."""
        same_units = set(result.storage["name"]) == set(prices.excess.index)
        return net_cost(result, prices if same_units else None)["net_cost"]

    costs = pd.Series({name: cost_of(result) for name, result in results.items()})
    (best, least), (second, next_least) = costs.sort_values(kind="stable").head(2).items()
    margin = f"{dollars(next_least - least)} ({percent(100 * (next_least - least) / (abs(next_least) or 1))}) below"
    lines = {name: [result] for name, result in results.items()}
    extra = go.Bar(x=list(map(as_text, results)), y=costs - least, marker_color=list(map(colour, range(len(costs)))))
    charts = [
        Chart(
            "net_cost",
            "Net cost above the cheapest",
            "Generation, unserved load, and the energy missing at the end.",
            new_figure("Run", "Extra net cost ($)", [extra], xaxis_type="category"),
        ),
        Chart(
            "energy",
            "Stored energy",
            "All units together.",
            time_figure("Stored energy (MWh)", overlays.energy_traces(lines)),
        ),
        Chart("cost", "Cost", "Generation and unserved load.", time_figure("Cost ($/h)", overlays.cost_traces(lines))),
        Chart(
            "timing",
            "Solve times",
            "Every solve.",
            overlays.timing_figure("Run").add_traces(overlays.timing_traces(lines)),
        ),
    ]
    summaries = pd.DataFrame({name: result.summary for name, result in results.items()}).T
    warnings = [f"{name} is degraded: {row['message']}" for name, row in summaries.iterrows() if row["status"] != "ok"]
    loads = summaries["load_mwh"].astype(float)
    if summaries["network"].nunique() > 1 or loads.max() - loads.min() > 1e-6 * loads.max():
        warnings.insert(0, "These runs do not serve the same load, so their costs differ for that reason too.")
    columns = {
        "cost": "Generation ($)",
        "unserved_mwh": "Unserved (MWh)",
        "wind_curtailed_mwh": "Curtailed (MWh)",
        "final_energy_mwh": "Stored at the end (MWh)",
        "violation_h": "Outside limits (h)",
        "wall_s": "Time (s)",
    }
    table = {"Run": list(results), "Net cost ($)": costs.map(number)} | {
        title: summaries[key].map(number) for key, title in columns.items()
    }
    return Page(
        subject=f"comparison of {len(results)} runs",
        answer=f"“{best}” has the lowest net cost, {dollars(least)}, which is {margin} that of “{second}”.",
        warnings=warnings,
        charts=charts,
        tables={"Runs": pd.DataFrame(table)},
    )
