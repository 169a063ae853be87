from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_network
from opf.convex import bound, infeasibility
from opf.convex.bound import certify, lower_bound, split_bound, whole_bound
from opf.convex.duality import dual_bound, proves_infeasibility
from opf.convex.infeasibility import prove
from opf.convex.socp import Relaxation
from opf.convex.solvers import cone_solvers, solve_clarabel
from opf.horizon.formulation import add_horizon, formulate
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import EnergyGoal, Ramps, Terminal
from opf.program.builder import ProgramBuilder
from tests.opf.convex_cases import CONCAVE, CUBIC, awkward_network, changed, single_step, with_costs, with_storage
from tests.oracles import random_problem, solve_ipopt


def bound_of(problem):
    return lower_bound(formulate(problem)[0])


def test_the_charging_at_both_ends_counts():
    """The paper's relaxation has a cone for each branch. With (7b) as printed it would give 96,364.28."""
    program, _ = formulate(single_step("pglib_opf_case118_ieee"))
    shared, lines = Relaxation.of(program), program.networks[0].branches
    own = {"tail": lines.from_bus, "head": lines.to_bus, "impedance": lines.impedance_pu, "tap": lines.tap}
    corridors = replace(shared.corridors, corridor=np.arange(len(lines)), **own)
    paper = Relaxation(program, corridors, corridors.limits(), shared.rated, cuts=False)
    value = dual_bound(paper, paper.cone_program, cone_solvers()[0](paper.cone_program).duals)
    assert value == pytest.approx(96_334.66, abs=0.02) and value < lower_bound(program).value < 96_340


@pytest.mark.parametrize(
    ("name", "cost", "gap_pct"),
    [
        ("case3_lmbd", 5812.6, 1.32),
        ("case5_pjm", 17552, 14.55),
        ("case30_ieee", 8208.5, 18.84),
        ("case300_ieee", 565220, 2.63),
    ],
)
def test_published_pglib_gaps(name, cost, gap_pct):
    assert 100 * (1 - bound_of(single_step(f"pglib_opf_{name}")).value / cost) == pytest.approx(gap_pct, abs=0.02)


def test_the_bound_is_exact_on_a_radial_network():
    solution = solve(single_step("case33bw"), SolveOptions(bound="socp"))
    assert 0 <= solution.details["gap_pct"] < 1e-3 and solution.lower_bound <= solution.objective


@pytest.mark.parametrize("solver", cone_solvers())
@pytest.mark.parametrize("network", ["case14", "pglib_opf_case5_pjm"])
def test_an_inaccurate_solve_never_overstates(solver, network):
    relaxation = Relaxation.of(formulate(random_problem(load_network(network), 0, steps=2))[0])
    cones = relaxation.cone_program
    optimum = cones.objective(solve_clarabel(cones, 1e-10).z)
    stopped = [solver(cones, iterations=count) for count in range(1, 16, 2)] + [solver(cones, 1e-2)]
    bounds = [dual_bound(relaxation, cones, found.duals) for found in stopped]
    assert np.isfinite(bounds).all() and max(bounds) <= optimum * (1 + 1e-9)
    assert max(bounds) > 0.99 * optimum and min(bounds) < 0.99 * optimum


def test_no_duals_whatever_overstate_or_prove_infeasibility():
    relaxation = Relaxation.of(formulate(single_step(awkward_network()))[0])
    cones, rng = relaxation.cone_program, np.random.default_rng(0)
    found = solve_clarabel(cones, 1e-10)
    for noise in np.geomspace(1e-9, 1e3, 60):
        duals = {name: dual + noise * rng.normal(size=dual.shape) for name, dual in found.duals.items()}
        assert dual_bound(relaxation, cones, duals) <= cones.objective(found.z) * (1 + 1e-9)
        assert not proves_infeasibility(relaxation, cones, duals)


@pytest.mark.parametrize("seed", range(3))
def test_splitting_at_the_ac_prices_loses_little_and_any_prices_are_safe(seed, monkeypatch):
    problem = random_problem(load_network("case14"), seed, steps=4, ramps=True)
    program, _ = formulate(problem)
    whole = whole_bound(program).value
    assert whole <= solve_ipopt(problem).objective
    prices = np.random.default_rng(seed).normal(0, 3000, len(program.link_rhs))
    assert split_bound(whole_bound, program, prices).value < whole
    monkeypatch.setattr(bound, "NODES_AT_ONCE", 0)
    assert whole * 0.9995 < certify(problem, solve(problem)).lower_bound <= whole * (1 + 1e-7)


def test_links_on_voltages_and_products_are_relaxed_and_priced():
    """Set-points of two steps are tied. Then a product with a fixed factor holds a generator at 30 MW."""
    builder, problem = ProgramBuilder(), with_storage(load_network("case9"), [0.5, 1.6], 4)
    layout, three, one = add_horizon(builder, problem), np.ones(3, bool), np.ones(1, bool)
    free = whole_bound(builder.build()).value
    builder.add_links(three, 1, [], 0.1, voltage_terms=[(1.0, 0, np.arange(3)), (-1.0, 1, np.arange(3))])
    program = builder.build()
    tied, prices = whole_bound(program).value, solve_clarabel(Relaxation.of(program).cone_program).duals["links"]
    assert tied > free + 0.01 and split_bound(whole_bound, program, prices).value == pytest.approx(tied, abs=2e-3)

    builder.add_links(
        one, 0, [], 0.6, product_terms=[(1.0, builder.add_quantity(one, 2.0, 2.0), layout["p_mw"][0, :1])]
    )
    program = builder.build()
    found = solve_clarabel(Relaxation.of(program).cone_program)
    assert found.z[layout["p_mw"][0, 0, 0]] == pytest.approx(0.3)
    assert split_bound(whole_bound, program, found.duals["links"]).value <= whole_bound(program).value > tied + 1


def test_infinite_reactive_limits_leave_a_finite_bound():
    problem = single_step(changed(load_network("case14"), "generators", q_min_mvar=-np.inf, q_max_mvar=np.inf))
    assert 0.99 < bound_of(problem).value / solve_ipopt(problem).objective <= 1


@pytest.mark.parametrize("polynomial", [CUBIC, CONCAVE])
def test_other_costs_are_underestimated_or_refused(polynomial):
    problem = with_costs(polynomial)
    assert 0.5 < bound_of(problem).value / solve_ipopt(problem).objective <= 1
    unlimited = bound_of(single_step(changed(problem.network, "generators", p_max_mw=np.inf)))
    assert unlimited.value == -np.inf and "infinite limit" in unlimited.message


def test_a_dc_plan_gets_the_bound_but_no_gap():
    solution = solve(single_step("case9"), SolveOptions(method="dc", bound="socp"))
    assert solution.lower_bound > solution.objective and "gap_pct" not in solution.details


def test_a_proof_names_the_bus_branches_and_step():
    """Bus 5 draws 90 MW in step 1, through two branches of 40 MVA."""
    network = load_network("case9")
    ratings = np.where(np.isin(np.arange(9), [1, 2]), 40.0, network.branches.rating_mva)
    problem = with_storage(changed(network, "branches", rating_mva=ratings), [0.6, 1.0, 0.6], 6)
    proof = prove(problem)
    assert all(part in proof for part in ("MW short in step 1, at bus 5", "branch 2 (4–5)", "branch 3 (5–6)"))
    solution = solve(problem, SolveOptions(bound="socp"))
    assert solution.status == "infeasible" and solution.lower_bound is None and solution.message.count("proved") == 1


@pytest.mark.parametrize("nodes_at_once", [0, 1000])
def test_proofs_whole_and_step_by_step(nodes_at_once, monkeypatch):
    monkeypatch.setattr(infeasibility, "_NODES_AT_ONCE", nodes_at_once)
    network = load_network("case9")
    problem = with_storage(network, [1.0, 1.1], 4, power_mw=10.0)
    assert prove(problem) is None
    assert "step 1" in prove(with_storage(network, [1.0, 3.0], 4))
    unreachable = Terminal(goals=(EnergyGoal(1, np.array([30.0]), np.array([40.0])),))
    assert "the energy of storage unit cell" in prove(replace(problem, terminal=unreachable))
    jump = replace(with_storage(network, [0.5, 2.0], 4), ramps=Ramps(np.full(3, 5.0)))
    assert "the ramp limit of generator" in prove(jump)


def test_limits_that_conflict_whatever_is_injected():
    """The line's own charging exceeds its rating."""
    network = load_network("case9")
    ratings = np.where(np.arange(9) == 2, 1.0, network.branches.rating_mva)
    taps = np.where(np.arange(9) == 2, 1.5 + 0j, network.branches.tap)
    assert "branch 3 (5–6)" in prove(single_step(changed(network, "branches", rating_mva=ratings, tap=taps)))
