"""What-if events, as the user writes them."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from scenarios.config.schema import Fraction, Hour, Positive, Section, chosen_by, form
from scenarios.config.sections.profiles import Factor, OneOrMore
from scenarios.config.sections.time import Moment

Numbers = Annotated[tuple[int, ...], Field(min_length=1), OneOrMore]
Names = Annotated[tuple[str, ...], Field(min_length=1), OneOrMore]


class EventTiming(Section):
    type: str
    """What happens: one of the types below."""
    at_h: Hour | None = None
    """When it begins, in hours from the start. It need not fall on a step."""
    at: Moment | None = None
    """Instead, a time of day (its first occurrence in the run), or a date and time."""
    duration_h: Positive | None = None
    """How long it lasts. Default: for good."""
    until_h: Positive | None = None
    """Instead, when it ends, in hours from the start."""
    until: Moment | None = None
    """Instead, a time of day (its next occurrence), or a date and time."""
    announced: bool = False
    """Whether the controller knows of it, and of its end, from the start of the run."""
    end_known: bool = False
    """For an unannounced event: whether its end is known once it has begun. If not, it is taken to last."""

    # Groups of keys that say the same thing in different ways.
    exactly_one: ClassVar[tuple[str, ...]] = ("at_h at",)
    at_most_one: ClassVar[tuple[str, ...]] = ("duration_h until_h until", "bus area")

    @model_validator(mode="after")
    def _one_of_each_group(self) -> Self:
        for group in self.exactly_one + self.at_most_one:
            given = sum(getattr(self, key, None) is not None for key in group.split())
            required = group in self.exactly_one
            if given > 1 or (required and not given):
                raise ValueError(f"give {'one' if required else 'at most one'} of {', '.join(group.split())}")
        return self


class BranchEvent(EventTiming):
    branch: Numbers | None = None
    """A row of the case's branch table, from 1, or a list of them."""
    between: tuple[int, int] | None = None
    """Instead, the two buses of a branch that has no parallel."""

    exactly_one = (*EventTiming.exactly_one, "branch between")


class BranchOutage(BranchEvent):
    type: Literal["branch_outage"]


class BranchDerating(BranchEvent):
    type: Literal["branch_derating"]
    factor: Annotated[float, Field(gt=0, le=1)] | None = None
    """Multiplies the rating."""
    rating_mva: Positive | None = None
    """Instead, a cap on the rating."""

    exactly_one = (*BranchEvent.exactly_one, "factor rating_mva")


class GeneratorOutage(EventTiming):
    type: Literal["generator_outage"]
    generator: Numbers
    """A row of the case's generator table, from 1, or a list of them."""


class StorageOutage(EventTiming):
    type: Literal["storage_outage"]
    unit: Names | None = None
    """A unit's name, or a list of them. Default: all. A unit that is out keeps its energy."""


class ShuntOutage(EventTiming):
    type: Literal["shunt_outage"]
    bus: Numbers
    """A bus number, or a list of them. Its reactors and capacitors are out, and come back as they were set."""


class LoadStep(EventTiming):
    type: Literal["load_step"]
    bus: Numbers | None = None
    """A bus number, or a list of them. Default: the whole system."""
    area: Numbers | None = None
    """Instead, an area number, or a list of them."""
    factor: Factor | None = None
    """Multiplies their load."""
    change_mw: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    """Instead, a change in their total load, shared as the case's load is and at its power factor. A fall stops at
    zero."""

    exactly_one = (*EventTiming.exactly_one, "factor change_mw")


class WindDrop(EventTiming):
    type: Literal["wind_drop"]
    site: Names | None = None
    """The name of a wind or solar site, or a list of them. Default: all wind sites."""
    factor: Fraction = 0.0
    """The share of the available power that is left."""


def _event_type(value: Any) -> str:
    return str(value.get("type") if isinstance(value, Mapping) else getattr(value, "type", None))


EventSettings = Annotated[
    Annotated[BranchOutage, form("branch_outage")]
    | Annotated[BranchDerating, form("branch_derating")]
    | Annotated[GeneratorOutage, form("generator_outage")]
    | Annotated[StorageOutage, form("storage_outage")]
    | Annotated[ShuntOutage, form("shunt_outage")]
    | Annotated[LoadStep, form("load_step")]
    | Annotated[WindDrop, form("wind_drop")],
    chosen_by(
        _event_type,
        "the event a type: branch_outage, branch_derating, generator_outage, storage_outage, shunt_outage, "
        "load_step or wind_drop",
    ),
]
