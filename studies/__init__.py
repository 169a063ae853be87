"""Sweeps, comparisons, wind planning, figures and the report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from _gridhorizon_start import refuse_hidden

refuse_hidden("studies")

if TYPE_CHECKING:
    from studies.analysis.storage_value import storage_value
    from studies.exporting import export
    from studies.report.writing import figures, save_figure, write_report
    from studies.result import Sweep, load_sweep
    from studies.sweep.long_run import simulate_in_parts
    from studies.sweep.running import run_sweep

__all__ = [
    "Sweep",
    "export",
    "figures",
    "load_sweep",
    "run_sweep",
    "save_figure",
    "simulate_in_parts",
    "storage_value",
    "write_report",
]

_HOMES = {
    "Sweep": "result",
    "load_sweep": "result",
    "export": "exporting",
    "figures": "report.writing",
    "save_figure": "report.writing",
    "write_report": "report.writing",
    "run_sweep": "sweep.running",
    "storage_value": "analysis.storage_value",
    "simulate_in_parts": "sweep.long_run",
}


def __getattr__(name: str) -> Any:
    """Imported on use, so that `check` and a Dask worker need not load Plotly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(f"studies.{_HOMES[name]}"), name)
