import numpy as np
import pandas as pd
import pytest

from forecasts.forecaster import build_forecaster
from forecasts.wind_scenarios import scenario_source
from grid.errors import InputError
from tests.scenarios.helpers import world_of
from tests.shared import shared_path

SITES = [{"name": "North", "bus": 5, "capacity_mw": 100}, {"name": "South", "bus": 7, "capacity_mw": 200}]
FORECAST_MW = np.array([50.0, 100.0])


def source(folder=None, sites=SITES, **scenarios):
    return scenario_source(world_of(folder, wind={"sites": sites, "profile": 0.5}, security__scenarios=scenarios))


def drawn(scenarios, lead_h=1.0, forecast_mw=FORECAST_MW):
    return scenarios.draw(forecast_mw, lead_h, np.random.default_rng(0))


def test_noise_scenarios_spread_as_the_forecasts_errors_do():
    world = world_of(wind={"sites": SITES, "profile": 0.5}, forecast__wind={"model": "noise"}, time__duration_h=1000)
    forecaster, edges = build_forecaster(world), np.array([2 - 1 / 12, 2])
    errors = np.array([FORECAST_MW - forecaster.issue(now).wind_mw(now + edges)[0] for now in np.arange(0.0, 990, 2)])
    scenarios = drawn(source(count=20_000), 2.0) - FORECAST_MW
    np.testing.assert_allclose(scenarios.std(axis=0), errors.std(axis=0), rtol=0.1)
    assert np.corrcoef(scenarios.T)[0, 1] == pytest.approx(0.5, abs=0.03)


def test_more_scenarios_extend_fewer_and_stay_within_capacity():
    few, many = (drawn(source(count=count), 24, np.array([5.0, 195.0])) for count in (130, 1000))
    np.testing.assert_array_equal(few, many[:130])
    assert many.min() == 0 and many[:, 1].max() == 200


@pytest.mark.parametrize(("values", "row"), [("mw", "110;40,5"), ("error_mw", "10;-9,5"), ("factor", "1,1;0,81")])
def test_a_table_is_read_by_site_name(tmp_path, values, row):
    (tmp_path / "wind.csv").write_text(f"Scenario; south ;NORTH\n1;{row}\n")
    np.testing.assert_allclose(drawn(source(tmp_path, table={"file": "wind.csv", "values": values})), [[40.5, 110]])


def test_rows_kept_back_are_the_others_whatever_the_order(tmp_path):
    rows = pd.DataFrame({"North": np.arange(20), "South": np.arange(20) % 3})
    chosen = []
    for name, table in (("a.csv", rows), ("b.csv", rows[::-1])):
        table.to_csv(tmp_path / name, index=False)
        scenarios = source(tmp_path, table=name, count=8)
        chosen.append(set(drawn(scenarios)[:, 0]))
        assert len(chosen[-1]) == 8 and set(scenarios.fresh(FORECAST_MW, 1, None)[:, 0]) == set(range(20)) - chosen[-1]
    assert chosen[0] == chosen[1]


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("North,Suoth\n1,2\n", {}, "no column South.*Did you mean Suoth"),
        ("North,South\n1,2\n-1,2\n", {}, "row 3, column North: wind cannot be negative"),
        ("North,South\n101,2\n", {}, "row 2, column North: 101 MW is over"),
        ("North,South\n1,\n", {}, "missing"),
        ("North (kW),South\n1,2\n", {}, "unit of column North"),
        ("North,South\n1,2\n", {"count": 2}, "only 1 rows"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, settings, cause):
    (tmp_path / "wind.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        source(tmp_path, table="wind.csv", **settings)


def write_history(folder, error):
    """Hourly forecasts, and half-hourly outcomes whose means have this error. North's is twice South's."""
    times = pd.date_range("2021-01-01", periods=2 * len(error), freq="30min")
    pd.DataFrame({"time": times[::2], "North": 50.0, "South": 50.0}).to_csv(folder / "forecast.csv", index=False)
    wobble = np.repeat(error, 2) + np.tile([1.0, -1.0], len(error))
    pd.DataFrame({"time": times, "North": 50 + 2 * wobble, "South": 50 + wobble}).to_csv(
        folder / "actual.csv", index=False
    )
    return {"forecast": "forecast.csv", "actual": "actual.csv"}


def test_the_markov_chain_recovers_a_known_one(tmp_path):
    flips = np.random.default_rng(1).random(4000) < 0.1
    history = write_history(tmp_path, np.where(np.cumsum(flips) % 2, 10.0, -10.0)) | {"states": 5, "initial_error": 1}
    scenarios = source(tmp_path, history=history, count=20_000)
    for lead_h in (1, 3, 50):
        errors = drawn(scenarios, lead_h) - FORECAST_MW
        assert (errors[:, 0] > 0).mean() == pytest.approx((1 + 0.8**lead_h) / 2, abs=0.04)
        # As fractions of the most in each column, 70 and 60, and then of the sites' capacity.
        np.testing.assert_allclose(errors, np.sign(errors[:, :1]) * [100 * 20 / 70, 200 * 10 / 60])


@pytest.mark.parametrize(
    ("steps", "settings", "cause"),
    [
        (30, {}, "share 30 steps"),
        (300, {"columns": ["North"]}, "1 for 2 sites"),
        (300, {"columns": ["North", "East"]}, "no column East"),
    ],
)
def test_a_bad_history_is_refused(tmp_path, steps, settings, cause):
    with pytest.raises(InputError, match=cause):
        source(tmp_path, history=write_history(tmp_path, np.zeros(steps)) | settings)


def test_long_leads_have_the_errors_of_the_rts_gmlc_year():
    files = {
        "forecast": shared_path("data/rts-gmlc/DAY_AHEAD_wind.csv"),
        "actual": shared_path("data/rts-gmlc/REAL_TIME_wind.csv"),
    }
    columns = ["317_WIND_1", "303_WIND_1"]
    forecast, actual = (pd.read_csv(path)[columns].to_numpy() for path in files.values())
    errors = (actual.reshape(-1, 12, 2).mean(axis=1) - forecast) / [799.1, 847] * [100, 200]
    scenarios = source(history={key: str(path) for key, path in files.items()} | {"columns": columns}, count=20_000)
    expected = np.clip(FORECAST_MW + errors, 0, [100, 200])
    np.testing.assert_allclose(np.cov(drawn(scenarios, 200).T), np.cov(expected.T), rtol=0.08)
