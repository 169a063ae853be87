"""The configuration of a run. Its sections are in `scenarios.config.sections`."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from grid.cases.names import named_cases, unknown_case
from scenarios.config.schema import Section, Seed, find_all, resolve_path
from scenarios.config.sections.commitment import UnitCommitmentOrOff
from scenarios.config.sections.controller import TERMINAL_KEYS, ControllerSettings
from scenarios.config.sections.devices import Placement, Renewable, Storage
from scenarios.config.sections.events import EventSettings
from scenarios.config.sections.flexible import FlexibleDemand
from scenarios.config.sections.forecast import QUANTITIES, ForecastSettings
from scenarios.config.sections.network import GeneratorSettings, Limits, ShortagePrices
from scenarios.config.sections.profiles import Load
from scenarios.config.sections.reserves import ReserveSettings
from scenarios.config.sections.security import PlanningSettings, SecuritySettings
from scenarios.config.sections.shunts import ShuntSettings
from scenarios.config.sections.time import MAX_PLANT_STEPS, Time, whole_multiple

MAX_HORIZON_STEPS = 10_000
MAX_EVENTS = 10_000


def _case(value: Any, info: ValidationInfo) -> str | Path:
    if isinstance(value, str) and value in named_cases():
        return value
    try:
        return resolve_path(value, info)
    except ValueError:
        if isinstance(value, str) and not Path(value).suffix:
            raise unknown_case(value) from None
        raise


class Config(Section):
    network: Annotated[str | Path, BeforeValidator(_case)]
    """A MATPOWER or PGLib case name, or the path of a [case file or an RTS-GMLC folder](inputs.md#networks)."""
    seed: Seed = 1
    """The seed of forecast errors, wind scenarios and random placements, which each have their own stream."""
    time: Time = Field(default_factory=Time)
    """The run's start, length and steps."""
    load: Load = Field(default_factory=Load)
    """The actual load."""
    wind: Renewable = Field(default_factory=Renewable)
    """Wind sites, which can be curtailed."""
    solar: Renewable = Field(default_factory=Renewable)
    """Solar sites. They work as wind does, and follow the wind sites in the result tables."""
    storage: Storage = Field(default_factory=Storage)
    """Storage units."""
    flexible_demand: FlexibleDemand = Field(default_factory=FlexibleDemand)
    """Load that can be curtailed at its own price, or shifted within a day."""
    reserves: ReserveSettings = Field(default_factory=ReserveSettings)
    """Operating reserves, which are cleared together with the energy."""
    generators: GeneratorSettings = Field(default_factory=GeneratorSettings)
    """Costs, ramps, participation and schedules."""
    shunts: ShuntSettings = Field(default_factory=ShuntSettings)
    """Reactors and capacitors that the controller may switch."""
    limits: Limits = Field(default_factory=Limits)
    """Changes to the case's branch and voltage limits."""
    shortage: ShortagePrices = Field(default_factory=ShortagePrices)
    """The prices of lost load and of surplus generation."""
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    """The horizon, the terminal policy and the solver."""
    unit_commitment: UnitCommitmentOrOff = None
    """Decide each day which generators run: `true`, or a mapping of the keys below. It is off by default."""
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    """The forecasts from which the controller plans."""
    events: Annotated[tuple[EventSettings, ...], Field(max_length=MAX_EVENTS)] = ()
    """Outages and other what-if events."""
    security: SecuritySettings = Field(default_factory=SecuritySettings)
    """Wind scenarios, reserves and N-1 security."""
    planning: PlanningSettings = Field(default_factory=PlanningSettings)
    """Settings of the `plan` command."""
    report: bool = True
    """Whether the command line writes report.html."""

    _source: str | None = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        """Equal keys make equal configurations, wherever they were read from."""
        return isinstance(other, Config) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    @property
    def source(self) -> str | None:
        """The file or name that it was read from, for messages."""
        return self._source

    def as_keys(self) -> dict[str, Any]:
        """Plain data from which it can be read again, still knowing whether the user chose a terminal cost."""
        unchosen = set(TERMINAL_KEYS) - self.controller.model_fields_set
        return self.model_dump(exclude={"controller": unchosen})

    def read_from(self, source: str | None) -> "Config":
        copy = self.model_copy()
        copy._source = source
        return copy

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        time, horizon_h = self.time, self.controller.horizon_h
        if not whole_multiple(horizon_h, time.step_h):
            raise ValueError(
                f"controller.horizon_h: {horizon_h:g} is not a whole number of {time.step_min:g}-minute steps"
            )
        if (steps := self.horizon_steps(0)) > MAX_HORIZON_STEPS:
            raise ValueError(f"controller.horizon_h: that is {steps:,} steps, and the limit is {MAX_HORIZON_STEPS:,}")
        if time.duration_h / self.forecast.issue_interval_h(time.step_h) > MAX_PLANT_STEPS:
            raise ValueError(f"forecast.issue_interval_min: the run would have over {MAX_PLANT_STEPS:,} issues")
        revision = self.forecast.load.revision
        if revision is not None and revision.before is None and self.load.trend is None:
            raise ValueError("forecast.load.revision: nothing is revised; give its `before` profile, or a load.trend")
        return self

    def horizon_steps(self, step: int) -> int:
        """The number of steps in the horizon that begins at `step`."""
        steps = round(self.controller.horizon_h / self.time.step_h)
        return min(steps, self.time.steps - step) if self.controller.shrink_horizon else steps

    @property
    def last_horizon_end_h(self) -> float:
        last = self.time.steps - 1
        return (last + self.horizon_steps(last)) * self.time.step_h

    @property
    def uses_seed(self) -> bool:
        """Whether a `run` or `solve` draws anything from `seed`. `plan` always does."""
        forecast = [quantity for quantity in QUANTITIES if quantity != "price" or self.generators.price is not None]
        noisy = any(self.forecast.settings(quantity).model == "noise" for quantity in forecast)
        placed = any(placement.seed is None for placement in find_all(self, Placement))
        return noisy or placed or self.controller.method == "scenario"

    def without_storage(self) -> "Config":
        events = tuple(event for event in self.events if event.type != "storage_outage")
        return self.model_copy(update={"storage": Storage(), "events": events})

    def with_perfect_forecast(self) -> "Config":
        """The same world, with all of it known from the start."""
        events = tuple(event.model_copy(update={"announced": True}) for event in self.events)
        return self.model_copy(update={"forecast": ForecastSettings(), "events": events})
