"""Whether a simulation will end in the allowed time. It is refused only on evidence.

A pilot counts the steps of the first runs. If those end, the count gives the cost of all. A run
that does not end may last a minute or 1e50 years, and counting cannot tell which. So once a run has
gone on for a few seconds, the master equation is asked how long runs last. Where that would itself
take long, the simulation warns and goes on.

Work is measured in steps of the compiled loop, so a busy machine reaches the same verdict.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._work import on_each_tick, requesting, warn
from .._work.limits import allowed_seconds, check_duration, describe_duration
from ..exact import survival
from ..model.cluster import Cluster, binding_rate
from ..model.lattice import Start
from ..model.loads import Load, pieces
from ..model.survey import Survey, survey
from .state import UNLIMITED, Runs

_PATIENCE = 2.0  # seconds' worth of steps that a run gets before the master equation is asked
_ENOUGH_RUNS = 100  # so many finished runs give the cost to about 10%
_SOLVER_SECONDS = 5.0  # the master equation is asked only if it expects to take no longer
_SOLVER_DEADLINE = 40.0  # seconds after which it is stopped; this leaves it time to compile
_FORESIGHT = np.geomspace(1, 1e12, 600)  # it looks at these multiples of the run's time so far
_LIKELY, _UNLIKELY = 0.5, 1e-3  # chances that some run is still attached
_SURVIVAL_ERROR = 1e-6  # the master equation cannot tell a smaller survival from 0
_REMEDY = "lifetime() and survival() solve such a cluster exactly; or ask for fewer or shorter runs"


class _Stretch(NamedTuple):
    """What the present run has done since the slice in which it began."""

    then: float
    now: float
    steps: int
    events: int


def _metered(runs: Runs, slices: Iterator[int]) -> Iterator[tuple[int, _Stretch | None]]:
    """The steps of each slice of work, with the present stretch, or with None if a run ended."""
    while (run := int(runs.cursor[0])) < len(runs.bonds):
        then, events_then, steps = float(runs.now[run]), int(runs.events[run]), 0
        for new_steps in slices:
            if runs.cursor[0] > run:
                yield new_steps, None
                break
            steps, events = steps + new_steps, int(runs.events[run]) - events_then
            yield new_steps, _Stretch(then, float(runs.now[run]), steps, events)


@dataclass
class Budget:
    """The judge of one call's work. Threads share it, so that one verdict serves them all."""

    cluster: Cluster
    load: Load
    start: Start
    count: int  # of runs
    step_seconds: float
    refuses: bool  # otherwise too much work is only worth a warning
    allowed: float = field(default_factory=allowed_seconds)
    judged: bool = False

    def _seconds(self, steps_per_run: float) -> float:
        return self.count * steps_per_run * self.step_seconds

    def _refuse_or_warn(self, seconds: float, *, or_more: bool = False) -> None:
        self.judged, what = True, f"a simulation of runs={self.count}"
        if self.refuses:
            check_duration(what, seconds, _REMEDY, or_more=or_more)
        warn(f"{describe_duration(what, seconds, or_more=or_more)}; {_REMEDY}")

    def pilot(self, runs: Runs, watched: Iterator[tuple[int, _Stretch | None]]) -> float:
        """Take slices of work from :meth:`watch` until the cost is known. Return it in seconds."""
        steps = 0
        for slices, (new_steps, stretch) in enumerate(watched, 1):
            steps, ended = steps + new_steps, int(runs.cursor[0])
            counted = self._seconds(steps / max(ended, 1))
            if self.judged:
                return counted
            expected = self._seconds(self._most_steps(runs, stretch)) if stretch else counted
            # One slice is too few: it may end just as the first endless run begins.
            if slices > 1 and expected <= self.allowed:
                return expected
            # The count is fair only just after a run has ended.
            if not stretch and (ended >= _ENOUGH_RUNS or steps * self.step_seconds > _PATIENCE):
                break
        if counted > self.allowed:
            self._refuse_or_warn(counted)
        return counted

    def watch(self, runs: Runs, slices: Iterator[int]) -> Iterator[tuple[int, _Stretch | None]]:
        """Pass on the slices of work, and judge a run that goes on and on."""
        for new_steps, stretch in _metered(runs, slices):
            if stretch and not self.judged and stretch.steps * self.step_seconds > _PATIENCE:
                self._judge(stretch, self._most_steps(runs, stretch))
            yield new_steps, stretch

    def _pace(self, stretch: _Stretch) -> float:
        """Steps for each unit of the cluster's time."""
        pace = stretch.steps / max(stretch.now - stretch.then, math.ulp(stretch.now))
        if getattr(self.load, "repeat", False):  # its cycles take steps of their own
            return pace
        # In the long run, no more bonds can open than close.
        return min(pace, 2 * binding_rate(self.cluster, [0] * len(self.cluster.populations)))

    def _most_steps(self, runs: Runs, stretch: _Stretch) -> float:
        """The steps of a run that goes on like this until ``max_time`` or ``max_events``."""
        pace = self._pace(stretch)
        most = pace * float(runs.times[-1]) if pace else 0.0
        if runs.max_events < UNLIMITED and stretch.events:
            return min(most, stretch.steps / stretch.events * runs.max_events)
        return most

    def _judge(self, stretch: _Stretch, most_steps: float) -> None:
        """If runs of ``most_steps`` would take too long, ask the master equation how they end."""
        if self._seconds(most_steps) <= self.allowed:
            return
        self.judged, now, pace = True, stretch.now, self._pace(stretch)
        end = max(most_steps / pace, now)
        times = np.minimum(now * _FORESIGHT, end)
        alive = self._survival(self.load, times)
        exact = alive is not None
        if not exact and not isinstance(self.load, float) and not self._has_catch_bonds():
            # More load then only shortens every bond's life, so the true survival is higher.
            alive = self._survival(pieces(self.load).peak(times[-1]), times)
        if alive is not None:
            # The expected number of runs that go on to the end of each interval. This run has
            # lasted until now, so its chance is a conditional one.
            this_one = alive[1:] / max(alive[0], _SURVIVAL_ERROR)
            attached = this_one + (self.count - 1) * alive[1:]
            seconds = attached * np.diff(times) * pace * self.step_seconds
            # To refuse, count only the intervals that some run is likely to reach at this pace.
            sure = (attached > _LIKELY) & (times[1:] <= self._pace_holds_until(stretch.then, now))
            if seconds[sure].sum() > self.allowed:
                is_all = exact and (attached[-1] < _LIKELY or times[-1] == end)
                self._refuse_or_warn(seconds[sure].sum(), or_more=not is_all)
                return
            # To stay silent, even the unlikely intervals must fit in the allowed time.
            if exact and seconds[attached > _UNLIKELY].sum() <= self.allowed:
                return
        warn(
            f"a run is still attached at time {now:.3g}, after seconds of work, and it may never "
            "end. The simulation goes on; to bound it, set max_time or max_events, or ask for "
            "earlier times"
        )

    @cached_property
    def _laws(self) -> list[Survey]:
        return [survey(self.cluster, i) for i in range(len(self.cluster.populations))]

    def _has_catch_bonds(self) -> bool:
        return any(law.last_fall > 0 for law in self._laws)

    def _pace_holds_until(self, then: float, now: float) -> float:
        """Events slow down if the load makes bonds last longer. Up to this time it should not.

        That is the end of the load's piece. If the piece's slope may help the bonds, it is only
        until the load has changed by as little as first moves any rate.
        """
        line = pieces(self.load)
        if now - then >= line.period:  # the pace is that of whole cycles
            return math.inf
        phase = now % line.period
        piece = np.searchsorted(line.begin, phase, side="right") - 1
        lasts, slope = line.begin[piece + 1] - phase, line.slope[piece]
        if slope < 0 or (slope > 0 and self._has_catch_bonds()):
            lasts = min(lasts, min(law.onset for law in self._laws) / abs(slope))
        return float(now + lasts)

    def _survival(self, load: Load, times: Floats) -> Floats | None:
        """The exact survival, or None if it cannot be had in a few seconds."""
        deadline = time.thread_time() + _SOLVER_DEADLINE

        def stop_if_late() -> None:
            if time.thread_time() > deadline:
                raise TimeoutError

        try:
            with requesting(seconds=_SOLVER_SECONDS, held_warnings=[]), on_each_tick(stop_if_late):
                return survival(self.cluster, load, times, initial=self.start)
        except (RuntimeError, TimeoutError, TypeError, ValueError):
            # The solver refused, or a law failed at forces that perhaps no run will meet.
            return None
