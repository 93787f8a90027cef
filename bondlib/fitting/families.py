"""Coordinates for the parameters of a law, in which the search is easy and blind to units.

A rate becomes its logarithm. A force scale becomes a slope, the largest measured force divided by
it. Then ln k is linear in a pathway's coordinates, and "no dependence on force" is a point that the
search can reach. Coordinates stay in a box whose walls stand in for 0 and infinity.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .. import _checks as check
from .._checks import Floats
from .._public import call_ufunc
from ..model.laws import LOG_OVERFLOW, Catch, Dudko, Law, Slip, log_pathway_sum, log_rate

_BUILT_IN = Slip, Catch, Dudko
COORDINATE_STEP = 1e-6  # for derivatives
_FLAT = 1e-6  # a slope that no experiment can tell from 0
_STEEP = 300.0  # a slope that makes a pathway as good as a step, yet keeps it in a double's range
_LOG_RATE = 400.0  # leaves room for a pathway of that slope to vanish at every measured force
_VANISHED = 30.0  # a pathway whose log rate lies this far below another's cannot be seen
_LOG_GUESS = 30.0  # a user's parameter may end 13 decades from its guess
_BEYOND = 1e3  # we look this much further, to see whether a prediction depends on a wall
_SLIP_STARTS = (0.3, 2.0, 7.0, 40.0)  # slopes to set out from; only a catch law needs the last
_CATCH_STARTS = (0.5, 2.0, 8.0, 40.0)
_NOTICEABLE = 0.3  # a change of the log rate that shows a parameter to have reached its true size


class Family:
    """All laws of one form. ``x`` is a point, with one coordinate for each name."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    starts: list[Floats]  # the points from which the search sets out
    slopes: list[int]  # the coordinates whose lower wall stands for an infinite parameter

    def __init__(self, force: Floats, rate: float) -> None:
        """``force`` holds the measured forces, and ``rate`` is a typical off-rate."""
        self.top, self.rate = float(force.max()), rate

    def values(self, x: Floats) -> Floats:
        """The parameters, in the units of the data."""
        raise NotImplementedError

    def law(self, x: Floats) -> Law:
        raise NotImplementedError

    def log_rate(self, x: Floats, force: Floats) -> Floats:
        """ln k, which is not finite where the point makes no valid law."""
        return np.log(self.law(x)(force))

    def jacobian(self, x: Floats, force: Floats, log_rate: Floats) -> Floats:
        """The derivatives of ``log_rate``, which is ln k at x, [coordinate, force]."""
        steps = np.where(x + COORDINATE_STEP > self.upper, -COORDINATE_STEP, COORDINATE_STEP)
        moved = [self.log_rate(x + step, force) for step in np.diag(steps)]
        return np.nan_to_num((moved - log_rate) / steps[:, None], posinf=0, neginf=0)

    def limits(self, x: Floats) -> Floats:
        """The parameters, with 0 or inf for those that only a wall holds back."""
        values = self.values(x)
        for j in self.slopes:
            if x[j] <= self.lower[j]:
                values[j] = math.inf
        pathways = len(x) // 2  # Dudko's law has one, and then its barrier
        for rate in range(pathways):
            slope = rate + pathways  # the places of this pathway's two coordinates in x
            steep = x[slope] >= self.upper[slope]
            if steep:
                values[slope] = 0
            # A steeper slope needs a more extreme rate. So once the slope is on its upper wall, a
            # log rate beyond _VANISHED counts as 0 or inf. Otherwise it must reach its own wall.
            if abs(x[rate]) >= (_VANISHED if steep else _LOG_RATE):
                values[rate] = math.inf if x[rate] > 0 else 0
        return values

    def beyond(self, x: Floats) -> Floats:
        """The point itself, or one with a much flatter slope if that lies on its lower wall."""
        x = x.copy()
        x[self.slopes] /= np.where(x[self.slopes] <= self.lower[self.slopes], _BEYOND, 1)
        return x


class Pathways(Family):
    """``Slip`` or ``Catch``: the log rates, then the slopes."""

    def __init__(self, kind: type[Slip | Catch], force: Floats, rate: float) -> None:
        super().__init__(force, rate)
        self.kind, self.names = kind, tuple(inspect.signature(kind).parameters)
        count = len(self.names) // 2
        self.slopes = list(range(count, 2 * count))
        self.lower = np.repeat([-_LOG_RATE, _FLAT], count)
        self.upper = np.repeat([_LOG_RATE, _STEEP], count)
        # Each start has the typical rate at the largest force.
        self.starts = [np.array([-slope, slope]) for slope in _SLIP_STARTS[:3]]
        if kind is Catch:
            # If the forces span decades, a much steeper catch pathway still shows at the smallest.
            smallest = force[force > 0].min(initial=np.inf)
            self.upper[-1] = max(_STEEP, _VANISHED * self.top / smallest)
            # At first, the slip pathway rules the largest force, and the catch pathway the least.
            self.starts = [
                np.array([-slip, catch * force.min() / self.top, slip, catch])
                for slip, catch in itertools.product(_SLIP_STARTS, _CATCH_STARTS)
            ]
        self.signs = np.array([1, -1])[:count]  # the slip pathway rises, and the catch one falls

    def values(self, x: Floats) -> Floats:
        log_rates, slopes = x.reshape(2, -1)
        return np.append(self.rate * np.exp(log_rates), self.top / slopes)

    def law(self, x: Floats) -> Law:
        return self.kind(*self.values(x))

    def _pathways(self, x: Floats) -> Floats:
        """The model's rows of (log rate, slope)."""
        log_rates, slopes = x.reshape(2, -1)
        return np.array([log_rates + math.log(self.rate), slopes * self.signs / self.top]).T

    def log_rate(self, x: Floats, force: Floats) -> Floats:
        return log_pathway_sum(self._pathways(x), force)

    def jacobian(self, x: Floats, force: Floats, log_rate: Floats) -> Floats:
        """A pathway moves ln k in proportion to its share of k."""
        pathways = self._pathways(x)
        shares = np.exp(pathways[:, :1] + pathways[:, 1:] * force - log_rate)
        return np.concatenate([shares, shares * np.outer(self.signs, force / self.top)])


class Barriers(Family):
    """``Dudko``: log rate, slope, and the least possible barrier as a share of the barrier.

    No bond outlasts the barrier, so the largest measured force sets its least height.
    """

    names = ("off_rate", "force_scale", "barrier")

    def __init__(self, shape: float, force: Floats, rate: float) -> None:
        super().__init__(force, rate)
        # This law is built only to check the shape.
        self.shape, self.slopes = Dudko(1, 1, 2, shape).shape, [1, 2]
        self.lower = np.array([-_LOG_RATE, _FLAT, _FLAT])
        self.upper = np.array([_LOG_RATE, _STEEP, 1 - _FLAT])
        self.starts = [np.array([-s / 2, s, part]) for s in _SLIP_STARTS[:3] for part in (0.1, 0.8)]

    def values(self, x: Floats) -> Floats:
        nu = self.shape

        def excess(barrier: float) -> float:
            """Dudko.max_force less the largest measured force, in units of the force scale."""
            return (barrier - (1 - nu) ** nu * barrier ** (1 - nu)) / nu - x[1]

        least = brentq(excess, 1 - nu, 2 + 2 * x[1], xtol=1e-15)
        return np.array([self.rate * math.exp(x[0]), self.top / x[1], least / x[2]])

    def law(self, x: Floats) -> Law:
        off_rate, force_scale, barrier = self.values(x)
        return Dudko(off_rate, force_scale, barrier, self.shape)


def _around_guess(count: int) -> list[Floats]:
    """The point 0, and points a factor e to each side of it."""
    return [np.zeros(count), *np.eye(count), *-np.eye(count)]


class OwnLaws(Family):
    """A user's function, with the guess at the point 0.

    A parameter is its guess times exp(x), and so keeps its sign. One that was guessed as 0 is a
    unit times sinh(x), which may have either sign.
    """

    def __init__(self, function: Any, guess: Mapping[str, float], force: Floats) -> None:
        self.function, self.names = function, tuple(guess)
        self.unit = np.array([check.real_array(f"guess[{n!r}]", guess[n]) for n in self.names])
        if self.unit.ndim != 1 or not np.isfinite(self.unit).all():
            raise ValueError(f"guess={guess!r}; give one finite number for each parameter")
        self.signed, self.upper = self.unit == 0, np.full(self.unit.size, _LOG_GUESS)
        self.lower, self.starts = -self.upper, _around_guess(self.unit.size)
        force, x = np.linspace(force.min(), force.max(), 7), np.zeros(self.unit.size)
        with np.errstate(all="ignore"):  # one force at a time, so that the law's own errors show
            rates = check.real_array("the law's off-rate", list[Any](map(self.law(x), force)))
            if rates.shape != force.shape or not np.all((rates > 0) & (rates < math.inf)):
                raise ValueError(
                    f"with guess={dict(guess)!r} the law gives {rates} at the forces {force}; it "
                    "must give one finite off-rate above 0 at each, so try another guess"
                )
            # A guess of 0 tells no size: take the power of ten that begins to move the law.
            for i in np.flatnonzero(self.signed):
                for unit in np.logspace(-30, 30, 61):
                    self.unit[i] = unit
                    change = self.log_rate(np.eye(x.size)[i], force) - np.log(rates)
                    if not np.all(abs(change) < _NOTICEABLE):
                        break

    def values(self, x: Floats) -> Floats:
        return self.unit * np.where(self.signed, np.sinh(x), np.exp(x))

    def law(self, x: Floats) -> Law:
        values = self.values(x).tolist()
        return functools.partial(self.function, **dict(zip(self.names, values, strict=True)))

    def log_rate(self, x: Floats, force: Floats) -> Floats:
        try:
            logs = log_rate(self.law(x), force, "this fit", strict=False)
        except ValueError:  # with the fixed parameters, these make no built-in law
            return np.full(force.size, math.nan)
        return np.where(logs == LOG_OVERFLOW, math.inf, logs)

    def limits(self, x: Floats) -> Floats:
        return self.values(np.where(abs(x) >= _LOG_GUESS, np.copysign(math.inf, x), x))

    def beyond(self, x: Floats) -> Floats:
        return np.where(abs(x) >= _LOG_GUESS, x + np.sign(x) * math.log(_BEYOND), x)


class Held(OwnLaws):
    """A built-in law of which the user has fixed some parameters. ``whole`` has them all free."""

    def __init__(self, kind: type, fixed: Mapping[str, float], whole: Family) -> None:
        law = functools.partial(kind, **fixed)
        free = [i for i, name in enumerate(whole.names) if name not in fixed]
        if not free:
            raise TypeError(f"law={law!r} fixes every parameter; leave at least one to be fitted")
        self.function, self.names = law, tuple(whole.names[i] for i in free)
        guesses = np.array([whole.values(x)[free] for x in whole.starts])
        self.unit, self.signed = guesses[0], np.zeros(len(free), bool)
        self.lower, self.upper = np.outer([-1, 1], np.full(len(free), _LOG_GUESS))
        # The fixed values may suit none of the usual starts, so some more lie far from the first.
        self.starts = [*np.log(guesses / self.unit), *(5 * x for x in _around_guess(len(free)))]
        self.law(self.starts[0])  # refuses a fixed value that makes no law

    def law(self, x: Floats) -> Law:
        return self.function(**dict(zip(self.names, self.values(x).tolist(), strict=True)))


def family_of(law: Any, guess: Mapping[str, float] | None, force: Floats, rate: float) -> Family:
    """The family that a user means by ``law``."""
    is_partial = isinstance(law, functools.partial)
    kind, first, named = (law.func, law.args, law.keywords) if is_partial else (law, (), {})
    if any(kind is built_in for built_in in _BUILT_IN):
        fixed = inspect.signature(kind).bind_partial(*first, **named).arguments
        if guess is not None:
            raise TypeError(f"{kind.__name__} needs no guess; leave it out")
        whole: Family
        if kind is Dudko:
            whole = Barriers(fixed.get("shape", 2 / 3), force, rate)
        else:
            whole = Pathways(kind, force, rate)
        return Held(kind, fixed, whole) if fixed.keys() & whole.names else whole
    if not callable(law) or isinstance(law, (type, *_BUILT_IN)):
        raise TypeError(
            f"law={law!r} cannot be fitted; give Slip, Catch or Dudko, without parentheses, "
            "or a function of the force and named parameters"
        )
    if not isinstance(guess, Mapping) or not guess:
        raise TypeError(
            "your own law needs a first guess for each parameter to be fitted, by name: "
            "for def law(force, k0, scale), give guess={'k0': 1, 'scale': 10}"
        )
    if hasattr(law, "nin"):  # a ufunc, as numba.vectorize makes
        if hasattr(law, "__wrapped__"):  # else the guess must be in the order of its arguments
            names = inspect.signature(law.__wrapped__).bind(0, **guess).arguments
            guess = {name: guess[name] for name in names if name in guess}
        law = functools.partial(call_ufunc, law)
    return OwnLaws(law, guess, force)
