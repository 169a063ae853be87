"""The network in force over time, given events and schedules."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from grid.arrays import Floats
from grid.network import Network
from scenarios.series import SAME_TIME_H
from scenarios.series.schedules import Schedule
from scenarios.world.events import Event

NETWORK_EVENTS = ("branch_outage", "branch_derating", "generator_outage", "shunt_outage")
NETWORKS_KEPT = 64


@dataclass(frozen=True, eq=False)
class Timeline:
    """The same state gives the same `Network` object, so that solvers can keep what they worked out for it."""

    network: Network
    commitment: Schedule | None
    availability: Schedule | None
    _recent: OrderedDict[object, Network] = field(default_factory=OrderedDict, repr=False)

    def during(self, events: Sequence[Event], start_h: float, end_h: float) -> Network:
        """With every event that overlaps the interval, the commitment at its middle, and its mean availability."""
        active = [event for event in events if event.type in NETWORK_EVENTS and event.overlaps(start_h, end_h)]
        middle = np.array([(start_h + end_h) / 2 + SAME_TIME_H])
        committed = available = np.zeros(0)
        if self.commitment is not None:
            committed = self.commitment.series.at(middle)[0]
        if self.availability is not None:
            series = self.availability.series
            available = (series(np.array([start_h, end_h])) if end_h > start_h else series.at(middle))[0]
        if not (active or len(committed) or len(available)):
            return self.network
        state = tuple(event.number for event in active), committed.tobytes(), available.round(9).tobytes()
        if state not in self._recent:
            self._recent[state] = self._changed(active, committed, available)
            if len(self._recent) > NETWORKS_KEPT:
                self._recent.popitem(last=False)
        self._recent.move_to_end(state)
        return self._recent[state]

    def _changed(self, events: list[Event], committed: Floats, available_mw: Floats) -> Network:
        network, branches, generators = self.network, self.network.branches, self.network.generators
        closed, shunt_pu, shunts_out = branches.in_service.copy(), network.buses.shunt_pu + 0j, []
        running, p_max = generators.in_service.copy(), generators.p_max_mw.copy()
        if self.commitment is not None:
            running[self.commitment.generators] = committed > 0
        if self.availability is not None:
            rows = self.availability.generators
            running[rows] &= (available_mw > 0) | (p_max[rows] <= 0)
            p_max[rows] = available_mw
        for event in events:
            if event.type == "generator_outage":
                running[event.targets] = False
            elif event.type == "branch_outage":
                closed[event.targets] = False
            elif event.type == "shunt_outage":
                shunt_pu.imag[event.targets] = 0
                shunts_out += event.targets.tolist()
            else:
                branches = branches.rerated(event.factor, event.rating_mva, event.targets)
        running &= network.buses.in_service[generators.bus]
        p_min = np.minimum(generators.p_min_mw, p_max)
        return replace(
            network,
            buses=replace(network.buses, shunt_pu=shunt_pu) if shunts_out else network.buses,
            shunts_out=tuple(shunts_out),
            branches=replace(branches, in_service=closed),
            generators=replace(generators, in_service=running, p_min_mw=p_min, p_max_mw=p_max),
        )
