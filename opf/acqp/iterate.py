"""A primal-dual point, strictly inside its bounds, and its conversion to and from a program's `Point`."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.network import Network
from opf.acqp.bounds import largest
from opf.acqp.derivatives import SMOOTHING
from opf.acqp.memory import extended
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
    _known_barrier: tuple[Floats, Floats, float] | None = None  # with the gap and z that it is of

    @property
    def barrier(self) -> float:
        """μ: the mean complementarity."""
        known = self._known_barrier
        if known is None or known[0] is not self.gap or known[1] is not self.z:
            known = self._known_barrier = self.gap, self.z, float(self.gap @ self.z) / len(self.z)
        return known[2]

    def snapshot(self) -> "Iterate":
        return Iterate(**vars(self))

    def add_slacks(self, values: Floats, multipliers: Floats) -> None:
        """Follow `Model.add_slacks`."""
        self.add_bounds(len(self.u) + np.arange(len(values)), np.ones(len(values)), values, multipliers)
        self.u = extended(self.u, values)

    def add_bounds(self, variables: Ints, signs: Floats, gaps: Floats, multipliers: Floats) -> None:
        self.index, self.sign = extended(self.index, variables), extended(self.sign, signs)
        self.gap, self.z = extended(self.gap, gaps), extended(self.z, multipliers)
        self.shift = extended(self.shift, np.zeros(len(gaps)))


def unpack(model: Model, point: Point) -> tuple[Floats, Floats]:
    """A point's variables, and its multipliers of the balances and links. Unknown prices start at the typical one."""
    order = model.numbering.elimination.order
    voltage, state = point.voltage[:, order], np.empty((model.blocks, model.nodes, 2))
    state[..., 0], state[..., 1] = _unwrapped_angles(model, voltage), abs(voltage) ** 2
    y = np.zeros(model.first_limit)
    if point.balance_prices is None:
        model.state(y)[..., 0] = 1.0
    else:
        prices = point.balance_prices[:, order] / model.price_scale
        model.state(y)[..., 0], model.state(y)[..., 1] = prices.real, prices.imag
    if point.link_prices is not None:
        y[model.links] = point.link_prices / model.price_scale
    u = np.concatenate([state.ravel(), *model.eased.split(state.ravel()[model.eased.state], point.x)])
    if len(circles := model.circles):
        reactive_rows = model.columns.row[model.columns.start[circles.reactive]]
        y[circles.rows] = circles.multipliers(point.x, y[reactive_rows])
        u = extended(u, np.maximum(-circles.excess(point.x), 0))
    return u, y


def _unwrapped_angles(model: Model, voltage: Floats) -> Floats:
    """Angles that differ by under π across each branch, as far as the network's loops allow."""
    angle, near, far = np.angle(voltage), model.grids.near, model.grids.far
    for block in np.flatnonzero(np.ptp(angle, axis=1) > np.pi) if largest(angle.ravel()) > np.pi / 2 else ():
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


def _angle_origins(network: Network) -> Ints:
    """The reference of each bus's island; −1 if it has none."""
    islands = network.islands
    reference = np.full(islands.label.max() + 1, -1)
    reference[islands.label[islands.references]] = islands.references
    return reference[islands.label]


def pack(model: Model, u: Floats, y: Floats) -> Point:
    numbering, networks = model.numbering, model.program.networks
    state, prices = (model.state(vector)[:, numbering.elimination.node] for vector in (u, y * model.price_scale))
    origins = {network: _angle_origins(network) for network in set(networks)}
    angle = np.concatenate([state[..., 0], np.zeros((model.blocks, 1))], axis=1)
    angle = angle[:, :-1] - angle[np.arange(model.blocks)[:, None], np.array([origins[each] for each in networks])]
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
