"""The compiled implicit step p -> p (I - h Q)^-1, on a box of states in C order.

Think of a walk that is stopped at the rate 1 / h. We count its mean visits to each state; times
the chance to stop there, they are the new p. Short walks are summed by sweeps through the box,
and long ones by an elimination that never subtracts.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._checks import Bools, Floats, Ints
from ..._compile import inline, kernel
from ...model.cluster import Cluster, Parameters
from ...model.lattice import Shape, strides
from ...model.laws import LOG_HUGE, LOG_ZERO
from ...model.rules import closing_rate, total_stiffness
from ...model.survey import LawTable, look_up
from ..elimination.walk import Elimination
from .boxes import Box

ROUNDING = 1e-14  # about the relative error that rounding leaves in the steps
NARROW = 32  # with so few states across a box, eliminating them one by one is quickest
_MOST_SWEEPS = 60  # so many pairs of sweeps cost about as much as an elimination


class States(NamedTuple):
    """The states of a box. Moves are numbered as in ``model.lattice``."""

    offsets: Ints  # [move] how far it shifts a state's number
    factors: Floats  # [move, state] the bonds that can open, and then the rates of closing
    outside: Bools  # [move, state] whether it leaves the box
    kind: Ints  # [state] states of one kind have the same total stiffness, and so equal off-rates
    ratios: Floats  # [population, kind] the load over the force on one bond
    has_empty: bool  # whether the first state is the empty one


def states_in(cluster: Cluster, box: Box) -> States:
    sites, on_rate, stiffness = (column[:, None] for column in Parameters.of(cluster))
    grid = np.mgrid[box]
    bonds, up = grid.reshape(len(box), -1), strides(grid.shape[1:])
    factors = np.vstack([bonds, closing_rate(sites, on_rate, bonds) * bonds.any(axis=0)])
    at_face = np.vstack([bonds == bonds[:, :1], bonds == bonds[:, -1:]])
    springs, example, kind, _ = np.unique_all(total_stiffness(stiffness, bonds))
    ratios = total_stiffness(stiffness, bonds[:, example], unit=stiffness)
    # A lone bond feels just the load, though its kind's example may be a state of softer bonds.
    ratios[springs == stiffness] = 1
    ratios[springs < stiffness] = np.inf  # no such bond can be closed, so it is given no force
    outside = at_face & (factors > 0)
    return States(np.append(-up, up), factors, outside, kind, ratios, not bonds[:, 0].any())


@inline
def fill_chances(
    states: States, table: LawTable, force: float, h: float, off: Floats, chances: Floats
) -> None:
    """Fill ``chances`` [row, state] for each move, for stopping, and for leaving the box."""
    m, n = len(off), states.kind.size
    for i in range(m):  # the cap is no min(), as that would hide the NaN of a law that fails
        for kind in range(off.shape[1]):
            log = look_up(table, i, force / states.ratios[i, kind])[1]
            off[i, kind] = 0.0 if log <= LOG_ZERO else math.exp(LOG_HUGE if log > LOG_HUGE else log)
    total, lost = chances[2 * m], chances[2 * m + 1]
    for s in range(n):
        total[s], lost[s] = 1 / h, 0.0
    for move in range(2 * m):
        for s in range(n):
            rate = states.factors[move, s]
            if move < m and rate:
                rate *= off[move, np.uint64(states.kind[s])]
            chances[move, s] = rate
            total[s] += rate
    for move in range(2 * m):
        for s in range(n):
            chance = chances[move, s] / total[s]
            lost[s] += chance if states.outside[move, s] else 0.0
            chances[move, s] = 0.0 if states.outside[move, s] else chance
    for s in range(n):
        total[s] = 1 / h / total[s]


@inline
def gauss_seidel(
    offsets: Ints, chances: Floats, start: Floats, visits: Floats, rare: float, allowed: float
) -> bool:
    """Improve a guess of the visits by Gauss-Seidel sweeps, and say whether they have settled.

    A sweep down the box follows any number of openings, and one up any number of closings.
    """
    n = visits.size
    for count in range(2 * _MOST_SWEEPS):
        change, states = 0.0, 1.0  # the sum of relative changes, over the states that matter
        first, step = (0, 1) if count % 2 else (n - 1, -1)
        for k in range(n):
            s = np.uint64(first + k * step)
            total = start[s]
            for move in range(offsets.size):
                origin = np.uint64(np.int64(s) - offsets[move])  # a negative one becomes huge
                if origin < np.uint64(n):
                    total += visits[origin] * chances[move, origin]
            weight = 1 / (abs(total) + rare)
            change += weight * abs(total - visits[s])
            states += weight * abs(total)
            visits[s] = total
        # Judge after each sweep down but the first, which starts from the mere guess.
        if count and not count % 2 and change < allowed * states:
            return True
    return False


@kernel()
def solve_band(offsets: Ints, chances: Floats, start: Floats, visits: Floats, band: Floats) -> None:
    """The method of ``elimination.walk``, state by state, which is quicker in a narrow box.

    ``band[i, width + j - i]`` is the chance to move from i to j. The last column holds the chance
    to stop or leave, and later the pivot.
    """
    n, width = visits.size, offsets[offsets.size // 2]
    last = 2 * width + 1
    for s in range(n):
        for j in range(last):
            band[s, j] = 0.0
        for move in range(offsets.size):
            band[s, width + offsets[move]] += chances[move, s]
        band[s, last] = chances[offsets.size, s] + chances[offsets.size + 1, s]
        visits[s] = start[s]
    # Eliminate each state in turn: whatever leads to it leads on to where it leads.
    for k in range(n):
        reach, leave = min(width, n - 1 - k), band[k, last]
        pivot, onward = leave, band[k, width + 1 :]
        for j in range(reach):
            pivot += onward[j]
        band[k, last] = pivot
        for i in range(reach):
            visits[k + 1 + i] += visits[k] * (onward[i] / pivot)
            share, row = band[k + 1 + i, width - 1 - i] / pivot, band[k + 1 + i, width - i :]
            band[k + 1 + i, last] += share * leave
            for j in range(reach):
                row[j] += share * onward[j]
    # Go back, adding the entries from later states, whose visits are now known.
    for k in range(n - 1, -1, -1):
        total = visits[k]
        for i in range(min(width, n - 1 - k)):
            total += visits[k + 1 + i] * band[k + 1 + i, width - 1 - i]
        visits[k] = total / band[k, last]


def visits_by_elimination(shape: Shape, chances: Floats, starts: Floats) -> Floats:
    """Mean visits [start, state], from the rows of ``fill_chances``, in a box of any width."""
    up = strides(shape)
    if up[0] > NARROW:
        weight = np.vstack([chances[:-2], chances[-2] + chances[-1]])
        walk = Elimination(weight.reshape(-1, *shape))
        return np.array([walk.visits(start) for start in starts])
    visits, band = np.empty(starts.shape), np.empty((starts.shape[1], 2 * up[0] + 2))
    for start, row in zip(starts, visits, strict=True):
        solve_band(np.append(-up, up), chances, start, row, band)
    return visits
