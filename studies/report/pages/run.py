"""The report of one run, solve or plan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from grid.messages import listed
from sim import Result
from sim.recording.adequacy import WARNING
from studies.analysis.wording import counted, dollars, number, percent
from studies.report.charts.run import run_charts
from studies.report.charts.trials import plan_charts
from studies.report.pages.document import Page, provenance

Summary = Mapping[str, Any]
_MAX_ROWS = 200


def run_page(result: Result) -> Page:
    summary = result.summary
    solved = summary["finished"] and summary["status"] in ("ok", "degraded")
    horizon = f", {summary['horizon_h']:g}-hour horizon" * (summary["command"] == "run")
    return Page(
        subject=f"{summary['command']} of {summary['network']}: {summary['method']}{horizon}",
        answer=_answer(summary) if solved else _no_answer(result),
        warnings=_warnings(summary),
        findings=_security(summary),
        key_figures=_key_figures(summary) if solved else {},
        charts=list(run_charts(result)),
        tables={
            "Events": _events(summary),
            "Just after each trip, before any redispatch": _trips(result.trips),
            "Fallbacks": _fallbacks(result.steps),
            "Limits broken": _violations(result),
            "Notes on the inputs": pd.DataFrame({"Note": summary["notes"]}),
        },
        footer=provenance(summary),
    )


def _warnings(summary: Summary) -> list[str]:
    """A run that is `ok` has a message if it broke a limit, even if only at the moment of a trip."""
    found = [note.removeprefix(WARNING) for note in summary["notes"] if note.startswith(WARNING)]
    if summary["status"] == "degraded":
        return [f"Degraded: {summary['message']}", *found]
    return [summary["message"]] * bool(
        summary["finished"] and summary["command"] == "run" and summary["message"]
    ) + found


def _no_answer(result: Result) -> str:
    summary = result.summary
    if not summary["finished"]:
        return f"After {counted(len(result.steps), 'step')}, {summary['message']}."
    return _failure(summary)


def _failure(summary: Summary) -> str:
    opening = "There is no feasible solution" if summary["status"] == "infeasible" else "The solve failed"
    return f"{opening}: {summary['message'].rstrip('.')}."


def _answer(summary: Summary) -> str:
    hours = f"{summary['steps'] * summary['step_h']:g}-hour"
    if summary["command"] == "run":
        clauses = [f"The {hours} run cost {dollars(summary['cost'])}"]
    else:
        clauses = [f"The {hours} dispatch costs {dollars(summary['cost'])}"]
    past = summary["command"] == "run"
    if summary["unserved_mwh"] > 1e-3:
        shed = f"{number(summary['unserved_mwh'])} MWh of load unserved (a further {dollars(summary['unserved_cost'])})"
        clauses.append(f"{'left' if past else 'leaves'} {shed}")
    else:
        clauses.append(f"{'served' if past else 'serves'} all load")
    if summary["surplus_mwh"] > 1e-3:
        clauses.append(f"{'had' if past else 'has'} {number(summary['surplus_mwh'])} MWh of surplus")
    if summary["violation_h"] > 0:
        clauses.append(f"{'broke' if past else 'breaks'} a limit for {number(summary['violation_h'])} h")
    else:
        clauses.append(f"{'kept' if past else 'keeps'} every limit" + " once redispatched" * bool(summary.get("trips")))
    answer = listed(clauses)
    if summary.get("lower_bound") is not None and not past:
        answer += f"; no dispatch has an objective below {dollars(summary['lower_bound'])}"
    elif summary["storage_discharged_mwh"] > 1e-3:
        answer += f"; storage {'gave' if past else 'gives'} back {number(summary['storage_discharged_mwh'])} MWh"
    return f"{answer}."


def _key_figures(summary: Summary) -> dict[str, str]:
    figures = {
        "Generation cost": dollars(summary["cost"]),
        "Unserved load": f"{number(round(summary['unserved_mwh'], 3))} MWh",
    }
    if summary["wind_available_mwh"] > 0:
        figures["Wind curtailed"] = percent(100 * summary["wind_curtailed_mwh"] / summary["wind_available_mwh"], 1)
    if summary["storage_capacity_mwh"] > 0:
        figures["Stored (MWh)"] = f"{summary['initial_energy_mwh']:,.0f} → {summary['final_energy_mwh']:,.0f}"
    if summary["worst_loading_pct"]:
        figures["Highest loading"] = percent(summary["worst_loading_pct"], 1)
    if summary.get("worst_trip_loading_pct"):
        figures["Loading after a trip"] = percent(summary["worst_trip_loading_pct"], 1)
    if summary.get("gap") is not None:
        figures["Gap to the bound"] = percent(100 * summary["gap"], 3)
    if summary["median_solve_s"] is not None:
        figures["Median solve" if summary["command"] == "run" else "Solve"] = f"{number(summary['median_solve_s'])} s"
    return figures


def _security(summary: Summary) -> list[str]:
    if summary.get("violation_bound") is None or summary.get("scenarios") is None:
        return []
    finding = (
        f"{number(summary['support_scenarios'])} of {counted(summary['scenarios'], 'scenario')} shape the solution, "
        f"which bounds the probability of a violation by {percent(100 * summary['violation_bound'])}"
    )
    if summary.get("violation_rate") is not None:
        finding += f"; on fresh scenarios it measured {percent(100 * summary['violation_rate'])}"
    return [f"{finding}."]


def _events(summary: Summary) -> pd.DataFrame:
    rows = [
        (
            event["description"],
            f"{event['start_h']:g}",
            "the end" if event["end_h"] is None else f"{event['end_h']:g}",
            "yes" if event["announced"] else "no",
        )
        for event in summary["events"]
    ]
    return pd.DataFrame(rows, columns=["Event", "From (h)", "Until (h)", "Announced"])


def _trips(trips: pd.DataFrame) -> pd.DataFrame:
    headings = {"time_h": "Time (h)", "event": "Event", "power_flow": "Power flow"}
    headings |= {"max_loading_pct": "Highest loading (%)", "min_vm_pu": "Lowest voltage (p.u.)"}
    headings |= {"max_vm_pu": "Highest voltage (p.u.)", "unserved_mw": "Unserved (MW)"}
    worst = trips.dropna(subset="min_vm_pu").nlargest(_MAX_ROWS, "max_loading_pct").sort_index()
    return worst[list(headings)].round(3).round({"max_loading_pct": 1}).rename(columns=headings)


def _fallbacks(steps: pd.DataFrame) -> pd.DataFrame:
    rows = steps.loc[steps["fallback"] != "", ["step", "time_h", "fallback", "message"]].round(3).head(_MAX_ROWS)
    return rows.set_axis(["Step", "Time (h)", "Fallback", "Cause"], axis=1)


def _violations(result: Result) -> pd.DataFrame:
    """One row an element and kind, those outside their limits longest first."""
    keys, columns = ["kind", "element", "unit"], ["kind", "element", "unit", "size"]
    parts = [
        piece.groupby(keys)["size"].agg(["max", "count"])
        for piece in result.pieces("violations", columns)
        if len(piece)
    ]
    if not parts:
        return pd.DataFrame()
    totals = pd.concat(parts).groupby(level=keys).agg({"max": "max", "count": "sum"})
    rows = [
        (
            kind.replace("_", " "),
            f"{'bus' if 'voltage' in kind else 'branch'} {element}",
            f"{size:.3g} {unit}",
            number(count * result.summary["step_h"]),
        )
        for (kind, element, unit), size, count in totals.nlargest(_MAX_ROWS, ["count", "max"]).itertuples()
    ]
    return pd.DataFrame(rows, columns=["Kind", "Where", "Largest", "Time (h)"])


def plan_page(folder: Path, summary: Summary) -> Page:
    subject = f"wind plan for {summary.get('network', folder.name)}"
    if summary["status"] not in ("ok", "degraded"):
        return Page(subject, _failure(summary), footer=provenance(summary))
    sites = pd.read_parquet(folder / "sites.parquet")
    hosted = f"{number(summary['wind_hosted_mw'])} MW"
    allowed = f"{number(sites['capacity_mw'].sum())} MW"
    shown = sites[["name", "bus", "capacity_mw", "hosted_mw"]].round(1)
    return Page(
        subject,
        f"The {counted(len(sites), 'site')} can host {hosted} of wind, of the {allowed} allowed.",
        warnings=[f"Degraded: {summary['message']}"] * (summary["status"] == "degraded"),
        findings=_security(summary),
        key_figures={
            "Wind hosted": hosted,
            "Generation cost": dollars(summary["cost"]),
            "Reserve cost": dollars(summary["reserve_cost"]),
            "Time": f"{number(summary['wall_s'])} s",
        },
        charts=list(plan_charts(sites)),
        tables={
            "Sites": shown.set_axis(["Site", "Bus", "Allowed (MW)", "Hosted (MW)"], axis=1),
            "Notes on the inputs": pd.DataFrame({"Note": summary["notes"]}),
        },
        footer=provenance(summary),
    )
