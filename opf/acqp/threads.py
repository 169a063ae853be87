"""Runs kernels over ranges of blocks on several threads.

Kernels release the GIL, so a plain pool does it. Unlike numba's own, it neither spins when idle nor minds a fork.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from opf.program import Program

# spread(kernel, *arguments) calls kernel(first, last, *arguments) on shares of the blocks, or of `items`.
Spread = Callable[..., None]

_LEAST_BUSES_PER_THREAD = 1500  # below this, waking a thread costs more than it saves
_SMALL = 4000  # buses and variables, whose vectors are too short for BLAS to use its own threads on


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    return max(min(cores, int(allowed)), 1) if allowed.isdigit() else cores


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def across_blocks(program: Program, threads: int | None) -> Iterator[Spread]:
    blocks, buses = program.load.shape
    count = max(min(threads or default_threads(), blocks, blocks * buses // _LEAST_BUSES_PER_THREAD), 1)
    if program.load.size + len(program.lower) < _SMALL and count == 1:
        yield lambda kernel, *arguments, items=blocks: kernel(0, items, *arguments)
        return
    # BLAS threads spin after each call, on the cores that ours need next.
    with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(count) as pool:

        def spread(kernel: Callable[..., None], *arguments: Any, items: int = blocks) -> None:
            shares = min(count, items)
            if shares <= 1:
                return kernel(0, items, *arguments)
            others = [
                pool.submit(kernel, items * k // shares, items * (k + 1) // shares, *arguments)
                for k in range(1, shares)
            ]
            kernel(0, items // shares, *arguments)
            for other in others:
                other.result()

        yield spread
