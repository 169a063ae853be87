"""A month's run, the default day's command and the first run's compiling, each beside a release, on this machine.

python -m benchmarks.beside_release RELEASE_FOLDER [--days 30] [--repeats 3]

Both checkouts start with empty caches of kernels and of bytecode, and take turns. Each time is the best of the repeats.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

from benchmarks.markdown import header, row

# Two steps come first, so that the imports and the loading of kernels are no part of the run.
LONG_RUN = """
import json, sys, time
import sim
def run(hours, out):
    return sim.simulate("default", out, overrides={"time.duration_h": hours, "time.step_min": 60}, overwrite=True)
run(2, None)
wall_s, cpu_s = time.perf_counter(), time.process_time()
summary = run(24 * int(sys.argv[1]), "long").summary
print(json.dumps(summary | {"wall_s": time.perf_counter() - wall_s, "cpu_s": time.process_time() - cpu_s}))
"""
DEFAULT_DAY = "from run_sim import main; main()"


class Time(NamedTuple):
    wall_s: float
    cpu_s: float


class Checkout:
    def __init__(self, source: Path, scratch: Path) -> None:
        self.scratch = scratch
        scratch.mkdir()
        caches = {"NUMBA_CACHE_DIR": str(scratch / "kernels"), "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
        self.environment = os.environ | caches | {"PYTHONPATH": str(source.resolve()), "PYTHONDONTWRITEBYTECODE": ""}

    def python(self, *arguments: str) -> tuple[Time, str]:
        """The time of a whole process, and what it printed."""
        before, began = os.times(), perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", *arguments], cwd=self.scratch, env=self.environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{self.environment['PYTHONPATH']}: {done.stdout}{done.stderr}")
        return Time(perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])), done.stdout

    def first_day(self) -> Time:
        """An installation has its libraries' bytecode, so that is made beforehand."""
        self.python("import run_sim, sim, studies, cvxpy, numba; studies.write_report; numba.njit(lambda: 0)()")
        return self.day()

    def day(self) -> Time:
        return self.python(DEFAULT_DAY)[0]

    def long_run(self, days: int) -> dict:
        return json.loads(self.python(LONG_RUN, str(days))[1])


def compare(work: str, old: Time, new: Time) -> None:
    times = (f"{time.wall_s:.2f} ({time.cpu_s:.2f})" for time in (old, new))
    row(work, *times, f"{old.wall_s / new.wall_s:.2f} ({old.cpu_s / new.cpu_s:.2f})")


def main(release: Path, days: int, repeats: int) -> None:
    with TemporaryDirectory() as scratch:
        both = Checkout(release, Path(scratch, "release")), Checkout(Path(__file__).parents[1], Path(scratch, "this"))

        def best(measure, key=None):
            turns = [[measure(checkout) for checkout in both] for _ in range(repeats)]
            return [min(measured, key=key) for measured in zip(*turns, strict=True)]

        header("Seconds (CPU seconds)", "Release", "This checkout", "Times faster")
        first, cached = [checkout.first_day() for checkout in both], best(Checkout.day)
        compiling = (Time(a.wall_s - b.wall_s, a.cpu_s - b.cpu_s) for a, b in zip(first, cached, strict=True))
        compare("The first run's compiling", *compiling)
        compare("The whole command for the default day, kernels cached", *cached)
        runs = best(lambda checkout: checkout.long_run(days), key=lambda run: run["wall_s"])
        compare(f"{days} days of `default`, hourly, written to disk", *(Time(r["wall_s"], r["cpu_s"]) for r in runs))

    header(f"Those {days} days", "Status", "Total cost, $", "Controller, ms a step", "All the rest, ms a step")
    for name, run in zip(("Release", "This checkout"), runs, strict=True):
        parts_ms = (
            f"{1e3 * seconds / run['steps']:.2f}" for seconds in (run["solve_s"], run["wall_s"] - run["solve_s"])
        )
        row(name, run["status"], f"{run['total_cost']:,.2f}", *parts_ms)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, metavar="RELEASE_FOLDER")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=3)
    main(**vars(parser.parse_args()))
