"""Read a year of 5-minute rows for 100 sites, wide and long, beside pyarrow's own reading of the same file.

Each reading has a fresh process, and the best of three counts. Start-up, which includes a run with a short table, is
not timed. Memory is the peak of the whole process.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.markdown import header, row

SITES = [f"W{number}" for number in range(100)]
REPEATS = 3
MEASURE = """
import json, re, sys, time
import pyarrow.csv
from scenarios.loading import load_config
from scenarios.world import build_world

def world(name):
    sites = [{"name": f"W{at}", "bus": at % 24 + 1, "capacity_mw": 10} for at in range(100)]
    return build_world(load_config({"network": "case24_ieee_rts", "wind": {"sites": sites, "profile": name}}))

world(sys.argv[1])
wall, cpu = time.perf_counter(), time.process_time()
(world if sys.argv[3] == "gridhorizon" else pyarrow.csv.read_csv)(sys.argv[2])
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
peak_mb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps([wall, cpu, peak_mb]))
"""


def write_files(folder):
    times = pa.array(pd.date_range("2023-01-01", periods=365 * 288, freq="5min").strftime("%Y-%m-%d %H:%M"))
    mw = np.random.default_rng(0).uniform(0, 10, (len(times), len(SITES))).round(3)
    wide = pa.table({"time": times, **dict(zip(SITES, mw.T, strict=True))})
    rows = np.arange(mw.size)
    long = pa.table({"time": times.take(rows // 100), "site": pa.array(SITES).take(rows % 100), "mw": mw.ravel()})
    for name, table in (("short", wide[:600]), ("wide", wide), ("long", long)):
        pyarrow.csv.write_csv(table, folder / f"{name}.csv", pyarrow.csv.WriteOptions(quoting_style="none"))


def measure(path, reader):
    command = [sys.executable, "-c", MEASURE, path.with_stem("short"), path, reader]
    return np.min([json.loads(subprocess.check_output(command)) for _ in range(REPEATS)], axis=0)


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        header("Layout", "File MB", "Wall s", "pyarrow", "Ratio", "CPU s", "pyarrow", "Ratio", "Peak MB")
        for layout in ("wide", "long"):
            path = Path(folder) / f"{layout}.csv"
            ours, theirs = measure(path, "gridhorizon"), measure(path, "pyarrow")
            times = [f"{value:.2f}" for at in (0, 1) for value in (ours[at], theirs[at], ours[at] / theirs[at])]
            row(layout, f"{path.stat().st_size / 1e6:.0f}", *times, f"{ours[2]:.0f}")


if __name__ == "__main__":
    main()
