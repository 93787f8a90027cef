"""The distribution in time under a load that changes."""

import math

import numpy as np

from ..._checks import Floats
from ...model.cluster import Cluster
from ...model.loads import Ramp, Schedule, pieces
from .cycles import cycle
from .stepping import STEP_TOLERANCE, Observer, Stepper, check_cost, per_piece

_FEW_CYCLES = 12  # up to so many cycles cost less to step through than to find a basis for
_CYCLES_COST = 30  # any larger number of cycles costs about as much as stepping through so many


def under_changing_load(
    cluster: Cluster, load: Ramp | Schedule, p: Floats, times: Floats, observe: Observer
) -> Floats:
    """Observe the flat distribution p at these sorted times, [time, output]."""
    line = pieces(load)
    counts, phases = np.divmod(times, line.period)
    count = int(np.searchsorted(line.begin[:-1], times[-1]))  # the pieces that are reached
    # The first cycle is like no other, so it is always stepped through.
    stepped = int(counts[-1]) + 1 if counts[-1] <= _FEW_CYCLES else 1
    check_cost(cluster, _CYCLES_COST if counts[-1] > _FEW_CYCLES else stepped, count)
    stepper = Stepper(cluster, line)
    stepper.start(p, per_piece(STEP_TOLERANCE, count * stepped))
    result = np.zeros((times.size, observe(p[None]).size))
    for k in range(stepped):
        now = counts == k
        until = phases[-1] if now[-1] else math.inf
        result[now] = stepper.observe(phases[now], observe, until)
        if stepper.extinct:
            return result
    if (later := counts >= stepped).any():
        result[later] = cycle(stepper, stepper.p, counts[later] - 1, phases[later], observe)
    return result
