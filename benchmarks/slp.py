"""Successive LP beside AC-QP, and beside Tables III, V and VI of Castillo et al. (2016).

python -m benchmarks.slp [accuracy] [offers] [thermal] [starts] [prices]
"""

import sys
from dataclasses import replace
from time import process_time

import numpy as np

from benchmarks.markdown import header, row
from grid.cases import load_network
from grid.costs import Costs
from opf.methods import solve
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.slp_options import SlpOptions

# Table II's limit in MVA; then Table V's cost and the closer of Table VI's two SLP results, without and with limits.
PAPER = {
    "case14": (26.75, (8091, 1.2e-4), (9294, -3.2e-4)),
    "case30": (31.25, (575, 0.0), (582, 1.7e-2)),
    "case57": (142.75, (41817, 1.7e-4), (41978, -4.8e-5)),
    "case118": (114, (129903, 1.2e-3), (135189, 3.0e-3)),
    "case300": (682, (720149, 1.9e-5), (726794, 2.2e-5)),
    "case2383wp": (None, (1858447, 2.6e-4), (1863627, -1.4e-3)),
    "case2737sop": (None, (742679, 1.1e-4), (742688, 5.1e-5)),
    "case2746wop": (None, (1185115, 1.8e-4), (1185507, 2.3e-4)),
    "case3012wp": (None, (2581020, 1.4e-4), (2597386, 4.1e-4)),
    "case3120sp": (None, (2137309, 1.4e-4), (2140727, 3.0e-4)),
    "case3375wp": (None, (7402883, 1.2e-3), (7415108, 1.3e-3)),
}
CONGESTED = ["case5_pjm", "case24_ieee_rts__api", "case30_ieee__api", "case118_ieee", "case118_ieee__api"]
ONE_PASS = {"max_passes": 1, "cost_tolerance": np.inf, "refine_offers": False}


def rated(network, rating_mva):
    rating = np.broadcast_to(rating_mva, len(network.branches)).astype(float)
    return replace(network, branches=replace(network.branches, rating_mva=rating))


def thermally_limited(network):
    """Table II, which leaves transformers without a limit."""
    branches, limit, highest = network.branches, PAPER[network.name][0], network.buses.vm_max_pu
    if limit is None:
        limit = branches.rating_mva / np.minimum(highest[branches.from_bus], highest[branches.to_bus])
    return rated(network, np.where(branches.tap == 1, limit, np.inf))


def with_offers(network):
    """Table V's costs: ten chords of the mean quadratic of each bus's units, without its constant term."""
    fleet = network.generators
    peers = (fleet.bus[:, None] == fleet.bus) & fleet.in_service
    mean = peers @ fleet.costs.polynomial / np.maximum(peers.sum(axis=1, keepdims=True), 1)
    _, linear, quadratic = mean.T[:3, :, None]
    points = np.linspace(fleet.p_min_mw, fleet.p_max_mw, 11, axis=1)
    slopes = linear + quadratic * (points[:, :-1] + points[:, 1:])
    first_chord = np.hstack([-quadratic * points[:, :1] * points[:, 1:2], slopes[:, :1], 0 * linear])
    return replace(network, generators=replace(fleet, costs=Costs(first_chord, points[:, 1:-1], np.diff(slopes))))


def timed(network, method="slp", **settings):
    began = process_time()
    solution = solve(HorizonProblem.single_step(network), SolveOptions(method=method, slp=SlpOptions(**settings)))
    return solution, process_time() - began


def excess(solution, cost):
    return f"{100 * (solution.cost / cost - 1):+.3f}%" + ("" if solution.status == "ok" else f" ({solution.status})")


def print_exponent(label, buses, seconds):
    fit = np.log(buses), np.log(seconds)
    print(f"\n{label}: time grows as buses^{np.polyfit(*fit, 1)[0]:.2f} (R² {np.corrcoef(*fit)[0, 1] ** 2:.2f})")


def accuracy():
    header("Network", "AC-QP, $/h", "SLP above it", "Passes", "LPs", "CPU s")
    sizes = []
    for name in PAPER:
        network = rated(load_network(name), np.inf)
        (reference, _), (solution, seconds) = timed(network, "acqp"), timed(network)
        cost = f"{reference.cost:,.2f}" + ("" if reference.status == "ok" else f" ({reference.status})")
        row(
            name,
            cost,
            excess(solution, reference.cost),
            solution.details["passes"],
            solution.iterations,
            f"{seconds:.2f}",
        )
        sizes.append((len(network.buses), seconds))
    print_exponent("Default settings", *zip(*sizes, strict=True))


def beside_table_v(limited):
    header("Network", "Table V, $/h", "Table VI", "One pass", "LPs", "CPU s", "Default", "LPs", "CPU s")
    sizes = []
    for name, (_, *published) in PAPER.items():
        network = with_offers(load_network(name))
        network = thermally_limited(network) if limited else rated(network, np.inf)
        cost, error = published[limited]
        runs = [timed(network, branch_limit="current", start="dc", **settings) for settings in (ONE_PASS, {})]
        cells = [cell for solution, s in runs for cell in (excess(solution, cost), solution.iterations, f"{s:.2f}")]
        row(name, f"{cost:,}", f"{100 * error:+.3f}%", *cells)
        sizes.append((len(network.buses), runs[0][1]))
    print_exponent("One pass", *zip(*sizes, strict=True))


def starts():
    kinds = ("flat", "uniform", "dc", "ac")
    header("Network", *(f"{kind} (LPs)" for kind in kinds))
    for name in list(PAPER)[:6]:
        network = rated(load_network(name), np.inf)
        cost, runs = timed(network, "acqp")[0].cost, [timed(network, start=kind)[0] for kind in kinds]
        row(name, *(f"{excess(solution, cost)} ({solution.iterations})" for solution in runs))


def prices():
    header("Case", "AC-QP's prices, $/MWh", "Largest difference", "Mean difference")
    for name in CONGESTED:
        network = load_network(f"pglib_opf_{name}")
        reference = timed(network, "acqp")[0].prices.active
        error = abs(timed(network)[0].prices.active - reference)
        row(name, f"{reference.min():.1f} to {reference.max():.1f}", f"{error.max():.3f}", f"{error.mean():.3f}")


TABLES = {
    "accuracy": accuracy,
    "offers": lambda: beside_table_v(False),
    "thermal": lambda: beside_table_v(True),
    "starts": starts,
    "prices": prices,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"unknown table {min(unknown)!r}: choose from {', '.join(TABLES)}")
    for method in ("slp", "acqp"):
        timed(load_network("case9"), method)  # imports and compilation are not part of any time
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
