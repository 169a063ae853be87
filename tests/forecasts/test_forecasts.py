"""What is believed, and when."""

import numpy as np
import pandas as pd
import pytest

from forecasts.accuracy import error_by_lead
from forecasts.forecaster import build_forecaster
from forecasts.noise import error_std, forecast_errors
from grid.errors import InputError
from scenarios.config.sections.forecast import ForecastModel
from scenarios.loading import load_config
from scenarios.world import build_world
from tests.scenarios.helpers import CASE9_LOAD_MW, world_of

WIND = {"sites": [{"name": "A", "bus": 5, "capacity_mw": 100}], "profile": [0.1, 0.5, 0.95, 0.3]}


def believed(now_h, folder=None, **sections):
    """Load factors and wind MW for each hour from now to hour 4."""
    world = world_of(folder, **{"load__profile": [1, 2, 3, 4], "wind": WIND} | sections)
    forecast, edges = build_forecaster(world).issue(now_h), np.arange(now_h, 5.0)
    load = forecast.load_mva(edges).real.sum(axis=1) / CASE9_LOAD_MW
    return load.round(9).tolist(), forecast.wind_mw(edges)[:, 0].round(9).tolist()


def test_perfect_bias_and_persistence():
    assert believed(1) == ([2, 3, 4], [50, 95, 30])
    assert believed(1, forecast={"model": "bias", "load": {"bias": -0.5}, "wind": {"bias": 0.1}}) == (
        [1, 1.5, 2],
        [55, 100, 33],
    )
    assert believed(2, forecast={"wind": {"model": "persistence"}}) == ([3, 4], [50, 50])


def test_an_issue_stands_until_the_next():
    settings = {"model": "persistence", "issue_interval_min": 120}
    assert believed(3, forecast=settings)[0] == [2]
    forecaster = build_forecaster(world_of(forecast=settings))
    assert [forecaster.issue(now_h).issued_h for now_h in range(4)] == [0, 0, 2, 2]


def test_a_measured_step_holds_what_the_plant_has_now():
    settings = {"model": "bias", "load": {"bias": 1}, "current_step": "measured"}
    assert believed(1, forecast=settings)[0] == [2, 6, 8]
    halves = {"values": [1, 1, 2, 9, 3, 3, 4, 4], "step_min": 30}
    assert believed(1, forecast=settings, load__profile=halves, time__plant_step_min=30)[0] == [2, 6, 8]


def test_a_revision_arrives_at_its_hour_whatever_the_interval():
    settings = {"issue_interval_min": 240, "load": {"revision": {"at_h": 2, "before": [1, 2, 7, 8]}}}
    assert believed(1, forecast=settings)[0] == [2, 7, 8]
    assert believed(2, forecast=settings)[0] == [3, 4]


def test_the_shipped_revision_is_a_peak_that_fails_to_come():
    world, plain = build_world(load_config("forecast_error")), build_world(load_config("default"))
    forecaster, edges = build_forecaster(world), np.arange(16, 24.5, 0.5)
    assert (forecaster.issue(15.5).load_mva(edges) == plain.load_mva(edges)).all()
    assert (forecaster.issue(16).load_mva(edges) == world.load_mva(edges)).all()
    assert (np.diff(world.load_mva(edges).real.sum(axis=1)) < 0).all()


def test_forecasts_from_a_file(tmp_path):
    (tmp_path / "ahead.csv").write_text("time_h,A\n0,20\n2,60\n")
    assert believed(1, tmp_path, forecast={"model": "file", "wind": {"profile": "ahead.csv"}}) == (
        [2, 3, 4],
        [20, 60, 60],
    )


def test_forecasts_by_issue_time_use_the_latest_issued_so_far(tmp_path):
    rows = [f"2020-01-01 12:00,2020-01-02 0{hour}:00,{10 + hour}" for hour in range(4)]
    rows += ["2020-01-02 00:30,2020-01-02 02:00,52", "2020-01-02 02:00,2020-01-02 03:00,73"]
    (tmp_path / "issues.csv").write_text("\n".join(["Issue time,Time,A", *reversed(rows)]))
    settings = {"wind": {"profile": "issues.csv"}}
    assert [believed(now_h, tmp_path, forecast=settings)[1] for now_h in range(3)] == [
        [10, 11, 12, 13],
        [11, 52, 13],
        [52, 73],
    ]
    (tmp_path / "issues.csv").write_text("\n".join(["issued,time,A", *rows[:2], *rows[3:]]))
    with pytest.raises(InputError, match="nothing issued by 2020-01-02 00:00 forecasts 2020-01-02 02:00"):
        believed(0, tmp_path, forecast=settings, controller={"horizon_h": 3, "shrink_horizon": True})


def test_noise_has_the_stated_statistics():
    settings = ForecastModel(sigma=0.2, correlation_h=2, site_correlation=0.3)
    errors = np.array([forecast_errors(settings, seed, "wind", 2, 3, 9).values for seed in range(2000)])
    for row in (0, 11, 71):
        lead_h = (row + 1) / 12
        assert errors[:, row].std() == pytest.approx(0.2 * np.sqrt(1 - np.exp(-lead_h)), rel=0.05)
        assert errors[:, row].std() == pytest.approx(error_std(settings, lead_h), rel=0.05)
    assert abs(errors[:, -1].mean()) < 0.01
    assert np.corrcoef(errors[:, -1].T)[0, 1] == pytest.approx(0.3, abs=0.06)
    assert np.corrcoef(errors[:, -13, 0], errors[:, -1, 0])[0, 1] == pytest.approx(np.exp(-0.5), abs=0.05)


def test_a_later_issue_removes_only_what_has_been_learned():
    settings = ForecastModel(sigma=0.2, correlation_h=2)
    early, late = (forecast_errors(settings, 1, "wind", 3, issued_h, 10).values for issued_h in (3.5, 4.5))
    fading = np.exp(-np.arange(1, len(late) + 1) / 24)[:, None]
    assert early[12:] - late == pytest.approx(early[11] * fading)


def noisy(*overrides, now_h=5):
    world = build_world(load_config("noisy_forecast", overrides))
    forecast, edges = build_forecaster(world).issue(now_h), now_h + np.arange(13.0)
    return world, forecast.load_mva(edges), forecast.wind_mw(edges)


def test_each_quantity_has_its_own_stream_which_the_controller_does_not_touch():
    _, load, wind = noisy()
    _, same_load, same_wind = noisy("controller.horizon_h=8", "controller.method=dc", "storage.units=[]")
    assert (load == same_load).all() and (wind == same_wind).all()
    assert (noisy("forecast.wind.model=perfect")[1] == load).all()
    assert not np.allclose(noisy("seed=2")[2], wind)


def test_noise_stays_within_capacity_and_leaves_the_night_dark():
    world, _, power = noisy(
        "forecast.wind.sigma=1", "solar.sites=[{bus: 1, capacity_mw: 50}]", "forecast.solar.sigma=1"
    )
    assert (power >= 0).all() and (power <= world.wind.capacity_mw).all() and (power == world.wind.capacity_mw).any()
    assert not power[:6, -1].any()


def test_a_surprise_is_unknown_until_it_begins_and_its_end_until_it_ends():
    events = [
        {"type": "branch_outage", "branch": 2, "at_h": 1, "until_h": 3},
        {"type": "branch_outage", "branch": 5, "at_h": 2.5, "until_h": 3, "announced": True},
        {"type": "load_step", "factor": 2, "at_h": 1, "until_h": 3, "end_known": True},
        {"type": "storage_outage", "at_h": 1},
    ]
    world = world_of(events=events, storage__units=[{"bus": 5, "power_mw": 1, "energy_mwh": 1}])

    def view(now_h):
        forecast, edges = build_forecaster(world).issue(now_h), np.arange(now_h, 5.0)
        out = [(np.flatnonzero(~network.branches.in_service) + 1).tolist() for network in forecast.networks(edges)]
        factors = forecast.load_mva(edges).real.sum(axis=1) / CASE9_LOAD_MW
        return out, factors.tolist(), forecast.storage_available(edges).all()

    assert view(0) == ([[], [], [5], []], [1, 1, 1, 1], True)
    assert view(1) == ([[2], [2, 5], [2]], [2, 2, 1], False)
    assert view(3) == ([[]], [1], False)


def test_a_users_forecaster_sees_the_past_only():
    world, edges = world_of(wind=WIND), np.arange(2.0, 5)

    def mean_so_far(issued_h, edges_h, history):
        return np.repeat(history([0, issued_h]), len(edges_h) - 1, axis=0)

    assert build_forecaster(world, wind=mean_so_far).issue(2).wind_mw(edges) == pytest.approx(30)
    for model, message in (
        (lambda issued_h, edges_h, history: history(edges_h), "still to come"),
        (lambda *_: np.ones(2), r"shape \(2, 1\)"),
        (lambda *_: np.full((2, 1), np.nan), "not finite"),
    ):
        with pytest.raises(InputError, match=message):
            build_forecaster(world, wind=model).issue(2).wind_mw(edges)


def test_realised_error_by_lead():
    steps = pd.DataFrame({"load_mw": [10, 20, 30, 50], "wind_available_mw": 5})
    plans = pd.DataFrame(
        {"lead": [0, 1, 0, 1], "time_h": [0, 1, 1, 2], "load_mw": [18, 30, 36, 99], "wind_available_mw": 7}
    )
    first, second = error_by_lead(plans.assign(end_h=plans.time_h + 1), steps, 0.5)
    assert (first["count"], first["load_bias_mw"], first["load_mae_mw"]) == (2, -0.5, 3.5)
    assert first["load_rmse_mw"] == pytest.approx(12.5**0.5)
    assert (second["count"], second["lead_h"], second["load_bias_mw"], second["wind_bias_mw"]) == (1, 1, -10, 2)
