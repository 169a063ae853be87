"""Operating reserves."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from scenarios.config.schema import (
    FleetSection,
    Fraction,
    NonNegative,
    Positive,
    Section,
    chosen_by,
    form,
    has_key,
)
from scenarios.config.sections.devices import Name
from scenarios.config.sections.profiles import OneOrMore, SeriesFile

MAX_PRODUCTS = 200
Megawatts = Annotated[float, Field(ge=0, le=1e6)]


class MegawattList(Section):
    values: Annotated[tuple[Megawatts, ...], Field(min_length=1)]
    """MW from the start of the run."""
    step_min: Annotated[Positive, Field(ge=0.01)]
    """How long each lasts, whatever the run's own step."""
    repeat: bool = False
    """Start again after the last, so that the list need not cover the run."""


def _requirement_form(value: Any) -> str:
    if isinstance(value, int | float):
        return "number"
    return "list" if isinstance(value, list | tuple) else "values" if has_key(value, "values") else "file"


RequirementMw = Annotated[
    Annotated[Megawatts, form("number")]
    | Annotated[tuple[Megawatts, ...], Field(min_length=1), form("list")]
    | Annotated[MegawattList, form("values")]
    | Annotated[SeriesFile, form("file")],
    chosen_by(_requirement_form, "a number of MW, a list or a file"),
]


class Offer(Section):
    generator: Annotated[int, Field(ge=1)] | None = None
    """A row of the case's generator table, from 1."""
    site: Name | None = None
    """Or the name of a wind or solar site."""
    storage: Name | None = None
    """Or the name of a storage unit."""
    cost_per_mwh: NonNegative | None = None
    """Its offer for holding 1 MW for an hour. Default: the product's."""
    max_mw: NonNegative | None = None
    """The most that it may hold of this product."""

    @model_validator(mode="before")
    @classmethod
    def _row_alone(cls, value: Any) -> Any:
        return {"generator": value} if isinstance(value, int) else value

    @model_validator(mode="after")
    def _names_one_unit(self) -> Self:
        if [self.generator, self.site, self.storage].count(None) != 2:
            raise ValueError("give exactly one of generator, site and storage")
        return self


Eligible = Annotated[
    Annotated[Literal["generators", "storage", "wind", "solar"], form("word")] | Annotated[Offer, form("unit")],
    chosen_by(lambda value: "word" if isinstance(value, str) else "unit", "a kind of unit, or one unit"),
]


class ReserveProduct(Section):
    name: Name
    """Its name in the result tables."""
    direction: Literal["up", "down"] = "up"
    """Whether it is `up` reserve or `down` reserve."""
    areas: Annotated[tuple[int, ...], OneOrMore, Field(min_length=1)] | None = None
    """The case's areas in which it is held, and whose load `load_fraction` refers to. Default: the whole system."""
    requirement_mw: RequirementMw = 0.0
    """A number, a list with one value a step, or a table with one column or with a column headed by `name`."""
    load_fraction: Fraction = 0.0
    """This share of the forecast load is added to the requirement."""
    day_ahead_mw: RequirementMw | None = None
    """What `unit_commitment` takes in place of `requirement_mw`. Given alone, it makes a day-ahead product."""
    response_min: Positive | None = None
    """The response time. A generator can hold what it can ramp in this time, counting faster products too. Default: no
    limit."""
    sustain_min: NonNegative = 60.0
    """A storage unit must have the energy, or the room, to deliver its award for this long."""
    eligible: Annotated[tuple[Eligible, ...], OneOrMore] = ("generators", "storage")
    """Who may hold it within its areas: any of `generators`, `storage`, `wind` and `solar`, generators' rows, and
    single units with the keys below. A later entry overrides an earlier one."""
    cost_per_mwh: NonNegative = 0.0
    """The offer for holding 1 MW for an hour, in addition to the unit's opportunity cost."""
    shortfall_price: Positive = 900.0
    """The cost of each MW of shortfall for an hour, which also caps the product's price."""


class ReserveSettings(FleetSection):
    products: Annotated[tuple[ReserveProduct, ...], Field(max_length=MAX_PRODUCTS)] = ()
    """The reserve products. Each has its own requirement, and no MW counts towards two of them."""
    scale: NonNegative = 1.0
    """Multiplies every requirement."""

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        names = [product.name for product in self.products]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two products are named {twice[0]}; give each its own name")
        return self

    def fleet(self, reader: Any) -> Any:
        return reader.reserves(self) if self.products and self.scale else None
