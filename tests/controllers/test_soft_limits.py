"""The controller has a plan where no dispatch keeps the limits."""

from dataclasses import replace

import numpy as np
import pytest

import sim
from opf import methods
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess
from scenarios.world import build_world
from tests.sim.cases import write_case
from tests.sim.days import assert_lawful, assert_same_tables, nine_bus
from tests.sim.stressed_days import NO_PLAN, outage_at_peak, stressed_day


def lost_cable(**overrides):
    """Without the cable from bus 10, the reactor at bus 6 of the RTS pulls that bus under its voltage limit."""
    day = {
        "network": "case24_ieee_rts",
        "time": {"duration_h": 3, "step_min": 60},
        "load": {"profile": 0.95},
        "storage": {"units": [{"bus": 6, "power_mw": 30, "energy_mwh": 200}]},
        "controller": {"horizon_h": 2, "threads": 1},
        "events": [{"type": "branch_outage", "branch": 10, "at_h": 1, "duration_h": 1}],
        "report": False,
    }
    return sim.load_config(day, {key.replace("__", "."): value for key, value in overrides.items()})


@pytest.mark.parametrize("how", ["run", "foresight", "secure"])
def test_shedding_is_local_and_storage_helps(how):
    config = lost_cable(**({"security__outages__branches": [23]} if how == "secure" else {}))
    result = sim.solve(config, foresight=True) if how == "foresight" else sim.simulate(config)
    step, buses = result.steps.iloc[1], result.buses.query("step == 1").set_index("bus")
    assert step.fallback == "soft_limits" and "bus 6" in step.message and step.storage_mw == pytest.approx(30, abs=0.01)
    assert buses.index[buses.unserved_mw > 0].tolist() == [6] and 0.8 < buses.vm_pu.min() < 0.95
    assert buses.price[6] > 10 * buses.price.drop(6).max()
    summary = result.summary
    assert summary["total_cost"] == pytest.approx(summary["cost"] + summary["unserved_cost"])
    if how == "run":
        assert_lawful(result, config)
        assert result.steps.fallback.tolist() == ["", "soft_limits", ""] and step.inner_iterations < 60


def test_a_higher_price_sheds_more_to_hold_the_voltage():
    low, high = (
        sim.simulate(lost_cable(limits__soft_prices__voltage_price=price)).steps.iloc[1] for price in (4e6, 8e6)
    )
    assert high.unserved_mw > low.unserved_mw + 10 and high.voltage_violation_pu < low.voltage_violation_pu


def test_the_look_ahead_is_solved_through_an_announced_outage():
    outage = {"type": "branch_outage", "branch": 10, "at_h": 2, "announced": True}
    steps = sim.simulate(lost_cable(events=[outage], controller__terminal="value", controller__horizon_h=1)).steps
    assert steps.fallback.tolist() == ["", "", "soft_limits"] and steps.storage_mw[0] < 0 < steps.storage_mw[2]


def test_a_plain_solve_keeps_hard_limits_unless_they_are_always_soft():
    from_the_start = [{"type": "branch_outage", "branch": 10, "at_h": 0}]
    assert sim.solve(lost_cable(events=from_the_start)).summary["status"] == "infeasible"
    summary = sim.solve(lost_cable(events=from_the_start, limits__soft="always", load__profile=0.5)).summary
    assert summary["status"] == "degraded" and summary["violation_penalty"] > 0


def test_a_run_resumes_exactly_from_a_plan_on_soft_limits(tmp_path):
    def interrupt(step, _):
        if step == 2:
            raise KeyboardInterrupt

    config = lost_cable(generators__ramp_fraction_per_h=0.3)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path / "run", progress=interrupt)
    assert_same_tables(sim.simulate(config, tmp_path / "run", resume=True), sim.simulate(config))


def test_the_plant_follows_a_plan_beyond_a_ramp_limit_and_logs_it(tmp_path):
    """From 50 MW at 20 MW/h, a price of 10·(1 + v/20) $/MWh reaches the saving of 20 $/MWh at v = 20."""
    case = write_case(
        tmp_path, [(200, 0, 0), (0, 0, 0)], [(1, 0, 300, 300, 10), (1, 0, 300, 300, 30)], [(1, 2, 0.1, 0, 0)]
    )
    day = {"network": case, "time": {"duration_h": 2, "step_min": 60}, "load": {"profile": 1.0}, "report": False}
    day["generators"] = {"table": [{"generator": 1, "initial_mw": 50, "ramp_mw_per_h": 20}]}
    day["limits"] = {"soft": "always", "soft_prices": {"ramp_price": 10}}
    result = sim.simulate(day | {"controller": {"horizon_h": 1}})
    np.testing.assert_allclose(result.generators.query("generator == 1").p_mw, [90, 130], atol=0.01)
    assert result.violations.kind.tolist() == ["ramp"] * 2
    assert result.summary["total_cost"] == pytest.approx(900 + 3300 + 1300 + 2100, rel=1e-4)


def test_an_island_that_cannot_be_balanced_is_shut_down():
    """Branch 5 alone connects generator 1 of case39, which makes at least 140 Mvar."""
    result = sim.simulate(outage_at_peak("case39", {"type": "branch_outage", "branch": 5, "at_h": 1}))
    step = result.steps.iloc[1]
    assert step.fallback == "soft_limits" and "stops generator 1" in step.message and step.power_flow == "converged"
    assert result.generators.query("step == 1 and not in_service").generator.tolist() == [1]


def test_a_feasible_plan_at_the_time_limit_is_applied(monkeypatch):
    real = methods.solve

    def stopped(problem, options, guess):
        solution = real(problem, replace(options, time_limit_s=None), guess)
        return replace(solution, status="feasible", message="stopped at the time limit")

    monkeypatch.setattr(methods, "solve", stopped)
    steps = sim.simulate(nine_bus(controller__time_limit_s=1e-9, time__duration_h=2)).steps
    assert not steps.fallback.any() and (steps.solver_status == "feasible").all() and "time limit" in steps.message[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_stressed_day_has_a_plan_at_every_step(seed):
    config = stressed_day(seed)[1]
    result = sim.simulate(config)
    assert_lawful(result, config)
    assert not result.steps.fallback.isin(NO_PLAN).any() and result.steps.inner_iterations.max() <= 100


def test_a_start_that_jams_is_given_up_early_when_another_try_will_follow():
    """No power flow lies near voltages whose angles are random."""
    problem = HorizonProblem.single_step(build_world(sim.load_config({"network": "case300"})).network)
    solved = methods.solve(problem).dispatch
    turned = solved.voltage_pu * np.exp(1j * np.random.default_rng(0).uniform(-1, 1, solved.voltage_pu.shape))
    solution = methods.solve(problem, SolveOptions(persist=False), Guess(solved.changed(voltage_pu=turned)))
    assert solution.message == "the iteration jammed" and solution.inner_iterations < 60
