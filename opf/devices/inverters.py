"""What storage units, wind and solar sites share: an inverter, which gives reactive power within P² + Q² ≤ rating²."""

from typing import ClassVar

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.devices import Each
from opf.devices.kind import DeviceKind, Layout
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder


class InverterKind(DeviceKind):
    """A device without a rating runs at unity power factor. A fleet without any has no reactive quantity at all."""

    REACTIVE: ClassVar[str]  # the name of that quantity, and of its set-point

    def __init__(self, problem: HorizonProblem, bus: Ints, rating_mva: Each) -> None:
        super().__init__(problem)
        self.bus, self.rated = bus, np.isfinite(rating_mva + np.zeros(len(bus)))
        self.rating_mva, self.any_rated = np.where(self.rated, rating_mva, np.inf), bool(self.rated.any())

    def injects(self, quantity: str) -> Complexes | complex:
        return 1j * self.rated if quantity == self.REACTIVE else super().injects(quantity)

    def add_reactive(self, builder: ProgramBuilder, layout: Layout, working: Bools, *active: Ints) -> None:
        """Of the `active` quantities, at most one may be above 0."""
        if self.any_rated:
            radius, present = self.rating_mva / self.base, working & self.rated & (self.rating_mva > 0)
            reactive = builder.add_quantity(present, -radius, radius, **self.at_bus(self.REACTIVE))
            builder.add_circles(reactive, active, radius)
            layout.quantities[self.REACTIVE] = reactive

    def rating_excess(self, dispatch: Dispatch, working: Bools) -> Values:
        if not self.any_rated:
            return {}
        return {"inverter rating": abs(self.injection_mva(dispatch)) - np.where(working, self.rating_mva, 0)}

    def beside(self, power: Floats | float) -> Floats:
        """The most active power that a rating leaves beside this reactive power, or the reverse."""
        return np.sqrt(np.maximum(self.rating_mva**2 - power**2, 0))

    def capped_reactive(self, points: Named, p_mw: Floats, working: Bools) -> Values:
        """Active power comes first, and reactive power gives way."""
        if not self.any_rated:
            return {}
        most = np.where(working & self.rated, self.beside(p_mw), 0)
        return {self.REACTIVE: np.clip(points.get(self.REACTIVE, 0.0), -most, most)}

    def q_mvar(self, dispatch: Dispatch) -> Floats:
        """(steps, devices)."""
        return np.zeros(self.energised.shape) + dispatch.get(self.REACTIVE, 0.0)
