"""Random numbers for the compiled loops.

Random words come from SFC64, as in ``numpy.random.SFC64``; the tests hold the two equal. Waits
come from Marsaglia and Tsang's ziggurat, an exact rejection method. Both are written out so that
they compile into the loops, which a call into NumPy's generators cannot.
"""

import functools
import math
from typing import TypeAlias

import numpy as np

from .._checks import Floats
from .._compile import inline, kernel

Words: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]  # a generator's state

_LAYERS = 1024  # of the ziggurat; with so many, over 99% of trials succeed at once


@functools.cache
def ziggurat() -> Floats:
    """Right edges x of layers of equal area under exp(-x), then exp(-x) at each edge.

    The lowest layer stands for the tail too.
    """
    base = 9.256164544265543  # with this edge the top layer just reaches x = 0; a test checks it
    area = (base + 1) * math.exp(-base)
    edges = [base + 1, base]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return np.concatenate([edges, np.exp(-np.array(edges))])


@inline
def next_word(words: Words) -> tuple[np.uint64, Words]:
    """64 random bits, and the generator's next state."""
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
def uniform(word: np.uint64) -> float:
    """A number in (0, 1) from a word's top 53 bits."""
    return np.int64((word >> np.uint64(11)) | np.uint64(1)) * 2.0**-53


@inline
def _ziggurat_trial(word: np.uint64, layers: Floats) -> tuple[np.uint64, float, bool]:
    """A layer, a point along it, and whether all of the layer is under the curve there."""
    layer = word & np.uint64(_LAYERS - 1)
    x = uniform(word) * layers[layer]
    return layer, x, x < layers[layer + np.uint64(1)]


@kernel()
def _retry_wait(word: np.uint64, words: Words, layers: Floats) -> tuple[float, Words]:
    """The ziggurat's rare cases: the wedge at a layer's end, and the tail."""
    shift = 0.0
    while True:
        layer, x, accepted = _ziggurat_trial(word, layers)
        if accepted:
            return shift + x, words
        if layer == 0:
            shift += layers[1]  # the tail is the whole distribution again, shifted
        else:
            word, words = next_word(words)
            low, high = layers[_LAYERS + 1 + np.int64(layer)], layers[_LAYERS + 2 + np.int64(layer)]
            if low + uniform(word) * (high - low) < math.exp(-x):
                return shift + x, words
        word, words = next_word(words)


@inline
def next_wait(words: Words, layers: Floats) -> tuple[float, Words]:
    """An exponential variate of mean 1."""
    word, words = next_word(words)
    _, wait, accepted = _ziggurat_trial(word, layers)
    if not accepted:
        wait, words = _retry_wait(word, words, layers)
    return wait, words
