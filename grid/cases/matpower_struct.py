"""A MATPOWER case as a structure of arrays: a `.mat` file, or a PYPOWER dictionary."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from grid.cases.matlab import CaseData
from grid.cases.matpower_format import read_tables
from grid.cases.records import Records
from grid.errors import InputError
from grid.messages import listed

# What a solver adds to a case: its results and its own bookkeeping.
_SOLVER_FIELDS = ("order", "om", "x", "mu", "var", "lin", "nle", "nli", "nln", "qdc", "cost", "raw", "internal")
_VERSION_1_COLUMNS = {"gen": 10, "branch": 11}  # any after these hold results, where version 2 has limits
_SOLVED_BRANCH_COLUMNS = 21


def is_case(value: Any) -> bool:
    return isinstance(value, Mapping) and {"bus", "gen", "branch"} <= value.keys()


def read_mat(content: bytes) -> Records:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # scipy passes on whatever its readers raise
        cause = "is in MATLAB's format 7.3" if isinstance(error, NotImplementedError) else f"cannot be read ({error})"
        raise InputError(f"this .mat file {cause}; in MATLAB or Octave, use save('case.mat', 'mpc', '-v7')") from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = {name: value for name, value in variables.items() if is_case(value)}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"it holds several cases ({listed(cases)}); save the one that you want as mpc")
    if not cases and not is_case(variables):
        found = listed(variables, 10) or "nothing"
        raise InputError(f"it holds {found}, and no case with bus, gen and branch; write it with savecase")
    return read_tables(_case_data(cases.get("mpc") or next(iter(cases.values()), variables)))


def case_file_text(case: Mapping[str, Any]) -> str:
    """A `.m` file with exactly the dictionary's numbers."""

    def quoted(text: str) -> str:
        return "'" + " ".join(text.split()).replace("'", "''") + "'"

    data = _case_data(case)
    parts = ["function mpc = network\nmpc.version = '2';\n"]
    parts += [f"mpc.{name} = [\n{data.text(name)}];\n" for name in sorted(data.tables)]
    for name, rows in sorted(data.texts.items()):
        parts.append(f"mpc.{name} = {{\n" + "".join(" ".join(map(quoted, row)) + ";\n" for row in rows) + "};\n")
    return "".join(parts)


def _case_data(case: Mapping[str, Any]) -> CaseData:
    data = CaseData()
    for name, value in case.items():
        if name not in (*_SOLVER_FIELDS, "version"):
            _add_field(data, re.sub(r"\W", "_", str(name)), value)
    if str(case.get("version")) in ("1", "1.0") or ("version" not in case and _width(data, "branch") in (11, 15)):
        for name in _VERSION_1_COLUMNS.keys() & data.tables.keys():
            data.tables[name] = data.numbers(name)[:, : _VERSION_1_COLUMNS[name]]
    if _width(data, "branch") == _VERSION_1_COLUMNS["branch"]:
        data.tables["branch"] = np.pad(data.numbers("branch"), ((0, 0), (0, 2)))
    if _width(data, "branch") > _SOLVED_BRANCH_COLUMNS and data.numbers("branch")[:, _SOLVED_BRANCH_COLUMNS:].any():
        raise InputError(
            f"its branch table has values beyond MATPOWER's {_SOLVED_BRANCH_COLUMNS} columns, which would be lost. "
            "If pandapower made it, give the pandapower net itself; otherwise remove those columns"
        )
    return data


def _width(data: CaseData, name: str) -> int:
    return data.numbers(name).shape[1] if name in data.tables else 0


def _add_field(data: CaseData, name: str, value: Any) -> None:
    """A structure within the case gives dotted names, as in a `.m` file."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            _add_field(data, name + "." + re.sub(r"\W", "_", str(key)), item)
        return
    if value is None:
        return
    try:
        cells = np.asarray(value.data if issparse(value) else value)
    except ValueError:
        raise InputError(f"the rows of its {name} differ in length; give each the same columns") from None
    if not cells.size:
        data.tables[name] = np.zeros((0, 0))
    elif any(isinstance(cell, str) for cell in (cells.flat if cells.dtype.kind in "OU" else ())):
        rows = np.atleast_1d(cells).reshape(len(np.atleast_1d(cells)), -1)
        data.texts[name] = [[str(cell).strip() if np.size(cell) else "" for cell in row] for row in rows]
    else:
        try:
            numbers = np.atleast_2d(np.real_if_close(cells.astype(complex)))
        except (TypeError, ValueError):
            numbers = np.full((1, 1), np.nan)  # such as a callback, of which only the presence matters
        if np.iscomplexobj(numbers) and name in ("bus", "gen", "branch", "gencost", "dcline"):
            raise InputError(f"its {name} table has complex numbers; give real ones")
        data.tables[name] = numbers.real.reshape(len(numbers), -1)
