"""Which columns give the time, the unit and the values."""

import numpy as np
import pandas as pd
import pytest

from grid.errors import InputError
from scenarios.tables import delimited
from tests.scenarios.helpers import system_load, world_of
from tests.scenarios.tables.helpers import HOUR, intervals, lines, load_world

HOURS = intervals("2023-06-14", None, days=2)
SECOND_DAY = {"time__start": "2023-06-15 00:00"}
SECOND_DAY_MW = [224, 225, 226, 227]


def hourly(header, cells):
    return lines(header, [cells(start, mw) for start, _, mw in HOURS])


def by_day(headers, date="Date", spelling="%Y-%m-%d"):
    days = [[f"{HOURS[at][0]:{spelling}}", *map(str, range(200 + at, 224 + at))] for at in (0, 24)]
    return lines(",".join([date, *map(str, headers)]), map(",".join, days))


SAME = {
    "a date under any header": hourly("Liefertag,hour,MW", lambda t, mw: f"{t:%d.%m.%Y},{t.hour},{mw}"),
    "an hour under any header": hourly("Data,Godz.,MW", lambda t, mw: f"{t:%Y%m%d},{t.hour + 1},{mw}"),
    "a calendar in any language": hourly("Rok,Mies,Dz,G,MW", lambda t, mw: f"{t:%Y,%m,%d},{t.hour + 1},{mw}"),
    "a calendar and a clock": hourly("Year,Month,Day,Time,MW", lambda t, mw: f"{t:%Y,%m,%d,%H:%M},{mw}"),
    "lettered hours": hourly("Date,Hour,MW", lambda t, mw: f"{t:%Y-%m-%d},HE{t.hour + 1:02},{mw}"),
    "a dated hour ending": hourly("Hour Ending,MW", lambda t, mw: f"{t:%m/%d/%Y} {t.hour + 1:02}:00,{mw}"),
    "a clock up to 24:00": hourly("Date,Time,MW", lambda t, mw: f"{t:%Y-%m-%d},{t.hour + 1}:00,{mw}"),
    "tight ranges": hourly("Date,Time,MW", lambda t, mw: f"{t:%d.%m.%Y,%H:%M}-{t + HOUR:%H:%M},{mw}"),
    "dated tight ranges": hourly("Slot,MW", lambda t, mw: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M},{mw}"),
    "ranges of hours": hourly("Day,Hours,MW", lambda t, mw: f"{t:%d-%m-%Y,%H} - {t + HOUR:%H},{mw}"),
    "ranges up to :59": hourly("Slot,MW", lambda t, mw: f"{t:%Y-%m-%d %H:%M} - {t:%H}:59,{mw}"),
    "ISO intervals": hourly("Slot,MW", lambda t, mw: f"{t:%Y-%m-%dT%H:%MZ}/{t + HOUR:%Y-%m-%dT%H:%MZ},{mw}"),
    "an offset, not a range": hourly("Date,Time,MW", lambda t, mw: f"{t:%Y-%m-%d,%H:%M}-05:00,{mw}"),
    "the end before the start": hourly("End,Start,MW", lambda t, mw: f"{t + HOUR},{t},{mw}"),
    "a time of publication": hourly("Published,Delivery,MW", lambda t, mw: f"{t + 30 * HOUR},{t},{mw}"),
    "a time that is the hour's end": hourly(
        "time,Date,Hour Ending,MW", lambda t, mw: f"{t + HOUR},{t:%Y-%m-%d},{t.hour + 1},{mw}"
    ),
    "hourly settlement periods": hourly("Date,Settlement Period,MW", lambda t, mw: f"{t:%Y-%m-%d},{t.hour + 1},{mw}"),
    "a midnight that closes its day": hourly("Date,Time,MW", lambda t, mw: f"{t:%Y-%m-%d},{t + HOUR:%H:%M},{mw}"),
    "an end in capitals": hourly("DATETIMEEND,MW", lambda t, mw: f"{t + HOUR},{mw}"),
    "a local time beside an end": hourly("Interval,GMTIntervalEnd,MW", lambda t, mw: f"{t + HOUR},{t + 6 * HOUR},{mw}"),
    "a date with a bare hour": hourly("Date (HE),MW", lambda t, mw: f"{t:%m/%d/%Y} {t.hour + 1:02},{mw}"),
    "a single issue": hourly("evaluated_at,hour_beginning,MW", lambda t, mw: f"2023-06-13 12:00,{t},{mw}"),
    "a weekday": hourly("Day,When,MW", lambda t, mw: f"{t:%A},{t},{mw}"),
    "serial dates": hourly("x,MW", lambda t, mw: f"{45091 + (mw - 200) / 24:.6f},{mw}"),
    "digits": hourly("x,MW", lambda t, mw: f"{t:%Y%m%d%H},{mw}"),
    "no header": hourly("", lambda t, mw: f"{t},{mw}"),
    "an unnamed pandas series": hourly(",0", lambda t, mw: f"{t},{mw}"),
    "a title as wide as the table": hourly("Zone:,North\nLatitude,52.1\nZeit,Last", lambda t, mw: f"{t},{mw}"),
    "kW first": hourly("time,kW delivered", lambda t, mw: f"{t},{mw * 1000}"),
    "kW run in": hourly("time,NetLoadkW", lambda t, mw: f"{t},{mw * 1000}"),
    "GW inside": hourly("time,Load [GW] - North", lambda t, mw: f"{t},{mw / 1000}"),
    "a row of units": hourly("time,load\nUTC,kW", lambda t, mw: f"{t},{mw * 1000}"),
    "a row of units in brackets": hourly("Zeit,Last\n[-],[GWh]", lambda t, mw: f"{t},{mw / 1000}"),
    "a column of units": hourly("time,value,unit", lambda t, mw: f"{t},{mw * 1000},kWh"),
    "a unit in the title": hourly("All values in kW\ntime,load", lambda t, mw: f"{t},{mw * 1000}"),
    "an empty cell on another day": hourly("time,MW", lambda t, mw: f"{t},{'' if mw == 205 else mw}"),
    "a row a day": by_day(range(1, 25), "Year,Month,Day", "%Y,%m,%d"),
    "a row a day, from hour 0": by_day(f"H{hour}" for hour in range(24)),
    "a row a day, by the clock": by_day(f"{hour:02}:00" for hour in range(24)),
    "a row a day, by ends": by_day((f"{hour % 24:02}:00" for hour in range(1, 25)), "Tag", "%d.%m.%Y"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_second_day_is_found(tmp_path, name):
    assert system_load(load_world(tmp_path, SAME[name], **SECOND_DAY)) == pytest.approx(SECOND_DAY_MW)


@pytest.mark.parametrize("name", ["a dated hour ending", "lettered hours", "tight ranges", "the end before the start"])
def test_saying_that_times_are_ends_does_not_shift_them_again(tmp_path, name):
    world = load_world(tmp_path, SAME[name], {"time_marks": "end"}, **SECOND_DAY)
    assert system_load(world) == pytest.approx(SECOND_DAY_MW)


@pytest.mark.parametrize(
    "cell", ["%d juin %Y %H:%M", "%Y-W24-3 %H:%M", "%d/%m %H:%M", "Mi %d.%m.%Y", "%B %d", "%Y-%m-%d %H:%M XYZ"]
)
def test_a_time_that_cannot_be_read_is_never_passed_over(tmp_path, cell):
    with pytest.raises(InputError, match="row 2, column Quand"):
        load_world(tmp_path, hourly("Quand,MW", lambda t, mw: f"{t:{cell}},{mw}"), {"columns": "MW"})


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        ("Last [MWh] Viertelstunde", None, 60),
        ("load", "MWh", 60),
        ("load", "kwh", 60_000),
        ("load", "kw", 240_000),
        ("load", "gw", 0.24),
        ("load (MWh/h)", None, 240),
        ("load (MWh)", "mw", 240),
    ],
)
def test_energy_in_a_quarter_of_an_hour_becomes_power(tmp_path, header, unit, value):
    content = lines(f"time,{header}", [f"{start},{value}" for start, *_ in intervals("2023-06-14", None, 15, 1)])
    assert system_load(load_world(tmp_path, content, {"unit": unit})) == pytest.approx([240] * 4)


def test_ranges_may_change_their_length(tmp_path):
    spans = ["00:00 - 01:00,200", "01:00 - 02:00,210", "02:00 - 03:00,220", "03:00 - 03:30,100", "03:30 - 04:00,150"]
    world = load_world(tmp_path, lines("Date,Time,MWh", [f"2023-06-14,{span}" for span in spans]))
    assert system_load(world, [0, 1, 2, 3, 3.5, 4]) == pytest.approx([200, 210, 220, 200, 300])


def test_each_column_has_its_own_unit(tmp_path):
    world = load_world(tmp_path, hourly("time,bus 5 (kW),MW bus 7", lambda t, mw: f"{t},80000,60"))
    assert world.load_mva(np.arange(2.0)).real[0, [4, 6]] == pytest.approx([80, 60])


ZONES = hourly("time,Zone,Load", lambda t, mw: f"{t},EAST,{mw}\n{t},WEST,500\n{t},NORTH,1000")
WIDE_ZONES = hourly("time,EAST,WEST,NORTH", lambda t, mw: f"{t},{mw},500,1000")


@pytest.mark.parametrize(
    ("content", "options", "first_mw"),
    [
        (ZONES, {"columns": "east"}, 200),
        (ZONES, {"columns": ["Load", "EAST", "WEST"]}, 700),
        (ZONES, {"by": "system"}, 1700),
        (ZONES, {"columns": {"system": ["WEST", "NORTH"]}}, 1500),
        (WIDE_ZONES, {"columns": ["EAST", "WEST"], "by": "system"}, 700),
    ],
)
def test_zones_are_chosen_or_summed(tmp_path, content, options, first_mw):
    assert system_load(load_world(tmp_path, content, options))[0] == pytest.approx(first_mw)


@pytest.mark.parametrize("content", [ZONES, WIDE_ZONES])
def test_zones_are_mapped_to_areas(tmp_path, content):
    columns = {"area 1": ["EAST", "WEST"], "area 3": "NORTH"}
    world = load_world(tmp_path, content, {"columns": columns}, network="case_RTS_GMLC")
    by_area = np.bincount(world.network.buses.area, world.load_mva(np.arange(2.0)).real[0])
    assert by_area[1:] == pytest.approx([700, 2850, 1000])


def wind_mw(tmp_path, content, names, **options):
    (tmp_path / "wind.csv").write_text(content, encoding="utf-8")
    sites = [{"name": name, "bus": 5, "capacity_mw": 100} for name in names]
    return world_of(tmp_path, wind={"sites": sites, "profile": {"file": "wind.csv", **options}}).wind_mw(np.arange(5.0))


def test_gaps_in_a_long_table_are_held(tmp_path):
    content = "time_h,site,mw\n0,A,10\n0,B,20\n1,A,\n1,B,21\n2,A,12\n3,A,13\n3,B,23\n"
    assert wind_mw(tmp_path, content, "AB", gaps="hold").tolist() == [[10, 20], [10, 21], [12, 21], [13, 23]]


def test_each_zone_holds_its_own_value_in_a_sum(tmp_path):
    content = "time_h,zone,mw\n3,A,130\n3,B,230\n0,A,100\n0,B,200\n1,B,210\n2,A,120\n"
    assert system_load(load_world(tmp_path, content, {"by": "system", "gaps": "hold"})) == pytest.approx(
        [300, 310, 330, 360]
    )
    with pytest.raises(InputError, match=r"column A \+ B: at hour 1 of the run, the value is missing"):
        load_world(tmp_path, content, {"by": "system"})


def test_sites_are_mapped_to_columns_or_named_with_digits(tmp_path):
    assert wind_mw(tmp_path, ZONES, "AB", unit="kw", columns={"A": "WEST", "B": "NORTH"})[0] == pytest.approx([0.5, 1])
    content = hourly("time,DUID,MW", lambda t, mw: f"{t},7_WIND,30\n{t},9_WIND,40")
    assert wind_mw(tmp_path, content, ["9_WIND", "7_WIND"])[0] == pytest.approx([40, 30])


def test_letters_in_a_sites_name_are_not_a_unit(tmp_path):
    content = hourly("time,KW Nord,GW Ridge", lambda t, mw: f"{t},30,40")
    assert wind_mw(tmp_path, content, ["KW Nord", "GW Ridge"])[0] == pytest.approx([30, 40])


def test_a_sites_name_is_not_part_of_the_time(tmp_path):
    content = hourly("time,HE,SP,Windstar", lambda t, mw: f"{t},30,4.5,0")
    assert wind_mw(tmp_path, content, ["HE", "SP", "Windstar"])[0] == pytest.approx([30, 4.5, 0])


@pytest.mark.parametrize("title", ["# Units: time in UTC", "All times are in GMT", "Time zone:,UTC"])
def test_a_zone_in_the_title(tmp_path, title):
    content = hourly(f"{title}\ntime,MW", lambda t, mw: f"{t},{mw}")
    world = load_world(tmp_path, content, time__start="2023-06-15 02:00", time__zone="Europe/Rome")
    assert system_load(world) == pytest.approx(SECOND_DAY_MW)


def test_numbered_columns_that_are_generators_are_not_hours(tmp_path):
    days = [f"2023-06-{day},0" + ",1" * 23 for day in (14, 15)]
    (tmp_path / "on.csv").write_text(lines(",".join(["date", *map(str, range(1, 25))]), days))
    world = world_of(tmp_path, network="case24_ieee_rts", generators={"commitment": "on.csv"})
    assert world.network_at(2.0).generators.in_service[:3].tolist() == [False, True, True]


MINUTES = pd.date_range("2023-06-14", periods=12_000, freq="min")
LONG_FILE = lines("time,MW,remark", [f"{time},{200 + at // 60}.5,fine" for at, time in enumerate(MINUTES)])
LONG_FILES = {
    "plain": LONG_FILE,
    "title and footer": "Load, by minute\n\n" + LONG_FILE + "\nSource: the operator\n",
    "decimal commas": LONG_FILE.replace(",", ";").replace(".", ","),
    "a late accent": (LONG_FILE[:-5] + "prévu\n").encode("cp1252"),
    "UTF-16": LONG_FILE.encode("utf-16"),
    "marked UTF-8 with CRLF": LONG_FILE.replace("\n", "\r\n").encode("utf-8-sig"),
    "a late header and thousands": LONG_FILE + f'time,MW,remark\n{MINUTES[-1] + HOUR / 60},"1,000.5",\n',
}


@pytest.mark.parametrize("name", LONG_FILES)
def test_a_long_file_is_read_as_a_short_one_is(tmp_path, name):
    assert len(LONG_FILES[name]) > delimited.HEAD_BYTES
    world = load_world(tmp_path, LONG_FILES[name], time__start="2023-06-22 04:00")
    assert system_load(world) == pytest.approx([396.5, 397.5, 398.5, 399.5])


@pytest.mark.parametrize(("cell", "cause"), [("oops", "row 11042, column MW: 'oops'"), ("1,2,3,4", "line 11042")])
def test_a_fault_deep_in_a_long_file_is_placed(tmp_path, cell, cause):
    with pytest.raises(InputError, match=cause):
        load_world(tmp_path, LONG_FILE.replace("384.5", cell, 1))
