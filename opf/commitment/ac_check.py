"""Checks a schedule with the AC solver, and commits what it lacks.

Where the AC dispatch sheds load, spills output or breaks a limit, its prices of active and reactive power say how much
of that trouble each unit would remove by starting or stopping. That is one more row of the MILP, a Benders cut, so
the MILP chooses the cheapest cure.
"""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from grid.arrays import Bools, Floats
from opf.commitment.problem import Commitment
from opf.commitment.search import Search
from opf.commitment.statuses import shifted
from opf.devices import KINDS, from_each_kind, itemised_cost, united
from opf.model.problem import HorizonProblem
from opf.model.soft import SoftLimits
from opf.model.solution import Dispatch, Guess, Solution

_TROUBLES = united(kind.TROUBLES for kind in KINDS)
_TROUBLE_MW = 1e-3
_MOST_CURES = 8
_FREE_CURES = 3  # after these, or in a large problem, a cure only adds units, so that cures cannot go in a circle
_ANY_COST_MWH = 100.0  # a cure for shedding or a broken limit is worth at least this much lost load
_MILD = 10.0  # a cure for any other trouble is worth this many times its price
_USELESS = 0.01  # of what one MVA is worth at the best bus


@dataclass(frozen=True, eq=False)
class Checked:
    commitment: Commitment
    first: Commitment  # before any cure
    checks: int = 0
    message: str = ""


def _troubles(problem: HorizonProblem, dispatch: Dispatch) -> dict[str, Bools]:
    totals = from_each_kind(problem, lambda kind: kind.totals(dispatch))
    return {column: totals[column] > _TROUBLE_MW for column in _TROUBLES if column in totals}


def is_troubled(problem: HorizonProblem, dispatch: Dispatch) -> bool:
    """Whether a plan sheds load, spills output or lacks reserve."""
    return bool(np.any(list(_troubles(problem, dispatch).values())))


@dataclass(frozen=True, eq=False)
class AcCheck:
    search: Search
    available: HorizonProblem  # with every unit that can run, on steps that divide those of the commitment
    dispatch_problem: Callable[[Bools], HorizonProblem]  # the same under a schedule
    solve: Callable[[HorizonProblem, Guess | None], Solution | str]  # or why it failed
    soft: SoftLimits  # those that `solve` falls back on

    def cured(self, first: Commitment) -> Checked:
        """The first schedule that passes. Failing that, the one with the least trouble."""
        found, best, least, checks = first, first, np.inf, 0
        message, guess = "", None
        while found.usable:
            problem, checks = self.dispatch_problem(found.on), checks + 1
            if isinstance(solution := self.solve(problem, guess), str):
                message = message or f"the AC check found no dispatch ({solution})"
                break
            guess = Guess(solution.dispatch, solution.prices)  # a cure changes few units
            dollars, severe = self._unforeseen(found, problem, solution)
            if not dollars.any():
                return Checked(found, first, checks)
            if dollars.sum() < 0.99 * least:
                best, least, hours = found, dollars.sum(), problem.step_h @ (dollars > 0)
                when = f"for {hours:g} h, first at hour {problem.edges_h[np.argmax(dollars > 0)]:g}"
                message = f"the AC check found shortage, surplus or a broken limit {when}, which no commitment cured"
            if checks > _MOST_CURES or perf_counter() > self.search.deadline:
                break
            if not self._add_cuts(found, solution, dollars, severe):
                break
            earlier, spills = found, solution.dispatch.surplus_mw.max(initial=0) > _TROUBLE_MW
            only_adds = not spills and (self.search.is_large or checks > _FREE_CURES)
            found = self.search.add_to(found.on) if only_adds else self.search.run()
            if np.array_equal(found.on, earlier.on):
                break
        return Checked(best, first, checks, message)

    @property
    def _coarse_step(self) -> np.ndarray:
        edges = self.available.edges_h
        return np.searchsorted(self.search.formulation.horizon.edges_h[1:-1], (edges[:-1] + edges[1:]) / 2)

    def _unforeseen(self, found: Commitment, problem: HorizonProblem, solution: Solution) -> tuple[Floats, Bools]:
        """(steps,) the price of the troubles that the MILP did not choose itself, and where they are severe."""
        assert found.dispatch is not None
        chosen = _troubles(self.search.formulation.horizon, found.dispatch)
        costs = itemised_cost(problem, solution.dispatch)
        new = {
            name: steps & ~chosen[name][self._coarse_step]
            for name, steps in _troubles(problem, solution.dispatch).items()
        }
        dollars = sum(steps * costs[name.removesuffix("_mw") + "_cost"] for name, steps in new.items())
        broken = self._price_of_broken_limits(problem, solution)
        return dollars + broken, new["unserved_mw"] | (broken > 0)

    def _price_of_broken_limits(self, problem: HorizonProblem, solution: Solution) -> Floats:
        """(steps,) the solution's penalty, shared out by the size and the price of each violation."""
        soft, shares = self.soft, np.zeros(problem.steps)
        prices = {"pu": soft.voltage_price, "deg": soft.angle_price, "MVA": soft.overload_price}
        for each in solution.violations:
            shares[each.step] += problem.step_h[each.step] * each.size * prices.get(each.unit, soft.ramp_price)
        return shares * solution.violation_penalty / (shares.sum() or 1)

    def _add_cuts(self, found: Commitment, solution: Solution, dollars: Floats, severe: Bools) -> bool:
        """One for each troubled step of the commitment. Returns whether any unit could help."""
        formulation, coarse, shortage = self.search.formulation, self._coarse_step, self.available.shortage
        assert shortage is not None
        statuses, milp, on = formulation.statuses, formulation.milp, found.on
        worst = np.array([np.argmax(dollars * (coarse == step)) for step in range(len(on))])
        troubled = np.bincount(coarse, dollars) > 0
        full, starting, stopping = self._worth(solution)[:, worst] / np.where(troubled, dollars[worst], np.inf)[:, None]
        starts = ~np.vstack([~(formulation.problem.status_h < 0), on[:-1]])
        now = on * np.select([starts, ~shifted(on, -1, True)], [starting, stopping], full)
        # One unit can cure all of a trouble, but no more than all.
        off, full, starting, stopping = (np.clip(worth - now, -1, 1) for worth in (0.0, full, starting, stopping))
        free = (statuses.on >= 0) & (milp.lower[statuses.on] < milp.upper[statuses.on])
        helps = troubled & (free & (np.maximum(off, full) > 0)).any(axis=1)
        terms = [(full - off, statuses.on), (starting - full, statuses.start)]
        terms += [(stopping - full, formulation.outputs.next_stop)]
        # The row is stated as a change from this schedule.
        changes = [on, on & starts, on & ~shifted(on, -1, True)]
        level = sum(
            (size * values * (columns >= 0)).sum(axis=1) for (size, columns), values in zip(terms, changes, strict=True)
        )
        worth = np.bincount(coarse, dollars)
        price = np.where(
            np.bincount(coarse, severe) > 0, np.maximum(worth, _ANY_COST_MWH * shortage.lost_load_price), _MILD * worth
        )
        uncured = milp.add_columns(helps, cost=price)
        formulation.steering.append(uncured[helps])
        milp.add_rows(helps, [*terms, (1.0, uncured)], lower=level + 1)
        return bool(helps.any())

    def _worth(self, solution: Solution) -> Floats:
        """(3, steps, generators) the $ of trouble that a unit removes: in full, as it starts, and as it stops.

        Only the part of a price that no generator's cost explains is due to the trouble.
        """
        problem, data = self.available, self.search.formulation.problem.data
        names = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
        limits = np.array([[getattr(network.generators, name) for network in problem.networks] for name in names])
        p_min, p_max, q_min, q_max = np.clip(limits, -1e5, 1e5)
        running = np.array([network.live_machines for network in problem.networks])
        offers = problem.cost_curves.marginal(solution.dispatch.p_mw)[running]
        active, bus = solution.prices.active, problem.network.generators.bus
        prices = active - np.clip(active, offers.min(initial=0), offers.max(initial=0)) + 1j * solution.prices.reactive
        prices = prices[:, bus] * running
        prices *= abs(prices) > _USELESS * abs(prices).max(axis=1, keepdims=True)
        reactive = np.maximum(prices.imag * q_min, prices.imag * q_max)
        tops = [p_max, np.clip(data.startup_mw, p_min, p_max), np.clip(data.shutdown_mw, p_min, p_max)]
        return (np.maximum(prices.real * p_min, prices.real * np.array(tops)) + reactive) * problem.step_h[:, None]
