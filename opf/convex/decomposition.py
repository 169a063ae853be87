"""Splits a program into its blocks, by moving the links between them into the cost at given prices.

Whatever the prices, the blocks' optima and `remainder` add up to no more than the program's optimum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from grid.arrays import Floats, Ints
from opf.convex.cones import box_minimiser, sparse_rows, widened
from opf.convex.devices import convex_costs, product_corners
from opf.program import Easing, Products, Program


@dataclass(frozen=True, eq=False)
class Decomposition:
    program: Program
    prices: Floats  # (rows,) those of links that lie within one block are not used

    @cached_property
    def row_block(self) -> Ints:
        """(rows,) the block that holds all of a link; −1 for a link that is priced."""
        program = self.program
        links, voltage_links = program.links.tocoo(), program.voltage_links.tocoo()
        rows = np.concatenate([links.row, voltage_links.row, program.products.row])
        blocks = np.concatenate(
            [
                program.block[links.col],
                voltage_links.col // program.load.shape[1],
                np.full(len(program.products.row), -1),
            ]
        )
        first, last = np.full(len(self.prices), len(program.networks)), np.full(len(self.prices), -1)
        np.minimum.at(first, rows, blocks)
        np.maximum.at(last, rows, blocks)
        return np.where(first == last, first, -1)

    @cached_property
    def _charged(self) -> Floats:
        return np.where(self.row_block < 0, self.prices, 0)

    @cached_property
    def _priced(self) -> Program:
        cost = self.program.cost.copy()
        cost[:, 0] += self.program.links.T @ self._charged
        return replace(self.program, cost=cost)

    @cached_property
    def _voltage_prices(self) -> Floats:
        return (self.program.voltage_links.T @ self._charged).reshape(self.program.load.shape)

    def columns(self, block: int) -> Ints:
        return np.flatnonzero(self.program.block == block)

    def block_program(self, block: int) -> Program:
        """Its variables are `columns(block)`, then a copy of each |V|² that has a price."""
        program, columns, buses = self._priced, self.columns(block), self.program.load.shape[1]
        rows, priced = np.flatnonzero(self.row_block == block), np.flatnonzero(self._voltage_prices[block])
        extra, limits = len(priced), program.outer_networks[block].buses
        cost = np.pad(program.cost[columns], ((0, extra), (0, 0)))
        cost[len(columns) :, 0] = self._voltage_prices[block, priced]
        links, voltage_links = (
            program.links[rows][:, columns],
            program.voltage_links[rows][:, block * buses : (block + 1) * buses],
        )
        if extra:
            copies = hstack([csr_array((extra, len(columns))), diags_array(np.ones(extra))])
            links = vstack([widened(links, len(cost)), copies], "csr")
            voltage_links = vstack(
                [voltage_links, sparse_rows((extra, buses), [(np.arange(extra), priced, -1.0)])], "csr"
            )
        pairs, none, easing = program.exclusive, np.zeros(0, int), program.easing
        if easing is not None:
            own = (part[block : block + 1] for part in (easing.voltage, easing.branch))
            voltage, branch = (np.where(part >= 0, columns.searchsorted(part), -1) for part in own)
            easing = Easing(voltage, branch, (easing.outer[block],))
        return Program(
            networks=(program.networks[block],),
            load=program.load[block : block + 1],
            lower=np.append(program.lower[columns], np.zeros(extra)),
            upper=np.append(program.upper[columns], np.maximum(limits.vm_max_pu[priced], 1) ** 2 + 1),
            cost=cost,
            constant=0.0,
            block=np.zeros(len(cost), int),
            bus=np.append(program.bus[columns], priced),
            injection=np.append(program.injection[columns], np.zeros(extra)),
            links=links,
            voltage_links=voltage_links,
            products=Products(none, none, none, np.zeros(0)),
            link_rhs=np.append(program.link_rhs[rows], np.zeros(extra)),
            stage=np.zeros(len(rows) + extra, int),
            exclusive=columns.searchsorted(pairs[(program.block[pairs] == block).all(axis=1)]),
            limit_slacks=none,
            violations=np.flatnonzero(np.isin(columns, program.violations)),
            easing=easing,
            circles=program.circles.among(columns),
        )

    def remainder(self) -> tuple[float, Floats]:
        """The least cost of all that is in no block, such as stored energy, and the values of `columns(-1)` there."""
        program, columns = self._priced, self.columns(-1)
        linear, quadratic, constant = (terms[columns] for terms in convex_costs(program))
        x = box_minimiser(linear, quadratic, program.lower[columns], program.upper[columns])
        if np.isinf(x).any():
            return -np.inf, x
        weights = self._charged[program.products.row] * program.products.coefficient
        products = (weights[weights != 0] * product_corners(program)[:, weights != 0]).min(axis=0).sum()
        own = linear @ x + quadratic @ x**2 + constant.sum()
        return float(program.constant - self._charged @ program.link_rhs + own + products), x
