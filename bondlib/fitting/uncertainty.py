"""How well the data fix a law's parameters, and anything that is computed from the law."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .. import _checks as check
from .._checks import Bools, Floats
from .._work import holding_warnings
from ..model.laws import Law
from .families import COORDINATE_STEP, Barriers, OwnLaws
from .region import Region

Intervals: TypeAlias = dict[str, tuple[float, float]]  # by parameter name
Evaluate: TypeAlias = Callable[[Law], Floats]  # a user's function of a law, with a flat result

_DERIVATIVE_STEP = 1e-7  # in a coordinate; it is well below the least slope of a law
_UNBOUNDED = 1e6  # a standard error of a coordinate that stands in for an infinite one
_SHORT_MOVE = 0.03  # of a coordinate; over so little, a smooth law keeps close to its slope
_NO_SLOPE, _CLEAR_STEP = 1e-3, 0.1  # changes of ln k that are nothing, and that are not
_UNSETTLED = 0.01  # a prediction that moves by this share beyond a wall has no limit there


@np.errstate(all="ignore")
def log_covariance(region: Region) -> Floats:
    """Covariance of the parameters' logarithms, from the curvature at the best law."""
    values, best = region.family.values, region.best
    steps = _DERIVATIVE_STEP * np.eye(best.size)
    changes = [values(best + step) - values(best - step) for step in steps]
    slopes = np.transpose(changes / values(best)) / (2 * _DERIVATIVE_STEP)
    axes = slopes @ region.spread(best, widest=_UNBOUNDED)
    return axes @ axes.T


@np.errstate(all="ignore")
def open_ended(region: Region) -> Bools:
    """The parameters whose 95% interval reaches to 0 or to infinity."""
    ends = np.array([region.family.limits(x) for path in region.outline(0.95) for x in path])
    return (np.isinf(ends) | (ends == 0)).any(axis=0)


@np.errstate(all="ignore")
def stuck(region: Region) -> Bools:
    """The parameters that change a user's law in steps, such as the edge in an ``if``.

    The search follows slopes, so it cannot move those.
    """
    family, best, force = region.family, region.best, region.data.force
    if not isinstance(family, OwnLaws):
        return np.zeros(best.size, bool)
    here = family.log_rate(best, force)

    def changes(step: float) -> Floats:
        """The largest finite change of ln k at any force, [direction, coordinate]."""
        moves = step * np.array([np.eye(best.size), -np.eye(best.size)])
        moved = np.array([[family.log_rate(best + move, force) for move in way] for way in moves])
        return np.nan_to_num(abs(moved - here), posinf=0).max(axis=2)

    slope = changes(COORDINATE_STEP).min(axis=0) / COORDINATE_STEP
    # A step shows as a change that the slope does not explain, even ten times over.
    step_nearby = changes(_SHORT_MOVE).max(axis=0) > _CLEAR_STEP + 10 * _SHORT_MOVE * slope
    step_far_off = (slope < _NO_SLOPE) & (changes(1).max(axis=0) > _CLEAR_STEP)
    return step_nearby | step_far_off


def from_profile(region: Region, level: float) -> Intervals:
    """Intervals from the profile: the range of each parameter over the allowed laws."""
    family = region.family
    points = [x for path in region.outline(level) for x in path]
    if isinstance(family, Barriers):
        # The outline finds the ends of each coordinate, but the barrier is not one of those.
        _, extremes = region.extremes(lambda x: family.values(x)[2:], level)
        points += list(extremes[:, 0])
    points += [np.where(stuck(region), wall, region.best) for wall in (family.lower, family.upper)]
    ends = [family.limits(x) for x in points]
    lows, highs = np.min(ends, axis=0).tolist(), np.max(ends, axis=0).tolist()
    return dict(zip(family.names, zip(lows, highs, strict=True), strict=True))


def from_curvature(values: dict[str, float], errors: dict[str, float], width: float) -> Intervals:
    """Intervals of ``width`` standard errors to each side, in each parameter's logarithm."""
    factors = {name: math.exp(width * errors[name] / value) for name, value in values.items()}
    return {name: (value / factors[name], value * factors[name]) for name, value in values.items()}


def for_allowed_laws(function: Callable[[Any], Any], shape: tuple[int, ...]) -> Evaluate:
    """Wrap a user's function of a law, so that it gives a flat array or a clear error.

    Most laws that it will get lie at the rim of what the data allow. Warnings about those would
    mean nothing to the user, who hears the ones about the best law.
    """

    def evaluate(law: Law) -> Floats:
        try:
            with holding_warnings(), np.errstate(all="ignore"):
                result = check.real_array("the function's result", function(law))
        except Exception as error:
            error.add_note(f"This was for {law!r}, one of the laws that the data allow.")
            raise
        if result.shape != shape or np.isnan(result).any():
            raise ValueError(
                f"the function gave {result} for {law!r}, which the data allow; it must give "
                f"numbers of the shape {shape} for every law"
            )
        return result.ravel()

    return evaluate


def prediction_range(
    region: Region, evaluate: Evaluate, best: Floats, level: float
) -> tuple[Floats, bool]:
    """The value, low end and high end of each entry, [3, entry], and whether an end is open.

    ``best`` is what ``evaluate`` gives for the best law.
    """
    family = region.family

    def without_walls(x: Floats, values: Floats) -> Floats:
        """``values`` at the point x, with 0 or inf for those that only a wall holds back."""
        further = family.beyond(x)
        if np.array_equal(further, x):
            return values
        moved = evaluate(family.law(further))
        limit = np.where(moved > values, math.inf, np.where(moved < 0, -math.inf, 0))
        return np.where(np.isclose(moved, values, rtol=_UNSETTLED, atol=0), values, limit)

    found, points = region.extremes(lambda x: evaluate(family.law(x)), level)
    ends = found.copy()
    for x in np.unique(points.reshape(-1, region.best.size), axis=0):
        ends = np.where((points == x).all(axis=2), without_walls(x, found), ends)
    value = without_walls(region.best, best)
    low = np.min([value, found[0], ends[0]], axis=0)
    high = np.max([value, found[1], ends[1]], axis=0)
    # An end is open if leaving out the walls has doubled the high one, or halved the low one.
    with np.errstate(invalid="ignore"):  # a lifetime may overflow for every law
        is_open = (high > found[1] + abs(found[1])) | (low < found[0] - abs(found[0]) / 2)
    return np.array([value, low, high]), bool(is_open.any())
