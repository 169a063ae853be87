"""Each fault is injected, and the run must carry on and tell the truth about it."""

from dataclasses import replace

import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from opf import methods
from opf.horizon import balancing
from sim.plant import redispatch
from tests.shared import audit_faults
from tests.sim.days import assert_lawful, nine_bus, two_bus


def run(config, **options):
    result = sim.simulate(config, **options)
    assert_lawful(result, config)
    return result


def test_too_little_supply_sheds_load_at_its_stated_value():
    result = run(two_bus([1, 3.5], storage={}, shortage={"lost_load_price": 5000}))
    np.testing.assert_allclose(result.steps.unserved_mw, [0, 50], atol=1e-3)
    assert result.summary["status"] == "degraded" and "shed" in result.summary["message"]
    assert result.summary["unserved_cost"] == pytest.approx(250_000, rel=1e-4)
    assert result.summary["total_cost"] == pytest.approx(2000 + 12_000 + 250_000, rel=1e-4)
    assert result.buses.price.max() == pytest.approx(5000, rel=1e-4)


def test_an_unforeseen_shortage_stops_charging_before_it_sheds_load():
    load = {"model": "bias", "bias": -0.5}  # 155 and 280 MW are expected, so the plan charges in the first hour
    result = run(two_bus([3.1, 5.6], forecast={"load": load}))
    assert result.plans.storage_mw[0] == pytest.approx(-50, abs=1e-3)
    first = result.steps.iloc[0]
    assert (first.generation_mw, first.storage_mw, first.unserved_mw) == pytest.approx((300, 0, 10), abs=1e-3)


@pytest.mark.parametrize("bias", [0, 1.0])
def test_too_much_supply_curtails_wind_and_then_is_surplus(bias):
    must_run = {"table": [{"generator": 1, "p_min_mw": 80}]}
    wind = {"sites": [{"bus": 20, "capacity_mw": 30}], "profile": 1}
    forecast = {"load": {"model": "bias", "bias": bias}}
    result = run(two_bus([1, 0.5], storage={}, generators=must_run, wind=wind, forecast=forecast))
    np.testing.assert_allclose(result.steps[["wind_mw", "surplus_mw"]], [[20, 0], [0, 30]], atol=1e-3)
    assert result.summary["status"] == "degraded"
    fuel = (0.1 * 80**2 + 10 * 80) - (0.1 * 50**2 + 10 * 50)
    assert result.summary["surplus_cost"] == pytest.approx(30_000 + fuel, rel=1e-4)


def test_islands_are_balanced_on_their_own_or_blacked_out(tmp_path):
    split = {"type": "branch_outage", "branch": [3, 8, 9], "at_h": 2, "duration_h": 2}  # {1,4,5}, {2,3,6,7,8}, {9}
    result = run(nine_bus(events=[split]), out=tmp_path)
    dark = result.buses.query("vm_pu == 0")
    assert dark[["step", "bus"]].to_numpy().tolist() == [[2, 9], [3, 9]]
    assert result.summary["unserved_mwh"] == pytest.approx(125 * (0.9 + 1.3), abs=1e-3)
    assert not result.storage.query("bus == 9 and step in (2, 3)")[["charge_mw", "discharge_mw"]].to_numpy().any()
    assert audit_faults(tmp_path, "case9", limits=False) == []


def test_a_whole_system_blackout_and_its_end():
    result = run(two_bus([1, 1, 1], events=[{"type": "generator_outage", "generator": 1, "at_h": 1, "duration_h": 1}]))
    np.testing.assert_allclose(result.steps.unserved_mw, [0, 100, 0], atol=1e-3)
    assert result.steps.cost[1] == 0


@pytest.mark.parametrize("resolve", [True, False])
def test_a_surprise_between_solves_overloads_until_the_next_plan(resolve):
    derating = {"type": "branch_derating", "branch": 7, "rating_mva": 40, "at_h": 2.25}
    result = run(nine_bus(events=[derating], controller__resolve_on_surprise=resolve, time__duration_h=4))
    assert result.summary["step_h"] == 0.25 and "the plant steps every 15 minutes" in " ".join(result.summary["notes"])
    assert result.steps.query("solved").step.tolist() == ([0, 4, 8, 9, 12] if resolve else [0, 4, 8, 12])
    if resolve:
        assert result.violations.empty and result.plans.query("step == 9").end_h.tolist() == [3, 4, 5]
    else:
        logged, flows = result.violations, result.branches.query("branch == 7 and 9 <= step < 12")
        assert logged[["step", "element", "duration_h"]].to_numpy().tolist() == [
            [9, 7, 0.25],
            [10, 7, 0.5],
            [11, 7, 0.75],
        ]
        np.testing.assert_allclose(logged["size"], 40 * (flows.loading_pct / 100 - 1))
        assert result.summary["longest_violation_h"] == 0.75 and set(logged.kind) == {"overload"}


def test_a_generator_that_returns_between_solves_waits_for_a_set_point():
    outage = {"type": "generator_outage", "generator": 3, "at_h": 1, "until_h": 1.5, "announced": True}
    result = run(nine_bus(events=[outage], time__duration_h=3))
    assert result.generators.query("generator == 3").in_service.tolist() == [True, True, False, False, True, True]


def test_a_unit_that_is_out_keeps_its_energy():
    result = run(
        two_bus([0.6, 1.4], events=[{"type": "storage_outage", "at_h": 0.5}], controller__resolve_on_surprise=False)
    )
    np.testing.assert_allclose(result.steps.energy_mwh, 70, atol=1e-2)
    assert result.summary["worst_energy_deviation_pct"] == pytest.approx(20, abs=1e-2)


def test_low_voltage_is_logged():
    class Sagging(RecedingHorizon):
        def decide(self, observation, forecast):
            decision = super().decide(observation, forecast)
            return replace(decision, set_points=replace(decision.set_points, voltage_pu=np.full(2, 0.85 + 0j)))

    logged = run(two_bus([1, 1]), controller=Sagging).violations.query("element == 10")
    assert logged.kind.tolist() == ["low_voltage"] * 2 and logged["size"].tolist() == pytest.approx([0.05, 0.05])


def test_a_voltage_collapse_is_never_recorded_as_solved():
    """The line carries at most V²/2x, 1,210 MW at the highest voltage allowed, and the battery adds 50."""
    strong = {"table": [{"generator": 1, "p_max_mw": 3000, "q_max_mvar": 3000}]}
    jump = {"type": "load_step", "at_h": 0.5, "duration_h": 0.5, "factor": 15}
    result = run(two_bus([1, 1], generators=strong, events=[jump], controller__resolve_on_surprise=False))
    assert result.steps.power_flow.tolist() == ["converged", "shed_load", "converged", "converged"]
    assert 240 < result.steps.unserved_mw[1] < 245 and result.summary["diverged_steps"] == 1


def test_a_power_flow_that_cannot_be_rescued_is_a_blackout(monkeypatch):
    real = balancing.power_flow

    def failing(network, injection, *args, **kwargs):
        flow = real(network, injection, *args, **kwargs)
        return replace(flow, converged=np.False_) if len(done) == 2 else flow

    done = []
    monkeypatch.setattr(balancing, "power_flow", failing)
    monkeypatch.setattr(redispatch, "redispatched", lambda *_: None)
    result = run(two_bus([1, 1, 1]), progress=lambda step, _: done.append(step))
    assert result.steps.power_flow.tolist() == ["converged", "blackout", "converged"]
    assert result.steps.unserved_mw[1] == 100 and result.summary["status"] == "degraded"


def failed(solution):
    return replace(solution, status="failed", message="injected")


def poisoned(solution):
    return replace(solution, dispatch=replace(solution.dispatch, p_mw=solution.dispatch.p_mw * np.nan))


def crashed(solution):
    raise ZeroDivisionError("injected")


@pytest.mark.parametrize("fault", [failed, poisoned, crashed])
def test_fallbacks_in_order(monkeypatch, fault):
    """Step 1 fails only when warm. Steps 2 to 4 fail outright, and step 1's plan covers the first two of them."""
    real, done = methods.solve, []

    def faulty(problem, options, guess):
        solution = real(problem, options, guess)
        return fault(solution) if done[-1] in (2, 3, 4) or (done[-1] == 1 and guess is not None) else solution

    monkeypatch.setattr(methods, "solve", faulty)
    result = run(nine_bus(), progress=lambda step, _: done.append(step))
    assert result.steps.fallback.tolist() == ["", "fresh_start", "last_plan", "last_plan", "safe_dispatch", ""]
    assert result.steps.status.tolist() == ["ok", *["degraded"] * 4, "ok"] and result.steps.message[1:5].all()
    kept = result.plans.query("step == 1")
    np.testing.assert_allclose(result.steps.storage_mw[1:5], [*kept.storage_mw, 0], atol=1e-4)
    assert result.summary["status"] == "degraded" and result.summary["unserved_mwh"] == 0


def test_an_old_plan_that_would_collapse_the_voltage_is_passed_over():
    """Without the cable from bus 10, bus 6 of the RTS cannot keep its voltage limits, so no solve succeeds."""
    outage = {"type": "branch_outage", "branch": 10, "at_h": 3}
    day = {"events": [outage], "time.duration_h": 5, "time.step_min": 60, "limits.soft": "never"}
    result = run(sim.load_config("default", day))
    assert result.steps.fallback[2:4].tolist() == ["", "safe_dispatch"]
    assert result.summary["diverged_steps"] == 0 and result.summary["worst_voltage_violation_pu"] > 0.1


def test_a_solve_with_no_feasible_plan_at_the_time_limit_is_not_applied():
    result = run(nine_bus(controller__time_limit_s=1e-9, time__duration_h=2))
    assert result.steps.fallback.tolist() == ["safe_dispatch"] * 2 and "time limit" in result.steps.message[0]


def test_a_failed_day_plan_is_reported_and_tried_again(monkeypatch):
    real, done = methods.solve, []

    def faulty(problem, options, guess):
        solution = real(problem, options, guess)
        return failed(solution) if done[-1] == 0 and problem.steps == 6 else solution

    monkeypatch.setattr(methods, "solve", faulty)
    result = run(nine_bus(), progress=lambda step, _: done.append(step))
    assert result.steps.fallback.tolist() == ["no_day_plan"] + [""] * 5
