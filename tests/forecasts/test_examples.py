"""Wrong forecasts and events, from the input files to a run's tables."""

import numpy as np
import pandas as pd
import pytest

import sim
from forecasts.forecaster import build_forecaster
from scenarios.loading import load_config
from scenarios.world import build_world
from tests.shared import audit_faults, shared_path


@pytest.mark.parametrize("name", ["forecast_error", "noisy_forecast", "line_outage"])
def test_a_shipped_example_obeys_the_physics(tmp_path, name):
    result = sim.simulate(name, tmp_path)
    assert result.summary["status"] == "ok"
    if name == "line_outage":
        out = result.branches.query("not in_service")
        assert (out.groupby("branch").size() * result.summary["step_h"]).to_dict() == {25: 8, 28: 2}
    else:
        errors = [lead["load_rmse_mw"] for lead in result.summary["forecast_error"]]
        assert errors[-1] > errors[0]
    assert audit_faults(tmp_path, "case24_ieee_rts", limits=False) == []


def test_rts_gmlc_series_are_read_as_they_are_published():
    folder = shared_path("data/rts-gmlc")
    capacities = {"309_WIND_1": 148.3, "317_WIND_1": 799.1, "303_WIND_1": 847, "122_WIND_1": 713.5}
    sites = [{"name": name, "bus": name[:3], "capacity_mw": capacity} for name, capacity in capacities.items()]
    settings = {
        "network": "case_RTS_GMLC",
        "time": {"start": "2020-07-05", "plant_step_min": 5},
        "load": {"profile": "DAY_AHEAD_regional_Load.csv"},
        "wind": {"sites": sites, "profile": "REAL_TIME_wind.csv"},
        "forecast": {"wind": {"profile": "DAY_AHEAD_wind.csv"}},
    }
    world, hours = build_world(load_config(settings, folder=folder)), np.arange(25.0)

    def published(name):
        return pd.read_csv(folder / f"{name}.csv").query("Month == 7 and Day == 5").iloc[:, 4:].to_numpy()

    by_area = world.load_mva(hours).real @ (world.network.buses.area[:, None] == [1, 2, 3])
    assert by_area == pytest.approx(published("DAY_AHEAD_regional_Load"))
    assert world.wind_mw(np.arange(289) / 12) == pytest.approx(published("REAL_TIME_wind"))
    assert build_forecaster(world).issue(0).wind_mw(hours) == pytest.approx(published("DAY_AHEAD_wind"))
