"""Decides which generators run: all of them once a day, and the fast-start ones whenever the need arises."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from controllers.attempts import solve_in_turn
from controllers.days import elastic_goal, return_goals
from controllers.decision import Decision, State
from controllers.observation import Observation, System
from forecasts.forecaster import Forecast
from grid.arrays import Bools, Floats
from grid.commitment import CommitmentData
from grid.messages import joined
from opf import methods
from opf.commitment.ac_check import AcCheck, Checked, is_troubled
from opf.commitment.losses import TYPICAL_FRACTION, loss_fractions, without_minimums
from opf.commitment.problem import CommitmentOptions, CommitmentProblem
from opf.commitment.schedule import KeptSchedule, Schedule
from opf.commitment.search import Search
from opf.devices.commitment import CommitmentKind
from opf.devices.kind import NEGLIGIBLE_MW
from opf.devices.reserves import ReserveKind
from opf.model.named import Values
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem, Terminal
from opf.model.soft import SoftLimits
from opf.model.solution import Guess, Solution
from scenarios.config.root import Config
from scenarios.series import SAME_TIME_H

_REVIEW_H = 4.0  # how far a decision on fast-start units looks ahead, if the controller's horizon is shorter
_CHECK_STEP_H = 0.25  # the AC check is made on control steps, joined until they are at least this long


class Committer:
    """Like a controller, it is given the measured state and a forecast, and nothing else."""

    def __init__(self, system: System, config: Config) -> None:
        assert config.unit_commitment is not None
        self.system, self.settings, self.last_h = system, config.unit_commitment, config.last_horizon_end_h
        self.data: CommitmentData = system.fleets[CommitmentKind.FLEET]
        network = self.settings.network or ("dc" if system.settings.method == "dc" else "ac")
        self.options = CommitmentOptions(network, self.settings.gap, self.settings.time_limit_s)
        self.step_h = self._whole_steps(self.settings.step_min / 60)
        self._fast = self.data.decided & self.data.fast_start & ~self.data.must_run & self.settings.fast_start
        self._soft = system.soft_limits or SoftLimits.relative_to(system.shortage.lost_load_price)
        self._rows: list[Values] = []  # of the `commitments` table, until the loop takes them
        self._wanted = Schedule(np.zeros(2), np.ones((1, len(self.data.decided)), bool))
        self._outlook: Values = {}  # the daily commitment's edges, and its losses and stored energy in each step
        self._due_h = self._quiet_until_h = 0.0
        self._known_ends_h: Floats = np.zeros(0)  # of the events that it has heard of

    def decide(self, observation: Observation, forecast: Forecast) -> Forecast:
        """The forecast with the commitment in force, which is made anew if it is due or an event has come to light."""
        ends = np.array([event.end_h for event in forecast.events])
        if observation.now_h > self._due_h - SAME_TIME_H:
            self._commit_day(observation, forecast)
        elif not np.array_equal(ends, self._known_ends_h):
            self._review(observation, forecast, may_stop=False)
        self._known_ends_h = ends
        return replace(forecast, commitment=self._kept(self._wanted, observation, forecast))

    def reconsider(self, observation: Observation, forecast: Forecast, decision: Decision) -> Forecast | None:
        """The forecast with a new commitment, if the controller's plan is in trouble and fast-start units can help."""
        if not self._fast.any():
            return None
        now, plan, is_urgent, may_stop = observation.now_h, decision.plan, False, False
        if plan is not None and np.array_equal(plan.edges_h, observation.edges_h):
            problem = self.system.problem(observation, forecast)
            troubled = is_troubled(problem, plan.dispatch) or any(each.violations for each in decision.attempts[-1:])
            if self.system.settings.method == "dc":  # its plan leaves the losses to the plant
                troubled |= bool(
                    (_spare_mw(problem, plan.dispatch.p_mw) < self._losses(plan.edges_h) * plan.load_mw).any()
                )
            if not troubled:
                return None
            surplus = plan.dispatch.surplus_mw.sum(axis=1) > NEGLIGIBLE_MW
            is_urgent, may_stop = plan.dispatch.unserved_mva[0].real.sum() > NEGLIGIBLE_MW, bool(surplus.any())
        just_reviewed = any(row["kind"] == "fast_start" for row in self._rows) and not may_stop
        if just_reviewed or (now < self._quiet_until_h - SAME_TIME_H and not (is_urgent or self._rows)):
            return None
        forecast = replace(forecast, commitment=None)
        return self.decide(observation, forecast) if self._review(observation, forecast, may_stop) else None

    def _commit_day(self, observation: Observation, forecast: Forecast) -> None:
        began, now, system, settings = perf_counter(), observation.now_h, self.system, self.settings
        self._due_h = settings.next_commitment_h(now, system.step_h)
        covers_h = self._due_h - system.step_h + system.settings.horizon_h
        end = min(max(now + self._whole_steps(settings.horizon_h), covers_h), self.last_h)
        edges = self._edges(now, end, forecast, [self._due_h])
        horizon = system.problem(replace(observation, edges_h=edges), forecast)
        goals, home = return_goals(system, forecast, edges), system.initial_mwh
        if edges[-1] > system.duration_h + SAME_TIME_H or not any(goal.step == len(edges) - 2 for goal in goals):
            goals += (elastic_goal(system, len(edges) - 2, home, system.storage.energy_mwh),)
        horizon = replace(horizon, terminal=Terminal(goals=goals))
        if (reserves := horizon.get(ReserveKind.FLEET)) is not None:
            horizon = horizon.changed(reserves=reserves.day_ahead())
        self._outlook = {"edges_h": edges, "losses": self._estimated_losses(horizon)}
        must_run = np.broadcast_to(self.data.must_run, (horizon.steps, len(self.data.must_run)))
        problem = self._problem(observation, forecast, horizon, self.data.decided, must_run)
        outages = () if system.security is None else system.security.requirement.outages
        may_trip = tuple(outage.index for outage in outages if outage.kind == "generator")
        problem = replace(problem, headroom_mw=settings.headroom_fraction * _load_mw(horizon), may_trip=may_trip)
        checked = self._solve(problem, observation, forecast, lambda on: Schedule(edges, on))
        found, message = checked.commitment, ""
        if found.dispatch is None:
            running = ~(self._status_h(observation) < 0) | self.data.must_run
            self._wanted, message = Schedule(edges[[0, -1]], running[None]), "the units that were running stay on"
            energy = np.tile(home, (horizon.steps, 1))
        else:
            self._wanted, energy = Schedule(edges, found.on), found.dispatch.energy_mwh
        self._outlook["energy_mwh"] = np.vstack([observation.stored_mwh, energy])
        self._quiet_until_h = now
        self._record("daily", problem, checked, began, message)

    def _review(self, observation: Observation, forecast: Forecast, may_stop: bool) -> bool:
        """Add fast-start units to the next few hours, or with `may_stop` also drop them. Returns whether it did."""
        began, now, system, data, fast = perf_counter(), observation.now_h, self.system, self.data, self._fast
        next_h = (np.floor(now / self.step_h + SAME_TIME_H) + 1) * self.step_h
        self._quiet_until_h, kept = next_h, self._kept(self._wanted, observation, forecast)
        end = np.ceil(max(now + _REVIEW_H, observation.edges_h[-1]) / self.step_h - SAME_TIME_H) * self.step_h
        end = min(end, self._outlook["edges_h"][-1])
        changes = kept.edges_h[1:-1][np.diff(kept.on, axis=0).any(axis=1)]
        edges = self._edges(now, end, forecast, [*self._control_edges(now, next_h), *changes])
        before = kept.at(edges[:-1])
        if not (fast & (~before | may_stop)).any():
            return False
        horizon = system.problem(replace(observation, edges_h=edges), forecast)
        networks = kept.networks(horizon.networks, edges, data.decided & ~fast)
        planned = np.array([np.interp(end, self._outlook["edges_h"], mwh) for mwh in self._outlook["energy_mwh"].T])
        goal = elastic_goal(system, horizon.steps - 1, planned, system.storage.energy_mwh)
        horizon = replace(horizon, networks=networks, terminal=Terminal(goals=(goal,)))
        problem, old = self._problem(observation, forecast, horizon, fast, before & (not may_stop)), self._wanted

        def merged(on: Bools) -> Schedule:
            joint = _distinct(np.concatenate([edges, old.edges_h[old.edges_h > now]]))
            renewed = fast & (joint[:-1, None] < end - SAME_TIME_H)
            return Schedule(joint, np.where(renewed, Schedule(edges, on).at(joint[:-1]), old.at(joint[:-1])))

        checked = self._solve(problem, observation, forecast, merged)
        found = checked.commitment
        changed = found.usable and bool((found.on != before)[:, fast].any())
        if changed:
            self._wanted, self._quiet_until_h = merged(found.on), now + system.step_h
        self._record("fast_start", problem, checked, began, "" if found.usable else "the schedule stays as it was")
        return changed

    def _problem(
        self, observation: Observation, forecast: Forecast, horizon: HorizonProblem, decided: Bools, least: Bools
    ) -> CommitmentProblem:
        edges = horizon.edges_h
        fine = self._control_edges(edges[0], edges[-1])
        first = np.searchsorted(fine, edges[:-1] - SAME_TIME_H)
        load = forecast.load_mva(fine).real @ horizon.network.buses.in_service
        net, mean = load - forecast.wind_mw(fine).sum(axis=1), _load_mw(horizon)
        up = np.maximum.reduceat(net, first) - (mean - horizon.wind_available_mw.sum(axis=1))
        up, down = (np.where(mw > NEGLIGIBLE_MW, mw, 0.0) for mw in (up, mean - np.minimum.reduceat(load, first)))
        state = self._status_h(observation), observation.p_mw
        return CommitmentProblem(horizon, self.data, decided, *state, least, self._losses(edges), 0.0, up, down)

    def _solve(
        self,
        problem: CommitmentProblem,
        observation: Observation,
        forecast: Forecast,
        schedule: Callable[[Bools], Schedule],
    ) -> Checked:
        """`schedule` turns the statuses in the problem's steps into the whole schedule."""
        search = Search(problem, self.options)
        first = search.run()
        if self.options.network != "ac" or not first.usable:
            return Checked(first, first)
        coarse = problem.horizon.edges_h
        every = round(self._whole_steps(_CHECK_STEP_H) / self.system.step_h)
        edges = _distinct(np.concatenate([coarse, self._control_edges(coarse[0], coarse[-1], every)]))
        ends = np.searchsorted(edges, coarse[1:] - SAME_TIME_H) - 1
        goals = tuple(replace(goal, step=int(ends[goal.step])) for goal in problem.horizon.terminal.goals)
        available = self.system.problem(replace(observation, edges_h=edges), forecast)
        available = available.changed(reserves=problem.horizon.get(ReserveKind.FLEET))

        def dispatch_problem(on: Bools) -> HorizonProblem:
            networks = replace(forecast, commitment=self._kept(schedule(on), observation, forecast)).networks(edges)
            return replace(available, networks=networks, terminal=Terminal(goals=goals))

        return AcCheck(search, available, dispatch_problem, self._solve_in_ac, self._soft).cured(first)

    def _solve_in_ac(self, problem: HorizonProblem, guess: Guess | None = None) -> Solution | str:
        """The solution, or why there is none."""
        system = replace(self.system, soft_limits=self._soft, always_soft=False)
        options = SolveOptions("acqp", "flat", threads=system.settings.threads)
        tries = solve_in_turn(system, methods.solve, problem, options, guess)
        return tries.solution or tries.message

    def _estimated_losses(self, horizon: HorizonProblem) -> Floats:
        if self.settings.loss_fraction is not None:
            return np.full(horizon.steps, self.settings.loss_fraction)
        solution = self._solve_in_ac(relaxed := without_minimums(horizon))
        if isinstance(solution, str):
            return np.full(horizon.steps, TYPICAL_FRACTION)
        return loss_fractions(relaxed, solution.dispatch)

    def _losses(self, edges_h: Floats) -> Floats:
        return self._outlook["losses"][np.searchsorted(self._outlook["edges_h"][1:-1], edges_h[:-1] + SAME_TIME_H)]

    def _kept(self, wanted: Schedule, observation: Observation, forecast: Forecast) -> KeptSchedule:
        system, now = self.system, observation.now_h
        edges = _distinct(np.concatenate([observation.edges_h, wanted.edges_h[wanted.edges_h > now]]))
        available = np.array([network.generators.in_service for network in forecast.networks(edges)])
        rates = np.full(available.shape[1], np.inf) if system.ramps is None else system.ramps.p_mw_per_h
        steps = Schedule(edges, wanted.at(edges[:-1]))
        return KeptSchedule.of(steps, available, self._status_h(observation), self.data, rates, system.step_h)

    def _status_h(self, observation: Observation) -> Floats:
        return observation.get("status_h", self.data.initial_h)

    def _whole_steps(self, hours: float) -> float:
        return float(max(np.ceil(hours / self.system.step_h - SAME_TIME_H), 1) * self.system.step_h)

    def _control_edges(self, start_h: float, end_h: float, every: int = 1) -> Floats:
        return _grid(start_h, end_h, every * self.system.step_h)

    def _edges(self, start_h: float, end_h: float, forecast: Forecast, others_h: list[float]) -> Floats:
        """The commitment's steps, divided at the control steps in which known events begin and end."""
        step_h, times = self.system.step_h, list(others_h)
        for event in forecast.events:
            times += [np.floor(event.start_h / step_h + SAME_TIME_H) * step_h]
            times += [np.ceil(event.end_h / step_h - SAME_TIME_H) * step_h]
        within = [time for time in times if start_h < time < end_h]
        return _distinct(np.concatenate([_grid(start_h, end_h, self.step_h), within]))

    def _record(self, kind: str, problem: CommitmentProblem, checked: Checked, began: float, remark: str) -> None:
        found, first, horizon = checked.commitment, checked.first, problem.horizon
        row = {"kind": kind, "time_h": horizon.start_h, "end_h": horizon.edges_h[-1], "status": first.status}
        if found.usable:
            added = found.on & ~first.on
            row |= {"objective": found.objective, "lower_bound": first.lower_bound, "gap": first.gap}
            row |= {"loss_fraction": np.average(problem.loss_fraction, weights=horizon.step_h)}
            row |= {"added_units": added.any(axis=0).sum(), "added_unit_h": horizon.step_h @ added.sum(axis=1)}
            row |= {"added_cost": found.objective - first.objective, "ac_checks": checked.checks}
        message = joined(first.message, checked.message, remark)
        self._rows.append(row | {"solve_s": perf_counter() - began, "message": message})

    def take_rows(self) -> list[Values]:
        rows, self._rows = self._rows, []
        return rows

    def state(self) -> State:
        times = {"due_h": self._due_h, "quiet_until_h": self._quiet_until_h, "known_ends_h": self._known_ends_h}
        return times | {"wanted": vars(self._wanted), "outlook": self._outlook}

    def restore(self, state: State) -> None:
        self._due_h, self._quiet_until_h = float(state["due_h"]), float(state["quiet_until_h"])
        self._known_ends_h, self._outlook = state["known_ends_h"], state["outlook"]
        self._wanted = Schedule(**state["wanted"])


def _grid(start_h: float, end_h: float, step_h: float) -> Floats:
    """Two times, and the multiples of a step between them."""
    between = np.arange(np.floor(start_h / step_h + SAME_TIME_H) + 1, end_h / step_h - SAME_TIME_H) * step_h
    return np.concatenate([[start_h], between, [end_h]])


def _distinct(times_h: Floats) -> Floats:
    times_h = np.sort(times_h)
    return times_h[np.diff(times_h, prepend=-np.inf) > SAME_TIME_H]


def _load_mw(problem: HorizonProblem) -> Floats:
    return problem.load_mva.real @ problem.network.buses.in_service


def _spare_mw(problem: HorizonProblem, p_mw: Floats) -> Floats:
    steps = zip(problem.networks, p_mw, strict=True)
    return np.array([(network.generators.p_max_mw - p)[network.live_machines].sum() for network, p in steps])
