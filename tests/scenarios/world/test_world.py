"""Profiles, fleets, generator settings and events, worked by hand."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from grid.errors import InputError
from scenarios.config.shapes import SHAPES
from scenarios.loading import load_config
from scenarios.world import build_world
from tests.scenarios.helpers import CASE9_LOAD_MW, system_load, world_of
from tests.shared import shared_path

SITES = [{"bus": 5, "capacity_mw": 100}, {"bus": 7, "capacity_mw": 40}]
UNITS = [{"bus": 5, "power_mw": 1, "energy_mwh": 2}] * 2


def factors(world, edges_h):
    return system_load(world, edges_h) / CASE9_LOAD_MW


def test_a_named_shape_follows_the_clock_and_repeats_daily():
    world = world_of(load__profile="rts96_summer_weekend", time={"start": "19:00", "step_min": 30})
    assert factors(world, np.arange(5) / 2) == pytest.approx([0.95, 0.975, 1, 0.965])
    assert factors(world, 72 + np.arange(5) / 2) == pytest.approx([0.95, 0.975, 1, 0.965])
    assert world.load_mva(np.array([0, 0.5]))[0] == pytest.approx(0.95 * world.network.buses.load_mva)


def test_the_shapes_are_the_published_ones():
    for name, percent in pd.read_csv(shared_path("data/rts96_hourly_load.csv"), index_col="hour").items():
        assert SHAPES[f"rts96_{name}"](np.arange(24.0)) == pytest.approx(percent.to_numpy() / 100)


def test_a_list_holds_its_last_value_unless_it_spans_whole_days():
    assert factors(world_of(load__profile=[1, 2, 3, 4]), range(7)) == pytest.approx([1, 2, 3, 4, 4, 4])
    day = world_of(load__profile=[1, 2, 3, 4], time={"step_min": 360}, controller__horizon_h=12)
    assert factors(day, [18, 24, 30, 42]) == pytest.approx([4, 1, 2.5])
    with pytest.raises(InputError, match=r"load.profile: 3 values of 60 minutes cover 3 of 4 hours"):
        world_of(load__profile=[1, 2, 3])
    recurring = world_of(load__profile={"values": [1, 2], "step_min": 45, "repeat": True})
    assert factors(recurring, range(3)) == pytest.approx([1.25, 1.5])


def test_a_trend_leaves_the_profile_and_returns():
    world = world_of(load={"profile": [1, 2, 5, 4], "trend": {"from_h": 1, "change_per_h": -0.1, "until_h": 3}})
    assert factors(world, range(5)) == pytest.approx([1, 2 * 0.95, 2 * 0.85, 4])


def test_solar_follows_wind_in_the_sites():
    world = world_of(wind={"sites": SITES, "profile": 0.5, "scale": 2}, solar={"sites": SITES[:1]}, time__start="12:00")
    assert world.wind.name == ("W1", "W2", "PV1") and world.wind.capacity_mw.tolist() == [200, 80, 100]
    assert world.wind_mw(np.array([0, 1, 12, 13.0]))[[0, 2]].tolist() == [[100, 40, 100], [100, 40, 0]]


def test_the_polish_fleet_is_the_papers_and_ignores_the_runs_seed():
    world, other = (build_world(load_config("polish_day", {"seed": seed})) for seed in (1, 2))
    storage = world.storage
    assert (len(set(storage.bus)), len(set(world.wind.bus))) == (300, 100)
    for values, high in ((storage.power_mw, 5), (storage.energy_mwh, 20), (world.wind.capacity_mw, 100)):
        assert values.min() >= 1 and 0.95 * high < values.max() <= high
    assert (world.initial_mwh == storage.energy_mwh / 2).all()
    assert (other.storage.bus == storage.bus).all() and (other.wind.capacity_mw == world.wind.capacity_mw).all()


def test_a_larger_random_fleet_begins_with_the_smaller():
    small, large, reseeded = (
        world_of(seed=seed, wind__sites={"count": count, "capacity_mw": [1, 9]}).wind
        for seed, count in ((1, 3), (1, 12), (2, 3))
    )
    assert (large.bus[:3] == small.bus).all() and (large.capacity_mw[:3] == small.capacity_mw).all()
    assert (reseeded.capacity_mw != small.capacity_mw).all()


def test_a_world_does_not_grow_with_duration_and_can_be_sent():
    build_world(load_config("polish_day"))
    tracemalloc.start()
    world = build_world(load_config("polish_day", ["time.duration_h=87600"]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    edges = np.array([87000, 87000.5])
    assert (pickle.loads(pickle.dumps(world)).load_mva(edges) == world.load_mva(edges)).all()


def test_costs_are_required_and_can_be_supplied():
    with pytest.raises(InputError, match=r"no usable cost for generator 1.*generators\.cost"):
        world_of(network="case4gs")
    table = [{"generator": 2, "cost_points": [[0, 0], [10, 100], [20, 400]]}]
    world = world_of(network="case4gs", generators={"cost": {"cost_per_mwh": 20, "cost_per_mw2h": 0.1}, "table": table})
    assert world.network.generators.costs(np.array([10.0, 15])) == pytest.approx([210, 250])


def test_a_generator_table_wins_over_the_general_keys(tmp_path):
    rows = "Generator,In service,P min MW,ramp_mw_per_h,participation,cost_points\n1,,25,7,3,\n3,off,,,1,0:0 10:50\n"
    (tmp_path / "units.csv").write_text(rows)
    settings = {"relax_minimum": True, "ramp_fraction_per_h": 0.1, "ramp_mw_per_h": 28, "ramp_mvar_per_h": 5}
    world = world_of(tmp_path, generators=settings | {"table": "units.csv"})
    generators = world.network.generators
    assert generators.p_min_mw.tolist() == [25, 0, 0] and generators.in_service.tolist() == [True, True, False]
    assert world.ramps.p_mw_per_h.tolist() == [7, 28, 27] and world.ramps.q_mvar_per_h.tolist() == [5, 5, 5]
    assert world.participation.tolist() == [3, 0, 1]
    assert generators.costs(np.array([0, 0, 4.0])).tolist() == [150, 600, 20]
    assert world_of().ramps is None and world_of().network.generators.p_min_mw.tolist() == [10, 10, 10]


def test_limits_can_be_replaced_or_removed():
    network = world_of(limits={"branch_rating_mva": 100, "branch_rating_scale": 0.5, "vm_max_pu": 1.05}).network
    assert set(network.branches.rating_mva) == {50} and set(network.buses.vm_max_pu) == {1.05}
    assert np.isinf(world_of(limits={"branch_rating_mva": "none"}).network.branches.rating_mva).all()


def test_commitment_and_availability(tmp_path):
    (tmp_path / "on.csv").write_text("time_h,G2,gen 3\n0,on,0\n2,off,1\n")
    (tmp_path / "most.csv").write_text("step,1 (MW)\n0,200\n1,200\n2,5\n3,0\n")
    world = world_of(tmp_path, generators={"commitment": "on.csv", "availability": "most.csv"})
    generators = [world.network_at(t_h).generators for t_h in range(4)]
    assert [(g.in_service * 1).tolist() for g in generators] == [[1, 1, 0], [1, 1, 0], [1, 0, 1], [0, 0, 1]]
    assert (generators[2].p_min_mw[0], generators[2].p_max_mw[0]) == (5, 5)
    assert world.network_at(0) is world.network_at(1.99)
    assert world.change_times_h.tolist() == [2, 3] and not len(world.unannounced_times_h)


def test_network_events_begin_and_end_between_steps():
    events = [
        {"type": "branch_outage", "between": [5, 4], "at": "01:15", "until": "02:00"},
        {"type": "branch_derating", "branch": [1, 3], "factor": 0.5, "at_h": 1.5, "announced": True},
        {"type": "generator_outage", "generator": 2, "at_h": 3, "duration_h": 0.5, "end_known": True},
        {"type": "storage_outage", "unit": "S2", "at_h": 0, "until_h": 1.25},
    ]
    world = world_of(events=events, storage__units=UNITS)
    assert world.network_at(1.2) is world.network
    assert [world.network_at(t_h).branches.in_service[1] for t_h in (1.24, 1.25, 1.99, 2)] == [1, 0, 0, 1]
    assert world.network_at(9).branches.rating_mva[:3].tolist() == [125, 250, 75]
    assert [world.network_at(t_h).generators.in_service[1] for t_h in (2.9, 3, 3.5)] == [1, 0, 1]
    assert world.storage_available(np.array([0, 1.25, 2])).tolist() == [[True, False], [True, True]]
    assert world.change_times_h.tolist() == [1.25, 1.5, 2, 3, 3.5]
    assert world.unannounced_times_h.tolist() == [1.25, 2, 3]


def test_load_steps_and_wind_drops_are_averaged_over_a_step():
    events = [
        {"type": "load_step", "bus": 5, "change_mw": 30, "at_h": 0.5, "until_h": 2},
        {"type": "load_step", "area": 1, "factor": 2, "at_h": 1, "until_h": 2},
        {"type": "load_step", "bus": [7], "change_mw": -500, "at_h": 3},
        {"type": "wind_drop", "site": "W2", "factor": 0.25, "at_h": 0.75},
    ]
    world = world_of(events=events, wind={"sites": SITES, "profile": 1})
    assert system_load(world) == pytest.approx([330, 690, 315, 215])
    assert world.load_mva(np.array([0.5, 1]))[0, 4] == pytest.approx(120 + 40j)
    assert world.wind_mw(np.arange(3.0)) == pytest.approx(np.array([[100, 32.5], [100, 10]]))


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"type": "branch_outage", "branch": 0}, "no branch 0; its rows run from 1 to 38"),
        ({"type": "branch_outage", "between": [15, 21]}, "branches 25, 26 join buses 15 and 21"),
        ({"type": "generator_outage", "generator": 34}, "no generator 34"),
        ({"type": "storage_outage", "unit": "s1"}, "Did you mean S1"),
        ({"type": "load_step", "area": 9, "factor": 2}, "no area 9"),
        ({"type": "wind_drop", "until_h": 0.5}, "would end at hour 0.5"),
    ],
)
def test_an_event_that_cannot_happen_is_refused(event, message):
    with pytest.raises(InputError, match=f"events.0.*{message}"):
        build_world(load_config("default", {"events": [event | {"at_h": 1}]}))
