"""IPOPT, through CasADi, on the polar statement: the oracle of the tests and the peer of the benchmarks."""

from dataclasses import dataclass
from time import perf_counter, process_time

import casadi as ca
import numpy as np

from opf.model.solution import Dispatch, Prices
from tests.oracles.expressions import expressions, parameter_values
from tests.oracles.soft import SoftStatement
from tests.oracles.statement import Statement

ORACLE_OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 1000, "tol": 1e-8, "mumps_pivot_order": 0}
# The fastest of those tried on three steps of case3012wp with 300 storage units.
PEER_OPTIONS = {"mu_strategy": "adaptive", "mu_oracle": "probing"}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM_OPTIONS = {"warm_start_init_point": "yes"} | {f"warm_start_{name}": 1e-2 for name in _PUSHES}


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
        self._cold = ORACLE_OPTIONS | PEER_OPTIONS | (options or {})
        self._warm = self._cold | WARM_OPTIONS | (warm_options or {})
        self._shape, self._solvers = None, {}

    def solve(self, problem=None, warm=None, charging=None, start="case"):
        """Solve from `warm`, an `IpoptResult.shifted`, or else from the `flat` or the `case` start.

        A problem of another shape is rebuilt for, outside the time reported. `charging` is as in `Statement`.
        """
        problem = problem or self._problem
        statement = (Statement if problem.soft is None else SoftStatement)(problem, charging)
        solver = self._solver(statement, warm is not None)
        variables, rows = statement.variables, statement.rows
        (lbx, ubx), (lbg, ubg) = variables.bounds(), rows.bounds()
        data = parameter_values(statement)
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
        x = np.clip(x, lbx, ubx)  # IPOPT relaxes each bound by 1e-8, which is worth money at the price of lost load
        powers = x[:, None] ** np.arange(1, statement.cost.shape[1] + 1)
        state = variables.unpack(x), variables.unpack(bound_prices), rows.unpack(row_prices)
        return IpoptResult(
            float((statement.cost * powers).sum() + statement.constant),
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
            self._solvers[warm] = self._build(statement, self._warm if warm else self._cold)
        return self._solvers[warm]

    def _build(self, statement, options):
        nlp, derivatives = expressions(statement)
        quiet = {"print_time": False, "record_time": True, "calc_lam_p": False, "no_nlp_grad": True}
        return ca.nlpsol("opf", "ipopt", nlp, {"ipopt": options} | quiet | derivatives)


def solve_ipopt(problem, charging=None, start="flat", **options):
    """One cold solve with the monotone barrier, which must succeed."""
    result = IpoptModel(problem, {"mu_strategy": "monotone"} | options).solve(charging=charging, start=start)
    if not result.ok:
        raise RuntimeError(f"IPOPT stopped with {result.status}")
    return result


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
