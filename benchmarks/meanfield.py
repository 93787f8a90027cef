"""Maps and trajectories beside SciPy."""

from functools import partial

import numpy as np
import peers
from harness import compare

import bondlib as bl


def rows() -> None:
    k, g = np.geomspace(0.05, 20, 100), np.geomspace(0.1, 100, 100)
    compare(
        "Exact 100 x 100 map",
        "scan and `minimize_scalar`",
        lambda: bl.critical_force_map(k, g).critical_force,
        partial(peers.scanned_map, k, g),
        bl.critical_force_map(k, g, law=np.exp).critical_force,  # on the far finer grid
        1e-8,
    )
