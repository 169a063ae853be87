"""On the two-bus day, whose generator costs 0.1 P² + 10 P, and on random nine-bus days."""

import numpy as np
import pytest
from scipy.optimize import linprog

import sim
from tests.shared import audit_faults
from tests.sim.days import assert_lawful, assert_same_tables, nine_bus, two_bus
from tests.sim.output.test_durability import stop_at


def flexible(profile, *loads, **overrides):
    return two_bus(profile, storage={}, flexible_demand__loads=[{"bus": 20} | load for load in loads], **overrides)


@pytest.mark.parametrize("method", ["acqp", "dc", "slp", "global"])
@pytest.mark.parametrize("step_min", [60, 20])
def test_load_is_curtailed_while_the_price_is_above_its_own(method, step_min):
    """The marginal cost is 34 $/MWh at 120 MW, so 140 MW is cut to that and 60 MW is not cut."""
    load = {"curtail_mw": 30, "curtail_price_per_mwh": 34}
    summary = sim.simulate(flexible([0.6, 1.4], load, time__step_min=step_min, controller__method=method)).summary
    assert summary["total_cost"] == pytest.approx(960 + 2640 + 20 * 34, rel=1e-4)
    assert summary["curtailed_load_mwh"] == pytest.approx(20, abs=1.5 if method == "slp" else 0.01)


@pytest.mark.parametrize("step_min", [60, 20])
@pytest.mark.parametrize(
    ("load", "moved_mw"),
    [
        ({"shift_mw": 50}, 40),
        ({"shift_mw": 25}, 25),
        ({"shift_mw": 50, "shift_mwh": 10}, 10),
        ({"shift_mw": 50, "shift_price_per_mwh": 4}, 30),
    ],
)
def test_load_is_shifted_until_a_limit_or_its_price_stops_it(step_min, load, moved_mw):
    config = flexible([1.4, 0.6], load, time__step_min=step_min)
    served = np.array([140 - moved_mw, 60 + moved_mw])
    cost = (0.1 * served**2 + 10 * served).sum() + moved_mw * load.get("shift_price_per_mwh", 0)
    for result in (sim.simulate(config), sim.solve(config)):
        assert result.summary["total_cost"] == pytest.approx(cost, rel=1e-6)
        np.testing.assert_allclose(result.steps.load_mw, np.repeat(served, 60 // step_min), atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_whole_day_agrees_with_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    load, price = rng.uniform(20, 100, 6), rng.uniform(10, 90, 6)
    cut, shift, most, own = rng.uniform(10, 60, 4)
    # The variables are what is curtailed and what is shifted in each hour.
    so_far, none = np.tril(np.ones((6, 6))), np.zeros((6, 6))
    rows = np.block([[np.eye(6), np.eye(6)], [none, so_far], [none, -so_far]])
    best = linprog(
        np.append(own - price, -price),
        rows,
        np.append(load, [most] * 12),
        [[0] * 6 + [1] * 6],
        [0],
        [(0, min(cut, mw)) for mw in load] + [(-shift, shift)] * 6,
    )
    loads = {"curtail_mw": cut, "curtail_price_per_mwh": own}, {"shift_mw": shift, "shift_mwh": most}
    config = flexible((load / 100).tolist(), *loads, generators__price=[{"values": price.tolist()}])
    assert sim.simulate(config).summary["total_cost"] == pytest.approx(price @ load + best.fun, rel=1e-5)


def test_energy_is_kept_within_each_day_across_short_windows():
    day = 1 + 0.4 * np.sin(np.arange(12))
    config = flexible([1] * 48, {"shift_mw": 30}, time__step_min=240, controller__horizon_h=8)
    config = sim.load_config(config, {"load.profile": day.tolist()})
    result, fixed = sim.simulate(config), sim.simulate(config, overrides={"flexible_demand": {}})
    np.testing.assert_allclose(
        result.steps.load_mw.to_numpy().reshape(2, 6).sum(axis=1), 100 * day.reshape(2, 6).sum(1)
    )
    assert result.summary["status"] == "ok" and result.summary["total_cost"] < fixed.summary["total_cost"] - 100
    assert result.summary["forecast_error"][0]["load_mae_mw"] == 0


def test_a_shortage_is_met_by_owing_energy_and_what_is_never_made_up_is_lost_load():
    """The generator has 300 MW."""
    brief = sim.simulate(flexible([3.2, 1], {"shift_mw": 30}, controller__horizon_h=1))
    np.testing.assert_allclose(brief.steps[["shifted_mw", "unserved_mw"]], [[20, 0], [-20, 0]], atol=1e-3)
    lasting = sim.simulate(flexible([3.2, 3], {"shift_mw": 30}, controller__horizon_h=1)).summary
    assert lasting["status"] == "degraded" and lasting["total_cost"] == pytest.approx(
        2 * 12_000 + 20 * 10_000, rel=1e-6
    )


@pytest.mark.parametrize(("actual", "curtailed", "shed"), [(3.2, 20, 0), (3.5, 30, 20)])
def test_the_plant_curtails_before_it_sheds(actual, curtailed, shed):
    load = {"curtail_mw": 30, "curtail_price_per_mwh": 500}
    steps = sim.simulate(flexible([actual], load, forecast={"load": {"profile": 2.5}})).steps
    np.testing.assert_allclose(steps[["curtailed_mw", "unserved_mw"]], [[curtailed, shed]], atol=1e-3)


def test_no_more_is_curtailed_than_the_bus_has():
    loads = [{"curtail_mw": 80, "curtail_price_per_mwh": 1}] * 2
    steps = sim.simulate(flexible([0.5], *loads, forecast={"load": {"profile": 1.2}})).steps
    np.testing.assert_allclose(steps[["curtailed_mw", "load_mw"]], [[50, 0]], atol=1e-3)


LOADS = [
    {"bus": 5, "shift_mw": 30, "shift_mwh": 50},
    {"bus": 5, "curtail_mw": 20, "curtail_price_per_mwh": 24},
    {"bus": 9, "shift_mw": 15, "shift_price_per_mwh": 1, "curtail_mw": 10, "curtail_price_per_mwh": 26},
]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"security__outages__branches": [3, 5]},
        {"controller__as_published": True},
        {"controller__merge_below_pu": 0.06, "controller__bound": "socp"},
    ],
)
def test_each_step_costs_what_its_plan_said(changes):
    result = sim.simulate(nine_bus(flexible_demand__loads=LOADS, **changes))
    planned = result.plans.query("lead == 0")
    np.testing.assert_allclose(
        result.steps[["cost", "flexibility_cost"]], planned[["cost", "flexibility_cost"]], atol=1
    )
    assert result.summary["flexibility_cost"] > 100 and result.steps.shifted_mw.max() > 10
    assert abs(result.steps.shifted_mw.sum()) < 1e-3 and (result.steps.fallback == "").all()


def test_the_physics_holds_under_errors_and_a_blackout_and_resuming_is_exact(tmp_path):
    cut_off = {"type": "branch_outage", "branch": [2, 3], "at_h": 2.5, "duration_h": 1}
    stress = {"forecast__model": "noise", "generators__ramp_mw_per_h": 60, "time__plant_step_min": 30}
    config = nine_bus(flexible_demand__loads=LOADS, events=[cut_off], **stress)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(4))
    resumed, unbroken = sim.simulate(config, tmp_path, resume=True), sim.simulate(config)
    assert_same_tables(resumed, unbroken)
    assert resumed.flexible_demand.equals(unbroken.flexible_demand) and resumed.flexible_demand.owed_mwh.abs().max() > 5
    assert_lawful(resumed, config)


def test_the_audit_holds(tmp_path):
    sim.simulate(nine_bus(flexible_demand__loads=LOADS), tmp_path)
    assert audit_faults(tmp_path, "case9") == []


def test_curtailment_without_a_price_is_refused():
    with pytest.raises(sim.InputError, match="curtail_mw needs curtail_price_per_mwh"):
        flexible([1], {"curtail_mw": 5})
