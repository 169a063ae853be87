"""The order in which to eliminate buses, and the fill that it leaves. One analysis serves every factorisation.

The pattern holds every branch of the case, in service or not, so an outage never changes it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from grid.arrays import Ints
from grid.network import Network, per_network


@dataclass(frozen=True, eq=False)
class Elimination:
    """Nodes are buses in elimination order, which is a postorder of the elimination tree.

    The entries of column j below the diagonal are start[j]:start[j+1], with ascending `row`; the first is j's parent.
    """

    order: Ints  # (nodes,) the bus of each node
    node: Ints  # (buses,) the node of each bus
    start: Ints  # (nodes + 1,)
    row: Ints  # (entries,)
    branch_entry: Ints  # (branches,) the entry that joins a branch's ends; −1 if they are one bus


@per_network
def eliminate(network: Network) -> Elimination:
    ends = np.stack([network.branches.from_bus, network.branches.to_bus]).astype(np.int64)
    return _analyse(len(network.buses), ends.tobytes())


@lru_cache(maxsize=8)
def _analyse(count: int, packed_ends: bytes) -> Elimination:
    ends = np.frombuffer(packed_ends, np.int64).reshape(2, -1)
    node = _minimum_degree(count, ends)
    node = _postorder(_fill(count, node[ends]))[node]
    columns = _fill(count, node[ends])
    start = np.concatenate([[0], np.cumsum([len(column) for column in columns])]).astype(np.int64)
    row = np.array([entry for column in columns for entry in column], np.int64)
    keys = np.repeat(np.arange(count), np.diff(start)) * count + row
    low, high = np.sort(node[ends], axis=0)
    entry = np.where(low == high, -1, np.searchsorted(keys, low * count + high))
    return Elimination(np.argsort(node), node, start, row, entry)


def _minimum_degree(count: int, ends: Ints) -> Ints:
    """SuperLU's ordering, which scipy offers only through a factorisation."""
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), (count, count))
    graph = graph + graph.T
    dominant = (diags_array(graph.sum(axis=0) + 1) - graph).tocsc()
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.perm_c.astype(np.int64)


def _fill(count: int, ends: Ints) -> list[list[int]]:
    below: list[set[int]] = [set() for _ in range(count)]
    for low, high in np.sort(ends, axis=0).T.tolist():
        if low != high:
            below[low].add(high)
    columns = []
    for rows in below:
        columns.append(sorted(rows))
        if rows:
            below[columns[-1][0]].update(columns[-1][1:])
    return columns


def _postorder(columns: list[list[int]]) -> Ints:
    """New numbers under which every subtree is a run of consecutive nodes."""
    children: list[list[int]] = [[] for _ in columns]
    pending: list[int] = []
    for node, rows in enumerate(columns):
        (children[rows[0]] if rows else pending).append(node)
    parents_first = []
    while pending:
        parents_first.append(pending.pop())
        pending += children[parents_first[-1]]
    return np.argsort(parents_first[::-1])
