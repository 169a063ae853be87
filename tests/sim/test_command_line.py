import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import run_sim
import sim
from scenarios.config.bundle import save_config
from tests.sim.days import assert_same_tables, two_bus


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_config(two_bus([0.6, 1.4]), Path("my day"))
    return lambda *words: CliRunner().invoke(run_sim.app, words, catch_exceptions=False)


def test_run_prints_a_summary_and_its_folder_repeats_it(call):
    first = call("run", "my day", "--set", "report=true")
    assert first.exit_code == 0 and "$4,000.00" in first.stdout and Path("runs/my day/report.html").is_file()
    assert call("run", "runs/my day/config.yaml").exit_code == 0
    assert_same_tables(sim.load_result("runs/my day"), sim.load_result("runs/my day-2"))
    assert call("report", "runs/my day", "runs/my day-2", "--out", "both.html").exit_code == 0
    assert Path("both.html").is_file()


def test_runs_that_start_together_get_a_folder_each(call, monkeypatch):
    simulate = sim.simulate

    def overtaken(*arguments, **options):
        monkeypatch.setattr(sim, "simulate", simulate)
        assert call("run", "my day", "--set", "seed=2").exit_code == 0
        return simulate(*arguments, **options)

    monkeypatch.setattr(sim, "simulate", overtaken)
    assert call("run", "my day").exit_code == 0
    assert [sim.load_result(f"runs/{name}").summary["seed"] for name in ("my day", "my day-2")] == [1, 2]


def test_plan_overwrites_when_asked_and_shows_its_notes(call):
    words = ("plan", "scenario_case14", "--out", "o", "--set", "security.scenarios={count: 5, validation_count: 0}")
    assert call(*words).exit_code == 0 and Path("o/report.html").is_file()
    again = call(*words, "--overwrite", "--set", "solar.profile=flat", "--set", "report=false")
    assert again.exit_code == 0 and "solar.profile has no effect" in again.stdout
    assert not Path("o/report.html").exists()


def test_no_arguments_run_the_default_day(call, monkeypatch):
    asked = []
    monkeypatch.setattr(run_sim, "_load", lambda *args: asked.append(args[0]) or two_bus([1]))
    assert call().exit_code == 0 and asked == ["default"] and Path("runs/default/steps.parquet").is_file()


def test_a_degraded_run_says_so_and_exits_0_and_an_infeasible_solve_exits_1(call):
    degraded, infeasible = (call(command, "my day", "--set", "load.scale=4") for command in ("run", "solve"))
    assert degraded.exit_code == 0 and "DEGRADED" in degraded.stdout and "Unserved load" in degraded.stdout
    assert infeasible.exit_code == 1 and "INFEASIBLE" in infeasible.stdout


def test_solve_with_a_bound(call):
    assert call("solve", "case9", "--bound", "--out", "o", "--set", "report=false").exit_code == 0
    summary = json.loads(Path("o/summary.json").read_text())
    assert 0 <= summary["gap"] < 1e-3


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (("run", "my day", "--set", "controller.horizon=2"), "horizon_h"),
        (("run", "absent.yaml"), "absent.yaml"),
        (("run", "horizon_study"), "sweep"),
        (("run", "my day", "--out", "my day"), "not empty"),
        (("run", "my day", "--resume", "--overwrite"), "overwrite"),
        (("solve", "case_nowhere"), "case_nowhere"),
        (("plan", "scenario_case14", "--out", "my day"), "not empty"),
        (("check", "my day", "--set", "storage.units.0.bus=3"), "bus"),
        (("sweep", "horizon_study", "--workers", "2", "--scheduler", "anywhere"), "one of them"),
        (("sweep", "horizon_study", "--resume", "--overwrite"), "one of them"),
        (("report", "my day"), "summary.json"),
        (("new", "defualt", "copy"), "default"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2_and_writes_nothing(call, words, named):
    before = sorted(Path().rglob("*"))
    result = call(*words)
    assert result.exit_code == 2 and result.stderr.count("Error:") == 1 and named in result.stderr
    assert sorted(Path().rglob("*")) == before


def test_users_text_stays_text(call):
    result = call("check", "[/bold]:smile:\x1b[2J.yaml")
    assert "[/bold]:smile:\\x1b[2J.yaml" in result.stderr and "\x1b" not in result.stderr


def test_new_makes_a_copy_that_checks(call):
    assert call("new", "a copy").exit_code == 0
    checked = call("check", str(next(Path("a copy").glob("*.yaml"))))
    assert checked.exit_code == 0 and "case24_ieee_rts" in checked.stdout


def test_ctrl_c_names_the_way_on_and_resume_finds_the_folder(call, monkeypatch):
    def interrupted(*_):
        raise SystemError from KeyboardInterrupt()  # how it comes out of a compiled kernel

    call("run", "my day")
    with monkeypatch.context() as patch:
        patch.setattr("opf.methods.solve", interrupted)
        stopped = call("run", "my day")
    assert stopped.exit_code == 130 and "--resume" in stopped.stderr
    assert call("run", "my day", "--resume").exit_code == 0 and sim.load_result("runs/my day-2").summary["finished"]


def test_help_and_check_load_no_solver():
    code = (
        "import sys, run_sim\n"
        "for words in (['--help'], ['check', 'default']):\n"
        "    run_sim.app(words, standalone_mode=False)\n"
        "sys.exit(', '.join({'numba', 'cvxpy', 'plotly', 'distributed', 'highspy'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(run_sim.__file__).parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
