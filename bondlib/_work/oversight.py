"""What the user hears from long work, and what one piece of work may ask of those inside it.

Compiled loops return to Python after short slices of work, and *tick*. That is when a progress bar
moves, the main thread sees Ctrl-C, and a worker sees that its caller no longer waits for it.

The outer work can act at each tick of the inner, hold back its warnings, or allow it less time.
Each such request holds for one block of one thread. Python's warning filters would not do, as they
belong to the user and are shared by all threads.
"""

import functools
import multiprocessing
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_QUIET_SECONDS = 2.0  # shorter work gets no bar
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}"


class _Requests(threading.local):
    on_tick: tuple[Callable[[], None], ...] = ()
    held_warnings: list[str] | None = None
    seconds: float | None = None  # in place of the user's limit on the time of one call


requests = _Requests()


@contextmanager
def requesting(**changes: Any) -> Iterator[None]:
    """Change this thread's ``requests`` within the block."""
    outer = {name: getattr(requests, name) for name in changes}
    vars(requests).update(changes)
    try:
        yield
    finally:
        vars(requests).update(outer)


def on_each_tick(action: Callable[[], None]) -> AbstractContextManager[None]:
    """Within the block, work shows no bar and calls ``action``, which may raise to stop it."""
    return requesting(on_tick=(*requests.on_tick, action))


def pulse() -> None:
    """A tick that tells no progress. It lets the outer work act, and keeps a bar's clock going."""
    for action in requests.on_tick:
        action()


def holding_warnings(messages: list[str] | None = None) -> AbstractContextManager[None]:
    """Within the block, warnings go into ``messages``, or else are dropped."""
    return requesting(held_warnings=[] if messages is None else messages)


def warn(message: str) -> None:
    """Give a ``RuntimeWarning`` that points at the line of the user's program."""
    if requests.held_warnings is not None:
        requests.held_warnings.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bondlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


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

            bar = tqdm(desc=label, total=1, initial=done, leave=False, bar_format=_BAR, miniters=0)
        if bar is not None:
            bar.update(done - bar.n)

    try:
        # Work inside this block gets no bar of its own, but keeps this bar's clock running.
        with on_each_tick(lambda: tick(done)):
            yield tick
    finally:
        if bar is not None:
            bar.close()
