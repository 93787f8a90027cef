"""Mean lifetimes and their spread."""

import math

import numpy as np
import pytest
from oracles import (
    CATCH,
    MIXED,
    REFERENCE,
    cluster_of,
    generator,
    log10_lifetimes,
    reference_cluster,
)
from scipy.stats import binom

import bondlib as bl


@pytest.mark.parametrize("row", REFERENCE["lifetime"])
def test_lifetimes_match_reference(row):
    cluster, expected = reference_cluster(row), pytest.approx(row["log10"], abs=1e-11, rel=0)
    assert bl.lifetime(cluster, row["force"], log10=True) == expected
    assert bl.lifetime_matrix(cluster, row["force"], log10=True).flat[-1] == expected


HARD_CASES = {
    "one site": (cluster_of((1, 5)), 2),
    "narrow": (MIXED, 3),
    "wide": (cluster_of((15, 2, CATCH, 0.7), (13, 1)), 4),
    "overflowing rates": (cluster_of((15, 2, CATCH, 3), (13, 1)), 400),
    "no rebinding": (cluster_of((14, 0, CATCH), (13, 0)), 10),
    "decades apart": (cluster_of((14, 1e-6, bl.Slip(1e-7)), (13, 1e6, bl.Slip(1e5), 2)), 9),
    "beyond a double": (cluster_of((14, 1e20), (13, 1e14, CATCH, 0.5)), 3),
    "unlikely way out": (cluster_of((13, 1e40, bl.Slip(), 1e3), (25, 1, bl.Slip(), 1e-3)), 190),
    "faint way back": (
        cluster_of((37, 5e16, bl.Slip(2e5, 1.28), 8.8), (24, 0, bl.Slip(5e-5, 0.358), 0.4)),
        229.4,
    ),
    "never weakens": (cluster_of((13, 1, bl.Catch(0, 1, 1, 0.1)), (13, 1)), 90),
    "SI": (cluster_of((13, 9, bl.Slip(3, 4e-12), 1e-3), (13, 2, bl.Slip(1, 9e-12), 4e-4)), 5e-11),
    "three": (cluster_of((4, 4, bl.Slip(), 2), (3, 2, CATCH, 0.7), (5, 1)), 5),
    "four": (cluster_of((2, 4, bl.Slip(), 2), (3, 2, CATCH, 0.7), (2, 1e9), (2, 0)), 5),
    "one absent": (cluster_of((13, 1), (0, 1, CATCH), (13, 3)), 5),
}


@pytest.mark.parametrize("name", HARD_CASES)
def test_every_state_matches_high_precision_elimination(name):
    cluster, force = HARD_CASES[name]
    digits = 1500 if name in ("beyond a double", "never weakens") else 300  # subtraction eats them
    truth = log10_lifetimes(cluster, force, digits)
    assert bl.lifetime_matrix(cluster, force, log10=True) == pytest.approx(truth, abs=1e-11, rel=0)
    for index in (1, truth.size // 3, truth.size // 2, truth.size - 1):
        state = np.unravel_index(index, truth.shape)
        value = bl.lifetime(cluster, force, initial=state, log10=True)
        assert value == pytest.approx(truth[state], abs=1e-11, rel=0)


@pytest.mark.parametrize("sites", [(110, 130), (210, 230), (9, 10, 11, 3)])
def test_large_blocks_agree_with_the_merged_population(sites):
    force, merged = 0.2 * sum(sites), cluster_of((sum(sites), 1))
    matrix = bl.lifetime_matrix(cluster_of(*((n, 1) for n in sites)), force, log10=True)
    expected = log10_lifetimes(merged, force, 300)[np.indices(matrix.shape).sum(axis=0)]
    np.testing.assert_allclose(matrix, expected, atol=1e-11, rtol=0)


def test_closed_forms():
    n = np.arange(1, 21)
    unloaded = (sum(math.comb(20, i) * 3.0**i / i for i in n) + (1 / n).sum()) / 4
    assert bl.lifetime(cluster_of((20, 3)), 0) == pytest.approx(unloaded, rel=1e-13)
    stages = np.exp(-7 / n) / n
    assert bl.lifetime(cluster_of((20, 0)), 7) == pytest.approx(stages.sum(), rel=1e-13)
    assert bl.lifetime_std(cluster_of((20, 0)), 7) == pytest.approx(math.hypot(*stages), rel=1e-12)
    two = (math.exp(-1.5) + 2 * math.exp(-3) + 5 * math.exp(-4.5)) / 2
    assert bl.lifetime(cluster_of((2, 5)), 3) == pytest.approx(two, rel=1e-13)


@pytest.mark.parametrize("cluster", [MIXED, HARD_CASES["wide"][0]])
def test_moments_from_the_unloaded_equilibrium(cluster):
    first, second = (
        binom.pmf(range(p.sites + 1), p.sites, p.on_rate / (p.on_rate + p.law(0)))
        for p in cluster.populations
    )
    start = np.outer(first, second)
    start[0, 0] = 0
    start /= start.sum()
    q = generator(cluster, 6)[1:, 1:]
    means = np.linalg.solve(q, -np.ones(len(q)))
    mean, square = start.ravel()[1:] @ means, start.ravel()[1:] @ np.linalg.solve(q, -2 * means)
    for initial in (start, "equilibrium"):
        assert bl.lifetime(cluster, 6, initial=initial) == pytest.approx(mean, rel=1e-9)
        spread = bl.lifetime_std(cluster, 6, initial=initial)
        assert spread == pytest.approx(math.sqrt(square - mean**2), rel=1e-9)


def test_a_rare_rupture_is_exponential_even_beyond_a_double():
    cluster, force = HARD_CASES["beyond a double"]
    mean = bl.lifetime(cluster, force, log10=True)
    assert mean > 400
    assert bl.lifetime_std(cluster, force, log10=True) == pytest.approx(mean, abs=1e-10)


def test_the_plain_call_warns_beyond_a_double():
    with pytest.warns(RuntimeWarning, match=r"10\^598.8 .*log10=True"):
        values = bl.lifetime(cluster_of((2000, 1)), [0, 500])
    assert np.isinf(values).tolist() == [True, False]
    with pytest.warns(RuntimeWarning, match="log10=True"):
        assert bl.lifetime(cluster_of((1, 1)), 1000) == 0


def test_the_result_is_shaped_like_the_force():
    assert isinstance(bl.lifetime(MIXED, 1), float)
    grid = bl.lifetime(MIXED, [[0, 1, 2], [3, 4, 5]])
    assert grid.shape == (2, 3)
    assert grid[1, 0] == bl.lifetime(MIXED, 3)
    assert bl.lifetime(MIXED, []).shape == (0,)
    assert bl.lifetime(MIXED, 1, initial=[0, 0]) == 0


def test_a_very_large_load_leaves_only_the_first_wait():
    value = bl.lifetime(bl.two_populations(10), 3000)
    assert value == pytest.approx(math.exp(-300) / 10, rel=1e-12, abs=0)


def test_bonds_past_a_vanished_barrier_last_no_time():
    law = bl.Dudko(1, 1, 5)
    cluster, force = cluster_of((2, 3, law)), 1.5 * law.max_force  # too much for one bond
    pair = 1 / (2 * law(force / 2))
    assert bl.lifetime_matrix(cluster, force) == pytest.approx([0, 0, pair], rel=1e-13, abs=0)
    for solver in (bl.lifetime, bl.lifetime_std):
        assert solver(cluster, [force, 2 * force]) == pytest.approx([pair, 0], rel=1e-13, abs=0)
    mixed = bl.lifetime_matrix(cluster_of((1, 3, law), (1, 0)), force)
    assert mixed[:, 0].tolist() == [0, 0]
    assert mixed[0, 1] > 0
