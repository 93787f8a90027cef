"""Mean-field trajectories: the rate equations, integrated by SciPy's LSODA.

Time is cut into legs, each with a solver and a clock of its own. A leg ends at a corner of the
load, where a population goes or comes back, before a step that would skip a narrow feature of a
law, and when a collapse has outrun the leg's tolerance or the rounding of its clock.
"""

import itertools
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work.limits import check_duration
from .._work.progress import progress
from ..model.cluster import Cluster, check_cluster, initial_bonds, parameters
from ..model.loads import Load, Pieces, check_load, pieces
from ..model.survey import survey
from .equations import Equations

_TOLERANCE = 1e-9  # relative, for each step
_TRACE = 1e-24  # share of the sites still followed: without rebinding, a tiny load acts that late
_FEW = 1e-2  # share of the closed bonds below which the tolerance is absolute
_HEADROOM = 1e10  # of the ceiling on off-rates, over the fastest rate that matters
_LOG_HIGHEST = 300.0  # ceiling at which the squares of rates are still finite
_SHORTEST = 1e-10  # step, as a share of a leg's clock
_MOST_STEPS = 500  # in a leg: LSODA can fail to notice stiffness, and a new start frees it
_FIRST_STEP = 1e-4  # as a share of the fastest time scale; the solver soon lengthens it
_STRAY = 1e-6  # share of the sites by which bonds may leave their range, if the solver is sound
_SECONDS_PER_PIECE = 3e-3  # of a load, on one core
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


class _Run:
    """One integration: the present time, load and bonds, and the output so far."""

    def __init__(self, equations: Equations, times: Floats, start: Floats) -> None:
        self.equations, self.times = equations, times
        self.now, self.force, self.bonds = 0.0, 0.0, start
        self.least, self.most = math.inf, 0.0  # the extensions that have been passed
        self.output = np.zeros((times.size, start.size))
        self.done = int(np.searchsorted(times, 0.0, side="right"))
        self.output[: self.done] = start

    def through(self, line: Pieces, tick: Callable[[float], None]) -> float | None:
        """Integrate to the last time, or until the cluster detaches, and then say when."""
        last = float(self.times[-1])
        for end, self.force, slope in _pieces_until(line, last):
            until = end
            while self.now < end:
                self.bonds, left = self.equations.without_the_gone(self.force, self.bonds)
                if not left or not self.bonds.any():
                    return self.now
                with _ONE_AT_A_TIME, warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "lsoda")  # the leg sees its status
                    until = min(self._leg(slope, until, left), end)
                tick(self.now / last)
        return None

    def _solver(self, slope: float, span: float, left: list[int]) -> LSODA:
        force = self.force

        def slopes(t: float, bonds: Floats) -> list[float]:
            return self.equations.slopes(force + slope * t, bonds.tolist(), left)

        # A population matters by its share of the load, however few bonds are left in all.
        sites, stiffness = np.array(self.equations.sites), np.array(self.equations.stiffness)
        few = np.clip(stiffness @ self.bonds / stiffness, _TRACE * sites, sites) * _FEW + 1e-200
        # LSODA's own first step fails from a stiff steady state, as it sees no rate there.
        fastest = self.equations.fastest(force, slope, self.bonds.tolist(), left)
        growth = np.max(np.abs(slopes(0, self.bonds)) / (abs(self.bonds) + few))
        first = _FIRST_STEP / max(fastest, growth, 1 / span)
        return LSODA(
            slopes, 0, self.bonds, span, first_step=first, rtol=_TOLERANCE, atol=_TOLERANCE * few
        )

    def _leg(self, slope: float, until: float, left: list[int]) -> float:
        """Advance towards a time. Returns the time at which the next leg must stop."""
        equations, origin, first_force = self.equations, self.now, self.force
        low = max((x for i, x in equations.limits.items() if i not in left), default=-1.0)
        high = min(equations.limits[i] for i in left)

        def load(t: float) -> float:
            return max(first_force + slope * t, 0.0)

        def extension(t: float, bonds: Floats) -> float:
            return equations.extension(load(t), bonds.tolist())

        solver = self._solver(slope, until - origin, left)
        x, spring = extension(0, self.bonds), equations.spring(self.bonds.tolist())
        for _ in range(_MOST_STEPS):
            before, x_before = solver.t, x
            message = solver.step()
            t, bonds = solver.t, solver.y
            if solver.status == "failed" and before:
                break  # start afresh from the last good step
            if solver.status == "failed" or not equations.in_range(bonds.tolist(), _STRAY):
                raise RuntimeError(
                    f"mean field failed at time {origin + t:g}: {message or 'it diverged'}; "
                    "if a law is rough or has huge jumps, smooth it"
                )
            x, halfway = extension(t, bonds), origin + (before + t) / 2
            if equations.skips_a_feature(x_before, min(x, high)) and halfway > self.now:
                return halfway
            if crosses := not low < x <= high:
                # Find the crossing, and stop just past it.
                path, inside = solver.dense_output(), before
                while inside < (middle := (inside + t) / 2) < t:
                    if low < extension(middle, there := path(middle)) <= high:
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
            thinned = equations.spring(bonds.tolist()) < _FEW * spring
            if crosses or thinned or self.now == until or t - before < _SHORTEST * t:
                break
        return math.inf


def _integrate(cluster: Cluster, line: Pieces, times: Floats, start: Floats) -> Trajectory:
    sites, on_rate, stiffness = parameters(cluster)
    least = 0.0 if line.slope.min() < 0 else line.force.min() / (stiffness @ sites)
    surveys = {
        i: survey(cluster, i, stiffness[i] * least / 2).cut_at_crest(sites[i])
        for i in np.flatnonzero(sites).tolist()
    }
    briefest = min(times[times > 0].min(initial=1e300), np.diff(line.begin).min())
    log_ceiling = math.log(_HEADROOM) + math.log(max(on_rate.max(), 1 / briefest))
    with progress("mean field") as tick:
        while True:
            run = _Run(Equations(cluster, surveys, min(log_ceiling, _LOG_HIGHEST)), times, start)
            end = run.through(line, tick) if start.any() else 0.0
            if end is None or log_ceiling >= _LOG_HIGHEST:
                break
            if end * math.exp(log_ceiling) > _HEADROOM / 100:
                break
            # A collapse too quick for this ceiling is followed again under a higher one.
            log_ceiling = math.log(_HEADROOM / max(end, math.exp(-log_ceiling)))
    for i, law in surveys.items():
        law.check(stiffness[i] * run.least, stiffness[i] * min(run.most, run.equations.limits[i]))
    return Trajectory(times, run.output.clip(0, sites), end)  # by _STRAY at most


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
    """
    check_cluster(cluster)
    line, grid = pieces(check_load(force)), check.time_grid(times)
    cycles = grid[-1] / line.period
    check_duration(
        f"mean field through {cycles:.3g} cycles of the load",
        cycles * line.force.size * _SECONDS_PER_PIECE,
        "ask for earlier times",
    )
    return _integrate(cluster, line, grid, initial_bonds(cluster, initial))
