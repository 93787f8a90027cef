"""The library's warnings.

Python's warning filters belong to the user and are shared by all threads, so the library never
changes them. To keep a warning from the user, or to pass it on later, a thread holds it back.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_holding = threading.local()


def warn(message: str) -> None:
    """Give a ``RuntimeWarning`` that points at the line of the user's program."""
    held = getattr(_holding, "messages", None)
    if held is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bondlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@contextmanager
def holding_warnings(messages: list[str] | None = None) -> Iterator[None]:
    """Within the block, this thread's warnings go into ``messages``, or else are dropped."""
    outer = getattr(_holding, "messages", None)
    _holding.messages = [] if messages is None else messages
    try:
        yield
    finally:
        _holding.messages = outer
