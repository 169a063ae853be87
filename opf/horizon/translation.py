"""Between a program's points (p.u., columns) and a problem's dispatch and prices (MW, devices)."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.limits import within
from opf.devices import from_each_kind
from opf.devices.kind import Layout
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Prices
from opf.program import Point, Program, total


def read_dispatch(problem: HorizonProblem, layout: Layout, point: Point) -> Dispatch:
    x = point.x * problem.network.base_mva
    quantities = {name: total(x, columns) for name, columns in layout.quantities.items()}
    quantities |= from_each_kind(problem, lambda kind: kind.read(quantities))
    return Dispatch.of(voltage_pu=point.voltage[: problem.steps] * problem.energised, **quantities)


def with_dead_buses_priced(problem: HorizonProblem, prices: Floats) -> Floats:
    """(steps, buses) $/MWh. One more MW of load at a blacked-out bus is one more MW lost."""
    lost_load_price = 0.0 if problem.shortage is None else problem.shortage.lost_load_price
    return np.where(problem.energised, prices, lost_load_price * problem.network.buses.in_service)


def read_prices(problem: HorizonProblem, layout: Layout, point: Point) -> Prices:
    """Multipliers that the point lacks read as 0."""
    base, steps = problem.network.base_mva, problem.steps
    balance = np.zeros(problem.load_mva.shape) if point.balance_prices is None else point.balance_prices[:steps]
    balance = balance / (base * problem.step_h[:, None])

    def of_rows(rows: Ints) -> Floats:
        return np.zeros(rows.shape) if point.link_prices is None else total(point.link_prices, rows[..., None]) / base

    links = {name: of_rows(rows) for name, rows in layout.rows.items()}
    limits = None if point.limit_prices is None else point.limit_prices[:steps]
    return Prices(with_dead_buses_priced(problem, balance.real), balance.imag, links.pop("energy"), limits, links)


def shadow_prices(problem: HorizonProblem, prices: Prices) -> Floats:
    """(steps, branches) the $/h that one more MVA of a branch's rating would save, at both ends and after outages."""
    if prices.limits is None:
        return np.zeros((problem.steps, len(problem.network.branches)))
    dollars = prices.limits[..., :2].sum(axis=-1)
    if prices.outage_limits is not None:
        dollars[0] += prices.outage_limits[:, :2].sum(axis=-1)
    return dollars / (problem.network.base_mva * problem.step_h[:, None])


def spread(program: Program, x: Floats, quantity: Ints, values: Floats) -> None:
    """Set a quantity in x, filling its segments in order and within their bounds."""
    for segment in range(quantity.shape[-1]):
        present = quantity[..., segment] >= 0
        used = quantity[..., segment][present]
        x[used] = within(values[present], program.lower[used], program.upper[used])
        if segment + 1 < quantity.shape[-1]:
            values = np.array(values, float)
            values[present] -= x[used]


def write_point(problem: HorizonProblem, program: Program, layout: Layout, guess: Guess) -> Point:
    """The point nearest to a guess. Blocks after the horizon's own start as copies of its first step."""
    dispatch, prices, base = guess.dispatch, guess.prices, problem.network.base_mva
    x = within(0.0, program.lower, program.upper)
    for name in layout.quantities.keys() & dispatch.named().keys():
        spread(program, x, layout[name], dispatch[name].real / base)
    if len(slacks := program.limit_slacks):
        x[slacks] = np.clip((program.links @ x)[program.row_of(slacks)], program.lower[slacks], program.upper[slacks])
    extra = len(program.networks) - problem.steps
    voltage = np.concatenate([dispatch.voltage_pu, np.repeat(dispatch.voltage_pu[:1], extra, axis=0)])
    voltage = np.where(voltage == 0, 1, voltage)
    if prices is None:
        return Point(x, voltage)

    def padded(values: Floats) -> Floats:
        return np.concatenate([values, np.zeros((extra, *values.shape[1:]))]) if extra else values

    link_prices = np.zeros(len(program.link_rhs) + 1)  # the last takes what absent rows (−1) are given
    known = prices.links | {"energy": prices.energy}
    for name in layout.rows.keys() & known.keys():
        link_prices[layout.rows[name]] = known[name] * base
    # The price of lost load is no guide to a bus that has come back.
    active = np.where(dispatch.voltage_pu == 0, prices.active.min(axis=1, keepdims=True), prices.active)
    balance = (active + 1j * prices.reactive) * base * problem.step_h[:, None]
    return Point(
        x, voltage, padded(balance), link_prices[:-1], None if prices.limits is None else padded(prices.limits)
    )
