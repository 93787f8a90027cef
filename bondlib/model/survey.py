"""The survey of a law: all that the solvers know about its shape.

A survey cuts the force axis into cells and fits the log off-rate in each with a polynomial. A cell
that fits badly is split, so cells crowd around narrow features, kinks and jumps. The result stands
in for the law inside compiled kernels, and shows where the rate turns, jumps or ends.

A user's function can change, so its survey is never kept. A public function surveys each law once
and hands the result on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Floats, Ints
from .._compile import shared
from .._work.warning import warn
from .cluster import Cluster, population_label
from .laws import LOG_OVERFLOW, Catch, Law, Slip, log_pathway_sum, log_rate, pathways_of

SMALLEST, LARGEST = 1e-100, 1e100  # forces between which a law shows its character, in any units
LOG_ZERO = -700.0  # stands in for a rate of 0, and for those so small that they have lost digits
JUMP = 1e-13  # relative width at which a cell that still fits badly holds a jump

_DEGREE = 5
_NODES = np.linspace(0, 1, 9)  # in each cell; three more than the fit needs, to test it
_POWERS = polynomial.polyvander(_NODES, _DEGREE)
_FIT = np.linalg.pinv(_POWERS)
_CELLS_PER_DOUBLING = 32  # so a law is sampled at forces 0.3% apart
_MARGIN = 10  # doublings that are sampled so finely on either side of where the rate changes
_UNCHANGED = 0.01  # a smaller change of the log rate does not count as the law's shape
_STRIDE = 8  # doublings walked at a time; the walk ends once half as many show no finite rate
_TOLERANCE = 1e-11  # of the log rate: as exact as any solver's result
_ROUNDING = 16 * np.finfo(float).eps
_MOST_SPLITS = 2048  # in one round, so that noise cannot split cells without end
_ROUGH = 1e-4  # an error in the log rate that a user should hear of
_FAINT = 1e-5  # a lower peak of the log rate may be the rounding of single precision
_HUGE = 680.0  # log rates beyond this are about to overflow, and their shape is of no account
_CREST_POINTS = 4001  # across two cells, which places a crest to 1e-5
_FALL = math.log(1e3)  # a fall of the log rate that counts as one towards 0
_NOISE = 100 * _TOLERANCE  # a smaller change in the log rate is no rise or fall


def _polynomial(coefficients: Floats, cell: Ints, share: Floats) -> Floats:
    return np.asarray(polynomial.polyval(share, coefficients.T.take(cell, 1), tensor=False), float)


@dataclass(frozen=True, eq=False)
class Survey:
    """A law as a table, whose log rates run from ``LOG_ZERO`` to ``LOG_OVERFLOW``.

    Cell j starts at ``edges[j]`` and holds a polynomial in the share of its width. The last cell
    is constant and has no end. Where the law fails, the table is NaN.
    """

    law: Law
    owner: str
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
    def floors(self) -> Floats:
        """The least log rate at any edge after each cell."""
        return np.fmin.accumulate(np.append(self.logs[1:], self.logs[-1])[::-1])[::-1]

    def last_below(self, log: float) -> float:
        """The force beyond which the log rate stays above ``log``, or inf if it does not."""
        below = np.flatnonzero(self.logs < log)
        if not below.size:
            return math.inf if np.isnan(self.logs).any() else 0.0
        if (j := below[-1]) == self.edges.size - 1 or np.isnan(self.logs[j + 1]):
            return math.inf
        if self.widths[j] <= JUMP * self.edges[j]:
            return float(self.edges[j])
        return float(np.interp(log, self.logs[j : j + 2], self.edges[j : j + 2]))

    @cached_property
    def trend(self) -> Floats:
        """+1 for each cell but the last in which the rate rises, -1 where it falls, else 0."""
        change = np.diff(self.logs)
        noise = _NOISE + np.where(self.errors[:-1] < _ROUGH, 10 * self.errors[:-1], 0)
        return np.where(abs(change) > noise, np.sign(change), 0)

    @cached_property
    def turns(self) -> Ints:
        """The edges nearest to each peak and each dip of the rate."""
        moving = np.flatnonzero(self.trend)
        turn = np.flatnonzero(np.diff(self.trend[moving]))
        return (moving[turn] + 1 + moving[turn + 1]) // 2

    @cached_property
    def features(self) -> Floats:
        """The forces at which each peak or dip begins, turns and ends, [turn, 3].

        It reaches halfway to the nearer of its neighbours in height, or a factor of e at most.
        """
        stops = [0, *self.turns, self.edges.size - 1]
        rows = []
        for before, turn, after in zip(stops, stops[1:], stops[2:], strict=False):
            away = abs(self.logs[before : after + 1] - self.logs[turn])
            near = before + np.flatnonzero(~(away > np.nanmin([away[0], away[-1], 2]) / 2))
            if not min(away[0], away[-1]) < _FAINT:
                rows.append([near[0], turn, near[-1]])
        return self.edges[np.array(rows, int).reshape(-1, 3)]

    @cached_property
    def crest(self) -> float:
        """Where a rate that has risen starts a last fall towards 0, or inf if it does not.

        Formulas for a barrier that vanishes do so, although real bonds do not.
        """
        alive = np.flatnonzero((self.logs > LOG_ZERO) & (self.logs < _HUGE))
        end = alive[-1] if alive.size else 0
        risen = self.logs > np.fmin.accumulate(self.logs) + 1
        crests = self.turns[risen[self.turns] & (self.turns <= end)]
        if not crests.size or self.plateau < math.inf:
            return math.inf
        top, last = crests[self.logs[crests].argmax()], np.nanmin(self.logs[end : end + 2])
        falling = last <= LOG_ZERO or (self.trend[end - 1 : end + 1] < 0).any()
        if not (falling and last < self.logs[top] - _FALL):
            return math.inf
        around = np.linspace(self.edges[top - 1], self.edges[top + 1], _CREST_POINTS)
        forces = np.append(self.edges[top], around)  # first, as a kink may stand on the edge
        return float(forces[np.nanargmax(self(forces))])

    @property
    def plateau(self) -> float:
        """The force at which a rate that has changed levels off above 0, or inf."""
        level = self.edges[1:][self.trend != 0].max(initial=0.0)
        finite = LOG_ZERO < self.logs[-1] < _HUGE
        return float(level) if finite and 0 < level < LARGEST else math.inf

    @cached_property
    def jumps(self) -> Ints:
        """The cells, each of next to no width, across which the rate jumps."""
        return np.flatnonzero((self.widths <= JUMP * self.edges) & (self.errors > _ROUGH))

    def _locate(self, force: Floats) -> tuple[Ints, Floats]:
        cell = np.maximum(np.searchsorted(self.edges, force, side="right") - 1, 0)
        return cell, np.maximum(force - self.edges[cell], 0) / self.widths[cell]

    def __call__(self, force: Floats) -> Floats:
        """The log rate at finite forces."""
        return _polynomial(self.coefficients, *self._locate(force))

    def sensitivity(self, force: Floats) -> Floats:
        """d ln(off-rate) / d ln(force): positive where a bond slips, negative where it catches."""
        cell, share = self._locate(force)
        slopes = self.coefficients[:, 1:] * np.arange(1, _DEGREE + 1)
        return _polynomial(slopes, cell, share) * force / self.widths[cell]

    @cached_property
    def _travel(self) -> Floats:
        """The rises and falls of the log rate, added up to each edge."""
        return np.nancumsum(abs(np.diff(self.logs, prepend=self.logs[0])))

    @property
    def onset(self) -> float:
        """The force up to which the rate is as good as constant."""
        return float(np.interp(_UNCHANGED, self._travel, self.edges, right=LARGEST))

    def grid(self, step: float, most: float) -> Floats:
        """Forces between which the log rate changes by ``step``, wherever it is below ``most``."""
        forces = np.interp(np.arange(0, self._travel[-1], step), self._travel, self.edges)
        return forces[np.interp(forces, self.edges, self.logs) < most]

    def check(self, low: float, high: float) -> None:
        """Bonds feel these forces: raise the law's own error there, and warn if it is rough."""
        if self.errors.max() < _ROUGH and not np.isnan(self.logs).any():
            return
        felt = (self.edges <= high) & (self.edges + self.widths > low)
        if (failed := felt & np.isnan(self.logs)).any():
            ends = self.edges[failed], np.minimum(self.edges + self.widths, LARGEST)[failed]
            forces = np.clip(np.linspace(*ends, _NODES.size), low, high)
            log_rate(self.law, np.unique(forces), self.owner)
        felt[-1] = False
        if np.nansum(self.errors[felt] * self.widths[felt]) > _ROUGH * self.widths[felt].sum():
            warn(
                f"the law of {self.owner} is too rough to follow below force {high:.4g}, so the "
                "result may be off; smooth it, and give the same rate for the same force"
            )

    def cut_at_crest(self, sites: float) -> "Survey":
        """Let no bond last beyond the crest, if there is one, and say so."""
        if self.crest == math.inf or not sites:
            return self
        end = self.edges[self.logs < _HUGE][-1]
        seeming = f"up to force {end:.4g} each, or {sites * end:.4g} together"
        warn(
            f"the law of {self.owner} peaks at force {self.crest:.4g} and falls back towards 0, so "
            f"its bonds would seem to hold {'any load' if self.logs[-1] < _HUGE else seeming}. "
            "That fall is taken for an artefact, and bonds that hold beyond the peak are left "
            "out; to agree, return inf there, as Dudko does"
        )
        top = int(np.searchsorted(self.edges, self.crest))
        kept, highest = self.coefficients[:top].copy(), self(np.array([self.crest]))[0]
        share = (self.crest - self.edges[top - 1]) / self.widths[top - 1]
        kept[-1] *= share ** np.arange(_DEGREE + 1)  # the same polynomial, in a shorter cell
        jump = np.zeros((2, _DEGREE + 1))
        jump[:, :2] = [highest, LOG_OVERFLOW - highest], [LOG_OVERFLOW, 0]
        return replace(
            self,
            edges=np.append(self.edges[:top], [self.crest, self.crest * (1 + JUMP / 2)]),
            coefficients=np.vstack([kept, jump]),
            errors=np.append(self.errors[:top], [LOG_OVERFLOW, 0]),
        )


def _first_cells(log_off: Callable[[Floats], Floats], lowest: float, highest: float) -> Floats:
    """Edges that are close together wherever the rate changes, and for some way around.

    Walks up in force, so that a law is not asked about forces far beyond its use.
    """
    forces = np.append(lowest * 2.0 ** np.arange(math.log2(highest / lowest)), highest)
    logs = np.empty(0)
    for start in range(0, forces.size, _STRIDE):
        logs = np.append(logs, log_off(forces[start : start + _STRIDE]))
        if (logs < LOG_OVERFLOW).any() and not (logs[-_STRIDE // 2 :] < LOG_OVERFLOW).any():
            break
    forces = forces[: logs.size]
    steps = np.abs(np.diff(np.nan_to_num(logs, nan=2 * LOG_OVERFLOW)))
    low, high = lowest, forces[-1]  # a rate that looks constant may hide a feature anywhere
    if (changes := np.flatnonzero(steps > _UNCHANGED)).size:
        low = max(forces[changes[0]] / 2**_MARGIN, low)
        high = min(forces[changes[-1] + 1] * 2**_MARGIN, high)
    count = 2 + int(_CELLS_PER_DOUBLING * math.log2(high / low))
    return np.unique([lowest, *np.geomspace(low, high, count), forces[-1]])


def _fit_cells(
    log_off: Callable[[Floats], Floats], edges: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Split cells in four until each fits. Returns their edges, coefficients and errors."""
    constant, linear = np.eye(2, _DEGREE + 1)
    done = [(edges[-1:], np.outer(log_off(edges[-1:]), constant), np.zeros(1))]
    left, right = edges[:-1], edges[1:]
    while left.size:
        forces = np.linspace(left, right, _NODES.size, axis=1)
        logs, width = log_off(forces), right - left
        chord = np.outer(logs[:, 0], constant) + np.outer(logs[:, -1] - logs[:, 0], linear)
        rest = logs - chord @ _POWERS.T
        bulge = rest @ _FIT.T
        error = abs(bulge @ _POWERS.T - rest).max(axis=1)
        # No fit can beat the rounding of the rate, nor that of the force.
        floor = _ROUNDING * (abs(chord[:, 0]) + abs(chord[:, 1]) * right / width)
        moot = np.isnan(logs).all(axis=1) | (logs > _HUGE).all(axis=1)
        split = ~(error <= tolerance + floor) & ~moot & (width > JUMP * left)
        if split.sum() > _MOST_SPLITS:
            # Noise fills a first cell with bad fits. A kink or jump stands alone, and goes first.
            origin = np.searchsorted(edges, left, side="right")
            crowd = np.where(split, np.bincount(origin, split)[origin], np.inf)
            split[np.argsort(crowd, kind="stable")[_MOST_SPLITS:]] = False
        # A polynomial would overshoot at a jump, so the chord alone bridges it. It also does
        # for a cell that is straight but for rounding.
        fit = chord + np.where(
            ((error > _ROUGH) | (abs(rest).max(axis=1) < floor / 8))[:, None], 0, bulge
        )
        done.append((left[~split], fit[~split], np.where(moot, 0, error)[~split]))
        left, right = forces[split, :-1:2].ravel(), forces[split, 2::2].ravel()
    edges, coefficients, errors = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(edges)
    flat = np.where(coefficients[order, 1:].any(axis=1), np.nan, coefficients[order, 0])
    order = order[np.diff(flat, prepend=np.nan) != 0]  # a plateau needs one cell only
    return edges[order], coefficients[order], errors[order]


@lru_cache(64)
def _of_pathways(law: Slip | Catch, owner: str) -> Survey:
    """Slip and Catch are smooth and frozen: one cell does for a start, and the result keeps."""
    log, slope = law._pathways[0]
    end = ((LOG_OVERFLOW if slope > 0 else LOG_ZERO) - log) / slope
    log_off = partial(log_pathway_sum, law._pathways)
    return Survey(law, owner, *_fit_cells(log_off, np.array([0, abs(end)]), _ROUNDING))


def survey(cluster: Cluster, i: int, lowest: float = 0.0, highest: float = math.inf) -> Survey:
    """Survey the law of population i, between two forces on one bond if no others can matter.

    Never fails because the law does: see :meth:`Survey.check`.
    """
    law, owner = cluster.populations[i].law, population_label(cluster, i)
    if pathways_of(law) is not None:
        return _of_pathways(law, owner)

    def log_off(force: Floats) -> Floats:
        return np.maximum(log_rate(law, force, owner, strict=False), LOG_ZERO)

    lowest = min(max(lowest, SMALLEST), LARGEST / 2)
    edges = _first_cells(log_off, lowest, min(max(highest, 2 * lowest), LARGEST))
    return Survey(law, owner, *_fit_cells(log_off, edges, _TOLERANCE))


class Table(NamedTuple):
    """Surveys end to end, for kernels. Population i has the cells from first[i] to first[i + 1]."""

    first: Ints
    edges: Floats
    inverse_widths: Floats
    coefficients: Floats
    floors: Floats


def table_of(surveys: Sequence[Survey]) -> Table:
    return Table(
        np.cumsum([0, *(s.edges.size for s in surveys)]),
        np.concatenate([s.edges for s in surveys]),
        np.concatenate([1 / s.widths for s in surveys]),
        np.concatenate([s.coefficients for s in surveys]),
        np.concatenate([s.floors for s in surveys]),
    )


@shared
def find_cell(table: Table, i: int, force: float) -> int:
    """The cell of population i that holds a force."""
    low, high = table.first[i], table.first[i + 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table.edges[middle] <= force else (low, middle)
    return low


@shared
def log_rate_in(table: Table, cell: int, force: float) -> tuple[float, float, float]:
    """The log rate u at a finite force f in a cell, with f u' and f^2 u''."""
    scale = table.inverse_widths[cell]
    share = max(force - table.edges[cell], 0.0) * scale
    value, slope, bend = table.coefficients[cell, _DEGREE], 0.0, 0.0
    if not (value or table.coefficients[cell, 2]):  # a straight line, as for Bell's law
        slope = table.coefficients[cell, 1]
        return table.coefficients[cell, 0] + slope * share, slope * scale * force, 0.0
    for power in range(_DEGREE - 1, -1, -1):  # Horner's rule
        bend = bend * share + slope
        slope = slope * share + value
        value = value * share + table.coefficients[cell, power]
    scale *= force
    return value, slope * scale, 2 * bend * scale * scale
