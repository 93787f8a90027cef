"""Gaussian elimination that never subtracts, one front at a time.

Take a front's states, with weights A for moves among them and B for moves to their rim, and
weights C for moves from the rim into them. Then

    visits = (D - A)^-1,    exits = visits B,    detours = C exits,

and the detours replace the front, as moves from rim to rim. D is not formed as 1 - P(stay): each
pivot is the sum of the weights of all ways out (Grassmann, Taksar and Heyman, 1985). Every number
is thus a sum of positive terms, and keeps its digits however rare the way out is.

Each rim ends with more columns: first the world outside the lattice, then the costs of a visit.
Its last row is the start of the walk. What is left after the last front is the mean cost.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Floats, Ints
from .._compile import kernel, shared
from .._work import progress
from ..model.lattice import Shape
from .arithmetic import WIDE_ZERO, Numbers, plus, product, reciprocal, times
from .dissection import Plan, dissect

_SLICE = 2e9  # multiplications between returns to Python, which can then see an interrupt
_REMEMBERED = 250_000  # plans for at most this many states, 25 MB each, are kept for reuse


class Layout(NamedTuple):
    """Where each front's matrices lie in flat arrays."""

    stored: Ints  # [front + 1] its visits, exits and C, one after the other
    stacked: Ints  # [front] its detours, until its parent has taken them
    stack_size: int
    stops: Ints  # fronts at which to return to Python


@functools.lru_cache(maxsize=8)
def _prepare(shape: Shape, extra: int) -> tuple[Plan, Layout]:
    plan = dissect(shape)
    own, rim = np.diff(plan.first), np.diff(plan.rim_first)
    stored = np.append(0, np.cumsum(own * (own + rim + extra + rim + 1)))
    # Two stacks grow from the ends of one array: a front reads from one and writes to the other.
    pushed = np.append((rim + 1) * (rim + extra), 0)
    pushed, popped = pushed[:-1], pushed[plan.children].sum(axis=1)
    low, high = (np.cumsum(np.where(plan.side == s, pushed, -popped)) for s in (0, 1))
    size = int((low + high + popped).max())
    stacked = np.where(plan.side, size - high, low - pushed)
    slices = np.cumsum(own * (rim + 20.0) ** 2) // _SLICE
    stops = np.concatenate([[0], np.flatnonzero(np.diff(slices)) + 1, [own.size]])
    return plan, Layout(stored, stacked, size, stops)


@shared
def _matrix(flat: Numbers, start: int, rows: int, columns: int) -> Numbers:
    return flat[start : start + rows * columns].reshape(rows, columns)


@kernel(allocates=False)
def _add_block(to: Numbers, at: Ints, block: Numbers, rows: range, columns: range) -> None:
    """Add some rows and columns of a child's detours to their places in its parent."""
    for i in rows:
        row = np.uint64(at[i])  # unsigned, so that numba does not test for a negative index
        for j in columns:
            column = np.uint64(at[np.uint64(j)])
            to[row, column] = plus(to[row, column], block[i, np.uint64(j)])


@kernel(allocates=False)
def _invert(inner: Numbers, leave: Numbers, row: Numbers, zero: complex) -> None:
    """Turn A into (D - A)^-1 by Gauss-Jordan steps. ``leave`` sums each state's other weights."""
    size = len(inner)
    for k in range(size):
        pivot = leave[k]
        for j in range(k + 1, size):
            pivot = plus(pivot, inner[k, j])
        scale = reciprocal(pivot)
        for j in range(size):
            row[j] = times(inner[k, j], scale)
        row[k], leaves = scale, times(leave[k], scale)
        for i in range(size):
            share, inner[i, k] = inner[i, k], zero
            if share.real:
                leave[i] = plus(leave[i], times(share, leaves))
                for j in range(size):
                    inner[i, j] = plus(inner[i, j], times(share, row[j]))
        for j in range(size):
            inner[k, j] = row[j]


@kernel()
def _eliminate(
    plan: Plan,
    layout: Layout,
    weight: Numbers,
    start: Numbers,
    store: Numbers,
    stack: Numbers,
    scratch: Numbers,
    place: Ints,
    zero: complex,
    from_front: int,
    to_front: int,
) -> float:
    """``weight`` is [move or extra column, state]. ``place`` is [rank], and room for one rim."""
    state, neighbour, first, children, _, rim_first, rims = plan
    moves, at = neighbour.shape[1], place[state.size :]
    extra, keep = len(weight) - moves, store.size == layout.stored[-1]
    bound = 0.0
    for front in range(from_front, to_front):
        begin, end = first[front], first[front + 1]
        own, rim = end - begin, rim_first[front + 1] - rim_first[front]
        offset = layout.stored[front] * keep
        inner = _matrix(store, offset, own, own)
        exits = _matrix(store, offset + inner.size, own, rim + extra)
        inward = _matrix(store, offset + inner.size + exits.size, rim + 1, own)
        outward = _matrix(scratch, 2 * own, own, rim + extra)
        detours = _matrix(stack, layout.stacked[front], rim + 1, rim + extra)
        store[offset : offset + inner.size + exits.size + inward.size] = zero
        scratch[: 2 * own + outward.size] = zero
        for i in range(own):
            place[begin + i] = i
        for i in range(rim):
            place[rims[rim_first[front] + i]] = i

        # The lattice's own moves, from and to the front's states.
        for i in range(own):
            here = state[begin + i]
            for move in range(moves):
                to = neighbour[begin + i, move]
                if to >= end:
                    outward[i, place[to]] = weight[move, here]
                    inward[place[to], i] = weight[(move + moves // 2) % moves, state[to]]
                elif to >= begin:
                    inner[i, place[to]] = weight[move, here]
            for j in range(extra):
                outward[i, rim + j] = weight[moves + j, here]
            inward[rim, i] = start[here]

        # The children's detours that touch the front come in before it goes, and the rest after.
        for after in range(2):
            for c in range(2):
                child = children[front, c]
                if child < 0:
                    break
                size, inside = rim_first[child + 1] - rim_first[child], 0
                for i in range(size):
                    rank = rims[rim_first[child] + i]
                    at[i] = place[rank]
                    inside += rank < end
                for j in range(extra):
                    at[size + j] = rim + j
                block = _matrix(stack, layout.stacked[child], size + 1, size + extra)
                near, rows, columns = (
                    range(inside),
                    range(inside, size + 1),
                    range(inside, size + extra),
                )
                if after:
                    _add_block(detours, at, block, rows, columns)
                else:
                    _add_block(inner, at, block, near, near)
                    _add_block(outward, at, block, near, columns)
                    _add_block(inward, at, block, rows, near)
            if not after:
                for j in range(rim + 1):
                    for i in range(own):
                        scratch[i] = plus(scratch[i], outward[i, j])
                _invert(inner, scratch, scratch[own:], zero)
                product(inner, outward, exits)
                product(inward, exits, detours)
        for i in range(own):
            bound += exits[i, -1].real
    return bound


@kernel(allocates=False)
def _back_substitute(plan: Plan, stored: Ints, store: Numbers, extra: int, totals: Numbers) -> None:
    """A state's total is its cost until it leaves its front, plus the total of where it lands."""
    for front in range(len(plan.children) - 1, -1, -1):
        begin, own = plan.first[front], plan.first[front + 1] - plan.first[front]
        low, rim = plan.rim_first[front], plan.rim_first[front + 1] - plan.rim_first[front]
        for i in range(own):
            row = stored[front] + own * own + i * (rim + extra)
            total = store[row + rim + 1]
            for j in range(rim):
                total = plus(total, times(store[row + j], totals[plan.rims[low + j]]))
            totals[begin + i] = total


@kernel(allocates=False, reorders=True)
def _count_visits(plan: Plan, stored: Ints, store: Floats, x: Floats, y: Floats) -> None:
    """Turn a start ``x``, by rank, into visits. ``y`` is scratch. There is no cost column."""
    _, _, first, children, _, rim_first, rims = plan
    for front in range(len(children)):  # where the walk first meets each later front
        begin, own = first[front], first[front + 1] - first[front]
        low, rim = rim_first[front], rim_first[front + 1] - rim_first[front]
        exits = store[stored[front] + own * own :]
        y[:rim] = 0.0
        for i in range(own):
            share, row = x[begin + i], exits[i * (rim + 1) :]
            for j in range(rim):
                y[j] += share * row[j]
        for j in range(rim):
            x[rims[low + j]] += y[j]
    for front in range(len(children) - 1, -1, -1):  # all its entries to a front, then its visits
        begin, own = first[front], first[front + 1] - first[front]
        low, rim = rim_first[front], rim_first[front + 1] - rim_first[front]
        here, inner = x[begin:], store[stored[front] :]
        for i in range(own):
            y[i], here[i] = here[i], 0.0
        for j in range(rim):
            share, row = x[rims[low + j]], inner[own * (own + rim + 1 + j) :]
            for i in range(own):
                y[i] += share * row[i]
        for j in range(own):
            share, row = y[j], inner[own * j :]
            for i in range(own):
                here[i] += share * row[i]


class Elimination:
    """A walk on a box of states, with every state eliminated.

    Parameters
    ----------
    weight
        ``[row, n_1, ..., n_m]``, plain or wide. The rows are the 2m moves of ``model.lattice``,
        the way out of the box, and then any costs. Weights may be rates, with costs per time, or
        probabilities, with costs per visit. A move that would leave the box is ignored.
    start
        The starting distribution, for ``means``. Then the fronts are not kept, which saves memory.
    """

    def __init__(self, weight: Numbers, start: Numbers | None = None) -> None:
        self._shape = shape = weight.shape[1:]
        n, self._extra = math.prod(shape), len(weight) - 2 * len(shape)
        prepare = _prepare if n <= _REMEMBERED else _prepare.__wrapped__
        self._plan, self._layout = plan, layout = prepare(shape, self._extra)
        largest = int(np.diff(layout.stored).max())
        kept = layout.stored[-1] if start is None else largest
        check.fits_in_memory(
            f"the elimination of {n:,} states",
            weight.itemsize * (kept + 2 * layout.stack_size + 2 * weight.size),
            "use fewer sites or populations, or turn to simulation or mean field",
        )
        zero = WIDE_ZERO if np.iscomplexobj(weight) else 0.0
        start = np.full(n, zero) if start is None else start.ravel()
        self._store, stack, scratch = (
            np.empty(size, weight.dtype) for size in (kept, layout.stack_size, 2 * largest)
        )
        arrays = weight.reshape(-1, n), start, self._store, stack, scratch
        place = np.empty(2 * n + self._extra, np.int64)
        self.bound = 0.0
        with progress("elimination") as tick:
            for i in range(len(layout.stops) - 1):
                self.bound += _eliminate(
                    plan, layout, *arrays, place, zero, *layout.stops[i : i + 2]
                )
                tick(i / len(layout.stops))
        #: The mean of each cost, from the start until the walk leaves the box.
        self.means = stack[layout.stacked[-1] :][1 : self._extra].copy()

    def _by_state(self, by_rank: Numbers) -> Numbers:
        result = np.empty_like(by_rank)
        result[self._plan.state] = by_rank
        return result

    def totals(self) -> Numbers:
        """The mean of the first cost, from each state until the walk leaves the box."""
        totals = np.empty(self._plan.state.size, self._store.dtype)
        _back_substitute(self._plan, self._layout.stored, self._store, self._extra, totals)
        return self._by_state(totals).reshape(self._shape)

    def visits(self, start: Floats) -> Floats:
        """Mean visits to each state, or time in it, from a flat start of either sign.

        The weights must be plain and have no costs.
        """
        x = start[self._plan.state]
        _count_visits(self._plan, self._layout.stored, self._store, x, np.empty_like(x))
        return self._by_state(x)
