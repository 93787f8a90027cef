"""Long work: its limit, warnings, progress bars, Ctrl-C, and tasks spread over workers.

Compiled loops return to Python in short slices and call ``tick``. That is where the main thread
sees Ctrl-C, and where a worker thread sees that its caller has gone.
"""

import concurrent.futures as futures
import math
import numbers
import os
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from . import _checks as check

Workers: TypeAlias = int | futures.Executor
Task = TypeVar("Task")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0  # shorter work gets no bar
_POLL_SECONDS = 0.05  # how soon a wait for workers notices Ctrl-C or a cancelled task
_QUEUED_TASKS = 1024  # a bounded queue keeps waiting and cancelling quick
_thread = threading.local()


@dataclass
class _Caller:
    """Shared with threads. Another process gets a copy, and so finishes its current task."""

    gone: bool = False


def warn(message: str) -> None:
    """Warn at the line of the user's program. A worker holds the warning for its caller."""
    if (held := getattr(_thread, "warnings", None)) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bondlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def allowed_seconds() -> float:
    """How long one call may take on one core: an hour, unless the user says otherwise."""
    setting = os.environ.get("BONDLIB_MAX_HOURS", "1")
    with suppress(ValueError):
        if (hours := float(setting)) > 0:
            return 3600 * hours
    raise ValueError(f"BONDLIB_MAX_HOURS={setting!r} is not a number above 0; give hours")


def describe_duration(what: str, seconds: float) -> str:
    if seconds == math.inf:
        return f"{what} may never end"
    return f"{what} would take about {seconds / 3600:.2g} hours on one core"


def check_duration(what: str, seconds: float, remedy: str) -> None:
    """Refuse work that would take more than the allowed time."""
    if not seconds <= (limit := allowed_seconds()):
        raise ValueError(
            f"{describe_duration(what, seconds)}, and the limit is {limit / 3600:g} h; "
            f"{remedy}. To insist, set os.environ['BONDLIB_MAX_HOURS'] = 'inf'"
        )


def _wants_bar() -> bool:
    if os.environ.get("BONDLIB_PROGRESS") == "0":
        return False
    try:
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    except (AttributeError, OSError, ValueError):  # None, a logger, or a closed file
        return False


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield ``tick(fraction done)``. Only the outermost piece of work gets a bar."""
    if (outer := getattr(_thread, "pulse", None)) is not None:
        yield lambda fraction: outer()
        return
    started = time.monotonic()
    bar: Any = None
    done = 0.0

    def tick(fraction: float) -> None:
        nonlocal bar, done
        done = max(done, min(fraction, 1.0))
        if bar is None and time.monotonic() - started > _QUIET_SECONDS and _wants_bar():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            bar = tqdm(
                desc=label, total=1.0, initial=done, leave=False, bar_format=layout, miniters=0
            )
        if bar is not None:
            bar.update(done - bar.n)

    _thread.pulse = lambda: tick(done)
    try:
        yield tick
    finally:
        _thread.pulse = None
        if bar is not None:
            bar.close()


def check_workers(workers: Any) -> Workers:
    """Return an executor or a thread count. As in SciPy, -1 is one thread for each core."""
    if isinstance(workers, futures.Executor):
        return workers
    if isinstance(workers, numbers.Real) and workers == -1:
        if hasattr(os, "sched_getaffinity"):  # a batch job may be given only some of the cores
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    try:
        return check.count("workers", workers)
    except ValueError:
        raise ValueError(
            f"workers={workers!r} is out of range; give a whole number of threads, "
            "or -1 for all cores"
        ) from None
    except TypeError:
        raise TypeError(
            f"workers={workers!r} is neither a thread count nor a concurrent.futures.Executor; "
            "for Dask, give client.get_executor()"
        ) from None


def _work(
    function: Callable[[Task], Result], task: Task, caller: _Caller, key: str
) -> tuple[Result, list[str]]:
    """A task's result and warnings. But for ``key``, Dask would cancel equal tasks together."""

    def pulse() -> None:
        if caller.gone:
            raise futures.CancelledError

    _thread.pulse, _thread.warnings = pulse, []
    try:
        pulse()
        return function(task), _thread.warnings
    finally:
        _thread.pulse = _thread.warnings = None


def spread(
    label: str,
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: Workers,
    collect: Callable[[int, Result], None],
) -> None:
    """Call ``collect(i, function(tasks[i]))`` for each task, in any order, in this thread."""
    if isinstance(workers, int) and len(tasks) == 1:
        collect(0, function(tasks[0]))  # the task knows its own progress best
        return
    with progress(label) as tick, ExitStack() as stack:
        if workers == 1:
            for i, task in enumerate(tasks):
                collect(i, function(task))
                tick((i + 1) / len(tasks))
            return
        if isinstance(workers, int):
            workers = futures.ThreadPoolExecutor(workers)
            stack.callback(workers.shutdown, wait=False)  # threads stop at their next tick
        caller, waiting, done = _Caller(), enumerate(tasks), 0
        running: dict[futures.Future[tuple[Result, list[str]]], int] = {}
        try:
            while done < len(tasks):
                for i, task in islice(waiting, _QUEUED_TASKS - len(running)):
                    running[workers.submit(_work, function, task, caller, uuid.uuid4().hex)] = i
                futures.wait(running, _POLL_SECONDS, futures.FIRST_EXCEPTION)
                # wait() does not report what a pool cancelled as it shut down.
                for future in [future for future in running if future.done()]:
                    if future.cancelled():
                        raise futures.CancelledError(
                            f"the executor cancelled part of the {label}; was it shut down?"
                        )
                    result, messages = future.result()
                    for message in messages:
                        warn(message)
                    collect(running.pop(future), result)
                    done += 1
                tick(done / len(tasks))
        finally:
            caller.gone = True
            for future in running:
                future.cancel()


def sweep(
    label: str, function: Callable[[Task], Result], tasks: Sequence[Task], workers: Workers
) -> list[Result]:
    """Return ``[function(task) for task in tasks]``."""
    results: list[Any] = [None] * len(tasks)
    spread(label, function, tasks, workers, results.__setitem__)
    return results
