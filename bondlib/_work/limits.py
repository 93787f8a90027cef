"""Limits on the time and the memory that one call may take."""

import ctypes
import math
import os
import sys
from contextlib import suppress

from .oversight import requests


def allowed_seconds() -> float:
    """How long one call may take on one core: an hour, unless the user says otherwise."""
    if requests.seconds is not None:
        return requests.seconds
    setting = os.environ.get("BONDLIB_MAX_HOURS", "1")
    with suppress(ValueError):
        if (hours := float(setting)) > 0:
            return 3600 * hours
    raise ValueError(f"BONDLIB_MAX_HOURS={setting!r} is not a number above 0; give hours")


def describe_duration(what: str, seconds: float, *, or_more: bool = False) -> str:
    hours = "hours or more" if or_more else "hours"
    return f"{what} would take about {seconds / 3600:.2g} {hours} on one core"


def check_duration(what: str, seconds: float, remedy: str, *, or_more: bool = False) -> None:
    """Refuse work that would take more than the allowed time."""
    limit = allowed_seconds()
    if not seconds <= limit:
        raise ValueError(
            f"{describe_duration(what, seconds, or_more=or_more)}, and the limit is "
            f"{limit / 3600:g} h; {remedy}. To insist, set os.environ['BONDLIB_MAX_HOURS'] = 'inf'"
        )


def machine_memory() -> float:
    """Bytes of physical memory, or inf if the system does not tell."""
    if sys.platform == "win32":
        # Windows fills in a MEMORYSTATUSEX, which is 64 bytes long and begins with that length.
        # Its second 64-bit word is the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return math.inf


def check_memory(what: str, size: float, remedy: str) -> None:
    """Refuse a request for ``size`` bytes that would take over half the machine's memory."""
    limit = machine_memory() / 2
    if size > limit:
        gigabytes = min(size, sys.float_info.max) / 1e9  # a whole number may overflow a float
        raise ValueError(
            f"{what} is too large: it needs {gigabytes:.3g} GB of memory "
            f"and the limit here is {limit / 1e9:.3g} GB; {remedy}"
        )
