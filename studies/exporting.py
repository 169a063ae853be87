"""A result's tables as a workbook or as CSV files, in which users' names stay text."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from grid.errors import InputError
from grid.files import user_path, write_output
from sim import Result, load_result
from sim.output.folder import read_summary
from sim.output.tables import COLUMNS
from studies.result import Sweep, load_sweep

Tables = dict[str, pd.DataFrame]
SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_NUMBERED = {"buses": "bus", "branches": "branch", "generators": "generator"}
_STARTS_A_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def export(
    source: Result | Sweep | str | Path, out: str | Path | None = None, to: str | None = None, overwrite: bool = False
) -> Path:
    """Write the summary and tables of a run, solve, sweep or plan, and return where they are.

    `to` is "xlsx" for one workbook or "csv" for a folder of files. By default it is "xlsx", unless `out` has another
    ending. Without `out`, they go to tables.xlsx or tables/ in the source's own folder.
    """
    is_workbook = out is None or Path(out).suffix.lower() == ".xlsx"
    to = to or ("xlsx" if is_workbook else "csv")
    if to not in ("xlsx", "csv"):
        raise InputError(f"--to {to}: give xlsx for one workbook, or csv for a folder of files")
    if to == "csv" and out is not None and is_workbook:
        raise InputError(f"{out}: CSV needs a folder, with a file for each table; name one, or use --to xlsx")
    folder = source.folder if isinstance(source, Result | Sweep) else user_path(source)
    if out is not None:
        target = user_path(out) / ("tables.xlsx" if to == "xlsx" and not is_workbook else "")
    elif folder is not None:
        target = folder / ("tables.xlsx" if to == "xlsx" else "tables")
    else:
        raise InputError("this result is in memory, and has no folder of its own; give `out`")
    tables = {name: _with_local_time(table) for name, table in _tables(source).items() if len(table)}
    paths = [target] if to == "xlsx" else [target / f"{name}.csv" for name in tables]
    if not overwrite and (taken := next(filter(Path.exists, paths), None)):
        raise InputError(f"{taken}: this exists already; give another --out, or add --overwrite")
    contents = [_workbook(tables)] if to == "xlsx" else map(_csv, tables.values())
    for path, content in zip(paths, contents, strict=True):
        write_output(path, content)
    return target


def _tables(source: Result | Sweep | str | Path) -> Tables:
    if not isinstance(source, Result | Sweep):
        folder = user_path(source)
        summary = read_summary(folder)
        if summary["command"] == "plan":
            return _summary(summary) | {path.stem: pd.read_parquet(path) for path in sorted(folder.glob("*.parquet"))}
        source = load_sweep(folder) if summary["command"] == "sweep" else load_result(folder)
    if isinstance(source, Sweep):
        names = ("variants", "runs", "differences", "baselines")
        return _summary(source.summary) | {name: getattr(source, name) for name in names}
    tables = {name: source.with_time(name) for name in sorted(COLUMNS, key=lambda name: name != "steps")}
    with suppress(InputError):  # where the case is not installed, its elements still have their numbers
        for name, key in _NUMBERED.items():
            named, table = source.equipment.listing(name).set_index(key)["name"], tables[name]
            if (named != "").any() and "name" not in table:
                table.insert(table.columns.get_loc(key) + 1, "name", table[key].map(named))
    return _summary(source.summary) | tables


def _summary(summary: Mapping[str, Any]) -> Tables:
    values = [
        json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value for value in summary.values()
    ]
    return {"summary": pd.DataFrame({"key": list(summary), "value": pd.Series(values, dtype=object)})}


def _with_local_time(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet knows no zones, so the offset that tells a repeated hour from the first gets its own column."""
    if "time" not in table or not isinstance(table["time"].dtype, pd.DatetimeTZDtype):
        return table
    local, utc = table["time"].dt.tz_localize(None), table["time"].dt.tz_convert(None)
    table = table.assign(time=local)
    table.insert(table.columns.get_loc("time") + 1, "utc_offset_h", (local - utc) / pd.Timedelta(hours=1))
    return table


def _csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet runs a cell that starts as a formula does, even in quotes, unless an apostrophe comes first."""

    def guarded(value: Any) -> Any:
        is_formula = isinstance(value, str) and _STARTS_A_FORMULA.match(value) and not _NUMBER.fullmatch(value)
        return f"'{value}" if is_formula else value

    table = table.rename(columns=guarded)
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        table[name] = pd.Series(map(guarded, table[name]), table.index, object)
    return table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode("utf-8-sig")  # the mark is for Excel


def _workbook(tables: Tables) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type, text.number_format = "s", "@"  # openpyxl would take "=…" for a formula, and "#N/A" for an error
        return text

    book, content = Workbook(write_only=True), io.BytesIO()
    for name, table in tables.items():
        for part, first in enumerate(range(0, len(table), SHEET_ROWS), 1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            sheet.freeze_panes = "A2"
            for position, column in enumerate(table.columns, 1):
                width = 28 if name == "summary" else 19 if column == "time" else max(len(column) + 2, 10)
                sheet.column_dimensions[get_column_letter(position)].width = width
            sheet.append([cell(sheet, column) for column in table.columns])
            for row in table[first : first + SHEET_ROWS].itertuples(index=False, name=None):
                sheet.append([cell(sheet, value) for value in row])
    book.save(content)
    return content.getvalue()
