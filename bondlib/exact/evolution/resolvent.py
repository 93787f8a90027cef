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

from ..._checks import Floats, Ints
from ..._compile import kernel
from ...model.cluster import Cluster
from ...model.lattice import Shape, lattice_shape, log_rates, move_chances, strides
from ..elimination.walk import Elimination

Box: TypeAlias = tuple[slice, ...]

_GRAIN = 8  # sides are multiples of this, so that few shapes need an elimination planned
_FEW_STATES = 1000  # with so few states, nothing is cheaper than to eliminate them all
_FEW_TURNS = 3  # walks with fewer binding events than this cost less to follow than to eliminate
_MOST_EVENTS = 1e250  # the visits to a state must fit in a double


def whole(shape: Shape) -> Box:
    """The box that holds all of the lattice."""
    return tuple(slice(0, n) for n in shape)


def _binding_rate(cluster: Cluster, box: Box) -> float:
    """The highest rate at which a state in the box gains a bond."""
    pairs = zip(cluster.populations, box, strict=True)
    return sum(p.on_rate * (p.sites - side.start) for p, side in pairs)


@kernel()
def _move_walks(
    weight: Floats, offsets: Ints, walking: Floats, visits: Floats, order: Ints
) -> None:
    """Move on the walks in each state in turn. ``walking`` has a margin at both ends."""
    margin = (walking.size - visits.size) // 2
    for state in order:
        here, walking[margin + state] = walking[margin + state], 0.0
        visits[state] += here
        for move in range(offsets.size):
            walking[margin + state + offsets[move]] += here * weight[move, state]


class Resolvent:
    """R for one force and one step h, on one box. Vectors are shaped like that box."""

    def __init__(self, cluster: Cluster, force: float, step: float, box: Box) -> None:
        rates = log_rates(cluster, force, box)
        stop = np.full((1, *rates.shape[1:]), -math.log(step))
        self._weight = weight = move_chances(np.concatenate([rates, stop]))[0]
        self.box, self.stop = box, weight[-1].copy()
        self._elimination: Elimination | None = None
        self._short = (
            self.stop.size > _FEW_STATES and step * _binding_rate(cluster, box) < _FEW_TURNS
        )
        self.nbytes = 4000 + weight.nbytes * (2 if self._short else 14)  # roughly
        # For each face of the box: its states, and their chance of a move through it. To the
        # elimination, such a move is one more way to stop.
        self._faces = []
        if self.stop.shape != lattice_shape(cluster):
            for move in range(len(rates)):
                face = (slice(None),) * (move % len(box)) + (0 if move < len(box) else -1,)
                chance = weight[move][face].copy()
                self._faces.append((face, chance))
                weight[-1][face] += chance
                weight[move][face] = 0.0

    def visits(self, p: Floats, negligible: float = 0.0) -> Floats:
        """Mean visits to each state, from p. Times ``stop``, they are p R.

        If a ``negligible`` probability may be lost, short walks are followed move by move. A sweep
        down the lattice makes any number of openings, and one up any number of closings.
        """
        if not (negligible and self._short):
            self._elimination = self._elimination or Elimination(self._weight)
            return self._elimination.visits(p.ravel()).reshape(p.shape)
        up = strides(p.shape)
        weight, offsets = self._weight.reshape(-1, p.size), np.append(-up, up)
        walking, visits = np.zeros(p.size + 2 * up[0]), np.zeros(p.size)
        walking[up[0] : -up[0]] = p.ravel()
        orders = np.arange(p.size)[::-1].copy(), np.arange(p.size)
        while abs(walking).sum() > negligible:
            for order in orders:
                _move_walks(weight, offsets, walking, visits, order)
        return visits.reshape(p.shape)

    def widened(self, visits: Floats, shape: Shape, negligible: float) -> Box:
        """The box, with each face moved out that more than a negligible share of walks cross."""
        if not self._faces:
            return self.box
        crossed = [np.sum(abs(visits[face]) * chance) > negligible for face, chance in self._faces]
        m, box = len(shape), []
        for side, n, below, above in zip(self.box, shape, crossed[:m], crossed[m:], strict=True):
            more = _GRAIN * (1 + (side.stop - side.start) // (2 * _GRAIN))  # about a half
            box.append(slice(max(side.start - more * below, 0), min(side.stop + more * above, n)))
        return tuple(box)


def around(weights: Floats, box: Box, shape: Shape, negligible: float) -> Box:
    """A box, with a margin, around all but a negligible part of the ``weights`` on ``box``."""
    if math.prod(shape) <= _FEW_STATES:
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
    binding = _binding_rate(cluster, whole(lattice_shape(cluster)))
    return _MOST_EVENTS / max(binding, _MOST_EVENTS / 1e300)


def too_late(time: float) -> ValueError:
    return ValueError(
        f"the cluster is still attached at time {time:.3g}, past the {_MOST_EVENTS:g} binding "
        "events that the master equation can follow; under a constant load, use "
        "lifetime(..., log10=True) for such a cluster"
    )
