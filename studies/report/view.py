"""A run as its report reads it: tables as arrays over time, and elements with their names."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from grid.arrays import Floats, Ints
from grid.errors import InputError
from scenarios.world.equipment import Equipment
from sim import Result
from sim.output.tables import COLUMNS, with_own_names
from studies.report.time_axis import TimeAxis

MAX_PERIODS = 1500  # more than a chart has pixels
_HELD_ROWS = 200_000  # a smaller table is read once, and a larger one a column at a time
How = Literal["mean", "min", "max"]
_KEYS = ("bus", "branch", "generator", "name", "product", "direction")


class RunView:
    """A period is one step, or in a long run several. So neither memory nor the page grows with the run's length.

    Elements are known by their position within a step's rows. A column that the run's version lacked is NaN.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.summary, self.step_h = result, result.summary, result.summary["step_h"]
        steps = with_own_names(result.steps)
        self.steps = steps.reindex(columns=list(dict.fromkeys([*COLUMNS["steps"], *steps])))
        self.steps["base_load_mw"] = self.steps.base_load_mw.fillna(self.steps.load_mw)  # the first release had none
        self.time = TimeAxis.of([result])
        self.steps_per_period = max(-(-len(steps) // MAX_PERIODS), 1)
        self.edges_h = self.step_h * np.append(np.arange(0, len(steps), self.steps_per_period), len(steps))
        self.hours = np.diff(self.edges_h)
        self._read: dict[tuple[str, ...], Any] = {}
        self.equipment: Equipment | None = None
        self.missing = ""  # why there is no equipment
        try:
            self.equipment = self._checked(result.equipment)
        except InputError as error:
            self.missing = str(error)

    def _checked(self, equipment: Equipment) -> Equipment:
        network = equipment.network
        same = np.array_equal(self.elements("buses")["bus"], network.buses.number)
        sizes = {"branches": len(network.branches), "generators": network.case_generators}
        sizes |= {"storage": len(equipment.storage), "wind": len(equipment.wind)}
        if len(self.steps) and not (same and all(len(self.elements(name)) == size for name, size in sizes.items())):
            raise InputError("its configuration no longer gives the network that its tables describe")
        return equipment

    def elements(self, table: str) -> pd.DataFrame:
        """What names each element of a table."""
        if (table,) not in self._read:
            keys = [key for key in _KEYS if key in COLUMNS[table]]
            rows = next(self.result.pieces(table, ["step", *keys]), pd.DataFrame(columns=["step", *keys]))
            self._read[table,] = rows.loc[rows["step"] == 0, keys].reset_index(drop=True)
        return self._read[table,]

    def total(self, values: pd.Series, how: How = "mean") -> Floats:
        """(periods,) of a value at each step."""
        if self.steps_per_period == 1:
            return values.to_numpy(float)
        return values.astype(float).groupby(np.arange(len(values)) // self.steps_per_period).agg(how).to_numpy()

    def values(self, table: str, column: str, how: How = "mean") -> Floats:
        """(periods, elements) of a column. Of buses, only those that are energised have a price or a voltage."""
        key = (table, column, how if self.steps_per_period > 1 else "mean")
        if key not in self._read:
            if table == "buses" and column.endswith(("price", "vm_pu")):
                found = self.derived(table, [column, "vm_pu"], lambda rows: rows[column].where(rows.vm_pu > 0), how)
            else:
                found = self.derived(table, [column], lambda rows: rows[column], how)
            self._read[key] = found
        return self._read[key]

    def derived(
        self, table: str, columns: list[str], value: Callable[[pd.DataFrame], Any], how: How = "mean"
    ) -> Floats:
        """(periods, elements) of a function of some columns, worked out at each step."""
        found = np.full((len(self.hours), len(self.elements(table))), np.nan)
        counts = np.zeros(found.shape)
        for steps, block in self._blocks(table, columns, value):
            periods, firsts = np.unique(steps // self.steps_per_period, return_index=True)
            if how == "mean":
                found[periods] = np.nan_to_num(found[periods]) + np.add.reduceat(np.nan_to_num(block), firsts)
                counts[periods] += np.add.reduceat(1.0 - np.isnan(block), firsts)
            else:
                extreme = np.fmin if how == "min" else np.fmax
                found[periods] = extreme(found[periods], extreme.reduceat(block, firsts))
        return found / np.where(counts > 0, counts, np.nan) if how == "mean" else found

    def at_steps(self, table: str, column: str, steps: Ints) -> Floats:
        """(steps, elements) of a column at some steps, which ascend."""
        found = np.full((len(steps), len(self.elements(table))), np.nan)
        for held, block in self._blocks(table, [column], lambda rows: rows[column]):
            found[np.isin(steps, held)] = block[np.isin(held, steps)]
        return found

    def _blocks(
        self, table: str, columns: list[str], value: Callable[[pd.DataFrame], Any]
    ) -> Iterator[tuple[Ints, Floats]]:
        count = len(self.elements(table))
        if 0 < count * len(self.steps) <= _HELD_ROWS and (table, "whole") not in self._read:
            self._read[table, "whole"] = [pd.concat(self.result.pieces(table, list(COLUMNS[table])))]
        pieces = self._read.get((table, "whole")) or self.result.pieces(table, list(dict.fromkeys(["step", *columns])))
        for rows in pieces if count else ():
            if len(rows):
                yield rows["step"].to_numpy()[::count], np.asarray(value(rows), float).reshape(-1, count)

    def summed(self, table: str, column: str) -> Floats:
        """(elements,) a column's sum over the steps."""
        return self.hours / self.step_h @ self.values(table, column)

    @cached_property
    def mean_price(self) -> Floats:
        """(periods,) weighted by the load."""
        price = self.values("buses", "price")
        weight = np.isfinite(price) * (np.maximum(self.values("buses", "load_mw"), 0) + 1e-12)
        total = weight.sum(axis=1)
        return np.nansum(weight * price, axis=1) / np.where(total > 0, total, np.nan)

    @property
    def run_price(self) -> float:
        """The mean price of the whole run, weighted by the load."""
        weight = self.hours * np.maximum(self.total(self.steps.load_mw), 0) * np.isfinite(self.mean_price)
        return weight @ np.nan_to_num(self.mean_price) / weight.sum() if weight.any() else np.nan

    def label(self, table: str, position: int) -> str:
        """Such as "Bus 101 (Abel)", "Branch 10 (6–10)" or "Generator 3 (bus 1)"."""
        return self.labels(table)[position]

    def labels(self, table: str) -> list[str]:
        if (table, "labels") not in self._read:
            self._read[table, "labels"] = self._labels(table)
        return self._read[table, "labels"]

    def _labels(self, table: str) -> list[str]:
        rows, network = self.elements(table), self.equipment and self.equipment.network
        if "name" in rows:
            return [f"{name} (bus {bus})" for name, bus in zip(rows["name"], rows["bus"], strict=True)]
        given = getattr(network, table).name[: len(rows)] if network else [""] * len(rows)
        names = [" ".join(name.split()) for name in given]
        if table == "buses":
            return [f"Bus {bus}" + f" ({name})" * bool(name) for bus, name in zip(rows["bus"], names, strict=True)]
        if table == "branches":
            numbers = map(network.branch_label, range(len(rows))) if network else rows["branch"]
            return [f"Branch {number} {name}".strip() for number, name in zip(numbers, names, strict=True)]
        return [f"{name or f'Generator {at + 1}'} (bus {rows['bus'][at]})" for at, name in enumerate(names)]

    def bus_label(self, number: float) -> str:
        return self.label("buses", int(np.argmax(self.elements("buses")["bus"].to_numpy() == number)))


def lowest(values: Floats, axis: int) -> Floats:
    """NaN is passed over, with no warning where there is nothing else."""
    return np.fmin.reduce(values, axis, initial=np.nan)


def highest(values: Floats, axis: int) -> Floats:
    return np.fmax.reduce(values, axis, initial=np.nan)


def largest(scores: Floats, most: int, above: float = 0.0) -> Ints:
    """The positions of the highest scores that are above a floor, highest first."""
    order = np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")[:most]
    return order[scores[order] > above]
