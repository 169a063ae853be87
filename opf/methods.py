"""The one way in: solve a horizon problem by the method that the options name."""

from dataclasses import replace
from importlib import import_module
from time import perf_counter
from types import ModuleType

from opf.model.options import BoundName, SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution

# Imported on use: each brings a solver library that the others do not need.
_METHODS = {
    "acqp": "opf.acqp.method",
    "dc": "opf.convex.dc",
    "slp": "opf.slp.method",
    "global": "opf.global_search.method",
}
_BOUNDS = {"socp": "opf.convex.bound", "sdp": "opf.global_search.bound"}


def solve(problem: HorizonProblem, options: SolveOptions | None = None, guess: Guess | None = None) -> Solution:
    """Solve from `guess`, or from `options.start` without one. A failure is a status, not an exception."""
    options = options or SolveOptions()
    if problem.get("shunts") is not None:
        return import_module("opf.switching").solve_switched(solve, problem, options, guess)
    began = perf_counter()
    published = options.as_published and options.method == "acqp"
    method = import_module("opf.acqp.published" if published else _METHODS[options.method]).solve
    if options.merge_below_pu > 0:
        solution = import_module("opf.merging").solve_merged(method, problem, options, guess)
    else:
        solution = method(problem, options, guess)
    if options.bound is not None:
        solution = bounding_module(options.bound).certify(problem, solution)
    return replace(solution, timings=replace(solution.timings, total_s=perf_counter() - began))


def bounding_module(bound: BoundName) -> ModuleType:
    """It has `certify` for a horizon problem, and `lower_bound` for any program."""
    return import_module(_BOUNDS[bound])
