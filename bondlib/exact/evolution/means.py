"""The mean time to detach under a load that changes: the area under the survival curve.

Steps add that area up through a ramp, a schedule, or the first cycle of a repeating load. What lies
ahead is then known from constant-load lifetimes, or by ``averaging``. A rare survivor counts if it
lasts long enough. If one might, the steps are taken again, with errors that are relative down to
the probability (mean) / (longest time that any survivor can have left). That time is a proven
bound, except for survivors that are followed into later cycles, where averaging estimates it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from ..._checks import Floats
from ..._work import warn
from ...model.cluster import Cluster
from ...model.lattice import log_rates, move_chances, rates_that_detach
from ...model.laws import HUGE, LOG_ZERO
from ...model.loads import Pieces, Ramp, Schedule, pieces
from ...model.survey import LARGEST
from ..elimination.walk import log_totals
from .averaging import time_in_later_cycles
from .bdf import TINY
from .boxes import RAREST
from .stepping import STEP_TOLERANCE, Stepper, check_cost, per_piece

#: Once a march has ended: the logs of the area ahead, and of the longest time a survivor has left.
After: TypeAlias = Callable[[Stepper], tuple[float, float]]

_MEAN_TOLERANCE = STEP_TOLERANCE / 3  # tighter than for survival, to leave room for the leverage
_LEVERAGE = 30  # survivors that outlast the mean by more than this factor need smaller errors
_SHORTEST_MEAN = 1e-280  # steps cannot resolve a shorter mean time
_ROUNDS_COST = 10  # a mean under a repeating load costs about as much as so many cycles
_LONGEST_WAIT = 1e200  # stands in for the wait in a state whose rates are all 0
_STRETCHES = 4.0 ** -np.arange(6)  # shares of a piece; on a slope, short ones keep nearer its peak


def _time_scales(cluster: Cluster, line: Pieces, p: Floats) -> Floats:
    """For each piece, a time that cannot be much longer than the mean: the wait for a move."""
    _, log_waits = move_chances(log_rates(cluster, line.force[0]))
    log_wait = log_waits.flat[1 + p[1:].argmax()]  # in the likeliest state that is attached
    return np.full(line.force.size, math.exp(min(log_wait, math.log(_LONGEST_WAIT))))


def _check_ramp_ends(stepper: Stepper) -> None:
    """Refuse a law whose rate is still falling, or is 0, at the largest of all forces."""
    for population, law in zip(stepper.cluster.populations, stepper.surveys, strict=True):
        high, highest = law(np.array([LARGEST / 1e10, LARGEST]))
        # The rate falls by more than a factor of e over the last ten decades, or has reached 0.
        if population.sites and (highest < high - 1 or highest < LOG_ZERO + 1):
            raise ValueError(
                f"the off-rate of {law.owner} falls towards 0 at large forces, so under a ramp "
                "some clusters may never detach, and the mean is infinite; give the law a slip "
                "pathway, or use survival"
            )


def _log_bounds(stepper: Stepper, low: float, high: float, length: float) -> tuple[float, float]:
    """Logs of upper bounds on the mean life, and on the chance to last for a ``length`` of time.

    They hold from any state, however the load moves between ``low`` and ``high``.

    Proof for the life. Take a chain on the number n of bonds. It steps down at the least rate at
    which any state with n bonds opens one, and up at the highest rate at which any closes one.
    Whenever the cluster has as many bonds as the chain, let it step down if the chain does, and up
    only if the chain does. It then never outlives the chain, whose mean life from the top is T.

    Proof for the chance. By Markov's inequality it is at most T / length. It is also at most the
    mean of 2^n, with detached clusters counted as 0. That starts at 2^sites or less, and decays at
    least at the rate (opening / 2 - closing) of the slowest state.
    """
    factors, m = stepper.lattice.factors[:, 1:], len(stepper.surveys)  # of the attached states
    bonds, closing = factors[:m].sum(axis=0).astype(int), factors[m:].sum(axis=0)
    opening = stepper.gentlest_rates(low, high).sum(axis=0)[1:]
    down, up = np.full((2, bonds[-1]), [[math.inf], [-math.inf]])  # logs, from one bond on
    np.minimum.at(down, bonds - 1, np.log(opening + TINY))
    np.maximum.at(up, bonds - 1, np.log(closing + TINY))
    # T is the sum over all n <= k of (up_n ... up_k-1) / (down_n ... down_k).
    climb = np.append(0, (up - down)[:-1].cumsum())
    log_life = np.logaddexp.reduce(climb - down + np.logaddexp.accumulate(-climb))
    log_weighted = bonds[-1] * math.log(2) - float((opening / 2 - closing).min()) * float(length)
    return log_life, min(log_life - math.log(length), log_weighted)


def _log_time_left(stepper: Stepper, since: float, log_beyond: float) -> tuple[float, float]:
    """Logs of upper bounds on the mean time left, and on the chance to reach the schedule's end.

    They hold from any state, at any time up to ``since``. At the schedule's end, no state may have
    more than exp(``log_beyond``) left.

    Proof. A survivor has yet to pass any stretch of the load that begins after ``since``. It has
    left at most the time until the stretch, its life within it, and its chance to pass it times all
    the rest. Every stretch gives a true bound, so we only try some in two pieces that touch the
    highest load to come.
    """
    line, loads = stepper.line, stepper.line.corners
    ends = line.begin[1 : 1 + loads.shape[1]]
    log_left = log_all = np.logaddexp(math.log(ends[-1]), log_beyond)
    since, log_least = math.nextafter(since, math.inf), 0.0  # it may have been rounded down
    loads[:, ends <= since] = -math.inf
    for at_end, piece in np.argwhere(loads == loads.max(initial=0))[:2]:  # as a peak's two sides
        first = max(line.begin[piece], since)
        for length in (ends[piece] - first) * _STRETCHES:
            begin = ends[piece] - length if at_end else first
            elapsed = begin - line.begin[piece] + np.array([0, length])
            low, high = np.sort(line.force[piece] + line.slope[piece] * elapsed)
            log_life, log_chance = _log_bounds(stepper, low, high, length)
            log_sum = np.logaddexp.reduce([math.log(begin + TINY), log_life, log_chance + log_all])
            log_left, log_least = min(log_left, log_sum), min(log_least, log_chance)
    return log_left, log_least


def _after_ramp(stepper: Stepper) -> tuple[float, float]:
    """Nothing lies ahead but the survivors that the march has dropped.

    They have left at most the time until any later moment, and then the bound on their life under
    that moment's load or a higher one. The moment is put off while that bound is the larger part.
    """
    end, (start,), (rate,) = max(stepper.time, TINY), stepper.line.force, stepper.line.slope
    while True:
        log_life, _ = _log_bounds(stepper, start + rate * end, HUGE, end)
        if log_life < math.log(end) or rate * end > LARGEST:
            return -math.inf, np.logaddexp(math.log(end), log_life)
        end *= 2


def _after_schedule(log_lifetimes: Floats, stepper: Stepper) -> tuple[float, float]:
    """The last load is held, and each state has its constant-load lifetime ahead of it."""
    # If an error has made a probability negative, its absolute value is nearer the truth.
    log_ahead = -math.inf if stepper.extinct else logsumexp(log_lifetimes, b=abs(stepper.p))
    return log_ahead, _log_time_left(stepper, stepper.time, log_lifetimes.max())[0]


def _after_cycle(stepper: Stepper) -> tuple[float, float]:
    """The first cycle is like no other, and so it was stepped through. All others lie ahead.

    If the march has dropped all survivors, only a bound on their time is needed. Where the chance
    to last a whole cycle is below 1 / 2, they begin fewer than 2 more cycles on average.
    """
    period, loads, p = stepper.line.period, stepper.line.corners, abs(stepper.p[1:])
    if not stepper.extinct:
        later, longest = time_in_later_cycles(stepper, np.append(0, p), abs(stepper.area))
        return math.log(later + TINY), math.log(period + longest)
    log_beyond, _ = _log_bounds(stepper, loads.min(), loads.max(), period)
    if _log_time_left(stepper, 0, log_beyond)[1] < -math.log(2):
        log_beyond = min(log_beyond, math.log(2 * period))
    return -math.inf, _log_time_left(stepper, stepper.time, log_beyond)[0]


def _to_the_end(stepper: Stepper, p: Floats, after: After, curve: list[Floats] | None) -> float:
    """The log of the mean time, from marches that resolve ever rarer survivors."""
    line, rare = stepper.line, 1.0
    is_held = line.period == math.inf and not line.slope[-1]
    until = float(line.begin[-2] if is_held else line.period)
    scales = _time_scales(stepper.cluster, line, p)
    while True:
        # Relative errors add up as the survivors thin out: one more tolerance in each factor e^5.
        tolerance = per_piece(_MEAN_TOLERANCE, line.force.size) / (1 - math.log(rare) / 5)
        stepper.start(p, tolerance, rare, boxed=True)
        if curve is None or rare < 1:
            stepper.finish(scales, until)
        else:
            for _ in stepper.march(scales):
                curve.append(np.array([stepper.time, stepper.clock.alive, -stepper.detaching]))
        area = stepper.area  # ``after`` may start the stepper anew
        log_ahead, log_longest = after(stepper)
        # A negative area is all error. It is never returned, but its size guides the next march.
        log_mean = float(np.logaddexp(math.log(abs(area) + TINY), log_ahead))
        is_resolved = math.log(rare / _LEVERAGE) + log_longest < log_mean
        at_once = rare == RAREST and log_mean < math.log(_SHORTEST_MEAN)
        if area >= 0 and (is_resolved or at_once):
            return log_mean
        if rare == RAREST:
            raise ValueError(
                f"the mean may rest on survivors rarer than {RAREST:g}, which cannot be followed; "
                "use survival, or end the load with a force that detaches them"
            )
        rare = max(min(math.exp(log_mean - log_longest), rare / _LEVERAGE), RAREST)


def log_mean_time(
    cluster: Cluster, p: Floats, load: Ramp | Schedule, curve: list[Floats] | None = None
) -> float:
    """Log of the mean time of detachment, from the flat distribution p.

    Under a ramp, ``curve`` receives the time, the survival and its slope for each step.
    """
    line = pieces(load)
    if not p[1:].any():
        return -math.inf
    repeats = line.period < math.inf
    check_cost(cluster, _ROUNDS_COST if repeats else 1, line.force.size, boxed=not repeats)
    stepper = Stepper(cluster, line)
    after: After
    if repeats:
        after = _after_cycle
    elif isinstance(load, Schedule):
        log_lifetimes = log_totals(rates_that_detach(cluster, line.force[-1]), None)
        after = partial(_after_schedule, log_lifetimes.ravel())
    else:
        _check_ramp_ends(stepper)
        after = _after_ramp
    log_mean = _to_the_end(stepper, p, after, curve)
    if log_mean < math.log(_SHORTEST_MEAN):
        warn(
            f"the cluster detaches at once under this load; a mean time below {_SHORTEST_MEAN:g} "
            f"is only an upper bound, and leaves out any survivors rarer than {RAREST:g}"
        )
    return log_mean
