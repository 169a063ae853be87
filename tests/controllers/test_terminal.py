from dataclasses import replace

import numpy as np
import pytest

import sim
from controllers import Controller, Decision, Plan, TerminalPolicy, day_plan
from grid.errors import InputError
from opf.methods import solve
from opf.model.problem import Terminal
from tests.sim.days import assert_lawful, nine_bus, two_bus

VALLEY_THEN_PEAK = [0.9] * 4 + [1.1] * 4  # levelled by charging, then discharging, 10 MW
LEVELLED = [60, 70, 80, 90, 80, 70, 60, 50]


def hourly(**settings):
    return two_bus(VALLEY_THEN_PEAK, controller={"horizon_h": 1, "shrink_horizon": True, "start": "flat"} | settings)


def test_the_reference_is_six_four_hour_steps_that_end_where_they_began():
    config = two_bus([0.95] * 8 + [1.025] * 16, controller={"horizon_h": 1, "gamma": 1e8, "start": "flat"})
    steps = sim.simulate(config).steps
    expected = np.interp(np.arange(1, 25), [0, 8, 24], [50, 90, 50])
    np.testing.assert_allclose(steps.reference_mwh, expected, atol=0.1)  # 0.1 MWh off costs 4e-9 of the day
    np.testing.assert_allclose(steps.energy_mwh, steps.reference_mwh, atol=0.01)


def test_hard_targets():
    equal = sim.simulate(hourly(terminal="equal")).steps
    np.testing.assert_allclose(equal.energy_mwh, equal.reference_mwh, atol=1e-3)
    at_least = sim.simulate(hourly(terminal="at_least", target="initial", horizon_h=3))
    assert at_least.plans.groupby("step").energy_mwh.last().min() > 50 - 1e-3 and at_least.steps.energy_mwh.max() > 55


def test_a_hard_target_out_of_reach_is_approached():
    settings = {"terminal": "equal", "target": 1, "end_of_day": "penalty", "horizon_h": 1, "start": "flat"}
    result = sim.simulate(two_bus([1] * 3, controller=settings, storage__units__0__power_mw=20))
    np.testing.assert_allclose(result.steps.energy_mwh, [70, 90, 100], atol=1e-3)
    assert result.summary["status"] == "ok"


def test_a_hard_target_excuses_a_unit_that_is_cut_off():
    cut = {"type": "branch_outage", "branch": [8, 9], "at_h": 1}  # both lines of bus 9
    assert sim.simulate(nine_bus(controller__terminal="equal", events=[cut])).summary["fallback_steps"] == 0


@pytest.mark.parametrize("end_of_day", ["return", "penalty"])
def test_valued_energy_lets_a_one_step_horizon_level_the_load(end_of_day):
    result = sim.simulate(hourly(terminal="value", end_of_day=end_of_day))
    np.testing.assert_allclose(result.steps.energy_mwh, LEVELLED, atol=0.01)


def test_the_look_ahead_is_solved_again_only_when_the_forecast_changes(monkeypatch):
    planned_at, real = [], day_plan.solve_day

    def logged(system, problem, edges_h, earlier):
        planned_at.append(edges_h[0])
        return real(system, problem, edges_h, earlier)

    monkeypatch.setattr("controllers.terminal.solve_day", logged)
    events = [{"type": "load_step", "at_h": 2, "factor": 0.5}, {"type": "generator_outage", "at_h": 4, "generator": 3}]
    sim.simulate(nine_bus(controller={"terminal": "value", "horizon_h": 1, "start": "flat"}, events=events))
    assert planned_at == [0, 2, 4]


def test_a_users_terminal_policy_and_forecaster():
    class StayFull(TerminalPolicy):
        def terminal(self, observation, forecast):
            return Terminal(1e8, self.system.storage.energy_mwh)

    def always_120(issued_h, edges_h, history):
        return np.tile([0, 120], (len(edges_h) - 1, 1))

    result = sim.simulate(hourly(end_of_day="penalty"), terminal=StayFull, load_forecast=always_120)
    np.testing.assert_allclose(result.steps.energy_mwh, 100, atol=0.02)
    assert (result.plans.load_mw == 120).all() and result.summary["plug_ins"]["terminal"] == "StayFull"


def asking(**requests):
    class Asking(Controller):
        def decide(self, observation, forecast):
            problem = self.system.problem(observation, forecast)
            planned = Plan.of(
                observation.edges_h, problem, solve(problem, self.system.settings.solve_options())
            ).decision()
            return Decision(
                replace(planned.set_points, **requests), planned.prices, reference_mwh=0, columns={"own": 1}
            )

    return Asking


def test_the_plant_caps_what_a_users_controller_asks():
    config = two_bus([1] * 3, storage__units__0__power_mw=30)
    result = sim.simulate(config, controller=asking(storage_mw=np.array([1e3]), p_mw=np.array([1e4])))
    np.testing.assert_allclose(
        result.steps[["storage_mw", "generation_mw", "own"]], [[30, 70, 1], [20, 80, 1], [0, 100, 1]]
    )
    assert_lawful(result, config)


@pytest.mark.parametrize("storage_mw", [np.array([np.nan]), np.zeros(2)])
def test_senseless_set_points_are_refused(storage_mw):
    with pytest.raises(InputError, match="storage_mw"):
        sim.simulate(two_bus([1]), controller=asking(storage_mw=storage_mw))


def test_a_day_plan_that_starts_from_yesterdays_follows_its_own_day():
    days = [0.95] * 8 + [1.025] * 16 + [1.025] * 16 + [0.95] * 8
    steps = sim.simulate(two_bus(days, controller={"horizon_h": 1, "gamma": 1e8, "shrink_horizon": True})).steps
    expected = np.interp(np.arange(1, 49), [0, 8, 24, 40, 48], [50, 90, 50, 10, 50])
    np.testing.assert_allclose(steps.reference_mwh, expected, atol=0.1)
