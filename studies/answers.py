"""A sweep's answer in a sentence, and what else it found."""

import math
from collections.abc import Callable

import pandas as pd

from grid.messages import listed
from studies.analysis import wording
from studies.analysis.comparison import SweepTables
from studies.analysis.wording import CASE, HORIZON, dollars, interval, number, percent

_NEARLY_ALL = 0.95


def sweep_answer(sweep: SweepTables) -> list[str]:
    """The answer, then any further findings."""
    if sweep.succeeded.empty:
        return ["No run succeeded." if sweep.summary["finished"] else "No run has finished yet."]
    sentences = _day_answer(sweep) if sweep.summary["job_command"] == "run" else _trial_answer(sweep)
    return [f"{sentence}." for sentence in sentences]


def _ranked(sweep: SweepTables, levels: dict[str, str]) -> pd.DataFrame:
    """Cheapest first. A variant that lacks a seed is left out: the missing day may be the expensive one."""
    variants = sweep.variants.set_index("variant")
    complete = variants[variants["runs"] == len(sweep.summary["seeds"])]
    return complete[complete.index.isin(sweep.having(levels))].sort_values("net_cost", kind="stable")


def _grid_point(sweep: SweepTables, variant: str) -> str:
    return wording.settings({key: text for key, text in sweep.summary["variants"][variant].items() if key != CASE})


def _gain(row: pd.Series) -> str:
    saving = row.get("saving", math.nan)
    if not abs(saving) >= 0.005:
        return f"the net cost is {dollars(row['net_cost'])}"
    size = f"{dollars(abs(saving))} ({percent(abs(row['saving_pct']))})"
    if saving < 0:
        return f"storage adds {size} to the cost"
    share = row.get("attained_pct", math.nan)
    return f"storage saves {size}" + (f", {percent(share, 1)} of what perfect foresight could" if share > 0 else "")


def _compared(sweep: SweepTables, variant: str, against: str) -> str:
    """Such as "costs $120 more (95% interval …) and spends 2 h less outside limits"."""
    extra = sweep.difference(variant, against)
    if abs(extra.mean) < 0.005:
        text = "costs the same"
    elif extra.mean > 0:
        text = f"costs {dollars(extra.mean)} more{interval(extra)}"
    else:
        text = f"costs {dollars(-extra.mean)} less{interval(sweep.difference(against, variant))}"
    hours = sweep.difference(variant, against, "violation_h").mean if "violation_h" in sweep.measures else 0
    if hours:
        text += f" and spends {number(abs(hours))} h {'more' if hours > 0 else 'less'} outside limits"
    return text


def _day_answer(sweep: SweepTables) -> list[str]:
    cases = sweep.factors.get(CASE, [])
    by_case = bool(cases) and len(sweep.factors) > 1
    groups = {case: _ranked(sweep, {CASE: case}) for case in cases} if by_case else {"": _ranked(sweep, {})}
    groups = {case: ranked for case, ranked in groups.items() if len(ranked)}
    if not groups:
        return ["No variant has finished under every seed, so none can be ranked"]
    first, ranked = next(iter(groups.items()))
    best = ranked.index[0]

    def called(variant: str) -> str:
        return _grid_point(sweep, variant) if by_case else f"“{variant}”" if cases else variant

    if len(sweep.summary["variants"]) == 1:
        return [f"In this study's one variant, {_gain(ranked.iloc[0])}"]
    opening = f"With “{first}”, the" if by_case else "The"
    answer = f"{opening} cheapest is {called(best)}: {_gain(ranked.iloc[0])}"
    findings = [f"The next best, {called(name)}, {_compared(sweep, name, best)}" for name in ranked.index[1:2]]
    if cases and not by_case and len(ranked) > 1:  # with cases alone, how they differ is the question
        answer += f"; {called(ranked.index[1])} {_compared(sweep, ranked.index[1], best)}"
        findings = [
            f"{called(name)} {_compared(sweep, name, best)}, against {called(best)}" for name in ranked.index[2:]
        ]
    findings += _enough_horizon(sweep, ranked)
    leaders = {case: group.index[0] for case, group in groups.items()}
    extras = []
    for case, leader in list(leaders.items())[1:]:
        finding = f"With “{case}”, the cheapest is {called(leader)}: {_gain(groups[case].iloc[0])}"
        peer = next(name for name in leaders if sweep.same_world(leaders[name], leader))
        if peer != case:
            finding += f". Against the best of “{peer}”, it {_compared(sweep, leader, leaders[peer])}"
            if peer == first:
                extras.append((sweep.difference(leader, best).mean, case))
        findings.append(finding)
    if extras:
        costliest = max(extras)[1]
        answer += f"; at best, “{costliest}” {_compared(sweep, leaders[costliest], best)}"
    return [answer, *findings]


def _enough_horizon(sweep: SweepTables, ranked: pd.DataFrame) -> list[str]:
    if HORIZON not in sweep.factors or "saving" not in ranked or not ranked["saving"].iloc[0] > 0:
        return []
    shares = ranked["saving"] / ranked["saving"].iloc[0]
    shortest = ranked[shares >= _NEARLY_ALL][HORIZON].idxmin()
    if shortest == ranked.index[0]:
        return []
    share = percent(100 * shares[shortest], 1)
    return [f"A shorter horizon will do: {_grid_point(sweep, shortest)} gets {share} of the best saving"]


def _trial_answer(sweep: SweepTables) -> list[str]:
    """A sentence along the last factor for each setting of the others."""
    runs = sweep.succeeded
    factor, levels, groups = sweep.along_last_factor()
    along = runs.assign(variant=[wording.setting(factor, text) for text in levels])
    return [_trend(trials, f"With “{group}”, " if group else "") for group, trials in along.groupby(groups, sort=False)]


def _trend(trials: pd.DataFrame, opening: str) -> str:
    shown: dict[str, tuple[str, Callable[[float], str]]] = {
        "wind_hosted_mw": ("wind hosted", lambda value: f"{number(value)} MW"),
        "cost": ("cost", dollars),
        "violation_rate": ("measured violation", lambda value: percent(100 * value)),
    }
    known = trials.dropna(axis=1, how="all")
    medians = known.groupby("variant", sort=False)[[key for key in shown if key in known]].median()
    ends = medians.iloc[sorted({0, len(medians) - 1})]
    verb = "goes from" if len(ends) > 1 else "is"
    changes = [f"{shown[key][0]} {verb} {' to '.join(map(shown[key][1], ends[key]))}" for key in ends]
    span = f"from {' to '.join(ends.index)}" if len(ends) > 1 else f"at {ends.index[0]}" * bool(ends.index[0])
    answer = f"{opening}{span}{', ' * bool(span)}the median {listed(changes)}"
    if "violation_rate" in known and "violation_bound" in known:
        measured = known.dropna(subset=["violation_rate", "violation_bound"])
        within = int((measured["violation_rate"] <= measured["violation_bound"]).sum())
        answer += f"; the violation is within its bound in {within} of {wording.counted(len(measured), 'trial')}"
    return answer[0].upper() + answer[1:]
