"""Scaling the load's profile to `load.peak_mw`."""

from dataclasses import dataclass, replace

import numpy as np

from grid.errors import InputError
from grid.network import Buses
from scenarios.series import Sampled, Series
from scenarios.series.profiles import ProfileReader, Spread

_OVERSIZED = 3.0  # times the case's load, from which on a series is likely that of a larger system


@dataclass(frozen=True)
class PeakScale:
    """What the actual load and its forecasts are multiplied by. One factor serves both, so their error is kept."""

    of_mw: float = 1.0
    of_factors: float = 1.0

    def __call__(self, load: Spread) -> Spread:
        factor = self.of_mw if load.source is not None and load.source.in_mw else self.of_factors
        return load if factor == 1 else replace(load, weight=load.weight * factor)


def find_peak_scale(reader: ProfileReader, load: Spread, buses: Buses) -> PeakScale:
    """The peak is that of the whole profile, whichever part of it the run covers, and before `load.scale`."""
    settings, case_mw = reader.config.load, buses.load_mva.real @ buses.in_service
    in_mw = load.source is not None and load.source.in_mw
    if settings.scale == 0 or not (settings.peak_mw or in_mw):
        return PeakScale()
    if isinstance(load.columns, Sampled):
        values = load.columns.shape(np.arange(24 * 60) / 60)[:, None]
    else:
        assert isinstance(load.columns, Series), "the actual load has no issue times"
        values = load.columns.values
    mw_per_unit = np.bincount(np.maximum(load.column, 0), load.weight.real * buses.in_service, values.shape[1])
    peak_mw = (values @ mw_per_unit).max() / settings.scale
    if settings.peak_mw is None:
        if peak_mw * settings.scale > _OVERSIZED * case_mw > 0:
            sizes = f"peaks at {peak_mw:,.6g} MW, and the case's load is {case_mw:,.6g} MW"
            reader.notes.append(f"load.profile {sizes}; `load.peak_mw: case` would scale it to the case.")
        return PeakScale()
    wanted_mw = case_mw if settings.peak_mw == "case" else settings.peak_mw
    steady_mw = np.sum(np.real(load.constant) * buses.in_service) / settings.scale
    if peak_mw <= 0:
        raise InputError("load.peak_mw: the profile has no load above zero to scale; correct it, or remove this key")
    if wanted_mw <= steady_mw:
        cause = f"the buses without a column already have {steady_mw:,.6g} MW"
        raise InputError(f"load.peak_mw: {cause}; give a peak above that, or a column for each")
    factor = float((wanted_mw - steady_mw) / peak_mw)
    reader.notes.append(f"load.profile was multiplied by {factor:.6g}, so that the load peaks at {wanted_mw:,.6g} MW.")
    # Beside a series in MW, a forecast in factors is a share of the peak. Beside factors, one in MW is of the case.
    return PeakScale(factor, wanted_mw / (case_mw or 1)) if in_mw else PeakScale(1.0, factor)
