"""What a simulation returns."""

from dataclasses import dataclass

import numpy as np

from .._checks import Bools, Floats, Ints
from .._public import Public


@dataclass(frozen=True, eq=False)
class Ensemble(metaclass=Public):
    """Runs recorded on a time grid.

    Attributes
    ----------
    times
        The grid, ``[time]``.
    bonds
        Closed bonds, ``[run, time, population]``; 0 once a run has detached.
    ruptured
        Whether each run detached before the last time, ``[run]``.
    events
        Number of events in each run, ``[run]``.
    seed
        Pass it as ``rng`` to get the same runs again.
    """

    times: Floats
    bonds: Ints
    ruptured: Bools
    events: Ints
    seed: int


@dataclass(frozen=True, eq=False)
class Path(metaclass=Public):
    """One run, event by event.

    Attributes
    ----------
    times
        0, then the time of each event, ``[event]``.
    bonds
        Closed bonds from that time on, ``[event, population]``.
    ruptured
        True if the run ended by detaching, False if a limit cut it short.
    seed
        Pass it as ``rng`` to get the same run again.
    """

    times: Floats
    bonds: Ints
    ruptured: bool
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeSamples(metaclass=Public):
    """Simulated lifetimes. All arrays are ``[run]``.

    Attributes
    ----------
    times
        Time of detachment. NaN where a limit cut the run short. Those are the longest lives, so
        a mean that skips NaN, as pandas does, is too low: check that :attr:`cut_short` is 0.
    ruptured
        False where a limit cut the run short.
    observed
        How long each run was followed: its lifetime, or the time at which it was cut short.
    events
        Number of events in each run.
    seed
        Pass it as ``rng`` to get the same runs again.
    """

    times: Floats
    ruptured: Bools
    observed: Floats
    events: Ints
    seed: int

    @property
    def cut_short(self) -> int:
        """How many runs were still attached at ``max_time`` or ``max_events``."""
        return int(np.count_nonzero(~self.ruptured))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"LifetimeSamples({self.cut_short} of {self.times.size} runs cut short; {values})"
