"""The survey of a law: a table of its off-rate, which is all that the solvers know of its shape.

A survey cuts the force axis into cells and fits the log off-rate in each with a polynomial. A cell
that fits badly is split, so cells crowd around narrow features, kinks and jumps. The result stands
in for the law inside compiled kernels, and shows where the rate turns, jumps or ends.

A user's function can change, so its survey is never kept from one public call to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .._checks import Bools, Floats, Ints
from .._compile import shared
from .cluster import Cluster, population_label
from .laws import LOG_HUGE, LOG_OVERFLOW, LOG_ZERO, Catch, Law, LogRate, Slip, log_rate, pathways_of

SMALLEST, LARGEST = 1e-100, 1e100  # in any units, a law changes only between these forces
JUMP_WIDTH = 1e-13  # a cell that still fits badly at this relative width holds a jump
ROUGH = 1e-4  # an error in the log rate that a user should hear of
NODES = 9  # forces at which a cell is sampled: three more than the fit needs, to test it

_DEGREE = 5  # as written out in ``polynomial``
_POWERS = polyvander(np.linspace(0, 1, NODES), _DEGREE)  # from coefficients to values at the nodes
_LEAST_SQUARES = np.linalg.pinv(_POWERS)  # and back
_DIFFERENTIATE = np.diag(np.arange(1.0, _DEGREE + 1), -1)  # from coefficients to the derivative's

_CELLS_PER_DOUBLING = 32  # with NODES in each, a law is sampled at forces 0.3% apart
_MARGIN = 10  # doublings of the force that are sampled so finely on either side of any change
_UNCHANGED = 0.01  # a smaller change of the log rate does not count as the law's shape
_STRIDE = 8  # doublings of the force that the search for a law's end takes at a time
_FIT_TOLERANCE = 1e-11  # for the log rate, so that the table is as exact as any solver's result
_FIT_ROUNDING = 16 * np.finfo(float).eps  # the relative error that rounding leaves in any fit
_SPLITS_PER_ROUND = 2048  # at most, so that noise in a law cannot split cells without end
_CELLS_PER_BEND = 16  # Slip and Catch have no narrow feature, so a search may step over this many
_FAINT = 1e-5  # a lower peak of the log rate may be the rounding of single precision
_NOISE = 10  # a change of the log rate is no rise or fall unless it is so many times its error


@shared
def polynomial(c: Any, x: Any) -> Any:
    """A cell's polynomial, by Horner's rule. It runs on numbers, on arrays and inside kernels.

    The coefficients c are ``[power, ...]``, and x runs from 0 to 1 across the cell.
    """
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * c[5]))))


@dataclass(frozen=True, eq=False)
class Survey:
    """A law as a table, whose log rates run from ``LOG_ZERO`` to ``LOG_OVERFLOW``.

    Cell j starts at ``edges[j]`` and holds a polynomial in the share of its width. The last cell
    is constant and has no end. Where the law fails, the table is NaN.
    """

    law: Law
    owner: str  # the population, as errors name it
    edges: Floats  # [cell]
    coefficients: Floats  # [cell, power]
    errors: Floats  # [cell], the misfit of the log rate

    @property
    def logs(self) -> Floats:
        """The log rate at each edge."""
        return self.coefficients[:, 0]

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges, append=np.inf)

    @cached_property
    def derivatives(self) -> Floats:
        """Each cell's polynomial with its first and second derivative, [cell, 3, power]."""
        slopes = self.coefficients @ _DIFFERENTIATE
        return np.stack([self.coefficients, slopes, slopes @ _DIFFERENTIATE], axis=1)

    def locate(self, force: Floats) -> tuple[Ints, Floats]:
        """The cell that holds each force, and the share of its width that lies below it."""
        cell = np.maximum(np.searchsorted(self.edges, force, side="right") - 1, 0)
        return cell, np.maximum(force - self.edges[cell], 0) / self.widths[cell]

    def __call__(self, force: Floats) -> Floats:
        """The log rate at finite forces."""
        cell, share = self.locate(force)
        return polynomial(self.coefficients.T.take(cell, axis=1), share)

    def ask_law(self, force: Any) -> Floats:
        """The log rate from the law itself, which raises its own error where it fails."""
        return log_rate(self.law, force, self.owner)

    def sensitivity(self, force: Floats) -> Floats:
        """d ln(off-rate) / d ln(force): positive where a bond slips, negative where it catches."""
        cell, share = self.locate(force)
        slope = polynomial(self.derivatives[:, 1].T.take(cell, axis=1), share)
        return slope * force / self.widths[cell]

    @cached_property
    def jumps(self) -> Ints:
        """The cells, each of next to no width, across which the rate jumps."""
        return np.flatnonzero((self.widths <= JUMP_WIDTH * self.edges) & (self.errors > ROUGH))

    @cached_property
    def failing(self) -> Bools:
        """The cells in which the law raises an error or gives no rate."""
        return np.isnan(self.coefficients.sum(axis=1))

    @cached_property
    def floors(self) -> Floats:
        """For each cell, the least log rate at any later edge."""
        later = np.append(self.logs[1:], self.logs[-1])
        return np.fmin.accumulate(later[::-1])[::-1]

    @cached_property
    def trend(self) -> Floats:
        """For each cell but the last: +1 if the rate rises across it, -1 if it falls, else 0."""
        change = np.diff(self.logs)
        # At a jump the misfit is large, but both ends are exact, so it is left out. A floor is
        # added, as the few nodes can make a misfit seem smaller than it is.
        error = np.where(self.errors[:-1] < ROUGH, self.errors[:-1], 0) + _NOISE * _FIT_TOLERANCE
        return np.where(abs(change) > _NOISE * error, np.sign(change), 0)

    @cached_property
    def last_fall(self) -> float:
        """A force beyond which the rate never falls again. It is 0 for a slip bond."""
        # The cell after the last one that falls as a whole may still begin with a fall.
        return float(np.append(self.edges[2:], self.edges[-1])[self.trend < 0].max(initial=0.0))

    @cached_property
    def horizons(self) -> Floats:
        """For each cell, the force up to which a search may step without missing a feature."""
        ahead = 1 if pathways_of(self.law) is None else _CELLS_PER_BEND
        return np.append(self.edges, np.full(ahead, np.inf))[ahead:]

    @cached_property
    def turns(self) -> Ints:
        """The edges nearest to each peak and each dip of the rate."""
        sloping = np.flatnonzero(self.trend)
        reversal = np.flatnonzero(np.diff(self.trend[sloping]))
        # Level cells may lie between a rise and a fall. The turn is then in the middle of them.
        return (sloping[reversal] + 1 + sloping[reversal + 1]) // 2

    @cached_property
    def features(self) -> Floats:
        """The forces at which each peak or dip begins, turns and ends, [turn, 3].

        A feature reaches as far as the log rate stays close to its value at the turn: within 1,
        and within half the way to that at either neighbouring turn.
        """
        stops = [0, *self.turns, self.edges.size - 1]
        rows = []
        for before, turn, after in zip(stops, stops[1:], stops[2:], strict=False):
            away = abs(self.logs[before : after + 1] - self.logs[turn])
            if min(away[0], away[-1]) < _FAINT:
                continue
            outside = away > np.nanmin([away[0] / 2, away[-1] / 2, 1])
            inside = before + np.flatnonzero(~outside)
            rows.append([inside[0], turn, inside[-1]])
        return self.edges[np.array(rows, int).reshape(-1, 3)]

    def variation(self, *, with_jumps: bool = True) -> Floats:
        """The rises and falls of the log rate, added up from no force to each edge."""
        changes = abs(self.coefficients[:, 1:].sum(axis=1))
        changes[self.failing] = 0
        if not with_jumps:
            changes[self.jumps] = 0
        return np.cumsum(np.append(0, changes[:-1]))

    def even_steps(self, step: float, *, with_jumps: bool = True) -> Floats:
        """Rising forces, from each of which to the next the log rate changes by ``step``."""
        variation = self.variation(with_jumps=with_jumps)
        return np.interp(np.arange(0, variation[-1], step), variation, self.edges)

    @property
    def onset(self) -> float:
        """The force up to which the rate is as good as constant."""
        return float(np.interp(_UNCHANGED, self.variation(), self.edges, right=LARGEST))


def _first_cells(log_off: LogRate, lowest: float, highest: float) -> Floats:
    """Edges that are close together wherever the rate changes, and for some way around.

    The force is doubled until the rate has been infinite, or has failed, for half a stride. So a
    law is not asked about forces far beyond its use.
    """
    forces = np.append(lowest * 2.0 ** np.arange(math.log2(highest / lowest)), highest)
    logs = np.empty(0)
    for start in range(0, forces.size, _STRIDE):
        logs = np.append(logs, log_off(forces[start : start + _STRIDE]))
        finite = logs < LOG_OVERFLOW
        if finite.any() and not finite[-_STRIDE // 2 :].any():
            break
    forces = forces[: logs.size]
    # Where the law begins to fail, that counts as a change too.
    steps = np.abs(np.diff(np.nan_to_num(logs, nan=2 * LOG_OVERFLOW)))
    low, high = lowest, forces[-1]  # a rate that looks constant may hide a feature anywhere
    if (changes := np.flatnonzero(steps > _UNCHANGED)).size:
        low = max(forces[changes[0]] / 2**_MARGIN, low)
        high = min(forces[changes[-1] + 1] * 2**_MARGIN, high)
    count = 2 + int(_CELLS_PER_DOUBLING * math.log2(high / low))
    return np.unique([lowest, *np.geomspace(low, high, count), forces[-1]])


def _fit_cells(log_off: LogRate, edges: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Split cells in four until each fits. Returns their edges, coefficients and errors."""
    constant, linear = np.eye(2, _DEGREE + 1)  # the coefficients of the polynomials 1 and x
    done = [(edges[-1:], np.outer(log_off(edges[-1:]), constant), np.zeros(1))]
    left, right = edges[:-1], edges[1:]
    while left.size:
        # Fit each cell with the chord between its ends, and a polynomial for the rest.
        forces = np.linspace(left, right, NODES, axis=1)
        logs, width = log_off(forces), right - left
        chord = np.outer(logs[:, 0], constant) + np.outer(logs[:, -1] - logs[:, 0], linear)
        rest = logs - chord @ _POWERS.T
        bulge = rest @ _LEAST_SQUARES.T
        error = abs(bulge @ _POWERS.T - rest).max(axis=1)

        # No fit can beat the rounding of the rate, nor that of the force.
        rounding = _FIT_ROUNDING * (abs(chord[:, 0]) + abs(chord[:, 1]) * right / width)
        fits = error <= tolerance + rounding
        shapeless = np.isnan(logs).all(axis=1) | (logs > LOG_HUGE).all(axis=1)
        split = ~fits & ~shapeless & (width > JUMP_WIDTH * left)
        if split.sum() > _SPLITS_PER_ROUND:
            # Noise makes every part of a first cell fit badly, and a kink or jump only one part.
            # So split first where the fewest parts of the same first cell fit badly.
            origin = np.searchsorted(edges, left, side="right")
            siblings = np.where(split, np.bincount(origin, split)[origin], np.inf)
            split[np.argsort(siblings, kind="stable")[_SPLITS_PER_ROUND:]] = False

        # A polynomial would overshoot at a jump, so the chord alone bridges it. The chord also
        # serves for a cell that is straight to well within the rounding.
        chord_only = (error > ROUGH) | (abs(rest).max(axis=1) < rounding / 8)
        fit = chord + np.where(chord_only[:, None], 0, bulge)
        done.append((left[~split], fit[~split], np.where(shapeless, 0, error)[~split]))
        quarters = forces[split, ::2]
        left, right = quarters[:, :-1].ravel(), quarters[:, 1:].ravel()

    edges, coefficients, errors = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(edges)
    # A level cell that continues a level one is left out. NaN marks the cells that are not level.
    level = np.where(coefficients[order, 1:].any(axis=1), np.nan, coefficients[order, 0])
    order = order[np.diff(level, prepend=np.nan) != 0]
    return edges[order], coefficients[order], errors[order]


def _pin_jumps(log_off: LogRate, law: Survey) -> Survey:
    """Narrow each jump by bisection to two neighbouring doubles, as a load may rest right on it."""
    edges = law.edges.copy()
    low, high = edges[law.jumps], edges[law.jumps + 1]
    before, after = law.logs[law.jumps], law.coefficients[law.jumps].sum(axis=1)
    while (high > np.nextafter(low, np.inf)).any():
        logs = log_off(middle := (low + high) / 2)
        is_past = abs(logs - after) < abs(logs - before)
        low, high = np.where(is_past, [low, middle], [middle, high])
    edges[law.jumps], edges[law.jumps + 1] = low, high
    return replace(law, edges=edges)


@lru_cache(64)
def _of_pathways(law: Slip | Catch, owner: str) -> Survey:
    """Slip and Catch are smooth, so start from one cell. They cannot change, so keep the result."""
    log, slope = law._pathways[0]
    end = ((LOG_OVERFLOW if slope > 0 else LOG_ZERO) - log) / slope  # where the table's range ends
    log_off = partial(log_rate, law, owner=owner)
    return Survey(law, owner, *_fit_cells(log_off, np.array([0, abs(end)]), _FIT_ROUNDING))


def survey(cluster: Cluster, i: int, lowest: float = 0.0, highest: float = math.inf) -> Survey:
    """Survey the law of population i, between two forces on one bond if no others can matter.

    It never fails because the law does. ``odd_laws.check_felt`` raises such errors later, for the
    forces that bonds really feel.
    """
    law, owner = cluster.populations[i].law, population_label(cluster, i)
    if pathways_of(law) is not None:
        return _of_pathways(law, owner)

    def log_off(force: Floats) -> Floats:
        return np.maximum(log_rate(law, force, owner, strict=False), LOG_ZERO)

    lowest = min(max(lowest, SMALLEST), LARGEST / 2)
    edges = _first_cells(log_off, lowest, min(max(highest, 2 * lowest), LARGEST))
    return _pin_jumps(log_off, Survey(law, owner, *_fit_cells(log_off, edges, _FIT_TOLERANCE)))


class LawTable(NamedTuple):
    """Surveys end to end. Population i has the cells from ``first[i]`` up to ``first[i + 1]``."""

    first: Ints
    edges: Floats
    inverse_widths: Floats
    derivatives: Floats
    floors: Floats
    horizons: Floats

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> Self:
        first = np.cumsum([0, *(law.edges.size for law in surveys)])
        parts = ((s.edges, 1 / s.widths, s.derivatives, s.floors, s.horizons) for s in surveys)
        return cls(first, *map(np.concatenate, zip(*parts, strict=True)))


@shared
def find_cell(edges: Floats, low: int, high: int, value: float) -> int:
    """Of the cells from ``low`` up to ``high``, the one that holds a value, by bisection."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= value else (low, middle)
    return low


@shared
def look_up(table: LawTable, i: int, force: float) -> tuple[int, float, float, float]:
    """The cell of population i that holds a finite force f, and there u, f u' and f^2 u''.

    Here u is the log off-rate.
    """
    cell = find_cell(table.edges, table.first[i], table.first[i + 1], force)
    share = max(force - table.edges[cell], 0.0) * table.inverse_widths[cell]
    scale = force * table.inverse_widths[cell]
    c = table.derivatives[cell]
    # A fitted curve never has both of these exactly 0, so this is a straight line, as for Bell's
    # law. That is worth a short cut.
    if not (c[0, 2] or c[0, _DEGREE]):
        return cell, c[0, 0] + share * c[0, 1], scale * c[0, 1], 0.0
    value, slope, bend = polynomial(c[0], share), polynomial(c[1], share), polynomial(c[2], share)
    return cell, value, slope * scale, bend * scale * scale
