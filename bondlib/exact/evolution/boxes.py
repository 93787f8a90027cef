"""How much of the lattice, and how much time, the master equation is followed through.

A large cluster keeps to a small part of its lattice, so each step works on a *box* of states. A
walk that leaves the box is lost. The chance of that is the whole error, and the box grows until it
is negligible. This is the finite state projection of Munsky and Khammash.
"""

import math
from typing import TypeAlias

import numpy as np

from ..._checks import Floats
from ...model.cluster import Cluster, binding_rate
from ...model.lattice import Shape
from ...model.laws import HUGE

Box: TypeAlias = tuple[slice, ...]

_GRAIN = 8  # sides are multiples of this, so that few shapes need an elimination planned
FEW_STATES = 1000  # with so few states, nothing is cheaper than to eliminate them all
RAREST = 1e-250  # of chances; the visits before so rare an event must still fit in a double


def whole(shape: Shape) -> Box:
    """The box that holds all of the lattice."""
    return tuple(slice(0, n) for n in shape)


def on_lattice(rows: Floats, box: Box, shape: Shape) -> Floats:
    """Flat vectors on a box as distributions [row, n_1, ..., n_m]."""
    full = np.zeros((len(rows), *shape))
    full[:, *box] = rows.reshape(full[:, *box].shape)
    return full


def corner(box: Box) -> list[int]:
    """The state with the fewest bonds. If it has none, the box holds the empty state."""
    return [side.start for side in box]


def faces(dimensions: int) -> list[tuple[slice | int, ...]]:
    """For each move, the index of the states from which it would leave a box."""
    return [(*[slice(None)] * axis, end) for end in (0, -1) for axis in range(dimensions)]


def widened(visits: Floats, box: Box, shape: Shape, negligible: float) -> Box:
    """The box, with each face moved out that more than a negligible share of walks visit."""
    reached = [abs(visits[face]).sum() > negligible for face in faces(len(box))]
    m, sides = len(shape), []
    for side, n, below, above in zip(box, shape, reached[:m], reached[m:], strict=True):
        more = _GRAIN * (1 + (side.stop - side.start) // (2 * _GRAIN))  # about a half
        sides.append(slice(max(side.start - more * below, 0), min(side.stop + more * above, n)))
    return tuple(sides)


def around(weights: Floats, box: Box, shape: Shape, negligible: float) -> Box:
    """A box, with a margin, around all but a negligible part of the ``weights`` on ``box``."""
    if math.prod(shape) <= FEW_STATES:
        return whole(shape)
    sides, weights = [], abs(weights)
    for i, n in enumerate(shape):
        slices = weights.sum(axis=tuple(j for j in range(len(shape)) if j != i))
        used = box[i].start + np.flatnonzero(slices >= min(negligible, slices.max()))
        low, high = (int(used[0]) - 1) // _GRAIN, (int(used[-1]) + 1) // _GRAIN + 1
        sides.append(slice(max(low * _GRAIN, 0), min(high * _GRAIN, n)))
    return tuple(sides)


def longest_time(cluster: Cluster) -> float:
    """How far in time the master equation can be followed: for 1 / RAREST binding events."""
    return 1 / max(RAREST * binding_rate(cluster, [0] * len(cluster.populations)), 1 / HUGE)


def too_late(time: float) -> ValueError:
    return ValueError(
        f"the cluster is still attached at time {time:.3g}, past the {1 / RAREST:g} binding "
        "events that the master equation can follow; under a constant load, use "
        "lifetime(..., log10=True) for such a cluster"
    )
