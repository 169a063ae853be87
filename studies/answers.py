"""A sweep's answer in a sentence, and what else it found."""

import math
from collections.abc import Callable

import pandas as pd

from grid.messages import counted, duration, listed
from studies.analysis import keys
from studies.analysis.comparison import SweepTables
from studies.analysis.statistics import CONFIDENCE, Estimate
from studies.analysis.wording import CASE, HORIZON, dollars, interval, number, percent

_NEARLY_ALL = 0.95
_SIZES = ("power_mw", "energy_mwh", "scale", "count")


def sweep_answer(sweep: SweepTables) -> list[str]:
    """The answer, then any further findings."""
    if sweep.succeeded.empty:
        return ["No run succeeded." if sweep.summary["finished"] else "No run has finished yet."]
    sentences = _day_answer(sweep) if sweep.summary["job_command"] == "run" else _trial_answer(sweep)
    answer, *findings = (f"{sentence}." for sentence in sentences)
    return [" ".join([answer, *_storage_trouble(sweep)]), *findings]


def _storage_trouble(sweep: SweepTables) -> list[str]:
    """That storage loses money, and that γ is the likely cause."""
    losing, weak, count = sweep.losing, sweep.summary.get("weak_gamma", {}), len(sweep.summary["variants"])
    advice = next((weak[name] for name in losing if name in weak), "")
    if not losing:
        return sweep.summary.get("warnings", [])
    where = f" in {len(losing)} of {count} variants" * (count > 1)
    return [f"Storage loses money{where}, even with no capital cost counted.", *filter(None, [advice])]


def _grid_point(sweep: SweepTables, variant: str) -> str:
    return keys.described({key: text for key, text in sweep.summary["variants"][variant].items() if key != CASE})


def _gain(row: pd.Series) -> str:
    if "net_benefit" in row:
        benefit = f"the net benefit is {dollars(row['net_benefit'])}"
        benefit += interval(Estimate(*row[["net_benefit", "net_benefit_low", "net_benefit_high", "runs"]]))
        parts = f"a saving of {dollars(row['saving'])} less a capital charge of {dollars(row['capital_charge'])}"
        return f"{benefit}, {parts}" + ", so it does not pay to build" * bool(row["net_benefit"] <= -0.005)
    if "cost_with_capital" in row:
        return f"the net cost with capital is {dollars(row['cost_with_capital'])}"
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
    extra = sweep.difference(variant, against, sweep.criterion)
    verb = "nets" if sweep.criterion == "net_benefit" else "costs"
    if sweep.ranking.within_tolerance(variant, against):
        text = f"{verb} the same"
    elif extra.mean > 0:
        text = f"{verb} {dollars(extra.mean)} more{interval(extra)}"
    else:
        text = f"{verb} {dollars(-extra.mean)} less{interval(sweep.difference(against, variant, sweep.criterion))}"
    hours = sweep.difference(variant, against, "violation_h").mean if "violation_h" in sweep.measures else 0
    if hours:
        text += f" and spends {duration(abs(hours))} {'more' if hours > 0 else 'less'} outside limits"
    return text


def _day_answer(sweep: SweepTables) -> list[str]:
    cases, by_case, variants = sweep.factors.get(CASE, []), sweep.ranks_by_case, sweep.variants.set_index("variant")
    groups = {case: variants.loc[ranks.index] for case, ranks in sweep.ranks.items()}
    if not groups:
        return ["No variant has finished under every seed, so none can be ranked"]
    first, ranked = next(iter(groups.items()))
    best = ranked.index[0]

    def called(variant: str) -> str:
        return _grid_point(sweep, variant) if by_case else f"“{variant}”" if cases else sweep.title(variant)

    def winner(group: pd.DataFrame) -> str:
        leader, *tied = group.index[group["rank"] == 1]
        tie = f", in a tie with {_several(list(map(called, tied)))} ({_why_tied(sweep, leader, tied)})" if tied else ""
        word = "best" if sweep.criterion == "net_benefit" else "cheapest"
        return f"{word} is {called(leader)}{tie}: {_gain(group.iloc[0])}"

    if len(sweep.summary["variants"]) == 1:
        return [f"In this study's one variant, {_gain(ranked.iloc[0])}"]
    opening = f"With “{first}”, the" if by_case else "The"
    answer = f"{opening} {winner(ranked)}"
    others = ranked.index[ranked["rank"] > 1]
    findings = [f"The next best, {called(name)}, {_compared(sweep, name, best)}" for name in others[:1]]
    if cases and not by_case and len(ranked) > 1:  # with cases alone, how they differ is the question
        answer += f"; {called(ranked.index[1])} {_compared(sweep, ranked.index[1], best)}"
        findings = [
            f"{called(name)} {_compared(sweep, name, best)}, against {called(best)}" for name in ranked.index[2:]
        ]
    findings += _enough_horizon(sweep, ranked)
    leaders = {case: group.index[0] for case, group in groups.items()}
    extras = []
    for case, leader in list(leaders.items())[1:]:
        finding = f"With “{case}”, the {winner(groups[case])}"
        peer = next(name for name in leaders if sweep.same_world(leaders[name], leader))
        if peer != case:
            finding += f". Against the best of “{peer}”, it {_compared(sweep, leader, leaders[peer])}"
            if peer == first:
                extras.append((sweep.difference(leader, best).mean, case))
        findings.append(finding)
    if extras:
        costliest = max(extras)[1]
        answer += f"; at best, “{costliest}” {_compared(sweep, leaders[costliest], best)}"
    if sweep.criterion == "net_cost" and any(key.endswith(_SIZES) for key in sweep.factors if "storage" in key):
        answer += ". Sizes are compared as if storage were free: give storage.capital_cost to rank them by net benefit"
    return [answer, *findings]


def _several(names: list[str]) -> str:
    """Names may have commas of their own."""
    return listed((f"“{name}”" if "," in name and name[0] != "“" else name for name in names), 3)


def _why_tied(sweep: SweepTables, leader: str, tied: list[str]) -> str:
    if all(sweep.ranking.within_tolerance(name, leader) for name in tied):
        return f"within the solver's tolerance of {dollars(sweep.ranking.tolerance(leader, *tied))}"
    return f"within the {CONFIDENCE:.0%} interval"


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
    along = runs.assign(variant=[keys.described({factor: text}) for text in levels])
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
        answer += f"; the violation is within its bound in {within} of {counted(len(measured), 'trial')}"
    return answer[0].upper() + answer[1:]
