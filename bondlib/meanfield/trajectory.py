"""Mean-field trajectories: the rate equations, integrated by SciPy's LSODA.

Time is cut into legs, each with a solver and a clock of its own. A leg ends at a corner of the
load, where a population goes or comes back, before a step that would skip a narrow feature of a
law, and when a collapse has outrun the leg's tolerance or the rounding of its clock.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work import check_duration, progress
from ..model.cluster import Cluster, check_cluster, initial_bonds, parameters
from ..model.loads import Load, Pieces, check_load, pieces
from ..model.odd_laws import check_felt, cut_at_crest
from ..model.survey import survey
from .equations import Equations

_LSODA_TOLERANCE = 1e-9  # relative, for each step
# Bonds are followed down to this share of the sites. Without rebinding, a tiny load takes effect
# only when so few are left.
_TRACE = 1e-24
_MINOR = 1e-2  # below this share of the closed bonds, a population's tolerance is absolute
_HEADROOM = 1e10  # the ceiling on off-rates lies this far above the fastest rate that matters
_LOG_HIGHEST = 300.0  # the highest ceiling at which the squares of rates are still finite
_SHORTEST_STEP = 1e-10  # as a share of a leg's clock; a shorter step needs a new clock
_STEPS_PER_LEG = 500  # at most, since LSODA can fail to notice stiffness, and a new start frees it
_TRIES_PER_STEP = 9  # at most, since LSODA gives up after ten, and warns of that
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
    """Ends a step that LSODA is about to give up, so that a new leg can take over in silence."""


class _Integration:
    """The present time, load and bonds, and the output so far."""

    def __init__(self, equations: Equations, times: Floats, start: Floats) -> None:
        self.equations, self.times = equations, times
        self.now, self.force, self.bonds = 0.0, 0.0, start
        self.least, self.most = math.inf, 0.0  # the range of the extensions so far
        self.output = np.zeros((times.size, start.size))
        self.done = int(np.searchsorted(times, 0.0, side="right"))
        self.output[: self.done] = start
        self._tried: set[float] = set()  # the times at which LSODA has tried to end this step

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

    def _solver(self, slope: float, span: float, left: list[int]) -> LSODA:
        """A solver that starts from the present state, with its clock at 0."""
        force = self.force

        def slopes(t: float, bonds: Floats) -> list[float]:
            self._tried.add(t)
            if len(self._tried) > _TRIES_PER_STEP and solver.t:  # a first step has no way out
                raise _StepTooHard
            return self.equations.slopes(force + slope * t, bonds.tolist(), left)

        # A population matters by its share of the load, however few bonds are left in all.
        sites, stiffness = np.array(self.equations.sites), np.array(self.equations.stiffness)
        as_stiff_as_all = stiffness @ self.bonds / stiffness
        few = np.clip(as_stiff_as_all, _TRACE * sites, sites) * _MINOR + 1e-200  # and never 0
        # LSODA's own first step fails from a stiff steady state, as it sees no rate there.
        bonds = self.bonds.tolist()
        fastest = self.equations.fastest(force, slope, bonds, left)
        growth = np.max(np.abs(self.equations.slopes(force, bonds, left)) / (abs(self.bonds) + few))
        first = _FIRST_STEP / max(fastest, growth, 1 / span)
        tolerances = {"rtol": _LSODA_TOLERANCE, "atol": _LSODA_TOLERANCE * few}
        solver = LSODA(slopes, 0, self.bonds, span, first_step=first, **tolerances)
        return solver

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

        solver = self._solver(slope, until - origin, left)
        x, spring = extension(0, self.bonds), equations.spring(self.bonds.tolist())
        for _ in range(_STEPS_PER_LEG):
            before, x_before = solver.t, x
            self._tried.clear()
            try:
                message = solver.step()
            except _StepTooHard:
                break  # the next leg starts afresh from the last good step
            t, bonds = solver.t, solver.y
            if solver.status == "failed" or not equations.in_range(bonds.tolist(), _STRAY):
                raise RuntimeError(
                    f"mean field failed at time {origin + t:g}: {message or 'it diverged'}; "
                    "if a law is rough or has huge jumps, smooth it"
                )
            x, halfway = extension(t, bonds), origin + (before + t) / 2
            if equations.skips_a_feature(x_before, min(x, high)) and halfway > self.now:
                return halfway
            crosses = not low < x <= high
            if crosses:
                # Find the crossing by bisection, and stop just past it.
                path, inside = solver.dense_output(), before
                while inside < (middle := (inside + t) / 2) < t:
                    there = path(middle)
                    if low < extension(middle, there) <= high:
                        inside = middle
                    else:
                        t, bonds = middle, there
            self.now = until if t == solver.t_bound else min(origin + t, until)
            self.force, self.bonds = load(t), bonds
            self.least, self.most = min(self.least, x_before), max(self.most, x_before)
            if self.done < self.times.size and self.times[self.done] <= self.now:
                due = slice(self.done, int(np.searchsorted(self.times, self.now, side="right")))
                self.output[due] = solver.dense_output()(self.times[due] - origin).T
                self.done = due.stop
            thinned = (
                equations.spring(bonds.tolist()) < _MINOR * spring
            )  # the tolerance is now too loose
            if crosses or thinned or self.now == until or t - before < _SHORTEST_STEP * t:
                break
        return math.inf


def _integrate(cluster: Cluster, line: Pieces, times: Floats, start: Floats) -> Trajectory:
    """Choose a ceiling for the off-rates, and integrate under it."""
    sites, on_rate, stiffness = parameters(cluster)
    # The least extension that can occur. A law need not work below it.
    least = 0.0 if line.slope.min() < 0 else line.force.min() / (stiffness @ sites)
    surveys = {
        i: cut_at_crest(survey(cluster, i, stiffness[i] * least / 2), sites[i])
        for i in np.flatnonzero(sites).tolist()
    }
    briefest = min(times[times > 0].min(initial=1e300), np.diff(line.begin).min())
    log_ceiling = math.log(_HEADROOM) + math.log(max(on_rate.max(), 1 / briefest))
    with progress("mean field") as tick:
        while True:
            equations = Equations(cluster, surveys, min(log_ceiling, _LOG_HIGHEST))
            run = _Integration(equations, times, start)
            end = run.through(line, tick) if start.any() else 0.0
            if end is None or log_ceiling >= _LOG_HIGHEST:
                break
            if end * math.exp(log_ceiling) > _HEADROOM / 100:
                break
            # A collapse too quick for this ceiling is followed again under a higher one.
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
