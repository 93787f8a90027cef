"""Gillespie's direct method under a constant load, with the rates of all states in a table.

With rates w_j, the wait for the next event is exponential with mean 1 / sum(w), and the event is
move j with probability w_j / sum(w). The rates depend on the state alone, so an event takes one
row of the table and two random words.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Ints
from .._compile import kernel
from ..model.cluster import Cluster
from ..model.lattice import lattice_shape, log_rates, move_chances, strides
from .state import Runs, record_event, record_times, resume, suspend
from .variates import Words, next_wait, next_word

_CERTAIN = 2.0**62  # the integer that stands for a probability of 1
_NOT_DRAWN = -1.0  # stands for the time of a run's first event, until that is drawn


class RateTable(NamedTuple):
    """The loop, made ready for one cluster and one constant load.

    ``rows`` holds 2m integers for each state, one state after another. The first 2m - 1 are the
    cumulative probabilities of the moves, and the last has the bits of the mean wait. An event then
    reads one line of the processor's cache, and compares integers.

    ``shifts`` says how far each move shifts the place in ``rows``. It is a tuple, so that its
    length is known when the loop compiles.
    """

    rows: Ints
    shifts: tuple[int, ...]
    step_seconds: float = 4e-9  # about what one event takes

    def warn_of_rough_laws(self, until: float) -> None:
        """There is nothing to warn of, as the table has the laws' own rates."""

    def slices(self, runs: Runs, quota: int) -> Iterator[int]:
        """Finish the runs, and yield the number of events after each ``quota`` of them."""
        due = _NOT_DRAWN
        while runs.cursor[0] < len(runs.bonds):
            due, left = _advance(self, runs, due, quota)
            yield quota - left


def tabulate(cluster: Cluster, force: float) -> RateTable:
    shape = lattice_shape(cluster)
    moves = 2 * len(shape)
    cumulative, log_wait = move_chances(log_rates(cluster, force).reshape(moves, -1))
    for j in range(1, moves):  # for so few rows, this is far quicker than cumsum
        cumulative[j] += cumulative[j - 1]
    rows = np.empty((log_wait.size, moves), np.int64)
    with np.errstate(over="ignore", invalid="ignore"):  # a state with no move waits for ever
        # Dividing by the total keeps rounding from giving a chance to an impossible last move.
        rows[:, :-1] = (cumulative[:-1] / cumulative[-1] * _CERTAIN).T
        rows[:, -1] = np.exp(log_wait).view(np.int64)
    shifts = strides(shape) * moves
    return RateTable(rows.ravel(), (*-shifts, *shifts))


@kernel()
def _look_up_events(
    table: RateTable, words: Words, row: np.uint64, due: float, until: float, left: int
) -> tuple[Words, np.uint64, float, float, int]:
    """Take events before ``until``: at least the one that is ``due``, and at most ``left``.

    Return the generator, the row, the times of the last event and the next, and what is left.
    """
    rows, shifts = table.rows, table.shifts
    end = np.uint64(len(shifts) - 1)  # unsigned indices need no test for a negative one
    while True:
        word, words = next_word(words)
        draw = np.int64(word >> np.uint64(2))  # below _CERTAIN
        # The processor cannot predict a random branch, so each choice is a selection between two
        # values. Taking the moves in pairs halves the selections that must wait for each other.
        shift = shifts[1] if draw >= rows[row] else shifts[0]
        for j in range(2, len(shifts), 2):
            pair = shifts[j + 1] if draw >= rows[row + np.uint64(j)] else shifts[j]
            shift = pair if draw >= rows[row + np.uint64(j - 1)] else shift
        row, last, left = row + np.uint64(shift), due, left - 1
        wait, words = next_wait(words)
        due += wait * np.int64(rows[row + end]).view(np.float64)
        if due >= until or left == 0:
            return words, row, last, due, left


@kernel()
def _advance(table: RateTable, runs: Runs, due: float, quota: int) -> tuple[float, int]:
    """Go on for up to ``quota`` events. Return when the next is due, and the quota left."""
    rows, shifts, bonds, times = table.rows, table.shifts, runs.bonds, runs.times
    run, point, m = runs.cursor[0], runs.cursor[1], len(shifts) // 2

    while run < len(bonds) and quota > 0:
        words, now, events = resume(runs, run)
        row = np.uint64(0)
        for i in range(m):
            row += np.uint64(bonds[run, i] * shifts[m + i])
        if due == _NOT_DRAWN:
            wait, words = next_wait(words)
            due = wait * np.int64(rows[row + np.uint64(2 * m - 1)]).view(np.float64)

        while True:
            # The empty state's wait is infinite, which ends the run with no test of its own.
            point = record_times(runs, run, point, due)
            most = min(quota, runs.max_events - events)
            if runs.event_times.size:  # a path records each event
                most = min(most, 1)
            if point == times.size or most == 0:
                break
            words, row, now, due, left = _look_up_events(table, words, row, due, times[point], most)
            events, quota = events + most - left, quota - most + left
            # Turn the row back into bond numbers. Division is quicker in 32 bits.
            rest = np.uint32(row)
            for i in range(m):
                bonds[run, i] = rest // np.uint32(shifts[m + i])
                rest = np.uint32(rest % np.uint32(shifts[m + i]))
            record_event(runs, run, events, now)

        suspend(runs, run, words, now, events)
        if point == times.size or events == runs.max_events:
            run, point, due = run + 1, 0, _NOT_DRAWN

    runs.cursor[0], runs.cursor[1] = run, point
    return due, quota
