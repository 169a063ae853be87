"""PowerModels' JSON."""

import json

from grid.cases.records import Record, Records, parse, refuse_losses


def _rows(document: Record, table: str) -> list[Record]:
    return sorted((document.get(table) or {}).values(), key=lambda row: row.get("index", 0))


def read_powermodels(document: Record) -> Records:
    for switch in _rows(document, "switch"):
        if switch.get("status") == 0:
            switch["state"] = 0  # powerio would close a switch that is out of service
    records, module = parse(json.dumps(document), "powermodels-json")
    refuse_losses(module)
    scale = records.base_mva if document.get("per_unit") else 1.0
    for line, row in zip(records.dc_lines, _rows(document, "dcline"), strict=True):
        # powerio keeps only the limits at the from end. The to end takes loss0 − (1 − loss1)·flow.
        for side, key, tighter in (("pmin", "pmaxt", max), ("pmax", "pmint", min)):
            if row.get(key) is not None:
                line[side] = tighter(line[side], (line["loss0"] - scale * row[key]) / (1 - line["loss1"]))
    if count := sum(bool(row.get("c_rating_a") and not row.get("rate_a")) for row in _rows(document, "branch")):
        records.notes.append(f"{count} branches have only a current limit (c_rating_a), which is not applied.")
    return records
