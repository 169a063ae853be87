"""The blocks' networks as the kernels want them: buses in elimination order, each branch from its earlier node."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import Elimination, eliminate
from grid.network import Network


class Grids(NamedTuple):
    start: Ints  # the pattern, as in `Elimination`
    row: Ints
    near: Ints  # (branches,) the earlier node
    far: Ints
    entry: Ints
    variant: Ints  # (blocks,) which of the distinct networks a block has
    admittance: Complexes  # (variants, branches, 4) conjugates of y_nn, y_nf, y_fn, y_ff
    shunt: Complexes  # (variants, nodes) conjugated
    limit: Floats  # (variants, branches, 4) |S| near, |S| far, θ_near − θ_far, θ_far − θ_near; inf for none
    anchor: Bools  # (variants, nodes) an angle that stays put: a reference, or a bus that is not energised
    strength: Floats  # (variants, nodes) the size of a node's derivatives: the admittance that meets there, at least 1


class Numbering(NamedTuple):
    """The way back to the network's own order."""

    elimination: Elimination
    branch: Ints  # (branches,) the network's row
    limit_kind: Ints  # (branches, 4) each limit's place in `Point.limit_prices`


def arrange(networks: tuple[Network, ...]) -> tuple[Grids, Numbering]:
    distinct = {network: None for network in networks}
    variant = {network: index for index, network in enumerate(distinct)}
    grids, numbering = _arrange_distinct(tuple(distinct))
    return grids._replace(variant=np.array([variant[network] for network in networks])), numbering


@lru_cache(maxsize=2)
def _arrange_distinct(networks: tuple[Network, ...]) -> tuple[Grids, Numbering]:
    elimination, branches = eliminate(networks[0]), networks[0].branches
    loops = elimination.branch_entry < 0
    branch = np.argsort(elimination.branch_entry, kind="stable")[loops.sum() :]
    ends = elimination.node[[branches.from_bus[branch], branches.to_bus[branch]]]
    flipped = (ends[0] > ends[1])[:, None]
    limit_kind = np.where(flipped, [1, 0, 3, 2], [0, 1, 2, 3])
    admittance, shunt, limit, anchor, strength = [], [], [], [], []
    for network in networks:
        own, energised = network.branches, network.islands.energised
        admittance.append(np.where(flipped, network.admittances[branch, ::-1], network.admittances[branch]).conj())
        to_ground = network.buses.shunt_pu * energised + 0j
        np.add.at(to_ground, own.from_bus[loops], network.admittances[loops].sum(axis=1))
        shunt.append(to_ground[elimination.order].conj())
        rating = own.rating_mva / network.base_mva
        limits = np.stack([rating, rating, own.angle_max_rad, -own.angle_min_rad], axis=1)
        limit.append(np.where(network.live_branches[:, None], limits, np.inf)[branch[:, None], limit_kind])
        fixed = ~energised
        fixed[network.islands.references] = True
        anchor.append(fixed[elimination.order])
        strength.append(np.maximum(np.bincount(ends.ravel(), np.tile(abs(admittance[-1][:, 1]), 2), len(fixed)), 1.0))
    grids = Grids(
        elimination.start,
        elimination.row,
        ends.min(axis=0),
        ends.max(axis=0),
        elimination.branch_entry[branch],
        np.zeros(0, int),
        *(np.ascontiguousarray(arrays) for arrays in (admittance, shunt, limit, anchor, strength)),
    )
    return grids, Numbering(elimination, branch, limit_kind)
