"""What several kinds of page say from a summary alone."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from grid.messages import counted
from sim.recording.wording import WARNING
from studies.analysis.wording import number, percent
from studies.report.panels import Table

Summary = Mapping[str, Any]


def failure(summary: Summary) -> str:
    opening = "There is no feasible solution" if summary["status"] == "infeasible" else "The solve failed"
    return f"{opening}: {summary['message'].rstrip('.')}."


def warnings_of(summary: Summary) -> list[str]:
    """A run that is `ok` has a message if it broke a limit, even if only at the moment of a trip."""
    found = [note.removeprefix(WARNING) for note in summary["notes"] if note.startswith(WARNING)]
    if summary["status"] == "degraded":
        return [f"Degraded: {summary['message']}", *found]
    is_news = summary["command"] == "run" and summary["finished"] and summary["message"]
    return [summary["message"][:1].upper() + summary["message"][1:], *found] if is_news else found


def security_findings(summary: Summary) -> list[str]:
    if summary.get("violation_bound") is None or summary.get("scenarios") is None:
        return []
    finding = (
        f"{number(summary['support_scenarios'])} of {counted(summary['scenarios'], 'scenario')} shape the solution, "
        f"which bounds the probability of a violation by {percent(100 * summary['violation_bound'])}"
    )
    if summary.get("violation_rate") is not None:
        finding += f"; on fresh scenarios it measured {percent(100 * summary['violation_rate'])}"
    return [f"{finding}."]


def notes_table(summary: Summary) -> Table:
    notes = [note for note in summary["notes"] if not note.startswith(WARNING)]
    return Table("notes", "Notes on the inputs", "", pd.DataFrame({"Note": notes}))


def provenance(summary: Summary) -> str:
    seeds = summary.get("seeds") or [summary.get("seed")]
    shown = ", ".join(map(str, seeds)) if len(seeds) <= 10 else f"{seeds[0]}, …, {seeds[-1]}"
    return (
        f"gridhorizon {summary.get('package_version')}, format {summary['format_version']}, "
        f"seed{'s' * (len(seeds) > 1)} {shown}. The hashes of the inputs are in summary.json."
    )
