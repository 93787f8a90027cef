"""Mean times under changing loads, however few clusters survive at first, and for however long.

``means.json`` holds clusters and loads as Python expressions. Its means are right to about 1e-6.
They come from the backward equation, by matrix exponentials of positive terms or by extrapolated
implicit Euler steps, and a dense elimination without subtraction.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from oracles import cluster_of, mean_times_under_stairs, stairs

import bondlib as bl

ROWS = json.loads(Path(__file__).with_name("means.json").read_text())
NAMES = vars(bl) | {"C": bl.Cluster, "P": bl.Population}


@pytest.mark.parametrize("row", ROWS)
def test_means_match_the_backward_equation(row):
    cluster, load = (eval(row[key], NAMES) for key in ("cluster", "load"))
    mean = bl.lifetime(cluster, load, initial=row["initial"])
    assert mean == pytest.approx(row["mean_time"], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("population", "load", "initial", "mean"),
    [
        ((19, 69, bl.Catch(0.68, 18.2, 9.8, 2.37)), stairs([220, 190], [0.01] * 2), 1, 28.4088358),
        ((50, 10, bl.Slip(0.01, 4)), bl.Ramp(1, 150), 1, 1.27256e-14),
        ((8, 0.343, bl.Slip(1.14e-4, 1.26)), stairs([30, 26], [0.01] * 2), 1, 1.5406437),
        ((60, 1, bl.Dudko(1e-5, 8.3, 25)), bl.Schedule([0, 1, 2], [0, 24000, 0]), 60, 0.301578),
    ],
)
def test_survivors_count_if_and_only_if_there_are_some(population, load, initial, mean):
    found = bl.lifetime(cluster_of(population), load, initial=[initial])
    assert found == pytest.approx(mean, rel=1e-5, abs=0)


def test_a_cycle_may_lose_almost_nothing():
    cluster = cluster_of(
        (3, 0.0605, bl.Slip(4.24, 9.72), 0.771), (4, 23.3, bl.Slip(3.52e-6, 9.38), 2.63)
    )
    mean = bl.lifetime(cluster, bl.Schedule([0, 0.00187], [38.2, 74.4], True))
    assert mean == pytest.approx(3.4621e19, abs=0.0001e19)  # the reference has no more digits


def test_a_period_may_be_far_shorter_than_anything_else():
    cluster, lengths = cluster_of((2, 5, bl.Slip(), 3), (3, 1)), [1e-12, 1e-12]
    truth = mean_times_under_stairs(cluster, [3, 0], lengths, repeat=True)[-1, -1]
    assert bl.lifetime(cluster, stairs([3, 0], lengths)) == pytest.approx(truth, rel=1e-5)


def test_a_weak_start_on_a_wide_lattice():
    """The pulses are too small to matter, so the constant load has the same mean."""
    cluster, load = cluster_of((5, 30), (40, 20)), stairs([25 + 1e-9, 25], [0.01, 0.01])
    mean, steady = bl.lifetime(cluster, [load, 25], initial=[0, 1])
    assert mean == pytest.approx(steady, rel=1e-5)


def test_survival_just_after_a_bond_has_passed_its_largest_force():
    cluster = cluster_of(
        (1, 11.8, bl.Catch(1.32, 13.4, 9.55, 4.43), 1.3),
        (3, 40.5, bl.Slip(3.04, 79), 0.401),
        (3, 0.0369, bl.Dudko(0.609, 4.89, 15.5, 0.5), 1.27),
        (1, 7.02, bl.Dudko(8.63e-5, 14.4, 5.25), 1.84),
    )
    alive = bl.survival(cluster, bl.Ramp(0.0806), 1196.83728903, initial="equilibrium")
    assert alive == pytest.approx(0.45221446, abs=1e-6)


def draw(rng):
    """A cluster, a staircase of loads, and a start. Half of the starts have a single bond."""

    def decades(low, high, size=None):
        return 10 ** rng.uniform(low, high, size)

    populations, count = [], rng.integers(1, 4)
    for _ in range(count):
        laws = [
            bl.Slip(decades(-5, 1), decades(0, 1.4)),
            bl.Catch(decades(-4, 0), decades(0, 2.5), decades(0.6, 1.4), decades(0, 1)),
            bl.Dudko(decades(-5, 0), decades(0.6, 1.4), decades(1, 1.5)),
        ]
        sites, on_rate = (
            rng.integers(1, [20, 7, 4][count - 1]),
            decades(-1.5, 2) * (rng.random() > 0.1),
        )
        populations.append((sites, on_rate, rng.choice(laws), decades(-0.7, 0.7)))
    start = [rng.integers(1, sites + 1) for sites, *_ in populations]
    if rng.random() < 0.5:
        start = rng.permutation([1] + [0] * (count - 1)).tolist()
    pieces = rng.integers(2, 5)
    forces = decades(0.7, 2.4) * rng.permutation([1, *rng.uniform(-0.2, 1, pieces - 1).clip(0)])
    lengths = decades(-4, 2) * decades(-1, 0, pieces)
    return cluster_of(*populations), (forces, lengths, rng.random() < 0.7), start


@pytest.mark.parametrize("seed", range(60))
def test_random_means_match_matrix_exponentials(seed):
    cluster, load, start = draw(np.random.default_rng(seed))
    truth = mean_times_under_stairs(cluster, *load)[tuple(start)]
    if truth < 1e-90:  # the reference caps its rates; start from all bonds, under less load
        start, load = [p.sites for p in cluster.populations], (load[0] / 10, *load[1:])
        truth = mean_times_under_stairs(cluster, *load)[tuple(start)]
    assert bl.lifetime(cluster, stairs(*load), initial=start) == pytest.approx(
        truth, rel=1e-5, abs=0
    )
