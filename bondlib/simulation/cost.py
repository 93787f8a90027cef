"""How long simulation will take, found before much of it is done.

A short pilot gives the pace of events. If its runs end, it gives the cost too. If not, they may
last a minute or 1e50 years, and only the model can tell: a rough lifetime then comes from treating
the cluster as a chain of states that differ in their total stiffness.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logsumexp

from .._checks import Floats, Ints
from ..model.cluster import Cluster, log_off_rate, parameters
from ..model.loads import Load, pieces
from .state import UNLIMITED, Runs

_PILOT_SLICES = 32  # how long a run gets to end before the model is asked
_IMPLAUSIBLE_RISK = 10.0  # a run that has survived this much disproves the estimate
_LINKS = 200  # most states in the chain
_FORCES = 32  # distinct loads that stand for a stretch of time
_DOUBLINGS = 200  # of time; a run that outlasts them counts as endless
_LOG_NEVER = -1000.0  # stands in for the logarithm of a rate of 0


def steps_per_run(
    cluster: Cluster, load: Load, runs: Runs, slices: Iterator[int], enough: float
) -> float:
    """Estimate the steps in one run. Stop the pilot once they seem to be at most ``enough``."""
    done = 0
    for i in range(_PILOT_SLICES):
        run = int(runs.cursor[0])
        then, events = float(runs.now[run]), int(runs.events[run])
        done += (steps := next(slices))
        finished, now = int(runs.cursor[0]), float(runs.now[run])
        if finished == len(runs.bonds):
            return done / finished
        if finished > run:
            estimate = done / finished
        else:  # one run took the whole slice; suppose that it goes on to its limit
            pace = steps / max(now - then, math.ulp(now))
            if pieces(load).period == math.inf:
                pace = min(pace, most_events_per_time(cluster))
            estimate = pace * float(runs.times[-1]) if pace else 0.0
            if runs.max_events < UNLIMITED and (new := int(runs.events[run]) - events):
                estimate = min(estimate, steps / new * runs.max_events)
        if estimate <= enough and i:  # the first slice may end on the first of some endless runs
            return estimate
    if finished > run or not now:
        return done / max(finished, 1)
    return min(estimate, pace * rough_lifetime(cluster, load, runs.bonds[run], now))


def most_events_per_time(cluster: Cluster) -> float:
    """In the long run, no more bonds can open than close."""
    return 2 * sum(p.sites * p.on_rate for p in cluster.populations)


def rough_lifetime(cluster: Cluster, load: Load, bonds: Ints, now: float) -> float:
    """About when a run detaches, if it has ``bonds`` at time ``now``.

    Each moment brings the risk that its load would bring if it were held.
    """
    line = pieces(load)
    held = line.begin[-2] if line.period == math.inf and not line.slope[-1] else math.inf

    def risk(start: float, end: float) -> float:
        forces, durations = _stretch(load, start, end)
        with np.errstate(divide="ignore", over="ignore"):
            return float((durations / _chain_lifetimes(cluster, bonds, forces)).sum())

    start, total = now, 0.0
    for _ in range(_DOUBLINGS):
        if start >= held:
            return start + float(_chain_lifetimes(cluster, bonds, line.force[-1:])[0])
        if start >= line.period:
            per_time = risk(0, line.period) / line.period
            if per_time * now < _IMPLAUSIBLE_RISK:
                return start + 1 / per_time if per_time else math.inf
            # The pulses are too short to break the cluster, which feels only their mean effect.
            forces, durations = _stretch(load, 0, line.period)
            return float(_chain_lifetimes(cluster, bonds, forces, durations / line.period)[0])
        end = min(2 * start, line.period)
        if (total := total + risk(start, end)) >= 1:
            return (start + end) / 2
        start = end
    return math.inf


def _stretch(load: Load, start: float, end: float) -> tuple[Floats, Floats]:
    """A few loads that stand for the time from start to end, and how long each lasts."""
    corners = pieces(load).begin
    edges = np.union1d(np.linspace(start, end, 5), corners[(corners > start) & (corners < end)])
    edges = np.interp(np.arange(4 * edges.size - 3) / 4, np.arange(edges.size), edges)
    forces = load((edges[:-1] + edges[1:]) / 2)
    unit = forces.max() / _FORCES or 1.0
    multiples, which = np.unique(np.rint(forces / unit), return_inverse=True)
    return unit * multiples, np.bincount(which, np.diff(edges))


def _chain_lifetimes(
    cluster: Cluster, bonds: Ints, forces: Floats, shares: Floats | None = None
) -> Floats:
    """Mean time to detach under each load, or under their off-rates averaged with ``shares``.

    At total stiffness K all off-rates are known. The likeliest bond numbers with that K are
    binomial means whose odds are tilted by exp(-tilt k_i), and the tilt is then the slope of the
    chain's free energy. For one kind of bond this is the exact sum of a birth-death chain.
    """
    sites, on_rate, k = parameters(cluster)
    order = np.argsort(k)
    counts = np.cumsum([0, *sites[order]])
    links = np.unique(np.rint(np.linspace(0, counts[-1], _LINKS + 1)))
    stiffness = np.interp(links, counts, np.cumsum([0, *(sites * k)[order]]))
    spacing, stiffness = np.diff(stiffness), stiffness[1:]

    # Arrays are [population, load, link].
    log_off = np.zeros((k.size, forces.size, stiffness.size))
    for i in np.flatnonzero(sites).tolist():
        log_off[i] = log_off_rate(cluster, i, np.outer(forces, np.minimum(k[i] / stiffness, 1)))
    log_off = np.clip(log_off, 2 * _LOG_NEVER, -_LOG_NEVER)
    if shares is not None:
        log_off = logsumexp(log_off, axis=1, b=shares[:, None], keepdims=True)
    log_on = np.array([math.log(rate) if rate else _LOG_NEVER for rate in on_rate])
    sites, k, odds = sites[:, None, None], k[:, None, None], log_on[:, None, None] - log_off

    # Bisect on a scale that is fine near 0 and reaches any tilt that matters.
    scaled, step = np.zeros(odds.shape[1:]), math.asinh(-4 * _LOG_NEVER * k.max() / k.min())
    for _ in range(20):
        tilt, step = np.sinh(scaled) / k.max(), step / 2
        closed = sites * expit(odds - tilt * k)
        scaled += np.where((k * closed).sum(axis=0) > stiffness, step, -step)

    rise = tilt[:, :-1] * spacing[1:]
    energy = np.concatenate([np.zeros((len(rise), 1)), np.cumsum(rise, axis=1)], axis=1)
    with np.errstate(divide="ignore", over="ignore"):
        log_diffusion = np.logaddexp.reduce(np.log(k**2 * closed) + log_off, axis=0)
        # The time to pass a link downwards: one bond's wait there, and the visits to all above.
        log_visits = energy + np.log(spacing) - log_diffusion
        above = np.logaddexp.accumulate(log_visits[:, :0:-1], axis=1)[:, ::-1]
        descents = spacing**2 / np.diff(links) * np.exp(-log_diffusion)
        descents[:, :-1] += spacing[:-1] * np.exp(above - energy[:, :-1])
        return descents[:, stiffness - spacing < k.ravel() @ bonds].sum(axis=1)
