"""A primal-dual point, strictly inside its bounds, and its conversion to and from a program's `Point`."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats, Ints
from opf.acqp.derivatives import SMOOTHING
from opf.acqp.model import Model
from opf.program import Point

_ON_BOUND = 1e-9  # an interior point never quite gets there, but a load that is not shed should read 0
_SLOPE_AT_LIMIT = np.array([1 / np.hypot(1, SMOOTHING)] * 2 + [1, 1])  # of each row, in its flow or its angle


@dataclass(eq=False)
class Iterate:
    """Its arrays are replaced, never written to, so a shallow copy is a snapshot."""

    u: Floats  # (variables,)
    y: Floats  # (rows,)
    index: Ints  # (bounds,) the variable of each finite bound; fixed variables have none
    sign: Floats  # +1 for a lower bound, −1 for an upper
    gap: Floats  # the distance to the bound, kept apart from u since it can be far smaller than u's round-off
    z: Floats
    shift: Floats  # by how much the gap overstates that distance; a full step takes it to 0

    @property
    def barrier(self) -> float:
        """μ: the mean complementarity."""
        return float(self.gap @ self.z) / len(self.z)

    def snapshot(self) -> "Iterate":
        return replace(self)

    def add_slacks(self, values: Floats, multipliers: Floats) -> None:
        """Follow `Model.add_slacks`."""
        self.add_bounds(len(self.u) + np.arange(len(values)), np.ones(len(values)), values, multipliers)
        self.u = np.append(self.u, values)

    def add_bounds(self, variables: Ints, signs: Floats, gaps: Floats, multipliers: Floats) -> None:
        self.index, self.sign = np.append(self.index, variables), np.append(self.sign, signs)
        self.gap, self.z = np.append(self.gap, gaps), np.append(self.z, multipliers)
        self.shift = np.append(self.shift, np.zeros(len(gaps)))


def unpack(model: Model, point: Point) -> tuple[Floats, Floats]:
    """A point's variables, and its multipliers of the balances and links. Unknown prices start at the typical one."""
    order = model.numbering.elimination.order
    state = np.stack([_unwrapped_angles(model, point.voltage[:, order]), abs(point.voltage[:, order]) ** 2], axis=-1)
    y = np.zeros(model.first_limit)
    if point.balance_prices is None:
        model.state(y)[..., 0] = 1.0
    else:
        prices = point.balance_prices[:, order] / model.price_scale
        model.state(y)[...] = np.stack([prices.real, prices.imag], axis=-1)
    if point.link_prices is not None:
        y[model.links] = point.link_prices / model.price_scale
    u = np.concatenate([state.ravel(), *model.eased.split(state.ravel()[model.eased.state], point.x)])
    if len(circles := model.circles):
        reactive_rows = model.columns.row[model.columns.start[circles.reactive]]
        y[circles.rows] = circles.multipliers(point.x, y[reactive_rows])
        u = np.append(u, np.maximum(-circles.excess(point.x), 0))
    return u, y


def _unwrapped_angles(model: Model, voltage: Floats) -> Floats:
    """Angles that differ by under π across each branch, as far as the network's loops allow."""
    angle, near, far = np.angle(voltage), model.grids.near, model.grids.far
    for block in np.flatnonzero(np.ptp(angle, axis=1) > np.pi):
        live = model.grids.admittance[model.grids.variant[block], :, 1] != 0
        ends = np.concatenate([near[live], far[live]]), np.concatenate([far[live], near[live]])
        known = model.grids.anchor[model.grids.variant[block]].copy()
        while (reached := known[ends[0]] & ~known[ends[1]]).any():
            source, target = ends[0][reached], ends[1][reached]
            angle[block, target] = angle[block, source] + np.angle(voltage[block, target] / voltage[block, source])
            known[target] = True
    return angle


def limit_prices_in_model(model: Model, point: Point) -> Floats:
    """Shaped as `Model.monitored`."""
    if point.limit_prices is None:
        return np.zeros(model.monitored.shape)
    numbering = model.numbering
    return (point.limit_prices / _SLOPE_AT_LIMIT)[
        :, numbering.branch[:, None], numbering.limit_kind
    ] / model.price_scale


def pack(model: Model, u: Floats, y: Floats) -> Point:
    numbering, networks = model.numbering, model.program.networks
    state, prices = (model.state(vector)[:, numbering.elimination.node] for vector in (u, y * model.price_scale))
    angle = state[..., 0].copy()
    for block, network in enumerate(networks):
        islands = network.islands
        origin = np.zeros(islands.label.max() + 1)
        origin[islands.label[islands.references]] = angle[block, islands.references]
        angle[block] -= origin[islands.label]
    limit_prices = np.zeros((model.blocks, len(networks[0].branches), 4))
    blocks, branch, kind = model.limits.T
    binding = np.maximum(y[model.first_limit :], 0) * model.price_scale
    limit_prices[blocks, numbering.branch[branch], numbering.limit_kind[branch, kind]] = binding
    x, lower, upper = u[model.devices], model.program.lower, model.program.upper
    return Point(
        x=np.where(x - lower < _ON_BOUND, lower, np.where(upper - x < _ON_BOUND, upper, x)),
        voltage=np.sqrt(state[..., 1]) * np.exp(1j * angle),
        balance_prices=prices[..., 0] + 1j * prices[..., 1],
        limit_prices=limit_prices * _SLOPE_AT_LIMIT,
        link_prices=y[model.links] * model.price_scale,
    )
