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
from ..._work import check_duration, progress, pulse
from ...model.cluster import Cluster, Parameters, binding_rate
from ...model.lattice import check_size, lattice_shape, log_rates
from ...model.laws import HUGE, LOG_HUGE, LOG_ZERO, pathways_of
from ...model.loads import Pieces
from ...model.odd_laws import check_roughness
from ...model.rules import total_stiffness
from ...model.survey import LawTable, Survey, survey
from ..elimination.walk import solve_seconds
from . import bdf, boxes
from .implicit import NARROW, states_in, visits_by_elimination

#: Maps rows of flat distributions to rows of linear observables, which ignore the empty state.
Observer: TypeAlias = Callable[[Floats], Floats]

STEP_TOLERANCE = 3e-8  # for each step; the survival then stays within about 1e-6
_FEW_PIECES = 10  # a load with more pieces shares one budget of error among them
_MANY_PIECES = 10_000  # to share that budget among more would ask for less than rounding error
_NARROWEST = 2e-3  # the least relative width of a law's feature; a survey can miss narrower ones
_FEW_BINDINGS = 6  # walks with fewer binding events than this cost less to sweep than to eliminate
_TRIM = 8  # steps between looks for a smaller box
_SLICE_STEPS = 4096  # at most, between returns to Python
_SAME_LOAD = 1e-12  # a piece that begins within this share of the last one's end has no jump

# What the steps cost, as measured.
_STATE_SECONDS = 6e-8  # a step with sweeps, for each state
_OVERHEAD = 30  # and its bookkeeping, in states
_STEPS_PER_PIECE = 15
_LONG_STEPS = 100  # so many steps, and one for each site, are too long for sweeps
_BOX_PARTS, _BOX_MARGIN = 5, 45  # under a ramp, a box spans about a fifth of the sites, and 45 more


def check_cost(cluster: Cluster, passes: float, count: int, *, boxed: bool = True) -> None:
    """Refuse too many ``passes`` through a load of ``count`` pieces; see ``Stepper.start``."""
    shape = lattice_shape(cluster)
    check_size(shape)
    box = tuple(min(n, n // _BOX_PARTS + _BOX_MARGIN) for n in shape) if boxed else shape
    # A narrow box is eliminated as a band, at a cost that grows with its width.
    solve = min(solve_seconds(box), math.prod(box) * math.prod(box[1:]) * _STATE_SECONDS)
    seconds = (_LONG_STEPS + sum(shape)) * solve
    seconds += _STEPS_PER_PIECE * count * (math.prod(shape) + _OVERHEAD) * _STATE_SECONDS
    remedy = "use fewer sites or fewer corners of the load, or simulate"
    check_duration("the master equation under this load", passes * seconds, remedy)


def per_piece(tolerance: float, count: int) -> float:
    """The tolerance for a load of so many pieces, whose errors add up."""
    return tolerance * _FEW_PIECES / min(max(count, _FEW_PIECES), _MANY_PIECES)


def _read_laws(cluster: Cluster, surveys: list[Survey]) -> tuple[float, Floats]:
    """The least load that changes a rate markedly, and a row for each peak or dip of a law.

    A row is (begin, end, last, width). A lone bond feels the feature under loads from begin to end.
    With all bonds closed, it is felt up to the load last. The width is relative. Only a user's law
    needs rows: in any step, the others have their highest rate at one of the ends.
    """
    numbers, unit, rows = Parameters.of(cluster), math.inf, [np.empty((0, 4))]
    for population, law in zip(cluster.populations, surveys, strict=True):
        if not population.sites:
            continue
        changed = law.variation()
        if marked := min(1, changed[-1] / 2):  # a factor of e, or half of all the change there is
            unit = min(unit, float(np.interp(marked, changed, law.edges)))
        if pathways_of(population.law) is None:
            begin, _, end = law.features.T
            shared_by = total_stiffness(numbers.stiffness, numbers.sites, population.stiffness)
            width = np.maximum(1 - begin / end, _NARROWEST)
            rows.append(np.transpose([begin, end, end * shared_by, width]))
    return unit, np.concatenate(rows)


class Stepper:
    """One cluster under one load. Call ``start``, and then ``observe``, ``finish`` or ``march``."""

    def __init__(self, cluster: Cluster, line: Pieces) -> None:
        self.cluster, self.line = cluster, line
        self._shape = lattice_shape(cluster)
        self.surveys = [survey(cluster, i) for i in range(len(self._shape))]
        self.lattice = states_in(cluster, boxes.whole(self._shape))
        self._table = LawTable.of(self.surveys)
        self._unit, self._features = _read_laws(cluster, self.surveys)
        self._clock = np.zeros(1, bdf.CLOCK).view(np.recarray)  # the loop can change an array
        self.clock = self._clock[0]
        self.taken: list[Floats] = []  # the record of the latest march, in parts

    def gentlest_rates(self, low: float, high: float) -> Floats:
        """Each state's least rates of opening between two loads, [population, state].

        An off-rate is least at one end of its range of forces, or at a dip of its law in between.
        """
        states, rates = self.lattice, []
        for law, ratios, bonds in zip(self.surveys, states.ratios, states.factors, strict=False):
            turns = np.append(law.edges[law.turns], [0, math.inf])[:, None]
            logs = np.fmin.reduce(law(turns.clip(low / ratios, high / ratios)))
            off = np.where(logs > LOG_ZERO, np.exp(logs.clip(max=LOG_HUGE)), 0)
            rates.append(bonds * off[states.kind])
        return np.array(rates)

    def start(
        self, p: Floats, tolerance: float, rare: float, boxed: bool, openings: Floats | None = None
    ) -> None:
        """Start from p. Errors count as absolute below a probability of ``rare``, else relative.

        Unless ``boxed``, it leaves out no states, and goes on when none is attached any more.
        Given an estimate of the ``openings`` [population, state], it keeps the ``tallies``.
        """
        self._clock[:], self._boxed, self.due = 0, boxed, 0.0
        self.clock.alive, p = p[1:].sum(), p.reshape(self._shape)
        expected = np.empty(0) if openings is None else openings.ravel()
        negligible = bdf.SHARE_LOST * tolerance * rare
        self._accuracy = bdf.Accuracy(tolerance, float(rare), negligible, expected)
        self._box = boxes.whole(self._shape)
        if boxed:
            self._box = boxes.around(p, self._box, self._shape, negligible)
        n, tallies = p[self._box].size, 0 if openings is None else openings.size + p.size
        differences = np.zeros((bdf.ROWS, n + 2 + tallies))
        differences[0, :n] = p[self._box].ravel()
        self._allocate(differences, np.ones(bdf.ROWS))

    def _allocate(self, differences: Floats, ages: Floats) -> None:
        """Make the loop's arrays for the present box."""
        self._states = states = states_in(self.cluster, self._box)
        self._sides = tuple(side.stop - side.start for side in self._box)
        moves, n = states.factors.shape
        width = int(states.offsets.max())
        # The narrower the box, the cheaper its elimination, and the fewer sweeps can beat that.
        bindings = _FEW_BINDINGS * min(width / NARROW, 1) ** 2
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
            off=np.empty(states.ratios.shape),
            band=np.empty((n if width <= NARROW else 0, 2 * width + 2)),
            short=bindings / max(binding_rate(self.cluster, boxes.corner(self._box)), bdf.TINY),
        )

    def _on_lattice(self, rows: Floats) -> Floats:
        """Vectors of the loop as distributions [row, n_1, ..., n_m]."""
        return boxes.on_lattice(rows[:, : self._arrays.visits.size], self._box, self._shape)

    def _move_to(self, box: boxes.Box) -> None:
        if box != self._box:
            old = self._arrays
            inside = self._on_lattice(old.differences)[:, *box].reshape(bdf.ROWS, -1)
            self._box = box
            self._allocate(np.hstack([inside, old.differences[:, -2:]]), old.ages)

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
        return self._boxed and abs(self.clock.alive) < self._accuracy.negligible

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

    def _advance(self, course: bdf.Course, pause: int) -> None:
        """Run the loop up to a count of steps, and do for it whatever it asks."""
        reason = bdf.STEPPED
        while True:
            work, solved = self._arrays, reason == bdf.TOO_WIDE
            reason = bdf.advance(self._states, course, work, self._clock, self.due, pause, solved)
            if reason == bdf.STEPPED:
                return
            if reason == bdf.TOO_WIDE:
                start = work.start[None, : work.visits.size]
                work.visits[:] = visits_by_elimination(self._sides, work.chances, start)
            elif reason == bdf.LEAKS:
                enough = self._accuracy.negligible / len(work.chances)  # at least one face has more
                visits = work.visits.reshape(self._sides)
                self._move_to(boxes.widened(visits, self._box, self._shape, enough))
            else:
                log_rates(self.cluster, self.clock.force, self._box)  # raises a law's own error
                raise RuntimeError(
                    f"the master equation cannot get past a load of {self.clock.force:.6g}; "
                    "check that each law gives the same rate for the same force"
                )
            pulse()

    def _course(self, scales: Floats, until: float, replay: Floats | None) -> bdf.Course:
        """The load up to a time."""
        count = int(np.searchsorted(self.line.begin[:-1], until))
        begin = np.append(self.line.begin[:count], min(until, self.line.begin[count]))
        line = Pieces(begin, self.line.force[:count], self.line.slope[:count])
        jumps = np.append(True, ~np.isclose(line.corners[1, :-1], line.force[1:], _SAME_LOAD, 0))
        with np.errstate(divide="ignore", over="ignore"):
            scales = np.min([scales[:count], np.diff(begin), self._unit / abs(line.slope)], axis=0)
        record = np.empty((_SLICE_STEPS, 3)) if replay is None else replay
        laws, accuracy, replays = self._table, self._accuracy, replay is not None
        return bdf.Course(line, laws, accuracy, jumps, scales, self._features, record, replays)

    def march(
        self, scales: Floats, until: float = math.inf, replay: Floats | None = None
    ) -> Iterator[None]:
        """Step through the load once. Yield now and then, and whenever the time has passed ``due``.

        ``scales`` has the shortest time that matters, by piece. With ``replay``, take the steps of
        an earlier march again.
        """
        clock, until = self.clock, min(until, self.line.period)
        # No time and no force may leave the range of a double.
        last = min(until, boxes.longest_time(self.cluster), HUGE / max(self.line.slope[-1], 1))
        course, states = self._course(scales, last, replay), math.prod(self._shape)
        final = course.line.force.size - 1, float(np.diff(course.line.begin[-2:])[0])
        trims = self._boxed and states > boxes.FEW_STATES
        quota = _TRIM if trims else 1 + _SLICE_STEPS * _OVERHEAD // (states + _OVERHEAD)
        clock.piece = clock.now = clock.rows = clock.steps = 0
        self.taken = []
        with progress("master equation") as tick:
            while (clock.piece, clock.now) != final and not self.extinct:
                before, pause = clock.steps, (clock.steps // quota + 1) * quota
                self._advance(course, pause)
                self.taken.append(course.record.take(range(before, clock.steps), 0, mode="wrap"))
                tick(max(self.time / until, 1 - clock.alive))
                yield
                if trims and clock.steps == pause:  # with a margin, so that it need not soon grow
                    visits = self._arrays.visits.reshape(self._sides)
                    negligible = self._accuracy.negligible / 10
                    self._move_to(boxes.around(visits, self._box, self._shape, negligible))
        if last < until and not self.extinct:
            raise boxes.too_late(last)
        check_roughness(self.surveys, Parameters.of(self.cluster).sites, self.line.peak(self.time))

    def finish(self, scales: Floats, until: float = math.inf) -> None:
        """March to the end, without looking on the way."""
        self.due = math.inf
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
        result[:done], self.due = first, times[done]
        for _ in self.march(self.scales(times), until, replay) if until else ():
            begin, work = self.line.begin[clock.piece], self._arrays
            if self.due - begin <= clock.now:
                stop = done + bisect.bisect_right(times[done:], clock.now, key=lambda t: t - begin)
                # Newton's form of the step's polynomial.
                ages = work.ages[: self._order]
                after = times[done:stop, None] - begin - clock.now
                weights = np.cumprod((after + np.append(0, ages[:-1])) / ages, axis=1)
                rows = self._on_lattice(work.differences[: ages.size + 1])
                seen = observer(rows.reshape(len(rows), -1))
                result[done:stop] = seen[0] + weights @ seen[1:]
                done, self.due = stop, times[stop]
        return result
