"""Reading, overriding and saving configurations."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from grid.errors import InputError
from scenarios.config.bundle import input_files, input_hashes, save_config
from scenarios.config.examples import copy_example, shipped_configs
from scenarios.config.yaml_input import dump_yaml, parse_yaml, read_yaml
from scenarios.loading import load_config
from scenarios.world import build_world
from scenarios.world.description import describe

RUNS = [name for name, path in shipped_configs().items() if "base" not in read_yaml(path)]


def written(tmp_path, text):
    (tmp_path / "day.yaml").write_text(text)
    return tmp_path / "day.yaml"


def test_yaml_means_what_the_user_meant():
    text = "a: 19:00\nb: 1e4\nc: 010\nd: no\ne: 2020-07-05\nf: 1_000\ng: -1.5E-3\nh: 7:30"
    expected = {"a": "19:00", "b": 1e4, "c": 10, "d": "no", "e": "2020-07-05", "f": 1000, "g": -0.0015, "h": "7:30"}
    assert parse_yaml(text, "text") == expected


def test_text_that_looks_like_a_number_survives_saving():
    names = ["1e4", "010", "19:00", "null", "no", "09", "Ångström: #1"]
    assert parse_yaml(dump_yaml(names), "text") == names


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("controler: {}", "controler: unknown key. Did you mean controller"),
        ("controller: {horizon: 2}", "controller.horizon: unknown key. Did you mean horizon_h"),
        ("horizon_h: 2", "Did you mean controller.horizon_h"),
        ("controller: {slp: {segmnts: 2}}", "controller.slp.segmnts: unknown key. Did you mean segments"),
        ("wind: {sites: [{bus: 1, capacity: 5}]}", "wind.sites.0.capacity: unknown key. Did you mean capacity_mw"),
        ("controller: {method: ipopt}", "controller.method: .*'acqp'"),
        ("controller: {horizon_h: true}", "controller.horizon_h: true has no meaning"),
        ("controller: {horizon_h: .nan}", "controller.horizon_h"),
        ("controller: {horizon_h: 0.75}", "controller.horizon_h: 0.75 is not a whole number of 30-minute"),
        ("controller: {horizon_h: 1e5}", "controller.horizon_h: .*limit"),
        ("controller: {gamma: {20: 1, 10: 2}}", "controller.gamma: .*rising"),
        ("time: {duration_h: 5e8}", "time.duration_h"),
        ("time: {duration_h: 1e6}", "2,000,000 steps, and the limit"),
        ("time: {plant_step_min: 7}", "does not divide"),
        ("time: {start: 25:00}", "time.start: '25:00' is not a time"),
        ("time: {zone: Europe/Atlantis}", "time.zone"),
        ("storage: {units: {count: 1e9, power_mw: 1, energy_mwh: 1}}", "storage.units.count"),
        ("load: {profile: rts96_sumer_weekend}", "Did you mean rts96_summer_weekend"),
        ("load: {profile: load.csv}", "load.profile: there is no file"),
        ("load: {profile: [1, -1]}", "load.profile.1"),
        ("forecast: {model: file}", "needs a forecast table"),
        ("events: [{type: storm, at_h: 1}]", "events.0: give the event a type"),
        ("events: [{type: branch_outage, branch: 1}]", "events.0: give one of at_h, at"),
        ("seed: 1\nseed: 2", "line 3: seed was given on line 2 too"),
        ("time:\n\tstep_min: 5", "line 3: .*tab"),
        ("seed: !!python/object/apply:os.getpid []", "tags that begin with !"),
        ("seed: &a [*a]", "alias contains itself"),
        ("seed: " + "[" * 2000 + "]" * 2000, "nested"),
        (BOMB, "aliases expanded"),
    ],
    ids=lambda value: value[:25],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=f"day.yaml.*{message}"):
        load_config(written(tmp_path, f"network: case9\n{text}"))


def test_a_mistake_found_against_the_case_also_names_the_file(tmp_path):
    config = load_config(written(tmp_path, "network: case9\nwind: {sites: [{bus: 99, capacity_mw: 5}]}"))
    with pytest.raises(InputError, match=r"day.yaml: wind.sites.0: case9 has no bus 99"):
        build_world(config)


def test_overrides_reach_any_key_and_change_nothing_else():
    source = {"network": "case9", "events": [{"type": "branch_outage", "branch": 1, "at_h": 1}]}
    config = load_config(
        source, ["controller.gamma=1e4", "time.start=7:30", "events.0.at_h=2", "controller.slp.segments=4"]
    )
    assert (config.controller.gamma, config.time.start, config.events[0].at_h) == (1e4, "07:30", 2)
    assert config.controller.solve_options().slp.segments == 4
    assert source["events"][0]["at_h"] == 1
    with pytest.raises(InputError, match="KEY=VALUE"):
        load_config(source, ["seed"])


def test_a_bare_case_is_one_hour():
    config = load_config("case14")
    assert (config.time.steps, config.time.step_h, config.horizon_steps(0)) == (1, 1, 1)


def test_paths_are_relative_to_what_names_them(tmp_path, monkeypatch):
    for folder in ("study", "here"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "sites.csv").write_text("bus,capacity_mw\n1,5\n")
    monkeypatch.chdir(tmp_path / "here")
    config = load_config(
        written(tmp_path / "study", "network: case9\nwind: {sites: sites.csv}"), ["solar.sites=sites.csv"]
    )
    assert input_files(config) == [tmp_path / "study/sites.csv", tmp_path / "here/sites.csv"]


def test_a_saved_configuration_repeats_after_it_is_moved_and_its_inputs_are_gone(tmp_path):
    for folder, capacity in (("a", 5), ("b", 7)):
        (tmp_path / "in" / folder).mkdir(parents=True)
        (tmp_path / "in" / folder / "sites.csv").write_text(f"bus,capacity_mw\n1,{capacity}\n")
    config = load_config("default", ["wind.sites=a/sites.csv", "solar.sites=b/sites.csv"], tmp_path / "in")
    hashes = input_hashes(config)
    save_config(config, tmp_path / "run")
    shutil.rmtree(tmp_path / "in")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert build_world(load_config(moved)).wind.capacity_mw.tolist() == [5, 7]
    assert input_hashes(load_config(moved)) == hashes
    (moved / "inputs/sites.csv").write_text("bus,capacity_mw\n1,6\n")
    assert input_hashes(load_config(moved)) != hashes
    assert build_world(load_config(moved)).wind.capacity_mw.tolist() == [6, 7]


@pytest.mark.parametrize("name", RUNS)
def test_a_shipped_example_can_be_copied_checked_and_saved(tmp_path, name):
    config = load_config(copy_example(name, tmp_path))
    assert config == load_config(name) == load_config(save_config(config, tmp_path / "run"))
    assert config.network in dict(describe(build_world(config)))["Network"]
    with pytest.raises(InputError, match="exists already"):
        copy_example(name, tmp_path)


def test_checking_imports_no_solver_and_ignores_the_users_own_configs_folder(tmp_path):
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/__init__.py").touch()
    (tmp_path / "configs/default.yaml").write_text("network: case9")
    script = (
        f"import sys; sys.path.append({str(Path(__file__).parents[3])!r})\n"
        "from scenarios import world, loading; from scenarios.world import description\n"
        "print(description.describe(world.build_world(loading.load_config('default')))[0])\n"
        "print(sorted({'numba', 'cvxpy', 'highspy', 'plotly', 'distributed'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "case24_ieee_rts" in output.stdout and output.stdout.endswith("[]\n")


def test_the_seed_is_used_only_by_what_draws_from_it():
    assert not load_config("polish_day").uses_seed
    assert load_config("polish_day", ["wind.sites.seed=null"]).uses_seed
    assert load_config("noisy_forecast").uses_seed
    assert not load_config("noisy_forecast").with_perfect_forecast().uses_seed
