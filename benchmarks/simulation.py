"""Simulation beside the textbook loop, rebop and libroadrunner."""

import math
from functools import partial

import numpy as np
import peers
from harness import PAPER, SMALL, chain_lifetime, compare
from scipy.optimize import brentq

import bondlib as bl


def long_simulation(end: float, rounds: int) -> None:
    cluster, times = bl.two_populations(rebinding_ratio=5), np.linspace(end / 100, end, 100)
    long = partial(
        compare,
        f"Simulation to t = {end:,.0f}, 200 sites",
        ours=lambda: bl.simulate(cluster, 50, times, rng=1).bonds.sum(axis=2).mean(),
        truth=bl.mean_bonds(cluster, 50, [100]).sum(),
        tolerance=0.03,  # about four standard errors of 100 samples
        rounds=rounds,
    )
    long("textbook loop", peer=lambda: peers.textbook_runs(PAPER, 5.0, 50.0, end, 1, 1.0)[1])
    long("rebop", peer=lambda: peers.rebop_mean_bonds(PAPER, 5.0, 50.0, end))


def lifetime_samples() -> None:
    small, runs = bl.two_populations(10), 100_000
    many = partial(
        compare,
        "100,000 lifetimes, 10 sites",
        ours=lambda: bl.sample_lifetimes(small, 2, runs=runs, rng=1).times.mean(),
        truth=float(chain_lifetime(10, 2)),
        tolerance=0.015,
    )
    textbook = partial(peers.textbook_runs, SMALL, 1.0, 2.0, math.inf, runs, 1.0)
    many("textbook loop", peer=lambda: textbook()[0].mean())
    many("rebop's inner solver", peer=lambda: peers.rebop_lifetimes(SMALL, 2.0, runs).mean())


def slow_ramp(rate: float = 0.01, end: float = 5000.0) -> None:
    """The textbook loop cannot follow a ramp. It makes as many events under a constant load."""
    cluster, times = bl.two_populations(rebinding_ratio=5), np.linspace(end / 100, end, 100)
    ramped = partial(bl.simulate, cluster, bl.Ramp(rate), times, rng=1)
    # So slow a ramp keeps the cluster at the steady state of the moment.
    truth = np.mean([bl.steady_states(cluster, rate * t).bonds[0].sum() for t in times])
    ramp = partial(
        compare,
        "Simulation of a slow ramp, 200 sites",
        ours=lambda: ramped().bonds.sum(axis=2).mean(),
        truth=truth,
        tolerance=0.03,
    )
    force = brentq(lambda f: bl.steady_states(cluster, f).bonds[0].sum() - truth, 0, rate * end)
    held = end * ramped().events[0] / bl.simulate(cluster, force, [end], rng=1).events[0]
    textbook = partial(peers.textbook_runs, PAPER, 5.0, force, held, 1, 1.0)
    ramp("textbook loop, constant load", peer=lambda: textbook()[1])
    model = peers.roadrunner_ramp(PAPER, 5.0, rate)
    ramp("libroadrunner", peer=lambda: peers.roadrunner_mean_bonds(model, end, times.size))


def rows() -> None:
    long_simulation(1e3, 60)
    long_simulation(1e4, 20)
    lifetime_samples()
    slow_ramp()
