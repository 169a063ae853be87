"""Whatever the fleet, the forecast error and the events, the physics holds."""

import numpy as np
import pytest

import sim
from grid.cases import load_network
from scenarios.loading import load_config
from tests.sim.days import assert_lawful, with_real_devices


def random_day(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    name = pick("case9", "case14", "case30", "case24_ieee_rts")
    network, step_min = load_network(name), pick(20, 30, 60)
    load_mw, hours = float(network.buses.load_mva.real.sum()), step_min / 60 * 5

    def rows(table, most):
        return (1 + rng.choice(len(table), rng.integers(1, most + 1), replace=False)).tolist()

    def event():
        what = pick(
            {"type": "branch_outage", "branch": rows(network.branches, 4)},
            {"type": "branch_derating", "branch": rows(network.branches, 2), "rating_mva": 0.05 * load_mw},
            {"type": "generator_outage", "generator": rows(network.generators, 3)},
            {"type": "storage_outage"},
            {"type": "load_step", "factor": pick(0.1, 0.7, 1.5, 3)},
            {"type": "wind_drop", "factor": rng.random()},
        )
        half_steps = step_min / 120
        when = {"at_h": half_steps * int(rng.integers(9)), "duration_h": half_steps * int(rng.integers(1, 7))}
        return what | when | {"announced": pick(True, False, False)}

    units = {"power_mw": [0.01 * load_mw, 0.2 * load_mw], "energy_mwh": [0.01 * load_mw, 0.5 * load_mw]}
    units |= {"charge_efficiency": rng.uniform(0.7, 1), "initial_soc": pick(0, 1, rng.random())}
    settings = {
        "network": name,
        "seed": seed,
        "time": {"duration_h": hours, "step_min": step_min},
        "load": {"profile": rng.uniform(0.4, 1.1, 5).tolist()},
        "wind": {
            "sites": {"count": int(rng.integers(1, 4)), "capacity_mw": [1, 0.5 * load_mw]},
            "profile": rng.random(5).tolist(),
        },
        "storage": {"units": units | {"count": int(rng.integers(1, 5))}},
        "generators": {"ramp_fraction_per_h": pick(None, None, 0.3)},
        "controller": {
            "horizon_h": step_min / 60 * pick(1, 2, 3),
            "start": "flat",
            "terminal": pick("gamma", "gamma", "value", "equal", "at_least"),
            "resolve_on_surprise": pick(True, False),
        },
        "forecast": {"model": pick("noise", "noise", "bias", "persistence"), "load": {"sigma": 0.1}},
        "events": [event() for _ in range(rng.integers(1, 5))],
    }
    return load_config(with_real_devices(settings, seed))


@pytest.mark.parametrize("seed", range(16))
def test_power_balances_energy_is_conserved_and_every_step_is_written(seed):
    config = random_day(seed)
    result = sim.simulate(config)
    assert_lawful(result, config)
    steps = result.steps
    if (steps.unserved_mw > 0.01).any() or (steps.fallback != "").any() or (steps.power_flow != "converged").any():
        assert result.summary["status"] == "degraded" and result.summary["message"]
