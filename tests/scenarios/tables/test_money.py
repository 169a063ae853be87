"""Prices and costs as spreadsheets show them: with currency signs, brackets and a row of units."""

import numpy as np
import pytest

from grid.errors import InputError
from tests.scenarios.helpers import system_load, world_of


def hourly(path, heading, cells, delimiter=","):
    path.write_text("\n".join([heading, *(f"0{hour}:00{delimiter}{row}" for hour, row in enumerate(cells))]), "utf-8")
    return str(path)


def prices(source):
    return world_of(generators__price=source).costs(np.arange(5.0)).polynomial[:, 0, 1]


@pytest.mark.parametrize(
    ("heading", "cells", "delimiter"),
    [
        ("time,G1", ["$31.50", "-$4.75", '"$1,040.00"', "$0.00"], ","),
        ("time,G1", ["$31.50", "($4.75)", '"$1,040.00"', "$0.00"], ","),
        ("time,G1", ["$ 31.50", "$ (4.75)", '"$ 1,040.00"', "$ 0.00"], ","),
        ("time,G1", ["31.5", "(4.75)", "1040", "0"], ","),
        ("time;G1", ["31,50 €", "-4,75 €", "1.040,00 €", "0,00 €"], ";"),
        ("time,G1\n,EUR/MWh", ["31.5", "-4.75", "1040", "0"], ","),
        ("time,G1\n,ct/kWh", ["3.15", "-0.475", "104", "0"], ","),
        ("time,G1\n,$/kWh", ["0.0315", "-0.00475", "1.04", "0"], ","),
        ("time,G1 ($/MWh)\n,-", ["31.5", "-4.75", "1040", "0"], ","),
    ],
)
def test_a_price_however_it_is_shown(tmp_path, heading, cells, delimiter):
    assert prices(hourly(tmp_path / "price.csv", heading, cells, delimiter)) == pytest.approx([31.5, -4.75, 1040, 0])


def test_money_beside_a_load_is_read_only_when_it_is_asked_for(tmp_path):
    path = hourly(tmp_path / "both.csv", "time,load_mw,price", ["300,$31", "310,$32", "320,$33", "330,$34"])
    assert system_load(world_of(load__profile=path)) == pytest.approx([300, 310, 320, 330])
    assert prices({"file": path, "columns": {"G1": "price"}}) == pytest.approx([31, 32, 33, 34])


@pytest.mark.parametrize("gap", ["-", "n/a", "NaN"])
def test_a_missing_first_value_is_not_taken_for_a_unit_or_a_header(tmp_path, gap):
    (tmp_path / "load.csv").write_text(f"load_mw\n{gap}\n300\n310\n320\n330\n")
    with pytest.raises(InputError, match="missing"):
        world_of(load__profile=str(tmp_path / "load.csv"))


@pytest.mark.parametrize("units", [",-,$", ",MW,$/MWh", ",[MW],[EUR/MWh]"])
def test_a_list_of_devices_may_have_a_row_of_units(tmp_path, units):
    path = tmp_path / "loads.csv"
    path.write_text(f'bus,curtail_mw,curtail_price_per_mwh\n{units}\n5,12.5,"$1,500.50"\n')
    loads = world_of(flexible_demand__loads=str(path)).fleets["flexible_demand"]
    assert (loads.curtail_mw.tolist(), loads.curtail_price_per_mwh.tolist()) == ([12.5], [1500.5])


def test_a_price_per_kwh_under_a_key_per_mwh_is_refused(tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text("bus,curtail_mw,curtail_price_per_mwh\n,MW,EUR/kWh\n5,12.5,1.5\n")
    with pytest.raises(InputError, match="EUR/kWh"):
        world_of(flexible_demand__loads=str(path))


def test_a_reserve_that_follows_another_products_column_is_noted(tmp_path):
    path = hourly(tmp_path / "reserve.csv", "time,spin", [10, 20, 30, 40])
    world = world_of(reserves__products=[{"name": name, "requirement_mw": path} for name in ("spin", "regulation")])
    assert [note for note in world.notes if "follows column" in note] == [
        "reserve.csv: it has no column for reserve regulation, which therefore follows column spin."
    ]
