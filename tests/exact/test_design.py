"""Holding loads and the best split, against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracles import CATCH, cluster_of
from scipy.special import lambertw

import bondlib as bl

DIPPING = cluster_of((6, 30, bl.Catch(0.02, 2000, 2, 0.5)), (6, 3, bl.Slip(1, 0.2)))


def test_one_bond_holds_the_load_that_its_law_gives():
    loads = bl.holding_loads(cluster_of((1, 1, bl.Slip(2, 3))), 0.01)
    assert loads == pytest.approx(np.array([[0, 3 * math.log(50)]]), rel=1e-11)
    assert bl.holding_loads(cluster_of((1, 1)), 2).shape == (0, 2)
    assert bl.holding_loads(cluster_of((1, 1, lambda f: 1.0)), 0.5).tolist() == [[0, math.inf]]


@pytest.mark.parametrize("share", [0.2, 0.99999])
def test_a_catch_bond_holds_a_window_however_narrow(share):
    lifetime = share / (2 * math.sqrt(0.02 * 20))
    roots = 0.2 * np.log(np.sort(np.roots([0.02, -1 / lifetime, 20])))
    assert bl.holding_loads(cluster_of((1, 1, CATCH)), lifetime) == pytest.approx(roots[None])


def test_a_mix_can_have_two_windows():
    windows, loads = bl.holding_loads(DIPPING, 20), np.linspace(0, 100, 1001)
    assert len(windows) == 2
    inside = ((loads[:, None] >= windows[:, 0]) & (loads[:, None] <= windows[:, 1])).any(axis=1)
    assert (inside == (bl.lifetime(DIPPING, loads) >= 20)).all()


def test_a_window_just_after_a_jump_is_found():
    cluster = cluster_of(
        (1, 0.467, bl.Dudko(1.71e-5, 2.28, 7.99), 0.0272),
        (9, 11.2, bl.Catch(0.052, 0.942, 8.52, 6.9), 3.54),
    )
    first, second = bl.holding_loads(cluster, 6.22279e9)
    assert first == pytest.approx([0, cluster.populations[0].law.max_force])
    assert second == pytest.approx([24.7061, 25.8432], abs=1e-4)
    for load in second:
        assert bl.lifetime(cluster, load) == pytest.approx(6.22279e9)


def test_a_bond_past_its_barrier_loses_to_any_other_however_brief():
    split = bl.best_split(cluster_of((1, 1, bl.Dudko(1, 1, 5)), (0, 1)), 3000)
    assert split.sites == (0, 1)
    assert split.log10_lifetime == pytest.approx(-3000 / math.log(10))


def test_a_dip_just_before_a_jump_is_found():
    def law(f):  # the rate peaks at 9.8, and drops at 10
        return math.exp(f / 30 - 0.01 * (f - 8.1333333) ** 2) if f < 10 else math.exp(f / 10 - 1.5)

    shortest = 1 / law(9.8)
    windows = bl.holding_loads(cluster_of((1, 1, law)), shortest * (1 + 1e-4))
    assert windows.ravel()[1:3] == pytest.approx([9.7, 9.9], abs=1e-4)
    assert bl.best_split(cluster_of((1, 1, law)), (0, 11)).force == pytest.approx(9.8, abs=1e-4)


@pytest.mark.parametrize(
    ("law", "end"),
    [
        (lambda f: np.sqrt(f) * np.exp(f), lambertw(2 * 4**2).real / 2),
        (lambda f: max(f - 2, 0), 6),  # no bond opens below a threshold
    ],
)
def test_a_law_that_is_0_without_force_has_its_window(law, end):
    assert bl.holding_loads(cluster_of((1, 1, law)), 1 / 4) == pytest.approx(np.array([[0, end]]))
    cluster = cluster_of((3, 1, law), (2, 2))
    ((low, high),) = bl.holding_loads(cluster, 0.1)
    assert (low, bl.lifetime(cluster, high)) == pytest.approx((0, 0.1))
    assert bl.best_split(cluster, (0, 12)).force == 12


@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (cluster_of((6, 3, CATCH), (6, 1)), 1.0),
        (cluster_of((6, 5, CATCH), (6, 2)), (0.5, 6)),
        (cluster_of((3, 5, CATCH), (2, 2), (2, 1, bl.Slip(0.5, 3), 2)), (0, 4)),
        (DIPPING, (0, 25)),
    ],
)
def test_best_split_equals_brute_force(cluster, force):
    total = sum(p.sites for p in cluster.populations)
    loads, worst = np.unique(np.linspace(np.min(force), np.max(force), 300)), {}
    for sites in itertools.product(range(total + 1), repeat=len(cluster.populations)):
        if sum(sites) == total:
            trial = [replace(p, sites=n) for p, n in zip(cluster.populations, sites, strict=True)]
            worst[sites] = bl.lifetime(bl.Cluster(trial), loads).min()
    split = bl.best_split(cluster, force)
    assert split.sites == max(worst, key=worst.get)
    assert split.lifetime == pytest.approx(worst[split.sites], rel=2e-3)
    assert split.lifetime == pytest.approx(bl.lifetime(split.cluster, split.force))
    assert split.lifetime <= worst[split.sites] * (1 + 1e-12)
