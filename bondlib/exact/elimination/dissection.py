"""The order in which states are eliminated: nested dissection (George, 1973).

A move changes one bond number by one, so no move crosses a plane on which n_1 ± n_2 ± ... is
constant. Cut the lattice with such a plane, eliminate each half in the same way, and then the
plane. Slanted planes are used because they hold fewer states than the planes n_i = constant.

Each group of states that is eliminated together is a *front*. Once the states before it are gone,
its states lead only to each other and to its *rim*, the later states that surround its region.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._checks import Ints
from ..._compile import kernel
from ...model.lattice import Shape

_LEAF = 18  # cutting a region this small costs more in bookkeeping than it saves in arithmetic
_PANEL = 64  # a front of up to so many states is quick to invert, yet gives BLAS its full speed
_DIRECTIONS = 8  # planes to try; four populations have no more, and more would gain little


class Plan(NamedTuple):
    """Fronts in the order of elimination. A state's *rank* is its place in that order."""

    state: Ints  # [rank]
    neighbour: Ints  # [rank, move] the rank that the move leads to, or -1
    first: Ints  # [front + 1] each front's first rank
    children: Ints  # [front, 2] the last fronts of the two halves that it separates, or -1
    side: Ints  # [front] the stack, 0 or 1, for its detours; never that of its children
    rim_first: Ints  # [front + 1] where each front's rim starts in ``rims``
    rims: Ints  # rising ranks


@kernel()
def _thinnest_plane(heights: Ints, states: Ints) -> tuple[int, int, int, int]:
    """Of the planes through a region's centre, the one that holds the fewest states.

    Returns its direction and height, and how many states lie below it and on it.
    """
    best = 0, 0, 0, states.size + 1
    for direction in range(len(heights)):
        total = below = on = 0
        for state in states:
            total += heights[direction, state]
        middle = (total + states.size // 2) // states.size
        for state in states:
            below += heights[direction, state] < middle
            on += heights[direction, state] == middle
        if on < best[3]:
            best = direction, middle, below, on
    return best


@kernel()
def _cut(heights: Ints, state: Ints, spare: Ints, regions: Ints, fronts: Ints) -> int:
    """Sort ``state`` by rank, fill ``fronts``, and return how many fronts there are.

    A row of ``fronts`` has a front's first rank, its parent and its side, and the last front comes
    first. ``regions`` is a stack of the ranges of ranks that wait to be cut, each with its parent.
    """
    count, waiting = 0, 1
    regions[0, 0], regions[0, 1], regions[0, 2] = 0, state.size, -1
    while waiting:
        waiting -= 1
        low, high, parent = regions[waiting, 0], regions[waiting, 1], regions[waiting, 2]
        upper = plane = low  # where the upper half and the plane begin
        if high - low > _LEAF:
            direction, middle, below, on = _thinnest_plane(heights, state[low:high])
            upper, plane = low + below, high - max(on, 1)  # an empty plane borrows a state
            # Sort the region into its lower half, its upper half and the plane.
            next_lower, next_upper, next_on = low, upper, plane
            for i in range(low, high):
                height = heights[direction, state[i]]
                if height < middle:
                    spare[next_lower], next_lower = state[i], next_lower + 1
                elif height > middle:
                    spare[next_upper], next_upper = state[i], next_upper + 1
                else:
                    spare[next_on], next_on = state[i], next_on + 1
            for i in range(low, high):
                state[i] = spare[i]
        # A large plane becomes a chain of fronts, each the parent of the one before it.
        panels = (high - plane + _PANEL - 1) // _PANEL
        for panel in range(panels - 1, -1, -1):
            fronts[count, 0], fronts[count, 1] = plane + (high - plane) * panel // panels, parent
            fronts[count, 2] = 1 - fronts[parent, 2] if count else 0
            parent, count = count, count + 1
        for begin, end in ((low, upper), (upper, plane)):
            regions[waiting, 0], regions[waiting, 1], regions[waiting, 2] = begin, end, parent
            waiting += begin < end  # an empty half does not stay on the stack
    return count


@kernel()
def _walk_rims(neighbour: Ints, home: Ints, parent: Ints, seen: Ints, at: Ints, rims: Ints) -> None:
    """Add each state to the rims that it lies on, at the places ``at``, and move those on.

    From the ``home`` front of each earlier neighbour, a chain of parents leads to the state's own
    front. The state is on the rim of each front on the way. With empty ``rims``, this only counts.
    """
    for rank in range(len(neighbour)):
        for move in range(neighbour.shape[1]):
            if not 0 <= neighbour[rank, move] < rank:
                continue
            front = home[neighbour[rank, move]]
            while front != home[rank] and seen[front] != rank:
                if rims.size:
                    rims[at[front]] = rank
                seen[front] = rank
                at[front] += 1
                front = parent[front]


def _neighbours(shape: Shape, state: Ints) -> Ints:
    """The rank that each move leads to, or -1 if it leaves the box, [rank, move]."""
    rank = np.empty_like(state)
    rank[state] = np.arange(state.size)
    table = np.full((*shape, 2 * len(shape)), -1)
    for i in range(len(shape)):
        lower, upper = ((slice(None),) * i + (part,) for part in (slice(-1), slice(1, None)))
        table[..., i][upper] = rank.reshape(shape)[lower]
        table[..., len(shape) + i][lower] = rank.reshape(shape)[upper]
    return table.reshape(state.size, -1).take(state, axis=0)


def _heights(shape: Shape) -> Ints:
    """n_1 ± n_2 ± ... of each state, [direction, state]."""
    bonds = np.ix_(*map(np.arange, shape))
    # For a population without sites, the sign makes no difference.
    signs = itertools.product([1], *([1, -1][:n] for n in shape[1:]))
    heights = [sum(map(np.multiply, s, bonds)) for s in itertools.islice(signs, _DIRECTIONS)]
    return np.array(heights).reshape(len(heights), -1)


def dissect(shape: Shape) -> Plan:
    """Plan the elimination of a box of states, numbered in C order."""
    n = math.prod(shape)
    state = np.arange(n)
    regions, fronts = np.empty((2, n + 1, 3), np.int64)
    count = _cut(_heights(shape), state, np.empty_like(state), regions, fronts)
    # Number the fronts in the order of elimination, which is the reverse of the order of cutting.
    first, parent, side = fronts[count - 1 :: -1].T
    first, parent = np.append(first, n), count - 1 - parent
    child = np.arange(count - 1)
    children = np.full((count, 2), -1)
    # A parent comes right after its first child. Any other child is its second.
    children[parent[child], np.minimum(parent[child] - child - 1, 1)] = child

    neighbour, home = _neighbours(shape, state), np.repeat(np.arange(count), np.diff(first))
    # One walk finds the size of each rim, and a second fills them.
    sizes = np.zeros(count + 1, np.int64)
    _walk_rims(neighbour, home, parent, np.full(count, -1), sizes[1:], sizes[:0])
    rim_first = sizes.cumsum()
    rims = np.empty(rim_first[-1], np.int64)
    _walk_rims(neighbour, home, parent, np.full(count, -1), rim_first.copy(), rims)
    return Plan(state, neighbour, first, children, side.copy(), rim_first, rims)
