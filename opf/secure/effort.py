"""What a secure search has done so far, and the time that it has left."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from opf.model.progress import report
from opf.model.solution import Solution
from opf.secure.requirement import Disturbance

_TIME_FOR_SOLVES = 0.9  # of a time limit: a plan that is partly secured in time is of more use than one that is late


@dataclass(frozen=True)
class Round:
    added: tuple[Disturbance, ...]
    objective: float
    violated: int  # of the disturbances whose power flows were run


class Effort:
    def __init__(self, time_limit_s: float | None) -> None:
        self.began, self._limit_s = perf_counter(), time_limit_s
        self.solutions: list[Solution] = []
        self.rounds: list[Round] = []
        self.screening_s = 0.0

    @property
    def time_left_s(self) -> float | None:
        if self._limit_s is None:
            return None
        return max(_TIME_FOR_SOLVES * self._limit_s - (perf_counter() - self.began), 0.0)

    @property
    def out_of_time(self) -> bool:
        return self.time_left_s == 0

    @contextmanager
    def screening(self) -> Iterator[None]:
        began = perf_counter()
        yield
        self.screening_s += perf_counter() - began

    def add_round(self, done: Round, given_up: int) -> None:
        self.rounds.append(done)
        report(
            f"Security, round {len(self.rounds)}: cost {done.objective:,.0f} $, "
            f"{done.violated:,} violated, {given_up:,} given up"
        )
