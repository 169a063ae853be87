"""The plant finds the state that exists, and where there is none it does the least that gives one."""

from dataclasses import replace

import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from sim.plant import continuation, redispatch
from tests.sim.cases import write_case
from tests.sim.days import hours_of, lawful_run

UNPLANNED = {"controller__resolve_on_surprise": False}


def jump(bus, factor):
    return {"type": "load_step", "bus": bus, "at_h": 0.5, "factor": factor}


@pytest.mark.parametrize("shift", [0, 150, -90])
def test_a_feeder_behind_a_phase_shift_is_reclosed(tmp_path, shift):
    branches = [(1, 2, 0.1, 0, shift), (2, 3, 0.1, 0, 0), (3, 4, 0.1, 0, 0)]
    case = write_case(tmp_path, [(0, 0, 0), (20, 0, 0), (0, 0, 0), (8, 0, 0)], [(1, 0, 100, 100, 10)], branches)
    outage = {"type": "branch_outage", "branch": 2, "at_h": 0, "duration_h": 0.5, "announced": True}
    result = lawful_run(hours_of(case, 1, events=[outage], controller__start="dc"))
    assert set(result.steps.power_flow) == {"converged"} and result.steps.unserved_mw[0] == pytest.approx(8)
    assert result.buses.query("step == 1").vm_pu.min() > 0.9


def test_continuation_reaches_a_state_that_no_start_does(tmp_path, monkeypatch):
    """Newton's method is given too few iterations to go the whole way at once."""
    from opf.horizon import balancing

    case = write_case(tmp_path, [(0, 0, 0), (50, 0, 0)], [(1, 0, 900, 900, 10)], [(1, 2, 0.1, 0, 0)])
    config = hours_of(case, 1, events=[jump(2, 9)], **UNPLANNED)
    plain, real, ways = lawful_run(config), balancing.power_flow, []
    monkeypatch.setattr(balancing, "power_flow", lambda *args, **keys: real(*args, **keys, max_iterations=3))
    follow = continuation.continuation_flow
    monkeypatch.setattr(continuation, "continuation_flow", lambda *args: ways.append(follow(*args)) or ways[-1])
    hindered = lawful_run(config)
    assert ways[0][1] and set(hindered.steps.power_flow) == {"converged"}
    np.testing.assert_allclose(hindered.buses.vm_pu, plain.buses.vm_pu, atol=1e-6)


def weak_spur(tmp_path, *more_generators):
    """Bus 3 hangs on a line of 0.5 p.u., which at 1.05 and 0.8 p.u. carries 108.8 MW. Buses 4 and 5 are an island."""
    buses = [(0, 0, 0), (300, 0, 0), (30, 0, 0), (0, 0, 0), (70, 0, 0)]
    generators = [(1, 0, 900, 900, 10), (4, 0, 100, 100, 10), *more_generators]
    return write_case(tmp_path, buses, generators, [(1, 2, 0.01, 0, 0), (1, 3, 0.5, 0, 0), (4, 5, 0.1, 0, 0)])


def test_load_is_shed_only_where_it_helps_and_no_more_than_it_must(tmp_path):
    result = lawful_run(hours_of(weak_spur(tmp_path), 1, events=[jump(3, 5)], **UNPLANNED))
    most = 100 * 0.8 * np.sqrt(1.05**2 - 0.8**2) / 0.5
    assert result.steps.power_flow.tolist() == ["converged", "shed_load"]
    np.testing.assert_allclose(result.buses.query("step == 1").unserved_mw, [0, 0, 150 - most, 0, 0], atol=0.01)


def test_a_generator_and_a_battery_are_moved_before_load_is_shed(tmp_path):
    case, unit = weak_spur(tmp_path, (3, 0, 25, 0, 90)), {"bus": 3, "power_mw": 30, "energy_mwh": 100}
    result = lawful_run(hours_of(case, 1, events=[jump(3, 5)], storage={"units": [unit]}, **UNPLANNED))
    assert result.steps.power_flow[1] == "redispatched" and result.summary["unserved_mwh"] == 0
    assert result.generators.p_mw.iloc[-1] == pytest.approx(25, abs=0.01) and result.steps.storage_mw[1] > 16


def test_load_is_cut_evenly_if_the_optimisation_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(redispatch, "redispatched", lambda *_: None)
    result = lawful_run(hours_of(weak_spur(tmp_path), 1, events=[jump(3, 5)], **UNPLANNED))
    shed = result.buses.query("step == 1").unserved_mw.to_numpy()
    assert shed[1] == pytest.approx(10 * shed[2] / 5) and shed[2] > 40 and shed[4] == 0


def test_a_blackout_is_confined_to_the_island_that_cannot_stand(tmp_path):
    """Bus 2 is left with a capacitor of 200 Mvar and a generator that absorbs 10, which balance at 0.22 p.u."""
    generators = [(1, 0, 200, 400, 10), (2, 0, 50, 10, 20)]
    case = write_case(tmp_path, [(60, 0, 0), (20, 0, 200)], generators, [(1, 2, 0.01, 0, 0)])
    result = lawful_run(hours_of(case, 1, events=[{"type": "branch_outage", "branch": 1, "at_h": 0.5}], **UNPLANNED))
    assert result.steps.power_flow[1] == "blackout"
    assert result.buses.query("step == 1").unserved_mw.tolist() == [0, 20]


def test_a_generator_that_cannot_run_alone_trips_without_a_blackout(tmp_path):
    case = write_case(
        tmp_path, [(60, 0, 0), (0, 0, 0)], [(1, 0, 200, 400, 10), (2, 0, 50, 50, 20)], [(1, 2, 0.01, 0, 0)]
    )
    events, table = [{"type": "branch_outage", "branch": 1, "at_h": 0.5}], [{"generator": 2, "q_min_mvar": 20}]
    result = lawful_run(hours_of(case, 1, events=events, generators={"table": table}, **UNPLANNED))
    assert result.steps.power_flow[1] == "generator_tripped" and result.summary["unserved_mwh"] == 0
    assert result.generators.in_service.tolist() == [True, True, True, False]
    assert result.trips.power_flow[0] == "converged" and result.trips.min_vm_pu[0] > 0.9


def wind_error(bias, bus=1):
    wind = {"sites": [{"bus": bus, "capacity_mw": 160}], "profile": 0.5}
    return {"wind": wind, "forecast": {"wind": {"model": "bias", "bias": bias}}}


@pytest.mark.parametrize(("far_capacity", "unserved"), [(400, 0), (220, 300 - 220 - 0.95 * 55)])
def test_a_dc_line_carries_less_when_its_sending_side_is_short(tmp_path, far_capacity, unserved):
    generators = [(1, 0, 5, 50, 1), (2, 0, far_capacity, 50, 40)]
    case = write_case(tmp_path, [(30, 0, 0), (300, 0, 0)], generators, dc_lines=[(1, 2, 0, 150, 0, 0.05)])
    result = lawful_run(hours_of(case, 1, **wind_error(0.5)))
    assert (result.dc_lines.p_from_mw[0], result.dc_lines.p_to_mw[0]) == pytest.approx((55, -0.95 * 55), abs=1e-3)
    assert result.buses.unserved_mw.tolist() == pytest.approx([0, unserved], abs=1e-3)


@pytest.mark.parametrize("method", ["acqp", "dc", "slp", "global"])
def test_converters_feed_a_chain_of_islands_and_follow_their_load(tmp_path, method):
    buses, lines = [(0, 0, 0), (10, 0, 0), (40, 10, 0), (19, 5, 0)], [(1, 2, 0, 200, 60, 0), (3, 4, 0, 50, 30, 0.05)]
    case = write_case(tmp_path, buses, [(1, 0, 300, 50, 10)], [(2, 3, 0.05, 0, 0)], lines)
    config = hours_of(case, 1, forecast={"load": {"model": "bias", "bias": -0.2}}, controller__method=method)
    result = lawful_run(config)
    assert result.summary["status"] == "ok" and result.summary["cost"] == pytest.approx(700, abs=0.01)
    assert result.dc_lines.p_from_mw.tolist() == pytest.approx([70, 20], abs=1e-3)
    assert sim.solve(config).summary["cost"] == pytest.approx(560, abs=0.1)


def test_an_island_that_is_fed_sheds_what_the_sending_side_cannot_spare(tmp_path):
    case = write_case(tmp_path, [(50, 0, 0), (40, 0, 0)], [(1, 0, 100, 50, 10)], dc_lines=[(1, 2, 0, 200, 60, 0)])
    result = lawful_run(hours_of(case, 1, events=[jump(2, 2)], **UNPLANNED))
    assert result.buses.query("step == 1").unserved_mw.tolist() == pytest.approx([0, 30], abs=1e-3)


@pytest.mark.parametrize("line", [(1, 2, 0, 200, 0, 0), (1, 2, 60, 200, 60, 0)])
def test_a_line_with_no_reactive_range_or_too_high_a_minimum_feeds_no_island(tmp_path, line):
    case = write_case(tmp_path, [(50, 0, 0), (40, 0, 0)], [(1, 0, 200, 50, 10)], dc_lines=[line])
    assert lawful_run(hours_of(case, 1)).buses.unserved_mw.tolist() == [0, 40]


def test_a_line_whose_minimum_cannot_be_sent_is_blocked(tmp_path):
    class Hopeful(RecedingHorizon):
        def problem(self, observation, forecast):
            return replace(super().problem(observation, forecast), wind_available_mw=np.full((1, 1), 80.0))

    generators = [(1, 0, 5, 50, 1), (2, 0, 400, 50, 40)]
    case = write_case(tmp_path, [(0, 0, 0), (300, 0, 0)], generators, dc_lines=[(1, 2, 50, 150, 0, 0)])
    wind = {"sites": [{"bus": 1, "capacity_mw": 160}], "profile": 0.1}
    result = lawful_run(hours_of(case, 1, wind=wind), controller=Hopeful)
    assert result.steps.power_flow[0] == "redispatched" and not result.dc_lines.in_service[0]
    assert result.summary["unserved_mwh"] == 0
