"""What a study has to compute. Runs and baselines whose inputs are the same are computed once."""

import hashlib
import json
import re
from dataclasses import dataclass, field

from controllers.security.solver import SecureSolver, is_secure
from grid.errors import InputError
from grid.messages import counted
from scenarios.config.bundle import bundle, input_hashes
from scenarios.config.root import Config
from scenarios.config.sections.controller import ControllerSettings
from scenarios.config.sections.security import SecuritySettings
from scenarios.world import build_world
from sim.recording.storage_warnings import gamma_warnings, weak_gamma
from studies.analysis import wording
from studies.sweep.jobs import Job, Kind, Simulate
from studies.sweep.study import Study, Variant

JOB_NAME = re.compile(r".+-[0-9a-f]{12}(\.partial)?")  # of a folder: a label, then the digest of its inputs
_STORAGE_ONLY = ("terminal", "gamma", "target", "end_of_day", "end_of_day_price")  # keys of `controller`


@dataclass(frozen=True)
class Trial:
    """One variant under one seed, with the names of the jobs that make its row."""

    variant: Variant
    seed: int
    job: str
    no_storage: str | None = None
    foresight: str | None = None

    @property
    def jobs(self) -> list[str]:
        return [name for name in (self.no_storage, self.foresight, self.job) if name]


@dataclass
class JobList:
    study: Study
    seeds: tuple[int, ...]
    simulate: Simulate | None = None
    trials: list[Trial] = field(default_factory=list)
    jobs: dict[str, Job] = field(default_factory=dict)
    hashes: dict[str, dict[str, str]] = field(default_factory=dict)  # of each job's inputs
    worlds: dict[str, str] = field(default_factory=dict)  # by variant: a digest of all but its forecasts and control
    prices_storage: bool = False  # whether any variant gives a capital cost
    weak_gamma: dict[str, str] = field(default_factory=dict)  # by variant: the cause and the remedy
    warnings: list[str] = field(default_factory=list)  # for the user to see before anything runs
    _names: dict[str, str] = field(default_factory=dict)  # of jobs, by what they compute
    _contents: dict[bytes, bytes] = field(default_factory=dict)  # so that a file in a thousand jobs is held once

    def add_variant(self, variant: Variant) -> None:
        config = for_worker(self.study.configuration(variant.settings))
        couples_steps = self._validate(config, variant)
        self.prices_storage |= config.storage.capital_cost is not None
        file, foreseen = self.study.file, _foreseen(config)
        self.worlds[variant.name] = _digest(input_hashes(foreseen))
        bare = (
            self._without_storage(variant, config, couples_steps) if file.baselines and file.command == "run" else None
        )
        for seed in self.seeds:
            no_storage = self._add_job("baselines/no-storage", "run", bare, seed) if bare else None
            foresight = self._add_job("baselines/foresight", "foresight", foreseen, seed) if bare else None
            job = self._add_job(f"runs/{_slug(variant)}", file.command, config, seed, self.simulate)
            self.trials.append(Trial(variant, seed, job, no_storage, foresight))

    def _validate(self, config: Config, variant: Variant) -> bool:
        """Reads all of a variant's inputs, and tells whether anything but storage ties one step to the next."""
        try:
            world = build_world(config.model_copy(update={"seed": self.seeds[0]}))
            if is_secure(config):
                SecureSolver(world)
        except InputError as error:
            raise InputError(f"{self.study.path}, variant {variant.name!r}: {error}") from None
        if self.study.file.command == "run" and self.simulate is None and (advice := weak_gamma(world)):
            self.weak_gamma[variant.name] = advice
            self.warnings = self.warnings or gamma_warnings(world)
        return world.ramps is not None or bool(world.fleets)

    def _without_storage(self, variant: Variant, config: Config, couples_steps: bool) -> Config:
        """The variant with no storage. Keys that then have no effect are the study's own, so variants can share it."""
        shared = {key: value for key, value in variant.settings.items() if key.split(".")[0] != "controller"}
        common = self.study.configuration(shared | {"controller.horizon_h": config.time.step_h}).controller
        update = {key: getattr(common, key) for key in _STORAGE_ONLY}
        if not couples_steps:  # a longer horizon would change nothing
            update |= {"horizon_h": config.time.step_h, "shrink_horizon": True}
        # An outage of storage stays, with nothing to act on, because it divides the plant's steps and prompts a solve.
        events = [e.model_copy(update={"unit": None}) if e.type == "storage_outage" else e for e in config.events]
        controller = config.controller.model_copy(update=update)
        return config.without_storage().model_copy(update={"controller": controller, "events": tuple(events)})

    def _add_job(self, label: str, kind: Kind, config: Config, seed: int, simulate: Simulate | None = None) -> str:
        seeded = config.uses_seed or kind == "plan" or simulate is not None
        config = config.model_copy(update={"seed": seed if seeded else self.seeds[0]})
        key = _digest([kind, simulate is None, repr(config)])
        if key not in self._names:
            hashes = input_hashes(config)
            suffix = f"-seed-{seed}" * seeded + f"-{_digest([kind, hashes])}"
            name = self._names[key] = label + suffix
            inputs = {path: self._contents.setdefault(content, content) for path, content in bundle(config).items()}
            self.jobs[name], self.hashes[name] = Job(name, kind, inputs, simulate), hashes
        return self._names[key]


def for_worker(config: Config) -> Config:
    """One thread a run: workers then share the cores fairly, and their number cannot change a result."""
    controller = config.controller.model_copy(update={"threads": config.controller.threads or 1})
    return config.model_copy(update={"controller": controller, "report": False})


def _foreseen(config: Config) -> Config:
    """The same world, known from the start and solved by AC-QP with no security margin."""
    controller = ControllerSettings(horizon_h=config.time.step_h, threads=1)
    return config.with_perfect_forecast().model_copy(update={"controller": controller, "security": SecuritySettings()})


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def _slug(variant: Variant) -> str:
    words = " ".join(f"{key.split('.')[-1]} {wording.plain(value)}" for key, value in variant.levels.items())
    return re.sub(r"[^a-z0-9_.]+", "-", words.removeprefix("case ").lower())[:60].strip("-.") or "run"


def list_jobs(study: Study, simulate: Simulate | None = None) -> JobList:
    """Validates every variant, so that bad input is refused before anything is solved."""
    job_list = JobList(study, study.seeds, simulate)
    for variant in study.variants:
        job_list.add_variant(variant)
    return job_list


def describe_study(study: Study) -> list[str]:
    """What `check` says of a study, as plain text."""
    job_list = list_jobs(study)
    baselines = sum(name.startswith("baselines/") for name in job_list.jobs)
    lines = [f"base: {study.file.base}", f"command: {study.file.command}"]
    lines += [f"set {key}: {wording.plain(value)}" for key, value in study.file.set.items()]
    lines += [f"vary {key}: {'; '.join(map(wording.plain, levels))}" for key, levels in study.factors.items()]
    lines.append(f"{counted(len(study.variants), 'variant')} × {counted(len(job_list.seeds), 'seed')}")
    runs = counted(len(job_list.jobs) - baselines, f"distinct {study.file.command}")
    lines.append(f"to compute: {runs} and {counted(baselines, 'baseline')}")
    return lines + [f"warning: {text}" for text in job_list.warnings]
