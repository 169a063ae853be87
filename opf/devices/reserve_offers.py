"""The reserve products, and the offers by which units take part in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.network import UNLIMITED_MW

SHORTFALL, GENERATOR, SITE, STORAGE = range(4)
PROVIDERS = ("shortfall", "generator", "site", "storage")

Requirement = Callable[[Floats], Floats]  # from the edges of intervals to their mean MW, (intervals, 1)


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    is_up: bool
    areas: tuple[int, ...] | None  # None is the whole system
    requirement_mw: Requirement
    day_ahead_mw: Requirement  # in its place, in unit commitment
    load_fraction: float
    response_h: float
    sustain_h: float
    shortfall_price: float


@dataclass(frozen=True, eq=False)
class Reserves:
    """Arrays are (offers,). An offer is one unit's part in one product. Offer k is the shortfall of product k."""

    products: tuple[Product, ...]
    product: Ints
    provider: Ints  # SHORTFALL, GENERATOR, SITE or STORAGE
    unit: Ints  # its position among those of its kind
    price: Floats  # $ for each MW and hour
    max_mw: Floats
    ramp_mw_per_h: Floats

    def day_ahead(self) -> "Reserves":
        """With the requirements that unit commitment must meet."""
        return replace(self, products=tuple(replace(p, requirement_mw=p.day_ahead_mw) for p in self.products))

    def of_product(self, name: str) -> Floats:
        return np.array([getattr(product, name) for product in self.products])[self.product]

    @cached_property
    def sign(self) -> Floats:
        return np.where(self.of_product("is_up"), 1.0, -1.0)

    @cached_property
    def _table(self) -> tuple[Ints, Ints]:
        """(units, products) each offer, with −1 for none, and each offer's row of that table."""
        row = np.unique(self.unit * len(PROVIDERS) + self.provider, return_inverse=True)[1]
        table = np.full((row.max() + 1, len(self.products)), -1)
        table[row, self.product] = np.arange(len(row))
        return table, row

    @cached_property
    def in_product(self) -> Ints:
        """(products, units) the offers that meet each requirement."""
        return self._table[0].T

    @cached_property
    def sharing(self) -> Ints:
        """(offers, products) the offers of the same unit in the same direction, which share its room."""
        table, row = self._table
        return np.where(self.sign[:, None] == self.sign[: len(self.products)], table[row], -1)

    @cached_property
    def as_fast(self) -> Ints:
        """Of those, the ones that must be delivered within the offer's own response time."""
        response_h = self.of_product("response_h")
        return np.where(response_h[: len(self.products)] <= response_h[:, None], self.sharing, -1)

    @cached_property
    def reach_mw(self) -> Floats:
        """How far the unit can ramp within the offer's response time."""
        response_h = self.of_product("response_h")
        return np.where(np.isinf(response_h), np.inf, self.ramp_mw_per_h * np.minimum(response_h, UNLIMITED_MW))

    @cached_property
    def leads(self) -> Bools:
        """The one offer of each unit and direction that has their shared rows."""
        return (self.sharing.max(axis=1) == np.arange(len(self.unit))) & (self.provider != SHORTFALL)

    @cached_property
    def leads_response(self) -> Bools:
        """The same for each unit, direction and response time."""
        leads = np.zeros(len(self.unit), bool)
        leads[np.unique(self.as_fast, axis=0, return_index=True)[1]] = True
        return leads & (self.provider != SHORTFALL)
