"""The report of a sweep."""

import pandas as pd

from studies.analysis.wording import counted
from studies.answers import sweep_answer
from studies.report.charts.sweep import sweep_charts
from studies.report.charts.trials import trial_charts
from studies.report.pages.document import Page, provenance
from studies.result import Sweep


def sweep_page(sweep: Sweep) -> Page:
    summary = sweep.summary
    answer, *findings = sweep_answer(sweep)
    size = f"{counted(len(summary['variants']), 'variant')} × {counted(len(summary['seeds']), 'seed')}"
    charts = sweep_charts if summary["job_command"] == "run" else trial_charts
    spread = " (mean ± 95% interval)" * (len(summary["seeds"]) > 1)
    return Page(
        subject=f"{summary['study']} on {summary['base']}: {size}",
        answer=answer,
        warnings=[text for text in sweep.warnings if text not in summary.get("warnings", ())],  # the answer has those
        findings=findings,
        charts=list(charts(sweep)),
        tables={f"Variants{spread}": sweep.table(), "Failures": pd.DataFrame({"Cause": sweep.failures})},
        footer=provenance(summary),
    )
