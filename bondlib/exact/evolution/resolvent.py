"""One implicit step of the master equation dp/dt = p Q, on the states that matter.

The resolvent R = (I - h Q)^-1 says where a walk is found when it is stopped at the rate 1 / h.
It is formed without subtraction, so it keeps a leak of 1e-58 that Q's diagonal would round away,
and rates like e^1000 do it no harm. Q itself is never applied to a vector.

A large cluster keeps to a small part of its lattice, so R is formed on a *box* of states. A walk
that leaves the box is lost. The chance of that is the whole error, and the box grows until it is
negligible. This is the finite state projection of Munsky and Khammash.
"""

import math
from typing import TypeAlias

import numpy as np

from ..._checks import Floats
from ...model.cluster import Cluster
from ...model.lattice import Shape, lattice_shape, log_rates, move_chances
from ..elimination.walk import Elimination

Box: TypeAlias = tuple[slice, ...]

_GRAIN = 8  # sides are multiples of this, so that few shapes need an elimination planned
FEW_STATES = 1000  # with so few states, nothing is cheaper than to eliminate them all
_MOST_EVENTS = 1e250  # the visits to a state must fit in a double


def whole(shape: Shape) -> Box:
    """The box that holds all of the lattice."""
    return tuple(slice(0, n) for n in shape)


def on_lattice(rows: Floats, box: Box, shape: Shape) -> Floats:
    """Flat vectors on a box as distributions [row, n_1, ..., n_m]."""
    full = np.zeros((len(rows), *shape))
    full[:, *box] = rows.reshape(full[:, *box].shape)
    return full


def binding_rate(cluster: Cluster, box: Box) -> float:
    """The highest rate at which a state in the box gains a bond."""
    pairs = zip(cluster.populations, box, strict=True)
    return sum(p.on_rate * (p.sites - side.start) for p, side in pairs)


def _faces(dimensions: int) -> list[tuple[slice | int, ...]]:
    """For each move, the index of the states from which it would leave a box."""
    return [(*[slice(None)] * axis, end) for end in (0, -1) for axis in range(dimensions)]


class Resolvent:
    """R for one force and one step h, on one box. Vectors are shaped like that box."""

    def __init__(self, cluster: Cluster, force: float, step: float, box: Box) -> None:
        rates = log_rates(cluster, force, box)
        stop = np.full((1, *rates.shape[1:]), -math.log(step))
        weight = move_chances(np.concatenate([rates, stop]))[0]
        self.box, self.stop = box, weight[-1].copy()
        for move, face in enumerate(_faces(len(box))):  # to leave is one more way to stop
            weight[-1][face] += weight[move][face]
        self._elimination = Elimination(weight)

    def visits(self, p: Floats) -> Floats:
        """Mean visits to each state, from p. Times ``stop``, they are p R."""
        return self._elimination.visits(p.ravel()).reshape(p.shape)


def widened(visits: Floats, box: Box, shape: Shape, negligible: float) -> Box:
    """The box, with each face moved out that more than a negligible share of walks visit."""
    reached = [abs(visits[face]).sum() > negligible for face in _faces(len(box))]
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
    """How far in time the master equation can be followed."""
    binding = binding_rate(cluster, whole(lattice_shape(cluster)))
    return _MOST_EVENTS / max(binding, _MOST_EVENTS / 1e300)


def too_late(time: float) -> ValueError:
    return ValueError(
        f"the cluster is still attached at time {time:.3g}, past the {_MOST_EVENTS:g} binding "
        "events that the master equation can follow; under a constant load, use "
        "lifetime(..., log10=True) for such a cluster"
    )
