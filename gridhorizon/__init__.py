"""Receding-horizon operations simulator for power grids.

Every public name is here. Each is imported when it is first used, so that `import gridhorizon` is quick.
"""

import sys
import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from _gridhorizon_start import refuse_hidden

if TYPE_CHECKING:
    from controllers import *  # noqa: F403
    from sim import *  # noqa: F403
    from studies import *  # noqa: F403
    from studies.planning import WindPlan, plan_wind  # noqa: F401

_NAMES = {
    "sim": "InputError Result load_config load_result simulate solve",
    "controllers": "Controller Decision EnergyGoal Forecast Observation Plan RecedingHorizon SetPoints System Terminal "
    "TerminalPolicy",
    "studies": "Sweep export figures load_sweep run_sweep save_figure simulate_in_parts storage_value write_report",
    "studies.planning": "WindPlan plan_wind",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
if not TYPE_CHECKING:  # a type checker cannot work this list out, and takes the imports above instead
    __all__ = sorted(_HOMES)

if sys.argv[:1] != ["-m"]:  # `python -m gridhorizon` says the same without a traceback
    refuse_hidden()


def __getattr__(name: str) -> Any:
    if name not in (*_HOMES, "__version__"):
        raise AttributeError(f"module 'gridhorizon' has no attribute {name!r}")
    refuse_hidden()
    with warnings.catch_warnings():  # some libraries add filters as they are imported
        if name == "__version__":
            return import_module("sim.output.folder").package_version()
        globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
