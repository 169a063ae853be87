"""Reference material kept outside the project. Tests that need it skip where it is absent."""

import importlib.util
import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("GRIDHORIZON_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the outside reference file {name} is absent; set GRIDHORIZON_REFERENCE to its folder")
    return path


def audit_faults(folder, case, limits=True):
    """What an audit that shares no code with the product finds wrong with a run folder; empty if nothing."""
    spec = importlib.util.spec_from_file_location("audit", shared_path("tools/audit.py"))
    audit = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(audit)
    return audit.faults(audit.audit(Path(folder), str(case)), limits)
