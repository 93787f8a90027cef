"""The compiled kernels of ``walk``, which explains the method and names the matrices.

Indices in the inner loops are unsigned, so that numba does not test each for a negative value.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ..._checks import Floats, Ints
from ..._compile import kernel
from .arithmetic import Numbers, matrix_at, plus, product, ratio, times
from .dissection import Plan

_Span: TypeAlias = tuple[int | np.int64, int]


class Work(NamedTuple):
    """The walk, and flat arrays for the fronts' matrices."""

    weight: Numbers  # [move or extra column, state]
    start: Numbers  # [state]
    stored: Ints  # [2, front] where its exits, and its visits and C, lie in ``store``
    store: Numbers
    stacked: Ints  # [front] where its detours lie in ``stack``
    stack: Numbers
    scratch: Numbers
    room: Floats  # scratch for products
    place: Ints  # [rank] a state's row in the current front or its rim; then scratch for one rim
    zero: complex


@kernel()
def _add_block(to: Numbers, at: Ints, block: Numbers, rows: _Span, columns: _Span) -> None:
    """Add some rows and columns of a child's detours to their places in its parent."""
    for i in range(np.uint64(rows[0]), np.uint64(rows[1])):
        row = np.uint64(at[i])
        for j in range(np.uint64(columns[0]), np.uint64(columns[1])):
            column = np.uint64(at[j])
            to[row, column] = plus(to[row, column], block[i, j])


@kernel(reorders=True)
def _invert(inner: Numbers, outward: Numbers, ways: int, room: Numbers, zero: complex) -> None:
    """Turn A into (D - A)^-1 by Gauss-Jordan steps. B has ``ways`` columns before its costs."""
    size = len(inner)
    leave, row = room, room[size:]  # each state's weight for leaving the front, and the pivot's row
    for i in range(size):
        total = zero
        for j in range(ways):
            total = plus(total, outward[i, j])
        leave[i] = total
    for k in range(size):
        # The pivot is the sum of all ways out: from the front, and to the states that remain.
        pivot, inner[k, k] = leave[k], 1.0
        for j in range(np.uint64(k + 1), np.uint64(size)):
            pivot = plus(pivot, inner[k, j])
        for j in range(size):
            row[j] = ratio(inner[k, j], pivot)
        leaves = ratio(leave[k], pivot)
        for i in range(size):
            share = inner[i, k]
            leave[i] = plus(leave[i], times(share, leaves))
            for j in range(size):
                inner[i, j] = plus(inner[i, j], times(share, row[j]))
            inner[i, k] = times(share, row[k])
        for j in range(size):
            inner[k, j] = row[j]


@kernel()
def eliminate(plan: Plan, work: Work, from_front: int, to_front: int) -> float:
    """Eliminate a run of fronts. Return the sum, over their states, of the exits' last column.

    Over all fronts, that sum bounds the last cost of a walk from any state.
    """
    state, neighbour, first, children, _, rim_first, rims = plan
    weight, start, stored, store, stacked, stack, scratch, room, place, zero = work
    m = neighbour.shape[1] // 2
    at = place[state.size :]  # for each row of a child's detours, its place in the parent
    extra, bound = len(weight) - 2 * m, 0.0
    for front in range(from_front, to_front):
        begin, end = first[front], first[front + 1]
        own, rim = end - begin, rim_first[front + 1] - rim_first[front]
        exits = matrix_at(store, stored[0, front], own, rim + extra)
        inner = matrix_at(store, stored[1, front], own, own)  # A, and then the visits
        inward = matrix_at(store, stored[1, front] + inner.size, rim + 1, own)  # C
        outward = matrix_at(scratch, 2 * own, own, rim + extra)  # B
        detours = matrix_at(stack, stacked[front], rim + 1, rim + extra)
        store[stored[1, front] : stored[1, front] + inner.size + inward.size] = zero
        scratch[2 * own : 2 * own + outward.size] = zero
        for i in range(own):
            place[np.uint64(begin + i)] = i
        for i in range(rim):
            place[np.uint64(rims[np.uint64(rim_first[front] + i)])] = i

        # The lattice's own moves, from and to the front's states.
        for i in range(own):
            rank = np.uint64(begin + i)
            here = np.uint64(state[rank])
            for move in range(2 * m):
                if neighbour[rank, move] >= begin:
                    to = np.uint64(neighbour[rank, move])
                    j, back = np.uint64(place[to]), np.uint64(move + m if move < m else move - m)
                    if neighbour[rank, move] < end:
                        inner[i, j] = weight[move, here]
                    else:
                        outward[i, j] = weight[move, here]
                        inward[j, i] = weight[back, np.uint64(state[to])]
            for column in range(extra):
                outward[i, rim + column] = weight[2 * m + column, here]
            inward[rim, i] = start[here]

        # The children's detours that touch the front's own states are added before those are
        # eliminated, and the rest afterwards.
        for after in range(2):
            if after:
                _invert(inner, outward, rim + 1, scratch, zero)
                product(inner, outward, exits, room)
                product(inward, exits, detours, room)
            for side in range(2):
                child = children[front, side]
                if child < 0:
                    break
                # The first ``near`` states of the child's rim are the front's own.
                size, near = rim_first[child + 1] - rim_first[child], 0
                for i in range(size):
                    rank = np.uint64(rims[np.uint64(rim_first[child] + i)])
                    at[i], near = place[rank], near + (np.int64(rank) < end)
                for column in range(extra):
                    at[size + column] = rim + column
                block = matrix_at(stack, stacked[child], size + 1, size + extra)
                # A bare 0 would make numba compile the callee once more, for that constant.
                inside, rows, columns = (np.int64(0), near), (near, size + 1), (near, size + extra)
                if after:
                    _add_block(detours, at, block, rows, columns)
                else:
                    _add_block(inner, at, block, inside, inside)
                    _add_block(outward, at, block, inside, columns)
                    _add_block(inward, at, block, rows, inside)
        for i in range(own):
            bound += exits[i, -1].real
    return bound


@kernel(reorders=True)
def back_substitute(
    plan: Plan, stored: Ints, store: Numbers, extra: int, totals: Numbers, beyond: Numbers
) -> None:
    """A state's total is its cost until it leaves its front, plus the total of where it lands."""
    for front in range(len(plan.children) - 1, -1, -1):
        begin, own = plan.first[front], plan.first[front + 1] - plan.first[front]
        low, rim = plan.rim_first[front], plan.rim_first[front + 1] - plan.rim_first[front]
        exits = matrix_at(store, stored[0, front], own, rim + extra)
        for j in range(rim):
            beyond[j] = totals[plan.rims[low + j]]
        for i in range(own):
            total = exits[i, rim + 1]
            for j in range(rim):
                total = plus(total, times(exits[i, j], beyond[j]))
            totals[begin + i] = ratio(total, 1.0)  # dividing brings a wide mantissa back in range


@kernel(reorders=True)
def count_visits(plan: Plan, stored: Ints, store: Floats, x: Floats, y: Floats) -> None:
    """Turn a start ``x``, by rank, into visits. ``y`` is scratch. There is no cost column."""
    _, _, first, children, _, rim_first, rims = plan
    # Upwards: carry the start through each front's exits, to where the walk first meets later ones.
    for front in range(len(children)):
        own, rim = first[front + 1] - first[front], rim_first[front + 1] - rim_first[front]
        here, around = x[first[front] :], rims[rim_first[front] :]
        y[:rim] = 0.0
        for i in range(own):
            share, exits = here[i], store[stored[0, front] + i * (rim + 1) :]
            for j in range(rim):
                y[j] += share * exits[j]
        for j in range(rim):
            x[np.uint64(around[j])] += y[j]
    # Downwards: add the entries from a front's rim, whose visits are known, to get its own visits.
    for front in range(len(children) - 1, -1, -1):
        own, rim = first[front + 1] - first[front], rim_first[front + 1] - rim_first[front]
        here, around = x[first[front] :], rims[rim_first[front] :]
        for i in range(own):
            y[i], here[i] = here[i], 0.0
        for j in range(rim):
            share, inward = x[np.uint64(around[j])], store[stored[1, front] + (own + j) * own :]
            for i in range(own):
                y[i] += share * inward[i]
        for j in range(own):
            share, visits = y[j], store[stored[1, front] + j * own :]
            for i in range(own):
                here[i] += share * visits[i]
