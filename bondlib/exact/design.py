"""Design questions answered with exact lifetimes: what load, what stiffness, what mix of sites."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work import Workers, check_workers, progress, sweep, warn
from ..model.cluster import Cluster, Parameters, check_cluster, population_index, population_label
from ..model.lattice import Initial, check_initial, lattice_shape, log_distribution
from ..model.odd_laws import cut_at_crest
from ..model.rules import total_stiffness
from ..model.survey import LARGEST, SMALLEST, Survey, survey
from .elimination.walk import check_work
from .lifetimes import from_logs, log_lifetime, log_lifetime_for_search

_Curve: TypeAlias = Callable[[float], float]  # a log lifetime, against a load or a stiffness

_SPACING = math.log(2) / 6  # a lifetime that may rise is sampled at six loads in each doubling
_FINEST = 2**-10  # the least relative spacing of the loads that one feature of a law adds
_ASIDE = 1e-9  # each side of a jump is sampled at this relative distance from it
_NUDGE = 1e-4  # a second sample this close to a jump, or to an end, shows the slope there
_REFINING = 30  # about how many lifetimes it takes to find the ends of a window
_UNMOVED = 1e-10  # a smaller change of the log lifetime may be rounding
_WIDEST = math.log(2) / 2  # even slip bonds are tried at two stiffnesses in each doubling
_IDLE = 0.01  # a population with less than this share of the cluster's stiffness is nearly idle
# These factors extend a grid of stiffnesses to about 0 and inf.
_TO_LIMIT = 10.0 ** np.array([1, 2, 4, 8, 16])
_PEAK_WIDTH, _EDGE_WIDTH = 1e-7, 1e-13  # relative; rounding places a peak, and a root, no better
_MOST_SPLITS = 100_000  # each takes a lifetime, and all are held in memory


def _one_per_bin(values: Floats, width: float | Floats) -> Floats:
    """Keep one value in each logarithmic bin. ``width`` is one number, or one for each row."""
    bin_starts = np.log(values) // width * width
    _, first = np.unique(bin_starts, return_index=True)
    return values.flat[first]


def _load_ratios(cluster: Cluster, i: int) -> Floats:
    """The load over the force on one bond of population i, in the states that have such a bond."""
    sites, _, stiffness = Parameters.of(cluster)
    ratios = np.ones(1)  # that bond alone
    for j, relative in enumerate(stiffness / stiffness[i]):
        others = np.arange(sites[j] if j == i else sites[j] + 1)
        ratios = _one_per_bin(np.add.outer(ratios, relative * others), _FINEST)
    return ratios


def _sharp_loads(law: Survey, ratios: Floats) -> Iterator[Floats]:
    """Loads that bring the bonds of some state to a jump of a law, or to a narrow peak or dip."""
    at_jumps = _one_per_bin(np.outer(np.maximum(law.edges[law.jumps], SMALLEST), ratios), _FINEST)
    for offset in -_NUDGE, -_ASIDE, _ASIDE, _NUDGE:
        yield at_jumps * (1 + offset)

    features = np.maximum(law.features, SMALLEST)
    width = np.diff(np.log(features)).min(axis=1)
    narrow = width < 2 * _SPACING
    # About four samples fit across each feature. With powers of 2, similar features share bins.
    spacing = 2 ** np.floor(np.log2(np.maximum(width[narrow, None] / 4, _FINEST)))
    for forces in features[narrow].T:  # where they begin, turn and end
        yield _one_per_bin(np.outer(forces, ratios), spacing)


def _telling_loads(cluster: Cluster, surveys: list[Survey]) -> Floats:
    """Rising loads that show every turn of the lifetime. Beyond them it only falls.

    The lifetime can rise with the load only while some bond feels a force at which its off-rate
    falls. That bond may carry the whole load, or share it with all the others.
    """
    sites, _, stiffness = Parameters.of(cluster)
    laws = {i: law for i, law in enumerate(surveys) if sites[i]}
    low, high = min(law.onset for law in laws.values()), 0.0
    for i, law in laws.items():
        high = max(high, 2 * law.last_fall * total_stiffness(stiffness, sites, stiffness[i]))
    if high <= low:
        return np.array([low, 2 * low])
    loads = [np.geomspace(low, high, 2 + int(math.log(high / low) / _SPACING))]
    for i, law in laws.items():
        loads += [sharp[sharp < high] for sharp in _sharp_loads(law, _load_ratios(cluster, i))]
    return np.unique(np.concatenate(loads))


def _with_turning_points(function: _Curve, points: list[float]) -> list[float]:
    """Add the extrema that show among the points, so that the function is monotonic in between."""
    found = []
    for left, middle, right in zip(points, points[1:], points[2:], strict=False):
        rise, next_rise = function(middle) - function(left), function(right) - function(middle)
        if rise and rise * next_rise <= 0 and max(abs(rise), abs(next_rise)) > _UNMOVED:
            search = minimize_scalar(
                lambda point, sign: sign * function(point),
                bounds=(left, right),
                args=(-np.sign(rise),),
                options={"xatol": _PEAK_WIDTH * right},
            )
            found.append(float(search.x))
    return sorted(points + found)


@contextmanager
def _searching(label: str, cluster: Cluster, log_life: _Curve, points: int) -> Iterator[_Curve]:
    """Check the cost of a search. Then give ``log_life`` a cache, a floor and a progress bar."""
    check_work(lattice_shape(cluster), points + _REFINING)
    with progress(label) as tick:

        @cache
        def function(point: float) -> float:
            tick(function.cache_info().currsize / (points + _REFINING))
            return max(log_life(point), -LARGEST)

        yield function


def holding_loads(cluster: Cluster, lifetime: float, *, initial: Initial = None) -> Floats:
    r"""The loads under which the mean lifetime is at least ``lifetime``: :math:`T(F) \ge T_0`.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites.
    lifetime
        The required mean lifetime, in the time unit of the rates.
    initial
        As for :func:`lifetime`.

    Returns
    -------
    array
        One row ``[lowest, highest]`` for each window of loads. Slip bonds give one row that
        starts at 0. Catch bonds may need a least load, and a mix may have several windows.
        There are no rows if no load will do.

    Examples
    --------
    >>> cluster = bl.Cluster([bl.Population(8, 1, bl.Catch(0.2, 4, 15, 3))])
    >>> bl.holding_loads(cluster, 60).round(1)
    array([[14.9, 47. ]])
    """
    log_start = log_distribution(cluster, check_initial(cluster, initial))
    target = math.log(check.number("lifetime", lifetime, positive=True))
    sites = Parameters.of(cluster).sites
    surveys = [cut_at_crest(survey(cluster, i), n) for i, n in enumerate(sites)]
    for i, law in enumerate(surveys):  # the lifetimes must heed a cut too
        cluster = cluster.replace(i, law=law.law)
    loads = [0.0, *_telling_loads(cluster, surveys).tolist()]

    def log_excess(load: float) -> float:
        return log_lifetime_for_search(cluster, log_start, load) - target

    with _searching("holding loads", cluster, log_excess, len(loads)) as margin:
        while loads[-1] < LARGEST and margin(loads[-1]) >= 0:
            loads.append(2 * loads[-1])
        loads = _with_turning_points(margin, loads)
        edges = [0.0] if margin(0.0) >= 0 else []
        for left, right in itertools.pairwise(loads):
            if (margin(left) >= 0) != (margin(right) >= 0):
                edges.append(brentq(margin, left, right, xtol=_EDGE_WIDTH * right))
    if len(edges) % 2:  # the last window never closes
        edges.append(math.inf)
    return np.reshape(edges, (-1, 2))


def _telling_stiffnesses(cluster: Cluster, force: float) -> list[float]:
    """Rising stiffnesses of any one population, which show every turn of the lifetime.

    The first and last stand for 0 and infinity. No bond's force changes by a larger factor than
    the stiffness does, so steps that resolve the laws' features resolve the lifetime too.
    """
    sites, _, stiffness = Parameters.of(cluster)
    laws = [survey(cluster, i, highest=force) for i in np.flatnonzero(sites).tolist()]
    widths = np.diff(np.log(np.concatenate([law.features for law in laws]).clip(min=SMALLEST)))
    spacing = np.clip(widths.min(initial=np.inf) / 4, _FINEST, _WIDEST)
    # Beyond this ratio the softer bonds are idle, and feel too little force to respond to it.
    reach = max(sites.sum() / _IDLE, *(force / law.onset for law in laws))
    low, high = stiffness.min() / reach, stiffness.max() * reach
    inner = np.geomspace(low, high, 2 + int(math.log(high / low) / spacing))
    return np.concatenate([low / _TO_LIMIT[::-1], inner, high * _TO_LIMIT]).tolist()


def best_stiffness(
    cluster: Cluster, population: str | int, force: float, *, initial: Initial = None
) -> float:
    r"""The stiffness of one population that gives the longest mean lifetime under a load.

    Finds :math:`\max_{k_i} T(F)` over all :math:`k_i > 0`, from about a hundred exact lifetimes;
    or from thousands, if a law has a narrow peak, dip or jump.
    For the greatest critical force instead, see :func:`optimal_stiffnesses`.

    Parameters
    ----------
    cluster
        A cluster with whole numbers of sites. The other populations keep their stiffnesses, and
        the result is in the same unit.
    population
        Its name, or its position from 0.
    force
        One constant load.
    initial
        As for :func:`lifetime`. The default is the fully bound state.

    Warns
    -----
    RuntimeWarning
        If no stiffness is best. The result is then 0 or inf if the lifetime is longest in that
        limit, and NaN if it does not depend on the stiffness.

    Examples
    --------
    >>> cluster = bl.two_populations(20, rebinding_ratio=5)
    >>> print(f"{bl.best_stiffness(cluster, 0, force=8):.2f}")
    1.41
    """
    start = check_initial(cluster, initial)
    i, force = population_index(cluster, population), check.number("force", force)
    log_start, grid = log_distribution(cluster, start), _telling_stiffnesses(cluster, force)

    def with_stiffness(k: float) -> float:
        return log_lifetime_for_search(cluster.replace(i, stiffness=k), log_start, force)

    with _searching("stiffnesses", cluster, with_stiffness, len(grid)) as log_life:
        best = max(_with_turning_points(log_life, grid), key=log_life)
    # The search leaves out the lifetime's warnings and errors, so ask for those of its result.
    log_lifetime(cluster.replace(i, stiffness=best), start, force)
    as_good = log_life(best) - _UNMOVED * max(1, abs(log_life(best)))
    preamble = f"no stiffness of {population_label(cluster, i)} is best: at force={force:g}"
    if min(map(log_life, grid)) >= as_good:
        warn(f"{preamble} the lifetime does not depend on it, so the result is NaN")
        return math.nan
    for end, limit in (grid[0], 0.0), (grid[-1], math.inf):
        if log_life(end) >= as_good:
            warn(f"{preamble} the lifetime keeps rising towards a stiffness of {limit:g}")
            return limit
    return best


@dataclass(frozen=True, eq=False)
class Split(metaclass=Public):
    """The division of sites that lives longest.

    Attributes
    ----------
    sites
        Sites of each population.
    cluster
        The cluster with those sites.
    force
        The load at which its lifetime is shortest, of those asked about.
    log10_lifetime
        Base-10 logarithm of its mean lifetime there, from the start that was asked for.
    """

    sites: tuple[int, ...]
    cluster: Cluster
    force: float
    log10_lifetime: float

    @property
    def lifetime(self) -> float:
        """The mean lifetime itself."""
        logs = np.array(self.log10_lifetime * math.log(10))
        return float(from_logs(logs, False, "read log10_lifetime"))


def _with_sites(cluster: Cluster, sites: tuple[int, ...]) -> Cluster:
    return Cluster([replace(p, sites=n) for p, n in zip(cluster.populations, sites, strict=True)])


def _worst(
    cluster: Cluster, initial: Initial, loads: list[float], sites: tuple[int, ...]
) -> tuple[float, float]:
    """Least log lifetime over the loads and the dips that show between them, and its load."""
    cluster = _with_sites(cluster, sites)
    log_start = log_distribution(cluster, check_initial(cluster, initial))
    function = cache(partial(log_lifetime_for_search, cluster, log_start))
    return min((function(load), load) for load in _with_turning_points(function, loads))


def _loads_within(cluster: Cluster, surveys: list[Survey], low: float, high: float) -> list[float]:
    """A grid over a range, with points just inside its ends to show a dip that lies near one."""
    if low == high:
        return [low]
    inner = [load for load in _telling_loads(cluster, surveys).tolist() if low < load < high]
    nudge = _NUDGE * (high - low)
    return sorted({low, low + nudge, *inner, high - nudge, high})


def best_split(
    cluster: Cluster, force: ArrayLike, *, initial: Initial = None, workers: Workers = 1
) -> Split:
    r"""Divide a cluster's sites among its populations for the longest mean lifetime.

    Finds :math:`\max_{N_1 + \dots + N_m = N} \min_F T(F)` by trying every whole-number split.

    Parameters
    ----------
    cluster
        Gives the laws, on-rates, stiffnesses and the total of sites. Its own split is ignored.
    force
        One load, or ``(lowest, highest)`` for the worst case anywhere in that range.
    initial
        None starts every split fully bound. ``"equilibrium"`` starts it as it would be after a
        rest without load, as for :func:`lifetime`. The two can favour opposite splits: bonds that
        are strong but slow to close count for much only if they are given closed.
    workers
        A thread count or a ``concurrent.futures.Executor``, over which the splits are spread.

    Returns
    -------
    :class:`Split`

    Examples
    --------
    >>> catch = bl.Population(5, 1, bl.Catch(0.2, 4, 15, 3))
    >>> slip = bl.Population(5, 1, bl.Slip(0.5, 10))
    >>> bl.best_split(bl.Cluster([catch, slip]), (0, 50)).sites
    (6, 4)
    """
    check_cluster(cluster)
    loads, workers = check.vector("force", force).tolist(), check_workers(workers)
    if len(loads) > 2 or loads[0] > loads[-1]:
        raise ValueError(f"force={loads} is not a range; give one load, or (lowest, highest)")
    if not (initial is None or (isinstance(initial, str) and initial == "equilibrium")):
        raise ValueError(f"initial={initial!r} cannot start all splits; give None or 'equilibrium'")
    # Fractional sites will do, if they add up to a whole number but for rounding.
    total = check.count("the total of sites", round(sum(p.sites for p in cluster.populations), 9))
    m = len(cluster.populations)
    if (number := math.comb(total + m - 1, m - 1)) > _MOST_SPLITS:
        raise ValueError(
            f"cluster has {number:,} splits of its {total} sites, over the limit of "
            f"{_MOST_SPLITS:,}; use fewer sites or populations"
        )
    # The even split has the largest lattice. On average, a split costs about 1 / m of that one.
    check_work((total // m + 1,) * m, number * len(loads) // m)
    # A split is a choice of m - 1 places at which to cut a row of all the sites.
    cuts = itertools.combinations_with_replacement(range(total + 1), m - 1)
    splits = [tuple(np.diff([0, *cut, total]).tolist()) for cut in cuts]
    if initial:  # a split in which no site can close has no bond to start with
        splits = [s for s in splits if Parameters.of(cluster).on_rate @ s] or splits

    # The ends of the range bound each split's worst case, so few need the search in between.
    bounds = sweep("splits", partial(_worst, cluster, initial, loads), splits, workers)
    candidates = sorted(zip(bounds, splits, strict=True), reverse=True)
    surveys = [survey(cluster, i, highest=loads[-1]) for i in range(m) if loads[0] < loads[-1]]
    best, worst_load, winner = -math.inf, loads[0], splits[0]
    with progress("splits") as tick:
        for done, ((bound, _), sites) in enumerate(candidates):
            if bound <= best:
                break
            grid = _loads_within(_with_sites(cluster, sites), surveys, loads[0], loads[-1])
            shortest, load = _worst(cluster, initial, grid, sites)
            if shortest > best:
                best, worst_load, winner = shortest, load, sites
            tick(done / len(splits))
    cluster = _with_sites(cluster, winner)
    # The number that is reported comes with the warnings and errors that the search left out.
    log_life = log_lifetime(cluster, check_initial(cluster, initial), worst_load)
    return Split(winner, cluster, worst_load, log_life / math.log(10))
