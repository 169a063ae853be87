"""Solves a horizon so that its applied step withstands wind scenarios, outages or both."""

from dataclasses import replace
from functools import partial
from math import isfinite
from time import perf_counter

from controllers.security.figures import reported, step_columns
from controllers.security.inputs import describe_requirement, static_requirement
from forecasts.wind_scenarios import scenario_source
from grid.arrays import Floats
from grid.messages import joined
from opf.methods import bounding_module
from opf.model.options import BoundName, SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution
from opf.secure.chain import relaxation
from opf.secure.search import SecureSolution, solve_secure
from opf.switching import solve_switched
from scenarios.config.root import Config
from scenarios.randomness import stream
from scenarios.world import World


def is_secure(config: Config) -> bool:
    return config.controller.method == "scenario" or config.security.outages.wanted


class SecureSolver:
    """Keeps no state between solves, and nothing of the true world."""

    def __init__(self, world: World) -> None:
        self.settings, self.seed = world.config.security.scenarios, world.config.seed
        self.requirement = static_requirement(world)
        self.source = scenario_source(world) if world.config.controller.method == "scenario" else None

    def describe(self) -> list[tuple[str, str]]:
        wind = [] if self.source is None else [("Wind scenarios", self.source.description)]
        return wind + describe_requirement(self.requirement)

    def solve(
        self,
        problem: HorizonProblem,
        options: SolveOptions,
        guess: Guess | None = None,
        *,
        now_h: float = 0.0,
        issued_h: float = 0.0,
        final: bool = False,
    ) -> Solution:
        """A `final` solve must meet every scenario, and gets a lower bound and a measured violation rate."""
        if problem.get("shunts") is not None:
            fixed = partial(self.solve, now_h=now_h, issued_h=issued_h, final=final)
            return solve_switched(fixed, problem, options, guess, lambda found: step_columns(found)["unsecured"])
        began = perf_counter()
        lead_h = self.lead_h(now_h + float(problem.step_h[0]) - issued_h)
        wind_mw = self.scenarios(problem.wind_available_mw[0], lead_h, now_h)
        result = solve_secure(problem, replace(self.requirement, wind_mw=wind_mw), options, guess, insist=final)
        fresh_mw = self.fresh_scenarios(problem.wind_available_mw[0], lead_h) if final else None
        solution = reported(result, self.settings.beta, options, fresh_mw)
        bound = options.bound or ("socp" if final and self.source is not None else None)
        if bound is not None and solution.usable and self.requirement.model == "ac":
            solution = _with_bound(solution, result, bound)
        return replace(solution, timings=replace(solution.timings, total_s=perf_counter() - began))

    def lead_h(self, since_issue_h: float) -> float:
        return self.settings.lead_h or since_issue_h

    def scenarios(self, forecast_mw: Floats, lead_h: float, now_h: float = 0.0) -> Floats:
        """A pure function of the seed and the time, on a stream of its own: drawing them changes no weather."""
        if self.source is None:
            return self.requirement.wind_mw
        return self.source.draw(forecast_mw, lead_h, stream(self.seed, "wind scenarios", round(now_h * 3600)))

    def fresh_scenarios(self, forecast_mw: Floats, lead_h: float) -> Floats:
        """Independent of those that any solve has seen."""
        if self.source is None:
            return self.requirement.wind_mw
        return self.source.fresh(forecast_mw, lead_h, stream(self.seed, "fresh wind scenarios"))


def _with_bound(solution: Solution, result: SecureSolution, name: BoundName) -> Solution:
    """The relaxation of the disturbances that were enforced is a relaxation of them all."""
    last, program = result.last, relaxation(result.step, result.last.chain)
    prices = last.point.link_prices if len(program.link_rhs) == len(last.chain.program.link_rhs) else None
    bound = bounding_module(name).lower_bound(program, prices)
    if not isfinite(bound.value):
        note = f"no lower bound: {bound.message or 'the relaxation gives none'}"
        return replace(solution, message=joined(solution.message, note))
    from opf.convex.bound import relative_gap

    details = solution.details | {"bound": name, "gap_pct": 100 * relative_gap(solution.objective, bound.value)}
    message = joined(solution.message, bound.message)
    return replace(solution, lower_bound=bound.value, details=details, message=message)
