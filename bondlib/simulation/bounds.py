"""Bounds on every population's off-rate, over cells of the extension that they share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Bools, Floats
from ..model.lookup import LawTable, law_table
from ..model.survey import LOG_ZERO, Survey

INDISTINCT = 2e-15  # forces or times that differ by a smaller share count as the same
LOG_INSTANT = 650.0  # a faster opening takes no time, and a sum of such rates could overflow
NO_BOUND = math.exp(LOG_INSTANT)
_LOG_NIL = LOG_ZERO + 1  # a bound below this comes from the survey's stand-in for a rate of 0
# The log off-rate changes by at most this much across a cell. Wider cells waste more proposals, and
# narrower ones take more steps to cross. Any other value gives a seed other runs.
_CELL_RISE = 1 / 16


class Bounds(NamedTuple):
    edges: Floats  # [cell + 1] extensions, from 0 to inf
    lower: Floats  # [cell, population] off-rate of one bond
    upper: Floats  # [cell, population]; NO_BOUND where the law jumps, fails or overflows
    laws: LawTable  # the surveys, for rates between the bounds
    unknown: Bools  # [cell of ``laws``] where only the law itself can tell


def bounds_of(surveys: Sequence[Survey], stiffness: Floats) -> Bounds:
    """Cut the extension wherever any population needs a cut, and bound each rate in each cell."""
    pairs = list(zip(surveys, stiffness, strict=True))
    edges = np.unique(np.concatenate([[0.0], *(_cuts(law) / k for law, k in pairs)]))
    lower, upper = np.stack([_rate_range(law, k * edges) for law, k in pairs], axis=-1)
    unknown = np.concatenate([_unknown(law) for law in surveys])
    return Bounds(np.append(edges, np.inf), lower, upper, law_table(surveys), unknown)


def _unknown(law: Survey) -> Bools:
    """The cells in which a law fails or jumps, so that its survey cannot stand in for it."""
    unknown = law.failing.copy()
    unknown[law.jumps] = True
    return unknown


def _cuts(law: Survey) -> Floats:
    """Forces between which ln(off-rate) travels at most _CELL_RISE, or just encloses a jump."""
    unknown = _unknown(law)
    even = law.even_steps(_CELL_RISE, with_jumps=False)
    starts, ends = law.edges[unknown], law.edges[1:][unknown[:-1]]
    return np.concatenate([even, starts * (1 - INDISTINCT), ends * (1 + INDISTINCT)])


def _rate_range(law: Survey, forces: Floats) -> Floats:
    """Lower and upper bound on the off-rate from each force to the next, [2, force]."""
    points = np.union1d(forces, law.edges)  # each stretch between them lies in one polynomial
    ends = np.array([law(points), law(np.append(np.nextafter(points[1:], 0), points[-1]))])
    # A curve on [0, 1] strays from any chord by at most an eighth of its second derivative.
    power = np.arange(law.coefficients.shape[1])
    slack = np.where(_unknown(law), np.inf, abs(law.coefficients) @ (power * (power - 1) / 8))
    slack = slack[np.maximum(np.searchsorted(law.edges, points, side="right") - 1, 0)]
    ends, first = np.nan_to_num(ends), np.searchsorted(points, forces)
    lower = np.minimum.reduceat(ends.min(axis=0) - slack, first)
    upper = np.maximum.reduceat(ends.max(axis=0) + slack, first)
    logs = np.minimum([lower, upper], LOG_INSTANT)
    return np.where(logs < _LOG_NIL, 0.0, np.exp(logs))
