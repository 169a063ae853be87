"""A network as a PYPOWER case."""

import numpy as np


def to_pypower(network):
    """Rows keep their order. DC converters become generators, so PYPOWER's OPF does not tie a line's two ends."""
    return {
        "version": "2",
        "baseMVA": network.base_mva,
        "bus": _buses(network),
        "gen": _generators(network),
        "branch": _branches(network),
        "gencost": _costs(network.generators),
    }


def _columns(count, width, *columns):
    table = np.zeros((count, width))
    for index, column in enumerate(columns):
        table[:, index] = column
    return table


def _buses(network):
    buses, branches = network.buses, network.branches
    kind = np.ones(len(buses))
    kind[network.generators.bus[network.live_generators]] = 2
    kind[network.islands.references] = 3
    kind[~network.islands.energised] = 4
    # PYPOWER's branch has equal, lossless legs. Any remainder is the same as a shunt at the bus.
    shunt, leg = buses.shunt_pu.astype(complex), 0.5j * (branches.shunt_from_pu + branches.shunt_to_pu).imag
    np.add.at(shunt, branches.from_bus, network.live_branches * (branches.shunt_from_pu - leg) / abs(branches.tap) ** 2)
    np.add.at(shunt, branches.to_bus, network.live_branches * (branches.shunt_to_pu - leg))
    load, shunt, voltage = buses.load_mva, shunt * network.base_mva, buses.voltage_pu
    state = abs(voltage), np.angle(voltage, deg=True), 100, 1, buses.vm_max_pu, buses.vm_min_pu
    return _columns(
        len(buses), 13, buses.number, kind, load.real, load.imag, shunt.real, shunt.imag, buses.area, *state
    )


def _generators(network):
    fleet = network.generators
    q_range = np.clip([fleet.q_max_mvar, fleet.q_min_mvar], -1e6, 1e6)
    rest = fleet.vm_pu, network.base_mva, network.live_generators, fleet.p_max_mw, fleet.p_min_mw
    return _columns(len(fleet), 21, network.buses.number[fleet.bus], fleet.p_mw, fleet.q_mvar, *q_range, *rest)


def _branches(network):
    branches = network.branches
    ends = network.buses.number[[branches.from_bus, branches.to_bus]]
    z, charging = branches.impedance_pu, (branches.shunt_from_pu + branches.shunt_to_pu).imag
    rating = np.where(np.isfinite(branches.rating_mva), branches.rating_mva, 0)
    angles = np.clip(np.degrees([branches.angle_min_rad, branches.angle_max_rad]), -360, 360)
    rest = abs(branches.tap), np.angle(branches.tap, deg=True), network.live_branches, *angles
    return _columns(len(branches), 13, *ends, z.real, z.imag, charging, rating, rating, rating, *rest)


def _costs(fleet):
    costs, rows = fleet.costs, []
    for index, (polynomial, kinks, jumps) in enumerate(zip(costs.polynomial, costs.kinks, costs.jumps, strict=True)):
        kinks, jumps = kinks[jumps > 0], jumps[jumps > 0]
        if len(kinks) == 0:
            rows.append([2, 0, 0, len(polynomial), *polynomial[::-1]])
            continue
        if polynomial[2:].any():
            raise ValueError(f"generator {index + 1}: PYPOWER has no cost that is both curved and kinked")
        p = np.concatenate([[kinks[0] - 1], kinks, [kinks[-1] + 1]])
        cost = polynomial[0] + polynomial[1] * p + np.maximum(p[:, None] - kinks, 0) @ jumps
        rows.append([1, 0, 0, len(p), *np.column_stack([p, cost]).ravel()])
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], float)
