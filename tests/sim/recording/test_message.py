"""A run says what happened, where, when and what might help."""

import sim
from sim.checking import describe_inputs
from sim.digest import digest
from tests.sim.cases import write_case
from tests.sim.days import hours_of, nine_bus, two_bus


def test_a_run_without_trouble_has_nothing_to_say():
    summary = sim.simulate(two_bus([1, 1])).summary
    assert summary["message"] == "" and not any("Warning" in note for note in summary["notes"])


def test_shedding_is_told_by_the_clock_with_its_event_and_the_reactor_that_stayed_in(tmp_path):
    lines = [(1, 2, 0.02, 0, 0), (1, 2, 0.2, 0, 0)]
    case = write_case(tmp_path, [(0, 0, 0), (100, 10, -40)], [(1, 0, 300, 300, 10)], lines)
    outage = {"type": "branch_outage", "branch": 1, "at": "22:00", "duration_h": 3}
    message = sim.simulate(hours_of(case, 5, events=[outage], time__start="21:00")).summary["message"]
    assert message.startswith("From 22:00 to 01:00, with branch 1 (1–2) out, ") and message.count("shed at bus 2") == 1
    assert "40 Mvar reactor at bus 2" in message and "shunts.switchable: [2]" in message


def test_an_event_is_not_blamed_for_a_trouble_that_is_there_without_it():
    outage = {"type": "storage_outage", "at_h": 1}
    message = sim.simulate(two_bus([4, 4], events=[outage], storage__scale=0)).summary["message"]
    assert message.startswith("From 00:00 to 02:00, 200.0 MWh of load was shed at bus 20.")


def test_a_run_that_is_ok_says_by_how_much_it_broke_a_limit():
    derating = {"type": "branch_derating", "branch": 7, "rating_mva": 40, "at_h": 1.5}
    result = sim.simulate(nine_bus(events=[derating], controller__resolve_on_surprise=False, time__duration_h=2))
    loading = result.branches.loading_pct.max()
    expected = f"Limits were broken for 30 min: at 01:30 branch 7 (8–2) was loaded to {loading:.1f}%."
    assert (result.summary["status"], result.summary["message"]) == ("ok", expected)


def test_the_overload_that_is_named_is_the_summarys_worst_loading():
    events = [
        {"type": "branch_derating", "branch": 7, "rating_mva": 40, "at_h": 0.5, "duration_h": 0.5},
        {"type": "branch_derating", "branch": 2, "rating_mva": 5, "at_h": 1.5},
    ]
    result = sim.simulate(nine_bus(events=events, controller__resolve_on_surprise=False, time__duration_h=2))
    assert result.steps.overload_mva.idxmax() != result.steps.max_loading_pct.idxmax()
    assert f"branch 2 (4–5) was loaded to {result.summary['worst_loading_pct']:.1f}%" in result.summary["message"]


def test_check_and_the_run_warn_of_load_that_generators_cannot_match():
    config = two_bus([0.5, 1, 3.4], storage={}, generators={"table": [{"generator": 1, "p_min_mw": 80}]})
    low, high = (text for topic, text in describe_inputs(config) if topic == "Warning")
    assert "by up to 30.0 MW at 00:00" in low and "unit_commitment" in low and "relax_minimum" in low
    assert "by up to 40.0 MW at 02:00" in high and "load.scale" in high
    summary = sim.simulate(config).summary
    assert [text for topic, text in digest(summary) if topic == "Warning"] == [low, high]
    assert "From 00:00 to 01:00, 30.0 MWh was in surplus." in summary["message"]
    assert "unit_commitment" in summary["message"]


def test_a_long_run_names_the_day():
    profile = {"values": [1, 1, 4], "step_min": 720}
    config = two_bus(
        [1],
        storage={},
        load={"profile": profile},
        time={"duration_h": 36, "step_min": 720},
        controller={"horizon_h": 12},
    )
    assert sim.simulate(config).summary["message"].startswith("From 00:00 to 12:00 on day 2, ")
