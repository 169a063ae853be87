"""The receding-horizon controller: solve the horizon, apply its first step, and keep the rest for next time."""

from dataclasses import replace
from functools import partial
from time import perf_counter

from controllers.attempts import Solver, solve_in_turn
from controllers.controller import Controller
from controllers.days import return_goals
from controllers.decision import Decision, Plan, State
from controllers.observation import Observation, System
from controllers.safe import old_plan_step, safe_dispatch
from controllers.security.figures import NO_SECURITY, step_columns
from controllers.terminal import TerminalPolicy, configured_policy
from forecasts.forecaster import Forecast
from grid.messages import joined
from opf import methods
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution


class RecedingHorizon(Controller):
    """The built-in `Controller`. Subclass it to change the OPF that it solves, or the decision that it returns."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.policy: TerminalPolicy = configured_policy(system)
        self.secure = system.security
        self.options = system.settings.solve_options()
        self.last_plan: Plan | None = None

    def problem(self, observation: Observation, forecast: Forecast) -> HorizonProblem:
        """Return the multiperiod OPF to solve, including its terminal cost."""
        problem = self.system.problem(observation, forecast)
        if not len(problem.storage):
            return problem
        terminal = self.policy.terminal(observation, forecast)
        if self.system.settings.end_of_day == "return":
            terminal = replace(
                terminal, goals=terminal.goals + return_goals(self.system, forecast, observation.edges_h)
            )
        return replace(problem, terminal=terminal)

    def solver(self, forecast: Forecast, final: bool = False) -> Solver:
        if self.secure is None:
            return methods.solve
        return partial(self.secure.solve, now_h=forecast.now_h, issued_h=forecast.issued_h, final=final)

    def decide(self, observation: Observation, forecast: Forecast) -> Decision:
        began = perf_counter()
        problem = self.problem(observation, forecast)
        day_plan_s = perf_counter() - began
        decision = self._solve_or_fall_back(problem, observation, self.solver(forecast))
        return replace(
            decision,
            gamma=problem.terminal.gamma,
            reference_mwh=float(self.policy.reference_mwh(observation.edges_h[1]).sum()),
            day_plan_s=day_plan_s,
            columns=(NO_SECURITY if self.secure else {}) | decision.columns,
            fallback=decision.fallback or ("no_day_plan" if self.policy.fault else ""),
            message=joined(decision.message, self.policy.fault),
        )

    def _solve_or_fall_back(self, problem: HorizonProblem, observation: Observation, solve: Solver) -> Decision:
        tries = solve_in_turn(self.system, solve, problem, self.options, self._guess(observation))
        solution, message = tries.solution, tries.message
        if solution is None:
            kept = old_plan_step(self.last_plan, observation.now_h, problem)
            fallback, decision = ("last_plan", kept) if kept else ("safe_dispatch", safe_dispatch(problem))
        else:
            self.last_plan = Plan.of(observation.edges_h, tries.problem, solution)
            decision = with_security(self.last_plan.decision(), solution)
            if decision.fallback and solution.status == "ok":
                message = joined(message, solution.message)
            fallback = tries.fallback or decision.fallback
        return replace(decision, attempts=tries.attempts, fallback=fallback, message=message)

    def _guess(self, observation: Observation) -> Guess | None:
        """The shifted last plan. At first, AC-QP takes the day plan, which was itself solved from `start`."""
        plain = self.options.method == "acqp" and not self.options.as_published
        plan = self.last_plan or (self.policy.day_plan if plain else None)
        return None if plan is None else plan.guess(observation.edges_h)

    def state(self) -> State:
        return {"last_plan": self.last_plan and self.last_plan.state(), "policy": self.policy.state()}

    def restore(self, state: State) -> None:
        self.last_plan = Plan.restored(state.get("last_plan"))
        self.policy.restore(state.get("policy", {}))


def with_security(decision: Decision, solution: Solution) -> Decision:
    """A secure solution holds only if the plant responds to errors as the solution assumed."""
    if (policy := solution.policy) is None:
        return decision
    points = replace(decision.set_points, participation=policy.participation, wind_share=policy.wind_share)
    columns = step_columns(solution)
    fallback = "unsecured" if columns["unsecured"] else ""
    return replace(decision, set_points=replace(points, wind_limit_mw=float("inf")), columns=columns, fallback=fallback)
