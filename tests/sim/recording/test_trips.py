"""The state just after an unannounced outage is recorded, although the controller redispatches at once."""

import numpy as np
import pandas as pd
import pytest

import sim
from sim.digest import digest
from studies.report.pages.run import run_page
from tests.sim.cases import write_case
from tests.sim.days import assert_same_tables, hours_of, lawful_run, nine_bus
from tests.sim.output.test_durability import stop_at


def twin_lines(tmp_path, x=0.001, rating=100):
    """A cheap generator sends all of 160 MW over two lines."""
    generators = [(1, 0, 400, 400, 10), (2, 0, 200, 0, 50)]
    return write_case(tmp_path, [(0, 0, 0), (160, 0, 0)], generators, [(1, 2, x, rating, 0)] * 2)


def outage(at_h, **keys):
    return {"type": "branch_outage", "branch": 1, "at_h": at_h} | keys


@pytest.mark.parametrize("at_h", [1, 1.25])
def test_the_overload_before_redispatch_is_recorded_and_reported(tmp_path, at_h):
    result = lawful_run(hours_of(twin_lines(tmp_path), 2, events=[outage(at_h)]))
    (trip,), summary = result.trips.itertuples(), result.summary
    assert (trip.time_h, trip.event, trip.max_loading_branch) == (at_h, "Branch 1 (1–2) out", 2)
    assert trip.max_loading_pct == summary["worst_trip_loading_pct"] == pytest.approx(160, abs=0.01)
    assert summary["status"] == "ok" and summary["worst_loading_pct"] == pytest.approx(100, abs=0.01)
    assert (
        "branch 2 (1–2) was loaded to 160.0%" in summary["message"]
        and "160.0%" in dict(digest(summary))["Just after trips"]
    )
    page = run_page(result)
    assert page.key_figures["Loading after a trip"] == "160.0%" and page.warnings == [summary["message"]]


def test_a_trip_is_not_mixed_with_the_change_of_load_at_the_same_time(tmp_path):
    load = {"profile": {"values": [0.8, 1.2], "step_min": 60}}
    result = lawful_run(hours_of(twin_lines(tmp_path), 2, events=[outage(1)], load=load))
    assert result.trips.max_loading_pct[0] == pytest.approx(128, abs=0.01)


def test_a_trip_that_leaves_no_state_is_a_collapse(tmp_path):
    """One line of 0.4 p.u. carries at most 1.05²/0.8 = 138 MW."""
    result = lawful_run(hours_of(twin_lines(tmp_path, x=0.4, rating=0), 2, events=[outage(1)]))
    assert result.trips.power_flow.tolist() == ["collapsed"] and result.trips.min_vm_pu[0] < 0.85
    assert result.summary["collapsed_trips"] == 1 and "would collapse near bus 2" in result.summary["message"]


def test_each_unannounced_outage_has_a_row_and_resuming_keeps_it(tmp_path):
    events = [
        {"type": "storage_outage", "at_h": 0, "duration_h": 1},
        {"type": "branch_derating", "branch": 1, "factor": 0.9, "at_h": 1},
        outage(1, branch=3, duration_h=1, announced=True),
        {"type": "generator_outage", "generator": 3, "at_h": 3},
        outage(3, branch=5),
        outage(9),
    ]
    config = nine_bus(events=events, time__duration_h=4, forecast={"model": "noise"})
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(3))
    resumed, unbroken = sim.simulate(config, tmp_path, resume=True), sim.simulate(config)
    assert_same_tables(resumed, unbroken)
    pd.testing.assert_frame_equal(resumed.trips, unbroken.trips)
    assert resumed.trips.step.tolist() == [0, 3, 3] and np.isnan(resumed.trips.min_vm_pu[0])
    assert resumed.trips.min_vm_pu[1] == resumed.trips.min_vm_pu[2] > 0.9


def test_a_unit_that_the_commitment_keeps_off_does_not_answer_a_trip(tmp_path):
    generators = [(1, 10, 100, 50, 10), (1, 10, 100, 50, 20), (2, 50, 100, 50, 90)]
    case = write_case(tmp_path, [(0, 0, 0), (130, 0, 0)], generators, [(1, 2, 0.01, 0, 0)])
    trip = {"type": "generator_outage", "generator": 1, "at_h": 1}
    result = sim.simulate(hours_of(case, 2, events=[trip], unit_commitment=True))
    assert result.trips.unserved_mw[0] == pytest.approx(30, abs=1e-3)
