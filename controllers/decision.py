"""What a controller hands to the plant, and what it must offer the simulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from controllers.observation import Observation, System
from forecasts.forecaster import Forecast
from grid.arrays import Bools, Complexes, Floats
from opf.model.solution import Solution

if TYPE_CHECKING:
    from controllers.plan import Plan

State = dict[str, Any]  # numeric arrays, or dictionaries of them


@dataclass(frozen=True, eq=False)
class SetPoints:
    """Requests, which hold until the next decision. The plant caps each at what is possible."""

    running: Bools  # (generators,)
    p_mw: Floats
    q_mvar: Floats  # decides only the split among the generators of one bus
    voltage_pu: Complexes  # (buses,) held in magnitude at generators; elsewhere the power flow's start
    storage_mw: Floats  # (units,) net discharge
    wind_limit_mw: Floats | float = float("inf")  # (sites,)
    wind_share: Floats | float = 1.0  # (sites,) the fraction of the available power to take
    shed_mw: Floats | float = 0.0  # (buses,)
    surplus_mw: Floats | float = 0.0  # (generators,) the part of p_mw that the network cannot take
    participation: Floats | None = None  # (generators,) in place of the configured factors


@dataclass(frozen=True, eq=False)
class Decision:
    """Only the set-points act. The rest is recorded."""

    set_points: SetPoints
    prices: Floats | None = None  # (buses,) $/MWh
    plan: "Plan | None" = None  # if a new one was made
    attempts: tuple[Solution, ...] = ()  # every solve of the horizon, in order
    gamma: float = 0.0
    reference_mwh: float | None = None  # the total that the terminal policy expects at this step's end
    day_plan_s: float = 0.0
    fallback: str = ""  # anything here marks the run as degraded
    message: str = ""
    columns: dict[str, float] = field(default_factory=dict)  # added to the steps table; the first decision names them


class Controller(ABC):
    """Subclass this and pass the class to `sim.simulate`."""

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def decide(self, observation: Observation, forecast: Forecast) -> Decision:
        """Called at every control step, and after a surprise."""

    def state(self) -> State:
        """What `restore` needs to carry on after an interruption."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Take up what `state` returned."""
