"""The time-structured QP solver against a plain cvxpy statement of the paper's QP (11)."""

import cvxpy as cp
import numpy as np
import pytest

from grid.cases import load_network
from grid.flows import branch_flows_mva, bus_outflow_mva
from opf.acqp.loop import solve_program
from opf.acqp.quadratic import solve_qp
from opf.horizon.formulation import formulate
from opf.model.options import SolveOptions
from opf.program import Point
from opf.starts import starting_point
from tests.oracles import random_problem


def linearised(function, voltage, angle, squared):
    """The function to first order in θ and |V|², by central differences."""
    origin = np.concatenate([np.angle(voltage), abs(voltage) ** 2])

    def at(state):
        return function(np.sqrt(state[len(voltage) :]) * np.exp(1j * state[: len(voltage)]))

    jacobian = np.array([at(origin + 1e-6 * unit) - at(origin - 1e-6 * unit) for unit in np.eye(len(origin))]).T / 2e-6
    return at(origin) + jacobian @ (cp.hstack([angle, squared]) - origin)


def plain_qp(program, origin):
    network, (steps, buses) = program.networks[0], program.load.shape
    x, angle, squared = cp.Variable(len(program.lower)), cp.Variable((steps, buses)), cp.Variable((steps, buses))
    rating = np.tile(network.branches.rating_mva, 2)

    def outflow(voltage):
        power = bus_outflow_mva(network, voltage) / network.base_mva
        return np.concatenate([power.real, power.imag])

    def loading(voltage):
        return np.hypot(abs(np.concatenate(branch_flows_mva(network, voltage))) / rating, 0.1)

    balances, limits = [], [x >= program.lower, x <= program.upper, program.links @ x == program.link_rhs]
    for t, load in enumerate(program.load):
        injection = program.injection_matrix()[t * buses : (t + 1) * buses]
        supply = cp.hstack([injection.real @ x - load.real, injection.imag @ x - load.imag])
        balances.append(linearised(outflow, origin.voltage[t], angle[t], squared[t]) - supply == 0)
        limits += [
            linearised(loading, origin.voltage[t], angle[t], squared[t]) <= np.hypot(1, 0.1),
            squared[t] >= network.buses.vm_min_pu**2,
            squared[t] <= network.buses.vm_max_pu**2,
            angle[t, network.islands.references] == 0,
        ]
    cost = program.cost[:, 0] @ x + program.cost[:, 1] @ cp.square(x)
    problem = cp.Problem(cp.Minimize(cost), balances + limits)
    problem.solve(solver=cp.ECOS if cp.ECOS in cp.installed_solvers() else cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value + program.constant, np.array([balance.dual_value[:buses] for balance in balances])


@pytest.mark.parametrize(("case", "ramps"), [("case30", False), ("case24_ieee_rts", True), ("case39", True)])
def test_the_fast_qp_matches_its_cvxpy_statement(case, ramps):
    program = formulate(random_problem(load_network(case), 5, steps=4, units=4, ramps=ramps, gamma=1e4))[0]
    rough = solve_program(program, starting_point(program, "flat"), SolveOptions(max_iterations=6)).point
    origin, monitored = Point(rough.x, rough.voltage), np.ones((4, len(program.networks[0].branches)), bool)
    found = solve_qp(program, origin, monitored, program.lower, program.upper)
    cost, prices = plain_qp(program, origin)
    assert found.solved and found.violation_pu == 0
    assert program.objective(found.point.x) == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(found.point.balance_prices.real, prices, rtol=2e-3)
