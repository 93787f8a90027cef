"""Maxima of the steady curve F(x): each population's own, and the cluster's by both methods."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats, Ints
from ..model.survey import LARGEST, SMALLEST
from .curve import Curves, close_in
from .search import march

_SLOW = 40.0  # an on-rate this many e-folds below every off-rate is 0 but for rounding
_JUST_BEFORE = 1 - 1e-5  # a peak's stability is tested here, where the curve clearly still rises
_MOST_POINTS = 1_000_000  # tested for stability at once


class Peaks(NamedTuple):
    """The curve of one site of each population alone. Arrays are [population, cluster]."""

    force: Floats  # on one bond, at the highest peak; inf if the bonds never weaken
    load: Floats  # there
    first: Floats  # forces at the first peak and the last
    last: Floats

    def take(self, which: Ints) -> "Peaks":
        return Peaks(*(values.take(which, axis=1) for values in self))


def own_peaks(curves: Curves) -> Peaks:
    """Each population's own peaks. Raises if its law fails before its bonds are gone."""
    peaks = np.empty((4, *curves.sites.shape))
    for i, law in enumerate(curves.surveys):
        log_on, index = np.unique(curves.log_on[i], return_inverse=True)
        # Without rebinding the curve is 0; its peak is taken in the limit of slow rebinding.
        log_on = np.where(log_on > -np.inf, log_on, np.fmin.reduce(law.logs) - _SLOW)
        alone = np.zeros((log_on.size, len(curves.sites), 3))
        alone[:, i], alone[:, i, 1] = 1, log_on
        found = np.outer([0, 0, SMALLEST, 0, LARGEST / 2], np.ones(log_on.size))
        march(curves.table, alone, True, found)
        law.check(0, found[4].max() * (1 + 1e-9))  # just past the stop, which may be the fault
        peaks[:, i] = found[:4, index]
    peaks[1, curves.log_on == -np.inf] = 0
    return Peaks(*peaks)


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
        loads += force * curves.sites[i] * curves.closed(i, force)
    return np.where(curves.holds, np.where(np.isfinite(ends), loads, np.inf), 0.0)


def _highest_stable(curves: Curves, last: Floats) -> Floats:
    """The largest load on any stable stretch of each curve, up to its last peak."""
    grid = curves.grid().T
    column, point = np.nonzero(grid[:, :-1] <= last[:, None])
    x, points = grid[column, point + 1], curves.take(column)
    stable = points.stable(x)
    i = np.flatnonzero(stable[:-1] & ~stable[1:] & (np.diff(column) == 0))
    ends, load = points.take(i), np.zeros(last.size)
    np.maximum.at(load, column, np.where(stable, points.load(x), 0))
    np.maximum.at(load, column[i], ends.load(close_in(ends.stable, x[i], x[i + 1])[0]))
    return load


def exact_loads(curves: Curves, peaks: Peaks) -> Floats:
    """Largest load with a linearly stable steady state, [cluster]."""
    own, k, holds = own_loads(curves, peaks), curves.stiffness, curves.holds
    best = own.max(axis=0)
    # The curve rises until the first population peaks, and falls once the last one has.
    x = np.where(own == best, peaks.force / k, 0).max(axis=0)
    first = np.where(holds, peaks.first / k, LARGEST).min(axis=0)
    last = np.where(holds & (best < np.inf), peaks.last / k, 0).max(axis=0)
    found = np.array([x, best, first, last, last])
    clusters = np.transpose([curves.sites * holds, curves.log_on, k]).copy()
    march(curves.table, clusters, False, found)
    x, load = found[:2]
    # Only a rate that falls with force can make a rising stretch unstable.
    if last.any() and any((curves.surveys[i].trend < 0).any() for i in curves.present):
        peaked = np.flatnonzero(last)
        early = peaked[curves.take(peaked).instabilities(x[peaked] * _JUST_BEFORE)[1]]
        size = 1 + _MOST_POINTS // curves.table.edges.size // 4
        for part in (early[start : start + size] for start in range(0, early.size, size)):
            load[part] = _highest_stable(curves.take(part), last[part])
    return load
