"""What a controller may know: the system as built, and the plant's measured state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controllers.security.solver import SecureSolver, is_secure
from forecasts.forecaster import Forecast
from grid.arrays import Floats
from grid.devices import StorageUnits, WindSites
from grid.network import Network
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem, Ramps, Shortage
from opf.model.soft import SoftLimits
from scenarios.config.sections.controller import ControllerSettings
from scenarios.series import SAME_TIME_H
from scenarios.world import World


@dataclass(frozen=True, eq=False)
class Observation(Named):
    """The measured state at the time of a decision. Times are in hours since the start of the run.

    With flexible demand, `get("owed_mwh")` gives the energy that each load has yet to make up.
    """

    edges_h: Floats
    """The n + 1 edges of the horizon's n periods. After an unannounced event, the first period is short."""
    stored_mwh: Floats
    """The energy in each storage unit."""
    p_mw: Floats
    """Each generator's latest output. It is NaN if the generator was off, or at first without `initial_mw`."""
    q_mvar: Floats
    """Each generator's latest reactive output."""

    @property
    def now_h(self) -> float:
        """The present time."""
        return float(self.edges_h[0])


@dataclass(frozen=True, eq=False)
class System:
    """The data that does not change during a run. In it, a device's `bus` is an index into the buses, from 0."""

    network: Network
    """The `buses`, `branches` and `generators`, each with an array for each attribute."""
    wind: WindSites
    """The wind sites and then the solar sites, with arrays such as `bus` and `capacity_mw`."""
    storage: StorageUnits
    """The storage units, with arrays such as `bus`, `power_mw` and `energy_mwh`."""
    initial_mwh: Floats
    """The energy in each storage unit at the start of the run."""
    ramps: Ramps | None
    shortage: Shortage
    step_h: float
    """The time between two regular decisions."""
    duration_h: float
    """The length of the run."""
    settings: ControllerSettings
    """The `controller` section of the configuration."""
    initial_mw: Floats | float = np.nan  # (generators,) the output before the run
    security: SecureSolver | None = None
    terminal_policy: Callable[["System"], Any] | None = None  # makes the user's own `TerminalPolicy`
    fleets: Values = field(default_factory=dict)  # of the other kinds of device, by their configuration key
    soft_limits: SoftLimits | None = None  # None: limits are never soft
    always_soft: bool = False  # or only where no plan keeps them

    @staticmethod
    def of(world: World, terminal_policy: Callable[["System"], Any] | None = None) -> "System":
        config, time = world.config, world.config.time
        devices = world.network, world.wind, world.storage, world.initial_mwh, world.ramps, world.shortage
        control = config.controller, world.initial_mw, SecureSolver(world) if is_secure(config) else None
        system = System(*devices, time.step_h, time.steps * time.step_h, *control, terminal_policy, world.fleets)
        if config.limits.soft == "never":
            return system
        soft_limits = config.limits.soft_prices.limits(world.shortage.lost_load_price)
        return replace(system, soft_limits=soft_limits, always_soft=config.limits.soft == "always")

    def initial_state(self) -> Values:
        """The fields of the first observation, but for its edges."""
        zero = np.zeros(len(self.network.generators))
        return {"stored_mwh": self.initial_mwh.copy(), "p_mw": zero + self.initial_mw, "q_mvar": zero + np.nan}

    def problem(self, observation: Observation, forecast: Forecast | World) -> HorizonProblem:
        """Return the OPF over the observation's horizon, from the measured state and without a terminal cost."""
        edges = observation.edges_h
        return HorizonProblem(
            networks=forecast.networks(edges),
            step_h=edges[1:] - edges[:-1],
            load_mva=forecast.load_mva(edges),
            wind=self.wind,
            wind_available_mw=forecast.wind_mw(edges),
            storage=self.storage,
            initial_mwh=observation.stored_mwh,
            storage_available=forecast.storage_available(edges),
            inflow_mw=forecast.inflow_mw(edges),
            ramps=self._ramps_from(observation),
            shortage=self.shortage,
            costs=forecast.costs(edges),
            start_h=observation.now_h,
            others=self.fleets | observation.others,
        )

    def _ramps_from(self, observation: Observation) -> Ramps | None:
        """Within a control step, generators still ramp from where the last one left them."""
        if self.ramps is None:
            return None
        p, q, latest = observation.p_mw, observation.q_mvar, None
        if (observation.now_h + SAME_TIME_H) % self.step_h > 2 * SAME_TIME_H:
            p, q, latest = observation.get("ramp_origin_mw", p), observation.get("ramp_origin_mvar", q), p
        return replace(self.ramps, previous_p_mw=p, previous_q_mvar=q, control_step_h=self.step_h, latest_p_mw=latest)
