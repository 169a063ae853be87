"""The generators' commitment data: the case's own, what the generator table says, and what is assumed for the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.cases import Case
from grid.commitment import CommitmentData, padded_categories
from grid.messages import listed
from grid.network import Network
from opf.model.problem import Ramps
from scenarios.config.root import Config
from scenarios.config.sections.network import DispatchRow, GeneratorRow
from scenarios.world.adjustments import GeneratorRows, overridden

_KEYS = ("must_run", "min_up_h", "min_down_h", "shutdown_cost", "startup_mw", "shutdown_mw", "initial_h", "initial_mw")
_ONLY_FOR_COMMITMENT = [key for key in GeneratorRow.model_fields if key not in DispatchRow.model_fields]


def build_commitment(
    config: Config, case: Case, network: Network, rows: GeneratorRows, scheduled: Ints, ramps: Ramps | None
) -> tuple[CommitmentData | None, list[str]]:
    """The data and its notes. `scheduled` lists the generators that a commitment table rules."""
    if (settings := config.unit_commitment) is None:
        given = [key for key in _ONLY_FOR_COMMITMENT if any(getattr(row, key, None) is not None for _, row in rows)]
        notes = [f"generators.table: {listed(given)} count only with unit_commitment: true."] * bool(given)
        if case.commitment is not None and config.generators.commitment is None:
            notes.append(
                "Every unit runs all day: the network's commitment data count only with unit_commitment: true."
            )
        return None, notes
    fleet, count = network.generators, len(network.generators)
    costs = {key: np.maximum(getattr(case, key), 0) for key in ("startup_cost", "shutdown_cost")}
    data = case.commitment or CommitmentData.of(count, **costs)
    changes: dict[str, Any] = {key: overridden(getattr(data, key), rows, key) for key in _KEYS}
    data = replace(data, **changes, **_startup_categories(data, rows))

    decided = fleet.in_service & ~network.is_converter & (fleet.p_min_mw >= 0) & (fleet.p_max_mw > 0)
    decided[scheduled] = False
    brief = np.maximum(data.min_up_h, data.min_down_h) <= settings.fast_start_h
    fast = overridden(data.fast_start | brief, rows, "fast_start")
    initial_h = _initial_h(data, fleet.p_min_mw)
    # A unit that costs nothing to keep on can only help, with its reserve and its reactive power.
    free = (
        (fleet.p_min_mw == 0) & (fleet.costs(np.zeros(count)) <= 0) & ~((initial_h < 0) & data.startup_cost.any(axis=1))
    )
    one_step = np.maximum(fleet.p_min_mw, np.inf if ramps is None else ramps.p_mw_per_h * config.time.step_h)
    limits = {key: np.where(np.isinf(changes[key]), one_step, changes[key]) for key in ("startup_mw", "shutdown_mw")}
    data = replace(
        data,
        decided=decided,
        must_run=data.must_run | free,
        fast_start=fast,
        initial_h=initial_h,
        initial_mw=np.where(initial_h < 0, np.nan, data.initial_mw),
        **limits,
    )
    idle = ~fleet.in_service & ~network.is_converter
    idle[scheduled] = False
    return data, _assumptions(data, np.flatnonzero(idle))


def _startup_categories(data: CommitmentData, rows: GeneratorRows) -> dict[str, Any]:
    categories = np.stack([data.startup_lag_h, data.startup_cost], axis=-1).tolist()
    for _, row in rows:
        assert isinstance(row, GeneratorRow)
        if row.startup_points is not None or row.startup_cost is not None:
            categories[row.generator - 1] = list(row.startup_points or [(0.0, row.startup_cost)])
    return padded_categories(categories)


def _initial_h(data: CommitmentData, p_min_mw: Floats) -> Floats:
    """An initial output alone shows whether a unit is on, and it is then taken to have been so for long."""
    shown = np.select([data.initial_mw > 0, (data.initial_mw == 0) & (p_min_mw > 0)], [np.inf, -np.inf], np.nan)
    return np.where(np.isnan(data.initial_h), shown, data.initial_h)


def _assumptions(data: CommitmentData, idle: Ints) -> list[str]:
    chosen, notes = data.decided & ~data.must_run, []
    lacking = {
        "minimum up or down time (min_up_h, min_down_h), and may start or stop in any step": (data.min_up_h == 0)
        & (data.min_down_h == 0),
        "start-up cost (startup_cost), and start for nothing": ~data.startup_cost.any(axis=1),
        "initial state (initial_h), and are taken to have long been as the first step needs": np.isnan(data.initial_h),
    }
    for what, units in lacking.items():
        if count := (units & chosen).sum():
            notes.append(f"Unit commitment assumes that {count} of {chosen.sum()} units have no {what}.")
    if not chosen.any():
        notes.append(
            "Unit commitment has nothing to decide: each unit must run, follows a schedule, or has no minimum output "
            "and no no-load cost."
        )
    if len(idle):
        notes.append(
            f"Unit commitment never starts the generators that are out of service ({listed(map(str, idle + 1), 5)}); "
            "in_service: true in generators.table makes one available."
        )
    return notes
