"""Newton's method in θ and ln|V|, with each island's imbalance as one more unknown.

With T_ij = V_i·conj(Y_ij·V_j) and S_i = Σ_j T_ij:

    ∂S_i/∂θ_j = −j·T_ij      ∂S_i/∂θ_i = j·(S_i − T_ii)
    ∂S_i/∂ln|V_j| = T_ij     ∂S_i/∂ln|V_i| = S_i + T_ii

A held angle or magnitude takes the place of its bus's P or Q row, so the pattern never changes. The P row that a
reference bus gives up determines its island's imbalance.
"""

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.compiling import inlined, kernel, subroutine
from grid.powerflow.block_lu import factorise, substitute
from grid.powerflow.layout import Circuit, Movers, Task

_LONGEST_ANGLE_STEP_RAD = 1.5
_LONGEST_MAGNITUDE_STEP = 0.3
_MOST_RELEASES = 3  # a bus that keeps returning to its reactive limit stays there
_MOST_SWITCHING_ROUNDS = 50
# At full reactive output, yet this far above its set-point (or the reverse): the voltage has collapsed.
_UNHOLDABLE_PU = 0.01


@subroutine
def _outflow(circuit: Circuit, v: Complexes, s: Complexes) -> None:
    for j in range(len(v)):
        s[j] = circuit.y_diagonal[j] * v[j]
    for j in range(len(v)):
        for e in range(circuit.start[j], circuit.start[j + 1]):
            s[j] += circuit.y_upper[e] * v[circuit.row[e]]
            s[circuit.row[e]] += circuit.y_lower[e] * v[j]
        s[j] = v[j] * s[j].conjugate()


@subroutine
def _share(movers: Movers, imbalance: Floats, up: Floats, down: Floats, moves: Floats, slopes: Floats) -> None:
    """Spread each island's imbalance over its groups in turn, by weight within each mover's room."""
    left = np.empty(len(imbalance))
    for island in range(len(left)):
        left[island] = abs(imbalance[island])
    for group in range(len(movers.group_island)):
        island, first, end = movers.group_island[group], movers.group_start[group], movers.group_start[group + 1]
        room, sign = (up, 1.0) if imbalance[island] >= 0 else (down, -1.0)
        level, free_weight, full_before = 0.0, 0.0, -1
        while left[island] >= 0:
            full, taken, free_weight = 0, 0.0, 0.0
            for k in range(first, end):
                if room[k] <= level * movers.weight[k]:
                    full, taken = full + 1, taken + room[k]
                else:
                    free_weight += movers.weight[k]
            if free_weight == 0:
                left[island] = max(left[island] - taken, 0.0)
                break
            if full <= full_before:
                left[island] = -1.0  # settled: later groups stay still
                break
            level, full_before = max((left[island] - taken) / free_weight, level), full
        for k in range(first, end):
            moves[k] = sign * min(level * movers.weight[k], room[k])
            slopes[k] = movers.weight[k] / free_weight if free_weight > 0 and room[k] > level * movers.weight[k] else 0


@subroutine
def _set_block(blocks: Floats, i: int, by_angle: complex, by_magnitude: complex, has_p: bool, has_q: bool) -> None:
    blocks[i, 0], blocks[i, 1] = has_p * by_angle.real, has_p * by_magnitude.real
    blocks[i, 2], blocks[i, 3] = has_q * by_angle.imag, has_q * by_magnitude.imag


@subroutine
def _jacobian(
    circuit: Circuit, v: Complexes, s: Complexes, has_p: Bools, has_q: Bools, blocks: tuple[Floats, Floats, Floats]
) -> None:
    diagonal, lower, upper = blocks
    for j in range(len(v)):
        own = v[j] * (circuit.y_diagonal[j] * v[j]).conjugate()
        _set_block(diagonal, j, 1j * (s[j] - own), s[j] + own, has_p[j], has_q[j])
        diagonal[j, 0] += 0.0 if has_p[j] else circuit.scale[j]
        diagonal[j, 3] += 0.0 if has_q[j] else circuit.scale[j]
        for e in range(circuit.start[j], circuit.start[j + 1]):
            i = circuit.row[e]
            below = v[i] * (circuit.y_lower[e] * v[j]).conjugate()
            above = v[j] * (circuit.y_upper[e] * v[i]).conjugate()
            _set_block(lower, e, -1j * below, below, has_p[i], has_q[i])
            _set_block(upper, e, -1j * above, above, has_p[j], has_q[j])


@subroutine
def _reference_rows(circuit: Circuit, v: Complexes, s: Complexes, has_p: Bools, x: Floats) -> Floats:
    """The change in each reference bus's active outflow along the step x, in which its own angle is held."""
    change = np.zeros(len(circuit.reference))
    for island, j in enumerate(circuit.reference):
        change[island] = (s[j] + v[j] * (circuit.y_diagonal[j] * v[j]).conjugate()).real * x[j, 1]
    for j in range(len(v)):
        for e in range(circuit.start[j], circuit.start[j + 1]):
            i = circuit.row[e]
            if has_p[i] == has_p[j]:
                continue
            here, there, y = (j, i, circuit.y_upper[e]) if has_p[i] else (i, j, circuit.y_lower[e])
            if circuit.island[here] >= 0:
                term = v[here] * (y * v[there]).conjugate()
                change[circuit.island[here]] += term.imag * x[there, 0] + term.real * x[there, 1]
    return change


@subroutine
def _step(
    circuit: Circuit,
    v: Complexes,
    s: Complexes,
    has_p: Bools,
    has_q: Bools,
    needed: Complexes,
    response: Complexes,
    imbalance: Floats,
) -> None:
    """Move v and the imbalance to remove the mismatch `needed`. `response` is the injection per unit of imbalance."""
    nodes, entries = len(v), len(circuit.row)
    diagonal, lower, upper = np.empty((nodes, 4)), np.empty((entries, 4)), np.empty((entries, 4))
    _jacobian(circuit, v, s, has_p, has_q, (diagonal, lower, upper))
    factorise(circuit.start, circuit.row, circuit.scale, diagonal, lower, upper)
    x, along = np.empty((nodes, 2)), np.empty((nodes, 2))
    for j in range(nodes):
        x[j, 0], x[j, 1] = -needed[j].real * has_p[j], -needed[j].imag * has_q[j]
        along[j, 0], along[j, 1] = response[j].real * has_p[j], response[j].imag * has_q[j]
    substitute(circuit.start, circuit.row, diagonal, lower, upper, x)
    substitute(circuit.start, circuit.row, diagonal, lower, upper, along)
    extra, per_unit = _reference_rows(circuit, v, s, has_p, x), _reference_rows(circuit, v, s, has_p, along)
    for island, j in enumerate(circuit.reference):
        extra[island] = (extra[island] + needed[j].real) / (response[j].real - per_unit[island])
    longest = 1.0
    for j in range(nodes):
        if circuit.island[j] >= 0:
            x[j, 0] += extra[circuit.island[j]] * along[j, 0]
            x[j, 1] += extra[circuit.island[j]] * along[j, 1]
            longest = max(longest, abs(x[j, 0]) / _LONGEST_ANGLE_STEP_RAD, abs(x[j, 1]) / _LONGEST_MAGNITUDE_STEP)
    for j in range(nodes):
        angle = has_p[j] * x[j, 0] / longest
        v[j] *= (1 + has_q[j] * x[j, 1] / longest) * complex(np.cos(angle), np.sin(angle))
    for island in range(len(extra)):
        imbalance[island] += extra[island] / longest


@subroutine
def _switch(
    circuit: Circuit,
    v: Complexes,
    q: Floats,
    setpoint: Floats,
    q_range: Floats,
    limited: Ints,
    releases: Ints,
    margin: float,
) -> bool:
    """Hold regulating buses at a reactive limit that they pass, and release those whose voltage has recovered.

    A round holds buses on one side only, that of the worst excess, since that often cures the other. An island that
    would be left with no bus to regulate gets back those held on the other side.
    """
    free = np.empty(len(v), np.bool_)
    side, worst = 0, margin
    for j in range(len(v)):
        free[j] = setpoint[j] > 0 and limited[j] == 0
        above, below = q[j] - q_range[j, 1], q_range[j, 0] - q[j]
        if free[j] and max(above, below) > worst:
            side, worst = 1 if above > below else -1, max(above, below)
    regulated, switched = np.zeros(len(circuit.reference), np.bool_), side != 0
    for j in range(len(v)):
        if free[j] and side * (q[j] - q_range[j, (side + 1) // 2]) > margin:
            limited[j] = side
        elif free[j]:
            regulated[circuit.island[j]] = True
    for j in range(len(v)):
        if limited[j] != 0 and not free[j] and releases[j] < _MOST_RELEASES:
            recovered = limited[j] * (abs(v[j]) - setpoint[j]) > margin
            if recovered or (limited[j] == -side and not regulated[circuit.island[j]]):
                v[j] *= setpoint[j] / abs(v[j])
                limited[j], releases[j], switched = 0, releases[j] + 1, True
    return switched


@inlined
def _solve_case(
    task: Task, injection: Complexes, up: Floats, down: Floats, v: Complexes, q: Floats, moves: Floats
) -> tuple[float, int]:
    circuit, movers, regulates, q_range, tolerance, max_iterations = task
    nodes = len(v)
    s, needed, response = np.empty(nodes, np.complex128), np.empty(nodes, np.complex128), np.empty(nodes, np.complex128)
    has_p, has_q = np.empty(nodes, np.bool_), np.empty(nodes, np.bool_)
    limited, releases, setpoint = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(nodes)
    imbalance, slopes = np.zeros(len(circuit.reference)), np.zeros(len(moves))
    _outflow(circuit, v, s)
    for j in range(nodes):
        island = circuit.island[j]
        has_p[j] = island >= 0 and circuit.reference[island] != j
        setpoint[j] = abs(v[j]) if regulates[j] else 0.0
        if island >= 0:
            imbalance[island] += (s[j] - injection[j]).real
    iterations, since_switch, rounds = 0, 0, 0
    while True:
        _share(movers, imbalance, up, down, moves, slopes)
        for j in range(nodes):
            needed[j], response[j] = s[j] - injection[j], 0
        for k, j in enumerate(movers.node):
            needed[j] -= movers.direction[k] * moves[k]
            response[j] += movers.direction[k] * slopes[k]
        mismatch = 0.0
        for j in range(nodes):
            has_q[j] = circuit.island[j] >= 0 and (limited[j] != 0 or not regulates[j])
            if regulates[j]:
                q[j] = needed[j].imag if limited[j] == 0 else q_range[j, (limited[j] + 1) // 2]
                needed[j] -= 1j * q[j]
            size = abs(needed[j].real) + abs(needed[j].imag)
            if not size < np.inf:
                return np.inf, iterations
            mismatch = max(mismatch, size)
        if mismatch <= tolerance:
            if not _switch(circuit, v, q, setpoint, q_range, limited, releases, 10 * tolerance):
                for j in range(nodes):
                    if limited[j] * (abs(v[j]) - setpoint[j]) > _UNHOLDABLE_PU:
                        return np.inf, iterations
                return mismatch, iterations
            since_switch, rounds = 0, rounds + 1
            if rounds > _MOST_SWITCHING_ROUNDS:
                return np.inf, iterations
        elif since_switch == max_iterations:
            return mismatch, iterations
        else:
            _step(circuit, v, s, has_p, has_q, needed, response, imbalance)
            iterations, since_switch = iterations + 1, since_switch + 1
        _outflow(circuit, v, s)


@kernel
def solve_cases(
    task: Task, injection: Complexes, up: Floats, down: Floats, v: Complexes
) -> tuple[Floats, Floats, Floats, Ints]:
    """Solve each row of `injection` from that row of `v`, in place.

    Returns the reactive output at regulating nodes, the movers' moves, the mismatch and the iterations.
    """
    q, moves = np.zeros(v.shape), np.zeros(up.shape)
    mismatch, iterations = np.zeros(len(v)), np.zeros(len(v), np.int64)
    for k in range(len(v)):
        mismatch[k], iterations[k] = _solve_case(task, injection[k], up[k], down[k], v[k], q[k], moves[k])
    return q, moves, mismatch, iterations
