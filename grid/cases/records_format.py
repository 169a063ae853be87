"""A case's records as JSON. A network that was read from a folder is stored with its run in this form."""

import json
from dataclasses import asdict
from typing import Any

from grid.cases.records import Records

MARK = "gridhorizon_case"


def records_text(records: Records) -> str:
    return json.dumps({MARK: 1} | asdict(records), sort_keys=True)


def read_records(document: dict[str, Any]) -> Records:
    return Records(**{key: value for key, value in document.items() if key != MARK})
