"""The best law, and the region of all laws that the data allow.

The cost of a law is -2 ln L. Its *distance* from the best law is the root of its extra cost, and
counts standard deviations. By Wilks's theorem, the range of any quantity over the laws within a
distance of 1.96 is a 95% interval for it. This is the profile likelihood. Unlike the curvature at
the best law, it stays honest when the region is bent or has no end.

``descend`` finds the least cost. ``walk`` follows the region to its end in one coordinate.
``extremes`` searches the region's surface for the range of any function.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtri, stdtrit

from .._checks import Floats
from .families import Family
from .measurements import Squares, Tally

_STEP = 1e-6  # of a coordinate, for derivatives
_EXACT, _CLOSE = 1e-10, 1e-5  # gains in cost at which to stop: for the best law, and for others
_ON_SURFACE = 2e-3  # in standard deviations
_COMPACT = 3.0  # a region no wider than this in any coordinate has no room to fork
_BENT = 1.3  # a region that reaches this far beyond its ellipsoid needs a wider search
_MOST_STEPS = 200  # of any search here; only a valley with a level floor takes as many
_ROUGH, _FINE = 50, 8000  # bins of force: for trying many starts, and for data too large to keep


class Region:
    """The laws of one family that one set of data allows."""

    def __init__(self, family: Family, data: Tally | Squares) -> None:
        self.family, self.data = family, data.thinned(_ROUGH)
        rough = sorted((self.descend(x, _CLOSE) for x in family.starts()), key=lambda fit: fit[1])
        # Starts that end at one cost have found one valley. The likeliest few are finished.
        valleys = list({round(cost, 1): x for x, cost in reversed(rough)}.values())[:-5:-1]
        self.data = data.thinned(_FINE)
        self.valleys = sorted((self.descend(x, _EXACT) for x in valleys), key=lambda fit: fit[1])
        self.best, self.least = self.valleys[0]
        if not math.isfinite(self.least):
            raise ValueError("the law gives these data no chance at all; try another guess")
        self.variance, self.dof = 1.0, math.inf
        if isinstance(data, Squares) and data.error is None:  # the scatter stands in for errors
            self.dof = data.force.size - self.best.size
            self.variance = max(self.least / self.dof, 1e-16)
        self._outlines: dict[float, list[list[Floats]]] = {}

    @np.errstate(all="ignore")
    def cost(self, x: Floats) -> float:
        cost = self.data.score(self.family.log_rate(x, self.data.force))[0]
        return cost if math.isfinite(cost) else math.inf

    @np.errstate(all="ignore")
    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Gradient of half the cost, and Fisher's information, which stands in for its Hessian."""
        log_rate = self.family.log_rate(x, self.data.force)
        steps = np.where(x + _STEP > self.family.upper, -_STEP, _STEP)
        moved = [self.family.log_rate(x + step, self.data.force) for step in np.diag(steps)]
        jacobian = (moved - log_rate) / steps[:, None]
        jacobian[~np.isfinite(jacobian)] = 0
        _, first, second = self.data.score(log_rate)
        return jacobian @ first, (jacobian * second) @ jacobian.T

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.family.lower), self.family.upper)

    @np.errstate(all="ignore")
    def descend(self, x: Floats, tolerance: float, hold: int | None = None) -> tuple[Floats, float]:
        """Levenberg and Marquardt's method inside the box. Returns a point and its cost.

        SciPy has it only for sums of squares; its general minimisers cannot use the information.
        """
        cost, damping = self.cost(x), 1e-2
        for _ in range(_MOST_STEPS if cost < math.inf else 0):
            gradient, information = self.slopes(x)
            free = np.where(gradient > 0, x > self.family.lower, x < self.family.upper)
            if hold is not None:
                free[hold] = False
            if not (free.any() and np.isfinite(information).all()):
                break
            curvatures, axes = np.linalg.eigh(information[free][:, free])
            pull = gradient[free] @ axes
            while True:
                move, step = pull / (abs(curvatures) + damping), np.zeros(x.size)
                step[free] = -axes @ move
                trial = self.clip(x + step)
                gain = cost - (trial_cost := self.cost(trial))
                if gain > 0 or not pull @ move > tolerance:
                    break
                damping *= 10
            if gain > 0:
                x, cost = trial, trial_cost
            if not gain > tolerance:
                break
            damping /= 10
        return x, cost

    def radius(self, level: float) -> float:
        tail = (1 + level) / 2
        return float(ndtri(tail) if self.dof == math.inf else stdtrit(self.dof, tail))

    def distance(self, cost: float) -> float:
        return math.sqrt(max(cost - self.least, 0) / self.variance)

    def spread(self, x: Floats, widest: float = 10) -> Floats:
        """Axes of the error ellipsoid at a point, as columns. None is longer than ``widest``."""
        curvatures, axes = np.linalg.eigh(self.slopes(x)[1] / self.variance)
        return axes / np.sqrt(np.maximum(curvatures, widest**-2))

    def walk(self, x: Floats, i: int, sign: int, radius: float) -> list[Floats]:
        """Move coordinate i one way, refitting the others, to the surface or to a wall."""
        spread = self.spread(x)
        heading = spread @ spread[i]
        step, heading = radius / 2 * math.sqrt(heading[i]), sign * heading / heading[i]
        wall = (self.family.upper if sign > 0 else self.family.lower)[i]
        path, here = [x], self.distance(self.cost(x))
        for _ in range(_MOST_STEPS):
            if x[i] == wall or here > radius - _ON_SURFACE or x[i] + step * _STEP == x[i]:
                break
            trial = self.clip(x + step * heading)
            trial, cost = self.descend(trial, _CLOSE * self.variance, hold=i)
            there, step = self.distance(cost), abs(trial[i] - x[i])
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
        yield (path := self.walk(x, i, sign, radius))
        end, starts = path[-1], self.family.starts()
        if x.size < 3 or abs(end - x).max() < _COMPACT:
            return
        for start in starts[len(starts) // 3 :: len(starts) // 3][:2]:
            start[i] = end[i]
            other, cost = self.descend(start, _CLOSE * self.variance, hold=i)
            if self.distance(cost) < self.distance(self.cost(end)) - 10 * _ON_SURFACE:
                yield self.walk(other, i, sign, radius)
                return

    def outline(self, level: float) -> list[list[Floats]]:
        """Paths from every valley inside the region to its ends in every coordinate."""
        if level not in self._outlines:
            radius = self.radius(level)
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
        near, far, t = (0.0, self.distance(self.cost(inside))), None, 1.0
        for _ in range(12):  # a point that is still short of the surface does no harm
            distance = self.distance(self.cost(self.clip(inside + t * (towards - inside))))
            if distance <= radius + _ON_SURFACE:
                near = t, distance
            else:
                far = t, distance
            if near[1] > radius - _ON_SURFACE:
                break
            if far is None:
                t *= min(1.1 * radius / max(distance, _ON_SURFACE), 4)
            else:
                t = near[0] + (far[0] - near[0]) * max((radius - near[1]) / (far[1] - near[1]), 0.2)
        return self.clip(inside + near[0] * (towards - inside))

    def extremes(self, function: Callable[[Floats], Floats], level: float) -> tuple[Floats, Floats]:
        """The least and greatest of each entry of ``function(x)``, and the points that give them.

        Shapes are ``[2, entry]`` and ``[2, entry, coordinate]``. We try the outline, and the points
        that would be right for an ellipsoid. Then each round scatters new points around those that
        hold a record, ever more closely. The function need not be smooth, and all its entries
        share each call.
        """
        radius, rng = self.radius(level), np.random.default_rng(0)  # so that answers repeat
        size, axes = self.best.size, self.spread(self.best)
        points, anchors, values = [], [], []  # each point is in sight of its inner anchor

        def visit(anchor: Floats, x: Floats) -> None:
            points.append(x)
            anchors.append(anchor)
            values.append(function(x))

        visit(self.best, self.best)
        for path in self.outline(level):
            for i in range(path[0] is self.best, len(path)):
                visit(path[max(i - 1, 0) // 2], path[i])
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

        scatters, parents = np.geomspace(1, 0.05, 3 * size), np.arange(len(points))
        on_wall = np.any((points == self.family.lower) | (points == self.family.upper))
        bent = on_wall or np.linalg.norm(offsets, axis=1).max() > _BENT * radius
        for scatter in scatters if bent else scatters[-2 * size :: 2]:
            if scatter < 1:
                parents = np.union1d(np.argmin(values, axis=0), np.argmax(values, axis=0))
            for i in np.resize(rng.permutation(parents), max(12 * size, parents.size)):
                spread = self.spread(points[i]) * scatter * radius / math.sqrt(size)
                towards = points[i] + spread @ rng.standard_normal(size)
                visit(anchors[i], self.surface(anchors[i], towards, radius))
        records = np.array([np.argmin(values, axis=0), np.argmax(values, axis=0)])
        return np.take_along_axis(np.array(values), records, 0), np.array(points)[records]
