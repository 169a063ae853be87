"""How the plant carries out a commitment, and what the results say of the commitment's solves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from controllers import SetPoints
from controllers.decision import Decision
from grid.messages import joined
from opf.commitment.schedule import KeptSchedule
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from sim.output.folder import Summary


def committed(problem: HorizonProblem, schedule: KeptSchedule | None) -> HorizonProblem:
    """A problem of the true world, in which every available unit is in service, under the schedule."""
    return (
        problem if schedule is None else replace(problem, networks=schedule.networks(problem.networks, problem.edges_h))
    )


def under_commitment(
    actual: HorizonProblem, points: SetPoints, schedule: KeptSchedule | None
) -> tuple[HorizonProblem, SetPoints]:
    """The schedule overrides a controller's `running`. A unit that has tripped stays off for its minimum down time."""
    if schedule is None or np.shape(points.running) != schedule.data.decided.shape:
        return actual, points
    data, actual = schedule.data, committed(actual, schedule)
    on = actual.network.generators.in_service & data.may_run(actual.get("status_h", data.initial_h))
    return actual, replace(points, running=np.where(data.decided, on, points.running))


def with_commitments(decision: Decision, rows: list[Values]) -> Decision:
    """The decision with the rows of the `commitments` table. A day without a schedule counts as a fallback."""
    failed = [row["message"] for row in rows if row["kind"] == "daily" and row["status"] not in ("ok", "feasible")]
    if failed:
        decision = replace(decision, fallback="no_commitment", message=joined(*failed, decision.message))
    return replace(decision, commitments=tuple(rows))


def with_commitment_summary(summary: Summary, solves: pd.DataFrame) -> Summary:
    """`solves` is the `commitments` table. A run without unit commitment has no rows in it, and gains nothing."""
    if solves.empty:
        return summary
    daily = solves[solves.kind == "daily"]
    remarked = daily[~daily.message.map(lambda text: text in summary["message"])]
    notes = [f"Unit commitment at hour {row.time_h:g}: {row.message}." for row in remarked.head(3).itertuples()]
    if len(remarked) > len(notes):
        notes.append(f"The commitments table has {len(remarked) - len(notes)} more such messages.")
    return summary | {
        "notes": [*summary["notes"], *notes],
        "commitments": len(daily),
        "fast_start_commitments": len(solves) - len(daily),
        "commitment_s": solves.solve_s.sum(),
        "commitment_gap": None if daily.gap.isna().all() else daily.gap.max(),
        "ac_added_unit_h": daily.added_unit_h.sum(),
        "ac_added_cost": daily.added_cost.sum(),
    }
