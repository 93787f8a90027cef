"""Whether a law describes single events, or means of known numbers of them.

A bond's *hazard* is minus the logarithm of its chance to last as long as it did. Under the right
law, every bond opens at the rate 1 on a clock that shows its own hazard, whatever the experiment.
So all tests of single events work on that clock: by counts, and by Anderson and Darling's test.

Dwell times that are found to scatter more than an exponential get the law for their mean. Their
log-likelihood is divided by the *dispersion*, the mean of (k t - 1)^2. A few long times decide
that, so intervals then use Student's quantile. Means with errors and counts are always treated so.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc, ndtri

from .._checks import Bools, Floats, Ints
from .measurements import DwellTimes, Events, LogRate, Means, deviance, groups

FALSE_ALARMS = 1e-3  # the share of sound fits that all tests together may call a misfit
# Once a misfit is certain, a chance below this shows the shape to have a part in it.
_SUSPECT = 0.01
_GRID = 40  # points at which the distribution of Anderson and Darling's statistic is worked out
_NO_EFFECT = 1e-3  # a direction in which the parameters move the law this much less does not count
_TIED = 1e-3  # ends within this share of the last one are ties, as a clock's jitter leaves them
_STAMP_DIGITS = 10  # differences of time stamps agree only to so many digits
_FEW_VALUES = 3  # so few distinct values may as well be sharp peaks as the result of rounding
_ROUNDED_ERRORS = 1.5  # errors that are printed with one digit can feign a dispersion up to this


@dataclass(frozen=True)
class Verdict:
    """What the tests found.

    ``dispersion`` is the variance of dwell times over that of an exponential with their mean. It is
    1 unless they clearly scatter more, and it is known to ``dispersion_dof`` degrees of freedom.
    """

    chi2: float
    dof: int
    follows_law: bool  # for dwell times, whether their mean does
    right_shape: bool  # of the distribution; for dwell times, whether they are exponential
    dispersion: float = 1.0
    dispersion_dof: float = math.inf
    coarse_step: float = 0.0  # between dwell times, if it belies their frames or biases the fit
    pile: int = 0  # how many ruptures share the last end, if chance does not explain it


def is_chance(chi2: float, dof: int, tests: int = 1) -> bool:
    """Whether chance explains a chi-squared, which is one of so many tests."""
    return dof <= 0 or chdtrc(dof, chi2) >= FALSE_ALARMS / tests


def _distinct_ends(data: Events) -> tuple[Floats, Ints, Ints]:
    """The ends at which bonds ruptured, each rupture's index among those, and their counts."""
    top = data.end.max()
    ends = top * np.round(data.end[data.ruptured] / top, _STAMP_DIGITS)
    return np.unique(ends, return_inverse=True, return_counts=True)


def _rounding(data: Events) -> Floats:
    """The step to which each end was rounded. It shows where ruptures share a value."""
    steps = np.zeros(data.end.size)
    values, index, counts = _distinct_ends(data)
    if counts.max() > 1 and values.size > _FEW_VALUES:
        gaps = np.pad(np.diff(values), 1, constant_values=math.inf)
        # With a fixed number of significant digits, the step grows with the value.
        nearest = np.where(counts > 1, np.minimum(gaps[:-1], gaps[1:]), gaps.min())
        # A gap that is large beside the scatter of all values is no step of rounding.
        steps[data.ruptured] = np.minimum(nearest, values.std())[index]
    return steps


def _unrounded_hazards(data: Events, log_rate: LogRate) -> Floats:
    """A rounded or counted end stands for a range. We draw a point in it, as the law would."""
    if isinstance(data, DwellTimes) and data.resolution:
        ends = [data.end - data.resolution * data.ruptured, data.end]
    else:
        half = _rounding(data) / 2
        ends = [np.maximum(data.end - half, data.start), data.end + half]
    low, high = data.hazard(log_rate, np.array(ends))
    # The draws go to the rows in a sorted order, so that the order in a file hardly matters.
    uniform, order = np.empty(low.size), np.lexsort([data.end, data.setting])
    uniform[order] = np.random.default_rng(0).random(low.size)
    return low - np.log1p(uniform * np.expm1(low - high))


def _in_cells(data: Events, hazard: Floats, fitted: int) -> tuple[float, int]:
    """Chi-squared and its degrees of freedom, for ruptures counted by setting and early to late."""
    # With this many groups of each kind, both the cells and their counts grow with the data.
    side = max(1, round(data.ruptured.sum() ** 0.25))
    group, seen, expected = groups(data.setting, side), [], []
    for i in range(group.max() + 1):
        clock = hazard[group == i]
        opened = clock[data.ruptured[group == i]]
        if opened.size:
            cuts = np.quantile(opened, np.arange(1, side) / side, method="lower")
            edges = [-math.inf, *np.unique(cuts[cuts < opened.max()]), math.inf]
            for low, high in itertools.pairwise(edges):
                seen.append(np.count_nonzero((low < opened) & (opened <= high)))
                expected.append(np.sum(np.clip(clock, low, high) - max(low, 0)))
    return deviance(np.array(seen), np.array(expected)), max(len(seen) - fitted, 0)


def _shares_of_clock(hazard: Floats, ruptured: Bools) -> Floats:
    """The clock time that all bonds have run up to each rupture, as a share of that up to the last.

    If bonds open at any one constant rate, these shares are uniform, with or without censoring.
    """
    order = np.argsort(hazard)
    still_closed = np.arange(hazard.size, 0, -1)
    total = np.cumsum(still_closed * np.diff(hazard[order], prepend=0))[ruptured[order]]
    return total[:-1] / total[-1] if total.size and total[-1] else np.empty(0)


def _uniform_chance(shares: Floats, effects: Floats) -> float:
    """The chance that uniform shares look as uneven as these, by Anderson and Darling's test.

    ``effects`` says how each fitted parameter moves ln k at each rupture, early to late,
    ``[parameter, rupture]``. A fit takes up the part of the noise that looks like those, and so
    leaves the statistic smaller than its tables say.
    """
    count = shares.size
    if count < len(effects) + 3:  # the fit has left too little to test
        return 1.0
    # A tie at either end would make the statistic infinite. So clip it to a value that chance
    # reaches as seldom as we allow a false alarm.
    shares = np.sort(shares).clip(FALSE_ALARMS / count, 1 - FALSE_ALARMS / count)
    logs = np.log(shares) + np.log1p(-shares[::-1])
    statistic = -count - np.mean(np.arange(1, 2 * count, 2) * logs)

    # The statistic is the weighted square of a random walk, less what the fit has taken up.
    ruptures = effects.shape[1]
    fitted = orth(np.vstack([np.ones(ruptures), effects]).T, _NO_EFFECT)
    at = np.unique(np.linspace(0, ruptures, _GRID + 2)[1:-1].round().clip(1, ruptures - 1))
    taken, u = np.cumsum(fitted, axis=0)[at.astype(int) - 1] / math.sqrt(ruptures), at / ruptures
    covariance = np.minimum.outer(u, u) - taken @ taken.T
    weights = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(u - u**2, u - u**2))) / u.size
    # That is a weighted sum of chi-squareds. Pearson's approximation matches three of its moments.
    mean, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    dof = second**3 / third**2
    return chdtrc(dof, max(dof + (statistic - mean) * math.sqrt(dof / second), 0))


def _looks_rounded(data: DwellTimes, step: float, per_step: Floats) -> bool:
    """Whether times were rounded to the nearest step, rather than counted in whole frames.

    The two differ in how many times equal the start. ``per_step`` is each bond's hazard in a step.
    """
    at_start = np.sum(data.end < data.start + step / 2)
    if not at_start:
        return False
    if_rounded = deviance(at_start, -np.expm1(-per_step / 2).sum())
    if_frames = deviance(at_start, np.sum(per_step / (1 + per_step)))
    # Without a dead time, counted frames never equal the start. With one they can, so rounding must
    # then also fit better than frames do.
    return is_chance(if_rounded, 1) and (not data.start.any() or if_rounded < if_frames)


def _coarse_step(data: DwellTimes, log_rate: LogRate) -> float:
    """The step between dwell times, if it belies their frames or biases the fit; or else 0."""
    times, _, counts = _distinct_ends(data)
    if data.resolution:
        # By chance, each distinct count of frames has a given divisor d one time in d at most.
        divisor = int(np.gcd.reduce(np.rint(times / data.resolution).astype(int)))
        if float(divisor) ** (1 - times.size) < FALSE_ALARMS:
            return divisor * data.resolution
    step = np.diff(times).min(initial=math.inf)
    # It takes ties to show a step, and a step of under two frames is only the frame itself.
    if counts.max() == 1 or not 1.5 * data.resolution < step < math.inf:
        return 0.0
    # Whole frames put each hazard half a step off, while rounding errs only in second order.
    per_step = np.exp(log_rate(data.force)) * step
    bias = per_step**2 / 24 if _looks_rounded(data, step, per_step) else per_step / 2
    return step if np.linalg.norm(bias) > 1 else 0.0  # that is about one standard error of the fit


def _pile(data: Events, log_rate: LogRate) -> int:
    """The ruptures at the very last end, if the law can hardly put so many in one step."""
    top = data.end.max()
    last = data.end >= (1 - _TIED) * top
    if not data.ruptured[last].all():  # then the end of the watch is marked
        return 0
    # Ties elsewhere show rounding, whose step can grow with the value. It is then at most the gap
    # below the last end. Without such ties, the least gap among the later ends bounds it.
    ends, _, counts = _distinct_ends(data)
    gaps = np.diff(ends[(top / 2 < ends) & (ends < (1 - _TIED) * top)], prepend=0, append=top)
    step = max(gaps[-1] if np.sum(counts > 1) > 1 else gaps.min(), np.ptp(data.end[last]))
    before, after = data.rows(last).hazard(log_rate, np.array([[top - step], [top]]))
    # One bond must be the last. Each of the others opens in the same step with this chance.
    chances = np.sort(-np.expm1(before - after))[1:]
    return int(last.sum()) if chances.prod() < FALSE_ALARMS else 0


def _mean_misfit(data: Events, hazard: Floats, fitted: int, dispersion: float) -> tuple[float, int]:
    """As ``_in_cells``, by force alone. Times that scatter more count as fewer events."""
    group = groups(data.force, data.bins)
    seen, expected = (np.bincount(group, w) / dispersion for w in (data.ruptured, hazard))
    return deviance(seen[seen > 0], expected[seen > 0]), max(int(np.sum(seen > 0)) - fitted, 0)


def _exponential_chance(data: Events, hazard: Floats) -> float:
    """The chance that exponential times look like these, whether or not the law is right.

    In a narrow group of forces, a wrong law scales all hazards alike. That leaves the shares of the
    clock as they are.
    """
    group = groups(data.force, round(math.sqrt(data.ruptured.sum())))
    members = (group == i for i in np.unique(group))
    shares = np.concatenate([_shares_of_clock(hazard[m], data.ruptured[m]) for m in members])
    return _uniform_chance(shares, effects=np.empty((0, shares.size + 1)))


def _dispersion(ruptured: Bools, hazard: Floats, fitted: int) -> tuple[float, float]:
    """The mean of (k t - 1)^2 but at least 1, and its degrees of freedom."""
    squares = (ruptured - hazard) ** 2
    if squares.sum() <= ruptured.sum():
        return 1.0, math.inf
    # A few long times make up most of the squares. Satterthwaite's rule counts how many.
    dof = 2 * squares.sum() ** 2 / (squares.size * squares.var())
    return float(squares.sum() / (ruptured.sum() - fitted)), float(dof)


def _judge_times(data: Events, hazard: Floats, fitted: int, cells: tuple[float, int]) -> Verdict:
    """Three tests: of the counts in ``cells``, of the mean at each force, and of the shape."""
    mean, chance = _mean_misfit(data, hazard, fitted, 1), _exponential_chance(data, hazard)
    if is_chance(*cells, tests=3) and is_chance(*mean, tests=3) and chance >= FALSE_ALARMS / 3:
        return Verdict(*cells, follows_law=True, right_shape=True)
    if chance >= _SUSPECT:
        failed = mean if is_chance(*cells, tests=3) else cells
        return Verdict(*failed, follows_law=False, right_shape=True)
    dispersion, dof = _dispersion(data.ruptured, hazard, fitted)
    mean = _mean_misfit(data, hazard, fitted, dispersion)
    return Verdict(*mean, is_chance(*mean), False, dispersion, dof)


def judge(data: Events, log_rate: LogRate, effects: Floats) -> Verdict:
    """``effects`` holds the derivatives of ln k by the parameters, ``[parameter, row]``."""
    fitted, hazard = len(effects), _unrounded_hazards(data, log_rate)
    cells, pile = _in_cells(data, hazard, fitted), _pile(data, log_rate)
    if isinstance(data, DwellTimes):
        verdict = _judge_times(data, hazard, fitted, cells)
        return replace(verdict, coarse_step=_coarse_step(data, log_rate), pile=pile)
    early_to_late = np.flatnonzero(data.ruptured)[np.argsort(hazard[data.ruptured])]
    chance = _uniform_chance(_shares_of_clock(hazard, data.ruptured), effects[:, early_to_late])
    return Verdict(*cells, is_chance(*cells, tests=2), chance >= FALSE_ALARMS / 2, pile=pile)


def judge_means(data: Means, log_rate: LogRate, fitted: int) -> Verdict:
    """Errors beside the counts tell how widely the times scatter, and so test their shape."""
    n, worth, rate = data.events, data.openings, np.exp(log_rate(data.force))
    exponential, dispersion, dispersion_dof = True, 1.0, math.inf
    if data.error is not None:
        # The sum of (k t - 1)^2 over a row's times follows from their mean and its error. A row
        # that counts as fewer events has allowed for that share of the dispersion already.
        squares = n * ((n - 1) * (rate * data.error) ** 2 + (rate * data.lifetime - 1) ** 2)
        dispersion = max(float(squares @ (worth / n) / max(n.sum() - fitted, 1)), 1.0)
        # Satterthwaite's rule gives four exponential times one degree of freedom.
        dispersion_dof = max(worth.sum() / dispersion / 4, 1)
        # For N exponential times, the log of the dispersion within rows is 0 ± 2 / sqrt(N).
        by_chance = math.exp(-ndtri(FALSE_ALARMS) * 2 / math.sqrt(n.sum()))
        within = np.average(n * (data.error / data.lifetime) ** 2, weights=n)
        exponential = bool(within < max(by_chance, _ROUNDED_ERRORS))
    seen, dof = worth / dispersion, n.size - fitted
    chi2 = deviance(seen, seen * data.lifetime * rate)
    return Verdict(chi2, dof, is_chance(chi2, dof), exponential, dispersion, dispersion_dof)
