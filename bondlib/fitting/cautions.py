"""Reasons to distrust a fit or a prediction, each as a sentence that says what to do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri

from .._checks import Floats
from .._work.warning import warn
from ..model.laws import Law
from .measurements import Squares

_MISFIT = "the law does not describe the data"
_FALSE_ALARMS = 1e-3  # each test may call this share of sound fits a misfit
# The log of a mean has the variance 1.64 for one event, 0.39 for three and 0.22 for five.
_FEW_EVENTS = 0.3
_EXACT_DATA = 1e-8  # residuals with less variance than this are the rounding of computed data
_MATTERS = 0.05  # a relative change in a prediction that is worth a caution


def give(reasons: list[str]) -> None:
    """One warning for all reasons, if there are any."""
    if reasons:
        warn(". Also, ".join(reasons))


def misfit(chi2: float, dof: int) -> Iterator[str]:
    """A chi-squared that chance does not explain."""
    if dof > 0 and chdtrc(dof, chi2) < _FALSE_ALARMS:
        yield (
            f"{_MISFIT} (chi2 = {chi2:.4g} on {dof} dof), so its intervals mean little; "
            "look at the fit's plot, and try another law"
        )


def undetermined(names: tuple[str, ...], force: Floats, lifetime: Floats) -> Iterator[str]:
    """Parameters that the data leave open, with the likeliest reason."""
    if names:
        advice = "measure more precisely, or over a wider range of forces"
        if all(name.startswith("catch") for name in names):
            advice = "they show no clear catch pathway, so compare with a Slip fit"
        elif "force_scale" in names and (force - force.mean()) @ np.log(lifetime) >= 0:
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
    has_trend = noise < (1 + ndtri(_FALSE_ALARMS) / math.sqrt(dof)) * variance
    if min(noise, variance) > _FEW_EVENTS:
        yield (
            f"the lifetimes scatter by a factor of {math.exp(math.sqrt(variance)):.2g}, as "
            "single events do; if they are single events, this off-rate is up to 1.8 times too "
            "high, so use fit_dwell_times; if they are means of a few, give events="
        )
    elif variance > _FEW_EVENTS or (variance > _EXACT_DATA and has_trend):
        yield f"{_MISFIT}, which stray from it in runs; look at the fit's plot, and try another law"


@dataclass(frozen=True)
class _Doubled:
    """A law whose off-rate doubles smoothly between ``edge`` and ``edge + width``."""

    law: Law
    edge: float
    width: float

    def __call__(self, force: ArrayLike) -> Floats:
        u = np.clip((np.asarray(force) - self.edge) / self.width, 0, 1)
        smooth_step = u**3 * (10 - 15 * u + 6 * u**2)  # from 0 to 1, with no kink at either end
        return self.law(force) * (1 + smooth_step)


def extrapolation(
    evaluate: Callable[[Any], Floats], law: Law, value: Floats, forces: Floats
) -> Iterator[str]:
    """Change the law only where nothing was measured, and see whether the prediction notices."""
    width = forces.max() / 5
    for edge, step, words in (forces.min(), -width, "begin"), (forces.max(), width, "end"):
        try:
            changed = evaluate(_Doubled(law, edge, step)) if edge else value
        except (AttributeError, TypeError):  # it reads the law's parameters, not its off-rates
            return
        if not np.allclose(changed, value, rtol=_MATTERS, atol=0):
            yield (
                f"the data {words} at a force of {edge:.3g}, and the prediction rests on forces "
                f"{'above' if step > 0 else 'below'} that, where only the law's form is assumed"
            )
