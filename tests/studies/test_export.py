"""`show`, `export`, tables with their time, and the list of examples."""

import csv
import pickle
import shutil

import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridhorizon
from grid.errors import InputError
from grid.messages import counted, duration
from run_sim import app
from scenarios.config.examples import shipped_configs
from studies import exporting
from tests.studies.small import write_base

NAMES = ["=1+1", "007", "#N/A", "@SUM(A1)", "-5", 'Żarnowiec, "B"']


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Three hours in which the clocks go back, with units whose names a spreadsheet would take for something else."""
    config = {
        "network": "case9",
        "time": {"start": "2024-11-03 00:00", "zone": "America/New_York", "duration_h": 3, "step_min": 60},
        "storage": {"units": [{"name": name, "bus": 5, "power_mw": 1, "energy_mwh": 4} for name in NAMES]},
        "controller": {"horizon_h": 2, "start": "flat", "target": "initial"},
    }
    return gridhorizon.simulate(config, tmp_path_factory.mktemp("night") / "run")


def test_element_tables_come_with_their_time(night):
    storage = night.with_time("storage")
    assert list(storage.columns[:3]) == ["step", "time", "time_h"] and "time" not in night.storage
    assert [f"{time:%H:%M%z}" for time in storage.time[:: len(NAMES)]] == ["00:00-0400", "01:00-0400", "01:00-0500"]
    plans = night.with_time("plans").query("step == 0")
    assert list(plans.time) == list(night.steps.time[:2])
    assert night.with_time("dc_lines").empty
    with pytest.raises(InputError, match="Did you mean buses"):
        night.with_time("busses")


def test_a_result_knows_its_equipment_in_memory_and_in_a_moved_folder(tmp_path):
    base = write_base(tmp_path / "inputs")
    in_memory, stored = (gridhorizon.solve(base, out) for out in (None, tmp_path / "run"))
    shutil.rmtree(tmp_path / "inputs")
    moved = gridhorizon.load_result(shutil.move(stored.folder, tmp_path / "moved"))
    for result in (pickle.loads(pickle.dumps(in_memory)), moved):
        assert result.equipment.listing("storage").loc[0, ["name", "bus", "power_mw"]].tolist() == ["S", 5, 40]


def test_a_workbook_keeps_names_as_text_and_continues_a_long_table(night, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "SHEET_ROWS", 20)
    assert command("export", night.folder, "--to", "xlsx", "--out", tmp_path / "night.xlsx").exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "night.xlsx")
    columns = {column[0].value: column[1:] for column in book["storage"].columns}
    assert [(cell.value, cell.data_type) for cell in columns["name"]] == [(name, "s") for name in NAMES] * 3
    assert [cell.value for cell in columns["energy_mwh"]] == pytest.approx(list(night.storage.energy_mwh), rel=1e-14)
    times = [(time.value.hour, zone.value) for time, zone in zip(columns["time"], columns["utc_offset_h"], strict=True)]
    assert times[:: len(NAMES)] == [(0, -4), (1, -4), (1, -5)]
    assert (book["buses"].max_row, book["buses 2"].max_row) == (1 + 20, 1 + 7)


def test_csv_files_run_no_formula_and_replace_nothing_unasked(night, tmp_path):
    gridhorizon.export(night, tmp_path)
    with (tmp_path / "storage.csv").open(encoding="utf-8-sig", newline="") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert names[: len(NAMES)] == ["'=1+1", "007", "#N/A", "'@SUM(A1)", "-5", NAMES[-1]]
    assert list(pd.read_csv(tmp_path / "steps.csv", float_precision="round_trip").cost) == list(night.steps.cost)
    (tmp_path / "steps.csv").write_text("mine")
    refused = command("export", night.folder, "--to", "csv", "--out", tmp_path)
    assert refused.exit_code == 2 and "--overwrite" in refused.output and (tmp_path / "steps.csv").read_text() == "mine"
    assert "give xlsx" in command("export", night.folder, "--to", "ods").output


def test_a_sweep_is_exported(swept, tmp_path):
    sheets = pd.read_excel(gridhorizon.export(swept.folder, tmp_path / "sweep.xlsx"), sheet_name=None)
    assert list(sheets) == ["summary", "variants", "runs", "differences", "baselines"]
    assert list(sheets["runs"].net_cost) == pytest.approx(list(swept.runs.net_cost))


def test_show_lists_elements_as_configured_even_if_the_rest_is_wrong():
    def rows(*arguments):
        header, *lines = map(str.split, command("show", *arguments).stdout.splitlines())
        return [dict(zip(header, line, strict=True)) for line in lines]

    second = rows("case9", "branches", "--set", "limits.branch_rating_scale=0.5")[1]
    assert [second[key] for key in ("branch", "from_bus", "to_bus", "rating_mva")] == ["2", "4", "5", "125"]
    assert [row["load_mw"] for row in rows("case9", "buses")][4::2] == ["90", "100", "125"]
    wrong = ("case9", "generators", "--set", "events=[{type: generator_outage, generator: 4, at_h: 0}]")
    assert "no generator 4" in command("show", *wrong).stderr
    assert float(rows(*wrong)[0]["full_load_cost_per_mwh"]) == pytest.approx(0.11 * 250 + 5 + 150 / 250)
    assert "Did you mean generators" in command("show", "case9", "generator").output


def test_help_lists_every_example_with_its_command():
    text = command("--help").output
    assert all(f" {name} " in text for name in shipped_configs())
    assert all(line in text for line in ("run default ", "sweep horizon_study ", "solve n1_case24 "))


def test_counts_and_durations_read_as_people_write_them():
    assert [counted(1, "unit"), counted(3012, "bus"), counted(0, "branch")] == ["1 unit", "3,012 buses", "0 branches"]
    assert list(map(duration, (2 / 3, 7 / 6, 24, 0, 1 / 120))) == ["40 min", "1 h 10 min", "24 h", "0 h", "30 s"]
