"""The figures of a secure solve, for summaries and tables."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import pandas as pd

from grid.arrays import Floats
from grid.messages import joined
from opf.model.options import SolveOptions
from opf.model.solution import Solution
from opf.secure.contingency_screening import violation_rates
from opf.secure.guarantee import violation_bound
from opf.secure.search import SecureSolution

_REASONS_IN_MESSAGE = 3
# The columns of a step whose plan came from a fallback. Without a guarantee, the bound on a probability is 1.
NO_SECURITY = {
    "reserve_mw": 0.0,
    "reserve_cost_per_h": 0.0,
    "scenarios": 0.0,
    "support_scenarios": 0.0,
    "violation_bound": 1.0,
    "binding_outages": 0.0,
    "unsecured": 1.0,
}


def reported(result: SecureSolution, beta: float, options: SolveOptions, fresh_mw: Floats | None) -> Solution:
    """The solution, with `details["security"]`. The violation rate is measured on `fresh_mw`."""
    solution, last, network = result.solution, result.last, result.step.network
    unsecured = list(result.unsecured.values())
    if result.unmet_scenarios and solution.usable:
        unsecured.insert(0, f"{result.unmet_scenarios} of {len(result.step.requirement.wind_mw)} scenarios are not met")
    details: dict[str, Any] = {
        "reserve_mw": result.reserve_mw.tolist(),
        "reserve_cost": last.reserve_cost,
        "reserve_cost_per_h": last.reserve_cost / float(result.step.problem.step_h[0]),
        "unsecured": unsecured,
        "rounds": [
            {
                "added": ", ".join(added.describe(network) for added in each.added) or None,
                "objective": each.objective,
                "violated": each.violated,
            }
            for each in result.rounds
        ],
    }
    if result.step.requirement.outages:
        details |= _outage_details(result)
    if len(result.step.requirement.wind_mw):
        details |= _scenario_details(result, beta)
        if fresh_mw is not None and len(fresh_mw) and solution.usable:
            details |= _measured(result, fresh_mw, options.limit_tolerance_pu)
    more = [f"{len(unsecured) - _REASONS_IN_MESSAGE} more"] * (len(unsecured) > _REASONS_IN_MESSAGE)
    message = joined(solution.message, *unsecured[:_REASONS_IN_MESSAGE], *more)
    return replace(solution, message=message, details=solution.details | {"security": details})


def _outage_details(result: SecureSolution) -> dict[str, Any]:
    def named(outages: Any) -> list[str]:
        return [outage.describe(result.step.network) for outage in dict.fromkeys(outages) if outage is not None]

    return {
        "outage_formulation": "linearised" if result.linearised else "exact",
        "secured_outages": len(result.secured),
        "binding_outages": named(result.binding),
        "islanding_outages": named(result.islanding),
        "unsecured_outages": named(disturbance.outage for disturbance in result.unsecured),
    }


def _scenario_details(result: SecureSolution, beta: float) -> dict[str, Any]:
    count, support = len(result.step.requirement.wind_mw), result.support
    holds = result.solution.usable and not result.unmet_scenarios
    return {
        "scenarios": count,
        "support_scenarios": len(support),
        "support": [scenario + 1 for scenario in support],
        "violation_bound": violation_bound(count, len(support), beta) if holds else None,
        "violation_rate": None,
        "validation_scenarios": 0,
    }


def _measured(result: SecureSolution, fresh_mw: Floats, tolerance_pu: float) -> dict[str, Any]:
    """By AC power flow, whichever model made the dispatch."""
    began = perf_counter()
    checked = (result.step, result.solution.dispatch, result.last.policy, result.secured, fresh_mw)
    rate, by_limit = violation_rates(*checked, "ac", tolerance_pu)
    details = {"violation_rate": rate, "violation_rate_by_limit": by_limit, "validation_scenarios": len(fresh_mw)}
    if result.step.requirement.model == "dc":
        details["dc_violation_rate"] = violation_rates(*checked, "dc", tolerance_pu)[0]
    return details | {"validation_s": perf_counter() - began}


def solve_summary(solution: Solution) -> dict[str, Any]:
    """Every figure goes to the summary's top level. `security` keeps the set-points alone."""
    details, policy = solution.details.get("security"), solution.policy
    if details is None or policy is None:
        return {}
    set_points = vars(policy) | {"reserve_mw": details["reserve_mw"]}
    held = {"reserve_mw": sum(details["reserve_mw"]), "security": set_points}
    return details | (held if solution.usable else dict.fromkeys(held))


def step_columns(solution: Solution) -> dict[str, float]:
    """A step with no scenarios, or with some that are not met, has no guarantee: its bound is 1."""
    details = solution.details["security"]
    bound = details.get("violation_bound")
    return {
        "reserve_mw": float(sum(details["reserve_mw"])),
        "reserve_cost_per_h": details["reserve_cost_per_h"],
        "scenarios": details.get("scenarios", 0),
        "support_scenarios": details.get("support_scenarios", 0),
        "violation_bound": 1.0 if bound is None else bound,
        "binding_outages": len(details.get("binding_outages", ())),
        "unsecured": len(details["unsecured"]),
    }


def outages_so_far(named: dict[str, list[str]], attempts: Sequence[Solution]) -> dict[str, list[str]]:
    """The outages that some step of a run has not been secured against, by the reason."""
    details = attempts[-1].details.get("security", {}) if attempts else {}
    keys = [key for key in ("islanding_outages", "unsecured_outages") if key in details]
    return named | {key: list(dict.fromkeys([*named.get(key, ()), *details[key]])) for key in keys}


def run_summary(steps: pd.DataFrame, with_scenarios: bool) -> dict[str, Any]:
    """The support size and the bound are those of the worst step. A step with no plan has `NO_SECURITY`."""
    if "unsecured" not in steps:  # a subclass may leave these columns out
        return {}
    summary = {"mean_reserve_mw": steps.reserve_mw.mean(), "unsecured_steps": (steps.unsecured > 0).sum()}
    if with_scenarios:
        summary |= {key: int(steps[key].max()) for key in ("scenarios", "support_scenarios")}
        summary["violation_bound"] = steps.violation_bound.max()
    return summary
