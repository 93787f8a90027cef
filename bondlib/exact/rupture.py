"""The load at which a cluster detaches under a steady ramp: its mean, and its distribution."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work import Workers, check_workers, sweep, warn
from ..model.cluster import Cluster
from ..model.lattice import Initial, Start, check_initial, log_distribution
from ..model.loads import Ramp
from .evolution.means import log_mean_time
from .evolution.stepping import check_cost
from .lifetimes import log_lifetime

_SUDDEN = 1e-6  # a step that takes less than this share of the time so far is at a jump of survival
_UNSEEN = 1e-3  # the density may leave out this share of the ruptures without a warning
_TAIL = 1e-6  # the default forces leave out this share of the ruptures on either side
_EVEN_FORCES = 201  # evenly spaced default forces; three in each of the solver's steps are added


def _mean_force(cluster: Cluster, start: Start, rate: float) -> float:
    return math.exp(math.log(rate) + log_lifetime(cluster, start, Ramp(rate)))


def rupture_force(
    cluster: Cluster, loading_rate: ArrayLike, *, initial: Initial = None, workers: Workers = 1
) -> Floats:
    r"""Mean load at which the last bond opens under a ramp from 0, to a relative error of 1e-5.

    With :math:`F = r t` and the survival :math:`S(t)`, it is :math:`r \int_0^\infty S(t)\,dt`.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    loading_rate
        :math:`r` (force/time), above 0: one value, or an array of any shape.
    initial, workers
        As for :func:`lifetime`. The workers share the loading rates.

    Returns
    -------
    float or array
        Shaped like ``loading_rate``.

    Examples
    --------
    >>> bl.rupture_force(bl.two_populations(10), [0.1, 10, 1000]).round(1)
    array([ 1.5,  7.4, 33.8])
    """
    task = partial(_mean_force, cluster, check_initial(cluster, initial))
    rates = check.array("loading_rate", loading_rate, positive=True)
    workers = check_workers(workers)
    check_cost(cluster, passes=rates.size, count=1)
    forces = sweep("rupture forces", task, rates.ravel().tolist(), workers)
    return np.reshape(forces, rates.shape)[()]


@dataclass(frozen=True, eq=False)
class RuptureForces(metaclass=Public):
    """The distribution of the load at which a cluster detaches under one ramp.

    Attributes
    ----------
    forces
        The loads that were asked for, or by default rising ones, ``[force]``.
    density
        Probability of rupture per unit of force at each, ``[force]``.
    survival
        Probability of being still attached at each, ``[force]``.
    mean
        The mean rupture force.
    """

    forces: Floats
    density: Floats
    survival: Floats
    mean: float


def rupture_force_distribution(
    cluster: Cluster,
    loading_rate: float,
    forces: ArrayLike | None = None,
    *,
    initial: Initial = None,
) -> RuptureForces:
    r"""Distribution :math:`-dS/dF` of the rupture force, under a ramp from 0.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    loading_rate
        One rate (force/time), above 0.
    forces
        The loads at which to give it. By default they span all but a millionth of the ruptures
        on either side, and lie closer together where the density changes quickly.
    initial
        As for :func:`lifetime`.

    Returns
    -------
    :class:`RuptureForces`
        The survival is right to 1e-6, and the density to about 1e-4 of its peak. Where a law ends
        in an infinite rate, the survival can jump. The density leaves that out, with a warning.

    Examples
    --------
    >>> cluster = bl.two_populations(10)
    >>> bl.rupture_force_distribution(cluster, 10, [5, 10, 15]).density.round(3)
    array([0.065, 0.049, 0.   ])
    """
    start = check_initial(cluster, initial)
    rate = check.number("loading_rate", loading_rate, positive=True)
    grid = None if forces is None else check.vector("forces", forces)
    p = np.exp(log_distribution(cluster, start)).ravel()
    p[0] = 0.0  # what has detached at the start does not rupture
    if not p.any():
        raise ValueError("initial has no closed bond, so nothing can rupture; give a bound state")
    curve: list[Floats] = []
    log_mean = log_mean_time(cluster, p, Ramp(rate), curve=curve)
    time, alive, slope = np.transpose([(0.0, p.sum(), curve[0][2]), *curve])

    # Interpolate between the solver's steps. Time counts as a share of the last step's.
    top, share = rate * time[-1], time / time[-1]
    spline = CubicHermiteSpline(share, alive, slope * time[-1])
    smooth = np.diff(share) > _SUDDEN * share[1:]
    sudden = -np.diff(alive)[~smooth].sum()
    if sudden > _UNSEEN:
        warn(
            f"{sudden:.2%} of the clusters break just where a law jumps or ends; the survival "
            "shows these ruptures, but the density leaves them out"
        )
    if grid is None:
        falling = np.minimum.accumulate(alive)
        low, high = np.interp([alive[0] - _TAIL, _TAIL], falling[::-1], share[::-1])
        within = np.linspace(share[:-1], share[1:], 3, endpoint=False)[:, smooth]
        grid = top * np.union1d(np.linspace(low, high, _EVEN_FORCES), within.clip(low, high))
    at = np.minimum(grid / top, 1)
    in_smooth_step = np.append(smooth, False)[np.searchsorted(share, at, side="right") - 1]
    density = np.where(in_smooth_step, -spline(at, 1) / top, 0).clip(0)
    survival = np.where(at < 1, spline(at), 0).clip(0, 1)
    return RuptureForces(grid, density, survival, rate * math.exp(log_mean))
