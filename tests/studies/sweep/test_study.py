"""Study files, and what they ask to be computed."""

import pytest
import yaml

from grid.errors import InputError
from studies.sweep.job_list import describe_study, list_jobs
from studies.sweep.study import is_study, load_study
from tests.studies.small import STUDY, write_base, write_study


def configuration(job_list, job):
    return yaml.safe_load(job_list.jobs[job].inputs["config.yaml"])


def test_cases_are_crossed_with_the_grid_and_equal_jobs_are_shared(tmp_path):
    study = load_study(write_study(tmp_path, **STUDY))
    job_list = list_jobs(study)
    assert len(job_list.trials) == 2 * 4 * 3
    assert study.variants[-1].name == "noise, horizon 6 h, γ 10⁴"
    perfect, noisy = job_list.trials[:12], job_list.trials[12:]
    assert len({trial.job for trial in perfect}) == 4
    assert [configuration(job_list, trial.job)["seed"] for trial in noisy] == [1, 2, 3] * 4
    assert len({trial.foresight for trial in job_list.trials}) == 1
    assert [len({trial.no_storage for trial in trials}) for trials in (perfect, noisy)] == [1, 3]
    assert describe_study(study)[-1] == "to compute: 16 distinct runs and 5 baselines"


def test_another_world_has_its_own_baselines(tmp_path):
    job_list = list_jobs(load_study(write_study(tmp_path, vary={"load.scale": [1, 0.9], "storage.scale": [1, 2]})))
    assert len({trial.foresight for trial in job_list.trials}) == 4
    assert len({trial.no_storage for trial in job_list.trials}) == 2


def test_a_random_fleet_gives_each_seed_its_own_foresight(tmp_path):
    fleet = {"storage.units": {"count": 2, "power_mw": [1, 5], "energy_mwh": [5, 9]}}
    job_list = list_jobs(load_study(write_study(tmp_path, set=fleet, seeds=[4, 9])))
    assert [configuration(job_list, trial.foresight)["seed"] for trial in job_list.trials] == [4, 9]


@pytest.mark.parametrize(("ramps", "horizons_h"), [({}, [1]), ({"generators.ramp_mw_per_h": 50}, [3, 4])])
def test_the_run_with_no_storage_looks_ahead_only_for_ramps(tmp_path, ramps, horizons_h):
    job_list = list_jobs(load_study(write_study(tmp_path, set=ramps, vary={"controller.horizon_h": [3, 4]})))
    baselines = [configuration(job_list, name) for name in {trial.no_storage for trial in job_list.trials}]
    assert sorted(baseline["controller"]["horizon_h"] for baseline in baselines) == horizons_h
    assert all(baseline["storage"]["units"] == [] for baseline in baselines)


def test_the_run_with_no_storage_keeps_the_variants_security_and_method(tmp_path):
    secure = {"security.outages.branches": [2], "controller.gamma": 5}
    cases = [{"name": "plain"}, {"set": secure}, {"set": {"controller.method": "dc"}}, {"set": {"controller.gamma": 5}}]
    job_list = list_jobs(load_study(write_study(tmp_path, cases=cases)))
    plain, with_outages, dc, other_gamma = (trial.no_storage for trial in job_list.trials)
    assert configuration(job_list, with_outages)["security"]["outages"]["branches"] == [2]
    assert configuration(job_list, dc)["controller"]["method"] == "dc" and other_gamma == plain


def test_paths_are_relative_to_where_they_were_written(tmp_path, monkeypatch):
    path = write_study(tmp_path / "study", vary={"forecast.load.profile": ["load.csv"]})
    write_base(tmp_path / "here", network="case14")
    monkeypatch.chdir(tmp_path / "here")
    study = load_study(path, ["base=base.yaml", "seeds=[7]", "wind.profile=load.csv", "vary.load.scale=[1, 2]"])
    config = study.configuration(study.variants[1].settings)
    assert (config.network, study.seeds, config.load.scale) == ("case14", (7,), 2)
    assert config.forecast.load.profile.file == tmp_path / "study" / "load.csv"
    assert config.wind.profile.file == tmp_path / "here" / "load.csv"


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"vary": {"controller.horizon": [1]}}, "Did you mean horizon_h"),
        ({"varry": {}}, "Did you mean vary"),
        ({"vary": {"controller.horizon_h": 4}}, "vary.controller.horizon_h"),
        ({"vary": {"controller.horizon_h": []}}, "vary.controller.horizon_h"),
        ({"vary": {"controller.horizon_h": [1, 1.0]}}, "is there 2 times"),
        ({"vary": {"controller.horizon_h": [1, 1.25]}}, "not a whole number"),
        ({"vary": {"storage.units.0.bus": [5, 77]}}, "variant 'storage.units.0.bus 77'"),
        ({"vary": {"seed": [1, 2]}}, "list them as `seeds`"),
        ({"seeds": [1, 1]}, "is there 2 times"),
        ({"seeds": 0}, "seeds"),
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "cases: a"),
        ({"set": {"load.scale": 1}, "vary": {"load.scale": [2]}}, "is set, but load.scale is varied"),
        ({"vary": {f"key{key}": list(range(10)) for key in range(9)}}, "1,000,000,000 runs"),
        ({"base": "missing.yaml"}, "no such file"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(tmp_path, study, message):
    path = write_study(tmp_path, **study)
    with pytest.raises(InputError, match=message) as error:
        list_jobs(load_study(path))
    assert str(path) in str(error.value)


def test_a_configuration_is_not_a_study():
    assert not is_study("default")
    with pytest.raises(InputError, match="this is a configuration"):
        load_study("default")


@pytest.mark.parametrize("name", ["horizon_study", "gamma_study", "forecast_study"])
def test_shipped_studies_are_valid_and_switch_to_the_polish_day(name):
    assert is_study(name)
    assert list_jobs(load_study(name, ["seeds=1"])).jobs
    polish = load_study(name, ["base=polish_day"])
    assert {polish.configuration(variant.settings).network for variant in polish.variants} == {"case3012wp"}
