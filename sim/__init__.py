"""The closed-loop simulation, the open-loop solve, and their results."""

from _gridhorizon_start import refuse_hidden

refuse_hidden("sim")

from grid.errors import InputError
from scenarios.loading import load_config
from sim.loop.closed_loop import simulate
from sim.loop.open_loop import solve
from sim.output.result import Result, load_result

__all__ = ["InputError", "Result", "load_config", "load_result", "simulate", "solve"]
