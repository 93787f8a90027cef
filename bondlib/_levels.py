"""Fast subtraction-free elimination, by levels of equal total bond number.

Solves (I - P) x = b, or its transpose, where P holds the jump probabilities. As in Grassmann,
Taksar and Heyman (1985), each pivot is the sum of the probabilities of leaving a state.

A move changes the level by one, so odd levels drop out without fill. Even levels go from the top
down. Each is a dense block whose inverse counts the visits to its states before the walk falls
two levels. Vectors carry one power of two per level, since times outgrow a double.

Probabilities are plain doubles and can underflow. A ``floor`` is therefore added to them all,
which outweighs whatever was lost. An answer that is the same with and without it is safe.

The kernels share this file because numba's cache misses edits to a callee in another file.
"""

import math
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.extending import get_cython_function_address
from scipy.special import logsumexp

from ._checks import Floats, Ints
from ._lattice import Shape, strides
from ._work import progress

FLOOR = 1e-280
_SLICE = 2e9  # multiplications between returns to Python
_ZERO = -1e300  # the exponent of a level of zeros
_COLUMN, _ROW, _SCRATCH = range(3)

# np.dot can neither accumulate nor take a block of a matrix, and a named symbol can be cached.
binding.add_symbol(
    "bondlib_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_dgemm = types.ExternalFunction("bondlib_dgemm", types.void(*[types.uintp] * 13))
_OPTIONS = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
_kernel = njit(_nrt=True, **_OPTIONS)
_light_kernel = njit(_nrt=False, **_OPTIONS)  # allocates nothing, so needs no reference counts


class _Chain(NamedTuple):
    """The jump chain, with states sorted by level."""

    first: Ints  # [level] first state
    target: Ints  # [state, move] where the move leads, or -1
    weight: Floats  # [0, state, move] its probability; [1, ...] that of the move back
    loss: Floats  # [state] probability of leaving the lattice
    offset: Ints  # [level] where its block starts in ``blocks``
    blocks: Floats
    floor: float


class _Vectors(NamedTuple):
    """A column, a row and a scratch vector, each equal to value * 2**exponent."""

    value: Floats  # [vector, state]
    exponent: Floats  # [vector, level]
    buffer: Floats  # one level's worth


@_kernel
def _sort_moves(
    order: Ints, steps: Ints, shape: Ints, probability: Floats, floor: float
) -> tuple[Ints, Floats]:
    n, m = order.size, steps.size
    rank = np.empty(n, np.int64)
    for i in range(n):
        rank[order[i]] = i
    target = np.full((n, 2 * m), -1)
    weight = np.zeros((2, n, 2 * m))
    for p in range(m):
        for base in range(0, n, steps[p] * shape[p]):
            for upper in range(base + steps[p], base + steps[p] * shape[p]):
                lower = upper - steps[p]
                i, j = rank[upper], rank[lower]
                target[i, p], target[j, m + p] = j, i
                weight[0, i, p] = weight[1, j, m + p] = probability[p, upper] + floor
                if lower:
                    weight[0, j, m + p] = weight[1, i, p] = probability[m + p, lower] + floor
    return target, weight


@_kernel
def _block(chain: _Chain, level: int) -> Floats:
    """A level's square matrix, then a column for all exits and a column for losses."""
    size = chain.first[level + 1] - chain.first[level]
    start = chain.offset[level]
    return chain.blocks[start : start + size * (size + 2)].reshape(size, size + 2)


@_kernel
def _fill_block(chain: _Chain, level: int) -> None:
    """Write the probabilities of next being seen at each state of this level."""
    target, weight, loss = chain.target, chain.weight, chain.loss
    block, above = _block(chain, level), _block(chain, level + 2)
    size, m = len(block), target.shape[1] // 2
    here, there = chain.first[level], chain.first[level + 2]
    pairs = (m * (m + 1) // 2 + 2) // 3 * 3  # ways to go two levels up, in threes
    reached = np.zeros((pairs, size), np.uint32)
    up, down = np.zeros((pairs, size)), np.zeros((pairs, size))

    # Two moves, through an odd level.
    for i in range(size):
        for j in range(size):
            block[i, j] = chain.floor
        state = here + i
        block[i, size], block[i, size + 1] = 0.0, loss[state]
        for a in range(2 * m):
            middle = target[state, a]
            if middle < 0:
                continue
            block[i, size + 1] += weight[0, state, a] * loss[middle]
            for b in range(2 * m):
                end = target[middle, b]
                if end < 0:
                    continue
                both = weight[0, state, a] * weight[0, middle, b]
                if end < here:
                    block[i, size] += both
                elif end < there:
                    block[i, end - here] += both
                else:
                    high, low = max(a, b) - m, min(a, b) - m
                    pair = high * (high + 1) // 2 + low
                    reached[pair, i] = end - there
                    up[pair, i] += both
                    down[pair, i] += weight[1, state, a] * weight[1, middle, b]

    # Two moves up, any stay above, and two moves down. Three ways a pass saves loads and stores.
    visits = np.empty(len(above) + 2)
    for i in range(size):
        for p in range(0, pairs if len(above) else 0, 3):
            k0, k1, k2 = reached[p, i], reached[p + 1, i], reached[p + 2, i]
            u0, u1, u2 = up[p, i], up[p + 1, i], up[p + 2, i]
            for j in range(visits.size):
                through = u0 * above[k0, j] + u1 * above[k1, j] + u2 * above[k2, j]
                visits[j] = visits[j] + through if p else through
        for p in range(0, pairs if len(above) else 0, 3):
            q0, q1, q2 = np.uint64(p), np.uint64(p + 1), np.uint64(p + 2)
            for j in range(size):
                block[i, j] += (
                    visits[reached[q0, j]] * down[q0, j]
                    + visits[reached[q1, j]] * down[q1, j]
                    + visits[reached[q2, j]] * down[q2, j]
                )
        if len(above):
            block[i, size + 1] += visits[-1]
        block[i, size] += block[i, size + 1]


@_kernel
def _multiply_add(left: Floats, right: Floats, out: Floats) -> None:
    """out += left @ right for contiguous matrices, which BLAS sees transposed."""
    sizes = np.array([out.shape[1], len(out), len(right), ord("N") * 0x01010101], np.int32)
    one = np.ones(1)
    columns = sizes.ctypes.data
    rows, inner, plain = columns + np.uintp(4), columns + np.uintp(8), columns + np.uintp(12)
    _dgemm(
        plain, plain, columns, rows, inner, one.ctypes.data, right.ctypes.data, columns,
        left.ctypes.data, inner, one.ctypes.data, out.ctypes.data, columns,
    )  # fmt: skip
    _keep_alive(sizes, one)


@njit(cache=True, nogil=True)
def _keep_alive(sizes: Ints, one: Floats) -> None:
    """Numba frees an array after its last use, and taking its address is a use."""


@njit(inline="always")
def _pivot(block: Floats, start: int, width: int) -> None:
    """One block step of Gauss-Jordan inversion, in additions alone."""
    size, stop = len(block), start + width
    inverse, leave, row = np.empty((width, width)), np.empty(width), np.empty(width)
    for i in range(width):
        total = 0.0
        for j in range(np.uint64(stop), np.uint64(size + 1)):
            total += block[start + i, j]
        leave[i] = total
        for j in range(width):
            inverse[i, j] = block[start + i, np.uint64(start + j)]
    for k in range(width):
        total = leave[k]
        for j in range(np.uint64(k + 1), np.uint64(width)):
            total += inverse[k, j]
        inverse[k, k], scale = 1.0, 1 / total
        for j in range(width):
            row[j] = inverse[k, j] * scale
        leaves = leave[k] * scale
        for i in range(width):
            share = inverse[i, k]
            leave[i] += share * leaves
            for j in range(width):
                inverse[i, j] = share * row[j] + (0.0 if j == k else inverse[i, j])
        for j in range(width):
            inverse[k, j] = row[j]

    columns = np.empty((size, width))
    for i in range(size):
        for j in range(width):
            columns[i, j] = block[i, np.uint64(start + j)]
            block[i, np.uint64(start + j)] = 0.0
    for i in range(width):
        block[start + i, start + i] = 1.0
    rows = np.zeros((width, size + 2))
    _multiply_add(inverse, block[start:stop], rows)
    _multiply_add(columns, rows, block)
    for i in range(width):
        for j in range(size + 2):
            block[start + i, j] = rows[i, j]


@_light_kernel
def _add(chain: _Chain, x: _Vectors, to: int, level: int, exponent: float) -> None:
    """Add buffer * 2**exponent to one level of a vector."""
    value, buffer = x.value[to, chain.first[level] : chain.first[level + 1]], x.buffer
    if exponent == _ZERO:
        return
    largest = 0.0
    for i in range(value.size):
        buffer[i] += chain.floor  # the products in it may have underflowed too
        largest = max(largest, abs(buffer[i]))
    if largest == 0.0:
        return
    old = x.exponent[to, level]
    new = max(old, exponent + max(math.frexp(largest)[1], -1000))
    keep = math.ldexp(1.0, int(max(old - new, -2000.0)))
    take = math.ldexp(1.0, int(max(exponent - new, -2000.0)))
    for i in range(value.size):
        value[i] = keep * value[i] + take * buffer[i] + chain.floor
    x.exponent[to, level] = new


@_light_kernel
def _pull(
    chain: _Chain, x: _Vectors, side: int, to: int, level: int, source: int, neighbour: int
) -> None:
    """Add to one level what a single move brings from the level above or below."""
    target, weight, value, buffer = chain.target, chain.weight[side], x.value[source], x.buffer
    m, here = target.shape[1] // 2, chain.first[level]
    moves = m if neighbour > level else 0
    for i in range(chain.first[level + 1] - here):
        total = 0.0
        for move in range(moves, moves + m):  # a missing move has weight 0
            total += weight[here + i, move] * value[target[here + i, move]]
        buffer[i] = total
    _add(chain, x, to, level, x.exponent[source, neighbour])


@_light_kernel
def _apply_inverse(chain: _Chain, x: _Vectors, side: int, to: int, level: int) -> None:
    """Multiply one level of a vector by the level's inverse, from the given side."""
    size, block, buffer = chain.first[level + 1] - chain.first[level], chain.blocks, x.buffer
    value = x.value[to, chain.first[level] : chain.first[level + 1]]
    for i in range(size):
        buffer[i] = 0.0
    for i in range(size):
        row = np.uint64(chain.offset[level] + i * (size + 2))
        if side == _COLUMN:
            total = 0.0
            for j in range(size):
                total += block[row + np.uint64(j)] * value[j]
            buffer[i] = total
        else:
            share = value[i]
            for j in range(size):
                buffer[j] += share * block[row + np.uint64(j)]
    exponent, x.exponent[to, level] = x.exponent[to, level], _ZERO
    _add(chain, x, to, level, exponent)


@_light_kernel
def _copy_level(chain: _Chain, x: _Vectors, to: int, level: int, source: int) -> None:
    """Add one level of a vector to the same level of another."""
    here = chain.first[level]
    for i in range(chain.first[level + 1] - here):
        x.buffer[i] = x.value[source, here + i]
    _add(chain, x, to, level, x.exponent[source, level])


@_light_kernel
def _step_down(chain: _Chain, x: _Vectors, side: int, level: int, record: bool) -> None:
    """Forward substitution. ``record`` keeps the vector as it was before the inverse."""
    _pull(chain, x, side, side, level + 1, side, level + 2)
    _pull(chain, x, side, side, level, side, level + 1)
    _pull(chain, x, side, side, level, side, level - 1)
    if record:
        _copy_level(chain, x, np.int64(_SCRATCH), level, side)
    _apply_inverse(chain, x, side, side, level)


@_light_kernel
def _substitute(chain: _Chain, x: _Vectors, side: int, top: int, down_first: bool) -> None:
    """Back substitution, after forward substitution if that has not been done yet."""
    scratch = np.int64(_SCRATCH)
    if down_first:
        for level in range(top, 0, -2):
            _step_down(chain, x, side, level, not down_first)
    _pull(chain, x, side, side, np.int64(1), side, np.int64(2))
    for level in range(4, top + 3, 2):
        _pull(chain, x, side, scratch, level - 1, side, level - 2)
        _pull(chain, x, side, scratch, level, scratch, level - 1)
        _apply_inverse(chain, x, side, scratch, level)
        _pull(chain, x, side, scratch, level - 1, scratch, level)
        _copy_level(chain, x, side, level - 1, scratch)
        _copy_level(chain, x, side, level, scratch)


@_kernel
def _eliminate(chain: _Chain, x: _Vectors, sides: int, level: int, done: int) -> tuple[int, int]:
    """Go on from ``done`` pivots into ``level`` for one slice; return the same pair."""
    work = 0.0
    while level > 0 and work < _SLICE:
        block = _block(chain, level)
        size = len(block)
        if done == 0:
            _fill_block(chain, level)
        width = min(
            size - done, 8 if size < 96 else 16 if size < 192 else 32 if size < 1000 else 64
        )
        if width == 8:  # with a constant width the short loops unroll
            _pivot(block, done, 8)
        else:
            _pivot(block, done, width)
        done += width
        work += size * size * width + 1e5
        if done == size:
            for side in range(sides):
                _step_down(chain, x, side, level, side == _ROW)
            level, done = level - 2, 0
    return level, done


def level_sizes(shape: Shape) -> Floats:
    """Number of states at each total bond number."""
    sizes = np.ones(1)
    for n in shape:
        sizes = np.convolve(sizes, np.ones(n))
    return sizes


def block_bytes(shape: Shape, keep: bool) -> float:
    """Memory for every level's inverse, or for the two that are needed at one time."""
    squares = (level_sizes(shape)[2::2] + 1) ** 2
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
        room = sizes * (sizes + 2)
        room[1::2] = 0
        offset = np.cumsum(room) - room if keep else np.arange(sizes.size) // 2 % 2 * room.max()
        target, weight = _sort_moves(
            self._order, strides(shape), np.array(shape), probability.reshape(-1, level.size), floor
        )
        exits = np.zeros(level.size) if loss is None else loss.ravel()[self._order]
        first = np.concatenate([[0], np.cumsum(sizes)])
        blocks = np.empty((offset + room).max())
        self._chain = _Chain(first, target, weight, exits, offset, blocks, floor)

    def _vectors(self) -> _Vectors:
        exponent = np.full((3, self._sizes.size), _ZERO)
        return _Vectors(np.zeros((3, self._order.size)), exponent, np.empty(self._sizes.max()))

    def _load(self, x: _Vectors, which: int, logs: Floats) -> None:
        logs = logs.ravel()[self._order] / math.log(2)
        logs[0] = -np.inf
        starts = self._chain.first[:-1][self._sizes > 0]
        x.exponent[which, : starts.size] = np.ceil(np.maximum.reduceat(logs, starts)).clip(_ZERO)
        x.value[which] = np.exp2(logs - np.repeat(x.exponent[which], self._sizes))
        x.value[which] += self._chain.floor

    def _logs(self, x: _Vectors, which: int) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(x.value[which]) + np.repeat(x.exponent[which], self._sizes) * math.log(2)

    def _unsort(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def _factor(self, x: _Vectors, sides: int) -> None:
        level, done = self._top, 0
        with progress("elimination") as tick:
            while level > 0:
                level, done = _eliminate(self._chain, x, sides, level, done)
                tick(1 - level / self._top)

    def log_totals(self, log_cost: Floats) -> Floats:
        """Log of the mean cost run up before absorption, from each state, given each visit's."""
        x = self._vectors()
        self._load(x, _COLUMN, log_cost)
        self._factor(x, 1)
        _substitute(self._chain, x, _COLUMN, self._top, False)
        logs = self._logs(x, _COLUMN)
        logs[0] = -np.inf
        return self._unsort(logs)

    def log_mean(self, log_cost: Floats, log_start: Floats) -> tuple[float, float]:
        """The same for one starting distribution, and an upper bound over all states."""
        x = self._vectors()
        self._load(x, _COLUMN, log_cost)
        self._load(x, _ROW, log_start)
        direct = (log_cost + log_start).ravel()[self._order]
        self._factor(x, 2)
        costs = self._logs(x, _COLUMN)
        odd = np.repeat(np.arange(self._sizes.size) % 2 == 1, self._sizes)
        terms = np.where(odd, direct, costs + self._logs(x, _SCRATCH))
        return logsumexp(terms[1:]), costs[1:].max() + math.log(self._sizes.size)

    def factor(self) -> None:
        """Prepare for ``visits``."""
        self._factor(self._vectors(), 0)

    def visits(self, start: Floats) -> Floats:
        """Mean number of visits to each state from a start whose weights may have either sign."""
        x = self._vectors()
        x.value[_ROW], x.exponent[_ROW] = start[self._order], 0.0
        _substitute(self._chain, x, _ROW, self._top, True)
        return self._unsort(x.value[_ROW] * np.repeat(np.exp2(x.exponent[_ROW]), self._sizes))
