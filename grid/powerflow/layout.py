"""What the Newton kernel reads: per-unit arrays over nodes, which are buses in elimination order."""

from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import eliminate
from grid.network import Network, per_network


class Circuit(NamedTuple):
    """The bus admittance matrix on the elimination pattern."""

    start: Ints
    row: Ints
    y_diagonal: Complexes  # (nodes,)
    y_lower: Complexes  # (entries,) at (row, column)
    y_upper: Complexes  # at (column, row)
    scale: Floats  # (nodes,) the size of each row
    island: Ints  # (nodes,) −1 where not energised
    reference: Ints  # (islands,) the node whose angle is held


class Movers(NamedTuple):
    """What takes up imbalance, sorted into groups by island and then by the order in which they are called on."""

    node: Ints
    direction: Complexes  # the power injected per unit of movement; its real part is 1
    weight: Floats
    group_start: Ints  # (groups + 1,)
    group_island: Ints  # (groups,)


class Task(NamedTuple):
    """What all the cases of a batch share."""

    circuit: Circuit
    movers: Movers
    regulates: Bools  # (nodes,) its voltage magnitude is held
    q_range: Floats  # (nodes, 2)
    tolerance: float
    max_iterations: int  # between two switchings of reactive limits


@per_network
def circuit_of(network: Network) -> Circuit:
    pattern, islands = eliminate(network), network.islands
    y_ff, y_ft, y_tf, y_tt = network.admittances.T
    f, t, entry = pattern.node[network.branches.from_bus], pattern.node[network.branches.to_bus], pattern.branch_entry
    diagonal = (network.buses.shunt_pu * islands.energised)[pattern.order].astype(complex)
    lower, upper = np.zeros((2, len(pattern.row)), complex)
    joins = entry >= 0
    np.add.at(diagonal, f, y_ff + ~joins * (y_ft + y_tf))
    np.add.at(diagonal, t, y_tt)
    np.add.at(lower, entry[joins], np.where(f > t, y_ft, y_tf)[joins])
    np.add.at(upper, entry[joins], np.where(f > t, y_tf, y_ft)[joins])
    scale = np.ones(len(diagonal))
    np.maximum.at(scale, np.concatenate([f, t]), np.tile(abs(y_ft), 2))
    number = np.full(islands.label.max() + 1, -1)
    number[islands.label[islands.references]] = np.arange(len(islands.references))
    island = number[islands.label[pattern.order]]
    return Circuit(pattern.start, pattern.row, diagonal, lower, upper, scale, island, pattern.node[islands.references])


def group_movers(
    circuit: Circuit, node: Ints, direction: Complexes, weight: Floats, tier: Ints, usable: Bools
) -> tuple[Movers, Ints]:
    """The movers that can act, and the position of each among those given."""
    island = circuit.island[node]
    (kept,) = (usable & (island >= 0) & (weight > 0)).nonzero()
    kept = kept[np.lexsort((tier[kept], island[kept]))]
    island, tier, is_edge = island[kept], tier[kept], np.ones(len(kept) + 1, bool)
    is_edge[1:-1] = (island[1:] != island[:-1]) | (tier[1:] != tier[:-1])
    (group_start,) = is_edge.nonzero()
    return Movers(node[kept], direction[kept], weight[kept], group_start, island[group_start[:-1]]), kept
