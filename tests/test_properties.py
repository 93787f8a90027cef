"""Symmetries and bounds that hold for every cluster."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import rescaled, shape_of

import bondlib as bl


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def clusters(laws):
    population = st.builds(bl.Population, st.integers(2, 6), decades(-2, 2), laws, decades(-1, 1))
    return st.lists(population, min_size=1, max_size=3).map(bl.Cluster)


SLIP = st.builds(bl.Slip, decades(-1, 1), decades(-0.5, 0.5))
CATCH = st.builds(bl.Catch, decades(-2, 0), decades(0, 2), decades(-0.7, 0), decades(-0.7, 0))
ANY = clusters(SLIP | CATCH)
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def assert_same(cluster, other, load, time=1.0, force=1.0):
    for method in ("exact", "stepwise"):
        expected = force * bl.critical_force(cluster, method=method)
        np.testing.assert_allclose(bl.critical_force(other, method=method), expected, rtol=1e-9)
    lifetime = bl.lifetime(cluster, load)
    np.testing.assert_allclose(bl.lifetime(other, load * force), lifetime * time, rtol=1e-10)
    alive = bl.survival(other, load * force, lifetime * time)
    np.testing.assert_allclose(alive, bl.survival(cluster, load, lifetime), atol=1e-7)


@quick
@given(ANY, decades(-1, 1.3))
def test_splitting_a_population_changes_nothing(cluster, load):
    first, *rest = cluster.populations
    parts = [replace(first, sites=1), *rest, replace(first, sites=first.sites - 1)]
    assert_same(cluster, bl.Cluster(parts), load)


@quick
@given(ANY, decades(-1, 1.3))
def test_reordering_populations_changes_nothing(cluster, load):
    reverse = bl.Cluster(cluster.populations[::-1])
    assert_same(cluster, reverse, load)
    matrix = bl.lifetime_matrix(cluster, load, log10=True)
    assert matrix.shape == shape_of(cluster)
    np.testing.assert_allclose(bl.lifetime_matrix(reverse, load, log10=True).T, matrix, atol=1e-11)


@quick
@given(ANY, decades(-1, 1.3), decades(-12, 12), decades(-15, 15), decades(-9, 9))
def test_changing_units_changes_nothing(cluster, load, time, force, length):
    assert_same(cluster, rescaled(cluster, time, force, length), load, time, force)


@quick
@given(clusters(SLIP))
def test_slip_clusters_lie_between_the_strongest_part_and_the_sum(cluster):
    own = bl.critical_points(cluster).force
    chain = [own.max(), bl.critical_force(cluster, method="stepwise"), bl.critical_force(cluster)]
    assert (np.diff([*chain, own.sum()]) >= -1e-11 * own.sum()).all()
