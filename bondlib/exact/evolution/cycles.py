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
from .boxes import RAREST
from .implicit import ROUNDING
from .krylov import arnoldi
from .stepping import STEP_TOLERANCE, Observer, Stepper, check_cost, per_piece

# Cost.
_FEW_CYCLES = 12  # up to so many cycles cost less to step through than to find a basis for
_CYCLES_COST = 30  # any larger number of cycles costs about as much as stepping through so many
_CYCLE_VECTORS = 600  # the largest basis; the shorter the cycle, the more vectors it takes

# The error of the steps.
_ROUND_TOLERANCES = (1e-4, 1e-6, 1e-7, 1e-8, 1e-9)  # in one round after another
_AGREEMENT = 2e-6  # of two rounds; the later one is then about six times closer to the truth
_LEAST_MOVEMENT = 1e-5  # a cycle that changes p less than this is too simple to be got wrong

# The error of rounding, which is about ``ROUNDING`` in each cycle.
_LONGEST_MEMORY = 1e9  # cycles; it partly cancels, and beyond so many reaches about 1e-6
_CANCELLATION = 1e7  # losses that cancel by more than this factor have too few digits left
_EARLY_CYCLES = 2.0**20  # the losses of this many cycles are too few to cancel that much
_MOST_RESTARTS = 8  # each leaves about 1e-14 of the loss that came before it
_DOUBLINGS = int(-math.log2(RAREST))  # of the cycles; no smaller loss can be told from none
_TOO_MANY = (
    "{:.3g} cycles are too many to follow, as rounding errors would outweigh the chance to detach "
    "in one of them; ask for earlier times, or use lifetime for the mean"
)


class _Query(NamedTuple):
    """What to observe, and when: after so many whole cycles, and so much of the next."""

    observe: Observer
    counts: Floats  # [time]
    phases: Floats  # [time]
    most: float  # the cycles to follow


class _Powers(NamedTuple):
    """Coordinates in the basis."""

    at: Floats  # [time, vector] after each number of cycles that was asked for
    doubled: Floats  # [doubling, vector] after 1, 2, 4, ... cycles
    summed: Floats  # [vector] the sum over the starts of all those cycles


class _Cycled(NamedTuple):
    """The answer to a query. The cycles run to the next power of two above its ``most``."""

    observed: Floats  # [time, output]
    occupied: Floats  # the sum of the distributions in which the cycles start
    last: Floats  # the distribution after them
    # The sum of the sizes of the terms of their loss, which is itself at most 1.
    cancellation: float


def _powers(change: Floats, query: _Query) -> _Powers:
    """From G, double the cycles until there are enough, or until nothing is left."""
    first = np.eye(1, len(change))[0]
    at, summed, doubled = np.tile(first, (query.counts.size, 1)), first, []
    for i in range(_DOUBLINGS):
        odd = query.counts // 2.0**i % 2 == 1  # the counts whose binary digit i is 1
        at[odd] += at[odd] @ change
        doubled.append(first + change[0])
        # A poor basis may blow up in place of dying out. It then fails the caller's tests.
        if 2.0**i > query.most or not ROUNDING < abs(doubled[-1]).max() < 1 / ROUNDING:
            at[query.counts >= 2.0 ** (i + 1)] = doubled[-1]
            break
        summed = 2 * summed + summed @ change
        change = 2 * change + change @ change  # (I + G)^2 - I
    return _Powers(at, np.array(doubled), summed)


def _missed(powers: _Powers, rest: Floats, tolerance: float) -> float:
    """What a basis misses in one cycle, times the cycles in which that can add up."""
    # To count more cycles than this would ask for a miss below the rounding error.
    cycles = np.minimum(2.0 ** np.arange(len(powers.doubled)), tolerance / ROUNDING)
    return float(np.max(abs(powers.doubled[:, -1]) * cycles) * abs(rest).sum())


@np.errstate(all="ignore")  # a poor basis may blow up
def _follow(
    stepper: Stepper, steps: Floats, p: Floats, query: _Query, tolerance: float, rare: float
) -> _Cycled:
    """Follow p with these steps, in a basis that grows until its error is below the tolerance."""
    phases, phase_of = np.unique(query.phases, return_inverse=True)
    mass, seen, losses = p[1:].sum(), [], []

    def change_in_a_cycle(vector: Floats) -> Floats:
        """The vector times G. What was observed and what detached on the way are noted."""
        # In a replay only the sweeps heed the tolerance. They must converge to rounding.
        stepper.start(vector, ROUNDING / SHARE_LOST, rare, boxed=False)
        seen.append(stepper.observe(phases, query.observe, math.inf, replay=steps))
        check_memory("the record of a cycle", len(seen) * seen[0].nbytes, "ask for fewer times")
        losses.append(stepper.p[0])
        return np.append(0, (stepper.p - vector)[1:])

    first, lived, due = np.append(0, p[1:] / mass), math.inf, 1
    for basis, change, rest in arnoldi(change_in_a_cycle, first, np.ones(p.size), _CYCLE_VECTORS):
        k, change[:, 0] = len(basis), np.negative(losses)
        is_complete = not rest.any() or k == p.size - 1
        if is_complete or k >= min(due, _CYCLE_VECTORS):
            # The powers are costly, so the next test waits until the basis has grown by an eighth.
            powers, earlier, due = _powers(change, query), lived, k + 1 + k // 8
            lived = powers.summed[0]  # the mean number of cycles that a cluster begins
            is_close = k > query.most + 1 or _missed(powers, rest, tolerance) < tolerance
            if has_settled := is_complete or (
                is_close and abs(lived - earlier) < tolerance * lived
            ):
                break
    # Rounding in a cycle adds up until the cluster has forgotten it, or has detached.
    memory = min(lived, 1 / abs(change.diagonal()[1:]).min(initial=1))
    if not has_settled or memory > _LONGEST_MEMORY:
        raise ValueError(
            f"the period {stepper.line.period:g} is too short beside the time that the cluster "
            "takes to settle; lengthen it, ask for fewer cycles, or simulate"
        )
    observed = sum(powers.at[:, [j]] * record[phase_of] for j, record in enumerate(seen))
    summed, last = mass * powers.summed, mass * powers.doubled[-1] @ basis
    return _Cycled(mass * observed, summed @ basis, last, float(abs(summed) @ np.abs(losses)))


def _choose_steps(
    stepper: Stepper, probe: Floats, tolerance: float, rare: float, scales: Floats, most: float
) -> float:
    """Take one cycle from ``probe``, to choose its steps. Return the ``rare`` that they resolve."""
    stepper.start(abs(probe), tolerance, rare, boxed=False)
    stepper.finish(scales)
    loss, error = abs(stepper.p[0]), tolerance * rare
    # A loss may lie below the steps' error, and yet outgrow that over all cycles. It may then even
    # have the wrong sign, but its size tells what a second try must resolve.
    if loss < error < loss * most:
        rare = max(loss, RAREST)
        stepper.start(abs(probe), tolerance, rare, boxed=False)
        stepper.finish(scales)
    return rare


def _refine(stepper: Stepper, p: Floats, query: _Query, scales: Floats) -> _Cycled | None:
    """Follow p with ever finer steps, until two rounds agree. None if the losses cancel."""
    probe, rare, movement, earlier = p / p[1:].sum(), 1.0, 1.0, None
    for tolerance in _ROUND_TOLERANCES:
        # The less a cycle does, the more cycles there are in which its errors add up.
        allowed = tolerance * min(max(movement, _LEAST_MOVEMENT), 1)
        rare = _choose_steps(stepper, probe, allowed, rare, scales, query.most)
        steps, movement = np.vstack(stepper.taken), stepper.clock.moved
        # The basis is ten times better than this round's steps, but need not beat the first cycle.
        result = _follow(stepper, steps, p, query, max(tolerance / 10, STEP_TOLERANCE), rare)
        if query.most > _EARLY_CYCLES and result.cancellation > _CANCELLATION:
            return None
        lived = float(abs(result.occupied).sum())
        if not (lived < 2.0 ** (_DOUBLINGS - 1) and abs(result.last).sum() < 2):
            # The doublings ran out while clusters were still attached, or the basis blew up.
            break
        answer = np.append(result.observed / abs(result.observed).max(initial=1), result.last.sum())
        if earlier is not None and abs(answer - earlier).max() < _AGREEMENT:
            return result
        # The first round is so rough that it would agree with the second only by luck.
        earlier = answer if tolerance < _ROUND_TOLERANCES[0] else None
        # A state matters if it holds as much as one cycle loses.
        probe, rare = result.occupied / lived, min(1, 1 / lived)
    raise ValueError(_TOO_MANY.format(query.most))


def _leap(stepper: Stepper, p: Floats, observe: Observer, counts: Floats, phases: Floats) -> Floats:
    """Observe p after so many cycles and so much of the next.

    From a weak start, the first cycles can lose so much that the loss of later ones drowns in its
    rounding. Those early cycles then get a basis of their own, and the others start anew.
    """
    observed: list[Floats] = []
    scales = stepper.scales(np.unique(phases))
    for _ in range(_MOST_RESTARTS):
        if result := _refine(stepper, p, _Query(observe, counts, phases, counts[-1]), scales):
            return np.vstack([*observed, result.observed])
        early = counts < _EARLY_CYCLES
        query = _Query(observe, counts[early], phases[early], _EARLY_CYCLES - 1)
        result = _refine(stepper, p, query, scales)
        assert result is not None
        observed.append(result.observed)
        p, counts, phases = result.last, counts[~early] - _EARLY_CYCLES, phases[~early]
    raise ValueError(_TOO_MANY.format(counts[-1] + _MOST_RESTARTS * _EARLY_CYCLES))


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
    stepper.start(p, per_piece(STEP_TOLERANCE, count * stepped), rare=1, boxed=True)
    result = np.zeros((times.size, observe(p[None]).size))
    for k in range(stepped):
        now = counts == k
        until = phases[-1] if now[-1] else math.inf
        result[now] = stepper.observe(phases[now], observe, until)
        if stepper.extinct:
            return result
    if (later := counts >= stepped).any():
        with progress("cycles"):
            result[later] = _leap(stepper, stepper.p, observe, counts[later] - 1, phases[later])
    return result
