"""The horizon problem that every method takes. Arrays over steps have the step first."""

from dataclasses import dataclass, field

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.costs import Costs
from grid.devices import StorageUnits, WindSites
from grid.network import Network
from opf.model.named import Named
from opf.model.soft import SoftLimits

GAMMA_UNIT_MWH = 100.0


@dataclass(frozen=True, eq=False)
class EnergyGoal:
    """A range for each storage unit's energy at the end of one period, with prices for missing it."""

    step: int
    """The period of the horizon, from 0."""
    lower_mwh: Floats
    """The bottom of the range, for each unit."""
    upper_mwh: Floats
    """The top of the range."""
    shortfall_price: Floats | float = np.inf
    """The cost of each MWh below the range, in $. An infinite price makes a hard limit."""
    excess_price: Floats | float = np.inf
    """The cost of each MWh above it. If the range is a single level, a negative price rewards stored energy, but its
    size may not exceed `shortfall_price`."""


@dataclass(frozen=True, eq=False)
class Terminal:
    """A terminal cost, which is γ·Σ((E_end − target) / 100 MWh)² plus the cost of any missed goals."""

    gamma: float = 0.0
    """γ, in $ per (100 MWh)²."""
    target_mwh: Floats | None = None
    """Each unit's target. The default is its energy at the start of the horizon."""
    goals: tuple[EnergyGoal, ...] = ()
    """Any number of `EnergyGoal`s."""


@dataclass(frozen=True, eq=False)
class Ramps:
    """The rates and the starting point of the ramp rule, which `opf.devices.ramps` states."""

    p_mw_per_h: Floats  # (generators,) inf for none
    q_mvar_per_h: Floats | None = None
    previous_p_mw: Floats | None = None  # (generators,) the output that the first step ramps from; NaN for none
    previous_q_mvar: Floats | None = None
    control_step_h: float = 0.0  # a first step that is only part of a control step has the allowance of all of it
    latest_p_mw: Floats | None = None  # the output now, if part of the first control step has already passed


@dataclass(frozen=True)
class Shortage:
    """Prices, in $/MWh, at which a plan may fail to match supply and load."""

    lost_load_price: float
    surplus_price: float


@dataclass(frozen=True, eq=False)
class HorizonProblem(Named):
    """Its `others` are the fleets of further kinds of device, and their measured state."""

    networks: tuple[Network, ...]  # one a step, with the same rows; reuse the object where nothing changes
    step_h: Floats  # (steps,)
    load_mva: Complexes  # (steps, buses)
    wind: WindSites
    wind_available_mw: Floats  # (steps, sites)
    storage: StorageUnits
    initial_mwh: Floats  # (units,)
    storage_available: Bools | None = None  # (steps, units); None is always
    terminal: Terminal = field(default_factory=Terminal)
    ramps: Ramps | None = None
    shortage: Shortage | None = None  # None: all load must be served
    control_step: Ints | None = None  # (steps,) rising from 0, if several steps make up one control step
    start_h: float = 0.0  # since the run's start
    costs: Costs | None = None  # (steps, generators) in place of the networks' own, where prices change with time
    inflow_mw: Floats | None = None  # (steps, units) into the stores
    soft: SoftLimits | None = None  # None: voltage, rating, angle and ramp limits are hard

    @staticmethod
    def single_step(network: Network) -> "HorizonProblem":
        """One hour at the case's own load."""
        load = network.buses.load_mva[None]
        return HorizonProblem((network,), np.ones(1), load, WindSites(), np.zeros((1, 0)), StorageUnits(), np.zeros(0))

    @property
    def steps(self) -> int:
        return len(self.networks)

    @property
    def cost_curves(self) -> Costs:
        """(steps, generators) in $/h of MW."""
        return self.costs or Costs.stack([network.generators.costs for network in self.networks])

    @property
    def energised(self) -> Bools:
        """(steps, buses)."""
        return np.array([network.islands.energised for network in self.networks])

    @property
    def running(self) -> Bools:
        """(steps, generators)."""
        return np.array([network.live_generators for network in self.networks])

    @property
    def edges_h(self) -> Floats:
        return self.start_h + np.append(0.0, np.cumsum(self.step_h))

    @property
    def control_steps(self) -> Ints:
        return np.arange(self.steps) if self.control_step is None else self.control_step

    @property
    def network(self) -> Network:
        """The first step's, for what all steps share: numbering, device buses and base power."""
        return self.networks[0]
