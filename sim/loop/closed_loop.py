"""`simulate`: build the loop from a configuration, run it, and keep what it does."""

from collections.abc import Callable
from time import perf_counter

from controllers import Controller, RecedingHorizon, System, TerminalPolicy
from controllers.security.figures import run_summary
from forecasts.accuracy import error_by_lead
from forecasts.forecaster import build_forecaster
from forecasts.models import UserModel
from grid.errors import InputError
from scenarios.config.overrides import Overrides
from scenarios.loading import ConfigSource, load_config
from scenarios.world import World, build_world
from sim.caller_settings import keeps_caller_settings
from sim.loop.commitment import with_commitment_summary
from sim.loop.processes import ClosedLoop
from sim.output.folder import Summary, plain
from sim.output.opening import Folder, has_begun, notes_on_resuming, open_store, resumable_summary
from sim.output.result import Result, load_result
from sim.output.rows import StepRows
from sim.output.store import FolderStore, Store
from sim.output.tables import with_own_names
from sim.recording.storage_warnings import gamma_warnings, weak_gamma, with_any_loss
from sim.recording.summary import totals, unfinished
from sim.recording.wording import WARNING


@keeps_caller_settings()
def simulate(
    config: ConfigSource = None,
    out: Folder | None = None,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    controller: Callable[[System], Controller] | None = None,
    terminal: Callable[[System], TerminalPolicy] | None = None,
    load_forecast: UserModel | None = None,
    wind_forecast: UserModel | None = None,
    solar_forecast: UserModel | None = None,
    price_forecast: UserModel | None = None,
    warn: Callable[[str], None] | None = None,
) -> Result:
    """Simulate a configuration step by step, and return its `Result`. No report is written.

    - `config` is anything that `load_config` takes or returns. The default is the default day.
    - `out` is the folder to write. Without it, the tables stay in memory.
    - `overrides` replace configuration keys, as in `{"controller.horizon_h": 2}`.
    - `resume` completes the interrupted run in `out`, and `overwrite` replaces an earlier run there.
    - `progress` is called with the number of steps done and their total. `warn` is called with each warning before the
      first step.
    - `controller` is your subclass of `Controller`, and `terminal` is your subclass of `TerminalPolicy`.
    - `load_forecast`, `wind_forecast`, `solar_forecast` and `price_forecast` are your functions of `(issued_h, edges_h,
      history)`.

    A forecast function gets its time of issue and the n + 1 edges of n intervals, in hours from the run's start. It
    returns the mean values, with a row for each interval and a column for each bus (MW + j·Mvar), site (MW) or priced
    generator ($/MWh). `history(edges_h)` gives the measured means of past intervals. Events that affected the latest
    interval that you read are taken out of your forecast before the known events are applied, so none counts twice.

    Bad input raises `InputError` before anything is written. An error in your own code reaches you unchanged.
    """
    began = perf_counter()
    if resume and (out is None or overwrite):
        raise InputError("resume needs the folder of the run, and cannot go with overwrite")
    world = build_world(load_config(config, overrides))
    loop, summary = build_loop(
        world, controller, terminal, load_forecast, wind_forecast, solar_forecast, price_forecast
    )
    for note in summary["notes"]:
        if warn is not None and note.startswith(WARNING):
            warn(note.removeprefix(WARNING))

    with open_store(out, world, summary, may_hold_files=overwrite or resume) as store:
        if resume and isinstance(store, FolderStore) and has_begun(store.folder):
            earlier = resumable_summary(store.folder, summary)
            if earlier.get("finished"):
                return load_result(store.folder)
            if "parts" in earlier:
                raise InputError(f"{store.folder}: this run began in parts; resume it with simulate_in_parts")
            if (state := store.rewind()) is not None:
                loop.restore(state)
                summary |= plain(state["so_far"]) | {"notes": notes_on_resuming(earlier, summary, loop.first_step)}
        return _run(loop, store, summary, began - summary["wall_s"], progress)


def build_loop(
    world: World,
    controller: Callable[[System], Controller] | None = None,
    terminal: Callable[[System], TerminalPolicy] | None = None,
    load_forecast: UserModel | None = None,
    wind_forecast: UserModel | None = None,
    solar_forecast: UserModel | None = None,
    price_forecast: UserModel | None = None,
) -> tuple[ClosedLoop, Summary]:
    """The loop with the user's own parts in it, and the summary with which its run begins."""
    models = {"load": load_forecast, "wind": wind_forecast, "solar": solar_forecast, "price": price_forecast}
    forecaster = build_forecaster(world, **models)
    system = System.of(world, terminal)
    loop = ClosedLoop(world, system, forecaster, (controller or RecedingHorizon)(system))
    if (terminal or system.security) and not isinstance(loop.controller, RecedingHorizon):
        raise InputError("a terminal policy or security needs a controller that is derived from RecedingHorizon")
    parts = {"controller": controller, "terminal": terminal}
    plug_ins = {
        key: getattr(part, "__name__", type(part).__name__) for key, part in {**parts, **models}.items() if part
    }
    summary: Summary = unfinished("run", world, loop.cadence) | {"plug_ins": plug_ins}
    summary["notes"] += [WARNING + text for text in (gamma_warnings(world) if _uses_gamma(loop) else ())]
    return loop, summary


def _uses_gamma(loop: ClosedLoop) -> bool:
    """Whether the configured terminal cost applies. A controller that poses its own problem may have any."""
    return (
        getattr(type(loop.controller), "problem", None) is RecedingHorizon.problem
        and loop.system.terminal_policy is None
    )


def _run(
    loop: ClosedLoop, store: Store, summary: Summary, began: float, progress: Callable[[int, int], None] | None
) -> Result:
    def keep(step: int, rows: StepRows) -> None:
        store.append(step, rows)
        summary["cost"] += rows.columns["steps"]["cost"]
        summary["unserved_mwh"] += rows.columns["steps"]["unserved_mw"] * loop.cadence.step_h
        summary.update(steps=step + 1, wall_s=perf_counter() - began)
        if (step + 1) % loop.cadence.ratio == 0:
            so_far = {key: summary[key] for key in ("steps", "cost", "unserved_mwh", "wall_s")}
            store.checkpoint(loop.state() | {"so_far": so_far}, summary)
        if progress is not None:
            progress(step + 1, loop.cadence.steps)

    if progress is not None:
        progress(loop.first_step, loop.cadence.steps)
    loop.run(keep)
    store.close()
    return store.finish(plain(closing_summary(loop, store, summary) | {"wall_s": perf_counter() - began}))


def closing_summary(loop: ClosedLoop, store: Store, so_far: Summary) -> Summary:
    steps, plans, trips = map(store.read, ("steps", "plans", "trips"))
    world, cadence = loop.world, loop.cadence
    summary = so_far | totals(steps, trips, cadence, loop.system, world, loop.plant.state)
    base_mw = with_own_names(steps).base_load_mw.fillna(steps.load_mw)  # steps that format 1 wrote have none
    actual = steps.assign(load_mw=base_mw).groupby("control_step")[["load_mw", "wind_available_mw"]].mean()
    regular = plans[plans.step % cadence.ratio == 0]
    summary["forecast_error"] = error_by_lead(regular, actual, world.config.time.step_h)
    if loop.system.security is not None:
        summary |= run_summary(steps, world.config.controller.method == "scenario") | loop.outages
    summary = with_commitment_summary(summary, store.read("commitments"))
    return summary | {"notes": with_any_loss(summary, weak_gamma(world) if _uses_gamma(loop) else "")}
