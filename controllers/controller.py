"""What a controller must offer the simulation."""

from abc import ABC, abstractmethod

from controllers.decision import Decision, State
from controllers.observation import Observation, System
from forecasts.forecaster import Forecast


class Controller(ABC):
    """The base class of controllers. Pass your subclass to `simulate`, which constructs it with the `System`.

    That is kept as `self.system`. With unit commitment, `decide` can be called twice for the same time.
    """

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def decide(self, observation: Observation, forecast: Forecast) -> Decision:
        """Return a `Decision`. This is called at every step, and when an unannounced event begins or ends."""

    def state(self) -> State:
        """Return what you remember between steps, as a dictionary of arrays, so that resuming is exact."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Take back what `state` returned, when a run is resumed."""
