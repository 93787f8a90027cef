"""Exact lifetimes beside sparse solvers, and how their time grows with the cluster."""

import math
import timeit
from functools import partial
from typing import Any

import numpy as np
import peers
from harness import LARGE, PAPER, chain_lifetime, compare
from scipy.sparse.linalg import splu

import bondlib as bl

Sites = tuple[int, int]


def tuned_superlu(sites: Sites, force: float) -> float:
    """Minimum degree in symmetric mode, SuperLU's fastest setting for this lattice."""
    q = peers.generator(sites, force)
    options = {"SymmetricMode": True}
    factors = splu(q, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return factors.solve(-np.ones(q.shape[0]))[-1]


def relative(log10: float, sites: Sites, force: float) -> float:
    """A lifetime over the true one, which may be beyond a double."""
    return 10 ** (log10 - float(chain_lifetime(sum(sites), force).log10()))


def row(solver: Any, sites: Sites, force: float, name: str, peer: Any, **options: Any) -> None:
    cluster = bl.two_populations(sum(sites))
    what = "Lifetime" if solver is bl.lifetime else "Lifetime matrix"
    compare(
        f"{what}, {sites[0]:,} + {sites[1]:,} sites, F = {force}",
        name,
        ours=lambda: relative(np.ravel(solver(cluster, force, log10=True))[-1], sites, force),
        peer=lambda: relative(math.log10(abs(peer(sites, force))), sites, force),
        truth=1.0,
        tolerance=1e-9,
        **options,
    )


def rows() -> None:
    # Sparse LU loses a digit for each decade of lifetime, and so all of them without load.
    for force, allowed in (50, 1e-9), (0, math.inf):
        spsolve = "`spsolve`", peers.spsolve_lifetime
        row(bl.lifetime_matrix, PAPER, force, *spsolve, rounds=30, peer_tolerance=allowed)
    for sites, force, allowed in (
        (LARGE, 250, 1e-4),
        (LARGE, 230, math.inf),
        (LARGE, 0, math.inf),
        ((600, 1400), 450, math.inf),
    ):
        superlu = "Tuned SuperLU", tuned_superlu
        row(bl.lifetime, sites, force, *superlu, rounds=2, peer_tolerance=allowed)

    def plain(sites: Sites, force: float) -> float:
        moves = bl.plain.moves(bl.two_populations(sum(sites)), force)
        return bl.plain.lifetime_matrix(moves)[sites]

    row(bl.lifetime_matrix, PAPER, 0, "Our own `plain.py`", plain)
    tries = {block: partial(peers.pygt_lifetime, block=block) for block in (61, 90, 122, 183)}
    block = min(tries, key=lambda block: timeit.timeit(partial(tries[block], PAPER, 0), number=2))
    row(bl.lifetime_matrix, PAPER, 0, f"PyGT, block {block}", tries[block])


def growth() -> None:
    """One lifetime at a load of 0.225 a site, and at none, where doubles soon overflow."""
    print("\n| Sites | States | Loaded | Without load |\n|---|---|---|---|")
    for sites in (200, 500, 1000, 2000):
        call = partial(bl.lifetime, bl.two_populations(sites), log10=True)
        times = [
            min(timeit.repeat(partial(call, f), number=1, repeat=4)) for f in (0.225 * sites, 0)
        ]
        states = (sites * 3 // 10 + 1) * (sites * 7 // 10 + 1)
        print(f"| {sites:,} | {states:,} | {times[0]:.2g} s | {times[1]:.2g} s |", flush=True)
