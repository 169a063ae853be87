"""The report of a sweep."""

import pandas as pd

from grid.messages import counted
from studies.analysis.keys import capitalised
from studies.analysis.wording import CASE
from studies.answers import sweep_answer
from studies.report.charts.sweep import sweep_charts
from studies.report.charts.trials import trial_charts
from studies.report.pages.summaries import provenance
from studies.report.panels import Page, Table
from studies.result import Sweep


def sweep_page(sweep: Sweep) -> Page:
    summary = sweep.summary
    answer, *findings = sweep_answer(sweep)
    size = f"{counted(len(summary['variants']), 'variant')} × {counted(len(summary['seeds']), 'seed')}"
    charts = sweep_charts if summary["job_command"] == "run" else trial_charts
    return Page(
        subject=f"{summary['study']} on {summary['base']}: {size}",
        answer=answer,
        warnings=[text for text in sweep.warnings if text not in answer],
        findings=findings,
        panels=[
            _variants(sweep),
            *charts(sweep),
            Table("failures", "Failures", "", pd.DataFrame({"Cause": sweep.failures})),
        ],
        footer=provenance(summary),
    )


def _variants(sweep: Sweep) -> Table:
    table, seeds = sweep.table(), len(sweep.summary["seeds"])
    if len(table):
        titles = table["Variant"].map(sweep.title)
        table["Variant"] = titles if CASE in sweep.factors else titles.map(capitalised)
        table = table.drop(columns=["Runs"] * bool((table["Runs"] == f"{seeds} of {seeds}").all()))
    return Table("variants", "Variants", "Means over the seeds, ± their 95% confidence interval." * (seeds > 1), table)
