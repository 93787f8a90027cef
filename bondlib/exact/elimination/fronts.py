"""The compiled kernels of ``walk``, which explains the method and names the matrices.

Indices in the inner loops are unsigned, so that numba does not test each for a negative value.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ..._checks import Floats, Ints
from ..._compile import inline, kernel, shared
from .arithmetic import Numbers, matrix_at, plus, product, ratio, times
from .dissection import Plan

#: A child's detours; the indices of the parent's own states; the other rows; the other columns.
_Parts: TypeAlias = tuple[Numbers, range, range, range]


class Layout(NamedTuple):
    """Where each front's matrices begin in the flat arrays of ``Work``, [front]."""

    exits: Ints  # in the store
    visits: Ints  # in the store; C follows them
    detours: Ints  # in the stack


class Work(NamedTuple):
    """The walk, and flat arrays for the fronts' matrices."""

    weight: Numbers  # [move or extra column, state]
    start: Numbers  # [state]
    store: Numbers
    stack: Numbers
    scratch: Numbers  # for B
    room: Floats  # for the copies that a product makes
    place: Ints  # [rank] a state's index among the present front's own states, or in its rim
    at: Ints  # the same for each row and column of a child's detours
    zero: complex


@inline
def _front(plan: Plan, front: int) -> tuple[int, int, Ints]:
    """A front's first rank, the number of its own states, and the ranks of its rim."""
    around = plan.rims[plan.rim_first[front] : plan.rim_first[front + 1]]
    return plan.first[front], plan.first[front + 1] - plan.first[front], around


@shared
def _add_block(to: Numbers, at: Ints, block: Numbers, rows: range, columns: range) -> None:
    """Add a range of rows and columns of a child's detours to their places in its parent."""
    for i in range(np.uint64(rows.start), np.uint64(rows.stop)):
        row = np.uint64(at[i])
        for j in range(np.uint64(columns.start), np.uint64(columns.stop)):
            column = np.uint64(at[j])
            to[row, column] = plus(to[row, column], block[i, j])


@shared
def _child(plan: Plan, layout: Layout, work: Work, child: int, end: int, rim: int) -> _Parts:
    """A child's detours, in parts. This also fills ``work.at`` with their places in the parent.

    The parent's own states have ranks below ``end``, and its rim has the size ``rim``.
    """
    around, near = _front(plan, child)[2], 0
    size, extra = around.size, len(work.weight) - plan.neighbour.shape[1]
    for i in range(size):
        work.at[i] = work.place[np.uint64(around[i])]
        near += around[i] < end
    for column in range(extra):
        work.at[size + column] = rim + column
    block = matrix_at(work.stack, layout.detours[child], size + 1, size + extra)
    return block, range(near), range(near, size + 1), range(near, size + extra)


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
def eliminate(plan: Plan, layout: Layout, work: Work, from_front: int, to_front: int) -> float:
    """Eliminate a run of fronts. Return the sum, over their states, of the exits' last column.

    Over all fronts, that sum bounds the last cost of a walk from any state.
    """
    weight, place, moves = work.weight, work.place, plan.neighbour.shape[1]
    m, extra, bound = moves // 2, len(weight) - moves, 0.0
    for front in range(from_front, to_front):
        begin, own, around = _front(plan, front)
        end, rim, visits_at = begin + own, around.size, layout.visits[front]
        inner = matrix_at(work.store, visits_at, own, own)  # A, and later the visits
        outward = matrix_at(work.scratch, 0, own, rim + extra)  # B
        inward = matrix_at(work.store, visits_at + inner.size, rim + 1, own)  # C
        exits = matrix_at(work.store, layout.exits[front], own, rim + extra)
        detours = matrix_at(work.stack, layout.detours[front], rim + 1, rim + extra)
        work.store[visits_at : visits_at + inner.size + inward.size] = work.zero
        work.scratch[: outward.size] = work.zero
        for i in range(own):
            place[np.uint64(begin + i)] = i
        for i in range(rim):
            place[np.uint64(around[i])] = i

        # Fill A, B and C with the lattice's own moves.
        for i in range(own):
            here = np.uint64(plan.state[begin + i])
            for move in range(moves):
                to = plan.neighbour[begin + i, move]
                if to >= end:
                    outward[i, place[to]] = weight[move, here]
                    back = move + m if move < m else move - m
                    inward[place[to], i] = weight[back, plan.state[to]]
                elif to >= begin:
                    inner[i, place[to]] = weight[move, here]
            for column in range(extra):
                outward[i, rim + column] = weight[moves + column, here]
            inward[rim, i] = work.start[here]

        # Add those of the children's detours that begin or end in the front's own states.
        for child in plan.children[front]:
            if child >= 0:
                block, inside, rows, columns = _child(plan, layout, work, child, end, rim)
                _add_block(inner, work.at, block, inside, inside)
                _add_block(outward, work.at, block, inside, columns)
                _add_block(inward, work.at, block, rows, inside)

        _invert(inner, outward, rim + 1, work.scratch[outward.size :], work.zero)
        product(inner, outward, exits, work.room)
        product(inward, exits, detours, work.room)

        # The children's other detours run from rim to rim, and join the front's own.
        for child in plan.children[front]:
            if child >= 0:
                block, _, rows, columns = _child(plan, layout, work, child, end, rim)
                _add_block(detours, work.at, block, rows, columns)
        for i in range(own):
            bound += exits[i, -1].real
    return bound


@kernel(reorders=True)
def back_substitute(
    plan: Plan, layout: Layout, store: Numbers, extra: int, totals: Numbers, beyond: Numbers
) -> None:
    """A state's total is its cost until it leaves its front, plus the total of where it lands."""
    for front in range(len(plan.children) - 1, -1, -1):
        begin, own, around = _front(plan, front)
        exits = matrix_at(store, layout.exits[front], own, around.size + extra)
        for j in range(around.size):
            beyond[j] = totals[around[j]]
        for i in range(own):
            total = exits[i, around.size + 1]
            for j in range(around.size):
                total = plus(total, times(exits[i, j], beyond[j]))
            totals[begin + i] = ratio(total, 1.0)  # dividing brings a wide mantissa back in range


@kernel(reorders=True)
def count_visits(plan: Plan, layout: Layout, store: Floats, x: Floats, y: Floats) -> None:
    """Turn a start ``x``, by rank, into visits. ``y`` is scratch. There is no cost column.

    The matrices are read row by row, which saves shaping them for each front.
    """
    # Upwards: carry the start through each front's exits, to where the walk first meets later ones.
    for front in range(len(plan.children)):
        begin, own, around = _front(plan, front)
        y[: around.size] = 0.0
        for i in range(own):
            share, row_of_exits = x[begin + i], store[layout.exits[front] + i * (around.size + 1) :]
            for j in range(around.size):
                y[j] += share * row_of_exits[j]
        for j in range(around.size):
            x[np.uint64(around[j])] += y[j]
    # Downwards: add the entries from a front's rim, whose visits are known, to get its own visits.
    for front in range(len(plan.children) - 1, -1, -1):
        begin, own, around = _front(plan, front)
        here, visits_then_c = x[begin:], store[layout.visits[front] :]
        for i in range(own):
            y[i], here[i] = here[i], 0.0
        for j in range(around.size):
            share, row_of_c = x[np.uint64(around[j])], visits_then_c[(own + j) * own :]
            for i in range(own):
                y[i] += share * row_of_c[i]
        for j in range(own):
            share, row_of_visits = y[j], visits_then_c[j * own :]
            for i in range(own):
                here[i] += share * row_of_visits[i]
