import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from forecasts.forecaster import Forecaster
from scenarios.world import World
from sim.plant import Plant
from sim.recording.recorder import Recorder
from tests.shared import audit_faults
from tests.sim.days import assert_lawful, assert_same_tables, nine_bus, two_bus


@pytest.mark.parametrize("step_min", [60, 15])
def test_arbitrage_worked_by_hand(step_min):
    """Loads of 60 and 140 MW are levelled to 100 MW, at 0.1·100² + 10·100 = 2,000 $/h and 30 $/MWh."""
    result = sim.simulate(two_bus([0.6, 1.4], time__step_min=step_min))
    assert result.summary["cost"] == pytest.approx(4000, rel=1e-6)
    np.testing.assert_allclose(result.steps.generation_mw, 100, atol=1e-2)
    np.testing.assert_allclose(result.buses.price, 30, atol=1e-2)
    assert result.steps.energy_mwh.max() == pytest.approx(90, abs=1e-2)


def test_a_horizon_that_reaches_the_end_gives_the_one_shot_optimum():
    config = nine_bus(controller={"horizon_h": 6, "shrink_horizon": True, "gamma": 0, "start": "flat"})
    result, one_shot = sim.simulate(config), sim.solve(config, foresight=True)
    assert result.summary["cost"] == pytest.approx(one_shot.summary["objective"], rel=1e-6)
    np.testing.assert_allclose(result.steps.energy_mwh, one_shot.steps.energy_mwh, atol=0.05)
    assert result.summary["cost"] < sim.simulate(config.without_storage()).summary["cost"] - 100


def test_the_plant_reproduces_the_plan_when_the_forecast_is_right():
    config = nine_bus(wind__sites=[{"bus": 7, "capacity_mw": 500}])
    result = sim.simulate(config)
    planned = result.plans.query("lead == 0").reset_index()
    for column in ("generation_mw", "wind_mw", "storage_mw", "energy_mwh"):
        np.testing.assert_allclose(result.steps[column], planned[column], atol=1e-3)
    assert result.summary["wind_curtailed_mwh"] > 50 and result.steps.generation_mw[0] == pytest.approx(30, abs=1e-3)
    assert result.summary["status"] == "ok" and result.violations.empty
    assert_lawful(result, config)


@pytest.mark.parametrize(
    "future",
    [
        {"events": [{"type": "load_step", "at_h": 3, "factor": 0.5}]},
        {"events": [{"type": "generator_outage", "at_h": 3, "generator": 2}]},
    ],
)
@pytest.mark.parametrize("terminal", ["gamma", "value"])
def test_a_future_that_is_not_yet_known_changes_no_decision(future, terminal):
    usual, changed = (sim.simulate(nine_bus(controller__terminal=terminal, **extra)) for extra in ({}, future))
    for name in ("generators", "storage", "plans"):
        before = [result.table(name).query("step < 3") for result in (usual, changed)]
        assert before[0].equals(before[1])
    assert abs(usual.steps.cost[3] - changed.steps.cost[3]) > 100


def test_an_announced_event_does_change_earlier_decisions():
    outage = {"type": "generator_outage", "at_h": 3, "generator": 2, "announced": True}
    usual, warned = sim.simulate(nine_bus()), sim.simulate(nine_bus(events=[outage]))
    assert abs(usual.plans.query("step == 2").cost.sum() - warned.plans.query("step == 2").cost.sum()) > 100


def test_the_same_seed_gives_the_same_tables_and_another_does_not():
    first, again, other = (sim.simulate(nine_bus(forecast={"model": "noise"}, seed=seed)) for seed in (4, 4, 5))
    assert_same_tables(first, again)
    assert not first.plans.load_mw.equals(other.plans.load_mw)
    assert first.summary["forecast_error"][-1]["wind_rmse_mw"] > 0


def test_processes_take_their_turns_in_order_also_after_a_surprise(monkeypatch):
    calls = []

    def spy(owner, method, letter):
        original = getattr(owner, method)

        def logged(*args, **kwargs):
            calls.append(letter)
            return original(*args, **kwargs)

        monkeypatch.setattr(owner, method, logged)

    spy(World, "storage_available", "a")
    spy(Forecaster, "issue", "f")
    spy(RecedingHorizon, "decide", "c")
    spy(Plant, "operate", "p")
    spy(Recorder, "rows", "r")
    surprise = {"type": "load_step", "at_h": 1 + 1 / 3, "factor": 1.1}
    sim.simulate(two_bus([1, 1], time__plant_step_min=20, events=[surprise]))
    assert "".join(calls) == "afcpr" + "apr" + "apr" + "afcpr" + "afcpr" + "apr" + "a"  # the summary reads one


def test_a_controller_is_given_no_world():
    class Inspecting(RecedingHorizon):
        def decide(self, observation, forecast):
            given = [*vars(self.system).values(), *vars(observation).values()]
            assert not any(isinstance(item, World | Plant) for item in given)
            observation.stored_mwh[:] = 100  # a copy: the plant's own energy must not follow
            return super().decide(observation, forecast)

    result = sim.simulate(two_bus([1, 1]), controller=Inspecting)
    assert result.storage.initial_mwh[0] == 50 and result.storage.discharge_mw.sum() == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize("forecast", ["perfect", "noise"])
def test_ramp_limits_hold_from_one_solve_to_the_next(forecast):
    free, limited = (
        sim.simulate(
            nine_bus(generators={"ramp_mw_per_h": rate}, forecast={"model": forecast}, controller__horizon_h=2)
        )
        for rate in ("none", 30)
    )
    moves = [result.generators.groupby("generator").p_mw.diff().abs().max() for result in (free, limited)]
    assert moves[0] > 35 and moves[1] == pytest.approx(30, abs=1e-3)


def test_a_finer_plant_holds_the_set_points_while_the_load_moves():
    load = {"values": [0.8, 0.9, 1.0, 1.1, 1.3, 1.5], "step_min": 20}
    config = two_bus([1, 1], time__plant_step_min=20, load__profile=load)
    result = sim.simulate(config)
    assert result.summary["step_h"] == pytest.approx(1 / 3) and result.steps.solved.tolist() == [True, False, False] * 2
    np.testing.assert_allclose(result.steps.storage_mw, [-20] * 3 + [20] * 3, atol=1e-2)
    np.testing.assert_allclose(result.steps.generation_mw, [100, 110, 120, 90, 110, 130], atol=1e-2)
    assert_lawful(result, config)


def test_a_dc_line_has_its_own_table():
    hours = {"time": {"duration_h": 2, "step_min": 60}, "controller": {"horizon_h": 1, "start": "flat"}}
    config = sim.load_config(
        {"network": "case_RTS_GMLC", "load": {"profile": 0.8}, "forecast": {"model": "bias"}} | hours
    )
    result = sim.simulate(config)
    assert result.dc_lines.in_service.tolist() == [True, True] and result.generators.generator.max() == 158
    assert_lawful(result, config)


def test_times_keep_their_zone_when_the_clocks_change(tmp_path):
    result = sim.simulate(two_bus([1] * 3, time__start="2024-03-31 01:00", time__zone="Europe/Warsaw"), tmp_path)
    assert result.steps.time.dt.strftime("%H:%M%z").tolist() == ["01:00+0100", "03:00+0200", "04:00+0200"]


@pytest.mark.parametrize("method", ["dc", "slp", "global"])
def test_another_method_controls_the_same_plant(method):
    config = nine_bus(controller={"method": method, "horizon_h": 2}, time__duration_h=3)
    result, usual = sim.simulate(config), sim.simulate(config, overrides={"controller.method": "acqp"})
    assert_lawful(result, config)
    assert result.summary["status"] == "ok" and result.summary["cost"] == pytest.approx(usual.summary["cost"], rel=0.01)


def test_a_run_can_ask_for_the_gap_at_every_step():
    steps = sim.simulate(nine_bus(controller__bound="socp", time__duration_h=3)).steps
    assert steps.gap.between(-1e-9, 0.01).all() and (steps.lower_bound > 0).all()


def test_the_default_day(tmp_path):
    result = sim.simulate(out=tmp_path)
    assert result.summary["status"] == "ok" and result.steps.solver_status.tolist() == ["ok"] * 48
    assert result.summary["worst_energy_deviation_pct"] < 2 and result.summary["storage_discharged_mwh"] > 0
    assert_lawful(result, sim.load_config())
    assert audit_faults(tmp_path, "case24_ieee_rts") == []
