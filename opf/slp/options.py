"""Settings of successive LP."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlpOptions:
    max_iterations: int = 20
