"""A study: a base configuration, what to vary, and the seeds."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from scenarios.config.bundle import CONFIG_FILE
from scenarios.config.objects import is_network, with_objects_as_files
from scenarios.config.overrides import Overrides, parse_overrides
from scenarios.config.root import Config
from scenarios.config.schema import Section, Seed, chosen_by, form, locate
from scenarios.config.validation import validate
from scenarios.config.yaml_input import read_yaml
from scenarios.loading import find_config, load_config
from studies.analysis import wording
from studies.analysis.wording import CASE

MAX_RUNS = 100_000

StudySource = str | Path | Mapping[str, Any]
Command = Literal["run", "solve", "plan"]
Seeds = Annotated[
    Annotated[int, Field(ge=1, le=MAX_RUNS), form("count")]
    | Annotated[tuple[Seed, ...], Field(min_length=1), form("list")],
    chosen_by(lambda value: "list" if isinstance(value, list | tuple) else "count", "a count or a list of seeds"),
]


def _refuse_repeats(key: str, values: Iterable[Any]) -> None:
    for text, count in Counter(map(wording.plain, values)).items():
        if count > 1:
            raise ValueError(f"{key}: {text} is there {count} times; keep one")


def _covers(outer: str, inner: str) -> bool:
    return inner == outer or inner.startswith(f"{outer}.")


class StudyCase(Section):
    name: Annotated[str, Field(min_length=1)] | None = None
    """What tables and figures call it. Default: its settings."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Dotted configuration keys and their values in this case."""

    @property
    def label(self) -> str:
        return self.name or wording.settings(self.set)


class StudyFile(Section):
    base: str
    """The configuration that every run starts from: a shipped name, a path, or its keys written in place."""
    command: Command = "run"
    """What to do with each variant."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Dotted configuration keys and their values in every run."""
    cases: tuple[StudyCase, ...] = ()
    """Alternatives that each set several keys. Each is crossed with the grid."""
    vary: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default_factory=dict)
    """The grid: dotted configuration keys, each with a list of values."""
    seeds: Seeds | None = None
    """A list of seeds, or a count N for 1 to N. Default: the base's own seed."""
    baselines: bool = True
    """For `run`: also run each world with no storage, and solve it with perfect foresight."""

    @model_validator(mode="after")
    def _variants_differ(self) -> Self:
        _refuse_repeats("cases", (case.label for case in self.cases))
        _refuse_repeats("seeds", self.seeds if isinstance(self.seeds, tuple) else ())
        if "seed" in self.vary or any("seed" in case.set for case in self.cases):
            raise ValueError("variants share their seeds, so that their differences are paired; list them as `seeds`")
        if "seed" in self.set and self.seeds is not None:
            raise ValueError("seed is set, but so is seeds; give seeds alone")
        for key, values in self.vary.items():
            _refuse_repeats(f"vary.{key}", values)
            for other in [*self.set, *(name for case in self.cases for name in case.set)]:
                if _covers(key, other):
                    raise ValueError(f"{other} is set, but {key} is varied. To change the values, set vary.{key}=[…]")
        seeds = len(self.seeds) if isinstance(self.seeds, tuple) else self.seeds or 1
        runs = seeds * max(len(self.cases), 1) * math.prod(map(len, self.vary.values()))
        if runs > MAX_RUNS:
            raise ValueError(f"that is {runs:,} runs, and the limit is {MAX_RUNS:,}; vary fewer keys at once")
        return self


@dataclass(frozen=True)
class Variant:
    levels: dict[str, Any]  # its case, if the study has cases, and its point of the grid
    settings: dict[str, Any]  # the configuration keys that those set

    @property
    def name(self) -> str:
        return wording.settings(self.levels)


@dataclass(frozen=True)
class Study:
    path: Path  # names it in messages; a dictionary has no such file
    base: str | Path | Mapping[str, Any]
    file: StudyFile
    given: Mapping[str, Any] | None = None  # the keys of a study that has no file

    @property
    def folder(self) -> Path:
        """Where its relative paths start."""
        return self.path.absolute().parent

    @property
    def factors(self) -> dict[str, tuple[Any, ...]]:
        """What is varied, with its levels."""
        cases = {CASE: tuple(case.label for case in self.file.cases)} if self.file.cases else {}
        return cases | self.file.vary

    @property
    def variants(self) -> list[Variant]:
        grid = [dict(zip(self.file.vary, point, strict=True)) for point in product(*self.file.vary.values())]
        if not self.file.cases:
            return [Variant(point, point) for point in grid]
        return [Variant({CASE: case.label} | point, case.set | point) for case in self.file.cases for point in grid]

    @property
    def seeds(self) -> tuple[int, ...]:
        given = self.file.seeds
        if given is None:
            return (self.configuration(self.variants[0].settings).seed,)
        return given if isinstance(given, tuple) else tuple(range(1, given + 1))

    def configuration(self, settings: Mapping[str, Any]) -> Config:
        """The base, with the study's `set` and then `settings` applied."""
        common = {key: value for key, value in self.file.set.items() if key not in settings}
        try:
            return load_config(self.base, common | dict(settings), self.folder)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def is_study(name_or_path: str | Path) -> bool:
    try:
        return not {"base", "vary", "cases"}.isdisjoint(read_yaml(find_config(name_or_path)))
    except InputError:
        return False


def load_study(source: StudySource, overrides: Overrides = ()) -> Study:
    """An override names a key of the study, `vary.KEY` for one list of the grid, or else a key to set in every run."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"a study is a path, an example's name or a dictionary, not a {type(source).__name__}")
    path = Path("study") if isinstance(source, Mapping) else find_config(source)
    data = dict(source) if isinstance(source, Mapping) else read_yaml(path)
    if "network" in data and "base" not in data:
        raise InputError(f"{path}: this is a configuration. Use `run`, or write a study that names it as its `base`")
    changes = parse_overrides(overrides)
    for key, value in changes.items():
        if key in StudyFile.model_fields:
            data[key] = value
            continue
        section = "vary" if key.startswith("vary.") else "set"
        held, name = data.get(section) or {}, key.removeprefix(f"{section}.")
        if isinstance(held, Mapping):  # anything else is refused below
            data[section] = {**held, **locate(_as_plain_data(section, {name: value}), Path.cwd())}
    data = {key: _as_plain_data(key, value) for key, value in data.items()}
    data |= {key: locate(data[key], Path.cwd()) for key in changes if key in StudyFile.model_fields}
    base, given = data.get("base"), data if isinstance(source, Mapping) else None
    if isinstance(base, Mapping):
        return Study(path, base, validate(StudyFile, data | {"base": "the study's own keys"}, str(path)), given)
    file = validate(StudyFile, data, str(path))
    beside = (Path.cwd() if "base" in changes else path.absolute().parent) / file.base
    is_path = os.path.isfile(beside) or os.path.isfile(beside / CONFIG_FILE) or Path(file.base).suffix != ""
    return Study(path, beside if is_path else file.base, file, given)


def _as_plain_data(key: str, value: Any) -> Any:
    """The value of one of a study's keys, with a file for each object, whose name then labels its variants."""
    if key == "base" and (isinstance(value, Config) or is_network(value)):
        return load_config(value).as_keys()
    if key == "base" and isinstance(value, os.PathLike):
        return os.fspath(value)
    if key == "vary" and isinstance(value, Mapping):
        return {name: _levels(str(name), levels) for name, levels in value.items()}
    if key == "cases" and isinstance(value, list | tuple):
        return [
            {name: _as_plain_data(name, item) for name, item in case.items()} if isinstance(case, Mapping) else case
            for case in value
        ]
    if key == "seeds":
        return _levels("seed", value)
    return with_objects_as_files(value) if key in ("base", "set") and isinstance(value, Mapping) else value


def _levels(key: str, levels: Any) -> Any:
    if hasattr(levels, "columns"):
        raise InputError(f"vary.{key}: give a list of tables, one for each variant, rather than one DataFrame")
    if isinstance(levels, str | Mapping) or not isinstance(levels, Iterable):
        return levels
    return [with_objects_as_files(level, key) for level in levels]
