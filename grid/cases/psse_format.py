"""PSS/E RAW files."""

import json
import re

from grid.cases.records import Records, parse, refuse_losses
from grid.errors import InputError

REVISIONS = range(32, 36)
# Sections that hold only names and bookkeeping.
_HARMLESS = (
    "ZONE section",
    "OWNER section",
    "INTER-AREA TRANSFER section",
    "MULTI-SECTION LINE section",
    "SYSTEM-WIDE",
)
# Findings about control settings and descriptive fields, which a dispatch does not use.
_NOTED = ("READ.PSSE.REFERENCE_DROPPED", "READ.PSSE.RETAINED_SOURCE_ONLY")


def _check_revision(text: str) -> None:
    """powerio reads a file with no stated revision as 33, whose bus columns differ from those of older ones."""
    header = next((line for line in text.split("\n", 50) if line.strip() and not line.startswith("@!")), "")
    fields = re.split(r"\s*,\s*|\s+", header.split("/")[0].strip())
    stated = fields[2].removesuffix(".0") if len(fields) > 2 else ""
    if not (stated.isdecimal() and int(stated) in REVISIONS):
        found = f"is of revision {stated[:10]}" if stated.isdecimal() else "states no revision on its first line"
        raise InputError(f"this RAW file {found}; save it as revision {REVISIONS[0]} to {REVISIONS[-1]}")


def read_psse(text: str) -> Records:
    import powerio

    _check_revision(text)
    records, module = parse(text, "psse")
    refuse_losses(module, _HARMLESS + _NOTED)
    notes = records.notes
    notes += [f"{found.message}." for found in module.diagnostics if found.code in _NOTED][:10]
    # Only powerio's full document says how loads depend on voltage, and which shunts are switched.
    document = json.loads(str(powerio.serialize(module).text))["value"]["data"]
    if count := sum(load["in_service"] and load.get("voltage_model") is not None for load in document["loads"]):
        notes.append(
            f"{count} loads have a constant-current or constant-admittance part, taken as constant power at 1 p.u."
        )
    if count := sum(bool((branch.get("control") or {}).get("enabled")) for branch in records.branches):
        notes.append(f"{count} regulating transformers keep the tap and phase shift that the file gives.")
    if count := sum(shunt.get("control") is not None for shunt in document["shunts"]):
        notes.append(f"{count} switched shunts keep their initial susceptance.")
    if records.dc_lines:
        notes.append("Two-terminal DC lines carry up to their scheduled power, without losses or reactive demand.")
    return records
