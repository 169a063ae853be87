"""Lists of devices or generators, from the configuration or from a table."""

from difflib import get_close_matches
from typing import Any, get_args

import numpy as np

from grid.errors import InputError
from scenarios.config.schema import Model
from scenarios.config.sections.profiles import TableFile
from scenarios.config.validation import validate
from scenarios.tables import Table
from scenarios.tables.cache import InputTables
from scenarios.tables.headers import split_unit, squashed


def _holds(annotation: Any, kind: type) -> bool:
    return annotation is kind or any(_holds(part, kind) for part in get_args(annotation)[:1])


def _match_headers(table: Table, model: type[Model]) -> dict[str, str]:
    """The header of each key that the table gives."""
    keys = {squashed(key): key for key in model.model_fields}
    headers: dict[str, str] = {}
    for header in table.headers:
        stem, unit = split_unit(header)
        is_fraction = unit in ("percent", "factor") and split_unit(stem)[1] is None
        key = keys.get(squashed(header)) or (keys.get(squashed(stem)) if is_fraction else None)
        if key and headers.setdefault(key, header) != header:
            raise InputError(f"{table.label}: both {headers[key]} and {header} give {key}; keep one")
    absent = [spelling for spelling, key in keys.items() if key not in headers]
    for header in (header for header in table.headers if header not in headers.values()):
        spelling = squashed(header)
        similar = get_close_matches(spelling, absent, 1, 0.8) or [
            k for k in absent if len(spelling) > 2 and (spelling in k or k == squashed(split_unit(header)[0]))
        ]
        if similar:
            raise InputError(f"{table.label}: column {header} is not known. Did you mean {keys[similar[0]]}? Rename it")
        table.note(f"column {header} was left out.")
    required = [key for key, field in model.model_fields.items() if field.is_required()]
    if missing := [key for key in required if key not in headers]:
        found = ", ".join(table.headers[:20])
        raise InputError(
            f"{table.label}: there is no column {missing[0]}; it needs {', '.join(required)}, and has {found}"
        )
    return headers


def _cells(table: Table, header: str, key: str, annotation: Any) -> list[Any]:
    table.refuse_unreadable(header)
    if _holds(annotation, str) or "tuple" in str(annotation):
        return [text or None for text in table.texts(header)]
    numbers = table.numbers(header, allow_empty=True, switches=_holds(annotation, bool))
    if split_unit(header)[1] == "percent" and not split_unit(key)[1]:
        numbers = np.where(table.has_percent_sign(header), numbers, numbers / 100)
    return [None if np.isnan(number) else number for number in numbers.tolist()]


def read_rows(
    source: tuple[Model, ...] | TableFile, model: type[Model], key: str, input_tables: InputTables, most: int
) -> list[tuple[str, Model]]:
    """Each row, with the words that name it in a message."""
    table = input_tables.table(source) if isinstance(source, TableFile) else source
    if len(table) > most:
        raise InputError(f"{key}: there are {len(table):,} rows, and there can be at most {most:,}")
    if not isinstance(table, Table):
        return [(f"{key}.{at}", row) for at, row in enumerate(table)]
    if not len(table):
        table.note("there are no rows below the header.")
    headers = _match_headers(table, model)
    columns = {key: _cells(table, header, key, model.model_fields[key].annotation) for key, header in headers.items()}
    rows = []
    for at, number in enumerate(table.rows):
        label = f"{table.label}, row {number}"
        given = {key: cells[at] for key, cells in columns.items() if cells[at] is not None}
        rows.append((label, validate(model, given, label)))
    return rows
