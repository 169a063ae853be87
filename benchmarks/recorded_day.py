"""A simulated day, with the problem and the warm start of each of its solves."""

import tempfile
from dataclasses import dataclass

import sim
from controllers import RecedingHorizon
from opf.methods import solve
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution


@dataclass(frozen=True)
class Horizon:
    problem: HorizonProblem
    guess: Guess | None
    solution: Solution


def record_day(config, overrides=()):
    """Returns the run's summary, its table of steps, and its horizons."""
    horizons = []

    class Recording(RecedingHorizon):
        def solver(self, forecast, final=False):
            def record_and_solve(problem, options, guess):
                horizons.append(Horizon(problem, guess, solve(problem, options, guess)))
                return horizons[-1].solution

            return record_and_solve

    with tempfile.TemporaryDirectory() as folder:
        result = sim.simulate(config, folder, overrides=overrides, controller=Recording)
        if len(horizons) != len(result.steps):
            raise RuntimeError(f"{config}: a solve had to be repeated: {result.summary['message']}")
        return result.summary, result.steps, horizons
