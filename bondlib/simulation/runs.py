"""Exact stochastic simulation: ensembles on a time grid, single paths, and lifetime samples."""

import math
import numbers
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Bools, Floats, Ints
from .._work import Workers, check_workers, progress, spread
from ..model.cluster import Cluster, parameters, population_label
from ..model.lattice import (
    Initial,
    initial_state,
    jumps,
    lattice_shape,
    log_initial,
    log_rates,
    strides,
)
from ..model.laws import pathways_of
from .gillespie import Model, Runs, Table, advance_by_model, advance_by_table, fill_rows, ziggurat

Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

_TABLE_LIMIT = 2**23  # rates; more would take longer to tabulate than most simulations run
_SLICE = 2**20  # events between returns to Python
_PATIENCE = 400_000_000  # looked-up events in one run, after which it must be getting somewhere
_UNLIMITED = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Runs recorded on a time grid.

    Attributes
    ----------
    times
        The grid, ``[time]``.
    bonds
        Closed bonds, ``[run, time, population]``; 0 once a run has detached.
    ruptured
        Whether each run detached before the last time, ``[run]``.
    events
        Number of events in each run, ``[run]``.
    seed
        Pass it as ``rng`` to get the same runs again.
    """

    times: Floats
    bonds: Ints
    ruptured: Bools
    events: Ints
    seed: int


@dataclass(frozen=True, eq=False)
class Path:
    """One run, event by event.

    Attributes
    ----------
    times
        0, then the time of each event, ``[event]``.
    bonds
        Closed bonds from that time on, ``[event, population]``.
    ruptured
        True if the run ended by detaching, False if a limit cut it short.
    seed
        Pass it as ``rng`` to get the same run again.
    """

    times: Floats
    bonds: Ints
    ruptured: bool
    seed: int


@dataclass(frozen=True, eq=False)
class LifetimeSamples:
    """Simulated lifetimes. All arrays are ``[run]``.

    Attributes
    ----------
    times
        Time of detachment. NaN where a limit cut the run short, so that it cannot bias a mean.
    ruptured
        False where a limit cut the run short.
    observed
        How long each run was followed: its lifetime, or the time at which it was cut short.
    events
        Number of events in each run.
    seed
        Pass it as ``rng`` to get the same runs again.
    """

    times: Floats
    ruptured: Bools
    observed: Floats
    events: Ints
    seed: int


def _seed(rng: Any) -> int:
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool):
        if rng < 0:
            raise ValueError(f"rng={rng} is negative; give a seed of 0 or more")
        return int(rng)
    try:
        return int.from_bytes(np.random.default_rng(rng).bytes(16))
    except TypeError:
        raise TypeError(
            f"rng={rng!r} is not a seed; give an integer, a Generator or None"
        ) from None


def _tabulate(cluster: Cluster, force: float) -> Table:
    shape = lattice_shape(cluster)
    moves = 2 * len(shape)
    probability, log_wait = jumps(log_rates(cluster, force).reshape(moves, -1))
    rows = np.empty((log_wait.size, moves), np.int64)
    with np.errstate(over="ignore"):
        fill_rows(probability, np.exp(log_wait), rows)
    steps = strides(shape) * moves
    return Table(rows.ravel(), tuple(np.concatenate([-steps, steps]).tolist()))


def _rates(cluster: Cluster, force: float) -> Table | Model:
    shape = lattice_shape(cluster)
    if 2 * len(shape) * math.prod(shape) <= _TABLE_LIMIT:
        return _tabulate(cluster, force)
    pathways = []
    for i, population in enumerate(cluster.populations):
        if (rows := pathways_of(population.law)) is None:
            raise ValueError(
                f"the law of {population_label(cluster, i)} is a Python function, which simulation "
                f"takes for up to {_TABLE_LIMIT // (2 * len(shape)):,} states, and this cluster "
                f"has {math.prod(shape):,}; use fewer sites, or a Slip or Catch law"
            )
        pathways.append(rows)
    first = np.cumsum([0, *map(len, pathways)])
    sites, on_rate, stiffness = parameters(cluster)
    return Model(force, sites, on_rate, stiffness, np.concatenate(pathways), first)


class _Job(NamedTuple):
    """All that a worker needs for runs ``first`` to ``first + count`` of an ensemble."""

    rates: Table | Model
    start: Ints | Floats  # a state, or the cumulative distribution over the lattice
    shape: tuple[int, ...]
    times: Floats
    max_events: int
    seed: int
    first: int
    size: int


def _job(
    cluster: Cluster, force: float, times: Floats, max_events: int, initial: Initial, rng: Rng
) -> _Job:
    shape, force = lattice_shape(cluster), check.number("force", force)
    start: Ints | Floats | None = initial_state(cluster, initial)
    if start is None:
        start = np.cumsum(np.exp(log_initial(cluster, initial)))
    return _Job(_rates(cluster, force), start, shape, times, max_events, _seed(rng), 0, 1)


def _begin(job: _Job) -> Runs:
    # Run r takes words 4r to 4r + 3 of one stream, whichever batch it is in.
    words = np.random.PCG64(job.seed).advance(4 * job.first).random_raw((job.size, 4))
    bonds = np.empty((job.size, len(job.shape)), np.int64)
    if job.start.dtype.kind == "i":
        bonds[:] = job.start
    else:
        draws = (words[:, 3] >> np.uint64(11)) * 2.0**-53 * job.start[-1]
        bonds.T[:] = np.unravel_index(np.searchsorted(job.start, draws, side="right"), job.shape)
    words[:, 3] = 1  # SFC64's counter
    recorded = np.zeros((job.size, job.times.size, len(job.shape)), np.int64)
    last, due, events = np.zeros(job.size), np.full(job.size, -1.0), np.zeros(job.size, np.int64)
    scratch = np.empty(len(job.shape), np.int64), np.empty(2 * len(job.shape))
    return Runs(words, bonds, last, due, events, recorded, np.zeros(2, np.int64), *scratch)


def _slices(job: _Job, runs: Runs, trace: int) -> Iterator[tuple[Floats, Ints]]:
    """Finish the runs, yielding up to ``trace`` events after each slice of work."""
    if isinstance(job.rates, Table):
        advance, rates, patience = advance_by_table, (job.rates, None), _PATIENCE
    else:
        advance, rates, patience = advance_by_model, (None, job.rates), _PATIENCE // 10  # type: ignore[assignment]
    horizon = job.times[-1]
    with progress("simulation") as tick:
        while True:
            times, bonds = np.empty(trace), np.empty((trace, len(job.shape)), np.int64)
            budget = trace or _SLICE
            traced = advance(
                *rates, runs, ziggurat(), job.times, job.max_events, budget, times, bonds
            )
            yield times[:traced], bonds[:traced]
            if (run := runs.cursor[0]) == job.size:
                return
            events, now = runs.events[run], runs.last[run]
            if job.max_events == _UNLIMITED and events > patience and now < 1e-4 * horizon:
                raise ValueError(
                    f"a run is still attached at time {now:.3g}, after {events:.1e} events, and "
                    f"may never end (the time limit is {horizon:g}); lifetime() and survival() "
                    "solve such a cluster exactly, or set a nearer limit"
                )
            tick((run + max(now / horizon if now else 0, events / job.max_events)) / job.size)


def _finish(job: _Job) -> Runs:
    runs = _begin(job)
    for _ in _slices(job, runs, 0):
        pass
    return runs


def _ensemble(job: _Job, count: int, workers: Workers) -> tuple[Ints, Bools, Floats, Ints]:
    """Recorded bonds, whether each run detached, the time of its last event, and its events."""
    values = job.times.size * len(job.shape)
    check.fits_in_memory(
        f"the output of runs={count} at {job.times.size} times",
        count * (8 * values + 48),
        "ask for fewer runs or times",
    )
    recorded = np.empty((count, job.times.size, len(job.shape)), np.int64)
    ruptured, last, events = np.empty(count, bool), np.empty(count), np.empty(count, np.int64)
    # Many batches for each worker, so that none idles long at the end.
    batches = 1 if workers == 1 else 32 * workers if isinstance(workers, int) else 64
    size = max(1, min(-(-count // batches), 8192, 2**22 // values))
    jobs = [job._replace(first=i, size=min(size, count - i)) for i in range(0, count, size)]

    def collect(i: int, runs: Runs) -> None:
        part = slice(i * size, (i + 1) * size)
        recorded[part], last[part], events[part] = runs.recorded, runs.last, runs.events
        ruptured[part] = sum(runs.bonds.T) == 0

    spread("simulation", _finish, jobs, workers, collect)
    return recorded, ruptured, last, events


def _limits(max_time: float | None, max_events: int | None) -> tuple[Floats, int]:
    return (
        np.array([math.inf if max_time is None else check.number("max_time", max_time)]),
        _UNLIMITED if max_events is None else check.count("max_events", max_events),
    )


def simulate(
    cluster: Cluster,
    force: float,
    times: ArrayLike,
    *,
    runs: int = 1,
    rng: Rng = None,
    initial: Initial = None,
    workers: Workers = 1,
) -> Ensemble:
    r"""Simulate runs exactly and record their bond numbers on a time grid.

    Each wait is exponential with rate :math:`\sum_j w_j`, and move :math:`j` is taken with
    probability :math:`w_j / \sum_j w_j` (Gillespie's direct method).

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    force
        The constant load.
    times
        Rising times from 0 on, in the unit of the rates.
    runs
        Number of independent runs.
    rng
        A seed, a NumPy ``Generator``, or None for fresh entropy. With one seed, run number r is
        the same whatever ``runs``, ``times`` and ``workers`` are, and the same as in
        :func:`sample_lifetimes`.
    initial
        As for :func:`lifetime`. From a distribution, each run draws its own start.
    workers
        A thread count or a ``concurrent.futures.Executor``, over which the runs are spread.

    Returns
    -------
    :class:`Ensemble`

    Raises
    ------
    ValueError
        If, after a few seconds, a run has covered under a ten-thousandth of the time.
    """
    grid, runs, workers = check.time_grid(times), check.count("runs", runs), check_workers(workers)
    job = _job(cluster, force, grid, _UNLIMITED, initial, rng)
    bonds, ruptured, _, events = _ensemble(job, runs, workers)
    return Ensemble(grid, bonds, ruptured, events, job.seed)


def sample_lifetimes(
    cluster: Cluster,
    force: float,
    *,
    runs: int = 1000,
    rng: Rng = None,
    initial: Initial = None,
    max_time: float | None = None,
    max_events: int | None = None,
    workers: Workers = 1,
) -> LifetimeSamples:
    """Simulate runs until they detach, and return their :class:`LifetimeSamples`.

    ``max_time`` and ``max_events`` limit each run; a run that they cut short is marked.
    The other arguments, and the refusal of a run that may never end, are those of
    :func:`simulate`. With ``max_events`` set, no run is refused.
    """
    runs, workers = check.count("runs", runs), check_workers(workers)
    job = _job(cluster, force, *_limits(max_time, max_events), initial, rng)
    _, ruptured, last, events = _ensemble(job, runs, workers)
    observed = np.where(ruptured | (events == job.max_events), last, job.times[0])
    return LifetimeSamples(np.where(ruptured, last, np.nan), ruptured, observed, events, job.seed)


def simulate_path(
    cluster: Cluster,
    force: float,
    *,
    rng: Rng = None,
    initial: Initial = None,
    max_time: float | None = None,
    max_events: int = 10_000_000,
) -> Path:
    """Simulate one run as a :class:`Path`. It is run 0 of :func:`simulate` with the same seed.

    The run ends when it detaches, at ``max_time``, or, with a ``RuntimeWarning``, after
    ``max_events`` events. The other arguments are those of :func:`simulate`.
    """
    job = _job(
        cluster, force, *_limits(max_time, check.count("max_events", max_events)), initial, rng
    )
    check.fits_in_memory(
        f"a path of max_events={max_events}",
        16 * (len(job.shape) + 1) * job.max_events,
        "lower max_events, or record on a grid with simulate",
    )
    runs = _begin(job)
    pieces = [(np.zeros(1), runs.bonds.copy())]
    pieces.extend(_slices(job, runs, 2**16))
    times, bonds = zip(*pieces, strict=True)
    ruptured = not runs.bonds.any()
    if not ruptured and runs.events[0] == job.max_events:
        warnings.warn(
            f"the path was cut short at time {runs.last[0]:.3g} by max_events={max_events}; "
            "set max_time, or use lifetime() to learn how long the cluster lives",
            RuntimeWarning,
            stacklevel=2,
        )
    return Path(np.concatenate(times), np.concatenate(bonds), ruptured, job.seed)
