"""Secure solves on soft limits: each limit that the horizon alone must break is moved, and is hard from then on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.arrays import Floats
from grid.messages import joined
from opf.horizon.assessment import with_violations
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.soft import Violation
from opf.model.solution import Solution

_ROOM = 1.01  # the least violation leaves a single point, and an interior-point method needs an interior


def eased_problem(problem: HorizonProblem, violations: Sequence[Violation]) -> HorizonProblem:
    """The hard problem whose limits allow these violations."""

    def sizes(kind: str, count: int) -> Floats:
        size = np.zeros((problem.steps, count))
        for each in violations:
            if each.kind == kind:
                size[each.step, each.index] = _ROOM * each.size
        return size

    networks, first = list(problem.networks), problem.network
    high, low = (sizes(kind, len(first.buses)) for kind in ("high_voltage", "low_voltage"))
    overload, angle = sizes("overload", len(first.branches)), np.radians(sizes("angle", len(first.branches)))
    for step in {each.step for each in violations}:
        buses, branches = networks[step].buses, networks[step].branches
        buses = replace(buses, vm_min_pu=buses.vm_min_pu - low[step], vm_max_pu=buses.vm_max_pu + high[step])
        least, most = branches.angle_min_rad - angle[step], branches.angle_max_rad + angle[step]
        branches = replace(
            branches, rating_mva=branches.rating_mva + overload[step], angle_min_rad=least, angle_max_rad=most
        )
        networks[step] = replace(networks[step], buses=buses, branches=branches)
    ramps = problem.ramps
    if ramps is not None:
        hours = np.maximum(np.bincount(problem.control_steps, problem.step_h), ramps.control_step_h).min()
        p, q = (sizes(kind, len(first.generators)).max(axis=0) / hours for kind in ("ramp", "reactive_ramp"))
        reactive = None if ramps.q_mvar_per_h is None else ramps.q_mvar_per_h + q
        ramps = replace(ramps, p_mw_per_h=ramps.p_mw_per_h + p, q_mvar_per_h=reactive)
    return replace(problem, networks=tuple(networks), ramps=ramps, soft=None)


def on_soft_limits(problem: HorizonProblem, secured: Solution, alone: Solution, options: SolveOptions) -> Solution:
    """The solution of `eased_problem`, with its violations of the problem's own limits."""
    if not alone.violations:
        return secured
    beyond = {name: _ROOM * values for name, values in alone.dispatch.others.items() if name.startswith("beyond_ramp")}
    message = joined(secured.message, "security is judged by the limits as they gave way")
    secured = replace(secured, dispatch=secured.dispatch.changed(**beyond), message=message)
    if alone.details.get("model") != "dc":
        return with_violations(problem, secured, options)
    objective = secured.objective + alone.violation_penalty  # a DC plan has no voltages to recompute them from
    return replace(secured, objective=objective, violations=alone.violations, violation_penalty=alone.violation_penalty)
