"""The master equation beside SciPy."""

from functools import partial

import numpy as np
import peers
from harness import PAPER, compare

import bondlib as bl


def rows() -> None:
    times = np.geomspace(0.1, 1000, 100)
    truth = peers.bdf_survival(PAPER, 50, times, 1e-11)
    # The loosest tolerance at which BDF meets the 1e-6 that bondlib promises.
    tolerance = next(
        tolerance
        for tolerance in np.geomspace(1e-3, 1e-9, 13)
        if abs(peers.bdf_survival(PAPER, 50, times, tolerance) - truth).max() < 1e-6
    )
    compare(
        "Survival, 200 sites, F = 50",
        "`solve_ivp` BDF",
        partial(bl.survival, bl.two_populations(), 50, times),
        partial(peers.bdf_survival, PAPER, 50, times, tolerance),
        truth,
        1e-6,
        rounds=3,
        scale=1,
    )
