"""pandapower's JSON. It is read as plain data: pandapower's own loader imports whatever classes a file names."""

import json
from typing import Any

import numpy as np

from grid.cases.records import (
    NO_COST,
    Record,
    Records,
    add_switches,
    branch_record,
    counted_notes,
    parse,
    refuse_losses,
)
from grid.errors import InputError
from grid.messages import listed

# Read here, not by powerio, or holding nothing that bears on a power flow.
_WITHHELD = ("switch", "impedance", "pwl_cost", "poly_cost", "measurement", "group", "controller", "characteristic")
_READ_BY_POWERIO = ("bus", "load", "sgen", "gen", "ext_grid", "shunt", "line", "trafo", "dcline", "storage")
_GENERATOR_TABLES = ("gen", "ext_grid", "sgen")  # in powerio's order

Tables = dict[str, dict[int, Record]]  # by name, then by index


def _rows(frame: Any) -> dict[int, Record]:
    try:
        content = json.loads(frame["_object"])
        return {
            at: dict(zip(content["columns"], row, strict=True))
            for at, row in zip(content["index"], content["data"], strict=True)
        }
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "one of its tables is not in pandapower's layout; write it again with pandapower.to_json"
        ) from None


def read_pandapower(document: Record) -> Records:
    content = document["_object"]
    content = json.loads(content) if isinstance(content, str) else content
    frames = {
        name: item
        for name, item in content.items()
        if isinstance(item, dict) and "DataFrame" in str(item.get("_class"))
    }
    tables = {
        name: _rows(frame)
        for name, frame in frames.items()
        if not name.startswith(("res_", "_")) and "geodata" not in name
    }
    for name, rows in tables.items():
        if name not in _WITHHELD + _READ_BY_POWERIO and any(row.get("in_service") for row in rows.values()):
            remedy = "Replace them by lines, two-winding transformers, loads, shunts or generators"
            raise InputError(f"it has {name} elements in service, which are not modelled. {remedy}")
    kept = {name: item for name, item in content.items() if name not in frames or name in _READ_BY_POWERIO}
    records, module = parse(json.dumps(document | {"_object": kept}), "pandapower-json")
    refuse_losses(module, ("magnetiz", "ZIP"))
    tables = {name: tables.get(name, {}) for name in _WITHHELD + _READ_BY_POWERIO}
    _refuse_unread_fields(tables)
    _restore_numbers(records, tables)
    _restore_zones(records, tables)
    _describe_buses(records, tables, _rows(frames["bus_geodata"]) if "bus_geodata" in frames else {})
    _add_switched_shunts(records, tables)
    _correct_branches(records, tables)
    _correct_generators(records, tables)
    records.notes += _simplifications(tables)
    return records


def _refuse_unread_fields(tables: Tables) -> None:
    """powerio drops these without a diagnostic, and each changes the flows."""
    for name, rows in tables.items():
        for at, row in rows.items():
            if not row.get("in_service"):
                continue
            if row.get("tap2_pos") not in (None, row.get("tap2_neutral")):
                cause = "has a second tap changer off its neutral; fold its ratio into vn_hv_kv or vn_lv_kv"
            elif row.get("tap_dependency_table") or row.get("step_dependency_table"):
                cause = "takes its values from a characteristic table; write those of its present step into its row"
            elif name == "dcline" and row["p_mw"] < 0:
                cause = "flows backwards, and a DC line has one direction; swap its two ends"
            else:
                continue
            raise InputError(f"{name} {at} {cause}")


def _simplifications(tables: Tables) -> list[str]:
    loads, machines = tables["load"].values(), [*tables["gen"].values(), *tables["sgen"].values()]
    found: dict[str, list[Any]] = {
        "loads depend on voltage; they are taken as constant power at 1 p.u.": [
            any(value for key, value in load.items() if key.startswith("const_")) for load in loads
        ],
        "controllable loads are taken as fixed.": [load.get("controllable") for load in loads],
        "controllers do not act: taps and shunts stay as the file gives them.": [True] * len(tables["controller"]),
        "transformers split their leakage unevenly about the magnetising branch; it is taken as half on each side.": [
            any(value not in (None, 0.5) for key, value in trafo.items() if key.startswith("leakage_"))
            for trafo in tables["trafo"].values()
        ],
        "generators have a reactive capability curve, which is not enforced.": [
            machine.get("reactive_capability_curve") for machine in machines
        ],
        "external grids or generators would hold their voltage in pandapower's OPF; here it is free within limits.": [
            *(not grid.get("controllable") for grid in tables["ext_grid"].values()),
            *(generator.get("controllable") is False for generator in tables["gen"].values()),
        ],
    }
    return counted_notes(found)


def _restore_zones(records: Records, tables: Tables) -> None:
    """powerio reads only zones that are stored as integers."""
    zones = [1 if row.get("zone") is None else row["zone"] for row in tables["bus"].values()]
    if not all(isinstance(zone, int | float) and zone % 1 == 0 for zone in zones):
        numbers = {zone: number for number, zone in enumerate(dict.fromkeys(zones), 1)}
        named = (f"{zone} is {number}" for zone, number in numbers.items())
        records.notes.append(f"Zones are numbered as areas in the order that they appear: {listed(named, 10)}.")
        zones = [numbers[zone] for zone in zones]
    for bus, zone in zip(records.buses, zones, strict=True):
        bus["area"] = int(zone)


def _describe_buses(records: Records, tables: Tables, geodata: dict[int, Record]) -> None:
    """pandapower 3 keeps a bus's place as GeoJSON in its row, and pandapower 2 in a table of its own."""
    for bus, (at, row) in zip(records.buses, tables["bus"].items(), strict=True):
        bus["name"], place = row.get("name"), row.get("geo")
        place = json.loads(place) if isinstance(place, str) and place.startswith("{") else place
        if isinstance(place, dict) and place.get("type") == "Point":
            bus["coordinates"] = tuple(place["coordinates"][:2])
        elif at in geodata:
            bus["coordinates"] = geodata[at].get("x"), geodata[at].get("y")


def _add_switched_shunts(records: Records, tables: Tables) -> None:
    """pandapower gives the Mvar that one step draws at the shunt's own rated voltage."""
    for row in tables["shunt"].values():
        if row["in_service"] and (row.get("max_step") or 1) > 1 and row["q_mvar"]:
            bus_kv = tables["bus"][row["bus"]]["vn_kv"]
            step_mvar = -row["q_mvar"] * (bus_kv / (row.get("vn_kv") or bus_kv)) ** 2
            blocks = [(int(row["max_step"]), step_mvar)]
            records.switched_shunts.append(
                {"bus": row["bus"], "initial_mvar": step_mvar * row["step"], "blocks": blocks}
            )


def _restore_numbers(records: Records, tables: Tables) -> None:
    """powerio numbers buses from 1, and the user knows them by pandapower's index."""
    ends = {"id": [records.buses], "bus": [records.loads, records.shunts, records.generators]}
    ends |= {key: [records.branches] for key in ("from_id", "to_id")} | {
        key: [records.dc_lines] for key in ("from", "to")
    }
    for key, lists in ends.items():
        for row in (row for rows in lists for row in rows):
            row[key] -= 1
    if [bus["id"] for bus in records.buses] != list(tables["bus"]):
        raise InputError("its bus table has an index that cannot be kept; renumber it with create_continuous_bus_index")
    records.notes.append(
        "Buses have pandapower's index, and its zone as their area. Branches count lines, then transformers; "
        "generators count gen, ext_grid, then sgen."
    )


def _magnetise(branch: Record, trafo: Record) -> None:
    """pandapower puts the magnetising branch in the middle of a T. This is the equivalent Π."""
    loss, current = (trafo.get("pfe_kw") or 0) / 1e3 / trafo["sn_mva"], (trafo.get("i0_percent") or 0) / 100
    series = complex(branch["r"], branch["x"])
    # The product of the two is the same on any base.
    middle = complex(loss, -np.sqrt(max(current**2 - loss**2, 0))) * abs(trafo["vk_percent"]) / 100 / (abs(series) or 1)
    spread = 1 + series * middle / 4
    leg, series = middle / 2 / spread, series * spread
    branch.update(r=series.real, x=series.imag, g_fr=leg.real, b_fr=leg.imag, g_to=leg.real, b_to=leg.imag)


def _correct_branches(records: Records, tables: Tables) -> None:
    elements = [(kind, at, row) for kind, name in (("l", "line"), ("t", "trafo")) for at, row in tables[name].items()]
    switches = tables["switch"].values()
    opened = {(switch["et"], switch["element"]) for switch in switches if not switch["closed"]}
    for branch, (kind, at, row) in zip(records.branches, elements, strict=True):
        if kind == "t":
            _magnetise(branch, row)
        branch["rate_a"] *= (row.get("df") or 1) * (row.get("max_loading_percent") or 100) / 100
        branch["name"] = row.get("name")
        branch["in_service"] &= (kind, at) not in opened
    if count := sum(kind in ("l", "t") for kind, _ in opened):
        records.notes.append(
            f"{count} branches with an open switch are out of service at both ends, and draw no charging."
        )
    for row in tables["impedance"].values():
        if (row["rft_pu"], row["xft_pu"]) != (row["rtf_pu"], row["xtf_pu"]):
            raise InputError("it has an impedance that differs by direction, which is not modelled; make it symmetric")
        scale = row["sn_mva"] / records.base_mva
        legs = {f"{part}_{end}": (row.get(f"{part}{end[0]}_pu") or 0) * scale for part in "gb" for end in ("fr", "to")}
        impedance = complex(row["rft_pu"], row["xft_pu"]) / scale
        records.branches.append(branch_record(row["from_bus"], row["to_bus"], impedance, row["in_service"], **legs))
    between_buses = [switch for switch in switches if switch["et"] == "b"]
    if any(switch["closed"] and switch.get("z_ohm") for switch in between_buses):
        raise InputError("it has a switch with an impedance, which is not modelled; replace it by a line")
    add_switches(records, [switch | {"from_id": switch["bus"], "to_id": switch["element"]} for switch in between_buses])


def _piecewise(segments: list[list[float]]) -> Record:
    """pandapower gives [from MW, to MW, price] for each segment, and costs the first from zero."""
    points = [segments[0][0], segments[0][0] * segments[0][2]]
    for start, end, price in segments:
        points += [end, points[-1] + (end - start) * price]
    return {"model": 1, "coeffs": points}


def _costs(tables: Tables) -> dict[tuple[str, str, int], Record]:
    """By kind of power, table and index."""
    costs = {}
    for row in tables["poly_cost"].values():
        for power, unit in (("p", "mw"), ("q", "mvar")):
            terms = [row.get(f"c{power}{term}") or 0 for term in (f"2_eur_per_{unit}2", f"1_eur_per_{unit}", "0_eur")]
            if power == "p" or any(terms):
                costs[power, row["et"], row["element"]] = {"model": 2, "coeffs": terms}
    for row in tables["pwl_cost"].values():
        costs[row["power_type"], row["et"], row["element"]] = _piecewise(row["points"])
    return costs


def _fuel(row: Record) -> str | None:
    """The `type` column holds either the source, such as PV, or the kind of machine or connection."""
    kind = row.get("type")
    return row.get("fuel") or (None if kind in ("sync", "async", "wye", "delta") else kind)


def _correct_generators(records: Records, tables: Tables) -> None:
    elements = [(name, at, row) for name in _GENERATOR_TABLES for at, row in tables[name].items()]
    costs, buses, fixed, unbounded = _costs(tables), {bus["id"]: bus for bus in records.buses}, 0, 0
    for generator, (name, at, row) in zip(records.generators, elements, strict=True):
        generator["cost"], output = costs.get(("p", name, at)), generator["pg"]
        generator.update(name=row.get("name"), fuel=_fuel(row))
        fixed_sgen = name == "sgen" and not row.get("controllable")
        if fixed_sgen:
            generator.update(qmin=generator["qg"], qmax=generator["qg"])
        if fixed_sgen or (name == "gen" and row.get("controllable") is False):
            generator.update(pmin=output, pmax=output, cost=generator["cost"] or NO_COST)
            fixed += 1
        elif name != "ext_grid":
            if row.get("min_p_mw") is None:
                generator["pmin"] = min(output, 0.0)
            if row.get("max_p_mw") is None:
                generator["pmax"], unbounded = max(output, 0.0), unbounded + 1
        if name == "gen" and generator["in_service"]:
            bus = buses[generator["bus"]]
            bus["vmin"] = max(bus["vmin"], row.get("min_vm_pu") or 0.0)
            bus["vmax"] = min(bus["vmax"], row.get("max_vm_pu") or np.inf)
    if any(power == "q" for power, _, _ in costs):
        records.reactive_costs = [costs.get(("q", name, at), NO_COST) for name, at, _ in elements]
    for line, at in zip(records.dc_lines, tables["dcline"], strict=True):
        line["cost"] = costs.get(("p", "dcline", at))
    if fixed:
        records.notes.append(f"{fixed} generators are not controllable, and hold their output throughout.")
    if unbounded:
        records.notes.append(f"{unbounded} generators have no max_p_mw, so their own output is taken for it.")
