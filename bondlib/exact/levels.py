"""Fast subtraction-free elimination, by levels of equal total bond number.

Solves (I - P) x = b, or its transpose, where P holds the jump probabilities. As in Grassmann,
Taksar and Heyman (1985), each pivot is the sum of the probabilities of leaving a state.

A move changes the level by one, so odd levels drop out without fill. Even levels go from the top
down. Each is a dense block whose inverse counts the visits to its states before the walk falls
two levels. Vectors carry one power of two per level, since times outgrow a double.

Probabilities are plain doubles and can underflow. A ``floor`` is therefore added to them all,
which outweighs whatever was lost. An answer that is the same with and without it is safe.
"""

import math

import numpy as np
from scipy.special import logsumexp

from .._checks import Floats
from .._work import progress
from ..model.lattice import Shape, strides
from .level_kernels import (
    COLUMN,
    ROW,
    SCRATCH,
    TILE,
    ZERO,
    Chain,
    Vectors,
    eliminate,
    padded,
    sort_moves,
    substitute,
)

FLOOR = 1e-280


def _level_sizes(shape: Shape) -> Floats:
    """Number of states at each total bond number."""
    sizes = np.ones(1)
    for n in shape:
        sizes = np.convolve(sizes, np.ones(n))
    return sizes


def block_bytes(shape: Shape, keep: bool) -> float:
    """Memory for every level's inverse, or for the two that are needed at one time."""
    squares = (_level_sizes(shape)[2::2] + 5) ** 2
    return 8 * float(squares.sum() if keep else 2 * squares.max(initial=0))


class Levels:
    """The equations of one jump chain.

    ``probability`` is [move, n_1, ..., n_m], and ``loss`` the probability of any other exit.
    With ``keep=False`` only ``log_mean`` works, in far less memory.
    """

    def __init__(
        self, probability: Floats, *, floor: float, keep: bool, loss: Floats | None = None
    ) -> None:
        shape = probability.shape[1:]
        level = np.ravel(sum(np.ix_(*map(np.arange, shape))))
        self._order = np.argsort(level.astype(np.min_scalar_type(level[-1])), kind="stable")
        self._top = int(level[-1]) // 2 * 2
        self._sizes = sizes = np.bincount(level, minlength=self._top + 4)
        room = sizes * padded(sizes + 2)
        room[1::2] = 0
        offset = np.cumsum(room) - room if keep else np.arange(sizes.size) // 2 % 2 * room.max()
        target, weight = sort_moves(
            self._order, strides(shape), np.array(shape), probability.reshape(-1, level.size), floor
        )
        exits = np.zeros(level.size) if loss is None else loss.ravel()[self._order]
        first = np.concatenate([[0], np.cumsum(sizes)])
        blocks = np.empty((offset + room).max() + TILE)
        blocks = blocks[-blocks.ctypes.data // 8 % TILE :]  # tiles start on cache lines
        self._chain = Chain(first, target, weight, exits, offset, blocks, floor)

    def _vectors(self) -> Vectors:
        exponent = np.full((3, self._sizes.size), ZERO)
        return Vectors(np.zeros((3, self._order.size)), exponent, np.empty(self._sizes.max()))

    def _load(self, x: Vectors, which: int, logs: Floats) -> None:
        logs = logs.ravel()[self._order] / math.log(2)
        logs[0] = -np.inf
        starts = self._chain.first[:-1][self._sizes > 0]
        x.exponent[which, : starts.size] = np.ceil(np.maximum.reduceat(logs, starts)).clip(ZERO)
        x.value[which] = np.exp2(logs - np.repeat(x.exponent[which], self._sizes))
        x.value[which] += self._chain.floor

    def _logs(self, x: Vectors, which: int) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(x.value[which]) + np.repeat(x.exponent[which], self._sizes) * math.log(2)

    def _unsort(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def _factor(self, x: Vectors, sides: int) -> None:
        level, done = self._top, 0
        with progress("elimination") as tick:
            while level > 0:
                level, done = eliminate(self._chain, x, sides, level, done)
                tick(1 - level / self._top)

    def log_totals(self, log_cost: Floats) -> Floats:
        """Log of the mean cost run up before absorption, from each state, given each visit's."""
        x = self._vectors()
        self._load(x, COLUMN, log_cost)
        self._factor(x, 1)
        substitute(self._chain, x, COLUMN, self._top, False)
        logs = self._logs(x, COLUMN)
        logs[0] = -np.inf
        return self._unsort(logs)

    def log_mean(self, log_cost: Floats, log_start: Floats) -> tuple[float, float]:
        """The same for one starting distribution, and an upper bound over all states."""
        x = self._vectors()
        self._load(x, COLUMN, log_cost)
        self._load(x, ROW, log_start)
        direct = (log_cost + log_start).ravel()[self._order]
        self._factor(x, 2)
        costs = self._logs(x, COLUMN)
        odd = np.repeat(np.arange(self._sizes.size) % 2 == 1, self._sizes)
        terms = np.where(odd, direct, costs + self._logs(x, SCRATCH))
        return logsumexp(terms[1:]), costs[1:].max() + math.log(self._sizes.size)

    def factor(self) -> None:
        """Prepare for ``visits``."""
        self._factor(self._vectors(), 0)

    def visits(self, start: Floats) -> Floats:
        """Mean number of visits to each state from a start whose weights may have either sign."""
        x = self._vectors()
        x.value[ROW], x.exponent[ROW] = start[self._order], 0.0
        substitute(self._chain, x, ROW, self._top, True)
        return self._unsort(x.value[ROW] * np.repeat(np.exp2(x.exponent[ROW]), self._sizes))
