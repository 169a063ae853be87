"""Terminal policies: the cost that a plan puts on the energy stored at its end."""

from abc import ABC, abstractmethod

import numpy as np

from controllers.day_plan import day_problem, energy_at, solve_day
from controllers.days import DAY_H, day_around, elastic_goal, scheduled_gamma
from controllers.decision import Plan, State
from controllers.observation import Observation, System
from forecasts.forecaster import Forecast
from grid.arrays import Floats
from grid.network import UNLIMITED_MW
from opf.model.problem import EnergyGoal, HorizonProblem, Terminal
from scenarios.series import SAME_TIME_H

_REFERENCE_STEPS = 6


class TerminalPolicy(ABC):
    """The base class of terminal costs. Pass your subclass to `simulate`.

    It has `system`, `state` and `restore`, as a `Controller` does. The controller adds the `end_of_day` rule itself.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.day_plan: Plan | None = None
        self.fault = ""  # why the day plan is missing or out of date, if it is
        self._first_mwh = system.initial_mwh

    @abstractmethod
    def terminal(self, observation: Observation, forecast: Forecast) -> Terminal:
        """Return the `Terminal` for the observation's horizon."""

    def reference_mwh(self, time_h: float) -> Floats:
        """Each unit's energy in the day plan, or its starting energy without one."""
        return self.system.initial_mwh if self.day_plan is None else energy_at(self.day_plan, self._first_mwh, time_h)

    def state(self) -> State:
        return {"day_plan": self.day_plan and self.day_plan.state(), "first_mwh": self._first_mwh, "fault": self.fault}

    def restore(self, state: State) -> None:
        self.day_plan, self._first_mwh = Plan.restored(state.get("day_plan")), state["first_mwh"]
        self.fault = str(state.get("fault", ""))

    def _plan_day(self, problem: HorizonProblem, edges_h: Floats) -> None:
        """If this fails, a plan that has not run out is kept."""
        outcome = solve_day(self.system, problem, edges_h, self.day_plan)
        if self.day_plan is not None and not self.day_plan.covers(edges_h[0]):
            self.day_plan = None
        if isinstance(outcome, str):
            self.fault = outcome
        else:
            self.day_plan, self._first_mwh, self.fault = outcome, problem.initial_mwh, ""


class GammaPenalty(TerminalPolicy):
    """The paper's policy: γ times the squared distance from a reference that is planned once a day."""

    def terminal(self, observation: Observation, forecast: Forecast) -> Terminal:
        gamma = scheduled_gamma(self.system.settings, observation.edges_h[-1])
        return Terminal(gamma, self._target_mwh(observation, forecast))

    def _target_mwh(self, observation: Observation, forecast: Forecast) -> Floats:
        system, now, time = self.system, observation.now_h, observation.edges_h[-1]
        if not isinstance(system.settings.target, str):
            units = system.storage
            return np.clip(system.settings.target * units.energy_mwh, units.least_mwh, units.most_mwh)
        start, end = day_around(system, now)
        if system.settings.target == "reference" and (self.day_plan is None or not self.day_plan.covers(now)):
            # A long step's mean load may not suit the units that are committed at its middle.
            steps = _REFERENCE_STEPS if forecast.commitment is None else int(np.ceil(end - now - 1e-6))
            edges = np.linspace(now, end, min(steps, int(np.ceil((end - now) / system.step_h - 1e-6))) + 1)
            self._plan_day(day_problem(system, observation, forecast, edges), edges)
        if time > end + SAME_TIME_H and end - start > DAY_H - system.step_h:
            time = start + (time - end) % (end - start)  # tomorrow is not planned yet, and is taken to be like today
        return self.reference_mwh(time)


class HardTarget(GammaPenalty):
    """The target itself, or at least that. In a run, a unit that cannot get there comes as near as it can."""

    def terminal(self, observation: Observation, forecast: Forecast) -> Terminal:
        target, system = self._target_mwh(observation, forecast), self.system
        most = system.storage.most_mwh if system.settings.terminal == "at_least" else target
        return Terminal(goals=(EnergyGoal(len(observation.edges_h) - 2, target, most),))


class EnergyValue(TerminalPolicy):
    """Pays for the energy left in store what a look-ahead to the day's end finds it to be worth.

    That worth is concave in the energy. The look-ahead gives one point of it and the slope there, which is the
    multiplier of its energy balance. A slope alone would swing a unit between empty and full on the least error, so
    the slope is made a little steeper below the point and a little flatter above it.
    """

    _STEP_H = 1.0
    _BEND = 0.05  # of the slope
    _LEAST_BEND = 0.01  # $/MWh, for when energy is worth nothing
    _CHANGE = 0.002  # of the peak load: a forecast that moves less has not changed

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._outlook: Floats = np.zeros(0)  # what the look-ahead was solved for

    def terminal(self, observation: Observation, forecast: Forecast) -> Terminal:
        system, edges = self.system, observation.edges_h
        end = day_around(system, observation.now_h)[1]
        if edges[-1] > end - SAME_TIME_H:
            self.fault = ""  # no look-ahead is needed any more
            home, step = system.initial_mwh, int(np.argmin(abs(edges[1:] - end)))
            returns_anyway = system.settings.end_of_day == "return"
            return Terminal(goals=() if returns_anyway else (elastic_goal(system, step, home, home),))
        self._refresh(observation, forecast, end)
        if self.day_plan is None:
            return Terminal(goals=(elastic_goal(system, len(edges) - 2, system.initial_mwh, system.initial_mwh),))
        level, lead = self.reference_mwh(edges[-1]), int(self.day_plan.lead_at(edges[-1]))
        # The multiplier prices energy at the end of its step, and self-discharge takes some before then.
        kept = system.storage.retention(self.day_plan.edges_h[lead + 1] - edges[-1])
        slope = kept * self.day_plan.prices.energy[lead]
        bend = self._BEND * abs(slope) + self._LEAST_BEND
        return Terminal(goals=(EnergyGoal(len(edges) - 2, level, level, slope + bend, bend - slope),))

    def _refresh(self, observation: Observation, forecast: Forecast, end_h: float) -> None:
        step_h, now = self.system.step_h, observation.now_h
        length = step_h * max(round(self._STEP_H / step_h), 1)
        edges = np.append(now, np.arange(end_h, now + SAME_TIME_H, -length)[::-1])
        problem = day_problem(self.system, observation, forecast, edges)
        outlook = _outlook(problem)
        if self.day_plan is not None and self.day_plan.covers(now):
            moved = abs(outlook[1:] - self._outlook[len(self._outlook) - len(outlook) + 1 :])
            if moved.max(initial=0) <= self._CHANGE * abs(outlook[:, 0]).max():
                return
        self._plan_day(problem, edges)
        if not self.fault:
            self._outlook = outlook

    def state(self) -> State:
        return super().state() | {"outlook": self._outlook}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._outlook = state["outlook"]


def _outlook(problem: HorizonProblem) -> Floats:
    """(steps, totals) in MW, which move when the forecast or the known outages do. So does a sum of prices."""
    assert problem.storage_available is not None
    return np.column_stack(
        [
            problem.load_mva.real.sum(axis=1),
            problem.wind_available_mw.sum(axis=1),
            problem.storage_available @ np.full(len(problem.storage), UNLIMITED_MW),
            [np.minimum(n.generators.p_max_mw, UNLIMITED_MW) @ n.live_generators for n in problem.networks],
            [np.minimum(n.branches.rating_mva, UNLIMITED_MW) @ n.live_branches for n in problem.networks],
            *([] if problem.costs is None else [UNLIMITED_MW * problem.costs.polynomial[..., 1:].sum(axis=(1, 2))]),
        ]
    )


def configured_policy(system: System) -> TerminalPolicy:
    if system.terminal_policy is not None:
        return system.terminal_policy(system)
    name = system.settings.terminal
    return GammaPenalty(system) if name == "gamma" else EnergyValue(system) if name == "value" else HardTarget(system)
