"""Maxima of the steady curve F(x): each population's own, and the cluster's by both methods."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import wrightomega

from .._checks import Floats, Ints
from ..model.cluster import Cluster, force_sensitivity, log_off_rate
from ..model.laws import pathways_of
from ..model.survey import law_span
from .curve import Curves

# Where to sample F(x) around a built-in law's own peak: fractions of the peak's force, then
# distances past it in units of the slip pathway's force scale.
_BEFORE = np.array([0.4, 0.6, 0.75, 0.85, 0.93])
_PAST = np.array([0, 0.1, 0.22, 0.36, 0.52, 0.7, 0.9, 1.15, 1.45, 1.8, 2.2, 2.7, 3.4, 4.5, 6.5])
_ZOOM = np.array([0, -1, 1, -2, 2])[:, None] / 3


def zoom_in(function: Callable[[Floats], Floats], x: Floats, width: Floats, rounds: int) -> Floats:
    """Move each x to the maximum within a factor exp(width), by ever finer grids.

    Unlike a parabolic search, this needs no smoothness, and takes every cluster in one sweep.
    """
    columns = np.arange(x.size)
    for _ in range(rounds):
        trials = x * np.exp(_ZOOM * width)
        x, width = trials[function(trials).argmax(axis=0), columns], width / 3
    return x


def _vertex(function: Callable[[Floats], Floats], x: Floats, width: Floats) -> Floats:
    """Finish the search for a smooth peak with a parabola through three points."""
    left, middle, right = function(x * np.exp(np.outer([-1, 0, 1], width)))
    bend = np.maximum(2 * middle - left - right, 1e-15 * middle)
    return x * np.exp(width * ((right - left) / (2 * bend)).clip(-1, 1))


def local_maxima(grid: Floats, values: Floats, twins: int) -> tuple[Floats, Floats, Ints]:
    """Position, logarithmic half-width and column of each peak in values [point, column].

    Up to ``twins`` points of the grid may coincide.
    """
    middle = values[1:-1]
    row, column = np.nonzero((middle >= values[:-2]) & (middle > values[2:]))
    x = grid[row + 1, column]
    left = grid[np.maximum(row + 1 - twins, 0), column]
    right = grid[np.minimum(row + 1 + twins, len(grid) - 1), column]
    return x, np.log(np.maximum(x / left, right / x)).clip(max=0.5), column


def _highest(curves: Curves, grid: Floats, smooth: bool) -> tuple[Floats, Floats]:
    """Extension and load of the highest point of each curve."""
    values = curves.load(grid)
    x, width, column = local_maxima(grid, values, len(curves.present))
    extension, load = grid[-1].copy(), values[-1].copy()  # for a curve that only levels off
    if x.size:
        height = curves.take(column).load
        if smooth:
            x = zoom_in(height, x, width, 3)
            for narrowing in (27, 300):
                x = _vertex(height, x, width / narrowing)
        else:
            x = zoom_in(height, x, width, 30)
        peak = height(x)
        np.maximum.at(load, column, peak)
        wins = peak == load[column]
        extension[column[wins]] = x[wins]
    return extension, load


def _alone(cluster: Cluster, i: int, on_rate: Floats) -> Curves:
    """One site of population i, of stiffness 1, at each on-rate."""
    sites = np.zeros((len(cluster.populations), on_rate.size))
    sites[i] = 1
    return Curves(cluster, sites, sites * on_rate, np.ones_like(sites))


def _own_peak(cluster: Cluster, i: int, on_rate: Floats) -> Floats:
    """Force on one bond at which population i alone carries most; inf if it never weakens."""
    pathways = pathways_of(cluster.populations[i].law)
    log_on = _alone(cluster, i, on_rate).log_on[i]

    def excess(force: Floats, log_on: Floats) -> Floats:
        """Negative while the load rises with force."""
        opened = np.exp(-np.logaddexp(0, log_on - log_off_rate(cluster, i, force)))
        return opened * force_sensitivity(cluster, i, force) - 1

    if pathways is not None:
        log_slip, slope = pathways[0]
        if slope < 0:
            return np.full(on_rate.shape, np.inf)
        if len(pathways) == 1:
            return (1 + wrightomega(log_on - log_slip - 1)) / slope  # W(gamma / e)
        beyond = 3 + np.maximum(np.logaddexp(log_on, pathways[1, 0]) - log_slip, 0)
        return find_root(excess, (0.5 / slope, beyond / slope), args=(log_on,)).x

    span = law_span(cluster, i, on_rate.max())
    if span.unbounded:
        return np.full(on_rate.shape, np.inf)
    # Without rebinding the curve is 0; its peak is taken in the limit of slow rebinding.
    curves = _alone(cluster, i, np.where(on_rate > 0, on_rate, 1e-200))
    force, _ = _highest(curves, np.repeat(span.grid()[:, None], on_rate.size, axis=1), False)
    # Values place a smooth peak to half the digits only; its slope gives the rest.
    root = find_root(excess, (force * (1 - 1e-6), force * (1 + 1e-6)), args=(log_on,))
    return np.where(root.success, root.x, force)


def own_peaks(curves: Curves) -> Floats:
    """Each population's own critical extension, [population, cluster]."""
    extension = np.empty(curves.sites.shape)
    for i, rates in enumerate(curves.on_rate):
        distinct, index = np.unique(rates, return_inverse=True)
        extension[i] = _own_peak(curves.template, i, distinct)[index] / curves.stiffness[i]
    return extension


def own_bonds_and_loads(curves: Curves, peaks: Floats) -> tuple[Floats, Floats]:
    """Each population's bond number and load at its own peak, [population, cluster]."""
    bonds = np.zeros(peaks.shape)
    for i in curves.present:
        force = np.minimum(curves.stiffness[i] * peaks[i], 1e100)
        bonds[i] = curves.sites[i] * curves.closed(i, force) * (curves.on_rate[i] > 0)
    return bonds, np.where(bonds > 0, peaks, 0.0) * curves.stiffness * bonds


def step_loads(curves: Curves, peaks: Floats) -> Floats:
    """Load at each population's own peak, on those not yet dropped, [population, cluster]."""
    holds = (curves.sites > 0) & (curves.on_rate > 0)
    finite = np.isfinite(peaks)
    x = np.where(finite, peaks, 0.0)
    loads = np.zeros(peaks.shape)
    for i in curves.present:
        force = curves.stiffness[i] * np.where(x <= peaks[i], x, 0.0)
        loads += force * curves.sites[i] * curves.closed(i, force)
    return np.where(holds, np.where(finite, loads, np.inf), 0.0)


def _search_grid(curves: Curves, peaks: Floats) -> tuple[Floats, bool]:
    """Extensions that show every peak, and whether the curve is sure to be smooth."""
    grids = []
    for i in curves.present:
        pathways = pathways_of(curves.template.populations[i].law)
        if pathways is None or pathways[0, 1] < 0:
            return curves.fine_grid(), False  # a user's law may have a kink at the peak
        scale = 1 / (pathways[0, 1] * curves.stiffness[i])
        grids += [np.outer(_BEFORE, peaks[i]), peaks[i] + np.outer(_PAST, scale)]
    return np.sort(np.concatenate(grids), axis=0), True


def _highest_stable(curves: Curves) -> Floats:
    """The largest load at the end of a stable stretch, by bisection on stability."""
    grid = curves.fine_grid()
    stable = curves.stable(grid)
    row, column = np.nonzero(stable[:-1] & ~stable[1:])
    low, high, ends = grid[row, column], grid[row + 1, column], curves.take(column)
    for _ in range(45):
        middle = (low + high) / 2
        holds = ends.stable(middle)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    load = np.where(stable, curves.load(grid), 0.0).max(axis=0)
    np.maximum.at(load, column, ends.load(low))
    return load


def exact_loads(curves: Curves, peaks: Floats) -> Floats:
    """Largest load with a linearly stable steady state, [cluster]."""
    result = step_loads(curves, peaks).max(axis=0)
    ordinary = np.flatnonzero((result > 0) & np.isfinite(result))  # 0 and inf stand as they are
    if not ordinary.size:
        return result
    curves, peaks = curves.take(ordinary), peaks.take(ordinary, axis=1)
    x, load = _highest(curves, *_search_grid(curves, peaks))
    if not curves.only_slip and (early := curves.instabilities(x * (1 - 1e-5))[1]).any():
        load[early] = _highest_stable(curves.take(np.flatnonzero(early)))
    result[ordinary] = load
    return result
