"""Any number of cycles of a repeating load, for the price of a few.

One cycle maps the distribution linearly, p -> p M, so k cycles give p M^k. Arnoldi's method finds
a small basis that holds all of these, with one cycle of steps for each vector. In that basis M is
a small matrix, whose powers come from repeated squaring.

A cycle may lose as little as 1e-20 of the probability, which M would round away. So only the first
vector of the basis carries probability, the others sum to 0, and the matrix is G = M - I. Its
first column is then the loss itself, which the steps add up without subtraction.

All vectors take the same steps. These are chosen for the distribution in which the cycles start on
average, and refined until the answer no longer changes.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._work import progress
from .stepping import TINY, Observer, Step, Stepper

_TOLERANCES = (1e-4, 1e-6, 1e-7, 1e-8, 1e-9)  # of the steps, in each round
_AGREEMENT = 2e-6  # of two rounds, or ten times that for a mean; the later is six times closer
_CONVERGED = 3e-8  # the basis is large enough once more vectors change the answer by this little
_ROUNDING = 1e-14  # the least error that can be asked of one cycle
_CANCELLATION = 1e8  # losses that cancel by more than this factor have too few digits left
_LEAST_MOVEMENT = 1e-5  # a cycle that changes p less than this is too simple to be got wrong
_DIMENSION = 600  # the shorter the cycle, the more vectors it takes
_DOUBLINGS = 830  # 1e250 cycles; the elimination cannot tell a smaller loss from none


class _Powers(NamedTuple):
    """Coordinates in the basis."""

    at: Floats  # [count, vector] after each number of cycles that was asked for
    doubled: Floats  # [doubling, vector] after 1, 2, 4, ... cycles
    summed: Floats  # [vector] the sum over the starts of all those cycles


def _powers(change: Floats, counts: Floats, most: float) -> _Powers:
    """From G, go to at least ``most`` cycles, or until nothing is left."""
    first = np.eye(1, len(change))[0]
    at, summed, doubled = np.tile(first, (counts.size, 1)), first, []
    for i in range(_DOUBLINGS):
        odd = counts // 2.0**i % 2 == 1
        at[odd] += at[odd] @ change
        doubled.append(first + change[0])
        if 2.0**i > most or not _ROUNDING < abs(doubled[-1]).max() < 1 / _ROUNDING:
            at[counts >= 2.0 ** (i + 1)] = doubled[-1]  # died out; or blew up, and fails the test
            break
        summed = 2 * summed + summed @ change
        change = 2 * change + change @ change
    return _Powers(at, np.array(doubled), summed)


class Cycled(NamedTuple):
    observed: Floats  # [time, output]
    area: float  # under the survival curve of all the cycles that were followed
    occupied: Floats  # the sum of the distributions in which they start
    finished: bool  # whether nothing is left after them


def _arnoldi(
    stepper: Stepper,
    steps: list[Step],
    p: Floats,
    counts: Floats,
    phases: Floats,
    observe: Observer,
    tolerance: float,
    rare: float,
) -> Cycled:
    """As ``cycle``, with these steps. Errors in the basis stay below the tolerance."""
    most = counts[-1] if counts.size else math.inf
    phases, phase_of = np.unique(phases, return_inverse=True)
    size = min(_DIMENSION, p.size - 1)
    basis, change = np.zeros((size + 1, p.size)), np.zeros((size, size + 1))
    seen, areas = [], []
    basis[0, 1:] = p[1:] / (mass := p[1:].sum())
    earlier, due = None, 1
    with progress("cycles") as tick, np.errstate(all="ignore"):  # a poor basis may blow up
        for k in range(1, size + 1):
            tick(0)
            stepper.start(basis[k - 1], _ROUNDING, rare)
            seen.append(stepper.record(stepper.repeat(steps), phases, observe))
            areas.append(stepper.area)
            check.fits_in_memory("the record of a cycle", k * seen[0].nbytes, "ask for fewer times")
            vector = stepper.p - basis[k - 1]
            change[k - 1, 0], vector[0] = -vector[0], 0.0
            for _ in range(2):  # a second pass restores orthogonality lost to rounding
                vector -= vector.sum() * basis[0]
                overlap = basis[1:k] @ vector
                vector -= overlap @ basis[1:k]
                change[k - 1, 1:k] += overlap
            change[k - 1, k] = norm = np.linalg.norm(vector)
            exhausted = not norm or k == p.size - 1
            if exhausted or k >= due:
                powers, due = _powers(change[:k, :k], counts, most), k + 1 + k // 8
                # What the basis misses in one cycle, times the cycles in which that can add up.
                cycles = np.minimum(2.0 ** np.arange(len(powers.doubled)), tolerance / _ROUNDING)
                missed = np.max(abs(powers.doubled[:, -1]) * cycles) * abs(vector).sum()
                lived = powers.summed[0]
                settled = earlier is not None and abs(lived - earlier) < tolerance * lived
                if exhausted or (settled and (missed < tolerance or k > most + 1)):
                    break
                earlier = lived
            basis[k] = vector / norm
        else:
            raise ValueError(
                f"the period {stepper.line.period:g} is too short beside the time that the cluster "
                "takes to settle; lengthen it, ask for fewer cycles, or simulate"
            )
        observed = sum(powers.at[:, [j]] * record[phase_of] for j, record in enumerate(seen))
        finished = bool(abs(powers.doubled[-1]).max() <= _ROUNDING)
        summed = mass * powers.summed
        if abs(summed) @ abs(change[:k, 0]) > _CANCELLATION and rare < 1:
            raise ValueError(
                "from this start the first cycles detach over 1e8 times more clusters than later "
                "ones, which hides their loss; start with more bonds, or ask for fewer cycles"
            )
        return Cycled(mass * observed, float(summed @ areas), summed @ basis[:k], finished)


def cycle(
    stepper: Stepper, p: Floats, counts: Floats, phases: Floats, observe: Observer, scales: Floats
) -> Cycled:
    """Observe p after so many cycles and so much of the next. With no counts, find the area."""
    period = stepper.line.period
    probe, rare, movement, earlier = p / p[1:].sum(), 1.0, 1.0, None
    for tolerance in _TOLERANCES:
        stepper.forget()
        # The less a cycle does, the more cycles there are in which its errors add up.
        stepper.start(probe, tolerance * min(max(movement, _LEAST_MOVEMENT), 1), rare)
        steps, movement = [], 0.0
        for step in stepper.march(scales):
            steps.append(step)
            movement += abs(stepper.change(step)).sum()
        accuracy = max(tolerance / 10, _CONVERGED)
        result = _arnoldi(stepper, steps, p, counts, phases, observe, accuracy, rare)
        answer = result.observed if counts.size else math.log(max(result.area, TINY))
        if earlier is not None and (counts.size or result.finished):
            size = max(abs(result.observed).max(initial=0), 1) if counts.size else 10
            if np.max(abs(np.subtract(answer, earlier))) < _AGREEMENT * size:
                return result
        earlier = answer if tolerance < _TOLERANCES[0] else None  # that one agrees only by luck
        if not (lived := float(abs(result.occupied).sum())) < 2.0 ** (_DOUBLINGS - 1):
            break
        # A state matters if it holds as much as one cycle loses. For the area, so does one whose
        # few survivors last a whole cycle.
        probe = abs(result.occupied) / lived
        rare = min(1, 1 if counts.size else abs(result.area) / period, lived) / lived
        rare = max(rare, 2.0**-_DOUBLINGS)
    raise ValueError(
        "the cluster detaches so rarely under this repeating load, if ever, that the result "
        "cannot be found; use survival at shorter times"
    )
