"""Which limits of which outages become cuts. The solver's work grows with the square of their number."""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from opf.secure.cuts import COLLAPSE, Cuts
from opf.secure.outage_limits import KINDS, OutageLimits
from opf.secure.outage_screening import OutageCheck

_OUTAGES_PER_LIMIT = 2  # of one that is passed; one that is only near gets its worst outage
_LIMITS_PER_OUTAGE = 5  # of each kind, since neighbouring buses and branches in series fail together
OUTAGES_PER_MOVE = 4
_APART = 1e-5  # an earlier cut that is no further than this from the present one adds nothing

Key = tuple[int, int]  # an outage, and the number of a cut


def chosen_limits(
    limits: OutageLimits, check: OutageCheck, rows: Ints, wanted: Bools, last: Cuts, binding: Bools
) -> set[Key]:
    """The worst of what the check found, and those of the last cuts that bind or are still near.

    `rows` are the outages that were checked, and `wanted` says which of all are not given up.
    """
    usable = wanted[rows] & check.converged
    kept = usable[check.row]
    outage, limit, excess = rows[check.row[kept]], check.limit[kept], check.excess_pu[kept]
    chosen = _rank(limit, excess) < np.where(excess > 0, _OUTAGES_PER_LIMIT, 1)
    group = outage * len(KINDS) + limits.kind[limit]
    chosen[chosen] = _rank(group[chosen], excess[chosen]) < _LIMITS_PER_OUTAGE
    keys = set(zip(outage[chosen].tolist(), limit[chosen].tolist(), strict=True))
    keys |= set(last.keys) & set(zip(outage.tolist(), limit.tolist(), strict=True))
    keys |= set(last[binding & (last.kind != COLLAPSE) & np.isin(last.outage, rows[usable])].keys)
    for column, move in enumerate(moves_pu(check.imbalance_pu[usable]).T):
        largest = np.argsort(-move, kind="stable")[:OUTAGES_PER_MOVE]
        largest = largest[move[largest] > 0.5 * move.max(initial=0)]
        keys |= {(at, len(limits) + column) for at in rows[usable][largest].tolist()}
    return keys


def moves_pu(imbalance_pu: Floats) -> Floats:
    """(outages, 2·islands) up and down in each island, in the order of their cuts' numbers."""
    return np.stack([imbalance_pu, -imbalance_pu], axis=-1).reshape(len(imbalance_pu), 2 * imbalance_pu.shape[1])


def still_useful(earlier: Cuts, present: Cuts, values: Floats) -> Cuts:
    """The binding cuts of the last round that keep the next solve from swinging back.

    A limit has a kink wherever a bus saturates, and a cut from each side of it lets the solve stop there. One that
    overstates the present excess is wrong here.
    """
    now = dict(zip(present.keys, present.at(values).tolist(), strict=True))
    useful = [
        now.get(key, -np.inf) - value > _APART for key, value in zip(earlier.keys, earlier.at(values), strict=True)
    ]
    return earlier[np.array(useful, bool)]


def _rank(group: Ints, size: Floats) -> Ints:
    """Each element's place within its group, from 0 for the largest."""
    order = np.lexsort((-size, group))
    rank = np.empty(len(order), int)
    rank[order] = np.arange(len(order)) - group[order].searchsorted(group[order])
    return rank
