"""The report of one run or solve."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid.messages import counted, duration, listed
from sim import Result
from studies.analysis.accounts import total_cost
from studies.analysis.wording import dollars, number, percent
from studies.report.charts.controller import controller_panels
from studies.report.charts.dispatch import dispatch_panels
from studies.report.charts.limits import limit_panels
from studies.report.charts.money import accounts_table, money_panels
from studies.report.charts.network import network_chart
from studies.report.charts.storage import storage_panels
from studies.report.charts.trips import trip_panels
from studies.report.pages.summaries import (
    Summary,
    failure,
    notes_table,
    provenance,
    security_findings,
    warnings_of,
)
from studies.report.panels import Page, Panel, Table
from studies.report.view import RunView, highest, lowest


def run_page(result: Result, step: int | None = None) -> Page:
    """With `step`, the map shows that step alone."""
    view, summary = RunView(result), result.summary
    solved = summary["finished"] and summary["status"] in ("ok", "degraded")
    warnings = warnings_of(summary)
    if view.missing and len(view.steps):
        warnings.append(f"The map, names and limits are left out, since the network cannot be read: {view.missing}")
    return Page(
        subject=_subject(view),
        answer=_answer(summary) if solved else _no_answer(view),
        warnings=warnings,
        findings=_findings(view),
        key_figures=_key_figures(view) if solved else {},
        panels=[*_panels(view, step), notes_table(summary)],
        footer=provenance(summary),
    )


def _panels(view: RunView, step: int | None) -> Iterator[Panel]:
    if view.steps.empty:
        return
    yield from network_chart(view, step)
    yield _events(view)
    for panels in (trip_panels, dispatch_panels, limit_panels, money_panels, storage_panels):
        yield from panels(view)
    yield accounts_table(view)
    yield from controller_panels(view)


def _subject(view: RunView) -> str:
    summary, clock = view.summary, view.time.clock
    parts = [f"{summary['command']} of {summary['network']}"]
    if clock is not None:
        date = f" on {clock.start.day} {clock.start:%B %Y}" * clock.is_dated
        parts.append(f"{duration(view.time.span_h)} from {clock.start:%H:%M}{date}")
    horizon = f", {duration(summary['horizon_h'])} horizon" * (summary["command"] == "run")
    return f"{', '.join(parts)} ({summary['method']}{horizon})"


def _no_answer(view: RunView) -> str:
    if not view.summary["finished"]:
        return f"After {counted(len(view.steps), 'step')}, {view.summary['message']}."
    return failure(view.summary)


def _answer(summary: Summary) -> str:
    """It opens with the cost of generation, which is the summary's `cost`, and adds the other items."""
    past = summary["command"] == "run"
    opening, clauses = f"Generation {'cost' if past else 'costs'} {dollars(summary['cost'])}", []
    if abs((total := total_cost(summary)) - summary["cost"]) >= 0.5:
        opening += f", of {dollars(total)} in all"
    if summary["unserved_mwh"] > 1e-3:
        clauses.append(f"{'left' if past else 'leaves'} {number(summary['unserved_mwh'])} MWh of load unserved")
    else:
        clauses.append(f"{'served' if past else 'serves'} all load")
    if summary["surplus_mwh"] > 1e-3:
        clauses.append(f"{'had' if past else 'has'} {number(summary['surplus_mwh'])} MWh of surplus")
    if summary["violation_h"] > 0:
        clauses.append(f"{'broke' if past else 'breaks'} a limit for {duration(summary['violation_h'])}")
    else:
        clauses.append(
            f"{'kept' if past else 'keeps'} every limit"
            + " once redispatched" * bool(summary.get("worst_trip_loading_pct"))
        )
    return f"{opening}. The {'run' if past else 'dispatch'} {listed(clauses)}."


def _findings(view: RunView) -> list[str]:
    summary, findings = view.summary, security_findings(view.summary)
    if summary.get("lower_bound") is not None and summary["command"] == "solve":
        findings.append(f"No dispatch has an objective below {dollars(summary['lower_bound'])}.")
    if view.steps_per_period > 1:
        period = duration(view.steps_per_period * view.step_h)
        findings.append(
            f"The run is long, so each point stands for {period}: a mean, or for limits and bands the extreme."
        )
    return findings


def _key_figures(view: RunView) -> dict[str, str]:
    summary = view.summary
    figures = {"Total cost": dollars(total_cost(summary))}
    figures["Unserved load"] = f"{number(round(summary['unserved_mwh'], 3))} MWh"
    if np.isfinite(view.run_price):
        figures["Mean price"] = f"{number(view.run_price)} $/MWh"
    if summary["worst_loading_pct"]:
        figures["Highest loading"] = percent(summary["worst_loading_pct"], 1)
    if summary.get("worst_trip_loading_pct"):
        figures["Loading after a trip"] = percent(summary["worst_trip_loading_pct"], 1)
    if np.isfinite(low := lowest(view.values("buses", "vm_pu", "min").ravel(), 0)):
        figures["Voltage (p.u.)"] = f"{low:.3f}–{highest(view.values('buses', 'vm_pu', 'max').ravel(), 0):.3f}"
    if summary["wind_available_mwh"] > 0:
        curtailed = 100 * summary["wind_curtailed_mwh"] / summary["wind_available_mwh"]
        figures["Renewables curtailed"] = percent(curtailed, 1)
    if summary["storage_capacity_mwh"] > 0:
        figures["Storage discharged"] = f"{number(round(summary['storage_discharged_mwh'], 3))} MWh"
    if summary.get("emissions_t"):
        figures["Emissions"] = f"{number(summary['emissions_t'])} t"
    if summary.get("gap") is not None:
        figures["Gap to the bound"] = percent(100 * summary["gap"], 3)
    return figures


def _events(view: RunView) -> Table:
    time = view.time
    rows = [
        (
            event["description"],
            time.text(event["start_h"]),
            "the end" if (event["end_h"] or np.inf) >= time.span_h else time.text(event["end_h"]),
            "yes" if event["announced"] else "no",
        )
        for event in view.summary["events"]
        if event["start_h"] < time.span_h
    ]
    return Table("events", "Events", "", pd.DataFrame(rows, columns=["Event", "From", "Until", "Announced"]))
