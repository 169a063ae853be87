"""A run's message: what happened, where and when, once for each cause, and then what might help.

It is written from the `steps` and `trips` tables. What the solvers said stays in the `message` column.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from textwrap import shorten

import numpy as np
import pandas as pd

from grid.messages import duration, listed
from scenarios.world import World
from sim.recording.recorder import TROUBLES
from sim.recording.remedies import remedies
from sim.recording.tolerances import DEGRADED_MW, TOLERANCE_PU
from sim.recording.wording import clock

_MOST_CAUSES = 3  # sets of events that get a sentence of their own
_OTHER_EVENTS = "other events"
_OUTCOMES = {
    ("power_flow", "redispatched"): "the set-points had to be changed for the power flow to have a solution",
    ("power_flow", "generator_tripped"): "a generator was cut off from all load, could not balance and was tripped",
    ("power_flow", "shed_load"): "the power flow had no solution until load was cut off",
    ("power_flow", "blackout"): "an island with no power-flow solution was blacked out",
    ("fallback", "soft_limits"): "no plan kept every limit, so the limits were made soft",
    ("fallback", "fresh_start"): "a solve failed and was repeated from a fresh start",
    ("fallback", "last_plan"): "no plan was found, so the last one was followed",
    ("fallback", "safe_dispatch"): "no plan was found, so the safe dispatch was applied",
    ("fallback", "no_day_plan"): "no day plan was found for storage to follow",
    ("fallback", "no_commitment"): "the unit commitment found no schedule",
    ("fallback", "unsecured"): "the plan did not withstand every scenario or outage",
}


@dataclass(frozen=True, eq=False)
class _Trouble:
    size: pd.Series  # in each step; 0 where it is absent
    clause: Callable[[pd.DataFrame], str]  # for some of the steps that have it


def run_message(world: World, steps: pd.DataFrame, trips: pd.DataFrame, step_h: float) -> str:
    """Empty for a run that is `ok` and broke no limit."""
    sentences = [*_by_cause(world, steps, step_h), _broken_limits(world, steps, step_h), _worst_trip(world, trips)]
    return " ".join(filter(None, [*sentences, *remedies(world, steps, trips)]))


def _troubles(steps: pd.DataFrame, step_h: float) -> Iterator[_Trouble]:
    for column, what in reversed(TROUBLES.items()):
        yield _Trouble(steps[column].where(steps[column] > DEGRADED_MW, 0.0), partial(_energy, column, what, step_h))
    for column, normal in (("power_flow", "converged"), ("fallback", "")):
        for value in steps[column][steps[column] != normal].unique():
            yield _Trouble(1.0 * (steps[column] == value), partial(_outcome, column, value))


def _energy(column: str, what: str, step_h: float, rows: pd.DataFrame) -> str:
    mwh = step_h * rows[column].sum()
    text = f"{mwh:,.{1 if mwh >= 10 else 3}f} MWh {what}"
    if column != "unserved_mw" or not (buses := rows.unserved_buses.max()) > 0:
        return text
    leading = rows.groupby("most_unserved_bus").unserved_mw.sum().drop(0, errors="ignore").sort_values(ascending=False)
    if buses > 1:
        return f"{text} at up to {buses:.0f} buses (most at bus {leading.index[0]:.0f})"
    return f"{text} at bus{'es' * (len(leading) > 1)} {listed((f'{bus:.0f}' for bus in leading.index), 3)}"


def _outcome(column: str, value: str, rows: pd.DataFrame) -> str:
    text = _OUTCOMES.get((column, value), f"the controller fell back on {value}")
    if column != "fallback":
        return text
    # A crash, or the reason that a user's own controller gives, is a cause rather than a solver's detail.
    is_solver = (column, value) in _OUTCOMES and value != "no_commitment"
    pattern = r"(the solver raised .*?)(?:; then |$)" if is_solver else "(.+)"
    if value == "unsecured":  # which one it was is what the user needs to know
        pattern = r"((?:scenario \d|the outage of ).*?(?:cannot be|was not) met)"
    if len(reasons := rows.message.str.extract(pattern, expand=False).dropna()):
        return f"{text} ({shorten(reasons.iloc[0], 200, placeholder=' …')})"
    late = rows.message.str.contains("overran|time limit").any()
    return text + " (a solve overran controller.time_limit_s)" * bool(late)


def _by_cause(world: World, steps: pd.DataFrame, step_h: float) -> Iterator[str]:
    """Events are blamed for a trouble only where it is much worse than in any step without them."""
    troubles = [trouble for trouble in _troubles(steps, step_h) if trouble.size.any()]
    if not troubles:
        return
    events = _events_in_force(world, steps)
    blamed = [events.where(t.size > 2 * t.size[events == ""].to_numpy().max(initial=0), "") for t in troubles]
    named = pd.concat([cause[cause != ""] for cause in blamed]).value_counts().index[:_MOST_CAUSES]
    groups: dict[tuple[str, int], list[tuple[_Trouble, pd.DataFrame]]] = {}
    for trouble, cause in zip(troubles, blamed, strict=True):
        cause = cause.where(cause.isin([*named, ""]), _OTHER_EVENTS)[trouble.size > 0]
        for name, rows in steps[trouble.size > 0].groupby(cause):
            # Without an event, troubles share a sentence only if they fall in the very same steps.
            together = hash(tuple(rows.step)) if name == "" else 0
            groups.setdefault((str(name), together), []).append((trouble, rows))
    for (name, _), members in sorted(groups.items(), key=lambda group: min(rows.step.min() for _, rows in group[1])):
        when = _span(world, np.unique(np.concatenate([rows.time_h for _, rows in members])), step_h)
        first, *others = (trouble.clause(rows) for trouble, rows in members)
        yield f"{when}, {f'with {name}, ' * bool(name)}{first}."
        yield from (f"{clause[0].upper()}{clause[1:]}." for clause in others)


def _events_in_force(world: World, steps: pd.DataFrame) -> pd.Series:
    """In each step, such as "branch 7 (3–24) out"."""

    def in_force(time_h: float) -> str:
        texts = [event.description for event in world.events if event.overlaps(time_h, time_h)]
        texts = [text[0].lower() + text[1:] for text in texts]
        return listed((text.replace(" steps ", " stepped ").replace(" drops ", " down ") for text in texts), 2)

    return steps.time_h.map(in_force)


def _span(world: World, starts_h: np.ndarray, step_h: float) -> str:
    first, last, hours = clock(world, starts_h[0]), clock(world, starts_h[-1] + step_h), len(starts_h) * step_h
    if first.partition(" on ")[2] == last.partition(" on ")[2]:
        first = first.partition(" on ")[0]
    if starts_h[-1] - starts_h[0] < hours - step_h / 2:
        return f"From {first} to {last}" if first != last else f"For {duration(hours)} from {first}"
    return f"For {duration(hours)} " + (f"between {first} and {last}" if first != last else f"of the day from {first}")


def _broken_limits(world: World, steps: pd.DataFrame, step_h: float) -> str:
    """The worst of each kind."""

    def ramp(_: World, row: pd.Series) -> str:
        return f"a generator passed its ramp limit by {row.ramp_violation_mva:,.3g} MW or Mvar"

    def angle(_: World, row: pd.Series) -> str:
        return f"an angle limit was passed by {row.angle_violation_deg:.3g}°"

    steps = steps.assign(overloaded_pct=steps.max_loading_pct.where(steps.overload_mva > 0, 0))
    kinds = {"overloaded_pct": _overload, "voltage_violation_pu": _voltage}
    kinds |= {"angle_violation_deg": angle, "ramp_violation_mva": ramp}
    worst = [(words, steps.loc[steps[column].idxmax()]) for column, words in kinds.items() if steps[column].max() > 0]
    clauses = "; ".join(f"at {clock(world, row.time_h)} {words(world, row)}" for words, row in worst)
    hours = step_h * (steps.violations > 0).sum()
    return f"Limits were broken for {duration(hours)}{': ' * bool(clauses)}{clauses}." if hours else ""


def _overload(world: World, row: pd.Series) -> str:
    """Steps that an earlier version wrote do not say where."""
    known = row.max_loading_branch > 0
    branch = f"branch {world.network.branch_label(int(row.max_loading_branch) - 1)}" if known else "a branch"
    return f"{branch} was loaded to {row.max_loading_pct:.{1 if row.max_loading_pct >= 100.5 else 2}f}%"


def _voltage(_: World, row: pd.Series) -> str:
    bus, size = row.voltage_violation_bus, f"{row.voltage_violation_pu:.4f} p.u."
    if bus == row.min_vm_bus != row.max_vm_bus and row.min_vm_pu < 1:
        return f"bus {bus:.0f} fell to {row.min_vm_pu:.3f} p.u., {size} under its limit"
    if bus == row.max_vm_bus != row.min_vm_bus and row.max_vm_pu > 1:
        return f"bus {bus:.0f} rose to {row.max_vm_pu:.3f} p.u., {size} over its limit"
    return f"{f'bus {bus:.0f}' if bus == bus else 'a bus'} was {size} outside its voltage limits"


def _worst_trip(world: World, trips: pd.DataFrame) -> str:
    """The trip that went furthest beyond a limit, if any did. 0.1 p.u. counts as much as an overload of 100%."""
    overload = (trips.max_loading_pct / 100 - 1).where(trips.max_loading_pct > 100 * (1 + TOLERANCE_PU), 0)
    voltage = trips.voltage_violation_pu.where(trips.voltage_violation_pu > TOLERANCE_PU, 0)
    severity = overload + 10 * voltage + 1e3 * (trips.power_flow == "collapsed")
    if not severity.max() > 0:
        return ""
    row = trips.loc[at := severity.idxmax()]
    events = listed((text[0].lower() + text[1:] for text in trips.event[trips.step == row.step]), 2)
    clauses = [words(world, row) for words, size in ((_overload, overload), (_voltage, voltage)) if size[at] > 0]
    what = f"the voltage would collapse near bus {row.min_vm_bus:.0f}" if row.power_flow == "collapsed" else None
    return f"At {clock(world, row.time_h)}, with {events} and before any redispatch, {what or ', and '.join(clauses)}."
