"""AC-QP as published, by start: Tables III to IX of Marley, Molzahn and Hiskens, redone on public networks.

python -m benchmarks.published [ring] [NETWORK]...
"""

import sys
from time import process_time

import numpy as np

from benchmarks.markdown import header, row
from grid.cases import load_network
from grid.devices import StorageUnits, WindSites
from grid.flows import bus_outflow_mva
from opf.merging import plan_merger
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import EnergyGoal, HorizonProblem, Terminal
from tests.ring import ring_problem, turns

STEPS, STEP_H = 8, 0.5
STARTS = ("case", "dc", "socp")
# Wind sites and storage units (Table I), then iterations, seconds and gap in % for each start. The last two are WECC's.
PAPER = {
    "case2383wp": (60, 238, (8, 97, 0.40), (5, 77, 0.82), (5, 78, 0.23)),
    "case2737sop": (35, 274, (6, 81, 0.37), (6, 94, 0.37), (3, 62, 0.37)),
    "case2869pegase": (70, 287, (8, 127, 0.72), (8, 149, 0.43), (4, 87, 0.27)),
    "case3012wp": (70, 300, (7, 111, 0.12), (7, 124, 0.12), (4, 77, 0.12)),
    "case3120sp": (70, 312, (11, 159, 0.30), (7, 126, 0.30), (5, 98, 0.30)),
    "pglib_opf_case4661_sdet": (531, 10, None, None, (4, 128, 0.03)),
    "case_ACTIVSg10k": (531, 10, None, None, (4, 128, 0.03)),
}


def papers_problem(name):
    """Section III's setting, at the case's own load, on the network with its low-impedance lines merged."""
    network, (sites, units), rng = load_network(name), PAPER[name][:2], np.random.default_rng(1)
    buses = np.flatnonzero(network.islands.energised)
    wind = WindSites(tuple(map(str, range(sites))), rng.choice(buses, sites, replace=False), np.full(sites, 100.0))
    ratings = rng.uniform(1, 5, units), rng.uniform(1, 20, units), *np.full((2, units), 0.9)
    storage = StorageUnits(tuple(map(str, range(units))), rng.choice(buses, units, replace=False), *ratings)
    half = storage.energy_mwh / 2
    problem = HorizonProblem(
        networks=(network,) * STEPS,
        step_h=np.full(STEPS, STEP_H),
        load_mva=np.tile(network.buses.load_mva, (STEPS, 1)),
        wind=wind,
        wind_available_mw=rng.uniform(1, 100, (STEPS, sites)),
        storage=storage,
        initial_mwh=half,
        terminal=Terminal(goals=(EnergyGoal(STEPS - 1, half, half),)),
    )
    return plan_merger(problem, 1e-3).reduce(problem)


def timed(problem, **options):
    began = process_time()
    solution = solve(problem, SolveOptions(**options))
    return solution, process_time() - began


def gap(solution, bound):
    return f"{100 * (solution.objective / bound - 1):.3f}" if solution.usable and bound else "–"


def large(name):
    problem = papers_problem(name)
    optimum = solve(problem, SolveOptions(bound="socp"))
    bound, label = optimum.lower_bound, f"{name} ({len(problem.network.buses):,})"
    for start, paper in zip(STARTS, PAPER[name][2:], strict=True):
        solution, seconds = timed(problem, as_published=True, start=start)
        cost = f"{solution.objective:,.0f}" if solution.usable else "–"
        ours = solution.iterations, len(solution.details["monitored_branches"]), f"{seconds:.1f}", cost
        row(label, start, solution.status, *ours, gap(solution, bound), ", ".join(map(str, paper or ["failed"])))
        if solution.status != "ok":
            print(f"{name}, {start}: {solution.message}", file=sys.stderr)
    row(label, "default AC-QP", optimum.status, "", "", "", f"{optimum.objective:,.0f}", gap(optimum, bound), "")


def ring():
    problem = ring_problem()
    bound = solve(problem, SolveOptions(bound="socp")).lower_bound
    header("Start", "Status", "Cost, $", "Gap, %", "Mean losses, MW", "Turns")
    for start in STARTS:
        solution = solve(problem, SolveOptions(as_published=True, start=start))
        losses = bus_outflow_mva(problem.network, solution.dispatch.voltage_pu).real.sum() / problem.steps
        wound = abs(turns(problem, solution.dispatch)).max()
        row(start, solution.status, f"{solution.objective:,.0f}", gap(solution, bound), f"{losses:.1f}", int(wound))


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["ring", *PAPER]
    if unknown := set(chosen) - {"ring", *PAPER}:
        sys.exit(f"unknown network {min(unknown)!r}: choose from ring, {', '.join(PAPER)}")
    if "ring" in chosen:
        ring()
    if networks := [name for name in chosen if name != "ring"]:
        timed(ring_problem(), as_published=True)  # imports and compilation are not part of any time
        header(
            "Network (buses)",
            "Start",
            "Status",
            "QPs",
            "Outer loops",
            "CPU s",
            "Cost, $",
            "Gap, %",
            "Paper: QPs, s, gap",
        )
        for network_name in networks:
            large(network_name)
