"""The first step of a horizon, as both the formulation and the screening see it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.flows import sum_at_buses
from grid.network import Network
from opf.devices import devices_of, fixed_injection_mva
from opf.devices.kind import DeviceKind
from opf.devices.ramps import output_range
from opf.devices.renewables import RenewableKind
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, ResponsePolicy
from opf.secure.outages import after_outage
from opf.secure.requirement import Outage, Requirement

_NO_WIND_MW = 1e-3


@dataclass(frozen=True, eq=False)
class AppliedStep:
    problem: HorizonProblem
    requirement: Requirement

    @property
    def network(self) -> Network:
        return self.problem.network

    @property
    def forecast_mw(self) -> Floats:
        return self.problem.wind.deliverable_mw(self.problem.wind_available_mw[0])

    @cached_property
    def p_range_mw(self) -> tuple[Floats, Floats]:
        """A generator's answer to a disturbance obeys the same ramp limit as its schedule."""
        limits = output_range(self.problem)
        return limits.least[0], limits.most[0]

    @cached_property
    def q_range_mvar(self) -> tuple[Floats, Floats]:
        limits = output_range(self.problem, reactive=True)
        return limits.lower[0], limits.upper[0]

    @cached_property
    def held(self) -> list[tuple[DeviceKind, complex]]:
        """The injections that stay as they are in every disturbance: a kind of device, and 1 or 1j for P or Q."""
        kinds = [kind for kind in devices_of(self.problem) if kind.HOLDS_INJECTION]
        return [(kind, part) for kind in kinds for part in (1, 1j) if injected_shares(kind, part)]

    @cached_property
    def movable(self) -> Bools:
        """(generators,)"""
        return self.network.live_generators & (self.p_range_mw[1] > self.p_range_mw[0])

    @cached_property
    def responsive(self) -> Bools:
        """(generators,) those that may take a share of an imbalance."""
        return self.movable & ~self.network.is_converter

    @cached_property
    def curtailable(self) -> Bools:
        """(sites,) A forecast of no wind gives no fraction to hold a site to."""
        connected = self.network.islands.energised[self.problem.wind.bus]
        return connected & (self.forecast_mw > _NO_WIND_MW) & self.requirement.curtailment

    @cached_property
    def firm_reactive_mvar(self) -> Floats:
        """(sites,) the most that a site can hold whatever it has to deliver. Infinite where the plan decides that.

        With scenarios it allows for full output, so that the limit depends on none of them and the guarantee stands.
        """
        sites = RenewableKind(self.problem)
        if len(self.requirement.wind_mw):
            return sites.beside(self.problem.wind.capacity_mw)
        return np.where(self.curtailable, np.inf, sites.beside(self.forecast_mw))

    @cached_property
    def island(self) -> Ints:
        """(generators,) numbered from 0, among the islands that have a generator."""
        return np.unique(self.network.islands.label[self.network.generators.bus], return_inverse=True)[1]

    def shares(self, weights: Floats) -> Floats:
        """Scaled to add up to 1 in each island. One without weights shares equally."""
        weights = np.maximum(weights, 0) * self.responsive
        weights = np.where(np.bincount(self.island, weights)[self.island] > 0, weights, self.responsive)
        return weights / np.maximum(np.bincount(self.island, weights)[self.island], np.finfo(float).tiny)

    def is_balanced(self, participation: Floats) -> bool:
        """Whether every energised island has a generator with a share of its imbalance."""
        return len(np.unique(self.island[participation > 0])) == len(self.network.islands.references)

    def leaves_no_share(self, outage: Outage | None, sharing: Bools) -> bool:
        """Whether it takes the only one of these generators in its island."""
        if outage is None or outage.kind != "generator":
            return False
        others = sharing & (self.island == self.island[outage.index])
        others[outage.index] = False
        return not others.any()

    def policy(self, dispatch: Dispatch, participation: Floats, reserve_mw: Floats) -> ResponsePolicy:
        share = np.divide(
            dispatch.wind_mw[0], self.forecast_mw, out=np.ones(len(self.problem.wind)), where=self.curtailable
        )
        if self.requirement.reserve_costs is None:
            reserve_mw = np.full(len(reserve_mw), np.inf)
        return ResponsePolicy(self.shares(participation), np.clip(share, 0, 1), reserve_mw)

    def network_after(self, outage: Outage | None) -> Network:
        asked = self.requirement
        return after_outage(self.network, outage, asked.rating_scale, asked.voltage_margin_pu, asked.rating)

    def may_saturate(self, network: Network) -> bool:
        """For a network from `network_after`."""
        return self.requirement.saturate_reactive and self.requirement.model == "ac" and network is not self.network

    def wind_in(self, scenario: int | None) -> Floats:
        if scenario is None:
            return self.forecast_mw
        return self.problem.wind.deliverable_mw(self.requirement.wind_mw[scenario])

    def injection_mva(self, dispatch: Dispatch, policy: ResponsePolicy, network: Network, wind_mw: Floats) -> Complexes:
        """(..., buses) all but the generators' output, where `wind_mw` is available."""
        sites = self.problem.wind
        wind = sum_at_buses(sites.bus, policy.wind_share * sites.deliverable_mw(wind_mw), len(network.buses))
        return wind + self.steady_injection_mva(dispatch, network)

    def steady_injection_mva(self, dispatch: Dispatch, network: Network) -> Complexes:
        """(buses,) all but the wind and the generators' output. A generator that is out in `network` has no surplus."""
        ended = sum_at_buses(
            network.generators.bus, dispatch.surplus_mw[0] * ~network.live_generators, len(network.buses)
        )
        return (_without_wind_mva(self.problem, dispatch) + ended) * network.islands.energised

    def net_load_mva(self, dispatch: Dispatch, network: Network) -> Complexes:
        """(buses,) the part of that which is no decision: the load that is served, and any surplus."""
        idle = {name: 0.0 for kind, _ in self.held for name in kind.INJECTS}
        return -self.steady_injection_mva(dispatch.changed(**idle), network)


def injected_shares(kind: DeviceKind, part: complex) -> dict[str, Floats]:
    """The active or reactive power that one unit of each quantity injects in the first step, where that is not 0.

    The wind's active power is left out, because it follows the scenario.
    """
    shape = kind.problem.steps, len(kind.bus)
    shares = {name: np.broadcast_to(kind.injects(name) / part, shape)[0].real for name in kind.INJECTS}
    return {name: share for name, share in shares.items() if share.any() and name != "wind_mw"}


@lru_cache(maxsize=2)  # every outage is screened at the same dispatch
def _without_wind_mva(problem: HorizonProblem, dispatch: Dispatch) -> Complexes:
    return fixed_injection_mva(problem, dispatch.changed(wind_mw=0.0))[0]
