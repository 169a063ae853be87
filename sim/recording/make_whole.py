"""Make-whole payments: a unit that the commitment runs is repaid what it has lost over each commitment's interval."""

import numpy as np

from grid.arrays import Floats
from opf.devices.commitment import CommitmentKind
from opf.model.named import Values
from scenarios.series import SAME_TIME_H
from scenarios.world import World
from sim.clock import Cadence


class MakeWhole:
    """A unit that must run or follows a given schedule is there by its owner's choice, and is not repaid."""

    def __init__(self, world: World, cadence: Cadence) -> None:
        self.settings, self.cadence, count = world.config.unit_commitment, cadence, world.network.case_generators
        data = world.fleets.get(CommitmentKind.FLEET)
        self.eligible = np.zeros(count, bool) if data is None else (data.decided & ~data.must_run)[:count]
        self.profit: Floats = np.zeros(count)  # since the last payment

    def pay(self, step: int, rows: dict[str, Values]) -> Floats:
        """Each generator's payment, from the settled rows of a step. It falls in the last step of an interval."""
        if self.settings is None:
            return np.zeros(len(self.profit))
        awards, cadence = rows["reserve_awards"], self.cadence
        self.profit = self.profit + rows["generators"]["profit"]
        for kind, name, revenue, cost in zip(
            *(awards.get(key, ()) for key in ("kind", "name", "revenue", "cost")), strict=True
        ):
            if kind == "generator":
                self.profit[int(name) - 1] += revenue - cost
        due_h = self.settings.next_commitment_h(cadence.time_h(step), cadence.control_step_min / 60)
        if cadence.time_h(step + 1) < due_h - SAME_TIME_H and step + 1 < cadence.steps:
            return np.zeros(len(self.profit))
        lost, self.profit = np.maximum(-self.profit, 0), np.zeros(len(self.profit))
        return lost * self.eligible
