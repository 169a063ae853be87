"""The report that says what one or more runs changed against the first."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from grid.errors import InputError
from grid.messages import duration, listed
from opf.devices import COST_ITEMS
from sim import Result
from sim.recording.tolerances import cost_tolerance
from studies.analysis.accounts import EnergyPrices, total_cost
from studies.analysis.wording import MISSING, cost_name, dollars, fixed, number, percent, plain
from studies.report.charts import overlays
from studies.report.charts.changes import Views, cost_changes, element_changes, same_elements, series_changes
from studies.report.charts.style import as_text, bars, colour, new_figure, time_figure
from studies.report.panels import Chart, Page, Panel, Table, shown_if
from studies.report.time_axis import TimeAxis
from studies.report.view import RunView, lowest

_LONGEST_SETTING = 160


def comparison_page(results: Mapping[str, Result]) -> Page:
    for name, result in results.items():
        if (command := result.summary["command"]) not in ("run", "solve"):
            raise InputError(f"{name}: only runs and solves can be compared; report this {command} alone")
        if result.summary["status"] not in ("ok", "degraded"):
            raise InputError(f"{name}: there is no result to compare ({result.summary['message']}); leave it out")
    views = {name: RunView(result) for name, result in results.items()}
    first, *others = views
    missing = _end_energy_costs(views)
    costs = pd.Series({name: total_cost(view.summary) + missing[name] for name, view in views.items()})
    changes = [_change(views, costs, name) for name in others]
    return Page(
        subject=f"comparison of {listed(f'“{name}”' for name in others)} with “{first}”",
        answer=changes[0] if len(others) == 1 else _cheapest(costs),
        warnings=_warnings(views),
        findings=[_cheapest(costs)] if len(others) == 1 else changes,
        panels=[_totals(views, missing, costs), _settings(views), *_charts(views, missing, costs)],
        footer="Net cost is the total cost, plus that of the stored energy that is missing at the end.",
    )


def _end_energy_costs(views: Views) -> dict[str, float]:
    """One set of prices for all that have the first's units, or equal shortfalls would be charged unequally."""
    first, costs = next(iter(views.values())), dict.fromkeys(views, 0.0)
    for name, view in views.items():
        if len(view.elements("storage")) and view.equipment:
            priced = first if first.equipment and same_elements(first, view, "storage") else view
            costs[name] = EnergyPrices.closing(priced.result).cost(view.result.storage)
    return costs


def _share(change: float, base: float) -> str:
    return f" ({percent(100 * abs(change / base), 2 * (abs(change) < abs(base)))})" if base else ""


def _cheapest(costs: pd.Series) -> str:
    (best, least), (second, next_least) = costs.sort_values(kind="stable").head(2).items()
    if next_least - least <= cost_tolerance(abs(least)):
        tied = listed(f"“{name}”" for name in costs.index[costs - least <= cost_tolerance(abs(least))])
        return f"{tied} tie for the lowest net cost, {dollars(least)}, within the solver's tolerance."
    margin = f"{dollars(next_least - least)}{_share(next_least - least, next_least)}"
    return f"“{best}” has the lowest net cost, {dollars(least)}, which is {margin} below that of “{second}”."


def _change(views: Views, costs: pd.Series, name: str) -> str:
    first = next(iter(views))

    def change(key: str) -> tuple[float, str]:
        difference = views[name].summary[key] - views[first].summary[key]
        return abs(difference), "more" if difference > 0 else "less"

    extra = costs[name] - costs[first]
    clauses = [f"costs {dollars(abs(extra))}{_share(extra, costs[first])} {'more' if extra > 0 else 'less'}"]
    if abs(extra) <= cost_tolerance(abs(costs[first])):
        clauses = ["costs the same"]
    for key, least, words in (
        ("unserved_mwh", 1e-3, lambda size, way: f"sheds {number(size)} MWh {way} load"),
        ("violation_h", 1e-6, lambda size, way: f"spends {duration(size)} {way} outside limits"),
        ("wind_curtailed_mwh", 0.05, lambda size, way: f"curtails {number(size)} MWh {way} wind and solar"),
    ):
        clauses += [words(*change(key))] * (change(key)[0] > least)
    own, base = (views[key].summary.get("worst_trip_loading_pct") or 0 for key in (name, first))
    trip = f" Just after a trip, a branch carries {percent(own, 0)} of its rating." * (own > max(base, 100) + 0.5)
    return f"Against “{first}”, “{name}” {listed(clauses)}.{trip}"


def _warnings(views: Views) -> list[str]:
    first, warnings = next(iter(views.values())), []
    loads = [view.step_h * view.steps.base_load_mw.sum() for view in views.values()]
    if np.ptp(loads) > 1e-6 * max(map(abs, loads)):
        warnings.append("These runs do not serve the same load, so their costs differ for that reason too.")
    for name, view in views.items():
        if unlike := [table for table in ("buses", "branches") if not same_elements(first, view, table)]:
            warnings.append(
                f"“{name}” has other {listed(unlike)} than the first run, so they are not compared one by one."
            )
        if view.missing:
            warnings.append(
                f"The network of “{name}” cannot be read, so its stored energy is not priced: {view.missing}"
            )
        if view.summary["status"] != "ok":
            warnings.append(f"“{name}” is degraded: {view.summary['message']}")
    return warnings


def _totals(views: Views, missing: Mapping[str, float], costs: pd.Series) -> Table:
    def figure(key: str) -> list[float]:
        return [np.nan if view.summary.get(key) is None else view.summary[key] for view in views.values()]

    def each(measure: Callable[[RunView], Any]) -> list[float]:
        return list(map(measure, views.values()))

    measures = {f"{cost_name(item)} ($)": (np.nan_to_num(figure(item)).tolist(), 0) for item in COST_ITEMS}
    measures |= {
        "Energy missing at the end ($)": (list(missing.values()), 0),
        "Net cost ($)": (costs.tolist(), 0),
        "Load (MWh)": (figure("load_mwh"), 1),
        "Unserved load (MWh)": (figure("unserved_mwh"), 2),
        "Losses (MWh)": (figure("losses_mwh"), 1),
        "Renewables curtailed (MWh)": (figure("wind_curtailed_mwh"), 1),
        "Storage discharged (MWh)": (figure("storage_discharged_mwh"), 1),
        "Emissions (t)": (figure("emissions_t"), 1),
        "Mean price ($/MWh)": (each(lambda view: view.run_price), 2),
        "Congestion rent ($)": (figure("congestion_rent"), 0),
        "Highest loading (%)": (figure("worst_loading_pct"), 1),
        "Loading just after a trip (%)": (figure("worst_trip_loading_pct"), 1),
        "Lowest voltage (p.u.)": (each(lambda view: lowest(view.values("buses", "vm_pu", "min").ravel(), 0)), 3),
        "Time outside limits (h)": (figure("violation_h"), 2),
    }

    rows = []
    for title, ((first, *others), decimals) in measures.items():
        if np.nan_to_num([first, *others]).round(decimals).any():
            pairs = [(fixed(value, decimals), fixed(value - first, decimals, "+")) for value in others]
            rows.append([title, fixed(first, decimals), *(cell for pair in pairs for cell in pair)])
    first, *others = views
    columns = ["", first, *(title for name in others for title in (name, "Change"))]
    return Table("totals", "Totals", "", pd.DataFrame(rows, columns=columns), len(others) > 1, totals=["Net cost ($)"])


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Each setting under the key that --set would use. An event is one setting."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        yield key, plain(value)
    elif key.startswith("events."):
        yield key, ", ".join(f"{name}: {plain(item)}" for name, item in value.items() if item not in (None, False))
    else:
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}".lstrip("."))


def _settings(views: Views) -> Table:
    """The keys that differ. Files are told apart by their content."""
    columns = {}
    for name, view in views.items():
        with suppress(InputError):
            hashes = {key: text[:8] for key, text in view.summary["input_hashes"].items() if key.startswith("inputs/")}
            columns[name] = dict(_flattened(view.result.equipment.settings, "")) | {
                f"Hash of {key}": text for key, text in hashes.items()
            }
    table = pd.DataFrame(columns).drop(index="report", errors="ignore").replace(["null", "[]"], np.nan).fillna(MISSING)
    table = table[table.nunique(axis=1) > 1].map(
        lambda text: text[:_LONGEST_SETTING] + "…" * (len(text) > _LONGEST_SETTING)
    )
    table.insert(0, "Key", table.index, allow_duplicates=True)
    return Table("settings", "Settings that differ", "", table, wide=len(views) > 2)


def _charts(views: Views, missing: Mapping[str, float], costs: pd.Series) -> Iterator[Panel]:
    lines, time = {name: [view.result] for name, view in views.items()}, TimeAxis.of(v.result for v in views.values())
    extra = bars("", list(map(as_text, views)), (costs - costs.min()).to_numpy(), list(map(colour, range(len(costs)))))
    figure = new_figure("Run", "Extra net cost ($)", [extra], xaxis={"type": "category"})
    differ = np.ptp(costs) > cost_tolerance(costs.abs().max())
    yield Chart("net_cost", "Net cost above the cheapest", "", figure, place=shown_if(len(views) > 2 and differ))
    yield from cost_changes(views, missing)
    figure = time_figure(time, "Cost ($/h)", overlays.cost_traces(time, lines))
    yield Chart("cost", "Cost", "All items together.", figure, place=shown_if(len(figure["data"][0]["x"]) > 2))
    yield from element_changes(views)
    yield from series_changes(views, time)
    figure = time_figure(time, "Stored energy (MWh)", overlays.energy_traces(time, lines))
    stores = any(view.summary["storage_capacity_mwh"] for view in views.values())
    yield Chart("energy", "Stored energy", "All units together.", figure, place=shown_if(stores))
    yield Chart(
        "timing", "Solve times", "", overlays.timing_figure("Run", overlays.timing_traces(lines)), place="folded"
    )
