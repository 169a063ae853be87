"""The outages whose AC power flows are run in each round, before the final check runs them all."""

from collections.abc import Sequence

import numpy as np

from grid.arrays import Bools, Floats, Ints
from opf.secure.controls import Controls
from opf.secure.cut_selection import OUTAGES_PER_MOVE, moves_pu
from opf.secure.outage_screening import OutageCheck, OutageScreen
from opf.secure.requirement import Outage

# An estimate of every outage is out of date once a control has moved this far.
_FAR_POWER_PU, _FAR_SQUARED_VOLTAGE = 0.3, 0.02
_ROUNDS_BETWEEN = 6


class WatchList:
    def __init__(self, outages: Sequence[Outage], controls: Controls) -> None:
        self._outages, self._watched = outages, np.zeros(len(outages), bool)
        self._far = np.where(controls.is_power, _FAR_POWER_PU, _FAR_SQUARED_VOLTAGE)
        self._estimated_at, self._age = np.full(len(controls), np.inf), _ROUNDS_BETWEEN
        self._suspect, self._cleared = np.zeros((2, len(outages)), bool)

    def rows(self, screen: OutageScreen, values: Floats, wanted: Bools, calm: bool, settled: bool) -> Ints:
        """Those that a linear estimate suspects, or that have passed a limit before.

        The estimate is renewed only when the rounds are `calm`, since until then it would be out of date at once.
        Suspects that have been cleared come back when the cost has `settled`, ahead of the final check.
        """
        self._age += 1
        if calm and self._age >= _ROUNDS_BETWEEN and (abs(values - self._estimated_at) > self._far).any():
            self._suspect, imbalance = screen.estimate(self._outages)
            for move in moves_pu(imbalance).T:
                self._suspect[np.argsort(np.where(wanted, -move, np.inf), kind="stable")[: 3 * OUTAGES_PER_MOVE]] = True
            self._estimated_at, self._age = values, 0
        return np.flatnonzero((self._suspect | self._watched | (self._cleared & settled)) & wanted)

    def learn(self, rows: Ints, check: OutageCheck, cut: Ints) -> None:
        """Keep the outages that have been `cut` or have passed a limit. Clear the suspects that are near none."""
        self._cleared |= self._suspect
        self._suspect[np.setdiff1d(rows, rows[check.row])] = False
        for move in moves_pu(check.imbalance_pu).T:
            self._suspect[rows[np.argsort(-move, kind="stable")[: 2 * OUTAGES_PER_MOVE]]] = True
        self._watched[cut] = self._watched[rows[check.row[check.excess_pu > 0]]] = True
