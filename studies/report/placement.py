"""Where to draw each bus: at the case's coordinates, or else so that distance on the page is distance in branches."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from grid.arrays import Complexes, Floats, Ints
from grid.network import Network

CROWDED_BUSES = 400
_PIVOTS = 60
_SWEEPS = 80
_PUSHES = 10
_ISLAND_GAP = 2.0  # in branches


def place_buses(network: Network) -> tuple[Complexes, bool]:
    """x + jy of each bus, and whether they are the case's own. Those that it omits lie among their neighbours."""
    given, graph = network.buses.coordinates, _graph(network)
    known = np.isfinite(given).all(axis=1)
    if len(np.unique(given[known], axis=0)) < max(len(given) / 10, 2) or known.mean() < 0.5:
        places = _least_stress(graph)
        return _spread(places) if len(given) > CROWDED_BUSES else places, False
    x, y = given.T.copy()
    if abs(x[known]).max() <= 360 and abs(y[known]).max() <= 85:  # a degree of longitude shrinks towards the poles
        x *= np.cos(np.radians(y[known].mean()))
    places = x + 1j * y
    if not known.all():
        rows = csr_array(laplacian((graph > 0).astype(float)))[~known]
        places[~known] = spsolve(rows[:, ~known].astype(complex).tocsc(), -rows[:, known] @ places[known])
    return _set_apart(places), True


def _lengths(network: Network) -> Floats:
    """In a large network, a line's reactance in ohms hints at its length, which keeps the regions apart."""
    branches, kv = network.branches, network.buses.base_kv
    ohms = abs(branches.impedance_pu) * kv[branches.from_bus] ** 2
    is_line = (kv[branches.from_bus] == kv[branches.to_bus]) & (ohms > 0)
    if len(kv) <= CROWDED_BUSES or not is_line.any():
        return np.ones(len(branches))
    return np.clip(np.where(is_line, ohms / np.median(ohms[is_line]), 0), 0.6, 10)


def _graph(network: Network) -> csr_array:
    """The lengths of branches and DC lines, with a link to each island so that every distance is finite."""
    branches, lines, bus, count = network.branches, network.dc_lines, network.generators.bus, len(network.buses)
    ends = np.append([branches.from_bus, branches.to_bus], [bus[lines.sending], bus[lines.receiving]], axis=1)
    lengths = np.append(_lengths(network), np.full(len(lines), _ISLAND_GAP))
    # A feeder's open ties are left out, so that it is drawn as the tree that it is.
    closed = np.append(branches.in_service, np.ones(len(lines), bool))
    ends, lengths = ends[:, closed], lengths[closed]
    ends, firsts = np.unique(np.sort(ends, axis=0), axis=1, return_index=True)
    links = coo_array((lengths[firsts] * (ends[0] != ends[1]), tuple(ends)), (count, count)).tocsr()
    links.eliminate_zeros()
    firsts = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    links += coo_array((np.full(len(firsts) - 1, _ISLAND_GAP), (firsts[:-1], firsts[1:])), (count, count))
    return csr_array(links + links.T)


def _spread(places: Complexes) -> Complexes:
    """Halfway to an even spacing along each axis, so that a few long spurs do not squeeze all the rest."""
    x, y = (
        (axis - axis.min()) / np.ptp(axis) + axis.argsort().argsort() / len(axis) for axis in (places.real, places.imag)
    )
    return x + 1j * y


def _set_apart(places: Complexes) -> Complexes:
    """The buses of one substation have much the same coordinates, and push each other away until each can be seen."""
    from scipy.spatial import KDTree  # slow to import, and most cases have no coordinates

    least = 0.2 * np.hypot(np.ptp(places.real), np.ptp(places.imag)) / np.sqrt(len(places) + 25)
    places = places + 1e-9 * least * np.exp(2.4j * np.arange(len(places)))
    for _ in range(_PUSHES):
        first, second = KDTree(np.c_[places.real, places.imag]).query_pairs(least, output_type="ndarray").T
        apart, crowding = places[first] - places[second], np.bincount(np.append(first, second), minlength=len(places))
        push = (least - abs(apart)) / 2 * np.exp(1j * np.angle(apart))
        np.add.at(places, first, push / np.sqrt(crowding[first]))
        np.add.at(places, second, -push / np.sqrt(crowding[second]))
    return places


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Buses that are each as far as can be from those before, and their (pivots, buses) distances."""
    pivots, distances = [0], [dijkstra(graph, indices=0)]
    nearest = distances[0]
    while len(pivots) < min(_PIVOTS, graph.shape[0]):
        pivots.append(int(nearest.argmax()))
        distances.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, distances[-1])
    return np.array(pivots), np.array(distances)


def _least_stress(graph: csr_array) -> Complexes:
    """Classical scaling, then stress majorisation, in both of which a few pivots stand for all the distant buses."""
    count = graph.shape[0]
    if count < 3:
        return np.arange(count) + 0j
    pivots, distances = _pivots(graph)
    squares = distances**2 - (distances**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd((squares - squares.mean(axis=1, keepdims=True)).T, full_matrices=False)
    places = axes[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j]
    places *= distances.mean() / abs(places - places[pivots, None]).mean()
    places += np.random.default_rng(0).normal(0, 0.1, (count, 2)) @ [1, 1j]  # to part buses with the same neighbours

    links = coo_array(graph)
    hops = pd.DataFrame({"bus": links.row, "other": links.col, "length": links.data})
    two = hops.merge(hops, left_on="other", right_on="bus", suffixes=("", "_next"))
    two = two.assign(other=two.other_next, length=two.length + two.length_next)[list(hops)]
    near = pd.concat([hops, two]).groupby(["bus", "other"], as_index=False).min().assign(stands_for=1)
    pivot, bus = np.indices(distances.shape).reshape(2, -1)
    stands_for = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[pivot]
    far = pd.DataFrame({"bus": bus, "other": pivots[pivot], "length": distances.ravel(), "stands_for": stands_for})
    pairs = pd.concat([near, far]).drop_duplicates(["bus", "other"]).query("bus != other")
    bus, other, wanted = (pairs[name].to_numpy() for name in hops)
    weight = pairs["stands_for"].to_numpy() / wanted**2
    means = csr_array((weight / np.bincount(bus, weight)[bus], (bus, np.arange(len(bus)))))
    for _ in range(_SWEEPS):
        apart = places[bus] - places[other]
        places = places + 0.9 * (means @ (apart * (wanted / (abs(apart) + 1e-9) - 1)))
    return places - places.mean()
