"""Where a relaxed point disagrees most with the true problem, and how to split a box there."""

import numpy as np

from grid.arrays import Floats, Ints
from opf.convex.devices import convex_costs, irregular_costs
from opf.global_search.boxes import Box
from opf.global_search.relaxed import Relaxed

_AGREES_PU = 1e-7
_EDGE = 0.2  # the least share of a range that each half gets


def _disagreements(relaxed: Relaxed, best_x: Floats | None) -> tuple[Floats, Floats, Floats]:
    """In p.u. of power: of each exclusive pair, each corridor's current, and each variable's cost."""
    overlap = relaxed.solution.z[relaxed.steps.socp.program.exclusive].min(axis=1)
    return overlap, _current_disagreement(relaxed, best_x), _cost_disagreement(relaxed)


def _current_disagreement(relaxed: Relaxed, best_x: Floats | None) -> Floats:
    """(corridors,) the power absorbed beyond what the flow explains, weighted by the step's share of the gap.

    If this is 0 everywhere, the rank is 1.
    """
    socp = relaxed.steps.socp
    corridors, (w, p, q, current) = socp.corridors, relaxed.solution.z[socp.form_columns].T
    excess = np.maximum(current - (p**2 + q**2) / np.maximum(w * corridors.head_form[:, 0], 1e-12), 0)
    weight = _step_weights(relaxed, best_x)[relaxed.steps.column_step[socp.form_columns[:, 0]]]
    return abs(corridors.impedance) * excess * weight


def _step_weights(relaxed: Relaxed, best_x: Floats | None) -> Floats:
    steps = relaxed.steps
    if best_x is None:
        return np.ones(len(steps))
    count = len(best_x)
    x, linear = relaxed.solution.z[:count], steps.priced_costs(relaxed.solution.duals["links"])[:count]
    rise = linear * (best_x - x) + steps.cones.quadratic[:count] * (best_x**2 - x**2)
    gaps = np.bincount(steps.column_step[:count] + 1, rise, len(steps) + 1)[1:]
    return np.maximum(gaps / gaps.max(), 0.01) if gaps.max() > 0 else np.ones(len(steps))


def worst_corridors(relaxed: Relaxed, best_x: Floats | None, most: int) -> Ints:
    """Empty if storage or a cost disagrees more than any of them: narrower flows would not help."""
    overlap, disagreement, shortfall = _disagreements(relaxed, best_x)
    if disagreement.max(initial=0) < max(overlap.max(initial=0), shortfall.max(initial=0)):
        return np.zeros(0, int)
    worst = np.argsort(-disagreement)[:most]
    return worst[disagreement[worst] > max(0.01 * disagreement.max(initial=0), _AGREES_PU)]


def split(box: Box, relaxed: Relaxed, best_x: Floats | None) -> list[Box]:
    """Two boxes that hold all the true points of this one. None at all if no split would help."""
    socp, z = relaxed.steps.socp, relaxed.solution.z
    if not relaxed.solution.has_point:
        flows = socp.form_columns[socp.corridors.corridor, 1:3].ravel()
        widest = sorted(flows, key=lambda column: box.lower[column] - box.upper[column])[:1]
        return [half for column in widest for half in _bisect(box, column, (box.lower + box.upper)[column] / 2)]
    overlap, excess, shortfall = _disagreements(relaxed, best_x)
    largest = [values.max(initial=0) for values in (overlap, excess, shortfall)]
    if max(largest) <= _AGREES_PU:
        return []
    if largest[0] == max(largest):
        return [box.narrowed(column, upper=0) for column in socp.program.exclusive[overlap.argmax()]]
    column = (
        int(shortfall.argmax())
        if largest[2] == max(largest)
        else _loosest(box, z, socp.form_columns[excess.argmax(), :3])
    )
    return _bisect(box, column, z[column])


def _cost_disagreement(relaxed: Relaxed) -> Floats:
    """(variables,) how far each convex cost is under the true one, in p.u. of power at the highest marginal cost."""
    program = relaxed.steps.socp.program
    x, irregular, shortfall = (
        relaxed.solution.z[: len(program.lower)],
        irregular_costs(program),
        np.zeros(len(program.lower)),
    )
    if len(irregular):
        linear, quadratic, constant = convex_costs(program)
        true = (program.cost * x[:, None] ** np.arange(1, program.cost.shape[1] + 1)).sum(axis=1)
        price = max(abs(linear + 2 * quadratic * x)[irregular].max(), 1.0)
        shortfall[irregular] = (true - constant - linear * x - quadratic * x**2)[irregular] / price
    return shortfall


def _loosest(box: Box, z: Floats, columns: Ints) -> int:
    """Whichever of w, P and Q leaves the most room between the corridor's current and its cap."""
    (below, above), (w, p, q) = np.abs([z[columns] - box.lower[columns], box.upper[columns] - z[columns]]), z[columns]
    room = below * above + 0.01 * (below + above) ** 2
    low, high, s = box.lower[columns[1:]], box.upper[columns[1:]], p**2 + q**2
    least, most = (np.clip(0, low, high) ** 2).sum(), np.maximum(low**2, high**2).sum()
    room[0] = min((s - least) * below[0], (most - s) * above[0]) / w if box.lower[columns[0]] > 0 else np.inf
    return int(columns[room.argmax()])


def _bisect(box: Box, column: int, near: float) -> list[Box]:
    low, high = box.lower[column], box.upper[column]
    at = np.clip(near, low + _EDGE * (high - low), high - _EDGE * (high - low))
    return [box.narrowed(column, upper=at), box.narrowed(column, lower=at)]
