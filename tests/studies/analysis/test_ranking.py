"""Net benefit, ties, and the warnings about storage that loses money."""

import pandas as pd
import pytest

import gridhorizon
from sim.checking import describe_inputs
from studies.analysis.ranking import Ranking
from tests.sim.days import TWO_BUS, two_bus

# Prices are 20 $/MWh for two hours and then 40, but the first plans see only the cheap hours.
WEAK = {
    "network": TWO_BUS,
    "time": {"duration_h": 4, "step_min": 60},
    "load": {"profile": {"values": [0.5, 0.5, 1.5, 1.5], "step_min": 60}},
    "storage": {"units": [{"bus": 20, "power_mw": 10, "energy_mwh": 20}]},
    "controller": {"horizon_h": 1, "shrink_horizon": True, "start": "flat"},
}


def test_noise_and_insignificant_differences_are_ties():
    scores = pd.DataFrame({"a": [0.3] * 3, "b": [0.0] * 3, "unsure": [-9, 20, 4], "c": [3.0] * 3, "d": [50, 51, 52]})
    ranks = Ranking(1e6 + scores, 1e6 + scores.mean()).ranks(list(scores))
    assert list(ranks.items()) == [("a", 1), ("b", 1), ("unsure", 1), ("c", 4), ("d", 5)]


def test_the_capital_charge_is_an_annuity():
    capital = {"per_kw": 300, "per_kwh": 100, "life_years": 10, "discount_rate": 0.08}
    result = gridhorizon.solve(two_bus([1, 1], storage__capital_cost=capital))
    yearly = result.summary["capital_charge"] * 8760 / 2
    assert sum(yearly / 1.08**year for year in range(1, 11)) == pytest.approx(300 * 50e3 + 100 * 100e3)
    assert result.summary["total_cost"] == result.summary["cost"]


def test_a_capital_cost_chooses_among_sizes_that_save_the_same(tmp_path):
    """Moving x MW saves 20x − 0.2x² dollars, up to x = 50. The capital is $2 a MW for these two hours."""
    capital = {"per_kw": 87.6, "life_years": 10, "discount_rate": 0}
    study = {
        "base": two_bus([0.5, 1.5], storage__units__0__energy_mwh=400),
        "cases": [{"name": "free"}, {"name": "priced", "set": {"storage.capital_cost": capital}}],
        "vary": {"storage.units.0.power_mw": [20, 60, 100]},
    }
    sweep = gridhorizon.run_sweep(study, tmp_path, workers=1)
    assert sweep.variants["net_benefit"].tolist() == pytest.approx([320, 500, 500, 280, 380, 300], abs=0.01)
    assert sweep.variants["rank"].tolist() == [3, 1, 1, 3, 1, 2]
    assert "the best is battery power 60 MW, in a tie with battery power 100 MW" in sweep.answer
    assert not sweep.warnings and not sweep.losing


def test_a_weak_gamma_is_foretold_and_its_remedies_work():
    heard = []
    result = gridhorizon.simulate(gridhorizon.load_config(WEAK), warn=heard.append)
    assert len(heard) == 1 and "threshold of about 7,500" in heard[0]  # 5,000 × 30 $/MWh / 20 MWh
    assert ("Warning", heard[0]) in describe_inputs(gridhorizon.load_config(WEAK))
    (note,) = result.summary["notes"]
    assert "Storage loses money" in note and note.endswith("controller.terminal: value, or controller.gamma: 1e7.")
    for remedy in ("controller.terminal=value", "controller.gamma=1e7"):
        cured = gridhorizon.simulate(WEAK, overrides=[remedy], warn=heard.append).summary
        assert len(heard) == 1 and not cured["notes"] and cured["storage_profit"] > 50


def test_a_user_who_chose_the_schedule_hears_only_of_the_loss():
    heard = []
    result = gridhorizon.simulate(WEAK, overrides=["controller.gamma=schedule"], warn=heard.append)
    assert not heard and "Storage loses money" in result.summary["notes"][0]
    whole_day = gridhorizon.simulate(WEAK, overrides=["controller.horizon_h=4"], warn=heard.append)
    assert not heard and not whole_day.summary["notes"]


def test_a_sweep_warns_before_it_runs_and_in_its_answer(tmp_path):
    heard, study = [], {"base": WEAK, "vary": {"controller.horizon_h": [1, 4]}, "baselines": False}
    sweep = gridhorizon.run_sweep(study, tmp_path, workers=1, warn=heard.append)
    assert heard == sweep.warnings and len(heard) == 1 and sweep.losing == ["horizon 1 h"]
    assert "Storage loses money in 1 of 2 variants" in sweep.answer and "controller.terminal: value" in sweep.answer
