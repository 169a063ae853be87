"""What a kind of device can state about itself. It overrides only the parts that apply to it.

A quantity is an array of a `Dispatch`, (steps, devices), in MW, Mvar or MWh. The plant's step is a problem of one step.
"""

from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.network import Network
from grid.powerflow import Balancers
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.soft import Violation
from opf.model.solution import Dispatch, Prices
from opf.program.builder import ProgramBuilder

NEGLIGIBLE_MW = 1e-4  # an interior-point solution comes this close to a bound without touching it


def unless_negligible(power: Complexes) -> Complexes:
    return np.where(power.real > NEGLIGIBLE_MW, power, 0.0)


class BalancingOrder(IntEnum):
    """The order in which devices take up an imbalance in the plant."""

    RESTORE_LOAD = auto()
    USE_SURPLUS = auto()
    GOVERNORS = auto()  # the power flow's own turn: generators by their participation factors
    FEEDING_DC_LINES = auto()  # in an island that has no generator
    RENEWABLES = auto()
    OTHER_GENERATORS = auto()
    INVERTERS = auto()  # curtailed sites give up reactive power for active
    STORAGE = auto()
    DC_LINES = auto()
    SHED_LOAD = auto()
    SPILL = auto()


Response = tuple[BalancingOrder, str, Balancers]  # when the devices respond, the quantity that moves, and their room


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a problem lies in its program: quantities are (steps, devices, segments), and rows (steps, devices)."""

    quantities: dict[str, Ints] = field(default_factory=dict)
    rows: dict[str, Ints] = field(default_factory=dict)

    def __getitem__(self, quantity: str) -> Ints:
        return self.quantities[quantity]


class DeviceKind:
    """All the devices of one kind in one problem."""

    FLEET: ClassVar[str | None] = None  # its configuration key, if a problem without that fleet can leave it out
    INJECTS: ClassVar[dict[str, complex]] = {}  # the MVA that one unit of each quantity puts into the device's bus
    REACTIVE: ClassVar[str | None] = None  # the quantity, if any, by which a response's `mvar_per_mw` acts
    HOLDS_INJECTION: ClassVar[bool] = False  # whether it keeps its power in a wind scenario or after an outage
    LINKS: ClassVar[dict[str, str]] = {}  # what a message calls each group of its rows
    SET_POINTS: ClassVar[tuple[str, ...]] = ()
    COSTS: ClassVar[tuple[str, ...]] = ()
    COLUMNS: ClassVar[dict[str, str]] = {}  # by result table
    TROUBLES: ClassVar[dict[str, str]] = {}  # the columns of `steps` that make a run degraded, and their wording
    ACCOUNTS: ClassVar[tuple[str, ...]] = ("other",)  # under which names its revenue and profit are added up
    TABLE: ClassVar[str | None] = None  # the result table that gets each device's costs, revenue and profit
    SERVICES: ClassVar[dict[str, str]] = {}  # by `TABLE` of another kind, the columns of `services`

    bus: Ints  # (devices,)
    listed: Bools | slice = slice(None)  # the devices that have a row in `TABLE`

    def __init__(self, problem: HorizonProblem) -> None:
        self.problem, self.network, self.base = problem, problem.network, problem.network.base_mva
        self.hours, self.stages = problem.step_h[:, None], problem.control_steps[:, None]

    @cached_property
    def energised(self) -> Bools:
        """(steps, devices)."""
        return self.problem.energised[:, self.bus]

    def label(self, device: int) -> str:
        """What a message calls one device."""
        return f"bus {self.network.buses.number[self.bus[device]]}"

    def injects(self, quantity: str) -> Complexes | complex:
        """The entry of `INJECTS`, unless that varies by step or by device."""
        return self.INJECTS[quantity]

    def at_bus(self, quantity: str) -> dict[str, Any]:
        """The arguments by which the builder injects a quantity at its devices' buses."""
        return {"block": np.arange(self.problem.steps)[:, None], "bus": self.bus, "injection": self.injects(quantity)}

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Add its variables and links, in p.u., and enter them in the layout."""

    def read(self, quantities: Values) -> Values:
        """Its quantities that differ from the plain sum of their variables."""
        return {}

    def priced(self, prices: Prices) -> Values:
        """Its quantities that follow from the multipliers of its rows."""
        return {}

    def injection_mva(self, dispatch: Dispatch) -> Complexes:
        none = np.zeros((self.problem.steps, len(self.bus)), complex)
        return sum((self.injects(name) * dispatch.get(name, 0.0) for name in self.INJECTS), none)

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        """Each of `COSTS` in $/h, (steps, devices). Settlement charges each device its own."""
        return {}

    def penalty(self, dispatch: Dispatch) -> float:
        """The dollars in the objective that steer a plan but that nobody pays."""
        return 0.0

    def excesses(self, dispatch: Dispatch) -> Values:
        """By the name of each of its constraints, how far each device is beyond it in each step."""
        return {}

    def soft_violations(self, dispatch: Dispatch, tolerance_pu: float) -> tuple[list[Violation], float]:
        """Its soft limits that a plan breaks by more than the tolerance, and their penalty in $."""
        return [], 0.0

    @classmethod
    def set_points(cls, planned: Values) -> Values:
        """Its requests to the plant, from one step of a plan."""
        return {name: planned[name] for name in cls.SET_POINTS if name in planned}

    def operated(self, network: Network, points: Named) -> Network:
        """The network that the plant's power flow must use, given the set-points."""
        return network

    def capped(self, points: Named) -> Values:
        """Its quantities, (devices,), as near to the set-points as the devices can get."""
        return {}

    def responses(self, state: Values, step: int, participation: Floats) -> list[Response]:
        """How it takes up an imbalance. `state` holds the quantities of that step."""
        return []

    def settled(self, dispatch: Dispatch) -> Values:
        """Its quantities as they end up once the step's power flow is solved. A dead bus takes and gives nothing."""
        return {name: dispatch[name] * self.energised for name in self.INJECTS if dispatch.get(name) is not None}

    def measured(self, dispatch: Dispatch) -> Values:
        """Its state at the step's end, which the next `Observation` and the checkpoint hold."""
        return {}

    def violations(self, dispatch: Dispatch) -> Values:
        """For each limit that can give way in the plant's step, its unit and how far each device went beyond it."""
        return {}

    def totals(self, dispatch: Dispatch) -> Values:
        """Its columns of the `steps` and `plans` tables that follow from a dispatch alone, each (steps,)."""
        return {}

    def accounts(self) -> dict[str, Bools | slice]:
        """The devices in each of `ACCOUNTS`."""
        return dict.fromkeys(self.ACCOUNTS, slice(None))

    def services(self, dispatch: Dispatch) -> dict[str, Values]:
        """What it pays (`…_revenue`) and costs (`…_cost`) other kinds' devices in the plant's step, in $/h by table."""
        return {}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        """Its other columns for the plant's step, by table."""
        return {}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        """Its keys of a run's summary, from the energy of each `steps` column. The problem is the run's first."""
        return {}
