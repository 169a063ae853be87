"""A sweep's results, read from its folder."""

from pathlib import Path

from grid.errors import InputError
from grid.files import user_path
from sim.output.folder import read_summary
from studies.analysis.comparison import SweepTables
from studies.answers import sweep_answer


class Sweep(SweepTables):
    @property
    def answer(self) -> str:
        return sweep_answer(self)[0]


def load_sweep(folder: str | Path) -> Sweep:
    """Opens a sweep's folder, finished or not."""
    folder = user_path(folder)
    summary = read_summary(folder)
    if summary.get("command") != "sweep":
        raise InputError(f"{folder}: this is not a sweep's folder; sim.load_result opens a run")
    return Sweep(folder, summary)
