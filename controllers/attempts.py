"""The tries at a solve, each judged before anything acts on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.islands import without_unbalanced_islands
from controllers.observation import System
from grid.errors import InputError
from grid.messages import joined
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.soft import worst_of_each_kind
from opf.model.solution import Guess, Solution

Solver = Callable[[HorizonProblem, SolveOptions, Guess | None], Solution]


@dataclass(frozen=True, eq=False)
class Tries:
    problem: HorizonProblem  # as it was last posed
    solution: Solution | None  # the one to apply
    attempts: tuple[Solution, ...]  # all that came back, in order
    fallback: str
    message: str


def solve_in_turn(
    system: System, solve: Solver, problem: HorizonProblem, options: SolveOptions, guess: Guess | None
) -> Tries:
    """Hard limits, then soft ones, then a fresh start. A soft solution that breaks no limit solves the hard problem."""
    soft = problem if system.soft_limits is None or problem.soft else replace(problem, soft=system.soft_limits)
    attempts, faults, shut_down = [], [], ""

    def tried(posed: HorizonProblem, settings: SolveOptions, start: Guess | None) -> Solution | None:
        solution, fault = attempt(solve, posed, settings, start)
        attempts.extend([] if solution is None else [solution])
        faults.append(fault)
        return solution

    posed, hasty = soft if system.always_soft else problem, replace(options, persist=soft.soft is None)
    solution, fallback = tried(posed, hasty, guess), ""
    if posed is not soft and solution is not None and solution.status == "infeasible":
        posed, solution = soft, tried(soft, hasty, guess)
    if soft.soft is not None and solution is not None and solution.status == "infeasible":
        posed, shut_down = without_unbalanced_islands(soft, solution)
        solution = tried(posed, hasty, guess) if shut_down else solution
    if faults[-1]:
        posed, fallback = posed if shut_down else soft, "fresh_start"
        solution = tried(posed, fresh_options(options, was_warm=guess is not None), None)
    if solution is None or faults[-1]:
        return Tries(posed, None, tuple(attempts), "", _in_order(faults))
    notes = faults if fallback else []
    if solution.violations or shut_down:
        fallback, notes = "soft_limits", [joined(shut_down, describe_violations(solution))]
    return Tries(
        posed, solution, tuple(attempts), fallback, _in_order([*notes, solution.message * (solution.status != "ok")])
    )


def _in_order(notes: list[str]) -> str:
    return "; then ".join(dict.fromkeys(note for note in notes if note))


def describe_violations(solution: Solution) -> str:
    """The worst of each kind in the first step that breaks a limit."""
    if not solution.violations:
        return ""
    first = min(each.step for each in solution.violations)
    worst = worst_of_each_kind([each for each in solution.violations if each.step == first])
    return f"{'later in the plan' if first else 'in the plan'}, {joined(*map(str, worst))}"


def attempt(
    solve: Solver, problem: HorizonProblem, options: SolveOptions, guess: Guess | None
) -> tuple[Solution | None, str]:
    """The solution, if one came back, and why it cannot be applied: "" if it can."""
    try:
        solution = solve(problem, options, guess)
    except (InputError, ImportError):
        raise  # no later step would fare better
    except Exception as error:  # a solver library's crash costs one step, not the run
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        return None, f"the solver raised {type(error).__name__}: {error}"
    if not solution.usable:
        return solution, f"{solution.status}: {solution.message or solution.residuals.worst}"
    if not all(np.isfinite(values).all() for values in (*solution.dispatch.named().values(), solution.prices.active)):
        return solution, "the solution is not finite"
    return solution, ""


def fresh_options(options: SolveOptions, was_warm: bool) -> SolveOptions:
    """For a second try: the configured start, or another if that is the one that just failed."""
    return options if was_warm else replace(options, start=options.other_start)


def was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code comes back wrapped in other errors."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or was_interrupted(error.__cause__ or error.__context__)
    )
