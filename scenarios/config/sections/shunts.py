"""Reactors and capacitors as controls."""

from typing import Annotated, Any, Literal

import numpy as np

from grid.arrays import Floats
from grid.cases.conversion import SwitchedShunt
from grid.errors import InputError
from grid.messages import counted
from opf.devices.shunts import Shunts
from scenarios.config.schema import FleetSection, NonNegative, chosen_by, form
from scenarios.config.sections.events import Numbers

_MOST_SETTINGS = 10_000
_DECIMALS = 8  # of a Mvar: sums of steps differ by rounding


class ShuntSettings(FleetSection):
    switchable: Annotated[
        Annotated[Literal["none", "all"], form("name")] | Annotated[Numbers, form("list")],
        chosen_by(lambda value: "name" if isinstance(value, str) else "list", "none, all, or bus numbers"),
    ] = "none"
    """The shunts that the controller may switch: `none`, `all`, or bus numbers. One with blocks in the case may take
    any of its steps, 0 included. Any other is in or out."""
    switching_price: NonNegative = 10.0
    """The $ that a change of one shunt's setting must save over the horizon. It keeps shunts from chattering, and is
    not booked as a cost."""

    def fleet(self, reader: Any) -> Shunts | None:
        if self.switchable == "none":
            return None
        _require_local_ac_method(reader.profiles.config.controller)
        buses, notes = reader.shunt_buses(self.switchable, "shunts.switchable"), reader.profiles.notes
        if not len(buses):
            notes.append(f"shunts.switchable changes nothing: {reader.network.name} has no reactor or capacitor.")
            return None
        numbers = reader.network.buses.number[buses]
        given = np.round(reader.network.base_mva * reader.network.buses.shunt_pu.imag[buses], _DECIMALS)
        each = [
            _settings(mvar, [bank for bank in reader.case.switched_shunts if bank.bus == bus], number)
            for bus, number, mvar in zip(buses, numbers, given, strict=True)
        ]
        settings = np.array([np.pad(row, (0, max(map(len, each)) - len(row)), "edge") for row in each])
        initial = Shunts(buses, settings, given, 0.0).nearest(given)
        if (between := abs(initial - given) > 1e-3).any():
            notes.append(
                f"The case has {counted(between.sum(), 'switchable shunt')} between two steps, as at bus "
                f"{numbers[between][0]}. Such a shunt starts at the nearer."
            )
        return Shunts(buses, settings, initial, self.switching_price)


def _require_local_ac_method(controller: Any) -> None:
    if controller.method == "dc":
        raise InputError("shunts.switchable: controller.method dc has no reactive power; use acqp, or leave this out")
    if controller.method == "global" or controller.solve_options().bound is not None:
        key = "method: global" if controller.method == "global" else "bound"
        raise InputError(f"shunts.switchable: controller.{key} cannot bound a choice of steps; leave one of them out")


def _settings(given_mvar: float, banks: list[SwitchedShunt], number: int) -> Floats:
    """Reactors, and capacitors, come in from 0 in the order of their blocks. A fixed shunt beside them stays in."""
    if not banks:
        return np.sort([0.0, given_mvar])
    settings = np.array([given_mvar - sum(bank.initial_mvar for bank in banks)])
    for bank in banks:
        if len(settings) * (1 + bank.steps.sum()) > _MOST_SETTINGS:
            raise InputError(f"shunts.switchable: bus {number} has over {_MOST_SETTINGS:,} settings; leave it out")
        steps = np.repeat(bank.step_mvar, np.maximum(bank.steps, 1))
        own = np.concatenate([[0.0], steps[steps < 0].cumsum(), steps[steps > 0].cumsum()])
        settings = np.unique(np.round(np.add.outer(settings, own), _DECIMALS)) + 0.0
    return settings
