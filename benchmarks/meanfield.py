"""Maps and trajectories beside SciPy."""

import math
from functools import partial

import numpy as np
import peers
from harness import compare, race
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import bondlib as bl

CATCH, SLIP = bl.Catch(0.2, 4, 15, 3), bl.Slip(0.5, 10)


def lsoda_collapse(force: float, tolerance: float) -> float:
    """When the README's cluster is down to one bond, by plain LSODA."""
    sites = np.array([8.0, 12.0])

    def slope(_: float, bonds: NDArray[np.float64]) -> NDArray[np.float64]:
        f = force / bonds.sum()
        off = [0.2 * math.exp(f / 15) + 4 * math.exp(-f / 3), 0.5 * math.exp(f / 10)]
        return sites - bonds - bonds * off

    def one_bond(_: float, bonds: NDArray[np.float64]) -> float:
        return bonds.sum() - 1

    one_bond.terminal = True
    solution = solve_ivp(
        slope, (0, 10), sites, "LSODA", events=one_bond, rtol=tolerance, atol=tolerance / 100
    )
    return solution.t_events[0][0]


def rows() -> None:
    k, g = np.geomspace(0.05, 20, 100), np.geomspace(0.1, 100, 100)
    # Each is the other's truth: a function is searched in far shorter steps than Slip is.
    laws = [("slip bonds", bl.Slip(), math.exp), ("a Python function", math.exp, bl.Slip())]
    for name, law, other in laws:
        compare(
            f"Exact 100 x 100 map, {name}",
            "scan and `minimize_scalar`",
            lambda law=law: bl.critical_force_map(k, g, law=law).critical_force,
            partial(peers.scanned_map, k, g),
            bl.critical_force_map(k, g, law=other).critical_force,
            1e-8,
            rounds=3,
        )
    cluster = bl.Cluster([bl.Population(8, 1, CATCH), bl.Population(12, 1, SLIP)])
    compare(
        "Mean field through a collapse, 20 sites",
        "LSODA, stopped at one bond",
        lambda: bl.mean_field(cluster, 200, np.linspace(0, 10, 101)).detachment_time,
        partial(lsoda_collapse, 200, 1e-8),
        lsoda_collapse(200, 1e-12),
        1e-6,
    )


def own_clusters() -> None:
    """What a user's own map costs beside the paper's, and its jumps beside its critical force."""
    k, g = np.geomspace(0.05, 20, 100), np.geomspace(0.1, 100, 100)
    mine = bl.Cluster([bl.Population(8, 1, CATCH), bl.Population(12, 1, SLIP)])
    paper = partial(bl.critical_force_map, k, g)
    pairs = {"100 x 100 map in pN, over the paper's": (partial(paper, cluster=mine), paper)}
    for name, cluster in {
        "slip bonds": bl.two_populations(stiffness_ratio=15),
        "stiff catch bonds": mine.replace(0, stiffness=30).replace(1, sites=28),
        "soft catch bonds": mine.replace(0, stiffness=0.03, sites=28),
    }.items():
        calls = partial(bl.jumps, cluster), partial(bl.critical_force, cluster)
        pairs[f"`jumps` over `critical_force`, {name}"] = calls
    for name, calls in pairs.items():
        (_, own), (_, base) = race(*calls, 30)
        print(f"| {name} | {own / base:.3g} times as long: {own * 1e3:.2g} ms |", flush=True)
