"""The peak memory of a run, and its time outside the controller, by duration. Each run has a process of its own.

python -m benchmarks.run_overhead [CONFIG] [--days 1 10] [--set KEY=VALUE ...]
"""

import argparse
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import sim
from controllers import Decision, Observation, RecedingHorizon
from forecasts.forecaster import Forecast


def measure(config: str, days: int, overrides: list[str]) -> str:
    deciding_s = 0.0

    class Timed(RecedingHorizon):
        def decide(self, observation: Observation, forecast: Forecast) -> Decision:
            nonlocal deciding_s
            began = process_time()
            decision = super().decide(observation, forecast)
            deciding_s += process_time() - began
            return decision

    with tempfile.TemporaryDirectory() as folder:
        began = process_time()
        settings = [f"time.duration_h={24 * days}", *overrides]
        summary = sim.simulate(config, folder, overrides=settings, controller=Timed).summary
        total_s = process_time() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    rest_s = total_s - deciding_s
    return f"| {days} | {summary['status']} | {peak_mb:.0f} | {total_s:.1f} | {rest_s:.1f} ({rest_s / total_s:.0%}) |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", default="default")
    parser.add_argument("--days", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    print("| days | status | peak memory, MB | CPU s | of which outside the controller |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for count in arguments.days:
            print(pool.submit(measure, arguments.config, count, arguments.set).result(), flush=True)
