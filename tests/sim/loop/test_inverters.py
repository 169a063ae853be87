"""Reactive power within a circle, worked by hand.

The line of the two-bus case is a reactance of 0.05 p.u. Here bus 20 has 100 MW and some Mvar of load, and the generator
may give no more than the line itself consumes, so the inverter at bus 20 must meet the reactive load alone.
"""

from dataclasses import replace

import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from grid.errors import InputError
from scenarios.world import build_world
from studies.planning import plan_wind
from tests.shared import audit_faults
from tests.sim.days import TWO_BUS, assert_lawful, assert_same_tables, nine_bus, two_bus
from tests.sim.loop.test_storage import METHODS


@pytest.fixture
def case(tmp_path):
    """The load takes 30 Mvar. The line is short enough to consume next to none, and the generator gives 0.1 at most."""
    with open(TWO_BUS) as file:
        text = file.read().replace("1	100	0	0", "1	100	30	0").replace("300	-300", "0.1	-300")
    (tmp_path / "case.m").write_text(text.replace("0	0.05	0", "0	0.0001	0"))
    return tmp_path / "case.m"


AC_METHODS = [*((name, 60) for name in METHODS if name != "dc"), ("acqp", 20)]
# The generator's 0.1 Mvar, less the line's, leave 29.9 to a 50 MVA inverter.
LEFT_MW = np.sqrt(50**2 - 29.9**2)


@pytest.mark.parametrize(("method", "step_min"), AC_METHODS)
def test_a_site_gives_up_active_power_for_reactive_on_a_circle(case, method, step_min):
    wind = {"sites": [{"bus": 20, "capacity_mw": 60, "rating_mva": 50}], "profile": [1, 0.5]}
    wind["profile"] = {"values": wind["profile"], "step_min": 60}
    config = two_bus([1, 1], network=case, storage={}, wind=wind, time__step_min=step_min, **METHODS[method])
    result = sim.simulate(config)
    assert result.summary["fallback_steps"] == 0
    np.testing.assert_allclose(result.wind.p_mw.iloc[[0, -1]], [LEFT_MW, 30], atol=0.02)
    assert result.wind.q_mvar.iloc[0] == pytest.approx(29.9, abs=0.02)
    assert_lawful(result, config)


@pytest.mark.parametrize(("method", "step_min"), AC_METHODS)
def test_the_circle_limits_charge_and_discharge_alike(case, method, step_min):
    changes = {"storage__units__0__rating_mva": 50, "generators__price": [{"values": [20, 80], "step_min": 60}]}
    result = sim.simulate(two_bus([1, 1], network=case, time__step_min=step_min, **changes | METHODS[method]))
    np.testing.assert_allclose(result.steps.storage_mw.iloc[[0, -1]], [-LEFT_MW, LEFT_MW], atol=0.03)
    assert result.summary["cost"] == pytest.approx(10_000 - 60 * LEFT_MW, abs=2)


@pytest.mark.parametrize("bound", ["socp", "sdp"])
def test_the_bounds_know_the_circle(case, bound):
    changes = {"storage__units__0__rating_mva": 50, "generators__price": [{"values": [20, 80]}]}
    summary = sim.solve(two_bus([1, 1], network=case, controller__bound=bound, **changes)).summary
    assert summary["objective"] - 2 < summary["lower_bound"] <= summary["objective"] * (1 + 1e-7)


def test_a_dc_plan_keeps_to_the_rating_at_unity_power_factor():
    changes = {"storage__units__0__rating_mva": 30, "generators__price": [{"values": [20, 80]}]}
    result = sim.simulate(two_bus([1, 1], controller__method="dc", **changes))
    np.testing.assert_allclose(result.steps.storage_mw, [-30, 30], atol=1e-4)
    assert not result.storage.q_mvar.any()


def asking(**points):
    class Asking(RecedingHorizon):
        def decide(self, observation, forecast):
            decision = super().decide(observation, forecast)
            return replace(decision, set_points=decision.set_points.changed(**points))

    return Asking


def test_in_the_plant_reactive_power_gives_way_to_more_wind_and_stops_in_an_outage():
    wind = {"sites": [{"bus": 20, "capacity_mw": 60, "rating_mva": 50}], "profile": [0, 0.5, 0.8, 1]}
    outage = {"type": "storage_outage", "at_h": 3}
    config = two_bus([1] * 4, wind=wind, storage__units__0__rating_mva=13, events=[outage])
    controller = asking(wind_mvar=-35.0, wind_limit_mw=np.inf, storage_mw=np.array([5.0]), storage_mvar=20.0)
    result = sim.simulate(config, controller=controller)
    np.testing.assert_allclose(result.wind[["p_mw", "q_mvar"]], [[0, -35], [30, -35], [48, -14], [50, 0]], atol=1e-6)
    np.testing.assert_allclose(result.storage.q_mvar, [12, 12, 12, 0], atol=1e-6)
    assert_lawful(result, config)


def test_a_curtailed_site_gives_up_reactive_power_before_load_is_shed():
    """From (30, 40) it goes halfway along the chord to (50, 0)."""
    wind = {"sites": [{"bus": 20, "capacity_mw": 50, "rating_mva": 50}], "profile": 1}
    config = two_bus([1], storage={}, wind=wind, generators__table=[{"generator": 1, "p_max_mw": 60}])
    result = sim.simulate(config, controller=asking(wind_mvar=40.0, wind_limit_mw=10.0))
    np.testing.assert_allclose(result.wind[["p_mw", "q_mvar"]], [[40, 20]], atol=1e-4)
    assert result.summary["unserved_mwh"] == 0
    assert_lawful(result, config)


RATED = {"wind__sites__0__rating_mva": 85, "storage__units__0__rating_mva": 22, "storage__units__1__rating_mva": 10}


def test_under_scenarios_a_site_keeps_room_for_its_full_output():
    config = nine_bus(**RATED, time__duration_h=2, controller__method="scenario", forecast__wind={"model": "noise"})
    result = sim.simulate(config)
    assert result.summary["status"] == "ok" and result.storage.q_mvar.abs().max() > 1
    assert 0.1 < result.wind.q_mvar.abs().max() <= np.sqrt(85**2 - 80**2) + 1e-6
    assert_lawful(result, config)


def test_reactive_power_is_held_after_an_outage_and_lowers_the_cost_of_security():
    secure = {"security__outages__branches": "all", "load__scale": 0.8, "controller__horizon_h": 1}
    plain, rated = (sim.solve(nine_bus(**secure, **ratings)).summary for ratings in ({}, RATED))
    assert rated["status"] == "ok" and rated["objective"] < plain["objective"]


def test_merged_buses_keep_their_inverters(case):
    changes = {"storage__units__0__rating_mva": 50, "generators__price": [{"values": [20, 80]}]}
    summary = sim.solve(two_bus([1, 1], network=case, controller__merge_below_pu=1e-3, **changes)).summary
    assert summary["merged_buses"] == 1 and summary["cost"] == pytest.approx(10_000 - 60 * LEFT_MW, abs=2)


def test_wind_planning_refuses_a_rating_by_name():
    with pytest.raises(InputError, match="site W1 has a rating_mva"):
        plan_wind(nine_bus(**RATED))


def test_ratings_are_read_from_tables_and_placements_and_are_scaled(tmp_path):
    (tmp_path / "sites.csv").write_text("bus,capacity_mw,Rating (MVA),cost_per_mwh\n5,10,11,-3\n7,10,,\n")
    solar = {"sites": {"count": 1, "capacity_mw": 5, "rating_mva": 6}}
    sites = build_world(nine_bus(wind={"sites": tmp_path / "sites.csv", "scale": 2}, solar=solar)).wind
    np.testing.assert_array_equal([sites.rating_mva, sites.cost_per_mwh], [[22, np.nan, 6], [-3, 0, 0]])


def test_a_resumed_run_carries_on_with_its_reactive_power_and_spill(tmp_path):
    config, calls = nine_bus(**RATED, storage__units__1__inflow_mw=25, time__plant_step_min=30), []

    class Interrupted(RecedingHorizon):
        def decide(self, observation, forecast):
            calls.append(observation.now_h)
            if len(calls) == 4:
                raise KeyboardInterrupt
            return super().decide(observation, forecast)

    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, controller=Interrupted)
    resumed = sim.simulate(config, tmp_path, controller=Interrupted, resume=True)
    assert_same_tables(resumed, sim.simulate(config))
    assert resumed.summary["spilled_mwh"] > 1


def test_the_feeders_inverters_hold_its_voltage():
    hourly = {"time.step_min": 60}
    config = sim.load_config("feeder_day", hourly)
    result = sim.simulate(config)
    assert result.summary["status"] == "ok" and result.buses.vm_pu.between(0.95 - 1e-6, 1.05 + 1e-6).all()
    assert result.summary["storage_profit"] > 0
    assert_lawful(result, config)
    unrated = {f"solar.sites.{at}.rating_mva": None for at in range(3)} | {"storage.units.0.rating_mva": None}
    without = sim.simulate(config, overrides=unrated).summary
    assert without["unserved_mwh"] > 0.5


def test_the_audit_passes(tmp_path):
    sim.simulate(
        nine_bus(**RATED, storage__units__0__cycling_cost_per_mwh=1, wind__sites__0__cost_per_mwh=-5), tmp_path
    )
    assert audit_faults(tmp_path, "case9") == []
