"""The HTML report, and its figures for use from Python."""

import os
from collections.abc import Sequence
from pathlib import Path

import plotly.graph_objects as go

from grid.errors import InputError
from grid.files import user_path, write_atomically
from sim import Result, load_result
from sim.output.folder import read_summary
from studies.report.charts.style import as_text
from studies.report.pages.comparison import comparison_page
from studies.report.pages.document import GENERATOR, Page, render
from studies.report.pages.run import plan_page, run_page
from studies.report.pages.sweep import sweep_page
from studies.result import Sweep, load_sweep

Folders = str | Path | Sequence[str | Path]


def _paths(folders: Folders) -> list[Path]:
    paths = [user_path(folders)] if isinstance(folders, str | os.PathLike) else list(map(user_path, folders))
    if not paths:
        raise InputError("there is nothing to report; name the folder of a run or a sweep")
    return paths


def _page(folders: list[Path]) -> Page:
    if len(folders) > 1:
        return comparison_page(folders)
    summary = read_summary(folders[0])
    if summary["command"] == "sweep":
        return sweep_page(load_sweep(folders[0]))
    return plan_page(folders[0], summary) if summary["command"] == "plan" else run_page(load_result(folders[0]))


def write_report(folders: Folders, out: str | Path | None = None) -> Path:
    """Writes report.html in a single folder, or comparison.html here for several runs, and returns its path.

    `out` names another file, or a folder to write in.
    """
    paths = _paths(folders)
    target = paths[0] / "report.html" if len(paths) == 1 else Path("comparison.html")
    if out is not None:
        out = user_path(out)
        target = out if out.suffix.lower() in (".html", ".htm") else out / target.name
    if out is not None or len(paths) > 1:
        _refuse_foreign_file(target)
    content = render(_page(paths)).encode()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content)
    except (PermissionError, FileExistsError, NotADirectoryError, IsADirectoryError) as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}); choose another --out") from None
    return target


def _refuse_foreign_file(target: Path) -> None:
    """A report can be made again, so it may be replaced. Anything else may not."""
    if target.is_file():
        with target.open("rb") as file:
            if GENERATOR.encode() not in file.read(1000):
                raise InputError(f"{target}: this file is not a report, and would be lost; choose another --out")


def figures(source: Result | Sweep | Folders) -> dict[str, go.Figure]:
    """The report's figures by name, to show, change or save with Plotly."""
    if isinstance(source, Result):
        page = run_page(source)
    else:
        page = sweep_page(source) if isinstance(source, Sweep) else _page(_paths(source))
    heading = {"x": 0, "xref": "paper", "y": 0.97, "yref": "container"}
    return {
        chart.name: chart.figure.update_layout(title={"text": as_text(chart.title), **heading}, margin_t=80)
        for chart in page.charts
    }
