"""Changes to the case: its generators and limits, and the price of failing to balance it."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from grid.cases.conversion import LARGEST_LIMIT_MW
from opf.model.soft import SoftLimits
from scenarios.config.schema import NonNegative, Positive, Section, chosen_by, form, word_or_number
from scenarios.config.sections.devices import rows_form
from scenarios.config.sections.prices import Prices
from scenarios.config.sections.profiles import SeriesFile, TableFile

PowerLimit = Annotated[float, Field(ge=-LARGEST_LIMIT_MW, le=LARGEST_LIMIT_MW)]
CaseNoneOrNumber = Annotated[
    Annotated[Literal["case", "none"], form("word")] | Annotated[Positive, form("number")],
    chosen_by(word_or_number, "case, none or a number"),
]


def _points(value: Any) -> Any:
    """A table's cell holds the points as `0:0 50:900 100:2000`."""
    return [pair.split(":") for pair in re.split(r"[\s;]+", value.strip())] if isinstance(value, str) else value


class Cost(Section):
    cost_per_h: float | None = None
    """The cost, in $/h, of being in service."""
    cost_per_mwh: float | None = None
    """The linear term, in $/MWh."""
    cost_per_mw2h: NonNegative | None = None
    """The quadratic term, in $/(MW²·h). Giving any term replaces the whole curve, with 0 for the others."""
    cost_points: Annotated[tuple[tuple[float, float], ...], BeforeValidator(_points)] | None = None
    """Instead, a convex piecewise-linear cost, as `[[MW, $/h], …]`; in a table file, `0:0 50:900 100:2000`."""

    @property
    def terms(self) -> tuple[float | None, ...]:
        return self.cost_per_mw2h, self.cost_per_mwh, self.cost_per_h

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.cost_points is not None and any(term is not None for term in self.terms):
            raise ValueError("give either cost_points or the terms of a polynomial")
        return self


class DispatchRow(Cost):
    generator: Annotated[int, Field(ge=1)]
    """Its row in the case, from 1. A key left out, or an empty cell, changes nothing."""
    in_service: bool | None = None
    """Whether it runs, where no commitment table says."""
    p_min_mw: PowerLimit | None = None
    """Its least active power."""
    p_max_mw: PowerLimit | None = None
    """Its greatest active power."""
    q_min_mvar: PowerLimit | None = None
    """Its least reactive power."""
    q_max_mvar: PowerLimit | None = None
    """Its greatest reactive power."""
    initial_mw: PowerLimit | None = None
    """Its output just before the run, from which its ramp limit counts. Default: the first step has no ramp limit."""
    ramp_mw_per_h: Positive | None = None
    """Its active ramp limit."""
    ramp_mvar_per_h: Positive | None = None
    """Its reactive ramp limit."""
    participation: NonNegative | None = None
    """Its weight in sharing the plant's imbalance. If any row gives one, generators without one take no share."""
    emissions_t_per_mwh: NonNegative | None = None
    """The tonnes that it emits for each MWh made. Emissions are reported, and have no price."""


class GeneratorRow(DispatchRow):
    initial_h: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    """The hours for which it has been on (+) or off (−) before the run. This key and those below are for
    `unit_commitment`. Default: it starts in whichever state suits the first step, at no cost."""
    must_run: bool | None = None
    """Whether it runs whenever it is available."""
    min_up_h: NonNegative | None = None
    """The least time for which it runs once started."""
    min_down_h: NonNegative | None = None
    """The least time for which it stays off once stopped."""
    startup_cost: NonNegative | None = None
    """The cost of a start, in $. Default: the case's."""
    startup_points: Annotated[tuple[tuple[NonNegative, NonNegative], ...], BeforeValidator(_points)] | None = None
    """Instead, the cost of a start by the time off, as `[[at least this many hours, $], …]`; in a table file,
    `0:400 8:700 48:1000`."""
    shutdown_cost: NonNegative | None = None
    """The cost of a stop, in $. Default: the case's."""
    startup_mw: NonNegative | None = None
    """Its greatest output in the first step after a start. Default: its minimum output or its ramp in one control
    step, whichever is greater."""
    shutdown_mw: NonNegative | None = None
    """Its greatest output in the last step before a stop. The default is the same."""
    fast_start: bool | None = None
    """Whether it can be started and stopped within the day. Default: yes, if its minimum up and down times are at most
    `unit_commitment.fast_start_h`, or if it is a combustion turbine in an RTS-GMLC folder."""

    @model_validator(mode="after")
    def _commitment_agrees(self) -> Self:
        if self.initial_h == 0:
            raise ValueError("initial_h is 0; give the hours on as a positive number, or the hours off as a negative")
        if self.initial_h is not None and self.initial_h < 0 and self.initial_mw:
            raise ValueError("initial_h says that it is off, but initial_mw is not 0; change one of them")
        if self.startup_points is not None:
            if self.startup_cost is not None:
                raise ValueError("give either startup_cost or startup_points")
            rising = all(a[0] < b[0] and a[1] <= b[1] for a, b in pairwise(self.startup_points))
            if not (self.startup_points and rising):
                raise ValueError("startup_points must list rising hours off, with costs that do not fall")
        return self


GeneratorRows = Annotated[
    Annotated[tuple[GeneratorRow, ...], form("list")] | Annotated[TableFile, form("file")],
    chosen_by(rows_form, "a table file or a list"),
]


class GeneratorSettings(Section):
    table: GeneratorRows = ()
    """Values for single generators, as a table file or an inline list. They override the keys below."""
    cost: Cost | None = None
    """The cost of every generator, in place of the case's. A case without costs needs this, or costs in `table`."""
    ramp_mw_per_h: CaseNoneOrNumber = "none"
    """Every generator's active ramp limit: `none`, a number, or `case` for MATPOWER's RAMP_30, RAMP_10 or RAMP_AGC."""
    ramp_fraction_per_h: Positive | None = None
    """An active ramp limit as a fraction of each generator's maximum. With `ramp_mw_per_h`, the tighter holds."""
    ramp_mvar_per_h: CaseNoneOrNumber = "none"
    """Every generator's reactive ramp limit: `none`, a number, or `case` (RAMP_Q)."""
    participation: Literal["capacity", "equal", "case"] = "capacity"
    """How generators share the plant's imbalance: by maximum output, equally, or by the case's APF column."""
    relax_minimum: bool = False
    """Lower every minimum output to zero, in place of a commitment schedule. No-load costs are still paid."""
    commitment: SeriesFile | None = None
    """A table over time with a column for each scheduled generator: 1 or `on`, 0 or `off`."""
    price: Prices | None = None
    """Prices over time in $/MWh, as a table with a column for each priced generator, or as a list. A price replaces
    the generator's whole cost curve. A table in factors or percent multiplies the curves instead, as fuel prices do."""
    export_price: Prices | None = None
    """What a priced generator earns for each MWh of negative output, as at a substation. It is known in advance, and
    is at most `price`. Default: `price`."""
    availability: SeriesFile | None = None
    """A table over time of generators' maximum output, in MW or as a factor of their own."""


class SoftPrices(Section):
    voltage_price: Positive | None = None
    """In $/h for each p.u. beyond a bus's voltage limit. Default: 500 times `shortage.lost_load_price`."""
    overload_price: Positive | None = None
    """In $/h for each MVA over the rating, at each end of a branch. Default: twice the price of lost load."""
    angle_price: Positive | None = None
    """In $/h for each degree beyond an angle limit. Default: 30 times the price of lost load."""
    ramp_price: Positive | None = None
    """In $/h for each MW or Mvar beyond a ramp limit. Default: 10 times the price of lost load."""
    voltage_doubling_pu: Positive = SoftLimits.voltage_doubling_pu
    """The voltage violation at which its price has doubled. Each price rises linearly with the violation."""
    overload_doubling: Positive = SoftLimits.overload_doubling
    """The overload at which its price has doubled, as a fraction of the rating."""
    angle_doubling_deg: Positive = SoftLimits.angle_doubling_deg
    """The violation of an angle limit at which its price has doubled."""
    ramp_doubling: Positive = SoftLimits.ramp_doubling
    """The violation of a ramp limit at which its price has doubled, as a fraction of one hour's ramp."""

    def limits(self, lost_load_price: float) -> SoftLimits:
        return replace(SoftLimits.relative_to(lost_load_price), **self.model_dump(exclude_none=True))


class Limits(Section):
    branch_rating_mva: CaseNoneOrNumber = "case"
    """Every branch's rating: `case`, `none` or a number."""
    branch_rating_scale: Positive = 1.0
    """Multiplies the ratings, RATE_B and RATE_C included."""
    angle_difference: Literal["case", "none"] = "case"
    """Whether the case's limits on angle differences apply."""
    vm_min_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    """Every bus's lowest voltage. Default: the case's."""
    vm_max_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    """Every bus's highest voltage. Default: the case's."""
    keep_fixed_voltages: bool = False
    """Leave out of `vm_min_pu` and `vm_max_pu` the buses that the case holds at one voltage, such as a feeder's
    substation."""
    soft: Literal["fallback", "always", "never"] = "fallback"
    """When a plan may break voltage, rating, angle and ramp limits at a price: where no plan is found that keeps
    them (`fallback`), wherever that is cheaper (`always`), or `never`."""
    soft_prices: SoftPrices = Field(default_factory=SoftPrices)
    """The prices of breaking soft limits. They steer the plan, and are not costs."""


class ShortagePrices(Section):
    lost_load_price: Positive = 10_000.0
    """The value of lost load, in $/MWh."""
    surplus_price: Positive = 1_000.0
    """The penalty, in $/MWh, on output that generators at their minimum must produce and that nothing can absorb."""
