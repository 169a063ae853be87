"""Between a chain's points and a dispatch with its policy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Ints
from opf.horizon.translation import read_prices, spread, write_point
from opf.model.solution import Dispatch, Guess, Prices, ResponsePolicy
from opf.program import Point, total
from opf.secure.applied_step import AppliedStep
from opf.secure.chain import Chain
from opf.secure.outages import holds_voltage
from opf.secure.requirement import Disturbance
from opf.secure.response import respond

LEAST_SAG_PU = 1e-7
_LEAST_RESERVE_PU = 1e-2  # at 0, a product of reserve and move has no slope


def read_policy(step: AppliedStep, chain: Chain, point: Point, dispatch: Dispatch) -> ResponsePolicy:
    participation = step.requirement.participation
    if chain.members and step.requirement.optimise_participation:
        participation = total(point.x, chain.members[0].weight)
    return step.policy(dispatch, participation, total(point.x, chain.reserve) * step.network.base_mva)


def read_secure_prices(step: AppliedStep, chain: Chain, point: Point) -> Prices:
    """More load in the first step is more load in each of its disturbances too, so their prices add up."""
    if point.balance_prices is not None:
        balance = point.balance_prices.copy()
        balance[0] += balance[step.problem.steps :].sum(axis=0)
        point = replace(point, balance_prices=balance)
    disturbed = None if point.limit_prices is None else point.limit_prices[step.problem.steps :].sum(axis=0)
    return replace(read_prices(step.problem, chain.layout, point), outage_limits=disturbed)


def saturation_at(
    step: AppliedStep, disturbances: Sequence[Disturbance], dispatch: Dispatch, policy: ResponsePolicy
) -> Ints:
    """The buses that the power flow finds at a reactive limit, as `state_chain` takes them."""
    saturation = np.zeros((len(disturbances), len(step.network.buses)), int)
    for row, disturbance in zip(saturation, disturbances, strict=True):
        network = step.network_after(disturbance.outage)
        if step.may_saturate(network):
            response = respond(step, dispatch, policy, network, step.wind_in(disturbance.scenario)[None], "ac")
            sag = abs(dispatch.voltage_pu[0]) - abs(response.voltage_pu[0])
            row[:] = np.sign(sag) * (holds_voltage(network) & (abs(sag) > LEAST_SAG_PU))
    return saturation


def write_chain_point(step: AppliedStep, chain: Chain, guess: Guess, policy: ResponsePolicy) -> Point:
    """Each disturbance starts from its power flow at the guess."""
    program, dispatch, base = chain.program, guess.dispatch, step.network.base_mva
    point = write_point(step.problem, program, chain.layout, guess)
    if chain.levels is not None:
        spread(program, point.x, chain.levels.quantity, chain.levels.of(dispatch, base))
    moves, held = [], [(kind.injection_mva(dispatch)[0] / part).real / base for kind, part in step.held]
    for disturbance, member in zip(chain.disturbances, chain.members, strict=True):
        network, wind = step.network_after(disturbance.outage), step.wind_in(disturbance.scenario)
        response = respond(step, dispatch, policy, network, wind[None], "ac")
        point.voltage[member.block] = np.where(network.islands.energised, response.voltage_pu[0], 1)
        live = network.live_generators
        moved, shared = (
            np.bincount(step.island, part * live)
            for part in (response.p_mw[0] - dispatch.p_mw[0], policy.participation)
        )
        move = np.divide(moved, shared, out=np.zeros_like(moved), where=shared > 0) / base
        for quantity, values in (
            (member.p, dispatch.p_mw[0] / base + policy.participation * move[step.island]),
            (member.q, response.q_mvar[0] / base),
            (member.wind_share, policy.wind_share),
            *zip(member.held, held, strict=True),
            (member.sag, abs(abs(dispatch.voltage_pu[0]) ** 2 - abs(response.voltage_pu[0]) ** 2)),
            (member.set_point, abs(dispatch.voltage_pu[0]) ** 2),
        ):
            spread(program, point.x, quantity, values)
        moves.append(move)
    if moves:
        _write_moves(step, chain, point.x, np.array(moves), policy.participation)
    return point


def _write_moves(step: AppliedStep, chain: Chain, x: Floats, moves: Floats, participation: Floats) -> None:
    """`moves` is (members, islands), in p.u."""
    reserve = np.maximum(abs(moves).max(axis=0), _LEAST_RESERVE_PU)
    weight = participation
    if step.requirement.optimise_reserves:
        moves, weight = moves / reserve, participation * reserve[step.island]
    spread(chain.program, x, chain.reserve, participation * reserve[step.island])
    for member, move, shift in zip(chain.members, moves, np.diff(moves, axis=0, prepend=0), strict=True):
        for quantity, values in (
            (member.weight, weight),
            (member.shift, shift),
            (member.move, move),
            (member.reserve, reserve),
            (member.room, np.stack([reserve - move, reserve + move])),
        ):
            spread(chain.program, x, quantity, values)
