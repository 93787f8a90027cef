"""Critical forces, the order of rupture, and the parameters that make a cluster strongest."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import brentq

from .. import _checks as check
from .._checks import Floats, Ints
from .._public import Public
from .._work import warn
from ..model.cluster import Cluster, population_label, two_populations
from ..model.laws import Law, Slip
from ..model.odd_laws import plateau
from ..model.survey import LARGEST
from .curve import Curves
from .peaks import Peaks, exact_loads, own_loads, own_peaks, step_loads

Method: TypeAlias = Literal["exact", "stepwise"]

_BRACKETS = 8, 64, 600  # for the log of a ratio: the usual range first, and at last a double's


@dataclass(frozen=True, eq=False)
class CriticalPoints(metaclass=Public):
    """Where each population, alone, would fail. All arrays are ``[population]``.

    Attributes
    ----------
    force
        Its own critical force.
    bonds
        Its closed bonds under that force.
    extension
        Their extension.
    """

    force: Floats
    bonds: Floats
    extension: Floats


@dataclass(frozen=True, eq=False)
class RuptureSteps(metaclass=Public):
    """The populations in the order in which they give way. All arrays are ``[step]``.

    Attributes
    ----------
    population
        Index in the cluster of the population that gives way.
    extension
        Its own critical extension.
    force
        The load at that extension on all that had not yet given way. A step whose load is below
        an earlier step's follows at once.
    """

    population: Ints
    extension: Floats
    force: Floats


def check_method(method: str) -> None:
    if not isinstance(method, str):
        raise TypeError(f"method={method!r} is not text; give 'exact' or 'stepwise'")
    if method not in ("exact", "stepwise"):
        raise ValueError(f"method={method!r} is unknown; give 'exact' or 'stepwise'")


def checked_peaks(curves: Curves) -> Peaks:
    """Each population's own peaks, with a warning where a table's end makes them infinite."""
    peaks = own_peaks(curves)
    for law, loads in zip(curves.surveys, own_loads(curves, peaks), strict=True):
        if loads.max() == math.inf and plateau(law) < math.inf:
            warn(
                f"the law of {law.owner} levels off beyond force {plateau(law):.4g}, so its bonds "
                "never weaken and the critical force is inf; if it is a table, extend it, or "
                "return inf beyond its end (right=np.inf in np.interp)"
            )
    return peaks


def strengths(curves: Curves, peaks: Peaks, method: Method) -> tuple[Floats, Floats]:
    """Critical force and enhancement of each cluster; the second is NaN for 0/0 and inf/inf."""
    if method == "exact":
        force = exact_loads(curves, peaks)
    else:
        force = step_loads(curves, peaks).max(axis=0)
    with np.errstate(invalid="ignore"):
        return force, force / own_loads(curves, peaks).max(axis=0)


def _strength(cluster: Cluster, method: Method) -> tuple[float, float]:
    check_method(method)
    curves = Curves.of(cluster)
    force, ratio = strengths(curves, checked_peaks(curves), method)
    return force.item(), ratio.item()


def critical_force(cluster: Cluster, *, method: Method = "exact") -> float:
    r"""Largest load that the cluster holds in mean field, in the laws' unit of force.

    Every steady state lies on the curve :math:`F(x) = \sum_i k_i x\, n_i(x)`.

    Parameters
    ----------
    cluster
        Any cluster. Without rebinding the result is 0; with a law that never weakens it is inf,
        and a warning says so if the law levels off.
    method
        ``"exact"`` is the largest :math:`F(x)` at which the steady state is linearly stable.
        ``"stepwise"`` is the paper's recipe, the largest load in :func:`rupture_steps`.
        For slip bonds it is a lower bound on the exact value.

    Examples
    --------
    >>> print(f"{bl.critical_force(bl.two_populations()):.2f}")
    55.69
    """
    return _strength(cluster, method)[0]


def enhancement(cluster: Cluster, *, method: Method = "exact") -> float:
    r"""Stability enhancement :math:`\chi = f^c / \max_i f^c_i`, a pure number.

    It compares :func:`critical_force` with the strongest population's own.

    Examples
    --------
    >>> print(f"{bl.enhancement(bl.two_populations(fraction=0.5)):.2f}")
    2.00
    """
    force, ratio = _strength(cluster, method)
    if math.isnan(ratio):
        raise ValueError(
            f"cluster has a critical force of {force:g}, so its enhancement is undefined; "
            "it needs an on_rate above 0 and laws that weaken under force"
        )
    return ratio


def critical_points(cluster: Cluster) -> CriticalPoints:
    r"""Each population's own critical force, bonds and extension, as :class:`CriticalPoints`.

    For slip bonds, with :math:`W = W(\gamma' / e)` the Lambert function,
    :math:`f^c = N f_d W` and :math:`n^c = N W / (1 + W)`.

    Examples
    --------
    >>> bl.critical_points(bl.two_populations()).force.round(2)
    array([16.71, 38.99])
    """
    curves = Curves.of(cluster)
    peaks = checked_peaks(curves)
    forces = peaks.force.clip(max=LARGEST)
    closed = [curves.closed(i, curves.log_off(i, force)) for i, force in enumerate(forces)]
    columns = own_loads(curves, peaks), curves.sites * closed, peaks.force / curves.stiffness
    return CriticalPoints(*(column[:, 0] for column in columns))


def rupture_steps(cluster: Cluster) -> RuptureSteps:
    """The :class:`RuptureSteps` of a cluster under a slowly rising load, by the paper's recipe.

    A population gives way at its own critical extension, and then carries nothing.
    Populations without sites or without rebinding hold no steady load and are left out.

    Examples
    --------
    >>> steps = bl.rupture_steps(bl.two_populations(stiffness_ratio=10))
    >>> steps.population, steps.force.round(1)
    (array([0, 1]), array([25.1, 39. ]))
    """
    curves = Curves.of(cluster)
    peaks = checked_peaks(curves)
    loads, x = step_loads(curves, peaks)[:, 0], (peaks.force / curves.stiffness)[:, 0]
    order = np.argsort(x, kind="stable")
    order = order[loads[order] > 0]
    return RuptureSteps(order, x[order], loads[order])


def _finite_peaks(curves: Curves) -> Peaks:
    """Each population's own peaks, or an error if one of them has none."""
    peaks = own_peaks(curves)
    if (endless := np.flatnonzero(np.isinf(peaks.force).any(axis=1))).size:
        raise ValueError(
            f"the law of {curves.surveys[endless[0]].owner} never weakens, so there is no "
            "optimum; give it a slip pathway"
        )
    return peaks


def optimal_stiffnesses(cluster: Cluster) -> Floats:
    r"""Stiffnesses ``[population]`` at which all populations reach their own limits together.

    They are :math:`k_i \propto f^c_i / n^c_i`, scaled so that the last population keeps its
    own. The steady curve then peaks at :math:`\sum_i f^c_i`, the most that it can.

    Examples
    --------
    >>> bl.optimal_stiffnesses(bl.two_populations(rebinding_ratio=5)).round(2)
    array([1.42, 1.  ])
    """
    forces = _finite_peaks(Curves.of(cluster)).force[:, 0]
    return forces / forces[-1] * cluster.populations[-1].stiffness


def optimal_fractions(cluster: Cluster) -> Floats:
    r"""Shares of the sites ``[population]`` that make all own critical forces equal.

    They are :math:`\rho_i \propto N_i / f^c_i`. With :func:`optimal_stiffnesses`, :math:`m`
    populations then have the greatest enhancement, :math:`m`.

    Examples
    --------
    >>> bl.optimal_fractions(bl.two_populations(rebinding_ratio=5)).round(2)
    array([0.25, 0.75])
    """
    forces = _finite_peaks(Curves.of(cluster)).load[:, 0]
    if not forces.all():
        raise ValueError(
            f"{population_label(cluster, int(forces.argmin()))} holds no load, so no fraction "
            "balances it; give it an on_rate above 0"
        )
    return 1 / forces / (1 / forces).sum()


def optimal_rebinding_ratio(fraction: float, *, law: Law = Slip()) -> float:
    """Rebinding ratio at which :func:`two_populations` can reach an enhancement of 2.

    It solves :math:`f^c_1 = f^c_2`. ``fraction`` and ``law`` are the first population's.

    Examples
    --------
    >>> print(f"{bl.optimal_rebinding_ratio(0.3):.2f}")
    3.38
    """
    fraction = check.number("fraction", fraction, at_most=1)
    curves = Curves.of(two_populations(law=law))

    def imbalance(log_ratio: float) -> float:
        trial = replace(curves, log_on=np.array([[log_ratio], [0.0]]))
        first, second = _finite_peaks(trial).load[:, 0]
        return fraction * first - (1 - fraction) * second

    for reach in _BRACKETS:
        if imbalance(-reach) < 0 < imbalance(reach):
            return math.exp(brentq(imbalance, -reach, reach, xtol=np.finfo(float).eps))
    raise ValueError(
        f"fraction={fraction:g} is so lopsided that no rebinding ratio balances the populations; "
        "give one farther from 0 and 1"
    )
