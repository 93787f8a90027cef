"""Tasks spread over threads, or over the workers of any executor."""

import concurrent.futures as futures
import numbers
import os
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from .. import _checks as check
from .oversight import holding_warnings, on_each_tick, progress, warn

Workers: TypeAlias = int | futures.Executor
Task = TypeVar("Task")
Result = TypeVar("Result")

_POLL_SECONDS = 0.05  # how soon a wait for workers notices Ctrl-C or a cancelled task
_QUEUED_TASKS = 1024  # a bounded queue keeps waiting and cancelling quick


@dataclass
class _Link:
    """What one task and its caller tell each other.

    A thread shares this object with its caller, so news passes at once. Another process gets a
    copy, so it finishes its task whatever happens, and its warnings come back with the result.
    """

    cancelled: bool = False
    warnings: list[str] = field(default_factory=list)
    # The key makes each task unique. Dask merges equal tasks, so cancelling one would cancel the
    # others.
    key: uuid.UUID = field(default_factory=uuid.uuid4)

    def stop_if_cancelled(self) -> None:
        if self.cancelled:
            raise futures.CancelledError

    def pass_on_warnings(self) -> None:
        while self.warnings:
            warn(self.warnings.pop(0))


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


def _run_task(function: Callable[[Task], Result], task: Task, link: _Link) -> tuple[Result, _Link]:
    """This is what a worker calls."""
    link.stop_if_cancelled()
    with on_each_tick(link.stop_if_cancelled), holding_warnings(link.warnings):
        return function(task), link


def spread(
    label: str,
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: Workers,
    collect: Callable[[int, Result], None],
) -> None:
    """Call ``collect(i, function(tasks[i]))`` for each task, in any order.

    The workers call ``function``, and this thread calls ``collect``.
    """
    if isinstance(workers, int) and len(tasks) == 1:
        collect(0, function(tasks[0]))  # a single task can show its own progress in more detail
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
        waiting, done = enumerate(tasks), 0
        running: dict[futures.Future[tuple[Result, _Link]], tuple[int, _Link]] = {}
        try:
            while done < len(tasks):
                for i, task in islice(waiting, _QUEUED_TASKS - len(running)):
                    link = _Link()
                    running[workers.submit(_run_task, function, task, link)] = i, link
                futures.wait(running, _POLL_SECONDS, futures.FIRST_EXCEPTION)
                # Look at each future, as wait() leaves out those that a closing pool cancelled.
                for future, (i, link) in list(running.items()):
                    link.pass_on_warnings()
                    if future.cancelled():
                        raise futures.CancelledError(
                            f"the executor cancelled part of the {label}; was it shut down?"
                        )
                    if future.done():
                        result, returned_link = future.result()
                        returned_link.pass_on_warnings()
                        collect(i, result)
                        del running[future]
                        done += 1
                tick(done / len(tasks))
        finally:
            for future, (_, link) in running.items():
                link.cancelled = True
                future.cancel()


def sweep(
    label: str, function: Callable[[Task], Result], tasks: Sequence[Task], workers: Workers
) -> list[Result]:
    """Return ``[function(task) for task in tasks]``."""
    results: list[Any] = [None] * len(tasks)
    spread(label, function, tasks, workers, results.__setitem__)
    return results
