"""Random numbers for the compiled loops.

Random words come from SFC64, as in ``numpy.random.SFC64``; the tests hold the two equal. Waits
come from Marsaglia and Tsang's ziggurat, an exact rejection method. Both are written out so that
they compile into the loops, which a call into NumPy's generators cannot.
"""

import math
from typing import TypeAlias

import numpy as np

from .._checks import Floats
from .._compile import inline, kernel

Words: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]  # a generator's state

_LAYERS = 1024  # of the ziggurat; with so many, over 99% of trials succeed at once
_TAIL = 9.256164544265543  # if the tail begins here, the top layer just reaches x = 0


def _ziggurat() -> Floats:
    """The right edges of layers of equal area under exp(-x). The lowest stands for the tail too."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    edges = [_TAIL + 1, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.append(edges, 0.0)


_EDGES = _ziggurat()  # numba copies these two arrays into each kernel
_HEIGHTS = np.exp(-_EDGES)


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
def _ziggurat_trial(word: np.uint64) -> tuple[np.uint64, float, bool]:
    """A layer, a point along it, and whether all of the layer is under the curve there."""
    layer = word & np.uint64(_LAYERS - 1)
    x = uniform(word) * _EDGES[layer]
    return layer, x, x < _EDGES[layer + np.uint64(1)]


@kernel()
def _retry_wait(word: np.uint64, words: Words) -> tuple[float, Words]:
    """The ziggurat's rare cases: the wedge at a layer's end, and the tail."""
    shift = 0.0
    while True:
        layer, x, accepted = _ziggurat_trial(word)
        if accepted:
            return shift + x, words
        if layer == 0:
            shift += _TAIL  # the tail is the whole distribution again, shifted
        else:
            word, words = next_word(words)
            low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
            if low + uniform(word) * (high - low) < math.exp(-x):
                return shift + x, words
        word, words = next_word(words)


@inline
def next_wait(words: Words) -> tuple[float, Words]:
    """An exponential variate of mean 1."""
    word, words = next_word(words)
    _, wait, accepted = _ziggurat_trial(word)
    if not accepted:
        wait, words = _retry_wait(word, words)
    return wait, words
