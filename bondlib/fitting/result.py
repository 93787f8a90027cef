"""What a fit returns, and what it predicts."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from .. import _checks as check
from .. import _drawing as drawing
from .._checks import Floats
from .._public import Public
from ..model.laws import Catch, Dudko, Law, Slip
from . import cautions, figures
from .families import Barriers, family_of
from .measurements import DwellTimes, Events, Means, Measurements, RuptureForces, Squares
from .region import Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import TypeVar  # type checkers have it built in

    L = TypeVar("L", bound=Law, default=Law, covariant=True)
else:
    from typing import TypeVar

    L = TypeVar("L")

# A fit stores its data under these words, so that a pickle names no private class.
KINDS: dict[str, type[Measurements]] = {
    "errors": Squares,
    "means": Means,
    "dwell times": DwellTimes,
    "rupture forces": RuptureForces,
}
_UNSETTLED = 0.01  # a prediction that moves by this share beyond a wall has no limit there


def search(law: Any, guess: Mapping[str, float] | None, data: Measurements) -> Region:
    """Find the best law of a family for some data, if there are enough of them."""
    check_enough(1, data)
    scored = data if isinstance(data, Squares) else data.tally()
    if isinstance(scored, Squares):
        rate = math.exp(-np.log(scored.lifetime).mean())
    else:
        rate = scored.openings.sum() / scored.watched.sum()
    family = family_of(law, guess, scored.force, rate)
    check_enough(len(family.names), data)
    return Region(family, scored)


def check_enough(count: int, data: Measurements) -> None:
    force = data.force[data.ruptured] if isinstance(data, Events) else data.force
    if force.size <= count or np.unique(force).size < count:
        rows = "ruptures" if isinstance(data, Events) else "rows"
        raise ValueError(
            f"force has {force.size} {rows} at {np.unique(force).size} distinct values, too few "
            f"for {count} parameters; give at least {count + 1} {rows} at {count} or more forces"
        )


def _level(level: float) -> float:
    if not 0 < check.number("level", level) < 1:
        raise ValueError(f"level={level!r} is out of range; give a probability such as 0.95")
    return float(level)


def warn(reasons: tuple[str, ...]) -> None:
    """One warning for all reasons, at the line that called the public function."""
    if reasons:
        warnings.warn(". Also, ".join(reasons), RuntimeWarning, stacklevel=3)


@dataclass(frozen=True, eq=False)
class Prediction(metaclass=Public):
    """A quantity computed from a fitted law, with its confidence interval.

    Attributes
    ----------
    value, low, high
        At the best law, and the ends of the interval; numbers or arrays, as the quantity is.
        Where the data set no limit, they hold inf or 0.
    level
        The interval's confidence level.
    cautions
        Reasons to distrust the prediction, as they were given in a warning.
    """

    value: float | Floats
    low: float | Floats
    high: float | Floats
    level: float
    cautions: tuple[str, ...]

    def __format__(self, spec: str) -> str:
        rows = zip(*map(np.ravel, (self.value, self.low, self.high)), strict=True)
        spec, level = spec or ".3g", f"{100 * self.level:g}%"
        return "\n".join(
            f"{value:{spec}} ({level} interval {low:{spec}} to {high:{spec}})"
            for value, low, high in rows
        )

    def __str__(self) -> str:
        return format(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True, eq=False)
class Fit(Generic[L], metaclass=Public):
    """A fitted law, in the units of the data.

    Attributes
    ----------
    law
        The best law. For your own function, it is that function with the parameters filled in.
    standard_errors
        By parameter name, from the curvature at the best law; inf for an undetermined one.
    undetermined
        Names of the parameters whose 95% interval lacks an end. For a least-squares fit of
        ``Slip`` or ``Catch``, those that the data do not fix to within a factor of e.
    chi2, dof
        The misfit and its degrees of freedom, which are about equal for the right law. For means
        with neither errors nor events, ``chi2`` is just the sum of squared log residuals.
    aic
        Akaike's criterion. Of two fits to the same data, the lower is the better.
    log_covariance
        Covariance of the parameters' natural logarithms, in the law's order of arguments.
    force, lifetime, error
        Mean lifetimes, ``[row]``. Single events are gathered in bins of force. ``error`` is None
        for means with neither errors nor events.
    log_likelihood
        Its natural logarithm at the best law. For least squares, up to a constant.
    cautions
        Reasons to distrust the fit, as they were given in a warning.
    """

    law: L
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]
    chi2: float
    dof: int
    aic: float
    log_covariance: Floats
    force: Floats
    lifetime: Floats
    error: Floats | None
    cautions: tuple[str, ...] = ()
    # The law and guess as given, the kind of data and its columns. None for ``least_squares``.
    _source: tuple[Any, Any, str, dict[str, Any]] | None = field(default=None, repr=False)

    @property
    def log_likelihood(self) -> float:
        fitted = len(self.standard_errors) + (self.error is None)  # the scatter counts as one
        return fitted - self.aic / 2

    @property
    def parameters(self) -> dict[str, float]:
        """The best values, by name."""
        values = self.law.keywords if isinstance(self.law, functools.partial) else vars(self.law)
        return {name: values[name] for name in self.standard_errors}

    def intervals(self, *, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals by parameter name. An end that the data leave open is 0 or inf.

        They follow the profile of the likelihood. For a least-squares fit of ``Slip`` or
        ``Catch``, they are symmetric in the parameter's logarithm.
        """
        level = _level(level)
        if self._source is None:
            tail = (1 + level) / 2
            quantile = stdtrit(self.dof, tail) if self.error is None else ndtri(tail)
            result = {}
            for name, value in self.parameters.items():
                factor = math.exp(quantile * self.standard_errors[name] / value)
                result[name] = (value / factor, value * factor)
            return result
        region, family = self._region, self._region.family
        ends = [family.limits(x) for path in region.outline(level) for x in path]
        if isinstance(family, Barriers):  # the barrier is no coordinate, so no path ends at its own
            ends += map(
                family.limits, region.extremes(lambda x: family.values(x)[2:], level)[1][:, 0]
            )
        lows, highs = np.min(ends, axis=0).tolist(), np.max(ends, axis=0).tolist()
        return dict(zip(family.names, zip(lows, highs, strict=True), strict=True))

    def predict(self, function: Callable[[L], ArrayLike], *, level: float = 0.95) -> Prediction:
        """Compute anything from the law, with the interval that the fit's uncertainty gives it.

        The interval is the range of ``function`` over all laws that the data allow (the profile
        likelihood), so it holds also where a parameter is undetermined.

        Parameters
        ----------
        function
            Takes a law and returns a number or an array, the same for the same law. It is called
            some hundred times. For example,
            ``lambda law: bl.critical_force(bl.Cluster([bl.Population(20, 1, law)]))``.
        level
            The confidence level, for each entry on its own.

        Warns
        -----
        RuntimeWarning
            If the law does not describe the data, if the data set no limit, or if the result rests
            on forces that were not measured: doubling the off-rate there would move it by 5%.
        """
        level, region, family = _level(level), self._region, self._region.family
        if not callable(function):
            raise TypeError(f"function={function!r} cannot be called; give lambda law: ...")
        best = check.real_array("the function's result", function(self.law))

        def evaluate(law: Any) -> Floats:
            try:
                with warnings.catch_warnings(action="ignore"):  # the best law's were given above
                    result = check.real_array("the function's result", function(law))
            except Exception as error:
                error.add_note(f"This was for {law!r}, one of the laws that the data allow.")
                raise
            if result.shape != best.shape or np.isnan(result).any():
                raise ValueError(
                    f"the function gave {result} for {law!r}, which the data allow; it must give "
                    f"numbers of the shape {best.shape} for every law"
                )
            return result.ravel()

        def unlimited(x: Floats, values: Floats) -> Floats:
            """``values`` at the point x, with 0 or inf for those that only a wall holds back."""
            if np.array_equal(further := family.beyond(x), x):
                return values
            moved = evaluate(family.law(further))
            limit = np.where(moved > values, math.inf, np.where(moved < 0, -math.inf, 0))
            return np.where(np.isclose(moved, values, _UNSETTLED, 0), values, limit)

        found, points = region.extremes(lambda x: evaluate(family.law(x)), level)
        ends = found.copy()
        for x in np.unique(points.reshape(-1, region.best.size), axis=0):
            ends = np.where((points == x).all(axis=2), unlimited(x, found), ends)
        value = best.ravel() if self._source is None else unlimited(region.best, best.ravel())
        low, high = np.min([value, found[0], ends[0]], 0), np.max([value, found[1], ends[1]], 0)

        reasons = [reason for reason in self.cautions if "do not determine" not in reason]
        if np.any(high > found[1] + abs(found[1])) or np.any(low < found[0] - abs(found[0]) / 2):
            reasons.append("the data set no limit on one side; measure over more forces")
        measured = self._data.force.min(), self._data.force.max()
        reasons += cautions.extrapolation(evaluate, self.law, best.ravel(), measured)
        warn(tuple(reasons))
        value, low, high = (part.reshape(best.shape)[()] for part in (value, low, high))
        return Prediction(value, low, high, level, tuple(reasons))

    def sample_laws(self, count: int, *, rng: Any = None) -> list[L]:
        """Draw built-in laws from ``log_covariance``. For an interval, prefer :meth:`predict`."""
        count = check.count("count", count)
        if self.undetermined:
            raise ValueError(
                f"the data do not determine {', '.join(self.undetermined)}, so there is no "
                "distribution to draw from; use predict, fit a simpler law, or measure more"
            )
        law, names = self.law, list(self.parameters)
        if not isinstance(law, Slip | Catch | Dudko):
            raise TypeError("only built-in laws can be drawn; use predict for your own")
        logs = np.random.default_rng(rng).multivariate_normal(
            np.log(list(self.parameters.values())), self.log_covariance, count, method="eigh"
        )
        return [
            dataclasses.replace(law, **dict(zip(names, row, strict=True))) for row in np.exp(logs)
        ]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw lifetime against force, or for rupture forces their distributions by loading rate.

        A second fit adds its curves to the same axes.
        """
        if isinstance(self._data, RuptureForces):
            return self.plot_distributions(ax=ax)
        ax = drawing.axes(ax)
        figures.lifetimes(ax, self._label, self._log_rate, self.force, self.lifetime, self.error)
        if self._source and self.lifetime.max() > 30 * self.lifetime.min():  # else some hide at 0
            ax.set_yscale("log")
        return ax

    def plot_distributions(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the distributions of single events, by force or loading rate, beside the law's."""
        if not isinstance(self._data, Events):
            raise ValueError("this fit is to means, which have no distribution to draw; use plot")
        ax = drawing.axes(ax)
        draw = figures.histograms if isinstance(self._data, RuptureForces) else figures.survival
        draw(ax, self._label, self._log_rate, self._data)
        return ax

    def __str__(self) -> str:
        lines = [f"{self._name} fit: chi2 = {self.chi2:.4g} on {self.dof} dof, AIC = "]
        lines[0] += f"{self.aic:.4g}" if self._source is None else f"{self.aic:.1f}"
        intervals = self.intervals()
        for name, value in self.parameters.items():
            low, high = intervals[name]
            if self._source is None:
                text = f"{value:.4g} ± {self.standard_errors[name]:.2g}"
                text = "not determined" if name in self.undetermined else text
            elif name not in self.undetermined:
                text = f"{value:.4g} (95% interval {low:.3g} to {high:.3g})"
            else:
                ends = [f", above {low:.3g}"] * (0 < abs(low) < math.inf)
                ends += [f", below {high:.3g}"] * (0 < abs(high) < math.inf)
                text = "".join(["not determined", *ends])
            lines.append(f"  {name:<11} {text}")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_region"}

    @property
    def _name(self) -> str:
        function = self.law.func if isinstance(self.law, functools.partial) else type(self.law)
        return getattr(function, "__name__", "law").strip("<>")

    @property
    def _label(self) -> str:
        return self._name.lower() if isinstance(self.law, Slip | Catch) else self._name

    @property
    def _data(self) -> Measurements:
        if self._source is None:
            return Squares(self.force, self.lifetime, self.error)
        return KINDS[self._source[2]](**self._source[3])

    @functools.cached_property
    def _region(self) -> Region:
        law, guess = (type(self.law), None) if self._source is None else self._source[:2]
        return search(law, guess, self._data)

    def _log_rate(self, force: Floats) -> Floats:
        if isinstance(self.law, Slip | Catch | Dudko):
            return np.log(self.law(force))
        return self._region.family.log_rate(self._region.best, force)
