"""The horizon with soft cuts on its first step: one network for each step, however many outages there are.

    change_j  = control_j − its present value                      for each control that a cut depends on
    cut:        value + gradient·change − move + room − violation = −margin

Each island has a move up and a move down, which every generator must keep its share of free. A generator's change
includes that share on the side of the limit that it is nearer to, so that one row serves both purposes. Cuts are stated
on the changes, which inject nowhere, since a dense row of injections would couple every pair of their buses again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from grid.arrays import Bools, Floats, Ints
from opf.program import Point, Program
from opf.secure.controls import Controls
from opf.secure.cuts import MOVE, Cuts
from opf.secure.pinning import Pinning

# The solver's work grows with the pairs of cuts that share a control. The smallest terms are left out to bound it,
# which is safe because the next power flows correct each cut's value.
_MOST_PAIRS = 600_000
_NEGLIGIBLE = 1e-5  # of a cut's largest term


@dataclass(frozen=True, eq=False)
class Sharing:
    """How the generators that are controls answer an imbalance."""

    share: Floats
    island: Ints
    move_pu: Floats  # (islands, 2) the largest up and down, at present
    first_number: int  # of the cuts on moves


@dataclass(frozen=True, eq=False)
class Terms:
    """What each cut asks, and what steers the solve."""

    margin: Floats  # (cuts,)
    price: Floats  # $ for each unit of violation
    multiplier: Floats  # the best guess
    stiffness: Floats  # (controls,) $ for the square of a change: it stands for the curvature that cuts lack


class CutProgram:
    def __init__(
        self,
        horizon: Program,
        at: Point,
        controls: Controls,
        sharing: Sharing,
        cuts: Cuts,
        terms: Terms,
        pinning: Pinning,
    ) -> None:
        """`at` is a solution of the horizon alone, or of an earlier such program without its cuts."""
        horizon, self._kept = pinning.applied(horizon, at)
        self._variables, self._rows, self._cuts = len(horizon.lower), len(horizon.link_rhs), len(cuts)
        values = controls.at(at)
        gradient = _thinned(cuts.gradient * controls.free_in(horizon), controls.reach)
        control, side, lower, upper = _changes(controls, values, sharing, np.count_nonzero(gradient, axis=0) > 0)
        count, moves, present_moves = len(control), sharing.move_pu.size, sharing.move_pu.ravel()
        shared = np.flatnonzero(side)
        generator = control[shared]
        with_moves = csr_array(
            (side[shared] * sharing.share[generator], (shared, 2 * sharing.island[generator] + (side[shared] < 0))),
            (count, moves),
        )
        first = np.zeros(count, bool)
        first[np.unique(control, return_index=True)[1]] = True
        on_changes = csr_array(gradient[:, control] * first)
        is_move = np.flatnonzero(cuts.kind == MOVE)
        allowed = csr_array(
            (np.ones(len(is_move)), (is_move, cuts.number[is_move] - sharing.first_number)), (len(cuts), moves)
        )
        injections = len(controls.bus)
        of_variables = vstack([controls.of_variables, csr_array((len(controls) - injections, self._variables))], "csr")
        set_point = np.flatnonzero(control >= injections)
        of_voltages = csr_array(
            (np.ones(len(set_point)), (set_point, controls.set_points[control[set_point] - injections])),
            (count + len(cuts), horizon.load.size),
        )
        one = eye_array(len(cuts))
        links = block_array(
            [
                [horizon.links, None, None, None, None],
                [of_variables[control], -eye_array(count), with_moves, None, None],
                [None, on_changes, -(on_changes @ with_moves) - allowed, one, -one],
            ],
            format="csr",
        )
        centre = with_moves @ present_moves
        excess = cuts.at(values) + terms.margin
        rhs = [horizon.link_rhs, values[control] + centre, -(on_changes @ centre) - excess]
        cost = np.zeros((count + moves + 2 * len(cuts), horizon.cost.shape[1]))
        cost[:count, 1], cost[len(cost) - len(cuts) :, 0] = terms.stiffness[control] * first, terms.price
        nowhere, unbounded = np.zeros(len(cost), int), np.full(moves + 2 * len(cuts), np.inf)
        # A move that no cut asks for would have nothing to hold it.
        unbounded[:moves] = np.where(allowed.sum(axis=0) > 0, 1 + 4 * present_moves, 0.0)
        self.program = replace(
            horizon,
            lower=np.concatenate([horizon.lower, lower - centre, np.zeros(len(unbounded))]),
            upper=np.concatenate([horizon.upper, upper - centre, unbounded]),
            cost=np.vstack([horizon.cost, cost]),
            block=np.append(horizon.block, nowhere - 1),
            bus=np.append(horizon.bus, nowhere),
            injection=np.append(horizon.injection, nowhere),
            links=links,
            voltage_links=vstack([horizon.voltage_links, of_voltages], "csr"),
            link_rhs=np.concatenate(rhs),
            stage=np.append(horizon.stage, np.zeros(count + len(cuts), int)),
            violations=np.append(horizon.violations, links.shape[1] - len(cuts) + np.arange(len(cuts))),
        )
        excess -= allowed @ present_moves
        x = np.concatenate([at.x, np.zeros(count), present_moves, (-excess).clip(0), excess.clip(0)])
        assert at.link_prices is not None
        self._link_prices = at.link_prices
        prices = np.concatenate([at.link_prices[self._kept], terms.multiplier @ on_changes, terms.multiplier])
        self.start = replace(at, x=x.clip(self.program.lower, self.program.upper), link_prices=prices)

    def read(self, point: Point) -> tuple[Point, Floats, Floats]:
        """The horizon's part of a solution, and each cut's violation and multiplier."""
        prices = point.link_prices
        assert prices is not None
        own_prices = self._link_prices.copy()
        own_prices[self._kept] = prices[: self._rows]
        own = replace(point, x=point.x[: self._variables], link_prices=own_prices)
        return own, point.x[len(point.x) - self._cuts :], prices[len(prices) - self._cuts :].clip(0)


def _thinned(gradient: Floats, reach: Floats) -> Floats:
    size = abs(gradient) * reach
    size /= size.max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    least = _NEGLIGIBLE
    while (np.count_nonzero(size > least, axis=0) ** 2).sum() > 2 * _MOST_PAIRS and least < 0.02:
        least *= 1.5
    return gradient * (size > least)


def _changes(controls: Controls, values: Floats, sharing: Sharing, used: Bools) -> tuple[Ints, Ints, Floats, Floats]:
    """Each change's control; the side, 1, −1 or 0, on which it includes a share of the move; and its bounds.

    On the other side a generator keeps the present moves free. One whose range is narrow has a change for each side.
    """
    generators = len(sharing.share)
    below, above = controls.lower - values, controls.upper - values
    side, both = np.zeros(len(values), int), np.zeros(len(values))
    side[:generators] = np.where(above < -below, 1, -1)[:generators] * (sharing.share > 0)
    both[:generators] = sharing.share * sharing.move_pu.sum(axis=1)[sharing.island]
    narrow = (side != 0) & (above - below < 4 * both)
    control = np.append(np.flatnonzero((side != 0) | used), np.flatnonzero(narrow))
    side = np.append(side[(side != 0) | used], -side[narrow])
    # Every other bound is wider than the control's own: a limit stated twice leaves its multiplier undetermined.
    free = np.where(narrow | (both == 0), -1.0, both)[control]
    lower = below[control] + np.where(side < 0, 0.0, free)
    return control, side, lower, above[control] - np.where(side > 0, 0.0, free)
