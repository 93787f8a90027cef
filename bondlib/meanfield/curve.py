"""The curve that holds every mean-field steady state, for many clusters at once.

At extension x, population i rests at n_i = N_i on_i / (on_i + off_i(k_i x)), and the load is
F(x) = sum(k_i x n_i). Nothing here has a scale of its own: grids come from the laws.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._checks import Bools, Floats, Ints
from ..model.cluster import Cluster, Parameters, check_cluster
from ..model.laws import HUGE, LOG_HUGE, LOG_OVERFLOW
from ..model.odd_laws import cut_at_crest
from ..model.rules import closed_share, total_stiffness
from ..model.survey import SMALLEST, LawTable, Survey, survey

_GRID_STEP = 0.05  # change of the log off-rate from one point of a grid to the next
_SURELY_OPEN = 40.0  # log odds at which a site is closed less often than a double can tell
_POINTS = 200  # NumPy evaluates this many points almost as fast as one
_SEPARATED = np.log(1e12)  # populations whose speeds differ by more do not disturb each other


@np.errstate(divide="ignore")
def log_of(on_rate: Floats) -> Floats:
    """The logarithm, which is -inf for a population that does not rebind."""
    return np.log(on_rate)


def close_in(holds: Callable[[Floats], Bools], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Narrow each range of extensions, to rounding, around where a condition first changes.

    This is bisection for all ranges at once, with many points in each round in place of one.
    """
    at_low, each_range = holds(low), np.arange(low.size)
    share = np.linspace(0, 1, 3 + _POINTS // (low.size + 1))[1:-1, None]
    while (high > low * (1 + 4 * np.finfo(float).eps)).any():
        # A wide range is divided evenly in the logarithm.
        inner = np.where(high > 2 * low, low * (high / low) ** share, low + (high - low) * share)
        unchanged = np.cumprod(holds(inner) == at_low, axis=0).sum(axis=0)  # points, from below
        points = np.vstack([low, inner, high])
        low, high = points[unchanged, each_range], points[unchanged + 1, each_range]
    return low, high


def crossings(holds: Callable[[Floats], Bools], points: Floats) -> Floats:
    """Wherever a condition changes from one point to the next, the extension at which it does."""
    i = np.flatnonzero(np.diff(holds(points)))
    return close_in(holds, points[i], points[i + 1])[1]


@dataclass(frozen=True)
class Curves:
    """Clusters that share their laws. Parameters are [population, cluster].

    An extension ``x`` is any array whose last axis runs over the clusters or broadcasts to them.
    """

    surveys: list[Survey]
    table: LawTable
    sites: Floats
    log_on: Floats
    stiffness: Floats

    @classmethod
    def of(cls, cluster: Cluster, surveys: list[Survey] | None = None) -> Self:
        """The curve of one cluster."""
        check_cluster(cluster)
        surveys = surveys or [
            cut_at_crest(survey(cluster, i), p.sites) for i, p in enumerate(cluster.populations)
        ]
        sites, on_rate, stiffness = (row[:, None] for row in Parameters.of(cluster))
        return cls(surveys, LawTable.of(surveys), sites, log_of(on_rate), stiffness)

    def take(self, which: Ints) -> Self:
        """Copies of the clusters with these indices."""
        names = ("sites", "log_on", "stiffness")
        return replace(self, **{name: getattr(self, name).take(which, axis=1) for name in names})

    @cached_property
    def holds(self) -> Bools:
        """Which populations carry any steady load."""
        return (self.sites > 0) & (self.log_on > -np.inf)

    @cached_property
    def present(self) -> list[int]:
        """Populations with any sites."""
        return np.flatnonzero(self.sites.any(axis=1)).tolist()

    def log_off(self, i: int, force: Floats) -> Floats:
        """The log off-rate. A law may fail beyond where its bonds are gone, which counts as inf."""
        return np.fmin(self.surveys[i](force), LOG_OVERFLOW)

    @np.errstate(over="ignore")
    def closed(self, i: int, log_off: Floats) -> Floats:
        """Steady share of population i's sites that are closed, at this log off-rate."""
        return closed_share(np.exp(log_off - self.log_on[i]))

    def bonds(self, x: Floats) -> Floats:
        """Steady bond numbers, [population, ...]."""
        logs = (self.log_off(i, k * x) for i, k in enumerate(self.stiffness))
        return np.array([self.sites[i] * self.closed(i, log) for i, log in enumerate(logs)])

    def load(self, x: Floats) -> Floats:
        """F(x)."""
        return x * total_stiffness(self.stiffness, self.bonds(x))

    def feedback(self, x: Floats) -> tuple[Floats, Floats]:
        """Log relaxation rates a_i and gains b_i, each [..., population].

        The Jacobian of the rate equations is similar to J_ij = a_i (b_i - delta_ij), where
        a_i = on_i + off_i and b_i = (share of load) (off_i / a_i) d ln off_i / d ln force.
        The slope of F(x) has the sign of 1 - sum(b).
        """
        log_relaxation, springs, gain = [], [], []
        for i in self.present:
            force = self.stiffness[i] * x
            log_off = self.log_off(i, force)
            log_relaxation.append(np.logaddexp(self.log_on[i], log_off))
            springs.append(self.stiffness[i] * self.sites[i] * self.closed(i, log_off) + 1 / HUGE)
            # The table is level where a rate has overflowed, but that rate has not stopped rising.
            sensitivity = np.where(log_off < LOG_HUGE, self.surveys[i].sensitivity(force), LOG_HUGE)
            gain.append(np.exp(log_off - log_relaxation[-1]) * sensitivity)
        shares = np.divide(springs, np.sum(springs, axis=0))  # equal where no bond is left
        return np.stack(log_relaxation, -1), np.moveaxis(shares * gain, 0, -1)

    def instabilities(self, x: Floats) -> tuple[Bools, Bools]:
        """Where F(x) falls, and where it rises and yet a disturbance grows."""
        log_relaxation, gain = self.feedback(x)
        falls = gain.sum(axis=-1) >= 1
        # If the positive gains sum to under 1, no eigenvalue can reach the right half-plane.
        open_case = ~falls & (np.maximum(gain, 0).sum(axis=-1) >= 1)
        oscillates = np.zeros_like(falls)
        if open_case.any():
            # With the fastest population first, LAPACK resolves the small eigenvalues too. Only
            # their signs matter, so the speeds are scaled to start at 1, and wide gaps narrowed.
            order = np.argsort(-log_relaxation[open_case], axis=-1)
            logs = np.take_along_axis(log_relaxation[open_case], order, -1)
            gaps = np.diff(logs, axis=-1, prepend=logs[:, :1]).clip(min=-_SEPARATED)
            a = np.exp(gaps.cumsum(axis=-1))
            b = np.take_along_axis(gain[open_case], order, -1)
            jacobian = a[:, :, None] * (b[:, :, None] - np.eye(a.shape[1]))
            oscillates[open_case] = np.linalg.eigvals(jacobian).real.max(axis=-1) > 0
        return falls, oscillates

    def catches(self, x: Floats) -> Bools:
        """Whether any bond's off-rate still falls somewhere beyond this extension."""
        return np.any([self.stiffness[i] * x < self.surveys[i].last_fall for i in self.present], 0)

    def stable(self, x: Floats) -> Bools:
        falls, oscillates = self.instabilities(x)
        return ~(falls | oscillates)

    def grid(self) -> Floats:
        """Rising extensions [point, cluster] that resolve each population's own curve."""
        grids = []
        for i in self.present:
            law = self.surveys[i]
            steps = law.even_steps(_GRID_STEP)
            # Where the off-rate leaves no site closed, the curve needs no further points.
            highest = np.fmax(self.log_on[i].max(), np.fmin.reduce(law.logs)) + _SURELY_OPEN
            forces = np.union1d(law.edges, steps[np.interp(steps, law.edges, law.logs) < highest])
            grids.append(np.maximum(forces, SMALLEST)[:, None] / self.stiffness[i])
        return np.sort(np.concatenate(grids), axis=0)
