"""AC-QP against IPOPT on seeded random fleets, step lengths, horizons and ramps.

python -m benchmarks.multiperiod [--seeds N] [--first-seed N]

IPOPT lets a unit charge and discharge at once. Where it does, it solves again with AC-QP's statuses.
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.markdown import header, row
from grid.cases import load_network
from opf.methods import solve
from tests.oracles import IpoptModel, random_problem

NETWORKS = (
    "case9 case14 case24_ieee_rts case30pwl case39 case_RTS_GMLC case118 pglib_opf_case5_pjm pglib_opf_case30_as__api"
    " pglib_opf_case57_ieee pglib_opf_case73_ieee_rts__sad pglib_opf_case89_pegase pglib_opf_case162_ieee_dtc"
    " pglib_opf_case200_activ pglib_opf_case300_ieee pglib_opf_case500_goc pglib_opf_case1354_pegase"
).split()
VERDICTS = ("agree", "ours lower", "ours higher", "neither feasible", "only ours feasible", "only IPOPT's feasible")


def compare(problem):
    """One of the verdicts, and the relative difference where both found a solution."""
    ours, model = solve(problem), IpoptModel(problem, {"mu_strategy": "monotone", "max_iter": 300})
    peer = model.solve(start="flat")
    if peer.ok and ours.usable and np.minimum(peer.dispatch.charge_mw, peer.dispatch.discharge_mw).max() > 1e-2:
        peer = model.solve(start="flat", charging=ours.dispatch.charge_mw > ours.dispatch.discharge_mw)
    if ours.status != "ok" or not peer.ok:
        return VERDICTS[5 if peer.ok else 4 if ours.status == "ok" else 3], None
    difference = (ours.objective - peer.objective) / abs(peer.objective)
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
        results = [compare(random_problem(load_network(name), seed)) for seed in seeds]
        counts = Counter(verdict for verdict, _ in results)
        differences = [difference for _, difference in results if difference is not None]
        row(name, *(counts[verdict] for verdict in VERDICTS), f"{max(differences, key=abs, default=np.nan):+.1e}")
        totals += counts
    row("all", *(totals[verdict] for verdict in VERDICTS), "")


if __name__ == "__main__":
    main()
