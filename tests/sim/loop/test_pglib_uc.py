"""`solve` on PGLib-UC files."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import sim
from run_sim import app
from sim import InputError
from tests.oracles.commitment import least_cost, random_instance


def saved(instance, folder):
    path = folder / "instance.json"
    path.write_text(json.dumps(instance))
    return path


@pytest.mark.parametrize("seed", [*range(6), 104, 129])
def test_the_cost_is_that_of_the_best_of_all_schedules(seed, tmp_path):
    instance = random_instance(seed)
    best, result = least_cost(instance), sim.solve(saved(instance, tmp_path), overrides={"unit_commitment.gap": 0})
    if np.isinf(best):
        assert result.summary["status"] == "infeasible" and result.generators.empty
        return
    found = [result.summary[key] for key in ("total_cost", "objective", "lower_bound")]
    assert found == pytest.approx([best] * 3, rel=1e-6) and result.summary["status"] == "ok"
    supply = result.generators.groupby("step").p_mw.sum() + result.wind.groupby("step").p_mw.sum()
    np.testing.assert_allclose(supply, instance["demand"], atol=1e-6)


def test_the_command_writes_the_tables_and_a_report(tmp_path):
    path, out = saved(random_instance(1), tmp_path), tmp_path / "out"
    done = CliRunner().invoke(app, ["solve", str(path), "--out", str(out)])
    assert done.exit_code == 0 and "Lower bound" in done.output and (out / "report.html").exists()
    assert len(sim.load_result(out).generators) == 12


def test_a_file_in_utf_16_is_the_same_instance(tmp_path):
    instance, path = random_instance(1), tmp_path / "instance.json"
    path.write_text(json.dumps(instance), "utf-16")
    result = sim.solve(path, overrides={"unit_commitment.gap": 0})
    assert result.summary["total_cost"] == pytest.approx(least_cost(instance), rel=1e-6)


def test_what_a_file_cannot_do_is_refused(tmp_path):
    instance = random_instance(1)
    with pytest.raises(InputError, match="gridhorizon solve"):
        sim.simulate(saved(instance, tmp_path))
    with pytest.raises(InputError, match="limits: a PGLib-UC file states its whole problem"):
        sim.solve(saved(instance, tmp_path), overrides={"limits.vm_min_pu": 0.9})
    with pytest.raises(InputError, match=r"instance\.json.*demand has 3 values"):
        sim.solve(saved(instance | {"demand": [1, 2, 3]}, tmp_path))
    del instance["thermal_generators"]["U1"]["time_up_minimum"]
    with pytest.raises(InputError, match=r"U1\.time_up_minimum"):
        sim.solve(saved(instance, tmp_path))
