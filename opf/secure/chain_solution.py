"""One solve of the horizon with a given list of disturbances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from opf.horizon.assessment import assess
from opf.horizon.translation import read_dispatch
from opf.model.options import SolveOptions
from opf.model.solution import Dispatch, Guess, Prices, ResponsePolicy, Solution, Timings
from opf.program import Point
from opf.secure.applied_step import AppliedStep
from opf.secure.chain import Chain, state_chain
from opf.secure.points import read_policy, read_secure_prices, saturation_at, write_chain_point
from opf.secure.requirement import Disturbance
from opf.starts import starting_point

if TYPE_CHECKING:
    from opf.acqp.loop import LoopResult


@dataclass(frozen=True, eq=False)
class Attempt:
    chain: Chain
    point: Point
    solution: Solution  # its objective is the chain's: reserve and the value of wind are in it
    policy: ResponsePolicy
    reserve_cost: float  # $

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        return self.chain.disturbances

    @property
    def guess(self) -> Guess:
        return Guess(self.solution.dispatch, self.solution.prices)


def attempt(
    step: AppliedStep,
    disturbances: Sequence[Disturbance],
    planned: Dispatch | None,
    options: SolveOptions,
    guess: Guess | None = None,
    policy: ResponsePolicy | None = None,
) -> Attempt:
    """Without a guess, AC-QP starts from `options.start` of the whole chain: by default, the scenario SOCP."""
    began = perf_counter()
    saturation = np.zeros((len(disturbances), len(step.network.buses)), int)
    if guess is not None:
        policy = policy or step.policy(guess.dispatch, step.requirement.participation, np.zeros(len(step.island)))
        saturation = saturation_at(step, disturbances, guess.dispatch, policy)
    chain = state_chain(step, disturbances, planned, saturation)
    if step.requirement.model == "dc":
        point, solution = _solve_dc(step, chain, options)
    else:
        if guess is None or policy is None:
            start: Point = starting_point(chain.program, options.start, coarse=not disturbances)
        else:
            start = write_chain_point(step, chain, guess, policy)
        warm = guess is not None and guess.prices is not None and not disturbances
        point, solution = _solve_ac(step, chain, options, start, warm, perf_counter() - began)
    return read_attempt(step, chain, point, solution)


def read_attempt(step: AppliedStep, chain: Chain, point: Point, solution: Solution) -> Attempt:
    """With the policy, and with reserve and the value of wind in the objective."""
    policy = read_policy(step, chain, point, solution.dispatch)
    costs, hours = step.requirement.reserve_costs, step.problem.step_h[0]
    hourly = np.zeros(solution.dispatch.p_mw.shape)
    hourly[0] = 0.0 if costs is None else costs(policy.reserve_mw)
    dispatch, reserve_cost = solution.dispatch.changed(reserve_cost_per_h=hourly), float(hours * hourly.sum())
    wind_value = float(hours * (step.requirement.wind_value * solution.dispatch.wind_mw[0]).sum())
    objective = step.requirement.cost_weight * (solution.objective + reserve_cost) - wind_value
    return Attempt(
        chain, point, replace(solution, dispatch=dispatch, objective=objective, policy=policy), policy, reserve_cost
    )


def _solve_ac(
    step: AppliedStep, chain: Chain, options: SolveOptions, start: Point, warm: bool, start_s: float
) -> tuple[Point, Solution]:
    from opf.acqp.loop import solve_program

    outcome = solve_program(chain.program, start, options, warm=warm)
    prices = read_secure_prices(step, chain, outcome.point)
    return outcome.point, assessed(step, chain, options, outcome, prices, start_s)


def assessed(
    step: AppliedStep, chain: Chain, options: SolveOptions, outcome: "LoopResult", prices: Prices, start_s: float
) -> Solution:
    dispatch = read_dispatch(step.problem, chain.layout, outcome.point)
    return with_effort(
        assess(step.problem, dispatch, prices, options, outcome.status, outcome.message), outcome, start_s
    )


def with_effort(solution: Solution, outcome: "LoopResult", start_s: float) -> Solution:
    return replace(
        solution,
        iterations=outcome.iterations,
        inner_iterations=outcome.inner_iterations,
        timings=Timings(start_s, outcome.qp_s, outcome.power_flow_s),
    )


def _solve_dc(step: AppliedStep, chain: Chain, options: SolveOptions) -> tuple[Point, Solution]:
    from opf.convex.dc import read_solution
    from opf.convex.dc_program import solve_dc

    began = perf_counter()
    outcome = solve_dc(chain.program, block_names=block_names(step, chain))
    solution = read_solution(step.problem, chain.program, chain.layout, outcome, options)
    prices = read_secure_prices(step, chain, outcome.point)
    return outcome.point, replace(solution, prices=prices, timings=Timings(qp_s=perf_counter() - began))


def block_names(step: AppliedStep, chain: Chain) -> list[str]:
    steps = [f"step {index}" for index in range(step.problem.steps)]
    return steps + [disturbance.describe(step.network) for disturbance in chain.disturbances]
