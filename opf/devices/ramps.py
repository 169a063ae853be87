"""The one ramp rule, for the plan and the plant.

Throughout a control step, a generator stays within its rate times that step's length of the output with which it ended
the control step before. Where its range lies beyond that, as after a derating, the limit gives way by the least amount.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from opf.model.problem import HorizonProblem

ROUNDING_MW = 1e-7


@dataclass(frozen=True, eq=False)
class OutputRange:
    """Arrays are (steps, generators). A move from before the horizon narrows the range instead, so it is infinite."""

    lower: Floats
    upper: Floats
    move: Floats  # the greatest, from the output in the step `origin`
    origin: Ints  # (steps,) −1 for before the horizon
    least: Floats  # the part of the range that lies on some path through the whole horizon
    most: Floats


def output_range(problem: HorizonProblem, reactive: bool = False) -> OutputRange:
    fleets, ramps = [network.generators for network in problem.networks], problem.ramps
    lower = np.array([fleet.q_min_mvar if reactive else fleet.p_min_mw for fleet in fleets], float)
    upper = np.array([fleet.q_max_mvar if reactive else fleet.p_max_mw for fleet in fleets], float)
    origin = np.searchsorted(problem.control_steps, problem.control_steps) - 1
    rate = None if ramps is None else ramps.q_mvar_per_h if reactive else ramps.p_mw_per_h
    if ramps is None or rate is None:
        return OutputRange(lower, upper, np.full(lower.shape, np.inf), origin, lower, upper)

    # A stop at the origin or since then frees a generator. The rows put last stand for the time before the horizon.
    stopped = ~problem.running
    freed = np.array([stopped[max(start, 0) : step + 1].any(axis=0) for step, start in enumerate(origin)])
    hours = np.bincount(problem.control_steps, problem.step_h)
    hours[0] = max(hours[0], ramps.control_step_h)
    move = np.where(freed, np.inf, hours[problem.control_steps, None] * rate)
    previous = ramps.previous_q_mvar if reactive else ramps.previous_p_mw
    previous = np.full(len(rate), np.nan) if previous is None else previous
    least, most = np.vstack([lower, np.fmax(previous, -np.inf)]), np.vstack([upper, np.fmin(previous, np.inf)])
    for step, start in enumerate(origin):
        move[step] = np.max([move[step], least[start] - upper[step], lower[step] - most[start]], axis=0)
        least[step], most[step] = np.clip(
            [least[start] - move[step], most[start] + move[step]], lower[step], upper[step]
        )
    least, most, first = least[:-1], most[:-1], origin < 0
    lower[first], upper[first], move[first] = least[first], most[first], np.inf
    for step, start in reversed(list(enumerate(origin))):
        least[start] = np.maximum(least[start], least[step] - move[step])
        most[start] = np.minimum(most[start], most[step] + move[step])
    # An output that has only one possible value is fixed, because an interior-point method needs an interior.
    only = most - least < ROUNDING_MW
    lower[only] = upper[only] = np.clip(least, lower, upper)[only]
    return OutputRange(lower, upper, move, origin, least, most)
