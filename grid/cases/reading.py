"""A case file as powerio's records."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grid.errors import InputError

Record = dict[str, Any]


@dataclass
class Records:
    base_mva: float
    buses: list[Record]
    loads: list[Record]
    shunts: list[Record]
    branches: list[Record]
    generators: list[Record]
    dc_lines: list[Record]
    reactive_costs: list[Record]
    notes: list[str]


def read_case_file(path: Path) -> Records:
    import powerio

    try:
        module = powerio.parse(str(path))
    except powerio.PowerIOError as error:
        raise InputError(f"{path}: {error}") from None
    for diagnostic in module.diagnostics:
        raise InputError(f"{path}: {diagnostic.message}")
    n: Any = module.value
    return Records(n.base_mva, n.buses, n.loads, n.shunts, n.branches, n.generators, n.hvdc, [], [])
