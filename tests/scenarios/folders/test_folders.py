"""Folders in the RTS-GMLC layout. The right values are worked by hand from the made-up tables."""

import shutil

import numpy as np
import pytest

import sim
from forecasts.forecaster import build_forecaster
from grid.cases import load_case
from opf.devices.commitment import CommitmentKind
from scenarios.world import build_world
from tests.scenarios.folders.made_up import SHAPE, write_folder
from tests.sim.days import assert_same_tables
from tests.sim.output.test_durability import stop_at


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("folder"))


def configured(folder, overrides=(), **keys):
    return sim.load_config({"network": str(folder), "time": {"duration_h": 4}, "report": False} | keys, overrides)


def test_the_network_and_its_costs(published):
    case = load_case(configured(published).network)
    network, fleet = case.network, case.network.generators
    assert network.name == "RTS_Data"
    assert fleet.name[:3].tolist() == ["11_STEAM_1", "12_CT_1", "12_HYDRO_1"]
    # 40 MW at 12,000 BTU/kWh, then 80 MW at 8,000 and 80 MW at 9,000, for 2 $/MMBTU and 1 $/MWh.
    for p_mw, dollars in ((40, 1000), (120, 1000 + 80 * 17), (200, 2360 + 80 * 19)):
        assert fleet.costs(np.array([p_mw, 80, 20, 0, 0]))[:3] == pytest.approx([dollars, 560 + 70 * 40, 0])
    assert case.ramp_mw_per_h[:3].tolist() == [120, 240, np.inf]
    assert (fleet.p_min_mw[3], fleet.p_max_mw[3]) == (-15, 15)
    assert network.branches.tap.tolist() == [1, 1, 1.01]
    assert network.branches.rate_c_mva.tolist() == [290, 290, 220]
    assert (network.branches.shunt_to_pu[0], network.buses.shunt_pu[2]) == (0.01j, 0.05j)


def test_start_up_costs_follow_the_time_off(published):
    data = load_case(configured(published).network).commitment
    costs = data.cost_of_start(np.array([[4.0], [7], [8], [12]]) + np.zeros(5))
    assert costs[:, :2].tolist() == [[700, 200], [700, 200], [1300, 200], [1900, 200]]
    assert (data.min_up_h[0], data.min_down_h[0]) == (6, 4)


def test_a_combustion_turbine_is_fast_start_whatever_its_minimum_times(published):
    def fast(**table):
        rows = [{"generator": 2, "min_up_h": 3} | table]
        config = configured(published, unit_commitment=True, generators={"table": rows})
        return build_world(config).fleets[CommitmentKind.FLEET].fast_start[:2].tolist()

    assert (fast(), fast(fast_start=False)) == ([False, True], [False, False])


def test_day_ahead_series_are_the_forecast_and_real_time_ones_the_outcome(published):
    world, edges = build_world(configured(published, {"time.start": "2031-03-02 09:00"})), np.array([0, 0.5, 1])
    np.testing.assert_allclose(world.wind_mw(edges), [[16, 17.678], [20, 17.678]])
    np.testing.assert_allclose(world.load_mva(edges)[0], np.array([30, 90, 50]) * SHAPE[9] * (1 + 0.2j), atol=1e-3)
    # The wind is measured at 16 MW, and its error of 14 MW fades from the forecast of 30 MW.
    expected = build_forecaster(world).issue(0.0).wind_mw(np.array([0, 0.5, 4, 4.5]))[[0, 2], 0]
    np.testing.assert_allclose(expected, [16, 30 - 14 / np.e])
    notes = " ".join(world.notes)
    for words in ("no RT_load.csv, so DA_load.csv", "Fuel Price $/MMBTU of 12_CT_1", "forced outages", "holds Flex_Up"):
        assert words in notes


def test_a_run_has_the_folders_devices_and_reserves(published):
    result = sim.simulate(configured(published, {"time.start": "2031-03-01 10:00"}))
    assert result.summary["status"] == "ok"
    np.testing.assert_allclose(result.generators.query("generator == 3").p_mw, np.repeat([6, 7, 5, 6], 2))
    required = result.reserves.groupby("product").requirement_mw.agg(list)
    np.testing.assert_allclose(required.tolist(), [[0] * 8, [3, 3, 2, 2] * 2, [7] * 8], atol=1e-3)
    assert set(result.reserve_awards.query("product == 'Spin_Up_R1'").name) <= {"1", "2", "12_PV_1"}
    assert result.storage.query("name == '21_CSP_1'").inflow_mw.iloc[4] == 6
    battery = configured(published).storage.units[1]
    assert (battery.energy_mwh, battery.initial_soc, battery.charge_power_mw) == (40, 0.25, 8)
    assert battery.charge_efficiency == pytest.approx(0.9)


def test_the_users_own_keys_win(published):
    own = configured(published, {"storage.units.1.power_mw": 3}, wind={"profile": 0.1}, reserves={"products": []})
    assert (own.storage.units[1].power_mw, own.storage.units[1].energy_mwh) == (3, 40)
    assert (own.wind.profile, own.forecast.wind.profile, len(own.wind.sites)) == (0.1, None, 1)
    assert own.reserves.products == ()
    perfect = configured(published, forecast={"model": "perfect"})
    assert perfect.forecast.settings("wind").model == "perfect"
    battery = {"bus": 11, "power_mw": 5, "energy_mwh": 5}
    other = build_world(configured(published, {"storage.units": [battery], "solar.sites": []}))
    assert (other.storage.name, other.wind.name) == (("S1",), ("21_WIND_1",))
    assert not len(build_world(configured(published).without_storage()).storage)


def test_a_run_resumes_and_repeats_without_the_folder(tmp_path):
    folder, out = write_folder(tmp_path), tmp_path / "run"
    unbroken = sim.simulate(configured(folder))
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(configured(folder), out, progress=stop_at(3))
    gen = folder / "SourceData" / "gen.csv"
    gen.write_text(gen.read_text().replace("12000", "13000"))
    with pytest.raises(sim.InputError, match="inputs have changed"):
        sim.simulate(configured(folder), out, resume=True)
    shutil.rmtree(folder)
    assert_same_tables(sim.simulate(out, out, resume=True), unbroken)


def test_prescients_named_areas_empty_capacities_and_initial_state(tmp_path):
    source = write_folder(tmp_path, ("North", "South")) / "SourceData"
    (source / "initial_status.csv").write_text("12_CT_1,11_STEAM_1\n-3,20\n0,55\n")
    (source / "gen.csv").write_text((source / "gen.csv").read_text().replace("Wind,Wind,50", "Wind,Wind,"))
    config = configured(source)
    case = load_case(config.network)
    assert (case.network.buses.area.tolist(), config.wind.sites[0].capacity_mw) == ([1, 1, 2], 30)
    assert (case.commitment.initial_h[:2].tolist(), case.commitment.initial_mw[0]) == ([20, -3], 55)
    assert [(p.direction, p.areas) for p in config.reserves.products] == [("up", (1,)), ("down", None)]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("SourceData/gen.csv", "12_CT_1,12", "12_CT_1,13", "gen.csv, row 4, column Bus ID: bus.csv has no bus 13"),
        ("SourceData/gen.csv", "12_CT_1", "11_STEAM_1", "listed twice"),
        ("SourceData/gen.csv", "0.2,0.6,1,", "20,60,100,", "fraction of PMax"),
        ("SourceData/branch.csv", "Cont Rating", "Rating", "no column Cont Rating"),
        ("SourceData/reserves.csv", "600,7,1", "600,7,3", "area 3"),
        ("SourceData/reserves.csv", "600,7,1", "600,,1", "Spin_Up_R1 has no Requirement"),
        ("SourceData/timeseries_pointers.csv", "DA_wind", "DA_gale", "no file ../series/DA_gale.csv"),
        ("series/DA_wind.csv", "2031,3,1,2,30.0", "2031,3,1,2,300", "DA_wind.csv, row 3.*above the unit's PMax"),
        ("series/DA_load.csv", "Period,1,2", "Period,1,7", "no column 2"),
    ],
)
def test_a_fault_is_named_in_the_users_own_file(tmp_path, file, old, new, words):
    path = write_folder(tmp_path) / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(sim.InputError, match=words):
        configured(tmp_path)


def test_a_row_of_dashes_does_not_turn_initial_hours_into_output(tmp_path):
    folder = write_folder(tmp_path)
    (folder / "SourceData" / "initial_status.csv").write_text("11_STEAM_1,12_CT_1\n-,-\n24,3\n120,10\n")
    with pytest.raises(sim.InputError, match=r"initial_status\.csv, row 2.*hours on or off"):
        configured(folder)


def test_a_cost_curve_without_its_first_point_is_refused(tmp_path):
    units = write_folder(tmp_path) / "SourceData" / "gen.csv"
    units.write_text(units.read_text().replace(",2,0.2,0.6,1,", ",2,,0.6,1,"))
    with pytest.raises(sim.InputError, match=r"gen\.csv, row 2, column Output_pct_0"):
        configured(units.parent)


def test_areas_may_be_headed_as_floats(tmp_path):
    folder = write_folder(tmp_path)
    load = folder / "series" / "DA_load.csv"
    load.write_text(load.read_text().replace("Period,1,2", "Period,1.0,2.0"))
    world = build_world(configured(folder))
    assert world.load_mva(np.arange(2.0)).real[0] == pytest.approx(np.array([30, 90, 50]) * SHAPE[0], abs=1e-3)


def test_a_table_that_a_spreadsheet_saved_is_read_with_a_note(tmp_path):
    path = write_folder(tmp_path) / "SourceData" / "bus.csv"
    text = "My buses\n" + path.read_text().replace(",", ";").replace(".", ",").replace("Ash", "Frêne")
    path.write_bytes(text.encode("cp1252"))
    network = load_case(configured(tmp_path).network).network
    assert (network.buses.name[0], abs(network.buses.voltage_pu[0])) == ("Frêne", 1.02)
    assert any("bus.csv: it is not UTF-8" in note for note in network.notes)


def test_a_list_of_areas_is_not_taken_for_a_decimal_comma(tmp_path):
    path = write_folder(tmp_path) / "SourceData" / "reserves.csv"
    path.write_text(path.read_text().replace("600,7,", "600,7.125,"))
    assert configured(tmp_path).reserves.products[0].requirement_mw == 7.125


def test_a_decimal_mark_that_another_column_decides_is_noted(tmp_path):
    path = write_folder(tmp_path) / "SourceData" / "reserves.csv"
    path.write_text(path.read_text().replace("600,7,", '600,"7,5",').replace(",1200,", ",1.200,"))
    config = configured(tmp_path)
    assert config.reserves.products[2].response_min == 20
    assert any("1.200 was read with a decimal comma" in note for note in load_case(config.network).network.notes)


def test_the_repository_that_holds_the_folder_is_a_case_by_itself(published):
    assert sim.load_config(published.parent).network == sim.load_config(published).network


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(sim.InputError, match=r"has no bus\.csv"):
        configured(tmp_path)
