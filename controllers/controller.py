"""What a controller must offer the simulation."""

from abc import ABC, abstractmethod

from controllers.decision import Decision, State
from controllers.observation import Observation, System
from forecasts.forecaster import Forecast


class Controller(ABC):
    """Subclass this and pass the class to `sim.simulate`."""

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def decide(self, observation: Observation, forecast: Forecast) -> Decision:
        """Called at every control step, and after an unannounced event."""

    def state(self) -> State:
        """What `restore` needs to carry on after an interruption."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Take up what `state` returned."""
