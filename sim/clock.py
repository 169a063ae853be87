"""The clock, which counts plant steps, and the order of the processes at one instant."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from grid.arrays import Floats
from scenarios.world import ON_EDGE, World

Process = Generator[simpy.Event, Any, None]


class Turn(IntEnum):
    ACTUALS = 1
    FORECAST = 2
    COMMITMENT = 3
    CONTROLLER = 4
    PLANT = 5
    RECORDER = 6


class Wake(simpy.Timeout):
    """A timeout until a process's turn in a step."""

    def __init__(self, env: "Environment", step: int, turn: Turn) -> None:
        self.turn = turn
        super().__init__(env, step - env.now)


class _Carried(Exception):
    """simpy raises a process's error again as type(error)(*error.args), which garbles many. This one survives."""


class Environment(simpy.Environment):
    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        """simpy orders the events of an instant by priority, lowest first.

        Every turn comes after its ordinary events, so a signal sent in one turn arrives before the next.
        """
        super().schedule(event, EventPriority(priority + (event.turn if isinstance(event, Wake) else 0)), delay)

    def run_processes(self, processes: Iterable[Process], until_step: int) -> None:
        def carrying(process: Process) -> Process:
            try:
                yield from process
            except Exception as error:
                raise _Carried(error) from None

        for process in processes:
            self.process(carrying(process))
        try:
            self.run(until=until_step)
            return
        except _Carried as carried:
            error = carried.args[0]
        raise error


@dataclass(frozen=True)
class Cadence:
    """A control step is `ratio` plant steps."""

    control_steps: int
    control_step_min: float
    ratio: int

    @staticmethod
    def of(world: World) -> "Cadence":
        return Cadence(world.config.time.steps, world.config.time.step_min, world.plant_steps_per_step)

    def notes(self, world: World) -> list[str]:
        if self.ratio <= world.config.time.plant_steps_per_step:
            return []
        return [f"the plant steps every {self.step_h * 60:g} minutes, so that each event falls on the edge of a step"]

    @property
    def steps(self) -> int:
        return self.control_steps * self.ratio

    @property
    def step_h(self) -> float:
        return self.control_step_min / self.ratio / 60

    def time_h(self, step: int) -> float:
        return step * self.control_step_min / self.ratio / 60

    def edges_h(self, step: int) -> Floats:
        return np.array([self.time_h(step), self.time_h(step + 1)])

    def first_step_from(self, time_h: float) -> int:
        return int(np.ceil(time_h / self.step_h - ON_EDGE))

    def next_control_edge(self, step: int) -> int:
        return (step // self.ratio + 1) * self.ratio

    def horizon_edges_h(self, step: int, horizon_steps: int) -> Floats:
        """From a plant step to the edges of the control steps after it."""
        later = [self.next_control_edge(step) + self.ratio * lead for lead in range(horizon_steps)]
        return np.array([self.time_h(edge) for edge in (step, *later)])
