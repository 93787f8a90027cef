"""Reasons to distrust a fit or a prediction, each as a sentence that says what to do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import Floats
from .._work import warn
from ..model.laws import Law
from .measurements import DwellTimes, Events, LogRate, Means, Pulls, Squares, Tally, Tether
from .misfit import FALSE_ALARMS, Verdict, is_chance
from .uncertainty import Evaluate, Intervals

# The log of a mean has the variance 1.64 for one event, 0.39 for three and 0.22 for five.
_FEW_EVENTS = 0.3
_EXACT_DATA = 1e-8  # residuals with less variance than this are the rounding of computed data
_LOPSIDED = 2  # a symmetric interval misleads if an end is this factor from that of the profile
_NO_TIME = np.finfo(float).tiny  # stands in for a mean lifetime of 0, which coarse times can give
_LEAST_PULL = 1.0  # in pN; if no bond held more, the forces are likely to be in another unit
_MEASURED = 4  # so many ruptures fix an off-rate to within a factor of e, at the level of 95%
# A rupture outside the measured range by this share of the largest force does not extend it.
_ALONE = 0.1
_CLIFF = 100  # a fit that rises by this factor over the last ruptures has made a cliff of them
_NEAR_EDGE = 0.01  # of the largest force; so close to a measured force, a law counts as measured
_BLEND = 0.2  # of the largest force; a changed law takes so much more force to reach its change
_MATTERS = 0.05  # a relative change in a prediction that is worth a caution


def give(reasons: list[str]) -> None:
    """One warning for all reasons, if there are any."""
    if reasons:
        warn(". Also, ".join(reasons))


def as_lines(reasons: tuple[str, ...]) -> list[str]:
    """The reasons, as they stand under a printed result."""
    return [f"  Caution: {reason}." for reason in reasons]


def _law_fails(evidence: str) -> str:
    advice = "look at the fit's plot, and try another law"
    return f"the law does not describe the data ({evidence}), so distrust its intervals; {advice}"


def of_events(data: Events | Means, verdict: Verdict) -> Iterator[str]:
    """What the tests of ``misfit`` found, and what follows from it."""
    chi2 = f"chi2 = {verdict.chi2:.4g} on {verdict.dof} dof"
    if verdict.pile:
        where = "longest time, as at the end of a watch, which biases the fit"
        if isinstance(data, Pulls):
            where = "largest force, as at a ramp's end or a Dudko max_force, which biases the fit"
        yield f"{verdict.pile} bonds share the {where}; mark them as still closed with ruptured="
    if isinstance(data, Pulls):
        if isinstance(data.tether, Tether) and data.end.max() < _LEAST_PULL:
            yield f"the largest force is {data.end.max():.2g}, but a Tether needs pN and nm/s"
        if not (verdict.follows_law and verdict.right_shape):
            text = _law_fails("the forces are spread otherwise" if verdict.follows_law else chi2)
            text += ". If weak ruptures go unseen, give the least that can be seen as min_force="
            if data.tether is None:
                text += ". If the loading rate rose during each pull, give speed= and tether="
            yield text + ". Two peaks can mean two kinds of bond"
    elif isinstance(data, DwellTimes) and (step := verdict.coarse_step):
        text = "too coarse to be taken as exact, so this law is biased; give the length of a frame"
        if data.resolution:
            text = (
                f"or {step / data.resolution:.0f} frames; if they are whole numbers that count "
                "frames, multiply them by the length of a frame, and otherwise give that step"
            )
        yield f"the times come in steps of about {step:.2g}, {text} as resolution="
    elif not verdict.pile:  # after a pile or coarse steps, these tests would blame the law unfairly
        if not verdict.follows_law:
            yield _law_fails(chi2 if verdict.right_shape else f"not even their mean: {chi2}")
        if not verdict.right_shape:
            yield _not_exponential(data, verdict)


def _not_exponential(data: Events | Means, verdict: Verdict) -> str:
    text = "the dwell times are not exponential"
    if verdict.follows_law and verdict.dof:
        text += ", though their mean follows the law"
    if isinstance(data, Events) and verdict.dispersion == 1:
        return f"{text}: they scatter less; if short events are missed, give dead_time="
    return (
        f"{text}: they scatter more, so the intervals were widened. Any dead time, long frames or "
        "bonds still closed bias even the mean. The times cannot tell whether each bond has "
        "several states, or there are several kinds of bond. With states, the mean gives a "
        "cluster's critical force, but its lifetime can be far off. With kinds, both can be far "
        "off: each kind is a Population, and needs its own law"
    )


def unmoved(names: tuple[str, ...]) -> Iterator[str]:
    if names:
        yield (
            f"the search could not move {', '.join(names)}, which changes the law in steps, "
            "so the other parameters may be off too; write each step as a smooth one"
        )


def lopsided(symmetric: Intervals, profile: Intervals) -> Iterator[str]:
    """Intervals from the curvature that are far from those of the profile likelihood."""
    texts = [
        f"{name} from {profile[name][0]:.3g} to {profile[name][1]:.3g}"
        for name, ends in symmetric.items()
        if any(not 1 / _LOPSIDED <= ratio <= _LOPSIDED for ratio in np.divide(profile[name], ends))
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


def of_squares(data: Squares, log_rate: LogRate, chi2: float, dof: int) -> Iterator[str]:
    """What can go wrong when the number of events behind each mean is not known."""
    if data.error is not None:
        if not is_chance(chi2, dof):
            yield _law_fails(f"chi2 = {chi2:.4g} on {dof} dof")
        # Weights from a mean's own error lower it by the share 2 / n, however many rows there are.
        events = data.openings
        if (bias := 2 * events.size / events.sum()) > 1 / math.sqrt(events.sum()):
            yield (
                "if each error comes from the scatter of that row's own events, low means weigh "
                f"too much and the off-rate is about {bias:.0%} too high; give events=, from "
                "effective_events(lifetime, error) if you have no counts"
            )
        return
    # Sort by force. Rows at one force are shuffled, as the user may have sorted them by lifetime.
    shuffled = np.random.default_rng(0).permutation(data.force.size)
    order = shuffled[np.argsort(data.force[shuffled], kind="stable")]
    residuals = (np.log(data.lifetime) + log_rate(data.force))[order]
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
        yield _law_fails("they stray from it in runs")


class _Changed:
    """A law that is changed beyond the force ``edge``, where nothing was measured.

    Either its off-rate doubles there, or, if ``gentle``, it hardly rises any more. ``reach`` is the
    largest measured force, with a minus sign if "beyond" means below.

    The changes rest on the off-rate at the edge, since a fitted law may be so high or so low out
    there that a mere factor would make no difference.
    """

    def __init__(self, law: Law, edge: float, reach: float, gentle: bool) -> None:
        self._law, self._edge, self._reach = law, edge, reach
        self._last_rate, self._gentle = law(edge), gentle
        self.was_called = False

    def __call__(self, force: ArrayLike) -> Any:
        self.was_called = True
        rate, beyond = self._law(force), (np.asarray(force) - self._edge) / self._reach
        if self._gentle:  # it must still rise, or no cluster would have a critical force
            gentle = np.minimum(rate, self._last_rate * np.exp(beyond))
            return np.where(beyond > _NEAR_EDGE, gentle, rate)
        u = np.clip(beyond / _BLEND, 0, 1)
        smooth_step = u**3 * (10 - 15 * u + 6 * u**2)  # from 0 to 1, with no kink at either end
        return rate + np.where(u > 0, smooth_step * np.maximum(rate, self._last_rate), 0)

    def __getattr__(self, name: str) -> Any:
        """The user's function may read the law's parameters as well."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._law, name)


def _notices(evaluate: Evaluate, changed: _Changed, value: Floats) -> bool:
    try:
        return not np.allclose(evaluate(changed), value, rtol=_MATTERS, atol=0)
    except Exception:  # either the change defeats a solver, or the function needs a built-in law
        return changed.was_called


def _measured_range(data: Tally | Squares, law: Law) -> tuple[float, float]:
    """The least and greatest force near which enough bonds opened to fix the off-rate.

    A bond that stayed closed sets only a bound, and a stray event hardly that.
    """
    order = np.argsort(data.force)
    force, events = data.force[order], data.openings[order]
    # Count inwards from both ends, and then take in the ruptures that lie close to those.
    low = force[np.cumsum(events) >= _MEASURED].min(initial=force[-1])
    high = force[np.cumsum(events[::-1])[::-1] >= _MEASURED].max(initial=force[0])
    gap, opened = _ALONE * abs(force).max(), force[events > 0]
    low = opened[opened >= low - gap].min(initial=low)
    if law(opened[-1]) > _CLIFF * law(high):  # the cliff's foot, too, rests on those few events
        return low, high - gap
    return low, opened[opened <= high + gap].max(initial=high)


def unmeasured(evaluate: Evaluate, law: Law, value: Floats, data: Tally | Squares) -> Iterator[str]:
    """Change the law only where nothing was measured, and see whether the prediction notices."""
    (low, high), top = _measured_range(data, law), data.force.max()
    for edge, reach, verb, side in (low, -top, "begin", "below"), (high, top, "end", "above"):
        changes = (_Changed(law, edge, reach, gentle) for gentle in (False, True))
        can_be_passed = top > 0 and (edge > 0 or side == "above")  # no cluster pushes on its bonds
        if can_be_passed and any(_notices(evaluate, changed, value) for changed in changes):
            yield (
                f"in effect, the data {verb} at a force of {edge:.3g}, and the prediction rests on "
                f"forces {side} that; there only the law's form is assumed"
            )
