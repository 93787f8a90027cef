"""The paper's computations in one file, to read and to change.

Equation numbers are those of Dasanna, Gompper and Fedosov, Phys. Rev. Research 2, 043063 (2020),
in its preprint, arXiv:2005.00264. Where the paper sets a unit to 1, any consistent units will do.

The file has five parts: the model, simulation, lifetimes, survival and the critical force. It
shares no solver with the rest of bondlib. That is faster, and takes larger clusters and changing
loads, but knows only the paper's model.

Here a model is data: a dictionary of *moves*. A state is a list of whole numbers, such as the bond
numbers (n_1, n_2). Each key is a change of state, and its value is an array of that move's rate in
every state. The state of all zeros is *final*: a walk ends there, and its rates are ignored. Any
other state whose rates are all 0 is *dead*: it cannot occur, and no move may lead to it.
So this is a cluster of 5 bonds that never close again:

>>> import numpy as np, bondlib as bl
>>> n = np.arange(6)
>>> bl.plain.lifetime_matrix({(-1,): 1.0 * n}).round(2)
array([0.  , 1.  , 1.5 , 1.83, 2.08, 2.28])
"""

import math
import warnings
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from bondlib import _checks as check
from bondlib._checks import Bools, Floats, Ints
from bondlib._work import check_memory
from bondlib.model import Catch, Cluster, Dudko, Population, Slip, two_populations
from bondlib.model.cluster import check_cluster

Moves: TypeAlias = dict[tuple[int, ...], Any]

_INSTANT = 1e300  # stands in for a rate of inf, and leaves room to add several up
_EVENTS_PER_CALL = 100_000  # a millisecond's work; Python sees Ctrl-C only between compiled calls
_TOLERANCE = 1e-6  # three estimates of a survival must agree to this; two might do so by chance
_MOST_ESTIMATES = 20  # of one survival; that resolves lifetimes which scatter by only 1%
_EXTENSIONS = np.geomspace(1e-25, 1e25, 5001)  # wide enough for any units, in steps of 2.3%
# Stability is tested at this share of a peak's extension, where the curve clearly still rises.
# Slopes come from this step in ln x, and a population with this share of the load is left out.
_BEFORE, _STEP, _TRACE = 0.9999, 1e-6, 1e-9


# 1. The model


def _off_rates(law: Any, force: ArrayLike) -> Floats:
    """One bond's off-rate at each force. Too large a rate is inf."""

    def at(f: float) -> float:
        try:
            return law(f)
        except OverflowError:  # not a division by 0, which may be 0 / 0 and mean any rate
            return math.inf

    # A user's own function may be written for one force at a time.
    on_arrays = law if type(law) in (Slip, Catch, Dudko) else np.vectorize(at, otypes=[float])
    with np.errstate(all="ignore"):
        rates = np.asarray(on_arrays(force))
    if (bad := np.asarray(force)[~(rates >= 0)]).size:
        raise ValueError(f"a law is negative or NaN at force {bad.min():g}; return inf there")
    return rates


def moves(cluster: Cluster, force: float) -> Moves:
    """The paper's model under a constant load (Eqs. 2, 3 and 15 to 18).

    Each population has two moves: one of its bonds opens, or one of its sites closes. The rates
    are arrays ``[n_1, n_2, ...]`` over the numbers of closed bonds.

    Examples
    --------
    >>> moves = bl.plain.moves(bl.two_populations(), 50)
    >>> list(moves), moves[-1, 0].shape
    ([(-1, 0), (1, 0), (0, -1), (0, 1)], (61, 141))
    """
    check_cluster(cluster)
    force, populations = check.number("force", force), cluster.populations
    shape = [int(p.sites) + 1 for p in populations]
    if any(p.sites % 1 for p in populations):
        raise ValueError(f"cluster has sites={[p.sites for p in populations]}; give whole numbers")
    check_memory("the lattice of states", 40 * len(shape) * math.prod(shape), "use fewer sites")

    bonds = np.indices(shape)  # bonds[i] is n_i in every state
    k = np.array([p.stiffness for p in populations])
    result = {}
    for p, n, one_bond in zip(populations, bonds, np.eye(len(shape), dtype=int), strict=True):
        # All bonds share one extension, so one of this population feels F / sum_j (k_j / k) n_j.
        felt = force / ((k / p.stiffness) @ bonds[:, n > 0])
        opening = np.zeros(shape)
        with np.errstate(over="ignore"):
            opening[n > 0] = n[n > 0] * _off_rates(p.law, felt)
        result[tuple((-one_bond).tolist())] = opening
        # Once the cluster has detached, no site closes again.
        result[tuple(one_bond.tolist())] = p.on_rate * (p.sites - n) * bonds.any(axis=0)
    return result


def _refuse(where: Bools, move: tuple[int, ...], fault: str) -> None:
    if where.any():
        raise ValueError(f"in state {np.argwhere(where)[0].tolist()}, the move {move} {fault}")


def _tabulate(moves: Moves) -> tuple[Ints, Floats, Ints]:
    """Check a model, and give each state an index. That of the final state is 0.

    Returns the index of each state, [n_1, n_2, ...], and two tables [index, move]: the rate of
    each move, and the index of the state that it leads to.
    """
    if not (isinstance(moves, dict) and moves):
        raise TypeError("moves must be a dictionary of one or more moves; see plain.moves")
    shape = np.broadcast_shapes(*map(np.shape, moves.values()))
    size = math.prod(shape)
    check_memory("the table of moves", 48 * size * len(moves), "use fewer states")
    # The shortest axis varies fastest, so that no move changes the index by much. The transpose
    # then puts the axes back in the user's order.
    longest_first = np.argsort(shape)[::-1]
    index = np.arange(size).reshape(np.take(shape, longest_first))
    index = index.transpose(np.argsort(longest_first))

    rates, targets = np.zeros((size, len(moves))), np.zeros((size, len(moves)), int)
    for m, (move, given) in enumerate(moves.items()):
        if np.shape(move) != (len(shape),) or np.array(move).dtype.kind != "i" or not any(move):
            raise ValueError(f"{move!r} is no move on a lattice of shape {shape}; give whole steps")
        rate = np.where(index == 0, 0.0, check.real_array(f"moves[{move}]", given))
        _refuse(~(rate >= 0), move, "has a negative or NaN rate")
        arrival = np.moveaxis(np.indices(shape), 0, -1) + move  # [n_1, n_2, ..., axis]
        outside = ((arrival < 0) | (arrival >= shape)).any(axis=-1)
        _refuse((rate > 0) & outside, move, "leaves the lattice; give it a rate of 0 there")
        # Rolling the indices finds every state's neighbour. A move that has no rate stays put.
        target = np.roll(index, np.negative(move), axis=tuple(range(len(shape))))
        rates[index, m], targets[index, m] = rate, np.where(rate > 0, target, index)

    into_dead = (rates > 0) & (targets > 0) & (rates.max(axis=1) == 0)[targets]
    for m, move in enumerate(moves):
        _refuse(into_dead[index, m], move, "leads to a dead state, which has no move")
    return index, rates, targets


def _first_state(start: ArrayLike, index: Ints, rates: Floats) -> int:
    """The index of the state in which a walk starts."""
    n = check.vector("start", start)  # this refuses negative numbers
    if n.size != index.ndim or (n % 1).any() or (n >= index.shape).any():
        raise ValueError(f"start={start!r} is no state of a lattice of shape {index.shape}")
    state = int(index[tuple(n.astype(int))])
    if state and not rates[state].any():
        raise ValueError(f"start={start!r} is a dead state, which has no move and cannot occur")
    return state


# 2. Simulation


@numba.njit
def _gillespie(
    bars: Floats, targets: Ints, start: int, state: int, time: float, xi: Floats
) -> tuple[list[float], int, float]:
    """Make one event for each pair of random numbers in xi, from this state and time on.

    ``bars[state]`` has the cumulative sums of a state's rates: the ends of the pieces of one bar.
    Returns the lifetimes of the runs that ended, and the state and time of the one that has not.
    """
    lifetimes = []
    for xi_1, xi_2 in xi:
        total = bars[state, -1]
        time += math.log(1 / xi_1) / total  # when is the next event? (Eq. 14)
        move = 0
        while bars[state, move] < xi_2 * total:  # and which is it?
            move += 1
        state = targets[state, move]
        if state == 0:  # the cluster has detached, and the next run begins
            lifetimes.append(time)
            state, time = start, 0.0
    return lifetimes, state, time


def sample_lifetimes(moves: Moves, start: ArrayLike, runs: int, rng: Any = None) -> Floats:
    """Simulate ``runs`` walks from the state ``start``, and return the time at which each ends.

    This is Gillespie's method (Eqs. 10 to 18). ``rng`` is a seed or a NumPy generator. A rate of
    inf means "at once". A long life, or a trap with no way out, takes for ever; Ctrl-C stops it.

    Examples
    --------
    >>> moves = bl.plain.moves(bl.two_populations(10), 2)
    >>> print(f"{bl.plain.sample_lifetimes(moves, (3, 7), 10_000, rng=1).mean():.1f}")
    4.5
    """
    index, rates, targets = _tabulate(moves)
    first, runs = _first_state(start, index, rates), check.count("runs", runs)
    if first == 0:
        return np.zeros(runs)
    bars, rng = np.minimum(rates, _INSTANT).cumsum(axis=1), np.random.default_rng(rng)
    lifetimes: list[float] = []
    state, time = first, 0.0
    while len(lifetimes) < runs:
        xi = 1 - rng.random((_EVENTS_PER_CALL, 2))  # above 0, and up to 1
        ended, state, time = _gillespie(bars, targets, first, state, time, xi)
        lifetimes += ended
    return np.array(lifetimes[:runs])


# 3. Lifetimes
#
# Write r_ij for the rate from state i to state j. With T_0 = 0, the lifetimes obey (Eq. 9)
#
#     (leak_i + sum_j r_ij) T_i = income_i + sum_j r_ij T_j,
#
# with an income of 1 and no leak. Think of a walk that earns that income per unit of time, and is
# cut short at the rate leak_i; T_i is then what it earns in all. Part 4 has a use for both.
#
# We remove the states one by one, from the last, as Gaussian elimination does. To remove k, send
# each move i -> k on to wherever k leads: r_ij gains r_ik r_kj / (the rate of leaving k). The usual
# method would update the bracket on the left by a subtraction, whose rounding swamps a long
# lifetime. We add it up anew from the rates that remain (Grassmann, Taksar and Heyman, 1985).
#
# No move changes a state's index by more than some width w. So we keep only that band of the
# matrix, with r_ij in band[i, w + j - i].


@numba.njit(error_model="numpy")
def _remove_state(k: int, band: Floats, leak: Floats, leave: Floats) -> None:
    """Send each move into state k on to wherever k leads. All states above k have gone."""
    w = band.shape[1] // 2
    first = max(k - w, 0)
    onward = band[k, w + first - k : w]  # the rates from k to the states first, ..., k - 1
    leave[k] = leak[k] + onward.sum()  # a detour that comes back to k is no way out of it
    for j in range(onward.size):
        onward[j] /= leave[k]  # from now on, these are chances
    for i in range(first, k):
        into_k = band[i, w + k - i]
        from_i = band[i, w + first - i : w + k - i]  # the rates from i to the same states
        for j in range(onward.size):
            from_i[j] += into_k * onward[j]
        leak[i] += into_k * (leak[k] / leave[k])


def _eliminate(rates: Floats, targets: Ints, leak: float) -> tuple[Floats, Floats]:
    """Remove all states but the final one. Returns ``band`` and ``leave``, as they then stand.

    ``leave[k]`` is the leak of state k plus its rates to lower states. The band's left half holds
    the chances of moves to lower states, and its right half the rates to higher ones.
    """
    states = np.arange(len(rates))
    shifts = targets - states[:, None]
    w = int(abs(shifts).max())
    check_memory("the band of rates", 8 * states.size * (2 * w + 1), "use fewer states")
    band, leave = np.zeros((states.size, 2 * w + 1)), np.ones(states.size)
    np.add.at(band, (states[:, None], w + shifts), rates)
    leaks = np.where(rates.any(axis=1), leak, 1.0)  # this keeps dead states from dividing by 0
    for k in range(states.size - 1, 0, -1):
        _remove_state(k, band, leaks, leave)
    return band, leave


@numba.njit(error_model="numpy")
def _solve(band: Floats, leave: Floats, income: Floats) -> Floats:
    """The T of every state, once all have been removed."""
    w, income, T = band.shape[1] // 2, income.copy(), np.zeros_like(income)
    # Downwards: T[k] is what a walk earns from k until it first reaches a lower state, or leaks.
    for k in range(T.size - 1, 0, -1):
        T[k] = income[k] / leave[k]
        for i in range(max(k - w, 0), k):
            income[i] += band[i, w + k - i] * T[k]
    # Upwards: add what it earns from that lower state on, which is known by then.
    for k in range(1, T.size):
        for j in range(max(k - w, 0), k):
            T[k] += band[k, w + j - k] * T[j]
    return T


def lifetime_matrix(moves: Moves) -> Floats:
    """The mean time from every state to the final one (Eq. 9), shaped like the rates.

    It is NaN for a dead state. A rate of inf is refused. The work grows as the number of states
    times w^2; for two populations, w is the smaller one's sites plus 1.

    Examples
    --------
    >>> moves = bl.plain.moves(bl.two_populations(), 0)
    >>> print(f"{bl.plain.lifetime_matrix(moves)[60, 140]:.3g}")
    8.08e+57
    """
    index, rates, targets = _tabulate(moves)
    T = _solve(*_eliminate(rates, targets, leak=0.0), income=np.ones(len(rates)))
    # A chance below 1e-308 is lost to underflow. That can matter only if a walk makes about 1e308
    # moves. It makes at most as many as the fastest total rate times the longest lifetime.
    if not math.isfinite(len(moves) * rates.max().item() * T.max().item()):
        raise ValueError(
            "the fastest rate times the longest lifetime is beyond a double. If a rate is huge or "
            "inf, cap it: np.minimum(rate, 1e100). If not, some state never leads to the final "
            "one, or the cluster lives too long; for that, see bondlib.lifetime(..., log10=True)"
        )
    T[1:][~rates[1:].any(axis=1)] = np.nan
    return T[index]


# 4. Survival
#
# Let S_i be the chance of being still attached at the time t, after a start in state i. It obeys
# the backward form of the master equation (Eq. 6): dS_i/dt = sum_j r_ij (S_j - S_i), with S_0 = 0.
# An implicit Euler step of length h is the equation of part 3, with a leak of 1 / h and an income
# of S / h. It is stable for any h, and as right for a long-lived cluster as the lifetimes are.


def _survival_at(time: float, rates: Floats, targets: Ints, state: int) -> float:
    """One state's S, from 1, 2, 4, ... Euler steps, extrapolated to steps of no length."""
    table: list[list[float]] = []  # a row of ever better estimates for each length of step
    for halvings in range(_MOST_ESTIMATES):
        h, S = time / 2**halvings, np.where(rates.any(axis=1), 1.0, 0.0)
        band, leave = _eliminate(rates, targets, leak=1 / h)
        for _ in range(2**halvings):
            S = _solve(band, leave, income=S / h)
        # The error is a power series in h. Each comparison with an estimate for 2 h cancels one
        # more of its terms (Richardson's extrapolation).
        row = [S[state]]
        for power, coarser in enumerate(table[-1] if table else [], 1):
            row.append(row[-1] + (row[-1] - coarser) / (2**power - 1))
        table.append(row)
        if len(table) >= 3 and np.ptp([each[-1] for each in table[-3:]]) < _TOLERANCE:
            return row[-1]
    raise ValueError(f"the survival at time {time:g} did not converge; simulate it")


def survival(moves: Moves, start: ArrayLike, times: ArrayLike) -> Floats:
    """The chance that a walk from the state ``start`` has not ended, at each of the times.

    It is shaped like ``times``, and refined until three estimates agree to 1e-6. Each time costs
    about as much as 50 lifetime matrices. A rate of inf means "at once".

    Examples
    --------
    >>> moves = bl.plain.moves(bl.two_populations(10), 2)
    >>> bl.plain.survival(moves, (3, 7), [1, 10]).round(3)
    array([0.955, 0.079])
    """
    index, rates, targets = _tabulate(moves)
    first, rates = _first_state(start, index, rates), np.minimum(rates, _INSTANT)
    grid = check.array("times", times).ravel().tolist()
    S = [_survival_at(t, rates, targets, first) if t else float(first > 0) for t in grid]
    return np.clip(S, 0, 1).reshape(np.shape(times))


# 5. The critical force


def _steady_state(populations: list[Population], x: Any) -> tuple[Floats, Floats, Floats]:
    """Bonds and off-rates, [..., population], and the load, in the steady state at the extension x.

    There as many bonds open as close, n off = (N - n) on (Eqs. 4 and 5). The load is Eq. 2.
    """
    N, on, k = np.array([(p.sites, p.on_rate, p.stiffness) for p in populations]).T
    off = np.stack([_off_rates(p.law, p.stiffness * x) for p in populations], axis=-1)
    n = N * on / (on + off)
    return n, off, (n @ k) * x


def _oscillates(populations: list[Population], x: float) -> bool:
    """Whether the steady state is unstable just before the peak at x, where F(x) still rises.

    That can happen only if some off-rate falls with force, as a catch bond's does.
    """
    on, k = np.array([(p.on_rate, p.stiffness) for p in populations]).T
    n, off, load = _steady_state(populations, _BEFORE * x * np.exp([-_STEP, 0, _STEP]))
    loaded = n[1] * k * x > _TRACE * load[1]  # the other populations are too small to matter
    on, k, n, off = on[loaded], k[loaded], n[1, loaded], off[:, loaded]
    # The Jacobian of Eqs. 4 and 5. One more bond j shortens x by the share k_j / (k @ n).
    response = (off[2] - off[0]) / (2 * _STEP)  # d off / d ln x, from the points on either side
    jacobian = np.outer(n * response, k / (k @ n)) - np.diag(on + off[1])
    return bool(response.min() < 0 < np.linalg.eigvals(jacobian).real.max())


def critical_force(cluster: Cluster) -> float:
    """The largest load under which the rate equations (Eqs. 4 and 5) have a steady state.

    Each extension x has one steady state, under some load F(x), so this is the top of that curve.
    For one population of slip bonds it is Eq. 1. For two, the paper's recipe (Eqs. 19 to 24) gives
    a lower bound on it. A warning says if slow catch bonds make the top unstable. The curve is
    scanned in steps of 2.3%, so a narrower feature of a law can be missed.

    Examples
    --------
    >>> print(f"{bl.plain.critical_force(bl.two_populations()):.2f}")
    55.69
    """
    check_cluster(cluster)
    populations = [p for p in cluster.populations if p.sites and p.on_rate]  # the rest hold nothing
    if not populations:
        return 0.0
    x, F = _EXTENSIONS, _steady_state(populations, _EXTENSIONS)[2]
    if F[0] >= F[1] or F[-1] > F[-2]:
        raise ValueError("the steady curve has no top within the scan; do all bonds weaken?")
    # Two humps can be almost equally high, so each is refined between its neighbouring points.
    # With xatol=0, only SciPy's relative tolerance counts, which suits any units.
    tops = []
    for i in 1 + np.flatnonzero((F[:-2] < F[1:-1]) & (F[1:-1] >= F[2:])):
        around = {"bounds": (x[i - 1], x[i + 1]), "options": {"xatol": 0}}
        tops.append(minimize_scalar(lambda y: -_steady_state(populations, y)[2], **around))
    top = min(tops, key=lambda search: search.fun)
    if _oscillates(populations, top.x):
        message = "the top of the curve is unstable; for the load held, see bondlib.critical_force"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return float(-top.fun)


def critical_force_map(
    stiffness_ratios: Any, rebinding_ratios: Any, sites: float = 200, fraction: float = 0.3
) -> Floats:
    """The critical force of the paper's two slip populations, ``[rebinding, stiffness]``.

    Each ratio is population 1's value over population 2's, and ``fraction`` is population 1's share
    of the sites. The map is like the paper's Fig. 3a, and in its units. Its values can be higher,
    as they come from the top of the curve and not from the paper's recipe.

    Examples
    --------
    >>> bl.plain.critical_force_map([0.2, 1, 5], [1, 10]).round(1)
    array([[ 46. ,  55.7,  39.8],
           [ 69.4, 103.1,  94.2]])
    """
    ks = check.vector("stiffness_ratios", stiffness_ratios).tolist()
    gs = check.vector("rebinding_ratios", rebinding_ratios).tolist()
    forces = np.empty((len(gs), len(ks)))
    for i, j in np.ndindex(forces.shape):
        cluster = two_populations(sites, fraction, rebinding_ratio=gs[i], stiffness_ratio=ks[j])
        forces[i, j] = critical_force(cluster)
    return forces
