"""The compiled loop that steps the master equation dp/dt = p Q through a load.

The backward differentiation formula (BDF) of order k lays a polynomial through the new p and the
k before it, and asks that its slope at the new time be p Q. That is one implicit step. The old
values are held as scaled divided differences, so the step size can change at every step. The next
difference estimates the error, which sets the size and the order of the step that follows.

At a bend of the load, p keeps its slope. The method goes on from those two, at order 2. At a jump,
it starts from p alone.

A vector holds the attached states of a box, then the probability of having detached, and the area
under the survival curve. If it is longer, the rest tallies each state's openings, and the time
spent there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Bools, Floats
from ..._compile import inline, kernel
from ...model.loads import Pieces
from ...model.survey import LawTable
from .implicit import States, eliminate_band, fill_chances, gauss_seidel

TINY = 1e-300  # the least step and the least error, to stay within a double's range
ROWS = 9  # differences that are kept: those of order 6, the highest stable one, and two more
SHARE_LOST = 1e-3  # a step may lose this share of its tolerance through the faces of its box
_MOST_GROWTH = (100.0, 10.0, 3.0, 2.0, 1.6, 1.4)  # of the step, by order; more amplifies old errors
_SAFETY = 0.85  # steps aim at this share of the longest allowed, so that few fail
# A step is taken whatever its error if it is one of the first in its piece, and so short a share
# of the time that matters there; or if the clock could hardly show a shorter one.
_INSTANT, _EARLY_STEPS, _RESOLUTION = 1e-8, 10, 1e-14
_SUM_WEIGHT = 10  # errors in the loss and the area count more: they add up, while most in p fade

#: Why the loop returns. It has taken steps; or it needs the general elimination, or a larger box.
STEPPED, TOO_WIDE, LEAKS, FAILED = range(4)

CLOCK = np.dtype(
    [
        ("piece", np.int64),  # of the load, in which the latest step was taken
        ("now", float),  # when that step ended, counted from the start of its piece
        ("force", float),  # at the end of the latest attempt
        ("alive", float),  # the survival there
        ("moved", float),  # the changes of p, added up over all steps and states
        ("steps", np.int64),  # taken so far
        ("rows", np.int64),  # of the differences that are known
        ("next_size", float),  # of a step
        ("order", np.int64),  # of the next step
        ("first_size", float),  # of the first step after a bend
        ("tolerance", float),  # for the error of one step
        ("rare", float),  # errors are relative above this probability, and absolute below it
        ("short", float),  # sweeps are tried for implicit steps up to this length
        ("due", float),  # the loop returns once it has passed this time
        ("pause", np.int64),  # or has taken so many steps
        ("replays", bool),  # the steps come from the record, whatever their errors
        ("solved", bool),  # the caller has found the visits for the next step
        ("has_empty", bool),  # the box holds the empty state
    ],
    align=True,
)


class Course(NamedTuple):
    """A load, and what the steps must know of it beforehand."""

    line: Pieces
    jumps: Bools  # [piece] whether it starts with one
    scales: Floats  # [piece] the shortest time that matters
    features: Floats  # see ``stepping._read_laws``
    record: Floats  # [step, 3] each step's end, size and order


class Arrays(NamedTuple):
    """The polynomial through the latest values, and room for one step."""

    differences: Floats  # [row, entry]
    ages: Floats  # [row] how long before the latest value each of the earlier ones was
    factors: Floats  # [row] that carry each difference on to the new time
    start: Floats  # [entry] of the implicit step
    forecast: Floats  # [entry]
    new: Floats  # [entry]
    visits: Floats  # [state]
    chances: Floats  # see ``implicit.fill_chances``
    off: Floats  # [population, kind] off-rates
    expected: Floats  # about where the tallies of openings will end
    band: Floats  # empty if the box is too wide for it


@inline
def _restart(differences: Floats, ages: Floats, clock: Any, size: float, keeps_slope: bool) -> None:
    """Forget all old values but p. Its slope becomes a value from a moment before."""
    age = max(_INSTANT * size, TINY)
    for s in range(differences.shape[1]):
        change = 0.0
        for j in range(1, ROWS):
            if keeps_slope and j <= clock.order:
                change += differences[j, s] * (age / ages[j - 1])
            differences[j, s] = 0.0
        differences[1, s] = change
    for j in range(ROWS):
        ages[j] = size * j + age
    clock.next_size, clock.order, clock.rows = size, 1 + keeps_slope, 1 + keeps_slope


@inline
def _sure_step(features: Floats, force: float, slope: float) -> float:
    """The longest step that takes no bond past a peak or dip of its law unseen."""
    change = math.inf
    for i in range(len(features)):
        begin, end, last, width = features[i, 0], features[i, 1], features[i, 2], features[i, 3]
        away = max(begin - force, force - last, 0.0)
        change = min(change, away + width / 4 * min(max(force, end), last))
    return change / abs(slope)


@inline
def _forecast(work: Arrays, order: int, size: float) -> float:
    """Carry the old polynomial on by a step. Return the length h of the implicit step."""
    rate, work.factors[0] = 0.0, 1.0
    for j in range(ROWS - 1):
        ahead = size + (work.ages[j - 1] if j else 0.0)
        work.factors[j + 1] = work.factors[j] * ahead / work.ages[j]
        rate += 1 / ahead if j < order else 0.0
    share = 1.0  # of this difference that enters the implicit step
    for j in range(order + 1):
        for s in range(work.start.size):
            term = work.factors[j] * work.differences[j, s]
            work.forecast[s] = term + (work.forecast[s] if j else 0.0)
            work.start[s] = share * term + (work.start[s] if j else 0.0)
        ahead = size + (work.ages[j - 1] if j else 0.0)
        share = share - 1 / (ahead * rate) if j < order - 1 else 0.0
    return 1 / rate


@inline
def _complete(work: Arrays, clock: Any, h: float) -> float:
    """Make the new vector from the visits. Return what was lost through the faces of the box."""
    n, m = work.visits.size, len(work.off)
    alive = lost = 0.0
    for s in range(n):
        work.new[s] = work.visits[s] * work.chances[2 * m, s]
        lost += abs(work.visits[s]) * work.chances[2 * m + 1, s]
    work.new[n] = work.start[n]
    if clock.has_empty:
        work.new[n], work.new[0] = work.new[n] + work.new[0], 0.0
    for s in range(n):
        alive += work.new[s]
    work.new[n + 1], clock.alive = work.start[n + 1] + h * alive, alive
    for i in range((work.new.size - n - 2) // n):
        at = n + 2 + i * n
        for s in range(n):
            gain = work.visits[s] * work.chances[i, s] if i < m else h * work.new[s]
            work.new[np.uint64(at + s)] = work.start[np.uint64(at + s)] + gain
    return lost


@kernel(reorders=True)
def _error(
    difference: Floats, new: Floats, n: int, rare: float, scale: float, expected: Floats
) -> float:
    """A mean of relative errors, in which a probability counts as at least ``rare``.

    The loss and the area must each be right on their own. So must the tallies, as a short cycle
    changes p too little to show a wrong rate.
    """
    error = count = in_tallies = tallied = 0.0
    for s in range(n + 1):
        weight = 1 / (abs(new[s]) + rare)
        error += weight * abs(difference[s])
        count += weight * abs(new[s])
    for s in range(expected.size):
        weight = 1 / (abs(new[np.uint64(n + 2 + s)]) + expected[s] + rare)
        in_tallies += weight * abs(difference[np.uint64(n + 2 + s)])
        tallied += 1 - weight * rare
    in_loss = _SUM_WEIGHT * abs(difference[n]) / (abs(new[n]) + rare)
    in_area = _SUM_WEIGHT * abs(difference[n + 1]) / max(abs(new[n + 1]), scale)
    return max(error / max(count, 1.0), in_tallies / max(tallied, 1.0), in_loss, in_area, TINY)


@inline
def _accept(work: Arrays, clock: Any, size: float) -> None:
    """Move the differences on to the new vector, which is used up."""
    clock.rows = min(clock.rows + 1, clock.order + 3)
    for j in range(max(clock.rows, clock.order + 1)):
        for s in range(work.new.size):
            old, work.differences[j, s] = work.differences[j, s], work.new[s]
            work.new[s] -= work.factors[j] * old
    moved = 0.0
    for s in range(work.visits.size):
        moved += abs(work.differences[1, s])
    clock.moved += moved
    for j in range(ROWS - 1, -1, -1):
        work.ages[j] = size + (work.ages[j - 1] if j else 0.0)


@inline
def _next_step(course: Course, clock: Any, length: float, shortest: float) -> tuple[float, float]:
    """The size of the next step and its end. The last two steps of a piece share what is left."""
    slope, rest = course.line.slope[clock.piece], length - clock.now
    sure = _sure_step(course.features, course.line.force[clock.piece] + slope * clock.now, slope)
    size = max(min(clock.next_size, sure), shortest)
    if size >= rest:
        return rest, length
    size = min(size, rest / 2)
    return size, clock.now + size


@inline
def _find_visits(states: States, table: LawTable, work: Arrays, clock: Any, h: float) -> bool:
    """Solve the implicit step, unless it needs the general elimination."""
    fill_chances(states, table, clock.force, h, work.off, work.chances)
    if h < clock.short:
        for s in range(work.visits.size):  # the forecast is a good first guess
            work.visits[s] = work.forecast[s] / max(work.chances[-2, s], _RESOLUTION)
        if gauss_seidel(
            states.offsets,
            work.chances,
            work.start,
            work.visits,
            clock.rare,
            SHARE_LOST * clock.tolerance,
        ):
            return True
    if work.band.size:
        eliminate_band(states.offsets, work.chances, work.start, work.visits, work.band)
    return work.band.size > 0


@inline
def _choose_order(work: Arrays, clock: Any, size: float, growth: float, scale: float) -> None:
    """Go on at this order or the next to either side, whichever allows the longest step."""
    order, best = clock.order, min(growth, _MOST_GROWTH[clock.order - 1])
    rows, highest = work.differences, min(order + 1, len(_MOST_GROWTH), clock.rows - 2)
    for k in range(max(order - 1, 1), highest + 1):
        error = _error(rows[k + 1], rows[0], work.visits.size, clock.rare, scale, work.expected)
        possible = _SAFETY * (clock.tolerance * (k + 1) / error) ** (1 / (k + 1))
        possible = min(possible, _MOST_GROWTH[k - 1])
        if possible > best:
            order, best = k, possible
    clock.next_size, clock.order = size * best, order


@kernel()
def advance(states: States, table: LawTable, course: Course, work: Arrays, clocks: Any) -> int:
    """Take steps until the load or the survivors end, or it is time to return; see ``CLOCK``."""
    clock, line, n = clocks[0], course.line, work.visits.size
    negligible = SHARE_LOST * clock.tolerance * clock.rare
    while True:
        # Choose a step.
        if clock.now == line.begin[clock.piece + 1] - line.begin[clock.piece]:
            clock.piece, clock.now, clock.rows = clock.piece + 1, 0.0, 0
        length = line.begin[clock.piece + 1] - line.begin[clock.piece]
        scale = course.scales[clock.piece]
        is_early = clock.now < _EARLY_STEPS * _INSTANT * scale
        shortest = max(_INSTANT * scale if is_early else _RESOLUTION * clock.now, TINY)
        row = course.record[clock.steps % len(course.record)]
        if not clock.rows:
            is_bend = not course.jumps[clock.piece]
            size = row[1] if clock.replays else max(clock.first_size if is_bend else 0.0, shortest)
            _restart(work.differences, work.ages, clock, size, is_bend)
        if clock.replays:
            end, size, clock.order = row[0], row[1], int(row[2])
        else:
            size, end = _next_step(course, clock, length, shortest)

        # Try it.
        h = _forecast(work, clock.order, size)
        clock.force = max(line.force[clock.piece] + line.slope[clock.piece] * end, 0.0)
        if not clock.solved and not _find_visits(states, table, work, clock, h):
            return TOO_WIDE
        clock.solved = False
        if _complete(work, clock, h) > negligible:
            return LEAKS
        if not math.isfinite(clock.alive):
            return FAILED

        # Judge it. What is too quick to be resolved is stepped over at order 1, which damps it.
        for s in range(work.new.size):
            work.forecast[s] = work.new[s] - work.forecast[s]
        error = _error(work.forecast, work.new, n, clock.rare, scale, work.expected)
        error /= clock.order + 1
        growth = _SAFETY * (clock.tolerance / error) ** (1 / (clock.order + 1))
        if error > clock.tolerance and not clock.replays and (size > shortest or clock.order > 1):
            if size <= shortest:
                clock.order = 1
            elif growth < 0.5 and clock.order > 1 and clock.rows > 2:
                clock.order -= 1  # the solution is not that smooth
            clock.next_size = size * max(growth, 0.1)
            continue

        # Take it.
        if not clock.now and clock.order > 1:
            clock.first_size = size * min(growth, 2.0)
        row[0], row[1], row[2] = end, size, clock.order
        _accept(work, clock, size)
        clock.now, clock.steps = end, clock.steps + 1
        if not clock.replays:
            _choose_order(work, clock, size, growth, scale)
        is_last = end == length and clock.piece == line.force.size - 1
        is_due = end >= clock.due - line.begin[clock.piece] or clock.steps >= clock.pause
        if is_last or is_due or abs(clock.alive) < negligible:
            return STEPPED
