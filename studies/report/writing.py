"""The HTML report, and its figures for use from Python or in a paper."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from grid.errors import InputError
from grid.files import user_path, write_output
from grid.messages import suggestion
from sim import Result, load_result
from studies.report.charts.style import as_text
from studies.report.pages.comparison import comparison_page
from studies.report.pages.document import GENERATOR, render
from studies.report.pages.plan import plan_page
from studies.report.pages.run import run_page
from studies.report.pages.sweep import sweep_page
from studies.report.panels import Chart, Page
from studies.result import Sweep, load_sweep

if TYPE_CHECKING:
    import plotly.graph_objects as go

Run = Result | str | Path
Source = Sweep | Run | Sequence[Run] | Mapping[str, Run]
_IMAGES = (".svg", ".pdf", ".png")


def _opened(source: Source) -> dict[str, Result]:
    """Each by its given name, or else by the part of its path that tells it from the others."""
    if isinstance(source, Mapping):
        return {str(name): run if isinstance(run, Result) else load_result(run) for name, run in source.items()}
    given = [source.folder] if isinstance(source, Sweep) else source
    runs = [given] if isinstance(given, Result | str | os.PathLike) else given
    results = [run if isinstance(run, Result) else load_result(run) for run in runs]
    paths = [result.folder.resolve() for result in results if result.folder]
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)}: this folder is named twice; name each once")
    common = os.path.commonpath([path.parent for path in paths]) if paths else ""
    return {
        result.folder.resolve().relative_to(common).as_posix() if result.folder else f"run {number}": result
        for number, result in enumerate(results, 1)
    }


def _page(results: dict[str, Result], step: int | None = None) -> Page:
    if not results:
        raise InputError("there is nothing to report; name the folder of a run or a sweep")
    (first, *others), page = results.values(), None
    if others:
        page = comparison_page(results)
    elif first.folder and first.summary["command"] == "sweep":
        page = sweep_page(load_sweep(first.folder))
    elif first.folder and first.summary["command"] == "plan":
        page = plan_page(first.folder, first.summary)
    if step is not None and page:
        raise InputError("step chooses the moment of one run's map; leave it out, or name one run")
    if step is not None and step not in range(len(first.steps)):
        raise InputError(f"step {step}: the steps of this run go from 0 to {len(first.steps) - 1}")
    return page or run_page(first, step)


def write_report(folders: Source, out: str | Path | None = None) -> Path:
    """Write the HTML report of a result or a folder, and return its path.

    Several runs, in a list or in a dictionary by name, are compared with the first. The report goes to `out`, which is
    a file or a folder. By default it goes to the result's own folder, or else to the current one.
    """
    results = _opened(folders)
    home = next(iter(results.values())).folder if len(results) == 1 else None
    if home is not None and isinstance(folders, str | os.PathLike):
        home = user_path(folders)
    target = (home or Path()) / ("comparison.html" if len(results) > 1 else "report.html")
    if out is not None:
        out = user_path(out)
        if out.suffix.lower() in _IMAGES:
            raise InputError(f"{out}: a report is a page; name one of its figures with --figure to save that alone")
        target = out if out.suffix.lower() in (".html", ".htm") else out / target.name
    if out is not None or home is None:
        _refuse_foreign_file(target)
    write_output(target, render(_page(results)).encode())
    return target


def _refuse_foreign_file(target: Path) -> None:
    """A report can be made again, so it may be replaced. Anything else may not."""
    if target.is_file():
        with target.open("rb") as file:
            if GENERATOR.encode() not in file.read(1000):
                raise InputError(f"{target}: this file is not a report, and would be lost; choose another --out")


def _titled(chart: Chart) -> "go.Figure":
    import plotly.graph_objects as go

    moment = f" at {chart.slider.frames[chart.slider.start].label}" if chart.slider else ""
    # Plotly lifts the title by a line where a colour bar lies above the plot.
    has_bar = any("colorbar" in trace or "colorbar" in trace.get("marker", {}) for trace in chart.figure["data"])
    place = {"x": 0.01, "y": 1, "yref": "container", "yanchor": "top", "pad": {"t": 18 + 22 * has_bar}}
    return go.Figure(chart.figure).update_layout(title={"text": as_text(chart.title + moment)} | place, margin_t=100)


def figures(source: Source, step: int | None = None) -> "dict[str, go.Figure]":
    """Return the report's Plotly figures in a dictionary by name. `source` is anything that `write_report` takes.

    The map, named `network`, shows the given `step`, or by default the most stressed one.
    """
    page = sweep_page(source) if isinstance(source, Sweep) and step is None else _page(_opened(source), step)
    return {chart.name: _titled(chart) for chart in page.charts}


def save_figure(source: Source, name: str, out: str | Path | None = None, step: int | None = None) -> Path:
    """Save one of the `figures` as SVG, PDF or PNG, according to the ending of `out`. This needs Kaleido."""
    target = user_path(out or f"{name}.svg")
    if target.suffix.lower() not in _IMAGES:
        raise InputError(f"{target}: give --out a name that ends in .svg, .pdf or .png")
    charts = {chart.name: chart for chart in _page(_opened(source), step).charts}
    if name not in charts:
        raise InputError(f"{name}: this report has no such figure. {suggestion(name, charts)}")
    try:
        import kaleido
        from kaleido.errors import ChromeNotFoundError
    except ImportError:
        raise InputError('saving a figure needs Kaleido: pip install "kaleido>=1.1"') from None
    figure, kind = _titled(charts[name]), target.suffix.lower()[1:]
    options = {
        "format": kind,
        "width": 900,
        "height": (figure.layout.height or 400) + 60,
        "scale": 1 + 2 * (kind == "png"),
    }
    try:  # MathJax would be fetched from the internet, and would take the text between two $ for a formula
        image = kaleido.calc_fig_sync(figure, options, kopts={"mathjax": False})
    except ChromeNotFoundError:
        raise InputError("saving a figure needs Chrome or Chromium: install one, or run kaleido_get_chrome") from None
    write_output(target, image)
    return target
