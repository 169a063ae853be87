"""POUNCE and Uno beside IPOPT on the problems of `benchmarks.speed`, to find the fastest peer.

    pip install pounce-solver unopy
    python -m benchmarks.other_solvers [small] [polish]

All three get the same CasADi functions. The other two reach them through Python, so each solver's time is given
without that of the evaluations.
"""

import argparse
from time import process_time

import casadi as ca
import numpy as np

from benchmarks.markdown import header, row
from benchmarks.recorded_day import record_day
from benchmarks.speed import DAY_118, PEERS, POLISH_PEERS, SAME_ACCURACY, favour_the_peer, screened, shift
from tests.oracles.expressions import expressions
from tests.oracles.ipopt import IpoptModel

MOST_S = 60.0


class Callbacks:
    """The problem's functions under the names that POUNCE calls, with the CPU time spent in them."""

    def __init__(self, statement):
        nlp, derivatives = expressions(statement)
        inputs = [nlp["x"], nlp["p"]]
        outputs = {"f": nlp["f"], "gradient": ca.densify(ca.gradient(nlp["f"], nlp["x"])), "g": nlp["g"]}
        self.functions = {name: ca.Function(name, inputs, [value]) for name, value in outputs.items()} | derivatives
        self.data, self.spent_s = None, 0.0

    def _evaluated(self, name, x, *more):
        began, function = process_time(), self.functions[name]
        buffer, evaluate = function.buffer()
        given = [np.array(values, float).ravel() for values in (x, self.data, *more)]
        found = np.empty(function.nnz_out(function.n_out() - 1))
        for index, values in enumerate(given):
            buffer.set_arg(index, memoryview(values))
        buffer.set_res(function.n_out() - 1, memoryview(found))
        evaluate()
        self.spent_s += process_time() - began
        return found

    def objective(self, x):
        return float(self._evaluated("f", x)[0])

    def gradient(self, x):
        return self._evaluated("gradient", x)

    def constraints(self, x):
        return self._evaluated("g", x)

    def jacobian(self, x):
        return self._evaluated("jac_g", x)

    def hessian(self, x, multipliers, weight):
        return self._evaluated("hess_lag", x, weight, multipliers)

    def jacobianstructure(self):
        return tuple(map(np.array, self.functions["jac_g"].sparsity_out(1).get_triplet()))

    def hessianstructure(self):
        return tuple(map(np.array, self.functions["hess_lag"].sparsity_out(0).get_triplet()))[::-1]


def by_pounce(callbacks, given, options):
    import pounce

    bounds = {"lb": given["lbx"], "ub": given["ubx"], "cl": given["lbg"], "cu": given["ubg"]}
    problem = pounce.Problem(n=len(given["x0"]), m=len(given["lbg"]), problem_obj=callbacks, **bounds)
    for name, value in options.items():
        if name not in ("sb", "mumps_pivot_order"):
            problem.add_option(name, value)
    warm = {}
    if (prices := given.get("lam_x0")) is not None:
        warm = {"lagrange": given["lam_g0"], "zl": np.maximum(-prices, 0), "zu": np.maximum(prices, 0)}
    began = process_time()
    x, info = problem.solve(given["x0"], **warm)
    found = x, info["mult_x_U"] - info["mult_x_L"], info["mult_g"]
    return found, info["status"] in (0, 1), info["iter_count"], process_time() - began


def by_uno(callbacks, given, options):
    import unopy

    def into(function):
        return lambda *arguments: arguments[-1].__setitem__(slice(None), function(*arguments[:-1]))

    model = unopy.Model(
        unopy.PROBLEM_NONLINEAR, len(given["x0"]), given["lbx"], given["ubx"], unopy.ZERO_BASED_INDEXING
    )
    model.set_objective(unopy.MINIMIZE, callbacks.objective, into(callbacks.gradient))
    rows, columns = callbacks.jacobianstructure()
    limits = given["lbg"], given["ubg"]
    model.set_constraints(
        len(limits[0]), into(callbacks.constraints), *limits, len(rows), rows, columns, into(callbacks.jacobian)
    )
    rows, columns = callbacks.hessianstructure()
    hessian = into(lambda x, weight, multipliers: callbacks.hessian(x, multipliers, weight))
    model.set_lagrangian_hessian(len(rows), unopy.LOWER_TRIANGLE, rows, columns, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(given["x0"])
    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    settings = {
        "logger": "SILENT",
        "primal_tolerance": options["tol"],
        "dual_tolerance": options["tol"],
        "time_limit": MOST_S,
    }
    if "lam_g0" in given:
        model.set_initial_dual_iterate(given["lam_g0"])
        push = options["warm_start_bound_push"]
        settings |= {f"barrier_push_variable_to_interior_k{k}": push for k in (1, 2)}
        settings["barrier_initial_parameter"] = options.get("mu_init", 0.1)
    for name, value in settings.items():
        solver.set_option(name, value)
    began = process_time()
    result = solver.optimize(model)
    spent_s, x = process_time() - began, np.array(result.primal_solution)[: len(given["x0"])]
    found = x, np.zeros(len(x)), np.array(result.constraint_dual_solution)
    return found, int(result.optimization_status) == unopy.SUCCESS, result.number_iterations, spent_s


class OtherModel(IpoptModel):
    def __init__(self, solve, *arguments):
        super().__init__(*arguments)
        self._by, self._stats = solve, {}

    def _build(self, statement, options):
        callbacks = Callbacks(statement)

        def solver(**given):
            given = {name: values.full().ravel() for name, values in given.items()}
            callbacks.data, callbacks.spent_s = given["p"], 0.0
            found, solved, iterations, cpu_s = self._by(callbacks, given, options)
            self.own_s = cpu_s - callbacks.spent_s
            self._stats = {"return_status": "Solve_Succeeded" if solved else "failed", "iter_count": iterations}
            return dict(zip(("x", "lam_x", "lam_g"), map(ca.DM, found), strict=True))

        solver.stats = lambda: self._stats
        return solver


def compare(name, horizons, steps, labels):
    """Every solver starts from IPOPT's solution of the horizon before, with the best of these settings."""
    problems = screened([each.problem for each in horizons], [each.solution for each in horizons])
    starts = [IpoptModel(problems[k - 1], SAME_ACCURACY).solve().shifted(shift(problems[k - 1])) for k in steps]
    for solver, by in (("IPOPT", None), ("POUNCE", by_pounce), ("Uno", by_uno)):
        trials = []
        for label in labels:
            arguments = problems[steps[0]], SAME_ACCURACY | PEERS[label][0] | {"max_wall_time": MOST_S}, PEERS[label][1]
            model, total_s, results = IpoptModel(*arguments) if by is None else OtherModel(by, *arguments), 0.0, []
            for step, start in zip(steps, starts, strict=True):
                results.append(found := model.solve(problems[step], start))
                total_s += found.cpu_s - found.evaluation_s if by is None else model.own_s
            off = max(
                abs(found.objective / horizons[k].solution.objective - 1)
                for k, found in zip(steps, results, strict=True)
            )
            trials.append(
                (sum(not found.ok for found in results), total_s, np.mean([r.iterations for r in results]), off, label)
            )
        failures, total_s, iterations, off, label = min(trials)
        row(name, solver, f"{1e3 * total_s / len(steps):.0f}", f"{iterations:.0f}", failures, f"{off:.0e}", label)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["small", "polish"])
    parts = parser.parse_args().parts
    favour_the_peer()
    header("buses", "solver", "CPU ms a solve", "iterations", "failures", "cost off ours", "its best settings")
    if "small" in parts:
        for buses, overrides in ((24, {}), (118, DAY_118)):
            compare(buses, record_day("default", overrides)[2], range(4, 48, 8), PEERS)
    if "polish" in parts:
        compare(3012, record_day("polish_day", {"time.duration_h": 8})[2], [14], POLISH_PEERS)
