"""Maxima of the steady curve F(x): each population's own, and the cluster's by both methods."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats, Ints
from ..model.odd_laws import check_felt
from ..model.survey import LARGEST, SMALLEST
from .curve import Curves, close_in
from .search import BEST_LOAD, BEST_X, FIRST_X, LAST_X, LOG_ON, SITES, STIFFNESS, STOP_X, march

_LOG_SLOW = 40.0  # a log on-rate this far below every log off-rate is as good as no rebinding
JUST_BEFORE = 1 - 1e-5  # a peak's stability is tested here, where the curve clearly still rises
_JUST_PAST = 1 + 1e-9  # a search may have stopped because the law fails from there on
_MOST_POINTS = 250_000  # cells of the surveys, times clusters, to test for stability at once


class Peaks(NamedTuple):
    """The curve of one site of each population alone. Arrays are [population, cluster]."""

    force: Floats  # on one bond, at the highest peak; inf if the bonds never weaken
    load: Floats  # on one site, at that peak
    first: Floats  # the force on one bond at the first peak
    last: Floats  # and at the last

    def take(self, which: Ints) -> "Peaks":
        return Peaks(*(values.take(which, axis=1) for values in self))


def own_peaks(curves: Curves) -> Peaks:
    """Each population's own peaks. Raises if its law fails before its bonds are gone."""
    peaks = np.empty((4, *curves.sites.shape))
    for i, law in enumerate(curves.surveys):
        log_on, index = np.unique(curves.log_on[i], return_inverse=True)
        # Without rebinding the curve is 0; its peak is taken in the limit of slow rebinding.
        log_on = np.where(log_on > -np.inf, log_on, np.fmin.reduce(law.logs) - _LOG_SLOW)
        # For each on-rate, a cluster of one site. Its stiffness is 1, so extensions are forces.
        alone = np.zeros((log_on.size, len(curves.sites), 3))
        alone[:, i, SITES], alone[:, i, LOG_ON], alone[:, i, STIFFNESS] = 1, log_on, 1
        found = np.zeros((5, log_on.size))
        found[FIRST_X], found[STOP_X] = SMALLEST, LARGEST / 2
        march(curves.table, alone, found, explore=True)
        check_felt(law, 0, found[STOP_X].max() * _JUST_PAST)
        peaks[:, i] = found[[BEST_X, BEST_LOAD, FIRST_X, LAST_X]][:, index]
    force, load, first, last = peaks
    return Peaks(force, np.where(curves.log_on > -np.inf, load, 0.0), first, last)


def own_loads(curves: Curves, peaks: Peaks) -> Floats:
    """Each population's own critical force, [population, cluster]."""
    return np.where(curves.sites > 0, peaks.load, 0.0) * curves.sites


def step_loads(curves: Curves, peaks: Peaks) -> Floats:
    """Load at each population's own peak, on those not yet dropped, [population, cluster]."""
    ends = peaks.force / curves.stiffness
    x = np.where(np.isfinite(ends), ends, 0.0)
    loads = np.zeros(x.shape)
    for i in curves.present:
        force = curves.stiffness[i] * np.where(x <= ends[i], x, 0.0)
        loads += force * curves.sites[i] * curves.closed(i, curves.log_off(i, force))
    return np.where(curves.holds, np.where(np.isfinite(ends), loads, np.inf), 0.0)


def span_of_peaks(curves: Curves, peaks: Peaks) -> tuple[Floats, Floats]:
    """The extensions [cluster] up to which each curve only rises, and from which it only falls."""
    first = np.where(curves.holds, peaks.first / curves.stiffness, LARGEST).min(axis=0)
    return first, np.where(curves.holds, peaks.last / curves.stiffness, 0).max(axis=0)


def _packed(curves: Curves) -> Floats:
    """The clusters as ``march`` takes them."""
    return np.transpose([curves.sites * curves.holds, curves.log_on, curves.stiffness]).copy()


def all_peaks(curves: Curves, first: float, last: float) -> Floats:
    """The extension of every peak of one cluster's curve, within its span."""
    tops, start, cluster = [], first * JUST_BEFORE, _packed(curves)
    while start < last:
        found = np.zeros((5, 1))
        found[FIRST_X], found[STOP_X] = start, last / JUST_BEFORE
        march(curves.table, cluster, found, explore=True)
        if found[FIRST_X, 0] > start:
            tops.append(found[FIRST_X, 0])
            start = tops[-1] / JUST_BEFORE
        else:  # the march found no peak, but may have stopped at the bottom of a deep dip
            start = found[STOP_X, 0]
    return np.array(tops)


def _highest_stable(curves: Curves, last: Floats) -> Floats:
    """The largest load on any stable stretch of each curve, up to its last peak."""
    # The grids of all clusters go into one flat list of points, each with its own cluster.
    grid = curves.grid().T
    cluster, point = np.nonzero(grid[:, :-1] <= last[:, None])
    x, points = grid[cluster, point + 1], curves.take(cluster)
    stable = points.stable(x)
    load = np.zeros(last.size)
    np.maximum.at(load, cluster, np.where(stable, points.load(x), 0))
    # Where a stable point is followed by an unstable one, find the end of the stretch between.
    i = np.flatnonzero(stable[:-1] & ~stable[1:] & (np.diff(cluster) == 0))
    ends = points.take(i)
    last_stable, _ = close_in(ends.stable, x[i], x[i + 1])
    np.maximum.at(load, cluster[i], ends.load(last_stable))
    return load


def exact_loads(curves: Curves, peaks: Peaks) -> Floats:
    """Largest load with a linearly stable steady state, [cluster]."""
    own = own_loads(curves, peaks)
    # The strongest population's own peak is a first lower bound.
    best = own.max(axis=0)
    x = np.where(own == best, peaks.force / curves.stiffness, 0).max(axis=0)
    first, last = span_of_peaks(curves, peaks)
    last[best == np.inf] = 0  # there is nothing to search for
    found = np.array([x, best, first, last, last])  # in the order of ``march``'s rows
    march(curves.table, _packed(curves), found, explore=False)
    x, load = found[BEST_X], found[BEST_LOAD]
    # Only a rate that falls with force can make a rising stretch unstable.
    doubtful = np.flatnonzero((last > 0) & curves.catches(x))
    if doubtful.size:
        _, oscillates = curves.take(doubtful).instabilities(x[doubtful] * JUST_BEFORE)
        unstable = doubtful[oscillates]
        size = 1 + _MOST_POINTS // curves.table.edges.size
        for start in range(0, unstable.size, size):
            part = unstable[start : start + size]
            load[part] = _highest_stable(curves.take(part), last[part])
    return load
