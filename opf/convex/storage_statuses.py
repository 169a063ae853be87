"""Chooses whether each unit charges or discharges in a DC plan, by a mixed-integer LP in HiGHS."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from grid.arrays import Floats, Ints
from opf.convex.cones import ConeProgram, sparse_rows, widened

_NODES = 200  # a limit on work, not time, so that a run repeats
_TANGENTS = 9


def choose_idle(program: ConeProgram, pairs: Ints, points: list[Floats]) -> Ints | None:
    """The variable of each pair to hold at 0; None if no choice was found.

    Quadratic costs are replaced by their tangents, across each range and at `points`.
    """
    count, curved = len(program.linear), np.flatnonzero(program.quadratic)
    squares, switches = count + np.arange(len(curved)), count + len(curved) + np.arange(len(pairs))
    width, limits = count + len(curved) + len(pairs), program.upper[pairs]
    rows = [
        LinearConstraint(widened(c.matrix, width), -c.offset, -c.offset if c.cone == "zero" else np.inf)
        for c in program.constraints.values()
    ]
    row = np.arange(pairs.size).reshape(pairs.shape)
    either = sparse_rows((pairs.size, width), [(row, pairs, 1.0), (row, switches[:, None], limits * [-1, 1])])
    rows.append(LinearConstraint(either, ub=(limits * [0, 1]).ravel()))
    across = np.linspace(program.lower[curved].clip(min=-1e3), program.upper[curved].clip(max=1e3), _TANGENTS)
    at = np.vstack([across, *(point[curved] for point in points)])
    row = np.arange(at.size).reshape(at.shape)
    rows.append(
        LinearConstraint(
            sparse_rows((at.size, width), [(row, curved, 2 * at), (row, squares, -1.0)]), ub=at.ravel() ** 2
        )
    )
    found = milp(
        np.concatenate([program.linear, program.quadratic[curved], np.zeros(len(pairs))]),
        integrality=np.arange(width) >= count + len(curved),
        bounds=Bounds(
            np.pad(program.lower, (0, width - count)),
            np.concatenate([program.upper, np.full(len(curved), np.inf), np.ones(len(pairs))]),
        ),
        constraints=rows,
        options={"node_limit": _NODES, "mip_rel_gap": 1e-6},
    )
    return None if found.x is None else np.where(found.x[switches] > 0.5, pairs[:, 1], pairs[:, 0])
