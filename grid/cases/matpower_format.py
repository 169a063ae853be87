"""MATPOWER case files, version 2."""

import numpy as np

from grid.cases.dc_lines import sent_for
from grid.cases.matlab import CaseData, read_case_data
from grid.cases.records import Record, Records, parse, refuse_losses
from grid.errors import InputError

_GEN_STATUS, _DC_LINE_STATUS = 7, 2
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_OPTIONAL = ("gencost", "dcline", "dclinecost", "storage")
_DESCRIPTIVE = ("version", "areas", "f", "et", "success", "iterations", "bus_coords", "f_hz")
# Extensions that change the problem.
_REFUSED = {
    "user constraints or costs": ("A", "l", "u", "N", "H", "Cw", "fparm", "user_constraints", "userfcn"),
    "interface limits": ("if",),
    "zonal reserves": ("reserves",),
    "soft limits": ("softlims",),
    "a DC grid": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "three-phase parts": ("bus3p", "gen3p", "line3p", "load3p", "buslink"),
    "switches": ("switch",),
}


def _check_fields(data: CaseData) -> list[str]:
    for name in (name for name in (*_REQUIRED, *_OPTIONAL) if data.texts.get(name)):
        raise InputError(f"mpc.{name} holds text; give only numbers there")
    if missing := [name for name in _REQUIRED if name not in data.tables]:
        raise InputError(f"there is no mpc.{missing[0]}, so this is not a MATPOWER case of version 2")
    others = [name for name in data.tables if name not in (*_REQUIRED, *_OPTIONAL, *_DESCRIPTIVE)]
    others = [name for name in others if data.numbers(name).size]
    for what, fields in _REFUSED.items():
        for name in (name for name in others if name.split(".")[0] in fields):
            raise InputError(f"mpc.{name} gives {what}, which this model does not have; remove it to go without")
    return [f"The case's mpc.{name} was left out." for name in others]


def _reactive_costs(data: CaseData, generators: int) -> list[Record]:
    """They are a second block of gencost rows, which powerio does not keep."""
    rows = data.text("gencost").count(";") if "gencost" in data.tables else 0
    if rows not in (0, generators, 2 * generators):
        raise InputError(f"mpc.gencost has {rows} rows for {generators} generators; give each one row, or two")
    if rows != 2 * generators or not rows:
        return []
    curves = data.numbers("gencost")[generators:].tolist()
    return [{"model": int(row[0]), "coeffs": row[4 : 4 + int(row[3]) * (2 if row[0] == 1 else 1)]} for row in curves]


def _check_generators(generators: list[Record]) -> list[str]:
    """What MATPOWER's generator rows can imply beyond a box of limits."""
    running = [generator for generator in generators if generator["in_service"]]
    loads = [generator for generator in running if generator["pmin"] < 0 == generator["pmax"]]
    notes = []
    # The same rows mean a constant power factor to MATPOWER and a plain box to PGLib, so they cannot be refused.
    if count := sum(bool(load["qmin"] or load["qmax"]) for load in loads):
        notes.append(
            f"{count} dispatchable loads have reactive power that is free within its limits; MATPOWER would hold their "
            "power factor constant."
        )
    if sloped := sum(generator["caps"][0] != generator["caps"][1] for generator in running):
        notes.append(f"{sloped} generators have a sloped capability curve (PC1, PC2), which is not enforced.")
    return notes


def _add_descriptions(records: Records, data: CaseData) -> None:
    """Names, fuels and coordinates. RTS-GMLC's gen_name has three columns: name, type and fuel."""
    found = [
        ("bus_name", records.buses, "name", 0),
        ("branch_name", records.branches, "name", 0),
        ("gen_name", records.generators, "name", 0),
        ("gen_name", records.generators, "fuel", 2),
        ("genfuel", records.generators, "fuel", 0),
    ]
    for table, elements, key, column in found:
        rows = data.texts.get(table, [])
        if len(rows) == 1 and len(elements) > 1:
            rows = [[cell] for cell in rows[0]]
        elif len(elements) == 1 and rows:
            rows = [[cell for row in rows for cell in row]]
        if rows and len(rows) != len(elements):
            records.notes.append(f"mpc.{table} has {len(rows)} rows for {len(elements)} elements, and was left out.")
            continue
        for element, row in zip(elements, rows, strict=False):
            if column < len(row):
                element[key] = row[column]
    if "bus_coords" in data.tables:
        places = data.numbers("bus_coords")
        if places.shape[1] == 2 and len(places) == len(records.buses):
            places = np.column_stack([[bus["id"] for bus in records.buses], places])
        if places.shape[1] != 3:
            records.notes.append("mpc.bus_coords does not give x and y for each bus, and was left out.")
            return
        by_number = {number: (x, y) for number, x, y in places.tolist()}
        for bus in records.buses:
            bus["coordinates"] = by_number.get(bus["id"])


def _correct_dc_lines(records: Records, data: CaseData) -> None:
    """A limit that is negative applies at the to end, where the reversed flow enters the line."""
    for line, row in zip(records.dc_lines, data.numbers("dcline") if records.dc_lines else (), strict=True):
        line["in_service"] = bool(row[_DC_LINE_STATUS] > 0)
        line.update({key: sent_for(line, line[key]) for key in ("pmin", "pmax") if line[key] < 0})


def read_matpower(text: str) -> Records:
    return read_tables(read_case_data(text))


def read_tables(data: CaseData) -> Records:
    notes = _check_fields(data)
    base = data.numbers("baseMVA")
    if base.size != 1:
        raise InputError("mpc.baseMVA should be one number")
    tables = {name: data.text(name) for name in (*_REQUIRED[1:], *_OPTIONAL) if name in data.tables}
    reactive_costs = _reactive_costs(data, tables["gen"].count(";"))
    plain = "".join(f"mpc.{name} = [\n{rows}];\n" for name, rows in tables.items() if rows or name in _REQUIRED)
    records, module = parse(f"mpc.version = '2';\nmpc.baseMVA = {base.item()!r};\n{plain}", "matpower")
    refuse_losses(module)
    records.reactive_costs = reactive_costs
    for generator, row in zip(records.generators, data.numbers("gen"), strict=True):
        generator["in_service"] = bool(row[_GEN_STATUS] > 0)  # powerio accepts only 1
    _correct_dc_lines(records, data)
    _add_descriptions(records, data)
    if data.converted:
        notes.append(f"The file's own arithmetic on mpc.{' and mpc.'.join(dict.fromkeys(data.converted))} was applied.")
    records.notes += notes + _check_generators(records.generators)
    return records
