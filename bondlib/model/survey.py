"""The forces over which a law matters."""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .cluster import Cluster, log_off_rate

_SMALLEST, _LARGEST = 1e-100, 1e100  # forces between which a law must show its character


class Span(NamedTuple):
    """The forces over which a law matters."""

    low: float  # below this, the off-rate has changed by under 1%
    high: float  # above this, the bonds carry nothing, unless the law is...
    unbounded: bool  # ...one whose bonds carry ever more

    def grid(self, per_doubling: int = 48) -> Floats:
        doublings = math.log2(self.high / self.low)
        return np.geomspace(self.low, self.high, 2 + int(per_doubling * doublings))


def law_span(cluster: Cluster, i: int, on_rate: float) -> Span:
    """Walk up in force, so that a user's law is not asked about forces far beyond its use."""
    rest = log_off_rate(cluster, i, _SMALLEST)
    low = _SMALLEST
    while low < _LARGEST / 256 and np.isclose(log_off_rate(cluster, i, 16 * low), rest, 0, 0.01):
        low *= 16
    log_on = math.log(on_rate) if on_rate else -1e3
    force, load, most, before = low, -math.inf, -math.inf, -math.inf
    while force < _LARGEST and load >= most - 28:  # a fall of twelve decades
        force *= 2
        log_off = log_off_rate(cluster, i, force)
        before, load = load, math.log(force) - float(np.logaddexp(log_on, log_off))
        most = max(most, load)
    return Span(low, force, load > before + 1e-9)
