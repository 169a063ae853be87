"""Laws that need no oracle, over seeded random fleets, ramps, events, step lengths and methods."""

import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from grid.cases import load_network
from opf.devices import COST_ITEMS
from scenarios.world import build_world
from tests.sim.days import with_real_devices

STEPS = 5


class Day:
    """A random day whose load and wind are constant over each control step."""

    def __init__(self, seed, *, methods=("acqp",), ramps=(None, 0.2, 0.4), load=(0.5, 1.0)):
        self.rng = rng = np.random.default_rng(seed)
        name = self.pick("case9", "case14", "case30", "case24_ieee_rts")
        self.network, self.step_h = load_network(name), self.pick(20, 30, 60) / 60
        size_mw = float(self.network.buses.load_mva.real.sum())
        units = {"power_mw": [0.02 * size_mw, 0.1 * size_mw], "energy_mwh": [0.05 * size_mw, 0.3 * size_mw]}
        units |= {"discharge_efficiency": rng.uniform(0.6, 1), "initial_soc": rng.uniform(0.3, 0.9)}
        self.settings = {
            "network": name,
            "seed": seed,
            "time": {"duration_h": STEPS * self.step_h, "step_min": round(60 * self.step_h)},
            "load": {"profile": rng.uniform(*load, STEPS).tolist()},
            "wind": {"sites": {"count": 2, "capacity_mw": [1, 0.2 * size_mw]}, "profile": rng.random(STEPS).tolist()},
            "storage": {"units": units | {"count": int(rng.integers(1, 4))}},
            "generators": {"ramp_fraction_per_h": self.pick(*ramps)},
            "controller": {
                "method": methods[seed % len(methods)],
                "horizon_h": self.step_h * self.pick(1, 2, 3),
                "shrink_horizon": True,
                "start": "flat",
                "terminal": self.pick("gamma", "value", "equal", "at_least"),
                "gamma": self.pick(1e3, 1e7),
            },
        }
        # The energy that leaks in a step depends a little on how an event divides it, so the leak is a battery's.
        self.settings = with_real_devices(self.settings, seed, most_self_discharge=1e-4)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def when(self, earliest=1):
        """An event's timing, in quarters of a step."""
        first, length = self.rng.integers(4 * earliest, 4 * STEPS - 2), self.rng.integers(1, 7)
        return {"at_h": first * self.step_h / 4, "duration_h": length * self.step_h / 4}

    def disturbance(self):
        return self.pick(
            {"type": "generator_outage", "generator": int(self.rng.integers(2, len(self.network.generators) + 1))},
            {"type": "load_step", "factor": self.pick(0.8, 1.1)},
            {"type": "wind_drop", "factor": 0.2},
            {"type": "storage_outage"},
        )

    def config(self, **changes):
        return sim.load_config(self.settings, {key.replace("__", "."): value for key, value in changes.items()})

    def run(self, **changes):
        return sim.simulate(self.config(**changes))


@pytest.mark.parametrize("seed", range(12))
def test_with_perfect_forecasts_each_step_costs_what_its_plan_said(seed):
    """The load runs from a surplus to a shortage, so that every item is paid."""
    day = Day(seed, methods=("acqp", "acqp", "acqp", "slp"), load=(0.1, 1.5) if seed % 4 < 3 else (0.5, 1))
    result = day.run(security__reserves__price=5, **{"controller__method": "scenario"} if seed % 6 == 2 else {})
    planned, items = result.plans.query("lead == 0").set_index("step"), list(COST_ITEMS)
    assert len(planned) == STEPS
    np.testing.assert_allclose(result.steps[items], planned[items], rtol=1e-4, atol=0.5)
    assert result.summary["total_cost"] == pytest.approx(result.steps[items].to_numpy().sum(), rel=1e-12)


@pytest.mark.parametrize("seed", range(20, 32))
def test_an_event_that_changes_nothing_changes_no_cost(seed):
    day = Day(seed, methods=("acqp", "acqp", "dc"))
    idle = [{"type": "load_step", "factor": 1}, {"type": "wind_drop", "factor": 1}]
    events = [day.pick(*idle) | day.when(0) | {"announced": day.pick(False, False, True)} for _ in range(2)]
    usual, interrupted = day.run(), day.run(events=events)
    assert interrupted.summary["total_cost"] == pytest.approx(usual.summary["total_cost"], rel=2e-5)


@pytest.mark.parametrize("seed", range(40, 49))
def test_the_cost_is_continuous_in_a_tiny_forecast_error(seed, tmp_path):
    """A millionth of the load, even at the price of lost load, is under a thousandth of the cost."""
    day = Day(seed, methods=("acqp", "acqp", "dc"), ramps=(0.1, 0.3))
    # At a negative price losses pay, and the many ways to raise them are local optima that differ in cost.
    day.settings["wind"]["sites"]["cost_per_mwh"] = [0, 20] if seed % 2 else None
    derating = tmp_path / "derating.csv"
    derating.write_text(
        "time_h,G1 factor\n" + "".join(f"{k * day.step_h},{1 if k < 3 else 0.5}\n" for k in range(STEPS))
    )
    costs = [
        day.run(generators__availability=derating, forecast__load={"model": "bias", "bias": bias}).summary["total_cost"]
        for bias in (0, 1e-6, -1e-6)
    ]
    assert costs[1:] == pytest.approx([costs[0]] * 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(60, 70))
def test_perfect_foresight_costs_no_more_than_a_closed_loop(seed):
    day = Day(seed, load=(0.6, 0.8))
    events = [day.disturbance() | day.when() | {"duration_h": day.step_h / 2}]
    config = day.config(events=events, controller__terminal="value", controller__horizon_h=STEPS * day.step_h)
    best = sim.solve(config, foresight=True).summary
    leaks = config.storage.units.self_discharge_per_h > 0  # then having no storage can be the cheapest
    loops = [sim.simulate(each).summary for each in (config, config.without_storage())[: 2 - leaks]]
    alike = [loop for loop in loops if not loop["violation_steps"] and loop["worst_energy_deviation_pct"] < 1e-3]
    assert alike and all(best["total_cost"] - loop["total_cost"] <= 1e-6 * abs(loop["total_cost"]) for loop in alike)


@pytest.mark.parametrize("seed", range(80, 92))
def test_no_load_is_shed_while_storage_is_held_back_for_a_terminal_term(seed):
    """With no branch limits and half the generation, a unit that keeps energy through a shortage is at full power."""
    day = Day(seed, methods=("acqp", "dc"), ramps=(None,), load=(0.9, 1))
    fleet = day.network.generators
    share = 0.5 * day.network.buses.load_mva.real.sum() / fleet.p_max_mw.sum()
    table = [{"generator": row + 1, "p_min_mw": 0, "p_max_mw": share * most} for row, most in enumerate(fleet.p_max_mw)]
    changes = {"generators__table": table, "limits__branch_rating_mva": "none", "controller__horizon_h": day.step_h}
    config = day.config(**changes, shortage__lost_load_price=day.pick(500, 10_000))
    result, units = sim.simulate(config), build_world(config).storage
    assert (result.steps.unserved_mw > 0.1).all()
    p, q, energy = (
        result.storage[key].to_numpy().reshape(STEPS, -1) for key in ("discharge_mw", "q_mvar", "energy_mwh")
    )
    at_full_power = (p > 0.999 * units.most_discharge_mw) | ((p > 0) & (np.hypot(p, q) > 0.999 * units.rating_mva))
    assert (at_full_power | (energy < units.least_mwh + 1e-2)).all()


@pytest.mark.parametrize("current_step", ["forecast", "measured"])
@pytest.mark.parametrize("model", ["perfect", "persistence", "bias", "noise", "file"])
@pytest.mark.parametrize("plant_steps", [1, 2, 4])
def test_the_truth_after_a_time_changes_no_decision_before_it(model, current_step, plant_steps):
    """Three models are made from the true profile, so for them only an unannounced event is a secret."""
    day = Day(100 + plant_steps + len(model))
    quarter_h, load, made = day.step_h / 4, day.rng.uniform(0.6, 0.9, 4 * STEPS), []
    secret_h = 9 * quarter_h

    class Watched(RecedingHorizon):
        def decide(self, observation, forecast):
            decision = super().decide(observation, forecast)
            made[-1].append((observation.now_h, *decision.set_points.p_mw, *decision.set_points.storage_mw))
            return decision

    forecast = {"model": model, "current_step": current_step, "load": {"profile": 0.8} if model == "file" else {}}
    for factor in (1.0, 1.2):
        values = np.where(np.arange(4 * STEPS) >= 9, factor if model in ("persistence", "file") else 1, 1) * load
        config = day.config(
            time__plant_step_min=60 * day.step_h / plant_steps,
            load__profile={"values": values.tolist(), "step_min": 60 * quarter_h},
            events=[{"type": "load_step", "at_h": secret_h, "factor": factor}],
            forecast=forecast,
        )
        made.append([])
        sim.simulate(config, controller=Watched)
    before = [[decision for decision in run if decision[0] < secret_h - 1e-9] for run in made]
    assert len(before[0]) == 3 and before[0] == before[1] and made[0] != made[1]


@pytest.mark.parametrize("seed", range(120, 132))
def test_ramp_limits_hold_over_every_control_step(seed):
    day = Day(seed, methods=("acqp", "acqp", "dc", "slp"), ramps=(0.1, 0.25), load=(0.6, 0.9))
    fleet = day.network.generators
    initial = np.clip(0.6 * fleet.p_max_mw, fleet.p_min_mw, None)
    result = day.run(
        generators__table=[{"generator": row + 1, "initial_mw": mw} for row, mw in enumerate(initial.tolist())],
        events=[day.disturbance() | day.when(0) for _ in range(2)],
        forecast__model=day.pick("perfect", "noise"),
    )
    table = result.generators.assign(output=lambda rows: (rows.p_mw + rows.surplus_mw).where(rows.in_service))
    output = table.output.to_numpy().reshape(STEPS, -1, len(fleet))
    origin = np.vstack([initial, output[:-1, -1]])[:, None]
    ran_throughout = np.isfinite(np.cumsum(output, axis=1) + origin)
    allowance = day.settings["generators"]["ramp_fraction_per_h"] * fleet.p_max_mw * day.step_h
    beyond = (abs(output - origin) - allowance)[ran_throughout]
    assert beyond.max() == pytest.approx(0, abs=1e-3) and "ramp" not in set(result.violations.kind)
