"""What a fit was made from, what it returns, and what it predicts."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._drawing import Axes, axes
from .._public import Public, call_ufunc
from .._work import holding_warnings
from ..model.laws import Catch, Dudko, Law, Slip, log_rate
from . import cautions, figures, uncertainty
from .families import family_of
from .measurements import DwellTimes, Events, Means, Measurements, Pulls, Squares, Tether, span
from .region import Region, quantile

L = TypeVar("L", bound=Law, covariant=True)

#: The law and the guess as they were given, the kind of data, and its columns by name. Pickles hold
#: this tuple, so the words below and the fields of the measurements can never change. A new
#: field needs a default.
Stored: TypeAlias = tuple[Any, Any, str, dict[str, Any]]
_KINDS: dict[str, type[Measurements]] = {
    "errors": Squares,
    "means": Means,
    "dwell times": DwellTimes,
    "rupture forces": Pulls,
}


@dataclass(frozen=True)
class Source:
    """What a fit was made from. That is enough to search for its laws again after pickling."""

    law: Any
    guess: Mapping[str, float] | None
    data: Measurements

    def stored(self) -> Stored:
        """A form that names no private class."""
        (kind,) = (word for word, form in _KINDS.items() if form is type(self.data))
        return self.law, self.guess and dict(self.guess), kind, vars(self.data)

    def summary(self, fixed: dict[str, Any]) -> str:
        """What the fit was given, so that a reader can see a wrong unit or a missing setting."""
        data, rows = self.data, "means"
        shown: dict[str, Any] = vars(data)
        if isinstance(data, DwellTimes):
            rows = f"dwell times ({np.sum(~data.ruptured)} still closed)"
            shown = {"force": data.force, "time": data.end, "resolution": data.resolution or None}
            shown["dead_time"] = data.start + data.resolution
        elif isinstance(data, Pulls):
            rows = f"pulls ({np.sum(~data.ruptured)} still closed)"
            shown, name = {"force": data.force, "min_force": data.start}, "loading_rate"
            if data.tether is not None:
                shown["speed"], name = data.setting, "hence loading rates at rupture"
            if isinstance(data.tether, Tether):
                shown, name = shown | vars(data.tether), f"{name}, in pN/s,"
            shown[name] = data.setting * data.stiffness(data.end)
        spans = (f"{name} {span(v, 3)}" for name, v in (shown | fixed).items() if v is not None)
        return f"Given {data.force.size} {rows}: {'; '.join(spans)}."

    @functools.cached_property
    def region(self) -> Region:
        """The best law and all others that the data allow, if there are enough data."""
        self._check_enough(1)  # a typical rate needs some data
        scored = self.data if isinstance(self.data, Squares) else self.data.tally()
        if isinstance(scored, Squares):
            typical_rate = math.exp(-np.log(scored.lifetime).mean())
        else:
            typical_rate = scored.openings.sum() / scored.watched.sum()
        if not scored.force.any() and self.guess is None:  # no force sets a built-in law's scale
            self._check_enough(2)
        family = family_of(self.law, self.guess, scored.force, typical_rate)
        self._check_enough(len(family.names))
        return Region(family, scored)

    def _check_enough(self, count: int) -> None:
        force, rows = self.data.force, "rows"
        if isinstance(self.data, Events):
            force, rows = force[self.data.ruptured], "ruptures"
        if force.size <= count or np.unique(force).size < count:
            raise ValueError(
                f"force has {force.size} {rows} at {np.unique(force).size} distinct values, too "
                f"few for {count} parameters; give at least {count + 1} {rows} at {count} or more "
                "forces"
            )


def _level(level: float) -> float:
    if not 0 < check.number("level", level) < 1:
        raise ValueError(f"level={level!r} is out of range; give a probability such as 0.95")
    return float(level)


@dataclass(frozen=True, eq=False)
class Prediction(metaclass=Public):
    """A quantity computed from a fitted law, with its confidence interval.

    It prints with its cautions. A format, as in ``f"{prediction:.2f}"``, gives the numbers alone.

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
        digits, level = spec or ".3g", f"{100 * self.level:g}%"
        lines = [
            f"{value:{digits}} ({level} interval {low:{digits}} to {high:{digits}})"
            for value, low, high in rows
        ]
        return "\n".join(lines if spec else lines + cautions.as_lines(self.cautions))

    def __str__(self) -> str:
        return format(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True, eq=False)
class Fit(Generic[L], metaclass=Public):
    """A fitted law, in the units of the data. It prints with what it was given, and its cautions.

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
        with neither errors nor events, ``chi2`` is just the sum of squared log residuals. For
        dwell times that are not exponential, it tests their mean alone.
    aic
        Akaike's criterion. Of two fits to the same data, the lower is the better. If dwell
        times scatter more than an exponential, its penalty for each parameter grows in proportion.
    log_covariance
        Covariance of the parameters' natural logarithms, in the law's order of arguments.
    force, lifetime, error
        Mean lifetimes, ``[row]``. Single events are gathered in bins of force. ``error`` is None
        for means with neither errors nor events.
    log_likelihood
        Its natural logarithm at the best law. For least squares, up to a constant.
    cautions
        Reasons to distrust the fit, as they were given in a warning.

    Examples
    --------
    >>> force, lifetime = [2, 10, 20, 30], [0.41, 0.18, 0.07, 0.024]
    >>> fit = bl.fit_law(bl.Slip, force, lifetime, events=100)
    >>> np.round(fit.intervals()["force_scale"], 1)
    array([ 9.1, 11. ])
    >>> print(f"{fit.predict(lambda law: 1 / law(15)):.2f}")
    0.11 (95% interval 0.10 to 0.12)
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
    # None for a least-squares fit of Slip or Catch, whose other fields hold all of its data.
    _source: Stored | None = field(default=None, repr=False)
    # The dispersion of dwell times, and its degrees of freedom.
    _scatter: tuple[float, float] = field(default=(1.0, math.inf), repr=False)
    # So many cautions at the end are about single parameters, and need not harm a prediction.
    # In pickles of format 2 it is None, and there is one if a parameter is undetermined.
    _harmless: int | None = field(default=None, repr=False)

    @property
    def log_likelihood(self) -> float:
        fitted = len(self.standard_errors) + (self.error is None)  # the scatter counts as one
        return fitted * self._scatter[0] - self.aic / 2

    @property
    def parameters(self) -> dict[str, float]:
        """The best values, by name."""
        return {name: self._values[name] for name in self.standard_errors}

    def intervals(self, *, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals by parameter name. An end that the data leave open is 0 or inf.

        They follow the profile of the likelihood. For a least-squares fit of ``Slip`` or
        ``Catch``, they are symmetric in the parameter's logarithm.
        """
        level = _level(level)
        if self._source is not None:
            return uncertainty.from_profile(self._origin.region, level)
        width = quantile(level, self.dof if self.error is None else math.inf)
        return uncertainty.from_curvature(self.parameters, self.standard_errors, width)

    def predict(self, function: Callable[[L], ArrayLike], *, level: float = 0.95) -> Prediction:
        """Compute anything from the law, with the interval that the fit's uncertainty gives it.

        The interval is the range of ``function`` over all laws that the data allow (the profile
        likelihood), so it holds also where a parameter is undetermined.

        Parameters
        ----------
        function
            Takes a law and returns a number or an array, the same for the same law. It is called
            some hundred times. The library's warnings about the best law become cautions, and any
            that the function gives itself come through. For example,
            ``lambda law: bl.critical_force(bl.Cluster([bl.Population(20, 1, law)]))``.
        level
            The confidence level, for each entry on its own.

        Warns
        -----
        RuntimeWarning
            If the law does not describe the data, if the data set no limit, or if the result rests
            on forces that were not measured: a faster or a gentler law there would move it by 5%.
            Up to three stray ruptures, or bonds that stayed closed, do not make a force measured.
        """
        level = _level(level)
        if not callable(function):
            raise TypeError(f"function={function!r} cannot be called; give lambda law: ...")
        solver_warnings: list[str] = []
        with holding_warnings(solver_warnings):
            best = check.real_array("the function's result", function(self.law))
        evaluate = uncertainty.for_allowed_laws(function, best.shape)
        region = self._origin.region
        rows, is_open = uncertainty.prediction_range(region, evaluate, best.ravel(), level)

        harmless = bool(self.undetermined) if self._harmless is None else self._harmless
        reasons = list(self.cautions[: len(self.cautions) - harmless])
        reasons += dict.fromkeys(solver_warnings)
        if is_open:
            reasons.append("the data set no limit on one side; measure over more forces")
        reasons += cautions.unmeasured(evaluate, self.law, best.ravel(), region.data)
        cautions.give(reasons)
        value, low, high = (row.reshape(best.shape)[()] for row in rows)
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
        drawn = (dict(zip(names, row, strict=True)) for row in np.exp(logs))
        return [dataclasses.replace(law, **parameters) for parameters in drawn]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw lifetime against force, or for rupture forces their distributions by rate or speed.

        A second fit adds its curves to the same axes.
        """
        if isinstance(self._origin.data, Pulls):
            return self.plot_distributions(ax=ax)
        ax = axes(ax)
        figures.lifetimes(ax, self._label, self._log_rate, self.force, self.lifetime, self.error)
        return ax

    def plot_distributions(self, *, ax: Axes | None = None) -> Axes:
        """Draw the distributions of single events, by force, rate or speed, beside the law's."""
        data = self._origin.data
        if not isinstance(data, DwellTimes | Pulls):
            raise ValueError("this fit is to means, which have no distribution to draw; use plot")
        ax = axes(ax)
        if isinstance(data, Pulls):
            figures.histograms(ax, self._label, self._log_rate, data)
        else:
            figures.survival_curves(ax, self._label, self._log_rate, data)
        return ax

    def __str__(self) -> str:
        if self._source is None:
            aic, texts = f"{self.aic:.4g}", map(self._with_error, self.parameters)
        else:
            intervals = self.intervals()
            aic, texts = f"{self.aic:.1f}", map(self._with_interval, intervals, intervals.values())
        lines = [f"  {name:<11} {text}" for name, text in zip(self.parameters, texts, strict=True)]
        numbers = {n: v for n, v in self._values.items() if isinstance(v, int | float)}
        fixed = {f"fixed {n}": v for n, v in numbers.items() if n not in self.parameters}
        lines.append(f"  {self._origin.summary(fixed)}")
        title = f"{self._name} fit: chi2 = {self.chi2:.4g} on {self.dof} dof, AIC = {aic}"
        return "\n".join([title, *lines, *cautions.as_lines(self.cautions)])

    def _with_error(self, name: str) -> str:
        if name in self.undetermined:
            return "not determined"
        return f"{self.parameters[name]:.4g} ± {self.standard_errors[name]:.2g}"

    def _with_interval(self, name: str, interval: tuple[float, float]) -> str:
        low, high = interval
        if name not in self.undetermined:
            return f"{self.parameters[name]:.4g} (95% interval {low:.3g} to {high:.3g})"
        text = "not determined"
        for side, end in ("above", low), ("below", high):
            if 0 < abs(end) < math.inf:
                text += f", {side} {end:.3g}"
        return text

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_origin"}

    @property
    def _values(self) -> dict[str, Any]:
        """The law's parameters, whether fitted or fixed."""
        return self.law.keywords if isinstance(self.law, functools.partial) else vars(self.law)

    @property
    def _name(self) -> str:
        function: Any = type(self.law)
        if isinstance(self.law, functools.partial):
            function = self.law.args[0] if self.law.func is call_ufunc else self.law.func
        return getattr(function, "__name__", "law").strip("<>")

    @property
    def _label(self) -> str:
        return self._name.lower() if isinstance(self.law, Slip | Catch) else self._name

    @functools.cached_property
    def _origin(self) -> Source:
        if self._source is None:
            return Source(type(self.law), None, Squares(self.force, self.lifetime, self.error))
        law, guess, kind, columns = self._source
        source = Source(law, guess, _KINDS[kind](**columns))
        if self._scatter != (1, math.inf):
            source.region.widen(*self._scatter)
        return source

    def _log_rate(self, force: Floats) -> Floats:
        return log_rate(self.law, force, "this fit", strict=False)
