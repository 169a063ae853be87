"""Figure 7.1: solve, screen, add the worst violated scenario or outage, and repeat until all hold."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from grid.arrays import Floats
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Solution, Timings
from opf.secure.applied_step import AppliedStep
from opf.secure.chain import relaxation
from opf.secure.chain_solution import Attempt, attempt, block_names
from opf.secure.contingency_screening import ContingencyScreening, canonical_order, screen_contingencies, total_error_mw
from opf.secure.eased import eased_problem, on_soft_limits
from opf.secure.effort import Effort, Round
from opf.secure.outages import can_happen, islanding_outages
from opf.secure.requirement import Disturbance, Outage, Requirement

# Where one scenario cannot be met, hundreds like it may follow, each at the price of a failed solve.
_MOST_SCENARIOS_GIVEN_UP = 3
_MOST_EXACT = 50_000  # buses × outages, beyond which a network for each added outage takes minutes


@dataclass(frozen=True, eq=False)
class SecureSolution:
    step: AppliedStep
    solution: Solution  # the status of the whole search, and the effort of all its solves
    last: Attempt  # the last that succeeded, if any did
    reserve_mw: Floats  # (generators,) held; or, where reserve is free, the most that any disturbance calls on
    support: tuple[int, ...]  # the scenarios that the search looked at: alone, they lead to the same solution
    secured: tuple[Outage, ...]
    binding: tuple[Outage, ...]  # those that had to be added
    linearised: bool  # whether outages were stated as cuts
    islanding: tuple[Outage, ...]
    unsecured: dict[Disturbance, str]  # what was given up, and why
    unmet_scenarios: int  # all that are violated in the end, tried or not
    rounds: tuple[Round, ...]


def solve_secure(
    problem: HorizonProblem,
    requirement: Requirement,
    options: SolveOptions | None = None,
    guess: Guess | None = None,
    *,
    insist: bool = True,
) -> SecureSolution:
    """An outage that cannot be met is named and given up. So is a scenario, unless `insist` makes that a failure.

    Soft limits give way only as far as the horizon alone needs, never for the sake of security.
    """
    options = options or SolveOptions()
    if problem.soft is None:
        return _Search(AppliedStep(problem, requirement), options, insist).run(guess)
    first = _Search(AppliedStep(problem, requirement), options, insist)
    alone = first.alone(guess)
    if not alone.solution.usable:
        return first.result(alone, None, alone.solution)
    search = _Search(AppliedStep(eased_problem(problem, alone.solution.violations), requirement), options, insist)
    search.effort = first.effort
    result = search.run(alone.guess)
    return replace(result, solution=on_soft_limits(problem, result.solution, alone.solution, options))


class _Search:
    def __init__(self, step: AppliedStep, options: SolveOptions, insist: bool) -> None:
        self.step, self.options, self.insist, self.effort = step, options, insist, Effort(options.time_limit_s)
        possible = [outage for outage in step.requirement.outages if can_happen(step.network, outage)]
        self.islanding = islanding_outages(step.network, possible)
        islanding = set(self.islanding)
        self.outages = [outage for outage in possible if outage not in islanding]
        self.planned: Dispatch | None = None
        self.given_up: dict[Disturbance, str] = {}
        self.tried: list[Disturbance] = []
        self.binding: list[Outage] | None = None  # of a linearised search

    def run(self, guess: Guess | None) -> SecureSolution:
        current = self._open(guess)
        if not current.solution.usable:
            return self.result(current, None, current.solution)
        if self._linearises():
            from opf.secure.linearised_search import secure_by_cuts

            secured = secure_by_cuts(self.step, self.outages, self.options, self.effort, current, self.planned)
            self.given_up, self.binding = secured.reasons, secured.binding
            return self.result(secured.last, secured.found, secured.last.solution)
        found = self._screen(current)
        while (worst := self._worst(found)) is not None:
            trial = self._add(current, worst)
            if trial is not None and trial.solution.usable:
                checked = self._screen(trial)
                if set(trial.disturbances).isdisjoint(checked.violated()):
                    current, found = trial, checked
                    continue
                self.effort.rounds.pop()
                message = "the power flow does not bear out the solver's point"
                trial = replace(trial, solution=replace(trial.solution, status="failed", message=message))
            failure = self._explain(current, worst, trial, found)
            if self.insist and worst.outage is None:
                return self.result(current, found, failure)
            self.given_up[worst] = failure.message
        return self.result(current, found, current.solution)

    def alone(self, guess: Guess | None) -> Attempt:
        """The horizon with no disturbance."""
        return self._attempt([], guess)

    def _open(self, guess: Guess | None) -> Attempt:
        """Begin with the scenario of the largest error. With a guess or load to shed, begin with the horizon alone."""
        wind_mw = self.step.requirement.wind_mw
        if len(wind_mw) and guess is None and self.step.problem.shortage is None:
            order = canonical_order(wind_mw)
            first = Disturbance(int(order[np.argmax(total_error_mw(self.step)[order])]))
            self.tried.append(first)
            opening = self._attempt([first])
            if opening.solution.usable:
                return opening
        alone = self.alone(guess)
        if self.step.problem.shortage is not None:
            self.planned = alone.solution.dispatch
        if self.insist and not alone.solution.usable:
            proof = self._proof(alone)
            message = f"there is no solution even at the forecast, with no outage: {proof or alone.solution.message}"
            status = "infeasible" if proof else alone.solution.status
            return replace(alone, solution=replace(alone.solution, status=status, message=message))
        return alone

    def _attempt(
        self, disturbances: list[Disturbance], guess: Guess | None = None, after: Attempt | None = None
    ) -> Attempt:
        # Soft limits are no remedy for a disturbance that is given up too early.
        persist = self.options.persist or bool(disturbances)
        options = replace(self.options, time_limit_s=self.effort.time_left_s, persist=persist)
        result = attempt(self.step, disturbances, self.planned, options, guess, None if after is None else after.policy)
        self.effort.solutions.append(result.solution)
        return result

    def _screen(self, current: Attempt) -> ContingencyScreening:
        solution, tolerance_pu = current.solution, self.options.limit_tolerance_pu
        with self.effort.screening():
            found = screen_contingencies(self.step, solution.dispatch, current.policy, self.outages, tolerance_pu)
        self.effort.add_round(
            Round(current.disturbances[-1:], solution.objective, len(found.violated())), len(self.given_up)
        )
        return found

    def _linearises(self) -> bool:
        step, asked = self.step, self.step.requirement
        large = len(self.outages) * len(step.network.buses) > _MOST_EXACT
        wanted = asked.formulation == "linearised" or (asked.formulation == "auto" and large)
        return (
            wanted
            and asked.can_be_linearised
            and bool(self.outages)
            and step.is_balanced(step.shares(asked.participation))
        )

    def _worst(self, found: ContingencyScreening) -> Disturbance | None:
        lost = {disturbance.outage for disturbance in self.given_up} - {None}
        enough = sum(disturbance.outage is None for disturbance in self.given_up) >= _MOST_SCENARIOS_GIVEN_UP
        for disturbance in found.violated():
            if not (
                disturbance in self.given_up or disturbance.outage in lost or (enough and disturbance.outage is None)
            ):
                return disturbance
        return None

    def _add(self, current: Attempt, disturbance: Disturbance) -> Attempt | None:
        """Solve with one more disturbance. Returns None if there is no use in trying."""
        self.tried.append(disturbance)
        if self.effort.out_of_time or self._no_responsive_generator(disturbance):
            return None
        disturbances = [*current.disturbances, disturbance]
        trial = self._attempt(disturbances, current.guess, current)
        again = trial.solution.status == "failed" or (self.insist and disturbance.outage is None)
        if not trial.solution.usable and again and self.step.requirement.model == "ac" and not self.effort.out_of_time:
            trial = self._attempt(disturbances)
        return trial

    def _no_responsive_generator(self, disturbance: Disturbance) -> bool:
        """Whether the generator that is lost is the only one of its island to have a share."""
        step, asked = self.step, self.step.requirement
        able = step.responsive if asked.optimise_participation else step.shares(asked.participation) > 0
        return step.leaves_no_share(disturbance.outage, able)

    def _explain(
        self, current: Attempt, disturbance: Disturbance, trial: Attempt | None, found: ContingencyScreening
    ) -> Solution:
        """The verdict on a disturbance that could not be added. Only `insist` spends further solves on the reason."""
        name, state = disturbance.describe(self.step.network), found.describe(disturbance)
        if disturbance.scenario is not None:
            name += f" ({self.step.wind_in(disturbance.scenario).sum():.6g} MW of wind in all)"
        if self.effort.out_of_time:
            return replace(
                current.solution, status="failed", message=f"{name} was not met within the time limit: {state}"
            )
        if trial is None:
            message = f"{name} cannot be met: no generator with a share of the imbalance is left"
            return replace(current.solution, status="infeasible", message=message)
        company = ""
        if self.insist and current.disturbances:
            alone = self._attempt([disturbance], current.guess, current)
            if alone.solution.usable:
                others = [other.describe(self.step.network) for other in current.disturbances]
                company = f" together with {', '.join(others)}"
            else:
                trial = alone
        proof = self._proof(trial) if self.insist else None
        status = "infeasible" if proof else trial.solution.status
        verdict = f"cannot be met{company}" if status == "infeasible" else f"was not met{company}, as the solver failed"
        message = f"{name} {verdict} ({proof or trial.solution.message}). As dispatched without it, {state}"
        return replace(current.solution, status=status, message=message)

    def _proof(self, failed: Attempt) -> str | None:
        if self.step.requirement.model == "dc":
            return None
        from opf.convex.infeasibility import prove_program

        return prove_program(relaxation(self.step, failed.chain), block_names(self.step, failed.chain))

    def result(self, last: Attempt, found: ContingencyScreening | None, verdict: Solution) -> SecureSolution:
        violated = [] if found is None else found.violated()
        broken = {disturbance.outage for disturbance in violated}
        unsecured = {
            disturbance: reason
            for disturbance, reason in self.given_up.items()
            if disturbance in violated or (disturbance.outage is not None and disturbance.outage in broken)
        }
        added = (each.outage for each in last.disturbances if each.outage is not None)
        reserve = last.policy.reserve_mw
        if self.step.requirement.reserve_costs is None:
            reserve = np.zeros(len(reserve)) if found is None else found.largest_move_mw
        solution = verdict.with_effort_of(*self.effort.solutions)
        timings = solution.timings + Timings(power_flow_s=self.effort.screening_s)
        return SecureSolution(
            self.step,
            replace(solution, timings=replace(timings, total_s=perf_counter() - self.effort.began)),
            last,
            reserve,
            support=tuple(dict.fromkeys(tried.scenario for tried in self.tried if tried.scenario is not None)),
            secured=tuple(outage for outage in self.outages if found is not None and outage not in broken),
            binding=tuple(dict.fromkeys(added) if self.binding is None else self.binding),
            linearised=self.binding is not None,
            islanding=tuple(self.islanding),
            unsecured=unsecured,
            unmet_scenarios=sum(disturbance.outage is None for disturbance in violated),
            rounds=tuple(self.effort.rounds),
        )
