"""Each property of a storage unit, worked by hand on the lossless two-bus day with 100 MW of load."""

import numpy as np
import pytest

import sim
from grid.errors import InputError
from scenarios.world import build_world
from studies.analysis.accounts import net_cost
from tests.sim.days import assert_lawful, nine_bus, two_bus

METHODS = {
    "acqp": {},
    "as_published": {"controller__as_published": True, "controller__start": "socp"},
    **{name: {"controller__method": name} for name in ("dc", "slp", "global")},
}
# Every method at one step length, and the default method at another.
each_way = pytest.mark.parametrize(("method", "step_min"), [*((name, 60) for name in METHODS), ("acqp", 20)])


def day(prices, unit, method="acqp", step_min=60, **overrides):
    """Hourly prices, and a lossless 50 MW, 100 MWh unit that starts half full."""
    overrides |= {f"storage__units__0__{key}": value for key, value in unit.items()} | METHODS[method]
    tariff = [{"values": prices, "step_min": 60}]
    return two_bus([1] * len(prices), generators__price=tariff, time__step_min=step_min, **overrides)


def run(config, prices):
    """The result, and what storage saved."""
    result = sim.simulate(config)
    assert result.summary["status"] == "ok"
    assert_lawful(result, config)
    return result, 100 * sum(prices) - result.summary["total_cost"]


def hourly(result, column):
    per_hour = round(1 / result.summary["step_h"])
    values = result.storage[column].to_numpy().reshape(-1, per_hour)
    return values[:, -1] if column == "energy_mwh" else values.mean(axis=1)


@each_way
def test_it_cycles_between_its_least_and_greatest_state_of_charge(method, step_min):
    prices = [20, 80, 30]
    result, saved = run(day(prices, {"min_soc": 0.3, "max_soc": 0.75}, method, step_min), prices)
    np.testing.assert_allclose(hourly(result, "energy_mwh"), [75, 30, 50], atol=0.01)
    assert saved == pytest.approx(45 * 80 - 25 * 20 - 20 * 30, abs=0.2)


@each_way
def test_charge_and_discharge_have_their_own_ratings(method, step_min):
    prices = [20, 80, 70, 30]
    result, saved = run(day(prices, {"charge_power_mw": 40, "discharge_power_mw": 60}, method, step_min), prices)
    np.testing.assert_allclose(hourly(result, "energy_mwh"), [90, 30, 10, 50], atol=0.01)
    assert saved == pytest.approx(60 * 80 + 20 * 70 - 40 * 20 - 40 * 30, abs=0.2)


@each_way
def test_self_discharge_is_made_up_at_the_last_moment(method, step_min):
    """The unit cannot discharge, so 50 MWh decay for two hours and are topped up in the last step."""
    unit = {"self_discharge_per_h": 0.1, "discharge_power_mw": 0}
    result, saved = run(day([20, 20], unit, method, step_min), [20, 20])
    np.testing.assert_allclose(hourly(result, "energy_mwh"), [45, 50], atol=0.01)
    assert saved == pytest.approx(-20 * (50 - 50 * 0.9**2), abs=0.2)


@each_way
def test_it_cycles_only_where_the_spread_pays_for_the_wear(method, step_min):
    """The 50 MWh that it buys at 20 give 40 at the bus, so they cost 25 a MWh, and 35 with wear."""
    unit = {"cycling_cost_per_mwh": 10, "discharge_efficiency": 0.8}
    result, saved = run(day([20, 36], unit, method, step_min), [20, 36])
    assert (result.summary["cycling_cost"], result.summary["cost"]) == pytest.approx((400, 150 * 20 + 60 * 36), abs=0.2)
    assert saved == pytest.approx(40, abs=0.2)
    assert run(day([20, 34], unit, method, step_min), [20, 34])[0].summary["storage_discharged_mwh"] < 0.01


@each_way
def test_a_reservoir_holds_water_for_the_peak_and_spills_only_when_full(method, step_min):
    """Generating would cost money for two hours, in which 80 MWh flow into 50 MWh of room."""
    prices, unit = [-5, -5, 80, 30], {"charge_power_mw": 0, "power_mw": 70, "inflow_mw": 40}
    result, saved = run(day(prices, unit, method, step_min), prices)
    np.testing.assert_allclose(hourly(result, "energy_mwh"), [90, 100, 70, 50], atol=0.01)
    np.testing.assert_allclose(hourly(result, "spill_mw"), [0, 30, 0, 0], atol=0.01)
    assert saved == pytest.approx(70 * 80 + 60 * 30, abs=0.2)
    assert (result.summary["inflow_mwh"], result.summary["spilled_mwh"]) == pytest.approx((160, 30), abs=0.01)


@pytest.mark.parametrize("terminal", ["gamma", "value", "equal", "at_least"])
def test_a_short_horizon_wastes_no_water_and_ends_the_day_where_it_began(terminal):
    unit = {"charge_power_mw": 0, "inflow_mw": 10, "self_discharge_per_h": 0.02, "min_soc": 0.2}
    changes = {"controller__horizon_h": 1, "controller__terminal": terminal, "storage__inflow_profile": [2, 0, 0, 1, 3]}
    result, _ = run(day([50, 60, 80, 30, 20], unit, **changes), [0])
    assert result.summary["spilled_mwh"] < 1e-3 and result.summary["final_energy_mwh"] == pytest.approx(50, abs=1e-3)
    assert result.storage.energy_mwh.min() > 20 - 1e-3


def test_the_look_ahead_finds_the_best_day_despite_leaks_and_wear():
    unit = {"self_discharge_per_h": 0.1, "cycling_cost_per_mwh": 4, "min_soc": 0.1, "max_soc": 0.9}
    config = day([20, 25, 21, 80, 70, 30], unit, controller__horizon_h=1, controller__terminal="value")
    best = sim.solve(config, foresight=True).summary["total_cost"]
    assert sim.simulate(config).summary["total_cost"] == pytest.approx(best, rel=1e-6)


def test_a_unit_that_leaked_below_its_minimum_in_an_outage_charges_back_and_does_not_discharge():
    unit = {"min_soc": 0.5, "self_discharge_per_h": 0.2, "power_mw": 20}
    outage = {"type": "storage_outage", "at_h": 0, "duration_h": 2}
    result, _ = run(day([20, 20, 90, 90, 20], unit, events=[outage], controller__horizon_h=2), [0])
    np.testing.assert_allclose(result.storage.energy_mwh, [40, 32, 45.6, 50, 50], atol=1e-3)


def test_a_target_outside_the_limits_is_brought_within_them():
    changes = {"controller__terminal": "equal", "controller__target": 1.0, "controller__end_of_day": "penalty"}
    assert sim.solve(day([20, 80], {"max_soc": 0.8}, **changes)).summary["final_energy_mwh"] == pytest.approx(80)


def test_energy_left_over_is_worth_its_price_less_wear_and_a_reservoir_buys_none_back(tmp_path):
    unit = {"cycling_cost_per_mwh": 10, "discharge_efficiency": 0.8, "charge_power_mw": 0}
    result = sim.simulate(day([30, 30], unit, controller__end_of_day="penalty"), tmp_path / "run")
    assert net_cost(result) == pytest.approx({"end_energy_cost": 50 * 0.8 * 20, "net_cost": 6000}, abs=0.01)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("time_h,S2\n0,1.5\n3,0\n", [[4, 1.5], [4, 0]]),
        ("time_h,S1 (%),S3 (%)\n0,50,1\n3,200,1\n", [[2, 0], [8, 0]]),
        ("time_h,inflow_mwh\n0,30\n3,60\n", [[10, 0], [20, 0]]),
    ],
)
def test_a_table_of_inflow_goes_to_the_units_that_it_names(tmp_path, table, expected):
    (tmp_path / "inflow.csv").write_text(table)
    changes = {"storage__inflow_profile": tmp_path / "inflow.csv", "storage__units__0__inflow_mw": 4}
    world = build_world(nine_bus(**changes, controller__shrink_horizon=True))
    np.testing.assert_allclose(world.inflow_mw(np.array([0, 3, 6])), expected)


def test_the_keys_mean_the_same_in_a_list_a_table_and_a_placement(tmp_path):
    keys = {"power_mw": 20, "energy_mwh": 50, "charge_power_mw": 0, "discharge_power_mw": 15, "min_soc": 0.1}
    keys |= {"max_soc": 0.9, "self_discharge_per_h": 0.01, "cycling_cost_per_mwh": 2, "inflow_mw": 3}
    (tmp_path / "units.csv").write_text(f"bus,{','.join(keys)}\n5,{','.join(map(str, keys.values()))}\n")
    for units in ([keys | {"bus": 5}], tmp_path / "units.csv", keys | {"count": 1, "buses": [5]}):
        world = build_world(nine_bus(storage={"units": units, "scale": 2}))
        fleet = world.storage
        found = fleet.most_charge_mw, fleet.most_discharge_mw, fleet.least_mwh, fleet.most_mwh, fleet.retention(1)
        found += fleet.cycling_cost_per_mwh, world.inflow_mw(np.array([0, 1]))[0]
        np.testing.assert_allclose(np.ravel(found), [0, 30, 10, 90, 0.99, 2, 3])


@pytest.mark.parametrize(
    ("unit", "words"),
    [
        ({"min_soc": 0.6}, "initial_soc is 0.5; give one between min_soc"),
        ({"min_soc": 0.6, "max_soc": 0.4}, r"min_soc \(0.6\) is above max_soc"),
        ({"self_discharge_per_h": 1}, "self_discharge_per_h"),
        ({"cycling_cost_per_mwh": -1}, "cycling_cost_per_mwh"),
    ],
)
def test_impossible_units_are_refused(unit, words):
    with pytest.raises(InputError, match=words):
        day([20], unit)


def test_a_unit_that_can_never_refill_is_pointed_out():
    assert any(
        "cannot charge and has no inflow" in note for note in build_world(day([20], {"charge_power_mw": 0})).notes
    )
