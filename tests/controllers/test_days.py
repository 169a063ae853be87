import numpy as np
import pytest

import sim
from controllers.days import scheduled_gamma
from scenarios.config.sections.controller import ControllerSettings
from tests.sim.days import two_bus


def test_the_papers_schedule_is_closed_on_the_right_and_repeats():
    expected = {1: 1e2, 15: 1e2, 15.5: 1e3, 17: 1e3, 19: 1e4, 21: 1e5, 21.5: 1e6, 24: 1e6, 24.5: 1e2, 40: 1e3, 48: 1e6}
    assert {hour: scheduled_gamma(ControllerSettings(), hour) for hour in expected} == expected


def test_a_constant_and_a_users_schedule():
    assert scheduled_gamma(ControllerSettings(gamma=7), 23) == 7
    assert [scheduled_gamma(ControllerSettings(gamma={6: 1, 12: 2}), hour) for hour in (6, 7, 20, 25)] == [1, 2, 2, 1]


def test_gamma_follows_the_horizons_end_from_the_runs_start():
    config = two_bus([1] * 24, time__start="19:00", controller={"horizon_h": 4, "start": "flat"})
    assert sim.simulate(config).steps.gamma[[11, 12, 18, 20, 21]].tolist() == [1e2, 1e3, 1e6, 1e6, 1e2]


def test_a_short_horizon_keeps_the_return_within_reach():
    """With no γ it would sell all 50 MWh, but at 10 MW it must turn back after three hours."""
    greedy = {"controller__horizon_h": 1, "storage__units__0__power_mw": 10}
    np.testing.assert_allclose(
        sim.simulate(two_bus([1] * 6, **greedy)).steps.energy_mwh, [40, 30, 20, 30, 40, 50], atol=1e-3
    )
    left_empty = sim.simulate(two_bus([1] * 6, **greedy, controller__end_of_day="penalty")).summary
    assert left_empty["energy_shortfall_mwh"] == pytest.approx(50, abs=1e-3)


def test_storage_returns_at_the_end_of_every_day():
    daily = {"values": [1.4, 0.6, 0.6, 1.4], "step_min": 360, "repeat": True}
    time = {"duration_h": 60, "step_min": 360}
    energy = sim.simulate(two_bus([1], time=time, load__profile=daily, controller={"horizon_h": 12})).steps.energy_mwh
    np.testing.assert_allclose(energy[[3, 7, 9]], 50, atol=1e-3)
    assert energy[[2, 6]].min() > 99


def test_the_return_never_sheds_load():
    stress = {"type": "load_step", "at_h": 1, "factor": 5}
    result = sim.simulate(two_bus([1.4, 0.6], events=[stress], shortage={"lost_load_price": 500}))
    assert result.summary["unserved_mwh"] < 1e-3 and result.summary["energy_shortfall_mwh"] == pytest.approx(
        40, abs=0.01
    )
