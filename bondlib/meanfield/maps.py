"""Critical force and enhancement of the paper's cluster, swept over its parameters."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work.limits import check_memory
from .._work.pools import Workers, check_workers, sweep
from ..model.cluster import two_populations
from ..model.laws import Law, Slip
from .critical import Method, check_method, checked_peaks, strengths
from .curve import Curves, log_of
from .peaks import Peaks

# So many clusters fit in the processor's cache, and leave Python a small share of the time.
_CLUSTERS_PER_TASK = 10_000


@dataclass(frozen=True, eq=False)
class CriticalForceMap(metaclass=Public):
    """Strength of the paper's cluster over two ratios.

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
    """Strength of the paper's cluster over the first population's share of the sites.

    Attributes
    ----------
    fractions, critical_force, enhancement
        ``[fraction]``. An enhancement of 0/0 or inf/inf is NaN.
    """

    fractions: Floats
    critical_force: Floats
    enhancement: Floats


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
    sites: float = 200,
    fraction: float = 0.3,
    law: Law = Slip(),
    method: Method = "exact",
    workers: Workers = 1,
) -> CriticalForceMap:
    """:func:`critical_force` and :func:`enhancement` of :func:`two_populations` on a grid.

    The first two arguments are flat lists of ratios. ``workers`` is a thread count or a
    ``concurrent.futures.Executor``. Forces are in units of the second population's force scale.
    Returns a :class:`CriticalForceMap`.

    Examples
    --------
    >>> bl.critical_force_map([0.2, 1, 5], [1, 10]).critical_force.round(1)
    array([[ 46. ,  55.7,  39.8],
           [ 69.4, 103.1,  94.2]])
    """
    k = check.vector("stiffness_ratios", stiffness_ratios, positive=True)
    g = check.vector("rebinding_ratios", rebinding_ratios)
    check_method(method)
    workers = check_workers(workers)
    check_memory(
        f"a map of {k.size} stiffness_ratios by {g.size} rebinding_ratios",
        48 * k.size * g.size + 400 * k.size,  # the results, and the work on one row
        "use a coarser grid",
    )
    rows = Curves.of(two_populations(sites, fraction, law=law)).take(np.zeros(g.size, int))
    rows.log_on[0] = log_of(g)
    peaks = checked_peaks(rows)  # a population's own peak does not depend on its stiffness
    force, ratio = _in_batches(rows, peaks, k, method, workers)
    return CriticalForceMap(k, g, force, ratio, peaks.force[0] / peaks.force[1])


def critical_force_curve(
    fractions: ArrayLike,
    *,
    sites: float = 200,
    rebinding_ratio: float = 1.0,
    stiffness_ratio: float = 1.0,
    law: Law = Slip(),
    method: Method = "exact",
    workers: Workers = 1,
) -> CriticalForceCurve:
    """:func:`critical_force` and :func:`enhancement` of :func:`two_populations` by fraction.

    ``fractions`` is a flat list of values from 0 to 1. Otherwise as :func:`critical_force_map`.
    Returns a :class:`CriticalForceCurve`.

    Examples
    --------
    >>> bl.critical_force_curve([0.1, 0.5, 0.9]).enhancement.round(2)
    array([1.11, 2.  , 1.11])
    """
    shares = check.vector("fractions", fractions, at_most=1)
    check_method(method)
    workers = check_workers(workers)
    k = np.array([check.number("stiffness_ratio", stiffness_ratio, positive=True)])
    cluster = two_populations(sites, 0.5, rebinding_ratio=rebinding_ratio, law=law)
    rows = Curves.of(cluster).take(np.zeros(shares.size, int))
    rows.sites[:] = rows.sites.sum(axis=0) * np.array([shares, 1 - shares])
    force, ratio = _in_batches(rows, checked_peaks(rows), k, method, workers)[:, :, 0]
    return CriticalForceCurve(shares, force, ratio)
