"""PGLib-UC's model statement, solved by trying every schedule and dispatching each with an LP."""

from itertools import groupby, product

import numpy as np
from scipy.optimize import linprog


def random_instance(seed, units=3, periods=4):
    rng, thermal = np.random.default_rng(seed), {}
    for number in range(units):
        least, span, on = float(rng.integers(10, 40)), float(rng.integers(30, 90)), bool(rng.random() < 0.6)
        mw = least + span * np.array([0, 0.4, 1])
        dollars = rng.uniform(200, 900) + np.append(0, np.cumsum(np.diff(mw) * np.sort(rng.uniform(10, 40, 2))))
        down, before = int(rng.integers(1, 3)), int(rng.integers(1, 4))
        thermal[f"U{number}"] = {
            "must_run": int(on and rng.random() < 0.15),
            "power_output_minimum": least,
            "power_output_maximum": least + span,
            **{f"ramp_{way}_limit": span * rng.choice([0.45, 0.7, 2]) for way in ("up", "down")},
            **{f"ramp_{end}_limit": least + span * rng.choice([0, 0.3, 2]) for end in ("startup", "shutdown")},
            "time_up_minimum": int(rng.integers(1, 4)),
            "time_down_minimum": down,
            "power_output_t0": on * (least + span * rng.choice([0, 0.5])),
            "unit_on_t0": int(on),
            "time_up_t0": before * on,
            "time_down_t0": before * (not on),
            "startup": [{"lag": down + k, "cost": cost} for k, cost in enumerate(np.sort(rng.uniform(0, 500, 3)))],
            "piecewise_production": [{"mw": x, "cost": y} for x, y in zip(mw, dollars, strict=True)],
        }
    demand, wind = rng.uniform(70, 130, periods), rng.uniform(0, 90, periods)
    site = {"power_output_minimum": (0.1 * wind).tolist(), "power_output_maximum": wind.tolist()}
    series = {"demand": demand.tolist(), "reserves": (rng.choice([0, 0.1]) * demand).tolist()}
    return {"time_periods": periods, **series, "thermal_generators": thermal, "renewable_generators": {"W": site}}


def spells(on, initial):
    """(status, length) of each unbroken spell. `initial` is the steps on (+) or off (−) before the first."""
    return [(status, len(list(steps))) for status, steps in groupby([initial > 0] * abs(initial) + list(on))]


def _sequences(unit, periods):
    """Each sequence of statuses that a unit may follow, with the cost of its starts."""
    initial = unit["time_up_t0"] - unit["time_down_t0"]
    least = {True: unit["time_up_minimum"], False: unit["time_down_minimum"]}
    most_to_stop = min(unit["ramp_shutdown_limit"], unit["power_output_minimum"] + unit["ramp_down_limit"])
    for on in product([False, True], repeat=periods):
        ended = spells(on, initial)[:-1]
        if any(length < least[status] for status, length in ended) or (unit["must_run"] and not all(on)):
            continue
        if on[0] or unit["power_output_t0"] <= most_to_stop:
            off = [length for status, length in ended if not status]
            yield on, sum(max(start["cost"] for start in unit["startup"] if start["lag"] <= hours) for hours in off)


def _dispatch_cost(instance, on):
    """The variables are each unit's output above its minimum, reserve and cost, in each period."""
    units, periods = list(instance["thermal_generators"].values()), instance["time_periods"]
    above, reserve, cost = np.eye(3 * on.size).reshape(3, *on.shape, -1)
    rows = []
    for g, unit in enumerate(units):
        least, points = unit["power_output_minimum"], unit["piecewise_production"]
        first = unit["unit_on_t0"] * (unit["power_output_t0"] - least)
        for t in range(periods):
            most = unit["power_output_maximum"]
            if not (on[g, t - 1] if t else unit["unit_on_t0"]):
                most = min(most, unit["ramp_startup_limit"])
            if t + 1 < periods and not on[g, t + 1]:
                most = min(most, unit["ramp_shutdown_limit"])
            change, known = (above[g, t] - above[g, t - 1], 0) if t else (above[g, t], first)
            rows += [(above[g, t] + reserve[g, t], on[g, t] * (most - least))]
            rows += [
                (change + reserve[g, t], unit["ramp_up_limit"] + known),
                (-change, unit["ramp_down_limit"] - known),
            ]
            for left, right in zip(points, points[1:], strict=False):  # noqa: RUF007
                slope = (right["cost"] - left["cost"]) / (right["mw"] - left["mw"])
                rows += [(slope * above[g, t] - cost[g, t], -on[g, t] * (left["cost"] + slope * (least - left["mw"])))]
    for t, (low, high) in enumerate(zip(*_thermal_range(instance), strict=True)):
        minimum = on[:, t] @ [unit["power_output_minimum"] for unit in units]
        rows += [(above[:, t].sum(axis=0), high - minimum), (-above[:, t].sum(axis=0), minimum - low)]
        rows += [(-reserve[:, t].sum(axis=0), -instance["reserves"][t])]
    found = linprog(cost.sum(axis=(0, 1)), *map(np.array, zip(*rows, strict=True)))
    return found.fun if found.success else np.inf


def _thermal_range(instance):
    sites, demand = instance["renewable_generators"].values(), np.array(instance["demand"])
    return [demand - sum(np.array(site[f"power_output_{end}"]) for site in sites) for end in ("maximum", "minimum")]


def least_cost(instance):
    """inf if no schedule is feasible. A schedule is not dispatched if its no-load costs alone rule it out."""
    units, (low, high) = list(instance["thermal_generators"].values()), _thermal_range(instance)
    least, most = (np.array([unit[f"power_output_{end}"] for unit in units]) for end in ("minimum", "maximum"))
    no_load, candidates = np.array([unit["piecewise_production"][0]["cost"] for unit in units]), []
    for choice in product(*(list(_sequences(unit, instance["time_periods"])) for unit in units)):
        on, starts = np.array([sequence for sequence, _ in choice], int), sum(cost for _, cost in choice)
        if (least @ on <= high).all() and (most @ on >= low).all():
            candidates.append((starts + (no_load @ on).sum(), starts, on))
    best = np.inf
    for floor, starts, on in sorted(candidates, key=lambda candidate: candidate[0]):
        if floor < best:
            best = min(best, starts + _dispatch_cost(instance, on))
    return best
