"""Unit commitment in the closed loop."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import sim
from controllers import RecedingHorizon
from sim import InputError
from tests.oracles.commitment import spells
from tests.sim.days import assert_lawful, assert_same_tables, lawful_run

BASE = {"p_min_mw": 40, "p_max_mw": 120, "cost_per_mwh": 10, "cost_per_h": 100, "min_up_h": 4, "initial_h": 10}
PEAKER = {"p_min_mw": 20, "p_max_mw": 100, "cost_per_mwh": 50, "cost_per_h": 200, "startup_cost": 300, "initial_h": -9}


def day(profile, *units, at=(), mvar=0, rating=0, **overrides):
    """Hourly load of 100 MW times `profile` at bus 2. Units are at bus 1, over a lossless line, unless `at` says."""
    buses = [*at, *[1] * len(units)][: len(units)]
    network = {
        "version": "2",
        "baseMVA": 100,
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95], [2, 1, 100, mvar, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95]],
        "gen": [[bus, 0, 0, 200, -200, 1, 100, 1, 100, 0] for bus in buses],
        "branch": [[1, 2, 0, 0.1, 0, rating, 0, 0, 0, 0, 1, -360, 360]],
    }
    settings = {
        "network": network,
        "time": {"duration_h": len(profile), "step_min": 60},
        "load": {"profile": {"values": list(profile), "step_min": 60}},
        "generators": {"table": [{"generator": at + 1} | unit for at, unit in enumerate(units)]},
        "controller": {"horizon_h": 2, "shrink_horizon": True, "start": "flat", "threads": 1},
        "unit_commitment": {"gap": 0},
        "report": False,
    }
    return sim.load_config(settings, {key.replace("__", "."): value for key, value in overrides.items()})


def by_unit(result, column="in_service"):
    return result.generators.pivot(index="generator", columns="step", values=column).to_numpy()


def test_a_peaker_runs_for_its_minimum_time_and_is_made_whole():
    """Its 30 MW at the peak set the price. In its second hour it sells 20 MW at 10 $/MWh."""
    result = lawful_run(day([0.5, 1.5, 1, 0.9], BASE, PEAKER | {"min_up_h": 2}))
    on = by_unit(result)
    assert on[0].all() and on[1].tolist() == [0, 1, 1, 0] and by_unit(result, "started")[1].tolist() == [0, 1, 0, 0]
    summary, fuel = result.summary, 4 * 100 + 10 * (50 + 120 + 80 + 90) + 2 * 200 + 50 * (30 + 20)
    assert [summary[key] for key in ("cost", "startup_cost", "total_cost")] == pytest.approx([fuel, 300, fuel + 300])
    loss = 300 + 2 * 200 + (50 - 10) * 20
    np.testing.assert_allclose(by_unit(result, "make_whole"), [[0] * 4, [0, 0, 0, loss]], atol=0.1)
    assert summary["make_whole"] == pytest.approx(loss, abs=0.1) and summary["status"] == "ok"


@pytest.mark.parametrize("seed", range(2))
def test_with_storage_reserves_and_a_line_limit_it_is_the_best_of_all_given_schedules(seed, tmp_path):
    rng = np.random.default_rng(seed)
    units = [BASE | {"must_run": True}, *(PEAKER | {"cost_per_h": cost} for cost in rng.uniform(50, 900, 2).tolist())]
    units[1] |= {"min_up_h": 2, "cost_per_mwh": 25, "shutdown_cost": 70}
    others = {"storage__units": [{"bus": 2, "power_mw": 20, "energy_mwh": 40}], "controller__method": "dc"}
    others |= {"reserves__products": [{"name": "spin", "direction": "up", "requirement_mw": 30}]}
    config = day(rng.uniform(0.6, 1.9, 3), *units, at=(1, 1, 2), rating=150, **others)
    costs = []
    for second, third in product([(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 0), (1, 1, 1)], product([0, 1], repeat=3)):
        pd.DataFrame({"time_h": range(3), "G2": second, "G3": third}).to_csv(path := tmp_path / "on.csv", index=False)
        given = {"unit_commitment": False, "generators.commitment": path}
        changes = np.diff([second, third], prepend=0)
        objective = sim.solve(config, overrides=given, foresight=True).summary["objective"]
        costs.append(objective + 300 * (changes > 0).sum() + 70 * (changes[0] < 0).sum())
    assert sim.solve(config, foresight=True).summary["objective"] == pytest.approx(min(costs), rel=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_realised_schedules_keep_their_times_across_days_and_resumes(seed, tmp_path):
    """A "day" is 6 hours here. Only an outage may cut a unit's time on short."""
    rng, hours = np.random.default_rng(seed), 18
    times = [{"min_up_h": int(rng.integers(1, 8)), "min_down_h": int(rng.integers(1, 6))} for _ in range(4)]
    units = [
        PEAKER | own | {"cost_per_mwh": 10 + 10 * at, "initial_h": int(rng.choice([-2, 1, 3])), "fast_start": at > 1}
        for at, own in enumerate(times)
    ]
    units[0]["initial_h"], per_h = 2, 1 + seed % 2
    trip = {"type": "generator_outage", "generator": 1 + seed % 3, "at_h": 4.5 + seed, "duration_h": 1}
    config = day(
        rng.uniform(0.5, 2.2, hours),
        *units,
        events=[trip | {"announced": seed == 3}],
        time__step_min=60 / per_h,
        forecast={"model": "noise", "load": {"sigma": 0.15}},
        generators__ramp_mw_per_h=70,
        unit_commitment={"interval_h": 6, "horizon_h": 9, "network": "ac" if seed < 2 else "dc"},
    )
    result = lawful_run(config)
    for at, (on, unit) in enumerate(zip(by_unit(result), units, strict=True)):
        end_h = -abs(unit["initial_h"])
        for status, halves in spells(on, 2 * unit["initial_h"])[:-1]:
            end_h += halves / 2
            is_forced = status and at + 1 == trip["generator"] and trip["at_h"] - 1 < end_h <= trip["at_h"]
            assert is_forced or halves / 2 >= unit["min_up_h" if status else "min_down_h"]
    starts = result.generators.started.sum()
    assert starts > 1 and result.summary["startup_cost"] == 300 * starts and "ramp" not in set(result.violations.kind)

    def stop(done, _):
        if done == 9 + 4 * seed:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop)
    resumed = sim.simulate(config, tmp_path, resume=True)
    assert_same_tables(resumed, result, atol=1e-7)
    pd.testing.assert_frame_equal(*(run.commitments.drop(columns="solve_s") for run in (resumed, result)))


@pytest.mark.parametrize("method", ["acqp", "dc"])
@pytest.mark.parametrize("surprise", ["trip", "forecast"])
def test_only_a_fast_unit_starts_within_the_day(surprise, method):
    trip = {"events": [{"type": "generator_outage", "generator": 2, "at_h": 2}]}
    wrong = {"forecast": {"model": "file", "current_step": "measured", "load": {"profile": 1.5}}}
    profile, changes = ([1.5] * 4, trip) if surprise == "trip" else ([1.5, 1.5, 2.7, 2.7], wrong)
    cheap_but_slow = PEAKER | {"cost_per_mwh": 30, "min_down_h": 6}
    config = day(profile, BASE, BASE, cheap_but_slow, PEAKER, controller__method=method, **changes)
    result = lawful_run(config)
    assert by_unit(result)[2:].tolist() == [[0] * 4, [0, 0, 1, 1]] and result.summary["status"] == "ok"
    without = sim.simulate(config, overrides={"unit_commitment.fast_start": False})
    assert without.summary["unserved_mwh"] == pytest.approx(60, abs=0.01)
    assert "headroom_fraction" in without.summary["message"]


def test_an_unannounced_event_changes_nothing_before_it():
    trip = {"type": "generator_outage", "generator": 1, "at_h": 3}
    slow = PEAKER | {"min_down_h": 6, "startup_mw": 20}
    quiet, tripped, warned = (
        by_unit(sim.simulate(day([0.8] * 5, BASE, slow, events=events)))[1].tolist()
        for events in ([], [trip], [trip | {"announced": True}])
    )
    assert quiet == tripped == [0] * 5 and warned == [0, 0, 1, 1, 1]


def test_the_ac_check_commits_the_unit_that_holds_the_voltage():
    """The line cannot deliver 110 Mvar within the voltage limits. Of the two units that can, one is cheaper."""
    units = BASE | {"p_max_mw": 300}, PEAKER, PEAKER | {"cost_per_h": 900}, PEAKER
    config = day([0.5, 1, 1, 0.5], *units, at=(1, 1, 2, 2), mvar=110, unit_commitment__fast_start=False)
    result = lawful_run(config)
    assert by_unit(result)[1:].tolist() == [[0] * 4, [0] * 4, [0, 1, 1, 0]] and result.summary["status"] == "ok"
    added = [result.summary[key] for key in ("ac_added_unit_h", "ac_added_cost")]
    assert added == pytest.approx([2, 300 + 2 * (200 + 20 * 40)])
    assert sim.simulate(config, overrides={"unit_commitment.network": "dc"}).summary["status"] == "degraded"


def test_a_unit_ramps_down_to_its_stop_however_short_the_horizon():
    """It would rather run flat out, as it is the cheaper for each MWh."""
    costly = BASE | {"cost_per_h": 1500, "ramp_mw_per_h": 30, "initial_mw": 100, "shutdown_cost": 5}
    flexible = {"p_min_mw": 0, "p_max_mw": 100, "cost_per_mwh": 20}
    result = lawful_run(day([1.6, 1.4, 0.2, 0.2], costly, flexible, controller__horizon_h=1))
    np.testing.assert_allclose(by_unit(result, "p_mw")[0], [70, 40, 0, 0], atol=1e-3)
    assert result.violations.empty and result.summary["shutdown_cost"] == 5


def test_the_cost_of_a_start_depends_on_the_time_off():
    unit = PEAKER | {"startup_cost": None, "startup_points": "0:10 2:100 6:700"}
    result = sim.simulate(day([1.5, 1, 1.5, 1, 1, 1.5], BASE, unit))
    assert by_unit(result, "startup_cost")[1].tolist() == [700, 0, 10, 0, 0, 100]


def test_a_generator_stays_on_to_hold_the_voltage_when_wind_could_serve_all_the_load():
    wind = {"sites": [{"bus": 2, "capacity_mw": 300}], "profile": 1}
    result = lawful_run(day([1, 1], BASE, PEAKER, wind=wind, unit_commitment__network="none"))
    assert by_unit(result).tolist() == [[1, 1], [0, 0]] and result.summary["status"] == "ok"


def test_a_commitment_covers_the_peak_within_an_hour():
    profile = {"values": [0.9, 1.3, 1, 1], "step_min": 30}
    changes = {"unit_commitment": {"network": "dc", "fast_start": False}, "time__step_min": 30}
    result = lawful_run(day([1, 1], BASE, PEAKER, load__profile=profile, **changes))
    assert by_unit(result)[1].tolist() == [1, 1, 0, 0] and result.summary["status"] == "ok"


@pytest.mark.parametrize(
    "margin", [{"unit_commitment__headroom_fraction": 0.4}, {"security__outages": {"generators": [1]}}]
)
def test_spare_capacity_is_committed_on_request(margin):
    result = lawful_run(day([0.9, 0.9], BASE, PEAKER, PEAKER | {"cost_per_h": 500}, **margin))
    assert by_unit(result).tolist() == [[1, 1], [1, 1], [0, 0]] and result.summary["status"] == "ok"


def test_forecasts_by_issue_must_cover_the_commitment(tmp_path):
    rows = [f"{issued},{time},100" for issued in range(4) for time in range(issued, issued + 2)]
    (path := tmp_path / "issues.csv").write_text("\n".join(["issued_h,time_h,load_mw", *rows]))
    with pytest.raises(InputError, match=r"shorten unit_commitment\.interval_h"):
        sim.simulate(day([1] * 4, BASE, forecast={"load": {"model": "file", "profile": path}}))


def test_a_long_schedule_is_within_the_gap_of_the_best():
    """With this many binaries, the relaxation is rounded and then improved in windows."""
    units = [
        PEAKER | {"cost_per_mwh": 20 + 3 * at, "min_up_h": 1 + at % 4, "p_max_mw": 140 - 9 * at} for at in range(8)
    ]
    config = day(3.5 + 2.5 * np.sin(np.arange(20) / 3), *units, controller__horizon_h=20, controller__method="dc")
    quick, exact = (sim.solve(config, overrides={"unit_commitment.gap": gap}).commitments.iloc[0] for gap in (2e-3, 0))
    assert quick.lower_bound - 1e-3 <= exact.objective <= quick.objective + 1e-3 and quick.gap <= 2e-3


def test_without_a_schedule_what_is_running_stays_on():
    result = lawful_run(day([1, 1], BASE, PEAKER | {"initial_h": 1}, PEAKER, unit_commitment__time_limit_s=1e-9))
    assert by_unit(result).tolist() == [[1, 1], [1, 1], [0, 0]] and result.summary["status"] == "degraded"
    assert "time limit" in result.summary["message"] and "were running stay on" in result.summary["message"]


def test_a_given_schedule_and_the_commitment_both_rule_over_a_controller(tmp_path):
    class AllOn(RecedingHorizon):
        def decide(self, observation, forecast):
            decision = super().decide(observation, forecast)
            return replace(decision, set_points=replace(decision.set_points, running=np.ones(3, bool)))

    (path := tmp_path / "on.csv").write_text("time_h,G3\n0,0\n1,1\n2,0\n")
    config = day([1, 1, 1], BASE, PEAKER, PEAKER | {"min_up_h": 5}, generators__commitment=path)
    assert_lawful(result := sim.simulate(config, controller=AllOn), config)
    assert by_unit(result)[1:].tolist() == [[0, 0, 0], [0, 1, 0]] and result.summary["startup_cost"] == 300


def test_what_was_assumed_or_left_unused_is_said():
    bare = {"p_min_mw": 10, "cost_per_mwh": 20}
    notes = " ".join(sim.simulate(day([1], BASE, bare, bare | {"in_service": False})).summary["notes"])
    assert "1 of 2 units have no minimum up or down time" in notes and "out of service (3)" in notes
    unused = sim.simulate(day([1], BASE, unit_commitment=False)).summary
    assert "only with unit_commitment" in " ".join(unused["notes"]) and "commitments" not in unused


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"initial_h": 0}, "initial_h is 0"),
        ({"initial_mw": 30}, "it is off"),
        ({"startup_cost": None, "startup_points": [[0, 50], [4, 20]]}, "do not fall"),
    ],
)
def test_contradictory_data_is_refused(row, words):
    with pytest.raises(InputError, match=words):
        day([1], BASE, PEAKER | row)
