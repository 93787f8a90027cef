"""Gaussian elimination that never subtracts, one front at a time.

Take a front's states, with weights A for moves among them and B for moves to their rim, and
weights C for moves from the rim into them. Then

    visits = (D - A)^-1,    exits = visits B,    detours = C exits,

and the detours replace the front, as moves from rim to rim. The diagonal D holds each state's total
weight of moves. No pivot is formed by subtracting from it: each is the sum of the weights of all
ways out (Grassmann, Taksar and Heyman, 1985). Every number is thus a sum of positive terms, and
keeps its digits however rare the way out is.

B, the exits and the detours have extra columns: one for leaving the lattice, and one for each cost
of a visit. C and the detours have an extra row, for the start of the walk. What is left after the
last front is the mean cost.

``log_totals`` uses this for lifetimes. It first tries plain doubles, and keeps their answer only if
a bound shows that underflow did no harm. Otherwise it turns to the wide numbers of ``arithmetic``.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Floats
from ..._work import check_duration, check_memory, progress
from ...model.lattice import Shape, check_size
from . import fronts
from .arithmetic import FLOOR, WIDE_ZERO, Numbers, to_logs, to_wide
from .dissection import Plan, dissect

_SLICE_PRODUCTS = 2e9  # multiplications between returns to Python, which can then see an interrupt
_REMEMBERED = 250_000  # plans for at most this many states, 25 MB each, are kept for reuse
_LOG_ROUNDING = math.log(1e-16)  # an error below this share of the answer cannot be seen
_FEW_SITES = 500  # with fewer sites, doubles seldom fail, and to try them costs little
_BOOKKEEPING = 20.0  # a front's bookkeeping takes about as long as so many more states in its rim
_STATE_SECONDS, _PLANE_SECONDS = 1e-6, 4e-10  # measured, for each state and for a plane's width^3


class _Storage(NamedTuple):
    """The room that an elimination needs; see ``fronts.Work``."""

    layout: fronts.Layout
    store: int  # entries
    stack: int
    largest_front: int  # entries in its rows and columns
    stops: list[int]  # fronts at which to return to Python


@functools.lru_cache(maxsize=8)
def _prepare(shape: Shape, extra: int, kept: int) -> tuple[Plan, _Storage]:
    """Plan the elimination of a box with ``extra`` columns, and find room for its matrices.

    Each front has two blocks in the store: its exits, and its visits with C. For later solves,
    ``kept`` is 0 to keep neither block, 1 to keep the exits, and 2 to keep both.
    """
    plan = dissect(shape)
    own, rim = np.diff(plan.first), np.diff(plan.rim_first)
    sizes = np.array([own * (rim + extra), own * (own + rim + 1)])  # [block, front]
    # Each block starts where the room taken by those before it ends. Blocks that are not kept take
    # none, so they all start in one place, and the last of them takes room for the largest.
    taken = sizes.copy()
    taken[kept:] = 0
    taken[kept:, -1] = sizes[kept:].max(axis=1)
    exits, visits = taken.cumsum().reshape(2, -1) - taken

    # Two stacks grow from the ends of one array. A front pops its children's detours from one of
    # them, and pushes its own on the other.
    pushed = (rim + 1) * (rim + extra)
    popped = np.append(pushed, 0)[plan.children].sum(axis=1)  # a missing child, -1, picks the 0
    low, high = (np.cumsum(np.where(plan.side == s, pushed, -popped)) for s in (0, 1))
    height = int((low + high + popped).max())
    stacked = np.where(plan.side, height - high, low - pushed)

    slices = np.cumsum(own * (rim + _BOOKKEEPING) ** 2) // _SLICE_PRODUCTS
    stops = [0, *(np.flatnonzero(np.diff(slices)) + 1).tolist(), own.size]
    layout = fronts.Layout(exits, visits, stacked)
    return plan, _Storage(layout, taken.sum(), height, sizes.sum(axis=0).max(), stops)


@functools.lru_cache(maxsize=8)
def _width(shape: Shape) -> float:
    """The most states that share one total bond number: about the size of the largest plane."""
    return float(functools.reduce(np.convolve, map(np.ones, sorted(shape))).max())


def solve_seconds(shape: Shape) -> float:
    """How long one core takes to eliminate a box, to a factor of three, for 1 to 8 populations."""
    # A long box is like a row of cubes, each of which has a plane of the largest size.
    cubes = max(shape) / sorted([1, *shape])[-2]
    return _STATE_SECONDS * math.prod(shape) + _PLANE_SECONDS * cubes * _width(shape) ** 3


def check_work(shape: Shape, solves: int) -> None:
    """Refuse, before anything is computed, what would outgrow the memory or take hours."""
    check_size(shape)  # this comes first, as a huge lattice has no room even to find its width
    check_size(shape, 16 * _width(shape) ** 2)  # the largest plane's matrix, in wide numbers
    check_duration(
        f"solving for a cluster with sites={[n - 1 for n in shape]}"
        + (f" at {solves:,} loads" if solves > 1 else ""),
        solves * solve_seconds(shape),
        "use fewer sites, populations or loads, or turn to simulation or mean field",
    )


class Elimination:
    """A walk on a box of states, with every state eliminated.

    Parameters
    ----------
    weight
        ``[row, n_1, ..., n_m]``, plain or wide. The rows are the 2m moves of ``model.lattice``,
        the way out of the box, and then any costs. Weights may be rates, with costs per time, or
        probabilities, with costs per visit. A move that would leave the box is ignored.
    start
        A starting distribution, for ``means``. With it no front is kept, which saves memory.

    Attributes
    ----------
    means
        The mean of each cost, from the start until the walk leaves the box.
    bound
        In plain numbers, an upper bound on the mean of the last cost, from any state.
    """

    def __init__(self, weight: Numbers, start: Numbers | None = None) -> None:
        self._shape = shape = weight.shape[1:]
        n, self._extra = math.prod(shape), len(weight) - 2 * len(shape)
        prepare = _prepare if n <= _REMEMBERED else _prepare.__wrapped__
        # ``means`` needs no block of a front, ``totals`` needs its exits, and ``visits`` both.
        if start is not None:
            kept = 0
        elif self._extra > 1:
            kept = 1
        else:
            kept = 2
        self._plan, storage = prepare(shape, self._extra, kept)
        # Products copy their factors into ``room``, of which they touch about half a stack's worth.
        check_memory(
            f"the elimination of {n:,} states",
            weight.itemsize * (storage.store + 1.5 * storage.stack + 2 * weight.size),
            "use fewer sites or populations, or turn to simulation or mean field",
        )
        zero = WIDE_ZERO if np.iscomplexobj(weight) else 0.0
        work = fronts.Work(
            weight=weight.reshape(-1, n),
            start=np.full(n, zero) if start is None else start.ravel(),
            store=np.empty(storage.store, weight.dtype),
            stack=np.empty(storage.stack, weight.dtype),
            scratch=np.empty(2 * storage.largest_front, weight.dtype),
            room=np.empty(storage.stack + 4 * storage.largest_front),
            place=np.empty(n, np.int64),
            at=np.empty(n + self._extra, np.int64),
            zero=zero,
        )
        self._layout, self._store, self.bound = storage.layout, work.store, 0.0
        with progress("elimination") as tick:
            for i, (begin, end) in enumerate(itertools.pairwise(storage.stops)):
                tick(i / len(storage.stops))
                self.bound += fronts.eliminate(self._plan, self._layout, work, begin, end)
        # The last front has no rim, so its detours are one row: the way out, and then the costs.
        self.means = work.stack[self._layout.detours[-1] :][1 : self._extra].copy()

    def _by_state(self, by_rank: Numbers) -> Numbers:
        result = np.empty_like(by_rank)
        result[self._plan.state] = by_rank
        return result

    def totals(self) -> Numbers:
        """The mean of the first cost, from each state until the walk leaves the box."""
        totals, scratch = np.empty((2, self._plan.state.size), self._store.dtype)
        fronts.back_substitute(self._plan, self._layout, self._store, self._extra, totals, scratch)
        return self._by_state(totals).reshape(self._shape)

    def visits(self, start: Floats) -> Floats:
        """Mean visits to each state, or time in it, from a flat start of either sign.

        The weights must be plain and have no costs.
        """
        x = start[self._plan.state]
        fronts.count_visits(self._plan, self._layout, self._store, x, np.empty_like(x))
        return self._by_state(x)


def _solve(rates: Numbers, costs: list[Numbers], start: Numbers | None) -> tuple[Floats, float]:
    """The log of the first cost's mean, and a bound on the last cost's mean from any state."""
    zero = WIDE_ZERO if np.iscomplexobj(rates) else 0.0
    way_out = np.full(rates.shape[1:], zero)
    weight = np.concatenate([rates, [way_out, *costs]])
    # The only way out is from the empty state, which has no other move and no cost.
    empty = weight.reshape(len(weight), -1)[:, 0]
    empty[:] = zero
    empty[len(rates)] = 1.0
    solved = Elimination(weight, start)
    if start is not None:
        return to_logs(solved.means[0]), solved.bound
    logs = to_logs(solved.totals())
    logs.flat[0] = -np.inf
    return logs, solved.bound


def _in_doubles(rates: Floats, log_income: Floats, log_start: Floats | None) -> Floats | None:
    """The answer from plain numbers, or None if their range may have touched it."""
    # Each state gets its own unit of time, a beat, in which its fastest move has rate 1.
    log_beat = -rates.max(axis=0)
    log_beat.flat[0] = log_beat.flat[-1]  # the empty state has no move, so it borrows a finite beat
    log_cost = log_beat + log_income
    log_unit = log_cost.max()
    logs, beats = _solve(
        np.exp(rates + log_beat),
        [np.exp(log_cost - log_unit), np.ones(log_cost.shape)],
        None if log_start is None else np.exp(log_start),
    )
    # Underflow misplaces at most (states * FLOOR) of probability in each beat of a walk. What is
    # misplaced can change the total by at most one unit for each beat of the longest walk.
    log_error = math.log(FLOOR * log_cost.size) + 2 * math.log(beats)
    smallest = logs.ravel()[1:].min() if log_start is None else logs
    return logs + log_unit if log_error < smallest + _LOG_ROUNDING else None


def _outlives_doubles(rates: Floats) -> bool:
    """Guess whether doubles will fail. A wrong guess costs time, but does not change the result.

    It multiplies the odds against losing a bond, along the diagonal of the lattice.
    """
    m, shape = rates.ndim - 1, rates.shape[1:]
    if sum(shape) < _FEW_SITES:
        return False
    along = np.linspace(0, 1, sum(shape) - m + 1)[1:]
    diagonal = tuple(np.ceil(along * (n - 1)).astype(int) for n in shape)
    opening, closing = np.logaddexp.reduce(rates[:, *diagonal].reshape(2, m, -1), axis=1)
    return bool(np.maximum(closing - opening, 0).sum() > -math.log(FLOOR))


def log_totals(rates: Floats, log_start: Floats | None, log_income: Any = 0.0) -> Floats:
    """Log of the mean integral of an income until detachment, from each state or from a start.

    The ``rates`` are logarithms, as in ``model.lattice``. The income is a rate that depends on the
    state. The default, an income of 1, gives the mean lifetime.
    """
    if log_start is not None and log_start.ravel()[1:].max() == -np.inf:  # no bond is closed
        return np.array(-np.inf)
    log_income = np.full(rates.shape[1:], log_income)
    logs = None if _outlives_doubles(rates) else _in_doubles(rates, log_income, log_start)
    if logs is not None:
        return logs
    start = None if log_start is None else to_wide(log_start)
    return _solve(to_wide(rates), [to_wide(log_income)], start)[0]
