"""Least-squares fits of an off-rate law to single-bond lifetimes.

The parameters are fitted as logarithms, which keeps them positive and makes the fit blind to
units. Starting points are laid out from the data, and the best of all the local fits is kept.
"""

import itertools
import math
import warnings
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import ndtri, stdtrit

from .. import _checks as check
from .. import _drawing as drawing
from .._checks import Floats
from ..model.laws import Catch, Slip, log_pathway_sum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted law, in the units of the data.

    Attributes
    ----------
    law
        The best law.
    standard_errors
        By parameter name; inf for an undetermined one.
    undetermined
        Names of the parameters that the data do not fix to within a factor of e.
    chi2
        Sum of squared residuals, each over its error. Without errors, of log lifetimes.
    dof
        Points less parameters. With true errors and the right law, ``chi2`` is near this.
    aic
        Akaike's criterion. Of two fits to the same data, the lower is the better.
    log_covariance
        Covariance of the parameters' natural logarithms, in the law's order of arguments.
    force, lifetime, error
        The data, ``[row]``. ``error`` is None if none was given.
    """

    law: Slip | Catch
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]
    chi2: float
    dof: int
    aic: float
    log_covariance: Floats
    force: Floats
    lifetime: Floats
    error: Floats | None

    def intervals(self, *, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals by parameter name, symmetric in the parameter's logarithm."""
        if not 0 < check.number("level", level) < 1:
            raise ValueError(f"level={level!r} is out of range; give a probability such as 0.95")
        tail = (1 + level) / 2
        quantile = stdtrit(self.dof, tail) if self.error is None else ndtri(tail)
        result = {}
        for name, error in self.standard_errors.items():
            value = getattr(self.law, name)
            factor = math.exp(quantile * error / value)
            result[name] = (value / factor, value * factor)
        return result

    def sample_laws(self, count: int, *, rng: Any = None) -> list[Slip | Catch]:
        """Draw laws from the fit's uncertainty, correlations included, to carry it onward."""
        count = check.count("count", count)
        if self.undetermined:
            raise ValueError(
                f"the data do not determine {', '.join(self.undetermined)}, so there is no "
                "distribution to draw from; fit a simpler law, or measure over more forces"
            )
        logs = np.random.default_rng(rng).multivariate_normal(
            np.log(astuple(self.law)), self.log_covariance, count, method="eigh"
        )
        return [type(self.law)(*values) for values in np.exp(logs)]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the data and the fitted lifetime. A second fit adds its curve to the same axes."""
        ax = drawing.axes(ax)
        if "data" not in ax.get_legend_handles_labels()[1]:
            ax.errorbar(self.force, self.lifetime, self.error, fmt="ko", markersize=4, label="data")
        kind = type(self.law).__name__
        grid = np.linspace(self.force.min(), self.force.max(), 300)
        line = {"Slip": "--", "Catch": "-"}[kind]
        color = drawing.color(2 + (kind == "Slip"))
        ax.plot(grid, 1 / self.law(grid), line, color=color, label=f"{kind.lower()} fit")
        ax.set(xlabel="force on one bond", ylabel="mean lifetime of one bond")
        drawing.legend(ax)
        return ax

    def __str__(self) -> str:
        kind = type(self.law).__name__
        lines = [f"{kind} fit: chi2 = {self.chi2:.4g} on {self.dof} dof, AIC = {self.aic:.4g}"]
        for name, error in self.standard_errors.items():
            value = f"{getattr(self.law, name):.4g} ± {error:.2g}"
            lines.append(f"  {name:<12}{'not determined' if name in self.undetermined else value}")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _column(name: str, values: ArrayLike, rows: int | None, remedy: str) -> Floats:
    column = check.real_array(name, values)
    if column.ndim != 1:
        raise ValueError(f"{name} has shape {column.shape}; give one flat column of values")
    if rows is not None and column.size != rows:
        raise ValueError(
            f"{name} has {column.size} rows and force has {rows}, so row {min(rows, column.size)} "
            "(counting from 0) is incomplete; give columns of equal length"
        )
    good = np.isfinite(column) & (column >= 0 if name == "force" else column > 0)
    if not good.all():
        row = np.argmin(good)
        raise ValueError(f"{name}[{row}]={column[row]:g} in row {row} (counting from 0); {remedy}")
    return column


def _starts(count: int, force: Floats, log_off: Floats) -> list[list[float]]:
    """Pathways of several steepnesses, the slip one through the last point, the catch the first."""
    first, last = force.argmin(), force.argmax()
    slips = [(log_off[last] - force[last] / scale, math.log(scale)) for scale in (0.15, 0.6, 3)]
    if count == 2:
        return [list(slip) for slip in slips]
    catches = [
        (log_off[first] + force[first] / scale - weakness, math.log(scale))
        for scale, weakness in ((0.03, 0.5), (0.12, 0.5), (0.5, 0.5), (2, 0.5), (0.2, 4))
    ]
    return [[s[0], c[0], s[1], c[1]] for s, c in itertools.product(slips, catches)]


def _least_squares(count: int, force: Floats, lifetime: Floats, error: Floats | None) -> Any:
    """Fit log rates, then log scales, to data whose forces and lifetimes are of order 1."""
    signs = np.array([1, -1])[: count // 2]

    def model(logs: Floats) -> tuple[Floats, Floats]:
        """Log lifetimes and their derivatives, [row, parameter]."""
        log_rates, slopes = logs[: signs.size], signs * np.exp(-logs[signs.size :])
        log_off = log_pathway_sum(np.column_stack([log_rates, slopes]), force)
        exponents = np.outer(force, slopes)
        shares = np.exp(log_rates + exponents - log_off[:, None])
        return -log_off, np.hstack([-shares, shares * exponents])

    def residuals(logs: Floats) -> Floats:
        fitted = model(logs)[0]
        return fitted - np.log(lifetime) if error is None else (np.exp(fitted) - lifetime) / error

    def jacobian(logs: Floats) -> Floats:
        fitted, slopes = model(logs)
        return slopes if error is None else slopes * (np.exp(fitted) / error)[:, None]

    limit = np.repeat([100.0, 20.0], signs.size)  # keeps an undetermined parameter finite
    fits = [
        least_squares(
            residuals, np.clip(start, -limit, limit), jacobian, (-limit, limit),
            ftol=1e-13, xtol=1e-13, gtol=1e-13, max_nfev=300,
        )
        for start in _starts(count, force, -np.log(lifetime))
    ]  # fmt: skip
    return min(fits, key=lambda fit: fit.cost)


def fit_law(
    law: type[Slip] | type[Catch],
    force: ArrayLike,
    lifetime: ArrayLike,
    error: ArrayLike | None = None,
) -> Fit:
    r"""Fit a slip or catch law to mean single-bond lifetimes, in any units, with no first guess.

    With errors it minimises :math:`\chi^2 = \sum_j [\tau_j - 1/\kappa(f_j)]^2 / \sigma_j^2`.
    Without, it fits :math:`\ln \tau_j` and estimates one relative error from the scatter.

    Parameters
    ----------
    law
        The class to fit: ``Slip`` or ``Catch``.
    force, lifetime
        Columns of equal length, in any order of force: arrays, lists or pandas columns.
    error
        Standard error of each mean lifetime.

    Returns
    -------
    :class:`Fit`

    Warns
    -----
    RuntimeWarning
        If the data leave a parameter undetermined, as in a catch fit to slip data.
    """
    if law is not Slip and law is not Catch:
        raise TypeError(f"law={law!r} cannot be fitted; give Slip or Catch, without parentheses")
    f = _column("force", force, None, "give a finite force of 0 or more, or remove the row")
    tau = _column("lifetime", lifetime, f.size, "give a finite lifetime above 0, or remove the row")
    remedy = "give a finite error above 0, remove the row, or fit without errors"
    sigma = None if error is None else _column("error", error, f.size, remedy)
    names = [field.name for field in fields(law)]
    count, dof = len(names), f.size - len(names)
    if dof < 1 or np.unique(f).size < count:
        raise ValueError(
            f"force has {f.size} rows at {np.unique(f).size} distinct values, too few points for "
            f"{law.__name__}; give at least {count + 1} rows at {count} or more forces"
        )

    time_unit, order = math.exp(np.log(tau).mean()), np.lexsort([tau, f])
    scaled_error = None if sigma is None else sigma[order] / time_unit
    best = _least_squares(count, f[order] / f.max(), tau[order] / time_unit, scaled_error)
    values = np.exp(best.x) * np.repeat([1 / time_unit, f.max()], count // 2)
    chi2 = 2 * float(best.cost)

    # Even perfect data fix a parameter only if it moves the curve, hence the least scatter.
    variance = 1.0 if sigma is not None else max(chi2 / dof, 1e-16)
    _, singular, directions = np.linalg.svd(best.jac, full_matrices=False)
    singular = np.maximum(singular, 1e-12 * singular[0])
    covariance = variance * (directions.T / singular**2) @ directions
    log_errors = np.sqrt(covariance.diagonal())
    loose = (log_errors > 1) | (best.active_mask != 0)
    undetermined = tuple(itertools.compress(names, loose))
    if undetermined:
        advice = "the lifetimes do not clearly fall with force, as slipping would make them"
        if all(name.startswith("catch") for name in undetermined):
            advice = "they show no clear catch pathway, so compare with a Slip fit"
        elif law is Catch or np.cov(f, np.log(tau))[0, 1] < 0:
            advice = "measure more precisely, or over a wider range of forces"
        warnings.warn(
            f"the data do not determine {', '.join(undetermined)}; {advice}",
            RuntimeWarning,
            stacklevel=2,
        )
    errors = dict(zip(names, np.where(loose, np.inf, values * log_errors).tolist(), strict=True))
    if sigma is None:
        aic = f.size * math.log(variance * dof / f.size) + 2 * (count + 1)
    else:
        aic = chi2 + 2 * count
    return Fit(law(*values), errors, undetermined, chi2, dof, aic, covariance, f, tau, sigma)
