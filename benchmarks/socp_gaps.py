"""The SOCP bound beside PGLib's published SOC gaps, and its time against the length of the horizon.

python -m benchmarks.socp_gaps [typical] [stressed] [horizon]
"""

import sys
from time import process_time

import cvxpy  # noqa: F401  (so that its import is not timed)

from benchmarks.baseline import published_results
from benchmarks.markdown import header, row
from grid.cases import load_network
from opf.convex.bound import certify, lower_bound
from opf.horizon.formulation import formulate
from opf.methods import solve
from opf.model.problem import HorizonProblem
from tests.oracles import random_problem

MATCH = 0.05  # percentage points


def compare(cases):
    header("Case", "Bound ($/h)", "Gap (%)", "Published (%)", "Difference", "CPU (s)", "Note")
    differences = []
    for published in cases:
        program, _ = formulate(HorizonProblem.single_step(load_network(published.case)))
        began = process_time()
        bound = lower_bound(program)
        seconds, gap = process_time() - began, 100 * (1 - bound.value / published.ac_cost)
        differences.append(gap - published.soc_gap_pct)
        figures = (
            f"{bound.value:,.2f}",
            f"{gap:.3f}",
            published.soc_gap_pct,
            f"{differences[-1]:+.3f}",
            f"{seconds:.2f}",
        )
        row(published.case.removeprefix("pglib_opf_"), *figures, bound.message)
    matched = sum(abs(difference) <= MATCH for difference in differences)
    largest = max(differences, key=abs)
    print(f"\n{matched} of {len(cases)} are within {MATCH} points; the largest difference is {largest:+.3f}.")


def typical():
    compare([published for published in published_results(3400) if "__" not in published.case])


def stressed():
    compare([published for published in published_results(800) if "__" in published.case])


def horizon():
    header("Steps on pglib_opf_case793_goc", "Gap (%)", "CPU (s)", "CPU per step (s)")
    for steps in (4, 12, 36):
        problem = random_problem(
            load_network("pglib_opf_case793_goc"),
            0,
            steps=steps,
            step_h=0.5,
            units=50,
            sites=20,
            ramps=False,
            gamma=1e4,
        )
        solution = solve(problem)
        began = process_time()
        gap = certify(problem, solution).details["gap_pct"]
        seconds = process_time() - began
        row(steps, f"{gap:.2f}", f"{seconds:.1f}", f"{seconds / steps:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (typical, stressed, horizon)}
    for name in sys.argv[1:] or parts:
        parts[name]()
