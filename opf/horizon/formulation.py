"""The devices of the multiperiod OPF, stated once for every method. Block t and stage t are step t."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.costs import Costs
from grid.devices import range_within_reach
from opf.model.problem import GAMMA_UNIT_MWH, HorizonProblem
from opf.program import Program
from opf.program.builder import ProgramBuilder, Term


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the problem lies in its program: quantities are (steps, devices, segments), rows (steps, devices)."""

    p: Ints
    q: Ints
    wind: Ints
    charge: Ints
    discharge: Ints
    energy: Ints
    unserved: Ints  # active power, by bus; reactive load goes with it in proportion
    surplus: Ints
    energy_rows: Ints
    link_rows: dict[str, Ints]


def formulate(problem: HorizonProblem) -> tuple[Program, Layout]:
    builder = ProgramBuilder()
    layout = add_horizon(builder, problem)
    return builder.build(), layout


def add_horizon(builder: ProgramBuilder, problem: HorizonProblem) -> Layout:
    """State the problem in an empty builder. Scenarios and contingencies can be added after it."""
    for network, load in zip(problem.networks, problem.load_mva, strict=True):
        builder.add_block(network, load / network.base_mva)
    energised = np.array([network.islands.energised for network in problem.networks])
    running = np.array([network.live_generators for network in problem.networks])
    link_rows: dict[str, Ints] = {}
    p = _generator_output(builder, problem, running, link_rows, reactive=False)
    q = _generator_output(builder, problem, running, link_rows, reactive=True)
    if len(problem.network.dc_lines):
        link_rows["dc_line"] = _dc_lines(builder, problem, running, p)
    wind = _wind(builder, problem, energised)
    charge, discharge, energy, energy_rows = _storage(builder, problem)
    unserved, surplus = _shortage(builder, problem, energised, running)
    return Layout(p, q, wind, charge, discharge, energy, unserved, surplus, energy_rows, link_rows)


def _each_step(problem: HorizonProblem) -> Ints:
    return np.arange(problem.steps)[:, None]


def _earlier(quantity: Ints) -> Ints:
    return np.concatenate([np.full_like(quantity[:1], -1), quantity[:-1]])


def output_range(problem: HorizonProblem, reactive: bool) -> tuple[Floats, Floats, Floats]:
    """Each generator's least and greatest output, and its greatest move from the step before: (steps, generators).

    The ramp into the first step narrows that step's range. Where the two conflict, as after a derating, the range wins.
    """
    fleets = [network.generators for network in problem.networks]
    lower = np.array([fleet.q_min_mvar if reactive else fleet.p_min_mw for fleet in fleets], float)
    upper = np.array([fleet.q_max_mvar if reactive else fleet.p_max_mw for fleet in fleets], float)
    ramps = problem.ramps
    rate = None if ramps is None else ramps.q_mvar_per_h if reactive else ramps.p_mw_per_h
    if ramps is None or rate is None:
        return lower, upper, np.full(lower.shape, np.inf)
    move = problem.step_h[:, None] * rate
    running = np.array([network.live_generators for network in problem.networks])
    move[1:][~(running[1:] & running[:-1])] = np.inf
    previous = ramps.previous_q_mvar if reactive else ramps.previous_p_mw
    if previous is not None:
        lower[0], upper[0] = range_within_reach(lower[0], upper[0], previous, move[0])
    move[0] = np.inf
    # The same holds later: a range that jumps out of reach lifts the ramp limit for that step.
    least, most = lower[0], upper[0]
    for step in range(1, problem.steps):
        move[step, (least - move[step] > upper[step]) | (most + move[step] < lower[step])] = np.inf
        least, most = np.maximum(least - move[step], lower[step]), np.minimum(most + move[step], upper[step])
    return lower, upper, move


def _generator_output(
    builder: ProgramBuilder, problem: HorizonProblem, running: Bools, link_rows: dict[str, Ints], reactive: bool
) -> Ints:
    """(1a)–(1c), and ramp limits."""
    base, steps, bus = problem.network.base_mva, _each_step(problem), problem.network.generators.bus
    lower, upper, move = (values / base for values in output_range(problem, reactive))
    curves = [n.generators.reactive_costs if reactive else n.generators.costs for n in problem.networks]
    injection = 1j if reactive else 1 + 0j
    if curves[0] is None:
        output = builder.add_quantity(running, lower, upper, block=steps, bus=bus, injection=injection)
    else:
        costs = Costs.stack([curve for curve in curves if curve is not None]).per_unit(base, problem.step_h[:, None])
        output = builder.add_priced_quantity(running, lower, upper, costs, block=steps, bus=bus, injection=injection)
    can_bind = np.zeros_like(running)
    can_bind[1:] = move[1:] < np.maximum(upper[1:] - lower[:-1], upper[:-1] - lower[1:])
    if can_bind.any():
        change = builder.add_ramp_change(can_bind, move)
        terms = [(1.0, output), (-1.0, _earlier(output)), (-1.0, change)]
        link_rows["ramp_q" if reactive else "ramp_p"] = builder.add_links(can_bind, steps, terms)
    return output


def _dc_lines(builder: ProgramBuilder, problem: HorizonProblem, running: Bools, p: Ints) -> Ints:
    lines = problem.network.dc_lines
    terms = [(1 - lines.loss_factor, p[:, lines.sending]), (np.ones(len(lines)), p[:, lines.receiving])]
    return builder.add_links(
        running[:, lines.sending], _each_step(problem), terms, -lines.loss_mw / problem.network.base_mva
    )


def _wind(builder: ProgramBuilder, problem: HorizonProblem, energised: Bools) -> Ints:
    """(1d)."""
    bus, available = problem.wind.bus, problem.wind_available_mw / problem.network.base_mva
    return builder.add_quantity(energised[:, bus], 0.0, available, block=_each_step(problem), bus=bus, injection=1)


def storage_power_mw(problem: HorizonProblem) -> Floats:
    """(steps, units) the power limit, which is 0 for a unit that is out or cut off."""
    usable = np.array([network.islands.energised[problem.storage.bus] for network in problem.networks])
    if problem.storage_available is not None:
        usable = usable & problem.storage_available
    return usable * problem.storage.power_mw


def _storage(builder: ProgramBuilder, problem: HorizonProblem) -> tuple[Ints, Ints, Ints, Ints]:
    """(1e)–(1k), and the terminal cost."""
    units, base, steps = problem.storage, problem.network.base_mva, _each_step(problem)
    power = storage_power_mw(problem) / base * (units.energy_mwh > 0)
    charge = builder.add_quantity(power > 0, 0.0, power, block=steps, bus=units.bus, injection=-1)
    discharge = builder.add_quantity(power > 0, 0.0, power, block=steps, bus=units.bus, injection=1)
    builder.add_exclusive(charge, discharge)
    always = np.ones(power.shape, bool)
    lower, upper, costs = energy_terms(problem)
    energy = builder.add_priced_quantity(always, lower / base, upper / base, costs.per_unit(base, 1.0))
    hours = problem.step_h[:, None]
    terms: list[Term] = [
        (1.0, energy),
        (-1.0, _earlier(energy)),
        (-units.energy_gain(1.0, 0.0, hours), charge),
        (-units.energy_gain(0.0, 1.0, hours), discharge),
    ]
    return charge, discharge, energy, builder.add_links(always, steps, terms, (steps == 0) * problem.initial_mwh / base)


def energy_terms(problem: HorizonProblem) -> tuple[Floats, Floats, Costs]:
    """The range of stored MWh at each step's end, and its cost in $: each (steps, units)."""
    terminal, capacity = problem.terminal, problem.storage.energy_mwh
    shape = (problem.steps, len(capacity))
    lower, upper = np.zeros(shape), np.broadcast_to(capacity, shape).astype(float)
    polynomial = np.zeros((*shape, 3))
    target = problem.initial_mwh if terminal.target_mwh is None else terminal.target_mwh
    weight = terminal.gamma / GAMMA_UNIT_MWH**2
    polynomial[-1] = weight * np.stack([target**2, -2 * target, np.ones_like(target)], axis=-1)
    kinks, jumps = np.zeros((2, *shape, 2 * len(terminal.goals)))
    for index, goal in enumerate(terminal.goals):
        step = goal.step
        hard_low, hard_high = np.isinf(goal.shortfall_price), np.isinf(goal.excess_price)
        lower[step] = np.where(hard_low, np.clip(goal.lower_mwh, lower[step], upper[step]), lower[step])
        upper[step] = np.where(hard_high, np.clip(goal.upper_mwh, lower[step], upper[step]), upper[step])
        shortfall, excess = np.where(hard_low, 0, goal.shortfall_price), np.where(hard_high, 0, goal.excess_price)
        low, high = np.maximum(goal.lower_mwh, 0), np.minimum(goal.upper_mwh, capacity)
        polynomial[step, :, 0] += shortfall * low
        polynomial[step, :, 1] -= shortfall
        one_kink = low == high
        kinks[step, :, 2 * index], kinks[step, :, 2 * index + 1] = low, high
        jumps[step, :, 2 * index] = shortfall + one_kink * excess
        jumps[step, :, 2 * index + 1] = ~one_kink * excess
    if (jumps < -1e-9).any():
        raise ValueError(
            "an energy goal's prices are not convex: energy above its level earns more than it saves below"
        )
    order = np.argsort(kinks, axis=-1)
    kinks, jumps = np.take_along_axis(kinks, order, -1), np.take_along_axis(np.maximum(jumps, 0), order, -1)
    return lower, upper, replace(Costs.smooth(polynomial), kinks=kinks, jumps=jumps)


def _shortage(builder: ProgramBuilder, problem: HorizonProblem, energised: Bools, running: Bools) -> tuple[Ints, Ints]:
    if problem.shortage is None:
        return np.full((*energised.shape, 1), -1), np.full((*running.shape, 1), -1)
    network, steps = problem.network, _each_step(problem)
    base, hours = network.base_mva, problem.step_h[:, None]
    load = problem.load_mva / base
    sheddable = energised & (load.real > 0)
    price = problem.shortage.lost_load_price * base * hours
    blacked_out = ~energised & network.buses.in_service
    builder.constant += float((price * np.maximum(load.real, 0))[blacked_out].sum())
    unserved = builder.add_quantity(
        sheddable,
        0.0,
        load.real,
        price,
        block=steps,
        bus=np.arange(load.shape[1]),
        injection=load / np.where(sheddable, load.real, 1),
    )
    # Only output that a generator cannot avoid is surplus: its minimum, or anything while a ramp limit holds it up.
    lower, upper, _ = output_range(problem, reactive=False)
    forced = lower if problem.ramps is None else np.where(np.isfinite(problem.ramps.p_mw_per_h), upper, lower)
    surplus = builder.add_quantity(
        running & (forced > 0) & ~network.is_converter,
        0.0,
        forced / base,
        problem.shortage.surplus_price * base * hours,
        block=steps,
        bus=network.generators.bus,
        injection=-1,
    )
    return unserved, surplus
