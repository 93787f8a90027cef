"""Mean-field steady states and their stability."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Bools, Floats
from .._public import Public
from ..model.cluster import Cluster, check_cluster, log_off_rate
from ..model.laws import LOG_NEVER
from ..model.odd_laws import check_felt
from ..model.rules import shared_extension, total_stiffness
from ..model.survey import JUMP_WIDTH, LARGEST, SMALLEST, survey
from .curve import Curves, crossings
from .peaks import own_peaks

_GAP = 1e-6  # if the load changes by a larger share across a root, the curve jumps there


@dataclass(frozen=True, eq=False)
class SteadyStates(metaclass=Public):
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


def _states(curves: Curves, x: Floats, bonds: Floats) -> SteadyStates:
    return SteadyStates(x, x * total_stiffness(curves.stiffness, bonds), bonds.T, curves.stable(x))


def steady_curve(cluster: Cluster, extensions: ArrayLike) -> SteadyStates:
    r"""The :class:`SteadyStates` at a list of extensions (force divided by stiffness).

    Population :math:`i` rests at
    :math:`n_i = N_i \gamma_i / [\gamma_i + \kappa_i(k_i x)]`,
    and the load is :math:`F(x) = \sum_i k_i x\, n_i`.

    Examples
    --------
    >>> bl.steady_curve(bl.two_populations(), [0.5, 1, 3]).force.round(1)
    array([37.8, 53.8, 28.5])
    """
    check_cluster(cluster)
    x = check.vector("extensions", extensions)
    forces = [p.stiffness * x for p in cluster.populations]
    surveys = [survey(cluster, i, f.min() / 2, 2 * f.max()) for i, f in enumerate(forces)]
    curves = Curves.of(cluster, surveys)
    bonds = np.zeros((len(forces), x.size))
    for i in curves.present:  # from the law itself, as a survey is only a fit
        log_off = np.maximum(log_off_rate(cluster, i, forces[i]), LOG_NEVER)
        bonds[i] = curves.sites[i] * curves.closed(i, log_off)
    return _states(curves, x, bonds)


def _roots(curves: Curves, force: float) -> Floats:
    """The extensions at which the steady curve passes a load, in rising order."""
    own_peaks(curves)  # this raises an error if a law fails where it matters
    # No state is less extended than the fully bound one.
    least = shared_extension(force, curves.stiffness, curves.sites) / 2
    most = LARGEST / curves.stiffness.max(axis=0)
    points = np.union1d(curves.grid(), [least, most])
    points = points[points >= least]
    # With its turning points among them, F is monotonic from each point to the next.
    turns = crossings(lambda x: curves.feedback(x)[1].sum(axis=-1) < 1, points)
    return np.unique(crossings(lambda x: curves.load(x) >= force, np.union1d(points, turns)))


def steady_states(cluster: Cluster, force: float) -> SteadyStates:
    """All attached :class:`SteadyStates` under a load: the roots of F(x) = force, by rising x.

    Above the highest point of :func:`steady_curve` there are none, and the arrays are empty.

    Examples
    --------
    >>> states = bl.steady_states(bl.two_populations(), 50)
    >>> states.extension.round(2), states.stable
    (array([0.81, 1.87]), array([ True, False]))
    """
    curves, force = Curves.of(cluster), check.number("force", force)
    if force and curves.holds.any():
        x = _roots(curves, force)
    else:  # without load there is one state, and without rebinding there is none
        x = np.zeros(int(curves.holds.any()))
        for i in curves.present:
            check_felt(curves.surveys[i], 0, SMALLEST)
    # Where an off-rate jumps up, the curve drops past the load, and no state carries it. Where
    # one jumps down, the bonds settle on the jump itself, in numbers between its two sides.
    before, after = x * (1 - 4 * JUMP_WIDTH), x * (1 + 4 * JUMP_WIDTH)
    gap = curves.load(after) - curves.load(before)
    missing = force - curves.load(before)
    share = np.divide(missing, gap, out=np.full(x.size, 0.5), where=gap > _GAP * force)
    bonds = (1 - share) * curves.bonds(before) + share * curves.bonds(after)
    real = gap >= -_GAP * force
    return _states(curves, x[real], bonds[:, real])
