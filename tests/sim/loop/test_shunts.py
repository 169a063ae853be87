"""Reactors and capacitors switch in whole steps, when it pays."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import sim
from controllers import RecedingHorizon
from grid.errors import InputError
from scenarios.world import build_world
from tests.grid.test_case_formats import REVISION_35
from tests.shared import audit_faults
from tests.sim.cases import write_case
from tests.sim.days import assert_same_tables, hours_of, lawful_run
from tests.sim.output.test_durability import stop_at

ALL = {"shunts__switchable": "all"}


def spur(tmp_path, profile, **overrides):
    """With its reactor in, bus 2 stays above 0.95 p.u. only up to 83 MW. Without it, it does up to 212 MW."""
    case = write_case(tmp_path, [(0, 0, 0), (100, 0, -45)], [(1, 0, 300, 300, 10)], [(1, 2, 0.2, 0, 0)])
    return hours_of(case, len(profile), load={"profile": list(profile)}, **ALL | overrides)


def settings(result, bus=2):
    return result.buses.query("bus == @bus").shunt_mvar.tolist()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"controller__method": "slp"},
        {"controller__as_published": True},
        {"controller__merge_below_pu": 0.01, "time__plant_step_min": 60},
        {"security__outages__generators": "all"},
    ],
)
def test_a_reactor_goes_out_when_it_must_and_does_not_come_back_for_nothing(tmp_path, keys):
    result = lawful_run(spur(tmp_path, [0.5, 1.2, 0.5, 1.2], **keys))
    assert settings(result) == [-45, 0, 0, 0] and result.summary["shunt_switchings"] == 1
    assert result.summary["unserved_mwh"] < 1e-3 and result.violations.empty


def test_a_switching_must_save_its_price(tmp_path):
    result = lawful_run(spur(tmp_path, [1.2], shunts__switching_price=1e7))
    assert settings(result) == [-45] and result.summary["unserved_mwh"] > 10


@pytest.mark.parametrize("foresight", [False, True])
def test_solve_writes_the_settings_that_it_chose(tmp_path, foresight):
    config = spur(tmp_path, [1.2, 0.5], controller__horizon_h=2)
    result = sim.solve(config, foresight=foresight)
    assert result.summary["status"] == "ok" and settings(result) == [0, 0]
    sag = np.sqrt(result.buses.vm_pu[0] ** 2 - result.buses.vm_pu[1] ** 2)
    assert result.buses.vm_pu[1] * sag / 0.2 == pytest.approx(1.2, abs=1e-4)


def test_the_choice_is_the_best_of_all_whole_settings(tmp_path):
    """Each combination of three shunts is also solved as a case of its own."""

    def config(mvar, **keys):
        buses = [(0, 0, 0), (90, 30, mvar[0]), (70, 20, mvar[1]), (10, 0, mvar[2])]
        lines = [(1, 2, 0.15, 0, 0), (2, 3, 0.1, 0, 0), (1, 4, 0.2, 0, 0)]
        return hours_of(write_case(tmp_path, buses, [(1, 0, 300, 300, 10), (3, 0, 200, 0, 60)], lines), 1, **keys)

    every = [sim.simulate(config(mvar)).summary["total_cost"] for mvar in product((-30, 0), (-15, 0), (-20, 0))]
    result = lawful_run(config((-30, -15, -20), **ALL))
    assert result.summary["total_cost"] == pytest.approx(min(every), rel=1e-6)
    assert result.buses.shunt_mvar.tolist() == [0, 0, 0, -20]


def test_a_raw_files_blocks_are_its_settings(tmp_path):
    (path := tmp_path / "case.raw").write_text(REVISION_35)
    config = hours_of(str(path), 1, generators={"cost": {"cost_per_mwh": 10}}, **ALL)
    world = build_world(config)
    shunts = world.fleets["shunts"]
    assert shunts.settings_mvar[shunts.bus == 3].tolist() == [[-10, 0, 6, 12, 18]]

    class Asking(RecedingHorizon):
        def decide(self, observation, forecast):
            decision = super().decide(observation, forecast)
            return replace(decision, set_points=decision.set_points.changed(shunt_mvar=np.full(len(shunts.bus), 13.0)))

    assert settings(lawful_run(config, controller=Asking), world.network.buses.number[3]) == [12]


@pytest.mark.parametrize("switchable", ["none", [2]])
def test_an_outage_takes_a_shunt_out_and_it_comes_back_as_it_was(tmp_path, switchable):
    outage = {"type": "shunt_outage", "bus": 2, "at_h": 1, "duration_h": 1}
    result = lawful_run(spur(tmp_path, [0.5] * 3, events=[outage], shunts__switchable=switchable))
    assert settings(result) == [-45, 0, -45] and result.trips.event.tolist() == ["Shunt at bus 2 out"]
    assert result.trips.min_vm_pu[0] > result.buses.vm_pu[1] + 0.05


def test_a_day_with_errors_and_ramps_passes_the_audit_and_resumes_exactly(tmp_path):
    events = [{"type": "branch_outage", "branch": 10, "at_h": 1.5, "duration_h": 1}]
    keys = {"forecast": {"model": "noise"}, "generators__ramp_fraction_per_h": 0.5, "controller__horizon_h": 2}
    config = hours_of("case24_ieee_rts", 4, events=events, load={"profile": 0.7}, **ALL, **keys)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(4))
    resumed, unbroken = sim.simulate(config, tmp_path, resume=True), lawful_run(config)
    assert_same_tables(resumed, unbroken)
    assert settings(resumed, 6)[3:5] == [0, 0] and resumed.summary["shunt_switchings"] <= 2
    assert audit_faults(tmp_path, "case24_ieee_rts", limits=False) == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"controller__method": "dc"}, "controller.method dc"),
        ({"controller__method": "global"}, "method: global"),
        ({"controller__bound": "socp"}, "controller.bound"),
        ({"shunts__switchable": [1]}, "bus 1 has no reactor or capacitor. Known: 2"),
        ({"events": [{"type": "shunt_outage", "bus": 1, "at_h": 0}]}, "events.0.bus: bus 1 has no reactor"),
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        sim.simulate(spur(tmp_path, [1], **keys))
