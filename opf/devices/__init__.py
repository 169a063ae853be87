"""The kinds of device, and the sums over them that a plan, the plant and the accounts all use."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from grid.arrays import Complexes
from grid.flows import sum_at_buses
from opf.devices.commitment import CommitmentKind
from opf.devices.dc_lines import DcLineKind
from opf.devices.flexible import FlexibleKind
from opf.devices.generators import GeneratorKind
from opf.devices.kind import DeviceKind
from opf.devices.loads import LoadKind
from opf.devices.renewables import RenewableKind
from opf.devices.reserves import ReserveKind
from opf.devices.shunts import ShuntKind
from opf.devices.storage import StorageKind
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch

KINDS: tuple[type[DeviceKind], ...] = (
    GeneratorKind,
    DcLineKind,
    RenewableKind,
    StorageKind,
    LoadKind,
    FlexibleKind,
    ReserveKind,
    ShuntKind,
    CommitmentKind,
)
COST_ITEMS = tuple(dict.fromkeys(item for kind in KINDS for item in kind.COSTS))
ACCOUNTS = tuple(dict.fromkeys(account for kind in KINDS for account in kind.ACCOUNTS))


@lru_cache(maxsize=4)
def devices_of(problem: HorizonProblem) -> tuple[DeviceKind, ...]:
    return tuple(kind(problem) for kind in KINDS if kind.FLEET is None or problem.get(kind.FLEET) is not None)


def united(parts: Iterable[Values]) -> Values:
    return {name: value for part in parts for name, value in part.items()}


def from_each_kind(problem: HorizonProblem, ask: Callable[[DeviceKind], Values]) -> Values:
    return united(map(ask, devices_of(problem)))


def itemised_cost(problem: HorizonProblem, dispatch: Dispatch) -> Values:
    """The dollars of each of `COST_ITEMS` in each step. Penalties that only steer a plan are not among them."""
    dollars = dict.fromkeys(COST_ITEMS, 0.0 * problem.step_h)
    for kind in devices_of(problem):
        for item, hourly in kind.hourly_costs(dispatch).items():
            dollars[item] = dollars[item] + problem.step_h * hourly.sum(axis=1)
    return dollars


def bus_injection_mva(problem: HorizonProblem, dispatch: Dispatch) -> Complexes:
    """(steps, buses) the power that all devices together put into the network."""
    count = len(problem.network.buses)
    parts = [sum_at_buses(kind.bus, kind.injection_mva(dispatch), count) for kind in devices_of(problem)]
    return sum(parts[1:], parts[0])


def fixed_injection_mva(problem: HorizonProblem, dispatch: Dispatch) -> Complexes:
    """The same without the generators' output, which a power flow takes separately because it adjusts it."""
    return bus_injection_mva(problem, dispatch.changed(p_mw=0.0, q_mvar=0.0))
