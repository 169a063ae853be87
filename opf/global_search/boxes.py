"""The relaxation within a box on its variables, and the cuts that make it exact as the box shrinks."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats, Ints
from opf.convex.cones import ConeProgram, Constraint, bound_rows
from opf.convex.socp import Relaxation
from opf.global_search.sdp import Semidefinite


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats  # (columns of the relaxation,)
    upper: Floats

    def narrowed(self, column: int, lower: float = -np.inf, upper: float = np.inf) -> "Box":
        box = Box(self.lower.copy(), self.upper.copy())
        box.lower[column], box.upper[column] = max(lower, self.lower[column]), min(upper, self.upper[column])
        return box


def root_box(sdp: Semidefinite) -> Box:
    """The program's own limits, and the flows that they allow."""
    socp, corridors = sdp.socp, sdp.socp.corridors
    lower, upper = socp.cone_program.lower.copy(), socp.cone_program.upper.copy()
    most = corridors.greatest_current(socp.region) * socp.region.vm_max[corridors.tail] / abs(corridors.tap)
    lower[socp.form_columns[:, 1:3]], upper[socp.form_columns[:, 1:3]] = -most[:, None], most[:, None]
    return Box(lower, upper)


def relax_within(sdp: Semidefinite, box: Box) -> tuple[Relaxation, ConeProgram]:
    """The SDP with its cuts. Every point of the box that the program allows satisfies them."""
    socp, root = sdp.socp, root_box(sdp)
    count, w, flows = len(socp.program.lower), socp.w_columns, socp.form_columns[:, 1:3]
    program = replace(socp.program, lower=box.lower[:count], upper=box.upper[:count])
    region = replace(socp.region, vm_min=np.sqrt(box.lower[w]), vm_max=np.sqrt(box.upper[w]))
    socp = replace(socp, program=program, region=region)
    raised, lowered = box.lower[flows] > root.lower[flows], box.upper[flows] < root.upper[flows]
    capped = (raised | lowered).any(axis=1) & (region.vm_min[socp.corridors.tail] > 0)
    cuts = {
        "flow ranges": bound_rows(box.lower, box.upper, flows[raised], flows[lowered]),
        "current caps": _current_caps(socp, box, np.flatnonzero(capped)),
        "rated currents": _rated_currents(socp),
    }
    return socp, replace(socp.cone_program, constraints=socp.cone_program.constraints | sdp.cones | cuts)


def _current_caps(socp: Relaxation, box: Box, capped: Ints) -> Constraint:
    """The side of L = s/u, with s = P² + Q², that the cone leaves out.

    At either end u′ of u's range, s/u ≤ s/u′ + s′·(u′ − u)/(u_min·u_max), where s′ is the least s at the lower end and
    the greatest at the upper. P² and Q² are at most their chords.
    """
    columns, ratio = socp.form_columns[capped], socp.corridors.head_form[capped, :1]
    low, high = box.lower[columns[:, 1:3]], box.upper[columns[:, 1:3]]
    u = ratio * np.stack([box.lower[columns[:, 0]], box.upper[columns[:, 0]]], axis=1)
    s = np.stack([np.clip(0, low, high) ** 2, np.maximum(low**2, high**2)], axis=1).sum(axis=2)
    slope = s / u.prod(axis=1, keepdims=True)
    forms = np.dstack([-slope * ratio, (low + high)[:, None] / u[..., None], -np.ones_like(u)])
    offset = slope * u - (low * high).sum(axis=1, keepdims=True) / u
    scale = np.maximum(s[:, 1:], 1e-2)
    return Constraint("nonnegative", socp.rows(forms / scale[..., None], capped), (offset / scale).ravel())


def _rated_currents(socp: Relaxation) -> Constraint:
    """At each end of a branch with a hard rating, |I|² ≤ rating²/w, and 1/w is at most its chord."""
    corridors, rated = socp.corridors, socp.rated[np.isfinite(socp.corridors.rating[socp.rated])]
    corridor, ends = corridors.corridor[rated], corridors.ends[rated]
    y = corridors.stacked("admittances")[corridors.branch[rated]].reshape(-1, 2, 2)
    y_tail, y_head = np.moveaxis(np.where(corridors.forward[rated, None, None], y, y[..., ::-1]), -1, 0)
    tap, z = corridors.tap[corridor, None], corridors.impedance[corridor, None]
    a, b = y_tail * tap + y_head, -y_head * z  # I = a·V_tail/t + b·(the current in z)
    cross = 2 * a * b.conj()
    current = np.stack([abs(a / tap) ** 2, cross.real, -cross.imag, abs(b) ** 2], axis=-1)
    at_tail = (ends == corridors.tail[corridor, None])[..., None]
    w = np.where(at_tail, corridors.tail_form[corridor, None], corridors.head_form[corridor, None])
    low, high = socp.region.vm_min[ends] ** 2, socp.region.vm_max[ends] ** 2
    forms = -current * (low * high / corridors.rating[rated, None] ** 2)[..., None] - w
    return Constraint("nonnegative", socp.rows(forms, corridor), (low + high).ravel())
