"""What is left of the Newton system once every block's network is eliminated: a system in the links' multipliers.

Eliminating the variables x, whose Hessian D is diagonal, leaves  [[K, C], [Cᵀ, −F]].  K is block diagonal, F = A·D⁻¹·Aᵀ
for the links' matrix A, and C joins a link to the few places in K, its coupling buses, where its variables inject.
So the multipliers solve S = F + Cᵀ·K⁻¹·C, which needs K⁻¹ only at the coupling buses, and is tridiagonal in stages.
"""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.compiling import lean_kernel
from opf.acqp import stages
from opf.acqp.columns import Columns
from opf.acqp.coupling_pattern import Slots, Terms, pattern_of
from opf.acqp.memory import aligned
from opf.acqp.model import Model
from opf.acqp.partial_inverse import CouplingBuses
from opf.acqp.simd import TILE_DEPTH, clear
from opf.acqp.stages import Stages

ROUND_OFF = 1e-14  # so much more of its diagonal keeps a pivot positive where its terms cancel


class Coupling:
    def __init__(self, model: Model, columns: Columns, active: Bools) -> None:
        """`columns` has the pattern of those that `assemble` will be given. Only `active` links are in the system."""
        self._model = model
        self.link_row, buses, slots, self._terms, system = pattern_of(model, columns, active)
        direction = np.zeros((len(buses.place), 2))
        direction[:, 0] = 1.0
        self.buses = buses._replace(direction=direction, inverse=aligned(buses.inverse_start[-1]))
        self.slots = slots._replace(weight=np.empty((len(slots.link), 2)), value=np.empty(len(slots.link)))
        self.stages = system._replace(matrices=aligned(system.offset[-1]), value=np.empty(len(system.later)))
        self.works = aligned(model.blocks, 3 * TILE_DEPTH * max(buses.width.tolist()))
        self._rhs, self.multipliers = np.empty((2, len(self.link_row)))

    def assemble(self, columns: Columns, inverse_hessian: Floats, own: Floats) -> None:
        """Form S, given D⁻¹, and each row's `own` share of F from the slacks that touch it alone."""
        given = self.buses, self.slots, self._terms, self.stages, columns.value, inverse_hessian, own[self.link_row]
        self._model.spread(_assemble, *given, items=len(self.stages.width))

    def weigh(self, columns: Columns, inverse_hessian: Floats) -> None:
        """Form C, given D⁻¹. This must come before K⁻¹ is found at the coupling buses."""
        _weigh(self.slots, self._terms, self.buses.direction, columns.value, inverse_hessian, self._model.tie_value)

    def solve(self, partial: Floats, dy: Floats) -> None:
        """Turn the links' right sides in `dy` into their multipliers, given K⁻¹·rhs at the coupling buses."""
        _solve(self.slots, self.stages, self.link_row, partial, self._rhs, self.multipliers, dy)


@lean_kernel
def _weigh(slots: Slots, terms: Terms, direction: Floats, value: Floats, inverse_hessian: Floats, ties: Floats) -> None:
    weight, of_c = slots.weight, terms.of_c
    clear(weight)
    for t in range(len(of_c)):
        weight[of_c[t, 3] >> 1, of_c[t, 3] & 1] -= value[of_c[t, 0]] * value[of_c[t, 1]] * inverse_hessian[of_c[t, 2]]
    for t in range(len(ties)):
        weight[terms.of_ties[t] >> 1, terms.of_ties[t] & 1] += ties[t]
    for s in range(len(weight)):
        slots.value[s] = weight[s, 0]
    for pair in range(len(terms.paired)):
        s, bus = terms.paired[pair, 0], terms.paired[pair, 1]
        direction[bus, 0], direction[bus, 1], slots.value[s] = weight[s, 0], weight[s, 1], 1.0


@lean_kernel
def _assemble(
    first: int,
    last: int,
    buses: CouplingBuses,
    slots: Slots,
    terms: Terms,
    system: Stages,
    entries: Floats,
    inverse_hessian: Floats,
    own: Floats,
) -> None:
    """The rows of the stages first:last."""
    matrices, low, high, count = system.matrices, system.edge[first], system.edge[last], 0
    stage, origin, of_f = terms.stage, terms.origin, terms.of_f
    clear(matrices[system.offset[first] : system.offset[last]])
    for t in range(len(of_f)):
        later, earlier = of_f[t, 3], of_f[t, 4]
        across = stage[later] != stage[earlier]
        if low <= later < high:
            term = entries[of_f[t, 0]] * entries[of_f[t, 1]] * inverse_hessian[of_f[t, 2]]
            if across:
                system.value[terms.between[count]] = term
            else:
                matrices[origin[later] + earlier] += term * (
                    2.0 if later == earlier and of_f[t, 0] != of_f[t, 1] else 1.0
                )
        count += across
    for i in range(low, high):
        matrices[origin[i] + i] = (matrices[origin[i] + i] + own[i]) * (1 + ROUND_OFF)
    for b in range(len(buses.width)):
        of_block, count = slice(slots.start[b], slots.start[b + 1]), terms.first_between[b]
        bus, link, value = slots.bus[of_block], slots.link[of_block], slots.value[of_block]
        in_range, in_sequence = False, True
        for p in range(len(link)):
            in_range |= low <= link[p] < high
            in_sequence &= link[p] == link[0] + p and stage[link[p]] == stage[link[0]]
        for p in range(len(link) if in_range else 0):
            row, scale = buses.inverse[buses.inverse_start[b] + bus[p] * buses.width[b] :], value[p]
            if in_sequence:  # as with storage alone
                target = matrices[origin[link[p]] + link[0] :]
                for q in range(p + 1):
                    target[q] += scale * value[q] * row[np.uint64(bus[q])]
                continue
            for q in range(p + 1):
                later, earlier = max(link[p], link[q]), min(link[p], link[q])
                across = stage[np.uint64(later)] != stage[np.uint64(earlier)]
                if low <= later < high:
                    term = scale * value[q] * row[np.uint64(bus[q])]
                    if across:
                        system.value[terms.between[count]] = term
                    else:
                        twice = 2.0 if later == earlier and q != p else 1.0
                        matrices[np.uint64(origin[np.uint64(later)] + earlier)] += twice * term
                count += across


@lean_kernel
def _solve(
    slots: Slots, system: Stages, link_row: Ints, partial: Floats, rhs: Floats, links: Floats, dy: Floats
) -> None:
    for i in range(len(rhs)):
        rhs[i] = -dy[link_row[i]]
    for b in range(len(partial)):
        for s in range(slots.start[b], slots.start[b + 1]):
            for c in range(2):
                rhs[slots.link[s]] += slots.weight[s, c] * partial[b, slots.place[s] >> 2, (slots.place[s] + c) & 3]
    stages.solve(system, rhs, links)
    for i in range(len(links)):
        dy[link_row[i]] = links[i]
