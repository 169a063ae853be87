"""The tables of a sweep in progress: a row for each trial whose jobs have ended."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sim import load_result
from sim.output.folder import is_finished, read_summary
from studies.analysis import wording
from studies.analysis.accounts import EnergyPrices, net_cost, savings, with_capital
from studies.analysis.comparison import SUCCEEDED
from studies.sweep.job_list import JobList, Trial

Row = dict[str, Any]


def _scalars(values: Mapping[str, Any], prefix: str = "") -> Row:
    row: Row = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and key != "input_hashes":
            row |= _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list | Mapping):
            row[prefix + key] = value
    return row


def _table(rows: list[Row], first_columns: list[str]) -> pd.DataFrame:
    """A Parquet column has one type, so one that mixes kinds of value, as γ's can, is written as text."""
    columns = dict.fromkeys([*first_columns, *(key for row in rows for key in row)])
    table = {}
    for column in columns:
        values = [row.get(column) for row in rows]
        known = [value for value in values if value is not None]
        if not (all(map(wording.is_number, known)) or all(isinstance(value, bool) for value in known)):
            values = [None if value is None else str(wording.plain(value)) for value in values]
        table[column] = pd.Series(values, dtype=None if known else float)
    return pd.DataFrame(table)


@dataclass
class ResultsTable:
    job_list: JobList
    folder: Path
    ended: dict[str, Row] = field(default_factory=dict)  # each job's summary, or why it has none
    _rows: dict[int, Row] = field(default_factory=dict)
    _prices: dict[str, EnergyPrices] = field(default_factory=dict)

    def is_finished(self, job: str) -> bool:
        return is_finished(self.folder / job)

    def enter(self, job: str, error: str = "") -> None:
        if error or not self.is_finished(job):
            self.ended[job] = {"status": "failed", "message": error or "it returned without writing its results"}
        else:
            self.ended[job] = {"message": ""} | _scalars(read_summary(self.folder / job))

    def runs(self) -> pd.DataFrame:
        for index, trial in enumerate(self.job_list.trials):
            if index not in self._rows and all(job in self.ended for job in trial.jobs):
                self._rows[index] = self._row(trial)
        varied = [key for variant in self.job_list.study.variants for key in variant.levels | variant.settings]
        rows = [self._rows[index] for index in sorted(self._rows)]
        return _table(rows, ["variant", *varied, "seed", "status", "message", "folder"])

    def baselines(self) -> pd.DataFrame:
        rows = [
            self.ended[name] | {"baseline": "foresight" if job.kind == "foresight" else "no_storage", "folder": name}
            for name, job in self.job_list.jobs.items()
            if name in self.ended and name.startswith("baselines/")
        ]
        return _table(rows, ["baseline", "folder", "status", "message"])

    def _row(self, trial: Trial) -> Row:
        variant = trial.variant
        row = self.ended[trial.job] | variant.levels | variant.settings
        row |= {"variant": variant.name, "seed": trial.seed, "folder": trial.job}
        if trial.no_storage:
            row |= {"no_storage_folder": trial.no_storage, "foresight_folder": trial.foresight}
        if self.job_list.study.file.command != "run" or not self._succeeded(trial.job):
            return row
        prices = self._closing_prices(trial.foresight) if trial.foresight and self._succeeded(trial.foresight) else None
        row |= net_cost(load_result(self.folder / trial.job), prices)
        if trial.no_storage and trial.foresight:
            baselines = (self._baseline_cost(job, prices) for job in (trial.no_storage, trial.foresight))
            row |= savings(row["net_cost"], *baselines)
            if "mean_reserve_mw" in row:  # foresight pays for no security, so it says nothing of what storage can save
                row |= dict.fromkeys(("attainable_saving", "attained_pct"), math.nan)
        return row | (with_capital(row) if self.job_list.prices_storage else {})

    def _succeeded(self, job: str) -> bool:
        return self.ended[job]["status"] in SUCCEEDED

    def _closing_prices(self, job: str) -> EnergyPrices:
        if job not in self._prices:
            self._prices[job] = EnergyPrices.closing(load_result(self.folder / job))
        return self._prices[job]

    def _baseline_cost(self, job: str, prices: EnergyPrices | None) -> float:
        if self._succeeded(job) and "net_cost" not in self.ended[job]:
            self.ended[job] |= net_cost(load_result(self.folder / job), prices)
        return self.ended[job].get("net_cost", math.nan)
