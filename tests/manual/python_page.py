"""Writes docs/python.md from the docstrings of the public names: python -m tests.manual.python_page"""

import inspect
from textwrap import fill

import gridhorizon
from tests.manual.docstrings import described_fields
from tests.manual.examples import DOCS

PAGE = DOCS / "python.md"
MARK = "<!-- The rest is written by: python -m tests.manual.python_page -->\n"

# Each name is followed by the methods and properties that are meant for users. Fields are listed if they are described.
PARTS = {
    "Running": ["simulate", "solve", "simulate_in_parts", "run_sweep", "plan_wind", "load_config", "InputError"],
    "Reading results": [
        "load_result",
        "Result with_time pieces",
        "load_sweep",
        "Sweep answer runs variants differences baselines failures warnings difference",
        "WindPlan",
        "storage_value",
    ],
    "Reports and spreadsheets": ["write_report", "figures", "save_figure", "export"],
    "Writing a controller": [
        "Controller decide state restore",
        "RecedingHorizon problem",
        "System problem",
        "Observation now_h",
        "Forecast load_mva wind_mw prices inflow_mw networks storage_available",
        "Decision",
        "SetPoints",
        "Plan decision",
    ],
    "Writing a terminal cost": ["TerminalPolicy terminal", "Terminal", "EnergyGoal"],
}


def _call(name, function):
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}"


def _text(name, thing):
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), f"{name} needs a docstring"
    return inspect.cleandoc(thing.__doc__)


def _entry(name, *members):
    thing = getattr(gridhorizon, name)
    if not inspect.isclass(thing):
        call = fill(_call(name, thing), 100, subsequent_indent=" " * (len(name) + 1))
        return f"### {name}\n\n```py\n{call}\n```\n\n{_text(name, thing)}\n"
    rows = described_fields(thing)
    for member in members:
        found = getattr(thing, member)
        rows[_call(member, found) if inspect.isfunction(found) else member] = " ".join(_text(member, found).split())
    listed = "".join(f"- `{member}`: {text}\n" for member, text in rows.items())
    return f"### {name}\n\n{_text(name, thing)}\n" + (f"\n{listed}" if listed else "")


def reference():
    parts = {title: [entry.split() for entry in entries] for title, entries in PARTS.items()}
    assert sorted(name for entries in parts.values() for name, *_ in entries) == gridhorizon.__all__
    return "".join(
        f"\n## {title}\n\n" + "\n".join(_entry(*entry) for entry in entries) for title, entries in parts.items()
    )


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + reference(), encoding="utf-8")
