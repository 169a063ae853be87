"""The networks' soft limits: their variables in the program, and what a dispatch uses of them.

A voltage's violation is priced as |V² − limit²| / (2·limit). Near the limit that is the distance from it, and it is
linear in |V|², so that the convex relaxations state the same problem as the other methods.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grid.arrays import Complexes, Floats
from grid.flows import angle_differences_rad, branch_flows_mva
from grid.network import Network
from opf.model.problem import HorizonProblem
from opf.model.soft import Violation
from opf.program import Easing, RisingPrice, total
from opf.program.builder import ProgramBuilder

_VOLTAGE_REACH_PU = 0.5  # no voltage goes further beyond its limits, since the relaxations need a finite range
_LOWEST_VOLTAGE_PU = 0.1


class Eased(NamedTuple):
    """How far each limit gives way, in the shapes and units of `Easing`."""

    voltage: Floats
    branch: Floats

    @staticmethod
    def at_voltages(problem: HorizonProblem, voltage_pu: Complexes) -> "Eased":
        squared, used = abs(voltage_pu)[..., None] ** 2, []
        for network, voltage in zip(problem.networks, voltage_pu, strict=True):
            flows, angle = branch_flows_mva(network, voltage), angle_differences_rad(network, voltage)
            used.append(np.stack([*abs(np.array(flows)) / network.base_mva, angle, -angle], axis=-1))
        magnitude, branch = _limits(problem)
        beyond = np.where(np.isfinite(magnitude), [1, -1] * (squared - magnitude**2), 0)
        return Eased(np.maximum(beyond, 0), np.maximum(np.array(used) - branch, 0))

    @staticmethod
    def at_point(easing: Easing, x: Floats) -> "Eased":
        return Eased(total(x, easing.voltage[..., None]), total(x, easing.branch[..., None]))


@lru_cache(maxsize=16)
def outer_network(network: Network) -> Network:
    """The network with only the limits that stay hard."""
    buses, none = network.buses, np.full(len(network.branches), np.inf)
    lowest = np.minimum(buses.vm_min_pu, np.maximum(buses.vm_min_pu - _VOLTAGE_REACH_PU, _LOWEST_VOLTAGE_PU))
    return replace(
        network,
        buses=replace(buses, vm_min_pu=lowest, vm_max_pu=buses.vm_max_pu + _VOLTAGE_REACH_PU),
        branches=replace(network.branches, rating_mva=none, angle_min_rad=-none, angle_max_rad=none),
    )


def add_easing(builder: ProgramBuilder, problem: HorizonProblem) -> None:
    block = np.arange(problem.steps)[:, None, None]
    voltage, branch = (
        builder.add_violation(np.isfinite(limit), price, block)[..., 0]
        for limit, price in zip(_limits(problem), _prices(problem), strict=True)
    )
    builder.easing = Easing(voltage, branch, tuple(map(outer_network, problem.networks)))


def network_violations(problem: HorizonProblem, eased: Eased, tolerance_pu: float) -> tuple[list[Violation], float]:
    """The limits that are broken by more than the tolerance, and their penalty in $."""
    network, limit = problem.network, np.nan_to_num(_limits(problem)[0], posinf=1.0)
    off = abs(np.sqrt(np.maximum(limit**2 + [1, -1] * eased.voltage, 0)) - limit)
    off, branch = (np.where(size > tolerance_pu, size, 0.0) for size in (off, eased.branch))
    at_buses, at_branches = _prices(problem)
    found = [
        Violation(kind, step, at, f"bus {network.buses.number[at]}", float(off[step, at, side]), "pu")
        for side, kind in enumerate(("high_voltage", "low_voltage"))
        for step, at in np.argwhere(off[..., side]).tolist()
    ]
    for kind, unit, size in (
        ("overload", "MVA", network.base_mva * branch[..., :2].max(axis=-1)),
        ("angle", "deg", np.degrees(branch[..., 2:].max(axis=-1))),
    ):
        found += [
            Violation(kind, step, at, f"branch {network.branch_label(at)}", float(size[step, at]), unit)
            for step, at in np.argwhere(size).tolist()
        ]
    return found, at_buses.penalty(eased.voltage * (off > 0)) + at_branches.penalty(branch)


def _limits(problem: HorizonProblem) -> tuple[Floats, Floats]:
    """The limits on |V| and on the branches, shaped as in `Easing`; inf for none."""
    voltage, branch = [], []
    for network in problem.networks:
        buses, branches, rating = network.buses, network.branches, network.branches.rating_mva / network.base_mva
        lowest = np.where(buses.vm_min_pu > _LOWEST_VOLTAGE_PU, buses.vm_min_pu, np.inf)
        voltage.append(np.where(network.islands.energised, [buses.vm_max_pu, lowest], np.inf).T)
        limits = [rating, rating, branches.angle_max_rad, -branches.angle_min_rad]
        branch.append(np.where(network.live_branches, limits, np.inf).T)
    return np.array(voltage), np.array(branch)


def _prices(problem: HorizonProblem) -> tuple[RisingPrice, RisingPrice]:
    """In $ for each unit of the variables of `Easing`."""
    soft, hours = problem.soft, problem.step_h[:, None, None]
    assert soft is not None
    magnitude, branch = (np.nan_to_num(limit, posinf=1.0) for limit in _limits(problem))
    first = np.repeat([soft.overload_price * problem.network.base_mva, np.degrees(soft.angle_price)], 2)
    of_rating = soft.overload_doubling * np.maximum(branch, 1e-3)
    doubling = np.where(np.arange(4) < 2, of_rating, np.radians(soft.angle_doubling_deg))
    return (
        RisingPrice(hours * soft.voltage_price / (2 * magnitude), 2 * magnitude * soft.voltage_doubling_pu),
        RisingPrice(hours * first, doubling),
    )
