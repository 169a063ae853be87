"""The closed-loop simulation, the open-loop solve, and their results."""

from sim.closed_loop import simulate
from sim.open_loop import solve
from sim.result import Result, load_result

__all__ = ["Result", "load_result", "simulate", "solve"]
