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
from ...model.laws import HUGE
from ...model.loads import Pieces
from ...model.survey import LawTable
from .implicit import ROUNDING, States, fill_chances, gauss_seidel, solve_band

TINY = 1 / HUGE  # the least step and the least error, to stay within a double's range
ROWS = 9  # differences that are kept: those of order 6, the highest stable one, and two more
SHARE_LOST = 1e-3  # of a step's tolerance, for each of: leaks from its box, sweeps, extinction
_MOST_GROWTH = (100.0, 10.0, 3.0, 2.0, 1.6, 1.4)  # of the step, by order; more amplifies old errors
_SAFETY = 0.85  # steps aim at this share of the longest allowed, so that few fail
_ROUGH_STEP = 0.5  # a step that must shrink below this share is not smooth enough for its order
_LEAST_RETRY = 0.1  # of a failed step; a larger error is no guide to the size that would do
# After a jump, some states empty at once, and no step can resolve that. So the first steps of a
# piece may be as short as this share of the time that matters there, and are then always taken.
_INSTANT, _EARLY_STEPS = 1e-8, 10
_SUM_WEIGHT = 10  # errors in the loss and the area count more: they add up, while most in p fade

#: Why the loop returns. It has taken steps; or it needs the general elimination, or a larger box.
STEPPED, TOO_WIDE, LEAKS, FAILED = range(4)

#: Where the loop has got to. Only the loop writes to it, once it is set to the start.
CLOCK = np.dtype(
    [
        ("piece", np.int64),  # of the load, in which the latest step was taken
        ("now", float),  # when that step ended, counted from the start of its piece
        ("force", float),  # at the end of the latest attempt
        ("alive", float),  # the survival there
        ("moved", float),  # the changes of p, added up over all steps and states
        ("steps", np.int64),  # taken so far
        ("rows", np.int64),  # of the differences that are known
        ("order", np.int64),  # of the next step
        ("next_size", float),  # of that step
        ("first_size", float),  # of the first step after a bend
    ]
)


class Accuracy(NamedTuple):
    """What each step must meet."""

    tolerance: float
    rare: float  # errors are relative above this probability, and absolute below it
    negligible: float  # a probability that may be dropped
    expected: Floats  # about where the tallies of openings will end; empty if there are none


class Course(NamedTuple):
    """A load, and all else that stays the same on the way through it."""

    line: Pieces
    laws: LawTable
    accuracy: Accuracy
    jumps: Bools  # [piece] whether it starts with one
    scales: Floats  # [piece] the shortest time that matters
    features: Floats  # see ``stepping._read_laws``
    record: Floats  # [step, 3] each step's end, size and order; when it is full, it begins anew
    replays: bool  # the steps come from the record, whatever their errors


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
    band: Floats  # empty if the box is too wide for it
    short: float  # sweeps are tried for implicit steps up to this length


@inline
def _restart(differences: Floats, ages: Floats, clock: Any, size: float, keeps_slope: bool) -> None:
    """Forget all old values but p. To keep its slope, make up a value a moment earlier."""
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
    """The longest step that takes no bond past a peak or dip of its law unseen.

    The load may go up to the nearest such feature, and then a quarter of the way across it.
    """
    change = math.inf
    for i in range(len(features)):
        begin, end, last, width = features[i, 0], features[i, 1], features[i, 2], features[i, 3]
        away = max(begin - force, force - last, 0.0)
        change = min(change, away + width / 4 * min(max(force, end), last))
    return change / abs(slope)


@inline
def _forecast(work: Arrays, order: int, size: float) -> float:
    """Carry the old polynomial on by a step, and fill ``start``. Return the implicit step h.

    With the times t_j from the old values to the new one, 1 / h is the sum of 1 / t_j. The formula
    is then new = start + h new Q, where start = forecast - h (the forecast's slope).
    """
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
def _complete(work: Arrays, clock: Any, h: float, has_empty: bool) -> float:
    """Make the new vector from the visits. Return what was lost through the faces of the box."""
    n, m = work.visits.size, len(work.off)
    alive = lost = 0.0
    for s in range(n):
        work.new[s] = work.visits[s] * work.chances[2 * m, s]
        lost += abs(work.visits[s]) * work.chances[2 * m + 1, s]
    work.new[n] = work.start[n]
    if has_empty:
        work.new[n], work.new[0] = work.new[n] + work.new[0], 0.0
    for s in range(n):
        alive += work.new[s]
    work.new[n + 1], clock.alive = work.start[n + 1] + h * alive, alive
    for i in range((work.new.size - n - 2) // n):  # the tallies, if there are any
        at = n + 2 + i * n
        for s in range(n):
            gain = work.visits[s] * work.chances[i, s] if i < m else h * work.new[s]
            work.new[np.uint64(at + s)] = work.start[np.uint64(at + s)] + gain
    return lost


@kernel(reorders=True)
def _error(difference: Floats, new: Floats, n: int, accuracy: Accuracy, scale: float) -> float:
    """A mean of relative errors, in which a probability counts as at least ``rare``.

    The loss and the area must each be right on their own. So must the tallies, as a short cycle
    changes p too little to show a wrong rate.
    """
    rare, expected = accuracy.rare, accuracy.expected
    # ``count`` and ``tallied`` are smooth counts of the entries that are above ``rare``.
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
def _plan_step(course: Course, work: Arrays, clock: Any) -> tuple[float, float, bool]:
    """The next step's size and end, and whether it is as short as a step can be."""
    line = course.line
    if clock.now == line.begin[clock.piece + 1] - line.begin[clock.piece]:
        clock.piece, clock.now, clock.rows = clock.piece + 1, 0.0, 0
    length, slope = line.begin[clock.piece + 1] - line.begin[clock.piece], line.slope[clock.piece]
    instant, is_bend = _INSTANT * course.scales[clock.piece], not course.jumps[clock.piece]
    shortest = max(instant if clock.now < _EARLY_STEPS * instant else ROUNDING * clock.now, TINY)
    row = course.record[clock.steps % len(course.record)]
    if not clock.rows:
        size = row[1] if course.replays else max(clock.first_size if is_bend else 0.0, shortest)
        _restart(work.differences, work.ages, clock, size, is_bend)
    if course.replays:
        clock.order = int(row[2])
        return row[1], row[0], False
    sure = _sure_step(course.features, line.force[clock.piece] + slope * clock.now, slope)
    size, rest = max(min(clock.next_size, sure), shortest), length - clock.now
    if size >= rest:
        return rest, length, rest <= shortest
    size = min(size, rest / 2)  # the last two steps of a piece share what is left
    return size, clock.now + size, size <= shortest


@inline
def _find_visits(states: States, work: Arrays, accuracy: Accuracy, h: float) -> bool:
    """Solve the implicit step, unless it needs the general elimination."""
    offsets, chances, start, visits = states.offsets, work.chances, work.start, work.visits
    if h < work.short:
        for s in range(visits.size):  # the forecast is a good first guess
            visits[s] = work.forecast[s] / max(chances[-2, s], ROUNDING)
        allowed = SHARE_LOST * accuracy.tolerance
        if gauss_seidel(offsets, chances, start, visits, accuracy.rare, allowed):
            return True
    if work.band.size:
        solve_band(offsets, chances, start, visits, work.band)
    return work.band.size > 0


@kernel()
def _allowed_growth(error: float, order: int, tolerance: float) -> float:
    """The factor by which a step may grow. At order k, its error is ``error`` / (k + 1)."""
    return _SAFETY * (tolerance * (order + 1) / error) ** (1 / (order + 1))


@inline
def _next_order(work: Arrays, accuracy: Accuracy, clock: Any, growth: float, scale: float) -> float:
    """Go on at this order or the next to either side, whichever allows most growth. Return that."""
    order, best = clock.order, min(growth, _MOST_GROWTH[clock.order - 1])
    rows, highest = work.differences, min(order + 1, len(_MOST_GROWTH), clock.rows - 2)
    for k in range(max(order - 1, 1), highest + 1):
        error = _error(rows[k + 1], rows[0], work.visits.size, accuracy, scale)
        possible = min(_allowed_growth(error, k, accuracy.tolerance), _MOST_GROWTH[k - 1])
        if possible > best:
            clock.order, best = k, possible
    return best


@kernel()
def advance(
    states: States, course: Course, work: Arrays, clocks: Any, due: float, pause: int, solved: bool
) -> int:
    """Take steps until the load or the survivors end, or until it is time to return.

    That is when the time has passed ``due``, or when ``pause`` steps have been taken in all.
    If the loop asked for the general elimination, call it again with the visits ``solved``.
    """
    clock, line, accuracy = clocks[0], course.line, course.accuracy
    while True:
        # Try a step.
        size, end, is_shortest = _plan_step(course, work, clock)
        h, scale = _forecast(work, clock.order, size), course.scales[clock.piece]
        clock.force = max(line.force[clock.piece] + line.slope[clock.piece] * end, 0.0)
        if not solved:
            fill_chances(states, course.laws, clock.force, h, work.off, work.chances)
            if not _find_visits(states, work, accuracy, h):
                return TOO_WIDE
        solved = False
        if _complete(work, clock, h, states.has_empty) > accuracy.negligible:
            return LEAKS
        if not math.isfinite(clock.alive):
            return FAILED

        # Judge it by how far it is from the forecast. What is too quick to be resolved is stepped
        # over at order 1, which damps it.
        for s in range(work.new.size):
            work.forecast[s] = work.new[s] - work.forecast[s]
        error = _error(work.forecast, work.new, work.visits.size, accuracy, scale)
        growth = _allowed_growth(error, clock.order, accuracy.tolerance)
        must_accept = course.replays or (is_shortest and clock.order == 1)
        if growth < _SAFETY and not must_accept:  # the error exceeds the tolerance
            if is_shortest:
                clock.order = 1
            elif growth < _ROUGH_STEP and clock.order > 1 and clock.rows > 2:
                clock.order -= 1
            clock.next_size = size * max(growth, _LEAST_RETRY)
            continue

        # Take it. After the next bend, start with a step like this piece's first, at most doubled.
        if not clock.now and clock.order > 1:
            clock.first_size = size * min(growth, 2.0)
        row = course.record[clock.steps % len(course.record)]
        row[0], row[1], row[2] = end, size, clock.order
        _accept(work, clock, size)
        clock.now, clock.steps = end, clock.steps + 1
        if not course.replays:
            clock.next_size = size * _next_order(work, accuracy, clock, growth, scale)
        begin = line.begin[clock.piece]
        is_last = clock.piece == line.force.size - 1 and end == line.begin[-1] - begin
        is_due = end >= due - begin or clock.steps >= pause
        if is_last or is_due or abs(clock.alive) < accuracy.negligible:
            return STEPPED
