import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from grid.cases import load_network
from grid.errors import InputError
from opf.convex import bound as socp
from opf.convex.duality import dual_bound
from opf.convex.solvers import solve_clarabel
from opf.global_search import bound, incumbent
from opf.global_search.boxes import Box, relax_within, root_box
from opf.global_search.relaxed import Solver, Steps, solve_by_steps, solve_whole
from opf.global_search.sdp import Semidefinite
from opf.global_search.tightening import tighten
from opf.horizon.formulation import formulate
from opf.horizon.translation import write_point
from opf.methods import solve
from opf.model.global_options import GlobalOptions
from opf.model.options import SolveOptions
from opf.model.problem import Ramps
from opf.model.progress import reporting
from opf.model.solution import Guess
from opf.program import Point
from tests.opf.convex_cases import (
    CONCAVE,
    awkward_network,
    paid_to_waste,
    several_optima,
    single_step,
    with_costs,
    with_storage,
)
from tests.oracles import random_problem, solve_ipopt
from tests.ring import ring_network


def search(problem, guess=None, start="socp", **settings):
    return solve(
        problem,
        SolveOptions(
            method="global",
            start=start,
            global_search=GlobalOptions(**{"max_nodes": 60, "time_limit_s": 20} | settings),
        ),
        guess,
    )


def lifted(problem, dispatch):
    """A true operating point, in the relaxation's variables."""
    program, layout = formulate(problem)
    point, sdp = write_point(problem, program, layout, Guess(dispatch)), Semidefinite.of(program)
    voltage, corridors = point.voltage.ravel(), sdp.socp.corridors
    behind = voltage[corridors.tail] / corridors.tap
    current = (behind - voltage[corridors.head]) / corridors.impedance
    power = behind * current.conj()
    return sdp, np.concatenate(
        [point.x, abs(voltage) ** 2, np.column_stack([power.real, power.imag, abs(current) ** 2]).ravel()]
    )


def violation(constraint, z):
    cones = constraint.value(z).reshape(-1, constraint.size)
    if constraint.cone == "semidefinite":
        side = int(np.sqrt(2 * constraint.size))
        row, column = np.tril_indices(side)
        matrices = np.zeros((len(cones), side, side))
        matrices[:, row, column] = cones / np.where(row == column, 1, np.sqrt(2))
        return -np.linalg.eigvalsh(matrices).min()
    misses = abs(cones) if constraint.cone == "zero" else np.linalg.norm(cones[:, 1:], axis=1) - cones[:, 0]
    return misses.max(initial=0)


def test_the_chordal_sdp_equals_the_dense_one_stated_in_cvxpy():
    problem = single_step("pglib_opf_case5_pjm")
    network = problem.network
    buses, lines, fleet = network.buses, network.branches, network.generators
    w, p, q = cp.Variable((5, 5), hermitian=True), cp.Variable(len(fleet)), cp.Variable(len(fleet))
    squares, outflow = cp.real(cp.diag(w)), [0] * 5
    rules = [w >> 0, squares >= buses.vm_min_pu**2, squares <= buses.vm_max_pu**2]
    rules += [
        100 * p >= fleet.p_min_mw,
        100 * p <= fleet.p_max_mw,
        100 * q >= fleet.q_min_mvar,
        100 * q <= fleet.q_max_mvar,
    ]
    for i, j, y, rating in zip(lines.from_bus, lines.to_bus, network.admittances.conj(), lines.rating_mva, strict=True):
        for bus, flow in ((i, y[0] * w[i, i] + y[1] * w[i, j]), (j, y[3] * w[j, j] + y[2] * w[j, i])):
            outflow[bus] += flow
            rules.append(cp.abs(flow) <= rating / 100)
    rules += [outflow[bus] + buses.load_mva[bus] / 100 == (fleet.bus == bus) @ (p + 1j * q) for bus in range(5)]
    dense = 100 * cp.Problem(cp.Minimize(fleet.costs.polynomial[:, 1] @ p), rules).solve(cp.SCS, eps=1e-7)
    sdp = Semidefinite.of(formulate(problem)[0])
    assert dual_bound(sdp.socp, sdp.cone_program, solve_clarabel(sdp.cone_program).duals) == pytest.approx(
        dense, rel=1e-5
    )


@pytest.mark.parametrize("network", [awkward_network, lambda: load_network("pglib_opf_case5_pjm")])
def test_no_cut_excludes_a_feasible_point_and_small_boxes_are_exact(network):
    problem = random_problem(network(), 4, steps=2, ramps=False)
    optimum = solve_ipopt(problem)
    sdp, z = lifted(problem, optimum.dispatch)
    root, rng = root_box(sdp), np.random.default_rng(0)
    for width in (1, 0.1, 1e-2, 1e-3):
        below, above = width * rng.random((2, len(z)))
        box = Box(np.clip(z - below, root.lower, root.upper), np.clip(z + above, root.lower, root.upper))
        _, cones = relax_within(sdp, box)
        assert max(violation(constraint, z) for constraint in cones.constraints.values()) < 1e-6
    assert cones.constraints["current caps"].value(z).max() < 1e-2


@pytest.mark.parametrize("seed", range(6))
def test_socp_is_below_sdp_is_below_a_feasible_cost(seed):
    network = [awkward_network(), load_network("pglib_opf_case5_pjm"), load_network("pglib_opf_case14_ieee")][seed % 3]
    problem = random_problem(network, seed, steps=3)
    program, _ = formulate(problem)
    sdp = Semidefinite.of(program)
    plain = dual_bound(sdp.socp, sdp.cone_program, solve_clarabel(sdp.cone_program).duals)
    chain = [socp.lower_bound(program).value, plain, bound.lower_bound(program).value, solve_ipopt(problem).objective]
    assert (np.diff(chain) > -1e-6 * chain[-1]).all() and chain[0] < chain[1]


def test_an_inaccurate_sdp_solve_never_overstates():
    problem = single_step("pglib_opf_case14_ieee")
    sdp, cost = Semidefinite.of(formulate(problem)[0]), solve_ipopt(problem).objective
    relaxation, cones = relax_within(sdp, root_box(sdp))
    bounds = [dual_bound(relaxation, cones, solve_clarabel(cones, iterations=count).duals) for count in range(1, 20, 2)]
    assert cost * 0.9999 < max(bounds) <= cost * (1 + 1e-7)


def test_tightening_keeps_every_point_under_the_cutoff():
    problem = random_problem(load_network("pglib_opf_case5_pjm"), 1, steps=2, ramps=True)
    optimum, solver = solve_ipopt(problem), Solver(np.inf)
    sdp, z = lifted(problem, optimum.dispatch)
    root, corridors = root_box(sdp), np.arange(len(sdp.socp.corridors))
    relaxed = solve_whole(Steps(*relax_within(sdp, root)), solver)
    box = tighten(sdp, root, relaxed, corridors, optimum.objective * (1 + 1e-6), solver)
    flows = sdp.socp.form_columns[:, 1]
    assert (box.lower - 1e-6 <= z).all() and (z <= box.upper + 1e-6).all()
    assert (box.upper - box.lower)[flows].sum() < 0.1 * (root.upper - root.lower)[flows].sum()


@pytest.mark.parametrize(("name", "cost"), [("case3_lmbd", 5812.6), ("case5_pjm", 17552)])
@pytest.mark.parametrize("gap", [0.01, 1e-5])
def test_pglib_optima_are_certified(name, cost, gap):
    solution = search(single_step(f"pglib_opf_{name}"), gap=gap)
    assert solution.status == "ok" and solution.objective == pytest.approx(cost, rel=3e-5)
    assert solution.objective * (1 - gap) <= solution.lower_bound < solution.objective
    assert not solution.details["root_rank_one"]


def test_the_rank_check_passes_where_the_relaxation_is_exact():
    solution = search(single_step("pglib_opf_case14_ieee"))
    assert solution.details["root_rank_one"] and solution.details["gap_pct"] < 1e-3


def test_it_escapes_a_circulating_optimum():
    problem = single_step(ring_network())
    local, best = solve(problem, SolveOptions(start="case")), search(problem, start="case")
    assert local.status == best.status == "ok" and best.details["first_objective"] == pytest.approx(local.objective)
    assert best.objective == pytest.approx(solve_ipopt(problem).objective) and best.objective < 0.99 * local.objective


def test_limits_stop_it_with_the_best_point_a_valid_bound_and_progress():
    problem, lines = several_optima(), []
    with reporting(lines.append):
        solution = search(problem, max_nodes=3, tighten=False)
    assert (solution.status, solution.iterations) == ("feasible", 3) and "node limit" in solution.message
    assert 2700 < solution.lower_bound < 3087.84 <= solution.objective
    assert len(lines) == 3 and "node 3" in lines[-1]
    hurried = search(problem, time_limit_s=1e-9)
    assert hurried.status == "feasible" and "time limit" in hurried.message and hurried.lower_bound is None


def test_a_local_solver_that_always_fails_drops_no_node(monkeypatch):
    real = incumbent.solve_program

    def failing(program, start, options, warm=False):
        outcome = real(program, start, replace(options, max_iterations=1))
        return replace(outcome, status="infeasible", point=Point(outcome.point.x, np.ones_like(start.voltage)))

    monkeypatch.setattr(incumbent, "solve_program", failing)
    solution = search(several_optima(), max_nodes=9, tighten=False)
    assert solution.status == "failed" and "no proof" in solution.message
    assert solution.iterations == 9 and solution.lower_bound < 3087.84


def test_it_branches_on_storage_status():
    problem = paid_to_waste()
    statuses = [np.array(sides)[:, None] for sides in itertools.product([False, True], repeat=3)]
    best = min(solve_ipopt(problem, charging=charging).objective for charging in statuses)
    solution = search(problem, gap=1e-3)
    assert solution.status == "ok" and solution.details["root_gap_pct"] > 1
    assert solution.objective == pytest.approx(best, rel=1e-5) and solution.lower_bound <= best
    assert np.minimum(solution.dispatch.charge_mw, solution.dispatch.discharge_mw).max() < 1e-3


def test_it_branches_on_concave_costs():
    problem = with_costs(CONCAVE)
    solution = search(problem, gap=1e-3)
    assert solution.status == "ok" and solution.details["root_gap_pct"] > 0.1
    assert solution.lower_bound <= min(solve_ipopt(problem, start=start).objective for start in ("flat", "case"))


def ramped():
    problem = with_storage(load_network("case9"), [0.8, 1.0, 1.2], 4)
    return replace(problem, ramps=Ramps(np.array([15.0, 15, 40]), np.full(3, 3.0)))


@pytest.mark.parametrize("decompose", [False, True])
def test_active_and_reactive_ramps_whole_and_decomposed(decompose):
    solution = search(ramped(), gap=5e-3, decompose=decompose)
    assert solution.status == "ok" and solution.objective == pytest.approx(solve_ipopt(ramped()).objective, rel=1e-5)
    assert abs(np.diff(solution.dispatch.q_mvar, axis=0)).max() == pytest.approx(3, abs=1e-2)


def test_subgradient_steps_raise_the_bound_towards_the_whole_sdp():
    sdp, solver = Semidefinite.of(formulate(ramped())[0]), Solver(np.inf)
    steps, zero = Steps(*relax_within(sdp, root_box(sdp))), np.zeros(len(sdp.socp.program.link_rhs))
    whole = solve_whole(steps, solver)
    first, later = (solve_by_steps(steps, solver, zero, whole.bound, count).bound for count in (1, 25))
    assert first + 0.8 * (whole.bound - first) < later <= whole.bound * (1 + 1e-7)
    assert solve_by_steps(steps, solver, whole.solution.duals["links"], np.inf, 1).bound == pytest.approx(whole.bound)


def test_infeasibility_is_proved():
    solution = search(single_step("case9", load=3))
    assert solution.status == "infeasible" and "proved" in solution.message and solution.lower_bound is None


def test_the_sdp_bound_is_offered_whole_or_by_steps(monkeypatch):
    problem = random_problem(load_network("pglib_opf_case5_pjm"), 0, steps=2)
    weak, tight = (solve(problem, SolveOptions(bound=name)) for name in ("socp", "sdp"))
    assert tight.details["gap_pct"] < 1 and weak.details["gap_pct"] > 5
    monkeypatch.setattr(bound, "GREATEST_WORK", 0)
    assert (
        tight.lower_bound * 0.995
        < solve(problem, SolveOptions(bound="sdp")).lower_bound
        <= tight.lower_bound * (1 + 1e-6)
    )


def test_a_large_network_and_bad_settings_are_refused():
    with pytest.raises(InputError, match=r"too large for method: global.*method: acqp with bound: socp"):
        search(single_step("case3012wp"))
    with pytest.raises(ValueError, match=r"for 1%, write 0\.01"):
        GlobalOptions(gap=1)
