"""Signs of life: progress bars, and a notice of compilation.

Compiled loops return to Python after short slices of work, and call ``tick``. That is when the
main thread sees Ctrl-C, and when a worker thread sees that its caller no longer waits for it.
"""

import functools
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .oversight import on_each_tick, pulse, requests

_QUIET_SECONDS = 2.0  # shorter work gets no bar


def _someone_watches() -> bool:
    """Whether standard error is a terminal or a notebook, and the user wants bars."""
    if os.environ.get("BONDLIB_PROGRESS") == "0":
        return False
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return "PYTEST_CURRENT_TEST" not in os.environ  # nbval would compare what we print
    try:
        return sys.stderr.isatty()
    except (AttributeError, OSError, ValueError):  # standard error is None, a logger, or closed
        return False


@functools.cache  # so that it speaks once
def announce_compiling() -> None:
    """Explain the wait at a first call. The workers of a pool leave that to the user's process."""
    if _someone_watches() and multiprocessing.parent_process() is None:
        notice = "bondlib is compiling. Each solver does so once, which takes some seconds."
        print(notice, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield ``tick(fraction done)``. Only the outermost piece of work gets a bar."""
    if requests.on_tick:
        yield lambda fraction: pulse()
        return

    started = time.monotonic()
    bar: Any = None
    done = 0.0

    def tick(fraction: float) -> None:
        nonlocal bar, done
        done = max(done, min(fraction, 1.0))
        if bar is None and time.monotonic() - started > _QUIET_SECONDS and _someone_watches():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            bar = tqdm(
                desc=label, total=1.0, initial=done, leave=False, bar_format=layout, miniters=0
            )
        if bar is not None:
            bar.update(done - bar.n)

    try:
        # Work inside this block gets no bar of its own, but keeps this bar's clock running.
        with on_each_tick(lambda: tick(done)):
            yield tick
    finally:
        if bar is not None:
            bar.close()
