"""The master equation beside SciPy."""

import timeit
from functools import partial

import numpy as np
import peers
from harness import PAPER, compare
from peers import Floats
from scipy import sparse
from scipy.integrate import solve_ivp

import bondlib as bl


def bdf_ramp(rate: float, times: Floats, tolerance: float) -> Floats:
    """Survival of the paper's cluster. Q is closing + exp(F / n) opening, so it is built once."""
    bonds = np.add(*np.indices(np.add(PAPER, 1))).ravel()[1:]
    unloaded = peers.generator(PAPER, 0).T
    closing = sparse.tril(unloaded, -1)
    closing = (closing - sparse.diags_array(closing.sum(axis=0))).tocsr()
    opening = (unloaded - closing).tocsr()
    start = np.zeros(bonds.size)
    start[-1] = 1
    solution = solve_ivp(
        lambda t, p: closing @ p + opening @ (np.exp(rate * t / bonds) * p),
        (0, times[-1]), start, "BDF", times, rtol=tolerance, atol=tolerance * 1e-3,
        jac=lambda t, _: closing + opening @ sparse.diags_array(np.exp(rate * t / bonds)),
    )  # fmt: skip
    return solution.y.sum(axis=0)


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
    for rate in (1, 2):
        times = np.linspace(0, 80 / rate, 100)
        compare(
            f"Survival, 200 sites, ramp of rate {rate}",
            "`solve_ivp` BDF",
            partial(bl.survival, bl.two_populations(), bl.Ramp(rate), times),
            partial(bdf_ramp, rate, times, 1e-6),
            bdf_ramp(rate, times, 1e-9),
            1e-6,
            rounds=2,
            peer_tolerance=1e-4,
            scale=1,
        )
    # BDF would take too long to run beside this one.
    large = partial(bl.survival, bl.two_populations(1000), 250, np.geomspace(0.1, 1000, 100))
    seconds = timeit.timeit(large, number=1)
    print(
        f"| Survival, 300 + 700 sites, F = 250 | None | {seconds * 1e3:.0f} ms | | | | |",
        flush=True,
    )
