"""From a CSV, Parquet or Excel file to a table."""

import io
import zipfile
import zlib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from grid.errors import InputError
from grid.files import MAX_FILE_MB, file_version, read_bytes
from scenarios.config.sections.profiles import SeriesFile, TableFile
from scenarios.tables.body import tabulate
from scenarios.tables.delimited import HEAD_BYTES, read_delimited
from scenarios.tables.parquet import read_parquet
from scenarios.tables.table import Table
from scenarios.tables.workbook import sheet_rows

_OLD_EXCEL, _ZIP, _PARQUET = b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b"PAR1"


def read_table(source: TableFile | Path) -> Table:
    """The format is told from the content, not from the suffix."""
    spec = TableFile.model_construct(file=source) if isinstance(source, Path) else source
    wanted = spec.named_columns if isinstance(spec, SeriesFile) else ()
    table = _read(spec.file, spec.sheet, spec.decimal, spec.encoding, wanted, file_version(spec.file))
    return replace(table, decimal=spec.decimal or table.decimal, notes=list(table.notes))  # each reader adds its own


@lru_cache(maxsize=8)
def _read(
    path: Path, sheet: str | None, decimal: str | None, encoding: str | None, wanted: tuple[str, ...], version: object
) -> Table:
    data = None if _is_long_text(path) else read_bytes(path, MAX_FILE_MB)
    if data and data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: this is an old or a password-protected Excel file; save it as .xlsx or CSV")
    if data and data.startswith(_ZIP):
        if (packed := _packed_csv(data, path)) is None:
            label = str(path) if sheet is None else f"{path}, sheet {sheet}"
            return tabulate(label, sheet_rows(data, path, sheet), None)
        data = packed
    if sheet is not None:
        raise InputError(f"{path}: only an Excel workbook has sheets; remove `sheet`")
    if data and data.startswith(_PARQUET):
        return read_parquet(data, path)
    return read_delimited(path, data, encoding, decimal, wanted)


def _is_long_text(path: Path) -> bool:
    """False too for a file that cannot be used, since `read_bytes` says why."""
    try:
        if not (path.is_file() and HEAD_BYTES < path.stat().st_size <= MAX_FILE_MB * 1e6):
            return False
        with path.open("rb") as file:
            return file.read(4) not in (_OLD_EXCEL, _ZIP, _PARQUET)
    except OSError:
        return False


def _packed_csv(data: bytes, path: Path) -> bytes | None:
    """The CSV file in a ZIP archive, as operators send them. None for a workbook, which is such an archive too."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path}: unpacked, the file is over the limit of {MAX_FILE_MB:,} MB")
        names = [name for name in archive.namelist() if name.lower().endswith(".csv") and "__MACOSX" not in name]
        if len(names) > 1:
            raise InputError(f"{path}: this archive holds {len(names)} CSV files; unpack it, and name one")
        return archive.read(names[0]) if names else None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: this cannot be read as an .xlsx workbook or a ZIP archive ({error})") from None
