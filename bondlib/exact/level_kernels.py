"""The compiled kernels of ``_levels``, which explains the method.

They share one file because numba's cache misses edits to a callee in another file.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._checks import Floats, Ints
from .._compile import inline, kernel, shared

_SLICE = 2e9  # multiplications between returns to Python
ZERO = -1e300  # the exponent of a level of zeros
TILE = 8
COLUMN, ROW, SCRATCH = range(3)

_kernel = kernel(reorders=True)
_light_kernel = kernel(allocates=False, reorders=True)


class Chain(NamedTuple):
    """The jump chain, with states sorted by level."""

    first: Ints  # [level] first state
    target: Ints  # [state, move] where the move leads, or -1
    weight: Floats  # [0, state, move] its probability; [1, ...] that of the move back
    loss: Floats  # [state] probability of leaving the lattice
    offset: Ints  # [level] where its block starts in ``blocks``
    blocks: Floats
    floor: float


class Vectors(NamedTuple):
    """A column, a row and a scratch vector, each equal to value * 2**exponent."""

    value: Floats  # [vector, state]
    exponent: Floats  # [vector, level]
    buffer: Floats  # one level's worth


@_kernel
def sort_moves(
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


@shared
def padded(count: Any) -> Any:
    """Round up to whole tiles."""
    return (count + TILE - 1) // TILE * TILE


@_kernel
def _block(chain: Chain, level: int) -> Floats:
    """A level's square matrix, then a column for all exits, one for losses, and padding."""
    size = chain.first[level + 1] - chain.first[level]
    start, columns = chain.offset[level], padded(size + 2)
    return chain.blocks[start : start + size * columns].reshape(size, columns)


@_kernel
def _fill_block(chain: Chain, level: int) -> None:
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
        for j in range(block.shape[1]):
            block[i, j] = chain.floor if j < size else 0.0
        state = here + i
        block[i, size + 1] = loss[state]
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
        block[i, size] += block[i, size + 1]  # a loss is an exit too

    if not len(above):
        return

    # Two moves up, any stay above, and two moves down. Three ways a pass saves loads and stores.
    visits = np.empty(above.shape[1])
    for i in range(size):
        for p in range(0, pairs, 3):
            k0, k1, k2 = reached[p, i], reached[p + 1, i], reached[p + 2, i]
            u0, u1, u2 = up[p, i], up[p + 1, i], up[p + 2, i]
            for j in range(visits.size):
                through = u0 * above[k0, j] + u1 * above[k1, j] + u2 * above[k2, j]
                visits[j] = visits[j] + through if p else through
        for p in range(0, pairs, 3):
            q0, q1, q2 = np.uint64(p), np.uint64(p + 1), np.uint64(p + 2)
            for j in range(size):
                block[i, j] += (
                    visits[reached[q0, j]] * down[q0, j]
                    + visits[reached[q1, j]] * down[q1, j]
                    + visits[reached[q2, j]] * down[q2, j]
                )
        block[i, size + 1] += visits[len(above) + 1]
        block[i, size] += visits[len(above) + 1]


@intrinsic
def _add_tile(typing_context: Any, left: Any, right: Any, out: Any, k: Any, j: Any) -> Any:
    """out[:, j : j + 8] += left[:, k : k + 8] @ right[k : k + 8, j : j + 8].

    Written in LLVM's portable vectors, so that the tile of ``right`` stays in registers. On these
    thin products that is two to four times as fast as OpenBLAS, or as a loop that numba vectorises.
    """
    arguments = left, right, out, k, j
    vector, integer = ir.VectorType(ir.DoubleType(), TILE), ir.IntType(64)
    first_lane = ir.VectorType(ir.IntType(32), TILE)(None)

    def generate(context: Any, code: Any, signature: Any, values: Any) -> Any:
        left, right, out = (
            context.make_array(arguments[i])(context, code, values[i]) for i in range(3)
        )
        j, ks = values[4], [code.add(values[3], integer(i)) for i in range(TILE)]

        def address(matrix: Any, row: Any, column: Any, kind: Any) -> Any:
            index = code.add(code.mul(row, code.extract_value(matrix.shape, 1)), column)
            return code.bitcast(code.gep(matrix.data, [index]), kind.as_pointer())

        tile = [code.load(address(right, k, j, vector), align=8) for k in ks]
        with cgutils.for_range(code, code.extract_value(out.shape, 0)) as loop:
            target = address(out, loop.index, j, vector)
            total = code.load(target, align=8)
            for k, row in zip(ks, tile, strict=True):
                factor = code.load(address(left, loop.index, k, ir.DoubleType()))
                lanes = code.insert_element(vector(None), factor, integer(0))
                product = code.fmul(
                    code.shuffle_vector(lanes, lanes, first_lane), row, flags=["contract"]
                )
                total = code.fadd(total, product, flags=["contract"])
            code.store(total, target, align=8)
        return context.get_dummy_value()

    return types.void(*arguments), generate


@_light_kernel
def _multiply_add(left: Floats, right: Floats, out: Floats) -> None:
    """out += left @ right, for contiguous matrices whose rows are whole tiles."""
    for i in range(0, len(out), 32):  # a strip that stays in the first-level cache
        strip, sums = left[i : i + 32], out[i : i + 32]
        for j in range(0, out.shape[1], TILE):
            for k in range(0, len(right), TILE):
                _add_tile(strip, right, sums, k, j)


@inline
def _pivot(block: Floats, start: int, width: int) -> None:
    """One block step of Gauss-Jordan inversion, in additions alone."""
    size, stop, room = len(block), start + width, padded(width)
    inverse, leave, row = np.zeros((room, room)), np.empty(width), np.empty(width)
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

    columns, old_rows = np.zeros((size, room)), np.zeros((room, block.shape[1]))
    for i in range(size):
        for j in range(width):
            columns[i, j] = block[i, np.uint64(start + j)]
            block[i, np.uint64(start + j)] = 0.0
    for i in range(width):
        for j in range(block.shape[1]):
            old_rows[i, j] = block[start + i, j]
        old_rows[i, start + i] = 1.0
    rows = np.zeros_like(old_rows)
    _multiply_add(inverse, old_rows, rows)
    _multiply_add(columns, rows, block)
    for i in range(width):
        for j in range(block.shape[1]):
            block[start + i, j] = rows[i, j]


@_light_kernel
def _add(chain: Chain, x: Vectors, to: int, level: int, exponent: float) -> None:
    """Add buffer * 2**exponent to one level of a vector."""
    value, buffer = x.value[to, chain.first[level] : chain.first[level + 1]], x.buffer
    if exponent == ZERO:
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
    chain: Chain, x: Vectors, side: int, to: int, level: int, source: int, neighbour: int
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
def _apply_inverse(chain: Chain, x: Vectors, side: int, to: int, level: int) -> None:
    """Multiply one level of a vector by the level's inverse, from the given side."""
    size, block, buffer = chain.first[level + 1] - chain.first[level], chain.blocks, x.buffer
    value = x.value[to, chain.first[level] : chain.first[level + 1]]
    for i in range(size):
        buffer[i] = 0.0
    for i in range(size):
        row = np.uint64(chain.offset[level] + i * padded(size + 2))
        if side == COLUMN:
            total = 0.0
            for j in range(size):
                total += block[row + np.uint64(j)] * value[j]
            buffer[i] = total
        else:
            share = value[i]
            for j in range(size):
                buffer[j] += share * block[row + np.uint64(j)]
    exponent, x.exponent[to, level] = x.exponent[to, level], ZERO
    _add(chain, x, to, level, exponent)


@_light_kernel
def _add_level(chain: Chain, x: Vectors, to: int, level: int, source: int) -> None:
    """Add one level of a vector to the same level of another."""
    here = chain.first[level]
    for i in range(chain.first[level + 1] - here):
        x.buffer[i] = x.value[source, here + i]
    _add(chain, x, to, level, x.exponent[source, level])


@_light_kernel
def _step_down(chain: Chain, x: Vectors, side: int, level: int, record: bool) -> None:
    """Forward substitution. ``record`` keeps the vector as it was before the inverse."""
    _pull(chain, x, side, side, level + 1, side, level + 2)
    _pull(chain, x, side, side, level, side, level + 1)
    _pull(chain, x, side, side, level, side, level - 1)
    if record:
        _add_level(chain, x, np.int64(SCRATCH), level, side)
    _apply_inverse(chain, x, side, side, level)


@_light_kernel
def substitute(chain: Chain, x: Vectors, side: int, top: int, down_first: bool) -> None:
    """Back substitution, after forward substitution if that has not been done yet."""
    scratch = np.int64(SCRATCH)  # a bare constant would make numba compile each callee again
    if down_first:
        for level in range(top, 0, -2):
            _step_down(chain, x, side, level, np.bool_(False))
    _pull(chain, x, side, side, np.int64(1), side, np.int64(2))
    for level in range(4, top + 3, 2):
        _pull(chain, x, side, scratch, level - 1, side, level - 2)
        _pull(chain, x, side, scratch, level, scratch, level - 1)
        _apply_inverse(chain, x, side, scratch, level)
        _pull(chain, x, side, scratch, level - 1, scratch, level)
        _add_level(chain, x, side, level - 1, scratch)
        _add_level(chain, x, side, level, scratch)


@_kernel
def eliminate(chain: Chain, x: Vectors, sides: int, level: int, done: int) -> tuple[int, int]:
    """Go on from ``done`` pivots into ``level`` for one slice; return the same pair."""
    work = 0.0
    while level > 0 and work < _SLICE:
        block = _block(chain, level)
        size = len(block)
        if done == 0:
            _fill_block(chain, level)
        width = min(size - done, 8 if size < 128 else 16 if size < 400 else 32)
        if width == TILE:  # with a constant width the short loops unroll
            _pivot(block, done, TILE)
        else:
            _pivot(block, done, width)
        done += width
        work += size * size * width + 1e5
        if done == size:
            for side in range(sides):
                _step_down(chain, x, side, level, side == ROW)
            level, done = level - 2, 0
    return level, done
