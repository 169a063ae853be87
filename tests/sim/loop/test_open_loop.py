import numpy as np
import pandas as pd
import pytest

import sim
from tests.shared import audit_faults, shared_path
from tests.sim.days import TABLES, assert_lawful, nine_bus, two_bus


@pytest.mark.parametrize(
    ("instance", "case"), [("rts24_48", "case24_ieee_rts"), ("ieee118_24", "pglib_opf_case118_ieee")]
)
def test_reference_optima(tmp_path, instance, case):
    optimum = pd.read_csv(shared_path("reference/optima.csv"), index_col=0).objective[instance]
    result = sim.solve(shared_path(f"reference/{instance}/config.yaml"), tmp_path)
    assert result.summary["status"] == "ok" and result.summary["objective"] == pytest.approx(optimum, rel=1e-5)
    assert audit_faults(tmp_path, case) == []


def test_a_bare_case_is_one_hour_at_its_own_load(tmp_path):
    result = sim.solve("case9", tmp_path, overrides={"controller.bound": "socp"})
    summary = result.summary
    assert summary["cost"] == pytest.approx(5296.69, abs=0.01)  # MATPOWER's published optimum
    assert summary["step_h"] == 1 and 5290 < summary["lower_bound"] <= summary["objective"]
    assert result.storage.empty and {"step", "name", "initial_mwh"} <= set(result.storage)


def test_the_objective_holds_the_terminal_penalty():
    """Discharging d MWh costs 0.1(100 − d)² + 10(100 − d) + 4000(d/100)², which is least at d = 30."""
    settings = {"horizon_h": 1, "gamma": 4000, "target": "initial", "end_of_day": "penalty", "start": "flat"}
    result = sim.solve(two_bus([1], controller=settings))
    assert result.steps.storage_mw[0] == pytest.approx(30, abs=1e-3)
    assert (result.summary["cost"], result.summary["objective"]) == pytest.approx((1190, 1550), abs=0.01)


@pytest.mark.parametrize(
    "overrides",
    [{"load__scale": 4}, {"controller__terminal": "equal", "controller__target": 1, "storage__units__0__power_mw": 10}],
)
def test_an_infeasible_solve_has_no_cost_and_empty_tables(tmp_path, overrides):
    result = sim.solve(two_bus([1], **overrides), tmp_path)
    assert result.summary["status"] == "infeasible" and result.summary["cost"] is None and result.summary["message"]
    assert all(result.table(name).empty and "step" in result.table(name) for name in TABLES)


def test_foresight_may_shed_load_and_returns_its_storage():
    result = sim.solve(two_bus([1, 4], controller__horizon_h=1), foresight=True)
    np.testing.assert_allclose(result.steps[["energy_mwh", "unserved_mw"]], [[100, 0], [50, 50]], atol=1e-3)
    assert result.summary["status"] == "degraded"


def test_a_dc_plan_is_written_as_the_ac_plant_carries_it_out():
    config = nine_bus(controller__method="dc", controller__horizon_h=6)
    result = sim.solve(config)
    assert_lawful(result, config)
    assert (result.steps.losses_mw > 1).all()
