"""The three kinds of data, and how well an off-rate curve k(f) explains them.

A bond that is watched for a time t at force f survives with probability exp(-k t), and then opens
at the rate k. So whatever the experiment, all that counts is how many bonds opened at each force,
and how long bonds were watched there:

    ln L = sum over forces of [openings * ln k(f) - watched * k(f)] + a constant.

A dwell time adds one opening and its duration at its force. A mean m of n dwell times adds n and
n m. A bond pulled at the loading rate r spends df / r at every force on the way to its rupture.
Through a tether of stiffness s(f), at the speed v, the loading rate is v s(f).
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, gammaln

from .. import _checks as check
from .._checks import Bools, Floats, Ints
from .._public import Public
from .._work import warn
from ..model import laws
from ..model.laws import LogRate

# Simpson's rule on this many cells errs by 1e-6 for an off-rate that spans 25 decades.
_CELLS = 256
# A tether is soft at low force, so bonds spend much time there. Extra cells reach down to this
# share of the largest force.
_LEAST_FORCE = 1e-7
_ATOM = 0.1  # in nm; no chain bends within less than the size of an atom
_SKEW = 4  # a count that is judged from few events is too high by about this, as simulation shows


@dataclass(frozen=True)
class Tally:
    """Openings and time watched, ``[force]``, in rising order of force.

    If times were counted in frames of the length ``frame``, a bond opens in its last frame with
    the chance 1 - exp(-k frame), and only the frames before that one count as watched.
    """

    force: Floats
    openings: Floats
    watched: Floats
    frame: float = 0.0

    def score(self, log_rate: Floats) -> tuple[float, Floats, Floats]:
        """-2 ln L, and half its first and second derivative by each ln k."""
        expected = self.watched * np.exp(log_rate)
        if not self.frame:
            cost = 2 * (expected.sum() - self.openings @ log_rate)
            return cost, expected - self.openings, expected
        per_frame = self.frame * np.exp(log_rate)
        cost = 2 * (expected.sum() - self.openings @ np.log(-np.expm1(-per_frame)))
        slope = 1 / exprel(per_frame)  # of that logarithm by ln k
        curvature = slope * (slope + per_frame - 1)
        return cost, expected - self.openings * slope, expected + self.openings * curvature

    def thinned(self, bins: int) -> "Tally":
        """A shorter tally with nearly the same score.

        In each narrow bin of force, the openings are gathered at their mean force, and the time
        watched at its own mean force. That is exact to first order in the bin's width.
        """
        if self.force.size <= 4 * bins:  # thinning can leave as many rows
            return self
        # A new bin begins after an even share of the range of forces, and of the rows.
        above = self.force - min(self.force[0], 0)
        by_force = (above / above[-1] * bins).astype(int)
        by_row = np.arange(self.force.size) * bins // self.force.size

        def gather(weights: Floats) -> tuple[Floats, Floats]:
            totals = np.bincount(by_force + by_row, weights).astype(float)
            moments = np.bincount(by_force + by_row, weights * self.force)
            return moments[totals > 0] / totals[totals > 0], totals[totals > 0]

        (opened_at, openings), (watched_at, watched) = gather(self.openings), gather(self.watched)
        force = np.append(opened_at, watched_at)
        openings = np.pad(openings, (0, watched_at.size))
        watched = np.pad(watched, (opened_at.size, 0))
        return _tally(force, openings, watched, self.frame)


def _tally(force: Floats, openings: Floats | Bools, watched: Floats, frame: float = 0) -> Tally:
    """Add up the rows that share a force."""
    distinct, index = np.unique(force, return_inverse=True)
    opened, time = (np.bincount(index, w).astype(float) for w in (openings, watched))
    return Tally(distinct, opened, time, frame)


@dataclass(frozen=True)
class Squares:
    """Mean lifetimes with Gaussian errors: the given ones, or else one relative error for all."""

    force: Floats
    lifetime: Floats
    error: Floats | None = None

    @property
    def openings(self) -> Floats:
        """How many events would give each row its error. Without errors, every row is trusted."""
        if self.error is None:
            return np.full(self.force.size, math.inf)
        return (self.lifetime / self.error) ** 2

    def score(self, log_rate: Floats) -> tuple[float, Floats, Floats]:
        """As for a tally. The cost is chi-squared."""
        if self.error is None:
            misfit, slope = log_rate + np.log(self.lifetime), np.ones_like(log_rate)
        else:
            slope = np.exp(-log_rate) / self.error
            misfit = self.lifetime / self.error - slope
        return float(misfit @ misfit), misfit * slope, slope**2

    def thinned(self, bins: int) -> "Squares":
        return self

    def lifetimes(self) -> tuple[Floats, Floats, Floats | None]:
        return self.force, self.lifetime, self.error


def deviance(seen: Any, expected: Any) -> float:
    """Chi-squared for counts, with Bartlett's correction for small ones."""
    ratio = np.maximum(expected / seen, np.finfo(float).tiny)
    return float(np.sum(2 * seen * (ratio - 1 - np.log(ratio)) / (1 + 1 / (6 * seen))))


def span(values: ArrayLike, digits: int) -> str:
    """The least and greatest value in words, written as 150 and not as 1.5e+02."""
    low, high = (float(f"{end:.{digits}g}") for end in (np.min(values), np.max(values)))
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def groups(values: Floats, count: int) -> Ints:
    """Number at most ``count`` groups of similar values and sizes. Equal values stay together."""
    if np.unique(values).size > count:
        edges = np.quantile(values, np.arange(1, count) / count, method="lower")
        values = np.searchsorted(edges, values).astype(float)
    return np.unique(values, return_inverse=True)[1]


def events_from_errors(mean: Floats, error: Floats) -> Floats:
    """The counts of ``effective_events``, for errors that are all above 0."""
    logs = 2 * np.log(mean / error)
    # Were all counts n, their logs would have a variance of about 4 / n by chance. Each log moves
    # towards the mean by the share of the scatter that chance explains.
    chance = 4 / (math.exp(logs.mean()) + _SKEW)
    scatter = logs.var(ddof=1) if logs.size > 1 else 0
    explained = chance / max(scatter, chance)
    counts = np.exp(logs + explained * (logs.mean() - logs))
    return counts**2 / (counts + _SKEW)  # about counts - _SKEW, but above 0


@dataclass(frozen=True)
class Means:
    """Mean lifetimes, each of a known number of events and perhaps with its error, ``[row]``."""

    force: Floats
    lifetime: Floats
    events: Floats
    error: Floats | None = None

    @property
    def openings(self) -> Floats:
        """What each row counts as: its events, or fewer if its error is too large for so many."""
        worth = self.events.copy()
        if self.error is not None and (known := self.error > 0).any():
            worth[known] = events_from_errors(self.lifetime[known], self.error[known])
        return np.minimum(self.events, worth)

    def tally(self) -> Tally:
        return _tally(self.force, self.openings, self.openings * self.lifetime)

    def log_likelihood(self, log_rate: LogRate) -> float:
        n, tally = self.openings, self.tally()
        constant = np.sum(n * np.log(n * self.lifetime) - np.log(self.lifetime) - gammaln(n))
        return float(constant - tally.score(log_rate(tally.force))[0] / 2)

    def lifetimes(self) -> tuple[Floats, Floats, Floats]:
        """Force, mean lifetime and its standard error, to set beside a law."""
        return self.force, self.lifetime, self.lifetime / np.sqrt(self.openings)


@dataclass(frozen=True)
class Events:
    """Single bonds, ``[row]``, each watched from ``start`` to ``end`` under one ``setting``."""

    setting: Floats
    start: Floats
    end: Floats
    ruptured: Bools

    @property
    def force(self) -> Floats:
        """The force on each bond at its end."""
        raise NotImplementedError

    @property
    def bins(self) -> int:
        """In how many bins of force to show mean lifetimes. Both bins and counts grow with data."""
        return max(6, round(1.5 * self.ruptured.sum() ** (1 / 3)))

    def rows(self, index: Bools | Ints) -> Self:
        columns = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: column[index] for name, column in columns.items()})

    def tally(self) -> Tally:
        raise NotImplementedError

    def hazard(self, log_rate: LogRate, end: Floats) -> Floats:
        """-ln of each bond's chance to last from its start to ``end``, ``[..., row]``."""
        raise NotImplementedError

    def log_likelihood(self, log_rate: LogRate) -> float:
        tally = self.tally()
        return float(-tally.score(log_rate(tally.force))[0] / 2)

    def lifetimes(self) -> tuple[Floats, Floats, Floats]:
        """Time watched per opening, in bins of force: force, that lifetime, and its error."""
        tally, opened = self.tally(), self.force[self.ruptured]
        group = groups(opened, self.bins)
        tops = [opened[group == i].max() for i in range(group.max())]
        index = np.searchsorted(tops, tally.force)
        count, watched = np.bincount(index, tally.openings), np.bincount(index, tally.watched)
        force = np.bincount(index, tally.openings * tally.force) / count
        if tally.frame:  # the lifetime at which that share of all frames ends in an opening
            with np.errstate(divide="ignore"):
                watched = count * tally.frame / np.log1p(count * tally.frame / watched)
        return force, watched / count, watched / count**1.5


@dataclass(frozen=True)
class DwellTimes(Events):
    """The setting is a force. Start and end are times.

    With a ``resolution``, a bond that ruptured did so within that time before its end.
    """

    resolution: float = 0.0

    @property
    def force(self) -> Floats:
        return self.setting

    def tally(self) -> Tally:
        watched = np.maximum(self.end - self.resolution * self.ruptured - self.start, 0)
        return _tally(self.setting, self.ruptured, watched, self.resolution)

    def hazard(self, log_rate: LogRate, end: Floats) -> Floats:
        return np.exp(log_rate(self.setting)) * np.maximum(end - self.start, 0)


@dataclass(frozen=True)
class Tether(metaclass=Public):
    r"""A worm-like chain in series with a probe. Call it with a force in pN to get its stiffness.

    The chain follows Marko and Siggia: at the extension :math:`zL`, it pulls with the force
    :math:`f = (k_B T / p)\,[1 / (4 (1 - z)^2) - 1/4 + z]`. The result, in pN/nm, is
    :math:`1 / (1 / k_\mathrm{chain} + 1 / k_\mathrm{probe})`, shaped like the force.

    Parameters
    ----------
    contour_length, persistence_length
        :math:`L` and :math:`p`, in nm.
    probe_stiffness
        Of the cantilever or the trap, in pN/nm. By default the probe is rigid.
    temperature
        In kelvin.

    Warns
    -----
    RuntimeWarning
        If :math:`p` is below 0.1 nm, or :math:`L` is below :math:`p`.

    Examples
    --------
    >>> tether = bl.Tether(30, 0.4, probe_stiffness=20)
    >>> tether([0, 20, 100]).round(2)
    array([ 0.5 ,  2.68, 13.13])
    """

    contour_length: float
    persistence_length: float
    _: KW_ONLY
    probe_stiffness: float = math.inf
    temperature: float = 298

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            rigid = name == "probe_stiffness" and isinstance(value, float) and value == math.inf
            if not rigid:
                object.__setattr__(self, name, check.number(name, value, positive=True))
        for name in "contour_length", "persistence_length":  # refuses metres and degrees Celsius
            laws.thermal_force(name, getattr(self, name), self.temperature)
        if not _ATOM <= self.persistence_length <= self.contour_length:
            warn(f"no chain is like {self}; give both lengths in nm, the contour length first")

    def __call__(self, force: ArrayLike) -> float | Floats:
        scale = laws.thermal_force("persistence_length", self.persistence_length, self.temperature)
        # With w = 1 / (1 - z), the chain's law is w^3 - 3 a w - 4 = 0. Cardano's formula gives
        # the only positive root.
        a = 4 * check.array("force", force) / (3 * scale) - 1
        root = (2 + np.emath.sqrt(4 - a**3)) ** (1 / 3)
        w = np.real(root + a / root)
        chain = scale / self.contour_length * (w**3 / 2 + 1)
        return 1 / (1 / chain + 1 / self.probe_stiffness)


@dataclass(frozen=True)
class Pulls(Events):
    """The setting is a loading rate, or with a tether a speed. Start and end are forces."""

    tether: Callable[[Any], Any] | None = None

    @property
    def force(self) -> Floats:
        return self.end

    def stiffness(self, force: Floats) -> Floats:
        """The loading rate at these forces, divided by the setting."""
        if self.tether is None:
            return np.ones(force.size)
        stiffness = np.exp(laws.log_rate(self.tether, force, "the tether", strict=False))
        if not (good := np.isfinite(stiffness) & (stiffness > 0)).all():
            at = float(force[~good][0])  # a call there also brings up any error in the function
            raise ValueError(
                f"the tether gives {self.tether(at)} at the force {at:g}; it must give a finite "
                "stiffness above 0 at every force from min_force on"
            )
        return stiffness

    def _cells(self, *forces: Floats) -> tuple[Floats, Floats, Floats]:
        """Edges, middles and widths of small cells, with an edge at every start and at forces."""
        grid = np.linspace(self.start.min(), self.end.max(), _CELLS + 1)
        if self.tether is not None:
            grid = np.append(grid, np.geomspace(_LEAST_FORCE, 1, _CELLS) * grid[-1]).clip(grid[0])
        edges = np.unique(np.concatenate([grid, self.start, *forces]))
        return edges, (edges[1:] + edges[:-1]) / 2, np.diff(edges)

    def tally(self) -> Tally:
        edges, middles, widths = self._cells(self.end)
        leaving, entering = (
            np.bincount(np.searchsorted(edges, force), 1 / self.setting, edges.size)
            for force in (self.end, self.start)
        )
        # The time that all bonds spend in each cell. It is summed from the top, so that the
        # rounding of slow ramps cannot swamp the few fast ones that get there.
        time_per_force = np.cumsum((leaving - entering)[::-1])[::-1]
        time = widths * np.maximum(time_per_force[1:], 0)
        force = np.concatenate([self.end, edges[:-1], middles, edges[1:]])
        # Simpson's rule shares that time among the cell's two edges and its middle.
        watched = np.concatenate([np.zeros(self.end.size), time / 6, 4 * time / 6, time / 6])
        openings = np.pad(self.ruptured, (0, 3 * time.size))
        return _tally(force, openings, watched / self.stiffness(force))

    def hazard(self, log_rate: LogRate, end: Floats) -> Floats:
        edges, middles, widths = self._cells(end.ravel())
        at_edges, at_middles = (np.exp(log_rate(f)) / self.stiffness(f) for f in (edges, middles))
        steps = widths * (at_edges[:-1] + 4 * at_middles + at_edges[1:]) / 6
        integral = np.append(0, np.cumsum(steps))
        before, after = (integral[np.searchsorted(edges, force)] for force in (self.start, end))
        return np.maximum(after - before, 0) / self.setting

    def log_likelihood(self, log_rate: LogRate) -> float:
        """With the factors 1 / r that turn a density in time into one in force."""
        loading_rate = self.setting * self.stiffness(self.end)
        return super().log_likelihood(log_rate) - float(np.log(loading_rate[self.ruptured]).sum())


Measurements: TypeAlias = Means | Events | Squares
