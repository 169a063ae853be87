"""The wind scenarios of docs/validation.md. Times are CPU seconds of this process, after a warm-up.

python -m benchmarks.uncertainty power-flow
python -m benchmarks.uncertainty trials STUDY [--set KEY=VALUE ...]
"""

import argparse
from time import process_time

import numpy as np
import pandas as pd

import sim
from benchmarks.markdown import header, row
from grid.cases import load_network
from grid.powerflow import power_flow
from studies.planning import plan_wind
from studies.sweep.study import load_study

FIGURES = {
    "objective": ("Objective, $", "{:,.0f}"),
    "wind_hosted_mw": ("Hosted, MW", "{:,.0f}"),
    "cost": ("Generation, $", "{:,.0f}"),
    "reserve_cost": ("Reserve, $", "{:,.0f}"),
    "gap": ("SOCP gap", "{:.2%}"),
    "support_scenarios": ("Support", "{:g}"),
    "violation_bound": ("Bound", "{:.2%}"),
    "violation_rate": ("Measured", "{:.2%}"),
    "dc_violation_rate": ("Measured in DC", "{:.2%}"),
    "cpu_s": ("CPU s", "{:.2f}"),
}


def power_flows(count=10_000, looped=200):
    """Both start from the case's solved voltages, with one slack and no reactive limits, and stop at 1e-8 p.u."""
    from pypower.api import ppoption, runpf

    from tests.oracles import to_pypower

    network, rng = load_network("case118"), np.random.default_rng(1)
    fleet, buses = network.generators, network.buses
    injection = np.tile(-buses.load_mva, (count, 1))
    injection[:, rng.choice(len(buses), 10, replace=False)] += rng.normal(0, 30, (count, 10))
    start = buses.voltage_pu.copy()
    start[fleet.bus] *= fleet.vm_pu / abs(start[fleet.bus])
    rules = {
        "participation": 1.0 * buses.is_reference[fleet.bus],
        "p_range_mw": (-np.inf, np.inf),
        "reactive_limits": False,
    }
    power_flow(network, injection[:2], fleet.p_mw, fleet.q_mvar, start, **rules)
    began = process_time()
    flow = power_flow(network, injection, fleet.p_mw, fleet.q_mvar, start, **rules)
    ours_s = (process_time() - began) / count
    assert flow.converged.all()

    case, options, voltages = to_pypower(network), ppoption(VERBOSE=0, OUT_ALL=0), []
    runpf(case, options)
    began = process_time()
    for each in injection[:looped]:
        case["bus"][:, 2] = -each.real
        voltages.append(runpf(case, options)[0]["bus"][:, 7:9])
    theirs_s = (process_time() - began) / looped
    magnitude, angle = np.moveaxis(voltages, -1, 0)
    difference = abs(magnitude * np.exp(1j * np.radians(angle)) - flow.voltage_pu[:looped]).max()
    header("Batched, ms a case", "PYPOWER, ms a case", "Ratio", "Largest difference, p.u.")
    row(f"{1e3 * ours_s:.3f}", f"{1e3 * theirs_s:.1f}", f"{theirs_s / ours_s:.0f}×", f"{difference:.0e}")


def trials(name, overrides):
    """A study's runs, one after another in this process."""
    study = load_study(name, overrides)
    command = {"solve": sim.solve, "plan": plan_wind}[study.file.command]
    sim.solve("scenario_case14", overrides=["security.scenarios.count=10"])
    columns = None
    for variant in study.variants:
        summaries = []
        for seed in study.seeds:
            began = process_time()
            summary = command(study.configuration(variant.settings | {"seed": seed})).summary
            summaries.append(summary | {"cpu_s": process_time() - began})
        runs = pd.DataFrame(summaries).reindex(columns=["status", *FIGURES])
        if columns is None:
            columns = [key for key in FIGURES if key == "dc_violation_rate" or runs[key].notna().any()]
            header("Variant", "Solved", "Under the bound", *(FIGURES[key][0] for key in columns))
        under = (runs.violation_rate.astype(float) < runs.violation_bound.astype(float)).sum()
        spreads = [spread(runs[key].dropna(), FIGURES[key][1]) for key in columns]
        row(variant.name, f"{(runs.status == 'ok').sum()} of {len(runs)}", under, *spreads)


def spread(values, form):
    """The median, and the range."""
    if values.empty:
        return ""
    low, middle, high = (form.format(value) for value in np.quantile(values.astype(float), [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low}–{high})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["power-flow", "trials"])
    parser.add_argument("study", nargs="?", default="scenario_trials")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    if arguments.part == "trials":
        trials(arguments.study, arguments.set)
    else:
        power_flows()
