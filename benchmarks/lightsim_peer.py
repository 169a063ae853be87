"""lightsim2grid's power flows after branch outages, on networks of one island."""

from time import process_time

import numpy as np
from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP, NRSing_KLU
from lightsim2grid.network import init_from_matpower
from pypower.api import makeYbus
from scipy.sparse import csc_matrix

from tests.oracles import to_pypower

_TOLERANCE_PU, _MOST_ITERATIONS = 1e-8, 30


def _numbered_from_zero(network):
    case, branches = to_pypower(network), network.branches
    case["bus"][:, 0], case["gen"][:, 0] = np.arange(len(network.buses)), network.generators.bus
    case["branch"][:, 0], case["branch"][:, 1] = branches.from_bus, branches.to_bus
    return case


def contingency_analysis(network, p_mw, q_mvar, voltage_pu, slack, outages):
    """Its own batch of outages, with KLU. Returns their voltages, which converged, and the CPU seconds of the batch."""
    case, fleet = _numbered_from_zero(network), network.generators
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    gen[:, 1], gen[:, 2], gen[:, 5] = p_mw, q_mvar, abs(voltage_pu[fleet.bus])
    regulating = np.bincount(fleet.bus, network.live_generators * (fleet.q_max_mvar > fleet.q_min_mvar), len(bus)) > 0
    fixed = network.live_generators & ~regulating[fleet.bus]
    np.subtract.at(bus[:, 2:4], fleet.bus[fixed], gen[fixed, 1:3])
    case["gen"] = gen[network.live_generators & ~fixed]
    bus[:, 1] = 1 + regulating
    bus[fleet.bus[slack], 1] = 3
    # It numbers the lines first, and then the transformers.
    is_line = (network.branches.tap == 1) & (bus[network.branches.from_bus, 9] == bus[network.branches.to_bus, 9])
    branch[:, 8] = np.where(is_line, 0, abs(network.branches.tap))
    number = np.argsort(np.argsort(~is_line, kind="stable"))[outages]
    bus[:, 0] += 1
    case["gen"][:, 0] += 1
    branch[:, :2] += 1
    grid = init_from_matpower(case)
    began = process_time()
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.add_multiple_n1(number.tolist())
    analysis.compute(voltage_pu.copy(), _MOST_ITERATIONS, _TOLERANCE_PU)
    seconds = process_time() - began
    voltages = np.array(analysis.get_voltages())[np.argsort(np.argsort(number))]
    return voltages, abs(voltages).max(axis=1) > 0, seconds


class Peer:
    """Its Newton solver on PYPOWER's admittances, in a loop that shares out the slack and enforces reactive limits."""

    def __init__(self, network, p_mw, voltage_pu, shares):
        self.case, self.start = _numbered_from_zero(network), voltage_pu
        bus, gen, base = self.case["bus"], self.case["gen"], network.base_mva
        self.on = gen[:, 7] > 0
        self.p, self.shares = p_mw / base, shares

        def at_buses(values):
            return np.bincount(network.generators.bus[self.on], values[self.on], len(bus))

        self.injection = at_buses(self.p) - (bus[:, 2] + 1j * bus[:, 3]) / base
        self.weights, self.q_min, self.q_max = at_buses(shares), at_buses(gen[:, 4]) / base, at_buses(gen[:, 3]) / base

    def excess_pu(self, out, rating_scale, voltage_margin_pu):
        """The largest, over voltages, ratings, angles and active power. Infinite if there is no power flow."""
        base, bus, gen = (self.case[key] for key in ("baseMVA", "bus", "gen"))
        branch = np.delete(self.case["branch"], out, axis=0)
        branch = branch[branch[:, 10] > 0]
        y_bus, y_from, y_to = makeYbus(base, bus, branch)
        if (v := self._power_flow(csc_matrix(y_bus))) is None:
            return np.inf
        near, far = v[branch[:, 0].astype(int)], v[branch[:, 1].astype(int)]
        flow = np.maximum(abs(near * (y_from @ v).conj()), abs(far * (y_to @ v).conj()))
        angle, limited = np.angle(near / far), (branch[:, 11:13] != 0).any(axis=1)
        p = self.p + self.shares * (v * (y_bus @ v).conj() - self.injection).real.sum()
        excesses = [
            (flow - rating_scale * branch[:, 5] / base)[branch[:, 5] > 0],
            np.maximum(abs(v) - bus[:, 11], bus[:, 12] - abs(v)) - voltage_margin_pu,
            np.maximum(angle - np.radians(branch[:, 12]), np.radians(branch[:, 11]) - angle)[limited],
            np.maximum(p - gen[:, 8] / base, gen[:, 9] / base - p)[self.on],
        ]
        return np.concatenate(excesses).max()

    def _power_flow(self, y_bus):
        regulates, set_point = self.q_max > self.q_min, abs(self.start)
        side, v, imbalance = np.where(regulates, 0, 1), self.start.copy(), 0.0
        for _ in range(2 * _MOST_ITERATIONS):
            holds = np.flatnonzero(side == 0).astype(np.int32)
            slack = holds[[self.weights[holds].argmax()]]
            v[holds] *= set_point[holds] / abs(v[holds])
            at_limit = np.where(side > 0, self.q_max, np.where(side < 0, self.q_min, 0))
            injection = self.injection + self.weights * imbalance + 1j * at_limit
            solver, free = NRSing_KLU(), np.flatnonzero(side != 0).astype(np.int32)
            lists = slack, 1.0 * (np.arange(len(v)) == slack[0]), holds[holds != slack[0]], free
            if not solver.compute_pf(y_bus, v, injection, *lists, _MOST_ITERATIONS, _TOLERANCE_PU):
                return None
            v = np.array(solver.get_V())
            generated = v * (y_bus @ v).conj() - self.injection
            q, before, imbalance = generated.imag, imbalance, generated.real.sum()
            passed = np.where(q > self.q_max + 1e-6, 1, np.where(q < self.q_min - 1e-6, -1, 0)) * (side == 0)
            recovered = regulates & (side * (abs(v) - set_point) > 1e-7)
            if not passed.any() and not recovered.any() and abs(imbalance - before) < 1e-6:
                return v
            side = np.where(recovered, 0, side + passed)
        return None
