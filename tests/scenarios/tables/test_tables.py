"""Tables however they were saved give the clean file's values, or a message with file, row and remedy."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from grid.errors import InputError
from tests.scenarios.helpers import CASE9_LOAD_MW, system_load, world_of
from tests.scenarios.tables.helpers import load_world

LOAD_MW = [1234.5, 980.25, 1100.0, 1500.75]
TIMES = pd.date_range("2024-02-13 22:00", periods=4, freq="h")


def csv(header="time,load_mw", time="%Y-%m-%d %H:%M", number="{}".format, delimiter=",", times=TIMES):
    rows = [f"{when.strftime(time)}{delimiter}{number(value)}" for when, value in zip(times, LOAD_MW, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = csv()
HEADER, *ROWS = CLEAN.splitlines()
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": ("Relevé – février\n" + CLEAN).encode("cp1252"),
    "semicolons, decimal commas": csv("time;load_mw", number=lambda x: str(x).replace(".", ","), delimiter=";"),
    "thousands dots": csv("time;load_mw", number=european, delimiter=";"),
    "thousands commas": csv(number='"{:,}"'.format),
    "thousands spaces": csv(number=lambda x: f"{x:,}".replace(",", "\u202f")),
    "tabs": csv("time\tload_mw", delimiter="\t"),
    "declared delimiter": "sep=|\n" + csv("time|load_mw", delimiter="|"),
    "header spelling": csv(" Time Stamp , LOAD (MW) "),
    "title": "System load, hourly; all areas\nDate:,13 February\n\n" + CLEAN,
    "blank and trailing rows": CLEAN.replace("\n", "\n\n") + ",\n , \nTotal,4815.5\nSource: the operator\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "all quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "a column of remarks": csv("time,load_mw,comment", number="{},metered".format),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "unsorted": "\n".join([HEADER, ROWS[2], ROWS[0], ROWS[3], ROWS[1]]),
    "pandas index": ",time,load_mw\n" + "\n".join(f"{at},{row}" for at, row in enumerate(ROWS)),
    "kW": csv("time,load_kw", number=lambda x: x * 1000),
    "factors": csv("time,factor", number=lambda x: x / CASE9_LOAD_MW),
    "percent signs": csv("time,load", number=lambda x: f"{100 * x / CASE9_LOAD_MW}%"),
    "date and time": csv("Date,Time,MW", "%d/%m/%Y,%H:%M"),
    "year, month, day, hour": csv("Year,Month,Day,Hour,MW", "%Y,%m,%d,%H"),
    "headers in another language": csv("Datum;Uhrzeit;Last [MW]", "%d.%m.%Y;%H:%M", european, ";"),
    "times of day": csv(time="%H:%M"),
    "steps": "step,load_mw\n" + "\n".join(f"{at},{value}" for at, value in enumerate(LOAD_MW)),
    "one column": "load_mw\n" + "\n".join(str(value).replace(".", ",") for value in LOAD_MW),
    "no header": "\n".join(map(str, LOAD_MW)),
    **{
        spelling: csv(time=spelling)
        for spelling in (
            "%Y-%m-%dT%H:%M:%S.000Z",
            "%Y-%m-%d %H:%M-05:00",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%d/%m/%y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%d-%b-%Y %H:%M:%S",
            '"%a, %B %d, %Y %I %p"',
            "%Y%m%dT%H%M",
        )
    },
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_series_saved_another_way(tmp_path, name):
    assert system_load(load_world(tmp_path, SAME[name], time__start="22:00")) == pytest.approx(LOAD_MW, rel=1e-12)


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_parquet(tmp_path, zone):
    pd.DataFrame({"Load MW": LOAD_MW}, TIMES.tz_localize(zone)).to_parquet(tmp_path / "load.parquet")
    world = world_of(tmp_path, load={"profile": "load.parquet"})
    assert system_load(world) == pytest.approx(LOAD_MW)
    assert world.time_at(0) == TIMES.tz_localize(zone)[0]


def test_excel_with_a_title_and_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Revision", 3])
    page = book.create_sheet("Load")
    for row in (["System load"], [], [None, "Date", "Time", "Load (MW)"]):
        page.append(row)
    for when, value in zip(TIMES, LOAD_MW, strict=True):
        page.append([None, when.date(), when.time(), value])
    book.save(tmp_path / "load.xlsx")
    assert system_load(world_of(tmp_path, load={"profile": {"file": "load.xlsx", "sheet": "load"}})) == pytest.approx(
        LOAD_MW
    )
    with pytest.raises(InputError, match=r"sheets are Sheet, Load.*sheet: NAME"):
        world_of(tmp_path, load={"profile": "load.xlsx"})


@pytest.mark.parametrize("first", ["2024-03-31 00:00", "2024-10-27 01:00"])
def test_a_day_on_which_the_clocks_change(tmp_path, first):
    times = pd.date_range(first, periods=4, freq="h", tz="Europe/Warsaw")
    with_offsets, local = csv(time="%Y-%m-%d %H:%M%z", times=times), csv(times=times)
    assert system_load(load_world(tmp_path, with_offsets, time__start=first)) == pytest.approx(LOAD_MW)
    world = load_world(tmp_path, local, time__zone="Europe/Warsaw")
    assert system_load(world) == pytest.approx(LOAD_MW)
    assert world.time_at(3) == times[3]
    with pytest.raises(InputError, match=r"set time\.zone"):
        load_world(tmp_path, local)


def test_a_start_in_another_zone_is_the_same_instant(tmp_path):
    world = load_world(tmp_path, csv(time="%Y-%m-%d %H:%MZ"), time__start="2024-02-14 01:00+02:00", time__duration_h=3)
    assert system_load(world, range(4)) == pytest.approx(LOAD_MW[1:])


ONE_DAY = pd.date_range("2024-02-01", periods=4, freq="h")
REFUSED = {
    "day or month": (csv(time="%d/%m/%Y %H:%M", times=ONE_DAY), "row 2, .*day or the month first.*date_order"),
    "gap": (CLEAN.replace("02-14 01:00", "02-14 02:00"), "row 5: .*gap between 2024-02-14 00:00 and.*gaps: hold"),
    "duplicate": (CLEAN + ROWS[1], "row 6: 2024-02-13 23:00 is also on row 3"),
    "short": ("\n".join([HEADER, *ROWS[:3]]), "row 4: the series ends at 2024-02-14 01:00.*Extend"),
    "empty cell": (CLEAN.replace("980.25", ""), "row 3, column load_mw: the value is missing"),
    "text": (CLEAN.replace("980.25", "=1+1"), "row 3, column load_mw: '=1\\+1' is not a number"),
    "two numbers": (CLEAN.replace("980.25", "98 0"), "row 3, .*is not a number"),
    "infinite": (CLEAN.replace("980.25", "1e999"), "row 3, .*infinite"),
    "negative": (CLEAN.replace("980.25", "-5"), "row 3, .*negative"),
    "bad date": (CLEAN.replace("02-14 01", "02-31 01"), "row 5, .*not a date"),
    "unquoted comma": (CLEAN.replace("1234.5", "1,234.5"), "row 2: .*has no header"),
    "mixed marks": (CLEAN.replace("980.25", '"980,25"'), "row 3, .*decimal point of other rows"),
    "thousands or decimal": ("step\tmw\n0\t1,234\n1\t980\n", "row 2, .*decimal: comma"),
    "unknown bus": (csv("time,bus 77"), "column bus 77: the case has no bus 77"),
    "bus or area": (csv("time,1"), "buses or areas.*by: bus"),
    "no rows": (HEADER, "no rows"),
    "empty": ("", "empty"),
    "binary": (bytes(range(256)), "not text"),
    "broken workbook": (b"PK\x03\x04 broken", "xlsx"),
    "broken Parquet": (b"PAR1 broken", "Parquet"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_ambiguous_or_missing_is_refused(tmp_path, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=f"load.csv.*{message}"):
        load_world(tmp_path, content)


def test_the_remedies_work(tmp_path):
    world = load_world(tmp_path, REFUSED["day or month"][0], {"date_order": "month_first"})
    assert world.time_at(0).date() == dt.date(2024, 1, 2)
    assert system_load(load_world(tmp_path, REFUSED["gap"][0], {"gaps": "hold"})) == pytest.approx([*LOAD_MW[:3], 1100])
    world = load_world(tmp_path, REFUSED["thousands or decimal"][0], {"decimal": "point", "step_min": 120})
    assert system_load(world) == pytest.approx([1234, 1234, 980, 980])
    world = load_world(tmp_path, csv(times=TIMES + pd.Timedelta("1h")), {"time_marks": "end"})
    assert world.time_at(0) == TIMES[0] and system_load(world) == pytest.approx(LOAD_MW)


def test_a_series_must_cover_the_last_horizon_unless_horizons_shrink(tmp_path):
    with pytest.raises(InputError, match=r"before the last horizon does, at 2024-02-14 03:00.*shrink_horizon"):
        load_world(tmp_path, CLEAN, controller__horizon_h=2)
    world = load_world(tmp_path, CLEAN, controller__horizon_h=2, controller__shrink_horizon=True)
    assert [world.config.horizon_steps(step) for step in range(4)] == [2, 2, 2, 1]


def test_resampling_conserves_energy(tmp_path):
    values = np.random.default_rng(1).uniform(200, 400, 288)
    rows = [f"2020,7,5,{period},{value!r}" for period, value in enumerate(values.tolist(), 1)]
    world = load_world(tmp_path, "\n".join(["Year,Month,Day,Period,MW", *rows]))
    assert world.time_at(0) == pd.Timestamp("2020-07-05")
    assert system_load(world, np.arange(49) / 2) == pytest.approx(values.reshape(48, 6).mean(axis=1))
    edges = np.array([0, 0.01, 0.7, 0.71, 5 / 3, 23.99, 24])
    assert system_load(world, edges) @ np.diff(edges) == pytest.approx(values.sum() / 12, rel=1e-12)


def test_a_day_of_hours_repeats_from_any_start(tmp_path):
    for first in (0, 1):
        content = "hour,mw\n" + "\n".join(f"{hour + first},{200 + hour}" for hour in range(24))
        assert system_load(load_world(tmp_path, content, time__start="22:00")) == pytest.approx([222, 223, 200, 201])


def test_load_by_bus_keeps_each_power_factor_in_wide_and_long_form(tmp_path):
    wide = "step,Bus 5 (MW),bus_1_mw\n" + "".join(f"{step},{45 * step},7\n" for step in range(4))
    long = "step,bus,load_mw\n" + "".join(f"{step},1,7\n{step},5,{45 * step}\n" for step in (3, 1, 0, 2))
    for content in (wide, long):
        world = load_world(tmp_path, content)
        assert world.load_mva(np.array([1.0, 2]))[0] == pytest.approx(
            [7, 0, 0, 0, 45 + 15j, 0, 100 + 35j, 0, 125 + 50j]
        )
        assert any("2 buses with load have no column" in note for note in world.notes)


def test_load_by_area_is_shared_as_in_the_case(tmp_path):
    world = load_world(tmp_path, "step,101,202\n" + "0,50,60\n", network="case_RTS_GMLC", time__duration_h=1)
    assert world.load_mva(np.arange(2.0)).real[0, np.isin(world.network.buses.number, [101, 202])].tolist() == [50, 60]
    world = load_world(tmp_path, "step,3,1,2\n0,1425,2850,5700\n", network="case_RTS_GMLC", time__duration_h=1)
    buses = world.network.buses
    assert world.load_mva(np.arange(2.0))[0] == pytest.approx(buses.load_mva * np.array([0, 1, 2, 0.5])[buses.area])


def test_percentages_are_not_taken_for_megawatts(tmp_path):
    with pytest.raises(InputError, match="could be MW, factors or percent"):
        load_world(tmp_path, "step,load\n0,95\n", network="case24_ieee_rts", time__duration_h=1)


def wind_world(tmp_path, content):
    (tmp_path / "wind.csv").write_text(content)
    sites = [{"name": "North Hill", "bus": 5, "capacity_mw": 100}, {"name": "7", "bus": 7, "capacity_mw": 50}]
    return world_of(tmp_path, wind={"sites": sites, "profile": "wind.csv"}, time__duration_h=1)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("step,7,other,NORTH_HILL (MW)\n0,10,x,80", [80, 10]),
        ("step,North Hill,7\n0,0.5,1", [50, 50]),
        ("step,total_mw\n0,75", [50, 25]),
        ("step,site,mw\n0,7,51\n0,North Hill,-0.1", [0, 50]),
    ],
)
def test_wind_by_site(tmp_path, content, expected):
    assert wind_world(tmp_path, content).wind_mw(np.arange(2.0))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [("step,7\n0,10", "no column for site North Hill"), ("step,North Hill,7\n0,5,80", "row 2, column 7: 80 is above")],
)
def test_wind_that_does_not_fit_its_sites(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        wind_world(tmp_path, content)


def storage_world(tmp_path, content):
    (tmp_path / "units.csv").write_bytes(content.encode("cp1252"))
    return world_of(tmp_path, storage={"units": "units.csv"})


def test_a_device_list_from_a_european_spreadsheet(tmp_path):
    header = "Fleet;;;\r\nName;Bus;Power (MW);Energy [MWh];Initial SOC;Owner\r\n"
    world = storage_world(tmp_path, header + "Süd;5;2,5;1.200,5;25%;A\r\n007;7;1,125;4;;B\r\n;;;;;\r\n")
    assert world.storage.name == ("Süd", "007")
    assert world.storage.power_mw.tolist() == [2.5, 1.125]
    assert world.initial_mwh.tolist() == [1200.5 / 4, 2]
    assert "units.csv: column Owner was left out." in world.notes
    assert any("Windows-1252" in note for note in world.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bus,power_mw,energy_mwh\n5,1,1\n55,1,1", "row 3: case9 has no bus 55"),
        ("bus,power_mw,energy_mwh\n5.5,1,1", "row 2: bus"),
        ("bus,power_mw,energy_mwh\n5,,1", "row 2: power_mw: this is required"),
        ("bus,power_mw,energy_mwh,initial_soc\n5,1,1,50", "row 2: initial_soc"),
        ("name,bus,power_mw,energy_mwh\na,5,1,1\na,7,1,1", "row 3: the name a is taken"),
        ("bus,power_mw,energy_mwh,charge_eficiency\n5,1,1,1", "Did you mean charge_efficiency"),
        ("bus,power_kw,energy_mwh\n5,1,1", "Did you mean power_mw"),
        ("name,bus,power_mw,energy_mwh\n\x1b[32ma,5,1,1", "row 2: name: .*control character"),
        ("bus,power_mw,energy_mwh\n,kW,MWh\n5,1,1", "Did you mean power_mw"),
        ("bus,power_mw,energy_mwh,initial_soc (MWh)\n5,1,1,1", "Did you mean initial_soc"),
        ("bus,power_mw,energy_mwh,initial_soc\n5,1,1,#N/A", "row 2, column initial_soc: '#N/A'"),
        ("bus,power_mw\n5,1", "no column energy_mwh"),
    ],
)
def test_a_bad_device_list(tmp_path, content, message):
    with pytest.raises(InputError, match=f"units.csv.*{message}"):
        storage_world(tmp_path, content)


def test_a_device_list_with_a_row_of_units(tmp_path):
    world = storage_world(tmp_path, "Bus,Power,energy_mwh,Initial SOC\n,MW,MWh,%\n5,2,8,25\n7,2,8,75%\n")
    assert world.initial_mwh.tolist() == [2, 6]
