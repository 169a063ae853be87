"""The order of a sweep's variants, in which differences that prove nothing are ties."""

from dataclasses import dataclass

import pandas as pd

from sim.recording.tolerances import cost_tolerance
from studies.analysis.statistics import estimate


@dataclass(frozen=True, eq=False)
class Ranking:
    scores: pd.DataFrame  # (seeds, variants) in $, of which less is better
    costs: pd.Series  # by variant: the cost to which the solver's tolerance applies

    def tolerance(self, *variants: str) -> float:
        return cost_tolerance(float(self.costs[list(variants)].abs().max()))

    def within_tolerance(self, first: str, second: str) -> bool:
        return bool(abs((self.scores[first] - self.scores[second]).mean()) <= self.tolerance(first, second))

    def ties(self, first: str, second: str) -> bool:
        return self.within_tolerance(first, second) or estimate(self.scores[first] - self.scores[second]).may_be_zero

    def ranks(self, variants: list[str]) -> pd.Series:
        """Best first, as 1, 1, 3. A rank goes to the best variant that is left, and to all that tie with it.

        Those within the solver's tolerance of it keep the study's order, so that noise does not choose who is named.
        """
        left, position = self.scores[variants].mean().sort_values(kind="stable").index.tolist(), variants.index
        ranks: dict[str, int] = {}
        while left:
            same = sorted((name for name in left if self.within_tolerance(name, left[0])), key=position)
            ranks |= dict.fromkeys(same + [name for name in left if self.ties(name, left[0])], len(ranks) + 1)
            left = [name for name in left if name not in ranks]
        return pd.Series(ranks, dtype=float)
