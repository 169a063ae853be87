"""On two buses with a 100 MW generator at 10 $/MWh and one at 30 $/MWh, and on nine-bus days."""

import numpy as np
import pytest
from scipy.optimize import linprog

import sim
from controllers import RecedingHorizon
from tests.sim.days import assert_lawful, assert_same_tables, nine_bus, two_bus
from tests.sim.output.test_durability import stop_at

CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [10 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 20 2 100 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [10 0 0 99 -99 1 100 1 100 0; 20 0 0 99 -99 1 100 1 100 0];
mpc.branch = [10 20 0 0.01 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair.m").write_text(CASE)

    def build(profile, *products, **overrides):
        named = [{"name": f"R{at + 1}"} | product for at, product in enumerate(products)]
        own = {"network": str(tmp_path / "pair.m"), "storage": {}, "reserves__products": named}
        return two_bus(profile, **own | overrides)

    return build


@pytest.mark.parametrize("method", ["acqp", "dc", "slp", "global"])
@pytest.mark.parametrize("step_min", [60, 20])
def test_the_price_of_reserve_is_the_profit_that_its_holder_forgoes(pair, method, step_min):
    """The cheap generator backs down to 70 MW, and each MW of that costs 20 $/h, and 2 $/h for its offer."""
    product = {"requirement_mw": 30, "areas": 1, "cost_per_mwh": 2}
    config = pair([1.2], product, controller__method=method, time__step_min=step_min)
    for result in (sim.simulate(config), sim.solve(config)):
        assert result.summary["status"] == "ok"
        assert result.summary["cost"] == pytest.approx(700 + 1500, rel=1e-4)
        assert result.summary["total_cost"] == pytest.approx(2200 + 60, rel=1e-4)
        np.testing.assert_allclose(result.reserves[["award_mw", "price"]], [[30, 22]] * (60 // step_min), atol=0.01)
        assert set(result.reserve_awards.name) == {"1"}
        assert result.reserve_awards.revenue.sum() == pytest.approx(30 * 22, rel=1e-3)


def test_down_reserve_keeps_an_expensive_generator_above_its_minimum(pair):
    product = {"direction": "down", "load_fraction": 0.25, "eligible": [2]}
    result = sim.simulate(pair([0.8], product))
    np.testing.assert_allclose(result.generators.p_mw, [60, 20], atol=1e-3)
    assert result.reserves.price[0] == pytest.approx(20, abs=1e-3)


def test_reserve_is_given_up_before_load_and_its_shortfall_is_priced(pair):
    result = sim.simulate(pair([1.0, 1.9], {"requirement_mw": [30, 40], "shortfall_price": 500}))
    np.testing.assert_allclose(result.reserves[["shortfall_mw", "price"]], [[0, 0], [30, 500]], atol=1e-3)
    assert result.buses.price.iloc[-1] == pytest.approx(530, abs=0.01)
    assert result.summary["reserve_shortfall_cost"] == pytest.approx(15_000, rel=1e-5)
    assert result.summary["status"] == "degraded"
    assert "30.0 MWh of reserve was lacking" in result.summary["message"]


def test_faster_products_count_towards_a_slower_ones_ramp(pair):
    """At 1 MW a minute, the expensive generator holds 10 MW in all, so the cheap one must hold the other 6 MW."""
    products = {"requirement_mw": 4, "response_min": 5}, {"requirement_mw": 12, "response_min": 10}
    result = sim.simulate(pair([1.2], *products, generators__ramp_mw_per_h=60))
    np.testing.assert_allclose(result.generators.p_mw, [94, 26], atol=1e-3)


@pytest.mark.parametrize(("direction", "most_mw"), [("up", 20 * 0.8 / 2), ("down", 80 / 0.9 / 2)])
def test_storage_holds_only_what_its_energy_can_sustain(pair, direction, most_mw):
    unit = {"bus": 20, "power_mw": 50, "energy_mwh": 100, "initial_soc": 0.2, "discharge_efficiency": 0.8}
    product = {"direction": direction, "requirement_mw": 60, "eligible": "storage", "sustain_min": 120}
    result = sim.simulate(pair([0.5], product, storage={"units": [unit]}))
    assert result.reserves.award_mw[0] == pytest.approx(most_mw, abs=1e-3)


def test_a_full_reservoir_spills_to_keep_room_for_down_reserve(pair):
    unit = {"bus": 20, "power_mw": 20, "energy_mwh": 100, "initial_soc": 0.9, "inflow_mw": 60, "charge_efficiency": 1}
    product = {"direction": "down", "requirement_mw": 10, "eligible": "storage"}
    result = sim.simulate(pair([0.5] * 3, product, storage={"units": [unit]}, controller__end_of_day="penalty"))
    assert result.summary["status"] == "ok"
    assert result.storage.energy_mwh.max() <= 90 + 1e-3


def test_commitment_starts_a_unit_for_a_day_ahead_product(pair):
    """The first generator could serve the 80 MW alone, but not with 30 MW to spare."""
    table = [{"generator": 2, "p_min_mw": 10, "initial_h": -5}]
    keys = {"generators__table": table, "unit_commitment": True}
    alone, both = (sim.simulate(pair([0.8], {"day_ahead_mw": mw}, **keys)) for mw in (15, 30))
    np.testing.assert_allclose([alone.generators.p_mw, both.generators.p_mw], [[80, 0], [70, 10]], atol=1e-3)
    assert both.reserves.requirement_mw[0] == 0


def test_a_site_is_curtailed_to_hold_reserve(pair):
    wind = {"sites": [{"name": "Hill", "bus": 20, "capacity_mw": 40}], "profile": 1}
    result = sim.simulate(pair([1.0], {"requirement_mw": 15, "eligible": [{"site": "Hill"}]}, wind=wind))
    assert (result.wind.p_mw[0], result.reserves.price[0]) == pytest.approx((25, 10), abs=1e-3)


@pytest.mark.parametrize("as_in_a_large_fleet", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_two_products_agree_with_a_linear_program(pair, seed, as_in_a_large_fleet, monkeypatch):
    if as_in_a_large_fleet:
        monkeypatch.setattr("opf.acqp.local_rows._WORTHWHILE", 0)
    rng = np.random.default_rng(seed)
    load, up, down, most, asks = rng.uniform(60, 190), *rng.uniform(20, 70, 3), rng.uniform(0, 30, 4)
    # The variables are the two outputs, the up awards, the down awards and the two shortfalls.
    eye, none = np.eye(2), np.zeros((2, 2))
    best = linprog(
        [10, 30, *asks, 200, 200],
        np.block([[eye, eye, none, none], [-eye, none, eye, none]]),
        [100, 100, 0, 0],
        [[1, 1, 0, 0, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0, 1, 0], [0, 0, 0, 0, 1, 1, 0, 1]],
        [load, up, down],
        [(0, 100)] * 2 + [(0, most)] * 4 + [(0, None)] * 2,
    )
    products = [
        {"direction": direction, "requirement_mw": mw, "shortfall_price": 200}
        | {"eligible": [{"generator": row + 1, "cost_per_mwh": ask, "max_mw": most} for row, ask in enumerate(prices)]}
        for direction, mw, prices in (("up", up, asks[:2]), ("down", down, asks[2:]))
    ]
    result = sim.simulate(pair([load / 100], *products))
    assert result.summary["total_cost"] == pytest.approx(best.fun, rel=1e-5)
    np.testing.assert_allclose(result.reserves.price, best.eqlin.marginals[1:], atol=0.01)


def test_a_requirement_is_read_from_the_column_that_has_its_name(pair, tmp_path):
    (tmp_path / "needs.csv").write_text("time_h,R2,R1\n0,1,1.5\n1,2,0\n")
    products = [{"requirement_mw": str(tmp_path / "needs.csv")}] * 2
    result = sim.simulate(pair([1, 1], *products, reserves__scale=2))
    np.testing.assert_allclose(result.reserves.requirement_mw, [3, 2, 0, 4], atol=1e-3)


def test_a_controller_that_awards_nothing_lacks_all_of_it(pair):
    class NoReserve(RecedingHorizon):
        def problem(self, observation, forecast):
            return super().problem(observation, forecast).changed(reserves=None)

    result = sim.simulate(pair([1], {"requirement_mw": 30}), controller=NoReserve)
    assert result.summary["reserve_shortfall_mwh"] == pytest.approx(30)


PRODUCTS = [
    {"name": "spin", "load_fraction": 0.2, "response_min": 10, "cost_per_mwh": 1},
    {"name": "down", "direction": "down", "requirement_mw": 30, "eligible": ["generators", "wind", "storage"]},
]


@pytest.mark.parametrize(
    "more",
    [
        {"time__plant_step_min": 20, "forecast__load": {"model": "noise", "sigma": 0.05}},
        {"events": [{"type": "generator_outage", "generator": 3, "at_h": 1.5, "duration_h": 2}]},
        {"security__outages": {"branches": [2]}, "time__duration_h": 2},
        {"controller__method": "scenario", "time__duration_h": 2},
        {"controller__merge_below_pu": 0.058, "controller__bound": "socp", "time__duration_h": 2},
    ],
)
def test_reserves_are_held_in_a_disturbed_day(more):
    config = nine_bus(reserves__products=PRODUCTS, generators__ramp_mw_per_h=300, **more)
    result = sim.simulate(config)
    assert_lawful(result, config)
    assert result.summary["reserve_shortfall_mwh"] == 0
    held = result.reserve_awards.query("kind == 'generator'").astype({"name": int})
    running = result.generators.set_index(["step", "generator"]).in_service
    assert running[list(zip(held.step, held.name, strict=True))].all()
    assert held.query("product == 'spin'").award_mw.max() <= 50 + 1e-3


def test_a_resumed_run_holds_the_same_reserves(tmp_path):
    config = nine_bus(reserves__products=PRODUCTS, forecast__model="noise", time__plant_step_min=30)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(4))
    resumed, unbroken = sim.simulate(config, tmp_path, resume=True), sim.simulate(config)
    assert_same_tables(resumed, unbroken)
    assert resumed.reserve_awards.equals(unbroken.reserve_awards)


@pytest.mark.parametrize(
    ("product", "words"),
    [
        ({"areas": 7}, "no area 7"),
        ({"eligible": [3]}, "no generator 3"),
        ({"eligible": [{"site": "Hil"}]}, "no wind or solar site Hil"),
        ({"eligible": [2], "areas": [1]}, "outside the product's areas"),
        ({"requirement_mw": -5}, "requirement_mw"),
    ],
)
def test_a_faulty_product_is_refused(pair, product, words):
    with pytest.raises(sim.InputError, match=words):
        sim.simulate(pair([1], {"requirement_mw": 5} | product))
