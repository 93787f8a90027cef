"""Gillespie's direct method under a constant load, with the rates of all states in a table.

With rates w_j, the wait for the next event is exponential with mean 1 / sum(w), and the event is
move j with probability w_j / sum(w). The rates depend on the state alone, so an event takes one
row of the table and two random words.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Floats, Ints
from .._compile import kernel
from ..model.cluster import Cluster
from ..model.lattice import jumps, lattice_shape, log_rates, strides
from .state import Runs, record_event, record_times
from .variates import Words, next_wait, next_word, ziggurat

STEP_SECONDS = 4e-9  # about what one event takes
_CERTAIN = 2.0**62  # probability 1 on the integer scale of thresholds
_NOT_DRAWN = -1.0  # in place of the time of a run's first event


class Table(NamedTuple):
    # [state * 2m + j]: 2m - 1 cumulative probabilities as integers, then the mean wait's bits
    rows: Ints
    shifts: tuple[int, ...]  # how far each move shifts the row; the length fixes the loop's size

    def slices(self, runs: Runs, budget: int) -> Iterator[int]:
        """Finish the runs, and yield the number of events after each ``budget`` of them."""
        due = _NOT_DRAWN
        while runs.cursor[0] < len(runs.bonds):
            due, left = _advance(self.rows, self.shifts, ziggurat(), runs, due, budget)
            yield budget - left


def tabulate(cluster: Cluster, force: float) -> Table:
    shape = lattice_shape(cluster)
    moves = 2 * len(shape)
    probability, log_wait = jumps(log_rates(cluster, force).reshape(moves, -1))
    rows = np.empty((math.prod(shape), moves), np.int64)
    with np.errstate(over="ignore"):
        _fill_rows(probability, np.exp(log_wait), rows)
    shifts = strides(shape) * moves
    return Table(rows.ravel(), (*-shifts, *shifts))


@kernel()
def _fill_rows(probability: Floats, mean_wait: Floats, rows: Ints) -> None:
    """Fill a ``Table``'s rows [state, move] from probabilities [move, state]."""
    moves, states = probability.shape
    for state in range(states):
        total, last_possible = 0.0, 0
        for j in range(moves):
            total += probability[j, state]
            rows[state, j] = np.int64(total * _CERTAIN)
            if probability[j, state]:
                last_possible = j
        for j in range(last_possible, moves):  # rounding must not open an impossible move
            rows[state, j] = np.int64(_CERTAIN)
        rows[state, moves - 1] = np.float64(mean_wait[state]).view(np.int64)


@kernel()
def _look_up_events(
    rows: Ints,
    shifts: tuple[int, ...],
    layers: Floats,
    words: Words,
    row: np.uint64,
    due: float,
    until: float,
    left: int,
) -> tuple[Words, np.uint64, float, float, int]:
    """Take events before ``until``: at least the one that is ``due``, and at most ``left``.

    Return the generator, the row, the times of the last event and the next, and what is left.
    """
    end = np.uint64(len(shifts) - 1)  # unsigned indices need no test for a negative one
    while True:
        word, words = next_word(words)
        draw = np.int64(word >> np.uint64(2))  # below _CERTAIN
        # Conditional moves, paired to shorten the chain; a branch could not be predicted.
        shift = shifts[1] if draw >= rows[row] else shifts[0]
        for j in range(2, len(shifts), 2):
            pair = shifts[j + 1] if draw >= rows[row + np.uint64(j)] else shifts[j]
            shift = pair if draw >= rows[row + np.uint64(j - 1)] else shift
        row, last, left = row + np.uint64(shift), due, left - 1
        wait, words = next_wait(words, layers)
        due += wait * np.int64(rows[row + end]).view(np.float64)
        if due >= until or left == 0:
            return words, row, last, due, left


@kernel()
def _advance(
    rows: Ints, shifts: tuple[int, ...], layers: Floats, runs: Runs, due: float, budget: int
) -> tuple[float, int]:
    """Go on for up to ``budget`` events. Return when the next is due, and the budget left."""
    generators, bonds, times = runs.words, runs.bonds, runs.times
    run, point, m = runs.cursor[0], runs.cursor[1], len(shifts) // 2

    while run < len(bonds) and budget > 0:
        words = (generators[run, 0], generators[run, 1], generators[run, 2], generators[run, 3])
        now, events, row = runs.now[run], runs.events[run], np.uint64(0)
        for i in range(m):
            row += np.uint64(bonds[run, i] * shifts[m + i])
        if due == _NOT_DRAWN:
            wait, words = next_wait(words, layers)
            due = wait * np.int64(rows[row + np.uint64(2 * m - 1)]).view(np.float64)

        while True:
            # The empty state's wait is infinite, which ends the run with no test of its own.
            point = record_times(runs, run, point, due)
            most = min(budget, runs.max_events - events, 1 if runs.event_times.size else budget)
            if point == times.size or most == 0:
                break
            words, row, now, due, left = _look_up_events(
                rows, shifts, layers, words, row, due, times[point], most
            )
            events, budget = events + most - left, budget - most + left
            rest = np.uint32(row)  # back to bond numbers; division is quicker in 32 bits
            for i in range(m):
                bonds[run, i] = rest // np.uint32(shifts[m + i])
                rest = np.uint32(rest % np.uint32(shifts[m + i]))
            record_event(runs, run, events, now)

        for i in range(4):
            generators[run, i] = words[i]
        runs.now[run], runs.events[run] = now, events
        if point == times.size or events == runs.max_events:
            run, point, due = run + 1, 0, _NOT_DRAWN

    runs.cursor[0], runs.cursor[1] = run, point
    return due, budget
