"""The cost that a horizon's terminal terms put on stored energy."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.costs import Costs
from grid.limits import within
from opf.model.problem import GAMMA_UNIT_MWH, HorizonProblem
from opf.program.builder import ProgramBuilder

# Of the price of lost load, or of surplus. A day's end and the horizon's end together then stay below that price.
_STEEPEST = 0.45


@dataclass(frozen=True, eq=False)
class TerminalCost:
    """`curve` holds from `low` to `high` MWh, and straight lines beyond. Arrays are (steps, units)."""

    lower: Floats  # the limits on the energy at each step's end
    upper: Floats
    curve: Costs  # $
    low: Floats
    high: Floats
    price_below: Floats | float = 0.0  # $/MWh
    price_above: Floats | float = 0.0

    def __call__(self, energy_mwh: Floats) -> float:
        beyond = energy_mwh - within(energy_mwh, self.low, self.high)
        lines = np.where(beyond < 0, -self.price_below, self.price_above) * beyond
        return float((self.curve(energy_mwh - beyond) + lines).sum())

    def add_energy(self, builder: ProgramBuilder, base: float) -> Ints:
        """The stored energy as a quantity of the program."""
        low, high, always = self.low / base, self.high / base, np.ones(self.low.shape, bool)
        below, above = self.lower / base - low, self.upper / base - high
        segments = [builder.add_priced_quantity(always, low, high, self.curve.per_unit(base, 1.0))]
        segments.append(builder.add_quantity(below < 0, below, 0.0, -self.price_below * base))
        segments.append(builder.add_quantity(above > 0, 0.0, above, self.price_above * base))
        return np.concatenate(segments, axis=-1)


def terminal_cost(problem: HorizonProblem, least_mwh: Floats, floor_mwh: Floats) -> TerminalCost:
    """Where a plan may shed load or spill output, no term, not even a hard one, is steep enough to pay for either.

    `least_mwh` is such a hard term, and `floor_mwh` is a limit in any case. Both are (steps, units).
    """
    units, full = problem.storage, np.zeros(least_mwh.shape) + problem.storage.most_mwh
    lower, upper, curve = _stated_terms(problem, least_mwh.copy(), full.copy())
    if problem.shortage is None:
        return TerminalCost(lower, upper, curve, lower, upper)
    share = _STEEPEST * units.discharge_efficiency
    below = share * np.maximum(problem.shortage.lost_load_price - units.cycling_cost_per_mwh, 0)
    above = share * problem.shortage.surplus_price
    low, high = within(curve.where_slope_is(np.array([[-below], [above]])), lower, upper)
    return TerminalCost(floor_mwh, full, curve, low, high, below, above)


def unpenalised_mwh(problem: HorizonProblem) -> Floats:
    """(steps, units) the energy up to which no limit and no terminal term objects to more."""
    terminal, most = problem.terminal, np.tile(problem.storage.most_mwh, (problem.steps, 1))
    if terminal.gamma > 0:
        most[-1] = np.minimum(most[-1], _target_mwh(problem))
    for goal in terminal.goals:
        most[goal.step] = np.minimum(most[goal.step], np.where(goal.excess_price > 0, goal.upper_mwh, np.inf))
    return most


def _target_mwh(problem: HorizonProblem) -> Floats:
    return problem.initial_mwh if problem.terminal.target_mwh is None else problem.terminal.target_mwh


def _stated_terms(problem: HorizonProblem, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Costs]:
    """The range of energy as the hard goals narrow it, and the cost of γ and of the other goals."""
    terminal, capacity = problem.terminal, problem.storage.energy_mwh
    polynomial = np.zeros((*lower.shape, 3))
    target, weight = _target_mwh(problem), terminal.gamma / GAMMA_UNIT_MWH**2
    polynomial[-1, :, 0], polynomial[-1, :, 1], polynomial[-1, :, 2] = weight * target**2, -2 * weight * target, weight
    kinks, jumps = np.zeros((2, *lower.shape, 2 * len(terminal.goals)))
    for index, goal in enumerate(terminal.goals):
        step = goal.step
        hard_low, hard_high = np.isinf(goal.shortfall_price), np.isinf(goal.excess_price)
        lower[step] = np.where(hard_low, within(goal.lower_mwh, lower[step], upper[step]), lower[step])
        upper[step] = np.where(hard_high, within(goal.upper_mwh, lower[step], upper[step]), upper[step])
        shortfall, excess = np.where(hard_low, 0, goal.shortfall_price), np.where(hard_high, 0, goal.excess_price)
        low, high = np.maximum(goal.lower_mwh, 0), np.minimum(goal.upper_mwh, capacity)
        high = np.where(goal.lower_mwh == goal.upper_mwh, low, high)  # round-off can put one level just out of range
        polynomial[step, :, 0] += shortfall * low
        polynomial[step, :, 1] -= shortfall
        one_kink = low == high
        kinks[step, :, 2 * index], kinks[step, :, 2 * index + 1] = low, high
        jumps[step, :, 2 * index] = shortfall + one_kink * excess
        jumps[step, :, 2 * index + 1] = ~one_kink * excess
    if terminal.goals and jumps.min(initial=0) < -1e-9:
        raise ValueError(
            "an energy goal's prices are not convex: energy above its level earns more than it saves below"
        )
    if terminal.goals and (kinks[..., 1:] < kinks[..., :-1]).any():
        order = np.argsort(kinks, axis=-1)
        kinks, jumps = np.take_along_axis(kinks, order, -1), np.take_along_axis(jumps, order, -1)
    return lower, upper, Costs(polynomial, kinks, np.maximum(jumps, 0))
