"""Means after a strong pulse, whose rare survivors live far longer than the rest.

Each scan draws a cluster and a load. It then lengthens the pulse, from where the survivors carry
the mean to where they add nothing to it. Set ``BONDLIB_PULSE_SCANS=100`` for a thousand cases.
"""

import os

import numpy as np
import pytest
from oracles import cluster_of, held_for, mean_times_under_stairs, stairs
from scipy.optimize import brentq

import bondlib as bl
from bondlib.exact.evolution.means import _log_bounds
from bondlib.exact.evolution.stepping import Stepper
from bondlib.model.loads import pieces

SCANS = int(os.environ.get("BONDLIB_PULSE_SCANS", "8"))
LENGTHS = 10  # of the pulse, in each scan
MOST_GAIN, LEAST_GAIN = 1e6, 1e-7  # what survivors add to the mean, as a multiple of the rest


def draw(rng, seed):
    """A cluster, a start, and a function that gives the stairs for each length of the pulse.

    Every eight seeds cover one and two populations, slip and catch bonds, once and repeated.
    """
    count, catches, repeat = 1 + seed % 2, seed // 2 % 2, bool(seed // 4 % 2)

    def decades(low, high):
        return 10 ** rng.uniform(low, high)

    laws = [bl.Slip(decades(-3, 0), decades(0, 1)) for _ in range(count)]
    if catches:
        laws[0] = bl.Catch(decades(-3, -1), decades(-1, 1), decades(0, 1), decades(-0.5, 0.5))
    sites = rng.integers(8, 31, 1) if count == 1 else rng.integers(3, 9, 2)
    cluster = cluster_of(
        *((n, decades(0, 1.5), law, decades(-0.3, 0.3)) for n, law in zip(sites, laws, strict=True))
    )
    start = sites if rng.random() < 0.7 else rng.integers(1, sites + 1)
    high = sites.sum() * decades(0.7, 1.5)
    low, rest = rng.choice([0, high * decades(-3, -1)]), decades(0, 14)
    before = [(low, decades(-2, 1))] if rng.random() < 0.3 else []
    after = [(low, rest), (high, rest)] if rng.random() < 0.3 else [(low, rest)]

    def load(length):
        return *np.transpose([*before, (high, length), *after]), repeat

    return cluster, tuple(start), load


def scan(seed):
    """A cluster, a start, and stairs whose pulse grows through the range that matters."""
    rng = np.random.default_rng(seed)
    while True:
        cluster, start, load = draw(rng, seed)

        def mean(log_length, cluster=cluster, start=start, load=load):
            return mean_times_under_stairs(cluster, *load(np.exp(log_length)))[start]

        short, long = -30, 10  # logs of lengths that nearly all clusters survive, and that none do
        without_survivors = mean(long)
        is_deadly = 0 < without_survivors < np.exp(long) / 100
        if is_deadly and mean(short) > 2 * MOST_GAIN * without_survivors:
            break

    def length(gain):
        target = (1 + gain) * without_survivors
        return np.exp(brentq(lambda x: np.log(mean(x) / target), short, long, xtol=0.01))

    lengths = np.linspace(length(MOST_GAIN), length(LEAST_GAIN), LENGTHS)
    return cluster, start, [stairs(*load(length)) for length in lengths]


def exact_mean(cluster, start, load):
    """For a ``Schedule`` of stairs, with the lengths that its rounded times give."""
    forces, lengths = load.forces[::2], np.diff(load.times)[::2]
    return mean_times_under_stairs(cluster, forces, lengths, load.repeat)[start]


@pytest.mark.parametrize("seed", range(SCANS))
def test_means_match_matrix_exponentials_for_any_length_of_the_pulse(seed):
    cluster, start, loads = scan(seed)
    truth = [exact_mean(cluster, start, load) for load in loads]
    assert bl.lifetime(cluster, loads, initial=start) == pytest.approx(truth, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("population", "load", "mean"),
    [
        ((14, 5, bl.Slip(0.00276, 11.5)), stairs([983, 0], [8.68, 1], False), 294806.4),
        ((20, 3), stairs([68, 0], [0.054, 5e11]), 0.393665),
        ((20, 10), stairs([100, 0, 100], [0.014, 1e8, 1e8], False), 0.00132735),
    ],
)
def test_survivors_count_after_a_pulse_and_through_a_long_rest(population, load, mean):
    """The means are from matrix exponentials in 80 digits or more."""
    assert bl.lifetime(cluster_of(population), load) == pytest.approx(mean, rel=1e-5)


def test_survivors_count_in_the_papers_cluster():
    """Its two populations are alike, so the exact mean is that of one."""
    load = stairs([200, 0], [0.8461227146943174, 1], False)
    truth = exact_mean(cluster_of((200, 1)), 200, load)
    assert truth == pytest.approx(3338.09, rel=1e-5)
    assert bl.lifetime(bl.two_populations(200), load) == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(("force", "repeat"), [(1500, False), (700, True)])
def test_a_pulse_that_nothing_survives_needs_no_rare_survivors(force, repeat):
    """Without load this cluster lives for 1e599, so only a bound can rule its survivors out."""
    cluster = cluster_of((2000, 1))
    mean, held = bl.lifetime(cluster, [stairs([force, 0], [50, 1], repeat), force])
    assert mean == pytest.approx(held, rel=1e-5)


def test_a_cluster_that_is_seldom_attached_at_first_does_not_detach_at_once():
    cluster, load = cluster_of((3, 1)), stairs([3, 0], [1, 1])
    mean = bl.lifetime(cluster, load, initial=[1, 0, 0, 1e-20])
    assert mean == pytest.approx(1e-20 * exact_mean(cluster, 3, load), rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_the_bounds_on_survivors_hold_for_each_load_in_their_range(seed):
    """A catch bond lasts longest at a load inside the range, which its ends do not show."""
    rng = np.random.default_rng(seed)
    cluster, _, load = draw(rng, seed)
    high = load(1)[0].max()
    low, length = high * rng.choice([0, 0.01, 0.5]), 10 ** rng.uniform(-2, 1)
    log_life, log_chance = _log_bounds(Stepper(cluster, pieces(0.0)), low, high, length)
    rounding = 1e-9  # for one population of slip bonds, the bound on the life is reached
    for force in low + (high - low) * np.linspace(0, 1, 8) ** 3:
        assert bl.lifetime_matrix(cluster, force).max() <= np.exp(log_life + rounding)
        assert held_for(cluster, force, length)[0][:, 1:].sum(axis=1).max() <= np.exp(log_chance)
