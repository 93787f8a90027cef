"""The compiled search for the highest point of the steady curve, for any laws.

It marches up in extension x, in steps so short that the slope of F(x) cannot change sign twice.
Where the slope turns negative, Newton's method climbs the peak that the step has passed. Bonds
only get fewer as off-rates rise, so a point far below the best load so far rules out a whole
stretch ahead, which is skipped. Derivatives are scaled by powers of x, so that units drop out.
"""

import math
from typing import NamedTuple

from .._checks import Floats
from .._compile import kernel
from ..model.laws import LOG_OVERFLOW
from ..model.survey import JUMP, LARGEST, Table, find_cell, log_rate_in

_NOTHING = 1e-12  # share of their best load at which a population's bonds count as gone
_LEVEL = 1e-9  # a smaller relative slope may be only the table's error
_BOLDNESS = 1.5  # lengthens each step, as the bound on F''' lets none of its terms cancel
# A last Newton step leaves its square as the error of the extension, its cube as that of the load.
_FOR_EXTENSION, _FOR_LOAD = 3e-7, 2e-5
_TOO_CLOSE = 3e-3  # two peaks this close differ in height by its fourth power
_TINY = 1e-290  # a smaller load has lost its digits, and only the odds limit the step
_MOST_ODDS = 700.0  # keeps the exponential finite


class _Point(NamedTuple):
    x: float
    load: float  # F
    slope: float  # x F'
    bend: float  # x^2 F''
    ceiling: float  # at any y > x, F(y) is at most ceiling * y / x
    reach: float  # the end of the longest safe step


@kernel(reorders=True, inlined=True)
def _point(table: Table, cluster: Floats, x: float) -> _Point:
    """The curve at extension x. Each row of ``cluster`` has sites, log on-rate and stiffness."""
    load = slope = bend = ceiling = 0.0
    twist = _TINY  # bounds x^3 F'''
    step, reach = LARGEST, LARGEST
    for i in range(len(cluster)):
        sites, log_on, k = cluster[i, 0], cluster[i, 1], cluster[i, 2]
        if not sites:
            continue
        force = k * x
        cell = find_cell(table, i, force)
        if cell + 1 < table.first[i + 1]:
            reach = min(reach, table.edges[cell + 1] / k)
        log_off, rise, curl = log_rate_in(table, cell, force)
        alive = log_off < LOG_OVERFLOW  # NaN lies beyond where the bonds are gone
        log_odds = min(log_off - log_on, _MOST_ODDS)
        if alive:
            odds = math.exp(log_odds)  # that a site is open
            closed = 1 / (1 + odds)
            own, opened = sites * force * closed, odds * closed
            load += own
            slope += own * (1 - opened * rise)
            bend += own * opened * ((opened - closed) * rise * rise - 2 * rise - curl)
            steepness = abs(rise)
            twist += own * opened * ((3 + steepness) * rise**2 + 3 * (1 + steepness) * abs(curl))
            # The odds may change by a factor e, or go halfway to even.
            step = min(step, (1 + abs(log_odds) / 2) / steepness)
        if table.floors[cell] < log_off:
            ceiling += sites * force / (1 + math.exp(table.floors[cell] - log_on))
        elif alive:
            ceiling += own
    # Two zeros of the slope within h need both |bend| < twist h and |slope| < twist h^2 / 2.
    safe = _BOLDNESS * max(abs(bend) / twist, math.sqrt(2 * abs(slope) / twist))
    step = min(step, max(safe, _TOO_CLOSE * min(step, 1.0)) if load > _TINY else step)
    reach = max(min(reach, x + x * step), x + x * (JUMP / 10))
    return _Point(x, load, slope, bend, ceiling, reach)


@kernel(reorders=True, inlined=True)
def _climb(
    table: Table, cluster: Floats, left: _Point, right: _Point, settled: float
) -> tuple[float, float]:
    """Extension and load of the peak between two points, by Newton's method and bisection."""
    point = left if left.slope < -right.slope or right.slope >= 0 else right
    last_move = 2 * (right.x - left.x)
    while right.x - left.x > JUMP * left.x:
        move = -point.slope / point.bend * point.x
        x = point.x + move
        if not (point.bend < 0 and left.x <= x <= right.x and abs(move) < last_move / 2):
            move = (right.x - left.x) / 2
            x = left.x + move
        elif abs(point.slope) < settled * point.load and abs(move) < settled * x:
            return x, point.load + point.slope * move / (2 * x)
        point, last_move = _point(table, cluster, x), abs(move)
        if _has_turned(left, point):
            right = point
        else:
            left = point
    # The peak is a kink or a jump. Stand clear of it, on the higher side.
    left = _point(table, cluster, left.x * (1 - 2 * JUMP))
    right = _point(table, cluster, right.x * (1 + 2 * JUMP))
    return (left.x, left.load) if left.load >= right.load else (right.x, right.load)


@kernel(reorders=True, inlined=True)
def _has_turned(earlier: _Point, later: _Point) -> bool:
    return later.slope <= 0 or later.load < (1 - _LEVEL) * earlier.load


@kernel(reorders=True)
def march(table: Table, clusters: Floats, explore: bool, found: Floats) -> None:
    """Search the curve of each of the ``clusters``, [cluster, population, 3].

    The rows of ``found`` are the extension and load of the best point known, the extensions of
    the first and last peaks, and the one at which to stop. To ``explore`` is to skip nothing, to
    stop when the bonds are gone, and to update all five rows. Otherwise the search starts at the
    first peak and updates two.
    """
    settled = _FOR_EXTENSION if explore else _FOR_LOAD
    for c in range(found.shape[1]):
        cluster, top, best, end = clusters[c], found[0, c], found[1, c], found[4, c]
        point = _point(table, cluster, found[2, c])
        rising, peaks = explore or point.slope > 0, 0
        while True:
            # A climb places a peak better than a point that is as high but for rounding.
            if point.load > best * (1 + 10 * JUMP):
                top, best = point.x, point.load
            x = 0.0 if explore else point.x * best / point.ceiling
            if point.x >= end or x > end or (explore and point.load < _NOTHING * best):
                break
            before, skips = point, x > point.reach
            point = _point(table, cluster, min(x if skips else point.reach, end))
            level = abs(before.slope) + abs(point.slope) < _LEVEL * point.load
            if rising and not (skips or level) and _has_turned(before, point):
                x, load = _climb(table, cluster, before, point, settled)
                if load * (1 + 10 * JUMP) > best:
                    top, best = x, load
                if explore:
                    found[2, c], found[3, c] = found[2, c] if peaks else x, x
                    peaks += 1
            rising = point.slope > 0
        if explore:
            found[3, c], found[4, c] = max(found[3, c], top), point.x
            if point.x >= end and point.slope > _LEVEL * point.load:
                top = best = math.inf
        found[0, c], found[1, c] = top, best
