"""Solves the horizon with each round's cuts, from the solution of the round before."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from grid.arrays import Bools, Floats
from opf.acqp.loop import LoopResult, solve_program
from opf.horizon.translation import read_dispatch, read_prices
from opf.model.options import SolveOptions
from opf.model.solution import Prices
from opf.program import Point, Program
from opf.secure.applied_step import AppliedStep
from opf.secure.chain import Chain
from opf.secure.chain_solution import Attempt, assessed, read_attempt, with_effort
from opf.secure.controls import Controls
from opf.secure.cut_program import CutProgram, Sharing, Terms
from opf.secure.cuts import COLLAPSE, MOVE, Cuts
from opf.secure.effort import Effort
from opf.secure.first_step import FirstStep
from opf.secure.outage_limits import KINDS
from opf.secure.outage_screening import OutageScreen
from opf.secure.pinning import Pinning
from opf.secure.points import read_policy

# For each kind of cut: the margin that it keeps against its own error, and the price of a violation in typical prices.
_MARGIN = np.array([3e-4, 1e-4, 5e-5, 5e-5, 3e-4, 3e-4, 3e-4, 0.05])
_PRICE = 300 * np.array([1, 10, 10, 10, 1, 1, 1, 1])
_ERROR_IN_MARGIN, _WIDEST_MARGIN = 0.5, 20  # the share of a cut's last error that is added, up to so many margins
_FIRST_TRY_ITERATIONS = 50
_BINDS = 1e-3  # of the typical price
# The cost of the square of a change, in typical prices. It rises in rounds that do not halve the cuts' error.
_POWER_STIFFNESS, _VOLTAGE_STIFFNESS = 1e-2, 1.0
_STIFFENING, _STIFFEST = 3.0, 1e4
_STIFFNESS_PER_MARGIN = 200  # rounds that will not come to rest also keep wider margins


class CutSolver:
    """Its `dispatch`, `cuts` and other figures are those of the last solve that succeeded.

    Unless the `whole` horizon is solved each time, only the dispatch's first step is of use before `finish`.
    """

    def __init__(
        self, step: AppliedStep, options: SolveOptions, effort: Effort, alone: Attempt, chain: Chain, whole: bool
    ) -> None:
        self._step, self._options, self._effort, self._alone, self._chain = step, options, effort, alone, chain
        self._first = FirstStep(chain.program, alone.point, whole)
        self._point = self._first.solved
        self._outcome: LoopResult | None = None
        self.dispatch, self.policy, self.objective = alone.solution.dispatch, alone.policy, alone.solution.objective
        self.controls = Controls.of(step, chain, self._first.columns)
        self._pinning = Pinning(self.controls, wanted=not whole or step.problem.steps == 1)
        self.values = self.controls.at(self._point)
        self.typical_price = _typical_price(self._first.program.cost, self.controls, self._point)  # $ for 1 p.u.
        self.cuts = Cuts.none(len(self.controls), len(step.network.buses))
        self._multiplier = np.zeros(0)
        self.shortfall = np.zeros(0)  # (cuts,) by how many margins the limit itself was passed
        self.margin_cost = 0.0  # $ for what the margins have been widened by
        self._stiffness, self._error = 1.0, np.inf

    @property
    def price(self) -> Floats:
        return self._price(self.cuts)

    @property
    def binding(self) -> Bools:
        return self._multiplier > _BINDS * self.typical_price

    def solve(self, screen: OutageScreen, cuts: Cuts, moves_pu: Floats, weight: Floats, other_outages: bool) -> str:
        """`weight` scales each cut's price. Returns why the solve failed, or ""."""
        step, controls = self._step, self.controls
        self._unpin(cuts)
        terms = self._terms(cuts, weight, other_outages)
        stated, outcome = self._solved(
            screen, cuts, moves_pu, terms, warm=len(self.cuts) > 0 and not self.shortfall.any()
        )
        if outcome.status not in ("ok", "feasible"):
            return outcome.message
        self._point, violation, self._multiplier = stated.read(outcome.point)
        self._outcome, self.cuts, self.values = outcome, cuts, controls.at(self._point)
        self.shortfall = (violation - terms.margin).clip(0) / _MARGIN[cuts.kind]
        self.margin_cost = float(self._multiplier @ (terms.margin - self._least_margin(cuts)))
        point = self._first.joined(self._point)
        self.dispatch = read_dispatch(step.problem, self._chain.layout, point)
        self.policy = read_policy(step, self._chain, point, self.dispatch)
        self.objective = self._first.program.objective(self._point.x)
        return ""

    def unmet(self, screen: OutageScreen, cuts: Cuts, moves_pu: Floats, weight: Floats) -> Bools:
        """The cuts that a solve would leave violated. Its solution is not kept."""
        terms = Terms(_MARGIN[cuts.kind], self._price(cuts) * weight, np.zeros(len(cuts)), self._curvature(1.0))
        stated, outcome = self._solved(screen, cuts, moves_pu, terms, warm=False)
        return (stated.read(outcome.point)[1] > terms.margin) | (outcome.status not in ("ok", "feasible"))

    def finish(self, screen: OutageScreen) -> Attempt:
        """The horizon's solution, with the later steps planned to follow from the first."""
        if (outcome := self._outcome) is None:
            return self._alone
        point = self._point
        if not self._first.whole:
            began = perf_counter()
            # Without these steps there is no plan at all, so they are solved even if the search is out of time.
            rest = self._run(*self._first.rest(point), True, self._options.time_limit_s, began)
            outcome, point = outcome if rest.status == "ok" else rest, self._first.joined(point, rest.point)
        prices = self._prices(point, screen)
        solution = assessed(self._step, self._chain, self._options, replace(outcome, point=point), prices, 0.0)
        return read_attempt(self._step, self._chain, point, solution)

    def _solved(
        self, screen: OutageScreen, cuts: Cuts, moves_pu: Floats, terms: Terms, warm: bool
    ) -> tuple[CutProgram, LoopResult]:
        began, generators = perf_counter(), self.controls.generators
        island = screen.flows.island[self._step.network.generators.bus[generators]]
        sharing = Sharing(self.policy.participation[generators], island, moves_pu.reshape(-1, 2), len(screen.limits))
        stated = CutProgram(self._first.program, self._point, self.controls, sharing, cuts, terms, self._pinning)
        return stated, self._run(stated.program, stated.start, warm, self._effort.time_left_s, began)

    def _run(self, program: Program, start: Point, warm: bool, limit_s: float | None, began: float) -> LoopResult:
        """A solve that fails or is slow is tried once more without the start's multipliers."""
        for again in (False, True):
            most = self._options.max_iterations if again else min(self._options.max_iterations, _FIRST_TRY_ITERATIONS)
            options = replace(self._options, time_limit_s=limit_s, persist=True, max_iterations=most)
            start_s = perf_counter() - began
            outcome = solve_program(
                program, Point(start.x, start.voltage) if again else start, options, warm=warm and not again
            )
            self._effort.solutions.append(with_effort(self._alone.solution, outcome, start_s))
            if outcome.status in ("ok", "infeasible") or self._effort.out_of_time:
                break
            limit_s, began = self._effort.time_left_s, perf_counter()
        return outcome

    def _unpin(self, cuts: Cuts) -> None:
        unmet = self.cuts[(self.shortfall > 0) & np.isin(self.cuts.outage, cuts.outage)]
        if len(unmet) and (unmet.kind == MOVE).all():  # the generators lack room, which any device can make
            self._pinning.free_all()
        elif len(unmet):
            self._pinning.free_helpful(unmet[unmet.kind != MOVE], self.values)
        elif not self.shortfall.any():
            self._pinning.free_profitable(self._multiplier @ self.cuts.gradient / self.typical_price, self.values)

    def _terms(self, cuts: Cuts, weight: Floats, other_outages: bool) -> Terms:
        """From how the last cuts fared: by how much each understated the excess that the power flow now finds."""
        predicted: dict[tuple[int, int], float] = {}
        known: dict[tuple[int, int], float] = {}
        for key, value, price in zip(self.cuts.keys, self.cuts.at(self.values), self._multiplier, strict=True):
            predicted[key], known[key] = max(predicted.get(key, -np.inf), value), known.get(key, 0.0) + price
        keys, margin = cuts.keys, _MARGIN[cuts.kind]
        error = (cuts.at(self.values) - [predicted.get(key, np.inf) for key in keys]).clip(0)
        multiplier = np.array([known.pop(key, 0.0) for key in keys])
        total = float((error / margin)[multiplier > _BINDS * self.typical_price].sum())
        if other_outages:  # the dispatch must be free to follow, or to come back from where they pulled it
            self._stiffness = 1.0
        elif self.shortfall.any():  # no outage may be given up because of the stiffness
            self._stiffness = min(self._stiffness, _STIFFENING)
        elif total > max(0.5 * self._error, 1.0):
            self._stiffness = min(self._stiffness * _STIFFENING, _STIFFEST)
        self._error = total or np.inf
        margin = self._least_margin(cuts) + np.minimum(_ERROR_IN_MARGIN * error, _WIDEST_MARGIN * margin) * (
            cuts.kind != COLLAPSE
        )
        return Terms(margin, self._price(cuts) * weight, multiplier, self._curvature(self._stiffness))

    def _least_margin(self, cuts: Cuts) -> Floats:
        widening = min(1 + self._stiffness // _STIFFNESS_PER_MARGIN, _WIDEST_MARGIN)
        return _MARGIN[cuts.kind] * np.where(cuts.kind == COLLAPSE, 1, widening)

    def _price(self, cuts: Cuts) -> Floats:
        return self.typical_price * _PRICE[cuts.kind]

    def _curvature(self, stiffness: float) -> Floats:
        return self.typical_price * stiffness * np.where(self.controls.is_power, _POWER_STIFFNESS, _VOLTAGE_STIFFNESS)

    def _prices(self, point: Point, screen: OutageScreen) -> Prices:
        """More load in the first step also moves each cut, at that cut's price."""
        assert point.balance_prices is not None
        cuts, multiplier, balance = self.cuts, self._multiplier, point.balance_prices.copy()
        balance[0] -= multiplier @ cuts.by_injection
        prices = read_prices(self._step.problem, self._chain.layout, replace(point, balance_prices=balance))
        limits = np.zeros((len(self._step.network.branches), 4))
        for kind, column in (("rating", 0), ("angle", 2)):
            own = cuts.kind == KINDS.index(kind)
            np.add.at(limits[:, column], screen.limits.element[cuts.number[own]], multiplier[own])
        return replace(prices, outage_limits=limits)


def _typical_price(cost: Floats, controls: Controls, point: Point) -> float:
    """The median price of power; or the mean offer if that is more, as when wind is in surplus."""
    assert point.balance_prices is not None
    offers = abs(cost[controls.of_variables[: len(controls.generators)].indices, :2]).sum(axis=1)
    return max(float(np.median(abs(point.balance_prices[0].real))), float(offers.sum()) / max(len(offers), 1), 1.0)
