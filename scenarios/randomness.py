"""Independent random streams, so that drawing more of one thing never changes another."""

import zlib

import numpy as np


def stream(seed: int, name: str, *position: int) -> np.random.Generator:
    """The same numbers for the same arguments, whatever was drawn before."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()), *position)))
