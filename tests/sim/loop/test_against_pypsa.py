"""A day of one battery on a lossless network, against PyPSA's storage unit."""

import numpy as np
import pytest

import sim
from tests.sim.days import two_bus

UNIT = {"bus": 20, "power_mw": 40, "energy_mwh": 160, "charge_power_mw": 30, "charge_efficiency": 0.92}
UNIT |= {"discharge_efficiency": 0.88, "self_discharge_per_h": 0.004, "cycling_cost_per_mwh": 2, "inflow_mw": 3}
UNIT |= {"min_soc": 0.15, "max_soc": 0.9}


def by_pypsa(prices, load_mw, step_h):
    """The day's cost, and the energy after each step."""
    pypsa = pytest.importorskip("pypsa")
    grid, start_mwh = pypsa.Network(), UNIT["energy_mwh"] / 2
    grid.set_snapshots(range(len(prices)))
    grid.snapshot_weightings[:] = step_h
    grid.add("Bus", "bus")
    grid.add("Load", "load", bus="bus", p_set=load_mw)
    grid.add("Generator", "supply", bus="bus", p_nom=300, marginal_cost=prices)
    grid.add(
        "StorageUnit",
        "battery",
        bus="bus",
        p_nom=UNIT["power_mw"],
        p_min_pu=-UNIT["charge_power_mw"] / UNIT["power_mw"],
        max_hours=UNIT["max_soc"] * UNIT["energy_mwh"] / UNIT["power_mw"],
        efficiency_store=UNIT["charge_efficiency"],
        efficiency_dispatch=UNIT["discharge_efficiency"],
        standing_loss=UNIT["self_discharge_per_h"],
        marginal_cost=UNIT["cycling_cost_per_mwh"],
        inflow=np.full(len(prices), float(UNIT["inflow_mw"])),
        # The day ends where it began, which PyPSA's cyclic state of charge with its last value set also says.
        cyclic_state_of_charge=True,
        state_of_charge_set=np.append(np.full(len(prices) - 1, np.nan), start_mwh),
    )
    model = grid.optimize.create_model(include_objective_constant=False)
    model.add_constraints(model["StorageUnit-state_of_charge"] >= UNIT["min_soc"] * UNIT["energy_mwh"], name="least")
    assert grid.optimize.solve_model(solver_name="highs", log_to_console=False)[1] == "optimal"
    return grid.objective, grid.storage_units_t.state_of_charge["battery"].to_numpy()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("step_min", [60, 30])
def test_a_days_cost_and_stored_energy_are_pypsas(step_min):
    rng, hours = np.random.default_rng(step_min), np.arange(0, 24, step_min / 60)
    prices, load = 50 - 30 * np.sin(hours / 2) + rng.uniform(-8, 8, len(hours)), rng.uniform(0.7, 1.2, len(hours))
    changes = {"storage__units": [UNIT], "generators__price": [{"values": prices}], "load__profile": load}
    result = sim.simulate(two_bus([1] * 24, time__step_min=step_min, **changes))
    cost, energy_mwh = by_pypsa(prices, 100 * load, step_min / 60)
    assert result.summary["total_cost"] == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(result.storage.energy_mwh, energy_mwh, atol=1e-3 * UNIT["energy_mwh"])
