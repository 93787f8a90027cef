"""Time bondlib beside its peers and check that the answers agree. Run it with ``make bench``."""

from harness import disagreements, in_new_process, race  # isort: skip (it must precede NumPy)

import os
import platform
import sys
import tempfile
from functools import partial

import changing
import lifetimes
import master
import meanfield
import numpy as np
import simulation

import bondlib as bl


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


def memory_and_compilation() -> None:
    large = "bl.lifetime(bl.two_populations(2000), 450, log10=True)"
    three = "bl.lifetime(bl.Cluster([bl.Population(50, 1)] * 3), 30)"
    huge = "bl.simulate(bl.Cluster([bl.Population(1000, 1)] * 3), 500, [{}], rng=1)"
    for name, code in {
        "Lifetime, 600 + 1,400 sites, F = 450": large,
        "Lifetime, three populations of 50": three,
        "Simulation, 3e5 events": "bl.simulate(paper, 50, [1e3], rng=1)",
        "Simulation, 3e8 events": "bl.simulate(paper, 50, [1e6], rng=1)",
        "Three populations of 1,000, 3e7 events": huge.format(1e4),
        "Survival, 200 sites, times 1e-6 to 1e60": "bl.survival(paper, 20, [1e-6, 1e60])",
    }.items():
        print("| {} | {:.2g} s, {:.0f} MB |".format(name, *in_new_process(code)), flush=True)
    for name, code in {
        "`critical_force`": "bl.critical_force(paper)",
        "`simulate`": "bl.simulate(paper, 50, [1])",
        "`lifetime_matrix`": "bl.lifetime_matrix(paper, 50)",
        "`plain.lifetime_matrix`": "bl.plain.lifetime_matrix(bl.plain.moves(paper, 50))",
        "`rupture_force`, 10 sites": "bl.rupture_force(bl.two_populations(10), 1)",
        "`rupture_force`, 200 sites": "bl.rupture_force(paper, 1)",
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            first, later = (in_new_process(code, cache)[0] for _ in range(2))
        print(f"| First call of {name} | {first:.2g} s; {later:.2g} s once cached |", flush=True)


if __name__ == "__main__":
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores\n")
    print("| Work | Peer | bondlib | Peer's time | Ratio | Our error | Peer's error |")
    print("|---|---|---|---|---|---|---|")
    for topic in (simulation, lifetimes, master, changing, meanfield):
        topic.rows()
    lifetimes.growth()
    print("\n| Measurement | Result |\n|---|---|")
    meanfield.own_clusters()
    threads()
    memory_and_compilation()
    if disagreements:
        sys.exit(f"The answers disagree: {'; '.join(disagreements)}")
