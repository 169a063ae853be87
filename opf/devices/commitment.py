"""The starts and stops of generators in a run with unit commitment: their costs, and the time in each status."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from grid.arrays import Bools, Floats
from grid.commitment import CommitmentData, advanced
from opf.devices.kind import DeviceKind, Layout
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder


class CommitmentKind(DeviceKind):
    """Which generators run is settled before a horizon problem is posed, so these costs are constants in it.

    `status_h` is the time for which a generator has been on (+) or off (−).
    """

    FLEET: ClassVar[str] = "unit_commitment"
    COSTS = ("startup_cost", "shutdown_cost")
    COLUMNS: ClassVar = {"generators": "started"}
    ACCOUNTS, TABLE = ("generator",), "generators"

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.data: CommitmentData = problem[self.FLEET]
        self.bus, self.is_machine = self.network.generators.bus, ~self.network.is_converter
        self.listed = self.is_machine
        self.running = problem.running

    @cached_property
    def status_h(self) -> Floats:
        """(steps + 1, generators) at each edge."""
        history = [self.problem.get("status_h", self.data.initial_h)]
        for running, hours in zip(self.running, self.problem.step_h, strict=True):
            history.append(advanced(history[-1], running, hours))
        return np.array(history)

    @cached_property
    def started(self) -> Bools:
        return self.running & (self.status_h[:-1] < 0) & self.is_machine

    @cached_property
    def dollars(self) -> dict[str, Floats]:
        """(steps, generators) each of `COSTS`."""
        before = self.status_h[:-1]
        return {
            "startup_cost": self.started * self.data.cost_of_start(-before),
            "shutdown_cost": (~self.running & (before > 0)) * self.data.shutdown_cost,
        }

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        builder.constant += float(sum(dollars.sum() for dollars in self.dollars.values()))

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        return {item: dollars / self.hours for item, dollars in self.dollars.items()}

    def measured(self, dispatch: Dispatch) -> Values:
        return {"status_h": self.status_h[1]}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        return {"generators": {"started": self.started[0, self.listed]}}
