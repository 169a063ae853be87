"""Price parts, shadow prices and settlement, against finite differences of the cost and sums over the tables."""

from dataclasses import replace

import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from tests.sim.days import hours_of, nine_bus, two_bus

CONGESTED = "pglib_opf_case5_pjm"  # branch 6, from bus 4 to bus 5, is at its 240 MVA


def one_step(network, step_min=60, **overrides):
    hours = step_min / 60
    time = {"time__step_min": step_min, "time__duration_h": hours, "controller__horizon_h": hours}
    return sim.solve(hours_of(network, 1, **time, **overrides))


def slope(cost_at, change):
    return (cost_at(change) - cost_at(-change)) / (2 * change)


@pytest.mark.parametrize("step_min", [60, 15])
@pytest.mark.parametrize("method", ["acqp", "dc", "slp"])
def test_prices_are_slopes_of_the_cost(method, step_min):
    def hourly_cost(wind_mw=0.0, rating_mva=0.0):
        wind = {"sites": [{"bus": 2, "capacity_mw": 10 + wind_mw}], "profile": 1}
        scale = {"limits__branch_rating_scale": 1 + rating_mva / 240}
        result = one_step(CONGESTED, step_min, controller__method=method, wind=wind, **scale)
        return result, result.summary["objective"] * 60 / step_min

    result, _ = hourly_cost()
    price, branches = result.buses.set_index("bus").price[2], result.branches
    tolerance = 5e-3 if method == "slp" else 1e-4
    assert price == pytest.approx(-slope(lambda mw: hourly_cost(wind_mw=mw)[1], 0.5), rel=tolerance)
    binding = branches[branches.shadow_price > 1e-3]
    assert binding[["branch", "from_bus", "to_bus"]].to_numpy().tolist() == [[6, 4, 5]]
    saved = -slope(lambda mva: hourly_cost(rating_mva=mva)[1], 0.5)
    assert binding.shadow_price.item() == pytest.approx(saved, rel=tolerance)


@pytest.mark.parametrize("model", ["acqp", "dc"])
def test_a_rating_that_binds_only_after_an_outage_has_a_shadow_price(model):
    def secure(scale):
        outages = {"security__outages__branches": [3], "limits__branch_rating_scale": 1.3 + scale}
        return one_step(CONGESTED, controller__method=model, **outages)

    result, ratings = secure(0), np.array([400, 426, 426, 426, 426, 240])
    assert result.branches.loading_pct.max() < 99
    saved = -slope(lambda scale: secure(scale).summary["objective"], 1e-3)
    assert saved > 100 and result.branches.shadow_price @ ratings == pytest.approx(saved, rel=1e-3)
    assert result.buses.loss_price.any() == (model != "dc")


def test_without_binding_limits_prices_differ_by_losses_alone():
    buses = one_step("case14", generators__table=[{"generator": 1, "q_min_mvar": -100}]).buses
    assert abs(buses.congestion_price).max() < 1e-3 and np.ptp(buses.loss_price) > 3
    np.testing.assert_allclose(buses.energy_price, np.average(buses.price, weights=buses.load_mw))


def test_the_loss_part_of_a_feeder_is_the_slope_of_its_losses():
    def import_mw(bus, mw):
        wind = {"sites": [{"bus": bus, "capacity_mw": 0.01 + mw}], "profile": 1}
        return one_step("case33bw", wind=wind)

    buses = import_mw(18, 0).buses.set_index("bus")
    uncongested = buses.energy_price + buses.loss_price
    needed = -slope(lambda mw: import_mw(18, mw).steps.generation_mw[0], 0.005)
    assert needed > 1.1 and uncongested[18] / uncongested[1] == pytest.approx(needed, rel=1e-4)


def test_dc_prices_have_no_loss_part_and_the_rent_is_that_of_the_ratings():
    result = one_step(CONGESTED, controller__method="dc")
    assert not result.buses.loss_price.any()
    assert result.summary["congestion_rent"] == pytest.approx(240 * result.branches.shadow_price[5], rel=0.01)


def test_each_island_has_its_own_energy_price_and_a_dead_bus_that_of_lost_load():
    # Bus 5 is cut off, and generator 1 is left with bus 4 and the load of bus 9.
    events = [{"type": "branch_outage", "branch": branch, "at_h": 0} for branch in (2, 3, 8)]
    buses = sim.simulate(hours_of("case9", 1, events=events)).buses.set_index("bus")
    assert buses.loc[5, ["energy_price", "congestion_price", "loss_price"]].tolist() == [10_000, 0, 0]
    for load, island in ((9, [1, 4, 9]), (7, [2, 3, 6, 7, 8])):
        np.testing.assert_allclose(buses.energy_price[island], buses.price[load])
    assert abs(buses.energy_price[9] - buses.energy_price[7]) > 10 and buses.loss_price[1] < -0.1


@pytest.mark.parametrize("step_min", [60, 30])
def test_settlement_worked_by_hand(step_min):
    """The unit can move only 10 MW, so the generator makes 60 and 140 MW, at prices of 22 and 38 $/MWh."""
    rates = [{"generator": 1, "emissions_t_per_mwh": 0.4}]
    config = two_bus([0.5, 1.5], time__step_min=step_min, storage__units__0__power_mw=10, generators__table=rates)
    result = sim.simulate(config)
    expected = {
        "load_payment": 22 * 50 + 38 * 150,
        "generator_revenue": 22 * 60 + 38 * 140,
        "generator_profit": 0.1 * (60**2 + 140**2),
        "storage_profit": 10 * (38 - 22),
        "congestion_rent": 0,
        "loss_rent": 0,
        "emissions_t": 0.4 * 200,
    }
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("method", ["acqp", "dc"])
def test_settlement_adds_up(method):
    changes = {"forecast__model": "noise", "time__plant_step_min": 30, "limits__branch_rating_scale": 0.45}
    flexible = {"loads": [{"bus": 5, "curtail_mw": 10, "curtail_price_per_mwh": 20}]}
    solar = {"sites": [{"bus": 9, "capacity_mw": 20}], "profile": 0.5}
    result = sim.simulate(nine_bus(controller__method=method, flexible_demand=flexible, solar=solar, **changes))
    buses, steps, summary = result.buses.set_index(["step", "bus"]), result.steps, result.summary
    np.testing.assert_allclose(buses.energy_price + buses.congestion_price + buses.loss_price, buses.price)

    def by_step(values, table):
        return (0.5 * values).groupby(table.step.to_numpy()).sum().to_numpy()

    def price(table, bus="bus", part="price"):
        return buses[part].loc[list(zip(table.step, table[bus], strict=True))].to_numpy()

    paid = by_step(buses.price * (buses.load_mw - buses.unserved_mw), result.buses)
    np.testing.assert_allclose(steps.load_payment, paid)
    generators, wind, storage, lines = result.generators, result.wind, result.storage, result.branches
    sellers = (generators, generators.p_mw), (wind, wind.p_mw), (storage, storage.discharge_mw - storage.charge_mw)
    for table, sold_mw in sellers:
        np.testing.assert_allclose(table.revenue, 0.5 * price(table) * sold_mw)
    np.testing.assert_allclose(generators.groupby("step").cost.sum(), steps.cost)

    def branch_rent(part):
        ends = price(lines, "from_bus", part) * lines.p_from_mw + price(lines, "to_bus", part) * lines.p_to_mw
        return -by_step(ends, lines)

    np.testing.assert_allclose(steps.congestion_rent, branch_rent("congestion_price"), atol=0.05)
    np.testing.assert_allclose(steps.congestion_rent + steps.loss_rent, branch_rent("price"), atol=0.05)
    earned = sum(table.revenue.sum() for table, _ in sellers)
    assert summary["congestion_rent"] > 100 and summary["emissions_t"] is None
    assert summary["load_payment"] == pytest.approx(earned + summary["congestion_rent"] + summary["loss_rent"])
    assert summary["generator_profit"] == pytest.approx(generators.profit.sum())


def test_without_prices_only_the_costs_are_known():
    class Unpriced(RecedingHorizon):
        def decide(self, observation, forecast):
            return replace(super().decide(observation, forecast), prices=None)

    result = sim.simulate(two_bus([1]), controller=Unpriced)
    assert result.summary["load_payment"] is None and result.generators.revenue.isna().all()
    assert result.generators.cost.sum() == pytest.approx(2000)


def test_a_unit_s_profit_counts_its_wear_and_its_reserve():
    product = {"name": "spin", "requirement_mw": 200, "shortfall_price": 7}
    config = two_bus([0.5, 1.5], storage__units__0__cycling_cost_per_mwh=2, reserves={"products": [product]})
    result = sim.simulate(config, overrides={"generators.table": [{"generator": 1, "p_max_mw": 200}]})
    units, awards = result.storage, result.reserve_awards
    assert units.reserve_revenue.sum() == pytest.approx(awards.query("kind == 'storage'").revenue.sum())
    assert units.reserve_revenue.sum() > 10 and units.cycling_cost.sum() == pytest.approx(2 * units.discharge_mw.sum())
    earned = units.revenue + units.reserve_revenue - units.cycling_cost - units.reserve_cost
    assert result.summary["storage_profit"] == pytest.approx(earned.sum())
