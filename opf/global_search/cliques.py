"""A network's chordal extension. If each clique's matrix is semidefinite, so is some completion of them all."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Ints
from grid.elimination import eliminate
from grid.network import Network
from opf.convex.corridors import Corridors

_FILL_IMPEDANCE = 0.3j  # any value serves: it only scales the variables of a corridor that has no branch


@dataclass(frozen=True, eq=False)
class Cliques:
    """All those of one size."""

    nodes: Ints  # (cliques, size)
    corridor: Ints  # (cliques, size, size) the one between each two nodes; on the diagonal, 0


def bus_cliques(network: Network) -> list[list[int]]:
    """The maximal cliques that eliminating buses leaves."""
    elimination = eliminate(network)
    start, row = elimination.start, elimination.row
    size = np.diff(start)
    children = np.flatnonzero(size)
    parents = row[start[children]]
    maximal = np.setdiff1d(np.arange(len(size)), parents[size[children] == size[parents] + 1])
    return [elimination.order[[node, *row[start[node] : start[node + 1]]]].tolist() for node in maximal]


def extend(corridors: Corridors) -> tuple[Corridors, list[Cliques]]:
    """Add corridors until the graph is chordal. Cliques of two are left out: they are the SOCP's own cones."""
    networks = corridors.networks
    buses, pattern = len(networks[0].buses), bus_cliques(networks[0])
    by_size: dict[int, list[list[int]]] = {}
    for block, network in enumerate(networks):
        for clique in pattern:
            nodes = [block * buses + bus for bus in clique if network.islands.energised[bus]]
            if len(nodes) > 2:
                by_size.setdefault(len(nodes), []).append(nodes)
    ends = list(zip(corridors.tail.tolist(), corridors.head.tolist(), strict=True))
    index = {frozenset(pair): corridor for corridor, pair in enumerate(ends)}

    def between(first: int, second: int) -> int:
        if first == second:
            return 0
        corridor = index.setdefault(frozenset((first, second)), len(ends))
        if corridor == len(ends):
            ends.append((first, second))
        return corridor

    groups = [
        Cliques(np.array(group), np.array([[[between(i, j) for j in nodes] for i in nodes] for nodes in group]))
        for group in by_size.values()
    ]
    (tail, head), added = np.array(ends, int).reshape(-1, 2).T, len(ends) - len(corridors)
    impedance, tap = np.append(corridors.impedance, [_FILL_IMPEDANCE] * added), np.append(corridors.tap, np.ones(added))
    return replace(corridors, tail=tail, head=head, impedance=impedance, tap=tap), groups
