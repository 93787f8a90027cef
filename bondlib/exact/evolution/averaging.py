"""The mean time under a load that repeats, from a walk with rates that are averaged over a cycle.

Count all openings from a state until detachment, and divide by all the time spent there. With these
*effective* rates, a walk under no changing load at all spends exactly the same time in each state.
The elimination solves that walk without subtraction, however rare a loss or a survivor is.

The rates come from one cycle that starts in x, the sum of the distributions in which all cycles
start. So we iterate, in rounds:

1. A cycle from x gives the effective rates, and the distribution x M at its end.
2. The elimination gives the time that the walk spends in each state.
3. x M is rescaled to match those times. With the start added, that is the new x.

The cycle settles what changes quickly, and the elimination what changes slowly.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._work import progress
from ...model.lattice import lattice_shape
from ...model.laws import LOG_HUGE
from .bdf import TINY
from .boxes import RAREST
from .implicit import visits_by_elimination
from .stepping import STEP_TOLERANCE, Stepper, per_piece

_COARSE = 1e-3  # the steps' tolerance in the first rounds
_FINE = STEP_TOLERANCE / 30  # and in the last, as an error in each state's rate adds to the mean's
_LEAD = 3000  # in between, it is so many times smaller than the latest round's change
_SETTLED = 2e-6  # the last round changes the times by a smaller share than this
_LEAST_SHARE = 0.2  # of a round's move that is made, so that damping cannot stall the rounds
_MOST_ROUNDS = 200  # about ten are usual


class _Walk:
    """The walk with effective rates, from the start p. ``before`` is the area that lies behind."""

    def __init__(self, stepper: Stepper, p: Floats, before: float) -> None:
        self.stepper, self.p, self.before = stepper, p, before
        self.period, self.m = stepper.line.period, len(stepper.surveys)
        # With this first guess, no state in which survivors last long can be overlooked.
        opening = stepper.gentlest_rates(stepper.line.corners.min(), stepper.line.corners.max())
        self.closing = stepper.lattice.factors[self.m :]
        # The rows are those of ``fill_chances``: the moves, stopping, and leaving the box. A tiny
        # rate of stopping ends an endless walk after about 1 / RAREST cycles or closings.
        self.rates = np.vstack([opening, self.closing, np.zeros((2, p.size))])
        self.rates[-2] = max(RAREST * max(1 / self.period, self.closing.max()), TINY)
        self.solve()

    def solve(self) -> None:
        """Find the ``times`` in each state, and the ``openings`` there.

        ``longest`` stands in for the longest lifetime of any state. It is the mean over all states,
        most of which soon lead to the long-lived ones.
        """
        total, everywhere = self.rates.sum(axis=0), np.full(self.p.size, 1 / self.p.size)
        chances, shape = self.rates / total, lattice_shape(self.stepper.cluster)
        visits = visits_by_elimination(shape, chances, np.array([self.p, everywhere]))
        visits[:, 0] = 0.0
        self.times, self.openings = visits[0] / total, visits[0] * chances[: self.m]
        self.longest = float(np.sum(visits[1] / total))

    @property
    def mean(self) -> float:
        return self.before + float(self.times.sum())

    def improve(self, x: Floats, tolerance: float, rare: float) -> tuple[Floats, float]:
        """One round. Return the new x, and by what share the old one misses the times."""
        stepper, total = self.stepper, x.sum()
        stepper.start(x / total, tolerance, rare, boxed=False, openings=self.openings / total)
        stepper.finish(np.full(stepper.line.force.size, self.mean / total))
        opened, (spent,) = np.split(abs(stepper.tallies), [self.m])
        spent = np.maximum(spent, opened.max(axis=0) * math.exp(-LOG_HUGE))  # caps the rates
        # Where the steps' errors outweigh the tallies, the earlier rates stand.
        events = opened.sum(axis=0) + spent * (self.closing.sum(axis=0) + 1 / self.period)
        known = (events > tolerance * rare) & (spent > 0)
        self.rates[: self.m, known] = opened[:, known] / spent[known]
        self.solve()

        later = self.times / self.period
        later[known] = self.times[known] * (abs(stepper.p[known]) / spent[known])
        scale = min(self.mean, self.before + total * spent.sum())
        return self.p + later, abs(self.times - total * spent).sum() / scale


def _damping(move: Floats, last_move: Floats, last_share: float) -> float:
    """What share of a move to make, by Aitken's rule. It damps rounds that swing to and fro."""
    change = move - last_move
    share = -last_share * (last_move @ change) / (change @ change + TINY)
    return float(np.clip(share, _LEAST_SHARE, 1))


def _settle(walk: _Walk) -> None:
    """Take rounds, with ever finer steps, until the times no longer change."""
    x, move, share = walk.p + walk.times / walk.period, np.zeros(walk.p.size), 0.0
    tolerance, finest = _COARSE, per_piece(_FINE, walk.stepper.line.force.size)
    with progress("cycles") as tick:
        for _ in range(_MOST_ROUNDS):
            tick(math.log(tolerance / _COARSE) / math.log(finest / _COARSE))
            # An entry of x matters once it, times the longest lifetime, rivals the mean.
            matters = min(walk.mean / max(walk.longest, walk.period), 1)
            rare = float(np.clip(matters / x.sum(), RAREST, 1))
            better, change = walk.improve(x, tolerance, rare)
            if tolerance == finest and change < _SETTLED:
                return
            tolerance = max(min(tolerance, change / _LEAD), finest) if change > _SETTLED else finest

            # The entries of x span many decades, so it moves in their logarithms.
            small = rare * x.sum()
            last_move, move = move, np.log((better + small) / (x + small))
            share = _damping(move, last_move, share) if share else 1.0
            x = np.maximum(x, tolerance * small) ** (1 - share) * better**share
    raise ValueError("the mean under this repeating load does not settle; use survival")


def time_in_later_cycles(stepper: Stepper, p: Floats, before: float) -> tuple[float, float]:
    """The area under the survival curve from p, and about the longest lifetime of any state.

    The area need only be accurate beside the area ``before`` it.
    """
    walk = _Walk(stepper, p, before)
    _settle(walk)
    area, longest = float(walk.times.sum()), walk.longest
    walk.rates[-2] *= 2  # if it matters when an endless walk is stopped, the mean is out of reach
    walk.solve()
    if area - walk.times.sum() > _SETTLED * (before + area):
        raise ValueError(
            "the cluster detaches so rarely under this repeating load, if ever, that the mean "
            "cannot be found; use survival"
        )
    return area, longest
