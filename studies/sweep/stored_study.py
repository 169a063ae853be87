"""A study that was given as a dictionary, as files from which it can be repeated."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenarios.config.objects import stored_name
from scenarios.config.schema import Located
from scenarios.config.yaml_input import dump_yaml
from studies.sweep.study import Study

STUDY_FILE = "study.yaml"


def study_files(study: Study) -> dict[str, bytes]:
    """The content of each path relative to the sweep's folder. A study that has a file of its own needs none."""
    if study.given is None:
        return {}
    files: dict[str, bytes] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if not isinstance(value, str | Path):
            return value if isinstance(value, int | float | None) else str(value)
        path = (value.folder if isinstance(value, Located) else study.folder) / value
        if name := stored_name(path):
            files[name] = path.read_bytes()
            return name
        return str(path) if path.suffix and os.path.isfile(path) else str(value)

    content = plain({**study.given, "base": study.base})
    return files | {STUDY_FILE: dump_yaml(content).encode()}
