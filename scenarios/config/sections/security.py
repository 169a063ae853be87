"""The `security` and `planning` sections of the configuration."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from scenarios.config.schema import NonNegative, Positive, Section, chosen_by, form, word_or_number
from scenarios.config.sections.profiles import SeriesFile, TableFile

Rows = Annotated[
    Annotated[Literal["none", "all"], form("word")] | Annotated[tuple[PositiveInt, ...], form("number")],
    chosen_by(word_or_number, "none, all or a list of rows"),
]
Prices = Annotated[
    Annotated[NonNegative, form("one")] | Annotated[tuple[NonNegative, ...], form("each")],
    chosen_by(lambda value: "each" if isinstance(value, list | tuple) else "one", "a price or a list of prices"),
]


class ScenarioTable(TableFile):
    """A row for each scenario, and a column for each site, headed by the site's name."""

    values: Literal["mw", "error_mw", "factor"] = "mw"
    """What a cell holds: available power, its difference from the forecast, or its ratio to the forecast."""


class WindHistory(Section):
    """Past forecasts and outcomes, to which a Markov chain of the forecast error is fitted."""

    forecast: SeriesFile
    """A time series with a column for each historical site."""
    actual: SeriesFile
    """The outcomes, in the same columns and unit. Finer steps are averaged to the forecast's."""
    columns: tuple[str, ...] | None = None
    """The column that stands for each site, in the sites' order. By default, the one with the site's name."""
    states: Annotated[int, Field(ge=2, le=1000)] = 41
    """The number of equally likely levels of the total error."""
    initial_error: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """The total error from which the chain starts, as a fraction of capacity."""


class ScenarioSettings(Section):
    """The wind scenarios of `controller.method: scenario` and of `plan`.

    They come from `table` or `history` if one is given, and otherwise from the noise model of `forecast.wind`.
    """

    count: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """N, the number of scenarios that must all hold. By default 1,500, or every row of a table."""
    table: ScenarioTable | None = None
    """Take the scenarios from a table. Rows beyond `count` are kept back to measure the violation rate."""
    history: WindHistory | None = None
    """Draw the scenarios from a Markov chain fitted to history."""
    lead_h: Positive | None = None
    """How far ahead the forecast was made. By default, from its issue to the end of the applied step."""
    ranking: Literal["violation", "error", "count"] = "violation"
    """Which violated scenario to add next: that of the largest violation, largest total error, or most violations."""
    beta: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    """The probability that the violation bound does not hold."""
    validation_count: Annotated[int, Field(ge=0, le=1_000_000)] = 10_000
    """Fresh scenarios on which `solve` and `plan` measure the violation rate."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.table is not None and self.history is not None:
            raise ValueError("give `table` or `history`, not both")
        return self


class OutageSettings(Section):
    """Single outages that the applied step must survive without redispatch."""

    branches: Rows = "none"
    """The branches whose outage must be survived: `none`, `all`, or a list of the case's rows, from 1."""
    generators: Rows = "none"
    """The generators whose outage must be survived, in the same form."""
    rating: Literal["rate_a", "rate_b", "rate_c"] = "rate_a"
    """Which of the case's branch ratings holds after an outage: the normal, short-term or emergency one. A branch for
    which the case does not give it keeps its normal rating."""
    rating_scale: Positive = 1.0
    """The factor on that rating."""
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """How far voltages may pass their limits after an outage."""
    reactive_power: Literal["hold_voltage", "saturate"] = "hold_voltage"
    """After an outage, generators must `hold_voltage` within their reactive limits, or may `saturate` at those limits
    and let the voltage move."""
    in_every_scenario: bool = False
    """Survive each outage in each wind scenario, and not only at the forecast."""
    formulation: Literal["auto", "exact", "linearised"] = "auto"
    """How a violated outage enters the OPF: `exact`, as a copy of the AC network, one outage a round; or `linearised`,
    as linear constraints, many outages a round. Both end with an AC power flow of every outage. `linearised` needs the
    AC model, fixed participation, unpriced reserve and no wind scenarios. With those, `auto` chooses it when buses ×
    outages exceeds 50,000."""

    @property
    def wanted(self) -> bool:
        return any(rows not in ("none", ()) for rows in (self.branches, self.generators))


class ReserveCostSettings(Section):
    """The cost of reserve capacity: the sum of two terms. If both are 0, reserve is free and only ranges limit it."""

    cost_ratio: NonNegative = 0.0
    """Holding R MW costs this many times what the generator's first R MW of energy cost."""
    price: Prices = 0.0
    """$ per MW and hour: one number, or one for each generator."""


class SecuritySettings(Section):
    """What the applied step must withstand."""

    scenarios: ScenarioSettings = ScenarioSettings()
    """The wind scenarios of `controller.method: scenario` and of `plan`."""
    outages: OutageSettings = OutageSettings()
    """N-1 security. Used by the methods `acqp`, `dc` and `scenario`, and by `plan`."""
    reserves: ReserveCostSettings = ReserveCostSettings()
    """The price of the reserve that generators hold for scenarios and outages."""
    participation: Literal["fixed", "optimal"] = "fixed"
    """How generators share an imbalance: by `generators.participation`, or by shares that are optimised."""
    curtailment: bool = True
    """Whether a site may be held to a fraction of whatever wind comes. If not, all of it must be taken."""
    model: Literal["ac", "dc"] = "ac"
    """The network model of the scenario method. A DC dispatch is still checked by AC power flow."""


class PlanningSettings(Section):
    """The `plan` command. The candidate sites are `wind.sites`."""

    objective: Literal["most_wind", "least_cost"] = "most_wind"
    """Host as much wind as possible, or weigh it against the cost of generation and reserve."""
    wind_value: NonNegative = 1.0
    """With `least_cost`: $ an hour for each MW hosted, beyond the fuel that it saves."""
    hosted: Literal["output", "nameplate"] = "output"
    """What `capacity_mw` limits: a site's forecast output, which a scenario may exceed, or its installed capacity."""
    participation: Literal["fixed", "optimal"] = "optimal"
    """Whether participation factors are `fixed` or `optimal`. For `plan`, it replaces `security.participation`."""
