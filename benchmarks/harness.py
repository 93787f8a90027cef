"""Timing that all benchmarks share. Importing it first limits BLAS to one thread."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", BONDLIB_PROGRESS="0")

import functools
import math
import subprocess
import sys
import timeit
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

SMALL, PAPER, LARGE = (3, 7), (60, 140), (300, 700)
disagreements: list[str] = []


def race(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int) -> list[tuple[Any, float]]:
    """Each side's answer and best time. Taking turns exposes both to the same machine.

    A turn is three calls, or one slow call, so that a short call is not timed on cold caches only.
    """
    answers, best = [ours(), peer()], [math.inf, math.inf]
    for _ in range(rounds):
        for i, function in enumerate((ours, peer)):
            best[i] = min(
                best[i], *timeit.repeat(function, number=1, repeat=3 if best[i] < 0.1 else 1)
            )
    return list(zip(answers, best, strict=True))


def compare(
    work: str,
    peer_name: str,
    ours: Callable[[], Any],
    peer: Callable[[], Any],
    truth: Any,
    tolerance: float,
    *,
    rounds: int = 7,
    peer_tolerance: float | None = None,
    scale: Any = None,
) -> None:
    """Print one row. Errors are relative to ``truth``, unless another ``scale`` is given."""
    (a, our_time), (b, peer_time) = race(ours, peer, rounds)
    errors = [np.max(abs(answer - truth) / (scale or truth)) for answer in (a, b)]
    if not (errors[0] <= tolerance and errors[1] <= (peer_tolerance or tolerance)):
        disagreements.append(f"{work} beside {peer_name}")
    ratio = peer_time / our_time
    print(
        f"| {work} | {peer_name} | {our_time * 1e3:.1f} ms | {peer_time * 1e3:.0f} ms "
        f"| {ratio:.3g}x "
        f"| {errors[0]:.0e} | {errors[1]:.0e} |",
        flush=True,
    )


@functools.cache
def chain_lifetime(sites: int, force: float) -> Decimal:
    """The uniform cluster is a birth-death chain, whose lifetime is a sum of positive terms."""
    total = step = Decimal(0)
    for n in range(sites, 0, -1):
        step = (1 + (sites - n) * step) / (n * (Decimal(force) / n).exp())
        total += step
    return total


def in_new_process(code: str, cache: str | None = None) -> tuple[float, float]:
    """Seconds that ``code`` takes after the import, and the process's peak memory in MB."""
    script = (
        "import re, time; import bondlib as bl; paper = bl.two_populations(rebinding_ratio=5)\n"
        f"start = time.perf_counter(); {code}; print(time.perf_counter() - start)\n"
        "try: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"
        "except OSError: print('nan')"
    )
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    seconds, memory = subprocess.check_output(
        [sys.executable, "-c", script], env=environment
    ).split()
    return float(seconds), float(memory) / 1e3
