"""The plant's operating point. If the set-points give none, the least corrective action does."""

from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from grid.arrays import Bools
from grid.network import Network
from opf.devices import devices_of
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from sim.plant.continuation import planned_start, solve_set_points
from sim.plant.flow import Request, balanced_flow, one_step

# From the mildest action to the gravest.
FlowStatus = Literal["converged", "redispatched", "generator_tripped", "shed_load", "blackout"]

_SHED_MW = 1e-3  # less than this is the solver's tolerance
_EVEN_SHEDDING = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.0)  # fractions of the load, should the optimisation fail


class _Part(NamedTuple):
    """What became of some of the buses."""

    inside: Bools
    running: Bools  # (generators,) of those inside
    state: Values | None  # None in a blackout
    status: FlowStatus


def operating_point(request: Request) -> tuple[HorizonProblem, Dispatch, FlowStatus]:
    """The problem with the generators that end up running, and its solved state. Each island is treated alone."""
    if (state := balanced_flow(planned_start(request))) is not None:
        return request.problem, one_step(state), "converged"
    parts = [part for inside in _interconnections(request.problem.network) for part in _rescued(request, inside)]
    running = np.any([np.zeros(len(request.participation), bool), *(part.running for part in parts)], axis=0)
    order: tuple[FlowStatus, ...] = get_args(FlowStatus)
    status = order[max((order.index(part.status) for part in parts), default=-1)]
    return request.running_only(running).problem, one_step(_joined(request, parts)), status


def _interconnections(network: Network) -> list[Bools]:
    """The buses of each group of islands that DC lines join."""
    label, lines = network.islands.label, network.dc_lines
    ends = label[network.generators.bus[[lines.sending, lines.receiving]]][:, network.live_generators[lines.sending]]
    links = coo_array((np.ones(ends.shape[1]), tuple(ends)), (label.max() + 1,) * 2)
    group = connected_components(links, directed=False)[1][label]
    return [group == each for each in dict.fromkeys(group[network.islands.references])]


def _rescued(whole: Request, inside: Bools) -> list[_Part]:
    """If islands cannot stand together, the DC lines between them are blocked and each is tried alone."""
    request = whole.running_only(inside[whole.problem.network.generators.bus])
    network = request.problem.network
    state, status = _least_action(request) if network.islands.energised.any() else (None, "blackout")
    islands = np.unique(network.islands.label[inside])
    if state is None and not (whole.problem.load_mva[0, inside].real > 0).any():
        status = "generator_tripped"  # nobody loses supply
    if state is not None or len(islands) == 1:
        return [_Part(inside, network.live_generators & (state is not None), state, status)]
    parts = [part for island in islands for part in _rescued(whole, network.islands.label == island)]
    return [part._replace(status="redispatched") if part.status == "converged" else part for part in parts]


def _least_action(request: Request) -> tuple[Values | None, FlowStatus]:
    if (state := solve_set_points(request)) is not None:
        return state, "converged"
    from sim.plant.redispatch import VOLTAGE_BANDS_PU, redispatched

    request = planned_start(request)
    for band in VOLTAGE_BANDS_PU:
        if (state := redispatched(request, band)) is not None:
            more_shed = (state["unserved_mva"] - request.asked["unserved_mva"]).real
            shed = more_shed @ request.problem.network.islands.energised > _SHED_MW
            return state, "shed_load" if shed else "redispatched"
    for fraction in _EVEN_SHEDDING:
        if (state := _with_load_cut(request, fraction)) is not None:
            return state, "shed_load"
    return None, "blackout"


def _with_load_cut(request: Request, fraction: float) -> Values | None:
    load, shed = request.problem.load_mva[0], request.asked["unserved_mva"]
    lost = fraction * np.where(load.real >= 0, load, 0)
    left = load - lost
    asked = request.asked | {"unserved_mva": np.where(shed.real > np.maximum(left.real, 0), left, shed)}
    state = balanced_flow(replace(request, problem=replace(request.problem, load_mva=left[None]), asked=asked))
    return state and state | {"unserved_mva": state["unserved_mva"] + lost}


def _joined(request: Request, parts: list[_Part]) -> Values:
    """Each device takes its power from the part that holds its bus, and has none in a blackout."""
    bus_of = {name: kind.bus for kind in devices_of(request.problem) for name in kind.INJECTS if name in request.asked}
    state = dict(request.asked)
    for name, bus in (bus_of | {"voltage_pu": np.arange(len(request.problem.network.buses))}).items():
        solved = (part.inside[bus] * part.state[name] for part in parts if part.state is not None)
        state[name] = sum(solved, np.zeros_like(state[name]))
    return state
