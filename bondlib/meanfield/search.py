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
from ..model.laws import LOG_HUGE, LOG_OVERFLOW
from ..model.rules import closed_share
from ..model.survey import JUMP_WIDTH, LARGEST, SMALLEST, LawTable, look_up

#: The rows of ``found`` in :func:`march`: the extension and load of the best point known, the
#: extensions of the first and the last peak, and the extension at which to stop.
BEST_X, BEST_LOAD, FIRST_X, LAST_X, STOP_X = range(5)
SITES, LOG_ON, STIFFNESS = range(3)  # the columns of a cluster, which has a row for each population

_GONE = 1e-12  # bonds that carry less than this share of their best load count as gone
_LEVEL = 1e-9  # a smaller relative slope may be only the table's error
_TIE = 1 + 10 * JUMP_WIDTH  # loads with a smaller ratio are equal but for rounding
_BOLDNESS = 1.5  # steps may be this much longer, since the bound on the third derivative is loose
# Newton's method stops after a step of this relative size. The extension's error is then the square
# of that, and the load's the cube, so the load allows a larger last step.
_LAST_STEP_FOR_EXTENSION, _LAST_STEP_FOR_LOAD = 3e-7, 2e-5
_TOO_CLOSE = 3e-3  # two peaks this close in relative extension differ in height by only 1e-10
_LEAST_LOAD = 1e-290  # a smaller load has lost its digits, and its derivatives say nothing


class _Point(NamedTuple):
    x: float
    load: float  # F
    slope: float  # x F'
    bend: float  # x^2 F''
    ceiling: float  # at any y > x, F(y) is at most ceiling * y / x
    reach: float  # the extension at the end of the longest safe step


@kernel(reorders=True, inlined=True)
def _point(table: LawTable, cluster: Floats, x: float) -> _Point:
    """The curve at extension x."""
    load = slope = bend = ceiling = 0.0
    twist = _LEAST_LOAD  # an upper bound on x^3 times the third derivative of F
    step, reach = LARGEST, LARGEST  # the step is a share of x
    for i in range(len(cluster)):
        sites, log_on, k = cluster[i, SITES], cluster[i, LOG_ON], cluster[i, STIFFNESS]
        if not sites:
            continue
        force = k * x
        cell, log_off, rise, curl = look_up(table, i, force)  # and its two scaled derivatives
        reach = min(reach, table.horizons[cell] / k)
        alive = log_off < LOG_OVERFLOW  # False for NaN too: a law may fail once its bonds are gone
        log_odds = min(log_off - log_on, LOG_HUGE)
        if alive:
            odds = math.exp(log_odds)  # the odds that a site is open
            closed = closed_share(odds)
            own, opened = sites * force * closed, odds * closed
            load += own
            slope += own * (1 - opened * rise)
            bend += own * opened * ((opened - closed) * rise * rise - 2 * rise - curl)
            steepness = abs(rise)
            twist += own * opened * ((3 + steepness) * rise**2 + 3 * (1 + steepness) * abs(curl))
            # In one step the log odds may change by 1 plus half their distance from 0.
            step = min(step, (1 + abs(log_odds) / 2) / steepness)
        # The most sites are closed where the off-rate is lowest: further on, or else here.
        if table.floors[cell] < log_off:
            ceiling += sites * force * closed_share(math.exp(table.floors[cell] - log_on))
        elif alive:
            ceiling += own
    if load > _LEAST_LOAD:
        # Two zeros of the slope within h need both |bend| < twist h and |slope| < twist h^2 / 2.
        safe = _BOLDNESS * max(abs(bend) / twist, math.sqrt(2 * abs(slope) / twist))
        step = min(step, max(safe, _TOO_CLOSE * min(step, 1.0)))
    reach = max(min(reach, x + x * step), x + x * (JUMP_WIDTH / 10))  # always a little ahead
    return _Point(x, load, slope, bend, ceiling, reach)


@kernel(reorders=True, inlined=True)
def _has_turned(earlier: _Point, later: _Point) -> bool:
    """Whether a curve that rises at the earlier point has a peak before the later one."""
    return later.slope <= 0 or later.load < (1 - _LEVEL) * earlier.load


@kernel(reorders=True, inlined=True)
def _climb(
    table: LawTable, cluster: Floats, left: _Point, right: _Point, last_step: float
) -> tuple[float, float]:
    """Extension and load of the peak between two points, by Newton's method and bisection."""
    point = left if left.slope < -right.slope or right.slope >= 0 else right  # the flatter one
    last_move = 2 * (right.x - left.x)
    while right.x - left.x > JUMP_WIDTH * left.x:
        move = -point.slope / point.bend * point.x
        x = point.x + move
        converging = point.bend < 0 and left.x <= x <= right.x and abs(move) < last_move / 2
        if not converging:
            move = (right.x - left.x) / 2
            x = left.x + move
        elif abs(point.slope) < last_step * point.load and abs(move) < last_step * x:
            return x, point.load + point.slope * move / (2 * x)  # the top of the parabola
        point, last_move = _point(table, cluster, x), abs(move)
        if _has_turned(left, point):
            right = point
        else:
            left = point
    # The peak is a kink or a jump. Stand clear of it, on the higher side.
    left = _point(table, cluster, left.x * (1 - 2 * JUMP_WIDTH))
    right = _point(table, cluster, right.x * (1 + 2 * JUMP_WIDTH))
    return (left.x, left.load) if left.load >= right.load else (right.x, right.load)


@kernel(reorders=True)
def march(table: LawTable, clusters: Floats, found: Floats, explore: bool) -> None:
    """Search the curve of each of the ``clusters``, [cluster, population, 3].

    The search runs from ``FIRST_X`` to ``STOP_X`` of ``found``, [row, cluster], and improves its
    best point. With ``explore`` it skips nothing, stops when the bonds are gone, and also writes
    down the first peak, the last peak and where it stopped.
    """
    last_step = _LAST_STEP_FOR_EXTENSION if explore else _LAST_STEP_FOR_LOAD
    for c in range(found.shape[1]):
        cluster, end = clusters[c], found[STOP_X, c]
        best_x, best = found[BEST_X, c], found[BEST_LOAD, c]
        point = _point(table, cluster, found[FIRST_X, c])
        rising, peaks = point.slope > 0 or point.x == SMALLEST, 0  # F rises from F(0) = 0
        while True:
            # In a tie, a peak that was climbed wins over a mere point, as it is better placed.
            if point.load > best * _TIE:
                best_x, best = point.x, point.load
            # Up to this extension, the ceiling keeps the curve below the best load.
            hopeless = 0.0 if explore else point.x * best / point.ceiling
            if point.x >= end or hopeless > end or (explore and point.load < _GONE * best):
                break
            before, skips = point, hopeless > point.reach
            point = _point(table, cluster, min(hopeless if skips else point.reach, end))
            level = abs(before.slope) + abs(point.slope) < _LEVEL * point.load
            if rising and not (skips or level) and _has_turned(before, point):
                x, load = _climb(table, cluster, before, point, last_step)
                if load * _TIE > best:
                    best_x, best = x, load
                if explore:
                    if not peaks:
                        found[FIRST_X, c] = x
                    found[LAST_X, c] = x
                    peaks += 1
            rising = point.slope > 0
        if explore:
            found[LAST_X, c], found[STOP_X, c] = max(found[LAST_X, c], best_x), point.x
            if point.x >= end and point.slope > _LEVEL * point.load:  # these bonds never weaken
                best_x = best = math.inf
        found[BEST_X, c], found[BEST_LOAD, c] = best_x, best
