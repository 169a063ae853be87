"""What a rating on every inverter costs in time: a shipped day, with the ratings and without.

The two runs take turns, a step at a time, so that both meet the same load on the machine.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Lock
from time import thread_time
from typing import Any

import sim
from controllers import RecedingHorizon
from scenarios.config.root import Config
from scenarios.world import build_world


def with_ratings(config: Config, ratio: float) -> dict[str, Any]:
    """Overrides that list the same devices, each with an inverter of `ratio` times its power."""
    world = build_world(config)
    number, sites, units = world.network.buses.number, world.wind, world.storage
    soc, keys = (
        world.initial_mwh / units.energy_mwh,
        ("power_mw", "energy_mwh", "charge_efficiency", "discharge_efficiency"),
    )
    return {
        "wind.sites": [
            {"bus": number[bus], "capacity_mw": mw, "rating_mva": ratio * mw}
            for bus, mw in zip(sites.bus, sites.capacity_mw, strict=True)
        ],
        "storage.units": [
            {key: getattr(units, key)[at] for key in keys}
            | {"bus": number[bus], "initial_soc": soc[at], "rating_mva": ratio * units.power_mw[at]}
            for at, bus in enumerate(units.bus)
        ],
    }


def timed_in_turns(configs: list[Config]) -> list[tuple[sim.Result, float]]:
    """Each run's result and CPU seconds."""
    abreast, turn = Barrier(len(configs)), Lock()

    class TakingTurns(RecedingHorizon):
        def decide(self, observation, forecast):
            abreast.wait()
            with turn:
                return super().decide(observation, forecast)

    def run(config: Config) -> tuple[sim.Result, float]:
        began = thread_time()
        try:
            return sim.simulate(config, controller=TakingTurns), thread_time() - began
        finally:
            abreast.abort()  # a run that fails must not leave the other waiting

    with ThreadPoolExecutor(len(configs)) as pool:
        return list(pool.map(run, configs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", default="polish_day")
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--ratio", type=float, default=1.1, help="of each inverter's rating to its device's power")
    given = parser.parse_args()
    sim.simulate("default", overrides={"time.duration_h": 1})  # loads the compiled kernels
    plain = sim.load_config(given.config, {"time.duration_h": given.hours, "controller.threads": 1})
    runs = timed_in_turns([plain, sim.load_config(plain, with_ratings(plain, given.ratio))])
    for name, (result, seconds) in zip(("plain", "rated"), runs, strict=True):
        work = f"{seconds:.1f} CPU seconds, {result.steps.inner_iterations.sum()} iterations"
        print(f"{name}: {result.summary['status']}, ${result.summary['total_cost']:,.0f}, {work}")
    print(f"ratio: {runs[1][1] / runs[0][1]:.2f}")


if __name__ == "__main__":
    main()
