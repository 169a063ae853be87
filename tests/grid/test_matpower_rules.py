"""MATPOWER's own rules on angle limits, DC lines and ramps, and the parts of a case beyond its numbers."""

import numpy as np
import pytest

import sim
from grid.cases import find_case, load_case, load_network
from grid.errors import InputError
from tests.grid.case_oracle import differences, read_matrices


def pair(folder, *, angles="0 0", ratings="0 0 0", load_at=(120, 0), prices=(40, 15), ramps="0 0 0", more=""):
    """Two buses, each with a generator, and a lossless line."""
    path = folder / "pair.m"
    path.write_text(f"""function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    4 3 {load_at[0]} 0 0 0 1 1 0 132 1 1.06 0.94;
    8 2 {load_at[1]} 0 0 0 1 1 0 132 1 1.06 0.94;
];
mpc.gen = [
    4 0 0 90 -90 1 100 1 250 0 0 0 0 0 0 0 {ramps} 0 0;
    8 0 0 90 -90 1 100 1 250 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
    4 8 0 0.05 0 {ratings} 0 0 1 {angles};
];
mpc.gencost = [
    2 700 30 2 {prices[0]} 0;
    2 0 0 2 {prices[1]} 0;
];
{more}
""")
    return path


def dc_line(low, high, loss0, loss1):
    return f"mpc.dcline = [\n4 8 1 0 0 0 0 1 1 {low} {high} -5 5 -5 5 {loss0} {loss1};\n];\n"


@pytest.mark.parametrize(
    ("angles", "limits"),
    [
        ("0 0", [-np.inf, np.inf]),
        ("0 20", [0, 20]),
        ("-20 0", [-20, 0]),
        ("0 360", [0, np.inf]),
        ("-360 0", [-np.inf, 0]),
        ("-400 360", [-np.inf, np.inf]),
    ],
)
def test_zero_is_no_angle_limit_only_if_both_are_zero(tmp_path, angles, limits):
    path = pair(tmp_path, angles=angles)
    network = load_network(path)
    assert np.degrees([network.branches.angle_min_rad[0], network.branches.angle_max_rad[0]]) == pytest.approx(limits)
    assert differences(network, read_matrices(path)) == []


@pytest.mark.parametrize("method", ["acqp", "dc", "slp"])
@pytest.mark.parametrize(("angles", "cost"), [("0 20", 120 * 40), ("0 360", 120 * 40), ("-20 0", 120 * 15)])
def test_a_limit_of_zero_lets_power_flow_one_way(tmp_path, method, angles, cost):
    overrides = {"controller.method": method, "controller.bound": "socp"}
    summary = sim.solve(pair(tmp_path, angles=angles), overrides=overrides).summary
    assert summary["cost"] == pytest.approx(cost, rel=1e-3)
    assert summary["lower_bound"] <= cost * 1.001


@pytest.mark.parametrize("limits", [(-60, 80, 4, 0), (-60, -20, 4, 0), (-60, 80, 4, 0.02), (10, 80, 1, 0.03)])
def test_dc_lines_agree_with_the_second_reading(tmp_path, limits):
    path = pair(tmp_path, more=dc_line(*limits))
    case, network = read_matrices(path), load_network(path)
    assert differences(network, case) == []
    case["dcline"][0, 9] -= 1
    assert differences(network, case) == ["DC line 1"]


def test_a_negative_limit_holds_at_the_to_end(tmp_path):
    # 60 MW enter at bus 8, and 56 arrive. The AC line brings 20, less a trace for its reactive power.
    result = sim.solve(pair(tmp_path, ratings="20 0 0", more=dc_line(-60, 80, 4, 0)))
    assert [result.dc_lines.p_from_mw[0], result.dc_lines.p_to_mw[0]] == pytest.approx([-56, 60], abs=1e-3)
    assert result.summary["cost"] == pytest.approx(80 * 15 + 44 * 40, abs=0.5)


@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        ({"load_at": (120, 0), "prices": (40, 15)}, 80 * 15 + (120 - 20 - 54) * 40),
        ({"load_at": (0, 120), "prices": (15, 40)}, 100 * 15 + (120 - 20 - 72) * 40),
        ({"load_at": (10, 0), "prices": (40, 50)}, 10 * 40),
    ],
)
def test_a_two_way_dc_line_loses_power_in_both_directions(tmp_path, settings, cost):
    summary = sim.solve(pair(tmp_path, ratings="20 0 0", more=dc_line(-60, 80, 0, 0.1), **settings)).summary
    assert summary["cost"] == pytest.approx(cost, abs=0.5)
    assert any("DC line 2 was added for the reverse flow" in note for note in summary["notes"])


@pytest.mark.parametrize("curve", ["2 0 0 3 0.5 0 7", "1 0 0 3 -90 4057 0 7 90 4057"])
def test_the_reverse_line_costs_what_the_reversed_flow_would(tmp_path, curve):
    network = load_network(pair(tmp_path, more=dc_line(-100, 90, 0, 0.1) + f"mpc.dclinecost = [{curve}];"))
    # 100 MW enter the reverse line, so the flow at the from end is −90 MW: 0.5 × 90² + 7.
    assert network.generators.costs(np.array([0, 0, 0, 0, -100.0, 90]))[2:].sum() == pytest.approx(4057)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ((0, 80, -1, 0), "negative losses"),
        ((0, 80, 0, -0.01), "negative losses"),
        ((-5, 80, 0, 1), "factor below 1"),
        ((90, 80, 0, 0), "no flow between its limits"),
    ],
)
def test_an_impossible_dc_line_is_refused(tmp_path, limits, cause):
    with pytest.raises(InputError, match=f"DC line 1 .*{cause}"):
        load_network(pair(tmp_path, more=dc_line(*limits)))


@pytest.mark.parametrize(
    ("ramps", "mw_per_h", "noted"),
    [
        ("2 20 60", 120, False),
        ("2 20 40", 80, False),
        ("0 20 0", 120, False),
        ("2 0 0", 120, False),
        ("0 250 250", 500, False),
        ("0 0 0", np.inf, False),
        ("2 2 2", 120, True),
        ("2 2 0", 120, True),
        ("2 0 2", 120, True),
        ("0 20 20", 40, True),
        ("0 20 5", 10, True),
        ("2 20 200", 400, True),
    ],
)
def test_ramp_columns(tmp_path, ramps, mw_per_h, noted):
    case = load_case(pair(tmp_path, ramps=ramps))
    assert case.ramp_mw_per_h.tolist() == [mw_per_h, np.inf]
    assert any("ramp columns of generator 1 contradict" in note for note in case.network.notes) == noted


def test_rts_gmlc_gives_mw_per_minute_in_every_ramp_column():
    assert load_case("case_RTS_GMLC").ramp_mw_per_h[0] == 60 * read_matrices(find_case("case_RTS_GMLC"))["gen"][0, 16]


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 4;",
        "define_constants;\nmpc.bus(1:end, PD:QD) = mpc.bus(1:2, PD : QD) ./ 4;",
        "mpc.bus(end-1, 3:1:4) = 0.25 * mpc.bus(1, [3:4]);",
        "mpc.bus(:, 4:-1:3) = mpc.bus(:, [4 3]) .* [1 0.25];",
        "columns = 3:4;\nmpc.bus(:, columns) = mpc.bus(:, columns) * [0.25 0; 0 0.25];",
        "mpc.bus(:, (2+1):2*2) = [30 -0; 0 0];",
        "mpc.bus(:, 3) = [40 - 10, 0];",
        "mpc.bus(1, 1:2:3) = [4 +30];",
    ],
)
def test_ranges_and_lists_mean_what_they_do_in_matlab(tmp_path, statements):
    assert load_network(pair(tmp_path, more=statements)).buses.load_mva.tolist() == [30, 0]


@pytest.mark.parametrize(
    "statement", ["mpc.bus(:, 3:14) = 0;", "mpc.bus(0:1, 3) = 0;", "x = 1:1e12;", "x = 1:0:2;", "x = 1 / [1 2];"]
)
def test_a_range_that_cannot_be_followed_is_refused(tmp_path, statement):
    with pytest.raises(InputError, match="line 19"):
        load_network(pair(tmp_path, more=statement))


def test_names_fuels_coordinates_and_further_ratings_are_kept(tmp_path):
    more = """mpc.bus_name = {\n'King''s Lynn  ';  % it's a town\n"50% {east}; 2";\n};
mpc.gen_name = {'A_1' 'CT' 'Oil'; 'B_1' 'STEAM' 'Coal'};
mpc.bus_coords = [0.4 52.75; 1.3 52.6];"""
    case = load_case(pair(tmp_path, ratings="100 115 0", more=more))
    buses, generators, branches = case.network.buses, case.network.generators, case.network.branches
    assert buses.name.tolist() == ["King's Lynn", "50% {east}; 2"]
    assert (generators.name.tolist(), generators.fuel.tolist()) == (["A_1", "B_1"], ["Oil", "Coal"])
    assert (buses.coordinates.tolist(), buses.base_kv.tolist()) == ([[0.4, 52.75], [1.3, 52.6]], [132, 132])
    assert [branches.emergency_rating_mva(rating)[0] for rating in ("rate_a", "rate_b", "rate_c")] == [100, 115, 100]
    assert (case.startup_cost.tolist(), case.shutdown_cost.tolist()) == ([700, 0], [30, 0])


def test_names_that_do_not_match_the_rows_are_left_out_with_a_note(tmp_path):
    network = load_network(pair(tmp_path, more="mpc.bus_name = {'a'; 'b'; 'c'};\nmpc.genfuel = {'wind', 'ng'};"))
    assert (network.buses.name.tolist(), network.generators.fuel.tolist()) == (["", ""], ["wind", "ng"])
    assert any("bus_name has 3 rows for 2" in note for note in network.notes)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_in_a_guessed_code_page_get_a_note(tmp_path, encoding):
    path = pair(tmp_path)
    path.write_bytes(path.read_bytes() + "mpc.bus_name = {'Málaga'; 'Cádiz'};".encode(encoding))
    network = load_network(path)
    assert network.buses.name.tolist() == ["Málaga", "Cádiz"]
    assert any("Windows-1252" in note for note in network.notes) == (encoding == "cp1252")
