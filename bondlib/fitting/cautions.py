"""Reasons to distrust a fit or a prediction, each as a sentence that says what to do."""

import math
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import Floats
from .._work import warn
from ..model.laws import Law
from .measurements import DwellTimes, Events, Pulls, Squares
from .misfit import FALSE_ALARMS, Verdict, is_chance
from .tether import Tether

_MISFIT = "the law does not describe the data"
# The log of a mean has the variance 1.64 for one event, 0.39 for three and 0.22 for five.
_FEW_EVENTS = 0.3
_EXACT_DATA = 1e-8  # residuals with less variance than this are the rounding of computed data
_LOPSIDED = 2  # two ends of an interval that differ by more than this factor tell different stories
_NO_TIME = np.finfo(float).tiny  # stands in for a mean lifetime of 0, which coarse times can give
_LEAST_PULL = 1.0  # in pN; if no bond held more, the forces are likely to be in another unit
_MANY_FIRST = 0.1  # with this share of times in their first frame, the short ones are not resolved
_NEAR_EDGE = 0.01  # of the largest force; so close to a measured force, a law counts as measured
_MATTERS = 0.05  # a relative change in a prediction that is worth a caution


def give(reasons: list[str]) -> None:
    """One warning for all reasons, if there are any."""
    if reasons:
        warn(". Also, ".join(reasons))


def as_lines(reasons: tuple[str, ...]) -> list[str]:
    """The reasons, as they stand under a printed result."""
    return [textwrap.indent(textwrap.fill(f"Caution: {reason}.", 76), "  ") for reason in reasons]


def _law_fails(evidence: str, subject: str = _MISFIT) -> str:
    return (
        f"{subject} ({evidence}), so its intervals mean little; "
        "look at the fit's plot, and try another law"
    )


def misfit(chi2: float, dof: int) -> Iterator[str]:
    """A chi-squared that chance does not explain."""
    if not is_chance(chi2, dof):
        yield _law_fails(f"chi2 = {chi2:.4g} on {dof} dof")


def of_events(data: Events, verdict: Verdict) -> Iterator[str]:
    """What the tests on single events found, and what follows from it."""
    chi2 = f"chi2 = {verdict.chi2:.4g} on {verdict.dof} dof"
    if verdict.coarse_step:  # that biases the law, so the other tests would blame it unfairly
        yield (
            f"the times come in steps of about {verdict.coarse_step:.2g}, too coarse to be taken "
            "as exact, so this law is biased; give the length of a frame as resolution="
        )
    elif isinstance(data, Pulls):
        if isinstance(data.tether, Tether) and data.end.max() < _LEAST_PULL:
            yield f"the largest force is {data.end.max():.2g}, but a Tether needs pN and nm/s"
        if not (verdict.follows_law and verdict.right_shape):
            text = _law_fails("the forces are spread otherwise" if verdict.follows_law else chi2)
            text += ". Two peaks can mean two kinds of bond, two bound states, or double bonds"
            if data.tether is None:
                text += ". If the loading rate rose during each pull, give speed= and tether="
            yield text
    elif isinstance(data, DwellTimes) and not verdict.right_shape:
        if not verdict.follows_law:
            yield _law_fails(chi2, f"{_MISFIT}, not even their mean lifetime")
        yield _not_exponential(data, verdict)
    elif not verdict.follows_law:
        yield _law_fails(chi2)


def _not_exponential(data: DwellTimes, verdict: Verdict) -> str:
    text = "the dwell times are not exponential"
    if verdict.follows_law:
        untested = "too few forces test the law for their mean"
        text += ", though their mean follows the law" if verdict.dof else f", and {untested}"
    if verdict.dispersion > 1:
        text += (
            f": they scatter {math.sqrt(verdict.dispersion):.2g} times as widely, as bonds with "
            "several states or of several kinds do, and the intervals allow for that"
        )
    else:
        text += (
            ": they scatter less, as when short events are missed (give dead_time=) or a bond "
            "opens in several steps"
        )
    text += (
        ". A steady curve and its critical force need only the mean, but a cluster's lifetime "
        "can be far off"
    )
    if data.start.any():
        side = "long" if verdict.dispersion > 1 else "short"
        text += f". The dead time biases the mean of such times, and makes it too {side}"
    if np.mean(data.end - data.start < 1.5 * data.resolution) > _MANY_FIRST:
        text += ". The frames are too long for the short times, which biases the mean as well"
    if not data.ruptured.all():
        side = "short" if verdict.dispersion > 1 else "long"
        text += f". Censoring (bonds still closed) biases the mean, and makes it too {side}"
    return text


def unmoved(names: tuple[str, ...]) -> Iterator[str]:
    if names:
        yield (
            f"the search could not move {', '.join(names)}, which changes the law in steps, "
            "so the other parameters may be off too; write each step as a smooth one, or compare "
            "the AIC for several guesses"
        )


def lopsided(
    symmetric: dict[str, tuple[float, float]], profile: dict[str, tuple[float, float]]
) -> Iterator[str]:
    """Intervals from the curvature that are far from those of the profile likelihood."""
    texts = [
        f"{name} from {profile[name][0]:.3g} to {profile[name][1]:.3g}"
        for name, ends in symmetric.items()
        if np.abs(np.log(np.divide(profile[name], ends).clip(1e-9))).max() > math.log(_LOPSIDED)
    ]
    if texts:
        yield (
            f"the data allow {' and '.join(texts)}, which the symmetric errors and intervals of "
            "this fit do not show; trust predict, which follows the data"
        )


def undetermined(names: tuple[str, ...], force: Floats, lifetime: Floats) -> Iterator[str]:
    """Parameters that the data leave open, with the likeliest reason."""
    if names:
        advice = "measure more precisely, or over a wider range of forces"
        if "catch_rate" in names and all(name.startswith("catch") for name in names):
            advice = "they show no clear catch pathway, so compare with a Slip fit"
        elif "force_scale" in names and (force - force.mean()) @ np.log(lifetime + _NO_TIME) >= 0:
            advice = "the lifetimes do not clearly fall with force, as slipping would make them"
        yield f"the data do not determine {', '.join(names)}; {advice}"


def of_squares(data: Squares, law: Law, chi2: float, dof: int) -> Iterator[str]:
    """What can go wrong when the number of events behind each mean is not known."""
    if data.error is not None:
        yield from misfit(chi2, dof)
        # Weights from a mean's own error lower it by the share 2 / n, however many rows there are.
        events = (data.lifetime / data.error) ** 2
        if (bias := 2 * events.size / events.sum()) > 1 / math.sqrt(events.sum()):
            yield (
                "if each error comes from the scatter of that row's own events, low means weigh "
                f"too much and the off-rate is about {bias:.0%} too high; give events= instead of "
                "error, from effective_events(lifetime, error) if you have no counts"
            )
        return
    # Sort by force. Rows at one force are shuffled, as the user may have sorted them by lifetime.
    shuffled = np.random.default_rng(0).permutation(data.force.size)
    order = shuffled[np.argsort(data.force[shuffled], kind="stable")]
    residuals = np.log(data.lifetime * np.array([law(f) for f in data.force]))[order]
    # Differences between neighbours show the noise alone, whatever trend the law has missed. If
    # they are much smaller than the residuals, there is such a trend (von Neumann's test).
    noise, variance = np.mean(np.diff(residuals) ** 2) / 2, chi2 / dof
    has_trend = noise < (1 + ndtri(FALSE_ALARMS) / math.sqrt(dof)) * variance
    if min(noise, variance) > _FEW_EVENTS:
        yield (
            f"the lifetimes scatter by a factor of {math.exp(math.sqrt(variance)):.2g}, as "
            "single events do; if they are single events, this off-rate is up to 1.8 times too "
            "high, so use fit_dwell_times; if they are means of a few, give events="
        )
    elif variance > _FEW_EVENTS or (variance > _EXACT_DATA and has_trend):
        yield f"{_MISFIT}, which stray from it in runs; look at the fit's plot, and try another law"


class _Changed:
    """A law that is changed beyond the force ``edge``, where nothing was measured.

    ``reach`` is the largest measured force, with a minus sign if "beyond" means below.
    ``last_rate`` is the measured off-rate nearest to the edge. The changes rest on it, since a
    fitted law may be so high or so low out there that a mere factor would make no difference.
    """

    def __init__(self, law: Law, edge: float, reach: float, last_rate: float, gentle: bool) -> None:
        self._law, self._edge, self._reach = law, edge, reach
        self._last_rate, self._gentle = last_rate, gentle
        self.was_called = False

    def __call__(self, force: ArrayLike) -> Any:
        self.was_called = True
        rate, beyond = self._law(force), (np.asarray(force) - self._edge) / self._reach
        if self._gentle:  # it must still rise, or no cluster would have a critical force
            gentle = np.minimum(rate, self._last_rate * np.exp(beyond))
            return np.where(beyond > _NEAR_EDGE, gentle, rate)
        u = np.clip(5 * beyond, 0, 1)
        smooth_step = u**3 * (10 - 15 * u + 6 * u**2)  # from 0 to 1, with no kink at either end
        return rate + np.where(u > 0, smooth_step * np.maximum(rate, self._last_rate), 0)

    def __getattr__(self, name: str) -> Any:
        """The user's function may read the law's parameters as well."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._law, name)


def _notices(evaluate: Callable[[Any], Floats], changed: _Changed, value: Floats) -> bool:
    try:
        return not np.allclose(evaluate(changed), value, rtol=_MATTERS, atol=0)
    except Exception:  # either the change defeats a solver, or the function needs a built-in law
        return changed.was_called


def extrapolation(
    evaluate: Callable[[Any], Floats], law: Law, value: Floats, forces: Floats, times: Floats
) -> Iterator[str]:
    """Change the law only where nothing was measured, and see whether the prediction notices.

    ``times`` are the measured mean lifetimes nearest to the least force and to the greatest.
    """
    low, high, rates = forces.min(), forces.max(), 1 / (times + _NO_TIME)
    sides = (low, -high, rates[0], "begin", "below"), (high, high, rates[1], "end", "above")
    for edge, reach, rate, verb, side in sides:
        changes = (_Changed(law, edge, reach, rate, gentle) for gentle in (False, True))
        if reach and edge and any(_notices(evaluate, changed, value) for changed in changes):
            yield (
                f"the data {verb} at a force of {edge:.3g}, and the prediction rests on forces "
                f"{side} that, which were not measured; there only the law's form is assumed"
            )
