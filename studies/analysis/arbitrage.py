"""The most that a unit of storage can earn at given prices, for all buses at once.

This is a linear program for each bus, and dynamic programming solves thousands of them exactly in less time than it
takes to pose them. The least cost of reaching each level of energy is convex and piecewise linear, so it is a list of
segments in order of their slope. A step adds two, one for not discharging and one for charging. The limits on energy
then cut the list at both ends.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats
from scenarios.config.sections.devices import StorageTraits


@dataclass(frozen=True, eq=False)
class Market:
    hours: Floats  # (steps,)
    price: Floats  # (steps, buses) $/MWh
    is_open: Bools  # (steps, buses) false in a blackout


def best_profit(market: Market, power_mw: float, energy_mwh: float, unit: StorageTraits) -> Floats:
    """(buses,) dollars, for a unit that ends with the energy that it began with."""
    count, start = market.price.shape[1], unit.initial_soc * energy_mwh
    emptiest, profit = np.full(count, start), np.zeros(count)  # the first point of the cost curve
    slopes, lengths = np.zeros((2, count, 0))
    for hours, price, is_open in zip(market.hours, market.price, market.is_open, strict=True):
        traded, sale = hours * power_mw * is_open, price - unit.cycling_cost_per_mwh
        moves = np.array([1 / unit.discharge_efficiency, unit.charge_efficiency])  # MWh in store for each one traded
        new = np.stack([sale, price], axis=1) / moves
        # A negative price would pay for charging while discharging. The unit can only divide the step between them.
        new = np.where(new[:, :1] > new[:, 1:], (sale + price)[:, None] / moves.sum(), new)
        emptiest, profit = emptiest - traded * moves[0], profit + traded * sale
        slopes, lengths = np.hstack([slopes, new]), np.hstack([lengths, traded[:, None] * moves])
        order = np.argsort(np.where(lengths > 0, slopes, np.inf), axis=1, kind="stable")
        order = order[:, : (lengths > 0).sum(axis=1).max()]
        slopes, lengths = (np.take_along_axis(values, order, axis=1) for values in (slopes, lengths))
        too_low = _first(lengths, unit.min_soc * energy_mwh - emptiest)
        lengths = _first(lengths, unit.max_soc * energy_mwh - emptiest) - too_low
        emptiest, profit = emptiest + too_low.sum(axis=1), profit - (slopes * too_low).sum(axis=1)
    return profit - (slopes * _first(lengths, start - emptiest)).sum(axis=1)


def _first(lengths: Floats, total: Floats) -> Floats:
    """The part of each segment that lies within the first `total` MWh of its row."""
    return np.clip(total[:, None] - (lengths.cumsum(axis=1) - lengths), 0, lengths)
