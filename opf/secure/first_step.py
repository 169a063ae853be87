"""Splits a solved horizon into its first step and the rest, so that the rounds of a search solve one network.

The links that reach the later steps, such as stored energy, enter the first step's cost at the solution's prices. The
rest is planned again once, when the first step is settled.
"""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats
from opf.program import Point, Program

# Prices alone leave a marginal storage unit free to swing across its range. This is how far its price moves if it does,
# as a share of the price itself.
_PRICE_SLOPE = 0.05


class FirstStep:
    """`program` is the first step's, and `solved` its part of the solution. With `whole`, nothing is split off."""

    def __init__(self, horizon: Program, solution: Point, whole: bool) -> None:
        assert solution.link_prices is not None and solution.balance_prices is not None
        assert solution.limit_prices is not None and horizon.easing is None and not len(horizon.products.row)
        self._horizon, self._solution, self.whole = horizon, solution, whole
        if whole:
            self.columns, self.program, self.solved = np.arange(len(horizon.lower)), horizon, solution
            return
        buses, pattern = horizon.load.shape[1], abs(horizon.links)
        later = pattern @ (horizon.block > 0) + abs(horizon.voltage_links[:, buses:]).sum(axis=1)
        self._rows = rows = (horizon.stage == 0) & (later == 0)
        self._own = own = (horizon.block == 0) | (rows @ pattern > 0)
        self.columns = columns = np.flatnonzero(own)
        x, lower, upper = solution.x[own], horizon.lower[own], horizon.upper[own]
        price = ((solution.link_prices * ~rows) @ horizon.links)[own]
        curvature = np.divide(_PRICE_SLOPE / 2 * abs(price), upper - lower, out=np.zeros(len(x)), where=upper > lower)
        cost = horizon.cost[own]
        cost[:, 0] += price - 2 * curvature * x
        cost[:, 1] += curvature
        program = replace(
            horizon,
            networks=horizon.networks[:1],
            load=horizon.load[:1],
            lower=lower,
            upper=upper,
            cost=cost,
            block=horizon.block[own],
            bus=horizon.bus[own],
            injection=horizon.injection[own],
            links=horizon.links[rows][:, columns],
            voltage_links=horizon.voltage_links[rows][:, :buses],
            link_rhs=horizon.link_rhs[rows],
            stage=horizon.stage[rows],
            exclusive=columns.searchsorted(horizon.exclusive[own[horizon.exclusive].all(axis=1)]),
            limit_slacks=np.flatnonzero(np.isin(columns, horizon.limit_slacks)),
            violations=np.flatnonzero(np.isin(columns, horizon.violations)),
            circles=horizon.circles.among(columns),
        )
        # Its objective is then an estimate of the whole horizon's.
        self.program = replace(
            program, constant=program.constant + horizon.objective(solution.x) - program.objective(x)
        )
        self.solved = Point(
            x, solution.voltage[:1], solution.balance_prices[:1], solution.link_prices[rows], solution.limit_prices[:1]
        )

    def rest(self, first: Point) -> tuple[Program, Point]:
        """The later steps after this first one, whose variables stay in the program as constants; and a start."""
        horizon, own, rows, start = self._horizon, self._own, ~self._rows, self.joined(first)
        assert start.link_prices is not None and start.balance_prices is not None and start.limit_prices is not None
        program = replace(
            horizon,
            networks=horizon.networks[1:],
            load=horizon.load[1:],
            lower=np.where(own, start.x, horizon.lower),
            upper=np.where(own, start.x, horizon.upper),
            block=np.maximum(horizon.block - 1, -1),
            injection=horizon.injection * ~own,
            links=horizon.links[rows],
            voltage_links=horizon.voltage_links[rows][:, horizon.load.shape[1] :],
            link_rhs=horizon.link_rhs[rows],
            stage=(horizon.stage[rows] - 1).clip(0),
            exclusive=horizon.exclusive[~own[horizon.exclusive].all(axis=1)],
            limit_slacks=horizon.limit_slacks[~own[horizon.limit_slacks]],
            circles=horizon.circles.without(self.columns),
        )
        later = start.voltage[1:], start.balance_prices[1:], start.link_prices[rows], start.limit_prices[1:]
        return program, Point(start.x, *later)

    def joined(self, first: Point, rest: Point | None = None) -> Point:
        """The horizon's point. Without `rest`, the later steps are as they were, and need not follow from the first."""
        if self.whole:
            return first
        old = self._solution

        def stacked(name: str) -> Floats:
            return np.concatenate([getattr(first, name), getattr(rest, name) if rest else getattr(old, name)[1:]])

        x, prices = (rest or old).x.copy(), np.array(old.link_prices)
        x[self._own], prices[self._rows] = first.x, first.link_prices
        if rest:
            prices[~self._rows] = rest.link_prices
        return Point(x, stacked("voltage"), stacked("balance_prices"), prices, stacked("limit_prices"))
