"""The form in which methods see a problem: AC networks, joined by variables with linear links.

    minimise    constant + Σ_i cost_i(x_i)
    subject to  outflow_b(V_b) + load_b − Σ_{i in block b} injection_i·x_i = 0    at each energised bus
                the voltage, rating and angle limits of each block's network, each eased by a variable if it is soft
                links·x + voltage_links·|V|² + products(x) = link_rhs
                lower ≤ x ≤ upper,  and x_i·x_j = 0 for each exclusive pair
                P² + Q² ≤ radius² for each inverter's circle

A block is one network in one state: a step, a scenario or a contingency. Devices are stated once, here, and a method
adds only its own model of the blocks. Power is in p.u., energy in p.u.·h, cost in $. Every multiplier enters the
Lagrangian as multiplier·(left side − right side).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Complexes, Floats, Ints
from grid.network import Network


@dataclass(frozen=True, eq=False)
class Products:
    """Bilinear terms: link `row` gains coefficient·x[first]·x[second]."""

    row: Ints
    first: Ints
    second: Ints
    coefficient: Floats


class RisingPrice(NamedTuple):
    """The marginal price of a violation v is first·(1 + v / doubling)."""

    first: Floats
    doubling: Floats

    def penalty(self, violation: Floats) -> float:
        return float((self.first * violation * (1 + violation / (2 * self.doubling))).sum())


@dataclass(frozen=True, eq=False)
class Circles:
    """(Σ x[active])² + x[reactive]² ≤ radius². A circle's variables inject at one bus, and are in no other."""

    reactive: Ints  # (circles,) each within ±radius
    active: Ints  # (circles, 2) an exclusive pair, or one variable and −1; each from 0 up to the radius at most
    radius: Floats

    @staticmethod
    def none() -> "Circles":
        return Circles(np.zeros(0, int), np.zeros((0, 2), int), np.zeros(0))

    @property
    def columns(self) -> Ints:
        """(circles, 3) the reactive variable, and then the active ones."""
        return np.column_stack([self.reactive, self.active])

    def without(self, reactive: Ints) -> "Circles":
        kept = ~np.isin(self.reactive, reactive)
        return Circles(self.reactive[kept], self.active[kept], self.radius[kept])

    def among(self, columns: Ints) -> "Circles":
        """Those of a program that has only these variables, which are ascending."""
        inside = np.isin(self.reactive, columns)
        kept = np.where(self.columns >= 0, columns.searchsorted(self.columns), -1)[inside]
        return Circles(kept[:, 0], kept[:, 1:], self.radius[inside])


@dataclass(frozen=True, eq=False)
class Easing:
    """The variables, each at least 0, by which the networks' soft limits give way; −1 where there is no limit."""

    voltage: Ints  # (blocks, buses, 2) |V|² above its greatest, and below its least
    branch: Ints  # (blocks, branches, 4) beyond each limit, in the order of `Point.limit_prices`
    outer: tuple[Network, ...]  # (blocks,) with only the limits that stay hard


@dataclass(frozen=True, eq=False)
class Program:
    networks: tuple[Network, ...]  # (blocks,) all with the same rows
    load: Complexes  # (blocks, buses); 0 where not energised
    lower: Floats  # (variables,); may be infinite, or equal to upper
    upper: Floats
    cost: Floats  # (variables, at least 2) coefficients of x, x², …
    constant: float
    block: Ints  # (variables,) −1 for a variable that injects nowhere
    bus: Ints
    injection: Complexes
    links: csr_array  # (rows, variables)
    voltage_links: csr_array  # (rows, blocks·buses)
    products: Products
    link_rhs: Floats
    # (rows,) Rows that share a variable or a block lie in the same stage or in adjacent ones. That makes the cost of
    # a solve linear in the number of stages.
    stage: Ints
    exclusive: Ints  # (pairs, 2) the charge and discharge of one unit in one step; both have lower bound 0
    limit_slacks: Ints  # variables within ±R at no cost, each in one link that makes it a limit, with rhs 0
    violations: Ints = field(default_factory=lambda: np.zeros(0, int))  # the variables of all soft limits
    easing: Easing | None = None  # None: the networks' limits are hard
    circles: Circles = field(default_factory=Circles.none)

    @property
    def outer_networks(self) -> tuple[Network, ...]:
        """The networks with the limits that no feasible point breaks."""
        return self.networks if self.easing is None else self.easing.outer

    def objective(self, x: Floats) -> float:
        value = np.zeros_like(x)
        for coefficient in self.cost.T[::-1]:
            value = (value + coefficient) * x
        return self.constant + float(value.sum())

    def row_of(self, slacks: Ints) -> Ints:
        """The link of each of these variables, which are in one link each."""
        row = np.zeros(len(self.lower), int)
        row[self.links.indices] = entry_rows(self.links)
        return row[slacks]

    def injection_matrix(self) -> csr_array:
        """Complex, (blocks·buses, variables): maps x to the power injected at each bus of each block."""
        columns = np.flatnonzero(self.block >= 0)
        rows = self.block[columns] * self.load.shape[1] + self.bus[columns]
        return csr_array((self.injection[columns], (rows, columns)), (self.load.size, len(self.lower)))


@dataclass(frozen=True, eq=False)
class Point:
    """Values for a program's variables and, where known, its multipliers."""

    x: Floats
    voltage: Complexes  # (blocks, buses)
    balance_prices: Complexes | None = None  # (blocks, buses) λ_P + jλ_Q, in $ per p.u. of load
    link_prices: Floats | None = None  # (rows,)
    # (blocks, branches, 4) at least 0: |S| at the from and to ends ($ per p.u.), greatest and least angle ($ per rad)
    limit_prices: Floats | None = None


def total(x: Floats, columns: Ints) -> Floats:
    """The value of quantities that are each a sum of variables. `columns` is (..., segments), with −1 for none."""
    values = np.concatenate([x, [0.0]])[columns]
    return values[..., 0] if columns.shape[-1] == 1 else values.sum(axis=-1)


def entry_rows(matrix: csr_array) -> Ints:
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
