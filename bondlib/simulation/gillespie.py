"""The inner loop of Gillespie's direct method, with its random numbers.

Random words come from SFC64, as in ``numpy.random.SFC64``; the tests hold the two equal. Waits
come from Marsaglia and Tsang's ziggurat, an exact rejection method. Both are written out so that
they compile into the loop, which a call into NumPy's generators cannot.

A run always holds the time of its next event. It can therefore pause anywhere, to record or to
return to Python, without a change to its path.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats, Ints
from .._compile import inline, keep_out_of_line, kernel
from ..model.cluster import shared_extension
from ..model.laws import log_pathway_sum

Words: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_CERTAIN = 2.0**62  # probability 1 on the integer scale of thresholds
_LAYERS = 1024
_kernel = kernel(allocates=False)


class Table(NamedTuple):
    """Rates looked up by state."""

    # [state * 2m + j]: 2m - 1 cumulative probabilities as integers, then the mean wait's bits
    rows: Ints
    steps: tuple[int, ...]  # how far each move shifts the row; the length fixes the loop's size


class Model(NamedTuple):
    """Parameters from which rates are computed event by event."""

    force: float
    sites: Floats
    on_rate: Floats
    stiffness: Floats
    pathways: Floats  # every population's rows, end to end
    first_pathway: Ints


class Runs(NamedTuple):
    """A batch of runs, finished or not."""

    words: NDArray[np.uint64]  # [run, 4] generator state
    bonds: Ints  # [run, population] current state
    last: Floats  # [run] time of the last event
    due: Floats  # [run] time of the next event; -1 before it is drawn
    events: Ints  # [run]
    recorded: Ints  # [run, time, population]
    cursor: Ints  # the current run, and its next time to record
    state: Ints  # [population] scratch
    cumulative: Floats  # [move] scratch


@functools.cache
def ziggurat() -> Floats:
    """Right edges x of layers of equal area under exp(-x), then exp(-x) at each edge.

    The lowest layer stands for the tail too.
    """
    base = 9.256164544265543  # makes the top layer just close; the tests check the areas
    area = (base + 1) * math.exp(-base)
    edges = [base + 1, base]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return np.concatenate([edges, np.exp(-np.array(edges))])


@inline
def next_word(words: Words) -> tuple[np.uint64, Words]:
    a, b, c, counter = words
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        rotated + word,
        counter + np.uint64(1),
    )


@inline
def _unit(word: np.uint64) -> float:
    """A number in (0, 1) from a word's top 53 bits."""
    return np.int64((word >> np.uint64(11)) | np.uint64(1)) * 2.0**-53


@inline
def _ziggurat_trial(word: np.uint64, edges: Floats) -> tuple[np.uint64, float, bool]:
    """A layer, a point along it, and whether all of the layer is under the curve there."""
    layer = word & np.uint64(_LAYERS - 1)
    x = _unit(word) * edges[layer]
    return layer, x, x < edges[layer + np.uint64(1)]


@_kernel
def _retry_wait(word: np.uint64, words: Words, edges: Floats) -> tuple[float, Words]:
    """The ziggurat's rare cases: the wedge at a layer's end, and the tail."""
    keep_out_of_line()
    shift = 0.0
    while True:
        layer, x, accepted = _ziggurat_trial(word, edges)
        if accepted:
            return shift + x, words
        if layer == 0:
            shift += edges[1]  # the tail is the whole distribution again, shifted
        else:
            word, words = next_word(words)
            low, high = edges[_LAYERS + 1 + np.int64(layer)], edges[_LAYERS + 2 + np.int64(layer)]
            if low + _unit(word) * (high - low) < math.exp(-x):
                return shift + x, words
        word, words = next_word(words)


@inline
def next_wait(words: Words, edges: Floats) -> tuple[float, Words]:
    """An exponential variate of mean 1."""
    word, words = next_word(words)
    _, wait, accepted = _ziggurat_trial(word, edges)
    if not accepted:
        wait, words = _retry_wait(word, words, edges)
    return wait, words


@inline
def _compute_rates(model: Model, bonds: Ints, cumulative: Floats) -> float:
    """Fill in cumulative rates on a scale that cannot overflow, and return the mean wait."""
    m = bonds.size
    if bonds.sum() == 0:
        return math.inf
    extension = shared_extension(model.force, model.stiffness, bonds)
    scale = 0.0
    for i in range(m):
        pathways = model.pathways[model.first_pathway[i] : model.first_pathway[i + 1]]
        cumulative[i] = log_pathway_sum(pathways, model.stiffness[i] * extension)
        if bonds[i] and cumulative[i] > 500:
            scale = max(scale, cumulative[i])
    unit = math.exp(-scale) if scale else 1.0
    total = 0.0
    for i in range(m):
        if bonds[i]:
            total += bonds[i] * math.exp(cumulative[i] - scale)
        cumulative[i] = total
    for i in range(m):
        total += (model.sites[i] - bonds[i]) * model.on_rate[i] * unit
        cumulative[m + i] = total
    return unit / total


@_kernel
def fill_rows(probability: Floats, mean_wait: Floats, rows: Ints) -> None:
    """Fill a ``Table``'s rows [state, move] from probabilities [move, state]."""
    moves, states = probability.shape
    for state in range(states):
        total, last_possible = 0.0, 0
        for j in range(moves):
            total += probability[j, state]
            rows[state, j] = np.int64(total * _CERTAIN)
            if probability[j, state]:
                last_possible = j
        for j in range(last_possible, moves):  # rounding must not open an impossible move
            rows[state, j] = np.int64(_CERTAIN)
        rows[state, moves - 1] = np.float64(mean_wait[state]).view(np.int64)


@_kernel
def _look_up_events(
    rows: Ints,
    steps: tuple[int, ...],
    edges: Floats,
    words: Words,
    row: np.uint64,
    due: float,
    until: float,
    left: int,
) -> tuple[Words, np.uint64, float, float, int]:
    """Take from one to ``left`` events, and return the state, both times and what is left."""
    keep_out_of_line()  # on its own, the loop's state fits in registers
    end = np.uint64(len(steps) - 1)
    while True:
        word, words = next_word(words)
        draw = np.int64(word >> np.uint64(2))
        # Conditional moves, paired to shorten the chain; a branch could not be predicted.
        step = steps[1] if draw >= rows[row] else steps[0]
        for j in range(2, len(steps), 2):
            pair = steps[j + 1] if draw >= rows[row + np.uint64(j)] else steps[j]
            step = pair if draw >= rows[row + np.uint64(j - 1)] else step
        row, last, left = row + np.uint64(step), due, left - 1
        wait, words = next_wait(words, edges)
        due += wait * np.int64(rows[row + end]).view(np.float64)
        if due >= until or left == 0:
            return words, row, last, due, left


def _advance(
    table: Table | None,
    model: Model | None,
    runs: Runs,
    edges: Floats,
    times: Floats,
    max_events: int,
    budget: int,
    trace_times: Floats,
    trace_bonds: Ints,
) -> int:
    """Go on from the cursor for up to ``budget`` events, and return how many were traced.

    Exactly one of ``table`` and ``model`` is given; numba drops the other's branches.
    If the trace arrays have room, every event is written to them.
    """
    generators, bonds, lasts, dues, counts, recorded, cursor, state, cumulative = runs
    run, point, traced, m = cursor[0], cursor[1], 0, bonds.shape[1]
    if table is not None:
        rows, steps = table

    while run < len(bonds) and budget > 0:
        words = (generators[run, 0], generators[run, 1], generators[run, 2], generators[run, 3])
        last, due, row = lasts[run], dues[run], np.uint64(0)
        for i in range(m):
            state[i] = bonds[run, i]
            if table is not None:
                row += np.uint64(state[i] * steps[m + i])
        if model is not None:
            mean_wait = _compute_rates(model, state, cumulative)
        allowed = left = min(budget, max_events - counts[run])

        while True:
            if due < 0:
                if table is not None:
                    mean_wait = np.int64(rows[row + np.uint64(2 * m - 1)]).view(np.float64)
                wait, words = next_wait(words, edges)
                due = last + wait * mean_wait
            # The empty state's wait is infinite, which ends the run with no test of its own.
            while point < times.size and times[point] <= due:
                for i in range(m):
                    recorded[run, point, i] = state[i]
                point += 1
            if point == times.size or left == 0:
                break

            if table is not None:
                most = 1 if trace_times.size else left
                words, row, last, due, unused = _look_up_events(
                    rows, steps, edges, words, row, due, times[point], most
                )
                left, rest = left - most + unused, np.uint32(row)
                for i in range(m):
                    state[i] = rest // np.uint32(steps[m + i])
                    rest = np.uint32(rest % np.uint32(steps[m + i]))
            if model is not None:
                word, words = next_word(words)
                level, move = _unit(word) * cumulative[-1], 0
                for j in range(2 * m - 1):
                    move += cumulative[j] < level
                state[move % m] += 2 * (move // m) - 1
                mean_wait = _compute_rates(model, state, cumulative)
                last, due, left = due, -1.0, left - 1
            if trace_times.size:
                trace_times[traced] = last
                for i in range(m):
                    trace_bonds[traced, i] = state[i]
                traced += 1

        for i in range(m):
            bonds[run, i] = state[i]
        for i in range(4):
            generators[run, i] = words[i]
        lasts[run], dues[run] = last, due
        counts[run] += allowed - left
        budget -= allowed - left
        if point == times.size or counts[run] == max_events:
            run, point = run + 1, 0

    cursor[0], cursor[1] = run, point
    return traced


advance_by_table = _kernel(_advance)
advance_by_model = advance_by_table
