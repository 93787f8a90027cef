"""Critical force and enhancement of the paper's cluster, swept over its parameters."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._work import Workers, check_workers, sweep
from ..model.cluster import two_populations
from ..model.laws import Law, Slip, pathways_of
from .critical import Method, check_method, strengths
from .curve import Curves
from .peaks import own_peaks


@dataclass(frozen=True, eq=False)
class CriticalForceMap:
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
class CriticalForceCurve:
    """Strength of the paper's cluster over the first population's share of the sites.

    Attributes
    ----------
    fractions, critical_force, enhancement
        ``[fraction]``. An enhancement of 0/0 or inf/inf is NaN.
    """

    fractions: Floats
    critical_force: Floats
    enhancement: Floats


def _rows(method: Method, k: Floats, task: tuple[Curves, Floats]) -> Floats:
    """Critical force and enhancement [2, row, stiffness], from each row's cluster at k = 1."""
    rows, bond_forces = task
    row = np.repeat(np.arange(bond_forces.shape[1]), k.size)
    curves = rows.take(row)
    curves.stiffness[0] = np.resize(k, row.size)
    peaks = bond_forces.take(row, axis=1) / curves.stiffness
    return np.reshape(strengths(curves, peaks, method), (2, -1, k.size))


def _sweep(rows: Curves, peaks: Floats, k: Floats, method: Method, workers: Workers) -> Floats:
    """Run ``_rows`` in batches that fit the cache."""
    built_in = pathways_of(rows.template.populations[0].law) is not None
    size = max((5000 if built_in else 250) // k.size, 1)
    parts = np.split(np.arange(peaks.shape[1]), range(size, peaks.shape[1], size))
    tasks = [(rows.take(part), peaks[:, part]) for part in parts]
    return np.hstack(sweep("critical forces", partial(_rows, method, k), tasks, workers))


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
    """
    k = check.vector("stiffness_ratios", stiffness_ratios, positive=True)
    g = check.vector("rebinding_ratios", rebinding_ratios)
    check_method(method)
    workers = check_workers(workers)
    check.fits_in_memory(
        f"a map of {k.size} stiffness_ratios by {g.size} rebinding_ratios",
        48 * k.size * g.size + 40_000 * k.size,
        "use a coarser grid",
    )
    rows = Curves.of(two_populations(sites, fraction, law=law)).take(np.zeros(g.size, int))
    rows.on_rate[0] = g
    bond_forces = own_peaks(rows)  # the same all along a row
    force, ratio = _sweep(rows, bond_forces, k, method, workers)
    return CriticalForceMap(k, g, force, ratio, bond_forces[0] / bond_forces[1])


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
    """
    shares = check.vector("fractions", fractions, at_most=1)
    check_method(method)
    workers = check_workers(workers)
    k = np.array([check.number("stiffness_ratio", stiffness_ratio, positive=True)])
    cluster = two_populations(sites, 0.5, rebinding_ratio=rebinding_ratio, law=law)
    rows = Curves.of(cluster).take(np.zeros(shares.size, int))
    rows.sites[:] = sites * np.array([shares, 1 - shares])
    force, ratio = _sweep(rows, own_peaks(rows), k, method, workers)[:, :, 0]
    return CriticalForceCurve(shares, force, ratio)
