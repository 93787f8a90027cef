"""Fits of an off-rate law to mean lifetimes, dwell times or rupture forces.

Each function checks its columns and hands them to ``_fit``. The checks stand at the end of the
file, and each of their errors names the row at fault.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Bools, Floats
from ..model.laws import Catch, Slip
from . import cautions, misfit, uncertainty
from .measurements import DwellTimes, Means, Measurements, Pulls, Squares, events_from_errors
from .region import LEAST_VARIANCE, Region, quantile
from .result import Fit, L, Source

Form: TypeAlias = type[L] | Callable[..., ArrayLike] | functools.partial[L]
Guess: TypeAlias = Mapping[str, float] | None

# If the signs of the forces are right, a fit without them has a cost that is lower by this many
# variances in at most 0.4% of cases.
_CLEAR_GAIN = 7
_ONE_DIRECTION = "if the sign is a direction of pull, fit each direction apart, without signs"
_MAY_BE_ZERO = {"time", "dead_time", "min_force", "ruptured"}
_MAY_BE_ONE_NUMBER = {"events", "dead_time", "min_force", "loading_rate", "speed", "ruptured"}
_TELLING_EVENTS = 5  # the error of fewer events says too little about their number
_OFF_FRAME = 0.25  # of a frame; the few digits in a file may move a time by less than this


def _fit(law: Any, guess: Guess, data: Measurements, doubts: Sequence[str] = ()) -> Fit[Any]:
    """Find the best law and its errors, judge it, and warn of what is wrong, and of ``doubts``."""
    source = Source(law, guess, data)
    region = source.region
    family, best = region.family, region.best
    chi2, dof, aic, reasons = _assess(region, data)
    scatter = (1.0, math.inf) if isinstance(data, Squares) else (region.variance, region.dof)
    force, lifetime, error = data.lifetimes()
    if error is not None:
        error = error * math.sqrt(scatter[0])

    covariance, stuck = uncertainty.log_covariance(region), uncertainty.stuck(region)
    # Least squares of the two classic laws gets the symmetric errors that such fits usually have.
    by_curvature = isinstance(data, Squares) and (law is Slip or law is Catch)
    if by_curvature:
        on_wall = (best == family.lower) | (best == family.upper)
        loose = on_wall | (covariance.diagonal() > 1)  # not known to within a factor of e
    else:
        loose = uncertainty.open_ended(region) & ~stuck
    with np.errstate(all="ignore"):
        sizes = abs(family.values(best)) * np.sqrt(covariance.diagonal())
    errors = dict(zip(family.names, np.where(loose | stuck, np.inf, sizes).tolist(), strict=True))

    def named(chosen: Bools) -> tuple[str, ...]:
        return tuple(itertools.compress(family.names, chosen))

    if data.force.min() < 0 and (reasons or region.gain_without_signs() > _CLEAR_GAIN):
        reasons.append(f"some forces are negative; {_ONE_DIRECTION}")
    reasons += [*doubts, *cautions.unmoved(named(stuck))]
    # Cautions about single parameters come last, since a prediction may leave them out.
    harmless = list(cautions.undetermined(named(loose), force, lifetime))
    if by_curvature and not loose.any():
        width = quantile(0.95, region.dof)
        symmetric = uncertainty.from_curvature(vars(family.law(best)), errors, width)
        harmless += cautions.lopsided(symmetric, uncertainty.from_profile(region, 0.95))
    cautions.give(reasons + harmless)

    fit = Fit(
        law=family.law(best),
        standard_errors=errors,
        undetermined=named(loose | stuck),
        chi2=chi2,
        dof=dof,
        aic=aic,
        log_covariance=covariance,
        force=force,
        lifetime=lifetime,
        error=error,
        cautions=(*reasons, *harmless),
        _source=None if by_curvature else source.stored(),
        _scatter=scatter,
        _harmless=len(harmless),
    )
    vars(fit)["_origin"] = source  # this fills the cached property, and saves a second search
    return fit


def _assess(region: Region, data: Measurements) -> tuple[float, int, float, list[str]]:
    """Chi-squared, its degrees of freedom, the AIC and any cautions. It may widen the region."""
    family, best = region.family, region.best
    log_rate = functools.partial(family.log_rate, best)
    if isinstance(data, Squares):
        chi2, dof = region.least, data.force.size - best.size
        reasons = cautions.of_squares(data, log_rate, chi2, dof)
        # The AIC is known up to a constant. Without errors, the scatter is one more parameter.
        rows, aic = data.force.size, chi2 + 2 * best.size
        if data.error is None:
            aic = rows * math.log(max(chi2, LEAST_VARIANCE * dof) / rows) + 2 * (best.size + 1)
        return chi2, dof, aic, list(reasons)

    if isinstance(data, Means):
        verdict = misfit.judge_means(data, log_rate, best.size)
    else:
        with np.errstate(all="ignore"):  # a law may be infinite just beyond the last rupture
            effects = family.jacobian(best, data.force, log_rate(data.force))
            verdict = misfit.judge(data, log_rate, effects)
    region.widen(verdict.dispersion, verdict.dispersion_dof)
    # The dispersion multiplies what a needless parameter gains, and so its penalty too (Takeuchi).
    aic = 2 * best.size * region.variance - 2 * data.log_likelihood(log_rate)
    return verdict.chi2, verdict.dof, aic, list(cautions.of_events(data, verdict))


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

    With ``events``, it maximises :math:`\sum_j M_j [\ln \kappa(f_j) - \kappa(f_j)\,\bar t_j]`, the
    log-likelihood of means :math:`\bar t_j` of :math:`M_j` dwell times each. That takes
    the times for exponential. Give ``error`` as well if you can: if the times scatter more, as
    those of mixed bonds do, a row then counts as fewer events, and the intervals widen to match.
    With ``error`` alone, it minimises chi2, the sum of the squared misses in units of their errors.
    With neither, it fits :math:`\ln \bar t_j` and estimates one relative error from the scatter.

    Parameters
    ----------
    law
        ``Slip``, ``Catch`` or ``Dudko``, which need no guess; or your own function
        ``law(force, a, b, ...)`` of the force and named parameters, which returns the off-rate.
        ``functools.partial`` fixes parameters, as in ``partial(Slip, off_rate=0.5)``, or
        ``partial(Dudko, shape=1 / 2)`` for Dudko's law with a cusp.
    force, lifetime
        Columns of equal length, in any order of force: arrays, lists or pandas columns. Forces
        may scatter about 0, but mostly negative ones are refused as a direction of pull.
    error
        Standard error of each mean lifetime. Alone, errors that come from the rows' own events
        bias the fit; add ``events``, or estimate them with :func:`effective_events`.
    events
        Number of dwell times behind each mean, or one number for all.
    guess
        For your own function, a first value for each parameter to be fitted, by name. Each keeps
        its sign. Guess 0 for one that may have either.

    Warns
    -----
    RuntimeWarning
        If the law does not describe the data, a parameter is undetermined, the lifetimes look
        like single events, or their errors bias the fit or show that the times are not exponential.

    Examples
    --------
    >>> force, lifetime = [2, 10, 20, 30], [0.41, 0.18, 0.07, 0.024]
    >>> fit = bl.fit_law(bl.Slip, force, lifetime, events=100)
    >>> print(f"{fit.law.off_rate:.2f}, {fit.law.force_scale:.1f}")
    1.99, 9.9
    """
    given = {"force": force, "lifetime": lifetime}
    errors = {} if error is None else {"error": error}
    if events is None:
        return _fit(law, guess, Squares(*_check_columns(given | errors)))
    columns, unused = _check_columns(given | {"events": events}), []
    try:
        columns += _check_columns(given | errors, may_be_zero="error")[2:]
    except (TypeError, ValueError) as fault:  # the counts alone still make a fit
        unused.append(f"the errors were left out, so the intervals may be too narrow: {fault}")
    return _fit(law, guess, Means(*columns), unused)


def fit_dwell_times(
    law: Form[L],
    force: ArrayLike,
    time: ArrayLike,
    *,
    ruptured: ArrayLike | None = None,
    dead_time: ArrayLike = 0,
    resolution: float | None = None,
    guess: Guess = None,
) -> Fit[L]:
    r"""Fit a law to the times for which single bonds lasted under constant forces, in any units.

    It maximises :math:`\sum [\ln \kappa(f) - \kappa(f)(t_\mathrm{dwell} - t_\mathrm{dead})]`, a sum
    over bonds. A bond that was still closed adds only the second term.

    If the times scatter more than an exponential, the result is the law for their mean,
    :math:`1/\kappa(f)`, and its intervals are widened to match.

    Parameters
    ----------
    law, guess
        As for :func:`fit_law`.
    force, time
        Columns of equal length, with one row for each bond. Forces may scatter about 0.
    ruptured
        A column that is False or 0 where the bond was still closed when the watch ended.
        By default all bonds ruptured.
    dead_time
        The shortest time that could be detected: one number, or a column.
    resolution
        The length :math:`d` of a frame, if times were counted in frames. A time of :math:`n`
        frames, from :math:`n = 1`, has the probability
        :math:`(1 - e^{-\kappa d})\, e^{-\kappa d (n - 1)}`. Give the times as :math:`n d`.

    Warns
    -----
    RuntimeWarning
        If the law does not describe the data, a parameter is undetermined, or the times are not
        exponential, pile up at the longest, or come in steps that ``resolution`` does not match.

    Examples
    --------
    >>> force = np.repeat([2.0, 10, 20], 300)
    >>> time = np.random.default_rng(1).exponential(1 / bl.Slip(2, 10)(force))
    >>> law = bl.fit_dwell_times(bl.Slip, force, time).law
    >>> print(f"{law.off_rate:.1f}, {law.force_scale:.1f}")
    2.1, 10.4
    """
    ruptured = 1 if ruptured is None else ruptured
    given = {"force": force, "time": time, "dead_time": dead_time, "ruptured": ruptured}
    f, end, start, flags = _check_columns(given)
    opened = _ruptures(end, start, flags, "time", "dead_time")
    frame = 0.0 if resolution is None else check.number("resolution", resolution)
    if frame:
        start, end = _whole_frames(start, end, opened, frame)
    return _fit(law, guess, DwellTimes(f, start, end, opened, frame))


def fit_rupture_forces(
    law: Form[L],
    force: ArrayLike,
    loading_rate: ArrayLike | None = None,
    *,
    speed: ArrayLike | None = None,
    tether: Callable[[Any], Any] | None = None,
    ruptured: ArrayLike | None = None,
    min_force: ArrayLike = 0,
    guess: Guess = None,
) -> Fit[L]:
    r"""Fit a law to the forces at which single bonds broke when pulled, in any units.

    It maximises :math:`\sum \{\ln[\kappa(F_\mathrm{rup})/r] -
    \int_{F_\mathrm{min}}^{F_\mathrm{rup}} \kappa(f)\,df / r\}`, a sum over bonds. A bond that was
    still closed adds only the integral. At a constant speed :math:`v` through a tether of stiffness
    :math:`k(f)`, the loading rate :math:`r = v\,k(f)` goes inside the integral.

    Parameters
    ----------
    law, guess
        As for :func:`fit_law`.
    force
        The rupture force of each bond, or the last force on one that stayed closed.
    loading_rate
        Force per time, if it is constant during each pull: a column, or one number for all.
    speed, tether
        In place of ``loading_rate``: the speed of each pull, or one for all; and a :class:`Tether`,
        or any function that gives the stiffness at a force. For a ``Tether``, use pN and nm.
    ruptured
        A column that is False or 0 where the bond was still closed when the ramp ended.
        By default all bonds ruptured.
    min_force
        The least rupture force that could be detected: one number, or a column.

    Warns
    -----
    RuntimeWarning
        If the law does not describe the data, a parameter is undetermined, or the forces pile up
        at the largest.

    Examples
    --------
    >>> bond = bl.Cluster([bl.Population(1, 0, bl.Slip(2, 10))])
    >>> ramp = bl.Ramp(500)
    >>> force = ramp(bl.sample_lifetimes(bond, ramp, rng=1).times)
    >>> law = bl.fit_rupture_forces(bl.Slip, force, loading_rate=500).law
    >>> print(f"{law.off_rate:.1f}, {law.force_scale:.1f}")
    1.9, 10.1
    """
    ruptured = 1 if ruptured is None else ruptured
    if (loading_rate is None) == (speed is None) or (speed is None) != (tether is None):
        raise TypeError("give either loading_rate, or both speed and tether")
    if tether is not None and (not callable(tether) or isinstance(tether, type)):
        raise TypeError(
            f"tether={tether!r} is no function of force; give Tether(contour_length, "
            "persistence_length), or for a plain spring loading_rate=speed * stiffness"
        )
    name, pace = ("loading_rate", loading_rate) if speed is None else ("speed", speed)
    given = {"force": force, name: pace, "min_force": min_force, "ruptured": ruptured}
    end, setting, start, flags = _check_columns(given)
    opened = _ruptures(end, start, flags, "force", "min_force")
    return _fit(law, guess, Pulls(setting, start, end, opened, tether))


def effective_events(lifetime: ArrayLike, error: ArrayLike) -> Floats:
    """Judge from standard errors how many events lie behind each mean, for :func:`fit_law`.

    A dwell time's standard deviation equals its mean, so the count is about
    ``(lifetime / error) ** 2``. That is itself noisy, so the counts are drawn towards their
    average by as much as chance explains their differences, and small ones are lowered. Intervals
    then hold their level from about ten exponential times a row, or a hundred of mixed bonds.
    If you know the true counts, give :func:`fit_law` those and the errors instead.

    Warns
    -----
    RuntimeWarning
        If a row has an error of 0, which then counts as one event; or if most rows have under five.

    Examples
    --------
    >>> bl.effective_events(lifetime=[0.41, 0.18], error=[0.04, 0.03]).round()
    array([95., 34.])
    """
    mean, sigma = _check_columns({"lifetime": lifetime, "error": error}, may_be_zero="error")
    known, events = sigma > 0, np.ones(mean.size)
    if not known.any():
        raise ValueError("no error is above 0; fit the lifetimes without errors or events")
    events[known] = events_from_errors(mean[known], sigma[known])
    reasons = [
        f"row {row} (counting from 0) has an error of 0, and counts as a single event"
        for row in np.flatnonzero(~known)
    ]
    if np.median(events) < _TELLING_EVENTS:
        reasons.append("errors of so few events say little, so intervals may be too narrow")
    cautions.give(reasons)
    return events


def _check_labels(given: dict[str, Any]) -> None:
    """Rows are paired by position, which cannot be meant if pandas labels say otherwise."""
    labelled = [(name, v.index) for name, v in given.items() if hasattr(v, "iloc")]
    for (first, a), (second, b) in itertools.combinations(labelled, 2):
        if not a.equals(b) and set(a) == set(b):
            raise ValueError(
                f"{first} and {second} have the same labels in different orders; pair them by "
                f"label with {second}.reindex({first}.index), or by position with .to_numpy()"
            )


def _require(good: Bools, name: str, column: Floats, remedy: str) -> None:
    """Name the first row that is not good, and count the others."""
    if not good.all():
        row, others = np.argmin(good), np.count_nonzero(~good) - 1
        more = f" and {others} more" if others else ""
        raise ValueError(
            f"{name}[{row}]={column[row]:g} in row {row} (counting from 0){more}; {remedy}"
        )


def _check_forces(force: Floats) -> None:
    """Forces may scatter about 0, but a sign that most of them share is a direction of pull."""
    _require(np.isfinite(force), "force", force, "give a finite number, or remove the row")
    excess, signed = -np.sign(force).sum(), np.count_nonzero(force)
    # Scatter stays within three standard deviations of an even split. In a small table, where
    # that excludes nothing, three negative forces to one positive are the limit.
    if excess > min(3 * math.sqrt(signed), signed / 2):
        _require(force >= 0, "force", force, f"most forces are negative; {_ONE_DIRECTION}")


def _check_columns(given: dict[str, Any], may_be_zero: str = "") -> list[Floats]:
    """Columns as arrays, each as long as the first. ``may_be_zero`` names one more that may."""
    _check_labels(given)
    columns: list[Floats] = []
    for name, values in given.items():
        if name == "ruptured" and np.asarray(check.without_unit(name, values)).dtype == bool:
            # Flags become numbers. A masked array keeps its mask, so that it can be refused.
            values = values * 1 if np.ma.isMaskedArray(values) else np.asarray(values, float)
        column = check.real_array(name, values)
        if column.ndim == 0 and name in _MAY_BE_ONE_NUMBER:
            column = np.full(columns[0].size, check.number(name, column))
        if column.ndim != 1:
            raise ValueError(f"{name} has shape {column.shape}; give one flat column of values")
        if columns and column.size != (rows := columns[0].size):
            raise ValueError(
                f"{name} has {column.size} rows and {next(iter(given))} has {rows}, so row "
                f"{min(rows, column.size)} (counting from 0) is incomplete; give columns of equal "
                "length"
            )
        if name == "force":
            _check_forces(column)
        else:
            positive = name not in _MAY_BE_ZERO and name != may_be_zero
            remedy = check.remedy(positive)
            if name == "error" and positive:
                remedy += ", fit without errors, give events=effective_events(lifetime, error)"
            good = np.isfinite(column) & (column > 0 if positive else column >= 0)
            _require(good, name, column, f"{remedy}, or remove the row")
        columns.append(column)
    return columns


def _ruptures(end: Floats, start: Floats, flags: Floats, end_name: str, start_name: str) -> Bools:
    """Check bonds that were each watched from a start to an end, and return which ruptured."""
    remedy = "give 1 or True if the bond opened, and 0 or False if it was still closed"
    _require((flags == 0) | (flags == 1), "ruptured", flags, remedy)
    remedy = f"that is below {start_name}, so lower {start_name} or remove such rows"
    _require(end >= start, end_name, end, remedy)
    if not flags.any() or not (end > start).any():
        raise ValueError(f"no bond ruptured at a {end_name} above {start_name}: too few for a fit")
    return flags == 1


def _whole_frames(
    dead_time: Floats, time: Floats, ruptured: Bools, resolution: float
) -> tuple[Floats, Floats]:
    """For each bond, the start of the first frame that could show it open, and its end in frames.

    Both are times. The end of a bond that opened is rounded to a whole frame.
    """
    counted = time / resolution
    frames = np.where(ruptured, counted.round(), counted)
    remedy = (
        f"that is no whole number of frames of resolution={resolution:g}; give the length of a "
        "frame with all its digits, in the unit of the times"
    )
    _require(abs(frames - counted) < _OFF_FRAME, "time", time, remedy)
    remedy = "a bond that opened in its first frame counts as one frame, so add one to all times"
    _require((frames > 0) | ~ruptured, "time", time, remedy)
    # A dead time with few digits may lie above the frame that it means, by a twentieth of a frame.
    first = np.ceil(dead_time / resolution - _OFF_FRAME / 5).clip(min=1)
    first = np.where(ruptured, np.minimum(first, frames), first)
    if not (frames > first).any():
        raise ValueError("no bond outlasted its first frame: too few for a fit; use shorter frames")
    return (first - 1) * resolution, frames * resolution
