"""What a controller may know: the system as built, and the plant's measured state."""

from dataclasses import dataclass, replace

from forecasts.forecaster import Forecast
from grid.arrays import Floats
from grid.devices import StorageUnits, WindSites
from grid.network import Network
from opf.model.problem import HorizonProblem, Ramps, Shortage
from scenarios.config.sections.controller import ControllerSettings
from scenarios.world import World


@dataclass(frozen=True, eq=False)
class Observation:
    """Times are hours since the run's start."""

    edges_h: Floats  # (steps + 1,) the horizon, from now; after a surprise its first step is short
    stored_mwh: Floats  # (units,)
    p_mw: Floats  # (generators,) the latest output; NaN for one that was not running, and for all at the start
    q_mvar: Floats

    @property
    def now_h(self) -> float:
        return float(self.edges_h[0])


@dataclass(frozen=True, eq=False)
class System:
    """All that does not change during a run. It holds no series and no events."""

    network: Network
    wind: WindSites
    storage: StorageUnits
    initial_mwh: Floats
    ramps: Ramps | None
    shortage: Shortage
    step_h: float
    duration_h: float
    settings: ControllerSettings

    @staticmethod
    def of(world: World) -> "System":
        time = world.config.time
        devices = world.network, world.wind, world.storage, world.initial_mwh
        return System(
            *devices, world.ramps, world.shortage, time.step_h, time.steps * time.step_h, world.config.controller
        )

    def problem(self, observation: Observation, forecast: Forecast) -> HorizonProblem:
        """The observation's horizon as the forecast has it, from the measured state, with no terminal terms."""
        edges, ramps = observation.edges_h, self.ramps
        if ramps is not None:
            ramps = replace(ramps, previous_p_mw=observation.p_mw, previous_q_mvar=observation.q_mvar)
        return HorizonProblem(
            networks=forecast.networks(edges),
            step_h=edges[1:] - edges[:-1],
            load_mva=forecast.load_mva(edges),
            wind=self.wind,
            wind_available_mw=forecast.wind_mw(edges),
            storage=self.storage,
            initial_mwh=observation.stored_mwh,
            storage_available=forecast.storage_available(edges),
            ramps=ramps,
            shortage=self.shortage,
        )
