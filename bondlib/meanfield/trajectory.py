"""Mean-field trajectories: dn_i/dt = on_i (N_i - n_i) - n_i off_i(k_i x).

An overloaded cluster collapses in finite time, with off-rates that grow without bound. Two
measures carry the solver through: off-rates saturate far above any rate that the output can
resolve, and the solver's clock restarts whenever its steps near the rounding of the time.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import Radau

from .. import _checks as check
from .._checks import Floats
from .._work import progress
from ..model.cluster import (
    Cluster,
    check_cluster,
    initial_bonds,
    log_off_rate,
    parameters,
    shared_extension,
)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A solution of the rate equations.

    Attributes
    ----------
    times
        The times asked for, ``[time]``.
    bonds
        Closed bonds, ``[time, population]``; 0 after detachment.
    detachment_time
        When the bonds ran out, or None if they had not by the last time.
    """

    times: Floats
    bonds: Floats
    detachment_time: float | None


def _integrate(cluster: Cluster, force: float, times: Floats, start: Floats) -> Trajectory:
    sites, on_rate, stiffness = parameters(cluster)
    bonds = np.zeros((times.size, sites.size))
    done = int(np.searchsorted(times, 0.0, side="right"))
    bonds[:done] = start
    if not start.any():
        return Trajectory(times, bonds, 0.0)
    if done == times.size:
        return Trajectory(times, bonds, None)
    present = np.flatnonzero(sites).tolist()

    def log_off(n: Floats) -> Floats:
        x = shared_extension(force, stiffness, np.maximum(n, 1e-40 * sites))
        logs = np.full(sites.size, np.inf)
        logs[present] = [log_off_rate(cluster, i, stiffness[i] * x) for i in present]
        return logs

    fastest = math.log(max(on_rate.max(), 1 / times[done]))
    ceiling = min(max(fastest, log_off(start).min()), 250.0) + math.log(1e14)

    def slope(_: float, n: Floats) -> Floats:
        return on_rate * (sites - n) - n * np.exp(-np.logaddexp(-log_off(n), -ceiling))

    def restart(n: Floats, origin: float) -> Radau:
        # Without rebinding, a tiny load takes over only when few bonds are left.
        return Radau(slope, 0.0, n, times[-1] - origin, rtol=1e-8, atol=1e-24 * sites + 1e-300)

    origin, solver = 0.0, restart(start, 0.0)
    with progress("mean field") as tick:
        while done < times.size:
            if log_off(solver.y).min() > ceiling - math.log(1e3):
                return Trajectory(times, bonds, origin + solver.t)
            message = solver.step()
            if solver.status == "failed":
                raise RuntimeError(f"mean field failed at time {origin + solver.t:g}: {message}")
            now = times[-1] if solver.status == "finished" else origin + solver.t
            if (stop := int(np.searchsorted(times, now, side="right"))) > done:
                bonds[done:stop] = solver.dense_output()(times[done:stop] - origin).T.clip(0, sites)
                done = stop
            if solver.step_size < 1e-8 * solver.t and done < times.size:
                origin, solver = now, restart(solver.y, now)
            tick(now / times[-1])
    return Trajectory(times, bonds, None)


def mean_field(
    cluster: Cluster, force: float, times: ArrayLike, *, initial: ArrayLike | None = None
) -> Trajectory:
    r"""Integrate :math:`\dot n_i = \gamma_i (N_i - n_i) - n_i \kappa_i(k_i x)`.

    Parameters
    ----------
    cluster
        Any cluster; sites may be fractional.
    force
        The constant load.
    times
        Rising times from 0 on, in the unit of the rates.
    initial
        Closed bonds at time 0, ``[population]``. The default is the fully bound state.

    Returns
    -------
    :class:`Trajectory`
    """
    check_cluster(cluster)
    force, grid = check.number("force", force), check.time_grid(times)
    return _integrate(cluster, force, grid, initial_bonds(cluster, initial))
