"""What happens under a load that changes: the distribution in time, and the mean time to detach.

The mean is the area under the survival curve. Steps add it up, ``cycles`` sums it over a load that
repeats, and once a load is held, each state has its constant-load lifetime still ahead of it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from ..._checks import Floats
from ..._work.limits import check_duration
from ..._work.warning import warn
from ...model.cluster import Cluster
from ...model.lattice import check_size, lattice_shape, log_rates, move_chances
from ...model.loads import Pieces, Ramp, Schedule, pieces
from ...model.survey import LARGEST, LOG_ZERO, survey
from ..elimination.walk import solve_seconds
from .cycles import cycle
from .stepping import STEP_TOLERANCE, TINY, Observer, Stepper

_STEP_OVERHEAD = 2e-4  # seconds that a step takes besides its elimination
_FEW_CYCLES = 12  # up to so many cycles cost less to step through than to find a basis for
_CYCLES_COST = 30  # any larger number of cycles costs about as much as stepping through so many
_FEW_PIECES = 10  # a load with more pieces shares one budget of error among them
_MANY_PIECES = 10_000  # to share that budget among more would ask for less than rounding error
_MEAN_TOLERANCE = 1e-7  # for each step; looser than for survival, as errors cancel in the area
_LEVERAGE = 30  # survivors that outlast the mean by more than this factor need smaller errors
_RAREST = 1e-250  # the elimination cannot tell a smaller probability from 0
_SHORTEST_MEAN = 1e-280  # steps cannot resolve a shorter mean time
_LONGEST_WAIT = 1e200  # stands in for the wait in a state whose rates are all 0


def check_cost(cluster: Cluster, passes: float, count: int) -> None:
    """Refuse too many ``passes`` through a load of ``count`` pieces."""
    shape = lattice_shape(cluster)
    check_size(shape)
    steps = 200 + 2 * sum(shape) + 50 * count  # in one pass; each covers about half of the lattice
    check_duration(
        "the master equation under this load",
        passes * steps * (_STEP_OVERHEAD + solve_seconds(shape) / 2),
        "use fewer sites or fewer corners of the load, or simulate",
    )


def _per_piece(tolerance: float, count: int) -> float:
    """The tolerance for a load of so many pieces, whose errors add up."""
    return tolerance * _FEW_PIECES / min(max(count, _FEW_PIECES), _MANY_PIECES)


def under_changing_load(
    cluster: Cluster, load: Ramp | Schedule, p: Floats, times: Floats, observe: Observer
) -> Floats:
    """Observe the flat distribution p at these sorted times, [time, output]."""
    line = pieces(load)
    counts, phases = np.divmod(times, line.period)
    count = int(np.searchsorted(line.begin[:-1], times[-1]))  # the pieces that are reached
    # The first cycle is like no other, so it is always stepped through.
    stepped = int(counts[-1]) + 1 if counts[-1] <= _FEW_CYCLES else 1
    check_cost(cluster, _CYCLES_COST if counts[-1] > _FEW_CYCLES else stepped, count)
    stepper = Stepper(cluster, line)
    stepper.start(p, _per_piece(STEP_TOLERANCE, count * stepped))
    result = np.zeros((times.size, observe(p[None]).size))
    for k in range(stepped):
        now = counts == k
        until = phases[-1] if now[-1] else math.inf
        steps = stepper.march(stepper.scales(phases[now]), until)
        result[now] = stepper.record(steps, phases[now], observe)
        if stepper.extinct:
            return result
    if (later := counts >= stepped).any():
        p, stepper = stepper.p, Stepper(cluster, line, linear=True)
        scales = stepper.scales(np.unique(phases[later]))
        result[later], _ = cycle(stepper, p, counts[later] - 1, phases[later], observe, scales)
    return result


def _time_scales(cluster: Cluster, line: Pieces, p: Floats) -> Floats:
    """For each piece, a time that cannot be much longer than the mean: the wait for a move."""
    _, log_waits = move_chances(log_rates(cluster, line.force[0]))
    log_wait = log_waits.flat[1 + p[1:].argmax()]  # in the likeliest state that is attached
    return np.full(line.force.size, math.exp(min(log_wait, math.log(_LONGEST_WAIT))))


def _check_ramp_ends(cluster: Cluster) -> None:
    """Refuse a law whose rate is still falling, or is 0, at the largest of all forces."""
    for i, population in enumerate(cluster.populations):
        law = survey(cluster, i)
        high, highest = law(np.array([LARGEST / 1e10, LARGEST]))
        if population.sites and highest < max(high, LOG_ZERO + 2) - 1:
            raise ValueError(
                f"the off-rate of {law.owner} falls towards 0 at large forces, so under a ramp "
                "some clusters may never detach, and the mean is infinite; give the law a slip "
                "pathway, or use survival"
            )


def _to_the_end(
    stepper: Stepper, p: Floats, lifetimes: Floats | None, tolerance: float
) -> tuple[float, list[tuple[float, float, float]]]:
    """The log of the mean time, given the log ``lifetimes`` under a last load that is held.

    Also lists the time, the survival and its slope after each step.
    """
    line, rare = stepper.line, 1.0
    until = math.inf if lifetimes is None else float(line.begin[-2])
    scales = _time_scales(stepper.cluster, line, p)
    while True:
        # Relative errors add up over each factor of e by which the survivors thin out.
        stepper.start(p, _per_piece(tolerance, line.force.size) / (1 - math.log(rare) / 5), rare)
        curve = []
        for step in stepper.march(scales, until):
            time = line.begin[step.piece] + step.end
            curve.append((time, stepper.p[1:].sum(), -stepper.change(step)[0] / step.size))
            if stepper.extinct:
                break
        log_mean, log_longest = math.log(max(stepper.area, TINY)), math.log(time)
        if lifetimes is not None:
            log_longest = np.logaddexp(math.log(until), lifetimes.max())
            if not stepper.extinct:
                log_mean = np.logaddexp(log_mean, logsumexp(lifetimes, b=abs(stepper.p)))
        # A rare survivor counts in the mean if it lasts long enough. If one might, repeat the
        # steps with control of relative errors, down to that rarity.
        if math.log(rare) + log_longest < log_mean + math.log(_LEVERAGE):
            return float(log_mean), curve
        if (rare := math.exp(log_mean - log_longest)) < _RAREST:
            raise ValueError(
                f"the mean rests on survivors rarer than {_RAREST:g}, which cannot be followed; "
                "use survival, or end the load with a force that detaches them"
            )


def survival_under_ramp(cluster: Cluster, p: Floats, ramp: Ramp) -> tuple[float, Floats]:
    """The log of the mean time; and rows of the steps' times, the survival and its slope."""
    check_cost(cluster, passes=1, count=1)
    _check_ramp_ends(cluster)
    log_mean, curve = _to_the_end(Stepper(cluster, pieces(ramp)), p, None, STEP_TOLERANCE)
    first_slope = curve[0][2]
    return log_mean, np.transpose([(0.0, p[1:].sum(), first_slope), *curve])


def log_mean_time(
    cluster: Cluster,
    log_start: Floats,
    load: Ramp | Schedule,
    log_matrix: Callable[[float], Floats] | None = None,
) -> float:
    """Log of the mean time of detachment. ``log_matrix`` gives constant-load log lifetimes."""
    line, p = pieces(load), np.exp(log_start).ravel()
    if not p[1:].any():
        return -math.inf
    if line.period < math.inf:
        check_cost(cluster, _CYCLES_COST, line.force.size)
        stepper, none = Stepper(cluster, line, linear=True), np.empty(0)
        scales = _time_scales(cluster, line, p)
        _, area = cycle(stepper, p, none, none, lambda rows: rows[:, :0], scales)
        log_mean = math.log(max(area, TINY))
    else:
        check_cost(cluster, 1, line.force.size)
        lifetimes = None
        if log_matrix is not None and isinstance(load, Schedule):
            lifetimes = log_matrix(float(line.force[-1])).ravel()
        else:
            _check_ramp_ends(cluster)
        log_mean, _ = _to_the_end(Stepper(cluster, line), p, lifetimes, _MEAN_TOLERANCE)
    if log_mean < math.log(_SHORTEST_MEAN):
        warn(
            f"the cluster detaches at once under this load; a mean time below {_SHORTEST_MEAN:g} "
            "is only an upper bound"
        )
    return log_mean
