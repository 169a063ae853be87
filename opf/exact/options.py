"""Settings of the global search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GlobalOptions:
    gap: float = 0.01
