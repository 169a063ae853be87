"""The solver's derivatives against finite differences, and its structured solves against dense ones."""

from dataclasses import replace

import numpy as np
import pytest
from numba import njit

from grid.cases import load_network
from grid.flows import bus_outflow_mva
from opf.acqp import block_ldl, dense, local_rows
from opf.acqp.iterate import pack
from opf.acqp.model import Model
from opf.acqp.newton import NewtonSystem
from opf.acqp.subproblem import linearise
from opf.acqp.threads import across_blocks
from opf.horizon.formulation import add_horizon, formulate
from opf.model.problem import Shortage
from opf.program.builder import ProgramBuilder
from tests.opf.convex_cases import awkward_network
from tests.oracles import random_problem
from tests.oracles.instances import with_real_devices


def horizon(ramps):
    problem = random_problem(awkward_network(), 3, steps=4, units=3, sites=2, ramps=ramps, gamma=1e4)
    return formulate(replace(problem, shortage=Shortage(1e3, 1e2)))[0]


def tied_blocks():
    """A second block with the first's voltage at two buses, and a bilinear link."""
    builder, network, both = ProgramBuilder(), load_network("case9"), np.ones(2, bool)
    layout = add_horizon(builder, random_problem(network, 0, steps=2, units=1, ramps=False))
    block, buses = builder.add_block(network, network.buses.load_mva / 100), np.arange(2)
    p, q = (builder.add_quantity(both, -3.0, 3.0, block=block, bus=buses, injection=kind) for kind in (1, 1j))
    share = builder.add_quantity(both, 0.0, 1.0)
    builder.add_links(both, 0, [], voltage_terms=[(1.0, 0, buses), (-1.0, block, buses)])
    builder.add_links(both, 0, [(1.0, p), (-1.0, layout["p_mw"][0, :2])], product_terms=[(0.7, share, q)])
    return builder.build()


def rated_problem():
    """Units with and without a rating share a generator's bus, whose ramp limit is a link too."""
    problem = with_real_devices(random_problem(load_network("case9"), 1, steps=3, units=4, sites=2, ramps=True), 1)
    units = replace(problem.storage, bus=np.array([1, 1, 1, 4]), rating_mva=np.array([9, np.nan, 12, 5]))
    return replace(problem, storage=units, wind=replace(problem.wind, rating_mva=15.0))


def headroom():
    """Every generator and store holds two awards, within its range and a limit on their sum, towards a requirement."""
    builder, problem = ProgramBuilder(), rated_problem()
    layout, stage = add_horizon(builder, problem), np.arange(problem.steps)[:, None]
    for outputs in (["p_mw"], ["discharge_mw", "charge_mw"]):
        every = np.ones(layout[outputs[0]].shape[:2], bool)
        up, down, *slacks = (builder.add_quantity(every, 0.0, 1.0) for _ in range(5))
        net = [(sign, layout[name]) for sign, name in zip((1.0, -1.0), outputs, strict=False)]
        rows = [[*net, (1.0, up)], [*net, (-1.0, down)], [(1.0, up), (2.0, down)]]
        for terms, slack in zip(rows, slacks, strict=True):
            builder.add_links(every, stage, [*terms, (1.0, slack)])
        builder.add_links(every[:, 0], stage[:, 0], [(1.0, up[..., 0])])
    return builder.build()


PROGRAMS = {
    "storage": lambda: horizon(False),
    "ramps": lambda: horizon(True),
    "ties": tied_blocks,
    "circles": lambda: formulate(rated_problem())[0],
    "headroom": headroom,
}


@pytest.fixture(params=PROGRAMS)
def model(request):
    program = PROGRAMS[request.param]()
    with across_blocks(program, 1) as spread:
        model = Model(program, spread)
        model.add_limits(np.flatnonzero(np.isfinite(model.grids.limit[model.grids.variant]))[::3])
        model.add_slacks(np.array([0, 5, model.states]), np.array([1.0, -1.0, 1.0]), 10.0)
        yield model


def random_point(model, seed=0):
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(0.1, 0.5, len(model.lower)), rng.normal(size=len(model.rhs))
    model.state(u)[..., 1] = rng.uniform(0.9, 1.1, (model.blocks, model.nodes))
    y[model.circles.rows.start :] = abs(y[model.circles.rows.start :])
    return u, y


def matrices(qp):
    """H and J, a column at a time."""
    columns = [qp.multiply(unit, np.zeros(len(qp.mismatch)), qp.curvature) for unit in np.eye(len(qp.origin))]
    return tuple(np.array(part).T for part in zip(*columns, strict=True))


def differences(function, u):
    return np.array([function(u + 1e-6 * unit) - function(u - 1e-6 * unit) for unit in np.eye(len(u))]).T / 2e-6


def test_mismatch_is_the_power_balance(model):
    u, y = random_point(model)
    program, voltage = model.program, pack(model, u, y).voltage
    u[model.devices.stop :] = 0
    outflow = [bus_outflow_mva(network, v) / 100 for network, v in zip(program.networks, voltage, strict=True)]
    expected = outflow + program.load - (program.injection_matrix() @ u[model.devices]).reshape(voltage.shape)
    found = model.state(model.evaluate(u).mismatch)[:, model.numbering.elimination.node]
    np.testing.assert_allclose(found[..., 0] + 1j * found[..., 1], expected, atol=1e-12)


def test_derivatives_match_finite_differences(model):
    u, y = random_point(model)
    y[model.states + model.program.products.row] = 0  # the curvature of products is left out by design

    def slope(at):
        qp = linearise(model, at, model.evaluate(at), y)
        return qp.multiply(0 * at, y, qp.curvature)[0] + qp.gradient

    qp = linearise(model, u, model.evaluate(u), y)
    hessian, jacobian = matrices(qp)
    np.testing.assert_allclose(qp.gradient, differences(lambda at: model.objective(at)[0], u), atol=1e-5)
    np.testing.assert_allclose(jacobian, differences(lambda at: model.evaluate(at).mismatch, u), atol=1e-6)
    np.testing.assert_allclose(slope(u), qp.gradient + jacobian.T @ y, atol=1e-10)
    np.testing.assert_allclose(hessian, differences(slope, u), atol=1e-5)


def test_a_units_headroom_is_eliminated_but_no_link_between_units_or_steps(monkeypatch):
    monkeypatch.setattr(local_rows, "_WORTHWHILE", 0)
    program, plain = headroom(), formulate(rated_problem())[0]
    with across_blocks(program, 1) as spread:
        active = local_rows.local_layers(Model(program, spread))[2]
    assert active[: len(plain.link_rhs)].all() and active.sum() == len(plain.link_rhs) + 2 * 3


@pytest.mark.parametrize("worthwhile", [0, 1000], ids=["local links eliminated", "all links kept"])
@pytest.mark.parametrize("damping", [1e-2, 1.0, 30.0, 1e3])
def test_structured_solve_and_convexity_test_match_dense_ones(model, damping, worthwhile, monkeypatch):
    monkeypatch.setattr(local_rows, "_WORTHWHILE", worthwhile)
    u, y = random_point(model)
    rng, qp = np.random.default_rng(1), linearise(model, u, model.evaluate(u), y)
    added = 10.0 ** rng.uniform(-2, 2, len(u))
    added[: model.states] = damping
    hessian, jacobian = matrices(qp)
    hessian += np.diag(added)
    anchors = 2 * np.flatnonzero(model.grids.anchor[model.grids.variant])
    hessian[anchors, anchors] += 1e3
    free = np.append(model.lower != model.upper, np.ones(len(y), bool))
    whole = np.block([[hessian, jacobian.T], [jacobian, -1e-10 * np.eye(len(y))]])[np.ix_(free, free)]
    rhs = rng.normal(size=len(free))
    rhs[len(u) :] *= abs(jacobian).sum(axis=1) > 0

    system = NewtonSystem(model)
    convex = system.factor(qp, added) is None
    assert convex == ((np.linalg.eigvalsh(whole) < 0).sum() == len(y))
    assert convex or damping < 1e3
    found = np.concatenate(system.solve(rhs[: len(u)], rhs[len(u) :], refinements=2))
    expected = np.linalg.solve(whole, rhs[free])
    np.testing.assert_allclose(found[free], expected, atol=1e-7 * abs(expected).max())
    assert not found[~free].any()


@pytest.mark.parametrize("size", [1, 15, 16, 17, 70])
def test_dense_inverse(size):
    root = np.random.default_rng(size).normal(size=(size, size))
    matrix = root @ root.T + np.eye(size)
    padded = np.pad(np.tril(matrix), (0, dense.padded(size) - size))
    assert not dense.invert(-padded, size, dense.workspace(len(padded)))
    assert dense.invert(padded, size, dense.workspace(len(padded)))
    np.testing.assert_allclose(np.tril(padded[:size, :size]), np.tril(np.linalg.inv(matrix)), atol=1e-12)


def test_a_solve_with_many_coupling_buses_leaves_no_residual():
    """So many units make wide nodes, whose terms of the partial inverse are added in tiles."""
    program = formulate(random_problem(load_network("case118"), 0, steps=3, units=70, ramps=False))[0]
    with across_blocks(program, 1) as spread:
        model = Model(program, spread)
        (u, y), system = random_point(model), NewtonSystem(model)
        qp, added = linearise(model, u, model.evaluate(u), 0 * y), np.full(len(u), 10.0)
        assert system.factor(qp, added) is None
        du, dy = system.solve(u, y)
        added[2 * np.flatnonzero(model.grids.anchor[model.grids.variant])] += 1e3
        top, bottom = qp.multiply(du, dy, qp.curvature + added)
    free = model.lower != model.upper
    np.testing.assert_allclose(np.append(top[free], bottom), np.append(u[free], y), atol=1e-5)


def test_a_pivot_of_any_signs_and_scales_is_inverted_and_its_negative_eigenvalues_counted():
    @njit
    def factored(blocks, scratch):
        return block_ldl.factor(np.zeros(2, np.int64), np.zeros(0, np.int64), blocks, blocks[:0], scratch)

    rng = np.random.default_rng(0)
    for _ in range(300):
        basis = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        eigenvalues, scale = rng.choice([-1, 1], 4) * 10 ** rng.uniform(-4, 0, 4), 10 ** rng.uniform(-2, 2, 4)
        scales = np.outer(scale, scale)
        blocks = (basis * eigenvalues @ basis.T * scales)[None]
        assert factored(blocks, np.empty((3, 4, 4))) == (eigenvalues < 0).sum()
        expected = basis / eigenvalues @ basis.T
        np.testing.assert_allclose(blocks[0] * scales, expected, atol=1e-8 * abs(expected).max())
