"""The three kinds of data, and how well an off-rate curve k(f) explains them.

A bond that is watched for a time t at force f survives with probability exp(-k t), and then opens
at the rate k. So whatever the experiment, all that counts is how many bonds opened at each force,
and how long bonds were watched there:

    ln L = sum over forces of [openings * ln k(f) - watched * k(f)] + a constant.

A dwell time adds one opening and its duration at its force. A mean m of n dwell times adds n and
n m. A bond pulled at the loading rate r spends df / r at every force on the way to its rupture.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import gammaln

from .._checks import Bools, Floats, Ints

LogRate: TypeAlias = Callable[[Floats], Floats]  # ln k at an array of forces

# Simpson's rule on this many cells errs by 1e-6 for an off-rate that spans 25 decades.
_CELLS = 256


@dataclass(frozen=True)
class Tally:
    """Openings and time watched, ``[force]``, in rising order of force."""

    force: Floats
    openings: Floats
    watched: Floats

    def score(self, log_rate: Floats) -> tuple[float, Floats, Floats]:
        """-2 ln L, and half its first and second derivative by each ln k."""
        expected = self.watched * np.exp(log_rate)
        cost = 2 * (expected.sum() - self.openings @ log_rate)
        return cost, expected - self.openings, expected

    def thinned(self, bins: int) -> "Tally":
        """A shorter tally with nearly the same score.

        In each narrow bin of force, the openings are gathered at their mean force, and the time
        watched at its own mean force. That is exact to first order in the bin's width.
        """
        if self.force.size <= 4 * bins:
            return self
        # A new bin begins after an even share of the range of forces, and of the rows.
        by_force = (self.force / self.force[-1] * bins).astype(int)
        by_row = np.arange(self.force.size) * bins // self.force.size

        def gather(weights: Floats) -> tuple[Floats, Floats]:
            totals = np.bincount(by_force + by_row, weights).astype(float)
            moments = np.bincount(by_force + by_row, weights * self.force)
            return moments[totals > 0] / totals[totals > 0], totals[totals > 0]

        (opened_at, openings), (watched_at, watched) = gather(self.openings), gather(self.watched)
        return _tally(
            np.append(opened_at, watched_at),
            np.append(openings, np.zeros(watched.size)),
            np.append(np.zeros(openings.size), watched),
        )


def _tally(force: Floats, openings: Floats | Bools, watched: Floats) -> Tally:
    """Add up the rows that share a force."""
    distinct, index = np.unique(force, return_inverse=True)
    return Tally(distinct, *(np.bincount(index, w).astype(float) for w in (openings, watched)))


@dataclass(frozen=True)
class Squares:
    """Mean lifetimes with Gaussian errors: the given ones, or else one relative error for all."""

    force: Floats
    lifetime: Floats
    error: Floats | None = None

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


def _deviance(seen: Floats, expected: Floats) -> float:
    """Chi-squared for counts, with Bartlett's correction for small ones."""
    ratio = np.maximum(expected / seen, np.finfo(float).tiny)
    return float(np.sum(2 * seen * (ratio - 1 - np.log(ratio)) / (1 + 1 / (6 * seen))))


def groups(values: Floats, count: int) -> Ints:
    """Number at most ``count`` groups of similar values and sizes. Equal values stay together."""
    if np.unique(values).size > count:
        edges = np.quantile(values, np.arange(1, count) / count, method="lower")
        values = np.searchsorted(edges, values).astype(float)
    return np.unique(values, return_inverse=True)[1]


@dataclass(frozen=True)
class Means:
    """Mean lifetimes, each of a known number of events, ``[row]``."""

    force: Floats
    lifetime: Floats
    events: Floats

    def tally(self) -> Tally:
        return _tally(self.force, self.events, self.events * self.lifetime)

    def log_likelihood(self, log_rate: LogRate) -> float:
        n, tally = self.events, self.tally()
        constant = np.sum(n * np.log(n * self.lifetime) - np.log(self.lifetime) - gammaln(n))
        return float(constant - tally.score(log_rate(tally.force))[0] / 2)

    def misfit(self, log_rate: LogRate) -> tuple[float, int]:
        """Chi-squared, and the number of its terms."""
        expected = self.events * self.lifetime * np.exp(log_rate(self.force))
        return _deviance(self.events, expected), self.force.size

    def lifetimes(self) -> tuple[Floats, Floats, Floats]:
        """Force, mean lifetime and its standard error, to set beside a law."""
        return self.force, self.lifetime, self.lifetime / np.sqrt(self.events)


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

    def tally(self) -> Tally:
        raise NotImplementedError

    def hazard(self, log_rate: LogRate, end: Floats) -> Floats:
        """-ln of each bond's chance to last from its start to ``end``, ``[..., row]``."""
        raise NotImplementedError

    def log_likelihood(self, log_rate: LogRate) -> float:
        tally = self.tally()
        return float(-tally.score(log_rate(tally.force))[0] / 2)

    def misfit(self, log_rate: LogRate) -> tuple[float, int]:
        """Chi-squared, and the number of its terms.

        Under the right law, bonds open at the rate 1 on a clock that shows their own hazard. We
        count openings by setting, and early to late on that clock. That reveals both a wrong trend
        with force and a wrong shape of the distribution.
        """
        hazard = self.hazard(log_rate, self.end)
        # With this many groups of each kind, both the cells and their counts grow with the data.
        side = max(1, round(self.ruptured.sum() ** 0.25))
        group, seen, expected = groups(self.setting, side), [], []
        for i in range(group.max() + 1):
            clock = hazard[group == i]
            opened = clock[self.ruptured[group == i]]
            if opened.size:
                cuts = np.quantile(opened, np.arange(1, side) / side, method="lower")
                edges = [-math.inf, *np.unique(cuts[cuts < opened.max()]), math.inf]
                for low, high in itertools.pairwise(edges):
                    seen.append(np.count_nonzero((low < opened) & (opened <= high)))
                    expected.append(np.sum(np.clip(clock, low, high) - max(low, 0)))
        return _deviance(np.array(seen), np.array(expected)), len(seen)

    def lifetimes(self) -> tuple[Floats, Floats, Floats]:
        """Time watched per opening, in bins of force: force, that lifetime, and its error."""
        tally, opened = self.tally(), self.force[self.ruptured]
        group = groups(opened, max(6, round(1.5 * opened.size ** (1 / 3))))
        tops = [opened[group == i].max() for i in range(group.max())]
        index = np.searchsorted(tops, tally.force)
        count, watched = np.bincount(index, tally.openings), np.bincount(index, tally.watched)
        force = np.bincount(index, tally.openings * tally.force) / count
        return force, watched / count, watched / count**1.5


class DwellTimes(Events):
    """The setting is a force. Start and end are times."""

    @property
    def force(self) -> Floats:
        return self.setting

    def tally(self) -> Tally:
        return _tally(self.setting, self.ruptured, self.end - self.start)

    def hazard(self, log_rate: LogRate, end: Floats) -> Floats:
        return np.exp(log_rate(self.setting)) * np.maximum(end - self.start, 0)


class Pulls(Events):
    """The setting is a loading rate. Start and end are forces."""

    @property
    def force(self) -> Floats:
        return self.end

    def _cells(self, *forces: Floats) -> tuple[Floats, Floats, Floats]:
        """Edges, middles and widths of small cells, with an edge at every start and at forces."""
        grid = np.linspace(self.start.min(), self.end.max(), _CELLS + 1)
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
        return _tally(force, np.pad(self.ruptured, (0, 3 * time.size)), watched)

    def hazard(self, log_rate: LogRate, end: Floats) -> Floats:
        edges, middles, widths = self._cells(end.ravel())
        rate = np.exp(log_rate(edges))
        steps = widths * (rate[:-1] + 4 * np.exp(log_rate(middles)) + rate[1:]) / 6
        integral = np.append(0, np.cumsum(steps))
        before, after = (integral[np.searchsorted(edges, force)] for force in (self.start, end))
        return np.maximum(after - before, 0) / self.setting

    def log_likelihood(self, log_rate: LogRate) -> float:
        """With the factors 1 / r that turn a density in time into one in force."""
        return super().log_likelihood(log_rate) - float(np.log(self.setting[self.ruptured]).sum())


Measurements: TypeAlias = Means | Events | Squares
