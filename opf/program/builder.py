"""Assembles a `Program` from blocks, quantities and links.

A quantity is an array of column numbers, (..., segments), with −1 for none. Its value is the sum over its segments.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.caching import cached_if_small
from grid.costs import Costs
from grid.limits import within
from grid.network import Network
from opf.program import Circles, Easing, Products, Program, RisingPrice, total

Term = tuple[Floats | float, Ints]  # coefficient (...), quantity (..., segments)
VoltageTerm = tuple[Floats | float, Ints | int, Ints]  # coefficient, block and bus of a |V|²
ProductTerm = tuple[Floats | float, Ints, Ints]  # coefficient, and two quantities of one segment each


def earlier(quantity: Ints) -> Ints:
    """A (steps, ...) quantity as it was one step before. The first step has none."""
    return np.concatenate([0 * quantity[:1] - 1, quantity[:-1]])


class _Columns:
    """Parallel arrays that grow in pieces."""

    def __init__(self, *types: type) -> None:
        self._types, self.count = types, 0
        self._pieces: list[Floats] = []  # each is (arrays, elements)

    def add(self, keep: Bools, *values: Floats | complex) -> Ints:
        """Append the kept elements. Returns their positions, with −1 for the rest."""
        first, added = self.count, int(np.count_nonzero(keep))
        self.count += added
        if added:
            piece = np.empty((len(values), *keep.shape))
            for index, value in enumerate(values):
                piece[index] = value
            piece = piece.reshape(len(values), -1)
            self._pieces.append(piece if added == keep.size else piece.compress(keep.ravel(), axis=1))
        if added == keep.size:
            return np.arange(first, self.count).reshape(keep.shape)
        positions = np.full(keep.shape, -1)
        positions[keep] = np.arange(first, self.count)
        return positions

    def arrays(self) -> list[Floats]:
        if not self._pieces:
            return [np.zeros(0, kind) for kind in self._types]
        joined = np.concatenate(self._pieces, axis=1)
        return [values.astype(kind) for values, kind in zip(joined, self._types, strict=True)]


def _matrix(entries: _Columns, height: int, width: int) -> csr_array:
    value, row, column = entries.arrays()
    pattern, place = _pattern(height, width, row * width + column)
    matrix = copy(pattern)
    matrix.indices, matrix.indptr = pattern.indices.copy(), pattern.indptr.copy()
    matrix.data = np.bincount(place, value, len(pattern.data)).astype(float)
    return matrix


@cached_if_small
def _pattern(height: int, width: int, positions: Ints) -> tuple[csr_array, Ints]:
    """A matrix with entries at these flat positions, and the place of each. scipy is slow to check a new matrix."""
    flat, place = np.unique(positions, return_inverse=True)
    row, column = np.divmod(flat, max(width, 1))
    return csr_array((np.zeros(len(flat)), column, np.searchsorted(row, np.arange(height + 1))), (height, width)), place


class ProgramBuilder:
    def __init__(self) -> None:
        self.constant = 0.0
        self.easing: Easing | None = None
        self._networks: list[Network] = []
        self._loads: list[Complexes] = []
        self._variables = _Columns(float, float, float, float, int, int, float, float)
        self._higher_costs: list[tuple[Ints, Floats]] = []
        self._rows = _Columns(float, int)
        self._entries = _Columns(float, int, int)
        self._voltage_entries = _Columns(float, int, int)
        self._products = _Columns(int, int, int, float)
        self._exclusive = _Columns(int, int)
        self._limit_slacks = _Columns(int)
        self._circles = _Columns(int, int, int, float)
        self._violations = _Columns(int)

    def add_block(self, network: Network, load: Complexes) -> int:
        self._networks.append(network)
        self._loads.append(load * network.islands.energised)
        return len(self._networks) - 1

    def add_quantity(
        self,
        present: Bools,
        lower: Floats | float,
        upper: Floats | float,
        price: Floats | float = 0.0,
        *,
        block: Ints | int = -1,
        bus: Ints | int = 0,
        injection: Complexes | complex = 0j,
    ) -> Ints:
        """One variable wherever `present`, at a linear price. The other arguments broadcast against `present`."""
        return self._variables.add(present, lower, upper, price, 0.0, block, bus, injection.real, injection.imag)[
            ..., None
        ]

    def add_priced_quantity(
        self,
        present: Bools,
        lower: Floats,
        upper: Floats,
        costs: Costs,
        *,
        block: Ints | int = -1,
        bus: Ints | int = 0,
        injection: Complexes | complex = 0j,
    ) -> Ints:
        """A quantity with one variable between each two kinks of its cost. Convexity fills them in order."""
        polynomial = costs.polynomial
        linear, quadratic, fixed = polynomial[..., 1], polynomial[..., 2], polynomial[..., 0] + np.zeros(present.shape)
        site = block, bus, injection.real, injection.imag
        if not np.count_nonzero(costs.jumps):
            columns = self._variables.add(present, lower, upper, linear, quadratic, *site)[..., None]
        else:
            zero = np.zeros((*present.shape, 1))
            lower, upper = (zero + np.asarray(bound)[..., None] for bound in (lower, upper))
            kinks = within(costs.kinks, lower, upper)
            # A kink with no jump is no boundary: move it onto the next one.
            kinks = np.minimum.accumulate(np.where(costs.jumps > 0, kinks, upper)[..., ::-1], axis=-1)[..., ::-1]
            origin, end = np.concatenate([zero, kinks], axis=-1), np.concatenate([kinks, upper], axis=-1)
            width = np.subtract(end, origin, out=np.zeros(end.shape), where=end != origin)
            keep = present[..., None] & (width > 0)
            keep[..., 0] = present
            risen = np.concatenate([zero, zero + costs.jumps.cumsum(axis=-1)], axis=-1)
            price = linear[..., None] + 2 * quadratic[..., None] * np.where(keep, origin, 0) + risen
            least = np.concatenate([lower, np.zeros(kinks.shape)], axis=-1)
            by_segment = (np.asarray(values)[..., None] for values in (quadratic, *site))
            columns = self._variables.add(keep, least, width, price, *by_segment)
            fixed += (costs.jumps * np.maximum(lower - costs.kinks, 0)).sum(axis=-1)
        self.constant += float(fixed[present].sum())
        if polynomial.shape[-1] > 3:
            higher = np.broadcast_to(polynomial[..., 3:], (*present.shape, polynomial.shape[-1] - 3))
            self._higher_costs.append((columns[..., 0][present], higher[present]))
        return columns

    def add_violation(self, present: Bools, price: RisingPrice, block: Ints | int = -1) -> Ints:
        """The amount by which a soft limit is broken."""
        columns = self._variables.add(
            present, 0.0, np.inf, price.first, price.first / (2 * price.doubling), block, 0, 0.0, 0.0
        )
        self._violations.add(present, columns)
        return columns[..., None]

    def add_limits(
        self, present: Bools, stage: Ints, terms: Sequence[Term], reach: Floats, centre: Floats | None = None
    ) -> Ints:
        """Rows that keep Σ terms within `reach` of `centre`. A solver may leave out those that are far from binding."""
        slack = self.add_quantity(present, -reach, reach)
        self._limit_slacks.add(present, slack[..., 0])
        offset = [] if centre is None else [(-1.0, self.add_quantity(present, centre, centre))]
        return self.add_links(present, stage, [*terms, (-1.0, slack), *offset])

    def add_links(
        self,
        present: Bools,
        stage: Ints | int,
        terms: Sequence[Term],
        rhs: Floats | float = 0.0,
        voltage_terms: Sequence[VoltageTerm] = (),
        product_terms: Sequence[ProductTerm] = (),
    ) -> Ints:
        """One row, Σ terms = rhs, wherever `present`. Returns the row numbers, with −1 for none."""
        rows = self._rows.add(present, rhs, stage)
        for coefficient, columns in terms:
            keep = present[..., None] & (columns >= 0)
            self._entries.add(keep, np.asarray(coefficient)[..., None], rows[..., None], columns)
        for coefficient, block, bus in voltage_terms:
            self._voltage_entries.add(present, coefficient, rows, block * len(self._loads[0]) + bus)
        for coefficient, first, second in product_terms:
            keep = present & (first[..., 0] >= 0) & (second[..., 0] >= 0)
            self._products.add(keep, rows, first[..., 0], second[..., 0], coefficient)
        return rows

    def greatest(self, quantity: Ints) -> Floats:
        """The largest size that a quantity can have."""
        lower, upper, *_ = self._variables.arrays()
        return total(np.maximum(-lower, upper), quantity)

    def add_exclusive(self, first: Ints, second: Ints) -> None:
        self._exclusive.add((first >= 0) & (second >= 0), first, second)

    def add_circles(self, reactive: Ints, active: Sequence[Ints], radius: Floats) -> None:
        """`active` is one quantity or an exclusive pair. Where it can only be 0, the bounds on Q are enough."""
        first, second = active[0][..., 0], active[1][..., 0] if len(active) > 1 else -1
        present = (reactive[..., 0] >= 0) & (self.greatest(np.concatenate(active, axis=-1)) > 0)
        self._circles.add(present, reactive[..., 0], first, second, radius)

    def build(self) -> Program:
        lower, upper, linear, quadratic, block, bus, of_active, of_reactive = self._variables.arrays()
        cost = np.zeros((len(lower), 2 + max((higher.shape[1] for _, higher in self._higher_costs), default=0)))
        cost[:, 0], cost[:, 1] = linear, quadratic
        for columns, higher in self._higher_costs:
            cost[columns, 2 : 2 + higher.shape[1]] = higher
        load = np.array(self._loads)
        rhs, stage = self._rows.arrays()
        reactive, *active, radius = self._circles.arrays()
        return Program(
            networks=tuple(self._networks),
            load=load,
            lower=lower,
            upper=upper,
            cost=cost,
            constant=self.constant,
            block=block,
            bus=bus,
            injection=of_active + 1j * of_reactive,
            links=_matrix(self._entries, len(rhs), len(lower)),
            voltage_links=_matrix(self._voltage_entries, len(rhs), load.size),
            products=Products(*self._products.arrays()),
            link_rhs=rhs,
            stage=stage,
            exclusive=np.array(self._exclusive.arrays()).T.copy(),
            limit_slacks=self._limit_slacks.arrays()[0],
            violations=self._violations.arrays()[0],
            easing=self.easing,
            circles=Circles(reactive, np.array(active).T.copy(), radius),
        )
