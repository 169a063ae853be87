"""The figures and tables of reports, against values that can be worked out by hand."""

import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import gridhorizon
from grid.cases import load_network
from grid.errors import InputError
from studies.analysis.keys import axis_title, described
from studies.report import view
from studies.report.pages.comparison import comparison_page
from studies.report.pages.run import run_page
from studies.report.placement import place_buses
from tests.studies.small import write_base, write_study

# Coal at 10 $/MWh reaches a load of 100 MW over two lossless circuits. Gas at 50 $/MWh stands beside the load.
CASE = """function mpc = towns
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [11 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 22 2 100 0 0 0 1 1 0 230 1 1.05 0.95];
mpc.gen = [11 0 0 99 -99 1 100 1 300 0; 22 0 0 99 -99 1 100 1 300 0];
mpc.branch = [11 22 0 0.001 0 60 0 0 0 0 1 -360 360; 11 22 0 0.001 0 60 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
mpc.bus_name = {'Pit'; 'Town'};
mpc.genfuel = {'coal'; 'ng'};
"""
TRIP = {"events": [{"type": "branch_outage", "branch": 2, "at": "18:10", "duration_h": 2 / 3}]}


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    case = tmp_path_factory.mktemp("towns") / "towns.m"
    case.write_text(CASE)
    time = {"start": "17:00", "duration_h": 2, "step_min": 10}
    return {"network": str(case), "time": time, "controller": {"horizon_h": 0.5, "start": "flat"}}


@pytest.fixture(scope="module")
def tripped(towns):
    return gridhorizon.simulate(towns | TRIP)


def panels(page):
    return {panel.name: panel for panel in page.panels}


def traces(figure):
    return {trace["name"]: trace for trace in figure["data"] if "name" in trace}


def amount(cell):
    return float(cell.replace(",", "").replace("−", "-"))


def test_a_trip_is_told_in_clock_time_with_its_names_and_its_rent(tripped):
    shown = panels(run_page(tripped))
    assert list(shown["events"].rows.loc[0, ["From", "Until"]]) == ["18:10", "18:50"]
    trip = shown["trip_states"].rows.iloc[0]
    assert (trip["Time"], trip["Highest loading"]) == ("18:10", "166.7% on Branch 1 (11–22)")
    (congested,) = shown["congestion"].rows.to_dict("records")
    assert [congested[key] for key in ("From", "To", "Congested for")] == ["Bus 11 (Pit)", "Bus 22 (Town)", "40 min"]
    assert amount(congested["Rent ($)"]) == pytest.approx((50 - 10) * 60 * 2 / 3, abs=1)
    fuels = traces(shown["dispatch"].figure)
    np.testing.assert_allclose(fuels["Natural gas"]["y"][:-1], [0] * 7 + [40] * 4 + [0], atol=0.01)
    assert not {"energy", "commitment", "reserves"} & set(shown)
    assert [shown[name].place for name in ("load_forecast", "timing")] == ["left out", "folded"]


def test_a_comparison_gives_what_the_trip_changed(towns, tripped, tmp_path):
    runs = {"intact": gridhorizon.simulate(towns, overrides={"time.step_min": 30}), "tripped": tripped}
    page = comparison_page(runs)
    shown = panels(page)
    assert page.answer.startswith("Against “intact”, “tripped” costs $1,067 (53.33%) more.") and "167%" in page.answer
    assert set(shown["settings"].rows["Key"]) == {"time.step_min", "events.0"}
    redispatch = shown["redispatch"].figure
    assert redispatch["layout"]["yaxis"]["ticktext"] == ["Generator 2 (bus 22)", "Generator 1 (bus 11)"]
    np.testing.assert_allclose(redispatch["data"][0]["x"], [40 * 2 / 3, -40 * 2 / 3], atol=0.01)
    peaks = traces(shown["loading_change"].figure)
    np.testing.assert_allclose([peaks[name]["x"][0] for name in runs], [100 * 50 / 60, 100], atol=0.1)
    assert "shedding" not in shown and not page.warnings
    assert "tie for the lowest" in comparison_page({"a": tripped, "b": tripped}).findings[0]
    other = gridhorizon.solve("case9")
    assert "other buses and branches" in gridhorizon.write_report([tripped, other], tmp_path).read_text("utf-8")


def test_an_export_is_stacked_under_the_charging_and_storage_earns_the_spread(towns):
    buyer = {"generator": 2, "p_min_mw": -10, "p_max_mw": 0}
    unit = {"bus": 22, "power_mw": 5, "energy_mwh": 100, "initial_soc": 0}

    class Charging(gridhorizon.RecedingHorizon):
        def decide(self, observation, forecast):
            decision = super().decide(observation, forecast)
            return replace(decision, set_points=replace(decision.set_points, storage_mw=np.array([-5.0])))

    config = towns | {"generators": {"table": [buyer]}, "storage": {"units": [unit]}}
    shown = panels(run_page(gridhorizon.simulate(config, controller=Charging)))
    below = {name: layer["y"][0] for name, layer in traces(shown["dispatch"].figure).items() if layer["y"][0] < 0}
    assert below == pytest.approx({"Charge": -5, "Export or pumping": -10}, abs=0.01)
    assert len({traces(shown["dispatch"].figure)[name]["stackgroup"] for name in below}) == 1
    assert amount(shown["storage"].rows["Revenue ($)"].item()) == -5 * 2 * 10


def test_commitment_shows_the_unit_that_started(towns):
    peaker = {"generator": 2, "p_min_mw": 10, "startup_cost": 300, "initial_h": -5}
    config = towns | {"generators": {"table": [peaker]}, "unit_commitment": True, "load": {"profile": [1, 1.5, 1]}}
    config |= {"time": {"duration_h": 3, "step_min": 60}, "controller": {"horizon_h": 1, "start": "flat"}}
    shown = panels(run_page(gridhorizon.simulate(config)))
    assert shown["commitment"].figure["data"][0]["z"].tolist() == [[0, 100, 0]]
    assert "Start-ups cost $300" in shown["committed_capacity"].caption


def test_a_long_run_keeps_its_totals_and_extremes(tripped, monkeypatch):
    whole = panels(run_page(tripped))
    monkeypatch.setattr(view, "MAX_PERIODS", 3)
    monkeypatch.setattr(view, "_HELD_ROWS", 0)
    monkeypatch.setattr("studies.report.charts.network._MAX_FRAMES", 4)
    page = run_page(tripped)
    shown = panels(page)
    assert "each point stands for 40 min" in page.findings[0]
    for name in ("generators", "accounts"):
        assert shown[name].rows.equals(whole[name].rows)
    assert shown["congestion"].rows.drop(columns="First at").equals(whole["congestion"].rows.drop(columns="First at"))
    np.testing.assert_allclose(shown["branches"].figure["data"][0]["y"][:-1], [100 * 50 / 60, 100, 100], atol=0.1)
    assert [frame.note.count("Branch 2 (11–22) out") for frame in shown["network"].slider.frames] == [0, 0, 1, 1]


def test_the_axis_does_not_fold_when_the_clocks_go_back(towns):
    time = {"start": "2024-11-03 00:00", "zone": "America/New_York", "duration_h": 3, "step_min": 60}
    shown = panels(run_page(gridhorizon.simulate(towns | {"time": time, "controller": {"horizon_h": 1}})))
    assert [frame.label for frame in shown["network"].slider.frames] == ["00:00 EDT", "01:00 EDT", "01:00 EST"]
    cost = shown["cost"].figure
    assert len(set(cost["data"][0]["x"])) == 4 and cost["layout"]["xaxis"]["title"]["text"] == "Time (EDT throughout)"


def test_a_moved_folder_has_its_map_and_one_without_its_case_says_why_it_has_none(towns, tmp_path):
    gridhorizon.simulate(towns | TRIP, tmp_path / "run")
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert gridhorizon.figures(moved, step=7)["network"].layout.title.text == "The network at 18:10"
    with pytest.raises(InputError, match="go from 0 to 11"):
        gridhorizon.figures(moved, step=12)
    shutil.rmtree(moved / "inputs")
    text = gridhorizon.write_report(moved).read_text("utf-8")
    assert "the network cannot be read" in text and 'id="network"' not in text and 'id="congestion"' in text


def test_saving_a_figure_names_what_is_wrong(tripped, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "kaleido", None)
    for name, out, message in [
        ("dispatch", "a.jpg", ".svg, .pdf or .png"),
        ("dispach", "a.svg", "Did you mean dispatch"),
        ("dispatch", "a.svg", "pip install"),
    ]:
        with pytest.raises(InputError, match=message):
            gridhorizon.save_figure(tripped, name, tmp_path / out)


def test_a_figure_is_saved_for_a_paper(tripped, tmp_path):
    pytest.importorskip("kaleido")
    if not any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))):
        pytest.skip("there is no chromium on PATH")
    assert "Natural gas" in gridhorizon.save_figure(tripped, "dispatch", tmp_path / "a.svg").read_text("utf-8")


@pytest.mark.parametrize("name", ["case33bw", "case118", "case1354pegase"])
def test_neighbours_are_drawn_near_each_other_and_no_two_buses_coincide(name):
    network = load_network(name)
    places, is_geographic = place_buses(network)
    apart = pdist(np.c_[places.real, places.imag])
    lengths = abs(places[network.branches.from_bus] - places[network.branches.to_bus])[network.branches.in_service]
    assert not is_geographic and apart.min() > 0 and lengths.mean() < 0.3 * apart.mean()


def test_coordinates_are_used_and_a_bus_without_any_lies_between_its_neighbours():
    network = load_network("case9")
    given = 1000.0 * np.c_[np.arange(9), np.arange(9) % 3] + 5000
    given[4] = np.nan  # bus 5, which is joined to 4 and 6
    places, is_geographic = place_buses(replace(network, buses=replace(network.buses, coordinates=given)))
    expected = given @ [1, 1j]
    expected[4] = (expected[3] + expected[5]) / 2
    assert is_geographic and places == pytest.approx(expected)
    given[1] = given[0]
    places, _ = place_buses(replace(network, buses=replace(network.buses, coordinates=given)))
    assert 200 < abs(places[1] - places[0]) < 400 and places[:2].mean() == pytest.approx(expected[0])


def test_keys_are_put_in_a_readers_words():
    chosen = {"storage.units.0.bus": "80", "storage.units.0.power_mw": "50", "storage.units.1.bus": "3"}
    assert described(chosen) == "battery at bus 80, power 50 MW, battery 2 at bus 3"
    assert described({"controller.horizon_h": "4", "load.scale": "1.1"}) == "horizon 4 h, load scale 1.1×"
    assert axis_title("storage.units.0.energy_mwh") == "Battery energy (MWh)"


def test_a_siting_study_has_bars_in_dollars_and_no_key_in_its_words(tmp_path):
    study = write_study(tmp_path, vary={"storage.units.0.bus": [5, 9], "storage.units.0.power_mw": [400, 200]})
    write_base(tmp_path, controller={"horizon_h": 6, "shrink_horizon": True, "start": "flat", "target": "initial"})
    sweep = gridhorizon.run_sweep(study, tmp_path / "out", workers=1)
    drawn = gridhorizon.figures(sweep)
    (sites,), sizes = drawn["saving_by_bus"].data, drawn["saving_by_power_mw"]
    assert sites.type == "bar" and all(text.startswith("$") for text in sites.text)
    low, high = sizes.layout.yaxis.autorangeoptions.include
    assert list(sizes.data[0].x) == [200, 400] and np.ptp(sizes.data[0].y) <= 0.1 * (high - low)
    page = re.sub(r"<script.*?</script>", "", (sweep.folder / "report.html").read_text("utf-8"), flags=re.DOTALL)
    assert "Battery at bus 9, power 200 MW" in page and "storage.units" not in page


def test_a_single_step_is_drawn_by_element_and_not_over_time():
    solved = gridhorizon.solve("case9")
    drawn = gridhorizon.figures(solved)
    assert list(drawn["branches"].data[0].x) == sorted(solved.branches.loading_pct, reverse=True)
    voltage, lower, upper = drawn["voltages"].data
    assert list(voltage.y) == list(solved.buses.vm_pu) and (set(lower.y), set(upper.y)) == ({0.9}, {1.1})
    assert {"dispatch", "prices", "cost"} < set(drawn) and panels(run_page(solved))["dispatch"].place == "left out"


def test_flexible_demand_and_inverters_are_drawn_from_their_tables(towns):
    smelter = {"name": "Smelter", "bus": 22, "curtail_mw": 15, "curtail_price_per_mwh": 30}
    site = {"name": "PV", "bus": 22, "capacity_mw": 10, "rating_mva": 12}
    config = towns | TRIP | {"flexible_demand": {"loads": [smelter]}, "solar": {"sites": [site], "profile": 0.5}}
    result = gridhorizon.simulate(config)
    shown = panels(run_page(result))
    curtailed = traces(shown["flexible_demand"].figure)["Curtailed"]["y"][:-1]
    np.testing.assert_allclose(curtailed, [0] * 7 + [15] * 4 + [0], atol=0.01)
    assert amount(shown["accounts"].rows.set_index("Item").at["Flexible demand", "Amount ($)"]) == 15 * 30 * 2 / 3
    assert list(traces(shown["inverters"].figure)["PV (bus 22)"]["y"][:-1]) == list(result.wind.q_mvar)
