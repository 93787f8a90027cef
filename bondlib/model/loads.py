"""Loads that change in time. To a solver, each is a row of straight pieces."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._public import Public


class Pieces(NamedTuple):
    """From ``begin[i]`` until ``begin[i + 1]``, F(t) = force[i] + slope[i] (t - begin[i]).

    Every piece has a length. The last one ends at ``period``, which is inf unless the load repeats.
    """

    begin: Floats  # [piece + 1], from 0 to the period
    force: Floats  # [piece]
    slope: Floats  # [piece]

    @property
    def period(self) -> float:
        return float(self.begin[-1])

    @property
    def corners(self) -> Floats:
        """The load at the start and at the end of each piece that has an end, [2, piece]."""
        lengths = np.diff(self.begin[np.isfinite(self.begin)])
        return self.force[: lengths.size] + np.outer([0, 1], self.slope[: lengths.size] * lengths)

    def peak(self, until: float = math.inf) -> float:
        """The highest load up to a time."""
        rising_for = np.where(self.slope > 0, np.diff(np.minimum(self.begin, until)), 0)
        begun = self.begin[:-1] <= until
        return float((self.force + self.slope * rising_for)[begun].max())


class _ChangingLoad:
    _why_no_number = "changes in time, but only a constant load makes sense here; give a number"

    def __call__(self, time: ArrayLike) -> Floats:
        """Return the load at each time, shaped like ``time``. At a jump it has its new value."""
        line = pieces(self)
        phase = check.array("time", time) % line.period
        i = np.searchsorted(line.begin, phase, side="right") - 1
        # Rounding can take a falling piece a hair below 0.
        return np.maximum(line.force[i] + line.slope[i] * (phase - line.begin[i]), 0.0)


@dataclass(frozen=True)
class Ramp(_ChangingLoad, metaclass=Public):
    r"""A load that rises for ever, :math:`F(t) = F_0 + r t`. Call it with times to get the load.

    Parameters
    ----------
    rate
        :math:`r`, the loading rate (force/time), 0 or more. A load that falls is a
        :class:`Schedule`.
    start
        :math:`F_0`, the load at time 0.

    Examples
    --------
    >>> bl.Ramp(rate=2, start=1)([0, 10])
    array([ 1., 21.])
    """

    rate: float
    start: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", check.number("rate", self.rate))
        object.__setattr__(self, "start", check.number("start", self.start))


@dataclass(frozen=True, eq=False, init=False)
class Schedule(_ChangingLoad, metaclass=Public):
    """A load that runs straight from point to point. Call it with times to get the load.

    ``Schedule([0, 1, 1, 3], [20, 20, 5, 5], repeat=True)`` is a pulse of 20 in every 3 time units.

    Parameters
    ----------
    times
        Rising times, from 0 on, ``[point]``. A time given twice is a jump.
    forces
        The load at each of those times, ``[point]``.
    repeat
        Start again at the last time, which is then the period. Otherwise the last force is held.

    Examples
    --------
    >>> bl.Schedule([0, 1, 1, 3], [20, 20, 5, 5], repeat=True)([0.5, 2, 3.5])
    array([20.,  5., 20.])
    """

    times: Floats
    forces: Floats
    repeat: bool

    def __init__(self, times: ArrayLike, forces: ArrayLike, repeat: bool = False) -> None:
        times, forces = check.time_grid(times), check.vector("forces", forces)
        if times.size != forces.size:
            raise ValueError(
                f"times has {times.size} entries and forces has {forces.size}; "
                "give one force for each time"
            )
        if times[0]:
            raise ValueError(f"times[0]={times[0]:g} leaves the first load open; start at time 0")
        if (thrice := np.flatnonzero(times[2:] == times[:-2])).size:
            raise ValueError(
                f"times has {times[thrice[0]]:g} three times, so one force lasts no time; "
                "give a time twice for a jump, and a pulse two jumps"
            )
        if check.flag("repeat", repeat) and not times[-1]:
            raise ValueError("times ends at 0, so the period to repeat is empty; end it later")
        times.flags.writeable = forces.flags.writeable = False
        vars(self).update(times=times, forces=forces, repeat=bool(repeat))  # the class is frozen


Load: TypeAlias = float | Ramp | Schedule


def pieces(load: float | _ChangingLoad) -> Pieces:
    """The straight pieces of any load, a constant one too."""
    if isinstance(load, Schedule):
        times, forces = load.times, load.forces
        if not load.repeat:
            times, forces = np.append(times, math.inf), np.append(forces, forces[-1])
        i = np.flatnonzero(np.diff(times))  # a jump takes no time, and is no piece
        slope = np.diff(forces)[i] / np.diff(times)[i]
        return Pieces(np.append(times[i], times[-1]), forces[i], slope)
    start, rate = (load.start, load.rate) if isinstance(load, Ramp) else (load, 0.0)
    return Pieces(np.array([0.0, math.inf]), np.array([start], float), np.array([rate]))


def check_load(force: Any) -> Load:
    """Return a Ramp or Schedule if the load really changes, and otherwise a number."""
    if isinstance(force, Ramp | Schedule):
        line = pieces(force)
        return force if line.slope.any() or np.ptp(line.force) else float(line.force[0])
    if callable(force):
        raise TypeError(
            f"force={force!r} is a function; give a number, a Ramp, or Schedule(times, forces)"
        )
    return check.number("force", force)
