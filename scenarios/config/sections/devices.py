"""Wind, solar and storage fleets."""

import math
import unicodedata
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.config.schema import Fraction, NonNegative, Positive, Section, Seed, chosen_by, form, has_key
from scenarios.config.sections.profiles import Profile, TableFile

MAX_DEVICES = 20_000
HOURS_A_YEAR = 8760


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("give the range as [smallest, largest]")
    return ends


Price = Annotated[float, Field(ge=-1e9, le=1e9)]
_ONE_OR_TWO = BeforeValidator(lambda value: (value, value) if isinstance(value, int | float) else value)
Range = Annotated[tuple[Positive, Positive], _ONE_OR_TWO, AfterValidator(_ascending)]
RangeFromZero = Annotated[tuple[NonNegative, NonNegative], _ONE_OR_TWO, AfterValidator(_ascending)]
PriceRange = Annotated[tuple[Price, Price], _ONE_OR_TWO, AfterValidator(_ascending)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


def _printable(name: str) -> str:
    """Spreadsheets wrap long names onto several lines."""
    name = " ".join(name.split())
    if any(unicodedata.category(character) == "Cc" for character in name):
        raise ValueError(f"{name!r} has a control character; remove it")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]


class Device(Section):
    name: Name | None = None
    """Its name in tables and events. Default: a numbered name, such as W1, PV1 or S1."""
    bus: int
    """The case's own bus number."""


class Site(Device):
    capacity_mw: NonNegative
    """The most that it can produce."""
    cost_per_mwh: Price = 0.0
    """Its offer price, paid for each MWh that it delivers. A subsidy makes it negative."""
    rating_mva: NonNegative | None = None
    """The inverter's rating, within which it supplies or absorbs reactive power. Default: unity power factor."""


class StorageTraits(Section):
    charge_efficiency: Efficiency = 0.9
    """The share of the power drawn that is stored."""
    discharge_efficiency: Efficiency = 0.9
    """The share of the energy taken out that reaches the bus."""
    initial_soc: Fraction = 0.5
    """The energy at the start, as a fraction of `energy_mwh`."""
    min_soc: Fraction = 0.0
    """It does not discharge below this fraction of `energy_mwh`."""
    max_soc: Fraction = 1.0
    """It does not fill above this fraction of `energy_mwh`."""
    self_discharge_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The fraction of the stored energy that is lost in an hour."""
    cycling_cost_per_mwh: Annotated[Price, Field(ge=0)] = 0.0
    """The cost of wear, in $ for each MWh discharged, measured at the bus."""

    @model_validator(mode="after")
    def _starts_within_its_limits(self) -> Self:
        low, high = f"min_soc ({self.min_soc:g})", f"max_soc ({self.max_soc:g})"
        if self.min_soc > self.max_soc:
            raise ValueError(f"{low} is above {high}; lower the one or raise the other")
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError(f"initial_soc is {self.initial_soc:g}; give one between {low} and {high}")
        return self


class Unit(StorageTraits, Device):
    power_mw: NonNegative
    """The limit on charge and on discharge, at the bus."""
    energy_mwh: NonNegative
    """The most that it can store."""
    charge_power_mw: NonNegative | None = None
    """The limit on charge alone. A reservoir without pumps has 0. Default: `power_mw`."""
    discharge_power_mw: NonNegative | None = None
    """The limit on discharge alone. Default: `power_mw`."""
    inflow_mw: NonNegative = 0.0
    """The MWh that flow into its store each hour, as a river fills a reservoir. What it cannot hold is spilled."""
    rating_mva: NonNegative | None = None
    """The inverter's rating, within which it supplies or absorbs reactive power. Default: unity power factor."""


class Placement(Section):
    count: Annotated[int, Field(ge=0, le=MAX_DEVICES)]
    """How many to place at random, on different buses while there are enough."""
    buses: Annotated[tuple[int, ...], Field(min_length=1)] | None = None
    """The buses to choose from. Default: all that are energised."""
    seed: Seed | None = None
    """Fixes the fleet while the run's seed varies the weather. Default: the run's seed."""


class RandomSites(Placement):
    capacity_mw: Range
    """One value, or `[smallest, largest]` to draw from uniformly."""
    cost_per_mwh: PriceRange | None = None
    """The offer price, as one value or a range. Default: 0."""
    rating_mva: Range | None = None
    """The inverter's rating, as one value or a range. It also limits active power. Default: unity power factor."""


class RandomUnits(StorageTraits, Placement):
    power_mw: Range
    """One value, or `[smallest, largest]` to draw from uniformly."""
    energy_mwh: Range
    """One value, or a range from which it is drawn independently of the power."""
    charge_power_mw: RangeFromZero | None = None
    """The limit on charge alone, as one value or a range. Default: each unit's `power_mw`."""
    discharge_power_mw: RangeFromZero | None = None
    """The limit on discharge alone, as one value or a range. Default: each unit's `power_mw`."""
    inflow_mw: RangeFromZero | None = None
    """The MWh that flow into a unit's store each hour, as one value or a range. Default: none."""
    rating_mva: Range | None = None
    """The inverter's rating, as one value or a range. It also limits active power. Default: unity power factor."""


def rows_form(value: Any) -> str:
    return "list" if isinstance(value, list | tuple) else "file"


def _fleet_form(value: Any) -> str:
    return "random" if isinstance(value, dict | Placement) and not has_key(value, "file") else rows_form(value)


_FLEET = chosen_by(_fleet_form, "a table file, a list or a random placement")
Sites = Annotated[
    Annotated[tuple[Site, ...], form("list")]
    | Annotated[RandomSites, form("random")]
    | Annotated[TableFile, form("file")],
    _FLEET,
]
Units = Annotated[
    Annotated[tuple[Unit, ...], form("list")]
    | Annotated[RandomUnits, form("random")]
    | Annotated[TableFile, form("file")],
    _FLEET,
]


class Renewable(Section):
    sites: Sites = ()
    """A table file, an inline list, or a random placement."""
    profile: Profile | None = None
    """The power available: a named shape, a number, a list with one capacity factor a step, or a table. Default:
    `night_peak` for wind and `clear_day` for solar."""
    scale: NonNegative = 1.0
    """Multiplies every site's capacity, rating and output."""


class CapitalCost(Section):
    per_kw: NonNegative = 0.0
    """In $ for each kW of a unit's power: the greater of its limits on charge and discharge."""
    per_kwh: NonNegative = 0.0
    """In $ for each kWh of `energy_mwh`."""
    life_years: Annotated[float, Field(ge=0.01, le=1000)]
    """The time over which the capital is recovered."""
    discount_rate: Annotated[float, Field(ge=0, lt=1)]
    """A fraction a year, such as 0.07."""

    def charge(self, power_mw: float, energy_mwh: float, hours: float) -> float:
        """The dollars of a level annuity that fall on these hours."""
        rate, years = self.discount_rate, self.life_years
        recovery = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
        return 1000 * (self.per_kw * power_mw + self.per_kwh * energy_mwh) * recovery * hours / HOURS_A_YEAR


class Storage(Section):
    units: Units = ()
    """A table file, an inline list, or a random placement."""
    scale: NonNegative = 1.0
    """Multiplies every unit's power, rating and energy, but not its inflow."""
    inflow_profile: Profile | None = None
    """The inflow over time: factors on each unit's `inflow_mw`, in any form that `load.profile` takes, or a table in
    MW with a column for each unit that has inflow. The controller knows it in advance. Default: constant."""
    capital_cost: CapitalCost | None = None
    """What the units cost to build. It changes no dispatch, and a sweep then ranks its variants by net benefit."""
