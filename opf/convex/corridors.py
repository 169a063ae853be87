"""The blocks' networks as one graph, in branch-flow variables. Node b·buses + i is bus i of block b.

A corridor is all the branches between two nodes. Its variables are those of its branch of lowest impedance z: the
power S = P + jQ entering z behind the tap t, and the squared current L. With w = |V|²,

    V_tail·conj(V_head) = t·(w_tail/|t|² − conj(z)·S)         w_head = w_tail/|t|² − 2·Re(conj(z)·S) + |z|²·L

so the flow at either end of any of its branches is linear in (w_tail, P, Q, L). A "form" is those four coefficients.
Parallel branches thus share one voltage product, which a cone for each branch would not ensure.
"""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.network import Network


@dataclass(frozen=True, eq=False)
class Region:
    """Ranges of voltage that a relaxation may assume."""

    vm_min: Floats  # (nodes,)
    vm_max: Floats
    angle_min: Floats  # (corridors,) θ_tail − θ_head, within ±π
    angle_max: Floats


@dataclass(frozen=True, eq=False)
class Corridors:
    networks: tuple[Network, ...]
    tail: Ints  # (corridors,)
    head: Ints
    impedance: Complexes
    tap: Complexes
    branch: Ints  # (live branches,) block·branches + the case's row
    corridor: Ints  # of each live branch
    ends: Ints  # (live branches, 2) its from and to nodes

    def __len__(self) -> int:
        return len(self.tail)

    def stacked(self, attribute: str) -> Floats:
        """An array of each block's network, end to end."""
        return _stacked(self.networks, attribute)

    @cached_property
    def energised(self) -> Bools:
        return self.stacked("islands.energised")

    @cached_property
    def forward(self) -> Bools:
        """(live branches,) runs from its corridor's tail."""
        return self.ends[:, 0] == self.tail[self.corridor]

    @cached_property
    def tail_form(self) -> Floats:
        return np.tile([1.0, 0, 0, 0], (len(self), 1))

    @cached_property
    def head_form(self) -> Floats:
        z = self.impedance
        return np.stack([1 / abs(self.tap) ** 2, -2 * z.real, -2 * z.imag, abs(z) ** 2], axis=1)

    @cached_property
    def product_form(self) -> Complexes:
        """V_tail·conj(V_head)."""
        drop = -self.tap * self.impedance.conj()
        return np.stack([1 / self.tap.conj(), drop, 1j * drop, 0 * drop], axis=1)

    @cached_property
    def flow_forms(self) -> Complexes:
        """(live branches, 2, 4) the power entering the from and to ends."""
        y = self.stacked("admittances")[self.branch].conj()[..., None]
        tail, head, product = (form[self.corridor] for form in (self.tail_form, self.head_form, self.product_form))
        forward = self.forward[:, None]
        w_from, w_to = np.where(forward, tail, head), np.where(forward, head, tail)
        product = np.where(forward, product, product.conj())
        own = np.stack([y[:, 0] * w_from, y[:, 3] * w_to], axis=1)
        forms = own + np.stack([y[:, 1] * product, y[:, 2] * product.conj()], axis=1)
        # Terms that cancel on paper must not fill the solver's matrix with rounding errors.
        noise = 8 * np.finfo(float).eps * np.maximum(abs(own), abs(forms))
        return forms.real * (abs(forms.real) > noise) + 1j * forms.imag * (abs(forms.imag) > noise)

    @cached_property
    def rating(self) -> Floats:
        """(live branches,) in p.u."""
        return self.stacked("branches.rating_mva")[self.branch] / self.networks[0].base_mva

    @cached_property
    def branch_angle_limits(self) -> tuple[Floats, Floats]:
        """(live branches,) least and greatest θ_tail − θ_head."""
        low, high = (self.stacked(f"branches.angle_{side}_rad")[self.branch] for side in ("min", "max"))
        return np.where(self.forward, low, -high), np.where(self.forward, high, -low)

    def limits(self) -> Region:
        """The networks' own."""
        low, high = np.full(len(self), -np.pi), np.full(len(self), np.pi)
        np.maximum.at(low, self.corridor, self.branch_angle_limits[0])
        np.minimum.at(high, self.corridor, self.branch_angle_limits[1])
        vm_min, vm_max = (np.where(self.energised, self.stacked(f"buses.vm_{end}_pu"), 1.0) for end in ("min", "max"))
        return Region(np.maximum(vm_min, 0), vm_max, low, high)

    def greatest_current(self, region: Region) -> Floats:
        """(corridors,) the most that voltages and ratings let through z."""
        most = (region.vm_max[self.tail] / abs(self.tap) + region.vm_max[self.head]) / abs(self.impedance)
        impedance, tap, shunt = (
            self.stacked(f"branches.{name}")[self.branch] for name in ("impedance_pu", "tap", "shunt_to_pu")
        )
        own = self.forward & (impedance == self.impedance[self.corridor]) & (tap == self.tap[self.corridor])
        head = self.ends[own, 1]
        rated = self.rating[own] / np.maximum(region.vm_min[head], 1e-9) + abs(shunt[own]) * region.vm_max[head]
        np.fmin.at(most, self.corridor[own], rated)
        return most


def find_corridors(networks: tuple[Network, ...]) -> Corridors:
    buses, rows = len(networks[0].buses), len(networks[0].branches)
    branch = np.flatnonzero(_stacked(networks, "live_branches"))
    ends = np.stack([_stacked(networks, f"branches.{end}_bus")[branch] for end in ("from", "to")], axis=1)
    ends = ends.astype(np.int64) + buses * (branch // max(rows, 1))[:, None]
    impedance, tap = _stacked(networks, "branches.impedance_pu")[branch], _stacked(networks, "branches.tap")[branch]
    key = ends.min(axis=1) * buses * len(networks) + ends.max(axis=1)
    order = np.argsort(abs(impedance), kind="stable")
    keys, first = np.unique(key[order], return_index=True)
    chosen = order[first]
    return Corridors(
        networks,
        ends[chosen, 0],
        ends[chosen, 1],
        impedance[chosen],
        tap[chosen] + 0j,
        branch,
        keys.searchsorted(key),
        ends,
    )


def _stacked(networks: tuple[Network, ...], attribute: str) -> Floats:
    return np.concatenate([attrgetter(attribute)(network) for network in networks])
