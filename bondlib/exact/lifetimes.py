"""Mean lifetimes and their spread, from the backward equation

    sum over moves n -> n' of rate(n -> n') [T(n') - T(n)] = -1,    T(empty) = 0.

Logarithms are natural ones until a public function returns.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._checks import Floats, Ints
from .._work import Workers, check_workers, holding_warnings, sweep, warn
from ..model import lattice
from ..model.cluster import Cluster, population_label
from ..model.lattice import Initial, Start, check_initial, lattice_shape, log_distribution
from ..model.laws import LOG_NEVER, LOG_OVERFLOW, Dudko, pathways_of
from ..model.loads import Load, Ramp, Schedule, check_load
from .elimination.arithmetic import FLOOR, WIDE_ZERO, Numbers, to_logs, to_wide
from .elimination.walk import Elimination, check_work
from .evolution.means import log_mean_time

_LOG_ROUNDING = math.log(1e-16)  # an error below this share of the answer cannot be seen
_FEW_SITES = 500  # with fewer sites, doubles seldom fail, and to try them costs little
_LOG_BRIEF = 50 - LOG_OVERFLOW  # a time above this, 1e-286, is not changed by the cap on rates


def _solve(rates: Numbers, costs: list[Numbers], start: Numbers | None) -> tuple[Floats, float]:
    """The log of the first cost's mean, and a bound on the last cost's mean from any state."""
    zero = WIDE_ZERO if np.iscomplexobj(rates) else 0.0
    way_out = np.full(rates.shape[1:], zero)
    weight = np.concatenate([rates, [way_out, *costs]])
    # The only way out is from the empty state, which has no other move and no cost.
    empty = weight.reshape(len(weight), -1)[:, 0]
    empty[:] = zero
    empty[len(rates)] = 1.0
    solved = Elimination(weight, start)
    if start is not None:
        return to_logs(solved.means[0]), solved.bound
    logs = to_logs(solved.totals())
    logs.flat[0] = -np.inf
    return logs, solved.bound


def _in_doubles(rates: Floats, log_income: Floats, log_start: Floats | None) -> Floats | None:
    """The answer from plain numbers, or None if their range may have touched it."""
    # Each state gets its own unit of time, a beat, in which its fastest move has rate 1.
    log_beat = -rates.max(axis=0)
    log_beat.flat[0] = log_beat.flat[-1]  # nothing happens in the empty state
    log_cost = log_beat + log_income
    log_unit = log_cost.max()
    logs, beats = _solve(
        np.exp(rates + log_beat),
        [np.exp(log_cost - log_unit), np.ones(log_cost.shape)],
        None if log_start is None else np.exp(log_start),
    )
    # Underflow misplaces at most (states * FLOOR) of probability in each beat of a walk. What is
    # misplaced can change the total by at most one unit for each beat of the longest walk.
    log_error = math.log(FLOOR * log_cost.size) + 2 * math.log(beats)
    smallest = logs.ravel()[1:].min() if log_start is None else logs
    return logs + log_unit if log_error < smallest + _LOG_ROUNDING else None


def _outlives_doubles(rates: Floats) -> bool:
    """Guess whether doubles will fail. A wrong guess costs time, but does not change the result.

    It multiplies the odds against losing a bond, along the diagonal of the lattice.
    """
    m, shape = rates.ndim - 1, rates.shape[1:]
    if sum(shape) < _FEW_SITES:
        return False
    along = np.linspace(0, 1, sum(shape) - m + 1)[1:]
    diagonal = tuple(np.ceil(along * (n - 1)).astype(int) for n in shape)
    opening, closing = np.logaddexp.reduce(rates[:, *diagonal].reshape(2, m, -1), axis=1)
    return bool(np.maximum(closing - opening, 0).sum() > -math.log(FLOOR))


def _log_totals(rates: Floats, log_start: Floats | None, log_income: ArrayLike = 0.0) -> Floats:
    """Log of the mean integral of an income until detachment, from each state or from a start.

    The income is a rate that depends on the state. An income of 1 gives the mean lifetime.
    """
    if log_start is not None and log_start.ravel()[1:].max() == -np.inf:  # no bond is closed
        return np.array(-np.inf)
    log_income = np.full(rates.shape[1:], log_income)
    logs = None if _outlives_doubles(rates) else _in_doubles(rates, log_income, log_start)
    if logs is not None:
        return logs
    start = None if log_start is None else to_wide(log_start)
    return _solve(to_wide(rates), [to_wide(log_income)], start)[0]


def _stuck_states(cluster: Cluster, rates: Floats) -> Ints:
    """The attached states in which no bond can open, [state, population]."""
    m = len(cluster.populations)
    if all(pathways_of(p.law) is not None for p in cluster.populations):  # these are never 0
        return np.empty((0, m), np.int64)
    return np.argwhere(rates[:m].max(axis=0) == -np.inf)[1:]


def _checked_rates(cluster: Cluster, force: float) -> Floats:
    """The log rates, or an error if the cluster may never detach."""
    rates = lattice.log_rates(cluster, force)
    if (stuck := _stuck_states(cluster, rates)).size:
        raise ValueError(
            f"at force={force:g} every law gives an off-rate of 0 in state {stuck[0].tolist()}, "
            "so the lifetime may be infinite; keep the laws above 0, or use survival"
        )
    return rates


def _uncapped(cluster: Cluster, rates: Floats, logs: Floats, log_start: Floats | None) -> Floats:
    """Deal with lifetimes that rest on a law's inf, which the solver takes for a rate of 1e308.

    In ``Dudko`` it is a true inf, so such times are 0. In a user's function it may be an overflow,
    so they are only upper bounds.
    """
    brief = np.isfinite(logs) & (logs < _LOG_BRIEF)
    if not brief.any():
        return logs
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


def _log_matrix(cluster: Cluster, force: float) -> Floats:
    return _log_totals(_checked_rates(cluster, force), None)


def log_lifetime(cluster: Cluster, start: Start, force: Load) -> float:
    log_start = log_distribution(cluster, start)
    if isinstance(force, Ramp | Schedule):
        p = np.exp(log_start).ravel()
        return log_mean_time(cluster, p, force, partial(_log_matrix, cluster))
    rates = _checked_rates(cluster, force)
    return float(_uncapped(cluster, rates, _log_totals(rates, log_start), log_start))


def log_lifetime_for_search(cluster: Cluster, log_start: Floats, force: float) -> float:
    """The log lifetime, for a search that only compares it with others.

    A search tries loads that break every bond at once, and loads at which no bond opens. Those
    lifetimes come back as very short and very long, with no warning and no error.
    """
    rates = lattice.log_rates(cluster, force)
    stuck = _stuck_states(cluster, rates)
    for i in range(len(cluster.populations)):
        with_such_bonds = stuck[stuck[:, i] > 0]
        rates[i, *with_such_bonds.T] = LOG_NEVER
    with holding_warnings():
        return float(_uncapped(cluster, rates, _log_totals(rates, log_start), log_start))


def _log_std(cluster: Cluster, start: Start, force: float) -> float:
    log_start, rates = log_distribution(cluster, start), _checked_rates(cluster, force)
    means = _log_totals(rates, None)
    mean = np.logaddexp.reduce(means + log_start, axis=None)
    if _uncapped(cluster, rates, mean, log_start) == -np.inf:
        return -math.inf
    # The second moment obeys the same equation, with an income of 2 T in place of 1.
    square = float(_log_totals(rates, log_start, means + math.log(2)))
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
    function: Callable[[Cluster, Start, Any], float],
    cluster: Cluster,
    forces: NDArray[Any],
    initial: Initial,
    workers: Workers,
) -> Floats:
    """Call ``function`` for each load. A task carries no more than the cluster and the start."""
    check_work(lattice_shape(cluster), forces.size)
    workers = check_workers(workers)
    task = partial(function, cluster, check_initial(cluster, initial))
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


class _Options(TypedDict, total=False):
    log10: bool
    initial: Initial
    workers: Workers


@overload
def lifetime(cluster: Cluster, force: Load, **options: Unpack[_Options]) -> float: ...
@overload
def lifetime(
    cluster: Cluster, force: ArrayLike | Sequence[Load], **options: Unpack[_Options]
) -> Floats: ...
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


@overload
def lifetime_std(cluster: Cluster, force: float, **options: Unpack[_Options]) -> float: ...
@overload
def lifetime_std(cluster: Cluster, force: ArrayLike, **options: Unpack[_Options]) -> Floats: ...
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
    rates = _checked_rates(cluster, force)
    return from_logs(_uncapped(cluster, rates, _log_totals(rates, None), None), log10)
