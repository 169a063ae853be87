"""Finds the outages that cannot be secured, many at once, from their soft cuts. None of this is a proof."""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from opf.secure.controls import Controls
from opf.secure.cuts import MOVE, Cuts
from opf.secure.outage_limits import KINDS

_BENEFIT_OF_DOUBT = 2.0  # the factor by which the controls may do better than a cut predicts
_WIDEST_RANGE_PU = 1e3
_OPPOSED = -0.1  # the cosine between the changes that two outages ask for
_NEARLY_MET, _NEARING = 20, 0.4  # a shortfall in margins; and as a share of the one before
SECOND_CLASS, _REPRIEVED = 0.2, 2.0  # weights on the price of an outage's violations
_IN_A_ROW, _IN_ALL = 2, 3  # solves that leave an outage violated, each from fresh derivatives


class GivenUp:
    """Outages are counted by their place in the search's list."""

    def __init__(self, outages: int, controls: Controls) -> None:
        self.wanted, self._controls = np.ones(outages, bool), controls
        self.reasons: dict[int, str] = {}
        self._in_a_row, self._in_all = np.zeros((2, outages), int)
        self.outvoted = np.zeros(outages, bool)  # given up in a solve that still had others which have gone too
        self._lost_in_solves: list[int] = []
        self.readmitted = np.zeros(outages, bool)
        self.weight = np.ones(outages)
        self._shortfall: Floats = np.zeros(outages)

    def add(self, outages: Ints | list[int], reason: str) -> None:
        self.wanted[outages] = False
        self.reasons |= dict.fromkeys(map(int, outages), reason)

    def readmit(self, outages: Ints) -> None:
        """Once each. They then give way to all the others."""
        self.wanted[outages] = self.readmitted[outages] = True
        self.weight[outages] = SECOND_CLASS
        self.outvoted[outages], self._in_a_row[outages], self._in_all[outages] = False, 0, 0

    def withdraw(self, wanted: Bools) -> None:
        """Go back to wanting these, with no more second chances. The others keep the reasons that they were given."""
        self.wanted[:], self.outvoted[:], self._in_a_row[:] = wanted, False, 0
        self._lost_in_solves.clear()

    def beyond_reach(self, cuts: Cuts, values: Floats, tolerance_pu: float) -> bool:
        """Give up those with a cut that fails even with every control at its best limit. Returns whether any did."""
        best = np.where(cuts.gradient > 0, self._controls.lower, self._controls.upper) - values
        relief = (cuts.gradient * best.clip(-_WIDEST_RANGE_PU, _WIDEST_RANGE_PU)).sum(axis=1)
        hopeless = (cuts.at(values) + _BENEFIT_OF_DOUBT * relief > tolerance_pu) & (cuts.kind != MOVE)
        lost = cuts.outage[hopeless & self.wanted[cuts.outage]]
        self.add(lost, "cannot be met (no generator or device has enough effect on it)")
        return len(lost) > 0

    def left_violated(self, cuts: Cuts, shortfall: Floats, price: Floats, violated: Bools) -> None:
        """Give up those that the power flow finds `violated`, and whose cuts keep a `shortfall`, in margins.

        The worst go first. One that pulls the controls against those may be their victim, and gets another solve.
        So, once and at a higher price, does an overload that is nearly gone or going. Voltages are left out of that,
        since their cuts promise too much wherever a generator is about to saturate.
        """
        short = np.bincount(cuts.outage, shortfall, len(self.wanted))
        self._in_a_row = np.where(short > 0, self._in_a_row + 1, 0)
        self._in_all += short > 0
        due = (self._in_a_row >= _IN_A_ROW) | ((short > 0) & (self._in_all >= _IN_ALL))
        # While the network's limits drag the dispatch about, a lack of room in the generators may be their doing.
        if len(dragging := cuts.outage[(shortfall > 0) & (cuts.kind != MOVE)]):
            due &= np.isin(np.arange(len(due)), dragging)
        hopeful = due & (self.weight == 1) & ((short < _NEARLY_MET) | (short < _NEARING * self._shortfall))
        hopeful[cuts.outage[(shortfall > 0) & (cuts.kind != KINDS.index("rating"))]] = False
        self.weight[hopeful], self._shortfall, due = _REPRIEVED, short, due & ~hopeful
        candidates = np.flatnonzero(due & violated & self.wanted)
        pulls: list[Floats] = []
        lost = []
        for outage in candidates[np.lexsort((-short[candidates], ~self.readmitted[candidates]))].tolist():
            own = (cuts.outage == outage) & (shortfall > 0)
            pull = price[own] @ cuts.gradient[own] * self._controls.reach
            pull /= max(np.linalg.norm(pull), np.finfo(float).tiny)
            if all(pull @ other > _OPPOSED for other in pulls):
                self.add([outage], "cannot be met (the search ended at a least violation that is above zero)")
                pulls.append(pull)
                lost.append(outage)
        self._lost_in_solves += lost
        if lost:
            victims = self._lost_in_solves[: -1 if len(lost) == 1 else None]
            self.outvoted[victims] = ~self.readmitted[victims] & ~self.wanted[victims]
