"""Writes the key reference of docs/configuration.md from the schema: python -m tests.scenarios.configuration_page"""

import dataclasses
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from scenarios.config.root import Config
from scenarios.config.sections import devices, events, forecast, network, profiles
from scenarios.config.validation import sections_in
from tests.manual.docstrings import described_fields

PAGE = Path(__file__).parents[2] / "docs" / "configuration.md"
MARK = "<!-- The rest is written by: python -m tests.scenarios.configuration_page -->\n"


def _descendants(section):
    return [found for child in section.__subclasses__() for found in (child, *_descendants(child))]


# Sections that several keys can hold, or that are one form of a key, under their own headings.
FORMS = {
    devices.Site: "A wind or solar site",
    devices.RandomSites: "Sites placed at random",
    devices.Unit: "A storage unit",
    devices.RandomUnits: "Units placed at random",
    network.GeneratorRow: "A row of `generators.table`",
    profiles.InlineSeries: "A profile as a list with its own step",
    profiles.TableFile: "A table file",
    profiles.SeriesFile: "A table file over time",
    events.EventTiming: "Any event",
    **{
        kind: f"Event `{get_args(kind.model_fields['type'].annotation)[0]}`"
        for kind in sections_in(events.EventSettings)
    },
}
# A section that extends one of these lists only the keys that it adds or describes anew.
BASES = {
    profiles.TableFile: "a table file",
    events.EventTiming: "any event",
    forecast.ForecastModel: "`forecast.load`",
    forecast.Revision: "`forecast.load.revision`",
    network.Cost: "`generators.cost`",
    devices.Unit: "a storage unit, except `name` and `bus`",
}
EXTENDS = {child: base for base in BASES for child in _descendants(base)} | {devices.RandomUnits: devices.Unit}


def keys_of(section):
    """(name, type, default, description) of each key."""
    described = described_fields(section)
    if not issubclass(section, BaseModel):
        return [(key.name, key.type, key.default, described.get(key.name)) for key in dataclasses.fields(section)]
    listed = described_fields(EXTENDS[section]) if section in EXTENDS else {}
    return [
        (
            name,
            field.annotation,
            field.get_default(call_default_factory=True) if not field.is_required() else ...,
            described.get(name),
        )
        for name, field in section.model_fields.items()
        if name not in listed or described[name] != listed[name]
    ]


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _default(value):
    if value is ...:
        return "required"
    if value is None or isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        return ""
    if isinstance(value, bool | tuple):
        return f"`{str(value).lower()}`" if isinstance(value, bool) else f"`{list(value)}`"
    return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"


def _table(title, section):
    lines = [f"## {title}", ""]
    if section in EXTENDS:
        lines += [f"It also takes the keys of {BASES[EXTENDS[section]]}.", ""]
    lines += ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, annotation, default, description in keys_of(section):
        assert description, f"{section.__name__}.{name} needs a docstring below it"
        text, choices = description.replace("|", "\\|"), _choices(annotation)
        if any(f"`{choice}`" not in text for choice in choices):
            text += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
        lines.append(f"| `{name}` | {_default(default)} | {text} |")
    return "\n".join(lines) + "\n"


def _places(section, prefix, found):
    for name, annotation, _, _ in keys_of(section):
        for inner in (inner for inner in sections_in(annotation) if inner not in FORMS):
            found.setdefault(inner, []).append(f"`{prefix}{name}`")
            _places(inner, f"{prefix}{name}.", found)
    return found


def reference():
    titles = {Config: "Top level"} | {section: ", ".join(keys) for section, keys in _places(Config, "", {}).items()}
    return "\n" + "\n".join(_table(title, section) for section, title in (titles | FORMS).items())


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + reference(), encoding="utf-8")
