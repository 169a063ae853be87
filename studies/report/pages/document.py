"""One HTML file that needs nothing else: the answer, key figures, charts and tables."""

import base64
import gzip
import json
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from studies.report.panels import MAX_ROWS, Chart, Page, Panel, Slider, Table

GENERATOR = '<meta name="generator" content="gridhorizon">'
# The browser itself then refuses any request that the page might make.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_FIGURE = re.compile(r"[–\-−+$\d.,:%± ]*|(\d[\d,]* (h|min|s) ?)+")


def render(page: Page) -> str:
    assets = files("studies.report.pages")
    key_figures = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in page.key_figures.items()
    )
    shown, folded = (
        "".join(_panel(panel) for panel in page.panels if panel.place == place) for place in ("shown", "folded")
    )
    if folded:
        folded = (
            f'<details><summary>The controller and its solver</summary><div class="panels">{folded}</div></details>'
        )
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
<h1 id="answer" class="{"long" * (len(page.answer) > 170)}">{escape(page.answer)}</h1>
{_bullets("warnings", page.warnings)}{_bullets("findings", page.findings)}
</header>
<main>
<dl>{key_figures}</dl>
<div class="panels">{shown}</div>
{folded}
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


def _panel(panel: Panel) -> str:
    caption = panel.caption
    if isinstance(panel, Table) and panel.rows.empty:
        return ""
    if isinstance(panel, Table) and len(panel.rows) > MAX_ROWS:
        caption += f" Only the first {MAX_ROWS} rows are shown; gridhorizon export writes the whole tables."
    return (
        f'<section class="{"wide" if panel.wide else "half"}" id="{escape(panel.name)}">'
        f"<h2>{escape(panel.title)}</h2><p>{escape(caption)}</p>"
        f"{_table(panel) if isinstance(panel, Table) else _chart(panel)}</section>\n"
    )


def _json(content: Any) -> str:
    def plain(value: Any) -> Any:
        array = np.asarray(value)
        if array.dtype.kind == "f" and not (known := np.isfinite(array)).all():
            array = np.where(known, array, None)  # type: ignore[call-overload]
        return array.tolist()

    text = json.dumps(content, default=plain, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")  # so that no label can close the script element


def _chart(chart: Chart) -> str:
    return (
        f"{_slider(chart.name, chart.slider) if chart.slider else ''}"
        f'<div class="plot" role="img" aria-label="{escape(chart.title)}"></div>'
        f'<script type="application/json">{_json(chart.figure)}</script>'
    )


def _slider(name: str, slider: Slider) -> str:
    """The frames are compressed, and the browser expands them."""
    frames = gzip.compress(_json([vars(frame) for frame in slider.frames]).encode(), 3, mtime=0)
    views = "".join(
        f'<label><input type="radio" name="{escape(name)}" value="{escape(view)}"{" checked" * (at == 0)}>'
        f"{escape(view)}</label>"
        for at, view in enumerate(slider.views)
    )
    single = " hidden" * (len(slider.frames) == 1)
    return (
        f'<form class="controls" autocomplete="off"><button type="button"{single}>Play</button>'
        f'<input type="range" aria-label="Time" max="{len(slider.frames) - 1}" value="{slider.start}"{single}>'
        f'<output></output><span class="views">{views}</span><span class="note"></span>'
        f'<script type="application/gzip">{base64.b64encode(frames).decode()}</script></form>'
    )


def _column_kind(cells: Any) -> str:
    """Figures are aligned to the right, and only prose is wrapped."""
    return "figure" if all(map(_FIGURE.fullmatch, cells)) else "label" if max(map(len, cells)) <= 40 else "prose"


def _table(table: Table) -> str:
    cells = table.rows.head(MAX_ROWS).map(str)
    sides = [f' class="{_column_kind(values)}"' for _, values in cells.items()]

    def row(tag: str, texts: Any) -> str:
        parts = (f"<{tag}{side}>{escape(str(text))}</{tag}>" for side, text in zip(sides, texts, strict=True))
        return f'<tr class="{"total" * (texts[0] in table.totals)}">{"".join(parts)}</tr>'

    body = "".join(row("td", texts) for texts in cells.itertuples(index=False))
    return f'<div class="rows"><table><thead>{row("th", cells.columns)}</thead><tbody>{body}</tbody></table></div>'
