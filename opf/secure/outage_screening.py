"""Screens one dispatch against many outages at the forecast: by a linear estimate, and by AC power flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.flows import sum_at_buses
from grid.powerflow.outages import OutageFlows, OutageStates
from opf.model.progress import report
from opf.model.solution import Dispatch, ResponsePolicy
from opf.secure.applied_step import AppliedStep
from opf.secure.outage_limits import OutageLimits
from opf.secure.outages import holds_voltage
from opf.secure.points import LEAST_SAG_PU
from opf.secure.requirement import Outage
from opf.secure.response import Screening, generator_excesses, respond, screen, tally

_VALUES_AT_ONCE = 400_000  # outages × limits: few enough to stay in the processor's cache
# For each of `outage_limits.KINDS`: how near a limit must be to be listed, and by what share of the change that it
# estimates a linear step may fall short. It holds every set-point, so it is furthest out on voltages.
_NEAR = np.array([0.02, 0.01, 0.005, 0.005, 0.02, 0.02])
_SHORTFALL = np.array([0.2, 0.2, 1.0, 1.0, 0.5, 0.5])
_WORTH_REPORTING = 500  # outages; the news of a shorter check would crowd out that of the rounds
_MOST_LISTED = 40  # limits for one outage


@dataclass(frozen=True, eq=False)
class OutageCheck:
    screening: Screening  # a row for each outage
    imbalance_pu: Floats  # (outages, islands)
    # The limits that are passed or near:
    row: Ints
    limit: Ints
    excess_pu: Floats

    @property
    def converged(self) -> Bools:
        return np.isfinite(self.screening.excess_pu[:, 0])


class OutageScreen:
    """Each island must have a generator with a share of its imbalance, and no outage may split one."""

    def __init__(self, step: AppliedStep, dispatch: Dispatch, policy: ResponsePolicy, tolerance_pu: float) -> None:
        self.step, self.dispatch, self.policy, self.tolerance_pu = step, dispatch, policy, tolerance_pu
        network, self.limits = step.network, OutageLimits(step)
        self.flows = OutageFlows(
            network,
            step.injection_mva(dispatch, policy, network, step.forecast_mw),
            dispatch.p_mw[0],
            dispatch.q_mvar[0],
            dispatch.voltage_pu[0],
            policy.participation,
            reactive_limits=step.requirement.saturate_reactive,
            lost_mw=dispatch.p_mw[0] - dispatch.surplus_mw[0],
        )
        self._near = np.where(
            self.limits.enforced(step.requirement.saturate_reactive), np.inf, -_NEAR[self.limits.kind]
        )

    def estimate(self, outages: Sequence[Outage]) -> tuple[Bools, Floats]:
        """By one linear step: whether each may pass a limit of the network, and its imbalance."""
        network, watched = self.step.network, np.isfinite(self._near)
        q = sum_at_buses(network.generators.bus, self.dispatch.q_mvar[:1], len(network.buses)) / network.base_mva
        intact = self.limits.excesses(np.array([-1]), np.ascontiguousarray(self.dispatch.voltage_pu[:1]), q)
        shortfall = _SHORTFALL[self.limits.kind]
        # The excess at which that shortfall would take a limit to its bound.
        alarm = np.where(watched, intact * shortfall / (1 + shortfall) + self.tolerance_pu, np.inf)
        suspect, imbalance = [], []
        for batch in self._batches(outages):
            states = self.flows.solve(self.elements(batch), linear=True)
            excess = self.limits.excesses(states.elements, states.voltage_pu, states.q_pu)
            suspect.append((excess > alarm).any(axis=1) | ~states.converged)
            imbalance.append(states.imbalance_pu)
        return np.concatenate(suspect), np.concatenate(imbalance)

    def check(self, outages: Sequence[Outage]) -> OutageCheck:
        """By AC power flow. There is at least one outage."""
        parts, imbalance, near, done = [], [], [], 0
        for batch in self._batches(outages):
            states = self.solve(batch)
            excess = self.limits.excesses(states.elements, states.voltage_pu, states.q_pu)
            parts.append(self._tally(batch, states, excess))
            row, limit = _nearest((excess > self._near) & states.converged[:, None], excess)
            near.append((done + row, limit, excess[row, limit]))
            imbalance.append(states.imbalance_pu)
            done += len(batch)
            if len(outages) > _WORTH_REPORTING:
                report(f"Security: ran the AC power flows of {done:,} of {len(outages):,} outages")
        row, limit, excess = (np.concatenate(column) for column in zip(*near, strict=True))
        return OutageCheck(Screening.joined(parts), np.concatenate(imbalance), row, limit, excess)

    def solve(self, outages: Sequence[Outage]) -> OutageStates:
        """Where the steps with reused factors do not converge, the general power flow has the last word."""
        step, dispatch = self.step, self.dispatch
        states, bus = self.flows.solve(self.elements(outages)), step.network.generators.bus
        for case in np.flatnonzero(~states.converged).tolist():
            network = step.network_after(outages[case])
            response = respond(step, dispatch, self.policy, network, step.forecast_mw[None], "ac")
            if response.converged[0] and not self._unshared(outages[case]):
                voltage, live, island = response.voltage_pu[0], network.live_generators, self.flows.island[bus]
                moved, shared = (
                    np.bincount(island[live], values[live], states.imbalance_pu.shape[1])
                    for values in ((response.p_mw[0] - dispatch.p_mw[0]) / network.base_mva, self.policy.participation)
                )
                states.converged[case], states.imbalance_pu[case] = True, moved / shared
                states.voltage_pu[case] = np.where(network.islands.energised, voltage, 1)
                states.q_pu[case] = sum_at_buses(bus, response.q_mvar[0], len(voltage)) / network.base_mva
                sag = abs(abs(voltage) - abs(dispatch.voltage_pu[0]))
                states.holds[case] = holds_voltage(network) & (sag <= LEAST_SAG_PU)
        return states

    def elements(self, outages: Sequence[Outage]) -> Ints:
        """As `OutageFlows` numbers them."""
        branches = len(self.step.network.branches)
        return np.array([outage.index + branches * (outage.kind == "generator") for outage in outages], int)

    def _unshared(self, outage: Outage) -> bool:
        return self.step.leaves_no_share(outage, self.policy.participation > 0)

    def _batches(self, outages: Sequence[Outage]) -> Iterator[Sequence[Outage]]:
        size = max(_VALUES_AT_ONCE // len(self.limits), 8)
        return (outages[first : first + size] for first in range(0, len(outages), size))

    def _tally(self, outages: Sequence[Outage], states: OutageStates, excess: Floats) -> Screening:
        step, network = self.step, self.step.network
        bus = network.generators.bus
        live = network.live_generators & (np.arange(len(bus)) != states.elements[:, None] - len(network.branches))
        move_mw = states.imbalance_pu[:, self.flows.island[bus]] * self.policy.participation * live * network.base_mva
        found = self.limits.by_kind(excess)
        found |= generator_excesses(step, self.policy, self.dispatch.p_mw[0] + move_mw, move_mw, live)
        screening = tally(found, states.converged, move_mw, self.tolerance_pu)
        for row in (row for row, outage in enumerate(outages) if self._unshared(outage)):
            # The general power flow then shares by capacity, as the plant does.
            own = screen(
                step, self.dispatch, self.policy, outages[row], step.forecast_mw[None], "ac", self.tolerance_pu
            )
            screening.excess_pu[row], screening.element[row] = own.excess_pu[0], own.element[0]
            screening.count[row] = own.count[0]
            np.maximum(screening.largest_move_mw, own.largest_move_mw, out=screening.largest_move_mw)
        return screening


def _nearest(near: Bools, excess: Floats) -> tuple[Ints, Ints]:
    """The rows and columns of what is near, with only the largest excesses of a row that has many."""
    for row in np.flatnonzero(np.count_nonzero(near, axis=1) > _MOST_LISTED):
        columns = np.flatnonzero(near[row])
        near[row, columns[np.argsort(-excess[row, columns], kind="stable")[_MOST_LISTED:]]] = False
    return np.divmod(np.flatnonzero(near), near.shape[1])
