"""Bounds on every population's off-rate, over cells of the extension that they share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Bools, Floats
from ..model.survey import LOG_ZERO, Survey, Table, table_of

ROUNDING = 2e-15  # relative; forces or times that differ by less count as the same
LOG_INSTANT = 650.0  # a faster opening takes no time, and a sum of such rates could overflow
NO_BOUND = math.exp(LOG_INSTANT)
_LOG_NIL = LOG_ZERO + 1  # a cell whose rates reach the survey's stand-in for 0 has none above this
_CELL_RISE = 1 / 16  # of ln(off-rate); wider cells waste more draws, narrower ones more crossings


class Bounds(NamedTuple):
    edges: Floats  # [cell + 1] extensions, from 0 to inf
    lower: Floats  # [cell, population] off-rate of one bond
    upper: Floats  # [cell, population]; NO_BOUND where the law jumps, fails or overflows
    laws: Table  # the surveys, for rates between the bounds
    unknown: Bools  # [cell of ``laws``] where only the law itself can tell


def bounds_of(surveys: Sequence[Survey], stiffness: Floats) -> Bounds:
    pairs = list(zip(surveys, stiffness, strict=True))
    edges = np.unique(np.concatenate([[0.0], *(_cuts(law) / k for law, k in pairs)]))
    lower, upper = np.stack([_rate_range(law, k * edges) for law, k in pairs], axis=-1)
    unknown = np.concatenate([_unknown(law) for law in surveys])
    return Bounds(np.append(edges, np.inf), lower, upper, table_of(surveys), unknown)


def _unknown(law: Survey) -> Bools:
    unknown: Bools = np.isnan(law.coefficients.sum(axis=1))
    unknown[law.jumps] = True
    return unknown


def _cuts(law: Survey) -> Floats:
    """Forces between which ln(off-rate) travels at most _CELL_RISE, or just encloses a jump."""
    unknown = _unknown(law)
    rises = np.where(unknown[:-1], 0, abs(law.coefficients[:-1, 1:].sum(axis=1)))
    travelled = np.cumsum(np.append(0, rises))
    even = np.interp(np.arange(0, travelled[-1], _CELL_RISE), travelled, law.edges)
    starts, ends = law.edges[unknown], law.edges[1:][unknown[:-1]]
    return np.concatenate([even, starts * (1 - ROUNDING), ends * (1 + ROUNDING)])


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
