"""Finds a user's file that hides one of our top-level modules. It stands apart, since any may be hidden."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("studies", "sim", "controllers", "forecasts", "scenarios", "opf", "grid")  # each needs those after it
_HOME = Path(__file__).resolve().parent


def refuse_hidden(first: str = PACKAGES[0]) -> None:
    """Checks `first`, which is a package or `run_sim`, and all that it needs."""
    names = ("run_sim", *PACKAGES)
    for name in names[names.index(first) :]:
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found = Path(spec.origin)
        found = found.parent if found.stem == "__init__" else found
        if found.resolve() not in ((_HOME / name).resolve(), (_HOME / f"{name}.py").resolve()):
            remedy = f"Rename it, for example to my_{found.name}"
            raise ImportError(f"{found} hides gridhorizon's own module `{name}`. {remedy}", name=name, path=str(found))


def command() -> None:
    """The `gridhorizon` command."""
    try:
        refuse_hidden("run_sim")
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    from run_sim import main

    main()
