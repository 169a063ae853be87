"""Screens a dispatch against everything that it must withstand, and ranks what it does not."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from opf.model.solution import Dispatch, ResponsePolicy
from opf.secure.applied_step import AppliedStep
from opf.secure.requirement import Disturbance, NetworkModel, Outage
from opf.secure.response import LIMITS, Screening, screen, tally


@dataclass(frozen=True, eq=False)
class ContingencyScreening:
    step: AppliedStep
    order: Ints  # the scenarios, as `canonical_order` gives them
    in_scenarios: dict[Outage | None, Screening]  # a row for each of `order`
    outages: Sequence[Outage]
    at_forecast: Screening  # a row for each of `outages`

    @property
    def largest_move_mw(self) -> Floats:
        return np.max([found.largest_move_mw for found in (*self.in_scenarios.values(), self.at_forecast)], axis=0)

    def violated(self) -> list[Disturbance]:
        """Worst first. Scenarios on the intact network come before outages, which may have to be given up."""
        requirement, ranked = self.step.requirement, []
        error = total_error_mw(self.step)[self.order]
        groups = [(outage, found, True) for outage, found in self.in_scenarios.items()]
        for outage, found, windy in [*groups, (None, self.at_forecast, False)]:
            excess = found.excess_pu.max(axis=1)
            by_error = error if windy and outage is None else excess
            rank = {"violation": excess, "count": found.count, "error": by_error}[requirement.ranking]
            for row in np.flatnonzero(found.violated).tolist():
                disturbance = (
                    Disturbance(int(self.order[row]), outage) if windy else Disturbance(None, self.outages[row])
                )
                ranked.append(((disturbance.outage is not None, -rank[row], -excess[row]), disturbance))
        return [disturbance for _, disturbance in sorted(ranked, key=lambda entry: entry[0])]

    def describe(self, disturbance: Disturbance) -> str:
        if disturbance.scenario is None:
            assert disturbance.outage is not None
            return self.at_forecast.describe(self.step.network, self.outages.index(disturbance.outage))
        row = int(np.flatnonzero(self.order == disturbance.scenario)[0])
        return self.in_scenarios[disturbance.outage].describe(self.step.network, row)


def canonical_order(wind_mw: Floats) -> Ints:
    """By their values, so that ties are broken alike however the scenarios were listed."""
    return np.lexsort(wind_mw.T[::-1]) if wind_mw.size else np.arange(len(wind_mw))


def total_error_mw(step: AppliedStep) -> Floats:
    """(scenarios,) the ranking of section 7.2."""
    return abs((step.requirement.wind_mw - step.forecast_mw).sum(axis=1))


def screen_contingencies(
    step: AppliedStep, dispatch: Dispatch, policy: ResponsePolicy, outages: Sequence[Outage], tolerance_pu: float
) -> ContingencyScreening:
    requirement = step.requirement
    order = canonical_order(requirement.wind_mw)

    def screened(outage: Outage | None, wind_mw: Floats) -> Screening:
        return screen(step, dispatch, policy, outage, wind_mw, requirement.model, tolerance_pu)

    windy = [None, *(outages if requirement.outages_in_scenarios else ())] if len(order) else []
    return ContingencyScreening(
        step,
        order,
        {outage: screened(outage, requirement.wind_mw[order]) for outage in windy},
        outages,
        _at_forecast(step, dispatch, policy, outages, tolerance_pu),
    )


def _at_forecast(
    step: AppliedStep, dispatch: Dispatch, policy: ResponsePolicy, outages: Sequence[Outage], tolerance_pu: float
) -> Screening:
    model = step.requirement.model
    if not outages:
        return tally({}, np.zeros(0, bool), np.zeros((0, len(step.network.generators))), tolerance_pu)
    if model == "ac" and step.is_balanced(policy.participation):
        from opf.secure.outage_screening import OutageScreen

        return OutageScreen(step, dispatch, policy, tolerance_pu).check(outages).screening
    forecast = step.forecast_mw[None]
    return Screening.joined([screen(step, dispatch, policy, each, forecast, model, tolerance_pu) for each in outages])


def violation_rates(
    step: AppliedStep,
    dispatch: Dispatch,
    policy: ResponsePolicy,
    outages: Collection[Outage],
    wind_mw: Floats,
    model: NetworkModel,
    tolerance_pu: float,
) -> tuple[float, dict[str, float]]:
    """The fraction of these scenarios in which any limit is passed, and the same for each kind of limit."""
    passed = np.zeros((len(wind_mw), len(LIMITS)), bool)
    for outage in (None, *(outages if step.requirement.outages_in_scenarios else ())):
        passed |= screen(step, dispatch, policy, outage, wind_mw, model, tolerance_pu).excess_pu > tolerance_pu
    return float(passed.any(axis=1).mean()), dict(zip(LIMITS, passed.mean(axis=0).tolist(), strict=True))
