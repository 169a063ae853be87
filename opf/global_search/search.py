"""Spatial branch and bound, best bound first. Only a verified bound or proof drops a part of the search space."""

import heapq
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from grid.arrays import Floats
from opf.convex.bound import relative_gap
from opf.global_search.boxes import Box, relax_within, root_box
from opf.global_search.branching import split, worst_corridors
from opf.global_search.incumbent import Incumbent
from opf.global_search.relaxed import Relaxed, Solver, Steps, solve_by_steps, solve_whole
from opf.global_search.sdp import Semidefinite
from opf.global_search.tightening import tighten
from opf.model.global_options import GlobalOptions
from opf.model.progress import report

_CORRIDORS_A_ROUND = 6
_WORTHWHILE = 0.08  # the share of a node's remaining gap that a round of tightening must close to earn another


@dataclass(order=True)
class Node:
    bound: float
    box: Box = field(compare=False)
    prices: Floats | None = field(default=None, compare=False)


class Search:
    def __init__(self, sdp: Semidefinite, incumbent: Incumbent, solver: Solver, options: GlobalOptions) -> None:
        self.sdp, self.incumbent, self.solver, self.options = sdp, incumbent, solver, options
        self.open = [Node(-np.inf, root_box(sdp))]
        self.closed_bound = np.inf  # the least cost in all that has been set aside
        self.nodes = 0
        self.root: Relaxed | None = None
        self._began = perf_counter()

    @property
    def cutoff(self) -> float:
        """A part that costs at least this cannot improve on the incumbent by the gap."""
        best = self.incumbent.objective
        return best if np.isinf(best) else best - 0.999 * self.options.gap * max(abs(best), 1.0)

    @property
    def lower_bound(self) -> float:
        return min(self.closed_bound, self.incumbent.objective, *(node.bound for node in self.open[:1]))

    def run(self) -> str:
        """Returns the limit that stopped it, if one did."""
        while self.open and self.open[0].bound < self.cutoff:
            if self.solver.out_of_time:
                return "the time limit"
            if self.nodes >= self.options.max_nodes:
                return "the node limit"
            self.nodes += 1
            for child in self._explore(heapq.heappop(self.open)):
                heapq.heappush(self.open, child)
        return ""

    def _explore(self, node: Node) -> list[Node]:
        relaxed = self._relax(node)
        self.root = self.root or relaxed
        if node.bound < self.cutoff:
            self.incumbent.improve_from(relaxed)
        while (
            self.options.tighten
            and node.bound < self.cutoff
            and relaxed.solution.has_point
            and not self.solver.out_of_time
        ):
            corridors, before = worst_corridors(relaxed, self.incumbent.x, _CORRIDORS_A_ROUND), node.bound
            if not len(corridors):
                break
            self.closed_bound = min(self.closed_bound, self.cutoff)
            box = tighten(self.sdp, node.box, relaxed, corridors, self.cutoff, self.solver)
            if box is None:
                return []
            node.box = box
            relaxed = self._relax(node)
            if not node.bound - before > _WORTHWHILE * min(self.cutoff - before, 0.1 * abs(before)):
                break
        if self.solver.out_of_time:
            return [node]
        boxes = split(node.box, relaxed, self.incumbent.x) if node.bound < self.cutoff else []
        if not boxes:
            if node.bound < self.cutoff:  # tightening has left a relaxed point that is a true one
                self.incumbent.improve_from(relaxed)
            self.closed_bound = min(self.closed_bound, node.bound)
        return [Node(node.bound, box, node.prices) for box in boxes]

    def _relax(self, node: Node) -> Relaxed:
        """Also raises the node's bound."""
        steps = Steps(*relax_within(self.sdp, node.box))
        if self.options.decompose:
            prices = self.incumbent.link_prices if node.prices is None else node.prices
            relaxed = solve_by_steps(steps, self.solver, prices, self.cutoff, self.options.subgradient_iterations)
        else:
            relaxed = solve_whole(steps, self.solver)
        node.bound = max(node.bound, relaxed.bound)
        if relaxed.solution.has_point:
            node.prices = relaxed.solution.duals["links"]
        gap = relative_gap(self.incumbent.objective, min(self.lower_bound, node.bound))
        state = f"gap {100 * gap:.3g}%" if np.isfinite(gap) else "no gap yet"
        report(
            f"global search: node {self.nodes}, {len(self.open)} open, {state}, {perf_counter() - self._began:.0f} s"
        )
        return relaxed
