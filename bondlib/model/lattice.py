"""The lattice of states (n_1, ..., n_m), the rates of the moves between them, and where to start.

States are numbered in C order, so the empty state is 0 and the fully bound one is last.
Of the 2m moves, move i opens a bond of population i and move m + i closes one.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .. import _checks as check
from .._checks import Floats, Ints
from .._work import check_memory
from .cluster import SAME_COUNT, Cluster, Parameters, check_cluster, log_off_rate, population_label
from .laws import HUGE, LOG_NEVER
from .rules import closing_rate, total_stiffness

Shape: TypeAlias = tuple[int, ...]
Initial: TypeAlias = ArrayLike | Literal["equilibrium"] | None  # as users give it
Start: TypeAlias = tuple[int, ...] | Literal["equilibrium"] | Floats  # the same, once checked

_BYTES_PER_STATE = 96  # six copies of two rates; for each population, and once more for the rest
_SUMS_TO_ONE = 1e-6  # a user's probabilities may have been rounded, or stored in single precision


def lattice_shape(cluster: Cluster) -> Shape:
    """Return (N_1 + 1, ..., N_m + 1), or refuse a cluster with fractional sites."""
    check_cluster(cluster)
    for i, population in enumerate(cluster.populations):
        if not isinstance(population.sites, int):
            raise ValueError(
                f"{population_label(cluster, i)} has sites={population.sites:.12g}, but "
                "stochastic solvers count whole bonds; choose sites and fraction that give a "
                "whole number"
            )
    return tuple(int(p.sites) + 1 for p in cluster.populations)


def check_size(shape: Shape, extra_bytes: float = 0.0) -> None:
    """Refuse a lattice whose rates, with ``extra_bytes`` on top, would not fit in memory."""
    check_memory(
        f"the lattice of a cluster with sites={[n - 1 for n in shape]}",
        math.prod(shape) * _BYTES_PER_STATE * (len(shape) + 1) + int(extra_bytes),
        "use fewer sites, populations or times, or turn to simulation or mean field",
    )


def strides(shape: Shape) -> Ints:
    """How far one more bond of each population moves the state's number."""
    return np.array([math.prod(shape[i + 1 :]) for i in range(len(shape))])


def log_rates(cluster: Cluster, force: float, box: tuple[slice, ...] | None = None) -> Floats:
    """Logarithm of each move's rate, [move, n_1, ..., n_m]; -inf where there is no such move.

    ``box`` picks a range of bond numbers for each population. The default is the whole lattice.
    """
    shape = lattice_shape(cluster)
    m = len(shape)
    counts = [np.arange(n, dtype=float)[box[i] if box else ...] for i, n in enumerate(shape)]
    bonds = np.ix_(*counts)
    rates, stiffness = np.empty((2 * m, *map(len, counts))), Parameters.of(cluster).stiffness
    with np.errstate(divide="ignore", invalid="ignore"):
        for i, p in enumerate(cluster.populations):
            # A law is asked only about forces that some bond really feels.
            first_closed = int(counts[i][0] == 0)
            closed = (slice(None),) * i + (slice(first_closed, None),)
            felt = force / total_stiffness(stiffness, bonds, p.stiffness)
            off = log_off_rate(cluster, i, felt[closed])
            rates[i] = -np.inf
            np.add(np.log(bonds[i][closed]), off, out=rates[i][closed])
            rates[m + i] = np.log(closing_rate(p.sites, p.on_rate, bonds[i]))
    if not any(count[0] for count in counts):
        rates.reshape(2 * m, -1)[:, 0] = -np.inf  # the empty state absorbs
    return rates


def rates_that_detach(cluster: Cluster, force: float, *, strict: bool = True) -> Floats:
    """The log rates of a cluster that can always lose a bond, so that its lifetime is finite.

    A state in which no bond can open is an error if ``strict``, and else gets the tiniest rates.
    """
    rates, m = log_rates(cluster, force), len(cluster.populations)
    stuck = np.argwhere(rates[:m].max(axis=0) == -np.inf)[1:]  # the first is the empty state
    if strict and stuck.size:
        raise ValueError(
            f"at force={force:g} every law gives an off-rate of 0 in state {stuck[0].tolist()}, "
            "so the lifetime may be infinite; keep the laws above 0, or use survival"
        )
    for i in range(m):
        rates[i, *stuck[stuck[:, i] > 0].T] = LOG_NEVER
    return rates


def move_chances(rates: Floats) -> tuple[Floats, Floats]:
    """From log rates [move, ...], give each move's probability and the log of the mean wait."""
    fastest = np.maximum(rates.max(axis=0), -HUGE)  # finite, even where no move is possible
    probability = rates - fastest
    np.exp(probability, out=probability)
    total = np.maximum(probability.sum(axis=0), 1.0)  # below 1 only where no move is possible
    probability /= total
    return probability, -(fastest + np.log(total))


@np.errstate(divide="ignore")
def _log_equilibrium(cluster: Cluster) -> Floats:
    """The distribution without load, given that at least one bond is closed.

    The populations are then independent. In each, as many clusters go from n - 1 bonds to n as go
    back, so that P(n) / P(n - 1) is the ratio of those two rates.
    """
    weights = np.zeros(())
    for i, p in enumerate(cluster.populations):
        n = np.arange(1, p.sites + 1)
        log_opening = np.log(n) + np.maximum(log_off_rate(cluster, i, 0.0), LOG_NEVER)
        log_ratios = np.log(closing_rate(p.sites, p.on_rate, n - 1)) - log_opening
        weights = np.add.outer(weights, np.append(0, log_ratios.cumsum()))
    weights.flat[0] = -np.inf
    if weights.max() == -np.inf:
        raise ValueError(
            "initial='equilibrium' has no closed bond when every on_rate is 0; give a state"
        )
    return weights - logsumexp(weights)


def initial_bonds(cluster: Cluster, initial: ArrayLike | None) -> Floats:
    """Check a state, given as one bond number per population. None is the fully bound state."""
    sites = Parameters.of(cluster).sites
    if initial is None:
        return sites
    if isinstance(initial, str):
        raise TypeError(
            f"initial={initial!r} is text, but mean field starts from bond numbers; "
            "for the unloaded equilibrium give steady_states(cluster, 0).bonds[0]"
        )
    bonds = np.atleast_1d(check.array("initial", initial))
    if bonds.shape != sites.shape:
        raise ValueError(
            f"initial has shape {bonds.shape}; give one bond number for each of "
            f"the {sites.size} populations"
        )
    if (bonds > sites * (1 + SAME_COUNT)).any():
        raise ValueError(
            f"initial={bonds.tolist()} has more bonds than sites; give at most {sites.tolist()}"
        )
    return np.minimum(bonds, sites)


def check_initial(cluster: Cluster, initial: Initial) -> Start:
    """Return whole bond numbers, the word "equilibrium", or probabilities [n_1, ..., n_m].

    The first two are small, and cheap to send to a worker.
    """
    shape = lattice_shape(cluster)
    if isinstance(initial, str):
        if initial != "equilibrium":
            raise ValueError(
                f"initial={initial!r} is unknown; give 'equilibrium', one bond number per "
                "population, or an array of probabilities"
            )
        return "equilibrium"
    if initial is not None and check.real_array("initial", initial).shape == shape:
        weights = check.array("initial", initial)
        if abs(weights.sum() - 1) > _SUMS_TO_ONE:
            raise ValueError(
                f"initial sums to {weights.sum():.9g}; give probabilities that sum to 1"
            )
        return weights / weights.sum()
    bonds = initial_bonds(cluster, initial)
    if (abs(bonds - np.rint(bonds)) > SAME_COUNT * bonds).any():
        raise ValueError(f"initial={bonds.tolist()} has fractional bonds; give whole numbers")
    return tuple(map(round, bonds.tolist()))


def log_distribution(cluster: Cluster, start: Start) -> Floats:
    """Logarithm of the probability of each state at the start, [n_1, ..., n_m]."""
    shape = lattice_shape(cluster)
    check_size(shape)
    if isinstance(start, str):
        return _log_equilibrium(cluster)
    if isinstance(start, tuple):
        logs = np.full(shape, -np.inf)
        logs[start] = 0.0
        return logs
    with np.errstate(divide="ignore"):
        return np.log(start)
