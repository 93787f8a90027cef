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
from ..model.cluster import Cluster, parameters
from ..model.laws import log_rate
from ..model.loads import Load, Pieces, pieces
from .state import UNLIMITED, Runs

_PILOT_SLICES = 32  # how long a run gets to end before the model is asked
_IMPLAUSIBLE_RISK = 10.0  # a run that has survived this much disproves the estimate
_LINKS = 200  # most states in the chain
_MOMENTS = 8  # at which each piece of the load is sampled
_FORCES = 32  # levels to which those loads are rounded
_BISECTIONS = 20  # find a tilt to about 1e-5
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
            if pieces(load).period == math.inf:  # else steps are spent on cycles too
                pace = min(pace, _highest_pace(cluster))
            estimate = pace * float(runs.times[-1]) if pace else 0.0
            if runs.max_events < UNLIMITED and (new := int(runs.events[run]) - events):
                estimate = min(estimate, steps / new * runs.max_events)
        if estimate <= enough and i:  # the first slice may end on the first of some endless runs
            return estimate
    if finished > run or not now:
        return done / max(finished, 1)
    return min(estimate, pace * rough_lifetime(cluster, load, runs.bonds[run], now))


def most_events(cluster: Cluster, load: Load, until: float) -> float:
    """A generous estimate of the events in one run, from the model alone."""
    sites = parameters(cluster).sites.astype(np.int64)
    time = min(rough_lifetime(cluster, load, sites, 0.0), float(until))
    pace = _highest_pace(cluster)
    return int(sites.sum()) + (pace * time if pace else 0)


def _highest_pace(cluster: Cluster) -> float:
    """Events per time. In the long run, no more bonds can open than close."""
    return 2 * sum(p.sites * p.on_rate for p in cluster.populations)


def rough_lifetime(cluster: Cluster, load: Load, bonds: Ints, now: float) -> float:
    """About when a run detaches, if it has ``bonds`` at time ``now``.

    Each moment brings the risk that its load would bring if it were held.
    """
    line = pieces(load)
    held = line.begin[-2] if line.period == math.inf and not line.slope[-1] else math.inf

    def risk(start: float, end: float) -> float:
        forces, durations = _stretch(line, start, end)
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
            forces, durations = _stretch(line, 0, line.period)
            return float(_chain_lifetimes(cluster, bonds, forces, durations / line.period)[0])
        end = min(2 * start, line.period)
        if (total := total + risk(start, end)) >= 1:
            return (start + end) / 2
        start = end
    return math.inf


def _stretch(line: Pieces, start: float, end: float) -> tuple[Floats, Floats]:
    """A few loads that stand for the time from start to end, and how long each lasts."""
    corners = line.begin[(line.begin > start) & (line.begin < end)]
    edges = np.union1d([start, end], corners)
    piece = np.searchsorted(line.begin, edges[:-1], side="right") - 1
    # Evenly spaced moments between each two corners, [moment, piece]
    shares = (np.arange(_MOMENTS)[:, None] + 0.5) / _MOMENTS
    elapsed = edges[:-1] - line.begin[piece] + shares * np.diff(edges)
    forces = (line.force[piece] + line.slope[piece] * elapsed).ravel()
    unit = forces.max() / _FORCES or 1.0
    multiples, which = np.unique(np.rint(forces / unit), return_inverse=True)
    return unit * multiples, np.bincount(which, np.tile(np.diff(edges), _MOMENTS)) / _MOMENTS


def _chain_lifetimes(
    cluster: Cluster, bonds: Ints, forces: Floats, shares: Floats | None = None
) -> Floats:
    """Mean time to detach under each load, or under their off-rates averaged with ``shares``.

    The total stiffness K diffuses in a free energy U(K), so the time is the sum over K up to the
    start, and over K' from K up, of exp[U(K) - U(K')] dK dK' / D(K'). For one kind of bond, that
    is the exact lifetime of a birth-death chain. For several it is mostly right to a factor of ten.
    """
    sites, _, k = parameters(cluster)
    # The chain's links are the K of ever more bonds, the softest first.
    order = np.argsort(k)
    counts = np.cumsum([0, *sites[order]])
    links = np.unique(np.rint(np.linspace(0, counts[-1], _LINKS + 1)))
    stiffness = np.interp(links, counts, np.cumsum([0, *(sites * k)[order]]))
    spacing, stiffness = np.diff(stiffness), stiffness[1:]

    felt = forces[:, None] * np.minimum(k[:, None, None] / stiffness, 1)  # [population, load, link]
    laws = [p.law for p in cluster.populations]
    # A law may fail at forces that no run reaches, which is no reason to fail here.
    log_off = np.array([log_rate(law, felt[i], "", strict=False) for i, law in enumerate(laws)])
    log_off = np.clip(np.nan_to_num(log_off, nan=np.inf), 2 * _LOG_NEVER, -_LOG_NEVER)
    if shares is not None:
        log_off = logsumexp(log_off, axis=1, b=shares[:, None], keepdims=True)
    tilt, closed = _likeliest_bonds(cluster, log_off, stiffness)
    energy = -np.cumsum(np.insert(tilt[:, :-1] * spacing[1:], 0, 0, axis=1), axis=1)

    with np.errstate(divide="ignore", over="ignore"):
        log_diffusion = np.logaddexp.reduce(np.log(k[:, None, None] ** 2 * closed) + log_off)
        log_visits = np.log(spacing) - energy - log_diffusion
        above = np.logaddexp.accumulate(log_visits[:, :0:-1], axis=1)[:, ::-1]
        # A link may stand for many bonds, but the term K' = K is only one bond wide.
        descents = spacing**2 / np.diff(links) * np.exp(-log_diffusion)
        descents[:, :-1] += spacing[:-1] * np.exp(above + energy[:, :-1])
        lifetimes = descents[:, stiffness - spacing < k @ bonds].sum(axis=1)
        # The chain takes all populations to keep up, but each must at least open its first bond.
        for i in np.flatnonzero(bonds):
            fastest = log_off[i][:, stiffness + spacing > k[i] * bonds[i]].max(axis=1)
            lifetimes = np.maximum(lifetimes, np.exp(-fastest) / bonds[i])
    return lifetimes


def _likeliest_bonds(cluster: Cluster, log_off: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
    """The tilt -dU/dK, and the bond numbers that make up each total stiffness K.

    Those are binomial means, whose odds are lowered by exp(-tilt k_i) until they add up to K.
    """
    sites, on_rate, k = (column[:, None, None] for column in parameters(cluster))
    with np.errstate(divide="ignore"):
        odds = np.maximum(np.log(on_rate), _LOG_NEVER) - log_off
    # Bisect on a scale that is fine near 0, and reaches beyond the most extreme odds.
    scaled, step = np.zeros(odds.shape[1:]), math.asinh(-4 * _LOG_NEVER * k.max() / k.min())
    for _ in range(_BISECTIONS):
        tilt, step = np.sinh(scaled) / k.max(), step / 2
        closed = sites * expit(odds - tilt * k)
        scaled += np.where((k * closed).sum(axis=0) > stiffness, step, -step)
    return tilt, closed
