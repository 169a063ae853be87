"""Scenarios, outages and planning as users reach them: by configuration."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import run_sim
import sim
from grid.errors import InputError
from studies.planning import plan_wind

# The line from bus 1 to bus 2 is at its rating, so less wind than forecast overloads it.
CONGESTED = {
    "time.duration_h": 4,
    "controller.horizon_h": 2,
    "limits.branch_rating_mva": 80,
    "storage.units": [{"bus": 4, "power_mw": 10, "energy_mwh": 30}],
    "forecast.wind.model": "bias",
    "security.scenarios.count": 300,
    "security.curtailment": True,
}
SMALL_PLAN = {
    "wind.sites": [{"bus": bus, "capacity_mw": 120} for bus in (3, 9, 12)],
    "security.scenarios.validation_count": 2000,
}


def call(*words):
    return CliRunner().invoke(run_sim.app, [*map(str, words), "--set", "report=false"], catch_exceptions=False)


def test_the_shipped_example_is_within_its_bounds():
    summary = sim.solve("scenario_case14").summary
    assert summary["status"] == "ok" and summary["scenarios"] == 1500 and summary["support_scenarios"] <= 6
    assert summary["validation_scenarios"] == 10_000 and 0 < summary["violation_rate"] < summary["violation_bound"]
    plain = sim.solve("scenario_case14", overrides=["controller.method=acqp"]).summary["objective"]
    assert 0.99 * plain < summary["lower_bound"] < summary["objective"] and plain < summary["objective"]


def test_an_infeasible_scenario_is_named_with_exit_1(tmp_path):
    (tmp_path / "wind.csv").write_text("W9,W3\n40,45\n390,400\n35,30\n")
    settings = ["wind.scale=5", "wind.profile=0.1", f"security.scenarios={{table: '{tmp_path / 'wind.csv'}'}}"]
    done = call("solve", "scenario_case14", "--out", tmp_path / "out", *(w for s in settings for w in ("--set", s)))
    assert done.exit_code == 1 and "scenario 2 (790 MW of wind in all) cannot be met" in " ".join(done.stdout.split())
    assert sim.load_result(tmp_path / "out").summary["status"] == "infeasible"


def test_islanding_and_unsecurable_outages_are_named(tmp_path):
    done = call("solve", "n1_case24", "--out", tmp_path, "--set", "security.outages={branches: [10, 11, 23]}")
    summary = sim.load_result(tmp_path).summary
    assert done.exit_code == 0 and summary["status"] == "degraded" and summary["secured_outages"] == 1
    assert (summary["islanding_outages"], summary["unsecured_outages"]) == (["branch 11 (7–8)"], ["branch 10 (6–10)"])
    assert "7–8" in done.stdout and "6–10" in done.stdout


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["security.outages.branches=[21]"], "no branch 21. Give rows from 1 to 20"),
        (["security.outages.generators=some"], "security.outages.generators"),
        (["security.outages.branches=all", "controller.method=slp"], "cannot secure outages"),
        (["security.reserves.price=[1, 2]"], "2 prices for the 5 generators"),
        (["security.model=dc", "security.participation=optimal"], "bilinear"),
        (["security.outages={branches: all, formulation: linearised}"], "linearised needs the AC model"),
        (["wind={}"], "no wind scenarios"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        sim.solve("scenario_case14", overrides=settings)


def test_the_robust_controller_prevents_overloads_in_the_same_weather():
    plain, robust = (
        sim.simulate("scenario_case14", overrides=CONGESTED | {"controller.method": method})
        for method in ("acqp", "scenario")
    )
    np.testing.assert_array_equal(plain.wind.available_mw, robust.wind.available_mw)
    assert plain.summary["violation_steps"] > 0 == robust.summary["violation_steps"]
    assert robust.summary["status"] == "ok" and robust.summary["cost"] > plain.summary["cost"]
    assert (robust.steps.support_scenarios > 0).all() and robust.summary["violation_bound"] < 0.2


def test_a_secure_step_survives_the_outage_when_it_comes():
    surprise = {
        "forecast.wind.model": "perfect",
        "controller.method": "acqp",
        "controller.resolve_on_surprise": False,
        "time.plant_step_min": 30,
        "events": [{"type": "branch_outage", "branch": 2, "at_h": 1.5, "duration_h": 0.5}],
    }
    plain = sim.simulate("scenario_case14", overrides=CONGESTED | surprise).summary
    security = {"security.outages.branches": [2], "security.reserves.price": 10, "security.participation": "optimal"}
    secure = sim.simulate("scenario_case14", overrides=CONGESTED | surprise | security)
    assert plain["worst_overload_mva"] > 10 and secure.summary["violation_steps"] == 0
    assert secure.steps.max_loading_pct[3] == pytest.approx(100, abs=0.01)
    assert secure.summary["reserve_cost"] == pytest.approx(10 * 0.5 * secure.steps.reserve_mw.sum())


TRIPPING_DAY = {
    "time": {"start": "09:00", "duration_h": 3, "step_min": 60, "plant_step_min": 30},
    "controller.horizon_h": 2,
    "controller.resolve_on_surprise": False,
    "generators.ramp_fraction_per_h": 0.5,
    "limits.branch_rating_scale": 0.7,
    "events": [{"type": "branch_outage", "branch": 23, "at_h": 1.5, "duration_h": 1}],
}
BY_CUTS = {"security.outages": {"branches": [21, 23], "formulation": "linearised"}}


def test_a_step_that_cuts_have_secured_survives_the_outage_when_it_comes():
    perfect = TRIPPING_DAY | {"forecast": {"model": "perfect"}, "load.profile": 0.9, "wind.profile": 0.3}
    plain, secure = (sim.simulate("default", overrides=perfect | more).steps for more in ({}, BY_CUTS))
    assert plain.max_loading_pct[3] > 105 and secure.max_loading_pct[3] < 100.01 and not secure.unsecured[3]


def test_a_run_with_cuts_resumes_exactly(tmp_path):
    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    settings = TRIPPING_DAY | BY_CUTS | {"forecast.wind.model": "noise"}
    whole = sim.simulate("default", overrides=settings)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate("default", tmp_path, overrides=settings, progress=stop)
    resumed = sim.simulate("default", tmp_path, overrides=settings, resume=True)
    pd.testing.assert_frame_equal(resumed.generators, whole.generators, check_exact=True)
    assert whole.steps.binding_outages.all()


def test_a_run_goes_on_past_scenarios_that_cannot_be_met(tmp_path):
    (tmp_path / "wind.csv").write_text("W9,W3\n40,45\n390,400\n")
    settings = {"wind.scale": 5, "wind.profile": 0.1, "security.scenarios": {"table": str(tmp_path / "wind.csv")}}
    summary = sim.simulate("scenario_case14", overrides=settings).summary
    assert (summary["status"], summary["unsecured_steps"], summary["violation_bound"]) == ("degraded", 1, 1)
    assert "scenario 2" in summary["message"]


def test_more_scenarios_host_less_wind(tmp_path):
    few = plan_wind("scenario_case14", overrides=SMALL_PLAN | {"security.scenarios.count": 10})
    many = plan_wind("scenario_case14", tmp_path, overrides=SMALL_PLAN | {"security.scenarios.count": 500})
    assert 0 < many.summary["wind_hosted_mw"] < few.summary["wind_hosted_mw"] < 360
    assert many.summary["violation_rate"] < min(few.summary["violation_rate"], many.summary["violation_bound"])
    assert json.loads((tmp_path / "summary.json").read_text()) == many.summary
    assert pd.read_parquet(tmp_path / "sites.parquet").hosted_mw.sum() == pytest.approx(many.summary["wind_hosted_mw"])
    assert many.generators.participation.sum() == pytest.approx(1)
    with pytest.raises(InputError):
        plan_wind("scenario_case14", tmp_path)


def test_the_shipped_plan_meets_its_scenarios():
    few = {"security.scenarios.count": 25, "security.scenarios.validation_count": 500}
    summary = plan_wind("wind_planning_case118", overrides=few).summary
    assert summary["status"] == "ok" and 0 < summary["wind_hosted_mw"] < 2500
    assert summary["rounds"][-1]["violated"] == 0 and summary["violation_rate"] < summary["violation_bound"]


def test_dearer_reserve_hosts_less_wind():
    costed = SMALL_PLAN | {"security.scenarios.count": 50, "planning.objective": "least_cost"}
    cheap, dear = (
        plan_wind("scenario_case14", overrides=costed | {"security.reserves.cost_ratio": r}).summary for r in (1, 20)
    )
    assert cheap["status"] == dear["status"] == "ok"
    assert dear["wind_hosted_mw"] < 0.1 and cheap["wind_hosted_mw"] > 50 and cheap["reserve_cost"] > 0


def test_nameplate_hosting_is_output_over_the_capacity_factor():
    settings = SMALL_PLAN | {"security.scenarios.count": 20, "planning.hosted": "nameplate", "wind.scale": 3}
    sites = plan_wind("scenario_case14", overrides=settings).sites
    np.testing.assert_allclose(sites.output_mw, 0.5 * sites.hosted_mw, atol=1e-6)
    assert (sites.peak_mw <= sites.hosted_mw + 1e-6).all() and 0 < sites.hosted_mw.sum() < sites.capacity_mw.sum()


def test_a_plan_with_no_solution_exits_1(tmp_path):
    done = call("plan", "scenario_case14", "--out", tmp_path, "--set", "load.scale=6")
    assert done.exit_code == 1 and "No plan" in done.stdout and pd.read_parquet(tmp_path / "sites.parquet").empty
