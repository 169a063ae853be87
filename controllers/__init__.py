"""Observation and forecast in, set-points out. Nothing here can reach the true future."""

from controllers.decision import Controller, Decision, SetPoints
from controllers.observation import Observation, System
from controllers.plan import Plan
from controllers.receding import RecedingHorizon
from controllers.terminal import TerminalPolicy

__all__ = ["Controller", "Decision", "Observation", "Plan", "RecedingHorizon", "SetPoints", "System", "TerminalPolicy"]
