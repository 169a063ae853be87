"""Ramp limits that a plan may break at a price. The limits themselves are those of `opf.devices.ramps`."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.limits import outside
from opf.devices.ramps import OutputRange, output_range
from opf.model.problem import HorizonProblem
from opf.program import RisingPrice
from opf.program.builder import ProgramBuilder, Term

_LEAST_DOUBLING_PU = 1e-3


@dataclass(frozen=True, eq=False)
class SoftRamps:
    """Those of the active or the reactive output. Arrays are (steps, generators)."""

    problem: HorizonProblem
    hard: OutputRange
    own: OutputRange  # with no ramp limit at all
    price: RisingPrice  # $ for each p.u.

    @staticmethod
    def of(problem: HorizonProblem, reactive: bool) -> "SoftRamps | None":
        soft, ramps, base = problem.soft, problem.ramps, problem.network.base_mva
        rate = None if ramps is None else ramps.q_mvar_per_h if reactive else ramps.p_mw_per_h
        if soft is None or rate is None:
            return None
        doubling = np.maximum(soft.ramp_doubling * rate / base, _LEAST_DOUBLING_PU)
        price = RisingPrice(soft.ramp_price * base * problem.step_h[:, None], doubling)
        own = output_range(replace(problem, ramps=None), reactive)
        return SoftRamps(problem, output_range(problem, reactive), own, price)

    @property
    def range(self) -> OutputRange:
        """What stays hard. Governors still keep to the part of it from which no limit need be broken."""
        return replace(self.own, least=self.hard.least, most=self.hard.most)

    def formulate(self, builder: ProgramBuilder, output: Ints, running: Bools) -> tuple[Ints, Ints, Ints]:
        """Returns the rows, and the quantities by which the output rises and falls beyond its limit."""
        hard, own, base = self.hard, self.own, self.problem.network.base_mva
        first = (hard.origin < 0)[:, None]
        narrowed = first & ((hard.lower > own.lower) | (hard.upper < own.upper))
        span = np.maximum(own.upper - own.lower[hard.origin], own.upper[hard.origin] - own.lower)
        present = running & (narrowed | (hard.move < span))
        lower, upper = (np.where(narrowed, bound, 0.0) for bound in (hard.lower, hard.upper))
        reach = np.where(narrowed, (upper - lower) / 2, hard.move)
        up, down = (builder.add_violation(present, self.price) for _ in range(2))
        before = np.where(first[..., None], -1, output[hard.origin])
        terms: list[Term] = [(1.0, output), (-1.0, before), (-1.0, up), (1.0, down)]
        stages = self.problem.control_steps[:, None]
        return builder.add_limits(present, stages, terms, reach / base, (upper + lower) / (2 * base)), up, down

    def excess(self, output: Floats, running: Bools) -> Floats:
        """In MW or Mvar."""
        hard = self.hard
        at_first = outside(output, hard.lower, hard.upper) * (hard.origin < 0)[:, None]
        return np.maximum(at_first, abs(output - output[hard.origin]) - hard.move) * running


def eased_range(problem: HorizonProblem, reactive: bool, by: Floats) -> OutputRange:
    """The range of the plant's step, with each ramp limit eased by so many MW or Mvar."""
    hard = output_range(problem, reactive)
    if not np.any(by):
        return hard
    own = output_range(replace(problem, ramps=None), reactive)
    return replace(hard, lower=np.maximum(hard.lower - by, own.lower), upper=np.minimum(hard.upper + by, own.upper))
