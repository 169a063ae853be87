"""The moment of a trip: the state just after an unannounced outage, before anything has been redispatched."""

from dataclasses import replace

import numpy as np

from controllers import SetPoints
from grid.arrays import Complexes
from grid.limits import extremes, limit_excesses, loading_pct
from opf.devices import from_each_kind
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from scenarios.world import World
from scenarios.world.events import Event, storage_available
from sim.clock import Cadence
from sim.plant import Plant
from sim.plant.continuation import continuation_flow, solve_set_points
from sim.plant.flow import Request, one_step


class Trips:
    """A trip is applied to the step before it, so that no change of load or of set-points is mixed with its effect."""

    def __init__(self, world: World, cadence: Cadence) -> None:
        self.world, self.cadence = world, cadence
        self.coming: Values = {}  # the figures of the trips that begin the next step
        self._present: Values = {}
        self._by_step: dict[int, list[Event]] = {}
        for event in world.events:
            if event.type.endswith("_outage") and not event.announced:
                self._by_step.setdefault(cadence.first_step_from(event.start_h), []).append(event)

    def rows(self, step: int) -> Values:
        """Outages that begin together share one state. There is none for an outage that the run begins with."""
        if not (events := self._by_step.get(step)):
            return {}
        names = {"time_h": [event.start_h for event in events], "event": [event.description for event in events]}
        return names | {name: np.asarray(value).item() for name, value in self._present.items()}

    def follow(self, step: int, plant: Plant, actual: HorizonProblem, points: SetPoints) -> None:
        """Once the plant has carried out `points` in this step, work out any trip that ends it."""
        self._present, self.coming = self.coming, {}
        if (tripped := self._by_step.get(step + 1)) and step + 1 < self.cadence.steps:
            now_h = self.cadence.time_h(step)
            events = [replace(e, start_h=now_h) if e in tripped else e for e in self.world.events]
            network, fleet = self.world.timeline.during(events, now_h, now_h), actual.network.generators
            # Under unit commitment, the step's own network says which generators run.
            fleet = replace(fleet, in_service=fleet.in_service & network.generators.in_service)
            after = replace(
                actual,
                networks=(replace(network, generators=fleet),),
                storage_available=storage_available(events, len(actual.storage), now_h, now_h)[None],
            )
            self.coming = _figures(plant.request(after, points), plant.state["voltage_pu"])


def _figures(request: Request, before_pu: Complexes) -> Values:
    """If the set-points give no state, the figures are those of the point at which the voltage collapses."""
    if (state := solve_set_points(request)) is None and (loaded := _without_idle_islands(request)) is not None:
        request, state = loaded, solve_set_points(loaded)
    problem = request.problem
    dispatch = one_step(state or continuation_flow(request, before_pu)[0])
    dispatch = dispatch.changed(**from_each_kind(problem, lambda kind: kind.settled(dispatch)))
    network, voltage = problem.network, dispatch.voltage_pu[0]
    excesses = limit_excesses(network, voltage)
    return extremes(network, voltage, loading_pct(network, voltage), excesses) | {
        "power_flow": "collapsed" if state is None else "converged",
        "unserved_mw": dispatch.unserved_mva.real.sum(),
    }


def _without_idle_islands(request: Request) -> Request | None:
    """Generators that the trip has cut off from all load trip too. None if there are none."""
    network = request.problem.network
    label = network.islands.label
    loaded = np.isin(label[network.generators.bus], label[request.problem.load_mva[0].real > 0])
    return None if loaded[network.live_generators].all() else request.running_only(loaded)
