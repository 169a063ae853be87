"""Flexible demand."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from opf.devices.flexible import FlexibleLoads
from scenarios.config.schema import FleetSection, NonNegative, chosen_by, form
from scenarios.config.sections.devices import Device, rows_form
from scenarios.config.sections.profiles import TableFile
from scenarios.config.sections.time import DAY_H, day_ends_h


class FlexibleLoad(Device):
    curtail_mw: NonNegative = 0.0
    """The most of its bus's load that can be curtailed. That energy is never consumed."""
    curtail_price_per_mwh: NonNegative | None = None
    """What each curtailed MWh costs. It is required with `curtail_mw`."""
    shift_mw: NonNegative = 0.0
    """The most by which its bus's load can be lowered, or raised, to move energy within a day."""
    shift_mwh: NonNegative | None = None
    """The most energy by which it can be behind, or ahead of, its usual consumption. Default: no limit."""
    shift_price_per_mwh: NonNegative = 0.0
    """What each moved MWh costs. It is paid when the load is lowered."""

    @model_validator(mode="after")
    def _has_its_price(self) -> Self:
        if self.curtail_mw > 0 and self.curtail_price_per_mwh is None:
            raise ValueError("curtail_mw needs curtail_price_per_mwh; give what a curtailed MWh costs")
        return self


class FlexibleDemand(FleetSection):
    loads: Annotated[
        Annotated[tuple[FlexibleLoad, ...], form("list")] | Annotated[TableFile, form("file")],
        chosen_by(rows_form, "a table file or a list"),
    ] = ()
    """A table file or an inline list. Each is a part of the load that its bus already has."""

    def fleet(self, reader: Any) -> FlexibleLoads | None:
        rows, time = reader.devices(self.loads, FlexibleLoad, "flexible_demand.loads"), reader.profiles.config.time
        if not rows:
            return None
        names, buses = reader.names_and_buses(rows, "F")
        for (label, row), bus in zip(rows, buses, strict=True):
            if reader.network.buses.load_mva[bus].real <= 0:
                reader.profiles.notes.append(f"{label}: the case has no load at bus {row.bus} to curtail or shift.")
        keys = ("curtail_mw", "curtail_price_per_mwh", "shift_mw", "shift_price_per_mwh")
        columns = {key: np.array([getattr(row, key) or 0.0 for _, row in rows]) for key in keys}
        most_mwh = np.array([DAY_H * row.shift_mw if row.shift_mwh is None else row.shift_mwh for _, row in rows])
        return FlexibleLoads(names, buses, most_mwh, day_ends_h(time.steps * time.step_h, time.step_h), **columns)
