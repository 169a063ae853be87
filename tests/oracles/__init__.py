"""Outside references for tests and benchmarks: IPOPT, PYPOWER, and seeded problems to give them."""

from tests.oracles.instances import random_problem
from tests.oracles.ipopt import IpoptModel, IpoptResult, solve_ipopt
from tests.oracles.pypower_case import to_pypower

__all__ = ["IpoptModel", "IpoptResult", "random_problem", "solve_ipopt", "to_pypower"]
