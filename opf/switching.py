"""Chooses the shunts' settings: solve with them held, relax them, round, and solve again.

A switching is kept only if it saves more than its price over the horizon, or if there is no plan without it. Going back
must pay that price again, which is why shunts do not chatter.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from grid.arrays import Floats
from opf.devices.shunts import ShuntKind
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution

Method = Callable[[HorizonProblem, SolveOptions, Guess | None], Solution]

_STIRRED = 0.01  # of a step: a relaxed shunt that moves less than this has no wish to


def solve_switched(
    method: Method,
    problem: HorizonProblem,
    options: SolveOptions,
    guess: Guess | None,
    shortfall: Callable[[Solution], float] = lambda _: 0.0,
) -> Solution:
    """`method` is given problems whose shunts are fixed. A lower `shortfall` outranks any saving."""
    from opf.acqp.method import solve as solve_acqp  # on use, so that `check` loads no solver

    kind, began, solves = ShuntKind(problem), perf_counter(), []
    held, price = np.tile(kind.present_mvar, (problem.steps, 1)), kind.shunts.switching_price

    def left(options: SolveOptions) -> SolveOptions:
        limit_s = options.time_limit_s
        return options if limit_s is None else replace(options, time_limit_s=max(limit_s + began - perf_counter(), 0.0))

    def solved_at(settings: Floats, start: Guess | None) -> Solution:
        solves.append(method(problem.changed(networks=kind.networks_at(settings), shunts=None), left(options), start))
        return replace(solves[-1], dispatch=solves[-1].dispatch.changed(shunt_mvar=settings))

    def rank(solution: Solution) -> tuple[float, float]:
        priced = solution.objective + price * kind.switchings(solution.dispatch["shunt_mvar"])
        return (shortfall(solution), priced) if solution.usable else (np.inf, np.inf)

    best = solved_at(held, guess)
    if left(options).time_limit_s != 0:
        loose = problem.changed(networks=kind.networks_at(held), shunts=replace(kind.shunts, relaxed=True))
        plain = replace(options, method="acqp", as_published=False, bound=None)
        solves.append(relaxed := solve_acqp(loose, left(plain), _start_from(best) if best.usable else guess))
        for settings in _roundings(kind, relaxed.dispatch["shunt_change_mvar"]) if relaxed.usable else ():
            if rank(best)[1] < relaxed.objective + price or left(options).time_limit_s == 0:
                break
            best = min(best, solved_at(settings, _start_from(relaxed)), key=rank)
    # A bound that the method found holds for these settings alone.
    details = {key: value for key, value in best.details.items() if key not in ("bound", "gap_pct")}
    return replace(best, lower_bound=None, details=details).with_effort_of(*solves)


def _start_from(solution: Solution) -> Guess:
    return Guess(solution.dispatch, solution.prices)


def _roundings(kind: ShuntKind, change_mvar: Floats) -> Iterator[Floats]:
    """The nearest settings; the next ones in the direction of each move; and those for the greatest mover alone."""
    shunts, present = kind.shunts, kind.present_mvar
    nearest, slack = shunts.nearest(present + change_mvar), _STIRRED * shunts.step_mvar
    direction = np.sign(change_mvar) * (abs(change_mvar) > slack)
    beyond = direction[..., None] * (shunts.settings_mvar - (present + change_mvar)[..., None]) >= -slack[:, None]
    distance = np.where(beyond, abs(shunts.settings_mvar - present[:, None]), np.inf)
    onward = shunts.settings_mvar[np.arange(len(present)), distance.argmin(axis=-1)]
    greatest = np.arange(len(present)) == (abs(change_mvar).sum(axis=0) / shunts.step_mvar).argmax()
    tried = [present]
    for settings in (nearest, onward, np.where(greatest, onward, present)):
        if not any((settings == other).all() for other in tried):
            tried.append(settings)
            yield settings
