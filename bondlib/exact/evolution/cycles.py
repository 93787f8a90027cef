"""The distribution under a load that changes: any number of its cycles, for the price of a few.

A load that does not repeat has one cycle, and a few cycles are simply stepped through.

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

from ..._checks import Floats
from ..._work import check_memory, progress
from ...model.cluster import Cluster
from ...model.loads import Ramp, Schedule, pieces
from .bdf import SHARE_LOST
from .stepping import STEP_TOLERANCE, Observer, Stepper, check_cost, per_piece

_ROUND_TOLERANCES = (1e-4, 1e-6, 1e-7, 1e-8, 1e-9)  # for the steps, in one round after another
# Two rounds must agree to this. The later one is then about six times closer to the truth.
_AGREEMENT = 2e-6
_CONVERGED = 3e-8  # the basis is large enough once more vectors change the answer by this little
_LEAST_ERROR = 1e-14  # rounding leaves this much error in one cycle
_CANCELLATION = 1e7  # losses that cancel by more than this factor have too few digits left
_OPENING = 2.0**20  # the losses of so many cycles are too few to cancel that much
_MOST_OPENINGS = 8  # each leaves about 1e-14 of the loss that came before it
_SPANNED = 1e-10  # a vector that a second pass shrinks so much lies in the basis already
_LONGEST_MEMORY = 1e9  # over more cycles than this, their rounding errors add up to the tolerance
_LEAST_MOVEMENT = 1e-5  # a cycle that changes p less than this is too simple to be got wrong
_CYCLE_VECTORS = 600  # the largest basis; the shorter the cycle, the more vectors it takes
_DOUBLINGS = 830  # that is 1e250 cycles; the elimination cannot tell a smaller loss from none
_TOO_MANY = (
    "{:.3g} cycles are too many to follow, as rounding errors would outweigh the chance to detach "
    "in one of them; ask for earlier times, or use lifetime for the mean"
)
_FEW_CYCLES = 12  # up to so many cycles cost less to step through than to find a basis for
_CYCLES_COST = 30  # any larger number of cycles costs about as much as stepping through so many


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
        odd = counts // 2.0**i % 2 == 1  # the counts whose binary digit i is 1
        at[odd] += at[odd] @ change
        doubled.append(first + change[0])
        if 2.0**i > most or not _LEAST_ERROR < abs(doubled[-1]).max() < 1 / _LEAST_ERROR:
            at[counts >= 2.0 ** (i + 1)] = doubled[-1]  # died out; or blew up, and fails the test
            break
        summed = 2 * summed + summed @ change
        change = 2 * change + change @ change
    return _Powers(at, np.array(doubled), summed)


class Cycled(NamedTuple):
    observed: Floats  # [time, output]
    occupied: Floats  # the sum of the distributions in which they start
    last: Floats  # the distribution after them
    cancellation: float  # by what factor the terms of their loss cancel


def _arnoldi(
    stepper: Stepper,
    steps: Floats,
    p: Floats,
    asked: tuple[Floats, Floats, Observer],
    most: float,
    tolerance: float,
    rare: float,
) -> Cycled:
    """Follow p with these steps. Errors in the basis stay below the tolerance."""
    counts, phases, observe = asked
    phases, phase_of = np.unique(phases, return_inverse=True)
    size = min(_CYCLE_VECTORS, p.size - 1)
    basis, change = np.zeros((size + 1, p.size)), np.zeros((size, size + 1))
    seen = []
    basis[0, 1:] = p[1:] / (mass := p[1:].sum())
    earlier, due, converged = None, 1, False
    with progress("cycles") as tick, np.errstate(all="ignore"):  # a poor basis may blow up
        for k in range(1, size + 1):
            tick(0)
            stepper.start(basis[k - 1], _LEAST_ERROR / SHARE_LOST, rare, boxed=False)
            seen.append(stepper.observe(phases, observe, math.inf, replay=steps))
            check_memory("the record of a cycle", k * seen[0].nbytes, "ask for fewer times")
            vector = stepper.p - basis[k - 1]
            change[k - 1, 0], vector[0] = -vector[0], 0.0
            for _ in range(2):  # a second pass restores orthogonality lost to rounding
                before = np.linalg.norm(vector)
                vector -= vector.sum() * basis[0]
                overlap = basis[1:k] @ vector
                vector -= overlap @ basis[1:k]
                change[k - 1, 1:k] += overlap
            change[k - 1, k] = norm = np.linalg.norm(vector)
            exhausted = norm <= _SPANNED * before or k == p.size - 1
            if exhausted or k >= due:
                powers, due = _powers(change[:k, :k], counts, most), k + 1 + k // 8
                # What the basis misses in one cycle, times the cycles in which that can add up.
                cycles = np.minimum(2.0 ** np.arange(len(powers.doubled)), tolerance / _LEAST_ERROR)
                missed = np.max(abs(powers.doubled[:, -1]) * cycles) * abs(vector).sum()
                lived = powers.summed[0]
                settled = earlier is not None and abs(lived - earlier) < tolerance * lived
                if converged := exhausted or (settled and (missed < tolerance or k > most + 1)):
                    break
                earlier = lived
            basis[k] = vector / norm
        # Rounding in a cycle adds up until the cluster has forgotten it.
        memory = min(lived, 1 / abs(np.diag(change)[1:k]).min(initial=1))
    if not converged or memory > _LONGEST_MEMORY:
        raise ValueError(
            f"the period {stepper.line.period:g} is too short beside the time that the cluster "
            "takes to settle; lengthen it, ask for fewer cycles, or simulate"
        )
    observed = sum(powers.at[:, [j]] * record[phase_of] for j, record in enumerate(seen))
    summed, last = mass * powers.summed, mass * powers.doubled[-1] @ basis[:k]
    cancellation = float(abs(summed) @ abs(change[:k, 0]))
    return Cycled(mass * observed, summed @ basis[:k], last, cancellation)


def _choose_steps(
    stepper: Stepper, probe: Floats, tolerance: float, rare: float, scales: Floats
) -> tuple[Floats, float]:
    """The steps of one cycle from ``probe``, and how much probability they move."""
    stepper.start(abs(probe), tolerance, rare, boxed=False)
    stepper.finish(scales)
    return np.vstack(stepper.taken), stepper.clock.moved


def _refine(
    stepper: Stepper, p: Floats, asked: tuple[Floats, Floats, Observer], most: float, scales: Floats
) -> Cycled | None:
    """Follow p for over ``most`` cycles. None means that their losses cancel too much."""
    probe, rare, movement, earlier = p / p[1:].sum(), 1.0, 1.0, None
    for tolerance in _ROUND_TOLERANCES:
        # The less a cycle does, the more cycles there are in which its errors add up.
        allowed = tolerance * min(max(movement, _LEAST_MOVEMENT), 1)
        steps, movement = _choose_steps(stepper, probe, allowed, rare, scales)
        if 0 < (loss := abs(stepper.p[0])) < allowed * rare < loss * most:
            # A loss below the steps' error may even have the wrong sign, but its size is a guide.
            rare = max(loss, 2.0**-_DOUBLINGS)
            steps, movement = _choose_steps(stepper, probe, allowed, rare, scales)
        result = _arnoldi(stepper, steps, p, asked, most, max(tolerance / 10, _CONVERGED), rare)
        if most > _OPENING and result.cancellation > _CANCELLATION:
            return None
        lived = float(abs(result.occupied).sum())
        if not (lived < 2.0 ** (_DOUBLINGS - 1) and abs(result.last).sum() < 2):
            break
        observed = result.observed / abs(result.observed).max(initial=1)
        answer = np.append(observed, result.last.sum())
        if earlier is not None and abs(answer - earlier).max() < _AGREEMENT:
            return result
        # The first round is so rough that it would agree with the second only by luck.
        earlier = answer if tolerance < _ROUND_TOLERANCES[0] else None
        # A state matters if it holds as much as one cycle loses.
        probe, rare = result.occupied / lived, max(min(1, 1 / lived), 2.0**-_DOUBLINGS)
    raise ValueError(_TOO_MANY.format(most))


def _leap(stepper: Stepper, p: Floats, counts: Floats, phases: Floats, observe: Observer) -> Floats:
    """Observe p after so many cycles and so much of the next.

    From a weak start, the first cycles can lose so much that the loss of later ones drowns in its
    rounding. Those opening cycles then get a basis of their own.
    """
    observed: list[Floats] = []
    scales = stepper.scales(np.unique(phases))
    for _ in range(_MOST_OPENINGS):
        if result := _refine(stepper, p, (counts, phases, observe), counts[-1], scales):
            return np.vstack([*observed, result.observed])
        early = counts < _OPENING
        result = _refine(stepper, p, (counts[early], phases[early], observe), _OPENING - 1, scales)
        assert result is not None
        observed.append(result.observed)
        p, counts, phases = result.last, counts[~early] - _OPENING, phases[~early]
    raise ValueError(_TOO_MANY.format(counts[-1] + _MOST_OPENINGS * _OPENING))


def under_changing_load(
    cluster: Cluster, load: Ramp | Schedule, p: Floats, times: Floats, observe: Observer
) -> Floats:
    """Observe the flat distribution p at these sorted times, [time, output]."""
    line = pieces(load)
    counts, phases = np.divmod(times, line.period)
    count = int(np.searchsorted(line.begin[:-1], times[-1]))  # the pieces that are reached
    # The first cycle is like no other, so it is always stepped through.
    are_few = counts[-1] <= _FEW_CYCLES
    stepped = int(counts[-1]) + 1 if are_few else 1
    check_cost(cluster, stepped if are_few else _CYCLES_COST, count, boxed=are_few)
    stepper = Stepper(cluster, line)
    stepper.start(p, per_piece(STEP_TOLERANCE, count * stepped))
    result = np.zeros((times.size, observe(p[None]).size))
    for k in range(stepped):
        now = counts == k
        until = phases[-1] if now[-1] else math.inf
        result[now] = stepper.observe(phases[now], observe, until)
        if stepper.extinct:
            return result
    if (later := counts >= stepped).any():
        result[later] = _leap(stepper, stepper.p, counts[later] - 1, phases[later], observe)
    return result
