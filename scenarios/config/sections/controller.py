"""The controller: its horizon, terminal policy and solver."""

import dataclasses
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from opf.model.global_options import GlobalOptions
from opf.model.options import SolveOptions, Start
from opf.model.slp_options import SlpOptions
from scenarios.config.schema import Fraction, NonNegative, Positive, Section, chosen_by, form, word_or_number

TERMINAL_KEYS = ("terminal", "gamma")


class GammaStep(Section):
    until_h: Positive
    """This entry applies to horizons that end by this hour of the run's day."""
    gamma: NonNegative
    """γ, in $ per (100 MWh)²."""


def _from_mapping(value: Any) -> Any:
    return [{"until_h": hour, "gamma": gamma} for hour, gamma in value.items()] if isinstance(value, Mapping) else value


def _in_order(steps: tuple[GammaStep, ...]) -> tuple[GammaStep, ...]:
    if not steps or any(first.until_h >= second.until_h for first, second in pairwise(steps)):
        raise ValueError("a schedule needs at least one entry, with until_h rising from each to the next")
    return steps


def _gamma_form(value: Any) -> str:
    return "list" if isinstance(value, list | tuple | Mapping) else word_or_number(value)


Gamma = Annotated[
    Annotated[Literal["schedule"], form("word")]
    | Annotated[NonNegative, form("number")]
    | Annotated[tuple[GammaStep, ...], BeforeValidator(_from_mapping), AfterValidator(_in_order), form("list")],
    chosen_by(_gamma_form, "schedule, a number or a list of {until_h, gamma}"),
]
Target = Annotated[
    Annotated[Literal["reference", "initial"], form("word")] | Annotated[Fraction, form("number")],
    chosen_by(word_or_number, "reference, initial or a fraction"),
]
Tolerance = Annotated[float, Field(ge=1e-12, le=0.1)]


class ControllerSettings(Section):
    method: Literal["acqp", "dc", "slp", "global", "scenario"] = "acqp"
    """The OPF [method](methods.md): `acqp` (interior point), `dc`, `slp` (successive LP), `global` (branch and bound),
    or `scenario` (`acqp` with wind scenarios)."""
    horizon_h: Annotated[float, Field(gt=0, le=1e6)] = 4.0
    """How far each plan looks ahead. It must be a whole number of steps."""
    shrink_horizon: bool = False
    """Stop every horizon at the end of the run, so that no data is needed past it."""
    start: Start = "socp"
    """The starting point of the first solve, and of one whose warm start failed."""
    terminal: Literal["gamma", "value", "equal", "at_least"] = "gamma"
    """The [terminal cost](simulation.md#terminal-cost) of stored energy: `gamma` penalises missing the target, `value`
    prices the energy by a look-ahead, and `equal` and `at_least` make the target a constraint."""
    gamma: Gamma = "schedule"
    """The weight of that penalty, in $ per (100 MWh)²: the `schedule` of Marley and Hiskens, a number, or your own
    schedule as a list of `{until_h, gamma}` or a mapping `{until_h: gamma}`."""
    target: Target = "reference"
    """The energy to aim for at a horizon's end: that of the coarse day plan (`reference`), the starting energy
    (`initial`), or a fraction of each unit's capacity."""
    end_of_day: Literal["return", "penalty"] = "return"
    """With `return`, storage must be back at its starting energy at the end of each day. With `penalty`, only the
    terminal cost applies."""
    end_of_day_price: Positive = 2_000.0
    """The price, in $/MWh, of missing that return. Keep it above any energy price and below the value of lost load."""
    resolve_on_surprise: bool = True
    """Solve again at once when an unannounced event begins or ends between two solves."""
    bound: Literal["none", "socp", "sdp"] = "none"
    """Also compute this lower bound, and the gap, at every solve."""
    as_published: bool = SolveOptions.as_published
    """Run the papers' AC-QP, which solves each QP in full, in place of the default interior-point method."""
    merge_below_pu: NonNegative = SolveOptions.merge_below_pu
    """While solving, merge the two buses of each line whose impedance is below this."""
    time_limit_s: Positive | None = None
    """Stop each solve after this long. Its plan is applied if it is feasible by then. Default: no limit."""
    max_iterations: Annotated[int, Field(ge=1, le=1_000_000)] = SolveOptions.max_iterations
    """The most interior-point iterations in one solve."""
    balance_tolerance_pu: Tolerance = SolveOptions.balance_tolerance_pu
    """The largest power mismatch that a solution may have."""
    limit_tolerance_pu: Tolerance = SolveOptions.limit_tolerance_pu
    """The largest violation of a limit that a solution may have."""
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    """The number of threads among which a horizon's periods are shared. Default: one for each core."""
    slp: SlpOptions = SlpOptions()
    """Settings of `method: slp`."""
    global_search: GlobalOptions = GlobalOptions()
    """Settings of `method: global`."""

    @property
    def names_terminal_cost(self) -> bool:
        """Whether the user wrote either key, even with its default value."""
        return not self.model_fields_set.isdisjoint(TERMINAL_KEYS)

    def solve_options(self) -> SolveOptions:
        shared = {field.name for field in dataclasses.fields(SolveOptions)}
        options = {key: value for key, value in self if key in shared}
        options["method"] = "acqp" if self.method == "scenario" else self.method
        options["bound"] = None if self.bound == "none" else self.bound
        return SolveOptions(**options)
