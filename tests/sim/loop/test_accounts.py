"""The plan, the plant and the accounts on days that can be worked by hand."""

import gc
import types
from dataclasses import replace

import numpy as np
import pytest

import sim
from controllers import EnergyGoal, RecedingHorizon, Terminal, TerminalPolicy
from scenarios.config.root import Config
from scenarios.world import World
from scenarios.world.events import Event
from scenarios.world.weather import Weather
from tests.sim.days import TWO_BUS, assert_same_tables, nine_bus, two_bus
from tests.sim.output.test_durability import stop_at

METHODS = ["acqp", "dc", "slp"]


@pytest.fixture
def cheap_and_expensive(tmp_path):
    """Two generators, at 20 and 70 $/MWh, feed 100 MW over a lossless line. The cheap one ramps at 8 MW/h."""
    with open(TWO_BUS) as file:
        text = file.read()
    row = next(line for line in text.splitlines(True) if "-300" in line)
    text = text.replace(row, 2 * row).replace("2\t0\t0\t3\t0.1\t10\t0;", "2 0 0 2 20 0;\n2 0 0 2 70 0;")
    (tmp_path / "case.m").write_text(text)

    def day(profile, available=None, initial_mw=None, **overrides):
        generators = {"table": [{"generator": 1, "ramp_mw_per_h": 8, "initial_mw": initial_mw}]}
        if available:
            (tmp_path / "most.csv").write_text(
                "time_h,G1 MW\n" + "".join(f"{h},{p}\n" for h, p in enumerate(available))
            )
            generators["availability"] = tmp_path / "most.csv"
        return two_bus(profile, network=str(tmp_path / "case.m"), storage={}, generators=generators, **overrides)

    return day


def cheap_output(result):
    return result.generators.query("generator == 1").groupby(result.generators.step).p_mw.sum().to_numpy()


@pytest.mark.parametrize("method", METHODS)
def test_the_first_step_ramps_from_the_initial_output(cheap_and_expensive, method):
    config = cheap_and_expensive([1, 1, 1], initial_mw=12, controller__method=method)
    for result in (sim.simulate(config), sim.solve(config), sim.solve(config, foresight=True)):
        np.testing.assert_allclose(cheap_output(result), [20, 28, 36], atol=0.02)
        assert result.summary["total_cost"] == pytest.approx(84 * 20 + 216 * 70, rel=1e-4)


def test_unannounced_events_grant_no_further_ramp(cheap_and_expensive):
    events = [{"type": "load_step", "factor": 1, "at_h": at_h, "duration_h": 0.25} for at_h in (0.25, 1.5)]
    result = sim.simulate(cheap_and_expensive([1, 1, 1], initial_mw=12, events=events))
    np.testing.assert_allclose(cheap_output(result), np.repeat([20, 28, 36], 4), atol=1e-3)


def test_a_short_first_step_is_no_cheap_place_to_ramp_ahead(cheap_and_expensive):
    """Spilling 1 MW for an hour costs $60 + $20 and saves $50 in the next. For a quarter of an hour it would pay."""
    day = {"profile": [0.2, 1], "initial_mw": 20, "shortage__surplus_price": 60}
    idle = {"type": "load_step", "factor": 1, "at_h": 0.75}
    for events in ([], [idle]):
        result = sim.simulate(cheap_and_expensive(**day, events=events))
        assert result.summary["total_cost"] == pytest.approx(48 * 20 + 72 * 70, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bias", [-0.001, 0.001])
def test_a_generator_keeps_to_its_ramp_down_to_a_known_derating(cheap_and_expensive, method, bias):
    forecast = {"load": {"model": "bias", "bias": bias}}
    config = cheap_and_expensive([1] * 4, [200, 200, 200, 40], forecast=forecast, controller__method=method)
    result = sim.simulate(config)
    np.testing.assert_allclose(cheap_output(result), [64, 56, 48, 40], atol=0.25)
    assert result.violations.empty


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_limit_that_cannot_hold_gives_way_by_the_least_and_is_logged(cheap_and_expensive, method):
    result = sim.simulate(cheap_and_expensive([1] * 3, [200, 200, 40], initial_mw=70, controller__method=method))
    np.testing.assert_allclose(cheap_output(result), [62, 54, 40], atol=1e-3)
    assert result.violations.drop(columns="size").to_numpy().tolist() == [[2, "ramp", 1, "MW", 1.0]]
    assert result.violations["size"].item() == pytest.approx(6, abs=1e-3) and result.summary["violation_h"] == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("horizon_h", [1, 2])
def test_no_generator_spills_more_than_it_makes(method, horizon_h):
    ramps = {"ramp_mw_per_h": 15, "table": [{"generator": row, "initial_mw": mw} for row, mw in ((1, 30), (2, 250))]}
    plans = []

    class Watched(RecedingHorizon):
        def decide(self, observation, forecast):
            plans.append(super().decide(observation, forecast))
            return plans[-1]

    changes = {"controller__method": method, "controller__horizon_h": horizon_h, "time__duration_h": 2}
    result = sim.simulate(nine_bus(generators=ramps, load__profile=0.1, **changes), controller=Watched)
    assert result.summary["surplus_mwh"] > 300 and result.violations.query("kind == 'overload'").empty
    assert all((each.plan.dispatch.surplus_mw <= each.plan.dispatch.p_mw + 1e-3).all() for each in plans)


def test_the_fuel_for_surplus_is_paid():
    """The generator makes 60 MW for $960, of which the 20 MW that are delivered cost $240."""
    result = sim.simulate(two_bus([0.2], storage={}, generators={"table": [{"generator": 1, "p_min_mw": 60}]}))
    expected = {"cost": 240, "surplus_cost": 720 + 40_000, "total_cost": 40_960}
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_the_total_includes_reserve():
    config = nine_bus(controller__method="scenario", security={"scenarios": {"count": 20}, "reserves": {"price": 7}})
    run, solved = sim.simulate(config, overrides={"time.duration_h": 2}), sim.solve(config)
    assert run.summary["reserve_cost"] == pytest.approx(7 * run.steps.reserve_mw.sum(), rel=1e-6)
    for summary in (run.summary, solved.summary):
        assert summary["reserve_cost"] > 10
        assert summary["total_cost"] == pytest.approx(summary["cost"] + summary["reserve_cost"], abs=1e-6)


class KeepAll(TerminalPolicy):
    def terminal(self, observation, forecast):
        return Terminal(goals=(EnergyGoal(0, np.array([50.0]), np.array([50.0])),))


@pytest.mark.parametrize("keys", [{"gamma": 1e9}, {"terminal": "equal"}, {"end_of_day_price": 1e9}, {"own": KeepAll}])
@pytest.mark.parametrize(("load", "storage_mw"), [(3.3, 30), (0.1, -20)])
def test_no_terminal_term_pays_for_shedding_or_for_surplus(keys, load, storage_mw):
    overrides = {f"controller__{key}": value for key, value in keys.items() if key != "own"}
    config = two_bus([load], generators={"table": [{"generator": 1, "p_min_mw": 30}]}, **overrides)
    steps = sim.simulate(config, terminal=keys.get("own")).steps
    np.testing.assert_allclose(steps[["storage_mw", "unserved_mw", "surplus_mw"]], [[storage_mw, 0, 0]], atol=1e-3)


def test_foresight_counts_an_outage_for_as_long_as_it_lasts(cheap_and_expensive):
    outage = {"type": "generator_outage", "generator": 1, "at_h": 0.75, "duration_h": 0.5}
    result = sim.solve(cheap_and_expensive([1, 1], events=[outage]), foresight=True)
    assert result.summary["total_cost"] == pytest.approx(150 * 20 + 50 * 70, rel=1e-6)
    assert result.summary["step_h"] == 0.25 and len(result.steps) == 8


@pytest.mark.parametrize("resolve", [True, False])
def test_a_dead_bus_has_the_price_of_lost_load(resolve):
    cut = {"type": "branch_outage", "branch": 1, "at_h": 0.5, "duration_h": 0.5}
    config = two_bus([1, 1], storage={}, events=[cut], controller__resolve_on_surprise=resolve)
    prices = sim.simulate(config, overrides={"shortage.lost_load_price": 3000}).buses.query("bus == 20").price
    np.testing.assert_allclose(prices, [30, 3000, 30, 30], atol=1e-2)


def test_a_run_names_the_outages_that_it_cannot_secure_also_after_resuming(tmp_path):
    """Branch 4 is the only line to generator 3. Branch 2 islands bus 5 only while branch 3 is out."""
    first_hour = {"type": "branch_outage", "branch": 3, "at_h": 0, "duration_h": 1}
    config = nine_bus(security__outages__branches=[2, 4], events=[first_hour], time__duration_h=2)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(1))
    summary = sim.simulate(config, tmp_path, resume=True).summary
    assert summary["islanding_outages"] == ["branch 2 (4–5)", "branch 4 (3–6)"]


def test_a_subclass_that_saves_only_its_own_state_resumes_exactly(tmp_path):
    class Counting(RecedingHorizon):
        count = 0

        def decide(self, observation, forecast):
            self.count += 1
            return replace(super().decide(observation, forecast), columns={"count": self.count})

        def state(self):
            return {"count": np.array(self.count)}

        def restore(self, state):
            self.count = int(state["count"])

    config = nine_bus(forecast={"model": "noise"}, controller__gamma=1e5, generators__ramp_mw_per_h=50)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, controller=Counting, progress=stop_at(3))
    resumed = sim.simulate(config, tmp_path, controller=Counting, resume=True)
    assert_same_tables(resumed, sim.simulate(config, controller=Counting))


def test_a_controllers_column_keeps_a_name_that_the_steps_table_took_later():
    class Own(RecedingHorizon):
        def decide(self, observation, forecast):
            return replace(super().decide(observation, forecast), columns={"reserve_cost": 5})

    result = sim.simulate(two_bus([0.6, 1.4]), controller=Own)
    assert result.steps.reserve_cost.tolist() == [5, 5] and result.summary["total_cost"] == pytest.approx(4000)


def reachable(*roots):
    """All that can be reached by attributes, items and closures, but not through modules and classes."""
    seen, waiting = {}, list(roots)
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | types.ModuleType):
            seen[id(item)] = item
            waiting += (item.__closure__ or ()) if isinstance(item, types.FunctionType) else gc.get_referents(item)
    return seen.values()


@pytest.mark.parametrize("method", ["acqp", "scenario"])
def test_nothing_that_a_plug_in_is_given_leads_to_the_true_future(method):
    found = []

    class Prying(RecedingHorizon):
        def decide(self, observation, forecast):
            found.extend(reachable(self, observation, forecast))
            return super().decide(observation, forecast)

    def prying(issued_h, edges_h, history):
        found.extend(reachable(history))
        return np.full((len(edges_h) - 1, 1), 40.0)

    secret = {"type": "generator_outage", "generator": 3, "at_h": 1.5}
    config = nine_bus(events=[secret], time__duration_h=1, controller__method=method, forecast__model="noise")
    sim.simulate(config, controller=Prying, wind_forecast=prying, overrides={"security.scenarios.count": 5})
    assert len(found) > 100 and not [item for item in found if isinstance(item, World | Weather | Event | Config)]


@pytest.mark.parametrize("step", [{"factor": 1.3}, {"change_mw": 30}])
@pytest.mark.parametrize("reads_history", [True, False])
def test_a_forecaster_sees_past_events_and_none_counts_twice(step, reads_history):
    metered = {}

    def persistence(issued_h, edges_h, history):
        last = history(np.array([issued_h - 1, issued_h])) if issued_h and reads_history else np.array([[0, 100]])
        metered[issued_h] = last.real.sum()
        return np.repeat(last, len(edges_h) - 1, axis=0)

    event = {"type": "load_step", "at_h": 1, "duration_h": 2} | step
    result = sim.simulate(two_bus([1] * 4, events=[event], controller__horizon_h=1), load_forecast=persistence)
    np.testing.assert_allclose(result.plans.load_mw, [100, 130, 130, 100])
    assert metered[2] == pytest.approx(130 if reads_history else 100)
