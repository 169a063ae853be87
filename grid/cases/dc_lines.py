"""DC lines as pairs of converters. A line's `pmin` and `pmax` limit the flow at its from end."""

import numpy as np

from grid.cases.curves import matpower_cost
from grid.cases.records import NO_COST, Record
from grid.errors import InputError

_REACTIVE = ("qminf", "qmaxf", "qf", "qmint", "qmaxt", "qt")


def sent_for(line: Record, received_mw: float) -> float:
    """The flow at the from end that gives this flow at the to end."""
    return (received_mw + line["loss0"]) / ((1 - line["loss1"]) or np.nan)


def with_reverse_lines(lines: list[Record]) -> tuple[list[Record], list[str]]:
    """The lines, of which none can make power, and notes.

    A loss of loss0 + loss1·flow turns negative as the flow reverses. MATPOWER's manual advises a line for each
    direction instead. The added lines come last, so that the case's own keep their numbers.
    """
    own, added, notes = [], [], []
    for number, line in enumerate(lines, 1):
        if line["in_service"]:
            _check(line, number)
        if line["in_service"] and line["loss1"] > 0 and line["loss0"] + line["loss1"] * line["pmin"] < 0:
            added.append(_reversed(line))
            line = line | {key: max(line[key], 0.0) for key in ("pmin", "pmax", "pf")}
            notes.append(
                f"DC line {number} would have negative losses when reversed, so it carries only its forward flow. "
                f"DC line {len(lines) + len(added)} was added for the reverse flow, with the same loss factor."
            )
        own.append(line)
    return own + added, notes


def _check(line: Record, number: int) -> None:
    fixed_mw, factor = line["loss0"], line["loss1"]
    if not (np.isfinite(fixed_mw) and abs(factor) < 1):
        raise InputError(f"DC line {number} has a loss of {fixed_mw:g} MW + {factor:g} × flow; give a factor below 1")
    if not line["pmin"] <= line["pmax"]:
        raise InputError(f"DC line {number} has no flow between its limits; correct PMIN and PMAX")
    least_at_mw = max(line["pmin"], 0) if factor > 0 else line["pmax"] if factor < 0 else 0
    if fixed_mw + factor * least_at_mw < 0:
        raise InputError(
            f"DC line {number} has negative losses, and would make power; give LOSS0 and LOSS1 of 0 or more"
        )


def _reversed(line: Record) -> Record:
    """The fixed loss, the reactive ranges and the cost at no flow stay with the forward line."""
    kept = 1 - line["loss1"]
    flows = {"pmin": -kept * line["pmax"], "pmax": -kept * line["pmin"], "pf": -kept * line["pf"]}
    cost = line["cost"] or NO_COST
    at_rest = float(matpower_cost(cost["model"], cost["coeffs"])(np.zeros(())))
    ends = {"from": line["to"], "to": line["from"], "vf": line["vt"], "vt": line["vf"]}
    others = dict.fromkeys((*_REACTIVE, "loss0"), 0.0) | {"cost": _mirrored(cost, kept, at_rest)}
    return line | ends | others | {key: max(flow, 0.0) for key, flow in flows.items()}


def converters(line: Record) -> tuple[Record, Record]:
    """A DC line's two ends as generators. The sending end's injection is minus the flow."""
    low, high, loss_mw, factor = (float(line[key]) for key in ("pmin", "pmax", "loss0", "loss1"))

    def end(bus: int, side: str, p_min: float, p_max: float, p: float, cost: Record) -> Record:
        reactive = {"qmin": line[f"qmin{side}"], "qmax": line[f"qmax{side}"], "qg": line[f"q{side}"]}
        active = {"pmin": p_min, "pmax": p_max, "pg": p, "cost": cost}
        return {"bus": bus, "in_service": line["in_service"], "vg": line[f"v{side}"]} | active | reactive

    received = ((1 - factor) * flow - loss_mw for flow in (low, high, float(line["pf"])))
    sending = end(line["from"], "f", -high, -low, -float(line["pf"]), _mirrored(line["cost"] or NO_COST))
    return sending, end(line["to"], "t", next(received), next(received), next(received), NO_COST)


def _mirrored(cost: Record, scale: float = 1.0, less: float = 0.0) -> Record:
    """The curve of cost(−scale·p) − less."""
    values = np.array(cost["coeffs"], float)
    if cost["model"] == 1:
        return {"model": 1, "coeffs": (values.reshape(-1, 2)[::-1] / [-scale, 1] - [0, less]).ravel()}
    powers = np.arange(len(values))[::-1]
    return {"model": cost["model"], "coeffs": values * (-scale) ** powers - less * (powers == 0)}
