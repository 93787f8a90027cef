"""Mean lifetimes and their spread, from the backward equation

    sum over moves n -> n' of rate(n -> n') [T(n') - T(n)] = -1,    T(empty) = 0.

Logarithms are natural ones until a public function returns.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._checks import Floats
from .._work import Workers, check_workers, holding_warnings, sweep, warn
from ..model import lattice
from ..model.cluster import Cluster, population_label
from ..model.lattice import Initial, Start, check_initial, lattice_shape, log_distribution
from ..model.laws import LOG_OVERFLOW, Dudko, pathways_of
from ..model.loads import Load, Ramp, Schedule, check_load
from .elimination.walk import check_work, log_totals
from .evolution.means import log_mean_time

_LOG_BRIEF = 50 - LOG_OVERFLOW  # a time above this, 1e-286, is not changed by the cap on rates


def _uncapped(cluster: Cluster, rates: Floats, logs: Floats, log_start: Floats | None) -> Floats:
    """Deal with lifetimes that rest on a law's inf, which the solver takes for a rate of 1e308.

    In ``Dudko`` it is a true inf, so such times are 0. In a user's function it may be an overflow,
    so they are only upper bounds.
    """
    brief = np.isfinite(logs) & (logs < _LOG_BRIEF)
    if not brief.any():
        return logs
    # The states, or the starts, in which some closed bond has another law.
    not_dudko = [type(p.law) is not Dudko for p in cluster.populations]
    has_other_bonds = np.indices(rates.shape[1:])[not_dudko].sum(axis=0) > 0
    if log_start is not None:
        has_other_bonds = has_other_bonds[log_start > -np.inf].any()
    if (brief & has_other_bonds).any():
        for i, population in enumerate(cluster.populations):
            if pathways_of(population.law) is None and rates[i].max() >= LOG_OVERFLOW:
                warn(
                    f"the law of {population_label(cluster, i)} overflowed or is inf, so lifetimes "
                    "below 1e-286 are only upper bounds; Slip and Catch have no such limit"
                )
    return np.where(brief & ~has_other_bonds, -np.inf, logs)


def log_lifetime(cluster: Cluster, start: Start, force: Load) -> float:
    """The log of the mean lifetime under any load."""
    log_start = log_distribution(cluster, start)
    if isinstance(force, Ramp | Schedule):
        return log_mean_time(cluster, np.exp(log_start).ravel(), force)
    rates = lattice.rates_that_detach(cluster, force)
    return float(_uncapped(cluster, rates, log_totals(rates, log_start), log_start))


def log_lifetime_for_search(cluster: Cluster, log_start: Floats, force: float) -> float:
    """The log lifetime, for a search that only compares it with others.

    A search tries loads that break every bond at once, and loads at which no bond opens. Those
    lifetimes come back as very short and very long, with no warning and no error.
    """
    rates = lattice.rates_that_detach(cluster, force, strict=False)
    with holding_warnings():
        return float(_uncapped(cluster, rates, log_totals(rates, log_start), log_start))


def _log_std(cluster: Cluster, start: Start, force: float) -> float:
    log_start, rates = log_distribution(cluster, start), lattice.rates_that_detach(cluster, force)
    means = log_totals(rates, None)
    mean = np.logaddexp.reduce(means + log_start, axis=None)
    if _uncapped(cluster, rates, mean, log_start) == -np.inf:
        return -math.inf
    # The second moment obeys the same equation, with an income of 2 T in place of 1.
    square = float(log_totals(rates, log_start, means + math.log(2)))
    return (square + math.log(-math.expm1(2 * mean - square))) / 2


def from_logs(logs: Floats, log10: bool, remedy: str = "pass log10=True") -> Any:
    """Convert natural logarithms for the user, and say so if a double cannot hold the result."""
    if log10:
        return (logs / math.log(10))[()]
    with np.errstate(over="ignore"):
        values = np.exp(logs)
    beyond = np.isfinite(logs) & ~((values >= np.finfo(float).tiny) & np.isfinite(values))
    if beyond.any():
        worst = logs[beyond][np.argmax(abs(logs[beyond]))]
        warn(
            f"a lifetime of 10^{worst / math.log(10):.1f} is beyond the range of a double and "
            f"comes back as {'inf' if worst > 0 else '0, or nearly so'}; {remedy} to get it"
        )
    return values[()]


def _over_forces(
    task: Callable[..., float], cluster: Cluster, forces: Any, initial: Initial, workers: Workers
) -> Floats:
    """Call ``task(cluster, start, load)`` for each load in an array."""
    check_work(lattice_shape(cluster), forces.size)
    workers = check_workers(workers)
    task = partial(task, cluster, check_initial(cluster, initial))
    return np.reshape(sweep("lifetimes", task, forces.ravel().tolist(), workers), forces.shape)


def _loads(force: Any) -> NDArray[Any]:
    """An array of forces, or of loads if any of them changes in time."""
    if callable(force):
        return np.array(check_load(force))
    if isinstance(force, list | tuple) or getattr(force, "dtype", None) == np.dtype(object):
        loads = np.array(force, object)
        if any(map(callable, loads.flat)):
            return np.reshape([check_load(load) for load in loads.flat], loads.shape)
    return check.array("force", force)


def lifetime(
    cluster: Cluster,
    force: ArrayLike | Load | Sequence[Load],
    *,
    log10: bool = False,
    initial: Initial = None,
    workers: Workers = 1,
) -> Any:
    r"""Mean time until the last bond opens, in the time unit of the rates.

    Solves :math:`\sum_{n'} a(n \to n')\,[T(n') - T(n)] = -1` with :math:`T(0) = 0`, where
    :math:`a` is the rate of a move.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    force
        Load on the cluster: one value, or an array of any shape. Under a :class:`Ramp` or a
        :class:`Schedule`, or a list of them, the mean time is right to a relative 1e-5.
    log10
        Return the base-10 logarithm, which has no limit of range. Without it, a lifetime beyond
        a double comes back as inf or 0 with a ``RuntimeWarning``.
    initial
        Where the cluster starts. None is the fully bound state. Otherwise give one bond number
        per population; or probabilities shaped ``[n_1, ..., n_m]``; or ``"equilibrium"``, the
        distribution without load, given that at least one bond is closed.
    workers
        A thread count or a ``concurrent.futures.Executor``, over which the forces are spread.

    Returns
    -------
    float or array
        Shaped like ``force``.

    Examples
    --------
    >>> cluster = bl.two_populations()
    >>> bl.lifetime(cluster, [50, 60]).round(2)
    array([70.52,  3.08])
    >>> print(f"{bl.lifetime(cluster, 0, log10=True):.2f}")
    57.91
    """
    log10 = check.flag("log10", log10)
    return from_logs(_over_forces(log_lifetime, cluster, _loads(force), initial, workers), log10)


def lifetime_std(
    cluster: Cluster,
    force: ArrayLike,
    *,
    log10: bool = False,
    initial: Initial = None,
    workers: Workers = 1,
) -> Any:
    r"""Standard deviation of the lifetime, :math:`\sqrt{\langle t^2 \rangle - T^2}`.

    Arguments, units and shape are those of :func:`lifetime`. It needs as much memory as
    :func:`lifetime_matrix`. The load must be constant.

    Examples
    --------
    >>> print(f"{bl.lifetime_std(bl.two_populations(), 50):.1f}")
    67.5
    """
    log10 = check.flag("log10", log10)
    forces = check.array("force", force)
    return from_logs(_over_forces(_log_std, cluster, forces, initial, workers), log10)


def lifetime_matrix(cluster: Cluster, force: float, *, log10: bool = False) -> Floats:
    """Mean lifetime from every state, as an array indexed ``[n_1, ..., n_m]``.

    ``force`` is one load. The equation, units and ``log10`` are those of :func:`lifetime`.
    The empty state's entry is 0, or -inf as a logarithm.

    Examples
    --------
    >>> bl.lifetime_matrix(bl.two_populations(3, 1 / 3), 1).round(2)
    array([[0.  , 0.64, 1.02],
           [0.64, 1.02, 1.26]])
    """
    shape = lattice_shape(cluster)
    force, log10 = check.number("force", force), check.flag("log10", log10)
    check_work(shape, 1)
    rates = lattice.rates_that_detach(cluster, force)
    return from_logs(_uncapped(cluster, rates, log_totals(rates, None), None), log10)
