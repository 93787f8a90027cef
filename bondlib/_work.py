"""Long work: progress bars, Ctrl-C, and tasks spread over workers.

Compiled loops return to Python in short slices and call ``tick``. That is where the main thread
sees Ctrl-C, and where a worker thread sees that its caller has gone.
"""

import concurrent.futures as futures
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from . import _checks as check

Workers: TypeAlias = int | futures.Executor
Task = TypeVar("Task")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_thread = threading.local()


@dataclass
class _Caller:
    """Shared with threads. Another process gets a copy, and so finishes its current task."""

    gone: bool = False


def check_duration(what: str, seconds: float, remedy: str) -> None:
    """Refuse work that would take more than an hour on one core, unless the user insists."""
    setting = os.environ.get("BONDLIB_MAX_HOURS", "1")
    try:
        limit = float(setting)
    except ValueError:
        raise ValueError(f"BONDLIB_MAX_HOURS={setting!r} is not a number; give hours") from None
    if not (hours := seconds / 3600) <= limit:
        raise ValueError(
            f"{what} would take about {hours:.2g} hours on one core, and the limit is {limit:g}; "
            f"{remedy}. To insist, set os.environ['BONDLIB_MAX_HOURS'] = 'inf'"
        )


def _wants_bar() -> bool:
    if os.environ.get("BONDLIB_PROGRESS") == "0" or sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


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
    if isinstance(workers, futures.Executor):
        return workers
    try:
        return check.count("workers", workers)
    except TypeError:
        raise TypeError(
            f"workers={workers!r} is neither a thread count nor a concurrent.futures.Executor; "
            "for Dask, give client.get_executor()"
        ) from None


def _work(function: Callable[[Task], Result], task: Task, caller: _Caller) -> Result:
    def pulse() -> None:
        if caller.gone:
            raise futures.CancelledError

    _thread.pulse = pulse
    try:
        pulse()
        return function(task)
    finally:
        _thread.pulse = None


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
        running: dict[futures.Future[Result], int] = {}
        try:
            while done < len(tasks):
                # A bounded queue keeps waiting and cancelling quick.
                for i, task in islice(waiting, 1024 - len(running)):
                    running[workers.submit(_work, function, task, caller)] = i
                for future in futures.wait(running, 0.05, futures.FIRST_EXCEPTION).done:
                    collect(running.pop(future), future.result())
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
