"""Joins the ends of low-impedance lines, solves the smaller problem, and maps the result back to the user's network."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from time import perf_counter

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from grid.arrays import Floats, Ints
from grid.flows import sum_at_buses
from grid.messages import joined
from grid.network import Branches, Buses, Network
from opf.horizon.finishing import balance, judge
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Prices, Solution

Method = Callable[[HorizonProblem, SolveOptions, Guess | None], Solution]

_NEVER_MERGED = {
    "dc": "the DC model has no need of it",
    "global": "a bound on the merged network would not hold for this one",
}


@dataclass(frozen=True, eq=False)
class Merger:
    group: Ints  # (buses,) the merged bus of each of the user's
    leader: Ints  # (merged buses,) the member whose number it takes
    kept: Ints  # the branches that join two different merged buses

    def total(self, values: Floats) -> Floats:
        return sum_at_buses(self.group, values, len(self.leader))

    def reduce(self, problem: HorizonProblem) -> HorizonProblem:
        networks = {network: self._reduce_network(network) for network in set(problem.networks)}
        fleets = {name: fleet for name, fleet in problem.named().items() if hasattr(fleet, "bus")}
        return problem.changed(
            networks=tuple(networks[network] for network in problem.networks),
            load_mva=self.total(problem.load_mva),
            **{name: replace(fleet, bus=self.group[fleet.bus]) for name, fleet in fleets.items()},
        )

    def _reduce_network(self, network: Network) -> Network:
        buses, branches, count = network.buses, network.branches, len(self.leader)
        # With one voltage at both ends, a branch is a shunt: its charging, and any current that a tap drives round.
        inner = np.delete(np.arange(len(branches)), self.kept)
        shunts = sum_at_buses(self.group[branches.from_bus[inner]], network.admittances[inner].sum(axis=1), count)
        vm_min, vm_max = buses.vm_min_pu[self.leader], buses.vm_max_pu[self.leader]
        np.maximum.at(vm_min, self.group, buses.vm_min_pu)
        np.minimum.at(vm_max, self.group, buses.vm_max_pu)
        leaders = Buses(*(getattr(buses, item.name)[self.leader] for item in fields(buses)))
        outer = Branches(*(getattr(branches, item.name)[self.kept] for item in fields(branches)))
        return replace(
            network,
            buses=replace(
                leaders,
                is_reference=self.total(1 * buses.is_reference) > 0,
                load_mva=self.total(buses.load_mva),
                shunt_pu=self.total(buses.shunt_pu) + shunts,
                vm_min_pu=vm_min,
                vm_max_pu=vm_max,
            ),
            branches=replace(outer, from_bus=self.group[outer.from_bus], to_bus=self.group[outer.to_bus]),
            generators=replace(network.generators, bus=self.group[network.generators.bus]),
        )

    def reduce_guess(self, guess: Guess) -> Guess:
        dispatch, prices = guess.dispatch, guess.prices
        voltage, unserved = dispatch.voltage_pu[:, self.leader], self.total(dispatch.unserved_mva)
        if prices is not None:
            limits = None if prices.limits is None else prices.limits[:, self.kept]
            active, reactive = prices.active[:, self.leader], prices.reactive[:, self.leader]
            prices = replace(prices, active=active, reactive=reactive, limits=limits)
        return Guess(replace(dispatch, voltage_pu=voltage, unserved_mva=unserved), prices)

    def expand(self, problem: HorizonProblem, solution: Solution) -> tuple[Dispatch, Prices]:
        """Members take their merged bus's voltage and prices, and shed one share of their load."""
        dispatch, prices, load = solution.dispatch, solution.prices, problem.load_mva
        voltage = dispatch.voltage_pu[:, self.group]
        sheddable = self.total(np.maximum(load.real, 0))
        share = (dispatch.unserved_mva.real / np.where(sheddable > 0, sheddable, 1))[:, self.group]
        unserved = load * np.where(voltage == 0, problem.network.buses.in_service, share * (load.real > 0))
        limits = None
        if prices.limits is not None:
            limits = np.zeros((problem.steps, len(problem.network.branches), prices.limits.shape[-1]))
            limits[:, self.kept] = prices.limits
        return (
            replace(dispatch, voltage_pu=voltage, unserved_mva=unserved),
            replace(
                prices, active=prices.active[:, self.group], reactive=prices.reactive[:, self.group], limits=limits
            ),
        )


def plan_merger(problem: HorizonProblem, below_pu: float) -> Merger:
    """Join the ends of each line that has no tap, and is live and under `below_pu` in every step.

    A line stays if its two sides have no voltage that both allow.
    """
    networks, branches = set(problem.networks), problem.network.branches
    short = np.all(
        [n.live_branches & (abs(n.branches.impedance_pu) < below_pu) & (n.branches.tap == 1) for n in networks], axis=0
    )
    vm_min = np.max([n.buses.vm_min_pu for n in networks], axis=0)
    vm_max = np.min([n.buses.vm_max_pu for n in networks], axis=0)
    sets = DisjointSet(range(len(vm_min)))
    for near, far in zip(branches.from_bus[short].tolist(), branches.to_bus[short].tolist(), strict=True):
        sides = [sets[near], sets[far]]
        if vm_min[sides].max() <= vm_max[sides].min():
            sets.merge(near, far)
            vm_min[sides], vm_max[sides] = vm_min[sides].max(), vm_max[sides].min()
    _, leader, group = np.unique([sets[bus] for bus in range(len(vm_min))], return_index=True, return_inverse=True)
    return Merger(group, leader, np.flatnonzero(group[branches.from_bus] != group[branches.to_bus]))


def solve_merged(method: Method, problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> Solution:
    """The merged problem's solution, if it holds on the user's network. If not, it starts a solve of that network."""
    began = perf_counter()
    merger = plan_merger(problem, options.merge_below_pu)
    removed = len(merger.group) - len(merger.leader)
    if removed == 0:
        return method(problem, options, guess)
    if options.method in _NEVER_MERGED:
        note = f"no buses were merged, because {_NEVER_MERGED[options.method]}"
        return _annotated(method(problem, options, guess), note, merged=0, whole=True)
    small = method(merger.reduce(problem), options, None if guess is None else merger.reduce_guess(guess))
    note = f"merged {removed} buses into their neighbours"
    cause = f"the merged problem's status was '{small.status}'"
    if small.usable:
        mapped = _map_back(problem, merger, small, options)
        if mapped.usable and not mapped.violations:
            return _annotated(mapped, f"{note}, whose prices they share", removed, whole=False)
        # The merged problem lacks some limits, so it cannot weigh one violation against another.
        broken = "a soft limit" if mapped.usable else f"the {mapped.residuals.worst}"
        cause, guess = f"its result broke {broken}", Guess(mapped.dispatch, mapped.prices)
    if options.time_limit_s is not None:
        options = replace(options, time_limit_s=max(options.time_limit_s - (perf_counter() - began), 0.0))
    full = method(problem, options, guess)
    full = full.with_effort_of(small, full)
    return _annotated(full, f"{note}, but {cause}, so the whole network was solved", removed, whole=True)


def _map_back(problem: HorizonProblem, merger: Merger, small: Solution, options: SolveOptions) -> Solution:
    """A power flow finds the voltages across the merged lines, and their flows."""
    dispatch, prices = merger.expand(problem, small)
    dispatch, _ = balance(problem, dispatch)
    mapped = judge(problem, dispatch, prices, options, small.status, small.message)
    return replace(mapped, details=small.details).with_effort_of(small)


def _annotated(solution: Solution, note: str, merged: int, whole: bool) -> Solution:
    message = joined(solution.message, note)
    return replace(
        solution, message=message, details=solution.details | {"merged_buses": merged, "solved_whole": whole}
    )
