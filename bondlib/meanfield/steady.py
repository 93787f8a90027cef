"""Mean-field steady states and their stability."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .. import _checks as check
from .._checks import Bools, Floats
from ..model.cluster import Cluster, shared_extension
from .curve import Curves
from .peaks import local_maxima, zoom_in


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """Steady states of the rate equations.

    Attributes
    ----------
    extension
        The shared extension, ``[state]``.
    force
        The load, ``[state]``.
    bonds
        Closed bonds, ``[state, population]``.
    stable
        Whether every small disturbance dies away, ``[state]``.
    """

    extension: Floats
    force: Floats
    bonds: Floats
    stable: Bools


def _states(curves: Curves, x: Floats) -> SteadyStates:
    if not x.size:
        return SteadyStates(x, x, np.empty((0, len(curves.sites))), np.empty(0, bool))
    return SteadyStates(x, curves.load(x), curves.bonds(x).T, curves.stable(x))


def steady_curve(cluster: Cluster, extensions: ArrayLike) -> SteadyStates:
    r"""The :class:`SteadyStates` at a list of extensions (force divided by stiffness).

    Population :math:`i` rests at
    :math:`n_i = N_i \gamma_i / [\gamma_i + \kappa_i(k_i x)]`,
    and the load is :math:`F(x) = \sum_i k_i x\, n_i`.
    """
    return _states(Curves.of(cluster), check.vector("extensions", extensions))


def _turning_points(curves: Curves, grid: Floats, sign: int) -> Floats:
    def height(x: Floats) -> Floats:
        return sign * curves.load(x)

    x, width, _ = local_maxima(grid, height(grid), len(curves.present))
    return zoom_in(height, x, width, 20) if x.size else x


def steady_states(cluster: Cluster, force: float) -> SteadyStates:
    """All attached :class:`SteadyStates` under a load: the roots of F(x) = force, by rising x.

    Above the highest point of :func:`steady_curve` there are none, and the arrays are empty.
    """
    curves, force = Curves.of(cluster), check.number("force", force)
    if not (curves.sites * curves.on_rate).any():
        return _states(curves, np.empty(0))
    if force == 0:
        return _states(curves, np.zeros(1))

    def excess(x: float) -> float:
        return curves.load(np.array([x])).item() / force - 1

    # With the turning points in the grid, F is monotonic from each point to the next.
    grid = curves.fine_grid()
    least = shared_extension(force, curves.stiffness, curves.sites) / 2
    turns = [_turning_points(curves, grid, sign) for sign in (1, -1)]
    points = np.unique(np.concatenate([least, grid[:, 0], *turns])).tolist()
    while points[-1] < 1e100 and excess(points[-1]) > 0:  # a tiny load meets the far tail
        points.append(2 * points[-1])
    above = curves.load(np.array(points)) >= force
    roots = [
        brentq(excess, points[i], points[i + 1], xtol=1e-300, maxiter=500)
        for i in np.flatnonzero(above[:-1] != above[1:])
    ]
    return _states(curves, np.unique(roots))
