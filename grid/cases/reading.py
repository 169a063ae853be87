"""Choosing the reader for a case file."""

import json
from pathlib import Path

from grid.cases.matpower_format import read_matpower
from grid.cases.matpower_struct import read_mat
from grid.cases.names import CASE_SUFFIXES
from grid.cases.pandapower_format import read_pandapower
from grid.cases.powermodels_format import read_powermodels
from grid.cases.psse_format import read_psse
from grid.cases.records import Records
from grid.cases.records_format import MARK, read_records
from grid.errors import InputError
from grid.files import decode, find_encoding, read_bytes

MAX_FILE_MB = 500


def _read_json(text: str) -> Records:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        read, writer = read_pandapower, "pandapower.to_json"
    elif isinstance(document, dict) and MARK in document:
        read, writer = read_records, "gridhorizon, from its folder"
    elif isinstance(document, dict) and {"bus", "branch", "baseMVA"} <= document.keys():
        read, writer = read_powermodels, "PowerModels"
    elif isinstance(document, dict) and "thermal_generators" in document:
        raise InputError("this PGLib-UC instance has no network to operate; give it to `gridhorizon solve`")
    else:
        raise InputError("this JSON is neither a pandapower network nor a single PowerModels network")
    try:
        return read(document)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise InputError(f"a table is incomplete ({error!r}); write the file again with {writer}") from None


def _text(data: bytes, path: Path) -> str:
    try:
        return decode(data, path)
    except InputError:
        return data.decode("latin-1")  # only comments and names can be affected


def read_case_file(path: Path) -> Records:
    suffix = path.suffix.lower()
    if suffix not in CASE_SUFFIXES:
        kinds = "a MATPOWER .m or .mat, PSS/E .raw, or pandapower or PowerModels .json file"
        raise InputError(f"{path}: a case is {kinds}")
    data = read_bytes(path, MAX_FILE_MB)
    try:
        if suffix == ".mat":
            return read_mat(data)
        records = {".m": read_matpower, ".raw": read_psse, ".json": _read_json}[suffix](_text(data, path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    names = (str(row.get("name")) for row in (*records.buses, *records.generators, *records.branches))
    if not all(map(str.isascii, names)) and find_encoding(data) == "cp1252":
        records.notes.append(
            "The case is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8."
        )
    return records
