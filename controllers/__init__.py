"""Observation and forecast in, set-points out. Nothing here is given the true future."""

from _gridhorizon_start import refuse_hidden

refuse_hidden("controllers")

from controllers.controller import Controller
from controllers.decision import Decision, Plan, SetPoints
from controllers.observation import Observation, System
from controllers.receding import RecedingHorizon
from controllers.terminal import TerminalPolicy
from forecasts.forecaster import Forecast
from opf.model.problem import EnergyGoal, Terminal

__all__ = [
    "Controller",
    "Decision",
    "EnergyGoal",
    "Forecast",
    "Observation",
    "Plan",
    "RecedingHorizon",
    "SetPoints",
    "System",
    "Terminal",
    "TerminalPolicy",
]
