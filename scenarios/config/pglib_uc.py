"""PGLib-UC's JSON files: one bus, hourly steps, and one requirement for spinning reserve."""

import json
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from grid.cases.reading import MAX_FILE_MB
from grid.errors import InputError
from grid.files import decode, find_encoding, read_bytes
from scenarios.config.schema import NonNegative
from scenarios.config.validation import validate


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class _Start(_Part):
    lag: NonNegative
    cost: NonNegative


class _Point(_Part):
    mw: float
    cost: float


class Thermal(_Part):
    must_run: bool
    power_output_minimum: NonNegative
    power_output_maximum: NonNegative
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: NonNegative
    time_down_minimum: NonNegative
    power_output_t0: NonNegative
    unit_on_t0: bool
    time_up_t0: NonNegative
    time_down_t0: NonNegative
    startup: list[_Start]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]

    def row(self) -> dict[str, Any]:
        """As a row of `generators.table`. The ramp limit also holds, above the minimum, at a start."""
        least, points = self.power_output_minimum, sorted({p.mw: p.cost for p in self.piecewise_production}.items())
        hours = max(self.time_up_t0 if self.unit_on_t0 else self.time_down_t0, 1e-9)
        return {
            **({"cost_points": points} if len(points) > 1 else {"cost_per_h": points[0][1]}),
            "p_min_mw": least,
            "p_max_mw": self.power_output_maximum,
            "must_run": self.must_run,
            "min_up_h": self.time_up_minimum,
            "min_down_h": self.time_down_minimum,
            "initial_h": hours if self.unit_on_t0 else -hours,
            "initial_mw": self.power_output_t0 * self.unit_on_t0,
            "startup_points": [(start.lag, start.cost) for start in self.startup] or None,
            "startup_mw": min(self.ramp_startup_limit, least + self.ramp_up_limit),
            "shutdown_mw": self.ramp_shutdown_limit,
        }


class Renewable(_Part):
    power_output_minimum: list[NonNegative]
    power_output_maximum: list[NonNegative]


class Instance(_Part):
    time_periods: Annotated[int, Field(ge=1)]
    demand: list[NonNegative]
    reserves: list[NonNegative]
    thermal_generators: Annotated[dict[str, Thermal], Field(min_length=1)]
    renewable_generators: dict[str, Renewable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _series_agree(self) -> Self:
        series = {"demand": self.demand, "reserves": self.reserves}
        series |= {f"{name}.{key}": mw for name, site in self.renewable_generators.items() for key, mw in site}
        for name, values in series.items():
            if len(values) != self.time_periods:
                raise ValueError(f"{name} has {len(values)} values; give one for each of {self.time_periods} periods")
        for name, site in self.renewable_generators.items():
            if any(low > high for low, high in zip(site.power_output_minimum, site.power_output_maximum, strict=True)):
                raise ValueError(f"{name} has a minimum output above its maximum; correct one of them")
        return self

    def configuration(self) -> dict[str, Any]:
        """All but the series and the ramp limits, which no configuration key can state as the file does."""
        units = self.thermal_generators.values()
        network = {
            "version": "2",
            "baseMVA": 100.0,
            "bus": [[1, 3, max(self.demand), 0, 0, 0, 1, 1, 0, 1, 1, 1, 1]],
            "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 1, 0]] * len(units),
            "branch": [],
        }
        sites = [
            {"name": name, "bus": 1, "capacity_mw": max(*site.power_output_maximum, 1e-9)}
            for name, site in self.renewable_generators.items()
        ]
        return {
            "network": network,
            "time": {"duration_h": self.time_periods, "step_min": 60},
            "controller": {"horizon_h": self.time_periods, "shrink_horizon": True, "method": "dc"},
            "generators": {"table": [{"generator": at + 1} | unit.row() for at, unit in enumerate(units)]},
            "unit_commitment": {"interval_h": min(self.time_periods, 1000)},
            "wind": {"sites": sites},
        }


def read_pglib_uc(path: str | Path) -> Instance | None:
    """None if this is not such a file."""
    if not isinstance(path, Path) or path.suffix.lower() != ".json":
        return None
    data = read_bytes(path, MAX_FILE_MB)
    if '"thermal_generators"' not in data.decode(find_encoding(data), "replace"):
        return None
    try:
        document = json.loads(decode(data, path))
    except ValueError as error:
        raise InputError(f"{path}: this is not valid JSON: {error}") from None
    return validate(Instance, document, str(path))
