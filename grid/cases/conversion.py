"""From a case's records to the network model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints, Texts
from grid.cases.curves import FREE, matpower_cost
from grid.cases.dc_lines import converters, with_reverse_lines
from grid.cases.ramps import active_ramps
from grid.cases.records import Record, Records
from grid.commitment import CommitmentData, padded_categories
from grid.costs import Costs
from grid.errors import InputError
from grid.network import Branches, Buses, DcLines, Generators, Network

# Positions in powerio's `caps`, which are MATPOWER's generator columns after PMIN.
RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(6, 11)
LARGEST_LIMIT_MW = 1e9


@dataclass(frozen=True, eq=False)
class SwitchedShunt:
    """Blocks of equal steps, in the order that they are switched in. Mvar are injected at 1 p.u."""

    bus: int  # a position in `Buses`
    initial_mvar: float  # `Buses.shunt_pu` includes this
    steps: Ints  # (blocks,)
    step_mvar: Floats  # (blocks,) negative for a reactor


@dataclass(frozen=True, eq=False)
class Case:
    """A network, and what its file says beyond one operating point. Arrays are (generators,)."""

    network: Network
    has_cost: Bools
    ramp_mw_per_h: Floats  # inf for none
    ramp_mvar_per_h: Floats
    participation: Floats
    startup_cost: Floats  # $ for each start
    shutdown_cost: Floats
    switched_shunts: tuple[SwitchedShunt, ...]  # those in service
    commitment: CommitmentData | None = None  # if the file has more of it than start-up and shut-down costs


def convert(records: Records, path: Path) -> Case:
    try:
        return _convert(records, records.name or path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _convert(records: Records, name: str) -> Case:
    if not (np.isfinite(records.base_mva) and records.base_mva > 0):
        raise InputError(f"the base power is {records.base_mva} MVA; it must be positive")
    position = {bus["id"]: row for row, bus in enumerate(records.buses)}
    if len(position) < len(records.buses):
        repeated = next(bus["id"] for row, bus in enumerate(records.buses) if position[bus["id"]] != row)
        raise InputError(f"bus {repeated} is listed twice; give each bus its own number")
    buses = _buses(records, position)
    lines, line_notes = with_reverse_lines(records.dc_lines)
    machines = records.generators + [end for line in lines for end in converters(line)]
    generators = _generators(machines, records.reactive_costs, position, buses.in_service)
    sending = len(records.generators) + 2 * np.arange(len(lines))
    dc_lines = DcLines(sending, sending + 1, _column(lines, "loss0"), _column(lines, "loss1"))
    has_cost = np.array([machine["cost"] is not None for machine in machines], bool)
    caps = np.array([[cap or 0 for cap in machine.get("caps") or [0] * 11] for machine in machines], float)
    caps = caps.reshape(-1, 11)
    active, ramp_notes = active_ramps(caps[:, [RAMP_AGC, RAMP_10, RAMP_30]], generators.p_max_mw - generators.p_min_mw)
    notes = records.notes + line_notes + _remarks(sending, generators.in_service & ~has_cost) + ramp_notes
    branches = _branches(records.branches, position, buses.in_service)
    network = Network(name, float(records.base_mva), buses, branches, generators, dc_lines, tuple(notes))
    if not network.islands.energised.any():
        raise InputError("no generator is in service, so nothing holds the voltage; put one in service")
    reactive = np.where(caps[:, RAMP_Q] > 0, caps[:, RAMP_Q] * 60, np.inf)
    curves = [machine["cost"] or {} for machine in machines]
    startup, shutdown = (np.array([curve.get(key) or 0 for curve in curves], float) for key in ("startup", "shutdown"))
    shunts = _switched_shunts(records.switched_shunts, position)
    return Case(network, has_cost, active, reactive, caps[:, APF], startup, shutdown, shunts, _commitment(machines))


def _commitment(machines: list[Record]) -> CommitmentData | None:
    """A machine's `commitment` has fields of `CommitmentData`, and `startup` as a list of (hours off, $)."""
    rows = [machine.get("commitment", {}) for machine in machines]
    if not any(rows):
        return None
    blank, keys = CommitmentData.of(len(rows)), {key for row in rows for key in row} - {"startup"}
    given = {
        key: np.array([row.get(key, own) for row, own in zip(rows, getattr(blank, key), strict=True)]) for key in keys
    }
    return CommitmentData.of(len(rows), **given, **padded_categories([row.get("startup", [(0, 0)]) for row in rows]))


def _switched_shunts(rows: list[Record], position: dict[int, int]) -> tuple[SwitchedShunt, ...]:
    return tuple(
        SwitchedShunt(bus, row["initial_mvar"], *map(np.array, zip(*row["blocks"], strict=True)))
        for bus, row in zip(_positions(rows, "bus", position, "switched shunt").tolist(), rows, strict=True)
    )


def _texts(rows: list[Record], key: str) -> Texts:
    return np.array(["" if row.get(key) is None else str(row[key]).strip() for row in rows], object)


def _if_given(rows: list[Record], key: str) -> Floats:
    """NaN where the value is absent or 0."""
    values = np.array([row.get(key) or np.nan for row in rows], float)
    return _huge_as_infinite(np.where(values > 0, values, np.nan))


def _column(rows: list[Record], key: str) -> Floats:
    return np.array([row[key] for row in rows], float)


def _huge_as_infinite(limits: Floats) -> Floats:
    """Files write 1e20 and the like for no limit. The cone solvers would take it for a number, and fail."""
    return np.where(abs(limits) > LARGEST_LIMIT_MW, np.copysign(np.inf, limits), limits)


def _positions(rows: list[Record], key: str, position: dict[int, int], what: str) -> Ints:
    found = np.array([position.get(row[key], -1) for row in rows], int)
    if (found < 0).any():
        row = int(np.argmin(found))
        raise InputError(f"{what} {row + 1} is at bus {rows[row][key]}, which is not in the bus table")
    return found


def _refuse(faulty: Bools, what: str, labels: Ints, cause: str) -> None:
    if faulty.any():
        others = f" (and {faulty.sum() - 1} more)" if faulty.sum() > 1 else ""
        raise InputError(f"{what} {labels[faulty][0]}{others} {cause}")


def _buses(records: Records, position: dict[int, int]) -> Buses:
    def total(rows: list[Record], real: str, imaginary: str, what: str) -> Complexes:
        rows = [row for row in rows if row["in_service"]]
        sums = np.zeros(len(position), complex)
        np.add.at(sums.real, at := _positions(rows, "bus", position, what), _column(rows, real))
        np.add.at(sums.imag, at, _column(rows, imaginary))
        return sums

    rows = records.buses
    number, kind = np.array(list(position), int), np.array([bus["kind"] for bus in rows])
    load, shunt = total(records.loads, "p", "q", "load"), total(records.shunts, "g", "b", "shunt")
    low, high, vm, va = (_column(rows, key) for key in ("vmin", "vmax", "vm", "va"))
    _refuse(~np.isfinite(load + shunt + low + high), "bus", number, "has a value that is not finite")
    live = kind != "ISOLATED"
    _refuse(live & ((low > high) | (high <= 0)), "bus", number, "has no voltage between its limits; correct them")
    solved = np.isfinite(vm) & np.isfinite(va) & (vm > 0)
    voltage = np.where(solved, vm, 1) * np.exp(1j * np.radians(np.where(solved, va, 0)))
    area = _column(rows, "area").astype(int)
    coordinates = np.array([bus.get("coordinates") or (np.nan, np.nan) for bus in rows], float)
    described = _texts(rows, "name"), _if_given(rows, "base_kv"), coordinates
    return Buses(number, live, kind == "REF", area, load, shunt / records.base_mva, low, high, voltage, *described)


def _branches(rows: list[Record], position: dict[int, int], live_bus: Bools) -> Branches:
    from_bus, to_bus = (_positions(rows, key, position, "branch") for key in ("from_id", "to_id"))
    keys = ("r", "x", "g_fr", "b_fr", "g_to", "b_to", "tap", "shift", "rate_a", "angmin", "angmax")
    values = np.array([_column(rows, key) for key in keys])
    r, x, g_from, b_from, g_to, b_to, ratio, shift, rating, low, high = values
    live = (_column(rows, "in_service") > 0) & live_bus[from_bus] & live_bus[to_bus]
    labels = np.arange(1, len(rows) + 1)
    unreadable = ~np.isfinite(values[:8]).all(axis=0) | np.isnan(values).any(axis=0)
    _refuse(unreadable, "branch", labels, "has a value that is not finite")
    _refuse(live & (r == 0) & (x == 0), "branch", labels, "has no impedance; give it a reactance such as 1e-5 p.u.")
    _refuse(live & (from_bus == to_bus), "branch", labels, "joins a bus to itself; take it out of service")
    _refuse(live & (rating < 0), "branch", labels, "has a negative rating; use 0 for none")
    unlimited = (low == 0) & (high == 0)  # a single 0 is a limit, which lets power flow one way only
    low = np.where(unlimited | (low <= -360), -np.inf, np.radians(low))
    high = np.where(unlimited | (high >= 360), np.inf, np.radians(high))
    _refuse(live & (low > high), "branch", labels, "has its angle limits in the wrong order")
    tap = np.where(ratio == 0, 1, ratio) * np.exp(1j * np.radians(shift))
    shunts = g_from + 1j * b_from, g_to + 1j * b_to
    return Branches(
        from_bus,
        to_bus,
        live,
        r + 1j * x,
        *shunts,
        tap,
        _huge_as_infinite(np.where(rating > 0, rating, np.inf)),
        low,
        high,
        _texts(rows, "name"),
        _if_given(rows, "rate_b"),
        _if_given(rows, "rate_c"),
    )


def _costs(curves: list[Record | None], live: Bools) -> Costs:
    converted = []
    for row, curve in enumerate(curves):
        try:
            converted.append(FREE if curve is None else matpower_cost(curve["model"], curve["coeffs"]))
        except InputError as error:
            if live[row]:
                raise InputError(f"generator {row + 1}: {error}") from None
            converted.append(FREE)
    return Costs.stack(converted)


def _generators(rows: list[Record], reactive: list[Record], position: dict[int, int], live_bus: Bools) -> Generators:
    if not rows:
        raise InputError("the case has no generators")
    bus = _positions(rows, "bus", position, "generator")
    live = (_column(rows, "in_service") > 0) & live_bus[bus]
    values = np.array([_column(rows, key) for key in ("pmin", "pmax", "qmin", "qmax", "pg", "qg", "vg")])
    (p_min, p_max, q_min, q_max), (p, q, vm) = _huge_as_infinite(values[:4]), values[4:]
    labels = np.arange(1, len(rows) + 1)
    _refuse(np.isnan(values).any(axis=0), "generator", labels, "has a value that is not a number")
    _refuse(live & ((p_min > p_max) | (q_min > q_max)), "generator", labels, "has a minimum above its maximum")
    reactive_costs = _costs([*reactive, *[None] * (len(rows) - len(reactive))], live) if reactive else None
    costs = _costs([row["cost"] for row in rows], live)
    vm, described = np.where(vm > 0, vm, 1), (_texts(rows, "name"), _texts(rows, "fuel"))
    return Generators(bus, live, p_min, p_max, q_min, q_max, p, q, vm, costs, reactive_costs, *described)


def _remarks(sending: Ints, costless: Bools) -> list[str]:
    notes = []
    if costless.any():
        notes.append(f"The case gives no cost for {costless.sum()} generators in service.")
    if len(sending):
        lines = "DC line" if len(sending) == 1 else f"{len(sending)} DC lines"
        notes.append(f"The ends of the {lines} are generators {sending[0] + 1} to {sending[-1] + 2}.")
    return notes
