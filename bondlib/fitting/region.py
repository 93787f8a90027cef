"""The best law, and the region of all laws that the data allow.

The cost of a law is -2 ln L. Its *distance* from the best law is the root of its extra cost, and
counts standard deviations. By Wilks's theorem, the range of any quantity over the laws within a
distance of 1.96 is a 95% interval for it. This is the profile likelihood. Unlike the curvature at
the best law, it stays honest when the region is bent or has no end.

``descend`` finds the least cost. ``walk`` follows the region to its end in one coordinate.
``extremes`` searches the region's surface for the range of any function. The bare factors in these
searches only bound how fast a step may grow or shrink.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.special import ndtri, stdtrit

from .._checks import Floats
from .families import COORDINATE_STEP, Family
from .measurements import Squares, Tally

LEAST_VARIANCE = 1e-16  # of log lifetimes; even exact data scatter by their rounding
_EXACT = 1e-10  # the search for the best law stops when a step gains less cost than this
_CLOSE = 1e-5  # and so does any other search; both are in units of the variance
_ON_SURFACE = 2e-3  # a point within so many standard deviations of the surface lies on it
_COMPACT = 3.0  # a region no wider than this in any coordinate has no room to fork
_BENT = 1.3  # a region that reaches this far beyond its ellipsoid needs a wider search
_MOST_STEPS = 200  # in any search here; only a valley with a level floor takes as many
_WIDEST = 10  # in coordinates; an error ellipsoid is no guide over a longer way
_TRIALS = 12  # new points for each coordinate, in each round of the search for extremes
_VALLEYS = 4  # of the valleys that the starts find, so many are followed to their bottom
_FEW_BINS, _MANY_BINS = 50, 8000  # bins of force: for trying all starts, and for very large data


def quantile(level: float, dof: float) -> float:
    """Standard errors from the best value to an interval's end: Student's t, or the normal one."""
    tail = (1 + level) / 2
    return float(ndtri(tail) if dof == math.inf else stdtrit(dof, tail))


class Region:
    """The laws of one family that one set of data allows.

    Attributes
    ----------
    valleys
        The local minima, each as a point and its cost, the lowest first.
    best, least
        The point of the best law, and its cost.
    """

    def __init__(self, family: Family, data: Tally | Squares) -> None:
        self.family, self.data = family, data.thinned(_FEW_BINS)
        self._unknown_errors = isinstance(data, Squares) and data.error is None
        self.dof = data.force.size - len(family.names) if self._unknown_errors else math.inf
        rough = sorted((self.descend(x, _CLOSE) for x in family.starts), key=itemgetter(1))
        # Starts that end within a tenth of a variance have found the same valley.
        distinct: dict[float, Floats] = {}
        for x, cost in rough:
            distinct.setdefault(round(cost / self._variance(rough[0][1]), 1), x)
        likeliest = list(distinct.values())[:_VALLEYS]

        self.data = data.thinned(_MANY_BINS)
        self.valleys = sorted((self.descend(x, _EXACT) for x in likeliest), key=itemgetter(1))
        self.best, self.least = self.valleys[0]
        if not math.isfinite(self.least):
            raise ValueError("the law gives these data no chance at all; try another guess")
        self.variance = self._variance(self.least)
        self._outlines: dict[float, list[list[Floats]]] = {}

    def _variance(self, cost: float) -> float:
        """The extra cost of one standard deviation. Without errors, the scatter tells it."""
        return max(cost / self.dof, LEAST_VARIANCE) if self._unknown_errors else 1.0

    def widen(self, dispersion: float, dof: float) -> None:
        """Allow for data that scatter more than the likelihood assumes (quasi-likelihood)."""
        self.variance, self.dof, self._outlines = dispersion, dof, {}

    @np.errstate(all="ignore")
    def cost(self, x: Floats) -> float:
        cost = self.data.score(self.family.log_rate(x, self.data.force))[0]
        return cost if math.isfinite(cost) else math.inf

    @np.errstate(all="ignore")
    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        """Gradient of half the cost, and Fisher's information, which stands in for its Hessian."""
        log_rate = self.family.log_rate(x, self.data.force)
        jacobian = self.family.jacobian(x, self.data.force, log_rate)
        _, first, second = self.data.score(log_rate)
        return jacobian @ first, (jacobian * second) @ jacobian.T

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.family.lower), self.family.upper)

    @np.errstate(all="ignore")
    def descend(self, x: Floats, tolerance: float, hold: int | None = None) -> tuple[Floats, float]:
        """Levenberg and Marquardt's method inside the box. Returns a point and its cost.

        The coordinate ``hold`` stays as it is. SciPy has the method only for sums of squares. Its
        L-BFGS-B cannot use Fisher's information, and gets stuck where an off-rate overflows.
        """
        cost, damping = self.cost(x), 1e-2
        if cost == math.inf:
            return x, cost
        for _ in range(_MOST_STEPS):
            gradient, information = self.derivatives(x)
            # A coordinate is not free if its way downhill leads through a wall.
            free = np.where(gradient > 0, x > self.family.lower, x < self.family.upper)
            if hold is not None:
                free[hold] = False
            if not (free.any() and np.isfinite(information).all()):
                break
            enough = tolerance * self._variance(cost)
            curvatures, axes = np.linalg.eigh(information[free][:, free])
            pull = gradient[free] @ axes
            while True:  # shorten the step until it gains, or could gain only next to nothing
                move, step = pull / (abs(curvatures) + damping), np.zeros(x.size)
                step[free] = -axes @ move
                trial = self.clip(x + step)
                trial_cost = self.cost(trial)
                gain = cost - trial_cost
                if gain > 0 or not pull @ move > enough:
                    break
                damping *= 10
            if gain > 0:
                x, cost = trial, trial_cost
            if not gain > enough:
                break
            damping /= 10
        return x, cost

    def distance(self, cost: float) -> float:
        """How many standard deviations a law of this cost lies from the best one."""
        return math.sqrt(max(cost - self.least, 0) / self.variance)

    def gain_without_signs(self) -> float:
        """By how many variances the least cost falls if the forces lose their signs."""
        unsigned = copy.copy(self)
        unsigned.data = replace(self.data, force=abs(self.data.force))
        return (self.least - unsigned.descend(self.best, _CLOSE)[1]) / self.variance

    def spread(self, x: Floats, widest: float = _WIDEST) -> Floats:
        """Axes of the error ellipsoid at a point, as columns. None is longer than ``widest``."""
        curvatures, axes = np.linalg.eigh(self.derivatives(x)[1] / self.variance)
        return axes / np.sqrt(np.maximum(curvatures, widest**-2))

    def walk(self, x: Floats, i: int, sign: int, radius: float) -> list[Floats]:
        """Move coordinate i one way, refitting the others, to the surface or to a wall."""
        spread = self.spread(x)
        covariance = spread @ spread[i]  # of each coordinate with coordinate i
        # Set out towards the ellipsoid's end, with a step that would go half of the way.
        step, heading = radius / 2 * math.sqrt(covariance[i]), sign * covariance / covariance[i]
        wall = (self.family.upper if sign > 0 else self.family.lower)[i]
        path, here = [x], self.distance(self.cost(x))
        for _ in range(_MOST_STEPS):
            # A step has stalled if a millionth of it is lost in rounding.
            stalled = x[i] + step * COORDINATE_STEP == x[i]
            if x[i] == wall or here > radius - _ON_SURFACE or stalled:
                break
            trial = self.clip(x + step * heading)
            trial, cost = self.descend(trial, _CLOSE, hold=i)
            there, step = self.distance(cost), abs(trial[i] - x[i])
            # The next step aims at the surface, as if the distance grew in a straight line.
            if there > radius + _ON_SURFACE:
                step *= max((radius - here) / (there - here), 0.1)
                continue
            heading = (trial - x) / step
            step *= min((radius - there) / max(there - here, _ON_SURFACE / 4), 3)
            x, here = trial, there
            path.append(x)
        return path

    def branches(self, x: Floats, i: int, sign: int, radius: float) -> Iterator[list[Floats]]:
        """A walk, and its sequel if the region forks and another branch reaches further."""
        path = self.walk(x, i, sign, radius)
        yield path
        end, starts = path[-1], self.family.starts
        # With two parameters, holding one leaves a single line, on which we expect one optimum.
        if x.size < 3 or abs(end - x).max() < _COMPACT:
            return
        # Where the walk ended, look for a better law from two starts that are quite unlike.
        third = len(starts) // 3
        for start in starts[third].copy(), starts[2 * third].copy():
            start[i] = end[i]
            other, cost = self.descend(start, _CLOSE, hold=i)
            if self.distance(cost) < self.distance(self.cost(end)) - 10 * _ON_SURFACE:
                yield self.walk(other, i, sign, radius)
                return

    def outline(self, level: float) -> list[list[Floats]]:
        """Paths from every valley inside the region to its ends in every coordinate."""
        if level not in self._outlines:
            radius = quantile(level, self.dof)
            self._outlines[level] = [
                path
                for x, cost in self.valleys
                if self.distance(cost) < radius
                for i in range(x.size)
                for sign in (-1, 1)
                for path in self.branches(x, i, sign, radius)
            ]
        return self._outlines[level]

    def surface(self, inside: Floats, towards: Floats, radius: float) -> Floats:
        """Where the ray from one point through another leaves the region. It slides on walls."""
        # t runs from 0 at the first point to 1 at the second. The surface lies beyond t_near.
        t_near, near = 0.0, self.distance(self.cost(inside))
        t_far, far, t = None, math.inf, 1.0
        for _ in range(12):  # a point that is still short of the surface does no harm
            distance = self.distance(self.cost(self.clip(inside + t * (towards - inside))))
            if distance <= radius + _ON_SURFACE:
                t_near, near = t, distance
            else:
                t_far, far = t, distance
            if near > radius - _ON_SURFACE:
                break
            if t_far is None:
                t *= min(1.1 * radius / max(distance, _ON_SURFACE), 4)
            else:
                t = t_near + (t_far - t_near) * max((radius - near) / (far - near), 0.2)
        return self.clip(inside + t_near * (towards - inside))

    def extremes(self, function: Callable[[Floats], Floats], level: float) -> tuple[Floats, Floats]:
        """The least and greatest of each entry of ``function(x)``, and the points that give them.

        Shapes are ``[2, entry]`` and ``[2, entry, coordinate]``. We try the outline, and the points
        that would be right for an ellipsoid. Then each round scatters new points around those that
        hold a record, ever more closely. The function need not be smooth, and all its entries
        share each call.
        """
        radius = quantile(level, self.dof)
        rng = np.random.default_rng(0)  # with a fixed seed, answers repeat
        size, axes = self.best.size, self.spread(self.best)
        # Each point has an anchor further inside, from which rays to its neighbours set out.
        points, anchors, values = [], [], []

        def visit(anchor: Floats, x: Floats) -> None:
            points.append(x)
            anchors.append(anchor)
            values.append(function(x))

        visit(self.best, self.best)
        for path in self.outline(level):
            for i, x in enumerate(path):
                if x is not self.best:
                    visit(path[max(i - 1, 0) // 2], x)  # its anchor is halfway back along the path

        # Points halfway along the ellipsoid's axes give each entry's gradient, which we follow.
        for axis in axes.T:
            for towards in self.best + radius * axis, self.best - radius * axis:
                visit(self.best, (self.best + self.surface(self.best, towards, radius)) / 2)
        offsets = np.linalg.solve(axes, (np.array(points) - self.best).T).T
        with np.errstate(all="ignore"):  # a value may be inf
            rises = np.array(values[-2 * size :]) - values[0]
            gradients = np.linalg.pinv(offsets[-2 * size :]) @ rises
            directions = (axes @ gradients / np.linalg.norm(gradients, axis=0)).T
        for direction in directions[np.isfinite(directions).all(axis=1)]:
            for towards in self.best - radius * direction, self.best + radius * direction:
                visit(self.best, self.surface(self.best, towards, radius))

        # A bent region gets all rounds: the first around every point, and the later ones around the
        # records. Any other skips the widest third of the rounds, and every second one after that.
        on_wall = np.any((points == self.family.lower) | (points == self.family.upper))
        bent = on_wall or np.linalg.norm(offsets, axis=1).max() > _BENT * radius
        scatters, parents = np.geomspace(1, 0.05, 3 * size), np.arange(len(points))
        if not bent:
            scatters = scatters[size::2]
        for scatter in scatters:
            if scatter < 1:
                parents = np.union1d(np.argmin(values, axis=0), np.argmax(values, axis=0))
            for i in np.resize(rng.permutation(parents), max(_TRIALS * size, parents.size)):
                spread = self.spread(points[i]) * scatter * radius / math.sqrt(size)
                towards = points[i] + spread @ rng.standard_normal(size)
                visit(anchors[i], self.surface(anchors[i], towards, radius))
        records = np.array([np.argmin(values, axis=0), np.argmax(values, axis=0)])
        return np.take_along_axis(np.array(values), records, 0), np.array(points)[records]
