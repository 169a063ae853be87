"""AC-QP against IPOPT on seeded random fleets, step lengths, horizons and ramps.

python -m benchmarks.multiperiod [--seeds N] [--first-seed N]

IPOPT lets a unit charge and discharge at once. Where it does, it solves again with AC-QP's statuses.
"""

import argparse
from collections import Counter
from multiprocessing import Pool

import numpy as np

from benchmarks.markdown import header, row
from grid.cases import load_network
from opf.methods import solve
from tests.oracles import IpoptModel, random_problem

NETWORKS = [
    "case9",
    "case14",
    "case24_ieee_rts",
    "case30pwl",
    "case39",
    "case_RTS_GMLC",
    "case118",
    "pglib_opf_case5_pjm",
    "pglib_opf_case30_as__api",
    "pglib_opf_case57_ieee",
    "pglib_opf_case73_ieee_rts__sad",
    "pglib_opf_case89_pegase",
    "pglib_opf_case162_ieee_dtc",
    "pglib_opf_case200_activ",
    "pglib_opf_case300_ieee",
    "pglib_opf_case500_goc",
    "pglib_opf_case1354_pegase",
]
PATIENCE_S = 40
VERDICTS = ("agree", "ours lower", "ours higher", "neither feasible", "only ours feasible", "only IPOPT's feasible")


def by_ipopt(name, seed, charging):
    """The objective; None if it finds none."""
    model = IpoptModel(random_problem(load_network(name), seed), {"mu_strategy": "monotone", "max_iter": 300})
    found = model.solve(start="flat")
    if found.ok and np.minimum(found.dispatch.charge_mw, found.dispatch.discharge_mw).max() > 1e-2:
        found = model.solve(start="flat", charging=charging)
    return found.objective if found.ok else None


def compare(name, seed):
    """One of the verdicts, and the relative difference where both found a solution."""
    ours = solve(random_problem(load_network(name), seed))
    with Pool(1) as pool:  # on an infeasible problem, IPOPT can stay in one factorisation for many minutes
        pending = pool.apply_async(by_ipopt, (name, seed, ours.dispatch.charge_mw > ours.dispatch.discharge_mw))
        pending.wait(PATIENCE_S)
        peer = pending.get() if pending.ready() else None
    if ours.status != "ok" or peer is None:
        return VERDICTS[5 if peer is not None else 4 if ours.status == "ok" else 3], None
    difference = (ours.objective - peer) / abs(peer)
    return VERDICTS[0 if abs(difference) <= 1e-5 else 1 if difference < 0 else 2], difference


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    header("network", *VERDICTS, "largest difference")
    totals = Counter()
    for index, name in enumerate(NETWORKS):
        seeds = 1000 * index + arguments.first_seed + np.arange(arguments.seeds)
        results = [compare(name, seed) for seed in seeds]
        counts = Counter(verdict for verdict, _ in results)
        differences = [difference for _, difference in results if difference is not None]
        row(name, *(counts[verdict] for verdict in VERDICTS), f"{max(differences, key=abs, default=np.nan):+.1e}")
        totals += counts
    row("all", *(totals[verdict] for verdict in VERDICTS), "")


if __name__ == "__main__":
    main()
