"""A sweep's tables, and the comparisons of its variants."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from grid.arrays import Floats
from grid.errors import InputError
from grid.messages import counted, listed, suggestion
from studies.analysis import keys, wording
from studies.analysis.ranking import Ranking
from studies.analysis.statistics import Estimate, estimate

SUCCEEDED = ("ok", "degraded")
MEASURES = {  # what is averaged over seeds and compared, where the runs have it
    "net_cost": "Net cost ($)",
    "net_benefit": "Net benefit ($)",
    "cost_with_capital": "Net cost with capital ($)",
    "capital_charge": "Capital charge ($)",
    "saving": "Saving ($)",
    "saving_pct": "Saving (% of cost with no storage)",
    "attained_pct": "Share of the attainable saving (%)",
    "wind_hosted_mw": "Wind hosted (MW)",
    "cost": "Generation cost ($)",
    "reserve_cost": "Reserve cost ($)",
    "objective": "Objective ($)",
    "gap_pct": "Gap to the lower bound (%)",
    "support_scenarios": "Support scenarios",
    "violation_bound": "Violation bound (fraction)",
    "violation_rate": "Measured violation (fraction)",
    "unserved_mwh": "Unserved load (MWh)",
    "violation_h": "Time outside limits (h)",
    "worst_overload_mva": "Worst overload (MVA)",
    "worst_voltage_violation_pu": "Worst voltage violation (p.u.)",
    "wind_curtailed_mwh": "Wind curtailed (MWh)",
    "median_solve_s": "Median solve (s)",
    "wall_s": "Time (s)",
}
_RUN_HEADINGS = {
    "net_benefit": "Net benefit ($)",
    "capital_charge": "Capital ($)",
    "net_cost": "Net cost ($)",
    "saving": "Saving ($)",
    "saving_pct": "Saving (%)",
    "attained_pct": "Of attainable (%)",
    "unserved_mwh": "Unserved (MWh)",
    "violation_h": "Outside limits (h)",
    "worst_overload_mva": "Worst overload (MVA)",
    "worst_voltage_violation_pu": "Worst voltage excess (p.u.)",
    "median_solve_s": "Solve (s)",
}
_SOLVE_HEADINGS = {
    name: MEASURES[name]
    for name in ("wind_hosted_mw", "cost", "support_scenarios", "violation_bound", "violation_rate", "wall_s")
}
_DIFFERENCE_COLUMNS = ["variant", "against", "factor", "measure", "mean", "low", "high", "pairs"]


@dataclass(frozen=True, eq=False)
class SweepTables:
    folder: Path
    summary: dict[str, Any]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A DataFrame with a row for each variant and seed."""
        return pd.read_parquet(self.folder / "runs.parquet")

    @cached_property
    def baselines(self) -> pd.DataFrame:
        """A DataFrame with the summary of each baseline."""
        return pd.read_parquet(self.folder / "baselines.parquet")

    @cached_property
    def succeeded(self) -> pd.DataFrame:
        return self.runs[self.runs["status"].isin(SUCCEEDED)]

    @property
    def factors(self) -> dict[str, list[str]]:
        """What was varied, with its levels as text."""
        return self.summary["factors"]

    @cached_property
    def measures(self) -> list[str]:
        return [name for name in MEASURES if name in self.succeeded and self.succeeded[name].notna().any()]

    @cached_property
    def variants(self) -> pd.DataFrame:
        """A DataFrame with each variant's means over the seeds, and their 95% confidence intervals."""
        rows = []
        for name, runs in self.runs.groupby("variant", sort=False):
            good = runs[runs["status"].isin(SUCCEEDED)]
            row = {"variant": name, **{key: runs[key].iloc[0] for key in self.factors}}
            row |= {"runs": len(good), "failed": len(runs) - len(good)}
            for measure in self.measures:
                figure = estimate(good[measure])
                row |= {measure: figure.mean, f"{measure}_low": figure.low, f"{measure}_high": figure.high}
            rows.append(row)
        table = pd.DataFrame(rows)
        if self.criterion in self.measures:
            table["rank"] = table["variant"].map({k: v for ranks in self.ranks.values() for k, v in ranks.items()})
        return table

    @property
    def criterion(self) -> str:
        """The measure by which variants are ranked."""
        return next((name for name in ("net_benefit", "cost_with_capital") if name in self.measures), "net_cost")

    @cached_property
    def ranking(self) -> Ranking:
        """A variant that lacks a seed is left out: the missing day may be the expensive one."""
        scores = pd.DataFrame(self._by_seed[self.criterion]).dropna(axis=1)
        sign = -1 if self.criterion == "net_benefit" else 1
        return Ranking(sign * scores, pd.DataFrame(self._by_seed["net_cost"]).mean())

    @property
    def ranks_by_case(self) -> bool:
        return wording.CASE in self.factors and len(self.factors) > 1

    @cached_property
    def ranks(self) -> dict[str, pd.Series]:
        """Each variant's rank, best first. Where cases are crossed with a grid, each case has its own ranking."""
        cases = {case: {wording.CASE: case} for case in self.factors[wording.CASE]} if self.ranks_by_case else {"": {}}
        ranked = {case: [v for v in self.having(at) if v in self.ranking.scores] for case, at in cases.items()}
        return {case: self.ranking.ranks(names) for case, names in ranked.items() if names}

    @cached_property
    def losing(self) -> list[str]:
        """The variants whose storage loses money: against no storage, or without that baseline at their own prices."""
        runs = self.succeeded
        if "net_cost" not in self.measures or not {"saving", "storage_profit"} & set(runs):
            return []
        gain = runs["saving"] if "saving" in runs else runs["storage_profit"] - runs["end_energy_cost"]
        gain = gain[runs["storage_capacity_mwh"] > 0].astype(float).groupby(runs["variant"], sort=False).mean()
        return [name for name, mean in gain.items() if -mean > self.ranking.tolerance(name)]

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A DataFrame of the differences between variants that differ in one setting, paired by seed."""
        rows = []
        for name, levels in self.summary["variants"].items():
            for factor in levels:
                if (against := self.counterpart(name, factor)) is None:
                    continue
                for measure in self.measures:
                    figure = self.difference(name, against, measure)
                    rows.append([name, against, factor, measure, figure.mean, figure.low, figure.high, figure.samples])
        return pd.DataFrame(rows, columns=_DIFFERENCE_COLUMNS)

    def difference(self, variant: str, against: str, measure: str = "net_cost") -> Estimate:
        """Return one variant minus another, paired by seed, as a `mean` with the 95% interval `low` to `high`."""
        for name in (variant, against):
            if name not in self.summary["variants"]:
                raise InputError(f"{name!r} is not a variant of this sweep; `variants` lists them")
        if measure not in self._by_seed:
            raise InputError(f"{measure!r} is not a measure of this sweep. {suggestion(measure, self.measures)}")
        return estimate(self._by_seed[measure][variant] - self._by_seed[measure][against])

    @cached_property
    def _by_seed(self) -> dict[str, dict[str, Floats]]:
        """By measure and variant, a value for each seed: NaN where its run has not succeeded."""
        names, seeds = list(self.summary["variants"]), self.summary["seeds"]
        table = self.succeeded.set_index(["variant", "seed"]).reindex(pd.MultiIndex.from_product([names, seeds]))
        return {
            measure: dict(zip(names, table[measure].to_numpy(float).reshape(len(names), -1), strict=True))
            for measure in self.measures
        }

    def title(self, variant: str) -> str:
        """The variant in a reader's words, such as "battery at bus 80"."""
        return keys.described(self.summary["variants"][variant])

    def having(self, levels: Mapping[str, str]) -> list[str]:
        """The variants at these levels, in the study's order."""
        return [name for name, own in self.summary["variants"].items() if levels.items() <= own.items()]

    def along_last_factor(self) -> tuple[str, pd.Series, pd.Series]:
        """That factor; then, for each run that succeeded, its level, and its other settings in words."""
        *others, factor = list(self.factors) or [wording.CASE]
        levels = self.succeeded["variant"].map(self.summary["variants"].get)
        groups = levels.map(lambda own: ", ".join(keys.described({key: own[key]}) for key in others))
        return factor, levels.map(lambda own: own.get(factor, "")), groups

    def counterpart(self, variant: str, factor: str) -> str | None:
        """What a variant is compared with along a factor: the first level that has its world, or else the first."""
        siblings = self.having({key: text for key, text in self.summary["variants"][variant].items() if key != factor})
        earlier = siblings[: siblings.index(variant)]
        return next((name for name in earlier if self.same_world(name, variant)), next(iter(earlier), None))

    def same_world(self, first: str, second: str) -> bool:
        """Whether two variants differ only in their forecasts and control."""
        return self.summary["worlds"][first] == self.summary["worlds"][second]

    @property
    def failures(self) -> list[str]:
        """A line of text for each run that failed."""
        runs, baselines = (table[~table["status"].isin(SUCCEEDED)] for table in (self.runs, self.baselines))
        named = [(f"{row['variant']}, seed {row['seed']}", row) for row in runs.to_dict("records")]
        named += [(row["folder"], row) for row in baselines.to_dict("records")]
        return [f"{name}: {row['status']}: {row['message']}" for name, row in named]

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the answer, such as unfinished or degraded runs."""
        planned = len(self.summary["variants"]) * len(self.summary["seeds"])
        degraded = sum(int((table["status"] == "degraded").sum()) for table in (self.runs, self.baselines))
        notes = [*self.summary.get("warnings", ())]
        if len(self.runs) < planned:
            notes.append(f"Only {len(self.runs)} of {planned} runs have finished; --resume completes the sweep.")
        if failed := len(self.failures):
            is_run = self.summary["job_command"] == "run"
            effect = "A variant that lacks a seed is not ranked" if is_run else "The figures leave them out"
            notes.append(f"{counted(failed, 'run')} failed. {effect}.")
        if degraded:
            notes.append(f"{counted(degraded, 'run')} had status degraded; the `message` columns say why.")
        versions = {v for table in (self.runs, self.baselines) for v in table.get("package_version", ()) if pd.notna(v)}
        if len(versions) > 1:
            notes.append(f"The runs were made by different versions of gridhorizon: {listed(sorted(versions))}.")
        return notes

    def table(self) -> pd.DataFrame:
        """The variants' main figures, as text."""
        variants = self.variants
        if variants.empty:
            return variants
        if self.criterion != "net_cost" and not self.ranks_by_case:
            variants = variants.sort_values("rank", kind="stable", ignore_index=True)
        planned = len(self.summary["seeds"])
        shown = {"Variant": variants["variant"], "Runs": [f"{done} of {planned}" for done in variants["runs"]]}
        if "rank" in variants and len(variants) > 1:
            tied = {name for ranks in self.ranks.values() for name in ranks.index[ranks.duplicated(keep=False)]}
            named = zip(variants["variant"], variants["rank"], strict=True)
            shown["Rank"] = [wording.number(rank) + " (tie)" * (name in tied) for name, rank in named]
        is_run = self.summary["job_command"] == "run"
        for measure, heading in (_RUN_HEADINGS if is_run else _SOLVE_HEADINGS).items():
            if measure in self.measures and variants[measure].fillna(0).any():
                margins = variants[f"{measure}_high"] - variants[measure]
                shown[heading] = wording.with_margins(list(variants[measure]), list(margins))
        return pd.DataFrame(shown)
