"""States the horizon and some disturbances of its first step as one program: (7.2), (8.1), (9.1) and (10.1).

Each disturbance is one more block. It is tied to the block before it, not to the first step itself, and so has a stage
of its own: the cost of a solve is linear in their number. The chain runs from the first step backwards through the
stages, away from the horizon. Each block has its own copy of the decisions that all share.

Generator i moves from its schedule by weight_i·move, with one `move` for each island and disturbance. The weight is
d_i, and the move is in p.u. But where participation is optimised and reserve has a price, the weight is the generator's
reserve R_i, and the move is the fraction of it that is called on, within ±1. That is (10.1e)–(10.1h) with d = R/ΣR,
but reserve cost and limits are then linear, and only the policy itself is bilinear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.costs import Costs
from grid.flows import sum_at_buses
from opf.devices.kind import DeviceKind, Layout
from opf.horizon.formulation import add_horizon
from opf.model.solution import Dispatch
from opf.program import Program
from opf.program.builder import ProgramBuilder, Term, VoltageTerm
from opf.secure.applied_step import AppliedStep, injected_shares
from opf.secure.headroom import Levels, add_levels
from opf.secure.outages import holds_voltage, with_looser_voltages
from opf.secure.requirement import Disturbance

# A copy gets a wider range than its original: a limit stated twice would leave its multiplier undetermined.
_WIDENING = 0.5


@dataclass(frozen=True, eq=False)
class Member:
    """The quantities of one block of the chain, in p.u."""

    block: int
    p: Ints  # (generators,) a generator that is out keeps its variable, which injects nothing
    q: Ints
    wind_share: Ints  # (sites,)
    held: list[Ints]  # (devices,) the injection of each of `AppliedStep.held`
    holds: Bools  # (buses,) its own |V|² is the set-point
    set_point: Ints  # (buses,) |V|², where an outage has left no generator able to hold it
    sag: Ints  # (buses,) how far |V|² is from its set-point, where reactive power is saturated
    weight: Ints  # (generators,) if participation is optimised
    shift: Ints  # (islands,) the move, less that of the block before
    move: Ints  # (islands,) if reserve has a price
    reserve: Ints  # (islands,) the largest move, if participation is fixed and reserve has a price
    room: Ints  # (2, islands) reserve − move, and reserve + move


@dataclass(frozen=True, eq=False)
class Chain:
    program: Program
    layout: Layout
    disturbances: tuple[Disturbance, ...]
    members: tuple[Member, ...]
    reserve: Ints  # (generators,)
    levels: Levels | None  # if headroom has a value
    planned: Dispatch | None


def state_chain(
    step: AppliedStep, disturbances: Sequence[Disturbance], planned: Dispatch | None, saturation: Ints | None
) -> Chain:
    """The first step sheds load, or has a surplus, only as `planned` does: never for the sake of security.

    `saturation` is (disturbances, buses): 1 at a bus that is held at its upper reactive limit, −1 at its lower, and 0
    at one that holds its voltage. None frees all voltages that may saturate, which relaxes every such choice.
    """
    builder = ProgramBuilder()
    layout = add_horizon(builder, step.problem)
    members: list[Member] = []
    for position, disturbance in enumerate(disturbances):
        saturated = None if saturation is None else saturation[position]
        member = _add_member(builder, step, layout, disturbance, planned, saturated, first=position == 0)
        _tie_generators(builder, step, layout, members[-1] if members else None, member, -position)
        if saturated is not None:
            _limit_sag(builder, member, saturated, -position)
        _tie_devices(builder, step, layout, members[-1] if members else None, member, -position)
        _limit_move(builder, members[-1] if members else None, member, -position)
        members.append(member)
    reserve = np.full((len(step.network.generators), 1), -1)
    if members and step.requirement.reserve_costs is not None:
        reserve = _add_reserve(builder, step, members[0], step.requirement.reserve_costs)
    levels = add_levels(builder, step, layout) if step.requirement.headroom_value else None
    program = _fix(step, _weigh(step, builder.build(), layout, levels), layout, planned)
    program = replace(program, stage=program.stage - program.stage.min(initial=0))
    return Chain(program, layout, tuple(disturbances), tuple(members), reserve, levels, planned)


def relaxation(step: AppliedStep, chain: Chain) -> Program:
    """The program of which a lower bound, or a proof of infeasibility, holds whichever buses saturate."""
    return state_chain(step, chain.disturbances, chain.planned, None).program


def _weigh(step: AppliedStep, program: Program, layout: Layout, levels: Levels | None) -> Program:
    """Weights cost against the value of wind and of headroom, as in the dissertation's equation (10.1a)."""
    requirement, wind = step.requirement, layout["wind_mw"][0, :, 0]
    cost = requirement.cost_weight * program.cost
    value = np.broadcast_to(requirement.wind_value * step.network.base_mva * step.problem.step_h[0], wind.shape)
    cost[wind[wind >= 0], 0] -= value[wind >= 0]
    if levels is not None:
        cost[levels.quantity[levels.quantity >= 0], 1] = requirement.headroom_value
    return replace(program, cost=cost, constant=requirement.cost_weight * program.constant)


def _fix(step: AppliedStep, program: Program, layout: Layout, planned: Dispatch | None) -> Program:
    """The first step's wind that may not be curtailed, its sites' reactive power, and its shortage."""
    lower, upper, wind = program.lower.copy(), program.upper.copy(), layout["wind_mw"][0, :, 0]
    taken = wind[(wind >= 0) & ~step.curtailable]
    lower[taken] = upper[taken]
    if (reactive := layout.quantities.get("wind_mvar")) is not None:
        firm = (reactive[0, :, 0] >= 0) & np.isfinite(step.firm_reactive_mvar)
        columns, most = reactive[0, firm, 0], step.firm_reactive_mvar[firm] / step.network.base_mva
        lower[columns], upper[columns] = -most, most
        # These bounds imply the sites' circles, which would have no interior where the wind is at the rating.
        program = replace(program, circles=program.circles.without(columns))
    if planned is not None:
        for quantity, values in (
            (layout["unserved_mva"], planned.unserved_mva.real),
            (layout["surplus_mw"], planned.surplus_mw),
        ):
            present = quantity[0, :, 0] >= 0
            columns = quantity[0, present, 0]
            lower[columns] = upper[columns] = values[0, present] / step.network.base_mva
    return replace(program, lower=lower, upper=upper)


def _add_member(
    builder: ProgramBuilder,
    step: AppliedStep,
    layout: Layout,
    disturbance: Disturbance,
    planned: Dispatch | None,
    saturated: Ints | None,
    first: bool,
) -> Member:
    problem, requirement, network = step.problem, step.requirement, step.network_after(disturbance.outage)
    base, bus, live = network.base_mva, network.generators.bus, network.live_generators
    wind = step.wind_in(disturbance.scenario) / base
    load = (problem.load_mva[0] if planned is None else step.net_load_mva(planned, network)) / base
    side = np.zeros(len(load), int) if saturated is None else saturated
    set_points = holds_voltage(step.network) & (requirement.model == "ac")
    holds = holds_voltage(network) & (side == 0) & (saturated is not None or not step.may_saturate(network))
    # The first step already limits the voltages that are held. A relaxation keeps them all, since its cuts use them.
    held = () if saturated is None else tuple(np.flatnonzero(holds & set_points).tolist())
    block = builder.add_block(
        with_looser_voltages(network, held), load - sum_at_buses(problem.wind.bus, wind * ~step.curtailable, len(load))
    )

    lower, upper = (limit / base for limit in step.p_range_mw)
    reach = _reach(step)
    can_move = live & step.responsive & (requirement.optimise_participation | (_fixed_shares(step) > 0))
    slack = np.where(can_move | ~step.movable, 0, np.where(live, _WIDENING, reach[step.island]))
    p = builder.add_quantity(
        step.network.live_generators & (live | step.movable),
        lower - slack,
        upper + slack,
        block=np.where(live, block, -1),
        bus=bus,
        injection=1.0 * live,
    )
    q_lower, q_upper = (limit / base for limit in step.q_range_mvar)
    q_lower, q_upper = np.where(side[bus] > 0, q_upper, q_lower), np.where(side[bus] < 0, q_lower, q_upper)
    q = builder.add_quantity(live, q_lower, q_upper, block=block, bus=bus, injection=1j)
    wind_share = builder.add_quantity(
        step.curtailable,
        -_WIDENING,
        1 + _WIDENING,
        block=np.where(wind > 0, block, -1),
        bus=problem.wind.bus,
        injection=wind,
    )
    copies = []
    for kind, part in step.held:
        sizes = [abs(share) * builder.greatest(quantity) for share, quantity in injection_terms(layout, kind, part)]
        most = (1 + _WIDENING) * np.sum(sizes, axis=0)
        copies.append(builder.add_quantity(most > 0, -most, most, block=block, bus=kind.bus, injection=part))

    widening = 0.0 if first else _WIDENING
    islands = np.bincount(step.island, step.responsive) > 0
    optimised = requirement.optimise_participation
    priced = islands & (requirement.reserve_costs is not None) & (not optimised)
    most = np.ones(len(islands)) if requirement.optimise_reserves else reach
    heaviest = (upper - lower).clip(0, reach[step.island]) if requirement.optimise_reserves else 1 + _WIDENING
    return Member(
        block,
        p,
        q,
        wind_share,
        copies,
        holds & set_points,
        set_point=builder.add_quantity(set_points & ~holds, 0.0, network.buses.vm_max_pu**2 + _WIDENING),
        sag=builder.add_quantity(side != 0, 0.0, network.buses.vm_max_pu**2),
        weight=builder.add_quantity(step.responsive & optimised, -widening, heaviest + widening),
        shift=builder.add_quantity(islands, -2 * most - _WIDENING, 2 * most + _WIDENING),
        move=builder.add_quantity(islands & (requirement.reserve_costs is not None), -most, most),
        reserve=builder.add_quantity(priced, -reach, reach),
        room=builder.add_quantity(np.stack([priced, priced]), 0.0, 2 * reach),
    )


def injection_terms(layout: Layout, kind: DeviceKind, part: complex) -> list[Term]:
    """A kind's active or reactive injection in the first step."""
    return [(share, layout[name][0]) for name, share in injected_shares(kind, part).items()]


def _reach(step: AppliedStep) -> Floats:
    """(islands,) in p.u., more than the generators of each could move together."""
    lower, upper = step.p_range_mw
    traffic = abs(step.problem.load_mva[0].real).sum() + step.problem.wind.capacity_mw.sum()
    ranges = np.where(step.responsive, np.where(np.isfinite(upper - lower), upper - lower, traffic), 0)
    return 1 + 2 * np.bincount(step.island, ranges) / step.network.base_mva


def _fixed_shares(step: AppliedStep) -> Floats:
    return step.shares(step.requirement.participation)


def _tie_generators(
    builder: ProgramBuilder, step: AppliedStep, layout: Layout, before: Member | None, member: Member, stage: int
) -> None:
    """The policy (7.1) with the change of losses α, common voltage set-points (7.2g), and (9.1g)."""
    terms: list[Term] = [(1.0, member.p), (-1.0, layout["p_mw"][0] if before is None else before.p)]
    shift, shares = member.shift[step.island], _fixed_shares(step)
    if not step.requirement.optimise_participation:
        terms.append((-shares, np.where(shares[:, None] > 0, shift, -1)))
    builder.add_links(step.movable, stage, terms, product_terms=[(-1.0, member.weight, shift)])

    set_points = member.holds | (member.set_point[:, 0] >= 0)
    held_before, block_before = (set_points, 0) if before is None else (before.holds, before.block)
    terms = [(1.0, member.set_point), *([] if before is None else [(-1.0, before.set_point)])]
    bus = np.arange(len(set_points))
    # An outage can leave either side without a voltage of its own, so each combination has its rows.
    for here in (True, False):
        for there in (True, False):
            voltages: list[VoltageTerm] = []
            voltages += [(1.0, member.block, bus)] * here + [(-1.0, block_before, bus)] * there
            present = set_points & (member.holds == here) & (held_before == there)
            if present.any():
                builder.add_links(present, stage, terms, voltage_terms=voltages)

    if before is not None:
        builder.add_links(member.weight[:, 0] >= 0, stage, [(1.0, member.weight), (-1.0, before.weight)])
    elif step.requirement.optimise_participation and not step.requirement.optimise_reserves:
        by_island = np.where(step.island == np.arange(len(member.shift))[:, None], member.weight[:, 0], -1)
        builder.add_links(member.shift[:, 0] >= 0, stage, [(1.0, by_island)], 1.0)


def _limit_sag(builder: ProgramBuilder, member: Member, saturated: Ints, stage: int) -> None:
    """A bus is at its upper reactive limit only while its voltage is below the set-point, and the reverse."""
    terms: list[Term] = [(-1.0, member.set_point), (saturated, member.sag)]
    builder.add_links(saturated != 0, stage, terms, voltage_terms=[(1.0, member.block, np.arange(len(saturated)))])


def _tie_devices(
    builder: ProgramBuilder, step: AppliedStep, layout: Layout, before: Member | None, member: Member, stage: int
) -> None:
    """Each site delivers the same fraction of its wind, and each device that holds its injection the same power."""
    wind: list[Term] = [(step.forecast_mw / step.network.base_mva, member.wind_share), (-1.0, layout["wind_mw"][0])]
    builder.add_links(
        step.curtailable, stage, [(1.0, member.wind_share), (-1.0, before.wind_share)] if before else wind
    )
    for at, copy in enumerate(member.held):
        original = [(1.0, before.held[at])] if before else injection_terms(layout, *step.held[at])
        builder.add_links(copy[:, 0] >= 0, stage, [(-1.0, copy), *original])


def _limit_move(builder: ProgramBuilder, before: Member | None, member: Member, stage: int) -> None:
    """(8.1e), once for each island: every generator's move and reserve are its share of the island's."""
    priced = member.reserve[:, 0] >= 0
    moved: list[Term] = [(1.0, member.move), (-1.0, member.shift)]
    if before is not None:
        moved.append((-1.0, before.move))
        builder.add_links(priced, stage, [(1.0, member.reserve), (-1.0, before.reserve)])
    builder.add_links(member.move[:, 0] >= 0, stage, moved)
    for sign, room in zip((-1.0, 1.0), member.room, strict=True):
        builder.add_links(priced, stage, [(1.0, member.reserve), (sign, member.move), (-1.0, room)])


def _add_reserve(builder: ProgramBuilder, step: AppliedStep, first: Member, costs: Costs) -> Ints:
    """Each generator's reserve and its cost, the second term of the dissertation's equation (8.1a)."""
    per_unit = costs.per_unit(step.network.base_mva, step.problem.step_h[0])
    holds = step.responsive if step.requirement.optimise_participation else _fixed_shares(step) > 0
    least = np.full(len(holds), -_WIDENING * step.requirement.optimise_participation)
    reserve = builder.add_priced_quantity(holds, least, _reach(step)[step.island] + _WIDENING, per_unit)
    share = (
        (-1.0, first.weight)
        if step.requirement.optimise_participation
        else (-_fixed_shares(step), first.reserve[step.island])
    )
    builder.add_links(holds, 0, [(1.0, reserve), share])
    return reserve
