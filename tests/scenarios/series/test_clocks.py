"""Series, daily profiles, events and results follow the local clock through both changes of the year."""

import numpy as np
import pytest

import sim
from grid.errors import InputError
from tests.scenarios.helpers import system_load, world_of
from tests.scenarios.tables.helpers import intervals, lines, load_world, period

MADRID = "Europe/Madrid"
# The hours that the clock shows from midnight on.
SHOWN = {"2023-03-26": [0, 1, 3, 4, 5, 6], "2023-10-29": [0, 1, 2, 2, 3, 4]}
DAILY = lines("time,MW", [f"{hour:02}:00,{200 + hour}" for hour in range(24)])


def six_hours(day, zone=MADRID):
    return {"start": f"{day} 00:00", "zone": zone, "duration_h": 6, "step_min": 60}


@pytest.mark.parametrize("day", SHOWN)
@pytest.mark.parametrize("rows", [24, 8])
def test_a_table_by_time_of_day(tmp_path, day, rows):
    world = load_world(tmp_path, "\n".join(DAILY.splitlines()[: rows + 1]), time=six_hours(day))
    assert system_load(world, range(7)) == pytest.approx(200 + np.array(SHOWN[day]))


@pytest.mark.parametrize("day", SHOWN)
def test_a_named_shape(day):
    percent = np.array([67, 63, 60, 59, 59, 60, 74])  # of the IEEE Reliability Test System, from midnight
    world = world_of(load={"profile": "rts96_winter_weekday"}, time=six_hours(day))
    assert system_load(world, range(7)) == pytest.approx(3.15 * percent[SHOWN[day]])


@pytest.mark.parametrize(("day", "hours_to_five"), [("2023-03-26", 4), ("2023-10-29", 6)])
@pytest.mark.parametrize("dated", [True, False])
def test_an_event_follows_a_tables_changing_offsets(tmp_path, day, hours_to_five, dated):
    content = lines("time,MW", [f"{start.isoformat()},{mw}" for start, _, mw in intervals(day, MADRID)])
    event = {"type": "load_step", "factor": 2, "at": f"{day} 05:00" if dated else "05:00"}
    world = load_world(tmp_path, content, time__duration_h=8, events=[event])
    assert world.events[0].start_h == hours_to_five
    assert world.time_at(hours_to_five).hour == 5


def test_results_go_through_the_repeated_hour():
    config = {"network": "case9", "time": six_hours("2023-10-29"), "controller": {"horizon_h": 1, "method": "dc"}}
    assert sim.simulate(config).steps["time"].dt.hour.tolist() == SHOWN["2023-10-29"]


def numbered(day, days):
    return lines("date,hour,MW", [f"{t:%Y-%m-%d},{period(t)},{mw}" for t, _, mw in intervals(day, MADRID, days=days)])


@pytest.mark.parametrize("days", [1, 2])
@pytest.mark.parametrize(("day", "at_noon"), [("2023-03-26", 211), ("2023-10-29", 213)])
def test_hours_numbered_up_to_23_or_25(tmp_path, day, at_noon, days):
    world = load_world(tmp_path, numbered(day, days), time__start=f"{day} 12:00", time__zone=MADRID)
    assert system_load(world)[0] == pytest.approx(at_noon)


def test_hour_25_needs_a_zone_whose_clocks_go_back_that_day(tmp_path):
    with pytest.raises(InputError, match=r"row 26: .*hour 25.*set time\.zone"):
        load_world(tmp_path, numbered("2023-10-29", 1))
    with pytest.raises(InputError, match="row 26: 2023-10-29 has no hour 25 in America/Denver"):
        load_world(tmp_path, numbered("2023-10-29", 1), time__zone="America/Denver")


def test_a_repeated_hour_in_unsorted_rows_is_refused(tmp_path):
    rows = [f"{start:%Y-%m-%d %H:%M},{mw}" for start, _, mw in intervals("2023-10-29", MADRID, days=1)]
    with pytest.raises(InputError, match="not in order of time"):
        load_world(tmp_path, lines("time,MW", rows[1::2] + rows[::2]), time__zone=MADRID)


def test_a_table_without_a_zone_keeps_the_offset_at_the_start(tmp_path):
    hours = intervals("2023-03-26", None)
    (tmp_path / "wind.csv").write_text(lines("time,MW", [f"{start},{mw - 190}" for start, _, mw in hours]))
    content = lines("time,MW", [f"{start},{mw}" for start, _, mw in intervals("2023-03-26", MADRID)])
    world = load_world(tmp_path, content, wind={"sites": [{"bus": 5, "capacity_mw": 100}], "profile": "wind.csv"})
    assert world.wind_mw(np.arange(5.0)).ravel() == pytest.approx([10, 11, 12, 13])


def test_the_range_in_which_the_clocks_go_forward_is_not_an_hour_longer(tmp_path):
    rows = [
        f"{start:%Y-%m-%d %H:%M} - {end:%Y-%m-%d %H:%M},{mw / 2}"
        for start, end, mw in intervals("2023-03-26", MADRID, 30)
    ]
    with pytest.raises(InputError, match=r"gap between 2023-03-26 01:30 and 2023-03-26 03:00.*set time\.zone"):
        load_world(tmp_path, lines("time,MWh", rows))
    world = load_world(tmp_path, lines("time,MWh", rows), time__zone=MADRID)
    assert system_load(world) == pytest.approx([200, 201, 202, 203])
