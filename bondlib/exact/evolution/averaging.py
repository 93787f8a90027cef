"""The mean time to detach under a load that repeats, from any start.

Count all openings from a state until detachment, and divide by all the time spent there. With these
*effective* rates, a walk under no changing load at all spends exactly the same time in each state.
The elimination solves that walk without subtraction, however rare a loss or a survivor is.

The rates come from one cycle that starts in x, the sum of the distributions in which all cycles
start. So we iterate. A cycle from x gives the rates and x M. The elimination gives the time in each
state, and x M is rescaled to match it. The new x is that, plus the start. The cycle settles what
changes quickly, and the elimination what changes slowly.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._work.progress import progress
from ...model.lattice import Shape, lattice_shape
from ...model.survey import LOG_HUGE, LOG_ZERO
from .bdf import TINY
from .implicit import States, states_in, visits_by_elimination
from .resolvent import whole
from .stepping import STEP_TOLERANCE, Stepper, per_piece

RAREST = 1e-250  # the elimination cannot tell a smaller probability from 0
_COARSE = 1e-3  # the steps' tolerance in the first rounds
_FINE = STEP_TOLERANCE / 30  # and in the last, as an error in each state's rate adds to the mean's
_LEAD = 3000  # in between, it is so many times smaller than the latest round's change
_SETTLED = 2e-6  # the last round changes the times by a smaller share than this
_LEAST_SHARE = 0.2  # of a round's move that is made, so that damping cannot stall the rounds
_MOST_ROUNDS = 200  # about ten are usual


def _gentlest_rates(stepper: Stepper, states: States) -> Floats:
    """Each state's rates of opening, [population, state], at about the load that suits it best.

    From that first guess, no state in which survivors last long can be overlooked.
    """
    line, rates = stepper.line, []
    ends = line.force + line.slope * np.diff(line.begin)
    loads = np.linspace(min(line.force.min(), ends.min()), line.peak(), 9)
    for law, shares, bonds in zip(stepper.surveys, states.shares, states.factors, strict=False):
        logs = np.nan_to_num(np.fmin.reduce(law(np.outer(loads, shares))))
        off = np.where(logs > LOG_ZERO, np.exp(logs.clip(max=LOG_HUGE)), 0)
        rates.append(bonds * off[states.kind])
    return np.array(rates)


def _times_in_states(shape: Shape, rates: Floats, p: Floats) -> tuple[Floats, Floats, float]:
    """The time in each state from p, the openings from each, and the lifetime from anywhere."""
    total, starts = rates.sum(axis=0), np.array([p, np.full(p.size, 1 / p.size)])
    visits = visits_by_elimination(shape, rates / total, starts)
    visits[:, 0] = 0.0
    times = visits / total
    return times[0], visits[0] * (rates[: len(shape)] / total), float(times[1].sum())


def _relaxation(move: Floats, last_move: Floats, last_share: float) -> float:
    """What share of a move to make, by Aitken's rule. It damps rounds that swing to and fro."""
    change = move - last_move
    share = -last_share * (last_move @ change) / (change @ change + TINY)
    return float(np.clip(share, _LEAST_SHARE, 1))


def time_in_later_cycles(stepper: Stepper, p: Floats, before: float) -> tuple[float, float]:
    """The area under the survival curve from p, and about the longest lifetime of any state.

    The area need only be accurate beside the area ``before`` it.
    """
    shape, period = lattice_shape(stepper.cluster), stepper.line.period
    m, states = len(shape), states_in(stepper.cluster, whole(shape))
    closing = states.factors[m:]
    rates = np.vstack([_gentlest_rates(stepper, states), closing, np.zeros((2, p.size))])
    # A walk that would never end is stopped after the most cycles, or closings, that can count.
    rates[-2] = max(RAREST * max(1 / period, closing.max()), TINY)
    times, openings, longest = _times_in_states(shape, rates, p)
    if not p.any():
        return 0.0, longest
    x, tolerance, finest = p + times / period, _COARSE, per_piece(_FINE, stepper.line.force.size)
    move, share = np.zeros(p.size), 0.0
    with progress("cycles") as tick:
        for _ in range(_MOST_ROUNDS):
            tick(math.log(tolerance / _COARSE) / math.log(finest / _COARSE))
            total, mean = x.sum(), before + times.sum()
            # A state matters once its share of x, times the longest lifetime, rivals the mean.
            rare = float(np.clip(min(mean / max(longest, period), 1) / total, RAREST, 1))
            stepper.start(x / total, tolerance, rare, boxed=False, openings=openings / total)
            stepper.finish(np.full(stepper.line.force.size, mean / total))
            opened, (spent,) = np.split(abs(stepper.tallies), [m])
            spent = np.maximum(spent, opened.max(axis=0) * math.exp(-LOG_HUGE))
            # Where the steps' errors outweigh the tallies, the earlier rates stand.
            events = opened.sum(axis=0) + spent * (closing.sum(axis=0) + 1 / period)
            known = (events > tolerance * rare) & (spent > 0)
            rates[:m, known] = opened[:, known] / spent[known]
            times, openings, longest = _times_in_states(shape, rates, p)

            scale = before + min(times.sum(), total * spent.sum())
            change = abs(times - total * spent).sum() / scale
            if tolerance == finest and change < _SETTLED:
                break
            tolerance = max(min(tolerance, change / _LEAD), finest) if change > _SETTLED else finest
            # The next x. Its entries span many decades, so it moves in their logarithms.
            better = p + times / period
            better[known] = p[known] + times[known] * (abs(stepper.p[known]) / spent[known])
            last_move, move = move, np.log((better + rare * total) / (x + rare * total))
            share = _relaxation(move, last_move, share) if share else 1.0
            x = np.maximum(x, tolerance * rare * total) ** (1 - share) * better**share
        else:
            raise ValueError("the mean under this repeating load does not settle; use survival")
    rates[-2] *= 2  # if that stop matters, the mean is beyond the limit
    if (times - _times_in_states(shape, rates, p)[0]).sum() > _SETTLED * (before + times.sum()):
        raise ValueError(
            "the cluster detaches so rarely under this repeating load, if ever, that the mean "
            "cannot be found; use survival"
        )
    return float(times.sum()), longest
