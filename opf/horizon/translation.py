"""Between a program's points (p.u., columns) and a problem's dispatch and prices (MW, devices)."""

import numpy as np

from grid.arrays import Floats, Ints
from opf.horizon.formulation import Layout
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Prices
from opf.program import Point, Program, total


def read_dispatch(problem: HorizonProblem, layout: Layout, point: Point) -> Dispatch:
    x, load = point.x * problem.network.base_mva, problem.load_mva
    energised = np.array([network.islands.energised for network in problem.networks])
    share = total(x, layout.unserved) / np.where(load.real > 0, load.real, 1)
    return Dispatch(
        voltage_pu=point.voltage[: problem.steps] * energised,
        p_mw=total(x, layout.p),
        q_mvar=total(x, layout.q),
        wind_mw=total(x, layout.wind),
        charge_mw=total(x, layout.charge),
        discharge_mw=total(x, layout.discharge),
        energy_mwh=total(x, layout.energy),
        unserved_mva=load * np.where(energised, share, problem.network.buses.in_service),
        surplus_mw=total(x, layout.surplus),
    )


def read_prices(problem: HorizonProblem, layout: Layout, point: Point) -> Prices:
    """Multipliers that the point lacks read as 0."""
    base, steps = problem.network.base_mva, problem.steps
    balance = np.zeros(problem.load_mva.shape) if point.balance_prices is None else point.balance_prices[:steps]
    balance = balance / (base * problem.step_h[:, None])

    def of_rows(rows: Ints) -> Floats:
        return np.zeros(rows.shape) if point.link_prices is None else total(point.link_prices, rows[..., None]) / base

    return Prices(
        active=balance.real,
        reactive=balance.imag,
        energy=of_rows(layout.energy_rows),
        limits=None if point.limit_prices is None else point.limit_prices[:steps],
        links={name: of_rows(rows) for name, rows in layout.link_rows.items()},
    )


def spread(program: Program, x: Floats, quantity: Ints, values: Floats) -> None:
    """Set a quantity in x, filling its segments in order and within their bounds."""
    remaining = np.array(values, float)
    for columns in np.moveaxis(quantity, -1, 0):
        present = columns >= 0
        used = columns[present]
        x[used] = np.clip(remaining[present], program.lower[used], program.upper[used])
        remaining[present] -= x[used]


def write_point(problem: HorizonProblem, program: Program, layout: Layout, guess: Guess) -> Point:
    """The point nearest to a guess. Blocks after the horizon's own start as copies of its first step."""
    dispatch, prices, base = guess.dispatch, guess.prices, problem.network.base_mva
    x = np.clip(0.0, program.lower, program.upper)
    for quantity, values in (
        (layout.p, dispatch.p_mw),
        (layout.q, dispatch.q_mvar),
        (layout.wind, dispatch.wind_mw),
        (layout.charge, dispatch.charge_mw),
        (layout.discharge, dispatch.discharge_mw),
        (layout.energy, dispatch.energy_mwh),
        (layout.unserved, dispatch.unserved_mva.real),
        (layout.surplus, dispatch.surplus_mw),
    ):
        spread(program, x, quantity, values / base)
    for name in layout.link_rows.keys() & {"ramp_p", "ramp_q"}:
        rows = layout.link_rows[name]
        ramps = program.links[rows[rows >= 0]]
        changes = ramps.indices[program.block[ramps.indices] < 0]
        x[changes] = np.clip(ramps @ x, program.lower[changes], program.upper[changes])
    extra = len(program.networks) - problem.steps
    voltage = np.concatenate([dispatch.voltage_pu, np.repeat(dispatch.voltage_pu[:1], extra, axis=0)])
    voltage = np.where(voltage == 0, 1, voltage)
    if prices is None:
        return Point(x, voltage)

    def padded(values: Floats) -> Floats:
        return np.concatenate([values, np.zeros((extra, *values.shape[1:]))]) if extra else values

    link_prices = np.zeros(len(program.link_rhs) + 1)  # the last takes what absent rows (−1) are given
    link_prices[layout.energy_rows] = prices.energy * base
    for name in layout.link_rows.keys() & prices.links.keys():
        link_prices[layout.link_rows[name]] = prices.links[name] * base
    balance = (prices.active + 1j * prices.reactive) * base * problem.step_h[:, None]
    return Point(
        x, voltage, padded(balance), link_prices[:-1], None if prices.limits is None else padded(prices.limits)
    )
