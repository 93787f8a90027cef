"""The master equation dp/dt = p Q under a constant load, on times that span any number of decades.

In terms of the resolvent R = (I - h Q)^-1, the solution is p exp(t Q) = p exp[(t/h)(I - 1/R)].
That function is evaluated in a small Krylov space of R (shift-and-invert Arnoldi), over windows
of time that grow by a decade each, or more while nothing happens, with h in proportion to them.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm, schur, solve_sylvester

from ..._checks import Floats
from ..._work import check_duration, progress
from ...model.cluster import Cluster
from ...model.lattice import lattice_shape
from ...model.loads import pieces
from ..elimination.walk import solve_seconds
from .resolvent import Box, Resolvent, around, longest_time, on_lattice, too_late, whole, widened
from .stepping import Observer, Stepper

_WINDOW_TOLERANCE = 1e-9  # the error of one window, as a share of what survives at its start
_EXTINCT = 1e-30  # a survival below this is reported as 0
_WINDOW_VECTORS = 48  # the largest basis for one window
_TICKS = np.linspace(0, 20, 1024)  # a window's times, in units of h
_PROBES = np.geomspace(8, _TICKS.size - 1, 14).round().astype(int)  # ticks where error is checked
_BOX_LOSS = 1e-12  # a window may lose this share of the survivors through the faces of its box
_MANY_STATES = 30_000  # with fewer, a box that holds half of them does not repay the search for it
_STILL = 1e-11  # a window may be as long as p takes to change by this much, at its recent pace
_MOST_FAILURES = 20  # after so many windows whose basis did not converge, the stepper takes over


def _reach(cluster: Cluster, force: float, p: Floats, box: Box, span: float) -> Box:
    """A box that walks keep to for a time ``span``. They start from p, which lies in ``box``."""
    negligible = _BOX_LOSS * p.sum()
    while True:
        if p.size < _MANY_STATES and 2 * p[box].size > p.size:
            return whole(p.shape)
        visits = Resolvent(cluster, force, span, box).visits(p[box])
        if (wider := widened(visits, box, p.shape, negligible)) == box:
            return around(visits, box, p.shape, negligible)
        box = wider


def _attached(resolvent: Resolvent) -> Callable[[Floats], Floats]:
    """p -> p R on flat vectors, without what detaches."""
    stop = resolvent.stop.flatten()
    if not any(side.start for side in resolvent.box):  # the box holds the empty state
        stop[0] = 0.0
    return lambda p: resolvent.visits(p) * stop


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
    basis = np.empty((_WINDOW_VECTORS + 1, p.size))
    hessenberg = np.zeros((_WINDOW_VECTORS + 1, _WINDOW_VECTORS))
    norm, mass = np.linalg.norm(p), p.sum()
    basis[0] = p / norm
    earlier = np.zeros((_PROBES.size, _WINDOW_VECTORS))
    for k in range(1, _WINDOW_VECTORS + 1):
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
                accurate = exhausted | (change < _WINDOW_TOLERANCE)
                # Stop before the survivors sink to the size of the error.
                alive = probed @ basis[:k].sum(axis=1) * norm > 1e-4 * mass
            trusted = int(np.cumprod(accurate & alive).sum())  # probes before the first bad one
            if accurate[: trusted + 1].all():
                break
            earlier[:, :k] = probed
        basis[k] = vector / residual
    return basis[:k] * norm, solution, int(_PROBES[trusted - 1]) if trusted else 0


def under_constant_load(
    cluster: Cluster, force: float, p: Floats, times: Floats, observe: Observer
) -> Floats:
    """Observe the flat distribution p at these sorted times, [time, output]."""
    shape, first = lattice_shape(cluster), observe(p[None])
    result = np.zeros((times.size, first.size))
    done = int(np.searchsorted(times, 0.0, side="right"))
    result[:done] = first
    if done == times.size:
        return result
    windows = 7 + math.log10(times[-1]) - math.log10(times[done])
    check_duration("the master equation", 2 * windows * solve_seconds(shape), "use fewer sites")

    # Implicit Euler steps, too short to cost accuracy, clear out states that last no time at all.
    step, p = max(times[done] * 1e-7, 5e-324), p.reshape(shape)
    box = _reach(cluster, force, p, around(p, whole(shape), shape, _BOX_LOSS), 8 * step)
    resolvent, rows = _attached(Resolvent(cluster, force, step, box)), p[box].ravel()
    for _ in range(8):
        rows = resolvent(rows)
    p = on_lattice(rows[None], box, shape)[0]
    now = begin = 8 * step
    span, failures = 9 * now, 0

    with progress("master equation") as tick:
        while done < times.size and p.sum() > _EXTINCT:
            if now > longest_time(cluster):
                raise too_late(now)
            if failures > _MOST_FAILURES:  # a large cluster that fails in one narrow pulse
                stepper, later = Stepper(cluster, pieces(force)), times[done:] - now
                stepper.start(p.ravel())
                result[done:] = stepper.observe(later, observe, until=later[-1])
                break
            tick(math.log(now / begin) / (math.log(times[-1]) - math.log(begin)))
            step = min(span, 1.01 * (times[-1] - now)) / _TICKS[-1]
            box = _reach(cluster, force, p, box, step * _TICKS[-1])
            resolvent = _attached(Resolvent(cluster, force, step, box))
            basis, solution, last = _window(resolvent, p[box].ravel(), lambda: tick(0))
            if not last:
                span, failures = 3 * step, failures + 1
                continue
            reach = _TICKS[last] * step
            stop = int(np.searchsorted(times, now + reach, side="right"))
            if stop > done:
                between = make_interp_spline(_TICKS[: last + 1], solution[: last + 1], k=5)
                seen = observe(on_lattice(basis, box, shape).reshape(len(basis), -1))
                result[done:stop] = between((times[done:stop] - now) / step) @ seen
            before, p = p, on_lattice(solution[[last]] @ basis, box, shape)[0]
            now, done = now + reach, stop
            # The next window is longer, by as much as this one's ease suggests.
            if last < _PROBES[-1]:
                growth = 1.5
            else:
                growth = 10 if not failures or len(basis) <= _WINDOW_VECTORS / 4 else 2
            span = min(9 * now, reach * growth)
            span = max(span, reach * _STILL / max(abs(p - before).sum() / p.sum(), 1e-15))
    return result
