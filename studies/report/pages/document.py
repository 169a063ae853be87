"""One HTML file that needs nothing else: the answer, key figures, charts and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from typing import Any

import pandas as pd
from plotly.offline import get_plotlyjs

from studies.report.charts.style import Chart

GENERATOR = '<meta name="generator" content="gridhorizon">'
# The browser itself then refuses any request that the page might make.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


@dataclass(frozen=True)
class Page:
    """What a report says. Every string is plain text."""

    subject: str
    answer: str
    warnings: Sequence[str] = ()
    findings: Sequence[str] = ()
    key_figures: Mapping[str, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    footer: str = ""


def render(page: Page) -> str:
    assets = files("studies.report.pages")
    key_figures = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in page.key_figures.items()
    )
    tables = "".join(_table(title, table) for title, table in page.tables.items() if len(table))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
{GENERATOR}
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(page.subject)} · gridhorizon</title>
<style>{(assets / "report.css").read_text("utf-8")}</style>
</head>
<body>
<header>
<p class="subject"><b>gridhorizon</b> {escape(page.subject)}</p>
<h1 id="answer">{escape(page.answer)}</h1>
{_bullets("warnings", page.warnings)}{_bullets("findings", page.findings)}
</header>
<main>
<dl>{key_figures}</dl>
{"".join(map(_chart, page.charts))}
{tables}
</main>
<footer>{escape(page.footer)}</footer>
<script>{get_plotlyjs() if page.charts else ""}</script>
<script>{(assets / "report.js").read_text("utf-8")}</script>
</body>
</html>
"""


def _bullets(kind: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _chart(chart: Chart) -> str:
    data = chart.figure.to_json().replace("<", "\\u003c")  # so that no label can close the script element
    return (
        f'<section class="{"wide" if chart.wide else "half"}" id="{escape(chart.name)}">'
        f"<h2>{escape(chart.title)}</h2><p>{escape(chart.caption)}</p>"
        f'<div class="plot" role="img" aria-label="{escape(chart.title)}"></div>'
        f'<script type="application/json">{data}</script></section>\n'
    )


def _table(title: str, table: pd.DataFrame) -> str:
    head = "".join(f"<th>{escape(str(column))}</th>" for column in table.columns)
    rows = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in table.itertuples(index=False))
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<section class="wide"><h2>{escape(title)}</h2><div class="rows">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></section>\n"
    )


def provenance(summary: Mapping[str, Any]) -> str:
    seeds = summary.get("seeds") or [summary.get("seed")]
    shown = ", ".join(map(str, seeds)) if len(seeds) <= 10 else f"{seeds[0]}, …, {seeds[-1]}"
    return (
        f"gridhorizon {summary.get('package_version')}, format {summary['format_version']}, "
        f"seed{'s' * (len(seeds) > 1)} {shown}. The hashes of the inputs are in summary.json."
    )
