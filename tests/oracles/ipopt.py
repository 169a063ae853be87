"""IPOPT, through CasADi, on the polar statement: the oracle of the tests and the peer of the benchmarks.

CasADi differentiates one circuit. That function is mapped over all circuits and assembled by sparse products, so a
model is quick to build and IPOPT's evaluations cost little beside its factorisations.
"""

from dataclasses import dataclass
from time import perf_counter, process_time

import casadi as ca
import numpy as np

from opf.solution import Dispatch, Prices
from tests.oracles.statement import Statement

COLD_OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 1000, "tol": 1e-8}
WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-3,
    "warm_start_bound_push": 1e-4,
    "warm_start_bound_frac": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_slack_bound_frac": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
}


@dataclass(frozen=True, eq=False)
class IpoptResult:
    objective: float
    status: str  # IPOPT's own word
    iterations: int
    solve_s: float  # wall time in the solver alone
    cpu_s: float
    evaluation_s: float  # the part of cpu_s spent on functions and derivatives
    dispatch: Dispatch
    prices: Prices
    state: tuple[dict, dict, dict]  # variables, their multipliers, and the rows' multipliers, by name

    @property
    def ok(self):
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    def shifted(self, steps):
        """A warm start for a horizon whose step k resembles this one's `steps[k]`."""
        return tuple({name: v[steps] if v.ndim > 1 else v for name, v in part.items()} for part in self.state)


class IpoptModel:
    """Built once for a problem's shape. All numbers are parameters or bounds, so it serves shifted horizons too.

    `options` are IPOPT's own, and `warm_options` are laid over them in a warm start.
    """

    def __init__(self, problem, options=None, warm_options=None):
        self._problem = problem
        self._cold = COLD_OPTIONS | (options or {})
        self._warm = self._cold | WARM_OPTIONS | (warm_options or {})
        self._shape, self._solvers = None, {}

    def solve(self, problem=None, warm=None, charging=None, start="flat"):
        """Solve from `warm`, an `IpoptResult.shifted`, or else from the `flat` or the `case` start.

        A problem of another shape is rebuilt for, outside the time reported. `charging` is as in `Statement`.
        """
        statement = Statement(problem or self._problem, charging)
        solver = self._solver(statement, warm is not None)
        variables, rows = statement.variables, statement.rows
        (lbx, ubx), (lbg, ubg) = variables.bounds(), rows.bounds()
        data = np.concatenate([statement.linear.data, statement.cost.ravel("F"), statement.circuits.ravel("F")])
        given = {"x0": _cold_start(statement, start), "p": data, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
        if warm is not None:
            given["x0"] = variables.pack(warm[0], given["x0"])
            given["lam_x0"] = variables.pack(warm[1], np.zeros(variables.size))
            given["lam_g0"] = rows.pack(warm[2], np.zeros(rows.size))
        given = {name: ca.DM(value) for name, value in given.items()}
        wall, cpu = perf_counter(), process_time()
        found = solver(**given)
        wall, cpu = perf_counter() - wall, process_time() - cpu
        stats = solver.stats()
        x, bound_prices, row_prices = (found[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
        state = variables.unpack(x), variables.unpack(bound_prices), rows.unpack(row_prices)
        return IpoptResult(
            float(found["f"]) + statement.constant,
            stats["return_status"],
            stats["iter_count"],
            wall,
            cpu,
            sum(value for name, value in stats.items() if name.startswith("t_proc_nlp")),
            _dispatch(statement, state[0]),
            _prices(statement, state[2]),
            state,
        )

    def _solver(self, statement, warm):
        matrices = statement.linear, statement.gather, statement.scatter
        shape = [statement.cost.shape, *((m.shape, m.indptr.tobytes(), m.indices.tobytes()) for m in matrices)]
        if shape != self._shape:
            self._shape, self._solvers = shape, {}
        if warm not in self._solvers:
            self._solvers[warm] = _build(statement, self._warm if warm else self._cold)
        return self._solvers[warm]


def solve_ipopt(problem, charging=None, start="flat", **options):
    """One cold solve, which must succeed."""
    result = IpoptModel(problem, options).solve(charging=charging, start=start)
    if not result.ok:
        raise RuntimeError(f"IPOPT stopped with {result.status}")
    return result


def _circuit_functions():
    """The flows of a transformer and Π circuit; with their Jacobian; and the Hessian of their weighted sum."""
    state, data, weights = ca.SX.sym("state", 3), ca.SX.sym("data", 8), ca.SX.sym("weights", 6)
    difference, v_from, v_to = ca.vertsplit(state)
    g, b, g_from, b_from, g_to, b_to, ratio, shift = ca.vertsplit(data)
    behind_tap = v_from / ratio
    cos, sin = behind_tap * v_to * ca.cos(difference - shift), behind_tap * v_to * ca.sin(difference - shift)
    p_from, q_from = (g + g_from) * behind_tap**2 - g * cos - b * sin, -(b + b_from) * behind_tap**2 + b * cos - g * sin
    p_to, q_to = (g + g_to) * v_to**2 - g * cos + b * sin, -(b + b_to) * v_to**2 + b * cos + g * sin
    flows = ca.vertcat(p_from, q_from, p_to, q_to, p_from**2 + q_from**2, p_to**2 + q_to**2)
    jacobian, hessian = ca.jacobian(flows, state), ca.hessian(ca.dot(weights, flows), state)[0]
    return (
        ca.Function("flows", [state, data], [flows], {"cse": True}),
        ca.Function("jacobian", [state, data], [ca.densify(jacobian)], {"cse": True}),
        ca.Function("hessian", [state, data, weights], [ca.densify(hessian)], {"cse": True}),
    )


def _pattern(matrix):
    return ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _build(statement, options):
    (height, width), count, degree = statement.linear.shape, statement.circuits.shape[1], statement.cost.shape[1]
    ends = np.cumsum([0, statement.linear.nnz, statement.cost.size, statement.circuits.size]).tolist()
    x, data = ca.MX.sym("x", width), ca.MX.sym("data", ends[-1])
    linear, cost, circuits = ca.vertsplit(data, ends)
    linear = ca.sparsity_cast(linear, _pattern(statement.linear))
    cost, circuits = ca.horzsplit(ca.reshape(cost, width, degree)), ca.reshape(circuits, 8, count)
    gather, scatter = (ca.DM(_pattern(matrix), matrix.data) for matrix in (statement.gather, statement.scatter))
    flows, jacobian, hessian = (function.map(count) for function in _circuit_functions())

    def block_diagonal(blocks):
        return ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(count), ca.Sparsity.dense(blocks.size1(), 3)))

    state = ca.reshape(gather @ x, 3, count)
    objective = sum(ca.dot(column, x ** (d + 1)) for d, column in enumerate(cost))
    rows = ca.densify(linear @ x + scatter @ ca.vec(flows(state, circuits)))
    slopes = linear + scatter @ (block_diagonal(jacobian(state, circuits)) @ gather)
    sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", height)
    weights = ca.reshape(scatter.T @ multipliers, 6, count)
    curvature = gather.T @ (block_diagonal(hessian(state, circuits, ca.densify(weights))) @ gather)
    curvature += ca.diag(sigma * sum(d * (d + 1) * cost[d] * x ** (d - 1) for d in range(1, degree)))
    settings = {
        "ipopt": options,
        "print_time": False,
        "record_time": True,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "jac_g": ca.Function("nlp_jac_g", [x, data], [rows, slopes]),
        "hess_lag": ca.Function("nlp_hess_l", [x, data, sigma, multipliers], [ca.triu(curvature)]),
    }
    return ca.nlpsol("opf", "ipopt", {"x": x, "p": data, "f": objective, "g": rows}, settings)


def _cold_start(statement, start):
    lower, upper = statement.variables.bounds()
    bounded = np.isfinite(lower) & np.isfinite(upper)
    x = np.clip(0.0, lower, upper)
    x[bounded] = (lower[bounded] + upper[bounded]) / 2
    network, steps = statement.problem.network, statement.problem.steps
    if start == "flat":
        return statement.variables.pack({"vm": np.ones((steps, len(network.buses)))}, x)
    voltage, fleet = network.buses.voltage_pu, network.generators
    point = {"vm": abs(voltage), "va": np.angle(voltage / voltage[network.islands.references[0]])}
    point |= {"p": fleet.p_mw / statement.base, "q": fleet.q_mvar / statement.base}
    return statement.variables.pack({name: np.tile(values, (steps, 1)) for name, values in point.items()}, x)


def _dispatch(statement, x):
    problem, base = statement.problem, statement.base
    load = problem.load_mva
    share = x.get("shed", 0) * base / np.where(load.real > 0, load.real, 1)
    return Dispatch(
        x["vm"] * np.exp(1j * x["va"]),
        *(x[name] * base for name in ("p", "q", "wind", "charge", "discharge", "energy")),
        load * np.where(statement.energised, share, problem.network.buses.in_service),
        x.get("surplus", np.zeros_like(x["p"])) * base,
    )


def _prices(statement, multipliers):
    mwh = statement.base * statement.hours
    return Prices(
        multipliers["p_balance"] / mwh, multipliers["q_balance"] / mwh, multipliers["energy"] / statement.base
    )
