"""A workbook gives what its sheet shows, and a Parquet file what pandas held."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from grid.errors import InputError
from tests.scenarios.helpers import system_load, world_of

UNITS = ["name", "bus", "power_mw", "energy_mwh", "initial_soc"]


def workbook(path, rows, formats=(), merged=()):
    book = openpyxl.Workbook()
    for cells in rows:
        book.active.append(cells)
    for column, number_format in dict(formats).items():
        for cell in book.active[column]:
            cell.number_format = number_format
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("header", "stored", "number_format"),
    [("load (%)", 0.6, "0%"), ("load", 0.6, "0.0%"), ("load (%)", 60, "0"), ("load (%)", 60, '0"%"')],
)
def test_percent_cells(tmp_path, header, stored, number_format):
    rows = [["step", header], *([step, stored] for step in range(4))]
    path = workbook(tmp_path / "load.xlsx", rows, {"B": number_format})
    assert system_load(world_of(load={"profile": path})) == pytest.approx([0.6 * 315] * 4)


@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm:ss"])
def test_the_hour_that_ends_at_24(tmp_path, number_format):
    rows = [["time", "MW"], *([hour / 24, 300 + hour] for hour in range(1, 25))]
    profile = {"file": workbook(tmp_path / "load.xlsx", rows, {"A": number_format}), "time_marks": "end"}
    assert system_load(world_of(load={"profile": profile}, time__start="22:00")) == pytest.approx([323, 324, 301, 302])


def test_merged_titles_headers_and_dates(tmp_path):
    top = [["Load by hour"], ["Date", "Hour", "Load"], [None, None, "kW"]]
    body = [[None if hour else dt.date(2023, 6, 14), hour, 200_000 + 1000 * hour] for hour in range(4)]
    path = workbook(tmp_path / "load.xlsx", top + body, merged=["A1:C1", "A2:A3", "B2:B3", "A4:A7"])
    assert system_load(world_of(load={"profile": path})) == pytest.approx([200, 201, 202, 203])


def test_stored_numbers_among_typed_ones(tmp_path):
    path = workbook(tmp_path / "load.xlsx", [["MW"], [201.125], ["202,5"], [203], ["1.204,5"]])
    assert system_load(world_of(load={"profile": path})) == pytest.approx([201.125, 202.5, 203, 1204.5])


def test_a_merged_cell_gives_its_value_to_each_row(tmp_path):
    path = workbook(tmp_path / "units.xlsx", [UNITS, ["A", 5, 1, 10, 0.2], ["B", 7, 1, 20]], merged=["E2:E3"])
    assert world_of(storage={"units": path}).initial_mwh.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("cell", "cause"), [("=1/5", "'=1/5'.*no saved result"), ("#N/A", "'#N/A'"), ("#DIV/0!", "'#DIV/0!'")]
)
def test_a_cell_that_cannot_be_read_takes_no_default(tmp_path, cell, cause):
    path = workbook(tmp_path / "units.xlsx", [UNITS, ["A", 5, 1, 10, 0.2], ["B", 7, 1, 20, cell]])
    with pytest.raises(InputError, match=f"row 3, column initial_soc: {cause}"):
        world_of(storage={"units": path})


def test_a_column_of_unsaved_formulas_is_not_taken_for_remarks(tmp_path):
    path = workbook(tmp_path / "load.xlsx", [["step", "bus 5", "bus 7"], *([at, 90, "=B2"] for at in range(4))])
    with pytest.raises(InputError, match=r"row 2, column bus 7: .*no saved result"):
        world_of(load={"profile": path})


def test_a_formulas_saved_result_is_read(tmp_path):
    path = workbook(tmp_path / "typed.xlsx", [UNITS, ["A", 5, 1, 10, "=1/5"]])
    with zipfile.ZipFile(path) as typed, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in typed.namelist():
            saved.writestr(name, typed.read(name).replace(b"<v></v>", b"<v />").replace(b"<v />", b"<v>0.2</v>"))
    assert world_of(storage={"units": tmp_path / "saved.xlsx"}).initial_mwh.tolist() == [2]


TIMES = pd.date_range("2023-06-14", periods=48, freq="h")
LOAD = pd.Series(np.arange(200.0, 248), TIMES)
LONG = pd.DataFrame({"when": TIMES.repeat(2), "bus": [5, 7] * 48, "mw": np.c_[LOAD - 175, [50] * 48].ravel()})
FRAMES = {
    "an unnamed series": LOAD.to_frame(),
    "a named index": LOAD.rename_axis("Zeit").to_frame("load"),
    "a zone": LOAD.tz_localize("America/Sao_Paulo").to_frame("load"),
    "a fixed offset": LOAD.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))).to_frame("load"),
    "periods": LOAD.to_period().to_frame("load"),
    "intervals": LOAD.set_axis(pd.interval_range(TIMES[0], periods=48, freq="h", closed="left")).to_frame("load"),
    "times as text": LOAD.set_axis(TIMES.strftime("%d.%m.%Y %H:%M")).to_frame("load"),
    "a column that is also the index": LOAD.rename_axis("t").reset_index(name="load").set_index("t", drop=False),
    "filtered rows": LOAD.rename_axis("t").reset_index(name="load").iloc[[*range(3, 48)]],
    "dates and times": pd.DataFrame({"d": TIMES.date, "t": TIMES.time, "load": LOAD.to_numpy()}),
    "dates and durations": pd.DataFrame({"d": TIMES.normalize(), "t": TIMES - TIMES.normalize(), "MW": LOAD.array}),
    "nullable numbers": LOAD.astype("Int64").mask(LOAD == 200).to_frame("load"),
    "arrow types": LOAD.rename_axis("t").reset_index(name="load").convert_dtypes(dtype_backend="pyarrow"),
    "categorical numbers": LOAD.astype("category").to_frame("load"),
    "buses as integers": pd.DataFrame({5: LOAD - 175, 7: 50.0}),
    "two levels of headers": pd.DataFrame({("bus", "5"): LOAD - 175, ("bus", "7"): 50.0}),
    "long": LONG,
    "long and categorical": LONG.astype({"bus": str}).astype({"bus": "category", "when": "category"}),
    "long in the index": LONG.set_index(["when", "bus"]),
    "stacked": pd.DataFrame({"bus 5": LOAD - 175, "bus 7": 50.0}).stack().to_frame("mw"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_what_pandas_writes(tmp_path, name):
    FRAMES[name].to_parquet(path := tmp_path / "load.parquet")
    world = world_of(load={"profile": path}, time__start="2023-06-15 00:00")
    assert system_load(world) == pytest.approx([224, 225, 226, 227])


@pytest.mark.parametrize("index", [None, pd.RangeIndex(48, name="step"), TIMES - TIMES[0]])
def test_an_index_without_dates_counts_from_the_start(tmp_path, index):
    pd.DataFrame({"load": LOAD.to_numpy()}, index).to_parquet(path := tmp_path / "load.parquet")
    assert system_load(world_of(load={"profile": path}, time__start="12:00")) == pytest.approx([200, 201, 202, 203])


def test_a_device_list_indexed_by_name(tmp_path):
    units = pd.DataFrame({"bus": pd.Categorical([5, 7]), "power_mw": 1, "energy_mwh": [4, 8]}, ["007", "B"])
    units.to_parquet(path := tmp_path / "units.parquet")
    world = world_of(storage={"units": path})
    assert (world.storage.name, world.initial_mwh.tolist()) == (("007", "B"), [2, 4])
