"""Time bondlib beside its peers and check that the answers agree. Run it with ``make bench``."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", BONDLIB_PROGRESS="0")

import math
import platform
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import peers

import bondlib as bl

SMALL, PAPER, LARGE = (3, 7), (60, 140), (300, 700)
disagreements: list[str] = []


def race(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int) -> list[tuple[Any, float]]:
    """Each side's answer and best time. Taking turns exposes both to the same machine.

    A turn is three calls, or one slow call, so that a short call is not timed on cold caches only.
    """
    answers, best = [ours(), peer()], [math.inf, math.inf]
    for _ in range(rounds):
        for i, function in enumerate((ours, peer)):
            best[i] = min(
                best[i], *timeit.repeat(function, number=1, repeat=3 if best[i] < 0.1 else 1)
            )
    return list(zip(answers, best, strict=True))


def compare(
    work: str,
    peer_name: str,
    goal: float,
    ours: Callable[[], Any],
    peer: Callable[[], Any],
    truth: Any,
    tolerance: float,
    *,
    rounds: int = 7,
    peer_tolerance: float | None = None,
    scale: Any = None,
) -> None:
    """Print one row. Errors are relative to ``truth``, unless another ``scale`` is given."""
    (a, our_time), (b, peer_time) = race(ours, peer, rounds)
    errors = [np.max(abs(answer - truth) / (scale or truth)) for answer in (a, b)]
    if not (errors[0] <= tolerance and errors[1] <= (peer_tolerance or tolerance)):
        disagreements.append(f"{work} beside {peer_name}")
    ratio = peer_time / our_time
    print(
        f"| {work} | {peer_name} | {our_time * 1e3:.1f} ms | {peer_time * 1e3:.0f} ms "
        f"| {ratio:.3g}x{'' if ratio >= goal else f' (goal {goal}x)'} "
        f"| {errors[0]:.0e} | {errors[1]:.0e} |",
        flush=True,
    )


def chain_lifetime(sites: int, force: float) -> float:
    """The uniform cluster is a birth-death chain, whose lifetime is a sum of positive terms."""
    total = step = 0.0
    for n in range(sites, 0, -1):
        step = (1 + (sites - n) * step) / (n * math.exp(force / n))
        total += step
    return total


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
    long("textbook loop", 10, peer=lambda: peers.textbook_runs(PAPER, 5.0, 50.0, end, 1, 1.0)[1])
    long("rebop", 20, peer=lambda: peers.rebop_mean_bonds(PAPER, 5.0, 50.0, end))


def lifetime_samples() -> None:
    small, runs = bl.two_populations(10), 100_000
    many = partial(
        compare,
        "100,000 lifetimes, 10 sites",
        ours=lambda: bl.sample_lifetimes(small, 2, runs=runs, rng=1).times.mean(),
        truth=chain_lifetime(10, 2),
        tolerance=0.015,
    )
    textbook = partial(peers.textbook_runs, SMALL, 1.0, 2.0, math.inf, runs, 1.0)
    many("textbook loop", 6, peer=lambda: textbook()[0].mean())
    many("rebop's inner solver", 20, peer=lambda: peers.rebop_lifetimes(SMALL, 2.0, runs).mean())


def lifetimes() -> None:
    def matrix(sites: tuple[int, int], force: float) -> Callable[..., None]:
        return partial(
            compare,
            f"Lifetime matrix, {sites[0]} + {sites[1]} sites, F = {force}",
            ours=lambda: bl.lifetime_matrix(bl.two_populations(sum(sites)), force)[-1, -1],
            truth=chain_lifetime(sum(sites), force),
            tolerance=1e-9,
        )

    # spsolve loses a digit for each decade of lifetime: seven at F = 250, and all without load.
    for sites, force, goal, rounds, allowed in (
        (PAPER, 50, 4, 30, 1e-9),
        (PAPER, 0, 4, 30, math.inf),
        (LARGE, 250, 1, 3, 1e-5),
        (LARGE, 0, 1, 3, math.inf),
    ):
        peer = partial(peers.spsolve_lifetime, sites, force)
        matrix(sites, force)("`spsolve`", goal, peer=peer, rounds=rounds, peer_tolerance=allowed)
    tries = {block: partial(peers.pygt_lifetime, PAPER, 0, block) for block in (61, 90, 122, 183)}
    block = min(tries, key=lambda block: min(timeit.repeat(tries[block], number=1, repeat=2)))
    matrix(PAPER, 0)(f"PyGT, block {block}", 50, peer=tries[block])


def curves() -> None:
    k, g = np.geomspace(0.05, 20, 100), np.geomspace(0.1, 100, 100)
    compare(
        "Exact 100 x 100 map",
        "scan and `minimize_scalar`",
        30,
        lambda: bl.critical_force_map(k, g).critical_force,
        partial(peers.scanned_map, k, g),
        bl.critical_force_map(k, g, law=np.exp).critical_force,  # on the far finer grid
        1e-8,
    )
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
        1,
        partial(bl.survival, bl.two_populations(), 50, times),
        partial(peers.bdf_survival, PAPER, 50, times, tolerance),
        truth,
        1e-6,
        rounds=3,
        scale=1,
    )


def threads() -> None:
    k, g = np.geomspace(0.05, 20, 300), np.geomspace(0.1, 100, 300)
    cluster = bl.two_populations()
    for name, work in {
        "2,000 lifetime samples, 200 sites": partial(bl.sample_lifetimes, cluster, 50, runs=2000),
        "Lifetimes at 200 loads": partial(bl.lifetime, cluster, np.linspace(0, 100, 200)),
        "Exact 300 x 300 map": partial(bl.critical_force_map, k, g),
    }.items():
        (_, one), (_, two) = race(work, partial(work, workers=2), 5)
        print(f"| {name}: speed on two threads | {one / two:.2f}x |", flush=True)


def in_new_process(code: str, cache: str | None = None) -> tuple[float, float]:
    """Seconds that ``code`` takes after the import, and the process's peak memory in MB."""
    script = (
        "import re, time; import bondlib as bl; paper = bl.two_populations(rebinding_ratio=5)\n"
        f"start = time.perf_counter(); {code}; print(time.perf_counter() - start)\n"
        "try: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"
        "except OSError: print('nan')"
    )
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    seconds, memory = subprocess.check_output(
        [sys.executable, "-c", script], env=environment
    ).split()
    return float(seconds), float(memory) / 1e3


def memory_and_compilation() -> None:
    large = "bl.lifetime(bl.two_populations(2000), 100, log10=True)"
    huge = "bl.simulate(bl.Cluster([bl.Population(1000, 1)] * 3), 500, [{}], rng=1)"
    for name, code in {
        "Lifetime, 600 + 1,400 sites, F = 100": large,
        "Simulation, 3e5 events": "bl.simulate(paper, 50, [1e3], rng=1)",
        "Simulation, 3e8 events": "bl.simulate(paper, 50, [1e6], rng=1)",
        "Three populations of 1,000, 3e7 events, with compilation": huge.format(1e4),
        "Survival, 200 sites, times 1e-6 to 1e60": "bl.survival(paper, 20, [1e-6, 1e60])",
    }.items():
        print("| {} | {:.2g} s, {:.0f} MB |".format(name, *in_new_process(code)), flush=True)
    for name, code in {
        "`critical_force`": "bl.critical_force(paper)",
        "`simulate`": "bl.simulate(paper, 50, [1])",
        "`lifetime`, 10 sites": "bl.lifetime(bl.two_populations(10), 2)",
        "`lifetime_matrix`, 200 sites": "bl.lifetime_matrix(paper, 50)",
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            first, later = (in_new_process(code, cache)[0] for _ in range(2))
        print(f"| First call of {name} | {first:.2g} s; {later:.2g} s once cached |", flush=True)


if __name__ == "__main__":
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores\n")
    print("| Work | Peer | bondlib | Peer's time | Ratio | Our error | Peer's error |")
    print("|---|---|---|---|---|---|---|")
    long_simulation(1e3, 60)
    long_simulation(1e4, 20)
    lifetime_samples()
    lifetimes()
    curves()
    print("\n| Measurement | Result |\n|---|---|")
    threads()
    memory_and_compilation()
    if disagreements:
        sys.exit(f"The answers disagree: {'; '.join(disagreements)}")
