"""A commitment as it will be carried out, and the networks that it leaves for the dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from grid.arrays import Bools, Floats
from grid.commitment import SAME_DURATION_H, CommitmentData, advanced
from grid.network import Network


@dataclass(frozen=True, eq=False)
class Schedule:
    """Times are hours since the run's start. The last step lasts for good, and arrays are (steps, generators)."""

    edges_h: Floats
    on: Bools

    def step_at(self, times_h: Floats | float) -> np.ndarray:
        return np.asarray(np.searchsorted(self.edges_h[1:-1], times_h + SAME_DURATION_H))

    def at(self, times_h: Floats | float) -> Bools:
        return self.on[self.step_at(times_h)]


@dataclass(frozen=True, eq=False)
class KeptSchedule(Schedule):
    """One that keeps the minimum times from the measured state, and knows when each unit starts and stops."""

    data: CommitmentData
    started_h: Floats
    stops_h: Floats  # inf if no stop is planned, or an outage forces it
    ramp_mw_per_h: Floats  # (generators,)
    control_step_h: float

    @staticmethod
    def of(
        wanted: Schedule, available: Bools, status_h: Floats, data: CommitmentData, ramp_mw_per_h: Floats, step_h: float
    ) -> "KeptSchedule":
        """A start waits for the minimum down time, as after a trip, and a stop for the minimum up time."""
        edges, on, started = wanted.edges_h, wanted.on.copy(), np.zeros(wanted.on.shape)
        for step, hours in enumerate(np.diff(edges)):
            on[step] = available[step] & ((on[step] & data.may_run(status_h)) | data.must_stay_on(status_h))
            status_h = advanced(status_h, on[step], hours)
            started[step] = edges[step + 1] - status_h
        stops = np.full(on.shape, np.inf)
        for step in reversed(range(1, len(on))):
            stops[step - 1] = np.where(on[step], stops[step], np.where(available[step], edges[step], np.inf))
        return KeptSchedule(edges, on | ~data.decided, data, started, stops, ramp_mw_per_h, step_h)

    def networks(
        self, available: Sequence[Network], edges_h: Floats, units: Bools | None = None
    ) -> tuple[Network, ...]:
        """Those of some intervals, with `units` as they are scheduled. By default they are all that are decided."""
        units = self.data.decided if units is None else units
        return tuple(self._applied(*step, units) for step in zip(available, edges_h[:-1], edges_h[1:], strict=True))

    def _applied(self, network: Network, start_h: float, end_h: float, units: Bools) -> Network:
        """A unit keeps to its start-up limit in the control step of its start. It keeps to its shut-down limit in the
        one before its stop, and before then to what it can ramp down from, however short the controller's horizon.
        """
        data, fleet, length = self.data, network.generators, self.control_step_h
        step = int(self.step_at((start_h + end_h) / 2))
        first_h = np.floor(start_h / length + SAME_DURATION_H) * length
        last_h = np.ceil(end_h / length - SAME_DURATION_H) * length
        starting = self.started_h[step] > first_h - SAME_DURATION_H
        left_h = self.stops_h[step] - last_h
        falls = np.multiply(self.ramp_mw_per_h, left_h, out=np.zeros(len(fleet)), where=left_h > SAME_DURATION_H)
        most = np.minimum(np.where(starting, data.startup_mw, np.inf), data.shutdown_mw + falls)
        on = fleet.in_service & (self.on[step] | ~units)
        p_max = np.where(on & units, np.clip(most, fleet.p_min_mw, fleet.p_max_mw), fleet.p_max_mw)
        return _committed(network, on.tobytes(), p_max.astype(float).tobytes())


@lru_cache(maxsize=64)
def _committed(network: Network, on: bytes, p_max_mw: bytes) -> Network:
    """The same state gives the same object, so that solvers can keep what they worked out for it."""
    in_service, p_max = np.frombuffer(on, bool).copy(), np.frombuffer(p_max_mw).copy()
    return replace(network, generators=replace(network.generators, in_service=in_service, p_max_mw=p_max))
