"""A batch of runs, as both compiled loops hold it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats, Ints
from .._compile import inline
from .variates import Words

UNLIMITED = 2**63 - 1  # events


class Runs(NamedTuple):
    """Runs are made one after another. A loop can pause anywhere without changing their paths."""

    times: Floats  # [time] at which to record; a run ends at the last
    max_events: int  # or after so many events
    words: NDArray[np.uint64]  # [run, 4] generator state
    bonds: Ints  # [run, population] current state
    now: Floats  # [run] time reached; that of the last event, if that event ended the run
    events: Ints  # [run]
    recorded: Ints  # [run, time, population]
    cursor: Ints  # the current run, and its next time to record
    event_times: Floats  # [event] of a single run; empty unless its whole path is wanted
    event_bonds: Ints  # [event, population]


@inline
def resume(runs: Runs, run: int) -> tuple[Words, float, int]:
    """A run's generator, time and count of events. A loop is faster with these as variables."""
    words = runs.words[run]
    return (words[0], words[1], words[2], words[3]), runs.now[run], runs.events[run]


@inline
def suspend(runs: Runs, run: int, words: Words, now: float, events: int) -> None:
    """Put back what ``resume`` took."""
    runs.words[run, 0], runs.words[run, 1], runs.words[run, 2], runs.words[run, 3] = words
    runs.now[run], runs.events[run] = now, events


@inline
def record_times(runs: Runs, run: int, point: int, until: float) -> int:
    """Record the state at each time from ``point`` up to ``until``, and return the next point."""
    while point < runs.times.size and runs.times[point] <= until:
        for i in range(runs.bonds.shape[1]):
            runs.recorded[run, point, i] = runs.bonds[run, i]
        point += 1
    return point


@inline
def record_event(runs: Runs, run: int, event: int, time: float) -> None:
    """Write down the state after an event, if the whole path is wanted."""
    if runs.event_times.size:
        runs.event_times[event] = time
        for i in range(runs.bonds.shape[1]):
            runs.event_bonds[event, i] = runs.bonds[run, i]
