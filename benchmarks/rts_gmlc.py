"""RTS-GMLC from 5 July 2020: beside PLEXOS's day-ahead solution, and in AC with the real 5-minute wind.

    python -m benchmarks.rts_gmlc RTS_DATA [plexos] [ac] [split] [--plexos FOLDER] [--days 14] [--out FOLDER]

The PLEXOS folder holds the PLEXOS_DA_solution_*.csv files that RTS-GMLC publishes with transmission limits.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import gridhorizon
from benchmarks.markdown import header, row
from benchmarks.measured import measured_run
from grid.cases import load_case


def fortnight(data, days, **time):
    return {"network": str(data), "time": {"start": "2020-07-05", "duration_h": 24 * days} | time}


def like_plexos(data, days):
    """Day-ahead series as the outcome, no storage or losses, and a cold start's cost for every start and every stop."""
    config = gridhorizon.load_config(fortnight(data, days, step_min=60) | {"storage": {"units": []}})
    case = load_case(config.network)
    cold = case.commitment.startup_cost.max(axis=1)[: case.network.case_generators]
    keys = {
        "generators.table": [{"generator": k + 1, "startup_cost": c, "shutdown_cost": c} for k, c in enumerate(cold)],
        "controller.method": "dc",
        "unit_commitment": {"horizon_h": 48, "loss_fraction": 0, "fast_start": False},
        "forecast": {},
    }
    for quantity in ("load", "wind", "solar"):
        if (profile := getattr(config.forecast, quantity).profile) is not None:
            keys[f"{quantity}.profile"] = profile.model_dump()
    for at, product in enumerate(config.reserves.products):
        keys[f"reserves.products.{at}.requirement_mw"] = product.model_dump()["day_ahead_mw"]
    return gridhorizon.load_config(config, keys)


def beside_plexos(data, solution, days, out):
    config = like_plexos(data, days)
    result, cpu_s, _ = measured_run(config, out / "plexos")
    theirs = {
        name: pd.read_csv(solution / f"PLEXOS_DA_solution_{name}.csv", index_col=0).head(24 * days)
        for name in ("cost", "generation", "price")
    }
    summary, names = result.summary, load_case(config.network).network.generators.name
    dispatched = result.plans.query("lead == 0").cost.sum() + summary["startup_cost"] + summary["shutdown_cost"]
    header("", "PLEXOS", "gridhorizon")
    row("Cost as dispatched, $", f"{theirs['cost'].sum().sum():,.0f}", f"{dispatched:,.0f}")
    row("Mean price, $/MWh", f"{theirs['price'].mean().mean():.2f}", f"{result.buses.price.mean():.2f}")
    machines = result.generators.groupby("generator").p_mw.sum().rename(lambda number: names[number - 1])
    energy = {
        "plexos": theirs["generation"].sum(),
        "ours": pd.concat([machines, result.wind.groupby("name").p_mw.sum()]),
    }
    fuel = pd.read_csv(data / "SourceData" / "gen.csv", index_col="GEN UID").Fuel
    for name, mwh in pd.DataFrame(energy).groupby(fuel).sum().query("plexos + ours > 0").iterrows():
        row(f"{name}, GWh", f"{mwh.plexos / 1000:.1f}", f"{mwh.ours / 1000:.1f}")
    row("The plant's losses, GWh", "", f"{summary['losses_mwh'] / 1000:.1f}")
    row("CPU s", "", f"{cpu_s:.0f}")
    print(summary["message"])


def in_ac(data, days, out, name, *options):
    keys = {"controller": {"horizon_h": 1}, "unit_commitment": True}
    result, cpu_s, peak_mb = measured_run(
        fortnight(data, days, step_min=15, plant_step_min=5) | keys, out / name, *options
    )
    summary = result.summary
    header(
        "Run", "Total cost, $", "Solves", "Fallback steps", "Unserved MWh", "CPU s", "Of which commitment", "Peak MB"
    )
    figures = (
        f"{summary['unserved_mwh']:.1f}",
        f"{cpu_s:.0f}",
        f"{summary['commitment_s']:.0f} (wall)",
        f"{peak_mb:.0f}",
    )
    row(name, f"{summary['total_cost']:,.0f}", summary["solves"], summary["fallback_steps"], *figures)
    print(summary["message"], summary.get("seams", ""), summary.get("parts_cpu_s", ""))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", default=["plexos", "ac", "split"])
    parser.add_argument("--plexos", type=Path)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        data, days, out = arguments.data.absolute(), arguments.days, arguments.out or Path(scratch)
        if "plexos" in arguments.cases and arguments.plexos:
            beside_plexos(data, arguments.plexos, days, out)
        if "ac" in arguments.cases:
            in_ac(data, days, out, "whole")
        if "split" in arguments.cases:
            in_ac(data, days, out, "split", "--parts", "2")


if __name__ == "__main__":
    main()
