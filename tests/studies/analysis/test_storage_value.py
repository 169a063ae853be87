"""The marginal value of storage, against a linear program and against real runs with a small unit."""

import numpy as np
import pytest
from scipy.optimize import linprog
from typer.testing import CliRunner

import gridhorizon
from run_sim import app
from scenarios.config.sections.devices import StorageTraits
from studies.analysis.arbitrage import Market, best_profit
from tests.sim.days import hours_of, two_bus


@pytest.mark.parametrize("seed", range(3))
def test_the_profit_is_that_of_the_linear_program(seed):
    random = np.random.default_rng(seed)
    hours, price = random.choice([0.25, 1.0], 30), random.normal(20, 30, (30, 5))
    market = Market(hours, price, random.random(price.shape) > 0.1)
    unit = StorageTraits(charge_efficiency=0.8, min_soc=0.1, max_soc=0.7, initial_soc=0.3, cycling_cost_per_mwh=3)
    gain, both = np.tril(np.ones((30, 30))) @ np.hstack([np.diag(0.8 * hours), np.diag(-hours / 0.9)]), np.eye(30)
    expected = [
        -linprog(
            np.concatenate([hours * at_bus, -hours * (at_bus - 3)]),
            np.vstack([gain, -gain, np.hstack([both, both])]),
            np.concatenate([np.full(30, 0.4 * 5), np.full(30, 0.2 * 5), 2.0 * is_open]),
            gain[-1:],
            [0],
        ).fun
        for at_bus, is_open in zip(price.T, market.is_open.T, strict=True)
    ]
    np.testing.assert_allclose(best_profit(market, 2, 5, unit), expected, rtol=1e-7)


@pytest.mark.parametrize(("duration_h", "expected"), [(0.5, [8, 0, 16]), (2, [16, 16, 0])])
def test_by_hand_either_power_or_energy_binds_on_each_day(duration_h, expected, tmp_path):
    """Each day has one hour at 20 $/MWh and then one at 40. The rest are at 30, which a cycling cost makes useless."""
    day = [0.5, 1.5] + [1.0] * 22
    config = two_bus(day * 2, time__plant_step_min=30, storage={}, controller__horizon_h=1)
    result = gridhorizon.simulate(config, tmp_path / "run")
    traits = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0, "cycling_cost_per_mwh": 12}
    table = gridhorizon.storage_value(result.folder, duration_h, **traits)
    np.testing.assert_allclose(table[["value", "per_mw", "per_mwh"]], [expected] * 2, atol=1e-3)


def test_a_small_unit_saves_what_the_prices_say():
    profile = {"values": [0.5, 0.6, 1.0, 1.0], "step_min": 60}
    config = hours_of("pglib_opf_case5_pjm", 4, load__profile=profile, controller__shrink_horizon=True)
    bare = gridhorizon.simulate(config)
    table = gridhorizon.storage_value(bare, 2)
    assert table.value.iloc[0] > table.value.iloc[2] > table.value.iloc[-1]
    for bus, value in table[["bus", "value"]].iloc[[0, 2, -1]].itertuples(index=False):
        unit = {"storage.units": [{"bus": bus, "power_mw": 0.5, "energy_mwh": 1}]}
        run = gridhorizon.simulate(config, overrides=unit | {"controller.terminal": "value", "controller.horizon_h": 4})
        assert (bare.summary["total_cost"] - run.summary["total_cost"]) / 0.5 == pytest.approx(value, abs=0.05)


def test_the_command_line_shows_it(tmp_path):
    gridhorizon.simulate(two_bus([0.5, 1.5], storage={}), tmp_path / "run")
    shown = CliRunner().invoke(app, ["value", str(tmp_path / "run"), "--out", str(tmp_path / "new" / "all.csv")])
    assert "would earn $12 at any bus" in shown.output  # 0.81 MWh sold at 40, for 1 bought at 20
    assert (tmp_path / "new" / "all.csv").read_text().startswith("bus,value,per_mw,per_mwh")
    for wrong, cause in ((["--duration-h", "0"], "duration"), (["--set", "efficiency=1"], "efficiency")):
        refused = CliRunner().invoke(app, ["value", str(tmp_path / "run"), *wrong])
        assert refused.exit_code == 2 and cause in refused.output
