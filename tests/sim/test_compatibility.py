"""`released/` holds a run folder of each released format. Add to it; never write one of them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import controllers
import sim
from sim.folder import FORMAT_VERSION
from sim.tables import COLUMNS
from studies import write_report

RELEASED = Path(__file__).with_name("released")
DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_folder_opens_reports_and_repeats(tmp_path, version):
    """Net loads of 60 and 140 MW, which the unit levels to 100 MW at 2,000 $/h."""
    folder = shutil.copytree(RELEASED / f"format_{version}", tmp_path / "old")
    old, new = sim.load_result(folder), sim.simulate(folder / "config.yaml")
    for result in (old, new):
        assert result.summary["cost"] == pytest.approx(4000, rel=1e-6)
        np.testing.assert_allclose(result.storage.energy_mwh, [90, 50], atol=0.01)
    assert old.summary["format_version"] == version and old.summary.keys() <= new.summary.keys()
    for name in COLUMNS:
        assert set(old.table(name).dtypes.items()) <= set(new.table(name).dtypes.items())
    assert "4,000" in write_report([folder]).read_text(encoding="utf-8")


def test_the_manual_names_every_column_key_and_public_name():
    results, architecture = ((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in ("results", "architecture"))
    summary = sim.simulate(RELEASED / "format_1").summary
    assert [name for names in (*COLUMNS.values(), summary) for name in names if f"`{name}`" not in results] == []
    assert [name for name in sim.__all__ + controllers.__all__ if f"`{name}`" not in architecture] == []
