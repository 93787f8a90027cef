"""The master equation dp/dt = p Q, on times that span any number of decades.

The resolvent R = (I - h Q)^-1 comes from subtraction-free elimination, so it keeps a leak of
1e-58 that Q's diagonal would round away. In terms of it, exp(t Q) = exp[(t/h)(I - 1/R)].
That function is evaluated in a small Krylov space of R (shift-and-invert Arnoldi), over windows
of time that grow by up to a decade each, with h in proportion to the window.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm, schur, solve_sylvester

from .. import _checks as check
from .._checks import Floats
from .._work import progress
from ..model.cluster import Cluster, parameters
from ..model.lattice import Initial, check_size, jumps, lattice_shape, log_initial, log_rates
from .elimination import Elimination

_TOLERANCE = 1e-9  # per window, in total probability, relative to what survives at its start
_EXTINCT = 1e-30  # a survival below this is reported as 0
_DIMENSION = 48
_TICKS = np.linspace(0, 20, 1024)  # a window's times, in units of h
_PROBES = np.geomspace(8, _TICKS.size - 1, 14).round().astype(int)  # ticks where error is checked


def _resolvent(rates: Floats, step: float) -> Callable[[Floats], Floats]:
    """p -> p R: where a walk from p is found when it is stopped at rate 1 / step."""
    stop = np.full((1, *rates.shape[1:]), -math.log(step))
    probability, _ = jumps(np.concatenate([rates, stop]))
    stopped = probability[-1].ravel()
    solved = Elimination(probability)
    stopped[0] = 0.0
    return lambda p: solved.visits(p) * stopped


def _coordinates(hessenberg: Floats) -> Floats:
    """The solution in the Krylov basis, [tick, vector].

    Modes that die within a tick are split off first: their huge rates would round the slow ones
    away. Eigenvectors cannot do this, as a cluster that only loses bonds has nearly parallel ones.
    """
    form, vectors, slow = schur(hessenberg, sort=lambda re, im: math.hypot(re, im) > 1e-3)
    kept, start = form[:slow, :slow], vectors[0]
    rows = start[None, :slow]
    if 0 < slow < len(form):
        rows = rows + solve_sylvester(kept, -form[slow:, slow:], form[:slow, slow:]) @ start[slow:]
    advance = expm((np.eye(slow) - np.linalg.inv(kept)).T * _TICKS[1])
    while len(rows) < _TICKS.size:
        rows, advance = np.vstack([rows, rows @ advance]), advance @ advance
    return rows @ vectors[:, :slow].T


def _window(
    resolvent: Callable[[Floats], Floats], p: Floats, pulse: Callable[[], None]
) -> tuple[Floats, Floats, int]:
    """Return a basis, the solution in it, and the last tick at which that can be trusted."""
    basis = np.empty((_DIMENSION + 1, p.size))
    hessenberg = np.zeros((_DIMENSION + 1, _DIMENSION))
    norm, mass = np.linalg.norm(p), p.sum()
    basis[0] = p / norm
    earlier = np.zeros((_PROBES.size, _DIMENSION))
    for k in range(1, _DIMENSION + 1):
        pulse()
        vector = resolvent(basis[k - 1])
        for _ in range(2):  # a second pass restores orthogonality lost to rounding
            overlap = basis[:k] @ vector
            vector -= overlap @ basis[:k]
            hessenberg[:k, k - 1] += overlap
        hessenberg[k, k - 1] = residual = np.linalg.norm(vector)
        exhausted = residual < 1e-14
        if exhausted or k == 2 or k % 4 == 0:
            with np.errstate(all="ignore"):  # a poor basis may blow up, and then fails the test
                solution = _coordinates(hessenberg[:k, :k])
                probed = solution[_PROBES]
                change = abs((probed - earlier[:, :k]) @ basis[:k]).sum(axis=1) * norm / mass
                accurate = exhausted | (change < _TOLERANCE)
                # Stop before the survivors sink to the size of the error.
                alive = probed @ basis[:k].sum(axis=1) * norm > 1e-4 * mass
            trusted = int(np.cumprod(accurate & alive).sum())
            if accurate[: trusted + 1].all():
                break
            earlier[:, :k] = probed
        basis[k] = vector / residual
    return basis[:k] * norm, solution, int(_PROBES[trusted - 1]) if trusted else 0


def _evolve(
    cluster: Cluster,
    force: float,
    times: Floats,
    initial: Initial,
    observe: Callable[[Floats], Floats],
    outputs: int,
) -> Floats:
    """Linear observables [time, output] of the attached states; ``observe`` maps rows to them."""
    shape = lattice_shape(cluster)
    force = check.number("force", force)
    check_size(shape)
    basis_bytes = 8 * (2 * _DIMENSION + 40) * math.prod(shape)
    check_size(shape, basis_bytes + 16 * times.size * outputs)
    p = np.exp(log_initial(cluster, initial)).ravel()
    p[0] = 0.0
    rates = log_rates(cluster, force)
    result = np.zeros((times.size, outputs))
    done = int(np.searchsorted(times, 0.0, side="right"))
    result[:done] = observe(p[None])
    if done == times.size:
        return result

    # Implicit Euler steps, too short to cost accuracy, clear out states that last no time at all.
    step = max(times[done] * 1e-7, 5e-324)
    resolvent = _resolvent(rates, step)
    for _ in range(8):
        p = resolvent(p)
    now = begin = 8 * step
    span, failures = 9 * now, 0
    closing = float(parameters(cluster).sites @ parameters(cluster).on_rate)

    with progress("master equation") as tick:
        while done < times.size and p.sum() > _EXTINCT:
            if float(now) * closing > 1e250:
                raise ValueError(
                    f"times reach {times[-1]:g}, past the 1e250 binding events that the master "
                    "equation can follow; use lifetime(..., log10=True) for such a cluster"
                )
            if failures > 100:
                raise RuntimeError(f"the master equation did not converge at time {now:g}")
            tick(math.log(now / begin) / (math.log(times[-1]) - math.log(begin)))
            step = min(span, 1.01 * (times[-1] - now)) / _TICKS[-1]
            basis, solution, last = _window(_resolvent(rates, step), p, lambda: tick(0))
            if not last:
                span, failures = step, failures + 1
                continue
            reach = _TICKS[last] * step
            stop = int(np.searchsorted(times, now + reach, side="right"))
            if stop > done:
                between = make_interp_spline(_TICKS[: last + 1], solution[: last + 1], k=5)
                result[done:stop] = between((times[done:stop] - now) / step) @ observe(basis)
            p, now, done = solution[last] @ basis, now + reach, stop
            span = min(9 * now, reach * (10 if last == _PROBES[-1] else 1.5))
    return np.maximum(result, 0.0, out=result)


@dataclass(frozen=True, eq=False)
class Distribution:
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
    cluster: Cluster, force: float, times: ArrayLike, *, initial: Initial = None
) -> Distribution:
    r"""Probability :math:`P(n, t)` of every state, to an absolute error below 1e-6.

    Solves :math:`\dot P(n) = \sum_{n'} [w(n' \to n) P(n') - w(n \to n') P(n)]`.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    force
        The constant load.
    times
        Rising times from 0 on, in the unit of the rates. They may span any number of decades.
    initial
        As for :func:`lifetime`. The default is the fully bound state.

    Returns
    -------
    :class:`Distribution`
    """
    shape, grid = lattice_shape(cluster), check.time_grid(times)
    p = _evolve(cluster, force, grid, initial, lambda rows: rows, math.prod(shape))
    p[:, 0] = np.maximum(1 - p[:, 1:].sum(axis=1), 0.0)
    return Distribution(grid, np.minimum(p, 1.0, out=p).reshape(-1, *shape))


def survival(cluster: Cluster, force: float, times: ArrayLike, *, initial: Initial = None) -> Any:
    """Probability :math:`1 - P(0, t)` of still being attached, shaped like ``times``.

    Arguments and accuracy are those of :func:`master_equation`. Values below 1e-30 may be 0.
    """
    grid = check.time_grid(times)
    p = _evolve(cluster, force, grid, initial, lambda rows: rows.sum(axis=1, keepdims=True), 1)
    return np.minimum.accumulate(np.minimum(p[:, 0], 1.0)).reshape(np.shape(times))[()]


def mean_bonds(
    cluster: Cluster, force: float, times: ArrayLike, *, initial: Initial = None
) -> Floats:
    r"""Mean bond numbers :math:`\sum_n n_i P(n, t)`, ``[time, population]``.

    Detached clusters count as 0 bonds. Arguments are those of :func:`master_equation`.
    """
    shape = lattice_shape(cluster)

    def observe(rows: Floats) -> Floats:
        return rows @ np.indices(shape).reshape(len(shape), -1).T

    return _evolve(cluster, force, check.time_grid(times), initial, observe, len(shape))
