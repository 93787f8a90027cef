"""What happens under a load that changes: the distribution in time, and the mean time to detach.

The mean is the area under the survival curve. Steps add it up, ``cycles`` sums it over a load that
repeats, and once a load is held, each state has its constant-load lifetime still ahead of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline
from scipy.special import logsumexp

from ... import _checks as check
from ..._checks import Floats
from ..._public import Public
from ..._work.limits import check_duration
from ..._work.pools import Workers, check_workers, sweep
from ..._work.warning import warn
from ...model.cluster import Cluster
from ...model.lattice import Initial, jumps, lattice_shape, log_initial, log_rates
from ...model.loads import Pieces, Ramp, Schedule, pieces
from ...model.survey import LARGEST, LOG_ZERO, survey
from ..elimination.walk import seconds
from .cycles import cycle
from .stepping import TINY, TOLERANCE, Observer, Stepper

_STEP_SECONDS = 2e-4  # what a step costs besides its elimination, which is on half of the lattice
_FEW_CYCLES = 12  # so many cost less to step through than to find a basis for
_CYCLES_COST = 30  # about what any larger number of cycles costs, in stepped ones
_FEW_PIECES = 10  # beyond so many, the pieces of a load share one budget of error
_MANY_PIECES = 10_000  # to share it among more would ask for less than the rounding error
_MEAN_TOLERANCE = 1e-7  # most of a step's error cancels in the area
_LEVERAGE = 30  # survivors that outlast the mean by more than this factor need smaller errors
_RAREST = 1e-250  # the elimination cannot tell a smaller probability from 0
_SHORTEST = 1e-280  # steps cannot resolve a shorter mean time
_LONGEST_WAIT = 1e200  # stands in for the wait in a state whose rates are all 0
_JUMP = 1e-6  # a step this short beside the time so far is taken at a jump of the survival
_UNSEEN = 1e-3  # a share of the ruptures that the density may leave out without a warning
_TAIL = 1e-6  # the share of the ruptures that the default forces leave out, on either side


def _check_cost(cluster: Cluster, passes: float, count: int) -> None:
    """Refuse too many ``passes`` through a load of ``count`` pieces."""
    shape = lattice_shape(cluster)
    steps = 200 + 2 * sum(shape) + 50 * count
    check_duration(
        "the master equation under this load",
        passes * steps * (_STEP_SECONDS + seconds(shape) / 2),
        "use fewer sites or fewer corners of the load, or simulate",
    )


def _shared(tolerance: float, count: int) -> float:
    """The tolerance for a load of so many pieces, whose errors add up."""
    return tolerance * _FEW_PIECES / min(max(count, _FEW_PIECES), _MANY_PIECES)


def evolve(
    cluster: Cluster, load: Ramp | Schedule, p: Floats, times: Floats, observe: Observer
) -> Floats:
    """Observe the flat distribution p at these sorted times, [time, output]."""
    line = pieces(load)
    counts, phases = np.divmod(times, line.period)
    count = int(np.searchsorted(line.begin[:-1], times[-1]))
    # The first cycle is like no other, so it is always stepped through.
    stepped = int(counts[-1]) + 1 if counts[-1] <= _FEW_CYCLES else 1
    _check_cost(cluster, _CYCLES_COST if counts[-1] > _FEW_CYCLES else stepped, count)
    stepper = Stepper(cluster, line)
    stepper.start(p, _shared(TOLERANCE, count * stepped))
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
    log_wait = jumps(log_rates(cluster, line.force[0]))[1].ravel()[1:][p[1:].argmax()]
    return np.full(line.force.size, math.exp(min(log_wait, math.log(_LONGEST_WAIT))))


def _check_ramp_ends(cluster: Cluster) -> None:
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
        stepper.start(p, _shared(tolerance, line.force.size) / (1 - math.log(rare) / 5), rare)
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
        # A rare survivor counts in the mean if it lasts long enough. Then go again, with care.
        if math.log(rare) + log_longest < log_mean + math.log(_LEVERAGE):
            return float(log_mean), curve
        if (rare := math.exp(log_mean - log_longest)) < _RAREST:
            raise ValueError(
                f"the mean rests on survivors rarer than {_RAREST:g}, which cannot be followed; "
                "use survival, or end the load with a force that detaches them"
            )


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
        _check_cost(cluster, _CYCLES_COST, line.force.size)
        stepper, none = Stepper(cluster, line, linear=True), np.empty(0)
        scales = _time_scales(cluster, line, p)
        _, area = cycle(stepper, p, none, none, lambda rows: rows[:, :0], scales)
        log_mean = math.log(max(area, TINY))
    else:
        _check_cost(cluster, 1, line.force.size)
        lifetimes = None
        if log_matrix is not None and isinstance(load, Schedule):
            lifetimes = log_matrix(float(line.force[-1])).ravel()
        else:
            _check_ramp_ends(cluster)
        log_mean, _ = _to_the_end(Stepper(cluster, line), p, lifetimes, _MEAN_TOLERANCE)
    if log_mean < math.log(_SHORTEST):
        warn(
            f"the cluster detaches at once under this load; a mean time below {_SHORTEST:g} is "
            "only an upper bound"
        )
    return log_mean


def _mean_force(cluster: Cluster, log_start: Floats, rate: float) -> float:
    return math.exp(math.log(rate) + log_mean_time(cluster, log_start, Ramp(rate)))


def rupture_force(
    cluster: Cluster, loading_rate: ArrayLike, *, initial: Initial = None, workers: Workers = 1
) -> Floats:
    r"""Mean load at which the last bond opens under a ramp from 0, to a relative error of 1e-5.

    With :math:`F = r t` and the survival :math:`S(t)`, it is :math:`r \int_0^\infty S(t)\,dt`.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    loading_rate
        :math:`r` (force/time), above 0: one value, or an array of any shape.
    initial, workers
        As for :func:`lifetime`. The workers share the loading rates.

    Returns
    -------
    float or array
        Shaped like ``loading_rate``.
    """
    lattice_shape(cluster)
    rates, workers = (
        check.array("loading_rate", loading_rate, positive=True),
        check_workers(workers),
    )
    _check_cost(cluster, rates.size, 1)
    task = partial(_mean_force, cluster, log_initial(cluster, initial))
    forces = sweep("rupture forces", task, rates.ravel().tolist(), workers)
    return np.reshape(forces, rates.shape)[()]


@dataclass(frozen=True, eq=False)
class RuptureForces(metaclass=Public):
    """The distribution of the load at which a cluster detaches under one ramp.

    Attributes
    ----------
    forces
        Rising loads, ``[force]``.
    density
        Probability of rupture per unit of force at each, ``[force]``.
    survival
        Probability of being still attached at each, ``[force]``.
    mean
        The mean rupture force.
    """

    forces: Floats
    density: Floats
    survival: Floats
    mean: float


def rupture_force_distribution(
    cluster: Cluster,
    loading_rate: float,
    forces: ArrayLike | None = None,
    *,
    initial: Initial = None,
) -> RuptureForces:
    r"""Distribution :math:`-dS/dF` of the rupture force, under a ramp from 0.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    loading_rate
        One rate (force/time), above 0.
    forces
        The loads at which to give it. By default they span all but a millionth of the ruptures
        on either side, and lie closer together where the density changes quickly.
    initial
        As for :func:`lifetime`.

    Returns
    -------
    :class:`RuptureForces`
        The survival is right to 1e-6, and the density to about 1e-4 of its peak. Where a law ends
        in an infinite rate, the survival can jump. The density leaves that out, with a warning.
    """
    lattice_shape(cluster)
    rate = check.number("loading_rate", loading_rate, positive=True)
    grid = None if forces is None else check.vector("forces", forces)
    p = np.exp(log_initial(cluster, initial)).ravel()
    if not p[1:].any():
        raise ValueError("initial has no closed bond, so nothing can rupture; give a bound state")
    _check_cost(cluster, 1, 1)
    _check_ramp_ends(cluster)
    log_mean, curve = _to_the_end(Stepper(cluster, pieces(Ramp(rate))), p, None, TOLERANCE)
    time, alive, slope = np.transpose([(0.0, p[1:].sum(), curve[0][2]), *curve])
    top, share = rate * time[-1], time / time[-1]
    spline = CubicHermiteSpline(share, alive, slope * time[-1])
    smooth = np.diff(share) > _JUMP * share[1:]
    if (sudden := -np.diff(alive)[~smooth].sum()) > _UNSEEN:
        warn(
            f"{sudden:.2%} of the clusters break just where a law jumps or ends; the survival "
            "shows these ruptures, but the density leaves them out"
        )
    if grid is None:
        low, high = np.interp([_TAIL - alive[0], -_TAIL], -np.minimum.accumulate(alive), share)
        within = np.linspace(share[:-1], share[1:], 3, endpoint=False)[:, smooth]
        grid = top * np.union1d(np.linspace(low, high, 201), within.clip(low, high))
    at = np.minimum(grid / top, 1)
    shown = np.append(smooth, False)[np.searchsorted(share, at, side="right") - 1]
    density = np.where(shown, -spline(at, 1) / top, 0).clip(0)
    survival = np.where(at < 1, spline(at), 0).clip(0, 1)
    return RuptureForces(grid, density, survival, rate * math.exp(log_mean))
