"""The buses, branches and machines of a folder, as a case's records."""

from itertools import pairwise

import numpy as np

from grid.arrays import Floats
from grid.cases.conversion import RAMP_AGC
from grid.cases.records import NO_COST, Record, Records, branch_record
from grid.messages import listed
from scenarios.folders.files import Files, Sheet

BASE_MVA = 100.0
VM_LIMITS_PU = {"vmin": 0.95, "vmax": 1.05}  # those of the system's own MATPOWER case
_MOST_POINTS = 50


def area_numbers(buses: Sheet) -> dict[str, int]:
    """Areas that have names are numbered in the order in which they appear."""
    names = list(dict.fromkeys(buses.texts("Area", "1")))
    if all(name.removesuffix(".0").isdecimal() for name in names):
        return {name.removesuffix(".0"): int(float(name)) for name in names}
    return {name: at + 1 for at, name in enumerate(names)}


def bus_areas(buses: Sheet) -> list[int]:
    numbers = area_numbers(buses)
    return [numbers.get(name) or numbers[name.removesuffix(".0")] for name in buses.texts("Area", "1")]


def _rows(**columns: object) -> list[Record]:
    lists = [np.asarray(column).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def read_network(files: Files, buses: Sheet, machines: Sheet, scheduled: set[str]) -> Records:
    """`scheduled` names the machines whose output a series fixes."""
    number, live = buses.whole_numbers("Bus ID"), [True] * len(buses)
    kinds = {"ref": "REF", "slack": "REF", "3": "REF", "isolated": "ISOLATED", "4": "ISOLATED"}
    nodes = _rows(
        id=number,
        name=buses.texts("Bus Name", ""),
        kind=[kinds.get(kind.lower(), "PQ") for kind in buses.texts("Bus Type", "")],
        area=bus_areas(buses),
        base_kv=buses.numbers("BaseKV", 0),
        vm=buses.numbers("V Mag", 1),
        va=buses.numbers("V Angle", 0),
        coordinates=np.column_stack([buses.numbers("lng", np.nan), buses.numbers("lat", np.nan)]),
    )
    loads = _rows(bus=number, p=buses.numbers("MW Load"), q=buses.numbers("MVAR Load", 0), in_service=live)
    shunts = _rows(bus=number, g=buses.numbers("MW Shunt G", 0), b=buses.numbers("MVAR Shunt B", 0), in_service=live)
    if named := [f"{name} is {at}" for name, at in area_numbers(buses).items() if name != str(at)]:
        files.notes.append(f"Areas are numbered in the order of bus.csv: {listed(named, 3)}.")
    files.notes.append("The folder gives no voltage limits, so they are {vmin} and {vmax} p.u.".format(**VM_LIMITS_PU))
    branches, lines = _branches(files.sheet("branch.csv", "From Bus", required=True)), _dc_lines(files)
    generators = _generators(files, machines, scheduled)
    return Records(BASE_MVA, [bus | VM_LIMITS_PU for bus in nodes], loads, shunts, branches, generators, lines)


def _branches(sheet: Sheet) -> list[Record]:
    half = sheet.numbers("B", 0) / 2
    rates = {"rate_a": "Cont Rating", "rate_b": "LTE Rating", "rate_c": "STE Rating"}
    ratings = {key: sheet.amounts(column, None if key == "rate_a" else 0) for key, column in rates.items()}
    others = _rows(name=sheet.texts("UID", ""), b_fr=half, b_to=half, tap=sheet.amounts("Tr Ratio", 0), **ratings)
    ends = sheet.whole_numbers("From Bus"), sheet.whole_numbers("To Bus")
    rows = zip(*ends, (sheet.numbers("R") + 1j * sheet.numbers("X")).tolist(), others, strict=True)
    return [branch_record(start, end, impedance, True, **more) for start, end, impedance, more in rows]


def _dc_lines(files: Files) -> list[Record]:
    sheet = files.sheet("dc_branch.csv", "From Bus")
    most = sheet.amounts("MW Load")
    lines = _rows(**{"from": sheet.whole_numbers("From Bus")}, to=sheet.whole_numbers("To Bus"), pmin=-most, pmax=most)
    if lines:
        files.notes.append("A DC line carries up to its MW Load either way, with no losses and no reactive power.")
    none = dict.fromkeys(("pf", "qf", "qt", "qminf", "qmaxf", "qmint", "qmaxt", "loss0", "loss1"), 0.0)
    return [line | none | {"in_service": True, "vf": 1.0, "vt": 1.0, "cost": None} for line in lines]


def _generators(files: Files, sheet: Sheet, scheduled: set[str]) -> list[Record]:
    names, p_max = sheet.texts("GEN UID"), sheet.amounts("PMax MW")
    is_scheduled = np.array([name in scheduled for name in names], bool)
    caps = np.zeros((len(sheet), 11))
    caps[:, RAMP_AGC] = sheet.amounts("Ramp Rate MW/Min", 0) * ~is_scheduled
    machines = _rows(
        name=names,
        bus=sheet.whole_numbers("Bus ID"),
        fuel=sheet.texts("Fuel", ""),
        # A minimum falls with the availability, so one that equals the maximum follows the series exactly.
        pmin=np.where(is_scheduled, p_max, sheet.amounts("PMin MW", 0)),
        pmax=p_max,
        qmin=sheet.numbers("QMin MVAR", 0),
        qmax=sheet.numbers("QMax MVAR", 0),
        pg=sheet.numbers("MW Inj", 0),
        qg=sheet.numbers("MVAR Inj", 0),
        vg=sheet.numbers("V Setpoint p.u.", 1),
        caps=caps,
    )
    commitment = _rows(
        min_up_h=sheet.amounts("Min Up Time Hr", 0),
        min_down_h=sheet.amounts("Min Down Time Hr", 0),
        shutdown_cost=sheet.amounts("Non Fuel Shutdown Cost $", 0),
        must_run=is_scheduled,
        fast_start=[kind.upper() == "CT" for kind in sheet.texts("Unit Type")],
    )
    rows = zip(machines, _costs(files, sheet), commitment, _starts(sheet), _initial(files, names), strict=True)
    return [
        machine | {"in_service": True, "cost": cost, "commitment": limits | {"startup": starts} | initial}
        for machine, cost, limits, starts, initial in rows
    ]


def _fuel_price(sheet: Sheet) -> Floats:
    """Only a unit that has no heat rate can do without one."""
    price = sheet.amounts("Fuel Price $/MMBTU", np.where(sheet.amounts("HR_avg_0", 0) > 0, np.nan, 0))
    if np.isnan(price).any():
        raise sheet.table.fault(np.argmax(np.isnan(price)), "this unit has no Fuel Price $/MMBTU; fill it in")
    return price


def _costs(files: Files, sheet: Sheet) -> list[Record]:
    """Heat rates are in BTU/kWh: the mean one up to the first point, and incremental ones from there on."""
    count = next(k for k in range(_MOST_POINTS + 1) if k == _MOST_POINTS or sheet.header(f"Output_pct_{k}") is None)
    columns, fuel = range(max(count, 1)), _fuel_price(sheet)
    shares = np.column_stack([sheet.amounts(f"Output_pct_{k}", np.nan if count else None) for k in columns])
    rates = np.column_stack([sheet.amounts(f"HR_incr_{k}" if k else "HR_avg_0", np.nan) for k in columns])
    prices = fuel[:, None] * rates / 1000 + sheet.numbers("VOM", 0)[:, None]
    costs, concave = [], []
    for at, (name, p_max) in enumerate(zip(sheet.texts("GEN UID"), sheet.amounts("PMax MW"), strict=True)):
        given = np.flatnonzero(~np.isnan(shares[at]))
        if (shares[at] > 1.001).any():
            raise sheet.table.fault(at, "an Output_pct is above 1; give each as a fraction of PMax MW")
        if len(given) and given[0] > 0 and p_max * shares[at, given].max() > 0:
            raise sheet.table.fault(at, "later points of the cost curve build on this one; fill it in", "Output_pct_0")
        # Unused points are left empty, or are written as 0.
        given = given[(np.diff(shares[at, given], prepend=-1) > 0) & ((shares[at, given] > 0) | (given == 0))]
        if np.isnan(prices[at, given]).any():
            raise sheet.table.fault(at, "an Output_pct has no heat rate; fill in its HR_avg_0 or HR_incr")
        if p_max == 0 or not len(given):
            if p_max * fuel[at] > 0:
                raise sheet.table.fault(at, "this unit burns fuel but has no heat rate; give Output_pct_0 and HR_avg_0")
            costs.append(NO_COST)
        elif len(given) == 1:
            costs.append({"model": 2, "coeffs": [float(prices[at, given[0]]), 0.0]})
        else:
            p_mw = p_max * shares[at, given]
            points = np.column_stack([p_mw, np.cumsum(np.diff(p_mw, prepend=0) * prices[at, given])]).tolist()
            concave += [name] * bool((np.diff(prices[at, given[1:]]) < -1e-9).any())
            costs.append({"model": 1, "coeffs": [value for point in _lower_hull(points) for value in point]})
    if concave:
        files.notes.append(f"The incremental heat rates of {listed(concave, 3)} fall, so their convex hull is used.")
    return costs


def _lower_hull(points: list[list[float]]) -> list[list[float]]:
    hull: list[list[float]] = []
    for point in points:
        hull.append(point)
        while len(hull) > 2:
            first, second = ((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(hull[-3:]))
            if first <= second:
                break
            del hull[-2]
    return hull


def _starts(sheet: Sheet) -> list[list[tuple[float, float]]]:
    """Each unit's (hours off, $). Of the states that it has reached by its minimum down time, the coldest counts."""
    states, down_h = ("Hot", "Warm", "Cold"), sheet.amounts("Min Down Time Hr", 0)
    fixed, price = sheet.amounts("Non Fuel Start Cost $", 0), _fuel_price(sheet)
    lags = np.column_stack([np.maximum(sheet.amounts(f"Start Time {state} Hr", np.nan), down_h) for state in states])
    costs = np.column_stack([fixed + price * sheet.amounts(f"Start Heat {state} MBTU", np.nan) for state in states])
    starts = []
    for at in range(len(sheet)):
        given = ~np.isnan(costs[at])
        by_lag = dict(zip(np.fmax(lags[at], down_h[at])[given].tolist(), costs[at, given].tolist(), strict=True))
        hours, dollars = zip(*sorted(by_lag.items()) or [(0.0, float(fixed[at]))], strict=True)
        starts.append(list(zip(hours, np.maximum.accumulate(dollars).tolist(), strict=True)))
    return starts


def _initial(files: Files, names: list[str]) -> list[Record]:
    """Prescient's initial_status.csv has a column for each unit: its hours on (+) or off (−), then its output."""
    sheet = files.sheet("initial_status.csv", next(iter(names), ""))
    if len(sheet) and all(sheet.table.missing(header)[0] for header in sheet.table.headers):
        raise sheet.table.fault(
            0, "the row below the header gives each unit's hours on or off; fill it in or remove it"
        )
    states = []
    for name in names:
        cells = zip(("initial_h", "initial_mw"), sheet.numbers(name, np.nan).tolist(), strict=False)
        states.append({key: value for key, value in cells if not np.isnan(value)})
        if states[-1].get("initial_h") == 0:
            raise sheet.table.fault(0, "give the hours on as a positive number, or those off as a negative", name)
    return states
