"""Means over seeds, with Student's t confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from grid.arrays import Floats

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


def estimate(values: Floats | pd.Series) -> Estimate:
    """From the values that are not NaN."""
    from scipy.special import stdtrit

    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    count = len(known)
    if count < 2:
        return Estimate(float(known[0]) if count else math.nan, math.nan, math.nan, count)
    mean = float(known.mean())
    half_width = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * known.std(ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - half_width, mean + half_width, count)
