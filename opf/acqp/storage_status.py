"""Keeps each storage unit from charging and discharging at once, (1k), by giving it a status in each step.

At a positive price doing both loses money, so a unit needs no status. It gets one where that loss is free or pays, and
the other direction is then barred by a high cost. At an optimum, the status of an idle unit switches if the barred
direction's multiplier says that it would pay.
"""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from opf.acqp.iterate import Iterate
from opf.acqp.model import Model

_BAR = 1e4  # in typical prices, as the next
_NEGATIVE_PRICE = -1e-3
# `without_overlap` may take out an overlap that wastes no more than this energy, up to a power that is still round-off.
_NEGLIGIBLE_ENERGY_PU, _NEGLIGIBLE_POWER_PU = 5e-7, (5e-7, 1e-5)
_MOST_PASSES = 3
# A status waits until the barrier is low enough to show the direction; less long where it will upset the optimum.
# The second is relative to the lowest price, which in a surplus is many typical ones below zero.
_BARRIER_WHEN_FREE, _BARRIER_WHEN_PAYING = 1e-6, 1e-3


class StorageStatus:
    def __init__(self, model: Model) -> None:
        program, columns = model.program, model.columns
        pairs = program.exclusive[(program.upper[program.exclusive] > 0).all(axis=1)]
        self._model, self._pairs = model, model.states + pairs
        self._rating = program.upper[pairs].min(axis=1)
        # Each direction's column holds its bus's balance row first, and its energy row next.
        self._balance_row = columns.row[columns.start[pairs[:, 0]]]
        self._energy_per_unit = abs(columns.value[columns.start[pairs] + 1])
        waste = abs(self._energy_per_unit[:, 1] - self._energy_per_unit[:, 0])
        self._negligible = np.clip(_NEGLIGIBLE_ENERGY_PU / waste, *_NEGLIGIBLE_POWER_PU)
        self._has_paid = np.zeros(len(pairs), bool)  # doing both has been seen to pay
        self._passes = 0

    def settled(self, u: Floats) -> bool:
        return not (self._overlap(u) > self._negligible).any()

    def _overlap(self, u: Floats) -> Floats:
        return np.minimum(*u[self._pairs].T)

    def assign(self, point: Iterate, final: bool) -> float | None:
        """Give a status to each unit that overlaps by more than the barrier explains.

        Returns the most that any of them earned by overlapping, scaled; None if no status was given.
        """
        barrier = point.barrier
        if not len(self._pairs):
            return None
        price = point.y[self._balance_row]
        lowest = float(price.min())
        if barrier > (_BARRIER_WHEN_FREE if lowest >= _NEGATIVE_PRICE else _BARRIER_WHEN_PAYING * max(1.0, -lowest)):
            return None
        overlap = self._overlap(point.u)
        paying = price < _NEGATIVE_PRICE - 10 * barrier / self._rating  # beyond the barrier's own effect on a price
        free = overlap > (self._negligible if final else np.maximum(100 * barrier, self._negligible))
        chosen = paying | (free & (barrier <= _BARRIER_WHEN_FREE))
        if not chosen.any() or not (chosen := chosen & ~self._model.penalty[self._pairs].any(axis=1)).any():
            return None
        self._has_paid |= chosen & (price < _NEGATIVE_PRICE)
        self._follow_net_energy(point, chosen)
        return float((overlap * np.maximum(-price, 0))[chosen].max())

    def _follow_net_energy(self, point: Iterate, chosen: Bools) -> None:
        """The change of energy is kept, so that the network, not the unit, has to adjust."""
        pairs, per_unit, barrier = self._pairs[chosen], self._energy_per_unit[chosen], point.barrier
        power = point.u[pairs]
        energy = power * per_unit
        to_bar = np.arange(2) == energy.argmin(axis=1)[:, None]
        netted = (energy - energy.min(axis=1, keepdims=True)) / per_unit
        wanted = np.where(to_bar, barrier / _BAR, np.maximum(netted, 0.1 * power))
        self._model.penalty[pairs[to_bar]] = _BAR
        bounds = _lower_bounds(point)[pairs]
        u, z = point.u.copy(), point.z.copy()
        u[pairs], z[bounds] = wanted, np.where(to_bar, z[bounds] + _BAR, barrier / wanted)
        point.gap = point.gap + point.sign * (u - point.u)[point.index]
        point.u, point.z, point.gap[bounds] = u, z, wanted

    def switch(self, point: Iterate, slope: Floats, worthwhile: float) -> bool:
        """Switch the idle units, if that could save more than `worthwhile`. The point must then be centred anew.

        At a zero price the status cost nothing to take, and the multiplier of an idle unit is not to be believed.
        """
        barred = self._model.penalty[self._pairs] > 0
        if not barred.any():
            return False
        gain = np.where(barred, _BAR - slope[self._pairs], 0).max(axis=1) * self._rating
        idle = point.u[self._pairs].max(axis=1) < 1e-3 * self._rating
        self._has_paid |= point.y[self._balance_row] < _NEGATIVE_PRICE
        switching = self._has_paid & idle & (gain > 10 * point.barrier)
        if gain[switching].sum() <= worthwhile or self._passes == _MOST_PASSES:
            return False
        self._passes += 1
        self._model.penalty[self._pairs[switching]] = _BAR * ~barred[switching]
        point.u = point.u.copy()
        point.u[self._pairs[switching]] = 0.0
        return True

    def without_overlap(self, u: Floats) -> Floats:
        """Net out what an interior point leaves of the idle direction. The power at the bus is unchanged."""
        u = u.copy()
        u[self._pairs] -= self._overlap(u)[:, None]
        return u


def _lower_bounds(point: Iterate) -> Ints:
    """For each variable, the place of its lower bound among the point's."""
    bound = np.zeros(len(point.u), int)
    bound[point.index[point.sign > 0]] = np.flatnonzero(point.sign > 0)
    return bound
