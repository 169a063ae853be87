"""Net cost, baselines and paired differences."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sim
from studies.analysis.accounts import EnergyPrices, net_cost, savings
from studies.analysis.statistics import estimate
from tests.studies.small import NOISE, write_base


def test_end_of_day_energy_worked_by_hand():
    prices = EnergyPrices(pd.Series({"a": 50.0, "b": 60.0}), pd.Series({"a": 30.0, "b": 40.0}))
    storage = pd.DataFrame({"name": list("baba"), "initial_mwh": [5, 10, 6, 9], "energy_mwh": [6, 9, 8, 8]})
    assert prices.cost(storage) == 2 * 50 - 3 * 40


def test_savings_worked_by_hand():
    row = savings(cost=970, no_storage_cost=1000, foresight_cost=960)
    assert (row["saving"], row["saving_pct"], row["attained_pct"]) == (30, 3, 75)
    assert math.isnan(savings(1000, 1000, 1000 - 1e-6)["attained_pct"])
    assert math.isnan(savings(970, math.nan, 960)["saving"])


def test_emptying_the_store_does_not_look_like_a_saving(tmp_path):
    base = write_base(tmp_path)
    foresight = sim.solve(base, tmp_path / "foresight", foresight=True)
    greedy = sim.simulate(base, overrides={"controller.end_of_day": "penalty", "controller.gamma": 0})
    account = net_cost(greedy, EnergyPrices.closing(foresight))
    assert greedy.summary["cost"] < foresight.summary["cost"] < account["net_cost"]
    closing_price = foresight.buses.query("step == 5 and bus == 5")["price"].item()
    assert account["end_energy_cost"] == pytest.approx(80 / 0.9 * closing_price, rel=1e-4)


def test_shedding_load_does_not_look_like_a_saving(tmp_path):
    base = write_base(tmp_path, storage={})
    cut_off = [{"type": "branch_outage", "branch": row, "at_h": 5} for row in (2, 3)]
    whole, shed = sim.simulate(base), sim.simulate(base, overrides={"events": cut_off})
    assert shed.summary["cost"] < whole.summary["cost"]
    assert net_cost(shed)["net_cost"] == pytest.approx(shed.summary["cost"] + 10_000 * 90 * 1.3)


def test_a_row_is_the_run_and_the_baselines_that_a_user_would_make(swept):
    base = swept.folder.parent / "base.yaml"
    row = swept.runs.set_index(["variant", "seed"]).loc["noise, horizon 6 h, γ 10⁴", 2]
    weather = NOISE | {"seed": 2}
    own = sim.simulate(base, overrides=weather | {"controller.horizon_h": 6, "controller.gamma": 1e4})
    bare = sim.simulate(base, overrides=weather | {"storage.units": []})
    assert row["cost"] == pytest.approx(own.summary["cost"], rel=1e-9)
    assert row["no_storage_cost"] == pytest.approx(bare.summary["cost"], rel=1e-6)
    assert row["saving"] == pytest.approx(bare.summary["cost"] - own.summary["cost"], abs=0.5)


def test_seeing_the_whole_day_attains_all_of_the_saving_and_nothing_attains_more(swept):
    shares = swept.variants.set_index("variant")["attained_pct"]
    assert shares["perfect, horizon 6 h, γ schedule"] == pytest.approx(100, abs=0.01)
    assert shares["perfect, horizon 1 h, γ schedule"] < 90
    assert swept.runs["attained_pct"].max() < 100.01


def test_variants_meet_the_same_weather_and_seeds_do_not(swept):
    def first_forecasts(row):
        return sim.load_result(swept.folder / row["folder"]).plans.query("lead == 0")["load_mw"].to_numpy()

    noisy = swept.runs.query("case == 'noise'")
    forecasts = np.array([first_forecasts(row) for row in noisy.to_dict("records")]).reshape(4, 3, -1)
    np.testing.assert_allclose(forecasts, np.broadcast_to(forecasts[0], forecasts.shape))
    assert not np.allclose(forecasts[0, 0], forecasts[0, 1])


def test_differences_are_those_of_a_paired_t_test(swept):
    long, short = "noise, horizon 6 h, γ schedule", "noise, horizon 1 h, γ schedule"
    costs = swept.runs.pivot(index="seed", columns="variant", values="net_cost")
    expected = stats.ttest_rel(costs[long], costs[short]).confidence_interval(0.95)
    table = pd.read_parquet(swept.folder / "differences.parquet").set_index(["variant", "against", "measure"])
    row = table.loc[long, short, "net_cost"]
    assert (row["low"], row["high"]) == pytest.approx(tuple(expected))
    assert (row["factor"], row["pairs"]) == ("controller.horizon_h", 3)


def test_one_sample_claims_no_interval():
    single = estimate(pd.Series([3.0, math.nan]))
    assert (single.mean, single.samples) == (3, 1)
    assert math.isnan(single.low) and math.isnan(single.high)
