"""Follows a distribution through a load, with the compiled loop of ``bdf``.

The loop returns here to show progress and results, to have its box of states changed, and for the
general elimination.
"""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._checks import Floats
from ..._work import check_duration, progress
from ...model.cluster import Cluster, parameters
from ...model.lattice import check_size, lattice_shape, log_rates
from ...model.laws import pathways_of
from ...model.loads import Pieces
from ...model.odd_laws import check_felt
from ...model.survey import Survey, law_table, survey
from ..elimination.walk import solve_seconds
from . import bdf
from .implicit import NARROW, states_in, visits_by_elimination
from .resolvent import (
    FEW_STATES,
    Box,
    around,
    binding_rate,
    longest_time,
    on_lattice,
    too_late,
    whole,
    widened,
)

#: Maps rows of flat distributions to rows of linear observables, which ignore the empty state.
Observer: TypeAlias = Callable[[Floats], Floats]

STEP_TOLERANCE = 3e-8  # for each step; the survival then stays within about 1e-6
_FEW_PIECES = 10  # a load with more pieces shares one budget of error among them
_MANY_PIECES = 10_000  # to share that budget among more would ask for less than rounding error
_NARROWEST = 2e-3  # the least relative width of a law's feature; a survey can miss narrower ones
_FEW_TURNS = 6  # walks with fewer binding events than this cost less to sweep than to eliminate
_TRIM = 8  # steps between looks for a smaller box
_SLICE_STEPS = 4096  # at most, between returns to Python
_STATE_SECONDS = 6e-8  # what a step with sweeps takes for each state
_BOX_PARTS, _BOX_MARGIN = 5, 45  # under a ramp, a box spans about a fifth of the sites, and 45 more


def check_cost(cluster: Cluster, passes: float, count: int, *, boxed: bool = True) -> None:
    """Refuse too many ``passes`` through a load of ``count`` pieces; see ``Stepper.start``."""
    shape = lattice_shape(cluster)
    check_size(shape)
    box = tuple(min(n, n // _BOX_PARTS + _BOX_MARGIN) for n in shape) if boxed else shape
    # A narrow box is eliminated as a band, at a cost that grows with its width.
    solve = min(solve_seconds(box), math.prod(box) * math.prod(box[1:]) * _STATE_SECONDS)
    seconds = (100 + sum(shape)) * solve  # about so many steps are too long for sweeps
    seconds += 15 * count * (math.prod(shape) + 30) * _STATE_SECONDS
    check_duration(
        "the master equation under this load",
        passes * seconds,
        "use fewer sites or fewer corners of the load, or simulate",
    )


def per_piece(tolerance: float, count: int) -> float:
    """The tolerance for a load of so many pieces, whose errors add up."""
    return tolerance * _FEW_PIECES / min(max(count, _FEW_PIECES), _MANY_PIECES)


def _read_laws(cluster: Cluster, surveys: list[Survey]) -> tuple[float, Floats]:
    """The least load that changes a rate markedly, and a row for each peak or dip of a law.

    A row has the loads from which, and until which, the last bond feels that feature; the load
    until which some bond does; and its relative width. Only a user's law needs rows: in any step,
    the others have their highest rate at one of the ends.
    """
    numbers, unit, rows = parameters(cluster), math.inf, [np.empty((0, 4))]
    for population, law in zip(cluster.populations, surveys, strict=True):
        if not population.sites:
            continue
        changed = law.variation()
        if marked := min(1, changed[-1] / 2):  # a factor of e, or half of all the change there is
            unit = min(unit, float(np.interp(marked, changed, law.edges)))
        if pathways_of(population.law) is None:
            begin, _, end = law.features.T
            shared_by = numbers.sites @ numbers.stiffness / population.stiffness
            width = np.maximum(1 - begin / end, _NARROWEST)
            rows.append(np.transpose([begin, end, end * shared_by, width]))
    return unit, np.concatenate(rows)


class Stepper:
    """One cluster under one load. Call ``start``, and then ``observe``, ``finish`` or ``march``."""

    def __init__(self, cluster: Cluster, line: Pieces) -> None:
        self.cluster, self.line = cluster, line
        self._shape = lattice_shape(cluster)
        self.surveys = [survey(cluster, i) for i in range(len(self._shape))]
        self.lattice = states_in(cluster, whole(self._shape))
        self._table = law_table(self.surveys)
        self._unit, self._features = _read_laws(cluster, self.surveys)
        self._clock = np.zeros(1, bdf.CLOCK).view(np.recarray)  # the loop can change an array
        self.clock = self._clock[0]
        self.taken: list[Floats] = []  # the record of the latest march, in parts

    def start(
        self,
        p: Floats,
        tolerance: float = STEP_TOLERANCE,
        rare: float = 1.0,
        *,
        boxed: bool = True,
        openings: Floats | None = None,
    ) -> None:
        """Start from p. Errors count as absolute below a probability of ``rare``, else relative.

        Unless ``boxed``, it leaves out no states, and goes on when none is attached any more.
        Given an estimate of the ``openings`` [population, state], it keeps the ``tallies``.
        """
        self._clock[:], self._boxed = 0, boxed
        self.clock.tolerance, self.clock.rare, self.clock.alive = tolerance, rare, p[1:].sum()
        self._negligible = bdf.SHARE_LOST * tolerance * rare
        self._box, p = whole(self._shape), p.reshape(self._shape)
        if self._boxed:
            self._box = around(p, self._box, self._shape, self._negligible)
        expected = np.empty(0) if openings is None else openings.ravel()
        n = p[self._box].size
        differences = np.zeros((bdf.ROWS, n + 2 + (expected.size and expected.size + n)))
        differences[0, :n] = p[self._box].ravel()
        self._allocate(differences, np.ones(bdf.ROWS), expected)

    def _allocate(self, differences: Floats, ages: Floats, expected: Floats) -> None:
        """Make the loop's arrays for the present box."""
        self._states = states = states_in(self.cluster, self._box)
        self._sides = tuple(side.stop - side.start for side in self._box)
        moves, n = states.factors.shape
        width = int(states.offsets.max())
        start, forecast, new = np.empty((3, differences.shape[1]))
        self._arrays = bdf.Arrays(
            differences=differences,
            ages=ages,
            factors=np.empty(bdf.ROWS),
            start=start,
            forecast=forecast,
            new=new,
            visits=np.empty(n),
            chances=np.empty((moves + 2, n)),
            off=np.empty(states.shares.shape),
            expected=expected,
            band=np.empty((n if width <= NARROW else 0, 2 * width + 2)),
        )
        turns = _FEW_TURNS * min(width / NARROW, 1) ** 2
        self.clock.short = turns / max(binding_rate(self.cluster, self._box), bdf.TINY)
        self.clock.has_empty = not any(side.start for side in self._box)

    def _on_lattice(self, rows: Floats) -> Floats:
        """Vectors of the loop as distributions [row, n_1, ..., n_m]."""
        return on_lattice(rows[:, : self._arrays.visits.size], self._box, self._shape)

    def _move_to(self, box: Box) -> None:
        if box != self._box:
            old = self._arrays
            inside = self._on_lattice(old.differences)[:, *box].reshape(bdf.ROWS, -1)
            self._box = box
            self._allocate(np.hstack([inside, old.differences[:, -2:]]), old.ages, old.expected)

    @property
    def p(self) -> Floats:
        """The flat distribution after the latest step."""
        p = self._on_lattice(self._arrays.differences[:1]).ravel()
        p[0] = self._arrays.differences[0, self._arrays.visits.size]
        return p

    @property
    def area(self) -> float:
        """Under the survival curve so far."""
        return float(self._arrays.differences[0, self._arrays.visits.size + 1])

    @property
    def tallies(self) -> Floats:
        """Each population's openings from each state so far, and the time there, [row, state]."""
        n = self._arrays.visits.size
        return self._arrays.differences[0, n + 2 :].reshape(-1, n)

    @property
    def extinct(self) -> bool:
        return self._boxed and abs(self.clock.alive) < self._negligible

    @property
    def time(self) -> float:
        return float(self.line.begin[self.clock.piece] + self.clock.now)

    @property
    def _order(self) -> int:
        """Of the latest step. The clock already holds that of the next."""
        return int(self.taken[-1][-1, 2])

    @property
    def detaching(self) -> float:
        """The rate at which the survival falls, after the latest step."""
        work, order = self._arrays, self._order
        return float(work.differences[1 : order + 1, work.visits.size] @ (1 / work.ages[:order]))

    def _help(self, reason: int) -> None:
        """Do what the loop needs for its next step."""
        work = self._arrays
        if reason == bdf.TOO_WIDE:
            work.visits[:] = visits_by_elimination(
                self._sides, work.chances, work.start[None, : work.visits.size]
            )
            self.clock.solved = True
        elif reason == bdf.LEAKS:
            enough = self._negligible / len(work.chances)  # then at least one face has more
            self._move_to(widened(work.visits.reshape(self._sides), self._box, self._shape, enough))
        else:
            log_rates(self.cluster, self.clock.force, self._box)  # raises a law's own error
            raise RuntimeError(
                f"the master equation cannot get past a load of {self.clock.force:.6g}; "
                "check that each law gives the same rate for the same force"
            )

    def _course(self, scales: Floats, until: float, record: Floats) -> bdf.Course:
        """The load up to a time."""
        count = int(np.searchsorted(self.line.begin[:-1], until))
        begin = np.append(self.line.begin[:count], min(until, self.line.begin[count]))
        force, slope, length = self.line.force[:count], self.line.slope[:count], np.diff(begin)
        jumps = np.append(True, ~np.isclose((force + slope * length)[:-1], force[1:], 1e-12, 0))
        with np.errstate(divide="ignore", over="ignore"):
            scales = np.minimum(np.minimum(scales[:count], length), self._unit / abs(slope))
        return bdf.Course(Pieces(begin, force, slope), jumps, scales, self._features, record)

    def march(
        self, scales: Floats, until: float = math.inf, replay: Floats | None = None
    ) -> Iterator[None]:
        """Step through the load once, and yield whenever the time has passed ``clock.due``.

        ``scales`` has the shortest time that matters, by piece. With ``replay``, take the steps of
        an earlier march again.
        """
        clock, until = self.clock, min(until, self.line.period)
        # No time and no force may leave the range of a double.
        last = min(until, longest_time(self.cluster), 1e300 / max(self.line.slope[-1], 1))
        record = np.empty((_SLICE_STEPS, 3)) if replay is None else replay
        course, states = self._course(scales, last, record), math.prod(self._shape)
        final = course.line.force.size - 1, float(np.diff(course.line.begin[-2:])[0])
        trims = self._boxed and states > FEW_STATES
        quota = _TRIM if trims else 1 + _SLICE_STEPS * 30 // (states + 30)
        clock.piece = clock.now = clock.rows = clock.steps = 0
        clock.replays, self.taken = replay is not None, []
        with progress("master equation") as tick:
            while (clock.piece, clock.now) != final and not self.extinct:
                before = clock.steps
                clock.pause = (before // quota + 1) * quota
                while reason := bdf.advance(
                    self._states, self._table, course, self._arrays, self._clock
                ):
                    self._help(reason)
                    tick(0)
                self.taken.append(record.take(range(before, clock.steps), axis=0, mode="wrap"))
                tick(max(self.time / until, 1 - clock.alive))
                yield
                if trims and clock.steps == clock.pause:
                    visits = self._arrays.visits.reshape(self._sides)
                    self._move_to(around(visits, self._box, self._shape, self._negligible / 10))
        if last < until and not self.extinct:
            raise too_late(last)
        # A law that fails where a bond feels it has stopped the loop. One that is rough has not.
        for law, population in zip(self.surveys, self.cluster.populations, strict=True):
            if population.sites and not law.failing.any():
                check_felt(law, 0, self.line.peak(self.time))

    def finish(self, scales: Floats, until: float = math.inf) -> None:
        """March to the end, without looking on the way."""
        self.clock.due = math.inf
        for _ in self.march(scales, until):
            pass

    def scales(self, times: Floats) -> Floats:
        """For each piece, how soon after its start the first of these sorted times comes."""
        first = np.searchsorted(times, self.line.begin[:-1], side="right")
        return np.append(times, math.inf)[first] - self.line.begin[:-1]

    def observe(
        self, times: Floats, observer: Observer, until: float, replay: Floats | None = None
    ) -> Floats:
        """March, and observe the distribution at these sorted times, [time, output]."""
        first, clock = observer(self.p[None]), self.clock
        result, times = np.zeros((times.size, first.size)), np.append(times, math.inf)
        done = int(np.searchsorted(times, 0.0, side="right"))
        result[:done], clock.due = first, times[done]
        for _ in self.march(self.scales(times), until, replay) if until else ():
            begin, work = self.line.begin[clock.piece], self._arrays
            if clock.due - begin <= clock.now:
                stop = done + bisect.bisect_right(times[done:], clock.now, key=lambda t: t - begin)
                # Newton's form of the step's polynomial.
                ages = work.ages[: self._order]
                after = times[done:stop, None] - begin - clock.now
                weights = np.cumprod((after + np.append(0, ages[:-1])) / ages, axis=1)
                rows = self._on_lattice(work.differences[: ages.size + 1])
                seen = observer(rows.reshape(len(rows), -1))
                result[done:stop] = seen[0] + weights @ seen[1:]
                done, clock.due = stop, times[stop]
        return result
