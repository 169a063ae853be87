"""The report of a wind plan."""

from pathlib import Path

import pandas as pd

from grid.messages import counted
from studies.analysis.wording import dollars, number
from studies.report.charts.trials import plan_charts
from studies.report.pages.summaries import Summary, failure, notes_table, provenance, security_findings, warnings_of
from studies.report.panels import Page, Table


def plan_page(folder: Path, summary: Summary) -> Page:
    subject = f"wind plan for {summary.get('network', folder.name)}"
    if summary["status"] not in ("ok", "degraded"):
        return Page(subject, failure(summary), footer=provenance(summary))
    sites = pd.read_parquet(folder / "sites.parquet")
    hosted = f"{number(summary['wind_hosted_mw'])} MW"
    allowed = f"{number(sites['capacity_mw'].sum())} MW"
    shown = sites[["name", "bus", "capacity_mw", "hosted_mw"]].round(1)
    shown = shown.set_axis(["Site", "Bus", "Allowed (MW)", "Hosted (MW)"], axis=1)
    return Page(
        subject,
        f"The {counted(len(sites), 'site')} can host {hosted} of wind, of the {allowed} allowed.",
        warnings=warnings_of(summary),
        findings=security_findings(summary),
        key_figures={
            "Wind hosted": hosted,
            "Generation cost": dollars(summary["cost"]),
            "Reserve cost": dollars(summary["reserve_cost"]),
            "Time": f"{number(summary['wall_s'])} s",
        },
        panels=[*plan_charts(sites), Table("site_sizes", "Sites", "", shown), notes_table(summary)],
        footer=provenance(summary),
    )
