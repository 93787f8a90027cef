"""A program that uses every public name and argument of release 0.1.0 (commit 57b72dc).

``format-1.pickle`` holds its results as that commit made them, by ``python program.py FILE``.
Neither file is ever edited: a later release adds a program and a pickle of its own.
"""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from matplotlib.figure import Figure

import bondlib as bl

SLIP = bl.Slip(off_rate=0.5, force_scale=10)
CATCH = bl.Catch(slip_rate=0.2, catch_rate=4, slip_scale=15, catch_scale=3)
FIRST = bl.Population(sites=4, on_rate=1.5, law=CATCH, stiffness=0.8, name="catch")
CLUSTER = bl.Cluster(populations=[FIRST, bl.Population(6, 1, SLIP, 1)])
TIMES = [0, 0.5, 2, 10]
FORCES, LIFETIMES = [2, 5, 9, 14, 20, 30, 40], [0.44, 0.95, 1.78, 1.84, 1.3, 0.69, 0.34]


def model():
    return {
        "cluster": CLUSTER,
        "defaults": [bl.Slip(), bl.Population(3, 1), bl.two_populations()],
        "names": CLUSTER.names,
        "text": str(CLUSTER),
        "rates": [SLIP(force=3), CATCH([0, 7])],
        "from_barrier": bl.Slip.from_barrier(off_rate=2, distance=0.4, temperature=300),
        "from_barriers": bl.Catch.from_barriers(
            slip_rate=1, catch_rate=9, slip_distance=0.2, catch_distance=1, temperature=300
        ),
        "two_populations": bl.two_populations(
            sites=20, fraction=0.25, rebinding_ratio=2, stiffness_ratio=3, law=CATCH
        ),
    }


def mean_field():
    paper = {"sites": 100, "law": bl.Catch(0.02, 20, 0.2, 0.2), "workers": 2}
    return {
        "held": bl.mean_field(cluster=CLUSTER, force=40, times=TIMES, initial=[3.5, 6]),
        "lost": bl.mean_field(CLUSTER, 150, TIMES),
        "steady_states": bl.steady_states(cluster=CLUSTER, force=40),
        "steady_curve": bl.steady_curve(cluster=CLUSTER, extensions=[0, 5, 30]),
        "critical_force": [
            bl.critical_force(CLUSTER),
            bl.critical_force(cluster=CLUSTER, method="stepwise"),
            bl.critical_force(bl.Cluster([bl.Population(5, 2, np.exp)])),
        ],
        "enhancement": bl.enhancement(cluster=CLUSTER, method="exact"),
        "critical_points": bl.critical_points(cluster=CLUSTER),
        "rupture_steps": bl.rupture_steps(cluster=CLUSTER),
        "optimal_stiffnesses": bl.optimal_stiffnesses(cluster=CLUSTER),
        "optimal_fractions": bl.optimal_fractions(cluster=CLUSTER),
        "optimal_rebinding_ratio": bl.optimal_rebinding_ratio(fraction=0.3, law=paper["law"]),
        "map": bl.critical_force_map(
            stiffness_ratios=[0.3, 1, 4], rebinding_ratios=[0.5, 8], fraction=0.4, method="exact",
            **paper,
        ),
        "curve": bl.critical_force_curve(
            fractions=[0, 0.3, 1], rebinding_ratio=2, stiffness_ratio=0.7, method="stepwise",
            **paper,
        ),
    }  # fmt: skip


def exact():
    split = bl.best_split(cluster=CLUSTER, force=(10, 50), workers=2)
    options = {"cluster": CLUSTER, "force": 40, "times": TIMES}
    with ThreadPoolExecutor(2) as pool:
        spread = bl.lifetime_std(
            cluster=CLUSTER, force=[[0, 40]], log10=True, initial="equilibrium", workers=pool
        )
    return {
        "lifetime": [
            bl.lifetime(CLUSTER, 40),
            bl.lifetime(cluster=CLUSTER, force=[0, 40], log10=True, initial=[2, 3], workers=2),
            bl.lifetime(CLUSTER, 40, initial=np.full((5, 7), 1 / 35)),
        ],
        "lifetime_std": spread,
        "lifetime_matrix": bl.lifetime_matrix(cluster=CLUSTER, force=40, log10=True),
        "holding_loads": bl.holding_loads(cluster=CLUSTER, lifetime=10, initial=None),
        "best_split": [split, split.lifetime],
        "master_equation": bl.master_equation(**options, initial=None),
        "survival": bl.survival(**options, initial=[2, 3]),
        "mean_bonds": bl.mean_bonds(**options, initial="equilibrium"),
    }


def simulation():
    options = {"cluster": CLUSTER, "force": 60, "max_time": 4, "max_events": 500}
    return {
        "simulate": bl.simulate(
            cluster=CLUSTER, force=60, times=TIMES, runs=9, rng=1, initial="equilibrium", workers=2
        ),
        "sample_lifetimes": bl.sample_lifetimes(
            **options, runs=40, rng=np.random.default_rng(2), initial=None, workers=1
        ),
        "simulate_path": bl.simulate_path(**options, rng=np.random.SeedSequence(3), initial=[4, 5]),
    }


def use_fit(fit):
    fit.plot(ax=Figure().add_subplot())
    return [fit.intervals(level=0.9), str(fit)]


def fits():
    errors = 0.03 * np.array(LIFETIMES)
    fit = bl.fit_law(law=bl.Catch, force=FORCES, lifetime=LIFETIMES, error=errors)
    unweighted = bl.fit_law(bl.Slip, FORCES[3:], LIFETIMES[3:])
    return {
        "fit": fit,
        "unweighted": unweighted,
        "used": [use_fit(fit), use_fit(unweighted)],
        # The signs of eigenvectors, and so the draws, depend on the machine's LAPACK.
        "sample_laws": [type(law) for law in fit.sample_laws(count=3, rng=4)],
    }


def plots():
    def ax():
        return Figure().add_subplot()

    plot, held = bl.plot, bl.mean_field(CLUSTER, 40, TIMES)
    grid = bl.critical_force_map([0.5, 2], [1, 3])
    with_lines = [
        plot.bond_lifetimes(cluster=CLUSTER, forces=[0, 10], ax=ax()),
        plot.bonds(cluster=CLUSTER, result=held, ax=ax(), linestyle="--"),
        plot.steady_curve(cluster=CLUSTER, extensions=[1, 30], ax=ax()),
        plot.force_map(result=grid, quantity="enhancement", ax=ax()),
    ]
    image = plot.lifetime_matrix(cluster=CLUSTER, force=40, ax=ax()).images[0]
    return {
        "colors": plot.COLORS,
        "lines": [np.array(axes.lines[0].get_xydata()) for axes in with_lines],
        "image": image.get_array().filled(0),
    }


PARTS = {part.__name__: part for part in (model, mean_field, exact, simulation, fits, plots)}

if __name__ == "__main__":
    with open(sys.argv[1], "wb") as file:
        pickle.dump({name: part() for name, part in PARTS.items()}, file, protocol=4)
