"""Mean-field trajectories: the rate equations, integrated by SciPy's LSODA.

Time is cut into legs, each with a solver and a clock of its own. A leg ends at a corner of the
load, where a population goes or comes back, before a step that would skip a narrow feature of a
law, and when a collapse has outrun the leg's tolerance or the rounding of its clock.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work import check_duration, progress
from ..model.cluster import Cluster, Parameters, check_cluster
from ..model.lattice import initial_bonds
from ..model.laws import HUGE, LOG_HUGE
from ..model.loads import Load, Pieces, check_load, pieces
from ..model.odd_laws import check_felt, cut_at_crest
from ..model.rules import shared_extension
from ..model.survey import survey
from .equations import Equations

_LSODA_TOLERANCE = 1e-9  # relative, for each step
# Bonds are followed down to this share of the sites. Without rebinding, a tiny load takes effect
# only when so few are left.
_TRACE = 1e-24
_MINOR = 1e-2  # below this share of the closed bonds, a population's tolerance is absolute
_HEADROOM = 1e10  # the ceiling on off-rates lies this far above the fastest rate that matters
_LOG_HIGHEST = LOG_HUGE / 2  # the highest ceiling at which the squares of rates are still finite
_SHORTEST_STEP = 1e-10  # as a share of a leg's clock; a shorter step needs a new clock
_STEPS_PER_LEG = 500  # at most, since LSODA can fail to notice stiffness, and a new start frees it
_TRIES_PER_STEP = 9  # at most, since LSODA gives up after ten
_FIRST_STEP = 1e-4  # as a share of the fastest time scale; the solver soon lengthens it
_STRAY = 1e-6  # a sound solver leaves the range of the bonds by at most this share of the sites
_SECONDS_PER_PIECE = 3e-3  # what one straight piece of a load costs, on one core
_TRIAL_PIECES = 500  # a load is judged too long only once the cluster has outlasted so many
_ONE_AT_A_TIME = threading.RLock()  # before SciPy 1.17, all LSODA solvers share their memory


@dataclass(frozen=True, eq=False)
class Trajectory(metaclass=Public):
    """A solution of the rate equations.

    Attributes
    ----------
    times
        The times asked for, ``[time]``.
    bonds
        Closed bonds, ``[time, population]``; 0 after detachment.
    detachment_time
        When the bonds ran out, or None if they had not by the last time.
    """

    times: Floats
    bonds: Floats
    detachment_time: float | None


def _pieces_until(line: Pieces, end: float) -> Iterator[tuple[float, float, float]]:
    """The end, first force and slope of each straight piece of a load."""
    for cycle in itertools.count():
        origin = cycle * line.period if cycle else 0.0
        for stop, force, slope in np.transpose([line.begin[1:], line.force, line.slope]).tolist():
            yield min(origin + stop, end), force, slope
            if origin + stop >= end:
                return


def _check_cycles(line: Pieces, cycles: float, closed: float, lost: float) -> None:
    """Refuse too many more cycles, unless bonds are ``lost`` quickly enough to end them sooner."""
    cycles = min(cycles, closed / lost) if lost > 0 else cycles
    check_duration(
        f"mean field through {cycles:.3g} cycles of the load",
        cycles * line.force.size * _SECONDS_PER_PIECE,
        "ask for earlier times",
    )


class _StepTooHard(Exception):
    """Abandons a step from inside the equations, the only place where LSODA lets us act."""


def _steps(slopes: Callable[[float, Floats], list[float]], **options: Any) -> Iterator[LSODA]:
    """Yield a solver after each of its steps, until it has finished or had better be replaced.

    When LSODA gives up a step, SciPy issues a warning, although a new solver usually gets through.
    So we count its tries, by the times at which it evaluates the slopes, and stop it just before.
    """
    tried: set[float] = set()

    def counted(t: float, bonds: Floats) -> list[float]:
        tried.add(t)
        # The first step is never abandoned, since a new solver would only try it again.
        if len(tried) > _TRIES_PER_STEP and solver.t > 0:
            raise _StepTooHard
        return slopes(t, bonds)

    solver = LSODA(counted, t0=0, **options)
    with suppress(_StepTooHard):
        for _ in range(_STEPS_PER_LEG):
            tried.clear()
            solver.step()
            yield solver
            if solver.status != "running" or solver.step_size < _SHORTEST_STEP * solver.t:
                return


def _just_outside(solver: LSODA, holds: Callable[[float, Floats], bool]) -> tuple[float, Floats]:
    """The first time and bonds within the latest step at which a condition fails, by bisection."""
    path, inside, outside, bonds = solver.dense_output(), solver.t_old, solver.t, solver.y
    while inside < (middle := (inside + outside) / 2) < outside:
        if holds(middle, there := path(middle)):
            inside = middle
        else:
            outside, bonds = middle, there
    return outside, bonds


class _Integration:
    """The present time, load and bonds, and the output so far."""

    def __init__(self, equations: Equations, times: Floats, start: Floats) -> None:
        self.equations, self.times = equations, times
        self.now, self.force, self.bonds = 0.0, 0.0, start
        self.least, self.most = math.inf, 0.0  # the range of the extensions so far
        self.output = np.zeros((times.size, start.size))
        self.done = int(np.searchsorted(times, 0.0, side="right"))
        self.output[: self.done] = start

    def through(self, line: Pieces, tick: Callable[[float], None]) -> float | None:
        """Integrate to the last time, or until the cluster detaches, and then say when."""
        last, closed = float(self.times[-1]), 0.0
        for count, (end, force, slope) in enumerate(_pieces_until(line, last)):
            if count % line.force.size == 0:
                lost, closed = closed - self.bonds.sum(), self.bonds.sum()
                if count > _TRIAL_PIECES:
                    _check_cycles(line, (last - self.now) / line.period, closed, lost)
            self.force, until = force, end
            while self.now < end:
                self.bonds, left = self.equations.without_the_gone(self.force, self.bonds)
                if not left or not self.bonds.any():
                    return self.now
                with _ONE_AT_A_TIME:
                    until = min(self._leg(slope, until, left), end)
                tick(self.now / last)
        return None

    def _start(self, slope: float, span: float, left: list[int]) -> Iterator[LSODA]:
        """The steps from the present state, on a clock that starts at 0."""
        equations, force, bonds = self.equations, self.force, self.bonds.tolist()
        # The absolute tolerance rests on ``few``: a minor share of the bonds that a population
        # would need to be as stiff as the whole cluster. It thus shrinks as the bonds run out.
        sites = np.array(equations.sites)
        as_stiff_as_all = equations.spring(bonds) / np.array(equations.stiffness)
        few = np.where(sites, np.clip(as_stiff_as_all, _TRACE * sites, sites) * _MINOR, 1)
        # LSODA's own first step fails from a stiff steady state, as it sees no rate there.
        fastest = equations.fastest(force, slope, bonds, left)
        growth = np.max(np.abs(equations.slopes(force, bonds, left)) / (abs(self.bonds) + few))
        return _steps(
            lambda t, bonds: equations.slopes(force + slope * t, bonds.tolist(), left),
            y0=self.bonds,
            t_bound=span,
            first_step=_FIRST_STEP / max(fastest, growth, 1 / span),
            rtol=_LSODA_TOLERANCE,
            atol=_LSODA_TOLERANCE * few,
        )

    def _leg(self, slope: float, until: float, left: list[int]) -> float:
        """Advance towards a time. Returns the time at which the next leg must stop."""
        equations, origin, first_force = self.equations, self.now, self.force
        # Below this range of extensions a population comes back, and above it another one goes.
        low = max((x for i, x in equations.limits.items() if i not in left), default=-1.0)
        high = min(equations.limits[i] for i in left)

        def load(t: float) -> float:
            return max(first_force + slope * t, 0.0)

        def extension(t: float, bonds: Floats) -> float:
            return equations.extension(load(t), bonds.tolist())

        x, first_spring = extension(0, self.bonds), equations.spring(self.bonds.tolist())
        for solver in self._start(slope, until - origin, left):
            t, bonds = solver.t, solver.y
            if solver.status == "failed" or not equations.in_range(bonds.tolist(), _STRAY):
                remedy = "if a law is rough or has huge jumps, smooth it"
                raise RuntimeError(f"mean field failed at time {origin + t:g}; {remedy}")
            x_before, x, halfway = x, extension(t, bonds), origin + (solver.t_old + t) / 2
            if equations.skips_a_feature(x_before, min(x, high)) and halfway > self.now:
                return halfway  # the step is dropped, and the next leg goes only half as far
            if crosses := not low < x <= high:
                t, bonds = _just_outside(solver, lambda *at: low < extension(*at) <= high)

            # Take the step, and write the output that falls within it.
            self.now = until if t == solver.t_bound else min(origin + t, until)
            self.force, self.bonds = load(t), bonds
            self.least, self.most = min(self.least, x_before), max(self.most, x_before)
            if self.done < self.times.size and self.times[self.done] <= self.now:
                due = slice(self.done, int(np.searchsorted(self.times, self.now, side="right")))
                self.output[due] = solver.dense_output()(self.times[due] - origin).T
                self.done = due.stop
            # Once most bonds have gone, this leg's absolute tolerance is too loose for the rest.
            has_thinned = equations.spring(bonds.tolist()) < _MINOR * first_spring
            if crosses or has_thinned or self.now == until:
                break
        return math.inf


def _integrate(cluster: Cluster, line: Pieces, times: Floats, start: Floats) -> Trajectory:
    """Choose a ceiling for the off-rates, and integrate under it."""
    sites, on_rate, stiffness = Parameters.of(cluster)
    # The least extension that can occur. A law need not work below it.
    least = 0.0 if line.slope.min() < 0 else shared_extension(line.force.min(), stiffness, sites)
    surveys = {
        i: cut_at_crest(survey(cluster, i, stiffness[i] * least / 2), sites[i])
        for i in np.flatnonzero(sites).tolist()
    }
    briefest = min(times[times > 0].min(initial=HUGE), np.diff(line.begin).min())
    log_ceiling = math.log(_HEADROOM) + math.log(max(on_rate.max(), 1 / briefest))
    with progress("mean field") as tick:
        while True:
            log_ceiling = min(log_ceiling, _LOG_HIGHEST)
            equations = Equations(cluster, surveys, log_ceiling)
            run = _Integration(equations, times, start)
            end = run.through(line, tick) if start.any() else 0.0
            # The ceiling should be _HEADROOM / (the time of detachment). If it is under 1% of that,
            # it may have slowed the collapse, so we integrate again under a higher one.
            if end is None or log_ceiling == _LOG_HIGHEST:
                break
            if end * math.exp(log_ceiling) > _HEADROOM / 100:
                break
            log_ceiling = math.log(_HEADROOM / max(end, math.exp(-log_ceiling)))
    for i, law in surveys.items():
        check_felt(law, stiffness[i] * run.least, stiffness[i] * min(run.most, equations.limits[i]))
    return Trajectory(times, run.output.clip(0, sites), end)  # the clip is _STRAY at most


def mean_field(
    cluster: Cluster, force: Load, times: ArrayLike, *, initial: ArrayLike | None = None
) -> Trajectory:
    r"""Integrate :math:`\dot n_i = \gamma_i (N_i - n_i) - n_i \kappa_i(k_i x)`.

    Parameters
    ----------
    cluster
        Any cluster; sites may be fractional.
    force
        The load: a number, a :class:`Ramp` or a :class:`Schedule`.
    times
        Rising times from 0 on, in the unit of the rates.
    initial
        Closed bonds at time 0, ``[population]``. The default is the fully bound state.

    Returns
    -------
    :class:`Trajectory`

    Examples
    --------
    >>> bl.mean_field(bl.two_populations(), 50, [0, 1, 10]).bonds.round(1)
    array([[ 60. , 140. ],
           [ 25.8,  60.1],
           [ 18.4,  43. ]])
    """
    check_cluster(cluster)
    line, grid = pieces(check_load(force)), check.time_grid(times)
    return _integrate(cluster, line, grid, initial_bonds(cluster, initial))
