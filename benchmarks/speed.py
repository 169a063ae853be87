"""The default controller beside IPOPT, on the same problems in one run. Give it an idle machine.

python -m benchmarks.speed [horizon] [large] [small] [polish] [polish2383] [cold] [single] [--cold CONFIG]

IPOPT is given only the branch limits that come near binding at some time of the day, since we screen them too.
Times are wall seconds. Ours are all of the controller's work in a step (`solve_s`); IPOPT's leave out its model.
"""

import argparse
import ctypes
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from time import perf_counter

import numpy as np

import sim
from benchmarks.markdown import header, row
from benchmarks.recorded_day import record_day
from controllers import RecedingHorizon
from grid.cases import load_network
from grid.flows import angle_differences_rad, branch_flows_mva
from opf import methods
from opf.acqp.monitoring import LOADING
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from tests.oracles import IpoptModel, to_pypower

SAME_ACCURACY = {"tol": 1e-6, "constr_viol_tol": 1e-6}
_NEAR = {f"warm_start_{name}": 1e-4 for name in ("bound_push", "bound_frac", "slack_bound_push", "mult_bound_push")}
# IPOPT's options, and those laid over them in a warm start.
PEERS = {
    "adaptive, probing": ({}, {}),
    "adaptive, probing, near": ({}, _NEAR),
    "adaptive, quality function": ({"mu_oracle": "quality-function"}, _NEAR),
    "monotone from 1e-3": ({"mu_strategy": "monotone"}, _NEAR | {"mu_init": 1e-3}),
    "monotone from 1e-5": ({"mu_strategy": "monotone"}, _NEAR | {"mu_init": 1e-5}),
}
POLISH_PEERS = ("monotone from 1e-3", "adaptive, probing")  # each has been the faster on some horizon
DAY_118 = {
    "network": "pglib_opf_case118_ieee",
    "wind.sites": {"count": 10, "capacity_mw": [30, 100]},
    "storage.units": {"count": 12, "power_mw": [20, 40], "energy_mwh": [60, 200]},
}
DAY_2383 = {"network": "case2383wp", "storage.units.count": 200}
ROUNDS = 3  # of a small day, each side in turn
POLISH_STEPS = (2, 8, 14, 21, 24, 30, 36, 42)  # 21 and 24 see the morning ramp


def peer(problem, settings):
    return IpoptModel(problem, SAME_ACCURACY | settings[0], settings[1])


def screened(problems, solutions):
    """The problems with only the branch limits that are loaded in some step of some solution."""
    network = problems[0].network
    branches, voltage = network.branches, np.vstack([solution.dispatch.voltage_pu for solution in solutions])
    loaded = abs(np.array(branch_flows_mva(network, voltage))).max(axis=(0, 1)) > LOADING * branches.rating_mva
    angle = angle_differences_rad(network, voltage)
    wide = (angle.max(axis=0) > LOADING * branches.angle_max_rad) | (
        angle.min(axis=0) < LOADING * branches.angle_min_rad
    )
    kept = replace(
        branches,
        rating_mva=np.where(loaded, branches.rating_mva, np.inf),
        angle_min_rad=np.where(wide, branches.angle_min_rad, -np.inf),
        angle_max_rad=np.where(wide, branches.angle_max_rad, np.inf),
    )
    network = replace(network, branches=kept)
    return [replace(problem, networks=(network,) * problem.steps) for problem in problems]


def favour_the_peer():
    """IPOPT is fastest with one BLAS thread, and with a malloc that keeps its memory instead of asking the kernel."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # read when CasADi loads IPOPT
    if sys.platform == "linux":
        trim_threshold, mmap_max = -1, -4
        ctypes.CDLL(None).mallopt(trim_threshold, 2**31 - 1)
        ctypes.CDLL(None).mallopt(mmap_max, 0)


def shift(problem):
    return np.minimum(np.arange(problem.steps) + 1, problem.steps - 1)


def peer_seconds(result):
    return result.solve_s if result.ok else np.inf


def solved(problem, guess=None, threads=None):
    solution = methods.solve(problem, SolveOptions(threads=threads), guess)
    if solution.status != "ok":
        raise RuntimeError(solution.message)
    return solution


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peer_day(problems, settings):
    """IPOPT's result for each horizon after the first: the quicker of a cold and a warm start."""
    model = peer(problems[0], settings)
    results = [model.solve()]
    for problem in problems[1:]:
        warm = model.solve(problem, warm=results[-1].shifted(shift(problem)))
        results.append(min(model.solve(problem), warm, key=peer_seconds))
    return results[1:]


def small_days():
    header("day", "ours, ms a solve", "IPOPT, ms", "its best settings", "ratio", "largest difference")
    for name, overrides in (("24 buses", {}), ("118 buses", DAY_118)):
        horizons = record_day("default", overrides)[2]
        problems = screened([each.problem for each in horizons], [each.solution for each in horizons])
        trials = {label: sum(map(peer_seconds, peer_day(problems[17:25], PEERS[label]))) for label in PEERS}
        best = min(trials, key=trials.get)
        ours, times = [horizon.solution for horizon in horizons[1:]], []
        for _ in range(ROUNDS):
            peers = peer_day(problems, PEERS[best])
            steps = sim.simulate("default", overrides=overrides).steps
            times.append((steps.solve_s[1:].mean(), np.mean(list(map(peer_seconds, peers)))))
        mine, theirs = np.median(times, axis=0)
        difference = max(abs(a.objective / b.objective - 1) for a, b in zip(ours, peers, strict=True))
        row(name, f"{1e3 * mine:.1f}", f"{1e3 * theirs:.1f}", best, f"{theirs / mine:.1f}×", f"{difference:.0e}")


def next_warm_start(problem):
    return peer(problem, PEERS["adaptive, probing"]).solve().shifted(shift(problem))


def quickest_warm_start(problem, start):
    """And the name of its settings. Each is stopped once it has taken as long as the best before it."""
    found = {}
    for label in POLISH_PEERS:
        options, when_warm = PEERS[label]
        limit = {"max_wall_time": min([1e6, *map(peer_seconds, found.values())])}
        found[label] = peer(problem, (options | limit, when_warm)).solve(warm=start)
    best = min(found, key=lambda label: peer_seconds(found[label]))
    return found[best], best


def polish_day(overrides=()):
    summary, steps, horizons = record_day("polish_day", overrides)
    counts, clock = steps.inner_iterations[1:], steps.time.dt.hour[1:]
    header("status", "day, s", "not solving", "slowest warm step", "median from 08:00 to 19:00")
    idle = 1 - summary["solve_s"] / summary["wall_s"]
    daytime = counts[clock.between(8, 18)].median()
    row(summary["status"], f"{summary['wall_s']:.1f}", f"{idle:.1%}", f"{counts.max()} iterations", f"{daytime:g}")
    header("step", "ours, s", "iterations", "on one thread, s", "IPOPT cold, s", "warm, s", "ratio", "difference", "by")
    totals, problems = np.zeros(3), screened([each.problem for each in horizons], [each.solution for each in horizons])
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        starts = list(pool.map(next_warm_start, [problems[step - 1] for step in POLISH_STEPS]))
    for step, start in zip(POLISH_STEPS, starts, strict=True):
        problem, guess = horizons[step].problem, horizons[step].guess
        warm, settings = quickest_warm_start(problems[step], start)
        # Only the quicker one counts, so the cold start need not go on once it has lost.
        cold = peer(problems[step], ({"max_wall_time": min(peer_seconds(warm), 1e6)}, {})).solve()
        ours, alone, best = horizons[step].solution, solved(problem, guess, 1), min(cold, warm, key=peer_seconds)
        around_s = steps.solve_s[step] - ours.timings.total_s
        seconds = np.array([steps.solve_s[step], alone.timings.total_s + around_s, peer_seconds(best)])
        totals += seconds
        times = (
            f"{value:.2f}".replace("inf", "slower") for value in (seconds[1], peer_seconds(cold), peer_seconds(warm))
        )
        ratio, difference = f"{seconds[2] / seconds[0]:.1f}×", f"{ours.objective / best.objective - 1:+.0e}"
        row(step, f"{seconds[0]:.2f}", ours.inner_iterations, *times, ratio, difference, settings)
    ratios = f"{totals[2] / totals[0]:.1f}× ({totals[2] / totals[1]:.1f}× on one thread)"
    row("all", f"{totals[0]:.2f}", "", f"{totals[1]:.2f}", f"the better: {totals[2]:.1f}", "", ratios, "", "")


def first_problem(config, overrides=()):
    """The problem that `solve` would solve."""
    found = []

    class Stopped(Exception):
        pass

    class Capturing(RecedingHorizon):
        def decide(self, observation, forecast):
            found.append(replace(self.problem(observation, forecast), shortage=None))
            raise Stopped

    try:
        sim.simulate(config, overrides=overrides, controller=Capturing)
    except Stopped:
        return found[0]


def cold_solve(config):
    solved(HorizonProblem.single_step(load_network("case9")))  # loads the libraries and the compiled kernels
    problem = first_problem(config)
    ours = solved(problem)
    (problem,) = screened([problem], [ours])
    peers = {start: peer(problem, PEERS["adaptive, probing"]).solve(start=start) for start in ("case", "flat")}
    best, timings = min(peers.values(), key=peer_seconds), ours.timings
    header("ours, s", "of which the start", "iterations", "IPOPT, s", "iterations", "ratio", "difference")
    ratio, difference = f"{best.solve_s / timings.total_s:.1f}×", f"{ours.objective / best.objective - 1:+.0e}"
    mine = f"{timings.total_s:.2f}", f"{timings.start_s:.2f}", ours.inner_iterations
    row(*mine, f"{best.solve_s:.1f}", best.iterations, ratio, difference)


def one_horizon(hours):
    solved(first_problem("default"))
    problem = first_problem("polish_day", {"controller.horizon_h": hours, "controller.target": "initial"})
    solution = solved(problem)
    return problem.steps, solution.inner_iterations, solution.timings, peak_gb()


def long_horizon():
    header("steps", "iterations", "in all, s", "ms an iteration", "against the first", "peak memory, GB")
    each_s = []
    for steps, iterations, timings, memory in (in_own_process(one_horizon, hours) for hours in (4, 24)):
        each_s.append((timings.qp_s + timings.power_flow_s) / iterations)
        growth = f"{each_s[-1] / each_s[0]:.1f}×"
        row(steps, iterations, f"{timings.total_s:.1f}", f"{1e3 * each_s[-1]:.0f}", growth, f"{memory:.2f}")


def single_steps():
    import pandapower
    import pandapower.networks
    from pypower.api import ppoption, runopf

    def by_pypower(name):
        case, began = to_pypower(load_network(name)), perf_counter()
        case["branch"][case["branch"][:, 5] == 0, 5] = 1e5  # PYPOWER raises where no branch has a rating
        found = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        return (perf_counter() - began, found["f"]) if found["success"] else None

    def by_pandapower(name):
        net = getattr(pandapower.networks, name)()
        for start in ("pf", "flat"):
            began = perf_counter()
            try:
                pandapower.runopp(net, init=start)
            except pandapower.OPFNotConverged:
                continue
            return perf_counter() - began, net.res_cost

    for warm_up in (by_pypower, by_pandapower, lambda name: solved(HorizonProblem.single_step(load_network(name)))):
        warm_up("case9")
    header("case", "ours, s", "cost, $/h", "PYPOWER", "pandapower")
    for name in ("case30", "case118", "case300", "case1354pegase", "case2869pegase"):
        ours = solved(HorizonProblem.single_step(load_network(name)))
        cells = [
            f"{found[0]:.2f} s, {found[0] / ours.timings.total_s:.1f}×, cost {found[1] / ours.cost - 1:+.0e}"
            if found
            else "no solution"
            for found in (by_pypower(name), by_pandapower(name))
        ]
        row(name, f"{ours.timings.total_s:.3f}", f"{ours.cost:,.0f}", *cells)


def one_day(network):
    summary, steps, _ = record_day("polish_day", {"network": network})
    counts = f"{steps.inner_iterations.median():g}, {steps.inner_iterations.max()}"
    times = (f"{summary[key]:.1f}" for key in ("wall_s", "median_solve_s", "longest_solve_s"))
    return network, summary["status"], *times, counts, f"{peak_gb():.2f}"


def large_day():
    header("network", "status", "day, s", "median solve, s", "longest", "median and most iterations", "peak GB")
    row(*in_own_process(one_day, "case_ACTIVSg10k"))


def main():
    # Those that report memory come first, since a process inherits its parent's peak.
    parts = {"horizon": long_horizon, "large": large_day, "small": small_days, "polish": polish_day}
    parts |= {"polish2383": lambda: polish_day(DAY_2383), "cold": None, "single": single_steps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of: {', '.join(parts)}")
    parser.add_argument("--cold", metavar="CONFIG", default="polish_day", help="whose first horizon to solve cold")
    arguments = parser.parse_args()
    parts["cold"] = lambda: cold_solve(arguments.cold)
    for name in arguments.parts:
        if name not in ("horizon", "large"):  # those report memory, and have no peer
            favour_the_peer()
        parts[name]()


if __name__ == "__main__":
    main()
