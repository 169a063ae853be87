"""A case as lists of powerio's records, which each format's reader then corrects."""

import io
from dataclasses import dataclass, field
from typing import Any

from grid.errors import InputError

Record = dict[str, Any]
SWITCH_REACTANCE_PU = 1e-5
NO_COST: Record = {"model": 2, "coeffs": []}


@dataclass
class Records:
    base_mva: float
    buses: list[Record]
    loads: list[Record]
    shunts: list[Record]
    branches: list[Record]
    generators: list[Record]
    dc_lines: list[Record]
    reactive_costs: list[Record] = field(default_factory=list)
    switched_shunts: list[Record] = field(default_factory=list)  # bus, initial_mvar, and blocks of (steps, Mvar)
    notes: list[str] = field(default_factory=list)
    name: str | None = None  # in place of the file's


def branch_record(from_id: int, to_id: int, impedance_pu: complex, in_service: bool, **others: Any) -> Record:
    plain = dict.fromkeys(("g_fr", "b_fr", "g_to", "b_to", "tap", "shift", "rate_a", "angmin", "angmax"), 0.0)
    ends = {"from_id": from_id, "to_id": to_id, "in_service": in_service}
    return ends | {"r": impedance_pu.real, "x": impedance_pu.imag} | plain | others


def add_switches(records: Records, switches: list[Record]) -> None:
    """Each becomes a branch of almost no impedance, so that every bus keeps its number."""
    first = len(records.branches) + 1
    for switch in switches:
        ends, rating = (switch["from_id"], switch["to_id"]), switch.get("thermal_rating") or 0.0
        others: Record = {"rate_a": rating, "name": switch.get("name")}
        records.branches.append(branch_record(*ends, 1j * SWITCH_REACTANCE_PU, switch["closed"], **others))
    if switches:
        rows = f"branches {first} to {len(records.branches)}"
        records.notes.append(f"Switches between buses are {rows}, each with a reactance of {SWITCH_REACTANCE_PU} p.u.")


def _add_star(records: Records, transformer: Record, star: int) -> None:
    """A three-winding transformer is three branches that meet at a new bus."""
    z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
    arms, live = [z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12], transformer["in_service"]
    first = next(bus for bus in records.buses if bus["id"] == transformer["windings"][0]["bus"])
    voltage = {"vm": transformer["star_vm"], "va": transformer["star_va"], "vmin": 0.5, "vmax": 1.5}
    records.buses.append(
        first | voltage | {"id": star, "name": transformer.get("name"), "kind": "PQ" if live else "ISOLATED"}
    )
    g, b = (transformer[key] * records.base_mva for key in ("mag_g", "mag_b"))
    records.shunts.append({"bus": star, "g": g, "b": b, "in_service": live})
    closed = transformer["extras"].get("winding_in_service", [True] * 3)
    for winding, arm, is_closed in zip(transformer["windings"], arms, closed, strict=True):
        impedance = arm / 2 if abs(arm) > SWITCH_REACTANCE_PU else 1j * SWITCH_REACTANCE_PU
        settings = {key: winding[key] for key in ("tap", "shift", "rate_a", "rate_b", "rate_c")}
        settings["name"] = transformer.get("name")
        records.branches.append(branch_record(winding["bus"], star, impedance, live and is_closed, **settings))


def parse(text: str, format_name: str) -> tuple[Records, Any]:
    """The records, and powerio's module, whose diagnostics the caller must judge."""
    import powerio

    try:
        module = powerio.parse(io.StringIO(text), format=format_name)
    except powerio.PowerIOError as error:
        cause = str(error).removeprefix(f"{getattr(error, 'code', '')}: ")
        raise InputError(f"{cause}. Correct the file, or export it again") from None
    case = module.value
    if not isinstance(case, powerio.BalancedNetwork):
        raise InputError("this is not a single balanced network; export one snapshot of the positive sequence")
    if any(compensator["in_service"] for compensator in case.static_var_compensators):
        raise InputError("it has a static var compensator, which is not modelled; enter it as a generator of 0 MW")
    parts: list[Any] = [case.buses, case.loads, case.shunts, case.branches, case.generators, case.hvdc]
    records = Records(case.base_mva, *parts)
    add_switches(records, [dict(switch) for switch in case.switches])
    if stars := case.transformers_3w:
        first = max(bus["id"] for bus in records.buses) + 1
        records.notes.append(
            f"Each of {len(stars)} three-winding transformers is three branches, from branch "
            f"{len(records.branches) + 1} on, that meet at a new bus, from bus {first} on."
        )
        for star, transformer in enumerate(stars, first):
            _add_star(records, dict(transformer), star)
    if units := sum(unit.get("in_service", True) for unit in case.storage):
        records.notes.append(f"The case's {units} storage units stay idle; list them in storage.units to use them.")
    return records, module


def refuse_losses(module: Any, harmless: tuple[str, ...] = ()) -> None:
    """What powerio dropped or changed is an error, unless its code or message has one of the given parts."""
    for diagnostic in module.diagnostics:
        text = f"{diagnostic.code} {diagnostic.message}"
        if diagnostic.severity in ("warning", "error") and not any(part in text for part in harmless):
            remedy = "Remove that part, or replace it by loads, generators, shunts and branches"
            raise InputError(f"it cannot be read without changing the network ({diagnostic.message}). {remedy}")


def counted_notes(found: dict[str, list[Any]]) -> list[str]:
    """Each text, led by the number of its cases that are true, if any is."""
    return [f"{count} {text}" for text, cases in found.items() if (count := sum(map(bool, cases)))]
