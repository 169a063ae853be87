"""The one cost function: a polynomial plus convex kinks. It prices both plans and outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """cost(p) = Σ_d polynomial[d]·p^d + Σ_k jumps[k]·max(p − kinks[k], 0). For generators, p is in MW, cost in $/h."""

    polynomial: Floats  # (..., at least 3), constant term first
    kinks: Floats  # (..., K) ascending; K may be 0
    jumps: Floats  # (..., K) the rise in slope at each kink, at least 0; 0 pads a shorter curve

    @staticmethod
    def smooth(polynomial: Floats) -> "Costs":
        """Polynomial costs, constant term first."""
        polynomial = np.asarray(polynomial, float)
        padding = np.zeros((*polynomial.shape[:-1], max(3 - polynomial.shape[-1], 0)))
        none = np.zeros((*polynomial.shape[:-1], 0))
        return Costs(np.concatenate([polynomial, padding], axis=-1), none, none)

    @staticmethod
    def stack(curves: Sequence["Costs"]) -> "Costs":
        """Join costs of equal leading shape along a new first axis, padding the shorter ones."""
        first = curves[0]
        if all(curve is first for curve in curves):
            return Costs(*(part[None].repeat(len(curves), 0) for part in (first.polynomial, first.kinks, first.jumps)))

        def join(arrays: list[Floats], fill: float) -> Floats:
            joined = np.full((len(arrays), *arrays[0].shape[:-1], max(a.shape[-1] for a in arrays)), fill)
            for row, array in zip(joined, arrays, strict=True):
                row[..., : array.shape[-1]] = array
            return joined

        return Costs(
            join([curve.polynomial for curve in curves], 0.0),
            join([curve.kinks for curve in curves], np.finfo(np.float32).max.item()),
            join([curve.jumps for curve in curves], 0.0),
        )

    def per_unit(self, base_mva: float, hours: Floats | float) -> "Costs":
        """From $/h of MW to $ of p.u., over `hours`, which broadcast against the leading shape."""
        weight, powers = np.asarray(hours)[..., None], base_mva ** np.arange(self.polynomial.shape[-1])
        return Costs(weight * self.polynomial * powers, self.kinks / base_mva, weight * self.jumps * base_mva)

    def __call__(self, p: Floats) -> Floats:
        total = self.polynomial[..., -1]
        for degree in range(self.polynomial.shape[-1] - 2, -1, -1):
            total = total * p + self.polynomial[..., degree]
        if self.kinks.size:
            total = total + (self.jumps * np.maximum(p[..., None] - self.kinks, 0)).sum(axis=-1)
        return total

    def where_slope_is(self, slope: Floats) -> Floats:
        """The p at which the slope of a curve of degree 2 at most passes this value. Infinite if it never does."""
        zero = np.zeros((*self.polynomial.shape[:-1], 1))
        rise = slope[..., None] - self.polynomial[..., 1:2] - np.concatenate([zero, self.jumps.cumsum(-1)], -1)
        curvature = 2 * self.polynomial[..., 2:3]
        roots = np.divide(rise, curvature, out=np.where(rise > 0, np.inf, -np.inf), where=curvature > 0)
        return np.minimum(roots, np.concatenate([self.kinks, zero + np.inf], -1)).max(axis=-1)

    def marginal(self, p: Floats) -> Floats:
        """The slope just above p."""
        degrees = np.arange(1, self.polynomial.shape[-1])
        smooth = (degrees * self.polynomial[..., 1:] * p[..., None] ** (degrees - 1)).sum(axis=-1)
        return smooth + (self.jumps * (p[..., None] >= self.kinks)).sum(axis=-1)
