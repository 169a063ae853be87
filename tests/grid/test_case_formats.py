"""PSS/E, pandapower and PowerModels files."""

import json
import re
from pathlib import Path

import numpy as np
import powerio
import pytest

from grid.cases import find_case, load_case, load_network
from grid.errors import InputError
from tests.grid.case_oracle import admittance_matrix

pytestmark = pytest.mark.filterwarnings("ignore")

RAW = """0, 100.0, 33, 0, 0, 60.0 / written for this test
first title
second title
1,'A',230.0,3,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
2,'B',115.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
3,'C',13.8,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
2,'1',1,1,1,40.0,10.0,5.0,0.0,0.0,0.0,1,1,0
3,'1',0,1,1,99.0,10.0,0.0,0.0,0.0,0.0,1,1,0
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',50.0,0.0,99.0,-99.0,1.0,0,100.0,0.0,1.0,0.0,0.0,1.0,1,100.0,200.0,0.0,1,1.0
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
1,2,0,'1',2,2,1,0.0,0.0,2,'two',1,1,1.0
0.0,0.1,50.0
241.5,230.0,0.0,50.0,0.0,0.0,1,0,250.0,200.0,1.1,0.9,33,0,0.0,0.0,0.0
115.0,115.0
1,2,3,'1',1,2,1,0.0,0.0,2,'three',1,1,1.0
0.0,0.15,50.0,0.0,0.5,100.0,0.0,0.1,25.0,1.0,0.0
1.0,230.0,0.0,90.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
1.0,115.0,0.0,80.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
1.0,13.8,0.0,20.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
0 / END OF TWO-TERMINAL DC DATA, BEGIN VSC DC LINE DATA
0 / END OF VSC DC LINE DATA, BEGIN IMPEDANCE CORRECTION DATA
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
1,'ZONE'
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
1,1,'A',0.0
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
1,'OWNER'
0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA
0 / END OF FACTS DEVICE DATA, BEGIN SWITCHED SHUNT DATA
3,1,0,1,1.05,0.95,0,100.0,'',8.0,2,4.0
0 / END OF SWITCHED SHUNT DATA, BEGIN GNE DATA
0 / END OF GNE DATA
Q
"""


def load_text(path, text):
    path.write_text(text)
    return load_case(path)


@pytest.mark.parametrize(
    ("format_name", "suffix"),
    [("psse", "raw"), ("psse35", "RAW"), ("powermodels-json", "json"), ("pandapower-json", "json")],
)
def test_a_converted_case_is_the_same_network(tmp_path, format_name, suffix):
    original = load_network("case24_ieee_rts")
    text = powerio.emit(powerio.parse(str(find_case("case24_ieee_rts"))), format_name).text
    case = load_text(tmp_path / f"case.{suffix}", text)
    network = case.network
    assert abs(admittance_matrix(network) - admittance_matrix(original)).max() < 1e-8
    assert network.buses.load_mva == pytest.approx(original.buses.load_mva)
    assert np.sort(network.branches.rating_mva) == pytest.approx(np.sort(original.branches.rating_mva))
    assert network.generators.p_max_mw == pytest.approx(original.generators.p_max_mw)
    assert case.has_cost.all() == (suffix == "json")
    if suffix == "json":
        assert network.generators.costs.polynomial == pytest.approx(original.generators.costs.polynomial)


def test_raw_transformers_by_hand(tmp_path):
    network = load_text(tmp_path / "case.raw", RAW).network
    assert network.buses.number.tolist() == [1, 2, 3, 4]
    # On 100 MVA the pairs have 0.3, 0.5 and 0.4 p.u., so the star's arms have 0.1, 0.2 and 0.3.
    assert network.branches.impedance_pu == pytest.approx([0.2j, 0.1j, 0.2j, 0.3j])
    assert network.branches.tap == pytest.approx([1.05, 1, 1, 1])
    assert network.branches.rating_mva.tolist() == [50, 90, 80, 20]
    assert network.buses.load_mva == pytest.approx([0, 45 + 10j, 0, 0])
    assert network.buses.shunt_pu == pytest.approx([0, 0, 0.08j, 0])
    for assumption in ("three-winding", "constant-current", "regulating", "switched shunts", "no cost"):
        assert any(assumption in note for note in network.notes), assumption


@pytest.mark.parametrize("format_name", ["psse", "psse34", "psse35"])
@pytest.mark.parametrize("terminator", ["0", " 0 / next", r"\1"])
def test_raw_sections_need_no_comments_and_no_q(tmp_path, format_name, terminator):
    text = powerio.emit(powerio.parse(str(find_case("case24_ieee_rts"))), format_name).text
    bare = re.sub(r"(?m)^(0 /[^,\n]*).*$", terminator, text).replace("\nQ", "")
    network, original = load_text(tmp_path / "case.raw", bare).network, load_network("case24_ieee_rts")
    assert "BEGIN" not in bare and abs(admittance_matrix(network) - admittance_matrix(original)).max() < 1e-8
    assert network.buses.load_mva == pytest.approx(original.buses.load_mva) and len(network.generators) == 33


def test_raw_with_a_metered_end_and_a_wind_machine(tmp_path):
    text = RAW.replace(
        "BEGIN BRANCH DATA\n", "BEGIN BRANCH DATA\n1,-2,'1',0.01,0.1,0.2,77.0,0,0,0,0,0,0,1,1,0.0,1,1.0\n"
    )
    text = text.replace("200.0,0.0,1,1.0\n", "200.0,0.0,1,1.0,0,1.0,0,1.0,0,1.0,2,0.95\n")
    network = load_text(tmp_path / "case.raw", text).network
    assert (network.branch_label(0), network.branches.rating_mva[0]) == ("1 (1–2)", 77)
    assert any("WMOD" in note for note in network.notes)


def test_raw_with_one_winding_out_and_a_correction_table(tmp_path):
    text = RAW.replace("'three',1,", "'three',2,").replace("200.0,1.1,0.9,33,0", "200.0,1.1,0.9,33,1")
    text = text.replace("BEGIN IMPEDANCE CORRECTION DATA\n", "BEGIN IMPEDANCE CORRECTION DATA\n1,0.9,1.5,1.1,1.5\n")
    network = load_text(tmp_path / "case.raw", text).network
    assert network.branches.in_service.tolist() == [True, True, False, True]
    assert any("impedance correction" in note for note in network.notes)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("100.0, 33, 0, 0, 60.0", "100.0", "states no revision"),
        ("100.0, 33,", "100.0, 30,", "revision 30"),
        (RAW[RAW.index("1,2,3,'1'") :], "", "ends in its transformer data"),
        (RAW[RAW.index("0 / END OF AREA") :], "", "cut short"),
        (", BEGIN FACTS DEVICE DATA\n", "\n'F',2,0,1,0.0,0.0,1.0,50.0,50.0,0.9,1.1,1.0,0.0,0.05\n", "FACTS"),
        ("FACTS DEVICE DATA\n", "FACTS DEVICE DATA\n'F',2,0,1,0.0,0.0,1.0,50.0,50.0,0.9,1.1,1.0,0.0,0.05\n", "FACTS"),
    ],
)
def test_raw_that_would_be_misread_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_text(tmp_path / "case.raw", RAW.replace(old, new))


REVISION_35 = Path(__file__).with_name("revision35.raw").read_text()


@pytest.mark.parametrize("terminator", [r"\g<0>", "0"])
def test_raw_as_revision_35_writes_it(tmp_path, terminator):
    case = load_text(tmp_path / "case.raw", re.sub(r"(?m)^ *0 / END.*", terminator, REVISION_35))
    buses, branches, generators = case.network.buses, case.network.branches, case.network.generators
    assert buses.name.tolist() == ["NORTH, 1/2", "SOUTH", "SOUTH B", "TOWN"]
    assert buses.load_mva == pytest.approx([0, 30 + 8j, 0, 48 + 13j])  # only the second's own generation is on
    assert buses.shunt_pu == pytest.approx([0, 0.05j, 0, 0.06j])
    assert np.nan_to_num(buses.coordinates).tolist() == [[0, 0], [11.5, 48.25], [11.5, 48.25], [0, 0]]
    assert (generators.name.tolist(), generators.p_max_mw.tolist()) == (["NORTH, 1/2 G1", "TOWN 1"], [180, 25])
    assert branches.name.tolist() == ["NORTH-SOUTH", "SOUTH T1", "COUPLER"]
    ratings = [branches.emergency_rating_mva(rating).tolist() for rating in ("rate_a", "rate_b", "rate_c")]
    assert ratings == [[120, 90, 200], [140, 100, 210], [160, 90, 220]]
    (shunt,) = case.switched_shunts  # the other is out of service, as is this one's third block
    assert (shunt.bus, shunt.initial_mvar, shunt.steps.tolist(), shunt.step_mvar.tolist()) == (3, 6, [1, 3], [-10, 6])


def test_raw_with_an_open_breaker_in_a_substation_says_that_it_is_left_out(tmp_path):
    text = REVISION_35.replace("2,     1,     1, 0.00010", "2,     0,     1, 0.00010")
    assert any("1 switches within substations" in note for note in load_text(tmp_path / "a.raw", text).network.notes)


def test_raw_with_regulated_nodes_and_a_facts_device_that_is_out_of_service(tmp_path):
    text = REVISION_35.replace(" 1,     14,   0, 1.1", " 1,     12,   2, 1.1").replace("    11,   0, ", "    12,   1, ")
    text = text.replace("0 / END OF FACTS", "'F',12,0,0,0,0,1.0,50,0,0.9,1.1,1,0,0.05\n0 / END OF FACTS")
    plain = load_text(tmp_path / "plain.raw", REVISION_35).network
    assert load_text(tmp_path / "case.raw", text).network.notes == plain.notes


def test_raw_switched_shunts_before_revision_35(tmp_path):
    (shunt,) = load_text(tmp_path / "case.raw", RAW).switched_shunts
    assert (shunt.bus, shunt.initial_mvar, shunt.steps.tolist(), shunt.step_mvar.tolist()) == (2, 8, [2], [4])


def test_powermodels_by_hand(tmp_path):
    bus = {"vm": 1.0, "va": 0.0, "vmin": 0.9, "vmax": 1.1, "base_kv": 110.0, "area": 1, "zone": 1}
    branch = {"br_r": 0.01, "br_x": 0.1, "g_fr": 0.0, "g_to": 0.0, "b_fr": 0.01, "b_to": 0.03, "tap": 1.0, "shift": 0.1}
    limits = {"pmin": 0.1, "pmax": 2.0, "qmin": -1.0, "qmax": 1.0, "pg": 0.5, "qg": 0.0, "vg": 1.0, "gen_status": 1}
    content = {
        "baseMVA": 100.0,
        "per_unit": True,
        "bus": {str(n): bus | {"index": n, "bus_i": n, "bus_type": kind} for n, kind in ((1, 3), (2, 1))},
        "switch": {str(n): {"index": n, "f_bus": 1, "t_bus": 2, "state": 1, "status": n - 1} for n in (1, 2)},
        "load": {"1": {"index": 1, "load_bus": 2, "pd": 0.5, "qd": 0.1, "status": 1}},
        "gen": {"1": limits | {"index": 1, "gen_bus": 1, "model": 2, "ncost": 3, "cost": [1000.0, 2000.0, 5.0]}},
        "branch": {
            "1": branch
            | {"index": 1, "f_bus": 1, "t_bus": 2, "br_status": 1, "rate_a": 0.8, "angmin": -0.5, "angmax": 0.5}
        },
    }
    content["bus"]["2"] |= {"name": "Quay", "lat": 53.3, "lon": -6.2}
    content["gen"]["1"] |= {"name": "Peaker", "fuel": "oil"}
    content["branch"]["1"]["rate_c"] = 1.1
    network = load_text(tmp_path / "case.json", json.dumps(content)).network
    branches, buses, generators = network.branches, network.buses, network.generators
    assert (buses.name[1], buses.coordinates[1].tolist()) == ("Quay", [-6.2, 53.3])
    assert (generators.name[0], generators.fuel[0], branches.rate_c_mva[0]) == ("Peaker", "oil", pytest.approx(110))
    assert branches.in_service.tolist() == [True, False, True]
    assert network.buses.load_mva == pytest.approx([0, 50 + 10j])
    assert network.generators.costs.polynomial[0] == pytest.approx([5, 20, 0.1])
    assert [branches.rating_mva[0], branches.angle_max_rad[0], np.angle(branches.tap[0])] == pytest.approx(
        [80, 0.5, 0.1]
    )
    assert [branches.shunt_from_pu[0], branches.shunt_to_pu[0]] == pytest.approx([0.01j, 0.03j])

    line = {"index": 1, "f_bus": 1, "t_bus": 2, "br_status": 1, "pf": 0.1, "pt": -0.08, "loss0": 0.0, "loss1": 0.2}
    line |= {"pminf": 0.0, "pmaxf": 0.5, "pmint": -0.3, "pmaxt": 0.0, "vf": 1.0, "vt": 1.0, "qf": 0.0, "qt": 0.0}
    content["dcline"] = {"1": line | {"qminf": -1.0, "qmaxf": 1.0, "qmint": -1.0, "qmaxt": 1.0}}
    content["branch"]["1"]["c_rating_a"] = content["branch"]["1"].pop("rate_a")
    network = load_text(tmp_path / "case.json", json.dumps(content)).network
    assert [network.generators.p_min_mw[1], network.generators.p_max_mw[2]] == pytest.approx([-37.5, 30])
    assert any("c_rating_a" in note for note in network.notes)


def feeder(pp):
    """Bus indexes with gaps, a tapped and magnetised transformer, switches, an impedance, and both kinds of cost."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in ((0, 110), (5, 20), (6, 20), (9, 20), (12, 20)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 5, "25 MVA 110/20 kV", tap_pos=-2, parallel=2, df=0.9)
    pp.create_switch(net, 5, 6, "b")
    pp.create_line(net, 6, 9, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2, df=0.8, max_loading_percent=50)
    spare = pp.create_line_from_parameters(net, 5, 12, 1, 0.1, 0.1, 0, 0.4)
    pp.create_switch(net, 12, spare, "l", closed=False)
    pp.create_impedance(net, 9, 12, 0.01, 0.03, 20)
    pp.create_load(net, 12, 8, 2, scaling=0.5)
    pp.create_sgen(net, 9, 2, 0.5, scaling=0.5)
    pp.create_shunt(net, 9, -1, step=2, max_step=2)
    pp.create_gen(net, 12, 1, 1.04, min_p_mw=0, max_p_mw=4)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cq2_eur_per_mvar2=2)
    pp.create_pwl_cost(net, 0, "gen", [[0, 2, 10], [2, 4, 50]])
    return net


@pytest.mark.parametrize("name", ["feeder", "case89pegase"])
def test_pandapowers_own_solution_balances_in_our_network(tmp_path, name):
    pp, examples = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    net = feeder(pp) if name == "feeder" else getattr(examples, name)()
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    pp.to_json(net, str(tmp_path / "net.json"))
    network = load_network(tmp_path / "net.json")
    assert network.buses.number.tolist() == net.bus.index.tolist()
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    mismatch = voltage * (admittance_matrix(network) @ voltage).conj() * network.base_mva + network.buses.load_mva
    outputs = np.concatenate(
        [table.p_mw + 1j * table.q_mvar for table in (net.res_gen, net.res_ext_grid, net.res_sgen)]
    )
    np.subtract.at(mismatch, network.generators.bus, outputs)
    if name == "feeder":  # pandapower joins the two buses of a closed switch
        mismatch = np.array([mismatch[1:3].sum(), *mismatch[[0, 3, 4]]])
        generators = network.generators
        assert generators.costs(np.array([3.0, 2, 1])) == pytest.approx([70, 60, 0])
        assert generators.reactive_costs(np.full(3, 3.0)) == pytest.approx([0, 18, 0])
        assert [generators.p_min_mw[2], generators.p_max_mw[2], generators.q_max_mvar[2]] == [1, 1, 0.25]
        assert network.branches.rating_mva[[0, 2]] == pytest.approx([0.421 * 20 * 3**0.5 * 2 * 0.8 * 0.5, 45])
    assert abs(mismatch).max() < 1e-5


def test_pandapower_elements_that_would_be_lost_are_refused(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = feeder(pp)
    pp.create_ward(net, 9, 1, 1, 1, 1)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match="ward elements in service"):
        load_network(tmp_path / "net.json")


def feeder_with(tmp_path, table, **columns):
    pp = pytest.importorskip("pandapower")
    net = feeder(pp)
    pp.create_dcline(net, 5, 12, 1, 0, 0, 1, 1, max_p_mw=2)
    for name, values in columns.items():
        net[table][name] = values
    pp.to_json(net, str(tmp_path / "net.json"))
    return load_network(tmp_path / "net.json")


@pytest.mark.parametrize(
    ("table", "columns", "cause"),
    [
        ("trafo", {"tap2_pos": 3.0, "tap2_neutral": 0.0}, "trafo 0 has a second tap changer"),
        ("shunt", {"step_dependency_table": True}, "shunt 0 takes its values from a characteristic table"),
        ("dcline", {"p_mw": -1.0}, "dcline 0 flows backwards"),
    ],
)
def test_pandapower_fields_that_would_be_lost_are_refused(tmp_path, table, columns, cause):
    with pytest.raises(InputError, match=cause):
        feeder_with(tmp_path, table, **columns)


@pytest.mark.parametrize("zones", [[1.0, 1.0, 2.0, 2.0, 1.0], ["N", "N", "S", "S", "N"]])
def test_pandapower_zones_are_areas(tmp_path, zones):
    assert feeder_with(tmp_path, "bus", zone=zones).buses.area.tolist() == [1, 1, 2, 2, 1]


@pytest.mark.parametrize(
    ("columns", "range_mw", "noted"),
    [
        ({"controllable": False}, [1, 1], "2 generators are not controllable"),
        ({"max_p_mw": np.nan, "scaling": 3.0}, [0, 3], "no max_p_mw"),
        ({"min_p_mw": np.nan, "max_p_mw": np.nan, "p_mw": -2.0}, [-2, 0], "no max_p_mw"),
    ],
)
def test_a_pandapower_generators_range(tmp_path, columns, range_mw, noted):
    network = feeder_with(tmp_path, "gen", **columns)
    assert [network.generators.p_min_mw[0], network.generators.p_max_mw[0]] == range_mw
    assert any(noted in note for note in network.notes)


def test_a_pandapower_generators_voltage_limits_bind_its_bus(tmp_path):
    buses = feeder_with(tmp_path, "gen", min_vm_pu=1.0, max_vm_pu=1.02).buses
    assert (buses.vm_min_pu[4], buses.vm_max_pu[4]) == (1.0, 1.02) and buses.vm_max_pu[3] > 1.02


def test_pandapower_names_places_and_shunt_steps_are_kept(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = feeder(pp)
    pp.create_bus(net, 20, index=13, name="Mill", geodata=(9.5, 51.3))
    net.sgen["name"], net.sgen["type"] = "Roof", "PV"
    case = load_text(tmp_path / "net.json", pp.to_json(net))
    buses, generators, (shunt,) = case.network.buses, case.network.generators, case.switched_shunts
    assert (buses.name[-1], buses.coordinates[-1].tolist(), buses.name[0]) == ("Mill", [9.5, 51.3], "")
    assert (generators.name[2], generators.fuel[2]) == ("Roof", "PV")
    assert (shunt.bus, shunt.initial_mvar, shunt.steps.tolist(), shunt.step_mvar.tolist()) == (3, 2, [2], [1])
