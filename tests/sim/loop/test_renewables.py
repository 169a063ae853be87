"""Offer prices of wind and solar, and their separate accounts, worked by hand on the lossless two-bus day."""

import numpy as np
import pytest

import sim
from tests.sim.days import two_bus
from tests.sim.loop.test_storage import METHODS, each_way


@each_way
def test_sites_are_dispatched_by_their_offers_and_reported_apart(method, step_min):
    """The generator's marginal cost is 10 + 0.2·P. Wind offers 80 MW at -20, and solar 60 MW at 18."""
    config = two_bus(
        [0.5, 1.5],
        storage={},
        wind={"sites": [{"bus": 20, "capacity_mw": 80, "cost_per_mwh": -20}], "profile": 1},
        solar={"sites": {"count": 1, "capacity_mw": 60, "cost_per_mwh": 18}, "profile": 1},
        time__step_min=step_min,
        **METHODS[method],
    )
    result = sim.simulate(config)
    summary, close = result.summary, 2 if method in ("slp", "as_published") else 0.01
    delivered = result.wind.groupby("kind").p_mw.sum() * step_min / 60
    assert delivered.to_dict() == pytest.approx({"wind": 50 + 80, "solar": 30}, abs=close)
    assert summary["cost"] == pytest.approx(0.1 * 40**2 + 10 * 40, abs=20 * close)
    assert summary["renewable_cost"] == pytest.approx(-20 * 130 + 18 * 30, abs=20 * close)
    assert summary["total_cost"] == pytest.approx(560 - 2060, abs=close)
    for name, expected in {"wind": (280, 120), "wind_only": (160, 30), "solar": (120, 90)}.items():
        assert (summary[f"{name}_available_mwh"], summary[f"{name}_curtailed_mwh"]) == pytest.approx(
            expected, abs=close
        )
    np.testing.assert_allclose(result.buses.price.iloc[[0, -1]], [-20, 18], atol=close)
