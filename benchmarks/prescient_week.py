"""Prescient's regression week of 10–16 July 2020, in DC beside Prescient, and then in AC.

    python -m benchmarks.prescient_week INPUTS [--peer PYTHON] [--days 7]

INPUTS is the folder deterministic_with_network_scenarios_csv of Prescient's tests. PYTHON is an interpreter that has
gridx-prescient, with CBC on its path. Times are CPU seconds of a whole process, with its solvers.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.markdown import header, row
from benchmarks.measured import measured, measured_run


def settings(inputs, days, method, gap):
    """Prescient commits only once a day, and in DC allows nothing for losses."""
    commitment = {"horizon_h": 36, "gap": gap} | ({"loss_fraction": 0, "fast_start": False} if method == "dc" else {})
    return {
        "network": str(inputs),
        "time": {"start": "2020-07-10", "duration_h": 24 * days, "step_min": 60},
        "controller": {"method": method, "horizon_h": 4, "shrink_horizon": True},
        "unit_commitment": commitment,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", type=Path)
    parser.add_argument("--peer")
    parser.add_argument("--days", type=int, default=7)
    arguments = parser.parse_args()
    inputs, days = arguments.inputs.absolute(), arguments.days
    header("Run", "Cost as dispatched, $", "With the plant's losses, $", "Starts, $", "Unserved MWh", "Status", "CPU s")
    with tempfile.TemporaryDirectory() as scratch:
        for name, method, gap in (("DC", "dc", 0.005), ("AC", "acqp", 0.005), ("DC, gap 0", "dc", 0)):
            result, cpu_s, _ = measured_run(settings(inputs, days, method, gap), Path(scratch, name))
            summary, applied = result.summary, result.plans.query("lead == 0")
            switching = summary["startup_cost"] + summary["shutdown_cost"]
            costs = applied.cost.sum() + switching, summary["cost"] + switching, switching
            unserved = f"{applied.unserved_mw.sum():.1f} planned, {summary['unserved_mwh']:.1f} in the plant"
            row(name, *(f"{cost:,.0f}" for cost in costs), unserved, summary["status"], f"{cpu_s:.0f}")
            print(summary["message"], file=sys.stderr)
        if arguments.peer:
            out, script = Path(scratch, "prescient"), Path(__file__).with_name("prescient_peer.py")
            cpu_s, _ = measured([arguments.peer, script, inputs, out, str(days)])
            total = pd.read_csv(out / "overall_simulation_output.csv").iloc[0]
            row("Prescient", f"{total['Total costs']:,.0f}", "", "", total["Total load shedding"], "", f"{cpu_s:.0f}")


if __name__ == "__main__":
    main()
