"""Prices over time, on the lossless two-bus day."""

import numpy as np
import pytest

import sim
from sim.checking import describe_inputs
from tests.sim.days import nine_bus, two_bus

TARIFF = [{"values": [20, 80], "step_min": 60}]


@pytest.mark.parametrize("method", ["acqp", "dc", "slp", "global"])
@pytest.mark.parametrize("step_min", [60, 20])
def test_a_battery_buys_at_the_low_price_and_sells_at_the_high(method, step_min):
    config = two_bus([1, 1], generators__price=TARIFF, time__step_min=step_min, controller__method=method)
    result = sim.simulate(config)
    assert result.summary["cost"] == pytest.approx(150 * 20 + 50 * 80, rel=1e-5)
    assert sim.solve(config, foresight=True).summary["cost"] == pytest.approx(7000, rel=1e-5)
    if method == "acqp":
        np.testing.assert_allclose(result.buses.price, np.repeat([20, 80], len(result.buses) // 2), atol=1e-3)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("G1", "-10 80"),
        ("G1 ($/MWh)", "-10 80"),
        ("gen_1_usd_per_mwh", "-10 80"),
        ("Generator 1 [EUR/kWh]", "-0.01 0.08"),
        ("G1 (ct/kWh)", "-1 8"),
        ("Day-ahead price (€/MWh)", "-10 80"),
    ],
)
def test_a_table_of_prices_is_read_in_its_unit(tmp_path, header, cells):
    path = tmp_path / "prices.csv"
    path.write_text(f"time_h,{header}\n" + "".join(f"{h},{cell}\n" for h, cell in enumerate(cells.split())), "utf-8")
    config = two_bus([1, 1], storage={}, generators__price=path)
    np.testing.assert_allclose(sim.simulate(config).steps.cost, [-1000, 8000], rtol=1e-6)
    assert any("generators.price" in text and "$/MWh" in text for _, text in describe_inputs(config))


def test_columns_go_to_their_own_generators_and_the_others_keep_their_curves(tmp_path):
    (tmp_path / "prices.csv").write_text("time_h,G3,G1\n0,7,300\n1,7,300\n")
    config = nine_bus(generators__price=tmp_path / "prices.csv", time__duration_h=1, controller__horizon_h=1)
    result = sim.simulate(config)
    p = result.generators.p_mw.to_numpy()
    assert result.summary["cost"] == pytest.approx(300 * p[0] + 0.085 * p[1] ** 2 + 1.2 * p[1] + 600 + 7 * p[2])
    assert p[0] == pytest.approx(10, abs=1e-3)


def test_factors_scale_the_generators_own_curve(tmp_path):
    (tmp_path / "fuel.csv").write_text("time_h,G1 (%)\n0,100\n1,150\n")
    result = sim.simulate(two_bus([1, 1], storage={}, generators__price=tmp_path / "fuel.csv"))
    np.testing.assert_allclose(result.steps.cost, [2000, 3000], rtol=1e-6)


@pytest.mark.parametrize(("export", "earned"), [(None, 20), ([{"values": [5]}], 5), ([{"values": [50]}], 20)])
def test_export_earns_its_own_price_but_no_more_than_import_costs(export, earned):
    generators = {"price": TARIFF, "export_price": export, "table": [{"generator": 1, "p_min_mw": -100}]}
    wind = {"sites": [{"bus": 20, "capacity_mw": 130}], "profile": [1, 0]}
    result = sim.simulate(two_bus([1, 1], storage={}, wind=wind, generators=generators))
    np.testing.assert_allclose(result.steps.cost, [-30 * earned, 8000], rtol=1e-5)


def test_the_plan_follows_the_forecast_and_the_run_pays_the_true_price():
    wrong = {"price": {"profile": [{"values": [80, 20]}]}}
    result = sim.simulate(two_bus([1, 1], generators__price=TARIFF, forecast=wrong))
    assert result.summary["cost"] == pytest.approx(50 * 20 + 150 * 80, rel=1e-6)
    assert result.plans.cost[0] == pytest.approx(50 * 80, rel=1e-6)


def test_every_forecast_model_and_the_users_own_apply_to_prices():
    def planned(model=None, **own):
        config = two_bus([1, 1], storage={}, generators__price=TARIFF, forecast={"price": {"model": model}})
        return sim.simulate(config, **own).plans.query("step == 0").cost.to_numpy() / 100

    np.testing.assert_allclose(planned("persistence"), [20, 20], rtol=1e-6)
    np.testing.assert_allclose(planned("bias"), [21, 84], rtol=1e-6)
    np.testing.assert_allclose(planned(price_forecast=lambda _, edges, past: 1 + edges[1:, None]), [2, 3], rtol=1e-5)
    assert 1e-4 < abs(planned("noise") / [20, 80] - 1).max() < 0.3


def test_a_price_that_changes_within_a_step_is_paid_at_its_mean():
    config = two_bus([1], storage={}, generators__price=[{"values": [10, 30, 80], "step_min": 20}])
    assert sim.simulate(config).summary["cost"] == pytest.approx(4000)


@pytest.mark.parametrize(
    ("generators", "cause"),
    [
        ({"price": [{"generator": 2, "values": [1]}]}, "generator 2 is unknown"),
        ({"price": [{"values": [1, 2], "step_min": 10}]}, "cover 0.333333 of 2 hours"),
        ({"export_price": TARIFF}, "generators that have a generators.price"),
    ],
)
def test_prices_that_cannot_be_used_are_refused(generators, cause):
    with pytest.raises(sim.InputError, match=cause):
        sim.simulate(two_bus([1, 1], generators=generators))
