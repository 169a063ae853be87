"""One try at a solve, judged before anything acts on it."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from grid.errors import InputError
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution

Solver = Callable[[HorizonProblem, SolveOptions, Guess | None], Solution]


def attempt(
    solve: Solver, problem: HorizonProblem, options: SolveOptions, guess: Guess | None
) -> tuple[Solution | None, str]:
    """The solution, if one came back, and why it cannot be applied: "" if it can."""
    began = perf_counter()
    try:
        solution = solve(problem, options, guess)
    except (InputError, ImportError):
        raise  # no later step would fare better
    except Exception as error:  # a solver library's crash costs one step, not the run
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        return None, f"the solver raised {type(error).__name__}: {error}"
    if options.time_limit_s is not None and perf_counter() - began > options.time_limit_s:
        return solution, f"the solve overran its limit of {options.time_limit_s:g} s"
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
