"""N-1 security on a large network: screen, cut off many outages' violations at once, solve, and repeat.

The cuts are made afresh from AC power flows in each round, so they are exact where the rounds come to rest. They are
soft, which shows in one solve all the outages that cannot be met. The search ends on an AC power flow of every outage.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Ints
from opf.model.options import SolveOptions
from opf.model.solution import Dispatch
from opf.secure.applied_step import AppliedStep
from opf.secure.chain import state_chain
from opf.secure.chain_solution import Attempt
from opf.secure.contingency_screening import ContingencyScreening
from opf.secure.cut_selection import chosen_limits, moves_pu, still_useful
from opf.secure.cut_solution import CutSolver
from opf.secure.cuts import COLLAPSE, Cuts, collapse_cuts, limit_cuts
from opf.secure.effort import Effort, Round
from opf.secure.giving_up import SECOND_CLASS, GivenUp
from opf.secure.outage_screening import OutageCheck, OutageScreen
from opf.secure.requirement import Disturbance, Outage
from opf.secure.watch_list import WatchList

_MOST_ROUNDS = 60
_LAST_CHANCE, _TRIAL_ROUNDS = 20, 10  # the last round in which a second chance may begin, and how many it may take
_MARGINS_COST = 1e-4  # of the cost
_COLLAPSE_PU = 1.0  # stands for the excess of an outage that has no power flow
_CALM = 5e-3  # of the cost
_SETTLED = 5e-4  # of the cost: after a round that changes it by less, the next gains several times less again


@dataclass(frozen=True, eq=False)
class Secured:
    last: Attempt
    found: ContingencyScreening
    binding: list[Outage]
    reasons: dict[Disturbance, str]  # for each outage that does not hold


def secure_by_cuts(
    step: AppliedStep,
    outages: Sequence[Outage],
    options: SolveOptions,
    effort: Effort,
    alone: Attempt,
    planned: Dispatch | None,
) -> Secured:
    """The rounds solve the first step by itself. If the later steps cannot follow it, they solve the whole horizon."""
    chain = alone.chain if planned is None else state_chain(step, [], planned, None)
    for whole in (False, True)[step.problem.steps == 1 :]:
        solver = CutSolver(step, options, effort, alone, chain, whole)
        secured = _Rounds(step, outages, solver, effort, options.limit_tolerance_pu).run()
        if secured.last.solution.usable:
            break
    return secured


class _Rounds:
    """Outages are counted by their place in `outages`."""

    def __init__(
        self, step: AppliedStep, outages: Sequence[Outage], solver: CutSolver, effort: Effort, tolerance_pu: float
    ) -> None:
        self.step, self.outages, self.solver = step, outages, solver
        self.effort, self.tolerance_pu = effort, tolerance_pu
        self.rounds, self.calm = 0, True
        # The solver, the wanted outages and the count of rounds as they were before the last second chance.
        self.trial: tuple[CutSolver, Bools, int] | None = None
        self.given_up = GivenUp(len(outages), self.solver.controls)
        self.watch_list = WatchList(outages, self.solver.controls)
        self.added: list[int] = []
        self.stopped = ""  # why the rounds ended early
        sharing = solver.policy.participation > 0
        unshared = [at for at, outage in enumerate(outages) if step.leaves_no_share(outage, sharing)]
        self.given_up.add(unshared, "cannot be met: no generator with a share of the imbalance is left")

    def run(self) -> Secured:
        given_up, settled = self.given_up, True
        while True:
            self._stop_if_due()
            before = given_up.wanted.copy()
            if self.stopped:
                self._go_back()
            solver = self.solver
            with self.effort.screening():
                screen = OutageScreen(self.step, solver.dispatch, solver.policy, self.tolerance_pu)
            rows = self._watched(screen, settled)
            check = self._check(screen, rows) if len(rows) else None
            if check is None or (settled and not check.screening.violated.any()):
                self.trial = None  # a second chance that holds is kept
                back = self._second_chance(screen, rows)
                rows = np.union1d(rows, back) if len(back) else np.arange(len(self.outages))
                check = self._check(screen, rows)
            violated = np.zeros(len(self.outages), bool)
            violated[rows] = check.screening.violated
            self._record(violated)
            if self.stopped or (settled and not (violated & given_up.wanted).any()):
                return self._result(screen, check)

            cost = solver.objective
            given_up.left_violated(solver.cuts, solver.shortfall, solver.price, violated)
            cuts = self._reachable_cuts(screen, rows, check)
            if self._go_back():
                settled = True
                continue
            self.watch_list.learn(rows, check, cuts.outage)
            moves = moves_pu(check.imbalance_pu[given_up.wanted[rows]]).max(axis=0, initial=0)
            weight = given_up.weight[cuts.outage]
            if failure := solver.solve(screen, cuts, moves, weight, other_outages=(given_up.wanted != before).any()):
                self.stopped = f"was not met, as the solver failed ({failure})"
            settled = self._is_settled(cost)
            self.calm = not solver.shortfall.any() and abs(solver.objective - cost) <= _CALM * abs(cost)

    def _is_settled(self, last_cost: float) -> bool:
        """The cost has stopped changing, and owes little to wide margins unless the rounds have gone on for long."""
        solver, size = self.solver, max(abs(last_cost), self.solver.typical_price)
        tight = solver.margin_cost <= _MARGINS_COST * size or self.rounds >= _MOST_ROUNDS // 4
        return tight and abs(solver.objective - last_cost) <= _SETTLED * size

    def _stop_if_due(self) -> None:
        if self.effort.out_of_time:
            self.stopped = "was not met within the time limit"
        elif self.rounds >= _MOST_ROUNDS:
            self.stopped = f"was not met within {_MOST_ROUNDS} rounds"

    def _watched(self, screen: OutageScreen, settled: bool) -> Ints:
        if self.stopped:
            return np.zeros(0, int)
        with self.effort.screening():
            return self.watch_list.rows(screen, self.solver.values, self.given_up.wanted, self.calm, settled)

    def _check(self, screen: OutageScreen, rows: Ints) -> OutageCheck:
        with self.effort.screening():
            return screen.check([self.outages[at] for at in rows])

    def _second_chance(self, screen: OutageScreen, rows: Ints) -> Ints:
        """Readmit the outages that a trial solve meets beside all the others. Those that are nearest count for most."""
        solver, given_up = self.solver, self.given_up
        if self.stopped or self.rounds > _LAST_CHANCE or not given_up.outvoted.any():
            return np.zeros(0, int)
        rows = np.union1d(rows, np.flatnonzero(given_up.outvoted))
        check = self._check(screen, rows)
        excess = np.zeros(len(self.outages))
        excess[rows] = check.screening.excess_pu.max(axis=1).clip(max=_COLLAPSE_PU) * check.screening.violated
        if not (trying := given_up.outvoted & (excess > 0)).any():
            return np.zeros(0, int)
        weight = np.ones(len(self.outages))
        weight[trying] = SECOND_CLASS * (excess[trying].min() / excess[trying]).clip(SECOND_CLASS)
        cuts = self._cuts(screen, rows, check, given_up.wanted | trying, solver.cuts[:0])
        unmet = solver.unmet(screen, cuts, moves_pu(check.imbalance_pu).max(axis=0, initial=0), weight[cuts.outage])
        back = np.setdiff1d(cuts.outage[trying[cuts.outage]], cuts.outage[unmet])
        if len(back):
            self.trial = copy(solver), given_up.wanted.copy(), self.rounds
            given_up.readmit(back)
        return back

    def _go_back(self) -> bool:
        """To the solution before the second chance, if that has gained nothing or must stop. There is then no other."""
        if self.trial is None:
            return False
        solver, wanted, began = self.trial
        if self.given_up.wanted.sum() > wanted.sum() and self.rounds <= began + _TRIAL_ROUNDS and not self.stopped:
            return False
        self.given_up.withdraw(wanted)
        self.solver, self.trial = solver, None
        return True

    def _result(self, screen: OutageScreen, check: OutageCheck) -> Secured:
        """`check` is of every outage."""
        network, reasons = self.step.network, {}
        for at in np.flatnonzero(check.screening.violated).tolist():
            lost, verdict = (
                Disturbance(None, self.outages[at]),
                self.stopped if self.given_up.wanted[at] else self.given_up.reasons[at],
            )
            reasons[lost] = (
                f"{lost.describe(network)} {verdict}. As dispatched, {check.screening.describe(network, at)}"
            )
        found = ContingencyScreening(self.step, np.zeros(0, int), {}, self.outages, check.screening)
        binding = [self.outages[at] for at in self.added if self.given_up.wanted[at]]
        return Secured(self.solver.finish(screen), found, binding, reasons)

    def _record(self, violated: Bools) -> None:
        solver, wanted = self.solver, self.given_up.wanted
        new = [at for at in dict.fromkeys(solver.cuts.outage[solver.binding].tolist()) if at not in self.added]
        self.added += new
        self.rounds += 1
        added = tuple(Disturbance(None, self.outages[at]) for at in new)
        self.effort.add_round(Round(added, solver.objective, int(violated.sum())), int((~wanted).sum()))

    def _reachable_cuts(self, screen: OutageScreen, rows: Ints, check: OutageCheck) -> Cuts:
        """An outage that is beyond reach gives way at once to the next worst for its limits."""
        solver, wanted = self.solver, self.given_up.wanted
        cuts = self._cuts(screen, rows, check, wanted, solver.cuts[:0])
        while self.given_up.beyond_reach(cuts, solver.values, self.tolerance_pu):
            cuts = self._cuts(screen, rows, check, wanted, cuts)
        cuts += still_useful(solver.cuts[solver.binding], cuts, solver.values)
        return cuts[wanted[cuts.outage]]

    def _cuts(self, screen: OutageScreen, rows: Ints, check: OutageCheck, wanted: Bools, cuts: Cuts) -> Cuts:
        """These `cuts`, and the further ones that the check calls for."""
        solver = self.solver
        at = screen, solver.controls, solver.values, self.outages
        with self.effort.screening():
            near = np.union1d(
                rows[~check.converged], solver.cuts.outage[solver.binding & (solver.cuts.kind == COLLAPSE)]
            )
            if len(collapsed := np.setdiff1d(near[wanted[near]], cuts.outage)):
                cuts += collapse_cuts(*at, collapsed)
            if keys := chosen_limits(screen.limits, check, rows, wanted, solver.cuts, solver.binding) - set(cuts.keys):
                cuts += limit_cuts(*at, *np.array(sorted(keys)).T)
        return cuts
