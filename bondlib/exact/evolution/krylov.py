"""The master equation dp/dt = p Q under a constant load, on times that span any number of decades.

The resolvent R = (I - h Q)^-1 says where a walk is found when it is stopped at the rate 1 / h.
It is formed without subtraction, so it keeps a leak of 1e-58 that Q's diagonal would round away,
and rates like e^1000 do it no harm.

In terms of R, the solution is p exp(t Q) = p exp[(t/h)(I - 1/R)]. That function is evaluated in a
small Krylov space of R (shift-and-invert Arnoldi). Time is cut into windows that grow by a decade
each, or more while nothing happens, and h grows in proportion to them.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm, schur, solve_sylvester

from ..._checks import Floats
from ..._work import check_duration, progress, pulse
from ...model.cluster import Cluster
from ...model.lattice import lattice_shape, log_rates, move_chances
from ...model.loads import pieces
from ..elimination.walk import Elimination, solve_seconds
from . import boxes
from .implicit import ROUNDING
from .stepping import STEP_TOLERANCE, Observer, Stepper

_WINDOW_TOLERANCE = 1e-9  # the error of one window, as a share of what survives at its start
_THINNED = 1e-4  # a window ends when only this share is left, long before the error outweighs it
_EXTINCT = 1e-30  # a survival below this is reported as 0
_WINDOW_VECTORS = 48  # the largest basis for one window
_TICKS = np.linspace(0, 20, 1024)  # a window's times, in units of h
_PROBES = np.geomspace(8, _TICKS.size - 1, 14).round().astype(int)  # ticks where error is checked
_FLEETING = 1e-3  # a mode of R with a smaller eigenvalue decays by a factor of e^20 in one tick
_SPANNED = 1e-10  # a vector that a second pass shrinks so much lies in the basis already
_BOX_LOSS = 1e-12  # a window may lose this share of the survivors through the faces of its box
_MANY_STATES = 30_000  # with fewer, a box that holds half of them does not repay the search for it
_STILL = 1e-11  # a window may be as long as p takes to change by this much, at its recent pace
_MOST_FAILURES = 20  # after so many windows whose basis did not converge, the stepper takes over
# So many implicit Euler steps come first, each of this share of the earliest time. They are too
# short to cost accuracy, and clear out the states that last no time at all.
_EULER_STEPS, _EULER_SHARE = 8, 1e-7


def arnoldi(
    apply: Callable[[Floats], Floats], first: Floats, dual: Floats, size: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Arnoldi's process: growing bases for the vectors v, v A, v A^2, ..., where v is ``first``.

    It yields the basis [vector, entry], the matrix A in that basis, and the part of the last
    vector's image that lies outside it. If that part is all 0, the basis is complete. The vectors
    after the first are orthonormal, and ``dual @ vector`` is a vector's part along the first.
    """
    basis, matrix = np.empty((size + 1, first.size)), np.zeros((size, size + 1))
    basis[0] = first
    for k in range(1, size + 1):
        pulse()
        rest = apply(basis[k - 1])
        for _ in range(2):  # a second pass restores orthogonality lost to rounding
            before, along_first = np.linalg.norm(rest), dual @ rest
            rest -= along_first * first
            along_others = basis[1:k] @ rest
            rest -= along_others @ basis[1:k]
            matrix[k - 1, :k] += np.append(along_first, along_others)
        matrix[k - 1, k] = norm = np.linalg.norm(rest)
        yield basis[:k], matrix[:k, :k], rest if norm > _SPANNED * before else 0 * rest
        basis[k] = rest / norm


class _Resolvent:
    """R for one force and one step h, on one box. Call it with a flat p to get p R."""

    def __init__(self, cluster: Cluster, force: float, step: float, box: boxes.Box) -> None:
        rates = log_rates(cluster, force, box)
        stopping = np.full((1, *rates.shape[1:]), -math.log(step))
        chances, _ = move_chances(np.concatenate([rates, stopping]))
        self._stops = chances[-1].flatten()
        if not any(boxes.corner(box)):  # what has detached is left out
            self._stops[0] = 0.0
        for move, face in enumerate(boxes.faces(len(box))):  # to leave is one more way to stop
            chances[-1][face] += chances[move][face]
        self.visits = Elimination(chances).visits

    def __call__(self, p: Floats) -> Floats:
        return self.visits(p) * self._stops


def _reach(cluster: Cluster, force: float, p: Floats, box: boxes.Box, span: float) -> boxes.Box:
    """A box that walks keep to for a time ``span``. They start from p, which lies in ``box``."""
    negligible = _BOX_LOSS * p.sum()
    while p.size >= _MANY_STATES or 2 * p[box].size <= p.size:
        visits = _Resolvent(cluster, force, span, box).visits(p[box].ravel()).reshape(p[box].shape)
        if (wider := boxes.widened(visits, box, p.shape, negligible)) == box:
            return boxes.around(visits, box, p.shape, negligible)
        box = wider
    return boxes.whole(p.shape)


def _coordinates(resolvent: Floats) -> Floats:
    """The solution [tick, vector] in the Krylov basis, from R in that basis.

    Modes that die within a tick are split off first: their huge rates would round the slow ones
    away. Eigenvectors cannot do this, as a cluster that only loses bonds has nearly parallel ones.
    """
    form, vectors, slow = schur(resolvent.T, sort=lambda re, im: math.hypot(re, im) > _FLEETING)
    kept, start = form[:slow, :slow], vectors[0]
    rows = start[None, :slow]
    if 0 < slow < len(form):  # add what the fleeting modes leave to the slow ones
        rows = rows + solve_sylvester(kept, -form[slow:, slow:], form[:slow, slow:]) @ start[slow:]
    advance = expm((np.eye(slow) - np.linalg.inv(kept)).T * _TICKS[1])  # by one tick
    while len(rows) < _TICKS.size:
        rows, advance = np.vstack([rows, rows @ advance]), advance @ advance
    return rows @ vectors[:, :slow].T


class _Window(NamedTuple):
    basis: Floats  # [vector, state of the box]
    solution: Floats  # [tick, vector], up to the last tick that can be trusted


@np.errstate(all="ignore")  # a poor basis may blow up, and then fails the test
def _window(resolvent: _Resolvent, p: Floats) -> _Window | None:
    """Grow a basis until the solution settles. None if not even its first probe can be trusted."""
    norm, mass = np.linalg.norm(p), p.sum()
    earlier = np.zeros((_PROBES.size, _WINDOW_VECTORS))
    for basis, matrix, rest in arnoldi(resolvent, p / norm, p / norm, _WINDOW_VECTORS):
        k, is_complete = len(basis), np.linalg.norm(rest) < ROUNDING
        if is_complete or k == 2 or k % 4 == 0:  # a test costs as much as a few vectors
            solution = norm * _coordinates(matrix)
            probed = solution[_PROBES]
            change = abs((probed - earlier[:, :k]) @ basis).sum(axis=1)
            accurate = is_complete | (change < _WINDOW_TOLERANCE * mass)
            alive = probed @ basis.sum(axis=1) > _THINNED * mass
            trusted = int(np.cumprod(accurate & alive).sum())  # probes before the first bad one
            if accurate[: trusted + 1].all():
                break
            earlier[:, :k] = probed
    return _Window(basis, solution[: _PROBES[trusted - 1] + 1]) if trusted else None


def _growth(window: _Window, has_failed: bool) -> float:
    """How much longer the next window may be, by the ease of this one. This affects only speed."""
    if len(window.solution) < _TICKS.size:
        return 1.5
    return 2 if has_failed and len(window.basis) > _WINDOW_VECTORS / 4 else 10


def under_constant_load(
    cluster: Cluster, force: float, p: Floats, times: Floats, observe: Observer
) -> Floats:
    """Observe the flat distribution p at these sorted times, [time, output]."""
    shape, result = lattice_shape(cluster), observe(p[None]) * (times[:, None] == 0)
    if (done := np.count_nonzero(times == 0)) == times.size:
        return result
    decades = math.log10(times[-1]) - math.log10(times[done]) - math.log10(_EULER_SHARE)
    # Each decade takes one elimination to find its box, and one for its window.
    check_duration("the master equation", 2 * decades * solve_seconds(shape), "use fewer sites")

    step, p = max(times[done] * _EULER_SHARE, math.ulp(0)), p.reshape(shape)
    now = begin = _EULER_STEPS * step
    box = _reach(cluster, force, p, boxes.around(p, boxes.whole(shape), shape, _BOX_LOSS), now)
    resolvent, in_box = _Resolvent(cluster, force, step, box), p[box].ravel()
    for _ in range(_EULER_STEPS):
        in_box = resolvent(in_box)
    p, span, failures = boxes.on_lattice(in_box[None], box, shape)[0], 9 * now, 0

    with progress("master equation") as tick:
        while done < times.size and p.sum() > _EXTINCT and failures <= _MOST_FAILURES:
            if now > boxes.longest_time(cluster):
                raise boxes.too_late(now)
            tick(math.log(now / begin) / (math.log(times[-1]) - math.log(begin)))
            # The last window ends a little late, so that rounding cannot leave out the last time.
            span = min(span, 1.01 * (times[-1] - now))
            step, box = span / _TICKS[-1], _reach(cluster, force, p, box, span)
            window = _window(_Resolvent(cluster, force, step, box), p[box].ravel())
            if window is None:  # try again with a window of only a few steps h
                span, failures = 3 * step, failures + 1
                continue
            ticks = _TICKS[: len(window.solution)]
            span = ticks[-1] * step
            if (stop := np.searchsorted(times, now + span, side="right")) > done:
                between = make_interp_spline(ticks, window.solution, k=5)
                seen = observe(boxes.on_lattice(window.basis, box, shape).reshape(-1, p.size))
                result[done:stop] = between((times[done:stop] - now) / step) @ seen
            before, p = p, boxes.on_lattice(window.solution[-1:] @ window.basis, box, shape)[0]
            now, done = now + span, stop
            # The next window ends at most a decade later, unless p has all but stood still.
            moved = max(abs(p - before).sum() / p.sum(), math.ulp(1))
            span = max(min(span * _growth(window, failures > 0), 9 * now), span * _STILL / moved)
        if failures > _MOST_FAILURES:  # as when a large cluster detaches within a narrow time
            stepper, later = Stepper(cluster, pieces(force)), times[done:] - now
            stepper.start(p.ravel(), STEP_TOLERANCE, rare=1, boxed=True)
            result[done:] = stepper.observe(later, observe, until=later[-1])
    return result
