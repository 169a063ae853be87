"""The plant: the physics that decides what happens, whatever the controller asked for."""

from dataclasses import MISSING, dataclass, replace
from functools import reduce

import numpy as np

from controllers import Observation, SetPoints, System
from grid.arrays import Floats
from grid.errors import InputError
from grid.messages import suggestion
from opf.devices import devices_of, from_each_kind
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from sim.plant.flow import Request
from sim.plant.rescue import FlowStatus, operating_point


@dataclass(frozen=True, eq=False)
class Outcome:
    """One step as it turned out. In its network, a generator that did not run is out of service."""

    problem: HorizonProblem
    dispatch: Dispatch
    power_flow: FlowStatus = "converged"


class Plant:
    def __init__(self, system: System, participation: Floats) -> None:
        self.participation, self.state = participation, system.initial_state()

    def observe(self, edges_h: Floats) -> Observation:
        return Observation.of(edges_h=edges_h, **{name: values.copy() for name, values in self.state.items()})

    def operate(self, actual: HorizonProblem, points: SetPoints) -> Outcome:
        """Carry out set-points for one step, as far as the devices and the network allow."""
        _check(points, actual)
        return self.advance(*operating_point(self.request(actual, points)))

    def request(self, actual: HorizonProblem, points: SetPoints) -> Request:
        """The set-points, capped at what each device can do."""
        network = reduce(lambda network, kind: kind.operated(network, points), devices_of(actual), actual.network)
        problem = actual if network is actual.network else replace(actual, networks=(network,))
        asked: Values = from_each_kind(problem, lambda kind: kind.capped(points))
        asked["voltage_pu"] = np.asarray(points.voltage_pu, complex)
        participation = self.participation if points.participation is None else np.asarray(points.participation)
        return Request(problem, asked, participation, self.state.get("voltage_pu"))

    def advance(self, problem: HorizonProblem, dispatch: Dispatch, power_flow: FlowStatus = "converged") -> Outcome:
        """Go to the end of a step whose power flow is solved."""
        dispatch = dispatch.changed(**from_each_kind(problem, lambda kind: kind.settled(dispatch)))
        self.state = from_each_kind(problem, lambda kind: kind.measured(dispatch))
        self.state["voltage_pu"] = dispatch.voltage_pu[0]
        return Outcome(problem, dispatch, power_flow)


def _check(points: SetPoints, problem: HorizonProblem) -> None:
    sizes = from_each_kind(problem, lambda kind: dict.fromkeys(kind.SET_POINTS, len(kind.bus)))
    sizes["voltage_pu"] = len(problem.network.buses)
    for name, values in points.named().items():
        if name not in sizes:
            raise InputError(f"the controller's set-point {name} is not known. {suggestion(name, sizes)}")
        default = getattr(SetPoints, name, 0.0 if name in points.others else MISSING)
        if values is None and default is None:
            continue
        values = np.asarray(values)
        if values.shape != (sizes[name],) and not (isinstance(default, float) and values.ndim == 0):
            raise InputError(f"the controller's {name} has shape {values.shape}; give it {sizes[name]} values")
        if np.count_nonzero(~np.isnan(values) if default == np.inf else np.isfinite(values)) < values.size:
            raise InputError(f"the controller's {name} is not finite; give it numbers")
