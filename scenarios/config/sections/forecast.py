"""How forecasts differ from the truth. Nothing here changes what actually happens."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.config.schema import SAME_TIME_H, Fraction, Hour, Positive, Section
from scenarios.config.sections.prices import Prices
from scenarios.config.sections.profiles import Profile

ModelName = Literal["perfect", "persistence", "bias", "noise", "file"]
Quantity = Literal["load", "wind", "solar", "price"]
QUANTITIES: tuple[Quantity, ...] = ("load", "wind", "solar", "price")
DEFAULT_SIGMA = {"load": 0.02, "wind": 0.15, "solar": 0.2, "price": 0.1}


class Revision(Section):
    at_h: Hour
    """When the corrected forecast arrives, in hours from the start."""
    before: Profile | None = None
    """The profile that is expected until then. Default, for load only: `load.profile` without `load.trend`."""


class ForecastModel(Section):
    model: ModelName | None = None
    """The model for this quantity. Default: `file` if `profile` is given, else `forecast.model`."""
    bias: Annotated[float, Field(ge=-1, le=10)] = 0.05
    """For `bias`: the forecast is too high by this fraction of the actual value."""
    sigma: Fraction | None = None
    """For `noise`: the error's standard deviation at long leads, as a fraction of a wind site's capacity, or of an
    area's load, a solar site's output or a price. Default: 0.02 for load, 0.15 for wind, 0.2 for solar and 0.1 for
    prices."""
    correlation_h: Annotated[Positive, Field(le=1000)] = 6.0
    """For `noise`: the time over which errors are alike, and over which they grow with the lead."""
    site_correlation: Fraction = 0.5
    """For `noise`: the correlation between the errors of two sites, or of two areas' loads."""
    profile: Profile | None = None
    """For `file`: the forecast, in any form that the actual profile can take. A table may have an `issued` column."""
    revision: Revision | None = None
    """Makes the controller expect a different profile until a given hour."""


class PriceRevision(Revision):
    before: Prices | None = None  # type: ignore[assignment]
    """The prices that are expected until then."""


class PriceForecast(ForecastModel):
    profile: Prices | None = None  # type: ignore[assignment]
    """For `file`: the forecast, in a form that `generators.price` can take. A table may have an `issued` column."""
    revision: PriceRevision | None = None
    """Makes the controller expect different prices until a given hour."""


class ForecastSettings(Section):
    model: ModelName = "perfect"
    """The model for each quantity that does not name its own. `file` applies to those that have a `profile`."""
    issue_interval_min: Annotated[Positive, Field(ge=1)] | None = None
    """The time between two forecasts of load and weather. Default: a new one at every step."""
    current_step: Literal["forecast", "measured"] = "forecast"
    """`measured`: the plan's first step uses the load and wind that the plant has at that moment."""
    error_fades_h: Annotated[Positive, Field(le=1e6)] | None = None
    """Corrects the `file` forecasts of load and weather by their latest error, which fades with this time constant, as
    an operator corrects a day-ahead forecast. Default: no correction."""
    load: ForecastModel = Field(default_factory=ForecastModel)
    """The load forecast."""
    wind: ForecastModel = Field(default_factory=ForecastModel)
    """The wind forecast."""
    solar: ForecastModel = Field(default_factory=ForecastModel)
    """The solar forecast."""
    price: PriceForecast = Field(default_factory=PriceForecast)
    """The forecast of `generators.price`."""

    def settings(self, quantity: Quantity) -> ForecastModel:
        """One quantity's settings, with its model and sigma filled in."""
        own: ForecastModel = getattr(self, quantity)
        inherited = "file" if own.profile is not None else "perfect" if self.model == "file" else self.model
        sigma = DEFAULT_SIGMA[quantity] if own.sigma is None else own.sigma
        return own.model_copy(update={"model": own.model or inherited, "sigma": sigma})

    @property
    def revision_times_h(self) -> list[float]:
        return [own.revision.at_h for quantity in QUANTITIES if (own := getattr(self, quantity)).revision is not None]

    def issue_interval_h(self, step_h: float) -> float:
        return step_h if self.issue_interval_min is None else self.issue_interval_min / 60

    def latest_issue_h(self, now_h: float, step_h: float) -> float:
        """A revision is an issue too, whatever the interval."""
        interval_h = self.issue_interval_h(step_h)
        regular_h = (now_h + SAME_TIME_H) // interval_h * interval_h
        return max([regular_h, *(at_h for at_h in self.revision_times_h if at_h <= now_h + SAME_TIME_H)])

    @model_validator(mode="after")
    def _profiles_given(self) -> Self:
        for quantity in QUANTITIES:
            own = self.settings(quantity)
            if own.model == "file" and own.profile is None:
                raise ValueError(f"the file model needs the forecast table as forecast.{quantity}.profile")
            if own.revision is not None and own.revision.before is None and quantity != "load":
                raise ValueError(f"give what was expected at first as forecast.{quantity}.revision.before")
        if self.model == "file" and all(getattr(self, quantity).profile is None for quantity in QUANTITIES):
            raise ValueError("the file model needs a forecast table, such as forecast.wind.profile")
        return self
