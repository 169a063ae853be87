"""Checks of a secure dispatch that share no code with `opf.secure`: PYPOWER's power flow, and IPOPT."""

from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from grid.devices import WindSites
from opf.model.problem import HorizonProblem
from tests.oracles import to_pypower

pypower = pytest.importorskip("pypower.api")
QUIET = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)


def windy(case, buses=(), forecast_mw=0.0):
    """One hour, with a site of twice the forecast at each of these buses."""
    network = load_network(case) if isinstance(case, str) else case
    at = np.array([list(network.buses.number).index(bus) for bus in buses], int)
    sites = WindSites(tuple(f"W{bus}" for bus in buses), at, np.full(len(at), 2.0 * forecast_mw))
    problem = HorizonProblem.single_step(network)
    return replace(problem, wind=sites, wind_available_mw=np.full((1, len(at)), float(forecast_mw)))


def pypower_state(problem, dispatch, participation, wind_mw, branch_out=None, generator_out=None, saturate=False):
    """PYPOWER has one slack: its move is shared out, again and again, until the slack has only its own share.

    `saturate`, for one generator a bus, then holds the one furthest past a reactive limit at it, until none is past.
    """
    network, case = problem.network, to_pypower(problem.network)
    bus, gen = case["bus"], case["gen"]
    bus[:, 2], bus[:, 3] = problem.load_mva[0].real, problem.load_mva[0].imag
    np.subtract.at(bus[:, 2], problem.wind.bus, wind_mw)
    np.subtract.at(bus[:, 2], problem.storage.bus, dispatch.discharge_mw[0] - dispatch.charge_mw[0])
    gen[:, 5] = abs(dispatch.voltage_pu[0, network.generators.bus])
    if branch_out is not None:
        case["branch"][branch_out, 10] = 0
    if generator_out is not None:
        gen[generator_out, 7] = 0
    shares = np.asarray(participation) * gen[:, 7]
    gen[:, 1] = dispatch.p_mw[0] * gen[:, 7]
    for _ in range(200):
        solved, converged = pypower.runpf(case, QUIET)
        assert converged
        taken = (solved["gen"][:, 1] - gen[:, 1]).sum()
        if abs(taken) < 1e-4:
            within = np.clip(solved["gen"][:, 2], gen[:, 4], gen[:, 3])
            past = abs(solved["gen"][:, 2] - within) * gen[:, 7]
            if not saturate or past.max() < 1e-4:
                return solved
            gen[past.argmax(), 2], bus[network.generators.bus[past.argmax()], 1] = within[past.argmax()], 1
        bus[:, 7:9] = solved["bus"][:, 7:9]
        gen[:, 1] += taken * shares / shares.sum()
    raise AssertionError("the distributed slack did not settle")


def worst_excess(solved, rating_scale=1.0, voltage_margin_pu=0.0):
    """In p.u., over generator, voltage and rating limits."""
    bus, base = solved["bus"], solved["baseMVA"]
    gen, branch = solved["gen"][solved["gen"][:, 7] > 0], solved["branch"][solved["branch"][:, 5] > 0]
    q, q_max, q_min = (np.bincount(gen[:, 0].astype(int), gen[:, column]) for column in (2, 3, 4))
    flow = np.maximum(np.hypot(branch[:, 13], branch[:, 14]), np.hypot(branch[:, 15], branch[:, 16]))
    power = [gen[:, 1] - gen[:, 8], gen[:, 9] - gen[:, 1], q - q_max, q_min - q, flow - rating_scale * branch[:, 5]]
    voltage = np.maximum(bus[:, 7] - bus[:, 11], bus[:, 12] - bus[:, 7]) - voltage_margin_pu
    return max(np.concatenate(power).max() / base, voltage.max())


def ipopt_optimum(problem, scenarios_mw, shares=None, reserve_ratio=0.0, branches_out=(), hosting=False):
    """(8.1) or (10.1) as printed, every state tied to the base case. For quadratic costs, and buses numbered 1…n.

    Without `shares`, the participation vector is a decision. `hosting` maximises the wind instead.
    """
    casadi = pytest.importorskip("casadi")
    case, nlp = pypower.ext2int(to_pypower(problem.network)), casadi.Opti()
    case["gen"], case["gencost"] = (to_pypower(problem.network)[key] for key in ("gen", "gencost"))
    bus, gen, base = case["bus"], case["gen"], case["baseMVA"]
    at_generators, at_sites = np.eye(len(bus))[:, gen[:, 0].astype(int) - 1], np.eye(len(bus))[:, problem.wind.bus]
    p, reserve, taken = nlp.variable(len(gen)), nlp.variable(len(gen)), np.ones(len(problem.wind))
    if shares is None:
        shares = nlp.variable(len(gen))
        nlp.subject_to([shares >= 0, casadi.sum1(shares) == 1])
        nlp.set_initial(shares, 1 / len(gen))
    if hosting:
        taken = nlp.variable(len(problem.wind))
        nlp.subject_to(nlp.bounded(0, taken, 1))

    def add_state(output, wind_mw, branch_out=None):
        branch = np.delete(case["branch"], [] if branch_out is None else [branch_out], axis=0)
        vm, va, q = nlp.variable(len(bus)), nlp.variable(len(bus)), nlp.variable(len(gen))
        nlp.set_initial(vm, 1)
        real, imag = vm * casadi.cos(va), vm * casadi.sin(va)

        def power(admittance, ends):
            g, b, ends = admittance.toarray().real, admittance.toarray().imag, ends.astype(int).tolist()
            along, across = g @ real - b @ imag, g @ imag + b @ real
            return real[ends] * along + imag[ends] * across, imag[ends] * along - real[ends] * across

        y_bus, y_from, y_to = pypower.makeYbus(base, bus, branch)
        active, reactive = power(y_bus, bus[:, 0])
        wind = at_sites @ (taken * wind_mw) if len(wind_mw) else 0
        nlp.subject_to(active == at_generators @ output + (wind - bus[:, 2]) / base)
        nlp.subject_to([reactive == at_generators @ q - bus[:, 3] / base, va[0] == 0])
        nlp.subject_to(nlp.bounded(bus[:, 12], vm, bus[:, 11]))
        nlp.subject_to(nlp.bounded(gen[:, 9] / base, output, gen[:, 8] / base))
        nlp.subject_to(nlp.bounded(gen[:, 4] / base, q, gen[:, 3] / base))
        if (rated := branch[:, 5] > 0).any():
            for admittance, ends in ((y_from, branch[:, 0]), (y_to, branch[:, 1])):
                active, reactive = power(admittance[rated], ends[rated])
                nlp.subject_to(active**2 + reactive**2 <= (branch[rated, 5] / base) ** 2)
        return vm[np.flatnonzero(at_generators.any(axis=1)).tolist()]

    forecast = problem.wind_available_mw[0]
    set_points = add_state(p, forecast)
    for wind_mw, branch_out in [(row, None) for row in scenarios_mw] + [(forecast, index) for index in branches_out]:
        move = shares * nlp.variable()
        nlp.subject_to([add_state(p + move, wind_mw, branch_out) == set_points, move <= reserve, -move <= reserve])
    nlp.subject_to(reserve <= 100)
    quadratic, linear, constant = case["gencost"][:, 4:7].T

    def cost(output):
        return casadi.sum1(quadratic * (base * output) ** 2 + linear * base * output)

    objective = -casadi.sum1(taken * forecast) if hosting else cost(p) + constant.sum() + reserve_ratio * cost(reserve)
    nlp.minimize(objective)
    nlp.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "tol": 1e-9})
    return float(nlp.solve().value(objective))
