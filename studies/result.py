"""A sweep's results, read from its folder."""

from pathlib import Path

from grid.errors import InputError
from grid.files import user_path
from sim.output.folder import read_summary
from studies.analysis.comparison import SweepTables
from studies.answers import sweep_answer


class Sweep(SweepTables):
    """The results of a study. Its `folder` and `summary` are like those of a `Result`."""

    @property
    def answer(self) -> str:
        """The best variant and its saving, in words."""
        return sweep_answer(self)[0]


def load_sweep(folder: str | Path) -> Sweep:
    """Open the folder of a sweep, finished or not, as a `Sweep`."""
    folder = user_path(folder)
    summary = read_summary(folder)
    if summary.get("command") != "sweep":
        raise InputError(f"{folder}: this is not a sweep's folder; sim.load_result opens a run")
    return Sweep(folder, summary)
