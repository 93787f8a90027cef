"""P(n, t), survival and mean bond numbers."""

import math

import mpmath
import numpy as np
import pytest
from oracles import CATCH, MIXED, REFERENCE, cluster_of, generator, moves, reference_cluster
from scipy.linalg import expm
from scipy.stats import binom

import bondlib as bl


@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (MIXED, 2),
        (cluster_of((1, 1)), 1),
        (cluster_of((2, 1)), 0),
        (cluster_of((40, 0)), 5),
        (cluster_of((12, 3, bl.Slip(), 2), (14, 1)), 10),
        (cluster_of((3, 4), (2, 2, CATCH, 0.7), (4, 1)), 1),
    ],
)
def test_probabilities_match_the_matrix_exponential(cluster, force):
    times, q = [0, 0, 1e-6, 0.01, 0.3, 0.3, 1, 2.5, 10, 100], generator(cluster, force)
    truth = np.array([expm(q * t)[-1] for t in times])
    p = bl.master_equation(cluster, force, times).probability
    np.testing.assert_allclose(p.reshape(truth.shape), truth, atol=1e-8, rtol=0)
    np.testing.assert_allclose(bl.survival(cluster, force, times), 1 - truth[:, 0], atol=1e-8)
    bonds = np.array(list(np.ndindex(p.shape[1:])))
    np.testing.assert_allclose(bl.mean_bonds(cluster, force, times), truth @ bonds, atol=1e-7)


@pytest.mark.parametrize("initial", [None, (1, 0)])
def test_rates_many_decades_apart_match_high_precision(initial):
    cluster = cluster_of((2, 1e-6, bl.Slip(1e-7)), (2, 1e12, CATCH, 2))
    times = np.geomspace(1e-13, 1e22, 8)
    with mpmath.workdps(80):
        q = mpmath.zeros(9)
        for i, j, rate in moves(cluster, 4):
            q[i, j], q[i, i] = rate, q[i, i] - rate
        truth = [[float(v) for v in mpmath.expm(q * t)[3 if initial else 8, :]] for t in times]
    p = bl.master_equation(cluster, 4, times, initial=initial).probability
    np.testing.assert_allclose(p.reshape(-1, 9), truth, atol=1e-8, rtol=0)


def test_two_hundred_unloaded_sites_relax_binomially_and_then_decay():
    row = REFERENCE["lifetime"][5]
    times = np.geomspace(1e-6, 1e60, 67)
    closed, alive = (1 + np.exp(-2 * times[:, None])) / 2, np.exp(-times / 10 ** row["log10"])
    first, second = binom.pmf(range(61), 60, closed), binom.pmf(range(141), 140, closed)
    truth = alive[:, None, None] * first[:, :, None] * second[:, None, :]
    truth[:, 0, 0] = 1 - alive
    p = bl.master_equation(reference_cluster(row), 0, times).probability
    assert abs(p - truth).sum(axis=(1, 2)).max() < 1e-7


@pytest.mark.parametrize(
    "row", [REFERENCE["lifetime"][i] for i in (4, 6, 7, 8, 10, 12, 14, 15, 16)]
)
def test_survival_integrates_to_the_lifetime_and_its_spread(row):
    cluster, times = reference_cluster(row), np.geomspace(1e-13, 1e60, 8000)
    alive = bl.survival(cluster, row["force"], times)
    mean, square = (np.trapezoid(n * alive * times**n, np.log(times)) for n in (1, 2))
    assert mean == pytest.approx(10 ** row["log10"], rel=1e-7)
    assert math.sqrt(square - mean**2) == pytest.approx(
        bl.lifetime_std(cluster, row["force"]), rel=1e-6
    )


@pytest.mark.parametrize(("sites", "rate"), [(2, 0.585786), (5, 0.129908), (15, 4.2135e-4)])
def test_late_decay_rate(sites, rate):
    early, late = bl.survival(cluster_of((sites, 1)), 0, [8 / rate, 9 / rate])
    assert math.log(early / late) == pytest.approx(1, rel=2e-5)


def test_one_time_needs_no_earlier_ones():
    cluster = bl.two_populations()
    lifetime = 10 ** REFERENCE["lifetime"][6]["log10"]
    assert bl.survival(cluster, 20, lifetime) == pytest.approx(math.exp(-1), abs=1e-8)
    assert bl.survival(cluster, 1e6, [0, 1e-6]).tolist() == [1, 0]


def test_a_large_cluster_that_fails_in_one_narrow_pulse():
    cluster, times = cluster_of((3000, 1)), np.linspace(0, 2, 2001)
    area = np.trapezoid(bl.survival(cluster, 1500, times), times)
    assert area == pytest.approx(bl.lifetime(cluster, 1500), rel=1e-6)
