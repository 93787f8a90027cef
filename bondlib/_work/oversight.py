"""What one piece of work may ask of the library's calls inside it, and the library's warnings.

The outer work can act at each tick of their progress, hold back their warnings, or allow them less
time. Each request holds for one block of one thread. Python's warning filters would not do, as
they belong to the user and are shared by all threads.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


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
