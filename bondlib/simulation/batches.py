"""Runs in batches: their random streams, the check of their cost, and their way to the workers."""

import math
import threading
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import Bools, Floats, Ints
from .._work.limits import allowed_seconds, check_duration, check_memory, describe_duration
from .._work.pools import Workers, spread
from .._work.progress import progress
from .._work.warning import warn
from ..model.cluster import Cluster
from ..model.lattice import Initial, initial_state, lattice_shape, log_initial
from ..model.loads import Load
from . import cost, gillespie, thinning
from .state import UNLIMITED, Runs

Loop: TypeAlias = gillespie.Table | thinning.Thinning

_TABLE_LIMIT = 2**23  # rates; more would take longer to tabulate than most simulations run
_SLICE_SECONDS = 0.005  # of work between returns to Python
_BATCHES_PER_THREAD = 32  # so that none idles long at the end
_TASK_SECONDS = 0.05  # of work in one task of an executor, which takes milliseconds to send it
_FEWEST_TASKS, _MOST_TASKS = 4, 256  # since neither its size nor the work is well known
_BATCH_RUNS, _BATCH_VALUES = 2**13, 2**22  # keep a batch in the cache, and its record small
_WORDS_PER_RUN = 6  # of memory, beside its record
_REMEDY = "lifetime() and survival() solve such a cluster exactly; or ask for fewer or shorter runs"


@dataclass(frozen=True)
class Job:
    """What all runs of one call share. It is small, and travels with each batch."""

    cluster: Cluster
    load: Load
    times: Floats  # at which to record; a run ends at the last
    max_events: int
    seed: int
    key: uuid.UUID = field(default_factory=uuid.uuid4)

    @property
    def tabulated(self) -> bool:
        shape = lattice_shape(self.cluster)
        return isinstance(self.load, float) and 2 * len(shape) * math.prod(shape) <= _TABLE_LIMIT

    @property
    def step_seconds(self) -> float:
        return (gillespie if self.tabulated else thinning).STEP_SECONDS

    def prepare(self) -> Loop:
        if isinstance(self.load, float) and self.tabulated:
            return gillespie.tabulate(self.cluster, self.load)
        return thinning.Thinning(self.cluster, self.load)

    def words(self, first: int, count: int) -> NDArray[np.uint64]:
        """Run r takes words 4r to 4r + 3 of one stream, whichever batch it is in."""
        return np.random.PCG64(self.seed).advance(4 * first).random_raw((count, 4))


class _Batch(NamedTuple):
    """One task for a worker."""

    job: Job
    first: int  # the number of its first run
    starts: Ints  # [run, population]
    loop: Loop | None  # a table is too large to send, so an executor's workers make their own
    begun: tuple[Runs, Iterator[int]] | None = None  # by the pilot


_latest_loop: dict[uuid.UUID, Loop] = {}  # a worker keeps it for the job's other batches
_preparing = threading.Lock()


def _loop_in_worker(job: Job) -> Loop:
    with _preparing:
        if job.key not in _latest_loop:
            _latest_loop.clear()
            _latest_loop[job.key] = job.prepare()
        return _latest_loop[job.key]


def _starts(job: Job, count: int, initial: Initial) -> Ints:
    """Each run's first state, [run, population]."""
    if (state := initial_state(job.cluster, initial)) is not None:
        return np.broadcast_to(state, (count, state.size))
    cumulative = np.cumsum(np.exp(log_initial(job.cluster, initial)))
    draws = (job.words(0, count)[:, 3] >> np.uint64(11)) * 2.0**-53 * cumulative[-1]
    states = np.searchsorted(cumulative, draws, side="right")
    return np.column_stack(np.unravel_index(states, lattice_shape(job.cluster)))


def _begin(batch: _Batch, path_length: int = 0) -> tuple[Runs, Iterator[int]]:
    """The batch's runs, and the slices of work that will finish them."""
    job, (size, m) = batch.job, batch.starts.shape
    words = job.words(batch.first, size)
    words[:, 3] = 1  # SFC64's counter; the random word in its place drew the start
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
    return runs, loop.slices(runs, math.ceil(_SLICE_SECONDS / job.step_seconds))


def _finish(batch: _Batch) -> Runs:
    runs, slices = batch.begun or _begin(batch)
    with progress("simulation") as tick:
        for _ in slices:
            if (run := runs.cursor[0]) < len(runs.bonds):
                share = runs.now[run] / runs.times[-1] if runs.now[run] else 0
                tick((run + max(share, runs.events[run] / runs.max_events)) / len(runs.bonds))
    return runs


def _pilot(batch: _Batch, count: int, path_length: int = 0) -> tuple[_Batch, float]:
    """Begin a batch. Estimate the seconds for ``count`` such runs, and refuse too many."""
    job, begun = batch.job, _begin(batch, path_length)
    weight = count * job.step_seconds
    seconds = weight * cost.steps_per_run(job.cluster, job.load, *begun, allowed_seconds() / weight)
    what = f"a simulation of runs={count}"
    if path_length or job.max_events == UNLIMITED:
        check_duration(what, seconds, _REMEDY)
    elif seconds > allowed_seconds():  # with max_events, the user has said how much work to do
        warn(f"{describe_duration(what, seconds)}; {_REMEDY}")
    return batch._replace(begun=begun), seconds


def _plan(job: Job, starts: Ints, workers: Workers) -> tuple[list[_Batch], Loop | None]:
    """Check the cost, and cut the runs into batches. Also return the loop, if one was made here."""
    count, m = starts.shape
    largest = max(1, min(count, _BATCH_RUNS, _BATCH_VALUES // (job.times.size * m)))

    def cut(parts: float, loop: Loop | None) -> list[_Batch]:
        size = min(math.ceil(count / parts), largest)
        return [_Batch(job, i, starts[i : i + size], loop) for i in range(0, count, size)]

    def tasks(seconds: float) -> list[_Batch]:
        return cut(min(max(seconds / _TASK_SECONDS, _FEWEST_TASKS), _MOST_TASKS), None)

    if job.tabulated and not isinstance(workers, int):
        # A table for the pilot alone could take as long as the job, so try the model first.
        seconds = count * job.step_seconds * cost.most_events(job.cluster, job.load, job.times[-1])
        if seconds <= allowed_seconds():
            return tasks(seconds), None
    loop = job.prepare()
    pilot, seconds = _pilot(_Batch(job, 0, starts[:largest], loop), count)
    if not isinstance(workers, int):
        return tasks(seconds), loop
    if workers == 1 or count == 1:
        return [pilot, *cut(1, loop)[1:]], loop
    return cut(_BATCHES_PER_THREAD * workers, loop), loop


def run_all(
    job: Job, count: int, initial: Initial, workers: Workers
) -> tuple[Ints, Bools, Floats, Ints]:
    """Recorded bonds, whether each run detached, the time that it reached, and its events."""
    m = len(lattice_shape(job.cluster))
    check_memory(
        f"the output of runs={count} at {job.times.size} times",
        count * 8 * (job.times.size * m + _WORDS_PER_RUN),
        "ask for fewer runs or times",
    )
    batches, loop = _plan(job, _starts(job, count, initial), workers)
    recorded = np.empty((count, job.times.size, m), np.int64)
    ruptured, now, events = np.empty(count, bool), np.empty(count), np.empty(count, np.int64)

    def collect(i: int, runs: Runs) -> None:
        part = slice(batches[i].first, batches[i].first + len(runs.bonds))
        recorded[part], now[part], events[part] = runs.recorded, runs.now, runs.events
        ruptured[part] = sum(runs.bonds.T) == 0

    spread("simulation", _finish, batches, workers, collect)
    if isinstance(loop, thinning.Thinning):
        loop.warn_of_rough_laws(now.max())
    return recorded, ruptured, now, events


def run_path(job: Job, initial: Initial) -> tuple[Floats, Ints]:
    """The times of one run's start and events, and its bonds from each on."""
    start = _starts(job, 1, initial)
    check_memory(
        f"a path of max_events={job.max_events}",
        16 * (start.size + 1) * job.max_events,
        "lower max_events, or record on a grid with simulate",
    )
    loop = job.prepare()
    # Memory that the path does not reach is never touched.
    batch, _ = _pilot(_Batch(job, 0, start, loop), 1, path_length=job.max_events + 1)
    runs = _finish(batch)
    if isinstance(loop, thinning.Thinning):
        loop.warn_of_rough_laws(runs.now[0])
    runs.event_times[0], runs.event_bonds[0] = 0, start
    used = slice(runs.events[0] + 1)
    return runs.event_times[used].copy(), runs.event_bonds[used].copy()
