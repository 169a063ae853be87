"""Keeps most of a large fleet of storage units, or of other such devices, at its planned power during a search.

A solve's work grows with the cube of the devices that are free, and few of them lie where they can relieve an outage.
"""

from dataclasses import replace

import numpy as np

from grid.arrays import Bools, Floats
from opf.program import Point, Program
from opf.secure.controls import Controls
from opf.secure.cuts import Cuts

_FEW = 60  # up to this many controls are all left free
_FREED_IN_A_ROUND = 25
_LEAST_RELIEF = 0.02  # of a cut's excess
_LEAST_PRICE = 0.1


class Pinning:
    def __init__(self, controls: Controls, wanted: bool) -> None:
        self._controls = controls
        self.pinned = controls.is_held & (wanted and controls.is_held.sum() > _FEW)  # (controls,)

    def free_helpful(self, unmet: Cuts, values: Floats) -> None:
        """Free the devices that can take most off these cuts, which the last solve left violated."""
        excess = unmet.at(values)
        self._free((self._relief(unmet.gradient, values) / excess[:, None]).max(axis=0, initial=0), _LEAST_RELIEF)

    def free_profitable(self, price: Floats, values: Floats) -> None:
        """Free those that the cuts would pay most, until a few are free. `price` is in typical prices."""
        if (self._controls.is_held & ~self.pinned).sum() < _FEW:
            self._free(self._relief(price * (abs(price) > _LEAST_PRICE), values), 0.0)

    def _relief(self, gradient: Floats, values: Floats) -> Floats:
        controls = self._controls
        room = np.where(gradient > 0, values - controls.lower, controls.upper - values)
        return abs(gradient) * np.where(self.pinned, room, 0.0)

    def _free(self, score: Floats, least: float) -> None:
        """All the devices at the buses of the best scores. They stay free."""
        bus, best = self._controls.bus, np.argsort(-score, kind="stable")[:_FREED_IN_A_ROUND]
        self.pinned[: len(bus)] &= ~np.isin(bus, bus[best[score[best] > least]])

    def free_all(self) -> None:
        self.pinned[:] = False

    def applied(self, program: Program, at: Point) -> tuple[Program, Bools]:
        """The program with those devices fixed as they are `at`, less their own links; and which links are kept."""
        if not self.pinned.any():
            return program, np.ones(len(program.link_rhs), bool)
        fixed = self.pinned[: len(self._controls.bus)] @ abs(self._controls.of_variables) > 0
        circle = program.circles.columns
        whole = (fixed[circle] | (circle < 0)).all(axis=1)
        fixed[circle[~whole][circle[~whole] >= 0]] = False
        pattern = abs(program.links).sign()
        private = (pattern.sum(axis=0) == 1) & (program.block < 0)
        own = (
            (pattern @ fixed > 0) & (pattern @ ~(fixed | private) == 0) & (abs(program.voltage_links).sum(axis=1) == 0)
        )
        fixed |= own @ pattern > 0
        return replace(
            program,
            lower=np.where(fixed, at.x, program.lower),
            upper=np.where(fixed, at.x, program.upper),
            links=program.links[~own],
            voltage_links=program.voltage_links[~own],
            link_rhs=program.link_rhs[~own],
            stage=program.stage[~own],
            exclusive=program.exclusive[~fixed[program.exclusive].all(axis=1)],
            limit_slacks=program.limit_slacks[~fixed[program.limit_slacks]],
            circles=program.circles.without(circle[whole, 0]),
        ), ~own
