"""What a little more storage would be worth at each bus, from the prices of one run."""

from collections.abc import Iterator
from os import PathLike

import numpy as np
import pandas as pd

from grid.errors import InputError
from grid.messages import listed
from scenarios.config.sections.devices import StorageTraits
from scenarios.config.sections.time import day_ends_h
from scenarios.config.validation import validate
from sim import Result, load_result
from studies.analysis.arbitrage import Market, best_profit
from studies.analysis.wording import dollars, number

DURATION_H = 4.0
_SHOWN = 10
_NUDGE = 1e-6  # the profit is piecewise linear, so a short difference gives its slope exactly


def storage_value(run: Result | str | PathLike[str], duration_h: float = DURATION_H, **traits: float) -> pd.DataFrame:
    """Return what more storage would earn at each bus, in dollars over the whole run, with the best bus first.

    The column `value` is what a unit of 1 MW and `duration_h` MWh earns at the run's prices. `per_mw` and `per_mwh` are
    what one more MW, or one more MWh, adds to that. `traits` are keys of a storage unit, such as `charge_efficiency`
    and `cycling_cost_per_mwh`.
    """
    result = run if isinstance(run, Result) else load_result(run)
    unit = validate(StorageTraits, traits, "storage_value")
    if not 0 < duration_h < np.inf:
        raise InputError(f"the storage's duration is {duration_h:g} h; give its MWh for each MW, above 0")
    if unit.self_discharge_per_h:
        raise InputError("storage_value leaves out self_discharge_per_h; to count it, sweep a unit over the buses")
    if result.summary.get("command") not in ("run", "solve") or not result.summary["finished"] or result.steps.empty:
        raise InputError(
            f"{result.folder or 'this result'}: there are no prices; give a run or solve that has finished"
        )
    sizes = (1, duration_h), (1 + _NUDGE, duration_h), (1, duration_h + _NUDGE)
    buses = next(result.pieces("buses", ["step", "bus"])).query("step == 0").bus.to_numpy()
    profits = np.zeros((len(sizes), len(buses)))
    for day in _days(result, len(buses)):
        profits += [best_profit(day, power_mw, energy_mwh, unit) for power_mw, energy_mwh in sizes]
    value, per_mw, per_mwh = np.maximum([profits[0], *(profits[1:] - profits[0]) / _NUDGE], 0).round(6)
    table = pd.DataFrame({"bus": buses, "value": value, "per_mw": per_mw, "per_mwh": per_mwh})
    return table.sort_values("value", ascending=False, kind="stable", ignore_index=True)


def _days(result: Result, buses: int) -> Iterator[Market]:
    """One day is held at a time. Plant steps that have the same prices are joined."""
    summary, held, first = result.summary, np.zeros((0, buses, 2)), 0
    pieces, step_h = result.pieces("buses", ["price", "vm_pu"]), summary["step_h"]
    for end_h in day_ends_h(summary["duration_h"], summary["control_step_h"]):
        count = round(end_h / step_h) - first
        while len(held) < count:
            held = np.concatenate([held, next(pieces).to_numpy(float).reshape(-1, buses, 2)])
        price, is_open, held, first = held[:count, :, 0], held[:count, :, 1] > 0, held[count:], first + count
        if np.isnan(price).any():
            raise InputError("this run's controller gave no prices; return them in its Decision")
        changes = (price[1:] != price[:-1]) | (is_open[1:] != is_open[:-1])
        starts = np.flatnonzero(np.append(True, changes.any(axis=1)))
        yield Market(step_h * np.diff(starts, append=count), price[starts], is_open[starts])


def value_sentence(table: pd.DataFrame, duration_h: float = DURATION_H) -> str:
    """The best buses and the range, in a line."""
    unit, best = f"1 MW with {number(duration_h)} MWh", table["value"].iloc[0]
    if best < 0.005:
        return f"{unit} would earn nothing at any bus, as prices vary too little"
    leaders = table[table["value"] >= best - max(0.005, 1e-4 * best)]["bus"].astype(str)
    if len(leaders) == len(table):
        return f"{unit} would earn {dollars(best)} at any bus"
    place = f"bus{'es' * (len(leaders) > 1)} {listed(leaders, 3)}"
    return f"{unit} would earn {dollars(best)} at {place}, and {dollars(table['value'].median())} at the median bus"


def value_lines(table: pd.DataFrame, duration_h: float) -> list[str]:
    """That sentence, and a table of the best and the worst buses."""
    headings = {"bus": "Bus", "value": "Earns ($)", "per_mw": "One more MW ($)", "per_mwh": "One more MWh ($)"}
    rows = table.rename(columns=headings).to_string(index=False, max_rows=2 * _SHOWN, float_format="{:,.2f}".format)
    return [f"Over this run, {value_sentence(table, duration_h)}.", "", rows, ""]
