"""Exact simulation by thinning, for changing loads and for lattices too large to tabulate.

Off-rates depend on the state and the time only through the extension x. So cut the axis of x into
cells, in each of which every off-rate lies between two close bounds, and repeat this step:

1. Draw a wait as if each off-rate were at its upper bound. If x leaves its cell first, or the
   load turns a corner, go to that moment instead; a wait has no memory, so nothing is lost.
2. Choose a move in proportion to the same rates.
3. Take an opening only with probability (off-rate at the new time) / (upper bound).

The lower bound settles step 3 most of the time, and the law's survey the rest. Only where the
survey found a law to fail does the loop return to Python, to ask the law itself.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Bools, Floats, Ints
from .._compile import inline, kernel
from ..model.cluster import Cluster, Parameters
from ..model.laws import LOG_HUGE, LOG_ZERO
from ..model.loads import Load, Pieces, pieces
from ..model.odd_laws import check_roughness
from ..model.rules import closing_rate, shared_extension, total_stiffness
from ..model.survey import LawTable, Survey, find_cell, look_up, survey
from .state import Runs, record_event, record_times, resume, suspend
from .variates import next_wait, next_word, uniform

_INDISTINCT = 2e-15  # forces or times that differ by a smaller share count as the same
_NO_BOUND = math.exp(LOG_HUGE)  # an opening at this rate takes no time
_LOG_NIL = LOG_ZERO + 1  # a bound below this comes from the survey's stand-in for a rate of 0
# The log off-rate changes by at most this much across a cell. Wider cells waste more proposals, and
# narrower ones take more steps to cross. To change it would change each seed's runs.
_CELL_RISE = 1 / 16
_STEPS_PER_CALL = 2000  # about how many steps take as long as a return to Python to call a law
_NOBODY = -1  # stands for the population whose law must be asked, if there is none
_MOVED = -1.0  # marks the extension as out of date, after an event or a corner of the load


class Bounds(NamedTuple):
    """Bounds on every population's off-rate, over cells of the extension that they share."""

    edges: Floats  # [cell + 1] extensions, from 0 to inf
    lower: Floats  # [cell, population] off-rate of one bond
    upper: Floats  # [cell, population]; _NO_BOUND where the law jumps, fails or overflows
    laws: LawTable  # the surveys, for rates between the bounds


def _bounds_of(surveys: Sequence[Survey], stiffness: Floats) -> Bounds:
    """Cut the extension wherever any population needs a cut, and bound each rate in each cell."""
    pairs = list(zip(surveys, stiffness, strict=True))
    edges = np.unique(np.concatenate([[0.0], *(_cuts(law) / k for law, k in pairs)]))
    lower, upper = np.stack([_rate_range(law, k * edges) for law, k in pairs], axis=-1)
    return Bounds(np.append(edges, np.inf), lower, upper, LawTable.of(surveys))


def _unbounded(law: Survey) -> Bools:
    """The cells in which a law fails or jumps, so that its rate has no close bounds."""
    unbounded = law.failing.copy()
    unbounded[law.jumps] = True
    return unbounded


def _cuts(law: Survey) -> Floats:
    """Forces between which ln(off-rate) travels at most _CELL_RISE, or just encloses a jump."""
    unbounded = _unbounded(law)
    even = law.even_steps(_CELL_RISE, with_jumps=False)
    starts, ends = law.edges[unbounded], law.edges[1:][unbounded[:-1]]
    return np.concatenate([even, starts * (1 - _INDISTINCT), ends * (1 + _INDISTINCT)])


def _rate_range(law: Survey, forces: Floats) -> Floats:
    """Lower and upper bound on the off-rate from each force to the next, [2, force]."""
    points = np.union1d(forces, law.edges)  # each stretch between them lies in one polynomial
    ends = np.array([law(points), law(np.append(np.nextafter(points[1:], 0), points[-1]))])
    # A curve on [0, 1] strays from any chord by at most an eighth of its second derivative.
    power = np.arange(law.coefficients.shape[1])
    slack = np.where(_unbounded(law), np.inf, abs(law.coefficients) @ (power * (power - 1) / 8))
    slack = slack[law.locate(points)[0]]
    ends, first = np.nan_to_num(ends), np.searchsorted(points, forces)
    lower = np.minimum.reduceat(ends.min(axis=0) - slack, first)
    upper = np.maximum.reduceat(ends.max(axis=0) + slack, first)
    logs = np.minimum([lower, upper], LOG_HUGE)
    return np.where(logs < _LOG_NIL, 0.0, np.exp(logs))


class _Scratch(NamedTuple):
    """What the loop keeps between its returns to Python, and room for its work."""

    clock: Floats  # the present run's cycle, piece, time in that piece, cell and extension
    asked: Floats  # [population, 2] the last force at which a law was asked, and its ln(off-rate)
    felt: Floats  # [population] forces on one bond, in a cell without a bound
    frozen: Floats  # [population] off-rates that stand in for a cell's bounds
    ladder: Floats  # [2, move] the top of each move's rung, and how far up it is sure to be taken


class Thinning:
    """The loop, made ready for one cluster and load."""

    step_seconds = 25e-9  # about what one step takes

    def __init__(self, cluster: Cluster, load: Load) -> None:
        self.load = pieces(load)
        # As tuples, the parameters have a length with which the compiler can unroll its loops.
        self.numbers = Parameters._make(map(tuple, Parameters.of(cluster)))
        peak, count = self.load.peak(), len(cluster.populations)
        # The last bond feels all of the load, and no bond feels more.
        self.surveys = [survey(cluster, i, highest=peak) for i in range(count)]
        self.bounds = _bounds_of(self.surveys, self.numbers.stiffness)

    def warn_of_rough_laws(self, until: float) -> None:
        """Check the laws at the forces that runs may have met up to this time."""
        check_roughness(self.surveys, self.numbers.sites, self.load.peak(until))

    def slices(self, runs: Runs, quota: int) -> Iterator[int]:
        """Finish the runs, and yield the number of steps after each ``quota`` of them."""
        m, left = len(self.surveys), quota
        asked, clock = np.full((m, 2), np.nan), np.array([0, 0, 0, 0, _MOVED])
        scratch = _Scratch(clock, asked, np.empty(m), np.empty(m), np.empty((2, 2 * m)))
        while runs.cursor[0] < len(runs.bonds):
            left, i = _advance(self.numbers, self.load, self.bounds, runs, scratch, left)
            if i != _NOBODY:
                asked[i, 1] = self.surveys[i].ask_law(asked[i, 0])
                left -= _STEPS_PER_CALL
            if left <= 0 or i == _NOBODY:
                yield quota - left
                left = quota


@inline
def _locate(edges: Floats, x: float, guess: int) -> int:
    """The cell that holds x. It is mostly the guess, or next to that."""
    low, high = max(guess - 1, 0), min(guess + 2, edges.size - 1)
    if not edges[low] <= x < edges[high]:
        low, high = 0, edges.size - 1
    return find_cell(edges, low, high, x)


@kernel()
def _freeze(laws: LawTable, bonds: Ints, scratch: _Scratch) -> int:
    """In a cell without a bound, take the rates as constant. Return whose law must be asked.

    That is exact. Either the cell encloses a jump, and is as narrow as rounding; or a rate is so
    high that the load has no time to change. Rates beyond a double all count as equal.
    Where the survey found a law to fail, the law itself is asked, and normally raises its error.
    """
    rates, excess = scratch.frozen, 0.0
    for i in range(bonds.size):
        felt = scratch.felt[i]
        log_rate = look_up(laws, i, felt)[1]
        if not bonds[i]:
            rates[i] = -math.inf
        elif not math.isnan(log_rate):
            rates[i] = log_rate
        elif felt == scratch.asked[i, 0]:
            rates[i] = scratch.asked[i, 1]
        else:
            scratch.asked[i, 0] = felt
            return i
        excess = max(excess, rates[i] - LOG_HUGE)
    for i in range(bonds.size):  # all are lowered by one factor, so that their sum is finite
        rates[i] = math.exp(rates[i] - excess)
    return _NOBODY


@inline
def _stack(numbers: Parameters, bonds: Ints, lower: Floats, upper: Floats, ladder: Floats) -> float:
    """Stack the moves' rates into a ladder, openings first, and return its top: the total rate."""
    total, m = 0.0, len(numbers.sites)
    for i in range(m):
        ladder[1, i] = total + bonds[i] * lower[i]
        ladder[0, i] = total = total + bonds[i] * upper[i]
    for i in range(m):
        total += closing_rate(numbers.sites[i], numbers.on_rate[i], bonds[i])
        ladder[0, m + i] = ladder[1, m + i] = total
    return total


@kernel()
def _advance(
    numbers: Parameters, load: Pieces, bounds: Bounds, runs: Runs, scratch: _Scratch, quota: int
) -> tuple[int, int]:
    """Go on for up to ``quota`` steps. Return the quota left, and whose law must be asked."""
    stiffness, edges, ladder, clock = numbers.stiffness, bounds.edges, scratch.ladder, scratch.clock
    run, point, m, ask = runs.cursor[0], runs.cursor[1], len(stiffness), _NOBODY
    # Time counts from the start of the piece, so that a short pulse stays sharp in a late cycle.
    cycle, piece, elapsed, cell, x = clock[0], int(clock[1]), clock[2], int(clock[3]), clock[4]

    while run < len(runs.bonds) and quota > 0 and ask == _NOBODY:
        bonds = runs.bonds[run]
        words, now, events = resume(runs, run)

        while quota > 0 and events < runs.max_events:
            spring = total_stiffness(stiffness, bonds)
            if spring == 0:
                point = runs.times.size  # detached; the rest of the record is 0 already
                break
            force, slope = load.force[piece], load.slope[piece]
            if x == _MOVED:
                x = shared_extension(max(force + slope * elapsed, 0.0), stiffness, bonds)
                cell = _locate(edges, x, cell)
            total = _stack(numbers, bonds, bounds.lower[cell], bounds.upper[cell], ladder)
            if total >= _NO_BOUND:
                for i in range(m):  # a level load may rest on a jump, so every digit counts
                    level = force / total_stiffness(stiffness, bonds, stiffness[i])
                    scratch.felt[i] = stiffness[i] * x if slope else level
                ask = _freeze(bounds.laws, bonds, scratch)
                if ask != _NOBODY:
                    break
                total = _stack(numbers, bonds, scratch.frozen, scratch.frozen, ladder)

            # Step 1: the bounds hold until x reaches the edge ahead, or else the piece ends.
            length, edge = load.begin[piece + 1] - load.begin[piece], edges[cell + (slope > 0)]
            leaves = (edge * spring - force) / slope if slope else math.inf
            crosses = leaves < length * (1 - _INDISTINCT)
            end = max(leaves, elapsed) if crosses else length
            wait, words = next_wait(words)
            happens = wait / total < end - elapsed
            elapsed = elapsed + wait / total if happens else end
            quota -= 1
            cycle_start = cycle * load.begin[-1] if cycle else 0  # the period may be inf
            now = max(now, cycle_start + load.begin[piece] + elapsed)
            point = record_times(runs, run, point, now)
            if point == runs.times.size:
                break
            if not happens:
                if crosses:
                    cell, x = cell + (1 if slope > 0 else -1), edge
                else:
                    piece, elapsed, x = (piece + 1) % load.force.size, 0.0, _MOVED
                    cycle += piece == 0
                continue

            # Step 2: a random height on the ladder picks the move.
            word, words = next_word(words)
            height, move = uniform(word) * total, 0
            for j in range(2 * m - 1):
                move += ladder[0, j] < height

            # Step 3: the same height, measured from the foot of its rung, decides.
            if height > ladder[1, move]:
                x_now = shared_extension(max(force + slope * elapsed, 0.0), stiffness, bonds)
                off_rate = math.exp(look_up(bounds.laws, move, stiffness[move] * x_now)[1])
                foot = ladder[0, move - 1] if move else 0
                if height - foot > bonds[move] * off_rate:
                    continue
            # Open or close a bond. Arithmetic is quicker here than a branch that goes either way.
            closes = int(move >= m)
            bonds[move - m * closes] += 2 * closes - 1
            events, x = events + 1, _MOVED
            record_event(runs, run, events, now)

        suspend(runs, run, words, now, events)
        if point == runs.times.size or events == runs.max_events:
            run, point, cycle, piece, elapsed, x = run + 1, 0, 0.0, 0, 0.0, _MOVED

    runs.cursor[0], runs.cursor[1] = run, point
    clock[0], clock[1], clock[2], clock[3], clock[4] = cycle, piece, elapsed, cell, x
    return quota, ask
