"""Exact stochastic simulation: ensembles on a time grid, lifetime samples, and single paths."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Bools, Floats, Ints
from .._public import Public
from .._work import Workers, check_workers, warn
from ..model.cluster import Cluster
from ..model.lattice import Initial
from ..model.loads import Load, check_load
from .batches import Job, run_all, run_path
from .state import UNLIMITED

Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True, eq=False)
class Ensemble(metaclass=Public):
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
class Path(metaclass=Public):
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


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeSamples(metaclass=Public):
    """Simulated lifetimes. All arrays are ``[run]``.

    Attributes
    ----------
    times
        Time of detachment. NaN where a limit cut the run short. Those are the longest lives, so
        a mean that skips NaN, as pandas does, is too low: check that :attr:`cut_short` is 0.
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

    @property
    def cut_short(self) -> int:
        """How many runs were still attached at ``max_time`` or ``max_events``."""
        return int(np.count_nonzero(~self.ruptured))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"LifetimeSamples({self.cut_short} of {self.times.size} runs cut short; {values})"


def _seed(rng: Any) -> int:
    """One whole number that stands for all the randomness of a call, and can repeat it."""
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


def _limits(max_time: float | None, max_events: int | None) -> tuple[Floats, int]:
    """A job's grid of times and its limit on events."""
    return (
        np.array([math.inf if max_time is None else check.number("max_time", max_time)]),
        UNLIMITED if max_events is None else check.count("max_events", max_events),
    )


def simulate(
    cluster: Cluster,
    force: Load,
    times: ArrayLike,
    *,
    runs: int = 1,
    rng: Rng = None,
    initial: Initial = None,
    workers: Workers = 1,
) -> Ensemble:
    r"""Simulate runs exactly and record their bond numbers on a time grid.

    Each wait is exponential, with the sum :math:`a` of the rates of all moves. A move is taken in
    proportion to its rate (Gillespie's direct method). Under a changing load the
    rates change during a wait, which thinning takes into account exactly.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    force
        The load: a number, a :class:`Ramp` or a :class:`Schedule`.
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
        A thread count, -1 for all cores, or a ``concurrent.futures.Executor``.

    Returns
    -------
    :class:`Ensemble`

    Raises
    ------
    ValueError
        If the runs are found to need over an hour on one core, which takes a few seconds. The
        environment variable ``BONDLIB_MAX_HOURS`` sets another limit.

    Warns
    -----
    RuntimeWarning
        If a run has not ended after a few seconds, and nothing shows when it will. On an
        executor, only the first runs are watched for that.

    Examples
    --------
    >>> bl.simulate(bl.two_populations(), 50, [0, 1, 2], rng=1).bonds[0]
    array([[ 60, 140],
           [ 22,  46],
           [ 29,  47]])
    """
    grid, runs, workers = check.time_grid(times), check.count("runs", runs), check_workers(workers)
    job = Job(cluster, check_load(force), grid, UNLIMITED, _seed(rng))
    bonds, ruptured, _, events = run_all(job, runs, initial, workers)
    return Ensemble(grid, bonds, ruptured, events, job.seed)


def sample_lifetimes(
    cluster: Cluster,
    force: Load,
    *,
    runs: int = 1000,
    rng: Rng = None,
    initial: Initial = None,
    max_time: float | None = None,
    max_events: int | None = None,
    workers: Workers = 1,
) -> LifetimeSamples:
    """Simulate runs until they detach, and return their :class:`LifetimeSamples`.

    ``max_time`` and ``max_events`` limit each run; the result counts and marks the runs that they
    cut short. The other arguments, and the refusal of hours of work, are those of
    :func:`simulate`. With ``max_events`` set, that refusal is only a ``RuntimeWarning``.

    Under a ramp, the rupture forces are ``ramp(samples.times)``.

    Examples
    --------
    >>> cluster = bl.two_populations(10)
    >>> samples = bl.sample_lifetimes(cluster, 2, runs=10_000, rng=1)
    >>> print(f"{samples.times.mean():.2f}")
    4.57
    """
    runs, workers = check.count("runs", runs), check_workers(workers)
    job = Job(cluster, check_load(force), *_limits(max_time, max_events), _seed(rng))
    _, ruptured, last, events = run_all(job, runs, initial, workers)
    observed = np.where(ruptured | (events == job.max_events), last, job.times[0])
    return LifetimeSamples(np.where(ruptured, last, np.nan), ruptured, observed, events, job.seed)


def simulate_path(
    cluster: Cluster,
    force: Load,
    *,
    rng: Rng = None,
    initial: Initial = None,
    max_time: float | None = None,
    max_events: int = 10_000_000,
) -> Path:
    """Simulate one run as a :class:`Path`. It is run 0 of :func:`simulate` with the same seed.

    The run ends when it detaches, at ``max_time``, or, with a ``RuntimeWarning``, after
    ``max_events`` events. The other arguments are those of :func:`simulate`.

    Examples
    --------
    >>> bl.simulate_path(bl.two_populations(3, 1 / 3), 10, rng=1).bonds
    array([[1, 2],
           [0, 2],
           [0, 1],
           [0, 0]])
    """
    limits = _limits(max_time, check.count("max_events", max_events))
    job = Job(cluster, check_load(force), *limits, _seed(rng), keeps_path=True)
    times, bonds = run_path(job, initial)
    ruptured = not bonds[-1].any()
    if not ruptured and times.size > job.max_events:
        warn(
            f"the path was cut short at time {times[-1]:.3g} by max_events={max_events}; "
            "set max_time, or use lifetime() to learn how long the cluster lives"
        )
    return Path(times, bonds, ruptured, job.seed)
