"""The master equation: the probability of every state in time, and averages over it.

The methods that solve it are in ``evolution/``.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from ..model.cluster import Cluster
from ..model.lattice import Initial, check_initial, check_size, lattice_shape, log_distribution
from ..model.loads import Load, Ramp, Schedule, check_load
from .evolution import cycles, krylov
from .evolution.stepping import Observer

_VECTORS = 100  # distributions that a solver holds at one time


def _evolve(
    cluster: Cluster, force: Load, times: Floats, initial: Initial, observe: Observer, outputs: int
) -> Floats:
    """Linear observables [time, output] of the attached states; ``observe`` maps rows to them."""
    shape, load = lattice_shape(cluster), check_load(force)
    # A double has 8 bytes, and the output is held twice.
    check_size(shape, 8 * _VECTORS * math.prod(shape) + 16 * times.size * outputs)
    p = np.exp(log_distribution(cluster, check_initial(cluster, initial))).ravel()
    p[0] = 0.0
    if isinstance(load, Ramp | Schedule):
        result = cycles.under_changing_load(cluster, load, p, times, observe)
    else:
        result = krylov.under_constant_load(cluster, load, p, times, observe)
    return np.maximum(result, 0.0, out=result)  # an error within the tolerance may be negative


@dataclass(frozen=True, eq=False)
class Distribution(metaclass=Public):
    """The solution of the master equation.

    Attributes
    ----------
    times
        The times asked for, ``[time]``.
    probability
        Probability of each state, ``[time, n_1, ..., n_m]``. The empty state holds the
        probability of having detached.
    """

    times: Floats
    probability: Floats


def master_equation(
    cluster: Cluster, force: Load, times: ArrayLike, *, initial: Initial = None
) -> Distribution:
    r"""Probability :math:`P(n, t)` of every state, to an absolute error below 1e-6.

    Solves :math:`\dot P(n) = \sum_{n'} [a(n' \to n) P(n') - a(n \to n') P(n)]`, where
    :math:`a` is the rate of a move. Under a :class:`Schedule` of many steep sweeps, or of
    over 10,000 points, the error can be a few times larger.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    force
        The load: a number, a :class:`Ramp` or a :class:`Schedule`.
    times
        Rising times from 0 on, in the unit of the rates. They may span any number of decades.
    initial
        As for :func:`lifetime`. The default is the fully bound state.

    Returns
    -------
    :class:`Distribution`

    Examples
    --------
    >>> cluster = bl.two_populations(3, 1 / 3)
    >>> bl.master_equation(cluster, 1, [0.5]).probability[0].round(2)
    array([[0.19, 0.16, 0.12],
           [0.08, 0.25, 0.2 ]])
    """
    shape, grid = lattice_shape(cluster), check.time_grid(times)
    p = _evolve(cluster, force, grid, initial, lambda rows: rows, math.prod(shape))
    p[:, 0] = np.maximum(1 - p[:, 1:].sum(axis=1), 0.0)
    return Distribution(grid, np.minimum(p, 1.0, out=p).reshape(-1, *shape))


def survival(cluster: Cluster, force: Load, times: ArrayLike, *, initial: Initial = None) -> Floats:
    """Probability :math:`1 - P(0, t)` of still being attached, shaped like ``times``.

    Arguments and accuracy are those of :func:`master_equation`. Under a constant load, values
    below 1e-30 may be 0; under a changing one, those below 1e-10.

    Examples
    --------
    >>> bl.survival(bl.two_populations(10), 2, [1, 10]).round(3)
    array([0.955, 0.079])
    """
    grid = check.time_grid(times)

    def observe(rows: Floats) -> Floats:
        return rows[:, 1:].sum(axis=1, keepdims=True)

    attached = _evolve(cluster, force, grid, initial, observe, 1)[:, 0]
    # Errors within the tolerance must not make the survival rise, or exceed 1.
    attached = np.minimum.accumulate(np.minimum(attached, 1.0))
    return attached.reshape(np.shape(times))[()]


def mean_bonds(
    cluster: Cluster, force: Load, times: ArrayLike, *, initial: Initial = None
) -> Floats:
    r"""Mean bond numbers :math:`\sum_n n_i P(n, t)`, ``[time, population]``.

    Detached clusters count as 0 bonds. Arguments are those of :func:`master_equation`.

    Examples
    --------
    >>> bl.mean_bonds(bl.two_populations(10), 2, [0, 1]).round(2)
    array([[3.  , 7.  ],
           [1.36, 3.18]])
    """
    shape = lattice_shape(cluster)

    def observe(rows: Floats) -> Floats:
        return rows @ np.indices(shape).reshape(len(shape), -1).T

    return _evolve(cluster, force, check.time_grid(times), initial, observe, len(shape))
