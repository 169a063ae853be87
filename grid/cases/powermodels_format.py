"""PowerModels' JSON."""

import json

from grid.cases.dc_lines import sent_for
from grid.cases.records import Record, Records, parse, refuse_losses


def _rows(document: Record, table: str) -> list[Record]:
    return sorted((document.get(table) or {}).values(), key=lambda row: row.get("index", 0))


def _add_descriptions(records: Records, document: Record) -> None:
    """PowerModels keeps any further columns of a case under their own names."""
    rows = {row.get("bus_i", row.get("index")): row for row in _rows(document, "bus")}
    for bus in records.buses:
        row = rows.get(bus["id"], {})
        bus["name"] = row.get("name", row.get("bus_name"))
        for x, y in (("lon", "lat"), ("longitude", "latitude"), ("x", "y")):
            if isinstance(row.get(x), int | float) and isinstance(row.get(y), int | float):
                bus.setdefault("coordinates", (row[x], row[y]))
    for generator, row in zip(records.generators, _rows(document, "gen"), strict=True):
        generator.update(name=row.get("name"), fuel=row.get("fuel", row.get("genfuel")))
    for branch, row in zip(records.branches, _rows(document, "branch"), strict=False):  # switches follow
        branch["name"] = row.get("name")


def read_powermodels(document: Record) -> Records:
    for switch in _rows(document, "switch"):
        if switch.get("status") == 0:
            switch["state"] = 0  # powerio would close a switch that is out of service
    records, module = parse(json.dumps(document), "powermodels-json")
    refuse_losses(module)
    _add_descriptions(records, document)
    scale = records.base_mva if document.get("per_unit") else 1.0
    for line, row in zip(records.dc_lines, _rows(document, "dcline"), strict=True):
        # powerio keeps only the limits at the from end. The to end takes loss0 − (1 − loss1)·flow.
        for side, key, tighter in (("pmin", "pmaxt", max), ("pmax", "pmint", min)):
            if row.get(key) is not None:
                line[side] = tighter(line[side], sent_for(line, -scale * row[key]))
    if count := sum(bool(row.get("c_rating_a") and not row.get("rate_a")) for row in _rows(document, "branch")):
        records.notes.append(f"{count} branches have only a current limit (c_rating_a), which is not applied.")
    return records
