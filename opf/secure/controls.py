"""The first step's decisions on which the state after an outage depends."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Bools, Complexes, Floats, Ints
from opf.program import Point, Program
from opf.program.builder import Term
from opf.secure.applied_step import AppliedStep
from opf.secure.chain import Chain, injection_terms
from opf.secure.outages import holds_voltage

_LONGEST_CHANGE_PU = 2.0


@dataclass(frozen=True, eq=False)
class Controls:
    """In p.u.: the generators' active power, then the other devices' injections, then |V|² at each set-point."""

    generators: Ints  # the rows of those that can move
    of_variables: csr_array  # (injections, variables of the program)
    bus: Ints  # (injections,)
    part: Complexes  # 1 for active power, and 1j for reactive
    set_points: Ints  # buses
    lower: Floats  # (controls,)
    upper: Floats
    is_held: Bools  # it belongs to one of `AppliedStep.held`

    @staticmethod
    def of(step: AppliedStep, chain: Chain, variables: Ints) -> "Controls":
        """`variables` are those of the chain's program that the solves will have."""
        network, layout, program = step.network, chain.layout, chain.program
        groups: list[tuple[list[Term], Ints, complex]] = [
            ([(1.0 * step.movable, layout["p_mw"][0])], network.generators.bus, 1),
            ([(1.0 * step.curtailable, layout["wind_mw"][0])], step.problem.wind.bus, 1),
            *((injection_terms(layout, kind, part), kind.bus, part) for kind, part in step.held),
        ]
        rows, columns, values, first = [], [], [], 0
        for terms, bus, _ in groups:
            for share, quantity in terms:
                device, segment = np.nonzero((quantity >= 0) & (np.asarray(share) != 0)[:, None])
                rows.append(first + device)
                columns.append(quantity[device, segment])
                values.append(np.asarray(share)[device])
            first += len(bus)
        matrix = csr_array(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (first, len(program.lower))
        )
        kept = np.flatnonzero(np.diff(matrix.indptr))
        matrix = matrix[kept]
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        set_points, buses = np.flatnonzero(holds_voltage(network)), network.buses
        return Controls(
            kept[kept < len(network.generators)],
            matrix[:, variables],
            np.concatenate([bus for _, bus, _ in groups])[kept],
            np.concatenate([np.full(len(bus), part, complex) for _, bus, part in groups])[kept],
            set_points,
            np.append(rising @ program.lower + falling @ program.upper, buses.vm_min_pu[set_points] ** 2),
            np.append(rising @ program.upper + falling @ program.lower, buses.vm_max_pu[set_points] ** 2),
            np.append(kept >= len(network.generators) + len(step.problem.wind), np.zeros(len(set_points), bool)),
        )

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def is_power(self) -> Bools:
        return np.arange(len(self)) < len(self.bus)

    @property
    def reach(self) -> Floats:
        """The longest change of each that is worth reckoning with."""
        return np.minimum(self.upper - self.lower, _LONGEST_CHANGE_PU)

    def at(self, point: Point) -> Floats:
        return np.append(self.of_variables @ point.x, abs(point.voltage[0, self.set_points]) ** 2)

    def free_in(self, program: Program) -> Bools:
        movable = abs(self.of_variables) @ (program.upper > program.lower) > 0
        return np.append(movable, np.ones(len(self.set_points), bool))

    def gradient(self, by_injection: Complexes, by_log_voltage: Floats, values: Floats) -> Floats:
        """(quantities, controls), from the derivatives at each bus and the controls' present values."""
        by_squared = by_log_voltage[:, self.set_points] / (2 * values[len(self.bus) :])
        return np.hstack([(by_injection[:, self.bus] / self.part).real, by_squared])
