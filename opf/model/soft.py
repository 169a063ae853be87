"""Soft limits: the prices at which a plan may break its limits, and the record of those that it does break."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class SoftLimits:
    """Each price is that of the first unit of a violation, for an hour. It rises in a straight line from there."""

    voltage_price: float  # $/h for each p.u. at a bus
    overload_price: float  # $/h for each MVA at each end of a branch
    angle_price: float  # $/h for each degree
    ramp_price: float  # $/h for each MW or Mvar
    # The violations at which each price has doubled.
    voltage_doubling_pu: float = 0.1
    overload_doubling: float = 0.1  # a fraction of the rating
    angle_doubling_deg: float = 5.0
    ramp_doubling: float = 1.0  # a fraction of the ramp limit of one hour

    @staticmethod
    def relative_to(lost_load_price: float) -> "SoftLimits":
        """Prices at which load is shed where that relieves a limit well, and not where it helps only a little."""
        return SoftLimits(500 * lost_load_price, 2 * lost_load_price, 30 * lost_load_price, 10 * lost_load_price)


@dataclass(frozen=True)
class Violation:
    """One limit that a plan breaks in one step. Kinds, elements and units are those of the `violations` table."""

    kind: str  # high_voltage, low_voltage, overload, angle, ramp or reactive_ramp
    step: int
    index: int  # the row of the bus, branch or generator, from 0
    element: str  # as in "bus 6"
    size: float
    unit: str

    def __str__(self) -> str:
        words = _WORDS[self.kind]
        return f"{self.element} is {self.size:.3g} {'p.u.' if self.unit == 'pu' else self.unit} {words}"


_WORDS = {
    "low_voltage": "under its voltage limit",
    "high_voltage": "over its voltage limit",
    "overload": "over its rating",
    "angle": "beyond its angle limit",
    "ramp": "beyond its ramp limit",
    "reactive_ramp": "beyond its reactive ramp limit",
}


def worst_of_each_kind(violations: Sequence[Violation]) -> list[Violation]:
    by_kind = ([each for each in violations if each.kind == kind] for kind in _WORDS)
    return [max(found, key=lambda each: each.size) for found in by_kind if found]
