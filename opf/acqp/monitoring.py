"""Only the branch limits that are near binding enter the QP, as L* does in the papers. The set only grows."""

import numpy as np

from grid.arrays import Floats, Ints
from opf.acqp import derivatives
from opf.acqp.iterate import Iterate
from opf.acqp.memory import extended
from opf.acqp.model import Evaluation, Model

# Well under the papers' 95%: a limit that is met from inside costs no iterations, and one that is overshot does.
LOADING = 0.7


def loaded_limits(model: Model, u: Floats, at: Evaluation) -> Ints:
    found = np.empty(model.monitored.size, np.int64)
    return found[: derivatives.limits_near(model.grids, model.state(u), at.mutual, LOADING, model.monitored, found)]


def monitor(model: Model, u: Floats, at: Evaluation, positions: Ints) -> Floats:
    """Add these limits to the model. Returns how far inside each of them the point is.

    A soft limit that is broken gets that violation in u, and so is only just met.
    """
    model.add_limits(positions)
    added = model.limits[len(model.limits) - len(positions) :]
    excess = np.empty(len(added))
    derivatives.limit_excess(model.grids, model.state(u), at.mutual, added, excess)
    margin = -excess
    if model.eased.branch is None:
        return margin
    violations = model.eased.branch.ravel()[positions]
    u[model.states + violations] = np.minimum(margin, 0) / model.columns.value[model.columns.start[violations]]
    return np.maximum(margin, 0)


def slack_on_path(margin: Floats, size: Floats, barrier: float) -> Floats:
    """A new limit's slack: its margin, or as much as it is overshot by, but never so little that it blocks a step."""
    return np.maximum(abs(margin), np.minimum(np.sqrt(barrier), 0.1 * size + 1e-3))


def monitor_loaded(model: Model, point: Iterate, at: Evaluation) -> Evaluation:
    """Add the limits that have come near, each with a slack on the central path."""
    positions = loaded_limits(model, point.u, at)
    if not len(positions):
        return at
    barrier, point.u = point.barrier, point.u.copy()
    margin = monitor(model, point.u, at, positions)
    if model.eased.branch is not None:
        margin = _ease_on_path(model, point, model.eased.branch.ravel()[positions], margin)
    block, branch, kind = model.limits[-len(positions) :].T
    size = abs(model.grids.limit[model.grids.variant[block], branch, kind])
    slack = slack_on_path(margin, size, barrier)
    point.add_slacks(slack, barrier / slack)
    point.y = extended(point.y, barrier / slack)
    return at._replace(mismatch=extended(at.mismatch, slack - margin))


def _ease_on_path(model: Model, point: Iterate, violations: Ints, margin: Floats) -> Floats:
    """Start the violations of new soft limits near 0, as if they were hard. Returns the margins that are left."""
    variables, price = model.states + violations, model.cost[violations, 0]
    least = point.barrier / price
    margin = margin + (point.u[variables] - least) * model.columns.value[model.columns.start[violations]]
    point.u[variables] = least
    point.add_bounds(variables, np.ones(len(least)), least, price)
    return margin
