"""Progress bars, and the moments at which work can be stopped.

Compiled loops return to Python after short slices of work, and call ``tick``. That is when the
main thread sees Ctrl-C, and when a worker thread sees that its caller no longer waits for it.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0  # shorter work gets no bar
_listening = threading.local()


@contextmanager
def on_each_tick(action: Callable[[], None]) -> Iterator[None]:
    """Within the block, work in this thread shows no bar, and calls ``action`` at each tick.

    The action can stop the work by raising an exception.
    """
    outer = getattr(_listening, "actions", ())
    _listening.actions = (*outer, action)
    try:
        yield
    finally:
        _listening.actions = outer


def _someone_watches() -> bool:
    """Whether standard error is a terminal or a notebook, and the user wants bars."""
    if os.environ.get("BONDLIB_PROGRESS") == "0":
        return False
    try:
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    except (AttributeError, OSError, ValueError):  # standard error is None, a logger, or closed
        return False


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield ``tick(fraction done)``. Only the outermost piece of work gets a bar."""
    if actions := getattr(_listening, "actions", ()):

        def inner_tick(fraction: float) -> None:
            for action in actions:
                action()

        yield inner_tick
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
