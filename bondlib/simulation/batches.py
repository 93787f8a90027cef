"""Runs in batches: their random streams, their pilot, and their way to the workers."""

import math
import threading
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import Bools, Floats, Ints
from .._work import Workers, check_memory, progress, spread
from ..model.cluster import Cluster
from ..model.lattice import Initial, Start, check_initial, lattice_shape, log_distribution
from ..model.loads import Load
from . import gillespie, thinning
from .cost import Budget
from .state import UNLIMITED, Runs

Loop: TypeAlias = gillespie.RateTable | thinning.Thinning

_TABLE_LIMIT = 2**23  # more rates than this would take longer to tabulate than most simulations run
_SLICE_SECONDS = 0.005  # the compiled loops return to Python after about this much work
_BATCHES_PER_THREAD = 32  # with so many, no thread idles for long at the end
_TASK_SECONDS = 0.05  # the work in one task of an executor, which needs milliseconds to send it
_FEWEST_TASKS, _MOST_TASKS = 4, 256  # we know neither an executor's size nor the work for sure
_BATCH_RUNS = 2**13  # so many runs fit in the processor's cache
_BATCH_VALUES = 2**22  # a batch records at most so many bond numbers, to keep it small
_WORDS_PER_RUN = 6  # a run needs so many words of memory beside its record


@dataclass(frozen=True)
class Job:
    """What all runs of one call share. It is small, and travels with each batch."""

    cluster: Cluster
    load: Load
    times: Floats  # at which to record; a run ends at the last
    max_events: int
    seed: int
    keeps_path: bool = False  # of its one run, event by event
    key: uuid.UUID = field(default_factory=uuid.uuid4)  # by which a worker knows the job again

    def prepare(self) -> Loop:
        """The loop that makes the events. A table is quicker, if there can be one."""
        shape = lattice_shape(self.cluster)
        if isinstance(self.load, float) and 2 * len(shape) * math.prod(shape) <= _TABLE_LIMIT:
            return gillespie.tabulate(self.cluster, self.load)
        return thinning.Thinning(self.cluster, self.load)

    def words(self, first: int, count: int) -> NDArray[np.uint64]:
        """Run r takes words 4r to 4r + 3 of one stream, whichever batch it is in."""
        return np.random.PCG64(self.seed).advance(4 * first).random_raw((count, 4))


class _Batch(NamedTuple):
    """One task for a worker.

    The last three fields stay in this process. A table of rates is too large to send, so an
    executor's workers make their own.
    """

    job: Job
    first: int  # the number of its first run
    starts: Ints  # [run, population]
    loop: Loop | None = None
    budget: Budget | None = None
    begun: tuple[Runs, Iterator[Any]] | None = None  # the pilot's runs, which are not made twice


_latest_loop: dict[uuid.UUID, Loop] = {}  # a worker keeps it for the job's other batches
_preparing = threading.Lock()


def _loop_in_worker(job: Job) -> Loop:
    with _preparing:
        if job.key not in _latest_loop:
            _latest_loop.clear()
            _latest_loop[job.key] = job.prepare()
        return _latest_loop[job.key]


def _first_states(job: Job, count: int, start: Start) -> Ints:
    """Each run's first state, [run, population]."""
    if isinstance(start, tuple):
        return np.broadcast_to(start, (count, len(start)))
    cumulative = np.cumsum(np.exp(log_distribution(job.cluster, start)))
    uniform = (job.words(0, count)[:, 3] >> np.uint64(11)) * 2.0**-53  # from a word's top 53 bits
    states = np.searchsorted(cumulative, uniform * cumulative[-1], side="right")
    return np.column_stack(np.unravel_index(states, lattice_shape(job.cluster)))


def _begin(batch: _Batch) -> tuple[Runs, Iterator[Any]]:
    """The batch's runs, and an iterator that does one slice of their work at each step."""
    job, (size, m) = batch.job, batch.starts.shape
    words = job.words(batch.first, size)
    words[:, 3] = 1  # SFC64's counter; the random word in its place drew the first state
    # The system lends memory only as it is written to, so room for a long path costs nothing.
    path_length = job.max_events + 1 if job.keeps_path else 0
    runs = Runs(
        job.times,
        job.max_events,
        words,
        bonds=batch.starts.copy(),
        now=np.zeros(size),
        events=np.zeros(size, np.int64),
        recorded=np.zeros((size, job.times.size, m), np.int64),
        cursor=np.zeros(2, np.int64),
        event_times=np.empty(path_length),
        event_bonds=np.empty((path_length, m), np.int64),
    )
    loop = batch.loop or _loop_in_worker(job)
    slices = loop.slices(runs, math.ceil(_SLICE_SECONDS / loop.step_seconds))
    return runs, batch.budget.watch(runs, slices) if batch.budget else slices


def _finish(batch: _Batch) -> Runs:
    """Finish a batch's runs. If the pilot began it, the result may hold further, unused ones."""
    runs, slices = batch.begun or _begin(batch)
    size = len(batch.starts)
    with progress("simulation") as tick:
        for _ in slices:
            if (run := runs.cursor[0]) >= size:
                break
            share = runs.now[run] / runs.times[-1] if runs.now[run] else 0
            tick((run + max(share, runs.events[run] / runs.max_events)) / size)
    return runs


def _plan(job: Job, loop: Loop, count: int, start: Start, workers: Workers) -> list[_Batch]:
    """Run the pilot, which refuses too much work, and cut the runs into batches."""
    starts = _first_states(job, count, start)
    largest = max(1, min(count, _BATCH_RUNS, _BATCH_VALUES // (job.times.size * starts.shape[1])))
    # A user who sets max_events has chosen the work, and is only warned. A path has max_events by
    # default, so it can still be refused.
    refuses = job.max_events == UNLIMITED or job.keeps_path
    budget = Budget(job.cluster, job.load, start, count, loop.step_seconds, refuses)
    runs, slices = _begin(_Batch(job, 0, starts[:largest], loop, budget))
    seconds = budget.pilot(runs, slices)

    if not isinstance(workers, int):
        tasks = min(max(seconds / _TASK_SECONDS, _FEWEST_TASKS), _MOST_TASKS)
        size = min(math.ceil(count / tasks), largest)
        return [_Batch(job, i, starts[i : i + size]) for i in range(0, count, size)]
    size = largest
    if workers > 1:
        size = min(math.ceil(count / (_BATCHES_PER_THREAD * workers)), largest)
    # The first batch holds the runs that the pilot has begun, and goes on with them.
    kept = min(max(size, runs.cursor[0] + 1), largest)
    first = _Batch(job, 0, starts[:kept], begun=(runs, slices))
    rest = [_Batch(job, i, starts[i : i + size], loop, budget) for i in range(kept, count, size)]
    return [first, *rest]


def run_all(
    job: Job, count: int, initial: Initial, workers: Workers
) -> tuple[Ints, Bools, Floats, Ints]:
    """Recorded bonds, whether each run detached, the time that it reached, and its events."""
    start, m = check_initial(job.cluster, initial), len(job.cluster.populations)
    check_memory(
        f"the output of runs={count} at {job.times.size} times",
        count * 8 * (job.times.size * m + _WORDS_PER_RUN),
        "ask for fewer runs or times",
    )
    loop = job.prepare()
    batches = _plan(job, loop, count, start, workers)
    recorded = np.empty((count, job.times.size, m), np.int64)
    ruptured, now, events = np.empty(count, bool), np.empty(count), np.empty(count, np.int64)

    def collect(i: int, runs: Runs) -> None:
        first, size = batches[i].first, len(batches[i].starts)
        part = slice(first, first + size)
        recorded[part] = runs.recorded[:size]
        now[part], events[part] = runs.now[:size], runs.events[:size]
        ruptured[part] = sum(runs.bonds[:size].T) == 0  # NumPy is slow to sum many short rows

    spread("simulation", _finish, batches, workers, collect)
    loop.warn_of_rough_laws(now.max())
    return recorded, ruptured, now, events


def run_path(job: Job, initial: Initial) -> tuple[Floats, Ints]:
    """The times of one run's start and events, and its bonds from each on."""
    start = check_initial(job.cluster, initial)
    check_memory(
        f"a path of max_events={job.max_events}",
        16 * (len(job.cluster.names) + 1) * job.max_events,  # 8 bytes a number, and its copy
        "lower max_events, or record on a grid with simulate",
    )
    loop = job.prepare()
    (batch,) = _plan(job, loop, 1, start, workers=1)
    runs = _finish(batch)
    loop.warn_of_rough_laws(runs.now[0])
    runs.event_times[0], runs.event_bonds[0] = 0, batch.starts[0]
    used = slice(runs.events[0] + 1)
    return runs.event_times[used].copy(), runs.event_bonds[used].copy()
