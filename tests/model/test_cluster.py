"""Laws, populations and clusters."""

import dataclasses
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from oracles import CATCH, MIXED, cluster_of

import bondlib as bl


def test_laws_follow_their_equations():
    assert bl.Slip(2, 4)(8) == pytest.approx(2 * math.e**2)
    expected = [7, 2 * math.exp(2) + 5 * math.exp(-3)]
    assert bl.Catch(2, 5, 3, 2)([0, 6]) == pytest.approx(expected)


def test_barrier_distances_give_force_scales_in_piconewtons():
    slip = bl.Slip.from_barrier(1, distance=0.5, temperature=298)
    assert slip.force_scale == pytest.approx(4.114 / 0.5, rel=1e-4)
    catch = bl.Catch.from_barriers(1, 2, slip_distance=0.5, catch_distance=2, temperature=298)
    assert dataclasses.astuple(catch) == pytest.approx((1, 2, 4.114 / 0.5, 4.114 / 2), rel=1e-4)


def test_a_cluster_is_frozen_and_pickles():
    stored = pickle.dumps(MIXED)
    assert pickle.loads(stored) == MIXED
    assert hash(pickle.loads(stored)) == hash(MIXED)
    with pytest.raises(dataclasses.FrozenInstanceError):
        MIXED.populations = ()


def test_rounding_never_makes_sites_fractional():
    for percent in range(101):
        first, second = bl.two_populations(100, percent * 0.01).populations
        assert (first.sites, second.sites) == (percent, 100 - percent)
    assert bl.lifetime_matrix(bl.two_populations(100, 0.07), 1).shape == (8, 94)


def test_names_reach_the_notebook_display():
    cluster = bl.Cluster([bl.Population(3, 1, CATCH, name="<A>"), bl.Population(2, 1, np.exp)])
    assert cluster.names == ("<A>", "population 2")
    assert "<td>&lt;A&gt;</td><td>3</td>" in cluster._repr_html_()
    assert "catch_rate=20" in str(cluster)


@pytest.mark.parametrize("fraction", [0, 1])
def test_an_absent_population_changes_nothing(fraction):
    pair = bl.two_populations(8, fraction, rebinding_ratio=3, stiffness_ratio=2, law=CATCH)
    alone = cluster_of((8, 3, CATCH) if fraction else (8, 1))
    assert bl.critical_force(pair) == pytest.approx(bl.critical_force(alone))
    assert bl.lifetime(pair, 2) == pytest.approx(bl.lifetime(alone, 2))
    assert bl.survival(pair, 2, 1) == pytest.approx(bl.survival(alone, 2, 1))
    assert bl.mean_field(pair, 1, [1]).bonds.sum() == pytest.approx(
        bl.mean_field(alone, 1, [1]).bonds.sum()
    )
    assert bl.sample_lifetimes(pair, 9, rng=1).times == pytest.approx(
        bl.sample_lifetimes(alone, 9, rng=1).times
    )


def test_import_compiles_nothing_and_leaves_matplotlib_alone():
    code = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import bondlib
print(len(recorder.buffer), "matplotlib" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "0",
        "False",
    ]


def test_replace_changes_one_population_and_leaves_the_original():
    catch = bl.Population(3, 2, bl.Catch(1, 2, 3, 4), name="ICAM-1")
    other = bl.Population(4, 1, bl.Dudko(1, 2, 3))
    cluster = bl.Cluster([catch, other])
    changed = bl.Population(5, 2, bl.Catch(1, 2, 9, 4), 0.2, name="ICAM-1")
    for which in "ICAM-1", 0, -2, np.int64(0):
        new = cluster.replace(which, sites=5, slip_scale=9, stiffness=0.2)
        assert new == bl.Cluster([changed, other])
    assert cluster.replace("population 2", barrier=7).populations[1].law == bl.Dudko(1, 2, 7)
    assert cluster.replace(0, off_rate=3, law=bl.Slip(1, 2)).populations[0].law == bl.Slip(3, 2)
    assert cluster.replace(1, law=np.exp, name="mine").names == ("ICAM-1", "mine")
    assert cluster == cluster.replace(1) == bl.Cluster([catch, other])
