"""A second reading of the packaged MATPOWER cases, which shares nothing with the product or with powerio."""

import math
import re

import numpy as np
from pypower.makeYbus import makeYbus
from scipy.sparse import coo_array, diags_array


def _number(cell):
    if "/" not in cell:
        return float(cell)
    top, bottom = cell.split("/")
    return float(top) / (math.sqrt(3) if bottom == "sqrt(3)" else float(bottom))


def read_matrices(path):
    text = re.sub(r"%.*", "", path.read_text(errors="replace"))
    case = {"baseMVA": _number(re.search(r"mpc\.baseMVA\s*=\s*([\d./]+)", text)[1])}
    for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost|dcline)\s*=\s*\[(.*?)\]", text, re.S):
        case[name] = np.array(
            [[_number(cell) for cell in row.split()] for row in re.split(r"[;\n]", body) if row.strip()]
        )
    if "Vbase^2 / Sbase" in text:
        case["branch"][:, 2:4] *= case["baseMVA"] / case["bus"][0, 9] ** 2
    if "[PD, QD]) / 1e3" in text:
        case["bus"][:, 2:4] /= 1000
    if "pf = 0.85" in text:
        case["bus"][:, 2:4] = case["bus"][:, [2]] * [0.85, math.sqrt(1 - 0.85**2)]
    return case


def admittance_matrix(network):
    branches, size = network.branches, len(network.buses)
    rows = np.stack([branches.from_bus, branches.from_bus, branches.to_bus, branches.to_bus], axis=1)
    columns = np.stack([branches.from_bus, branches.to_bus] * 2, axis=1)
    series = coo_array((network.admittances.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    return (series + diags_array(network.buses.shunt_pu)).tocsr()


def _cost(row, p):
    count = int(row[3])
    if row[0] == 2:
        return np.polyval(row[4 : 4 + count], p)
    x, y = row[4 : 4 + 2 * count : 2], row[5 : 5 + 2 * count : 2]
    return np.max(y[:-1] + np.diff(y) / np.diff(x) * (p - x[:-1]))


def _angle_limits(low, high):
    """The footnote to the manual's table of branch data: none at or beyond ±360°, and none if both are zero."""
    if low == 0 and high == 0:
        return -np.inf, np.inf
    return -np.inf if low <= -360 else low, np.inf if high >= 360 else high


def _dc_line_differences(network, rows):
    """The manual's table of DC line data: a positive PMIN or PMAX limits PF, and a negative one limits PT."""
    fleet, lines, pairs = network.generators, network.dc_lines, {}
    for at, (row, near, far) in enumerate(zip(rows, lines.sending, lines.receiving, strict=False)):
        sent = -fleet.p_max_mw[near], -fleet.p_min_mw[near]
        received = fleet.p_min_mw[far], fleet.p_max_mw[far]
        flows = [sent[side] if limit >= 0 else received[side] for side, limit in enumerate(row[9:11])]
        ends = [*network.buses.number[fleet.bus[[near, far]]], fleet.in_service[near]]
        reactive = [limit[end] for end in (near, far) for limit in (fleet.q_min_mvar, fleet.q_max_mvar)]
        ours = [*ends, *flows, *reactive, lines.loss_mw[at], lines.loss_factor[at]]
        pairs[f"DC line {at + 1}"] = ours, [*row[:2], row[2] > 0, *row[9:17]]
        pairs[f"losses of DC line {at + 1}"] = received, [flow - (row[15] + row[16] * flow) for flow in sent]
    return pairs


def differences(network, case):
    """The names of the parts in which the product's network differs from the matrices."""
    bus, gen, branch = case["bus"].copy(), case["gen"], case["branch"].copy()
    buses, generators, branches, count = network.buses, network.generators, network.branches, len(gen)
    position = {number: at for at, number in enumerate(bus[:, 0])}
    bus[:, 0] = np.arange(len(bus))
    branch[:, :2] = [[position[number] for number in ends] for ends in branch[:, :2]]
    branch[:, 10] *= network.islands.energised[branch[:, :2].astype(int)].all(axis=1)
    expected = makeYbus(case["baseMVA"], bus, branch)[0]
    limits = [generators.q_max_mvar, generators.q_min_mvar, generators.p_max_mw, generators.p_min_mw]
    pairs = {
        "bus numbers": (buses.number, case["bus"][:, 0]),
        "admittances": (abs(admittance_matrix(network) - expected).max() / abs(expected).max(), 0),
        "loads": (buses.load_mva, bus[:, 2] + 1j * bus[:, 3]),
        "voltage limits": ([buses.vm_max_pu, buses.vm_min_pu], bus[:, 11:13].T),
        "ratings": (branches.rating_mva, np.where(branch[:, 5] > 0, branch[:, 5], np.inf)),
        "further ratings": (
            np.nan_to_num([branches.rate_b_mva, branches.rate_c_mva]),
            branch[:, 6:8].T,
        ),
        "angle limits": (
            np.degrees([branches.angle_min_rad, branches.angle_max_rad]),
            np.transpose([_angle_limits(*row[11:13]) for row in branch]),
        ),
        "generator buses": (buses.number[generators.bus[:count]], gen[:, 0]),
        "generators in service": (
            generators.in_service[:count],
            (gen[:, 7] > 0) & (bus[generators.bus[:count], 1] != 4),
        ),
        "generator limits": (np.array(limits)[:, :count], gen[:, [3, 4, 8, 9]].T),
        "DC lines": (len(network.dc_lines), len(case.get("dcline", []))),
    } | _dc_line_differences(network, case.get("dcline", []))
    curves = case.get("gencost", np.zeros((0, 4)))
    for name, costs, rows in (
        ("costs", generators.costs, curves[:count]),
        ("reactive costs", generators.reactive_costs, curves[count:]),
    ):
        running = generators.in_service[: len(rows)]
        for p in (5.0, 60.0, 400.0) if len(rows) else ():
            ours = costs(np.full(len(generators), p))[: len(rows)]
            pairs[f"{name} at {p} MW"] = ours[running], [_cost(row, p) for row in rows[running]]
    return [name for name, (ours, theirs) in pairs.items() if not np.allclose(ours, theirs, rtol=1e-9, atol=1e-12)]
