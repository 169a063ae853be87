"""`released/` holds what each released format stored. Add to it; never write any of it again.

Its day has net loads of 60 and 140 MW, which the unit levels to 100 MW at 2,000 $/h.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import controllers
import sim
from sim.output.folder import FORMAT_VERSION
from sim.output.tables import COLUMNS
from studies import load_sweep, run_sweep, write_report

RELEASED = Path(__file__).with_name("released")
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(RELEASED / f"format_{request.param}", tmp_path / "stored")


def as_if_from_an_older_version(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"package_version": "0.0.1"}))


def assert_levelled(result):
    assert result.summary["cost"] == pytest.approx(4000, rel=1e-6)
    np.testing.assert_allclose(result.storage.energy_mwh, [90, 50], atol=0.01)


def test_a_released_run_opens_reports_and_repeats(stored):
    old, new = sim.load_result(stored / "run"), sim.simulate(stored / "run/config.yaml")
    assert_levelled(old)
    assert_levelled(new)
    assert old.summary.keys() <= new.summary.keys() and old.summary["input_hashes"] == new.summary["input_hashes"]
    for name in COLUMNS:
        assert set(old.table(name).dtypes.items()) <= set(new.table(name).dtypes.items())
    assert "4,000" in write_report(stored / "run").read_text(encoding="utf-8")


def test_a_released_checkpoint_resumes_and_says_that_the_version_changed(stored):
    folder = stored / "interrupted"
    as_if_from_an_older_version(folder)
    assert len(sim.load_result(folder).steps) == 1
    steps_done = []
    resumed = sim.simulate(folder, folder, resume=True, progress=lambda done, _: steps_done.append(done))
    assert_levelled(resumed)
    assert steps_done == [1, 2] and "0.0.1 did the steps before step 1" in resumed.summary["notes"][-1]


def test_a_released_sweep_opens_and_resumes_without_computing(stored):
    """With no storage, the two hours cost 960 and 3,360 $."""
    old = load_sweep(stored / "sweep")
    assert old.runs["saving"].tolist() == pytest.approx([320], abs=0.01) and old.warnings == []
    assert "$320" in write_report(old.folder).read_text(encoding="utf-8")
    as_if_from_an_older_version(old.folder)
    as_if_from_an_older_version(old.folder / old.runs["folder"][0])
    seen = []
    again = run_sweep(stored / "study.yaml", old.folder, resume=True, progress=lambda *told: seen.append(told[:2]))
    assert seen == [(3, 3)] and "different versions" in again.warnings[0]


def test_a_released_wind_plan_reports(stored):
    assert "can host 20 MW" in write_report(stored / "plan").read_text(encoding="utf-8")


def test_a_released_run_with_commitment_and_every_device_opens_and_resumes(tmp_path):
    """The second generator starts once, for the peak of hour 1, and its 3 h of minimum up time span the checkpoint."""
    stored = shutil.copytree(RELEASED / "format_2", tmp_path / "stored")
    old, folder = sim.load_result(stored / "committed"), stored / "committed_interrupted"
    assert len(sim.load_result(folder).steps) == 2
    resumed = sim.simulate(folder, folder, resume=True)
    for result in (old, resumed):
        assert result.summary["startup_cost"] == 500
        assert result.generators.query("generator == 2").in_service.tolist() == [False, True, True, True, False]
        assert all(len(result.table(name)) for name in ("commitments", "flexible_demand", "reserve_awards", "trips"))
    assert resumed.summary["total_cost"] == pytest.approx(old.summary["total_cost"], rel=1e-5)
    assert "Battery" in write_report(stored / "committed").read_text(encoding="utf-8")


def test_the_manual_names_every_column_key_and_public_name():
    results = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md") if page.stem != "configuration")
    architecture = (DOCS / "architecture.md").read_text(encoding="utf-8")
    summary = sim.simulate(RELEASED / "format_1/run").summary
    assert [name for names in (*COLUMNS.values(), summary) for name in names if f"`{name}`" not in results] == []
    assert [name for name in sim.__all__ + controllers.__all__ if f"`{name}`" not in architecture] == []
