"""Mean lifetimes and their spread, from the backward equation

    sum over moves n -> n' of rate(n -> n') [T(n') - T(n)] = -1,    T(empty) = 0.

Logarithms are natural ones until a public function returns.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._checks import Floats
from .._work.pools import Workers, check_workers, sweep
from .._work.warning import warn
from ..model.cluster import Cluster, population_label
from ..model.lattice import Initial, lattice_shape, log_initial, log_rates
from ..model.laws import LOG_OVERFLOW, Dudko, pathways_of
from ..model.loads import Load, Ramp, Schedule, check_load
from .elimination.arithmetic import FLOOR, WIDE_ZERO, Numbers, to_logs, to_wide
from .elimination.walk import Elimination, check_work
from .evolution.pulling import log_mean_time

_LOG_ROUNDING = math.log(1e-16)  # an error below this share of the answer cannot be seen
_FEW_SITES = 500  # with fewer, a wasted try in doubles is rare and costs little
_LOG_BRIEF = 50 - LOG_OVERFLOW  # a longer time, 1e-286, cannot feel a rate capped at overflow


def _solve(rates: Numbers, costs: list[Numbers], start: Numbers | None) -> tuple[Floats, float]:
    """The log of the first cost's mean, and a bound on the last's. The empty state is the exit."""
    zero = WIDE_ZERO if np.iscomplexobj(rates) else 0.0
    weight = np.concatenate([rates, [np.full(rates.shape[1:], zero), *costs]])
    empty = weight.reshape(len(weight), -1)[:, 0]
    empty[:], empty[len(rates)] = zero, 1.0
    solved = Elimination(weight, start)
    if start is not None:
        return to_logs(solved.means[0]), solved.bound
    logs = to_logs(solved.totals())
    logs.flat[0] = -np.inf
    return logs, solved.bound


def _in_doubles(rates: Floats, log_income: Floats, log_start: Floats | None) -> Floats | None:
    """The answer from plain numbers, or None if their range may have touched it."""
    # Each state gets its own tick of time, in which its fastest move has rate 1.
    log_tick = -rates.max(axis=0)
    log_tick.flat[0] = log_tick.flat[-1]  # nothing happens in the empty state
    log_cost = log_tick + log_income
    log_unit = log_cost.max()
    logs, ticks = _solve(
        np.exp(rates + log_tick),
        [np.exp(log_cost - log_unit), np.ones(log_cost.shape)],
        None if log_start is None else np.exp(log_start),
    )
    # Each tick of a walk sends at most (states * FLOOR) of probability astray, to a state whose
    # total is at most one unit for each tick of the longest walk.
    log_error = math.log(FLOOR * log_cost.size) + 2 * math.log(ticks)
    smallest = logs.ravel()[1:].min() if log_start is None else logs
    return logs + log_unit if log_error < smallest + _LOG_ROUNDING else None


def _outlives_doubles(rates: Floats) -> bool:
    """A guess that only saves time: the odds against losing all bonds along the diagonal."""
    m, shape = rates.ndim - 1, rates.shape[1:]
    if sum(shape) < _FEW_SITES:
        return False
    along = np.linspace(0, 1, sum(shape) - m + 1)[1:]
    moves = rates[:, *(np.ceil(along * (n - 1)).astype(int) for n in shape)].reshape(2, m, -1)
    opening, closing = np.logaddexp.reduce(moves, axis=1)
    return bool(np.maximum(closing - opening, 0).sum() > -math.log(FLOOR))


def _log_totals(rates: Floats, log_income: Floats, log_start: Floats | None) -> Floats:
    """Log of the mean integral of an income until detachment, from each state or from a start."""
    logs = None if _outlives_doubles(rates) else _in_doubles(rates, log_income, log_start)
    if logs is not None:
        return logs
    start = None if log_start is None else to_wide(log_start)
    return _solve(to_wide(rates), [to_wide(log_income)], start)[0]


def _checked_rates(cluster: Cluster, force: float) -> Floats:
    rates = log_rates(cluster, force)
    if any(pathways_of(p.law) is None for p in cluster.populations):
        stuck = np.argwhere(rates[: rates.ndim - 1].max(axis=0) == -np.inf)[1:]
        if stuck.size:
            raise ValueError(
                f"at force={force:g} every law gives an off-rate of 0 in state {stuck[0].tolist()}"
                ", so the lifetime may be infinite; keep the laws above 0, or use survival"
            )
    return rates


def _uncapped(cluster: Cluster, rates: Floats, logs: Floats, log_start: Floats | None) -> Floats:
    """A law's inf counts as a rate of 1e308, which matters only to times as short as its inverse.

    In ``Dudko`` it is a true inf, so such times are 0. In a user's function it may be an overflow.
    """
    brief = np.isfinite(logs) & (logs < _LOG_BRIEF)
    if not brief.any():
        return logs
    bonds = np.indices(rates.shape[1:])[[type(p.law) is not Dudko for p in cluster.populations]]
    others = bonds.sum(axis=0) > 0
    instant = brief & ~(others if log_start is None else others[log_start > -np.inf].any())
    for i, population in enumerate(cluster.populations if (brief & ~instant).any() else []):
        if pathways_of(population.law) is None and rates[i].max() >= LOG_OVERFLOW:
            warn(
                f"the law of {population_label(cluster, i)} overflowed or is inf, so lifetimes "
                "below 1e-286 are only upper bounds; Slip and Catch have no such limit"
            )
    return np.where(instant, -np.inf, logs)


def _log_matrix(cluster: Cluster, force: float) -> Floats:
    rates = _checked_rates(cluster, force)
    return _log_totals(rates, np.zeros(rates.shape[1:]), None)


def log_lifetime(cluster: Cluster, log_start: Floats, force: Load) -> float:
    if isinstance(force, Ramp | Schedule):
        return log_mean_time(cluster, log_start, force, partial(_log_matrix, cluster))
    rates = _checked_rates(cluster, force)
    if log_start.ravel()[1:].max() == -np.inf:
        return -math.inf
    logs = _log_totals(rates, np.zeros(log_start.shape), log_start)
    return float(_uncapped(cluster, rates, logs, log_start))


def _log_std(cluster: Cluster, log_start: Floats, force: float) -> float:
    rates = _checked_rates(cluster, force)
    if log_start.ravel()[1:].max() == -np.inf:
        return -math.inf
    means = _log_totals(rates, np.zeros(log_start.shape), None)
    mean = np.logaddexp.reduce(means + log_start, axis=None)
    if _uncapped(cluster, rates, mean, log_start) == -np.inf:
        return -math.inf
    # The second moment obeys the same equation, with 2 T in place of 1.
    square = float(_log_totals(rates, means + math.log(2), log_start))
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
    function: Any, cluster: Cluster, forces: NDArray[Any], initial: Initial, workers: Workers
) -> Floats:
    shape, workers = lattice_shape(cluster), check_workers(workers)
    check_work(shape, forces.size)
    task = partial(function, cluster, log_initial(cluster, initial))
    return np.reshape(sweep("lifetimes", task, forces.ravel().tolist(), workers), forces.shape)


def _loads(force: Any) -> NDArray[Any]:
    """An array of forces, or of loads if any of them changes in time."""
    if callable(force):
        return np.array(check_load(force))
    if isinstance(force, list | tuple) and any(map(callable, force)):
        return np.array([check_load(load) for load in force])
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

    Solves :math:`\sum_{n'} w(n \to n')\,[T(n') - T(n)] = -1` with :math:`T(0) = 0`.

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
    """
    log10 = check.flag("log10", log10)
    forces = check.array("force", force)
    return from_logs(_over_forces(_log_std, cluster, forces, initial, workers), log10)


def lifetime_matrix(cluster: Cluster, force: float, *, log10: bool = False) -> Floats:
    """Mean lifetime from every state, as an array indexed ``[n_1, ..., n_m]``.

    ``force`` is one load. The equation, units and ``log10`` are those of :func:`lifetime`.
    The empty state's entry is 0, or -inf as a logarithm.
    """
    shape = lattice_shape(cluster)
    force, log10 = check.number("force", force), check.flag("log10", log10)
    check_work(shape, 1)
    rates = _checked_rates(cluster, force)
    logs = _log_totals(rates, np.zeros(shape), None)
    return from_logs(_uncapped(cluster, rates, logs, None), log10)
