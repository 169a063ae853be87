"""MATPOWER files, against a second reading and by hand."""

import numpy as np
import pytest

from grid.cases import find_case, load_network
from grid.cases.curves import piecewise_cost
from grid.errors import InputError
from tests.grid.case_oracle import differences, read_matrices

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3 0  0  0 0 1 1 0 230 1 1.1 0.9;
    20 1 90 30 0 5 1 1 0 230 1 1.1 0.9;
    7  4 50 10 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 99 -99 1 100 1 200 10;
    7  0 0 99 -99 1 100 1 200 10;
];
mpc.branch = [
    10 20 0.01 0.1 0.02 0  0 0 0 0 1 0 30;
    20 7  0.01 0.1 0.02 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0.1 20 5;
    2 0 0 3 0.1 20 5;
];
"""


def load_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "three.m").write_bytes(text.encode(encoding))
    return load_network(tmp_path / "three.m")


@pytest.mark.parametrize(
    "name",
    [
        "case14",
        "case69",
        "case33bw",
        "case141",
        "case_RTS_GMLC",
        "case533mt_hi",
        "case9Q",
        "case30pwl",
        "case4gs",
        "case89pegase",
        "case300",
    ],
)
def test_a_packaged_case_agrees_with_a_second_reading(name):
    assert differences(load_network(name), read_matrices(find_case(name))) == []


@pytest.mark.parametrize(("status", "running"), [(2, True), (-1, False)])
def test_any_positive_status_is_in_service(tmp_path, status, running):
    text = CASE.replace("7  0 0 99 -99 1 100 1", f"20 0 0 99 -99 1 100 {status}")
    assert load_text(tmp_path, text).generators.in_service.tolist() == [True, running]


def test_a_huge_limit_is_no_limit(tmp_path):
    text = CASE.replace("10 0 0 99 -99 1 100 1 200", "10 0 0 1e20 -1e20 1 100 1 1e12").replace("0.02 50", "0.02 1e30")
    network = load_text(tmp_path, text)
    fleet = network.generators
    assert (fleet.q_min_mvar[0], fleet.q_max_mvar[0], fleet.p_max_mw.tolist()) == (-np.inf, np.inf, [np.inf, 200])
    assert network.branches.rating_mva[1] == np.inf


def test_the_second_reading_can_disagree():
    case = read_matrices(find_case("case14"))
    case["branch"][3, 3] *= 1.001
    case["gencost"][0, 5] += 1
    assert {"admittances", "costs at 5.0 MW"} <= set(differences(load_network("case14"), case))


def test_feeders_have_their_published_load():
    assert load_network("case33bw").buses.load_mva.sum() == pytest.approx(3.715 + 2.3j)
    assert load_network("case69").buses.load_mva.real.sum() == pytest.approx(3.8021)


def test_isolated_buses_and_absent_limits(tmp_path):
    network = load_text(tmp_path, CASE)
    assert network.buses.number.tolist() == [10, 20, 7]
    assert network.generators.in_service.tolist() == network.branches.in_service.tolist() == [True, False]
    assert network.branches.rating_mva.tolist() == [np.inf, 50]
    assert network.branches.angle_min_rad.tolist() == [0, -np.inf]
    assert network.branches.angle_max_rad.tolist() == [np.radians(30), np.inf]


def test_a_dc_line_is_two_converters(tmp_path):
    line = "mpc.dcline = [10 20 1 10 8.9 0 0 1 1 1 40 -10 10 -20 20 1 0.01];\nmpc.dclinecost = [2 0 0 3 0.5 7 0];"
    network = load_text(tmp_path, CASE + line)
    generators = network.generators
    assert network.is_converter.tolist() == [False, False, True, True]
    assert generators.p_min_mw[2:] == pytest.approx([-40, 0.99 * 1 - 1])
    assert generators.p_max_mw[2:] == pytest.approx([-1, 0.99 * 40 - 1])
    assert generators.q_max_mvar[2:].tolist() == [10, 20]
    assert generators.costs(np.array([0, 0, -10, 8.9]))[2:] == pytest.approx([0.5 * 100 + 7 * 10, 0])


def test_a_dispatchable_load_is_a_generator_and_its_free_power_factor_is_noted(tmp_path):
    network = load_text(tmp_path, CASE.replace("7  0 0 99 -99 1 100 1 200 10", "20 0 0 0 -9 1 100 1 0 -30"))
    assert (network.generators.p_min_mw[1], network.generators.q_min_mvar[1]) == (-30, -9)
    assert any("power factor" in note for note in network.notes)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE.replace("\n", "\r\n"), "utf-8-sig"),
        (CASE, "utf-16"),
        (CASE + "% Málaga, 50 % of it\nmpc.bus_name = {'a%'; 'b]'; 'c'};", "cp1252"),
        (CASE.replace("mpc", "grid"), "utf-8"),
        (CASE.replace("20 1 90 30", "20, 1, ...\n 180/2, 3e1,"), "utf-8"),
        (CASE + "%{\nmpc.bus(:, 3) = 0;\n%}\nflag = 0;\nif flag\n mpc = other(mpc);\nend\n", "utf-8"),
        (
            CASE.replace("90 30", "45 15") + "define_constants;\nmpc.bus(2, [PD QD]) = 2 * mpc.bus(2, [PD, QD]);",
            "utf-8",
        ),
    ],
)
def test_other_spellings_of_a_case(tmp_path, text, encoding):
    assert load_text(tmp_path, text, encoding).buses.load_mva.tolist() == [0, 90 + 30j, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CASE + "mpc = scale_load(2, mpc);", "line 21: `mpc = scale_load.* is code"),
        (CASE + "x = system('touch made');", "is code"),
        (CASE + "x = __import__('os');", "is code"),
        (CASE + "for k = 1:3\nmpc.bus(k, 3) = 0;\nend", "is code"),
        (CASE + "if 1\nx = 1;\nelse\nmpc.bus(2, 3) = 0;\nend", "is code"),
        (CASE + "mpc.bus(2, :) = [];", "is code"),
        (CASE + "mpc.A = [1 0 0];", "user constraints"),
        (CASE[:120], "cut short"),
        (CASE.replace("90 30", "9O 30"), "row 2 of mpc.bus has '9O'"),
        (CASE.replace("90 30", "90,5 30"), "row 2 of mpc.bus has 14 values"),
        (CASE.replace("10 20 0.01 0.1", "10 20 0 0"), "branch 1 has no impedance"),
        (CASE.replace("10 20 0.01", "10 21 0.01"), "21"),
        (CASE.replace("1 200 10;\n    7", "1 5 10;\n    7"), "generator 1 has a minimum above"),
        (CASE.replace("2 0 0 3 0.1 20 5", "1 0 0 3 0 0 50 2000 100 2500"), "not convex"),
        ("", "no mpc.baseMVA"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"three.m: .*{cause}"):
        load_text(tmp_path, text)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean case24_ieee_rts"):
        load_network("case24_ieee")


def test_a_nearly_convex_offer_is_the_largest_of_its_lines():
    x, y = np.array([0, 10, 20, 30, 40, 50.0]), np.array([0, 200, 400.02, 600.01, 800.01, 1300])
    p = np.linspace(-10, 60, 701)
    lines = y[:-1] + np.diff(y) / np.diff(x) * (p[:, None] - x[:-1])
    cost = piecewise_cost(x, y)
    assert cost(p) == pytest.approx(lines.max(axis=1), abs=1e-9)
    assert (cost.jumps > 0).all() and (np.diff(cost.kinks) > 0).all()
