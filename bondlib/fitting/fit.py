"""Fits of an off-rate law to mean lifetimes, dwell times or rupture forces.

Each function checks its columns and hands them to ``_maximum_likelihood``.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Bools, Floats
from ..model.laws import Catch, Slip
from . import cautions
from .least_squares import fit_squares
from .measurements import DwellTimes, Means, Measurements, RuptureForces, Squares
from .result import KINDS, Fit, L, check_enough, search, warn

Form: TypeAlias = type[L] | Callable[..., ArrayLike] | functools.partial[L]
Guess: TypeAlias = Mapping[str, float] | None

_MAY_BE_ZERO = {"force", "time", "dead_time", "min_force", "ruptured"}
_SAME_FOR_ALL = {"events", "dead_time", "min_force", "loading_rate", "ruptured"}
_SKEW = 4  # lowers a count judged from a few events, by what simulation shows to be needed


def _check_labels(given: dict[str, Any]) -> None:
    """Rows are paired by position, which cannot be meant if pandas labels say otherwise."""
    labelled = [(name, v.index) for name, v in given.items() if hasattr(v, "iloc")]
    for (first, a), (second, b) in itertools.combinations(labelled, 2):
        if not a.equals(b) and set(a) == set(b):
            raise ValueError(
                f"{first} and {second} have the same labels in different orders; pair them by "
                f"label with {second}.reindex({first}.index), or by position with .to_numpy()"
            )


def _columns(given: dict[str, Any], zero: str = "") -> list[Floats]:
    """Checked columns, as long as the first. ``zero`` names one more that may hold 0."""
    _check_labels(given)
    columns: list[Floats] = []
    for name, values in given.items():
        if name == "ruptured" and np.asarray(check.without_unit(name, values)).dtype == bool:
            values = values * 1 if np.ma.isMaskedArray(values) else np.asarray(values, float)
        column = check.real_array(name, values)
        if column.ndim == 0 and name in _SAME_FOR_ALL:
            column = np.full(columns[0].size, check.number(name, column))
        if column.ndim != 1:
            raise ValueError(f"{name} has shape {column.shape}; give one flat column of values")
        if columns and column.size != (rows := columns[0].size):
            raise ValueError(
                f"{name} has {column.size} rows and {next(iter(given))} has {rows}, so row "
                f"{min(rows, column.size)} (counting from 0) is incomplete; give columns of equal "
                "length"
            )
        positive = name not in _MAY_BE_ZERO and name != zero
        remedy = f"give a finite number {'above 0' if positive else 'of 0 or more'}"
        if name == "error" and positive:
            remedy += ", fit without errors, give events=effective_events(lifetime, error)"
        good = np.isfinite(column) & (column > 0 if positive else column >= 0)
        _require(good, name, column, f"{remedy}, or remove the row")
        columns.append(column)
    return columns


def _require(good: Bools, name: str, column: Floats, remedy: str) -> None:
    if not good.all():
        row, others = np.argmin(good), np.count_nonzero(~good) - 1
        more = f" and {others} more" if others else ""
        raise ValueError(
            f"{name}[{row}]={column[row]:g} in row {row} (counting from 0){more}; {remedy}"
        )


def _events(end: Floats, start: Floats, ruptured: Floats, names: tuple[str, str]) -> Bools:
    """Check what single events have in common, and return which of them ruptured."""
    remedy = "give 1 or True if the bond opened, and 0 or False if it was still closed"
    _require((ruptured == 0) | (ruptured == 1), "ruptured", ruptured, remedy)
    remedy = f"that is below {names[1]}, so lower {names[1]} or remove such rows"
    _require(end >= start, names[0], end, remedy)
    if not ruptured.any() or not (end > start).any():
        raise ValueError(f"no bond ruptured at a {names[0]} above {names[1]}: too few for a fit")
    return ruptured == 1


def _maximum_likelihood(law: Any, guess: Guess, data: Measurements) -> Fit[Any]:
    region = search(law, guess, data)
    family, best = region.family, region.best
    log_rate = functools.partial(family.log_rate, best)

    with np.errstate(all="ignore"):
        ends = np.array([family.limits(x) for path in region.outline(0.95) for x in path])
        loose = (np.isinf(ends) | (ends == 0)).any(axis=0)
        values, step = family.values(best), 1e-7
        to_logs = [(family.values(best + d) / values - 1) / step for d in step * np.eye(best.size)]
        spread = np.transpose(to_logs) @ region.spread(best, widest=1e6)
        covariance = spread @ spread.T
        errors = np.where(loose, np.inf, abs(values) * np.sqrt(covariance.diagonal()))

    summary: tuple[Floats, Floats, Floats | None]
    if isinstance(data, Squares):
        chi2, dof = region.least, data.force.size - best.size
        summary, aic = (data.force, data.lifetime, data.error), _squares_aic(data, chi2, dof)
        reasons = list(cautions.of_squares(data, family.law(best), chi2, dof))
    else:
        chi2, terms = data.misfit(log_rate)
        dof, summary = max(terms - best.size, 0), data.lifetimes()
        aic = 2 * best.size - 2 * data.log_likelihood(log_rate)
        reasons = list(cautions.misfit(chi2, dof))
    undetermined = tuple(itertools.compress(family.names, loose))
    reasons += cautions.undetermined(undetermined, *summary[:2])

    kind = next(word for word, form in KINDS.items() if form is type(data))
    fit = Fit(
        family.law(best), dict(zip(family.names, errors.tolist(), strict=True)), undetermined,
        chi2, dof, aic, covariance, *summary, tuple(reasons),
        (law, guess and dict(guess), kind, vars(data)),
    )  # fmt: skip
    vars(fit)["_region"] = region  # saves the fit from searching again
    return fit


def _squares_aic(data: Squares, chi2: float, dof: int) -> float:
    rows = data.force.size
    if data.error is not None:
        return chi2 + 2 * (rows - dof)
    return rows * math.log(max(chi2, 1e-16 * dof) / rows) + 2 * (rows - dof + 1)


def _least_squares(kind: type[Slip | Catch], data: Squares) -> Fit[Any]:
    names = list(inspect.signature(kind).parameters)
    check_enough(len(names), data)
    values, chi2, covariance, loose = fit_squares(len(names), data)
    law, dof = kind(*values), data.force.size - len(names)
    errors = np.where(loose, np.inf, values * np.sqrt(covariance.diagonal()))
    undetermined = tuple(itertools.compress(names, loose))
    reasons = (
        *cautions.of_squares(data, law, chi2, dof),
        *cautions.undetermined(undetermined, data.force, data.lifetime),
    )
    return Fit(
        law, dict(zip(names, errors.tolist(), strict=True)), undetermined, chi2, dof,
        _squares_aic(data, chi2, dof), covariance, data.force, data.lifetime, data.error, reasons,
    )  # fmt: skip


def fit_law(
    law: Form[L],
    force: ArrayLike,
    lifetime: ArrayLike,
    error: ArrayLike | None = None,
    *,
    events: ArrayLike | None = None,
    guess: Guess = None,
) -> Fit[L]:
    r"""Fit a law to mean single-bond lifetimes, in any units.

    With ``events``, it maximises :math:`\sum_j M_j [\ln \kappa(f_j) - \kappa(f_j)\,\tau_j]`, the
    log-likelihood of means :math:`\tau_j` of :math:`M_j` dwell times each. Prefer this.
    With ``error``, it minimises :math:`\chi^2 = \sum_j [\tau_j - 1/\kappa(f_j)]^2 / \sigma_j^2`.
    With neither, it fits :math:`\ln \tau_j` and estimates one relative error from the scatter.

    Parameters
    ----------
    law
        ``Slip``, ``Catch`` or ``Dudko``, which need no guess; or your own function
        ``law(force, a, b, ...)`` of the force and named parameters, which returns the off-rate.
        For Dudko's law with a cusp, give ``functools.partial(Dudko, shape=1 / 2)``.
    force, lifetime
        Columns of equal length, in any order of force: arrays, lists or pandas columns.
    error
        Standard error of each mean lifetime. Errors that come from the rows' own events bias the
        fit; turn those into ``events`` with :func:`effective_events`.
    events
        Number of dwell times behind each mean, or one number for all. It replaces ``error``.
    guess
        For your own function, a first value for each parameter to be fitted, by name. Each keeps
        its sign. Guess 0 for one that may have either.

    Warns
    -----
    RuntimeWarning
        If the law does not describe the data, a parameter is undetermined, the lifetimes look
        like single events, or their errors bias the fit.
    """
    given = {"force": force, "lifetime": lifetime}
    if events is not None:
        fit = _maximum_likelihood(law, guess, Means(*_columns(given | {"events": events})))
    else:
        f, tau, *sigma = _columns(given if error is None else given | {"error": error})
        data = Squares(f, tau, sigma[0] if sigma else None)
        if guess is None and (law is Slip or law is Catch):
            fit = _least_squares(law, data)
        else:
            fit = _maximum_likelihood(law, guess, data)
    warn(fit.cautions)
    return fit


def fit_dwell_times(
    law: Form[L],
    force: ArrayLike,
    time: ArrayLike,
    *,
    ruptured: ArrayLike | None = None,
    dead_time: ArrayLike = 0,
    guess: Guess = None,
) -> Fit[L]:
    r"""Fit a law to the times for which single bonds lasted under constant forces, in any units.

    It maximises :math:`\sum_j [\ln \kappa(f_j) - \kappa(f_j)(t_j - t_\mathrm{dead})]`. A bond that
    was still closed adds only the second term.

    Parameters
    ----------
    law, guess
        As for :func:`fit_law`.
    force, time
        Columns of equal length, with one row for each bond.
    ruptured
        A column that is False or 0 where the bond was still closed when the watch ended.
        By default all bonds ruptured.
    dead_time
        The shortest time that could be detected: one number, or a column.

    Warns
    -----
    RuntimeWarning
        If the law does not describe the data, or a parameter is undetermined.
    """
    ruptured = 1 if ruptured is None else ruptured
    f, end, start, flags = _columns(
        {"force": force, "time": time, "dead_time": dead_time, "ruptured": ruptured}
    )
    opened = _events(end, start, flags, ("time", "dead_time"))
    fit = _maximum_likelihood(law, guess, DwellTimes(f, start, end, opened))
    warn(fit.cautions)
    return fit


def fit_rupture_forces(
    law: Form[L],
    force: ArrayLike,
    loading_rate: ArrayLike,
    *,
    ruptured: ArrayLike | None = None,
    min_force: ArrayLike = 0,
    guess: Guess = None,
) -> Fit[L]:
    r"""Fit a law to the forces at which single bonds broke under steady ramps, in any units.

    It maximises :math:`\sum_j \{\ln[\kappa(F_j)/r_j] - \int_{F_\mathrm{min}}^{F_j} \kappa(f)\,df
    / r_j\}`. A bond that was still closed adds only the integral.

    Parameters
    ----------
    law, guess
        As for :func:`fit_law`.
    force
        The rupture force of each bond, or the last force on one that stayed closed.
    loading_rate
        Force per time: a column, or one number for all.
    ruptured
        A column that is False or 0 where the bond was still closed when the ramp ended.
        By default all bonds ruptured.
    min_force
        The least rupture force that could be detected: one number, or a column.

    Warns
    -----
    RuntimeWarning
        If the law does not describe the data, or a parameter is undetermined.
    """
    ruptured = 1 if ruptured is None else ruptured
    end, rate, start, flags = _columns(
        {"force": force, "loading_rate": loading_rate, "min_force": min_force, "ruptured": ruptured}
    )
    opened = _events(end, start, flags, ("force", "min_force"))
    fit = _maximum_likelihood(law, guess, RuptureForces(rate, start, end, opened))
    warn(fit.cautions)
    return fit


def effective_events(lifetime: ArrayLike, error: ArrayLike) -> Floats:
    """Judge from standard errors how many events lie behind each mean, for :func:`fit_law`.

    A dwell time's standard deviation equals its mean, so the count is about
    ``(lifetime / error) ** 2``. That is itself noisy, so the counts are drawn towards their
    average by as much as chance explains their differences, and small ones are lowered. Intervals
    then hold their level from about ten events a row. True counts are always better.

    Warns
    -----
    RuntimeWarning
        If a row has an error of 0, which then counts as one event; or if most rows have under five.
    """
    mean, sigma = _columns({"lifetime": lifetime, "error": error}, zero="error")
    known, events = sigma > 0, np.ones(mean.size)
    if not known.any():
        raise ValueError("no error is above 0; fit the lifetimes without errors or events")
    logs = 2 * np.log(mean[known] / sigma[known])
    chance = 4 / (math.exp(logs.mean()) + _SKEW)  # the variance of the logs, were all counts equal
    scatter = logs.var(ddof=1) if logs.size > 1 else 0
    counts = np.exp(logs + chance / max(scatter, chance) * (logs.mean() - logs))
    events[known] = counts**2 / (counts + _SKEW)
    reasons = [
        f"row {row} (counting from 0) has an error of 0, and counts as a single event"
        for row in np.flatnonzero(~known)
    ]
    if np.median(events) < 5:
        reasons.append("errors of so few events say little, so intervals may be too narrow")
    warn(tuple(reasons))
    return events
