"""Finds the outages that cannot be secured, many at once, from their soft cuts. None of this is a proof."""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from opf.secure.controls import Controls
from opf.secure.cuts import MOVE, Cuts

_BENEFIT_OF_DOUBT = 2.0  # the factor by which the controls may do better than a cut predicts
_WIDEST_RANGE_PU = 1e3
_LONGEST_PULL_PU = 2.0
_OPPOSED = -0.1  # the cosine between the changes that two outages ask for
_STRIKES = 2  # solves in a row, each from fresh derivatives


class GivenUp:
    """Outages are counted by their place in the search's list."""

    def __init__(self, outages: int, controls: Controls) -> None:
        self.wanted, self._controls = np.ones(outages, bool), controls
        self.reasons: dict[int, str] = {}
        self._strikes = np.zeros(outages, int)
        self.outvoted = np.zeros(outages, bool)  # given up in a solve that still had others which have gone too
        self._lost_in_solves: list[int] = []
        self.readmitted = np.zeros(outages, bool)

    def add(self, outages: Ints | list[int], reason: str) -> None:
        self.wanted[outages] = False
        self.reasons |= dict.fromkeys(map(int, outages), reason)

    def readmit(self, outages: Ints) -> None:
        """Once each. They then give way to all the others."""
        self.wanted[outages] = self.readmitted[outages] = True
        self.outvoted[outages] = False

    def withdraw(self, wanted: Bools) -> None:
        """Go back to wanting these, with no more second chances. The others keep the reasons that they were given."""
        self.wanted[:], self.outvoted[:], self._strikes[:] = wanted, False, 0
        self._lost_in_solves.clear()

    def beyond_reach(self, cuts: Cuts, values: Floats, tolerance_pu: float) -> bool:
        """Give up those with a cut that fails even with every control at its best limit. Returns whether any did."""
        best = np.where(cuts.gradient > 0, self._controls.lower, self._controls.upper) - values
        relief = (cuts.gradient * best.clip(-_WIDEST_RANGE_PU, _WIDEST_RANGE_PU)).sum(axis=1)
        hopeless = (cuts.at(values) + _BENEFIT_OF_DOUBT * relief > tolerance_pu) & (cuts.kind != MOVE)
        lost = cuts.outage[hopeless & self.wanted[cuts.outage]]
        self.add(lost, "cannot be met (no generator or device has enough effect on it)")
        return len(lost) > 0

    def left_violated(self, cuts: Cuts, penalty: Floats, price: Floats, violated: Bools) -> None:
        """Give up those that the solves keep paying a `penalty` for, and that the power flow finds `violated`.

        The worst go first. One that pulls the controls against those may be their victim, and gets another solve.
        """
        paid = np.bincount(cuts.outage, penalty, len(self.wanted))
        self._strikes = np.where(paid > 0, self._strikes + 1, 0)
        candidates = np.flatnonzero((self._strikes >= _STRIKES) & violated & self.wanted)
        reach = np.minimum(self._controls.upper - self._controls.lower, _LONGEST_PULL_PU)
        pulls: list[Floats] = []
        lost = []
        for outage in candidates[np.lexsort((-paid[candidates], ~self.readmitted[candidates]))].tolist():
            own = (cuts.outage == outage) & (penalty > 0)
            pull = price[own] @ cuts.gradient[own] * reach
            pull /= max(np.linalg.norm(pull), np.finfo(float).tiny)
            if all(pull @ other > _OPPOSED for other in pulls):
                self.add([outage], "cannot be met (the search ended at a least violation that is above zero)")
                pulls.append(pull)
                lost.append(outage)
        self._lost_in_solves += lost
        if lost:
            victims = self._lost_in_solves[: -1 if len(lost) == 1 else None]
            self.outvoted[victims] = ~self.readmitted[victims] & ~self.wanted[victims]
