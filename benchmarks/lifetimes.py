"""Exact lifetimes beside sparse solvers."""

import math
import timeit
from collections.abc import Callable
from functools import partial

import peers
from harness import LARGE, PAPER, chain_lifetime, compare

import bondlib as bl


def rows() -> None:
    def matrix(sites: tuple[int, int], force: float) -> Callable[..., None]:
        return partial(
            compare,
            f"Lifetime matrix, {sites[0]} + {sites[1]} sites, F = {force}",
            ours=lambda: bl.lifetime_matrix(bl.two_populations(sum(sites)), force)[-1, -1],
            truth=chain_lifetime(sum(sites), force),
            tolerance=1e-9,
        )

    # spsolve loses a digit for each decade of lifetime: seven at F = 250, and all without load.
    for sites, force, rounds, allowed in (
        (PAPER, 50, 30, 1e-9),
        (PAPER, 0, 30, math.inf),
        (LARGE, 250, 3, 1e-5),
        (LARGE, 0, 3, math.inf),
    ):
        peer = partial(peers.spsolve_lifetime, sites, force)
        matrix(sites, force)("`spsolve`", peer=peer, rounds=rounds, peer_tolerance=allowed)
    tries = {block: partial(peers.pygt_lifetime, PAPER, 0, block) for block in (61, 90, 122, 183)}
    block = min(tries, key=lambda block: min(timeit.repeat(tries[block], number=1, repeat=2)))
    matrix(PAPER, 0)(f"PyGT, block {block}", peer=tries[block])
