"""PSS/E RAW files."""

import json
import re

from grid.cases.psse_details import add_details
from grid.cases.psse_sections import split_sections
from grid.cases.records import Record, Records, counted_notes, parse, refuse_losses
from grid.errors import InputError

REVISIONS = range(32, 36)
# Findings about names and bookkeeping.
_HARMLESS = (
    "ZONE section",
    "OWNER section",
    "INTER-AREA TRANSFER section",
    "MULTI-SECTION LINE section",
    "block status is not represented",  # `add_details` reads it
)
# Findings about control settings and descriptive fields, which a dispatch does not use.
_NOTED = ("READ.PSSE.REFERENCE_DROPPED", "READ.PSSE.RETAINED_SOURCE_ONLY")
_UNREMARKABLE = re.compile("retained in extras|no detailed connectivity")


def _revision(text: str) -> int:
    """powerio reads a file with no stated revision as 33, whose bus columns differ from those of older ones."""
    header = next((line for line in text.split("\n", 50) if line.strip() and not line.startswith("@!")), "")
    fields = re.split(r"\s*,\s*|\s+", header.split("/")[0].strip())
    stated = fields[2].removesuffix(".0") if len(fields) > 2 else ""
    if not (stated.isdecimal() and int(stated) in REVISIONS):
        found = f"is of revision {stated[:10]}" if stated.isdecimal() else "states no revision on its first line"
        raise InputError(f"this RAW file {found}; save it as revision {REVISIONS[0]} to {REVISIONS[-1]}")
    return int(stated)


def _simplifications(document: Record) -> list[str]:
    """From powerio's full document, which says more than its records do."""
    stars = [transformer.get("value", transformer) for transformer in document["transformers_3w"]]
    transformers = [row for row in document["branches"] + stars if row["in_service"]]
    windings = [winding for row in transformers for winding in row.get("windings", [row])]
    details = (document.get("detailed_connectivity") or {}).get("component_metadata", [])
    found = {
        "loads have a constant-current or constant-admittance part, taken as constant power at 1 p.u.": [
            load["in_service"] and load.get("voltage_model") for load in document["loads"]
        ],
        "loads have distributed generation in service, which is taken off their demand.": [
            load["in_service"] and load["extras"].get("psse_flagstatus") for load in document["loads"]
        ],
        "regulating transformers keep the tap and phase shift that the file gives.": [
            (winding.get("control") or {}).get("enabled") for winding in windings
        ],
        "transformers have an impedance correction table, which is not applied.": [
            "impedance_correction" in str(row["extras"]) for row in transformers
        ],
        "switched shunts keep their initial susceptance.": [shunt.get("control") for shunt in document["shunts"]],
        "generators have an implicit step-up transformer (XT), which is left out.": [
            "psse_xt" in item["properties"] for item in details
        ],
        "wind machines take their reactive limits from QT and QB, not from their power factor (WMOD).": [
            str(item["properties"].get("psse_wmod")) in ("2", "3") for item in details
        ],
        "two-terminal DC lines carry up to their scheduled power, without losses or reactive demand.": document["hvdc"],
    }
    return counted_notes(found)


def read_psse(text: str) -> Records:
    import powerio

    revision = _revision(text)
    announced, sections = split_sections(text, revision)
    records, module = parse(announced, "psse")
    refuse_losses(module, _HARMLESS + _NOTED)
    noted = [found.message for found in module.diagnostics if found.code in _NOTED]
    records.notes += [f"{message}." for message in noted if not _UNREMARKABLE.search(message)][:10]
    document = json.loads(str(powerio.serialize(module).text))["value"]["data"]
    records.notes += _simplifications(document)
    add_details(records, document, sections, revision)
    return records
