"""Power flows after single outages, each from the intact network's solution and its factors.

The equations and unknowns are those of `newton`. An outage, or a bus that reaches a reactive limit, updates the factors
along a few paths (`partial_lu`). Steps then reuse them for as long as the mismatch falls quickly.
"""

from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.compiling import kernel, subroutine
from grid.powerflow.partial_lu import Factors, Pattern, copy_factors, refactorise, substitute, substitute_transposed

_MOST_STEPS = 40
_MOST_FRESH_JACOBIANS = 12
_SLOW = 0.3  # a step that leaves more than this share of the mismatch calls for a fresh Jacobian
_ROUGH_PU = 0.05  # above this mismatch, reactive outputs are too uncertain to compare with their limits
_LONGEST_ANGLE_STEP_RAD, _LONGEST_MAGNITUDE_STEP = 1.5, 0.3


class Conditions(NamedTuple):
    """What a power flow is given, in p.u. over nodes."""

    admittance: Complexes  # (neighbours,)
    injection: Complexes  # all but the generators' reactive power
    share: Floats  # of its island's imbalance
    q_range: Floats  # (nodes, 2) a node regulates its voltage if this is more than a point
    island: Ints  # −1 where not energised
    reference: Ints  # (islands,)


class Changes(NamedTuple):
    """What each outage does to the conditions. A generator's bus is both of its ends."""

    ends: Ints  # (cases, 2) nodes
    entries: Ints  # (cases, 4) positions in the admittance matrix
    admittance: Complexes  # (cases, 4) taken from those
    injection: Complexes  # (cases, 2) added at the ends
    share: Floats  # (cases,) taken from the first end
    q_range: Floats  # (cases, 2) of the first end


class States(NamedTuple):
    voltage: Complexes  # (cases, nodes)
    q: Floats  # (cases, nodes) the generators' output
    side: Ints  # (cases, nodes) 0 where the magnitude is held; 1 at the upper reactive limit, and −1 at the lower
    imbalance: Floats  # (cases, islands) a node's generators move by their share of this
    converged: Bools


@subroutine
def _apply(intact: Conditions, changes: Changes, case: int, now: Conditions) -> None:
    for k in range(4):
        now.admittance[changes.entries[case, k]] -= changes.admittance[case, k]
    first = changes.ends[case, 0]
    now.share[first] = intact.share[first] - changes.share[case]
    for k in range(2):
        now.injection[changes.ends[case, k]] += changes.injection[case, k]
        now.q_range[first, k] = changes.q_range[case, k]


@subroutine
def _undo(intact: Conditions, changes: Changes, case: int, now: Conditions) -> None:
    for e in changes.entries[case]:
        now.admittance[e] = intact.admittance[e]
    for j in changes.ends[case]:
        now.injection[j], now.share[j] = intact.injection[j], intact.share[j]
        now.q_range[j, 0], now.q_range[j, 1] = intact.q_range[j, 0], intact.q_range[j, 1]


@subroutine
def _differentiate(pattern: Pattern, now: Conditions, v: Complexes, factors: Factors, first: int, last: int) -> None:
    """The Jacobian's rows first:last, as `newton` derives them."""
    blocks = factors.jacobian
    for j in range(first, last):
        outflow = 0j
        for e in range(pattern.neighbour_start[j], pattern.neighbour_start[j + 1]):
            term = v[j] * (now.admittance[e] * v[pattern.neighbour[e]]).conjugate()
            blocks[e, 0], blocks[e, 1], blocks[e, 2], blocks[e, 3] = term.imag, term.real, -term.real, term.imag
            outflow += term
        e = pattern.own[j]
        blocks[e, 0] -= outflow.imag
        blocks[e, 1] += outflow.real
        blocks[e, 2] += outflow.real
        blocks[e, 3] += outflow.imag
        factors.stale[j] = True


@kernel
def linearise(pattern: Pattern, now: Conditions, v: Complexes, factors: Factors, along: Floats) -> None:
    """Fresh factors at v, and in `along` the change of state for each unit of imbalance."""
    _differentiate(pattern, now, v, factors, np.int64(0), len(v))
    refactorise(pattern, factors)
    for j in range(len(v)):
        along[j, 0], along[j, 1] = now.share[j], 0.0
    substitute(pattern, factors, along)


@subroutine
def _mismatch(
    pattern: Pattern, now: Conditions, v: Complexes, side: Ints, imbalance: Floats, q: Floats, x: Floats
) -> float:
    """Writes each node's reactive output in q, and its surplus of power in x. Returns the largest surplus."""
    start, neighbour, admittance = pattern.neighbour_start, pattern.neighbour, now.admittance
    largest = total = 0.0
    for j in range(len(v)):
        current = 0j
        for e in range(start[j], start[j + 1]):
            current += admittance[e] * v[neighbour[e]]
        surplus = now.injection[j] - v[j] * current.conjugate()
        q[j] = -surplus.imag if side[j] == 0 else now.q_range[j, 1] if side[j] > 0 else now.q_range[j, 0]
        x[j, 0], x[j, 1] = surplus.real + now.share[j] * imbalance[now.island[j]], surplus.imag + q[j]
        size = abs(x[j, 0]) + abs(x[j, 1])
        largest, total = max(largest, size), total + size
    return largest if total < np.inf else np.inf


@subroutine
def _active_change(pattern: Pattern, factors: Factors, j: int, x: Floats) -> float:
    """The change in node j's active outflow along x."""
    change = 0.0
    for e in range(pattern.neighbour_start[j], pattern.neighbour_start[j + 1]):
        i = pattern.neighbour[e]
        change += factors.jacobian[e, 0] * x[i, 0] + factors.jacobian[e, 1] * x[i, 1]
    return change


@subroutine
def _step(
    pattern: Pattern, now: Conditions, factors: Factors, along: Floats, x: Floats, v: Complexes, imbalance: Floats
) -> None:
    """Move v and the imbalance to remove the surplus x."""
    extra, island = np.zeros(len(imbalance)), now.island
    for k, j in enumerate(now.reference):
        extra[k] = x[j, 0]
    substitute(pattern, factors, x)
    for k, j in enumerate(now.reference):
        slope = now.share[j] - _active_change(pattern, factors, j, along)
        extra[k] = (_active_change(pattern, factors, j, x) - extra[k]) / slope
    angle = magnitude = 0.0
    for j in range(len(v)):
        x[j, 0] += extra[island[j]] * along[j, 0]
        x[j, 1] += extra[island[j]] * along[j, 1] * factors.free[j, 1]
        angle, magnitude = max(angle, abs(x[j, 0])), max(magnitude, abs(x[j, 1]))
    length = 1 / max(1.0, angle / _LONGEST_ANGLE_STEP_RAD, magnitude / _LONGEST_MAGNITUDE_STEP)
    for j in range(len(v)):
        # This rotation agrees with exp(jθ) to second order, has size 1 exactly, and needs no sine.
        half = 0.5 * length * x[j, 0]
        size = (1 + length * x[j, 1]) / (1 + half * half)
        v[j] *= complex(size * (1 - half * half), size * 2 * half)
    for k in range(len(extra)):
        imbalance[k] += length * extra[k]


@subroutine
def _switch(
    now: Conditions,
    regulating: Ints,
    start: Complexes,
    v: Complexes,
    q: Floats,
    side: Ints,
    factors: Factors,
    margin: float,
) -> bool:
    """Hold nodes at a reactive limit that they pass, and release those whose voltage has recovered."""
    switched = False
    for j in regulating:
        before = side[j]
        if before == 0:
            side[j] = 1 if q[j] > now.q_range[j, 1] + margin else -1 if q[j] < now.q_range[j, 0] - margin else 0
        elif now.q_range[j, 0] < now.q_range[j, 1]:
            ratio = np.sqrt((v[j].real ** 2 + v[j].imag ** 2) / (start[j].real ** 2 + start[j].imag ** 2))
            if before * (ratio - 1) > 0.1 * margin:
                v[j], side[j] = v[j] / ratio, 0
        if side[j] != before:
            factors.free[j, 1], factors.stale[j], switched = side[j] != 0, True, True
    return switched


@kernel
def solve_outages(
    pattern: Pattern,
    intact: Conditions,
    now: Conditions,
    base: Factors,
    factors: Factors,
    base_along: Floats,
    start: Complexes,
    changes: Changes,
    states: States,
    tolerance: float,
    linear: bool,
) -> None:
    """`states` comes in as the intact network's. `now` and `factors` are work space. `linear` stops after one step."""
    x, fresh_along = np.empty_like(base_along), np.empty_like(base_along)
    regulating = np.flatnonzero(~base.free[:, 1])
    for case in range(len(changes.ends)):
        v, q, side, imbalance = states.voltage[case], states.q[case], states.side[case], states.imbalance[case]
        copy_factors(base, factors)
        _apply(intact, changes, case, now)
        for j in changes.ends[case]:
            _differentiate(pattern, now, v, factors, j, j + 1)
            if now.q_range[j, 0] == now.q_range[j, 1]:
                side[j], factors.free[j, 1] = 1, True
        refactorise(pattern, factors)
        along, before, fresh = base_along, np.inf, 0
        for steps in range(_MOST_STEPS):
            mismatch = _mismatch(pattern, now, v, side, imbalance, q, x)
            if linear and steps:
                # The change in losses is mostly of second order, and shows in what the linear step leaves over.
                for j in range(len(v)):
                    imbalance[now.island[j]] -= x[j, 0]
                states.converged[case] = mismatch < np.inf
                break
            slow = mismatch > max(_SLOW * before, tolerance)
            margin = max(mismatch, 10 * tolerance)
            if steps and mismatch < _ROUGH_PU and _switch(now, regulating, start, v, q, side, factors, margin):
                mismatch = _mismatch(pattern, now, v, side, imbalance, q, x)
                if not slow:
                    refactorise(pattern, factors)
            elif steps and mismatch <= tolerance:
                states.converged[case] = True
                break
            if mismatch == np.inf or (slow and fresh == _MOST_FRESH_JACOBIANS):
                break
            if slow:
                along, fresh = fresh_along, fresh + 1
                linearise(pattern, now, v, factors, along)
            _step(pattern, now, factors, along, x, v, imbalance)
            before = mismatch
        _undo(intact, changes, case, now)


@subroutine
def _balance_adjoint(pattern: Pattern, factors: Factors, by_state: Floats, weights: Floats, x: Floats) -> None:
    """Add to `weights` on the free equations, so that by_state − Jᵀ·weights is 0 at the free unknowns.

    `by_state` is left as that difference. x is work space.
    """
    blocks = factors.jacobian
    for solved in (False, True):
        rows = x if solved else weights
        for j in range(len(x)):
            if rows[j, 0] != 0 or rows[j, 1] != 0:
                for e in range(pattern.neighbour_start[j], pattern.neighbour_start[j + 1]):
                    by_state[pattern.neighbour[e], 0] -= blocks[e, 0] * rows[j, 0] + blocks[e, 2] * rows[j, 1]
                    by_state[pattern.neighbour[e], 1] -= blocks[e, 1] * rows[j, 0] + blocks[e, 3] * rows[j, 1]
        for j in range(len(x)):
            for k in range(2):
                if solved:
                    weights[j, k] += x[j, k]
                else:
                    x[j, k] = by_state[j, k]
        if not solved:
            substitute_transposed(pattern, factors, x)


@kernel
def solve_adjoints(
    pattern: Pattern,
    intact: Conditions,
    now: Conditions,
    factors: Factors,
    changes: Changes,
    states: States,
    cases: Ints,
    by_state: Floats,
    by_imbalance: Floats,
    weights: Floats,
) -> None:
    """The total derivatives of some quantities, each in one of the `cases`, which are ascending.

    They come in as partial derivatives: `by_state` (quantities, nodes, 2), `by_imbalance` (quantities, islands), and
    `weights` by the injections. `weights` leaves as the total, and so does `by_state` at the held magnitudes.
    """
    nodes = len(intact.island)
    x, losses, loss_state = np.empty((nodes, 2)), np.empty((nodes, 2)), np.empty((nodes, 2))
    for at, case in enumerate(cases):
        if at == 0 or case != cases[at - 1]:
            _apply(intact, changes, case, now)
            for j in range(nodes):
                factors.free[j, 1] = states.side[case, j] != 0 and now.island[j] >= 0
                losses[j, 0] = losses[j, 1] = loss_state[j, 0] = loss_state[j, 1] = 0.0
            linearise(pattern, now, states.voltage[case], factors, x)
            for j in now.reference:
                losses[j, 0] = 1.0
            _balance_adjoint(pattern, factors, loss_state, losses, x)
        _balance_adjoint(pattern, factors, by_state[at], weights[at], x)
        # Any multiple of the loss factors may be added. The one that is, leaves no derivative by the imbalance.
        left, slope = by_imbalance[at].copy(), np.zeros(len(now.reference))
        for j in range(nodes):
            left[now.island[j]] += now.share[j] * weights[at, j, 0]
            slope[now.island[j]] += now.share[j] * losses[j, 0]
        for j in range(nodes):
            multiple = -left[now.island[j]] / slope[now.island[j]]
            for k in range(2):
                weights[at, j, k] += multiple * losses[j, k]
                by_state[at, j, k] += multiple * loss_state[j, k]
        if at + 1 == len(cases) or case != cases[at + 1]:
            _undo(intact, changes, case, now)
