"""Means over seeds, and paired differences, with Student's t confidence intervals."""

import math
from dataclasses import dataclass

import pandas as pd

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """A mean and its interval. One sample gives no interval, and none gives no mean: those are NaN."""

    mean: float
    low: float
    high: float
    samples: int

    @property
    def may_be_zero(self) -> bool:
        return self.low <= 0 <= self.high


def estimate(values: pd.Series) -> Estimate:
    from scipy.special import stdtrit

    known = values.dropna().to_numpy(float)
    count = len(known)
    if count < 2:
        return Estimate(float(known[0]) if count else math.nan, math.nan, math.nan, count)
    mean = float(known.mean())
    half_width = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * known.std(ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - half_width, mean + half_width, count)


def paired_difference(runs: pd.DataFrame, variant: str, against: str, measure: str) -> Estimate:
    """`variant` minus `against`, seed by seed. Their shared weather cancels. A seed that either lacks is left out."""
    first, second = (runs[runs["variant"] == name].set_index("seed")[measure] for name in (variant, against))
    return estimate(first - second)
