"""Voltages that a case holds fixed, and the ratings that hold after an outage."""

import numpy as np
import pytest

import sim
from opf.secure.outages import after_outage
from opf.secure.requirement import Outage
from scenarios.world import build_world

TWO_LINES = """function mpc = two_lines
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 132 1 1.02 1.02; 2 2 150 0 0 0 1 1 0 132 1 1.1 0.9];
mpc.gen = [1 0 0 90 -90 1 100 1 250 0; 2 0 0 90 -90 1 100 1 250 0];
mpc.branch = [1 2 0 0.01 0 80 100 125 0 0 1 0 0; 1 2 0 0.01 0 80 100 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "two_lines.m").write_text(TWO_LINES)
    return tmp_path / "two_lines.m"


@pytest.mark.parametrize(
    ("limits", "first_bus", "noted"),
    [
        ({}, [1.02, 1.02], False),
        ({"vm_min_pu": 0.95, "vm_max_pu": 1.05}, [0.95, 1.05], True),
        ({"vm_min_pu": 0.95}, [0.95, 1.02], True),
        ({"vm_min_pu": 0.95, "vm_max_pu": 1.01, "keep_fixed_voltages": True}, [1.02, 1.02], False),
    ],
)
def test_freeing_a_fixed_voltage_is_noted_and_can_be_avoided(case, limits, first_bus, noted):
    world = build_world(sim.load_config(case, {"limits": limits}))
    buses = world.network.buses
    assert [buses.vm_min_pu[0], buses.vm_max_pu[0]] == first_bus and buses.vm_min_pu[1] == limits.get("vm_min_pu", 0.9)
    assert any("bus 1 at 1.02 p.u." in note and "keep_fixed_voltages" in note for note in world.notes) == noted


@pytest.mark.parametrize("method", ["acqp", "dc"])
@pytest.mark.parametrize(
    ("outages", "import_mw"),
    [
        ({"branches": "all"}, 80),
        ({"branches": "all", "rating": "rate_b"}, 100),
        ({"branches": "all", "rating": "rate_b", "rating_scale": 1.1}, 110),
        ({"branches": [2], "rating": "rate_c"}, 125),
        ({"branches": [1], "rating": "rate_c"}, 80),
    ],
)
def test_the_line_that_is_left_may_carry_the_chosen_rating(case, method, outages, import_mw):
    summary = sim.solve(case, overrides={"security.outages": outages, "controller.method": method}).summary
    assert summary["cost"] == pytest.approx(10 * import_mw + 30 * (150 - import_mw), rel=1e-3)
    assert any("1 branches have no RATE_C" in note for note in summary["notes"]) == (outages.get("rating") == "rate_c")


@pytest.mark.parametrize(
    ("overrides", "ratings"),
    [
        ({"limits.branch_rating_scale": 0.5}, [62.5, 40]),
        ({"limits.branch_rating_mva": 70}, [70, 70]),
        ({"limits.branch_rating_mva": "none"}, [np.inf, np.inf]),
        ({"events": [{"type": "branch_derating", "branch": 1, "factor": 0.8, "at_h": 0}]}, [100, 80]),
        ({"events": [{"type": "branch_derating", "branch": 1, "rating_mva": 60, "at_h": 0}]}, [60, 80]),
    ],
)
def test_emergency_ratings_follow_changes_to_the_normal_ones(case, overrides, ratings):
    network = build_world(sim.load_config(case, overrides)).network_at(0.5)
    assert after_outage(network, Outage("generator", 1), 1.0, 0.0, "rate_c").branches.rating_mva.tolist() == ratings


def test_a_rating_that_the_case_does_not_have_is_refused():
    with pytest.raises(sim.InputError, match="case14 gives no RATE_B for any branch"):
        sim.solve("case14", overrides={"security.outages": {"branches": "all", "rating": "rate_b"}})
