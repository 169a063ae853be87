"""The case as the configuration changes it: limits, costs, ramps and participation."""

from dataclasses import replace
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.cases import Case
from grid.cases.curves import piecewise_cost, polynomial_cost
from grid.cases.records import counted_notes
from grid.costs import Costs
from grid.errors import InputError
from grid.messages import listed
from grid.network import Buses, Network
from opf.model.problem import Ramps
from scenarios.config.sections.devices import MAX_DEVICES
from scenarios.config.sections.network import Cost, DispatchRow, GeneratorRow, GeneratorSettings, Limits
from scenarios.config.sections.security import OutageSettings
from scenarios.tables.cache import InputTables
from scenarios.tables.rows import read_rows

GeneratorRows = list[tuple[str, DispatchRow]]


def read_generator_rows(
    settings: GeneratorSettings, network: Network, input_tables: InputTables, commits: bool = False
) -> GeneratorRows:
    """Unless the run `commits` units, a table's columns about commitment are left out, whatever they hold."""
    count, model = network.case_generators, GeneratorRow if commits else DispatchRow
    rows = read_rows(settings.table, model, "generators.table", input_tables, max(count, MAX_DEVICES))
    seen: dict[int, str] = {}
    for label, row in rows:
        if row.generator > count:
            raise InputError(
                f"{label}: {network.name} has no generator {row.generator}; its rows run from 1 to {count}"
            )
        if seen.setdefault(row.generator, label) != label:
            raise InputError(f"{label}: generator {row.generator} is listed already ({seen[row.generator]}); keep one")
    return rows


def overridden(values: Floats, rows: GeneratorRows, key: str) -> Floats:
    values = values.copy()
    for _, row in rows:
        if getattr(row, key) is not None:
            values[row.generator - 1] = getattr(row, key)
    return values


def _curve(cost: Cost | None, label: str) -> Costs | None:
    if cost is None or (cost.cost_points is None and cost.terms == (None,) * 3):
        return None
    try:
        if cost.cost_points is not None:
            return piecewise_cost([x for x, _ in cost.cost_points], [y for _, y in cost.cost_points])
        return polynomial_cost([term or 0.0 for term in cost.terms])
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _costs(case: Case, settings: GeneratorSettings, rows: GeneratorRows, may_run: Floats) -> Costs:
    network, own = case.network, case.network.generators.costs
    shared = _curve(settings.cost, "generators.cost")
    given = {} if shared is None else dict.fromkeys(np.flatnonzero(~network.is_converter).tolist(), shared)
    given |= {row.generator - 1: curve for label, row in rows if (curve := _curve(row, label)) is not None}
    if missing := [at + 1 for at in np.flatnonzero(may_run & ~case.has_cost).tolist() if at not in given]:
        remedy = "Set generators.cost: {cost_per_mwh: 20} for all, or give each its own in generators.table"
        raise InputError(f"network: {network.name} gives no usable cost for generator {missing[0]}. {remedy}")
    if not given:
        return own
    curves = [Costs(*arrays) for arrays in zip(own.polynomial, own.kinks, own.jumps, strict=True)]
    return Costs.stack([given.get(at, curve) for at, curve in enumerate(curves)])


def adjust_generators(case: Case, settings: GeneratorSettings, rows: GeneratorRows, scheduled: Floats) -> Network:
    """`scheduled` lists the generators that a commitment table may start."""
    network, generators = case.network, case.network.generators
    if settings.relax_minimum:
        relaxed = np.where(network.is_converter, generators.p_min_mw, np.minimum(generators.p_min_mw, 0))
        generators = replace(generators, p_min_mw=relaxed)
    keys = ("in_service", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "emissions_t_per_mwh")
    columns: dict[str, Any] = {key: overridden(getattr(generators, key), rows, key) for key in keys}
    generators = replace(generators, **columns)
    for label, row in rows:
        at = row.generator - 1
        if generators.p_min_mw[at] > generators.p_max_mw[at] or generators.q_min_mvar[at] > generators.q_max_mvar[at]:
            raise InputError(f"{label}: generator {row.generator} would have a minimum above its maximum; set both")
    in_service = generators.in_service & network.buses.in_service[generators.bus]
    if not (in_service & ~network.is_converter).any():
        raise InputError("generators.table: no generator is left in service; keep at least one")
    costs = _costs(case, settings, rows, in_service | np.isin(np.arange(len(generators)), scheduled))
    return replace(network, generators=replace(generators, in_service=in_service, costs=costs))


def adjust_limits(network: Network, limits: Limits) -> Network:
    buses, branches = network.buses, network.branches
    if limits.branch_rating_mva != "case":
        rating = np.full(len(branches), np.inf if limits.branch_rating_mva == "none" else limits.branch_rating_mva)
        absent = np.full(len(branches), np.nan)
        branches = replace(branches, rating_mva=rating, rate_b_mva=absent, rate_c_mva=absent)
    branches = branches.rerated(limits.branch_rating_scale)
    if limits.angle_difference == "none":
        unlimited = np.full(len(branches), np.inf)
        branches = replace(branches, angle_min_rad=-unlimited, angle_max_rad=unlimited)
    kept = (buses.vm_min_pu == buses.vm_max_pu) & limits.keep_fixed_voltages
    low = np.where(kept, buses.vm_min_pu, limits.vm_min_pu or buses.vm_min_pu)
    high = np.where(kept, buses.vm_max_pu, limits.vm_max_pu or buses.vm_max_pu)
    if (crossed := (low > high) & buses.in_service).any():
        cause = f"bus {buses.number[crossed][0]} would be held from {low[crossed][0]:g} to {high[crossed][0]:g}"
        raise InputError(f"limits: {cause}; set vm_min_pu below vm_max_pu")
    return replace(network, buses=replace(buses, vm_min_pu=low, vm_max_pu=high), branches=branches)


def limit_notes(case: Case, network: Network, outages: OutageSettings) -> list[str]:
    """Where the limits of `network`, as configured, may not be what their author expects."""
    return _freed_voltages(case.network.buses, network.buses) + _absent_ratings(case, network, outages)


def _freed_voltages(own: Buses, buses: Buses) -> list[str]:
    freed = own.in_service & (own.vm_min_pu == own.vm_max_pu) & (buses.vm_min_pu < buses.vm_max_pu)
    if not freed.any():
        return []
    held = listed((f"bus {own.number[at]} at {own.vm_min_pu[at]:g} p.u." for at in np.flatnonzero(freed)), 3)
    return [
        f"The case holds {held}, but limits.vm_min_pu and vm_max_pu free that voltage. "
        "Set limits.keep_fixed_voltages: true to keep it."
    ]


def _absent_ratings(case: Case, network: Network, outages: OutageSettings) -> list[str]:
    if not outages.wanted or outages.rating == "rate_a":
        return []
    branches, column = network.branches, outages.rating.upper()
    if np.isnan(case.network.branches.given_rating_mva(outages.rating)).all():
        remedy = "Leave this key out, and raise the ratings after an outage with rating_scale"
        raise InputError(f"security.outages.rating: {network.name} gives no {column} for any branch. {remedy}")
    given = branches.given_rating_mva(outages.rating)
    found = {
        f"branches have no {column}, and keep their normal rating after an outage.": np.isnan(given),
        f"branches have a {column} below their normal rating, and it holds after an outage.": given
        < branches.rating_mva,
    }
    rated = branches.in_service & np.isfinite(branches.rating_mva)
    return counted_notes({text: list(rows & rated) for text, rows in found.items()})


def _size_mw(network: Network) -> Floats:
    """Each generator's maximum. One without a limit counts as large enough to carry the whole load."""
    p_max = network.generators.p_max_mw
    return np.where(np.isinf(p_max), max(abs(network.buses.load_mva.real).sum(), 1), np.maximum(p_max, 0))


def _rates(setting: str | float, from_case: Floats, key: str, name: str) -> Floats:
    if setting == "case" and np.isinf(from_case).all():
        raise InputError(f"generators.{key}: {name} gives no such ramp rates; give a number, or list them in a table")
    return from_case if setting == "case" else np.full(len(from_case), np.inf if setting == "none" else setting)


def build_ramps(case: Case, network: Network, settings: GeneratorSettings, rows: GeneratorRows) -> Ramps | None:
    active = _rates(settings.ramp_mw_per_h, case.ramp_mw_per_h, "ramp_mw_per_h", network.name)
    reactive = _rates(settings.ramp_mvar_per_h, case.ramp_mvar_per_h, "ramp_mvar_per_h", network.name)
    if settings.ramp_fraction_per_h is not None:
        size = _size_mw(network)
        active = np.minimum(active, np.where(size > 0, settings.ramp_fraction_per_h * size, np.inf))
    active = overridden(np.where(network.is_converter, np.inf, active), rows, "ramp_mw_per_h")
    reactive = overridden(np.where(network.is_converter, np.inf, reactive), rows, "ramp_mvar_per_h")
    if np.isinf(reactive).all():
        return None if np.isinf(active).all() else Ramps(active)
    return Ramps(active, reactive)


def initial_output_mw(network: Network, rows: GeneratorRows) -> Floats:
    return overridden(np.full(len(network.generators), np.nan), rows, "initial_mw")


def build_participation(case: Case, network: Network, settings: GeneratorSettings, rows: GeneratorRows) -> Floats:
    size = _size_mw(network)
    if in_table := any(row.participation is not None for _, row in rows):
        weights = overridden(np.zeros(len(size)), rows, "participation")
    else:
        weights = {"capacity": size, "equal": 1.0 * (size > 0), "case": case.participation}[settings.participation]
    weights = np.where(network.is_converter, 0, np.maximum(weights, 0))
    if not weights[network.generators.in_service].any() and (in_table or settings.participation == "case"):
        key = "table" if in_table else "participation"
        raise InputError(
            f"generators.{key}: no generator in service has a participation factor; give some, or use capacity"
        )
    return weights
