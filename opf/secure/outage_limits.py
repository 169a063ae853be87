"""The limits that hold after an outage, numbered in one row: by how much a state passes each, and its derivatives."""

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.compiling import lean_kernel
from grid.flows import sum_at_buses
from grid.powerflow.outages import OutageStates
from opf.secure.applied_step import AppliedStep
from opf.secure.outages import with_emergency_limits

KINDS = ("rating", "angle", "high_voltage", "low_voltage", "high_reactive", "low_reactive")
_FAR = -1e3  # the excess of a limit that does not apply
_ROUND_OFF_PU = 1e-9


class OutageLimits:
    """An excess is in p.u. or rad, and is negative within the limit. A branch's is that of its worse end or side."""

    def __init__(self, step: AppliedStep) -> None:
        asked, intact = step.requirement, step.network
        self._intact, fleet = intact, intact.generators
        network = with_emergency_limits(intact, asked.rating_scale, asked.voltage_margin_pu, asked.rating)
        branches, buses = network.branches, network.buses
        self._ends = np.column_stack([branches.from_bus, branches.to_bus]).astype(np.uint32)
        self._branch = np.column_stack(
            [branches.rating_mva / network.base_mva, branches.angle_min_rad, branches.angle_max_rad]
        )
        self._branch[~intact.live_branches] = np.inf, -np.inf, np.inf
        self._voltage = np.where(intact.islands.energised, [buses.vm_min_pu, buses.vm_max_pu], [[-np.inf], [np.inf]])
        self._generator_buses = np.flatnonzero(intact.has_generator)
        self._own_q = np.where(intact.live_generators, step.q_range_mvar, 0.0) / network.base_mva
        self._q = sum_at_buses(fleet.bus, self._own_q, len(buses))[:, self._generator_buses]
        elements = [np.arange(len(branches))] * 2 + [np.arange(len(buses))] * 2 + [self._generator_buses] * 2
        self.element = np.concatenate(elements)  # (limits,) a branch or a bus
        self.kind = np.repeat(np.arange(len(KINDS)), list(map(len, elements)))  # (limits,) the place in KINDS
        self._edges = self.kind.searchsorted(np.arange(1, len(KINDS)))

    def __len__(self) -> int:
        return len(self.kind)

    def excesses(self, elements: Ints, voltage_pu: Complexes, q_pu: Floats) -> Floats:
        """(cases, limits) of states with these elements out, as `OutageStates` numbers them; −1 for none."""
        excess, bus = np.empty((len(elements), len(self))), self._intact.generators.bus
        _network_excesses(
            self._ends, self._intact.admittances, self._branch, self._voltage, elements, voltage_pu, excess
        )
        *_, high, low = np.split(excess, self._edges, axis=1)
        q = q_pu[:, self._generator_buses]
        high[:], low[:] = q - self._q[1], self._q[0] - q
        for case in np.flatnonzero(elements >= len(self._ends)):
            lost = elements[case] - len(self._ends)
            least, most = self._own_q[:, (bus == bus[lost]) & (np.arange(len(bus)) != lost)].sum(axis=1)
            at = self._generator_buses.searchsorted(bus[lost])
            high[case, at], low[case, at] = q[case, at] - most, least - q[case, at]
            if least == most and abs(high[case, at]) < _ROUND_OFF_PU:  # nothing is left there that could pass a limit
                high[case, at] = low[case, at] = _FAR
        high[:], low[:] = high.clip(_FAR), low.clip(_FAR)
        return excess

    def enforced(self, saturate: bool) -> Bools:
        """(limits,) the reactive limits that a power flow keeps by itself, and which so need no constraint."""
        fleet, kept = self._intact.generators, np.zeros(len(self), bool)
        limits = np.where(self._intact.live_generators, [fleet.q_min_mvar, fleet.q_max_mvar], 0.0)
        least, most = sum_at_buses(fleet.bus, limits / self._intact.base_mva, len(self._intact.buses))[
            :, self._generator_buses
        ]
        stops = saturate | (least == most)
        kept[self._edges[-2] :] = np.append(stops & (most <= self._q[1]), stops & (least >= self._q[0]))
        return kept

    def by_kind(self, excess: Floats) -> dict[str, Floats]:
        """As `response.tally` takes them."""
        rating, angle, high, low, high_q, low_q = np.split(excess, self._edges, axis=1)
        reactive = np.zeros(high.shape)
        reactive[:, self._generator_buses] = np.maximum(high_q, low_q)
        return {"rating": rating, "angle": angle, "voltage": np.maximum(high, low), "reactive_power": reactive}

    def partial_derivatives(self, states: OutageStates, cases: Ints, limits: Ints) -> tuple[Floats, Floats]:
        """Of these limits' excesses, by the state and the reactive outputs, for `OutageFlows.derivatives`."""
        by_state = np.zeros((len(limits), len(self._intact.buses), 2))
        by_q = np.zeros(by_state.shape[:2])
        for row, (case, limit) in enumerate(zip(cases.tolist(), limits.tolist(), strict=True)):
            kind, at, voltage = KINDS[self.kind[limit]], self.element[limit], states.voltage_pu[case]
            sign = -1.0 if kind.startswith("low") else 1.0
            if kind == "rating":
                by_state[row, self._ends[at]] = _flow_derivatives(self._intact.admittances[at], voltage[self._ends[at]])
            elif kind == "angle":
                near, far = voltage[self._ends[at]]
                angle, (_, least, most) = np.angle(near / far), self._branch[at]
                by_state[row, self._ends[at], 0] = (1, -1) if angle - most > least - angle else (-1, 1)
            elif kind.endswith("voltage"):
                by_state[row, at, 1] = sign * abs(voltage[at])
            else:
                by_q[row, at] = sign
        return by_state, by_q


def _flow_derivatives(admittance: Complexes, voltage: Complexes) -> Floats:
    """(ends, 2) of |S| at a branch's worse end, by θ and ln|V|."""
    terms = voltage[:, None] * (admittance.reshape(2, 2) * voltage).conj()
    end = int(abs(terms.sum(axis=1)).argmax())
    own, mutual = terms[end, end], terms[end, 1 - end]
    change = np.array([[1j * mutual, 2 * own + mutual], [-1j * mutual, mutual]])[:: 1 - 2 * end]
    return (change * np.exp(-1j * np.angle(own + mutual))).real


@lean_kernel
def _network_excesses(
    ends: Ints, admittance: Complexes, branch: Floats, bus: Floats, out: Ints, voltages: Complexes, excess: Floats
) -> None:
    branches, buses = len(ends), voltages.shape[1]
    for case in range(len(out)):
        v, row = voltages[case], excess[case]
        for k in range(branches):
            near, far = v[ends[k, 0]], v[ends[k, 1]]
            into = near * (admittance[k, 0] * near + admittance[k, 1] * far).conjugate()
            back = far * (admittance[k, 2] * near + admittance[k, 3] * far).conjugate()
            flow = np.sqrt(max(into.real**2 + into.imag**2, back.real**2 + back.imag**2))
            row[k], row[branches + k] = max(flow - branch[k, 0], _FAR), _FAR
            if branch[k, 1] > -np.pi or branch[k, 2] < np.pi:
                mutual = near * far.conjugate()
                angle = np.arctan2(mutual.imag, mutual.real)
                row[branches + k] = max(angle - branch[k, 2], branch[k, 1] - angle)
        if 0 <= out[case] < branches:
            row[out[case]] = row[branches + out[case]] = _FAR
        for j in range(buses):
            magnitude = np.sqrt(v[j].real ** 2 + v[j].imag ** 2)
            row[2 * branches + j] = max(magnitude - bus[1, j], _FAR)
            row[2 * branches + buses + j] = max(bus[0, j] - magnitude, _FAR)
