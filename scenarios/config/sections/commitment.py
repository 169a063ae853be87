"""Unit commitment."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.config.schema import SAME_TIME_H, Fraction, NonNegative, Positive, Section


class UnitCommitment(Section):
    horizon_h: Annotated[float, Field(gt=0, le=1000)] = 36.0
    """How far each commitment looks ahead. It is lengthened, if need be, to cover the controller's horizons."""
    interval_h: Annotated[float, Field(gt=0, le=1000)] = 24.0
    """The time between two commitments, counted from the run's start."""
    step_min: Positive = 60.0
    """Scheduled starts and stops are this far apart. It is rounded up to a whole number of control steps."""
    network: Literal["ac", "dc", "none"] | None = None
    """`none` ignores branch limits, `dc` keeps them in the DC model, and `ac` also checks the schedule with the AC
    solver and commits what it lacks. Default: `dc` if that is the controller's method, and otherwise `ac`."""
    gap: Annotated[float, Field(ge=0, lt=1)] = 0.005
    """Stop when the cost is proved to be within this fraction of the least possible: 0.005 is 0.5%."""
    time_limit_s: Positive = 600.0
    """Stop one commitment after this long, and use the best schedule so far."""
    loss_fraction: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """The allowance for losses, as a fraction of load. Default: the losses of an AC solution of the network."""
    headroom_fraction: Fraction = 0.0
    """Spare capacity to commit, as a fraction of load. Unlike a reserve, the dispatch is free to use it."""
    fast_start: bool = True
    """Whether to start and stop fast-start units within the day, after an unannounced event or when a plan foresees a
    shortage."""
    fast_start_h: NonNegative = 1.0
    """A unit without its own `fast_start` is fast-start if its minimum up and down times are at most this."""

    def next_commitment_h(self, now_h: float, step_h: float) -> float:
        """The first after a time. Each is made at the edge of the control step that is nearest to its own time."""
        interval_h = max(self.interval_h, step_h)
        times_h = (round((now_h // interval_h + later) * interval_h / step_h) * step_h for later in range(3))
        return next(time_h for time_h in times_h if time_h > now_h + SAME_TIME_H)

    @model_validator(mode="after")
    def _covers_interval(self) -> Self:
        if self.horizon_h < self.interval_h and {"horizon_h", "interval_h"} <= self.model_fields_set:
            raise ValueError(f"horizon_h is shorter than interval_h; make it at least {self.interval_h:g}")
        return self


def _switched(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


UnitCommitmentOrOff = Annotated[UnitCommitment | None, BeforeValidator(_switched)]
