"""The closed loop, as six simpy processes. At any instant they act in the order in which they are written here."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, TypeGuard

from controllers import Controller, Observation, RecedingHorizon, System
from controllers.commitment import Committer
from controllers.decision import Decision, State
from controllers.security.figures import outages_so_far
from forecasts.forecaster import Forecaster
from grid.errors import InputError
from scenarios.world import World
from sim.clock import Cadence, Environment, Process, Turn, Wake
from sim.loop.commitment import under_commitment, with_commitments
from sim.output.rows import StepRows
from sim.output.tables import RESERVED_STEP_COLUMNS
from sim.plant import Plant
from sim.recording.recorder import Recorder
from sim.recording.trips import Trips


class ClosedLoop:
    _decision: Decision

    def __init__(self, world: World, system: System, forecaster: Forecaster, controller: Controller) -> None:
        self.world, self.system, self.forecaster, self.controller = world, system, forecaster, controller
        self.plant = Plant(system, world.participation)
        self.committer = Committer(system, world.config) if world.config.unit_commitment else None
        self.cadence = Cadence.of(world)
        self.trips = Trips(world, self.cadence)
        self.recorder = Recorder(world, self.cadence, self.trips)
        self.first_step = 0
        self.outages: dict[str, list[str]] = {}  # those that a secure controller has not covered
        self._columns: list[str] | None = None  # those that the controller adds to the steps table

    def run(self, keep: Callable[[int, StepRows], None], until_step: int | None = None) -> None:
        """Run to the end, or up to a step, and hand each step's rows to `keep`."""
        self.env = Environment(self.first_step)
        self._unannounced = self.env.event()
        processes = (
            self._actuals(),
            self._forecasts(),
            self._commitments(),
            self._control(),
            self._physics(),
            self._records(keep),
        )
        if self.first_step < (end := until_step or self.cadence.steps):
            self.env.run_processes(processes, until_step=end)

    @property
    def step(self) -> int:
        return int(self.env.now)

    def _each_step(self, turn: Turn) -> Process:
        return (Wake(self.env, step, turn) for step in range(self.first_step, self.cadence.steps))

    def _until_next_decision(self, turn: Turn) -> Process:
        step = self.cadence.next_control_edge(self.step)
        if step > self.step + 1:  # an unannounced event may come first
            yield Wake(self.env, step, Turn.ACTUALS) | self._unannounced
            step = self.step
        yield Wake(self.env, step, turn)

    def _actuals(self) -> Process:
        """The true load, wind and network of the step."""
        world, cadence = self.world, self.cadence
        unannounced = {cadence.first_step_from(time_h) for time_h in world.unannounced_times_h}
        for turn in self._each_step(Turn.ACTUALS):
            yield turn
            self._actual = self.system.problem(self.plant.observe(cadence.edges_h(self.step)), world)
            between_solves = self.step % cadence.ratio != 0
            if between_solves and self.step in unannounced and world.config.controller.resolve_on_surprise:
                self._unannounced.succeed()
                self._unannounced = self.env.event()

    def _forecasts(self) -> Process:
        """What is believed now: the latest weather issue, and the events known so far."""
        yield Wake(self.env, self.step, Turn.FORECAST)
        while True:
            self._forecast = self.forecaster.issue(self.cadence.time_h(self.step))
            yield from self._until_next_decision(Turn.FORECAST)

    def _observation(self) -> Observation:
        horizon_steps = self.world.config.horizon_steps(self.step // self.cadence.ratio)
        return self.plant.observe(self.cadence.horizon_edges_h(self.step, horizon_steps))

    def _commitments(self) -> Process:
        """Which generators are to run, from the plant's measured state and the forecast alone."""
        yield Wake(self.env, self.step, Turn.COMMITMENT)
        while self.committer is not None:
            self._forecast = self.committer.decide(self._observation(), self._forecast)
            yield from self._until_next_decision(Turn.COMMITMENT)

    def _control(self) -> Process:
        """Set-points, from the same. If fast-start units can help a plan in trouble, it is made again with them."""
        yield Wake(self.env, self.step, Turn.CONTROLLER)
        while True:
            self._solve_s: float | None = 0.0
            self._decide()
            if self.committer is not None:
                if forecast := self.committer.reconsider(self._observation(), self._forecast, self._decision):
                    self._forecast = forecast
                    self._decide()
                self._decision = with_commitments(self._decision, self.committer.take_rows())
            self.outages = outages_so_far(self.outages, self._decision.attempts)
            yield from self._until_next_decision(Turn.CONTROLLER)

    def _decide(self) -> None:
        began = perf_counter()
        self._decision = self._checked(self.controller.decide(self._observation(), self._forecast))
        self._solve_s = (self._solve_s or 0.0) + perf_counter() - began

    def _physics(self) -> Process:
        """What the set-points do to the true system."""
        for turn in self._each_step(Turn.PLANT):
            yield turn
            began = perf_counter()
            actual, points = under_commitment(self._actual, self._decision.set_points, self._forecast.commitment)
            self._outcome = self.plant.operate(actual, points)
            self.trips.follow(self.step, self.plant, actual, points)
            self._plant_s = perf_counter() - began

    def _records(self, keep: Callable[[int, StepRows], None]) -> Process:
        for turn in self._each_step(Turn.RECORDER):
            yield turn
            keep(self.step, self.recorder.rows(self.step, self._outcome, self._decision, self._solve_s, self._plant_s))
            self._solve_s = None

    def _checked(self, decision: Decision) -> Decision:
        if not isinstance(decision, Decision):
            raise InputError(f"the controller returned {type(decision).__name__}; return a controllers.Decision")
        if self._columns is None:
            self._columns = list(decision.columns)
            if taken := decision.columns.keys() & RESERVED_STEP_COLUMNS:
                raise InputError(f"the controller's column {min(taken)!r} is one of the steps table's own; rename it")
        if not (self._columns or decision.columns):
            return decision
        if unknown := decision.columns.keys() - self._columns:
            raise InputError(f"the controller added the column {min(unknown)!r} late; name it in the first decision")
        return replace(decision, columns={name: _number(name, decision.columns.get(name, 0)) for name in self._columns})

    def state(self) -> State:
        """All that the next control step needs, once the current one is recorded."""
        return {
            "step": self.step + 1,
            "plant": self.plant.state,
            "controller": self.controller.state(),
            "built_in": RecedingHorizon.state(self.controller) if self._replaces_state(self.controller) else None,
            "commitment": self.committer and self.committer.state(),
            "profit_to_make_whole": self.committer and self.recorder.make_whole.profit,
            "outages": self.outages,
            "trips": self.trips.coming,
            "violations_lasted_h": self.recorder.log.lasted_h,
            "columns": self._columns,
        }

    def restore(self, state: State) -> None:
        self.first_step, self._columns = int(state["step"]), state["columns"].tolist()
        self.plant.state |= state["plant"]
        self.trips.coming = state.get("trips", {})
        self.outages = {key: names.tolist() for key, names in state.get("outages", {}).items()}
        if "built_in" in state and self._replaces_state(self.controller):
            RecedingHorizon.restore(self.controller, state["built_in"])
        self.controller.restore(state.get("controller", {}))
        if self.committer is not None:
            self.committer.restore(state["commitment"])
            self.recorder.make_whole.profit = state["profit_to_make_whole"]
        self.recorder.log.lasted_h = state["violations_lasted_h"]

    @staticmethod
    def _replaces_state(controller: Controller) -> TypeGuard[RecedingHorizon]:
        """A subclass that saves its own state need not know that the built-in controller has some too."""
        return isinstance(controller, RecedingHorizon) and type(controller).state is not RecedingHorizon.state


def _number(column: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the controller's column {column!r} holds {value!r}; give it a number") from None
