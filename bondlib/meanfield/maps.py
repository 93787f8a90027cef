"""Critical force and enhancement of a cluster of two populations, swept over its parameters."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work import Workers, check_memory, check_workers, sweep
from ..model.cluster import Cluster, Parameters, check_cluster, population_label, two_populations
from ..model.laws import Law
from .critical import Method, check_method, checked_peaks, strengths
from .curve import Curves, log_of
from .peaks import Peaks

# So many clusters fit in the processor's cache, and leave Python a small share of the time.
_CLUSTERS_PER_TASK = 10_000


@dataclass(frozen=True, eq=False)
class CriticalForceMap(metaclass=Public):
    """Strength of a cluster over two ratios, each population 1's value over population 2's.

    Attributes
    ----------
    stiffness_ratios, rebinding_ratios
        The axes.
    critical_force, enhancement
        ``[rebinding, stiffness]``. An enhancement of 0/0 or inf/inf is NaN.
    optimal_stiffness_ratios
        The ratio at which both populations fail together, ``[rebinding]``.
    """

    stiffness_ratios: Floats
    rebinding_ratios: Floats
    critical_force: Floats
    enhancement: Floats
    optimal_stiffness_ratios: Floats


@dataclass(frozen=True, eq=False)
class CriticalForceCurve(metaclass=Public):
    """Strength of a cluster over the first population's share of the sites.

    Attributes
    ----------
    fractions, critical_force, enhancement
        ``[fraction]``. An enhancement of 0/0 or inf/inf is NaN.
    """

    fractions: Floats
    critical_force: Floats
    enhancement: Floats


def _pair(cluster: Cluster | None, **options: Any) -> Cluster:
    """The user's cluster, or else the paper's with those options that are not None."""
    given = {name: value for name, value in options.items() if value is not None}
    if cluster is None:
        return two_populations(**given)
    check_cluster(cluster)
    if given:
        raise TypeError(
            f"cluster= cannot go with {'=, '.join(given)}=, which describes the paper's cluster; "
            "change yours with cluster.replace(...)"
        )
    if len(cluster.names) != 2:
        raise ValueError(
            f"cluster has the populations {list(cluster.names)}, but ratios and fractions need "
            "exactly two; call critical_force in a loop over cluster.replace(...)"
        )
    return cluster


def _strengths_of_rows(method: Method, k: Floats, task: tuple[Curves, Peaks]) -> Floats:
    """Critical force and enhancement, [2, row, stiffness].

    The task has one cluster for each row. Its first population takes each stiffness in ``k``.
    """
    rows, peaks = task
    count = rows.sites.shape[1]
    row = np.arange(count).repeat(k.size)
    curves = rows.take(row)
    curves.stiffness[0] = np.tile(k, count)
    return np.reshape(strengths(curves, peaks.take(row), method), (2, count, k.size))


def _in_batches(rows: Curves, peaks: Peaks, k: Floats, method: Method, workers: Workers) -> Floats:
    """The same, with the rows shared among workers."""
    size, count = max(_CLUSTERS_PER_TASK // k.size, 1), rows.sites.shape[1]
    parts = np.split(np.arange(count), range(size, count, size))
    tasks = [(rows.take(part), peaks.take(part)) for part in parts]
    function = partial(_strengths_of_rows, method, k)
    return np.hstack(sweep("critical forces", function, tasks, workers))


def critical_force_map(
    stiffness_ratios: ArrayLike,
    rebinding_ratios: ArrayLike,
    *,
    cluster: Cluster | None = None,
    sites: float | None = None,
    fraction: float | None = None,
    law: Law | None = None,
    method: Method = "exact",
    workers: Workers = 1,
) -> CriticalForceMap:
    """:func:`critical_force` and :func:`enhancement` on a grid, as a :class:`CriticalForceMap`.

    Parameters
    ----------
    stiffness_ratios, rebinding_ratios
        Flat lists of population 1's stiffness and on-rate, each divided by population 2's.
    cluster
        Your own cluster of two populations. The ratios replace population 1's stiffness and
        on-rate, and all else stays. Forces are in the unit of its laws.
    sites, fraction, law
        In place of ``cluster``, these go to :func:`two_populations`; the default is 200 sites, 30%
        of them in population 1. ``law`` is population 1's alone, and is **paired with the paper's
        unit slip bond**, whose on-rate, off-rate, force scale and stiffness are all 1.
        For laws in pN and seconds, give ``cluster``.
    method
        As for :func:`critical_force`.
    workers
        A thread count or a ``concurrent.futures.Executor``, over which the rows are spread.

    Examples
    --------
    >>> bl.critical_force_map([0.2, 1, 5], [1, 10]).critical_force.round(1)
    array([[ 46. ,  55.7,  39.8],
           [ 69.4, 103.1,  94.2]])
    >>> catch = bl.Population(8, 1, bl.Catch(0.2, 4, 15, 3))
    >>> mine = bl.Cluster([catch, bl.Population(12, 1, bl.Slip(0.5, 10))])
    >>> bl.critical_force_map([0.2, 1, 5], [1], cluster=mine).critical_force.round(1)
    array([[ 97.7, 142.2, 134.7]])
    """
    k = check.vector("stiffness_ratios", stiffness_ratios, positive=True)
    g = check.vector("rebinding_ratios", rebinding_ratios)
    check_method(method)
    workers = check_workers(workers)
    check_memory(
        f"a map of {k.size} stiffness_ratios by {g.size} rebinding_ratios",
        48 * k.size * g.size + 400 * k.size,  # measured bytes: the results, and one row's work
        "use a coarser grid",
    )
    cluster = _pair(cluster, sites=sites, fraction=fraction, law=law)
    second = cluster.populations[1]
    if not second.on_rate:
        raise ValueError(
            f"{population_label(cluster, 1)} has on_rate=0, so no on-rate is a ratio of it; "
            "give it an on_rate above 0, or list it first"
        )
    rows = Curves.of(cluster).take(np.zeros(g.size, int))
    rows.log_on[0] = log_of(g) + rows.log_on[1]
    peaks = checked_peaks(rows)  # a population's own peak does not depend on its stiffness
    force, ratio = _in_batches(rows, peaks, k * second.stiffness, method, workers)
    return CriticalForceMap(k, g, force, ratio, peaks.force[0] / peaks.force[1])


def critical_force_curve(
    fractions: ArrayLike,
    *,
    cluster: Cluster | None = None,
    sites: float | None = None,
    rebinding_ratio: float | None = None,
    stiffness_ratio: float | None = None,
    law: Law | None = None,
    method: Method = "exact",
    workers: Workers = 1,
) -> CriticalForceCurve:
    """:func:`critical_force` and :func:`enhancement` by fraction, as a :class:`CriticalForceCurve`.

    Parameters
    ----------
    fractions
        A flat list of population 1's share of the sites, from 0 to 1.
    cluster
        Your own cluster of two populations. Its total of sites is divided anew, and all else stays.
    sites, rebinding_ratio, stiffness_ratio, law
        In place of ``cluster``, these go to :func:`two_populations`, which **pairs** ``law``
        **with the paper's unit slip bond**. The default is 200 sites, and ratios of 1.
    method, workers
        As for :func:`critical_force_map`.

    Examples
    --------
    >>> bl.critical_force_curve([0.1, 0.5, 0.9]).enhancement.round(2)
    array([1.11, 2.  , 1.11])
    """
    shares = check.vector("fractions", fractions, at_most=1)
    check_method(method)
    workers = check_workers(workers)
    ratios = {"rebinding_ratio": rebinding_ratio, "stiffness_ratio": stiffness_ratio}
    cluster = _pair(cluster, sites=sites, law=law, **ratios)
    total, k = sum(p.sites for p in cluster.populations), Parameters.of(cluster).stiffness[:1]
    # Both laws are checked as if they had sites, even if the user's cluster gives one of them none.
    halves = cluster.replace(0, sites=total / 2).replace(1, sites=total / 2)
    rows = Curves.of(halves).take(np.zeros(shares.size, int))
    rows.sites[:] = total * np.array([shares, 1 - shares])
    force, ratio = _in_batches(rows, checked_peaks(rows), k, method, workers)[:, :, 0]
    return CriticalForceCurve(shares, force, ratio)
