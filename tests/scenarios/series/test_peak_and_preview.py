"""Scaling a series to the case, and what `check` shows of it."""

import numpy as np
import pytest

from grid.errors import InputError
from scenarios.config.bundle import save_config
from scenarios.loading import load_config
from scenarios.world import build_world
from scenarios.world.description import describe
from tests.scenarios.helpers import system_load, world_of
from tests.scenarios.tables.helpers import lines, load_world

NATIONAL = "step,load (GW)\n0,20\n1,30\n2,40\n3,25\n4,50\n"


@pytest.mark.parametrize(("peak", "scale", "per_gw"), [("case", 1, 6.3), ("100", 1, 2), (100, 1.5, 3)])
def test_the_peak_is_that_of_the_whole_series(tmp_path, peak, scale, per_gw):
    world = load_world(tmp_path, NATIONAL, load__peak_mw=peak, load__scale=scale)
    assert system_load(world) == pytest.approx(per_gw * np.array([20, 30, 40, 25]))
    assert world.load_mva(np.arange(2.0))[0, 4] == pytest.approx((90 + 30j) * 20 * per_gw / 315)


def test_factors_and_shapes_are_scaled_too():
    assert system_load(world_of(load={"profile": [0.2, 0.4, 0.5, 0.1], "peak_mw": 200})) == pytest.approx(
        [80, 160, 200, 40]
    )
    assert system_load(world_of(load={"profile": "rts96_winter_weekday", "peak_mw": 200}))[0] == pytest.approx(134)


@pytest.mark.parametrize(("profile", "expected_mw"), [("forecast.csv", 120), (0.5, 50)])
def test_a_forecast_keeps_its_error(tmp_path, profile, expected_mw):
    (tmp_path / "forecast.csv").write_text(lines("MW", ["60000"] * 4))
    world = load_world(tmp_path, NATIONAL, load__peak_mw=100, forecast={"load": {"model": "file", "profile": profile}})
    assert world.weather["load"].forecast(np.arange(2.0)).real.sum() == pytest.approx(expected_mw)


def test_a_series_far_too_large_gets_a_note_and_an_empty_one_a_refusal(tmp_path):
    assert any("load.peak_mw: case" in note for note in load_world(tmp_path, NATIONAL).notes)
    with pytest.raises(InputError, match=r"load\.peak_mw: the profile has no load"):
        world_of(load={"profile": 0, "peak_mw": "case"})


ZONES = lines(
    "Date,Hour Ending,Zone,Energy (kWh)",
    [f"2023-06-14,{hour},{zone},{hour}0000" for hour in range(1, 25) for zone in ("A", "B", "C")],
)


def test_check_shows_the_columns_the_unit_and_the_first_rows(tmp_path):
    world = load_world(tmp_path, ZONES, {"columns": {"area 1": ["A", "B"]}}, time__start="06:00")
    texts = [text for topic, text in describe(world) if topic in ("Series", "")]
    assert texts == [
        "load.profile, load.csv: 24 rows of 60 minutes; time from Date and Hour Ending, marking each row's end; "
        "values from area 1 = A + B, in kWh in each row's 60 minutes",
        "row 2, from 2023-06-14 00:00: 20 MW",
        "row 5, from 2023-06-14 01:00: 40 MW",
        "row 8, from 2023-06-14 02:00: 60 MW",
        "row 20, from 2023-06-14 06:00: 140 MW",
    ]


def test_a_stored_configuration_reads_the_same_series(tmp_path):
    options = {"columns": {"area 1": ["A", "B"]}, "time_column": "Date", "zone": "UTC"}
    stored = save_config(load_world(tmp_path, ZONES, options, load__peak_mw=240).config, tmp_path / "run")
    assert system_load(build_world(load_config(stored))) == pytest.approx([10, 20, 30, 40])
