"""The master equation under a load that changes, step by step.

The backward differentiation formula (BDF) of order k lays a polynomial through the new p and the
k before it, and asks that its slope at the new time be p Q. With steps of size h, and the old
values held as backward differences D_0, ..., D_k, that is one call of the resolvent:

    p = sum_j (1 - H_j / H_k) D_j  (I - h Q / H_k)^-1,    H_j = 1 + 1/2 + ... + 1/j.

The next difference estimates the error, which sets the size and order of the steps that follow.
At each corner of the load the method starts afresh.

A vector holds the states in C order, so its first entry is the probability of having detached.
One more entry at its end is the area under the survival curve so far.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import comb

from ..._checks import Floats
from ..._work.progress import progress
from ...model.cluster import Cluster, parameters
from ...model.lattice import lattice_shape
from ...model.laws import pathways_of
from ...model.loads import Pieces
from ...model.survey import survey
from .resolvent import Resolvent, around, longest_time, too_late, whole

#: Maps rows of flat distributions to rows of linear observables, which ignore the empty state.
Observer: TypeAlias = Callable[[Floats], Floats]

STEP_TOLERANCE = 1.5e-8  # for each step; the survival then stays within about 1e-7
TINY = 1e-300  # the least step and the least error, to stay within a double's range
_HIGHEST_ORDER = 6  # no higher order is stable
_HARMONIC = np.append(0, np.cumsum(1 / np.arange(1, _HIGHEST_ORDER + 1)))
_SAFETY = 0.85  # steps aim at this share of the longest allowed, so that few fail
_RUNGS = 6  # step sizes per doubling; with few sizes, the same resolvents come up again
_INSTANT = 1e-8  # what takes less than this share of the time that matters is not resolved
_AREA_WEIGHT = 10  # errors in the area count more, as they all add up, while those in p also fade
_MOST_INSTANTS = 5000  # unresolved steps in a row; a jump in a law takes a few dozen
_NARROWEST = 2e-3  # the least relative width of a law's feature; a survey can miss narrower ones
_BOX_SHARE = 1e-3  # a step may lose this share of its tolerance through the faces of its box
_TRIM = 8  # steps between looks for a smaller box
_KEPT_BYTES = 3e8  # memory for the resolvents that are kept for reuse


def _newton(at: Floats, order: int) -> Floats:
    """Weights [point, j] of the D_j in the polynomial, at so many steps after its newest value."""
    factors = (at[:, None] + np.arange(order)) / np.arange(1, order + 1)
    return np.hstack([np.ones((at.size, 1)), np.cumprod(factors, axis=1)])


@functools.lru_cache(maxsize=4096)
def _respacing(ratio: float, order: int) -> Floats:
    """The matrix that gives the same polynomial's differences for steps ``ratio`` times as long."""
    j = np.arange(order + 1.0)
    return np.triu(comb(j[:, None], j) * (-1.0) ** j @ _newton(-ratio * j, order))


def _rung(size: float) -> float:
    """Round a step size down to one of ``_RUNGS`` sizes in each doubling."""
    return 2.0 ** (math.floor(math.log2(max(size, TINY)) * _RUNGS) / _RUNGS)


def _read_laws(cluster: Cluster) -> tuple[float, Floats]:
    """The least load that changes a rate markedly, and a row for each peak or dip of a law.

    A row has the loads from which, and until which, the last bond feels that feature; the load
    until which some bond does; and its relative width. Only a user's law needs rows: in any step,
    the others have their highest rate at one of the ends.
    """
    numbers, unit, rows = parameters(cluster), math.inf, [np.empty((0, 4))]
    for i, population in enumerate(cluster.populations):
        if not population.sites:
            continue
        law = survey(cluster, i)
        changed = law.variation()
        if marked := min(1, changed[-1] / 2):  # a factor of e, or half of all the change there is
            unit = min(unit, float(np.interp(marked, changed, law.edges)))
        if pathways_of(population.law) is None:
            begin, _, end = law.features.T
            shared_by = numbers.sites @ numbers.stiffness / population.stiffness
            width = np.maximum(1 - begin / end, _NARROWEST)
            rows.append(np.transpose([begin, end, end * shared_by, width]))
    return unit, np.concatenate(rows)


class Step(NamedTuple):
    """One step, which ends at the time ``end`` after the start of its piece of the load."""

    piece: int
    end: float
    size: float
    order: int


class Stepper:
    """Follows a distribution through a load. A ``linear`` one leaves out no states."""

    def __init__(self, cluster: Cluster, line: Pieces, *, linear: bool = False) -> None:
        self.cluster, self.line, self._linear = cluster, line, linear
        self._shape, self._longest = lattice_shape(cluster), longest_time(cluster)
        if line.slope.any():
            self._unit, self._features = _read_laws(cluster)
        self._differences = np.zeros((_HIGHEST_ORDER + 3, math.prod(self._shape) + 1))
        self.forget()

    def forget(self) -> None:
        """Drop the resolvents that are kept for reuse."""
        self._kept: dict[tuple[float, float], Resolvent] = {}
        self._room = _KEPT_BYTES

    def start(self, p: Floats, tolerance: float = STEP_TOLERANCE, rare: float = 1.0) -> None:
        """Start from p. Errors count as absolute below a probability of ``rare``, else relative."""
        self._differences[0] = np.append(p, 0.0)
        self._tolerance, self._rare, self._size = tolerance, rare, 1.0
        self._negligible = _BOX_SHARE * tolerance * rare
        self._box = whole(self._shape)
        if not self._linear:
            self._box = around(p.reshape(self._shape), self._box, self._shape, self._negligible)

    @property
    def p(self) -> Floats:
        """The flat distribution after the latest step."""
        return self._differences[0, :-1]

    @property
    def area(self) -> float:
        return float(self._differences[0, -1])

    @property
    def extinct(self) -> bool:
        return bool(abs(self.p[1:]).sum() < self._negligible)

    def change(self, step: Step) -> Floats:
        """dp/dt at the end of the latest step, times its size."""
        return 1 / np.arange(1, step.order + 1) @ self._differences[1 : step.order + 1, :-1]

    def _resolve(self, force: float, h: float, p: Floats) -> None:
        """Replace p, which is shaped like the lattice, by p R."""
        box, resolvent = self._box, self._kept.pop((force, h), None)
        self._room += resolvent.nbytes if resolvent else 0
        while True:
            if resolvent is None or resolvent.box != box:
                resolvent = Resolvent(self.cluster, force, h, box)
            visits = resolvent.visits(p[box], self._negligible)
            if (box := resolvent.widened(visits, self._shape, self._negligible)) == resolvent.box:
                break
        while self._room < resolvent.nbytes and self._kept:
            # The newest one goes, since the next cycle will need the oldest ones first.
            self._room += self._kept.popitem()[1].nbytes
        if self._linear or not self.line.slope.all():  # a ramp never meets the same force again
            self._kept[force, h] = resolvent
            self._room -= resolvent.nbytes
        p[...] = 0.0
        p[box] = visits * resolvent.stop
        self._visits, self._box = visits, box

    def _force(self, piece: int, time: float) -> float:
        return max(float(self.line.force[piece]) + float(self.line.slope[piece]) * time, 0.0)

    def _attempt(self, step: Step) -> Floats:
        """How far the new vector lies from the polynomial's forecast: the next difference."""
        known = self._differences[: step.order + 1]
        if step.size != self._size:
            known[:] = _respacing(step.size / self._size, step.order) @ known
            self._size = step.size
        h = step.size / _HARMONIC[step.order]
        new = (1 - _HARMONIC[: step.order + 1] / _HARMONIC[step.order]) @ known
        detached, new[0] = new[0], 0.0  # set aside, so that it does not hold the box open
        self._resolve(self._force(step.piece, step.end), h, new[:-1].reshape(self._shape))
        new[0] += detached
        new[-1] += h * new[1:-1].sum()
        return new - known.sum(axis=0)

    def _accept(self, step: Step, correction: Floats) -> None:
        """Move the differences on to the new vector."""
        d, k = self._differences, step.order
        d[k + 2], d[k + 1] = correction - d[k + 1], correction
        for j in range(k, -1, -1):
            d[j] += d[j + 1]

    def _growth(self, difference: Floats, order: int) -> float:
        """By what factor a step of this order could grow, given its next difference."""
        if self._rare < 1:  # a mean of relative errors, over the states that are not rare
            p = abs(self.p[1:])
            weights = 1 / (p + self._rare)
            error = float(weights @ abs(difference[1:-1])) / max(float(weights @ p), 1.0)
            if self._linear:  # what a cycle loses can change far faster than any state does
                error = max(error, abs(float(difference[0])) / (abs(self.p[0]) + self._rare))
        else:  # the worst error in the chance of having at most so many bonds of each kind
            below = difference[:-1].reshape(self._shape)[self._box]
            for axis in range(below.ndim):
                below = below.cumsum(axis)
            error = 2 * float(abs(below).max())
        in_area = _AREA_WEIGHT * abs(float(difference[-1])) / max(self.area, self._scale, TINY)
        error = max(error, in_area, TINY) / (order + 1)
        return float((self._tolerance / error) ** (1 / (order + 1)))

    def _sure_step(self, piece: int, now: float) -> float:
        """The longest step that takes no bond past a peak or dip of its law unseen."""
        if not ((slope := abs(float(self.line.slope[piece]))) and self._features.size):
            return math.inf
        force, (begin, end, last, width) = self._force(piece, now), self._features.T
        away = np.maximum(begin - force, force - last).clip(0)
        return float(np.min(away + width / 4 * np.clip(force, end, last))) / slope

    def _through(self, piece: int, length: float, scale: float) -> Iterator[Step]:
        """Step through one piece. Each step is yielded once p has taken it."""
        d = self._differences
        d[1:], self._scale = 0.0, scale
        if slope := abs(float(self.line.slope[piece])):
            scale = min(scale, self._unit / slope)
        # ``alike`` counts the steps since the size or the order last changed.
        now, size, order, alike, instants = 0.0, 0.0, 1, 0, 0
        while now < length:
            shortest = max(_INSTANT * max(scale, now), TINY)
            if size > (sure := self._sure_step(piece, now)):
                size, alike = _rung(sure), 0
            if size < shortest / 4:
                size = _rung(shortest)
            end = min(now + size, length)
            step = Step(piece, end, size if end < length else length - now, order)
            if end > self._longest or self._force(piece, end) > 1e300:
                raise too_late(now)
            correction = self._attempt(step)
            growth = self._growth(correction, order)
            if growth < 1 and step.size > shortest:
                size, alike = _rung(step.size * max(_SAFETY * growth, 0.1)), 0
                continue
            instants = instants + 1 if growth < 1 else 0
            if instants > _MOST_INSTANTS:
                raise RuntimeError(
                    f"the master equation cannot get past a load of {self._force(piece, now):.6g}; "
                    "check that each law gives the same rate for the same force"
                )
            self._accept(step, correction)
            yield step
            now, alike = end, alike + 1
            if alike % _TRIM == 1 and not self._linear:
                self._box = around(self._visits, self._box, self._shape, self._negligible / 10)
            if alike > order:  # the higher differences are now known
                orders = range(max(order - 1, 1), min(order + 1, _HIGHEST_ORDER) + 1)
                growth, best = max((self._growth(d[k + 1], k), k) for k in orders)
                longer = _rung(size * min(_SAFETY * growth, 100 if best == 1 else 10))
                if (longer, best) != (size, order):
                    size, order, alike = longer, best, 0

    def march(self, scales: Floats, until: float = math.inf) -> Iterator[Step]:
        """Step through the load once. ``scales`` has the shortest time that matters, by piece."""
        begin = self.line.begin
        with progress("master equation") as tick:
            for piece in range(np.searchsorted(begin[:-1], until)):
                length = float(min(begin[piece + 1], until) - begin[piece])
                scale = min(float(scales[piece]), length, self._longest)
                for step in self._through(piece, length, scale):
                    tick(max((begin[piece] + step.end) / min(until, begin[-1]), self.p[0]))
                    yield step

    def repeat(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Take the steps of an earlier march again."""
        for step in steps:
            if step.end == step.size:  # the first of its piece
                self._differences[1:] = 0.0
            self._accept(step, self._attempt(step))
            yield step

    def scales(self, times: Floats) -> Floats:
        """For each piece, how soon after its start the first of these sorted times comes."""
        first = np.searchsorted(times, self.line.begin[:-1], side="right")
        return np.append(times, math.inf)[first] - self.line.begin[:-1]

    def record(self, steps: Iterable[Step], times: Floats, observe: Observer) -> Floats:
        """Take the steps, and observe the distribution at these sorted times, [time, output]."""
        first = observe(self.p[None])
        result = np.zeros((times.size, first.size))
        done = int(np.searchsorted(times, 0.0, side="right"))
        result[:done] = first
        ends = np.searchsorted(times, self.line.begin[1:], side="right")
        for step in steps:
            since = times[done : ends[step.piece]] - self.line.begin[step.piece]
            if count := int(np.searchsorted(since, step.end, side="right")):
                weights = _newton((since[:count] - step.end) / step.size, step.order)
                known = self._differences[: step.order + 1, :-1]
                result[done : done + count] = weights @ observe(known)
                done += count
            if not self._linear and self.extinct:
                break
        return result
