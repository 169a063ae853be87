"""The share of the attainable saving that each terminal policy captures with a 2-hour horizon.

python -m benchmarks.terminal_value [CONFIG] [--seeds N] [--out DIR]

With --out, a second call carries on where the first one stopped.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import sem, t

import sim
from scenarios.loading import load_config
from studies.analysis.accounts import EnergyPrices, net_cost, savings

POLICIES = ("gamma", "value")


def main(name: str, seeds: int, out: Path) -> None:
    config = load_config(name, {"controller.horizon_h": 2})
    done = (out / "foresight" / "steps.parquet").is_file()
    best = (
        sim.load_result(out / "foresight")
        if done
        else sim.solve(config, out / "foresight", foresight=True, overwrite=True)
    )
    prices = EnergyPrices.closing(best)
    best_cost = net_cost(best, prices)["net_cost"]

    def measure(case: str, overrides: dict[str, object]) -> list[dict[str, float]]:
        day = load_config(config, overrides)
        without = net_cost(sim.simulate(day.without_storage(), out / f"{case}-none", resume=True))["net_cost"]
        rows = []
        for policy in POLICIES:
            run = sim.simulate(day, out / f"{case}-{policy}", overrides={"controller.terminal": policy}, resume=True)
            row = savings(net_cost(run, prices)["net_cost"], without, best_cost)
            rows.append(row | {"fallbacks": run.summary["fallback_steps"], "solve_s": run.summary["solve_s"]})
        return rows

    perfect = measure("perfect", {})
    print(f"Perfect forecasts; the attainable saving is ${perfect[0]['attainable_saving']:,.0f}.\n")
    print("| terminal | saving, $ | share | fallbacks | solving, s |\n|---|---|---|---|---|")
    for policy, row in zip(POLICIES, perfect, strict=True):
        share = f"{row['saving']:,.0f} | {row['attained_pct']:.1f}%"
        print(f"| {policy} | {share} | {row['fallbacks']} | {row['solve_s']:.1f} |")
    if seeds > 1:
        runs = [measure(f"noise{seed}", {"forecast.model": "noise", "seed": seed}) for seed in range(1, seeds + 1)]
        gamma, value = np.array([[row["saving"] for row in rows] for rows in runs]).T
        margin = t.ppf(0.975, seeds - 1) * sem(value - gamma)
        print(f"\nNoise, {seeds} seeds: mean saving ${gamma.mean():,.0f} by gamma and ${value.mean():,.0f} by value.")
        print(
            f"Value less gamma: ${(value - gamma).mean():,.0f} ± {margin:,.0f} (95%); ahead in {(value > gamma).sum()}."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", default="default")
    parser.add_argument("--seeds", type=int, default=10, help="noisy days; 0 for none")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(arguments.config, arguments.seeds, arguments.out or Path(scratch))
