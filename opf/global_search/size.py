"""Refuses a network whose semidefinite relaxation would take too long."""

from grid.errors import InputError
from grid.network import Network
from opf.global_search.cliques import bus_cliques

GREATEST_WORK = 1e9


def sdp_work(network: Network) -> float:
    """For one step. A clique of k buses is a dense block of k·(2k + 1) rows, which the solver has to factor."""
    return float(sum((len(clique) * (2 * len(clique) + 1)) ** 3 for clique in bus_cliques(network)))


def require_small(network: Network, setting: str) -> None:
    work = sdp_work(network)
    if work > GREATEST_WORK:
        raise InputError(
            f"{network.name} ({len(network.buses):,} buses) is too large for {setting}: its semidefinite relaxation "
            f"needs {work / GREATEST_WORK:,.1f} times the work allowed. Use method: acqp with bound: socp "
            "(solve --bound), which gives a local optimum and a proved gap on a network of any size."
        )
