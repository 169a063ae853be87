"""The global search, and Table I and section IV of Gopalakrishnan et al. (ACC 2013) redone.

python -m benchmarks.global_search [table] [searches] [decomposed] [sizes]
"""

import sys
from dataclasses import replace
from time import process_time
from unittest.mock import patch

import numpy as np

import sim
from benchmarks.markdown import header, row
from grid.cases import load_network
from opf import methods
from opf.convex import bound as socp
from opf.convex.bound import relative_gap
from opf.convex.duality import dual_bound
from opf.convex.solvers import solve_clarabel
from opf.global_search import bound as sdp_bound
from opf.global_search.cliques import bus_cliques
from opf.global_search.sdp import RANK_ONE, Semidefinite
from opf.horizon.formulation import formulate
from opf.model.global_options import GlobalOptions
from opf.model.options import SolveOptions
from tests.opf.convex_cases import changed, several_optima, single_step
from tests.ring import ring_network

# Load factor, rating in MVA and added resistance; then the paper's rank, eigenvalues and gap in %.
TABLE_I = [
    (1.0, np.inf, 0, "2; 28.76, 0.000; 0.000"),
    (1.0, 100, 0, "4; 28.35, 0.009; 0.010"),
    (1.0, 100, 1e-4, "4; 28.35, 0.007; 0.009"),
    (1.06, np.inf, 0, "2; 28.74, 0.000; 0.000"),
    (1.06, 100, 0, "4; 28.91, 0.049; 3.440"),
    (1.06, 100, 1e-4, "4; 28.91, 0.048; 3.447"),
]


def plain_sdp(problem):
    """The paper's relaxation (3), without our cuts."""
    sdp = Semidefinite.of(formulate(problem)[0])
    found = solve_clarabel(sdp.cone_program)
    return sdp, found.z, dual_bound(sdp.socp, sdp.cone_program, found.duals)


def completed(sdp, z, network):
    """The whole matrix of one step. Each clique is joined to those before it through the buses they share."""
    corridors = sdp.socp.corridors
    matrix = np.diag(z[sdp.socp.w_columns]) + 0j
    matrix[corridors.tail, corridors.head] = sdp.socp.voltage_products(z)
    matrix[corridors.head, corridors.tail] = sdp.socp.voltage_products(z).conj()
    pending, done = bus_cliques(network), set()
    while pending:
        clique = max(pending, key=lambda buses: len(done.intersection(buses)))
        pending.remove(clique)
        new, shared, rest = (sorted(buses) for buses in (set(clique) - done, done & set(clique), done - set(clique)))
        through = np.linalg.pinv(matrix[np.ix_(shared, shared)], rcond=1e-7, hermitian=True)
        matrix[np.ix_(new, rest)] = matrix[np.ix_(new, shared)] @ through @ matrix[np.ix_(shared, rest)]
        matrix[np.ix_(rest, new)] = matrix[np.ix_(new, rest)].conj().T
        done.update(clique)
    return matrix


def gap_pct(cost, bound):
    return f"{100 * relative_gap(cost, bound):.3f}"


def table():
    """The paper's real matrix has each eigenvalue of ours twice, at half the size."""
    header("#", "Load", "Rating", "δ", "Rank check", "λ₁, λ₂", "Gap (%)", "With cuts (%)", "Paper: rank; λ₁, λ₂; gap")
    case = load_network("case57")
    for number, (load, rating, resistance, paper) in enumerate(TABLE_I, 1):
        impedance = case.branches.impedance_pu + resistance * (case.branches.impedance_pu.real == 0)
        problem = single_step(changed(case, "branches", rating_mva=rating, impedance_pu=impedance), load)
        sdp, z, bound = plain_sdp(problem)
        second, first = np.linalg.eigvalsh(completed(sdp, z, problem.network))[-2:] / 2
        solution = methods.solve(problem, SolveOptions(bound="sdp"))
        check = "passes" if sdp.eigenvalue_ratio(z) < RANK_ONE else "fails"
        gaps = gap_pct(solution.objective, bound), gap_pct(solution.objective, solution.lower_bound)
        row(
            number,
            load,
            rating if np.isfinite(rating) else "none",
            resistance,
            check,
            f"{first:.2f}, {second:.3f}",
            *gaps,
            paper,
        )


def shipped_case():
    """The problem exactly as `solve global_case57` states it."""
    with patch.object(methods, "solve", wraps=methods.solve) as spy:
        sim.solve("global_case57", overrides={"controller.method": "acqp"})
    return spy.call_args.args[0]


def report(name, problem, start="socp", **settings):
    began = process_time()
    solution = methods.solve(
        problem, SolveOptions(method="global", start=start, global_search=GlobalOptions(**settings))
    )
    seconds, cost, details = process_time() - began, solution.objective, solution.details
    roots = (gap_pct(cost, bound) for bound in (socp.lower_bound(formulate(problem)[0]).value, plain_sdp(problem)[2]))
    gaps = (f"{details[key]:.3f}" for key in ("root_gap_pct", "gap_pct"))
    row(
        name,
        f"{details['first_objective']:,.2f}",
        f"{cost:,.2f}",
        *roots,
        *gaps,
        details["nodes"],
        details["sdp_solves"],
        f"{seconds:.1f}",
    )


def search_header():
    header(
        "Problem",
        "First cost ($)",
        "Best cost ($)",
        "SOCP (%)",
        "SDP (%)",
        "Root (%)",
        "Final (%)",
        "Nodes",
        "SDPs",
        "CPU (s)",
    )


def searches():
    problem = shipped_case()
    search_header()
    for name in ("pglib_opf_case3_lmbd", "pglib_opf_case5_pjm"):
        report(name, single_step(name))
    report("30-bus ring, from circulating power", single_step(ring_network()), start="case")
    report("case9, 60% load, Q ≥ −5 Mvar", several_optima())
    report("global_case57", problem)
    idle = replace(problem, storage_available=np.zeros((8, 3), bool), terminal=replace(problem.terminal, goals=()))
    without = methods.solve(idle, SolveOptions(method="global", global_search=GlobalOptions(max_nodes=3)))
    print(f"\nglobal_case57 without storage: {without.status}; {without.message}")


def decomposed():
    problem = shipped_case()
    search_header()
    report("global_case57, decomposed, root only", problem, decompose=True, tighten=False, max_nodes=1)
    report("global_case57, decomposed", problem, decompose=True, max_nodes=1)


def sizes():
    header("Case", "SOCP gap (%)", "SDP gap (%)", "CPU (s)")
    for name in ("case30_ieee", "case118_ieee", "case300_ieee", "case793_goc"):
        problem = single_step(f"pglib_opf_{name}")
        weak = methods.solve(problem, SolveOptions(bound="socp"))
        began = process_time()
        tight = sdp_bound.certify(problem, weak)
        row(name, f"{weak.details['gap_pct']:.2f}", f"{tight.details['gap_pct']:.3f}", f"{process_time() - began:.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, searches, decomposed, sizes)}
    for name in sys.argv[1:] or parts:
        parts[name]()
